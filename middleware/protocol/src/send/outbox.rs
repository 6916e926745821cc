//! One lane's messages: those that wait to be sent, and those that are kept for repairs.
//!
//! Both kinds are in one queue, which the `sent` position divides:
//!
//! ```text
//!    dropped    │  sent, and kept for repairs  │  unsent  │
//! ──────────────┼──────────────────────────────┼──────────┼──> message number
//!             floor                           sent       next
//! ```
//!
//! `sent` is a [`Position`], so it can point into the middle of a fragmented message. Such a
//! message is *started*, and counts as unsent until its last fragment has been sent. A large
//! message is started from when its packing begins.
//!
//! The outbox has no policy of its own. Whoever runs the lane decides when to remove messages.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use super::buffer::{BufferedMessage, MessageBuffer};
use super::send_time_index::SendTimeIndex;
use super::timeline::{MessageTime, ReaderStart, Timeline};
use crate::limits;
use crate::message::Attribution;
use crate::share::Share;
use crate::time::Timestamp;
use crate::wire::Position;

/// The send queue and retransmission buffer of one lane.
///
/// # Invariants
///
/// - `messages` is in order of number, and every number is below `next`. Numbers may be missing,
///   as where a latest value has been superseded.
/// - `sent` never goes back, and is not beyond `next`.
/// - `unsent_count` and `unsent_bytes` are the count and the [cost](BufferedMessage::cost) of the
///   messages from `sent.number()` on.
/// - `held_bytes` is the cost of all of `messages`, plus the size of everything in `packed`.
#[derive(Debug, Default)]
pub(crate) struct Outbox {
    messages: VecDeque<BufferedMessage>,
    /// The compressed form of each message that is sent in fragments. It is kept because repairs
    /// must cut up the same bytes as the first transmission did.
    packed: BTreeMap<u64, Packed>,
    /// The number that the next message will get.
    next: u64,
    /// Everything before this position has been sent at least once.
    sent: Position,
    /// The last large message whose turn has come, and whose packing has therefore begun.
    last_begun: Option<u64>,
    /// A started message that is to be removed once its last fragment has been sent.
    remove_when_sent: Option<u64>,

    held_bytes: usize,
    unsent_bytes: usize,
    unsent_count: usize,

    /// The timeline of the messages that [`remove_oldest`](Self::remove_oldest) has dropped.
    dropped: Option<Timeline>,
    /// The send times of a sample of those messages.
    dropped_times: SendTimeIndex,
}

/// The compressed form of a message that is sent in fragments.
#[derive(Debug)]
struct Packed {
    bytes: Vec<u8>,
    /// Known once the first fragment has been sent on the lane.
    fragment_count: Option<usize>,
}

impl Outbox {
    /// An empty outbox whose first message will get `number`.
    pub fn starting_at(number: u64) -> Self {
        Self {
            next: number,
            sent: Position::start_of(number),
            ..Self::default()
        }
    }

    /// An outbox as a store saved it. Everything before `next` counts as sent. Of that, `messages`
    /// are still held, and `dropped` describes the others.
    pub fn restored(
        mut messages: Vec<BufferedMessage>,
        next: u64,
        dropped: Option<Timeline>,
    ) -> Self {
        messages.retain(|message| message.number < next);
        messages.sort_by_key(|message| message.number);

        // The index is not saved, so it starts again from the last dropped message.
        let mut dropped_times = SendTimeIndex::default();
        if let Some(dropped) = dropped {
            dropped_times.add(dropped.last);
        }

        Self {
            held_bytes: messages.iter().map(BufferedMessage::cost).sum(),
            messages: messages.into(),
            dropped,
            dropped_times,
            ..Self::starting_at(next)
        }
    }

    /// The number that the next message will get.
    pub fn next_number(&self) -> u64 {
        self.next
    }

    /// The position before which everything has been sent at least once.
    pub fn sent(&self) -> Position {
        self.sent
    }

    /// The lane's floor: no message before this one can be repaired.
    pub fn floor(&self) -> u64 {
        self.first_held(0)
    }

