//! Reassembly of large messages and announcements from their fragments.
//!
//! Fragments are numbered from 0 within their message, and may arrive in any order. Only the last
//! one says that it is the last, so the count is unknown until that arrives. The lane readers use
//! this for a peer's own messages, and history uses it for relayed ones.

use std::collections::{BTreeMap, btree_map};
use std::ops::Range;

use tersecast_codec::{MAX_MESSAGE, stated_length};

use crate::budget::{MemoryBudget, Rank, Reservation};
use crate::error::Discard;
use crate::limits::UNSLICED_BYTES;
use crate::time::Timestamp;
use crate::wire::{Attributions, Fragment, Position};

/// The size of the largest message when it is packed and does not compress. Packing adds one byte
/// for the method and four for a CRC.
const MAX_PACKED_BYTES: usize = MAX_MESSAGE + 1 + 4;

/// All the fragments of a packed message or an announcement. Joining them is left to the caller,
/// since that takes long for a large message.
#[derive(Debug)]
pub(crate) struct Reassembled {
    pub parts: Parts,
    /// The total size of the parts.
    pub length: usize,
    /// The size that the start of the packed message gives for its payload.
    stated_length: Option<usize>,
    pub completion: Completion,
}

/// The fragments of a message, in order. Each counts against the budget until it is dropped.
pub(crate) type Parts = btree_map::IntoValues<u16, StoredFragment>;

/// What the frames have said about a complete message.
#[derive(Debug)]
pub(crate) struct Completion {
    /// The positions of the fragment that arrived last.
    pub span: Range<Position>,
    pub timestamp: Timestamp,
    pub attributions: Attributions,
}

impl Reassembled {
    /// Whether the packed message claims to be small enough to unpack in one call.
    pub fn is_likely_small(&self) -> bool {
        self.stated_length
            .is_some_and(|length| length <= UNSLICED_BYTES)
    }

    /// Joins the fragments at once.
    pub fn into_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.length);
        for part in self.parts {
            bytes.extend_from_slice(&part.bytes);
        }
        bytes
    }
}

/// The fragments of one stream's incomplete messages.
///
/// # Invariants
///
/// - `bytes` is the sum of the `bytes` of the partial messages.
/// - No partial message counts more than [`MAX_PACKED_BYTES`].
#[derive(Debug, Default)]
pub(crate) struct Assembler {
    /// By message number.
    partials: BTreeMap<u64, PartialMessage>,
    bytes: usize,
}

impl Assembler {
    /// Stores a fragment, and returns its message if that is now complete.
    ///
    /// The fragment is charged to the peer with `rank`. The caller must already have checked that
    /// `budget` has room.
    pub fn add(
        &mut self,
        fragment: &Fragment<'_>,
        budget: &MemoryBudget,
        rank: Rank,
    ) -> Result<Option<Reassembled>, Discard> {
        let number = fragment.position.number();
        let partial = self.partials.entry(number).or_default();

        // No header gives the total size, so the limit is enforced as the fragments arrive.
        let size = partial.size_with(fragment);
        if size > MAX_PACKED_BYTES {
            return Err(Discard::Malformed);
        }
        self.bytes = self.bytes - partial.bytes + size;
        partial.insert(fragment, budget.reserve(rank, fragment.bytes.len()));

        let Some(message) = partial.assemble(fragment.span()) else {
            return Ok(None);
        };
        self.discard(number..number + 1);
        Ok(Some(message))
    }

    /// The total size of the stored fragments.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.partials.is_empty()
    }

    /// The numbers of the incomplete messages, in ascending order.
    pub fn numbers(&self) -> impl Iterator<Item = u64> {
        self.partials.keys().copied()
    }

    /// Drops the fragments of these messages.
    pub fn discard(&mut self, numbers: Range<u64>) {
        // This is called for every block that arrives, and there is rarely anything to drop.
        if self.partials.is_empty() {
            return;
        }
        for (_, partial) in self.partials.extract_if(numbers, |_, _| true) {
            self.bytes -= partial.bytes;
        }
        debug_assert!(!self.partials.is_empty() || self.bytes == 0);
    }
}

/// What has arrived of one message.
#[derive(Debug, Default)]
struct PartialMessage {
    /// By fragment index.
    fragments: BTreeMap<u16, StoredFragment>,
    /// The total size of `fragments`.
    bytes: usize,
    last: Option<LastFragment>,
}

#[derive(Debug)]
pub(crate) struct StoredFragment {
    bytes: Box<[u8]>,
    _reservation: Reservation,
}

