//! The reader's end of FEC: keeps shards, requests parity, and rebuilds lost datagrams.
//!
//! A group's *need* is the number of shards that this member lacks to rebuild it. When a group has
//! a need, the decoder requests that much parity after a random delay. If it overhears another
//! reader ask for at least as much, it waits for the answer to that request. This is NACK
//! suppression, as in NORM (RFC 5740).

use std::collections::BTreeMap;
use std::time::Instant;

use super::MAX_GROUPS;
use super::shard::{self, MAX_DATA_SHARDS, PARITY_SHARDS};
use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::time::{Timer, earliest};
use crate::wire::{DatagramBuilder, Frame, ParityFrame};

/// After this many requests for one group, its losses are left to NACKs.
const MAX_REQUESTS: u32 = 6;
/// A request is given the airtime of at least this many shards to be answered, because the writer
/// may have parity for other groups to send first.
const MIN_SHARDS_AWAITED: usize = PARITY_SHARDS / 4;

/// The frames of each datagram that has been rebuilt, in the order in which they were sent.
type Rebuilt = Vec<Vec<u8>>;

/// Names one group of one writer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct GroupId {
    writer: IncarnationId,
    number: u64,
}

/// Rebuilds the peers' lost datagrams from parity.
///
/// # Invariants
///
/// - `groups` has at most [`MAX_GROUPS`] groups of each writer.
#[derive(Debug, Default)]
pub(crate) struct FecDecoder {
    groups: BTreeMap<GroupId, Group>,
}

impl FecDecoder {
    /// Handles a shard of the writer's group `number`, and returns the frames of any datagrams
    /// that can be rebuilt as a result. `frames` is what precedes `frame` in its datagram.
    pub fn handle_shard(
        &mut self,
        writer: IncarnationId,
        number: u64,
        frame: &ParityFrame<'_>,
        frames: &[u8],
        context: &mut Context,
    ) -> Rebuilt {
        let id = GroupId { writer, number };
        let mut rebuilt = match *frame {
            ParityFrame::DataShard { previous, .. } => self.end_previous(id, previous, context),
            ParityFrame::ParityShard { .. } => Vec::new(),
        };

        // Shards are only an optimisation, so they never take the memory kept for priority data.
        let has_room = context.receive_budget.has_room();
        if let Some(group) = self.get_or_create(id, context)
            && has_room
            && !group.is_finished
        {
            group.insert(frame, frames, context);
            rebuilt.extend(group.rebuild_or_request(context));
        }
        rebuilt
    }

    /// Records that the group before `id` had `size` data shards, as each data shard of `id` says.
    /// A reader that lost the end of that group may have no other way to learn it.
    fn end_previous(&mut self, id: GroupId, size: u8, context: &mut Context) -> Rebuilt {
        // A size of 0 means that there was no previous group.
        if size > 0
            && let Some(number) = id.number.checked_sub(1)
            && let Some(previous) = self.groups.get_mut(&GroupId { number, ..id })
        {
            previous.learn_size(size.into());
            return previous.rebuild_or_request(context);
        }
        Vec::new()
    }

    /// Finds or adds a group, and postpones its expiry. Returns `None` if it is too old to keep.
    fn get_or_create(&mut self, id: GroupId, context: &Context) -> Option<&mut Group> {
        if !self.groups.contains_key(&id)
            && let Some(oldest) = self.oldest_if_full(id.writer)
        {
            // A delayed shard must not evict a more recent group.
            if id.number < oldest.number {
                return None;
            }
            self.groups.remove(&oldest);
        }

        let group = self.groups.entry(id).or_default();
        let lifetime = context.timing.give_up_timeout();
        group.expiry.set(context.now + lifetime);
        Some(group)
    }

    /// The writer's oldest group, if there is no room for another of its groups.
    fn oldest_if_full(&self, writer: IncarnationId) -> Option<GroupId> {
        let id = |number| GroupId { writer, number };
        let mut groups = self.groups.range(id(0)..=id(u64::MAX));
        let count = groups.clone().count();
        debug_assert!(count <= MAX_GROUPS);
        if count < MAX_GROUPS {
            return None;
        }
        groups.next().map(|(oldest, _)| *oldest)
    }

    /// Handles another reader's request for `need` shards of the writer's group `number`.
    pub fn overhear_request(
        &mut self,
        writer: IncarnationId,
        number: u64,
        need: usize,
        context: &mut Context,
    ) {
        // The answer goes to everyone, so it replaces this member's request if it is large enough.
        if let Some(group) = self.groups.get_mut(&GroupId { writer, number })
            && group.request_timer.is_set()
            && need >= group.need()
        {
            // An overheard request does not use up this member's attempts. It only counts as the
            // first, which hands the timer over to the retries.
            group.requests = group.requests.max(1);
            group.schedule_retry(context);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest(self.groups.values().map(|group| group.expiry.deadline()))
    }

    /// Drops the groups for which no shard has arrived for a long time.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.groups.retain(|_, group| !group.expiry.is_due(now));
    }

