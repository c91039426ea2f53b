//! The table of routes, and the router that is made from it.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::middleware::from_fn_with_state;
use axum::routing::on;
use futures::future::BoxFuture;

use super::call::Call;
use super::{Answer, Server, claims, elections, gate, health, leases, members, openapi, settings};
use crate::problem::{Code, Problem};

pub struct Route {
    pub method: Method,
    pub path: &'static str,
    /// The names of the query's parameters, as in `components.json`.
    pub query: &'static [&'static str],
    /// The name of the body's schema there, if it takes a body.
    pub body: Option<&'static str>,
    pub gives: Gives,
    pub summary: &'static str,
    handler: fn(Call) -> BoxFuture<'static, Answer>,
}

/// What a route answers with. JSON is named by its schema in `components.json`.
pub enum Gives {
    Json(&'static str),
    Events(&'static str),
    Media(&'static str),
}

macro_rules! routes {
    ($(#[doc = $summary:literal] $method:ident $path:literal [$($query:ident),*] $($body:ident)?
        => $handler:expr, $gives:expr;)*) => {
        pub static ROUTES: &[Route] = &[$(Route {
            method: Method::$method,
            path: $path,
            query: &[$(stringify!($query)),*],
            body: [$(Some(stringify!($body)),)? None][0],
            gives: { use Gives::*; $gives },
            summary: $summary,
            handler: |call| Box::pin($handler(call)),
        }),*];
    };
}

routes! {
    /// Lists the settings that have a value at this node.
    GET "/v1/settings" [prefix, after] => settings::list, Json("Settings");
    /// Reads a setting.
    GET "/v1/settings/{name}" [strict, fresh, timeout] => settings::get, Json("Setting");
    /// Writes a setting.
    PUT "/v1/settings/{name}" [strict, if_version, timeout] Value => settings::set, Json("Setting");
    /// Removes a setting's value.
    DELETE "/v1/settings/{name}" [strict, timeout] => settings::delete, Json("Setting");
    /// Follows a setting, from when it is first set.
    GET "/v1/settings/{name}/watch" [strict] => settings::watch, Events("Setting");

    /// Lists the claims under a number that this node knows.
    GET "/v1/claims/{topic}" [strict, number, key, prefix, after] => claims::list, Json("Claims");
    /// Frees the claims with lower numbers for good, on every node.
    DELETE "/v1/claims/{topic}" [strict, below, timeout] => claims::retire, Json("Retired");
    /// Claims a name, and waits for a winner. It is safe to repeat.
    POST "/v1/claims/{topic}/{name}" [strict, number, key, timeout] Value => claims::claim, Json("Claim");
    /// Reads a claim.
    GET "/v1/claims/{topic}/{name}" [strict, number, key] => claims::get, Json("Claim");
    /// Follows a claim, from when it has a winner.
    GET "/v1/claims/{topic}/{name}/watch" [strict, number, key] => claims::watch, Events("Claim");

    /// Lists the leader that this node hears in each election.
    GET "/v1/elections" [after] => elections::list, Json("Leaders");
    /// Tells which leader this node hears.
    GET "/v1/elections/{name}" [strict] => elections::get, Json("Holders");
    /// Follows the leader that this node hears.
    GET "/v1/elections/{name}/watch" [strict] => elections::watch, Events("Holders");
    /// Campaigns, and waits to lead. Renew the lease before any work. To hang up withdraws.
    POST "/v1/elections/{name}/leases" [strict, ttl, priority, timeout] Payload => leases::campaign, Json("Lease");
    /// Renews a lease. It holds for `valid_ms` from before this request was sent.
    PUT "/v1/leases/{id}" [] => leases::renew, Json("Renewal");
    /// Releases a lease, whose work must have ended.
    DELETE "/v1/leases/{id}" [] => leases::release, Json("Released");

    /// Tells who votes.
    GET "/v1/members" [poll, timeout] => members::list, Json("Members");
    /// Changes the voters or k, and waits until the new voters have taken over.
    POST "/v1/members" [patience, timeout] Change => members::change, Json("Members");
    /// Follows the era, the voters, this node's role and the hand-over.
    GET "/v1/members/watch" [] => members::watch, Events("Members");

    /// Tells whether a quorum answers, what the node waits for, and its alarms and counters.
    GET "/v1/status" [] => health::status, Json("Status");
    /// Succeeds while the node runs.
    GET "/livez" [] => health::live, Json("Ok");
    /// Succeeds if a quorum answers.
    GET "/readyz" [] => health::ready, Json("Ok");
    /// Gives the metrics, for Prometheus.
    GET "/metrics" [] => health::metrics, Media("text/plain");
    /// Gives this description.
    GET "/openapi.json" [] => openapi::describe, Media("application/json");
    /// Gives the status page.
    GET "/" [] => async |_| Ok(health::page()), Media("text/html");
}

pub fn router(server: &Arc<Server>) -> Router {
    let mut router = Router::new();
    for route in ROUTES {
        let server = Arc::clone(server);
        let handler = move |request: Request| async move {
            (route.handler)(Call::read(server, route.query, request).await?).await
        };
        let method = route.method.clone().try_into().expect("the table has only standard methods");
        router = router.route(route.path, on(method, handler));
    }
    let refuse = |code, what| {
        move || async move { Problem::new(code, format!("there is no such {what}; /openapi.json has them all")) }
    };
    router
        .fallback(refuse(Code::NoRoute, "route (in a name, write / as %2F)"))
        .method_not_allowed_fallback(refuse(Code::WrongMethod, "method on this route"))
        .layer(from_fn_with_state(Arc::clone(server), gate::guard))
}
