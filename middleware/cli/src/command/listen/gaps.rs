//! Remembers the gaps that `listen` has reported, so that it can say when one is filled.
//!
//! A gap is a range of one sender's reliable messages that no member in reach held. If a
//! holder turns up later, those messages arrive after all, marked as history.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use tersecast::{Member, MemberId};

/// How many gaps are remembered. Most are never filled, so the oldest is forgotten.
const MAX_GAPS: usize = 256;

/// The gaps that still lack messages, oldest first.
///
/// # Invariants
///
/// There are at most [`MAX_GAPS`].
#[derive(Debug, Default)]
pub struct OpenGaps {
    gaps: VecDeque<OpenGap>,
}

/// A gap that has been reported.
#[derive(Debug)]
pub struct OpenGap {
    /// Which of a pattern's channels it is in. A sender numbers its messages afresh in each.
    channel: Option<Arc<str>>,
    pub from: Member,
    numbers: Range<u64>,
    /// How many of its messages have not arrived. A count is enough, because the node
    /// delivers no message twice.
    missing: u64,
}

impl OpenGap {
    /// How many messages the gap had when it was reported.
    pub fn message_count(&self) -> u64 {
        self.numbers.end - self.numbers.start
    }
}

impl OpenGaps {
    pub fn open(&mut self, channel: Option<Arc<str>>, from: Member, numbers: Range<u64>) {
        if self.gaps.len() == MAX_GAPS {
            self.gaps.pop_front();
        }
        let missing = numbers.end - numbers.start;
        self.gaps.push_back(OpenGap {
            channel,
            from,
            numbers,
            missing,
        });
        debug_assert!(self.gaps.len() <= MAX_GAPS);
    }

    /// Notes that a message has arrived, and returns the gap that it completes, if any.
    pub fn fill(&mut self, channel: Option<&str>, from: MemberId, number: u64) -> Option<OpenGap> {
        let index = self.gaps.iter().position(|gap| {
            gap.channel.as_deref() == channel
                && gap.from.id() == from
                && gap.numbers.contains(&number)
        })?;

        // The gap is reported as filled only when its last message has arrived.
        let gap = &mut self.gaps[index];
        gap.missing -= 1;
        if gap.missing > 0 {
            return None;
        }
        self.gaps.remove(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    #[test]
    fn a_gap_is_filled_by_the_last_of_its_own_messages() {
        let helm = member("helm");
        let lookout = member("lookout");
        let mut gaps = OpenGaps::default();
        gaps.open(None, helm.clone(), 5..7);

        assert!(gaps.fill(None, helm.id(), 6).is_none());
        assert!(gaps.fill(None, helm.id(), 7).is_none());
        assert!(gaps.fill(None, lookout.id(), 5).is_none());
        assert!(gaps.fill(Some("#other"), helm.id(), 5).is_none());
        assert_eq!(gaps.fill(None, helm.id(), 5).unwrap().message_count(), 2);
    }

    #[test]
    fn the_oldest_gap_makes_way() {
        let helm = member("helm");
        let mut gaps = OpenGaps::default();
        for number in 0..=MAX_GAPS as u64 {
            gaps.open(None, helm.clone(), number..number + 1);
        }

        assert!(gaps.fill(None, helm.id(), 0).is_none());
        assert!(gaps.fill(None, helm.id(), 1).is_some());
    }
}