impl AsRef<[u8]> for StoredFragment {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// What the last fragment says about the whole message.
#[derive(Debug)]
struct LastFragment {
    index: u16,
    timestamp: Timestamp,
    attributions: Attributions,
}

impl PartialMessage {
    /// The total size that the fragments would have after inserting this one.
    fn size_with(&self, fragment: &Fragment<'_>) -> usize {
        let earlier_copy = self.fragments.get(&fragment.position.fragment());
        let replaced = earlier_copy.map_or(0, |stored| stored.bytes.len());
        self.bytes - replaced + fragment.bytes.len()
    }

    /// Stores a fragment, in place of any earlier copy.
    fn insert(&mut self, fragment: &Fragment<'_>, reservation: Reservation) {
        let index = fragment.position.fragment();
        if self.last.is_none()
            && let Some(timestamp) = fragment.last
        {
            self.last = Some(LastFragment {
                index,
                timestamp,
                attributions: fragment.attributions.clone(),
            });
        }

        let stored = StoredFragment {
            bytes: fragment.bytes.into(),
            _reservation: reservation,
        };
        self.bytes = self.size_with(fragment);
        self.fragments.insert(index, stored);
        debug_assert!(self.bytes <= MAX_PACKED_BYTES);
    }

    /// Takes the fragments, if the one at `span` was the last to be missing.
    fn assemble(&mut self, span: Range<Position>) -> Option<Reassembled> {
        // Counting is enough, because a valid writer sends no index beyond the last. What an
        // invalid one sends is checked like any other bytes, when the caller decodes the result.
        let count = self.fragments.len();
        let last = self.last.take_if(|last| count > usize::from(last.index))?;

        let (_, head) = self.fragments.first_key_value()?;
        Some(Reassembled {
            stated_length: stated_length(&head.bytes, self.bytes),
            parts: std::mem::take(&mut self.fragments).into_values(),
            length: self.bytes,
            completion: Completion {
                span,
                timestamp: last.timestamp,
                attributions: last.attributions,
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::receive::testing::{fragment, last_fragment};

    fn add(
        assembler: &mut Assembler,
        budget: &MemoryBudget,
        fragment: Fragment<'_>,
    ) -> Option<Vec<u8>> {
        let message = assembler.add(&fragment, budget, Rank::LAST).unwrap();
        message.map(Reassembled::into_bytes)
    }

    #[test]
    fn a_repeated_fragment_counts_once_with_its_newest_size() {
        let budget = MemoryBudget::new(4 * MAX_PACKED_BYTES);
        let mut assembler = Assembler::default();
        let nearly_all = vec![0; MAX_PACKED_BYTES - 1];

        // Twice this fragment would be over the limit, but the repeat adds nothing.
        add(&mut assembler, &budget, fragment(7, 0, &nearly_all));
        add(&mut assembler, &budget, fragment(7, 0, &nearly_all));
        assert_eq!(assembler.bytes(), nearly_all.len());

        // Nor can a longer repeat take the message over the limit.
        add(&mut assembler, &budget, fragment(7, 1, b"a"));
        let longer = assembler.add(&fragment(7, 1, b"ab"), &budget, Rank::LAST);
        assert!(matches!(longer, Err(Discard::Malformed)));
    }

    #[test]
    fn fragments_may_arrive_in_any_order_and_twice() {
        let budget = MemoryBudget::new(1 << 20);
        let mut assembler = Assembler::default();
        assert_eq!(
            add(&mut assembler, &budget, last_fragment(7, 2, b"e")),
            None
        );
        assert_eq!(add(&mut assembler, &budget, fragment(7, 0, b"ab")), None);
        assert_eq!(add(&mut assembler, &budget, fragment(7, 0, b"ab")), None);
        assert_eq!(assembler.bytes(), 3);

        let message = add(&mut assembler, &budget, fragment(7, 1, b"cd"));
        assert_eq!(message.unwrap(), b"abcde");
        assert!(assembler.is_empty());
        assert_eq!(budget.used(), 0);
    }

    #[test]
    fn discarding_one_message_keeps_the_others() {
        let budget = MemoryBudget::new(1 << 20);
        let mut assembler = Assembler::default();
        add(&mut assembler, &budget, fragment(1, 0, b"one"));
        add(&mut assembler, &budget, fragment(4, 0, b"four"));

        assembler.discard(0..4);
        assert!(assembler.numbers().eq([4]));
        assert_eq!(assembler.bytes(), 4);
    }

    #[test]
    fn a_message_cannot_grow_beyond_the_limit() {
        let budget = MemoryBudget::new(1 << 30);
        let mut assembler = Assembler::default();
        let largest = vec![0; MAX_PACKED_BYTES];
        add(&mut assembler, &budget, fragment(0, 0, &largest));

        let result = assembler.add(&last_fragment(0, 1, b"x"), &budget, Rank::LAST);
        assert_eq!(result.unwrap_err(), Discard::Malformed);
    }
}
