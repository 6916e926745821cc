//! Counts of what has been coded.

use crate::range::BIT;

/// What one method has coded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// How many messages.
    pub messages: u64,
    /// Their size before coding.
    pub raw_bytes: u64,
    cost: u64,
}

impl Tally {
    /// Their size after coding, without the rounding of blocks to whole bytes.
    pub fn coded_bytes(&self) -> u64 {
        self.cost / u64::from(8 * BIT)
    }

    pub(super) fn count(&mut self, message: &[u8], cost: u64) {
        self.messages += 1;
        self.raw_bytes += message.len() as u64;
        self.cost += cost;
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.messages += other.messages;
        self.raw_bytes += other.raw_bytes;
        self.cost += other.cost;
    }
}
