//! Tells the past, which the app has asked for, from the messages that it is entitled to anyway.
//!
//! The border is where the stream would start if the app had not asked. That is usually the start
//! itself. But a stream that delivers its past in order starts at 0, and one that a link feeds may
//! start with an old message.
//!
//! A start that is not exact may yet move back, over messages that have been delivered. So a
//! message before such a start counts as past only if its age shows that it is.

use std::ops::Range;

use super::{Certainty, ReorderBuffer};
use crate::message::{Delivery, Gap, Message};

impl ReorderBuffer {
    /// The messages before this number are delivered only because the app has asked for the past.
    pub fn past_end(&self) -> u64 {
        self.past_end
    }

    /// Continues from the end of the past that a store has saved.
    pub fn restore_past_end(&mut self, end: u64) {
        self.past_end = end;
    }

    /// Notes that the messages before `end` are from before this member joined.
    pub fn extend_past(&mut self, end: u64) {
        self.past_end = self.past_end.max(end);
    }

    /// Notes that this member is, or may be, entitled to the messages from `number` on.
    pub fn limit_past(&mut self, number: u64) {
        self.past_end = self.past_end.min(number);
    }

    /// Decides whether a message that is being delivered belongs to the past.
    #[inline]
    pub(super) fn classify(&mut self, message: &mut Message) {
        if message.number < self.past_end
            && self.certainty != Certainty::Exact
            && message.sent_local >= self.past_before
        {
            // The later messages were sent later still, so they are in doubt too.
            self.limit_past(message.number);
        }
        message.is_earlier = message.number < self.past_end;
    }

    /// The gaps that report `numbers` as lost. There are two if the past ends among them.
    pub fn gaps_for(&self, numbers: Range<u64>) -> impl Iterator<Item = Gap> {
        let gap = |numbers| Gap::new(self.member.clone(), Delivery::Reliable, numbers);
        let earlier = Gap {
            is_earlier: true,
            ..gap(numbers.start..numbers.end.min(self.past_end))
        };
        let entitled = gap(numbers.start.max(self.past_end)..numbers.end);
        [earlier, entitled]
            .into_iter()
            .filter(|gap| !gap.numbers.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::receive::StreamStart;
    use crate::testing::{self, CHANNEL};
    use crate::time::Timestamp;

    /// A stream that starts at message 5, of a member that joined at time 0 and wants the past.
    fn stream(certainty: Certainty) -> ReorderBuffer {
        let mut buffer = ReorderBuffer::new(CHANNEL, testing::member(1));
        buffer.wants_past = true;
        buffer.past_before = Timestamp(0);
        buffer.start_at(StreamStart::new(5, certainty), &mut testing::context());
        buffer
    }

    fn is_earlier(buffer: &mut ReorderBuffer, number: u64, sent: i64) -> bool {
        let mut context = testing::context();
        let message = Message::new(testing::member(1), Delivery::Reliable, number, Bytes::new())
            .with_send_times(Timestamp(0), Timestamp(sent));
        buffer.insert(message, &mut context);
        context.events[0].1.is_earlier_history()
    }

    #[test]
    fn before_an_inexact_start_only_an_old_message_is_past() {
        assert!(is_earlier(&mut stream(Certainty::Exact), 4, 10));
        assert!(is_earlier(&mut stream(Certainty::AtMost), 4, -10));
        assert!(!is_earlier(&mut stream(Certainty::AtMost), 4, 10));
        assert!(!is_earlier(&mut stream(Certainty::Exact), 5, -10));
    }

    #[test]
    fn a_gap_is_split_where_the_past_ends_even_after_that_has_moved() {
        let mut buffer = stream(Certainty::AtMost);
        buffer.start_at(
            StreamStart::new(3, Certainty::Exact),
            &mut testing::context(),
        );

        let gaps = buffer.gaps_for(1..8);
        let parts = gaps.map(|gap| (gap.numbers, gap.is_earlier));
        assert!(parts.eq([(1..3, true), (3..8, false)]));
    }
}
