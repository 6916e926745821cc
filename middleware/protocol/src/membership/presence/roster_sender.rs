//! Decides when this member's roster is sent, and spreads a long one over several datagrams.
//!
//! A roster that a peer has asked for is *scheduled*: it waits for a random time, since the whole
//! group may be answering the same discover frame. A roster that this member has its own reason to
//! send is *queued*, and goes in the next datagram.

use std::time::Instant;

use super::channels::LocalChannels;
use crate::context::Context;
use crate::names::ChannelId;
use crate::time::Timer;
use crate::wire::{DatagramBuilder, Frame, Hello};

/// Where a roster starts. No channel has a lower id.
const START: ChannelId = ChannelId(0);
/// An estimate of how many bindings fit in one datagram.
const BINDINGS_PER_DATAGRAM: u32 = 64;

/// The timers and the progress of sending this member's roster.
///
/// # Invariants
///
/// - `timer` is set while a roster has been sent only in part.
#[derive(Debug)]
pub(super) struct RosterSender {
    /// When the scheduled roster, or the rest of a long one, is due.
    timer: Timer,
    /// The size of the group when the scheduled roster's delay was drawn.
    group_size_at_draw: u32,
    /// Whether the next datagram must carry the roster. This alone does not cause a datagram.
    is_queued: bool,
    /// The channel that the next datagram's bindings start at.
    next_channel: ChannelId,
    /// No roster is scheduled for earlier than this, however many peers ask.
    holdoff_until: Instant,
}

impl RosterSender {
    pub fn new(now: Instant) -> Self {
        Self {
            timer: Timer::default(),
            group_size_at_draw: 1,
            is_queued: false,
            next_channel: START,
            holdoff_until: now,
        }
    }

    /// The end of the pause that follows each roster.
    pub fn holdoff_until(&self) -> Instant {
        self.holdoff_until
    }

    pub fn next_transmit(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// Puts the roster in the next datagram.
    pub fn queue(&mut self) {
        self.is_queued = true;
    }

    /// Lets a roster that is waiting for its random delay go in the next datagram.
    pub fn hasten(&mut self) {
        self.is_queued |= self.timer.is_set();
    }

    /// Queues a new version of the roster, and abandons what is left of the previous one.
    pub fn queue_new_version(&mut self) {
        self.next_channel = START;
        self.queue();
    }

    /// Schedules the roster after a random delay, unless it is already scheduled.
    pub fn schedule(&mut self, context: &mut Context) {
        if !self.timer.is_set() {
            let due = context.random_reply_time().max(self.holdoff_until);
            self.timer.set(due);
            self.group_size_at_draw = context.timing.group_size;
        }
    }

    /// Draws a due roster's delay again, if the group has more than doubled since the last draw.
    ///
    /// When many members start together, each draws its delay as if it were alone, and they would
    /// all send at once. This is like RTCP's timer reconsideration (RFC 3550, section 6.3.6).
    pub fn reconsider(&mut self, context: &mut Context) {
        if self.timer.is_due(context.now)
            && context.timing.group_size > 2 * self.group_size_at_draw
            && !self.is_partly_sent()
        {
            self.timer.clear();
            self.schedule(context);
        }
    }

    /// Whether the datagram being filled must carry the roster.
    pub fn is_due(&self, now: Instant) -> bool {
        self.is_queued || self.timer.is_due(now)
    }

    /// Whether the last datagram with the roster had no room for all remaining bindings.
    pub fn is_partly_sent(&self) -> bool {
        self.next_channel != START
    }

    /// Writes `hello`, and as many of the remaining bindings as fit. The datagram must be empty.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        hello: Hello,
        channels: &LocalChannels,
        context: &Context,
    ) {
        // Every part starts with the hello, so that it can be used without the others. An empty
        // datagram always has room for that.
        let _ = builder.try_push(&Frame::Hello(hello));

        // This roster also answers any request that was waiting.
        self.is_queued = false;
        self.timer.clear();

        let first = std::mem::replace(&mut self.next_channel, START);
        for binding in channels.bindings_from(first, context.local_time()) {
            let channel = binding.channel;
            if !builder.try_push(&Frame::Binding(binding)) {
                // Continue from here in the next datagram, without delay.
                self.next_channel = channel;
                self.timer.set(context.now);
                break;
            }
        }
        debug_assert!(!self.is_partly_sent() || self.timer.is_set());

        // Requests that arrive soon may have crossed this roster, so one later roster answers them
        // all. A longer roster gets a longer pause, which bounds the traffic that peers can draw.
        let datagrams = 1 + channels.count() / BINDINGS_PER_DATAGRAM;
        let pause_per_datagram = context.timing.round_trip / 2 + context.timing.reply_window();
        self.holdoff_until = context.now + pause_per_datagram * datagrams;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn the_delay_is_drawn_again_when_a_crowd_appears() {
        let mut context = testing::context();
        let mut sender = RosterSender::new(context.now);
        sender.schedule(&mut context);
        let now = context.advance(sender.next_transmit().unwrap());

        context.timing.group_size = 2;
        sender.reconsider(&mut context);
        assert!(sender.is_due(now));

        context.timing.group_size = 100;
        sender.reconsider(&mut context);
        assert!(sender.next_transmit() > Some(now));
    }
}
