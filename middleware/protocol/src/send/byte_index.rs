//! The sizes of one reliable stream's messages, as prefix sums.
//!
//! The payloads, laid end to end, give each message an *offset*. The size of a range of messages is
//! then the difference of two offsets, however long the range is.
//!
//! An app may ask about messages that history has dropped, so the index goes back further than the
//! outbox does. Of still older messages it keeps only the total size.

use std::collections::VecDeque;

use super::buffer::MessageBuffer;
use super::outbox::Outbox;

/// How many dropped messages keep their exact sizes. Each takes 8 bytes, so this costs 1 MiB in a
/// channel that has sent as many.
const DROPPED_MESSAGES: usize = 1 << 17;

/// The offset of each message in a stream.
///
/// # Invariants
///
/// - `base` is not after `first`.
/// - `offsets` is in ascending order, and none is beyond `total`.
#[derive(Debug, Clone)]
pub(super) struct ByteIndex {
    /// The message at offset 0. Earlier ones were sent before this member joined, and count as
    /// empty.
    base: u64,
    /// The number of the first message in `offsets`.
    first: u64,
    offsets: VecDeque<u64>,
    /// The offset that the next message will get.
    total: u64,
}

impl ByteIndex {
    /// An empty index whose first message will have `number`.
    pub fn starting_at(number: u64) -> Self {
        Self {
            base: number,
            first: number,
            offsets: VecDeque::new(),
            total: 0,
        }
    }

    /// The index of an outbox that has been restored from a store.
    pub fn of(outbox: &Outbox) -> Self {
        // A damaged store may have holes. The index starts after the last of them.
        let mut first = outbox.next_number();
        while first > 0 && outbox.get(first - 1).is_some() {
            first -= 1;
        }

        let mut index = Self::starting_at(first);
        for (held, message) in outbox.iter_from(first).enumerate() {
            index.push(message.bytes.len(), held);
        }
        index
    }

    /// Adds the next message. `held` is how many of the earlier ones the outbox still has.
    #[inline]
    pub fn push(&mut self, bytes: usize, held: usize) {
        while self.offsets.len() > held + DROPPED_MESSAGES {
            self.offsets.pop_front();
            self.first += 1;
        }
        self.offsets.push_back(self.total);
        self.total += bytes as u64;
    }

    /// The total size of the messages before `number`. It never falls as `number` rises.
    pub fn offset(&self, number: u64) -> u64 {
        if number <= self.base {
            return 0;
        }
        if number >= self.first {
            let index = usize::try_from(number - self.first).unwrap_or(usize::MAX);
            return self.offsets.get(index).copied().unwrap_or(self.total);
        }

        // Each of the oldest messages counts as their mean size.
        debug_assert!(self.base < self.first);
        let all_bytes = u128::from(self.offset(self.first));
        let all_messages = u128::from(self.first - self.base);
        (all_bytes * u128::from(number - self.base) / all_messages) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_outside_the_stream_count_as_empty() {
        let mut index = ByteIndex::starting_at(5);
        index.push(10, 0);
        index.push(30, 1);

        let offsets = [0, 5, 6, 7, u64::MAX].map(|number| index.offset(number));
        assert_eq!(offsets, [0, 0, 10, 40, 40]);
    }

    #[test]
    fn only_the_oldest_dropped_messages_are_averaged() {
        let mut index = ByteIndex::starting_at(0);
        for bytes in [100, 300, 7] {
            index.push(bytes, 0);
        }
        for _ in 0..DROPPED_MESSAGES {
            index.push(1, 0);
        }

        assert_eq!(index.offsets.len(), DROPPED_MESSAGES + 1);
        let offsets = [1, 2, 3].map(|number| index.offset(number));
        assert_eq!(offsets, [200, 400, 407]);
    }
}
