//! The keys of the latest lane, which holds only the newest value of each key.
//!
//! Each value is an ordinary message in the lane's outbox, and publishing a value removes the key's
//! previous message. So a reader that asks for everything that it lacks gets exactly the current
//! values, and needs no snapshot protocol.
//!
//! The message is the key, a line feed and the payload. The key is compressed with the payload, and
//! so can become part of a template.

use std::borrow::Cow;

use bytes::Bytes;
use rustc_hash::FxHashMap;

use super::arena::Arena;
use super::buffer::{BufferedMessage, MessageBuffer};
use super::outbox::Outbox;
use super::pinned_values::PinnedValues;
use super::writer::LaneWriter;
use crate::context::Context;
use crate::error::{Discard, Error};
use crate::limits;
use crate::names::SubscriptionId;
use crate::time::Timestamp;

/// Ends the key in a message. No key may contain it.
const KEY_END: u8 = b'\n';
/// The size of the arena's chunks. It is small, since each key that stops changing pins a chunk.
const ARENA_CHUNK_BYTES: usize = 2048;
/// The number of keys at which a link refuses new keys from remote members. The remainder is
/// reserved for the link's own notes, at two for each remote member.
const MAX_FORWARDED_KEYS: usize = limits::KEYS - 2 * limits::REMOTE_MEMBERS;

/// An index by key of the messages in the latest lane's outbox.
///
/// # Invariants
///
/// Each key maps to a different message, which the outbox holds. The outbox holds no other message,
/// except a replaced value whose remaining fragments are still being sent, and those that
/// are pinned.
#[derive(Debug)]
pub(super) struct LatestValues {
    arena: Arena,
    /// The number of the message that is each key's value. A remote member's keys have a
    /// [prefix](remote_prefix) here.
    numbers: FxHashMap<Box<str>, u64>,
    /// The message number from which homing points go on repeating the values.
    homing_cursor: u64,
    pub pinned: PinnedValues,
}

impl Default for LatestValues {
    fn default() -> Self {
        Self {
            arena: Arena::new(ARENA_CHUNK_BYTES),
            numbers: FxHashMap::default(),
            homing_cursor: 0,
            pinned: PinnedValues::default(),
        }
    }
}

impl LatestValues {
    /// Makes `payload` the value of `key`, and returns the number of its message.
    ///
    /// `remote_member` is the value's author if this member is a link that forwards it.
    pub fn publish(
        &mut self,
        lane: &mut LaneWriter,
        remote_member: Option<SubscriptionId>,
        key: &str,
        payload: &[u8],
        context: &mut Context,
    ) -> Result<u64, Error> {
        if key.len() > limits::KEY_BYTES || key.contains(char::from(KEY_END)) {
            return Err(Error::InvalidKey);
        }
        let outbox = &mut lane.outbox;
        let value = self.arena.copy([key.as_bytes(), &[KEY_END], payload]);
        let index_key = match remote_member {
            Some(author) => Cow::Owned(format!("{}{key}", remote_prefix(author))),
            None => Cow::Borrowed(key),
        };

        // The entry stays borrowed until it is updated, so that a known key is hashed only once.
        let key_count = self.numbers.len();
        let entry = self.numbers.get_mut(&*index_key);
        let old_number = entry.as_deref().copied();

        let has_room = if remote_member.is_some() {
            has_room_to_forward(outbox, key_count, old_number, &value, context)
        } else {
            // A link's own values are its notes, which it must always be able to publish.
            context.config.is_link() || old_number.is_some() || has_room_for_key(outbox, context)
        };
        if !has_room {
            return Err(Error::Full);
        }

        let number = replace_value(outbox, &mut self.pinned, old_number, value);
        if let Some(entry) = entry {
            *entry = number;
        } else {
            self.numbers.insert(Box::from(&*index_key), number);
        }

        // A link refuses values instead of evicting any, because its notes must stay.
        if !context.config.is_link() {
            self.evict(lane, number, context);
        }
        debug_assert!(lane.outbox.get(number).is_some());
        Ok(number)
    }

