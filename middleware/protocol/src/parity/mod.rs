//! Reed-Solomon parity over groups of datagrams. One parity datagram makes up for any one that a reader has
//! lost, so a large group's different losses are repaired together, and a silent listener's without asking.
//!
//! A *shard* is a datagram's frames, after their length in two bytes, padded to the group's longest.

mod guard;
mod mender;

pub(crate) use guard::Guard;
pub(crate) use mender::Mender;

/// The most shards in a group, and the rows of parity that every group has.
pub(crate) const SHARDS: usize = 64;
/// How much shorter a protected datagram must be for its parity to fit one.
pub(crate) const OVERHEAD: usize = 16;
/// The groups that each end remembers.
const GROUPS_KEPT: usize = 8;

fn shard_of(frames: &[u8], length: usize) -> Vec<u8> {
    let mut shard = [&(frames.len() as u16).to_le_bytes(), frames].concat();
    shard.resize(length, 0);
    shard
}

fn frames_of(shard: &[u8]) -> Option<&[u8]> {
    let (length, rest) = shard.split_first_chunk()?;
    rest.get(..u16::from_le_bytes(*length).into())
}
