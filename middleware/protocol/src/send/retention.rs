//! Decides how long this member's own reliable messages are kept after they have been sent.
//!
//! Sent messages stay in the reliable lane's outbox, both for repairs and as history for readers
//! that come later. Three settings limit them. They differ in what happens when the oldest message
//! is one that a live reader still lacks:
//!
//! | limit | if a live reader lacks the oldest message |
//! |---|---|
//! | `history_messages` | The message is kept. |
//! | `history_age` | The message is kept. |
//! | `history_bytes` | New messages are refused for a time. Then the reader is abandoned. |
//!
//! So memory is bounded, and a stuck reader can hold up the app only for a bounded time.

use std::time::Instant;

use super::ack_tracker::AckTracker;
use super::outbox::Outbox;
use crate::context::Context;
use crate::error::Error;
use crate::log::debug;
use crate::time::Timer;
use crate::wire::Position;

/// While only the limit on the count is exceeded, the readers are scanned at most once in this many
/// messages. A larger value saves scans, and lets the history overshoot that limit by more.
const MESSAGES_PER_SCAN: u64 = 64;

/// The retention policy of one reliable lane.
///
/// # Invariants
///
/// Every message before `droppable_before` has been sent.
#[derive(Debug, Default)]
pub(super) struct Retention {
    /// No reader needed the messages before this one when the readers were last scanned. It is
    /// cached because a scan visits every reader, which is too slow to do for each message.
    droppable_before: u64,
    /// The number of the message at which the limit on the count may cause another scan.
    next_scan_at: u64,
    /// Since when a full history has been making the app wait.
    stalled_since: Option<Instant>,
    /// When to drop the messages that have grown too old.
    expiry: Timer,
}

impl Retention {
    /// Discards the result of the last scan, since a new reader may need any message.
    pub fn on_reader_added(&mut self) {
        self.droppable_before = 0;
    }

    /// Drops the oldest sent messages until the history is within its limits on bytes and count.
    ///
    /// Fails with [`Error::Full`] if the app must first wait for a reader. This runs before every
    /// reliable message is accepted.
    #[inline]
    pub fn make_room(
        &mut self,
        outbox: &mut Outbox,
        readers: &mut AckTracker,
        context: &Context,
    ) -> Result<(), Error> {
        // Queued messages are not history yet. They have a limit of their own.
        while let Some(oldest) = outbox.oldest().map(|message| message.number)
            && oldest < outbox.sent().number()
        {
            let has_too_many_bytes = outbox.sent_bytes() > context.config.history_bytes;
            let has_too_many_messages = outbox.sent_count() > context.config.history_messages;
            if !has_too_many_bytes && !has_too_many_messages {
                break;
            }

            // The readers may have acknowledged the oldest message since the last scan.
            let may_scan = has_too_many_bytes || outbox.next_number() >= self.next_scan_at;
            if oldest >= self.droppable_before && may_scan {
                self.scan_readers(outbox, readers);
            }

            if oldest < self.droppable_before {
                outbox.remove_oldest();
                continue;
            }

            // A live reader lacks the oldest message. Only the limit on bytes overrides that.
            if !has_too_many_bytes {
                break;
            }
            let stalled_since = *self.stalled_since.get_or_insert(context.now);
            if context.now < stalled_since + context.timing.give_up_timeout() {
                return Err(Error::Full);
            }
            // The next round scans again, finds that no reader needs the message, and drops it.
            debug!(oldest, "history is full: abandoning the slowest readers");
            readers.abandon_before(Position::start_of(oldest + 1));
        }
        Ok(())
    }

    /// Finds out how many of the sent messages no reader needs.
    fn scan_readers(&mut self, outbox: &Outbox, readers: &AckTracker) {
        // A reader that joins in the middle of a fragmented message starts after that message. Its
        // position is then beyond what has been sent, hence the `min`.
        let sent = outbox.sent();
        let slowest = readers.slowest_retained().unwrap_or(sent);
        self.droppable_before = slowest.min(sent).number();
        self.next_scan_at = outbox.next_number() + MESSAGES_PER_SCAN;

        // A stall ends only once the readers have cleared half of the history. Otherwise a reader
        // that crawls could make the app wait for the full timeout again and again.
        if self.droppable_before >= outbox.floor().midpoint(sent.number()) {
            self.stalled_since = None;
        }
    }

