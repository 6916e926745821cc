//! The frames by which a reader of the latest lane learns of removals that it has missed.

use super::{Frame, kind};
use crate::names::{ChannelId, IncarnationId, SubscriptionId};
use crate::wire::field::{Field, Input, Parsed};

/// The offset basis and the prime of the 64-bit FNV-1a hash.
const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0000_0100_0000_01b3;

/// Stands for a key in a [`KeyList`]. It is written in eight bytes.
///
/// If two keys have the same hash, the only harm is that a reader that has missed the removal of
/// one keeps it for as long as the other lasts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyHash(pub u64);

impl KeyHash {
    pub const BYTES: usize = 8;
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    /// The FNV-1a hash of a key. If a link forwards the key, its `author` is hashed first.
    pub fn of(author: Option<SubscriptionId>, key: &str) -> Self {
        let author = author.map(|SubscriptionId(id)| id.to_le_bytes());
        let mut hash = FNV_OFFSET_BASIS;
        for byte in author.into_iter().flatten().chain(key.bytes()) {
            hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
        }
        Self(hash)
    }

    /// The hash after this one, unless this is the highest.
    pub fn next(self) -> Option<Self> {
        self.0.checked_add(1).map(Self)
    }
}

impl Field for KeyHash {
    fn emit(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0.to_le_bytes());
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self(u64::from_le_bytes(input.array()?)))
    }
}

/// All of a writer's keys whose hashes are from `first` to `last`, both included.
///
/// ```text
/// +-------+-----------+----------+-------+-----------------+---------+--------------------+
/// | as_of | first (8) | last (8) | count | hashes (8 each) | 1 or 0  | [reader (4), pass] |
/// +-------+-----------+----------+-------+-----------------+---------+--------------------+
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct KeyList {
    /// The lane's next number when the list was made. It says nothing of later messages.
    pub as_of: u64,
    pub first: KeyHash,
    pub last: KeyHash,
    /// In ascending order.
    pub hashes: Vec<KeyHash>,
    /// The reader that must acknowledge the list, if any. Every reader may use it.
    pub poll: Option<KeyListPoll>,
}

impl KeyList {
    /// The most bytes that the frame takes, apart from its hashes: the kind (1), the length (2),
    /// the lane (5), `as_of` (7), the bounds (16), the count (2) and the poll (15).
    pub const OVERHEAD_BYTES: usize = 48;

    /// Whether the list shows that a key has been removed since its value in message `number`.
    pub fn rules_out(&self, hash: KeyHash, number: u64) -> bool {
        let is_covered = number < self.as_of && (self.first..=self.last).contains(&hash);
        is_covered && self.hashes.binary_search(&hash).is_err()
    }
}

impl Field for KeyList {
    fn emit(&self, out: &mut Vec<u8>) {
        self.as_of.emit(out);
        self.first.emit(out);
        self.last.emit(out);
        self.hashes.emit(out);
        self.poll.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            as_of: input.number()?,
            first: input.get()?,
            last: input.get()?,
            hashes: input.get()?,
            poll: input.get()?,
        })
    }
}

/// Asks one reader to acknowledge a key list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyListPoll {
    pub reader: IncarnationId,
    /// Identifies the writer's pass through its keys that the list is a part of.
    pub pass: u64,
}

impl Field for KeyListPoll {
    fn emit(&self, out: &mut Vec<u8>) {
        self.reader.emit(out);
        self.pass.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            reader: input.get()?,
            pass: input.get()?,
        })
    }
}

/// Tells a writer that the sender has applied a key list.
///
/// ```text
/// +------------+---------+------+----------+
/// | writer (4) | channel | pass | last (8) |
/// +------------+---------+------+----------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyListAck {
    pub writer: IncarnationId,
    pub channel: ChannelId,
    pub pass: u64,
    /// The highest hash that the list covered.
    pub last: KeyHash,
}

pub(super) fn emit_key_list_ack(ack: &KeyListAck, out: &mut Vec<u8>) -> u8 {
    ack.writer.emit(out);
    ack.channel.emit(out);
    ack.pass.emit(out);
    ack.last.emit(out);
    kind::KEY_LIST_ACK
}

pub(super) fn parse_key_list_ack<'a>(input: &mut Input<'_>) -> Parsed<Frame<'a>> {
    Ok(Frame::KeyListAck(KeyListAck {
        writer: input.get()?,
        channel: input.get()?,
        pass: input.get()?,
        last: input.get()?,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_fnv_1a_of_the_author_and_the_key() {
        assert_eq!(KeyHash::of(None, "a"), KeyHash(0xaf63_dc4c_8601_ec8c));
        let author = SubscriptionId(u32::from_le_bytes(*b"foob"));
        assert_eq!(KeyHash::of(Some(author), "ar"), KeyHash::of(None, "foobar"));
    }

    #[test]
    fn a_list_says_nothing_of_later_values_or_of_other_hashes() {
        let list = KeyList {
            as_of: 9,
            first: KeyHash(10),
            last: KeyHash(20),
            hashes: vec![KeyHash(15)],
            poll: None,
        };
        assert!(list.rules_out(KeyHash(20), 8));
        assert!(!list.rules_out(KeyHash(20), 9));
        assert!(!list.rules_out(KeyHash(15), 8));
        assert!(!list.rules_out(KeyHash(21), 8));
    }
}
