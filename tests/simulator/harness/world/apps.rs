//! What a test can do in the role of a member's app.

use std::time::Duration;

use tersecast_protocol::{Endpoint, Error, Outgoing, Purpose};

use super::{ROOM, World};
use crate::harness::handle::Handle;
use crate::harness::units::{millis, minutes};

/// How often a send is tried while the sender's queue is full.
const SEND_RETRY_INTERVAL: Duration = millis(1);

/// How long a sender's queue may stay full before the test fails.
const SEND_TIMEOUT: Duration = minutes(10);

impl World {
    /// Joins a channel to read it.
    pub fn join(&mut self, member: Handle, channel: &'static str) {
        self.act(member, |incarnation, now| {
            incarnation.join(now, channel, Purpose::Read);
        });
    }

    /// Subscribes to a pattern. Each matching channel is joined `join_delay` after it is wanted, and
    /// left when it is unused.
    pub fn subscribe(&mut self, member: Handle, pattern: &str, join_delay: Duration) {
        self.act(member, |incarnation, now| {
            incarnation.subscribe(now, pattern, join_delay)
        });
    }

    /// Starts to leave a channel. The endpoint first waits a while for confirmations.
    pub fn leave(&mut self, member: Handle, channel: &str) {
        self.act(member, |incarnation, now| incarnation.leave(now, channel));
    }

    /// Asks for the reliable messages in [`ROOM`] from before the member joined.
    pub fn fetch_history(&mut self, member: Handle) {
        self.act(member, |incarnation, now| {
            incarnation.fetch_history(now, ROOM);
        });
    }

    /// Queues a message in any channel, and returns its number. No time passes.
    pub fn try_send(
        &mut self,
        sender: Handle,
        channel: &str,
        how: Outgoing,
        payload: &[u8],
    ) -> Result<u64, Error> {
        self.act(sender, |incarnation, now| {
            incarnation.send(now, channel, how, payload)
        })
    }

    /// Queues a message in [`ROOM`], and returns its number. Time passes only while the queue is
    /// full, as it would in a blocking send.
    pub fn send(&mut self, sender: Handle, how: Outgoing, payload: &[u8]) -> u64 {
        let deadline = self.now + SEND_TIMEOUT;
        while self.now < deadline {
            match self.try_send(sender, ROOM, how, payload) {
                Ok(number) => return number,
                Err(Error::Full) => self.run_for(SEND_RETRY_INTERVAL),
                Err(error) => panic!("{sender} cannot send: {error}"),
            }
        }
        panic!("the queue of {sender} stayed full for {SEND_TIMEOUT:?}");
    }

    /// Removes a key in [`ROOM`]. No time passes.
    pub fn unpublish(&mut self, writer: Handle, key: &str) {
        self.unpublish_in(writer, ROOM, key);
    }

    /// Removes a key in any channel.
    pub fn unpublish_in(&mut self, writer: Handle, channel: &str, key: &str) {
        self.act(writer, |incarnation, now| {
            incarnation.unpublish(now, channel, key);
        });
    }

    /// [Sends](Self::send) messages as fast as the queue takes them.
    pub fn send_all(
        &mut self,
        sender: Handle,
        how: Outgoing,
        messages: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        for message in messages {
            self.send(sender, how, message.as_ref());
        }
    }

    /// [Sends](Self::send) messages, and lets `interval` pass after each. Even with an interval of
    /// zero, the sender gets a chance to transmit each message before the next is queued.
    pub fn send_paced(
        &mut self,
        sender: Handle,
        how: Outgoing,
        interval: Duration,
        messages: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        for message in messages {
            self.send(sender, how, message.as_ref());
            self.run_for(interval);
        }
    }

    /// Stops a member from transmitting anything, or lets it transmit again.
    pub fn set_silent(&mut self, member: Handle, is_silent: bool) {
        self.act(member, |incarnation, now| {
            if incarnation.protocol.is_silent() != is_silent {
                incarnation.steady_since = now;
            }
            let monotonic = incarnation.clock.monotonic(now);
            incarnation.protocol.set_silent(monotonic, is_silent);
        });
    }

    /// Stops a member's app from taking its events, or lets it take them again. The events queue
    /// up meanwhile, and a channel is paused once its queue is long.
    pub fn set_app_stuck(&mut self, member: Handle, is_stuck: bool) {
        self.act(member, |incarnation, now| {
            incarnation.is_app_stuck = is_stuck;
            incarnation.steady_since = now;
        });
    }

    /// Pauses or resumes delivery in [`ROOM`] at once, without waiting for a queue to fill.
    pub fn set_paused(&mut self, member: Handle, is_paused: bool) {
        self.act(member, |incarnation, now| {
            let monotonic = incarnation.clock.monotonic(now);
            incarnation.protocol.set_paused(monotonic, ROOM, is_paused);
            incarnation.steady_since = now;
        });
    }

    /// A member's endpoint, for a call that the world has no method for. The checkers know nothing
    /// of what is joined or sent in this way.
    pub fn endpoint_mut(&mut self, member: Handle) -> &mut Endpoint {
        self[member].next_poll = Some(self.now);
        let endpoint = self[member].protocol.current_mut();
        endpoint.expect("the member should run the current version")
    }
}
