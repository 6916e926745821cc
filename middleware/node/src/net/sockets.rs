//! All of a node's sockets, used as if they were one.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::Registry;

use super::echo::EchoMark;
use super::group::Group;
use super::interface_socket::{InterfaceSocket, SendOutcome};
use super::multicast::Pollers;
use super::report::InterfaceReport;
use crate::notice::Notice;

/// The size of a buffer that can hold any UDP datagram, whose length field has 16 bits.
pub(crate) const RECEIVE_BUFFER_BYTES: usize = 1 << 16;

/// How often the system's list of interfaces is read while every socket works. It trades an
/// idle node's CPU time against how soon a change of address is noticed.
pub(super) const SCAN_INTERVAL: Duration = Duration::from_secs(2);
/// How often that list is read while the node waits for an interface.
const SCAN_INTERVAL_WHILE_DOWN: Duration = Duration::from_millis(250);

/// The sockets of one group, with one for each interface in the settings.
///
/// The owner must call [`scan`](Self::scan) by [`next_scan`](Self::next_scan), and take the
/// [`notices`](Self::notices).
#[derive(Debug)]
pub(crate) struct Sockets {
    group: Group,
    /// Empty only after [`close`](Self::close).
    sockets: Vec<InterfaceSocket>,
    /// The index of the socket that was read last.
    last_read: usize,
    next_scan: Instant,
    preferred_poller: Option<Registry>,
    /// Whether the owner sends datagrams. If so, an interface counts as up again only when a
    /// send succeeds, because a firewall may allow a socket to open but not to send.
    pub is_transmitting: bool,
    /// The notices that the owner has yet to take.
    pub notices: Vec<Notice>,
}

impl Sockets {
    /// Returns a set of closed sockets, which the first [`scan`](Self::scan) opens.
    pub fn new(group: Group, now: Instant) -> Self {
        // An interface that is named twice gets one socket. With none named, use loopback.
        let names: BTreeSet<&str> = group.interfaces.iter().map(|name| name.trim()).collect();
        let mut sockets: Vec<InterfaceSocket> = names
            .into_iter()
            .map(|name| InterfaceSocket::new(Some(name.into()), now))
            .collect();
        if sockets.is_empty() {
            sockets.push(InterfaceSocket::new(None, now));
        }

        Self {
            group,
            sockets,
            last_read: 0,
            next_scan: now,
            preferred_poller: None,
            is_transmitting: false,
            notices: Vec::new(),
        }
    }

    /// Sets a second poller for the sockets that are opened from here on. While a thread waits
    /// in it, a datagram wakes that thread instead of the one given to [`scan`](Self::scan).
    pub fn set_preferred_poller(&mut self, poller: Registry) {
        self.preferred_poller = Some(poller);
    }

    pub fn next_scan(&self) -> Instant {
        self.next_scan
    }

    /// Opens and closes sockets to match the system's interfaces, if a scan is due. New sockets
    /// are registered with `poller`. Returns whether any socket was opened.
    pub fn scan(&mut self, now: Instant, poller: &Registry) -> bool {
        if now < self.next_scan {
            return false;
        }

        let has_opened = match if_addrs::get_if_addrs() {
            Ok(entries) => self.update_all(&entries, poller, now),
            Err(error) => {
                let cause = format!("cannot list the interfaces: {error}");
                for socket in &mut self.sockets {
                    socket.mark_down(cause.clone(), &mut self.notices);
                }
                false
            }
        };

        // Look more often while an interface is missing, so that its return is soon noticed.
        let interval = if self.sockets.iter().all(InterfaceSocket::is_healthy) {
            SCAN_INTERVAL
        } else {
            SCAN_INTERVAL_WHILE_DOWN
        };
        self.next_scan = now + interval;
        has_opened
    }

    /// Updates each socket from the system's list, and returns whether any was opened.
    fn update_all(
        &mut self,
        entries: &[if_addrs::Interface],
        poller: &Registry,
        now: Instant,
    ) -> bool {
        let pollers = Pollers {
            fallback: poller,
            preferred: self.preferred_poller.as_ref(),
        };

        let mut has_opened = false;
        for socket in &mut self.sockets {
            if socket.update(entries, &self.group, pollers, now, &mut self.notices) {
                has_opened = true;
                // No send will come to show that the socket works.
                if !self.is_transmitting {
                    socket.mark_up(&mut self.notices);
                }
            }
        }
        has_opened
    }

