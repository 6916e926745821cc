//! Sends a lone message from the app's own thread, which saves waking the driver for it.
//!
//! A burst is still left to the driver, so that its messages share datagrams.

use std::time::{Duration, Instant};

use tersecast_protocol::Endpoint;

use crate::net::Shortcut;

/// Calls that are closer together than this are a burst, unless a datagram came between them.
const QUIET: Duration = Duration::from_micros(200);

#[derive(Debug, Default)]
pub(crate) struct Express {
    pub shortcut: Option<Shortcut>,
    /// Set when the app has given the endpoint a message.
    pub is_wanted: bool,
    /// When that last happened, and how many datagrams had come by then.
    last: Option<(Instant, u64)>,
    /// Empty, unless it is one that would not go.
    pub datagram: Vec<u8>,
}

impl Express {
    /// Gives false if there is now a datagram for the driver to take over.
    #[inline]
    pub fn send(&mut self, endpoint: &mut Endpoint, now: Instant) -> bool {
        if !std::mem::take(&mut self.is_wanted) {
            return true;
        }
        let received = endpoint.datagrams_received();
        let is_lone = self
            .last
            .replace((now, received))
            .is_none_or(|(at, before)| received > before || now > at + QUIET);
        let Some(shortcut) = self.shortcut.as_ref().filter(|_| is_lone) else { return true };
        let is_gone = !endpoint.poll_transmit(now, &mut self.datagram) || shortcut.send(&self.datagram);
        if is_gone {
            self.datagram.clear();
        }
        is_gone
    }
}