    /// Makes sure that the expiry timer is running. Call it when a message is accepted.
    #[inline]
    pub fn start_expiry_timer(&mut self, context: &Context) {
        // If the timer is set, it is for an older message, which expires first.
        if !self.expiry.is_set() {
            let too_old_at = context.now + context.config.history_age;
            self.schedule_expiry(too_old_at, context);
        }
    }

    /// Sets the timer for a heartbeat after `too_old_at`. The delay lets messages expire in
    /// batches, and spaces out the retries while a reader lacks a message that is too old.
    fn schedule_expiry(&mut self, too_old_at: Instant, context: &Context) {
        let delay = context.timing.heartbeat_interval();
        self.expiry.set(too_old_at + delay);
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.expiry.deadline()
    }

    pub fn handle_timeout(&mut self, outbox: &mut Outbox, readers: &AckTracker, context: &Context) {
        if self.expiry.take_if_due(context.now) {
            self.expire(outbox, readers, context);
        }
    }

    /// Drops the messages that are too old, up to the first that a live reader lacks.
    pub fn expire(&mut self, outbox: &mut Outbox, readers: &AckTracker, context: &Context) {
        self.scan_readers(outbox, readers);
        debug_assert!(self.droppable_before <= outbox.sent().number());

        let cutoff = context.local_time().minus(context.config.history_age);
        while let Some(oldest) = outbox.oldest() {
            let is_young = oldest.sent_local > cutoff;
            let is_needed = oldest.number >= self.droppable_before;
            if is_young || is_needed {
                // This is zero for a message that is too old already.
                let time_left = oldest.sent_local.duration_since(cutoff);
                self.schedule_expiry(context.now + time_left, context);
                return;
            }
            outbox.remove_oldest();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::{admission, sent_outbox};
    use crate::testing;

    /// One reader, which has acknowledged the messages before `number`.
    fn reader_at(number: u64) -> AckTracker {
        let mut readers = AckTracker::default();
        readers.add_reader(admission(1, number), Position::START);
        readers
    }

    #[test]
    fn the_limit_on_the_count_spares_what_a_reader_lacks() {
        let mut context = testing::context();
        context.config.history_messages = 2;
        let mut outbox = sent_outbox(10);

        let result = Retention::default().make_room(&mut outbox, &mut reader_at(4), &context);
        assert!(result.is_ok());
        assert_eq!(outbox.floor(), 4);
    }

    #[test]
    fn the_limit_on_bytes_waits_for_a_reader_and_then_abandons_it() {
        let mut context = testing::context();
        let mut outbox = sent_outbox(10);
        context.config.history_bytes = outbox.sent_bytes() / 2;
        let mut readers = reader_at(0);
        let mut retention = Retention::default();

        let result = retention.make_room(&mut outbox, &mut readers, &context);
        assert!(matches!(result, Err(Error::Full)));
        assert_eq!(outbox.floor(), 0);

        context.advance(context.now + context.timing.give_up_timeout());
        let result = retention.make_room(&mut outbox, &mut readers, &context);
        assert!(result.is_ok());
        assert_eq!(outbox.floor(), 5);
    }

    #[test]
    fn an_old_message_expires_unless_a_reader_lacks_it() {
        let mut context = testing::context();
        let mut outbox = sent_outbox(10);
        let mut retention = Retention::default();
        retention.start_expiry_timer(&context);

        context.advance(retention.next_timeout().unwrap());
        retention.handle_timeout(&mut outbox, &reader_at(7), &context);
        assert_eq!(outbox.floor(), 7);
        assert!(retention.next_timeout().is_some());
    }
}
