//! What the latest lane holds for its readers' sake, and when it lets that go.
//!
//! | held | until | or at most |
//! |---|---|---|
//! | a value that a flush has pinned | the readers that keep up have acknowledged it | the lane's limit on bytes |
//! | a removal | every live reader has acknowledged it | [`MAX_SENT_REMOVALS`] |

use std::time::Instant;

use super::LatestValues;
use crate::context::Context;
use crate::limits;
use crate::membership::Subscription;
use crate::names::{IncarnationId, Member};
use crate::send::writer::LaneWriter;
use crate::wire::{Features, KeyListAck};

/// The most removals that are held for repairs. It is enough to remove every key at once.
const MAX_SENT_REMOVALS: usize = limits::KEYS;

impl LatestValues {
    /// Follows up the adding of a reader to the lane.
    pub fn on_reader_added(
        &mut self,
        lane: &mut LaneWriter,
        reader: &Subscription,
        context: &Context,
    ) {
        if reader.features.contains(Features::KEY_LISTS) {
            self.audits.add_reader(reader.incarnation);
        }
        // The values that a flush began with may have gone before the reader came.
        if lane.has_been_flushed() {
            self.pinned.extend_flushes(lane.begin_flush(context));
        }
        self.update_needs_acks(lane);
    }

    /// Follows up the removal of a reader from the lane.
    pub fn on_reader_removed(&mut self, lane: &mut LaneWriter, reader: &Subscription) {
        self.audits.remove_reader(reader.incarnation);
        self.release_acked(lane);
    }

    /// Follows up a reader's ACK of the lane.
    pub fn on_ack(&mut self, lane: &mut LaneWriter, reader: IncarnationId, context: &Context) {
        self.release_acked(lane);
        self.audits.begin_pass(reader, &lane.readers, context);
    }

    pub fn handle_key_list_ack(
        &mut self,
        lane: &mut LaneWriter,
        reader: IncarnationId,
        ack: KeyListAck,
        context: &Context,
    ) {
        self.audits.handle_ack(reader, ack, &lane.readers, context);
        self.update_needs_acks(lane);
    }

    /// Follows up the sending of new messages.
    pub fn on_sent(&mut self, lane: &mut LaneWriter) {
        // With no readers, no ACK will come to release what has been sent.
        if lane.readers.is_empty() {
            self.release_acked(lane);
        }
        // The queued removals are not counted apart, so allow for every queued message to be one.
        let max_removals = MAX_SENT_REMOVALS + lane.outbox.unsent_count();
        let sent = lane.outbox.sent().number();
        self.drop_removals(lane, sent, max_removals);
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.audits.next_timeout()
    }

    /// Runs the timers. Call it after the lane's own, which may have left a reader behind.
    pub fn handle_timeout(&mut self, lane: &mut LaneWriter, context: &Context) {
        self.release_acked(lane);
        self.audits.handle_timeout(context);
    }

    /// Keeps the values from before message `end` until they have been acknowledged.
    pub fn pin_before(&mut self, lane: &mut LaneWriter, end: u64) {
        self.pinned.pin_before(end);
        self.release_acked(lane);
    }

    /// How far the readers must acknowledge for a flush that began at `end`.
    pub fn flush_end(&self, end: u64) -> u64 {
        self.pinned.flush_end(end)
    }

    /// The readers that keep up, but may still have a key that was removed before message `end`.
    pub fn unaudited_readers<'a>(
        &'a self,
        lane: &'a LaneWriter,
        end: u64,
    ) -> impl Iterator<Item = &'a Member> {
        let readers = self.audits.unchecked_before(end);
        readers.filter_map(|reader| lane.readers.member_keeping_up(reader))
    }

    /// Drops the pinned values and the removals that have been acknowledged.
    fn release_acked(&mut self, lane: &mut LaneWriter) {
        let sent = lane.outbox.sent();
        if self.pinned.is_active() {
            let acked = lane.readers.slowest_keeping_up().unwrap_or(sent);
            for number in self.pinned.release_before(acked.number()) {
                lane.discard(number);
            }
        }
        // A reader that has been left behind is still waited for here. If it runs the first
        // release, it has no other way to learn of a removal.
        if self.index.removed_count() > 0 {
            let acked = lane.readers.slowest_retained().unwrap_or(sent);
            self.drop_removals(lane, acked.number(), 0);
        }
        self.update_needs_acks(lane);
    }

    /// Drops the oldest removals before message `end`, while there are over `max_count` in all.
    fn drop_removals(&mut self, lane: &mut LaneWriter, end: u64, max_count: usize) {
        let mut last_dropped = None;
        while self.index.removed_count() > max_count
            && let Some(number) = self.index.oldest_removal()
            && number < end
        {
            self.index.forget_removal(number);
            lane.discard(number);
            last_dropped = Some(number);
        }
        if let Some(last) = last_dropped {
            self.audits.on_removals_dropped(last + 1, &lane.readers);
            self.update_needs_acks(lane);
        }
    }

    /// Makes room by dropping the replaced values that flushes are waiting for. Those flushes then
    /// wait for the current values instead.
    pub(super) fn drop_pinned(&mut self, lane: &mut LaneWriter, context: &Context) {
        let replaced = self.pinned.take_replaced();
        if replaced.is_empty() {
            return;
        }
        for number in replaced {
            lane.discard(number);
        }
        self.pinned.extend_flushes(lane.begin_flush(context));
    }

    /// Tells the lane whether any removal or audit is waiting for its readers' ACKs.
    pub(super) fn update_needs_acks(&self, lane: &mut LaneWriter) {
        lane.needs_acks = self.index.removed_count() > 0 || !self.audits.is_empty();
    }
}
