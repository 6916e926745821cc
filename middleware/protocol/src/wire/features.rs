//! The additions to the wire format that a member understands.
//!
//! Each member lists its features at the end of its hello. A writer uses an addition only if
//! every reader lists it, so members of different releases can share a group.

use super::field::{Field, Input, Parsed};

/// A set of additions to the wire format, written as a varint with one bit for each.
///
/// Bits that this version does not know are kept, but have no effect.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Features(u64);

impl Features {
    /// The features of the first release, whose hello does not have this field.
    pub const NONE: Self = Self(0);

    /// The member compares histories by summaries, queries and answers, and understands the
    /// not-held frame.
    pub const RECONCILIATION: Self = Self(1 << 0);
    /// The member does not wait for ACKs from a member that has joined only to send.
    pub const SEND_ONLY: Self = Self(1 << 1);
    /// The member's ACKs say which messages it really has, and its polls and bindings say how
    /// certain the start of a stream is.
    pub const EXACT_ACKS: Self = Self(1 << 2);
    /// The member answers challenges, and takes a new identity if its store proves to be a copy.
    pub const CHALLENGES: Self = Self(1 << 3);
    /// The member takes direct messages. That depends on a setting, so it is not among
    /// [`OURS`](Self::OURS).
    pub const DIRECT: Self = Self(1 << 4);
    /// The member understands removals, and acknowledges key lists.
    pub const KEY_LISTS: Self = Self(1 << 5);

    /// The features of this version.
    pub const OURS: Self = Self(
        Self::RECONCILIATION.0
            | Self::SEND_ONLY.0
            | Self::EXACT_ACKS.0
            | Self::CHALLENGES.0
            | Self::KEY_LISTS.0,
    );

    /// Whether this set has every feature of `other`.
    pub fn contains(self, other: Self) -> bool {
        self.intersection(other) == other
    }

    /// The features that either set has.
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The features that both sets have.
    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Field for Features {
    fn emit(&self, out: &mut Vec<u8>) {
        self.0.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        input.get().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_member_shares_only_the_features_that_both_know() {
        let newer = Features(Features::SEND_ONLY.0 | (1 << 40));
        assert!(newer.contains(Features::SEND_ONLY));
        assert!(!newer.contains(Features::OURS));
        assert_eq!(newer.intersection(Features::OURS), Features::SEND_ONLY);
    }
}
