//! Who gets in.
//!
//! A page of any site can make the operator's browser send requests to loopback. These checks keep it from
//! writing, and from reading the answers.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, AsHeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{Server, health};
use crate::problem::{Code, Problem};

pub async fn guard(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    let mut response = match admit(&server, &request) {
        Ok(()) => next.run(request).await,
        // The page has no data in it, and asks for the token.
        Err(problem) if problem.code == Code::Unauthorized && is_for_page(&request) => {
            (StatusCode::UNAUTHORIZED, health::page()).into_response()
        }
        Err(problem) => problem.into_response(),
    };
    let is_unauthorized = response.status() == StatusCode::UNAUTHORIZED;
    let mut set = |name, value| drop(response.headers_mut().insert(name, HeaderValue::from_static(value)));
    set("cache-control", "no-store");
    set("x-content-type-options", "nosniff");
    set("cross-origin-resource-policy", "same-origin");
    if is_unauthorized {
        set("www-authenticate", "Bearer");
    }
    response
}

fn admit(server: &Server, request: &Request) -> Result<(), Problem> {
    let forbid = |why| Err(Problem::new(Code::Forbidden, why));
    let host = text_of(request, header::HOST).unwrap_or_default();
    // A site can point its own name at this address. It cannot know the token, so with one any name will do.
    if server.token.is_none() && !is_loopback(host) {
        return forbid("without a token, the Host header must be localhost or a loopback address");
    }
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, of)| of.eq_ignore_ascii_case(host));
    // Browsers send no Origin for an image or a script. A link may lead to the page, which cannot be framed.
    let is_embedded = matches!(text_of(request, "sec-fetch-site"), Some("cross-site" | "same-site"));
    if !text_of(request, header::ORIGIN).is_none_or(is_own) || is_embedded && !is_for_page(request) {
        return forbid("a page of another origin may not use this API");
    }
    let given = text_of(request, header::AUTHORIZATION).unwrap_or_default();
    if server.token.as_ref().is_some_and(|token| !token.admits(given)) {
        let advice =
            "the token is missing or wrong; give --http-token-file, or the header `Authorization: Bearer`";
        return Err(Problem::new(Code::Unauthorized, advice));
    }
    // A form cannot send this type, and a script of another origin must first ask, which is refused.
    let media_type = text_of(request, header::CONTENT_TYPE).and_then(|full| full.split(';').next());
    let is_json =
        media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json"));
    if matches!(*request.method(), Method::POST | Method::PUT) && !is_json {
        return Err(Problem::new(Code::NotJson, "send the header `Content-Type: application/json`"));
    }
    Ok(())
}

/// A header that is not text counts as empty, which passes no check.
fn text_of(request: &Request, name: impl AsHeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

fn is_for_page(request: &Request) -> bool {
    request.method() == Method::GET && request.uri().path() == "/"
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|ip| ip.to_canonical().is_loopback())
    })
}