    /// When the next parity request is due.
    pub fn next_transmit(&self) -> Option<Instant> {
        let groups = self.groups.values();
        earliest(groups.map(|group| group.request_timer.deadline()))
    }

    /// Writes the parity requests that are due.
    ///
    /// `has_holes` says whether any of a writer's reliable data is missing in a channel that this
    /// member reads. If none is, the lost datagrams were for other channels and are not requested.
    pub fn write_requests(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        has_holes: impl Fn(IncarnationId) -> bool,
        context: &mut Context,
    ) {
        for (&GroupId { writer, number }, group) in &mut self.groups {
            if !group.request_timer.is_due(context.now) {
                continue;
            }

            let need = group.need() as u32;
            let request = Frame::ParityRequest {
                writer,
                group: number,
                need,
            };
            if has_holes(writer) && builder.try_push(&request) {
                debug!(?writer, group = number, need, "requesting parity");
                context.stats.repair_requests += 1;
            }

            // The attempt counts even if nothing was sent, so that the retries come to an end. A
            // hole that shows up in the meantime is covered by the next one.
            group.requests += 1;
            group.schedule_retry(context);
        }
    }
}

/// What has been received of one group.
///
/// # Invariants
///
/// - A finished group holds no shards.
/// - `request_timer` is set only while the group has a need.
/// - `requests` is at most [`MAX_REQUESTS`].
#[derive(Debug, Default)]
struct Group {
    /// The number of data shards, once a frame has revealed it.
    size: Option<usize>,
    /// The frames of the datagrams that have arrived, by index.
    data: BTreeMap<usize, StoredShard>,
    parity: BTreeMap<usize, StoredShard>,
    /// Whether enough shards have arrived. The group is then kept only to ignore further ones.
    is_finished: bool,
    request_timer: Timer,
    /// The attempts so far to request parity.
    requests: u32,
    expiry: Timer,
}

/// A received shard, counted against the receive budget for as long as it is kept.
#[derive(Debug)]
struct StoredShard {
    bytes: Vec<u8>,
    _reservation: Reservation,
}

impl StoredShard {
    fn new(bytes: &[u8], context: &Context) -> Self {
        Self {
            bytes: bytes.to_vec(),
            _reservation: context.receive_budget.reserve(Rank::LAST, bytes.len()),
        }
    }
}

impl Group {
    /// How many more shards it takes to rebuild the group. It is 0 while the size is unknown.
    fn need(&self) -> usize {
        match self.size {
            Some(size) if !self.is_finished => {
                size.saturating_sub(self.data.len() + self.parity.len())
            }
            _ => 0,
        }
    }

    /// Records the number of data shards. The first frame to state it is believed.
    fn learn_size(&mut self, size: usize) {
        self.size.get_or_insert(size.min(MAX_DATA_SHARDS));
    }

    /// Stores a shard. Its index is reduced to the valid range, which bounds the group's memory.
    fn insert(&mut self, frame: &ParityFrame<'_>, frames: &[u8], context: &Context) {
        match *frame {
            ParityFrame::DataShard { index, .. } => {
                let index = usize::from(index);
                let shard = StoredShard::new(frames, context);
                self.data.insert(index % MAX_DATA_SHARDS, shard);
                // Only a full group has a shard with the last index.
                if index == MAX_DATA_SHARDS - 1 {
                    self.learn_size(MAX_DATA_SHARDS);
                }
            }
            ParityFrame::ParityShard {
                count,
                index,
                bytes,
            } => {
                let shard = StoredShard::new(bytes, context);
                self.parity
                    .insert(usize::from(index) % PARITY_SHARDS, shard);
                self.learn_size(count.into());
            }
        }
    }

    /// Rebuilds the lost datagrams if there are enough shards, and otherwise schedules a request.
    fn rebuild_or_request(&mut self, context: &mut Context) -> Rebuilt {
        // Until its size is known, the group may still be growing.
        let Some(size) = self.size else {
            return Vec::new();
        };
        if self.is_finished {
            return Vec::new();
        }
        if self.need() == 0 {
            return self.finish(size, context);
        }

        // Only the first request is scheduled here. Each one schedules its own retry.
        let is_first = self.requests == 0 && !self.request_timer.is_set();
        if is_first && !context.config.silent {
            self.request_timer.set(self.random_request_time(context));
        }
        self.check_invariants();
        Vec::new()
    }

