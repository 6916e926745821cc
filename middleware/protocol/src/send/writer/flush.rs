//! Collects the ACKs that a flush is waiting for.
//!
//! Left to themselves, readers delay their ACKs of the reliable lane, and do not acknowledge the
//! latest lane at all. The [probe timer](super::probe) does not help either, since every new frame
//! postpones it. So a flush polls the readers as soon as its last message has been sent, and
//! repeats the poll on a timer of its own.

use std::time::Instant;

use super::{LaneWriter, StatusDue};
use crate::context::Context;
use crate::time::Timer;
use crate::wire::Position;

/// What the flushes of one lane are waiting for.
///
/// # Invariants
///
/// `polled_end <= next_end <= last_end`, and the messages before `polled_end` have been sent.
#[derive(Debug, Default)]
pub(super) struct FlushPolls {
    /// The readers have been polled for the messages before this one.
    polled_end: u64,
    /// They are next polled when the messages before this one have been sent. It is the end of the
    /// oldest flush that has had no poll, so that later flushes cannot put that poll off.
    next_end: u64,
    /// The end of the newest flush.
    last_end: u64,
    retry: Timer,
    /// The polls since the last ACK that made progress.
    attempts: u32,
}

impl FlushPolls {
    pub fn next_timeout(&self) -> Option<Instant> {
        self.retry.deadline()
    }
}

impl LaneWriter {
    /// Hurries the messages that have been accepted so far, and returns the number after them.
    pub fn begin_flush(&mut self, context: &Context) -> u64 {
        let end = self.outbox.next_number();
        if self.flush.next_end == self.flush.polled_end {
            self.flush.next_end = end;
        }
        self.flush.last_end = end;
        self.poll_if_flush_is_sent(context);
        end
    }

    /// Whether a flush has ever had messages to wait for.
    pub fn has_been_flushed(&self) -> bool {
        self.flush.last_end > 0
    }

    /// Whether a flush is waiting for messages that are still queued.
    #[inline]
    pub fn has_unsent_flush(&self) -> bool {
        self.outbox.sent().number() < self.flush.last_end
    }

    /// Polls the readers if the last message of a flush has just been sent.
    #[inline]
    pub(super) fn poll_if_flush_is_sent(&mut self, context: &Context) {
        let flush = &mut self.flush;
        let sent = self.outbox.sent().number();
        if flush.next_end == flush.polled_end || sent < flush.next_end {
            return;
        }
        flush.polled_end = flush.last_end.min(sent);
        flush.next_end = flush.last_end;
        flush.attempts = 0;
        self.poll_for_flush(context);
    }

    /// Repeats the polls if they are due.
    pub(super) fn handle_flush_timeout(&mut self, context: &Context) {
        if self.flush.retry.take_if_due(context.now) {
            self.poll_for_flush(context);
        }
    }

    /// Ends the backoff, because a reader is new or has made progress.
    pub(super) fn resume_flush_polls(&mut self, context: &Context) {
        self.flush.attempts = 0;
        let deadline = context.now + context.timing.retry_interval();
        self.flush.retry.set_no_later_than(deadline);
    }

    /// Whether the readers are being polled for a flush.
    pub(super) fn is_polling_for_flush(&self) -> bool {
        self.flush.retry.is_set()
    }

    /// Polls the readers that a flush is waiting for. If there are none, the polls end.
    fn poll_for_flush(&mut self, context: &Context) {
        debug_assert!(self.flush.polled_end <= self.flush.next_end);
        debug_assert!(self.flush.next_end <= self.flush.last_end);
        let end = Position::start_of(self.flush.polled_end);
        if !self.readers.has_unacked(end) {
            self.flush.retry.clear();
            return;
        }

        let timing = &context.timing;
        self.readers
            .poll_unacked(end, context.now, timing.stall_timeout());
        // The status shows a reader that has lost the last frames what to ask for.
        self.schedule_status(StatusDue::WithNextDatagram);
        // Readers that have just been left behind no longer hold the window shut.
        self.slide_window();

        let wait = timing.backoff(timing.retry_interval(), self.flush.attempts);
        self.flush.retry.set(context.now + wait);
        self.flush.attempts = self.flush.attempts.saturating_add(1);
    }
}
