//! What the latest lane sends beyond its messages and their repairs: key lists for the readers
//! that are being audited, and the repeats of homing points.
//!
//! Silent listeners cannot be audited. So homing points go through the keys as they go through the
//! values, and a listener that has missed a removal learns of it within one round.

use super::LatestValues;
use crate::send::buffer::MessageBuffer;
use crate::send::writer::LaneWriter;
use crate::wire::{DatagramBuilder, Frame, KeyHash, KeyList, LaneFrame};

/// The estimated size of the frame around a repeated latest value.
const VALUE_OVERHEAD_BYTES: usize = 8;
/// The keys in a list that fits the smallest datagram. Homing points and noisy lines use this size.
const SHORT_LIST_KEYS: usize = 32;

/// How far homing points have got in their round of the values, and in their round of the keys.
#[derive(Debug, Default)]
pub(super) struct HomingRound {
    /// The message number from which they go on repeating the values.
    next_number: u64,
    /// How many values have been repeated in this round.
    value_count: usize,
    /// Where their next key list starts.
    next_hash: KeyHash,
    /// How many key lists are waiting to be written.
    due_lists: usize,
}

impl LatestValues {
    /// Queues the next value for a homing point, and a key list if it is time for one. Returns
    /// roughly the bytes that they will take.
    ///
    /// The sent values take turns. After the last of them no value is queued once, which ends the
    /// round, and then it starts over.
    pub fn queue_homing_data(&mut self, lane: &mut LaneWriter) -> usize {
        let mut bytes = self.queue_homing_list();

        let sent = lane.outbox.sent().number();
        let messages = lane.outbox.iter_from(self.homing.next_number);
        let next = messages
            .take_while(|message| message.number < sent)
            .find(|message| !self.pinned.is_replaced(message.number));
        if let Some(value) = next {
            lane.repairs.push_unsolicited(value.number);
            bytes += value.bytes.len() + VALUE_OVERHEAD_BYTES;
            self.homing.next_number = value.number + 1;
            self.homing.value_count += 1;
        } else {
            self.homing.next_number = 0;
            self.homing.value_count = 0;
        }
        bytes
    }

    /// Queues one key list for as many values as it has keys, and returns roughly its size.
    fn queue_homing_list(&mut self) -> usize {
        let key_count = self.index.hash_count();
        let lists_in_round = key_count.div_ceil(SHORT_LIST_KEYS).max(1);
        let is_its_turn = self.homing.value_count.is_multiple_of(SHORT_LIST_KEYS);
        if !self.has_forgotten_keys() || !is_its_turn || self.homing.due_lists >= lists_in_round {
            return 0;
        }
        self.homing.due_lists += 1;
        KeyList::OVERHEAD_BYTES + key_count.min(SHORT_LIST_KEYS) * KeyHash::BYTES
    }

    /// Whether a listener may have a key of which the lane holds neither a value nor a removal.
    pub fn has_forgotten_keys(&self) -> bool {
        self.audits.has_forgotten()
    }

    /// Whether a key list is waiting to be written.
    #[inline]
    pub fn has_due_list(&self) -> bool {
        self.homing.due_lists > 0 || self.audits.has_due_list()
    }

    /// Writes the key lists that are due. Those that do not fit stay due.
    pub fn write_key_lists(&mut self, lane: &LaneWriter, builder: &mut DatagramBuilder<'_>) {
        let as_of = lane.outbox.next_number();
        self.audits.write_lists(|first, poll| {
            let mut list = self.index.list(first, max_keys(builder), as_of);
            list.poll = Some(poll);
            builder.try_push(&Frame::Lane(lane.id(), LaneFrame::KeyList(list)))
        });

        while self.homing.due_lists > 0 {
            let first = self.homing.next_hash;
            let list = self.index.list(first, SHORT_LIST_KEYS, as_of);
            let next_hash = list.last.next().unwrap_or(KeyHash::MIN);
            if !builder.try_push(&Frame::Lane(lane.id(), LaneFrame::KeyList(list))) {
                return;
            }
            self.homing.next_hash = next_hash;
            self.homing.due_lists -= 1;
        }
    }
}

/// How many keys to put in an audit's list. Each list costs a round trip, so it fills the datagram.
fn max_keys(builder: &DatagramBuilder<'_>) -> usize {
    let is_noisy = builder.target_size.is_some();
    if is_noisy {
        return SHORT_LIST_KEYS;
    }
    let room = builder.room().saturating_sub(KeyList::OVERHEAD_BYTES);
    (room / KeyHash::BYTES).max(SHORT_LIST_KEYS)
}
