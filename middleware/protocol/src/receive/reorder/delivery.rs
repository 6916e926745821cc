//! Takes messages into a reorder buffer, and moves its cursor over messages and gaps.
//!
//! [`ReorderBuffer::insert`] runs for every reliable message. In the usual case, where the message
//! is the next in order, it makes no search and no allocation of its own, and takes no lock.

use std::ops::Range;

use super::{Certainty, HeldMessage, ReorderBuffer};
use crate::context::Context;
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::log::debug;
use crate::message::Message;

impl ReorderBuffer {
    /// Delivers a message, holds it for later, or drops it as a duplicate or as unwanted.
    ///
    /// This does not release the held messages that follow it. Call
    /// [`deliver_ready`](Self::deliver_ready) for that, once after a whole block.
    #[inline]
    pub fn insert(&mut self, mut message: Message, context: &mut Context) {
        let number = message.number;

        // Most messages are newer than all before them, and checking that first saves a search.
        let is_newest = self.received.last().is_none_or(|last| last.end <= number);
        let is_duplicate = !is_newest && self.received.contains(number);
        let is_unwanted = !self.wants_past && self.start().is_some_and(|start| number < start);
        if is_duplicate || is_unwanted {
            return;
        }
        self.received.insert(number..number + 1);

        match &mut self.passed {
            // Behind the cursor: from before the start, or a repair that came after its gap was
            // reported. It has no place in the order to wait for.
            Some(passed) if number < passed.end => {
                message.is_history = true;
                self.missing_behind_cursor.remove(number..number + 1);
            }
            // Next in order.
            Some(passed) if number == passed.end && !self.is_paused => passed.end += 1,
            // Ahead of the cursor, or the stream is paused or has no start yet.
            _ => {
                let budget = &context.receive_budget;
                let held = HeldMessage {
                    _reservation: budget.reserve(self.rank, message.payload.len()),
                    message,
                };
                self.held.insert(number, held);
                return;
            }
        }
        self.deliver(message, context);
    }

    /// Stops waiting for these messages. Each missing range among them is reported as a gap, in its
    /// place in the order. A message that arrives after its gap is delivered as history.
    pub fn abandon(&mut self, numbers: Range<u64>, context: &mut Context) {
        // The cursor will not come back to the numbers behind it, so report those at once.
        let behind: Vec<_> = self
            .missing_behind_cursor
            .overlaps(numbers.clone())
            .collect();
        for missing in behind {
            self.missing_behind_cursor.remove(missing.clone());
            self.report_gap(missing, context);
        }

        self.abandoned.insert(numbers);
        self.deliver_ready(context);
    }

    /// Delivers held messages and reports gaps, in order, up to the first message that is still
    /// awaited.
    pub fn deliver_ready(&mut self, context: &mut Context) {
        if self.is_paused {
            return;
        }
        while let Some(cursor) = self.cursor() {
            // An abandoned range may contain messages that did arrive, so a gap ends at the first
            // held message.
            let first_held = self.first_held();
            let gap_end = self.abandoned.first_absent(cursor).min(first_held);

            if gap_end > cursor {
                self.advance_cursor(gap_end);
                self.report_gap(cursor..gap_end, context);
            } else if first_held == cursor
                && let Some((_, held)) = self.held.pop_first()
            {
                self.advance_cursor(cursor + 1);
                self.deliver(held.message, context);
            } else {
                break;
            }
        }
        self.trim_records();
    }

    #[inline]
    fn advance_cursor(&mut self, to: u64) {
        if let Some(passed) = &mut self.passed {
            debug_assert!(to > passed.end);
            passed.end = to;
        }
    }

    /// Bounds the memory that the ranges behind the cursor take.
    #[inline]
    fn trim_records(&mut self) {
        let Some(passed) = self.passed.clone() else {
            return;
        };
        debug_assert!(passed.start <= passed.end);
        debug_assert!(self.held.is_empty() || self.first_held() > passed.end);
        self.abandoned.remove(0..passed.end);

        // Each gap splits `received`, which would grow for as long as the stream lasts. So the
        // oldest gaps are recorded as received. If their messages do come, they are dropped.
        while self.received.len() > limits::RANGES {
            let Some(oldest_gap) = self.received.gaps(passed.clone()).next() else {
                // The other ranges are ahead of the cursor or before the start, and have to stay.
                break;
            };
            self.missing_behind_cursor.remove(oldest_gap.clone());
            self.received.insert(oldest_gap);
        }
    }

    /// Gives the app a message that the cursor has passed.
    #[inline]
    fn deliver(&mut self, mut message: Message, context: &mut Context) {
        let number = message.number;
        if number < self.maybe_duplicate_before && self.was_forgotten(&message) {
            self.skip_forgotten(number, context);
            return;
        }

        if number < self.history_before {
            message.is_history = true;
        }
        self.classify(&mut message);
        if self.waits_for_store {
            self.unsaved.insert(number..number + 1);
        }
        context.emit(self.channel, Event::Message(message));
    }

    /// Whether a message's timestamp is among those of the origins that have been forgotten.
    fn was_forgotten(&self, message: &Message) -> bool {
        self.forgotten_timestamps
            .as_ref()
            .is_some_and(|timestamps| timestamps.contains(message.timestamp))
    }

    /// Drops a message that an earlier buffer has probably delivered.
    fn skip_forgotten(&mut self, number: u64, context: &mut Context) {
        // The match is not proof that the app had the message, so this member should not confirm
        // it. ACKs cover nothing before the start, so move the start past it. This is the only case
        // in which the start moves forward.
        if let Some(passed) = &mut self.passed
            && passed.start == number
        {
            passed.start += 1;
            self.certainty = Certainty::Exact;
        }
        context.stats.count_drop(Discard::Duplicate);
    }

    /// Tells the app that it will not get these messages.
    pub fn report_gap(&self, numbers: Range<u64>, context: &mut Context) {
        debug!(origin = %self.member.id(), ?numbers, "reported a gap in a reliable stream");
        for gap in self.gaps_for(numbers) {
            if gap.is_earlier {
                // The app asked for history that has been trimmed. Nothing was lost on the way, so
                // this bypasses `emit`, which would count the messages as lost.
                context.events.push_back((self.channel, Event::Gap(gap)));
            } else {
                context.emit(self.channel, Event::Gap(gap));
            }
        }
    }
}
