//! The timers that recover from the loss of a lane's last frames, or of their ACKs.
//!
//! A reader notices a lost frame when a later one arrives. After the last frame of a burst there is
//! no later one, so the writer has to act. It has two timers for that:
//!
//! - The *tail* timer fires once, soon after a burst of reliable frames ends. The writer then sends
//!   a status. That is cheap, since only the readers that lack something answer it.
//! - The *probe* timer fires when an ACK is overdue. The writer then sends a status and also polls
//!   the readers that are behind. It repeats with backoff, like QUIC's probe timeout.

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::time::{Timer, earliest};

/// A burst is taken to have ended after a silence of this many times the spacing of its last two
/// frames. A lower value repairs sooner, and sends needless statuses when the spacing is uneven.
const BURST_END_SPACINGS: u32 = 3;
/// With the send window full, the writer probes after only this many round trips, because a lost
/// ACK would then stall the lane.
const FULL_WINDOW_ROUND_TRIPS: u32 = 2;

/// The tail and probe timers of one lane.
#[derive(Debug, Default)]
pub(super) struct ProbeTimers {
    tail: Timer,
    probe: Timer,
    /// The probes since the last new frame or the last ACK that made progress.
    attempts: u32,
    /// When a new frame was last sent.
    last_sent: Option<Instant>,
}

impl ProbeTimers {
    /// Restarts the timers after a new frame on the reliable lane.
    pub fn on_reliable_sent(&mut self, is_window_full: bool, context: &Context) {
        let timing = &context.timing;
        if let Some(spacing) = self.record_frame(context.now) {
            // The next frame may be lingering, so allow for that too.
            let silence = (spacing * BURST_END_SPACINGS).max(timing.round_trip) + timing.linger;
            // In a slow stream the probe would come first, and makes the tail status pointless.
            if silence < timing.ack_timeout() {
                self.tail.set(context.now + silence);
            }
        }

        let wait = if is_window_full {
            timing.round_trip * FULL_WINDOW_ROUND_TRIPS
        } else {
            timing.ack_timeout() + timing.linger
        };
        self.probe.set(context.now + wait);
    }

    /// Restarts the probe timer after a new frame on the latest lane.
    pub fn on_latest_sent(&mut self, context: &Context) {
        let spacing = self.record_frame(context.now).unwrap_or_default();
        let mut wait = context.timing.ack_timeout();

        // If values come regularly, the next one will reveal a loss for free. So probe only once it
        // is late by half the spacing.
        let is_regular = spacing < context.timing.heartbeat_interval() / 2;
        if is_regular {
            wait = wait.max(spacing * 3 / 2);
        }
        self.probe.set(context.now + wait);
    }

    /// Restarts the probe timer after a new frame on the codebook lane.
    pub fn on_announcement_sent(&mut self, context: &Context) {
        self.record_frame(context.now);
        self.probe.set(context.now + context.timing.ack_timeout());
    }

    /// Notes a new frame, and returns the time since the one before, if there was one.
    fn record_frame(&mut self, now: Instant) -> Option<Duration> {
        self.reset_backoff();
        let previous = self.last_sent.replace(now)?;
        Some(now - previous)
    }

    /// Makes sure that there is a probe within one ACK timeout, and never postpones one.
    pub fn expect_acks(&mut self, context: &Context) {
        self.reset_backoff();
        let deadline = context.now + context.timing.ack_timeout();
        self.probe.set_no_later_than(deadline);
    }

    /// Schedules the next probe after one has been sent.
    pub fn on_probe_sent(&mut self, context: &Context) {
        let timing = &context.timing;
        let wait = timing.backoff(timing.ack_timeout(), self.attempts);
        self.probe.set(context.now + wait);
        self.attempts += 1;
    }

    pub fn reset_backoff(&mut self) {
        self.attempts = 0;
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([self.probe.deadline(), self.tail.deadline()])
    }

    /// Clears the tail timer if it is due, and returns whether it was.
    pub fn take_tail_if_due(&mut self, now: Instant) -> bool {
        self.tail.take_if_due(now)
    }

    /// Clears the probe timer if it is due, and returns whether it was.
    pub fn take_probe_if_due(&mut self, now: Instant) -> bool {
        self.probe.take_if_due(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn a_burst_gets_a_tail_status_before_the_probe_and_a_lone_frame_does_not() {
        let context = testing::context();
        let mut timers = ProbeTimers::default();
        let is_window_full = false;

        timers.on_reliable_sent(is_window_full, &context);
        assert!(!timers.tail.is_set());

        timers.on_reliable_sent(is_window_full, &context);
        assert!(timers.tail.deadline().unwrap() < timers.probe.deadline().unwrap());
    }

    #[test]
    fn a_regular_value_is_not_probed_before_the_next_is_late() {
        let mut context = testing::context();
        let mut timers = ProbeTimers::default();
        timers.on_latest_sent(&context);
        context.advance(context.now + Duration::from_secs(2));
        timers.on_latest_sent(&context);

        let expected = context.now + Duration::from_secs(3);
        assert_eq!(timers.next_timeout(), Some(expected));
    }
}
