//! Works out the [`Progress`] of reliable messages, from a channel's sender or from a copy of its
//! records. The copy is for receipts that outlive the channel.
//!
//! Byte counts are of payloads, but a large message travels compressed. So part of a message counts
//! in proportion to its fragments.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ack_tracker::{AckTracker, Reached};
use super::byte_index::ByteIndex;
use crate::event::Progress;
use crate::share::Share;
use crate::wire::Position;

/// Who had confirmed which of this member's reliable messages in one channel, at one moment. See
/// [`confirmations`](crate::Endpoint::confirmations).
#[derive(Debug, Clone)]
pub struct Confirmations {
    pub(super) sent: Position,
    pub(super) readers: AckTracker,
    pub(super) remote_readers: AckTracker,
    pub(super) byte_index: ByteIndex,
    /// How many fragments each large message has, by number.
    pub(super) fragment_counts: BTreeMap<u64, usize>,
}

impl Confirmations {
    /// What [`Endpoint::progress_of`](crate::Endpoint::progress_of) gave at that moment.
    pub fn progress_of(&self, numbers: Range<u64>) -> Progress {
        let ledger = Ledger {
            sent: self.sent,
            readers: &self.readers,
            remote_readers: &self.remote_readers,
            byte_index: &self.byte_index,
            fragment_count: &|number| self.fragment_counts.get(&number).copied(),
        };
        ledger.progress(numbers)
    }
}

/// All that progress depends on.
pub(super) struct Ledger<'a> {
    /// Everything before this position has really been transmitted.
    pub sent: Position,
    pub readers: &'a AckTracker,
    pub remote_readers: &'a AckTracker,
    pub byte_index: &'a ByteIndex,
    /// How many fragments the message with a number has, if that is known.
    pub fragment_count: &'a dyn Fn(u64) -> Option<usize>,
}

impl Ledger<'_> {
    /// The progress of the messages `numbers`. The time that this takes does not depend on how many
    /// they are.
    pub fn progress(&self, numbers: Range<u64>) -> Progress {
        let mut progress = Progress {
            is_sent: numbers.end <= self.sent.number(),
            ..Progress::default()
        };
        self.remote_readers
            .add_progress(numbers.clone(), &mut progress);
        self.readers.add_progress(numbers.clone(), &mut progress);
        self.count_bytes(numbers, &mut progress);
        progress
    }

    /// Fills in the byte counts. The lists of members must be complete.
    fn count_bytes(&self, numbers: Range<u64>, progress: &mut Progress) {
        let start = self.byte_index.offset(numbers.start);
        let end = self.byte_index.offset(numbers.end).max(start);
        let bytes_at = |reached| self.offset_at(reached).clamp(start, end) - start;
        progress.bytes = end - start;
        progress.bytes_sent = bytes_at(Reached::at(self.sent));

        let direct = self.readers.pending_in(numbers.clone());
        let remote = self.remote_readers.pending_in(numbers);
        progress.bytes_confirmed = match direct.chain(remote).map(bytes_at).min() {
            // A reader that joins in the middle of a message starts beyond what has been sent.
            Some(slowest) => slowest.min(progress.bytes_sent),
            None if progress.confirmed.is_empty() => 0,
            None => progress.bytes,
        };
    }

    /// The payload bytes of the whole stream that come before a point in it.
    fn offset_at(&self, reached: Reached) -> u64 {
        let number = reached.position.number();
        let start = self.byte_index.offset(number);
        let length = self.byte_index.offset(number + 1) - start;

        let fragment = reached.position.fragment();
        let share = Share::of_fragments(fragment, (self.fragment_count)(number));
        start + share.max(reached.reported).of_bytes(length)
    }
}
