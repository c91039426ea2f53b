//! The operating system's side: sockets, interfaces, and what goes wrong with them.

mod failures;
pub(super) mod group;
pub(super) mod interfaces;
pub(super) mod port;
pub(super) mod socket;

use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll, Waker};

use self::failures::Failures;
use self::group::Group;
use self::interfaces::{Interfaces, scope};
use self::port::{BoundPort, Port};
use self::socket::{Arrival, Socket};
use super::outlet::{self, Outlet, Path, Queue};
use crate::transport::{DropReason, Inbox};

/// All sockets of a running transport.
#[derive(Debug)]
pub(super) struct Sockets {
    port: Port<Socket>,
    group: Option<Group>,
    inbox: Inbox,
    failures: Failures,
    /// The sends and receives that have failed.
    errors: u64,
    /// Whether the group's socket is read first next time. It alternates, so that neither kind starves.
    group_first: bool,
    /// The receiving task, which must learn of a socket that was opened anew.
    receiver: Option<Waker>,
}

impl Sockets {
    /// Must be called inside a Tokio runtime.
    pub(super) fn new(port: BoundPort, group: Option<Group>, inbox: Inbox) -> io::Result<Self> {
        let failures = Failures::default();
        Ok(Self {
            port: port.register()?,
            group,
            inbox,
            failures,
            errors: 0,
            group_first: false,
            receiver: None,
        })
    }

    pub(super) fn local(&self) -> SocketAddr {
        self.port.local
    }

    /// Whether [`Sockets::refresh`] needs to know the interfaces.
    pub(super) fn follows_interfaces(&self) -> bool {
        self.group.is_some() || scope(self.port.local) != 0
    }

    /// Adapts the sockets to the interfaces as they are now, and reports what is amiss. It is called
    /// once a tick.
    pub(super) fn refresh(&mut self, host: &Interfaces) {
        self.failures.tick();
        self.follow_scope(host);
        let missing = port::is_missing(self.port.local).then(|| {
            let advice =
                "bring its interface up, or listen on 0.0.0.0 or [::] to follow an address that changes";
            format!("this host does not have the listening address {}; {advice}", self.port.local.ip())
        });
        self.inbox.set_trouble("address", missing);
        if let Some(group) = &mut self.group {
            self.inbox.set_trouble("group", group.refresh(&self.port, host).err());
        }
        if let Some(receiver) = self.receiver.take() {
            receiver.wake();
        }
    }

    /// A socket on a link-local address is tied to an interface index, and must move to a new one.
    fn follow_scope(&mut self, host: &Interfaces) {
        let SocketAddr::V6(mut local) = self.port.local else { return };
        let Some(holder) = host.holder(self.port.local) else { return };
        if !local.ip().is_unicast_link_local() || holder.index == local.scope_id() {
            return;
        }
        local.set_scope_id(holder.index);
        self.group.iter_mut().for_each(Group::leave);
        match BoundPort::bind(local.into(), self.port.buffer_len).and_then(BoundPort::register) {
            Ok(port) => self.port = port,
            Err(cause) => self.count_error(&cause, None),
        }
    }

    /// Reports an address to which sends keep failing, if one `matters`. The group always does.
    pub(super) fn report_failures(&self, matters: impl Fn(SocketAddr) -> bool) {
        let advice = self.failures.advice(|address| address.ip().is_multicast() || matters(address));
        self.inbox.set_trouble("sends", advice);
    }

    /// Receives from any of the sockets. Yields `None` for an error, which it counts.
    pub(super) fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<Option<Arrival>> {
        self.group_first = !self.group_first;
        for from_group in [self.group_first, !self.group_first] {
            let polled =
                if from_group { self.poll_group(context, buffer) } else { self.poll_port(context, buffer) };
            if let Poll::Ready(received) = polled {
                return Poll::Ready(received.inspect_err(|cause| self.count_error(cause, None)).ok());
            }
        }
        self.receiver = Some(context.waker().clone());
        Poll::Pending
    }

    fn poll_port(&self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<Arrival>> {
        let mut polled = self.port.sockets().map(|socket| socket.poll_receive(context, buffer));
        polled.find(Poll::is_ready).unwrap_or(Poll::Pending)
    }

    fn poll_group(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<Arrival>> {
        let Some(group) = &mut self.group else { return Poll::Pending };
        let polled =
            group.listener().map_or(Poll::Pending, |listener| listener.poll_receive(context, buffer));
        if polled.is_ready() {
            group.note_arrival();
        }
        polled
    }

    fn count_error(&mut self, cause: &io::Error, sending_to: Option<SocketAddr>) {
        self.inbox.count_dropped(DropReason::TransportError);
        self.errors += 1;
        // A link that stays down must not fill the log.
        if self.errors.is_power_of_two() {
            tracing::warn!(%cause, ?sending_to, so_far = self.errors, "a UDP send or receive failed");
        }
    }

    #[cfg(test)]
    pub(super) fn port_sockets(&self) -> impl Iterator<Item = socket2::SockRef<'_>> {
        self.port.sockets().map(Socket::options)
    }
}

impl Outlet for Sockets {
    fn send(&mut self, datagram: &[u8], path: Path, queue: Queue) {
        if let Some(group) = self.group.as_mut().filter(|group| group.address == path.remote)
            && !group.note_send()
        {
            // The system would choose an interface of its own. `refresh` has reported why there is none.
            return self.inbox.count_dropped(DropReason::TransportError);
        }
        let socket = self.port.side.as_ref().filter(|_| queue != Queue::Main).unwrap_or(&self.port.main);
        if queue == Queue::Spare && socket.is_half_full() {
            return;
        }
        // A socket on one address has no choice of source.
        let local = path.local.filter(|_| self.port.local.ip().is_unspecified());
        let outcome = socket.send(datagram, Path { local, ..path });
        match &outcome {
            // Hosts that are switched off fill that buffer, and are no fault.
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock && queue != Queue::Main => return,
            Err(cause) => self.count_error(cause, Some(path.remote)),
            Ok(()) => {}
        }
        self.failures.note(path.remote, outcome);
    }

    fn is_congested(&self) -> bool {
        self.port.main.is_half_full()
    }

    fn reaches(&self, address: SocketAddr) -> bool {
        outlet::reaches(self.port.local, address)
    }
}
