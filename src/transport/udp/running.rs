//! A transport that has started, and the tasks that drive it.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep};

use super::address_book::{AddressBook, Writer};
use super::endpoint::{Endpoint, TICK};
use super::envelope::Envelope;
use super::names::{self, Resolution, Resolver};
use super::net::Sockets;
use super::net::group::Group;
use super::net::interfaces::Interfaces;
use super::net::port::BoundPort;
use super::net::socket::RECEIVE_LEN;
use super::seeds::Seeds;
use crate::base::id::NodeId;
use crate::transport::Inbox;

/// After this many failed receives in a row, each further one is followed by a pause.
const ERRORS_BEFORE_PAUSE: u32 = 16;
const ERROR_PAUSE: Duration = Duration::from_millis(50);
/// The names in trouble that get a report each. The inbox keeps few, and other troubles need room.
const MAX_NAMES_REPORTED: usize = 4;

/// What `bind` has checked and opened.
#[derive(Debug)]
pub(super) struct Unstarted {
    pub(super) port: BoundPort,
    pub(super) group: Option<Group>,
    pub(super) envelope: Envelope,
    pub(super) seeds: Seeds,
    /// The file of remembered peers, and what it holds.
    pub(super) address_book: Option<(PathBuf, AddressBook)>,
}

#[derive(Debug)]
pub(super) struct Running {
    /// The tasks hold it weakly, so that the port is free as soon as the transport is dropped.
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<Option<()>>,
    _resolver: Resolver,
}

#[derive(Debug)]
struct State {
    endpoint: Endpoint<Sockets>,
    inbox: Inbox,
    /// The endpoint's times count from here.
    started: Instant,
    /// The seeds that were given as addresses.
    fixed_seeds: Vec<SocketAddr>,
    address_book: Option<Writer>,
}

impl Running {
    /// Must be called inside a Tokio runtime.
    pub(super) fn start(unstarted: Unstarted, id: NodeId, inbox: Inbox) -> io::Result<Self> {
        let Unstarted { port, group, envelope, seeds, address_book } = unstarted;
        let (resolutions, _resolver) = names::watch(seeds.names, port.local, names::ask_the_system)?;
        let group_address = group.as_ref().map(|group| group.address);
        let mut sockets = Sockets::new(port, group, inbox.clone())?;
        let follows_interfaces = sockets.follows_interfaces();
        sockets.refresh(&if follows_interfaces { Interfaces::list() } else { Interfaces::default() });

        let mut endpoint = Endpoint::new(id, inbox.label(), envelope, group_address, sockets)?;
        endpoint.set_seeds(seeds.addresses.iter().copied(), Duration::ZERO);
        if let Some((_, book)) = &address_book {
            endpoint.remember(book.entries.clone(), Duration::ZERO);
        }
        endpoint.tick(Duration::ZERO);
        let address_book = address_book.map(|(path, book)| Writer::start(path, book)).transpose()?;
        let state =
            State { endpoint, inbox, started: Instant::now(), fixed_seeds: seeds.addresses, address_book };

        let state = Arc::new(Mutex::new(state));
        let mut tasks = JoinSet::new();
        tasks.spawn(receive(Arc::downgrade(&state)));
        tasks.spawn(keep_up(Arc::downgrade(&state), follows_interfaces));
        tasks.spawn(follow_names(Arc::downgrade(&state), resolutions));
        Ok(Self { state, _tasks: tasks, _resolver })
    }

    /// Calls `act` with the endpoint and its time.
    pub(super) fn with_endpoint(&self, act: impl FnOnce(&mut Endpoint<Sockets>, Duration)) {
        with(&self.state, |state, now| act(&mut state.endpoint, now));
    }
}

impl State {
    /// Handles what one receive gives. Yields whether that was datagrams, rather than an error.
    fn poll_receive(&mut self, context: &mut Context<'_>, buffer: &mut [u8], now: Duration) -> Poll<bool> {
        let Some(arrival) = ready!(self.endpoint.outlet.poll_receive(context, buffer)) else {
            return Poll::Ready(false);
        };
        for datagram in arrival.datagrams(buffer) {
            match self.endpoint.receive(datagram, arrival.path, now) {
                Ok(Some(frame)) => self.inbox.deliver(Bytes::copy_from_slice(frame)),
                Ok(None) => {}
                Err(reason) => {
                    tracing::trace!(from = %arrival.path.remote, ?reason, "dropped a datagram");
                    self.inbox.count_dropped(reason);
                }
            }
        }
        if let Some(writer) = &self.address_book
            && let Some(entries) = self.endpoint.changed_addresses()
        {
            writer.save(self.endpoint.outlet.local().port(), entries);
        }
        Poll::Ready(true)
    }

    fn tick(&mut self, host: &Interfaces, now: Duration) {
        self.endpoint.outlet.refresh(host);
        self.endpoint.tick(now);

        // A node with peers needs neither the old address of one, nor every address of a name.
        let is_alone = !self.endpoint.has_peers(now);
        self.endpoint.outlet.report_failures(|address| is_alone || self.fixed_seeds.contains(&address));
        let blocked = self.endpoint.is_multicast_blocked(now).then(|| {
            "multicast has stopped passing to or from some peers, so they are served by unicast and new nodes \
             may not be found; check the firewall, and IGMP or MLD snooping on the switch"
                .to_owned()
        });
        self.inbox.set_trouble("multicast", blocked);
    }

    fn take_names(&mut self, resolutions: &[Resolution], now: Duration) {
        let resolved = resolutions.iter().flat_map(|resolution| &resolution.addresses);
        self.endpoint.set_seeds(self.fixed_seeds.iter().chain(resolved).copied(), now);
        let mut troubles = resolutions.iter().filter_map(|resolution| resolution.trouble.clone());
        for place in 0..MAX_NAMES_REPORTED {
            self.inbox.set_trouble(&format!("name {place}"), troubles.next());
        }
    }
}

fn with<T>(state: &Mutex<State>, act: impl FnOnce(&mut State, Duration) -> T) -> T {
    let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
    let now = state.started.elapsed();
    act(&mut state, now)
}

async fn receive(state: Weak<Mutex<State>>) -> Option<()> {
    let mut buffer = vec![0; RECEIVE_LEN];
    let mut errors_in_a_row = 0_u32;
    loop {
        let received = poll_fn(|context| {
            let Some(state) = state.upgrade() else { return Poll::Ready(None) };
            with(&state, |state, now| state.poll_receive(context, &mut buffer, now)).map(Some)
        });
        errors_in_a_row = if received.await? { 0 } else { errors_in_a_row.saturating_add(1) };
        if errors_in_a_row > ERRORS_BEFORE_PAUSE {
            sleep(ERROR_PAUSE).await;
        }
    }
}

async fn keep_up(state: Weak<Mutex<State>>, follows_interfaces: bool) -> Option<()> {
    loop {
        sleep(TICK).await;
        let host = if follows_interfaces { spawn_blocking(Interfaces::list).await.ok() } else { None };
        with(&*state.upgrade()?, |state, now| state.tick(&host.unwrap_or_default(), now));
    }
}

async fn follow_names(
    state: Weak<Mutex<State>>,
    mut resolutions: watch::Receiver<Vec<Resolution>>,
) -> Option<()> {
    loop {
        resolutions.changed().await.ok()?;
        let latest = resolutions.borrow_and_update().clone();
        with(&*state.upgrade()?, |state, now| state.take_names(&latest, now));
    }
}