    /// The first message from `number` on that is held. The result is capped at the first unsent
    /// number, so that an unsent message is never reported as gone.
    pub fn first_held(&self, number: u64) -> u64 {
        let first = self.iter_from(number).next();
        let first = first.map_or(self.next, |message| message.number);
        first.min(self.sent.number())
    }

    /// The number from which on no message has been sent in part, or is being packed.
    pub fn first_unstarted(&self) -> u64 {
        let after_begun = self.last_begun.map_or(0, |number| number + 1);
        self.sent.messages_started().max(after_begun)
    }

    pub fn is_unstarted(&self, number: u64) -> bool {
        number >= self.first_unstarted()
    }

    /// Notes that the first unsent message is waiting to be written. If it is large, it counts as
    /// started, since a value that was replaced faster than it can be packed would never be sent.
    pub fn note_waiting(&mut self, number: u64) {
        let message = self.get(number);
        if message.is_some_and(|message| message.bytes.len() > limits::UNSLICED_BYTES) {
            self.last_begun = Some(number);
        }
    }

    pub fn oldest(&self) -> Option<&BufferedMessage> {
        self.messages.front()
    }

    /// The memory that all the messages count for, bookkeeping and packed forms included.
    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    /// The part of [`held_bytes`](Self::held_bytes) that is the cost of the unsent messages.
    pub fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    /// The remainder of [`held_bytes`](Self::held_bytes): the sent messages and the packed forms.
    pub fn sent_bytes(&self) -> usize {
        self.held_bytes - self.unsent_bytes
    }

    pub fn unsent_count(&self) -> usize {
        self.unsent_count
    }

    /// The number of messages that have been sent and are still held.
    pub fn sent_count(&self) -> usize {
        self.messages.len() - self.unsent_count
    }

    /// How many fragments a message has, if it is held and any have been sent.
    pub fn fragment_count(&self, number: u64) -> Option<usize> {
        self.packed.get(&number)?.fragment_count
    }

    /// Each known [`fragment_count`](Self::fragment_count), after its message's number.
    pub fn fragment_counts(&self) -> impl Iterator<Item = (u64, usize)> {
        let packed = self.packed.iter();
        packed.filter_map(|(&number, packed)| Some((number, packed.fragment_count?)))
    }

    /// How much of the message that `position` is in comes before it.
    pub fn share_before(&self, position: Position) -> Share {
        Share::of_fragments(position.fragment(), self.fragment_count(position.number()))
    }

    /// Records how many fragments the lane cuts a packed message into.
    pub fn set_fragment_count(&mut self, number: u64, count: usize) {
        if let Some(packed) = self.packed.get_mut(&number) {
            packed.fragment_count = Some(count);
        }
    }

    /// Queues a message, and returns its number.
    #[inline]
    pub fn push(&mut self, bytes: Bytes, timestamp: Timestamp, sent_local: Timestamp) -> u64 {
        let number = self.next;
        self.next += 1;

        let message = BufferedMessage::new(number, bytes, timestamp, sent_local);
        self.held_bytes += message.cost();
        self.unsent_bytes += message.cost();
        self.unsent_count += 1;
        self.messages.push_back(message);
        number
    }

    /// Names the author of a forwarded message, which must be [unstarted](Self::is_unstarted).
    pub fn set_attribution(&mut self, number: u64, attribution: Attribution) {
        let index = self.index_of(number);
        if let Some(message) = self.messages.get_mut(index) {
            message.attribution = Some(Box::new(attribution));
        }
    }

    /// Replaces the payload of a message, which must be [unstarted](Self::is_unstarted).
    pub fn replace(&mut self, number: u64, bytes: Bytes) {
        debug_assert!(self.is_unstarted(number));
        // The old payload may have been packed for a datagram that then had no room for it.
        self.forget_packed(number);

        let index = self.index_of(number);
        if let Some(message) = self.messages.get_mut(index) {
            self.held_bytes = self.held_bytes + bytes.len() - message.bytes.len();
            self.unsent_bytes = self.unsent_bytes + bytes.len() - message.bytes.len();
            message.bytes = bytes;
        }
        self.check_invariants();
    }