    /// Rebuilds what is missing of the group's `size` datagrams, and frees its shards.
    fn finish(&mut self, size: usize, context: &mut Context) -> Rebuilt {
        self.is_finished = true;
        self.request_timer.clear();
        let data = std::mem::take(&mut self.data);
        let parity = std::mem::take(&mut self.parity);
        self.check_invariants();

        // Nothing was lost.
        if data.len() >= size {
            return Vec::new();
        }

        let rebuilt = shard::rebuild(size, indexed_bytes(&data), indexed_bytes(&parity));
        debug!(size, rebuilt = rebuilt.len(), "decoded a parity group");
        context.stats.rebuilt_datagrams += rebuilt.len() as u64;
        rebuilt
            .values()
            .filter_map(|shard| shard::unpad(shard))
            .map(<[u8]>::to_vec)
            .collect()
    }

    /// Schedules another request for when the last should have been answered, if any are left.
    fn schedule_retry(&mut self, context: &mut Context) {
        self.request_timer.clear();
        if self.requests < MAX_REQUESTS {
            // Any shard gives an estimate of how long the parity shards are.
            let any_shard = self.data.values().chain(self.parity.values()).next();
            let shard_bytes = any_shard.map_or(0, |shard| shard.bytes.len());
            let answer_bytes = self.need().max(MIN_SHARDS_AWAITED) * shard_bytes;
            let answer_time = context.timing.round_trip * 2 + context.timing.airtime(answer_bytes);

            let retry_at = self.random_request_time(context) + answer_time;
            self.request_timer.set(retry_at);
        }
        self.check_invariants();
    }

    /// A random time at which to request parity.
    fn random_request_time(&self, context: &mut Context) -> Instant {
        // The greater the need, the shorter the delay. The neediest reader then tends to ask first,
        // and its request suppresses all the others.
        let longest_delay = context.timing.round_trip + context.timing.reply_window();
        let delay = longest_delay / (1 + self.need() as u32 / 2);
        // Only the second half is random, so that chance does not outweigh the need.
        context.random_instant_within(delay / 2) + delay / 2
    }

    fn check_invariants(&self) {
        debug_assert!(!self.is_finished || (self.data.is_empty() && self.parity.is_empty()));
        debug_assert!(!self.request_timer.is_set() || self.need() > 0);
        debug_assert!(self.requests <= MAX_REQUESTS);
    }
}

/// Each shard's index and bytes.
fn indexed_bytes(shards: &BTreeMap<usize, StoredShard>) -> impl Iterator<Item = (usize, &[u8])> {
    shards
        .iter()
        .map(|(&index, shard)| (index, shard.bytes.as_slice()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    const WRITER: IncarnationId = IncarnationId(1);

    /// A decoder that got only the first of three datagrams in group 0, and then one of group 1.
    fn decoder_with_two_losses(context: &mut Context) -> FecDecoder {
        let mut decoder = FecDecoder::default();
        let first_of_group = |previous| ParityFrame::DataShard { index: 0, previous };

        decoder.handle_shard(WRITER, 0, &first_of_group(0), b"one", context);
        assert_eq!(decoder.next_transmit(), None);
        decoder.handle_shard(WRITER, 1, &first_of_group(3), b"four", context);
        decoder
    }

    #[test]
    fn two_parity_shards_rebuild_two_datagrams_once() {
        let mut context = testing::context();
        let mut decoder = decoder_with_two_losses(&mut context);
        assert!(decoder.next_transmit().is_some());

        let datagrams = [b"one".to_vec(), b"two".to_vec(), b"three".to_vec()];
        let parity = shard::compute_parity(&datagrams);
        let mut receive_parity = |index: u8| {
            let frame = ParityFrame::ParityShard {
                count: 3,
                index,
                bytes: &parity[usize::from(index)],
            };
            decoder.handle_shard(WRITER, 0, &frame, &[], &mut context)
        };
        assert!(receive_parity(0).is_empty());
        assert_eq!(receive_parity(1), datagrams[1..]);
        assert!(receive_parity(2).is_empty());
        assert_eq!(decoder.next_transmit(), None);
    }

    #[test]
    fn only_a_large_enough_request_suppresses_this_members() {
        let mut context = testing::context();
        let mut decoder = decoder_with_two_losses(&mut context);
        let planned = decoder.next_transmit();

        decoder.overhear_request(WRITER, 0, 1, &mut context);
        assert_eq!(decoder.next_transmit(), planned);
        decoder.overhear_request(WRITER, 0, 2, &mut context);
        assert!(decoder.next_transmit() > planned);
    }

    #[test]
    fn expiry_frees_the_memory() {
        let mut context = testing::context();
        let mut decoder = decoder_with_two_losses(&mut context);
        assert!(context.receive_budget.used() > 0);

        decoder.handle_timeout(decoder.next_timeout().unwrap());
        assert_eq!(context.receive_budget.used(), 0);
    }
}