    /// Drops the keys that have gone longest without a new value, until the lane is within its
    /// limits. Unsent values are never dropped, and nor is the one just `published`.
    fn evict(&mut self, lane: &mut LaneWriter, published: u64, context: &mut Context) {
        if lane.outbox.held_bytes() > max_held_bytes(context) {
            self.drop_pinned(lane, context);
        }
        let outbox = &mut lane.outbox;
        while self.numbers.len() > limits::KEYS || outbox.held_bytes() > max_held_bytes(context) {
            let evictable_before = published.min(outbox.sent().number());
            let is_current = |message: &&BufferedMessage| !self.pinned.is_replaced(message.number);
            let oldest = outbox.iter_from(0).find(is_current);
            let Some(oldest) = oldest.filter(|oldest| oldest.number < evictable_before) else {
                return;
            };
            self.numbers.remove(key_of(oldest));
            outbox.remove(oldest.number);
            context.stats.count_drop(Discard::TooManyKeys);
        }
    }

    /// Makes room by dropping the replaced values that flushes are waiting for. Those flushes then
    /// wait for the current values instead.
    fn drop_pinned(&mut self, lane: &mut LaneWriter, context: &Context) {
        let replaced = self.pinned.take_replaced();
        if replaced.is_empty() {
            return;
        }
        for number in replaced {
            lane.outbox.remove(number);
        }
        self.pinned.extend_flushes(lane.begin_flush(context));
    }

    /// Notes a new reader. The values that a flush began with may have gone before it came, so for
    /// such a reader every flush waits for the current ones.
    pub fn on_reader_added(&mut self, lane: &mut LaneWriter, context: &Context) {
        if lane.has_been_flushed() {
            self.pinned.extend_flushes(lane.begin_flush(context));
        }
    }

    /// Follows up the sending of new messages.
    pub fn on_sent(&mut self, lane: &mut LaneWriter) {
        // With no readers, no ACK will come to release what has been sent.
        if lane.readers.is_empty() {
            self.release_acked(lane);
        }
    }

    /// Drops the replaced values that every reader that keeps up has acknowledged.
    pub fn release_acked(&mut self, lane: &mut LaneWriter) {
        if !self.pinned.is_active() {
            return;
        }
        let slowest = lane.readers.slowest_keeping_up();
        let acked = slowest.unwrap_or(lane.outbox.sent()).number();
        for number in self.pinned.release_before(acked) {
            lane.outbox.remove(number);
        }
    }

    /// Drops all the values that this link forwards for a remote member.
    pub fn remove_remote_values(&mut self, outbox: &mut Outbox, remote_member: SubscriptionId) {
        let prefix = remote_prefix(remote_member);
        let removed = self.numbers.extract_if(|key, _| key.starts_with(&prefix));
        let mut numbers: Vec<u64> = removed.map(|(_, number)| number).collect();

        // Sorting keeps the hash map's order from having any effect.
        numbers.sort_unstable();
        for number in numbers {
            outbox.remove(number);
        }
    }

    /// The next value for a homing point to repeat. The sent values take turns. After the last of
    /// them this returns `None` once, which ends the round, and then starts over.
    pub fn next_to_repeat<'a>(&mut self, outbox: &'a Outbox) -> Option<&'a BufferedMessage> {
        let next = outbox.iter_from(self.homing_cursor).next();
        let value = next.filter(|value| value.number < outbox.sent().number());
        self.homing_cursor = value.map_or(0, |value| value.number + 1);
        value
    }
}

/// Puts `value` in the outbox in place of the key's old message, if it has one. Returns the number
/// of the message that holds the value.
#[inline]
fn replace_value(
    outbox: &mut Outbox,
    pinned: &mut PinnedValues,
    old_number: Option<u64>,
    value: Bytes,
) -> u64 {
    // If the old value is still queued, overwrite it. Moving to the back of the queue with each
    // update would starve a key that changes faster than the queue drains.
    if let Some(number) = old_number
        && outbox.is_unstarted(number)
    {
        outbox.replace(number, value);
        return number;
    }

    let number = outbox.push(value, Timestamp::default(), Timestamp::default());
    if let Some(old_number) = old_number
        && !pinned.keep_if_pinned(old_number)
    {
        outbox.remove(old_number);
    }
    number
}

/// Whether the queue of unsent values has room for a new key of this member's own.
fn has_room_for_key(outbox: &Outbox, context: &Context) -> bool {
    outbox.unsent_bytes() < context.config.queue_bytes && outbox.unsent_count() < limits::KEYS
}