    /// Records that everything before `end` has been sent. Returns the cost of the messages that
    /// this completes.
    pub fn mark_sent(&mut self, end: Position) -> usize {
        let mut count = 0;
        let mut cost = 0;
        for message in self.iter_from(self.sent.number()) {
            if message.number >= end.number() {
                break;
            }
            count += 1;
            cost += message.cost();
        }
        self.unsent_count -= count;
        self.unsent_bytes -= cost;
        self.sent = end;

        let is_complete = |number: &mut u64| *number < end.number();
        if let Some(number) = self.remove_when_sent.take_if(is_complete) {
            self.remove(number);
        }
        self.check_invariants();
        cost
    }

    /// Removes a message from anywhere in the outbox, if it is held.
    ///
    /// A started message is removed only after its last fragment. Otherwise a large
    /// value that changes often would never arrive.
    pub fn remove(&mut self, number: u64) {
        let is_partly_sent = number == self.sent.number() && self.sent.fragment() > 0;
        let is_being_packed = number >= self.sent.number() && self.last_begun == Some(number);
        if is_partly_sent || is_being_packed {
            self.remove_when_sent = Some(number);
            return;
        }

        if self.get(number).is_some()
            && let Some(message) = self.messages.remove(self.index_of(number))
        {
            self.held_bytes -= message.cost();
            if number >= self.sent.number() {
                self.unsent_bytes -= message.cost();
                self.unsent_count -= 1;
            }
            self.forget_packed(number);
        }
        self.check_invariants();
    }

    /// Drops the oldest message, which must have been sent, and remembers its send time.
    #[inline]
    pub fn remove_oldest(&mut self) {
        let Some(message) = self.messages.pop_front() else {
            return;
        };
        debug_assert!(message.number < self.sent.number());

        let time = MessageTime::of(&message);
        let dropped = self.dropped.get_or_insert(Timeline::of(time));
        dropped.note_dropped(time);
        self.dropped_times.add(time);

        self.held_bytes -= message.cost();
        // This runs for every message of a busy lane, and most lanes have no packed messages.
        if !self.packed.is_empty() {
            self.forget_packed(message.number);
        }
        self.check_invariants();
    }

    /// Drops all the messages that have been sent.
    pub fn remove_sent(&mut self) {
        while let Some(oldest) = self.oldest()
            && oldest.number < self.sent.number()
        {
            self.remove_oldest();
        }
    }

    /// Takes out the messages before `number`, which must have been sent. The outbox also forgets
    /// what it has dropped, as if the lane had begun with `number`.
    pub fn take_before(&mut self, number: u64) -> Vec<BufferedMessage> {
        let mut taken = Vec::new();
        while let Some(oldest) = self.oldest()
            && oldest.number < number
        {
            taken.push(oldest.clone());
            self.remove_oldest();
        }
        self.dropped = None;
        self.dropped_times = SendTimeIndex::default();
        taken
    }

    /// The index in `messages` of the first message whose number is `number` or higher.
    fn index_of(&self, number: u64) -> usize {
        // If no numbers are missing, as is usual, the index is the distance from the oldest
        // message. A distance of 0 is right in any case: `number` is then at or before the oldest.
        let guess = match self.oldest() {
            Some(oldest) => number.saturating_sub(oldest.number) as usize,
            None => 0,
        };
        if let Some(message) = self.messages.get(guess)
            && (guess == 0 || message.number == number)
        {
            return guess;
        }
        self.messages
            .partition_point(|message| message.number < number)
    }

    fn forget_packed(&mut self, number: u64) {
        if let Some(packed) = self.packed.remove(&number) {
            self.held_bytes -= packed.bytes.len();
        }
    }

    /// Checks what can be checked in constant time.
    #[inline]
    fn check_invariants(&self) {
        debug_assert!(self.sent.number() <= self.next);
        debug_assert!(self.unsent_count <= self.messages.len());
        debug_assert!(self.unsent_bytes <= self.held_bytes);
        debug_assert_eq!(self.unsent_count == 0, self.unsent_bytes == 0);
        debug_assert_eq!(self.messages.is_empty(), self.held_bytes == 0);
    }
}

