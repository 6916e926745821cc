//! Where a stream starts: the first of an origin's messages that this member should get.
//!
//! A member should get the messages that were sent since it joined, but it cannot tell their
//! numbers by itself. It learns the start from the origin's poll, from a holder of the origin's
//! history, or from its own store. Failing those, it guesses.
//!
//! These claims can disagree, and a later one can move the start back. No claim moves it forward,
//! because delivering a message too many is better than skipping one without a word.

use std::ops::Range;

use super::ReorderBuffer;
use crate::context::Context;
use crate::log::debug;
use crate::range_set::RangeSet;

/// How well the start of a stream is known, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Certainty {
    /// The start is only the first message that this member heard of.
    Guessed,
    /// This member should get that message, and perhaps earlier ones too.
    AtMost,
    /// This member should get that message, and none before it.
    Exact,
}

/// A claim about where a stream starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StreamStart {
    /// The first message to deliver.
    pub number: u64,
    pub certainty: Certainty,
    /// The messages before this number may be from before this member joined. They are delivered,
    /// but marked as history.
    pub history_before: u64,
    /// The messages before this number may have been delivered already, by an earlier buffer that
    /// has been forgotten. Each is checked against the timestamps of the forgotten messages.
    pub maybe_duplicate_before: u64,
}

impl StreamStart {
    /// A start after which no message is history, and none is suspected of being a duplicate.
    pub fn new(number: u64, certainty: Certainty) -> Self {
        Self {
            number,
            certainty,
            history_before: 0,
            maybe_duplicate_before: 0,
        }
    }
}

impl ReorderBuffer {
    /// Continues from the state that an earlier incarnation of this member saved in its store.
    pub fn restore(&mut self, start: StreamStart, cursor: u64, received: RangeSet<u64>) {
        // The numbers come from a file, so they are not trusted to be in order.
        self.passed = Some(start.number..cursor.max(start.number));
        self.certainty = start.certainty;
        self.history_before = start.history_before;
        self.past_end = start.number;
        self.received = received;
    }

    /// Sets the start, or moves it back if `start` is earlier than the current one.
    ///
    /// Returns the numbers that moving back has added to the stream. That range is empty if the
    /// start was set for the first time, or did not move.
    pub fn start_at(&mut self, start: StreamStart, context: &mut Context) -> Range<u64> {
        let Some(passed) = &mut self.passed else {
            self.set_first_start(start, context);
            return 0..0;
        };
        self.past_end = self.past_end.min(start.number);
        if start.number >= passed.start {
            // The stream already covers all that this claim asks for, so it is at least as certain.
            self.certainty = self.certainty.max(start.certainty);
            return 0..0;
        }

        let added = start.number..passed.start;
        debug!(origin = %self.member.id(), ?added, "moved the start of a stream back");
        let has_added_message = self.received.overlaps(added.clone()).next().is_some();
        let can_rewind = passed.is_empty() && !has_added_message;

        // The old certainty was about a start that has proved wrong, so it is replaced.
        passed.start = start.number;
        self.certainty = start.certainty;
        self.maybe_duplicate_before = self
            .maybe_duplicate_before
            .max(start.maybe_duplicate_before);

        if can_rewind {
            // The app has seen nothing from the new start on. So the cursor goes back too, and the
            // added messages will be delivered in order.
            passed.end = start.number;
            self.history_before = self.history_before.max(start.history_before);
            self.known_end = self.known_end.max(added.end);
        } else {
            // It is too late for that. The added messages are delivered as history when they come.
            for missing in self.received.gaps(added.clone()) {
                self.missing_behind_cursor.insert(missing);
            }
        }
        added
    }

    /// If there is no start yet, starts at `latest`, or at the first held message if that is
    /// earlier.
    pub fn guess_start(&mut self, latest: u64, context: &mut Context) {
        if self.passed.is_none() {
            let number = latest.min(self.first_held());
            self.set_first_start(StreamStart::new(number, Certainty::Guessed), context);
        }
    }

    /// Starts the stream, and delivers the messages that were waiting for that.
    fn set_first_start(&mut self, start: StreamStart, context: &mut Context) {
        debug_assert!(self.passed.is_none());
        debug!(
            origin = %self.member.id(),
            number = start.number,
            certainty = ?start.certainty,
            "started stream"
        );
        self.certainty = start.certainty;
        self.history_before = start.history_before;
        self.maybe_duplicate_before = start.maybe_duplicate_before;
        self.extend_past(start.number);

        // To deliver the past in order, start at 0 and mark all before the real start as history.
        // The origin then repairs those messages like any others, or says that they are gone.
        let mut first = start.number;
        if self.past_comes_first && self.is_reachable() {
            self.history_before = self.history_before.max(first);
            first = 0;
        }
        self.passed = Some(first..first);

        // Every message so far has been held, and some may be from before the start. Insert those
        // again as if they had just arrived, which delivers them as history or drops them.
        let from_start = self.held.split_off(&first);
        let before_start = std::mem::replace(&mut self.held, from_start);
        self.received.remove(0..first);
        for held in before_start.into_values() {
            self.insert(held.message, context);
        }
        self.deliver_ready(context);
    }
}