    /// Sends a datagram on every open socket.
    ///
    /// Returns `false` if the caller should keep the datagram for later, because no socket took
    /// it and one was full, or because no socket is open any more.
    pub fn send(&mut self, datagram: &[u8]) -> bool {
        let mut any_sent = false;
        let mut any_blocked = false;

        for socket in &mut self.sockets {
            match socket.send(datagram, self.group.address, &mut self.notices) {
                SendOutcome::Sent => any_sent = true,
                SendOutcome::Blocked => any_blocked = true,
                SendOutcome::Failed => {
                    // The socket has been closed. Bring forward the scan that reopens it.
                    let retry_at = Instant::now() + SCAN_INTERVAL_WHILE_DOWN;
                    self.next_scan = self.next_scan.min(retry_at);
                }
                SendOutcome::NotOpen => {}
            }
        }

        // A socket that was full while another took the datagram misses it. The protocol repairs
        // that like any other loss.
        let should_retry = any_blocked && !any_sent;
        !should_retry && self.any_is_open()
    }

    /// Reads a waiting datagram into `buffer`, and returns its length and source.
    ///
    /// The sockets take turns, so that a busy interface cannot starve the others.
    pub fn receive(&mut self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        for _ in 0..self.sockets.len() {
            self.last_read = (self.last_read + 1) % self.sockets.len();
            if let Some(received) = self.sockets[self.last_read].receive(buffer) {
                return Some(received);
            }
        }
        None
    }

    /// Records that the datagram just [received](Self::receive) from `source` was a member's.
    pub fn confirm_membership(&mut self, source: SocketAddr, now: Instant) {
        self.sockets[self.last_read].confirm_membership(source, now);
    }

    /// Has the kernel drop this node's own datagrams, if the node has only one interface.
    ///
    /// With several interfaces a datagram may come back more than once, and the echoes could not
    /// be subtracted from the kernel's count of drops.
    pub fn filter_echoes(&self, mark: EchoMark) {
        if let [socket] = self.sockets.as_slice() {
            socket.filter_echoes(mark);
        }
    }

    pub fn any_is_open(&self) -> bool {
        self.sockets.iter().any(InterfaceSocket::is_open)
    }

    pub fn open_count(&self) -> usize {
        self.sockets
            .iter()
            .filter(|socket| socket.is_open())
            .count()
    }

    pub fn reports(&self) -> Vec<InterfaceReport> {
        self.sockets.iter().map(InterfaceSocket::report).collect()
    }

    /// Closes every socket for good. Later scans open nothing.
    pub fn close(&mut self) {
        for mut socket in self.sockets.drain(..) {
            socket.close();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sockets(interfaces: &[&str], now: Instant) -> Sockets {
        let group = Group {
            interfaces: interfaces.iter().map(|&name| name.into()).collect(),
            ..Group::default()
        };
        Sockets::new(group, now)
    }

    #[test]
    fn each_interface_gets_one_socket_and_the_default_is_loopback() {
        let names = |interfaces| -> Vec<String> {
            let reports = sockets(interfaces, Instant::now()).reports();
            reports.into_iter().map(|report| report.name).collect()
        };
        assert_eq!(names(&["eth1", " eth0", "eth0"]), ["eth0", "eth1"]);
        assert_eq!(names(&[]), ["loopback"]);
    }

    #[test]
    fn an_absent_interface_is_reported_and_looked_for_again_soon() {
        let poll = mio::Poll::new().unwrap();
        let now = Instant::now();
        let mut sockets = sockets(&["no-such0"], now);

        assert!(!sockets.scan(now, poll.registry()));
        assert!(matches!(
            sockets.notices[..],
            [Notice::InterfaceDown { .. }]
        ));
        assert_eq!(sockets.next_scan(), now + SCAN_INTERVAL_WHILE_DOWN);
        assert!(!sockets.send(b"must be kept for later"));
    }
}
