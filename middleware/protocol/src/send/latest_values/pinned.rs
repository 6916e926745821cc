//! Keeps the latest values that a flush is waiting for, even after they have been replaced.
//!
//! A reader acknowledges past a value that it has lost, once the writer says that the value is
//! gone. It may have lost the value's successor too, so that ACK would not show that it has any
//! value for the key. A flush therefore *pins* the lane: the values from before the flush stay in
//! the outbox, and are repaired, until the readers have acknowledged them.

use std::collections::BTreeSet;

/// The replaced values of one latest lane that are still held for a flush.
///
/// # Invariants
///
/// The outbox holds every message in `replaced`, and none of them is the current value of a key.
#[derive(Debug, Default)]
pub(super) struct PinnedValues {
    /// The messages before this one are pinned. It is 0 while no flush is waiting.
    end: u64,
    replaced: BTreeSet<u64>,
    /// See [`extend_flushes`](Self::extend_flushes).
    min_flush_end: u64,
}

impl PinnedValues {
    /// Pins the messages before `end`.
    pub fn pin_before(&mut self, end: u64) {
        self.end = self.end.max(end);
    }

    /// Makes every flush so far wait for the messages before `end`, and pins those. This is for
    /// when some reader cannot be given the values that the flushes began with.
    pub fn extend_flushes(&mut self, end: u64) {
        self.min_flush_end = end;
        self.pin_before(end);
    }

    /// How far the readers must acknowledge for a flush that began at `end`.
    pub fn flush_end(&self, end: u64) -> u64 {
        end.max(self.min_flush_end)
    }

    pub fn is_active(&self) -> bool {
        self.end > 0
    }

    /// Notes that a message has been replaced, and returns whether it must be kept.
    #[inline]
    pub fn keep_if_pinned(&mut self, number: u64) -> bool {
        let is_pinned = number < self.end;
        if is_pinned {
            self.replaced.insert(number);
        }
        is_pinned
    }

    /// Unpins the messages before `end`, and returns those of them that have been replaced.
    pub fn release_before(&mut self, end: u64) -> BTreeSet<u64> {
        if end >= self.end {
            self.end = 0;
        }
        let kept = self.replaced.split_off(&end);
        std::mem::replace(&mut self.replaced, kept)
    }

    /// Gives up all the replaced messages, acknowledged or not.
    pub fn take_replaced(&mut self) -> BTreeSet<u64> {
        std::mem::take(&mut self.replaced)
    }

    /// Whether a message is held only for a flush.
    pub fn is_replaced(&self, number: u64) -> bool {
        self.replaced.contains(&number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replaced_value_is_kept_only_until_it_is_acknowledged() {
        let mut pinned = PinnedValues::default();
        pinned.pin_before(5);
        assert!(pinned.keep_if_pinned(2));
        assert!(pinned.keep_if_pinned(4));
        assert!(!pinned.keep_if_pinned(5));

        assert_eq!(pinned.release_before(4), [2].into());
        assert!(pinned.is_active());
        assert_eq!(pinned.release_before(5), [4].into());
        assert!(!pinned.keep_if_pinned(3));
    }
}
