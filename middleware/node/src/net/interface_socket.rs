//! The socket on one interface, which is opened and closed as the interface comes and goes.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::UdpSocket;
use socket2::SockRef;
use tersecast_protocol::log::debug;

use super::echo::{EchoFilter, EchoMark};
use super::group::Group;
use super::interface::Interface;
use super::multicast::{self, Pollers};
use super::report::{self, InterfaceReport};
use crate::notice::Notice;

/// How long a socket may hear no other host before it joins the group again.
///
/// A switch that snoops on IGMP forgets a member that has not reported for about four minutes
/// (the Group Membership Interval of RFC 3376, section 8.4). On a network with no querier,
/// nothing else prompts a report. This value trades IGMP traffic against the length of such an
/// outage.
const REJOIN_AFTER: Duration = Duration::from_secs(20);

/// One interface from the settings, with its socket if that is open.
///
/// # Invariants
///
/// `trouble` is set exactly while the last notice about this interface is `InterfaceDown`. So
/// each cause is reported once, and each `InterfaceUp` follows an `InterfaceDown`. A socket may
/// be open while `trouble` is set, until it has shown that it works.
#[derive(Debug)]
pub(super) struct InterfaceSocket {
    /// The name or address from the settings, or `None` for loopback.
    wanted: Option<String>,
    open: Option<OpenSocket>,
    echo_filter: Arc<EchoFilter>,
    trouble: Option<String>,
    /// When the socket last joined the group, or last heard a member on another host.
    membership_confirmed: Instant,
}

#[derive(Debug)]
struct OpenSocket {
    interface: Interface,
    socket: UdpSocket,
}

/// The result of [`InterfaceSocket::send`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SendOutcome {
    Sent,
    /// The socket has no room at the moment.
    Blocked,
    /// The socket gave an error, and has been closed.
    Failed,
    NotOpen,
}

impl InterfaceSocket {
    /// Returns a closed socket. [`update`](Self::update) opens it.
    pub fn new(wanted: Option<String>, now: Instant) -> Self {
        Self {
            wanted,
            open: None,
            echo_filter: Arc::default(),
            trouble: None,
            membership_confirmed: now,
        }
    }