/// Whether a link with `key_count` keys has room for a remote member's `value`. `old_number` is the
/// message that the value would replace.
fn has_room_to_forward(
    outbox: &Outbox,
    key_count: usize,
    old_number: Option<u64>,
    value: &[u8],
    context: &Context,
) -> bool {
    if old_number.is_none() && key_count >= MAX_FORWARDED_KEYS {
        return false;
    }
    if outbox.held_bytes() <= max_held_bytes(context) {
        return true;
    }
    // Over the limit on bytes, a value may still replace one that is at least as large.
    let old_value = old_number.and_then(|number| outbox.get(number));
    old_value.is_some_and(|old_value| old_value.bytes.len() >= value.len())
}

/// The limit on the bytes of all values together. It leaves room for two of the largest messages,
/// however small the history is.
fn max_held_bytes(context: &Context) -> usize {
    context.config.history_bytes.max(2 * limits::MESSAGE_BYTES)
}

/// The prefix of a remote member's keys in the index. It contains a line feed, which no key does,
/// so different members' keys cannot collide.
fn remote_prefix(SubscriptionId(id): SubscriptionId) -> String {
    format!("{id}\n")
}

/// The key at the start of a value's message.
fn key_of(message: &BufferedMessage) -> &str {
    let key = message.bytes.split(|&byte| byte == KEY_END).next();
    // The key was copied from a `&str`, so the default is never used.
    str::from_utf8(key.unwrap_or_default()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;
    use crate::wire::{Lane, LaneId, Position};

    /// A latest lane without readers.
    struct Fixture {
        values: LatestValues,
        writer: LaneWriter,
    }

    impl Default for Fixture {
        fn default() -> Self {
            let id = LaneId {
                channel: testing::CHANNEL,
                lane: Lane::Latest,
            };
            Self {
                values: LatestValues::default(),
                writer: LaneWriter::new(id, 0),
            }
        }
    }

    impl Fixture {
        fn publish(&mut self, author: Option<SubscriptionId>, key: &str, payload: &str) -> u64 {
            let context = &mut testing::context();
            self.values
                .publish(&mut self.writer, author, key, payload.as_bytes(), context)
                .unwrap()
        }

        fn send_all(&mut self) {
            let end = Position::start_of(self.writer.outbox.next_number());
            self.writer.outbox.mark_sent(end);
        }

        fn held(&self) -> Vec<Bytes> {
            let messages = self.writer.outbox.iter_from(0);
            messages.map(|message| message.bytes.clone()).collect()
        }
    }

    #[test]
    fn a_queued_value_is_overwritten_and_a_sent_one_is_superseded() {
        let mut lane = Fixture::default();
        lane.publish(None, "a", "1");
        lane.publish(None, "b", "1");
        assert_eq!(lane.publish(None, "a", "2"), 0);
        assert_eq!(lane.held(), ["a\n2", "b\n1"]);

        lane.send_all();
        assert_eq!(lane.publish(None, "a", "3"), 2);
        assert_eq!(lane.held(), ["b\n1", "a\n3"]);
    }

    #[test]
    fn one_key_too_many_evicts_the_least_recently_updated() {
        let mut lane = Fixture::default();
        for key in 0..=limits::KEYS {
            lane.publish(None, &key.to_string(), "value");
            lane.send_all();
        }
        assert_eq!(lane.values.numbers.len(), limits::KEYS);
        assert_eq!(lane.writer.outbox.oldest().map(key_of), Some("1"));
    }

    #[test]
    fn remote_members_have_separate_keys() {
        let mut lane = Fixture::default();
        lane.publish(Some(SubscriptionId(1)), "cursor", "first");
        lane.publish(Some(SubscriptionId(12)), "cursor", "second");

        lane.values
            .remove_remote_values(&mut lane.writer.outbox, SubscriptionId(1));
        assert_eq!(lane.held(), ["cursor\nsecond"]);
    }

    #[test]
    fn homing_points_repeat_the_sent_values_in_rounds() {
        let mut lane = Fixture::default();
        lane.publish(None, "a", "1");
        lane.publish(None, "b", "1");
        lane.send_all();
        lane.publish(None, "unsent", "1");

        for expected in [Some("a"), Some("b"), None, Some("a")] {
            let value = lane.values.next_to_repeat(&lane.writer.outbox);
            assert_eq!(value.map(key_of), expected);
        }
    }
}
