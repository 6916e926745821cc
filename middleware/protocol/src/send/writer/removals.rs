//! Tells the readers of the latest lane which of its messages are removals.
//!
//! A removal is an empty value, which is all that a reader of the first release sees. A *removals*
//! frame before it, in the same datagram, tells any other reader that the key has gone. So that one
//! range is enough for that frame, a block has either only removals or none.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::limits::BLOCK_MESSAGES;
use crate::wire::{DatagramBuilder, Frame, LaneFrame, LaneId, Position};

/// The messages in one lane's outbox that are removals.
#[derive(Debug, Default)]
pub(in crate::send) struct Removals {
    numbers: BTreeSet<u64>,
    /// No frame has named a removal from this number on.
    named_end: u64,
}

impl Removals {
    pub fn insert(&mut self, number: u64) {
        self.numbers.insert(number);
    }

    #[inline]
    pub fn remove(&mut self, number: u64) {
        self.numbers.remove(&number);
    }

    pub fn contains(&self, number: u64) -> bool {
        self.numbers.contains(&number)
    }

    /// Whether readers may have been told that this message is a removal. Even if it has not been
    /// sent, it can then no longer be overwritten with a value.
    #[inline]
    pub fn is_named(&self, number: u64) -> bool {
        number < self.named_end && self.numbers.contains(&number)
    }

    /// Prepares for a block or fragment from the start of `wanted`, and returns the part of
    /// `wanted` that it may cover. Returns `None` if the datagram has no room.
    #[inline]
    pub(super) fn write_before(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        lane: LaneId,
        wanted: Range<Position>,
    ) -> Option<Range<Position>> {
        let first = wanted.start.number();
        let Some(&next_removal) = self.numbers.range(first..).next() else {
            return Some(wanted);
        };

        let mut end = next_removal;
        if next_removal == first {
            end = self.end_of_run(first);
            if !builder.try_push(&Frame::Lane(lane, LaneFrame::Removals(first..end))) {
                return None;
            }
            self.named_end = self.named_end.max(end);
        }
        Some(wanted.start..wanted.end.min(Position::start_of(end)))
    }

    /// The end of the consecutive removals from `first` on, as far as one block can reach.
    fn end_of_run(&self, first: u64) -> u64 {
        let mut end = first;
        for &number in self.numbers.range(first..).take(BLOCK_MESSAGES) {
            if number != end {
                break;
            }
            end += 1;
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::builder;
    use crate::testing::CHANNEL;
    use crate::wire::Lane;

    #[test]
    fn a_block_has_only_removals_or_none() {
        let lane = LaneId {
            channel: CHANNEL,
            lane: Lane::Latest,
        };
        let mut removals = Removals::default();
        for number in [3, 4, 7] {
            removals.insert(number);
        }
        let mut datagram = Vec::new();
        let mut builder = builder(&mut datagram);

        let values = removals.write_before(&mut builder, lane, Position::range_of(0..9));
        assert_eq!(values, Some(Position::range_of(0..3)));
        assert!(builder.is_empty());

        let run = removals.write_before(&mut builder, lane, Position::range_of(3..9));
        assert_eq!(run, Some(Position::range_of(3..5)));
        assert!(!builder.is_empty());
        assert!(removals.is_named(4));
        assert!(!removals.is_named(7));
    }
}