    /// Returns the name of the interface in notices, logs and metrics.
    fn label(&self) -> &str {
        self.wanted.as_deref().unwrap_or("loopback")
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Returns whether the socket is open and no trouble is outstanding.
    pub fn is_healthy(&self) -> bool {
        self.is_open() && self.trouble.is_none()
    }

    /// Opens, reopens or closes the socket to match the system's list of interfaces. Returns
    /// whether a socket was opened.
    pub fn update(
        &mut self,
        entries: &[if_addrs::Interface],
        group: &Group,
        pollers: Pollers<'_>,
        now: Instant,
        notices: &mut Vec<Notice>,
    ) -> bool {
        let interface = match Interface::find(entries, self.wanted.as_deref(), group.address) {
            Ok(interface) => interface,
            Err(cause) => {
                self.mark_down(cause, notices);
                return false;
            }
        };

        // A socket is tied to its interface's index and address, so a change needs a new one.
        let is_unchanged = matches!(&self.open, Some(open) if open.interface == interface);
        let outcome = if is_unchanged {
            self.rejoin_if_quiet(group, now)
        } else {
            self.open_on(interface, group, pollers, now)
        };

        if let Err(error) = outcome {
            self.mark_down(format!("cannot join the group: {error}"), notices);
            return false;
        }
        !is_unchanged
    }

    fn open_on(
        &mut self,
        interface: Interface,
        group: &Group,
        pollers: Pollers<'_>,
        now: Instant,
    ) -> io::Result<()> {
        let mut socket = multicast::open(group, &interface)?;
        multicast::register(&mut socket, pollers)?;

        self.close();
        debug!(
            interface = self.label(),
            address = %interface.address,
            group = %group.address,
            "opened socket"
        );
        self.open = Some(OpenSocket { interface, socket });
        self.membership_confirmed = now;
        // The new socket has no filter, and the kernel counts its drops from zero.
        self.echo_filter = Arc::default();
        Ok(())
    }

    fn rejoin_if_quiet(&mut self, group: &Group, now: Instant) -> io::Result<()> {
        if let Some(open) = &self.open
            && now >= self.membership_confirmed + REJOIN_AFTER
        {
            self.membership_confirmed = now;
            multicast::rejoin(&open.socket, group, &open.interface)?;
        }
        Ok(())
    }

    pub fn close(&mut self) {
        if self.open.take().is_some() {
            debug!(interface = self.label(), "closed socket");
        }
    }

    /// Closes the socket, and adds a notice unless this cause has been reported already.
    pub fn mark_down(&mut self, cause: String, notices: &mut Vec<Notice>) {
        self.close();
        if self.trouble.as_ref() != Some(&cause) {
            notices.push(Notice::InterfaceDown {
                interface: self.label().into(),
                cause: cause.clone(),
            });
            self.trouble = Some(cause);
        }
    }

    /// Records that the socket works, and adds a notice if it had been reported as down.
    pub fn mark_up(&mut self, notices: &mut Vec<Notice>) {
        if self.trouble.take().is_some() {
            notices.push(Notice::InterfaceUp {
                interface: self.label().into(),
            });
        }
    }

    /// Sends a datagram to `group`, and marks the interface up or down by the result.
    pub fn send(
        &mut self,
        datagram: &[u8],
        group: SocketAddr,
        notices: &mut Vec<Notice>,
    ) -> SendOutcome {
        let Some(open) = &self.open else {
            return SendOutcome::NotOpen;
        };

        let Err(error) = self.echo_filter.send(&open.socket, datagram, group) else {
            self.mark_up(notices);
            return SendOutcome::Sent;
        };
        if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) {
            return SendOutcome::Blocked;
        }

        // Any other error closes the socket, and the next scan tries to open it again.
        let mut cause = format!("cannot send: {error}");
        if self.wanted.is_none() && group.is_ipv6() {
            cause += "; loopback has no IPv6 multicast, so name an interface";
        }
        self.mark_down(cause, notices);
        SendOutcome::Failed
    }

    /// Reads a waiting datagram into `buffer`, and returns its length and source.
    pub fn receive(&self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        self.open.as_ref()?.socket.recv_from(buffer).ok()
    }

    /// Records that a member was heard at `source`. If that is another host, the network
    /// evidently still forwards the group to this one.
    pub fn confirm_membership(&mut self, source: SocketAddr, now: Instant) {
        if let Some(open) = &self.open
            && open.interface.address != source.ip()
        {
            self.membership_confirmed = now;
        }
    }

    /// Has the kernel drop the datagrams that carry `mark`.
    pub fn filter_echoes(&self, mark: EchoMark) {
        if let Some(open) = &self.open {
            self.echo_filter.attach(&open.socket, mark);
        }
    }

    pub fn report(&self) -> InterfaceReport {
        let socket = self.open.as_ref().map(|open| &open.socket);
        let receive_buffer =
            socket.and_then(|socket| SockRef::from(socket).recv_buffer_size().ok());

        InterfaceReport {
            name: self.label().into(),
            trouble: self.trouble.clone(),
            receive_buffer: receive_buffer.unwrap_or(0),
            inode: socket.and_then(report::inode_of),
            echo_filter: self.echo_filter.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_changes_are_reported() {
        let mut socket = InterfaceSocket::new(Some("eth0".into()), Instant::now());
        let mut notices = Vec::new();

        socket.mark_up(&mut notices);
        socket.mark_down("no cable".into(), &mut notices);
        socket.mark_down("no cable".into(), &mut notices);
        socket.mark_down("no address".into(), &mut notices);
        socket.mark_up(&mut notices);
        socket.mark_up(&mut notices);

        let notices: Vec<String> = notices.iter().map(Notice::to_string).collect();
        assert_eq!(
            notices,
            [
                "waiting for eth0: no cable",
                "waiting for eth0: no address",
                "eth0 is up"
            ]
        );
    }
}
