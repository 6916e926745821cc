//! Moves datagrams between the sockets and the endpoint.
//!
//! Each call moves one datagram, on whichever thread holds the state lock.

use std::time::{Duration, Instant};

use tersecast_protocol::Endpoint;

use crate::net::{EchoMark, RECEIVE_BUFFER_BYTES, Transport};
use crate::notice::{DiscardLimiter, Notice};

/// How soon a datagram is tried again when no socket had room for it. The sockets are not
/// polled for writability, as a full UDP send buffer is rare and drains quickly.
const SEND_RETRY_DELAY: Duration = Duration::from_millis(1);

/// Messages that the app sends within this time of each other are a burst. The value trades the
/// latency of a quick second message against how well a stream of them shares datagrams.
const BURST_GAP: Duration = Duration::from_micros(200);

/// The sockets, and the buffers between them and the endpoint.
///
/// # Invariants
///
/// `outgoing` is empty between calls, unless it holds a datagram that the sockets could not
/// take. That datagram is sent before the endpoint is asked for another.
#[derive(Debug)]
pub(crate) struct Pump {
    pub transport: Transport,
    /// The notices of dropped datagrams that the driver has yet to take.
    notices: Vec<Notice>,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    /// The share of received datagrams to drop at random.
    simulated_loss: f64,
    discard_limiter: DiscardLimiter,
    bursts: BurstDetector,
}

impl Pump {
    pub fn new(transport: Transport, simulated_loss: f64) -> Self {
        Self {
            transport,
            notices: Vec::new(),
            incoming: vec![0; RECEIVE_BUFFER_BYTES],
            outgoing: Vec::new(),
            simulated_loss,
            discard_limiter: DiscardLimiter::default(),
            bursts: BurstDetector::default(),
        }
    }

    /// Passes one datagram from the sockets to the endpoint. Returns whether there was one.
    pub fn receive(&mut self, endpoint: &mut Endpoint, now: Instant) -> bool {
        let Some((length, source)) = self.transport.receive(&mut self.incoming) else {
            return false;
        };
        let datagram = &self.incoming[..length];
        // After a simulated loss, report a datagram all the same, so that the caller reads on.
        if self.simulated_loss > 0.0 && fastrand::f64() < self.simulated_loss {
            return true;
        }

        // The first echo of our own datagrams shows that the interface works. Filter the rest.
        let (offset, bytes) = endpoint.mark();
        let mark = EchoMark { offset, bytes };
        if mark.is_in(datagram) {
            self.transport.filter_echoes(mark);
        }

        match endpoint.handle_datagram(now, datagram) {
            Ok(()) => self.transport.confirm_membership(source, now),
            Err(reason) => {
                if self.discard_limiter.should_report(reason, now) {
                    let from = source.ip();
                    self.notices.push(Notice::Dropping { from, reason });
                }
            }
        }
        true
    }

    /// Passes one datagram from the endpoint to the sockets. Returns whether one was sent.
    pub fn transmit(&mut self, endpoint: &mut Endpoint, now: Instant) -> bool {
        // While no interface is up, leave messages queued in the endpoint rather than lose them.
        if !self.transport.is_open() {
            return false;
        }

        if !self.has_unsent_datagram() && !endpoint.poll_transmit(now, &mut self.outgoing) {
            // The endpoint may have begun a datagram and found nothing to put in it.
            self.outgoing.clear();
            return false;
        }

        // If the sockets refuse the datagram, it stays in `outgoing` for the next call.
        let is_sent = self.transport.send(&self.outgoing);
        if is_sent {
            self.outgoing.clear();
        }
        is_sent
    }

    /// Transmits the message that the app has just queued, unless it is part of a burst.
    ///
    /// Sending a lone message from the app's thread saves waking the driver. A burst is left to
    /// the driver, so that its messages accumulate and share datagrams.
    #[inline]
    pub fn transmit_unless_burst(&mut self, endpoint: &mut Endpoint, now: Instant) {
        let is_burst = self.bursts.record_send(now, endpoint.datagrams_received());
        if !is_burst {
            self.transmit(endpoint, now);
        }
    }

    /// Returns whether a datagram is waiting for the sockets to take it.
    pub fn has_unsent_datagram(&self) -> bool {
        !self.outgoing.is_empty()
    }

    #[inline]
    pub fn has_notices(&self) -> bool {
        !self.notices.is_empty() || self.transport.has_notices()
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        let mut notices = self.transport.take_notices();
        notices.append(&mut self.notices);
        notices
    }

    /// Returns when the driver must next run, given the protocol's own deadline.
    pub fn deadline(&self, protocol_deadline: Option<Instant>, now: Instant) -> Instant {
        let deadline = if self.has_notices() {
            // Only the driver passes these on.
            Some(now)
        } else if !self.transport.is_open() {
            // The protocol wants to transmit and cannot. Following its deadline would spin.
            None
        } else if self.has_unsent_datagram() {
            Some(now + SEND_RETRY_DELAY)
        } else {
            protocol_deadline
        };

        // The driver also wakes for each scan of the interfaces, so it always has a deadline.
        let next_scan = self.transport.next_scan();
        deadline.map_or(next_scan, |deadline| deadline.min(next_scan))
    }
}

/// Tells a burst of messages from lone ones.
#[derive(Debug, Default)]
struct BurstDetector {
    last_send: Option<LastSend>,
}

#[derive(Debug, Clone, Copy)]
struct LastSend {
    at: Instant,
    /// How many datagrams the endpoint had received by then.
    datagrams_received: u64,
}

impl BurstDetector {
    /// Records that the app has sent a message, and returns whether it continues a burst.
    ///
    /// If a datagram has arrived since the last message, this one may be a reply that another
    /// member is waiting for. It then counts as lone, however soon it comes.
    #[inline]
    fn record_send(&mut self, now: Instant, datagrams_received: u64) -> bool {
        let previous = self.last_send.replace(LastSend {
            at: now,
            datagrams_received,
        });
        previous.is_some_and(|previous| {
            datagrams_received <= previous.datagrams_received && now <= previous.at + BURST_GAP
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{Group, Sockets};
    use crate::testing::Pair;

    #[test]
    fn quick_sends_are_a_burst_unless_a_datagram_came_between() {
        let start = Instant::now();
        let after = |microseconds| start + Duration::from_micros(microseconds);
        let mut bursts = BurstDetector::default();

        assert!(!bursts.record_send(start, 0));
        assert!(bursts.record_send(after(150), 0));
        assert!(bursts.record_send(after(300), 0));
        assert!(!bursts.record_send(after(310), 1), "a reply");
        assert!(!bursts.record_send(after(1000), 1), "after a pause");
    }

    #[test]
    fn with_no_socket_open_nothing_is_taken_and_the_driver_waits_for_the_next_scan() {
        let mut pair = Pair::new();
        let next_scan = pair.now + Duration::from_secs(1);
        let sockets = Sockets::new(Group::default(), next_scan);
        let mut pump = Pump::new(Transport::Multicast(sockets), 0.0);

        assert!(!pump.transmit(&mut pair.receiver, next_scan));
        assert_eq!(pair.receiver.stats().datagrams_sent, 0);
        assert_eq!(pump.deadline(Some(pair.now), pair.now), next_scan);

        pump.notices.push(Notice::Undecodable);
        assert_eq!(pump.deadline(None, pair.now), pair.now);
    }
}