/// Queries by send time, which decide where a reader's stream starts on the reliable lane.
impl Outbox {
    /// The first held message that was accepted at `moment` or later. The result is capped at the
    /// first unstarted message, since a reader gets all of those whenever it joined.
    pub fn first_since(&self, moment: Timestamp) -> u64 {
        let index = self
            .messages
            .partition_point(|message| message.sent_local < moment);
        let first = self.messages.get(index);
        let first = first.map_or(self.next, |message| message.number);
        first.min(self.sent.messages_started())
    }

    /// The last message that has been sent, is still held, and was accepted before `moment`.
    pub fn last_before(&self, moment: Timestamp) -> Option<u64> {
        let end = self.first_since(moment).min(self.sent.number());
        end.checked_sub(1).filter(|last| *last >= self.floor())
    }

    /// Where the stream starts for a reader that should get what was sent from `moment` on. Returns
    /// `None` if nothing has been sent.
    pub fn reader_start(&self, moment: Timestamp) -> Option<ReaderStart> {
        let timeline = self.timeline()?;
        let mut start = timeline.reader_start(moment, self.last_before(moment), None);

        if !start.is_exact {
            // The moment falls among the dropped messages, or before them. The index gives a better
            // idea of how many of them the reader has lost.
            let first_sample = self.dropped_times.first().map(|sample| sample.number);
            if let Some(estimate) = self.dropped_times.first_since(moment).or(first_sample) {
                start.number = start.number.min(estimate);
            }
        }
        Some(start)
    }

    /// The timeline of the dropped messages, if there are any.
    pub fn dropped(&self) -> Option<Timeline> {
        self.dropped
    }

    /// The timeline of all the sent messages, held or dropped, if there are any.
    pub fn timeline(&self) -> Option<Timeline> {
        let last_sent = self.sent.number().checked_sub(1);
        let Some(newest) = last_sent.and_then(|number| self.get(number)) else {
            // No sent message is held.
            return self.dropped;
        };

        let mut timeline = match self.dropped {
            Some(dropped) => dropped,
            None => Timeline::of(MessageTime::of(self.oldest()?)),
        };
        timeline.include(MessageTime::of(newest));
        Some(timeline)
    }
}

impl MessageBuffer for Outbox {
    fn iter_from(&self, number: u64) -> impl Iterator<Item = &BufferedMessage> + Clone {
        self.messages.range(self.index_of(number)..)
    }

    fn packed(&self, number: u64) -> Option<&[u8]> {
        Some(&self.packed.get(&number)?.bytes)
    }

    fn set_packed(&mut self, number: u64, bytes: Vec<u8>) {
        self.held_bytes += bytes.len();
        let packed = Packed {
            bytes,
            fragment_count: None,
        };
        self.packed.insert(number, packed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::{queued_outbox, sent_outbox};

    #[test]
    fn a_message_is_found_even_when_numbers_are_missing() {
        let mut outbox = sent_outbox(6);
        for number in [0, 2, 3] {
            outbox.remove(number);
        }

        assert_eq!(outbox.floor(), 1);
        assert_eq!(outbox.first_held(2), 4);
        assert!(outbox.get(3).is_none());
        assert_eq!(outbox.get(4).unwrap().number, 4);
    }

    #[test]
    fn a_partly_sent_message_is_removed_only_after_its_last_fragment() {
        let mut outbox = queued_outbox(1);
        outbox.set_packed(0, vec![0; 5000]);
        outbox.mark_sent(Position::new(0, 1));

        outbox.remove(0);
        assert_eq!(outbox.unsent_count(), 1);

        outbox.mark_sent(Position::start_of(1));
        assert!(outbox.oldest().is_none());
        assert_eq!(outbox.held_bytes(), 0);
    }

    #[test]
    fn a_reader_starts_at_the_first_message_since_it_joined_even_if_that_is_dropped() {
        let mut outbox = sent_outbox(10);
        for _ in 0..5 {
            outbox.remove_oldest();
        }
        let start = |joined| outbox.reader_start(Timestamp(joined)).unwrap();

        assert_eq!(start(650), ReaderStart::exact(7));
        assert_eq!(start(150), ReaderStart::inexact(2));
    }
}
