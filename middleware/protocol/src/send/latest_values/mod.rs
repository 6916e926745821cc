//! The keys of the latest lane, which holds only the newest value of each key.
//!
//! Each value is an ordinary message in the lane's outbox, and publishing a value removes the key's
//! previous message. So a reader that asks for everything that it lacks gets exactly the current
//! values, and needs no snapshot protocol.
//!
//! The message is the key, a line feed and the payload. The key is compressed with the payload, and
//! so can become part of a template.
//!
//! A key is removed by a *removal*, also known as a tombstone: an empty value that is marked as
//! such. It is repaired like any other, and once the readers have it the key is forgotten.
//!
//! This file publishes and removes keys, and keeps the lane within its limits. The rest is in:
//!
//! | file | job |
//! |---|---|
//! | [`index`] | Finds each key's message. |
//! | [`readers`] | Drops what is held for the readers once they have it. |
//! | [`pinned`] | Keeps the values that a flush is waiting for. |
//! | [`audits`] | Brings a reader up to date that may have missed a removal. |
//! | [`repeats`] | Writes key lists, and queues homing points. |

mod audits;
mod index;
mod pinned;
mod readers;
mod repeats;
#[cfg(test)]
mod tests;

use bytes::Bytes;

use self::audits::Audits;
pub(super) use self::index::Key;
use self::index::KeyIndex;
use self::pinned::PinnedValues;
use self::repeats::HomingRound;
use super::arena::Arena;
use super::buffer::{BufferedMessage, MessageBuffer};
use super::outbox::Outbox;
use super::writer::LaneWriter;
use crate::context::Context;
use crate::error::{Discard, Error};
use crate::event::Departure;
use crate::limits;
use crate::names::SubscriptionId;
use crate::prepared::{KEY_END, check_key};
use crate::time::Timestamp;

/// The size of the arena's chunks. It is small, since each key that stops changing pins a chunk.
const ARENA_CHUNK_BYTES: usize = 2048;
/// The number of keys at which a link refuses new keys from remote members. The remainder is
/// reserved for the link's own notes, at two for each remote member. Its one note of transit may
/// take it past the limit, which readers allow for.
const MAX_FORWARDED_KEYS: usize = limits::KEYS - 2 * limits::REMOTE_MEMBERS;
/// The most removals that a link holds, sent or not. It cannot make their authors wait, so without
/// a limit they could pile up in front of a slow line.
const MAX_FORWARDED_REMOVALS: usize = 2 * limits::KEYS;

/// Runs one latest lane.
///
/// # Invariants
///
/// Each key in `index` has a different message, which the outbox holds. The outbox holds no other
/// message, except those that are `pinned` and a replaced value that is partly sent.
#[derive(Debug)]
pub(super) struct LatestValues {
    arena: Arena,
    index: KeyIndex,
    pinned: PinnedValues,
    audits: Audits,
    homing: HomingRound,
}

impl Default for LatestValues {
    fn default() -> Self {
        Self {
            arena: Arena::new(ARENA_CHUNK_BYTES),
            index: KeyIndex::default(),
            pinned: PinnedValues::default(),
            audits: Audits::default(),
            homing: HomingRound::default(),
        }
    }
}

impl LatestValues {
    /// Makes `payload` the value of `key`, and returns the number of its message.
    pub fn publish(
        &mut self,
        lane: &mut LaneWriter,
        key: Key<'_>,
        payload: &[u8],
        context: &mut Context,
    ) -> Result<u64, Error> {
        check_key(key.text)?;
        let value = self.arena.copy([key.text.as_bytes(), &[KEY_END], payload]);
        self.publish_keyed(lane, key, value, context)
    }

    /// Like [`publish`](Self::publish), for a `value` that has its valid `key` in front already.
    #[inline]
    pub fn publish_keyed(
        &mut self,
        lane: &mut LaneWriter,
        key: Key<'_>,
        value: Bytes,
        context: &mut Context,
    ) -> Result<u64, Error> {
        debug_assert!(value.starts_with(key.text.as_bytes()));
        let name = key.name();
        let usage = self.usage(&lane.outbox);

        // The entry stays borrowed until it is updated, so that a known key is hashed only once.
        let entry = self.index.value_number_mut(&name);
        let old_number = entry.as_deref().copied();

        let outbox = &lane.outbox;
        let has_room = if key.remote_member.is_some() {
            has_room_to_forward(outbox, usage, old_number, &value, context)
        } else {
            // A link's own values are its notes, which it must always be able to publish.
            let is_link = context.config.is_link();
            is_link || old_number.is_some() || has_room_for_key(outbox, usage, context)
        };
        if !has_room {
            return Err(Error::Full);
        }

        let number;
        if let Some(entry) = entry {
            number = replace_message(lane, &mut self.pinned, old_number, value);
            *entry = number;
        } else {
            let removal = self.index.get(&name).map(|entry| entry.number);
            number = replace_message(lane, &mut self.pinned, removal, value);
            self.index.insert(key, number);
        }

        // A link refuses values instead of evicting any, because its notes must stay.
        if !context.config.is_link() {
            self.evict(lane, number, context);
        }
        debug_assert!(lane.outbox.get(number).is_some());
        Ok(number)
    }

    /// Replaces the value of `key` with a removal, and returns the number of its message. Returns
    /// `None` if the key has no value.
    ///
    /// There is always room, because each removal takes the place of a value.
    pub fn unpublish(&mut self, lane: &mut LaneWriter, key: Key<'_>) -> Option<u64> {
        let name = key.name();
        let old_number = *self.index.value_number_mut(&name)?;
        let empty_value = self.arena.copy([key.text.as_bytes(), &[KEY_END]]);

        let number = replace_message(lane, &mut self.pinned, Some(old_number), empty_value);
        lane.removals.insert(number);
        self.index.mark_removed(&name, number);
        self.update_needs_acks(lane);
        Some(number)
    }

    /// Removes the keys that have gone longest without a new value, until the lane is within its
    /// limits. Unsent values are never removed, and nor is the one just `published`.
    fn evict(&mut self, lane: &mut LaneWriter, published: u64, context: &mut Context) {
        if self.usage(&lane.outbox).has_too_many_bytes(context) {
            self.drop_pinned(lane, context);
        }
        loop {
            let usage = self.usage(&lane.outbox);
            if usage.keys <= limits::KEYS && !usage.has_too_many_bytes(context) {
                return;
            }
            let evictable_before = published.min(lane.outbox.sent().number());
            let Some(oldest) = self.oldest_key(lane, evictable_before) else {
                return;
            };
            self.unpublish(lane, Key::own(&oldest));
            context.stats.count_drop(Discard::TooManyKeys);
            // If the value was pinned, removing its key has not freed its bytes.
            if usage.has_too_many_bytes(context) {
                self.drop_pinned(lane, context);
            }
        }
    }

    /// The key with the oldest value, if that is before message `end`.
    fn oldest_key(&self, lane: &LaneWriter, end: u64) -> Option<String> {
        for message in lane.outbox.iter_from(0) {
            let number = message.number;
            if number >= end {
                break;
            }
            if !lane.removals.contains(number) && !self.pinned.is_replaced(number) {
                return Some(key_of(message).to_owned());
            }
        }
        None
    }

    #[inline]
    fn usage(&self, outbox: &Outbox) -> Usage {
        Usage {
            keys: self.index.live_count(),
            bytes: outbox
                .held_bytes()
                .saturating_sub(self.index.removed_bytes()),
        }
    }
}

/// The keys that a link forwards.
impl LatestValues {
    /// Passes on the removal of a key, which its author numbered `number`.
    ///
    /// Returns the message that holds the removal, if one is sent. Otherwise the key is *withdrawn*:
    /// it is dropped, and a reader keeps its value only if another link forwards that too.
    pub fn forward_removal(
        &mut self,
        lane: &mut LaneWriter,
        key: Key<'_>,
        number: u64,
        context: &Context,
    ) -> Option<u64> {
        let name = key.name();
        let value_number = *self.index.value_number_mut(&name)?;
        let attribution = lane.outbox.get(value_number)?.attribution.as_ref()?;

        // A removal with no number of its own says only that no link before this one has the key.
        let is_from_author = number > attribution.number;
        let has_room = self.index.removed_count() < MAX_FORWARDED_REMOVALS;
        if is_from_author && has_room {
            return self.unpublish(lane, key);
        }

        self.index.forget(&name);
        lane.discard(value_number);
        self.audit_everyone(lane, context);
        None
    }

    /// Withdraws all the keys of a remote member.
    pub fn remove_remote_values(
        &mut self,
        lane: &mut LaneWriter,
        remote_member: SubscriptionId,
        departure: Departure,
        context: &Context,
    ) {
        let names = self.index.names_of(remote_member);
        for name in &names {
            if let Some(number) = self.index.forget(name) {
                lane.discard(number);
            }
        }
        // A member that has expired may come back with fewer keys. After a goodbye it cannot.
        if departure == Departure::Expired && !names.is_empty() {
            self.audit_everyone(lane, context);
        }
    }

    fn audit_everyone(&mut self, lane: &mut LaneWriter, context: &Context) {
        let end = lane.outbox.sent().messages_started();
        self.audits.on_values_dropped(end, &lane.readers, context);
        self.update_needs_acks(lane);
    }
}

/// How much of the lane's limits its values take. Removals do not count.
#[derive(Debug, Clone, Copy)]
struct Usage {
    keys: usize,
    bytes: usize,
}

impl Usage {
    /// The limit leaves room for two of the largest messages, however small the history is.
    fn has_too_many_bytes(self, context: &Context) -> bool {
        self.bytes > context.config.history_bytes.max(2 * limits::MESSAGE_BYTES)
    }
}

/// Puts `bytes` in the outbox in place of the key's old message, if it has one. Returns the number
/// of the message that holds them.
#[inline]
fn replace_message(
    lane: &mut LaneWriter,
    pinned: &mut PinnedValues,
    old_number: Option<u64>,
    bytes: Bytes,
) -> u64 {
    // If the old value is still queued, overwrite it. Moving to the back of the queue with each
    // update would starve a key that changes faster than the queue drains.
    if let Some(number) = old_number
        && lane.outbox.is_unstarted(number)
        && !lane.removals.is_named(number)
    {
        lane.outbox.replace(number, bytes);
        lane.removals.remove(number);
        return number;
    }

    let no_time = Timestamp::default();
    let number = lane.outbox.push(bytes, no_time, no_time);
    if let Some(old_number) = old_number
        && !pinned.keep_if_pinned(old_number)
    {
        lane.discard(old_number);
    }
    number
}

/// Whether the queue of unsent values has room for a new key of this member's own.
fn has_room_for_key(outbox: &Outbox, usage: Usage, context: &Context) -> bool {
    // Only a value that has been sent can be evicted to make way for the key.
    let may_all_be_unsent = usage.keys >= limits::KEYS && outbox.unsent_count() >= limits::KEYS;
    outbox.unsent_bytes() < context.config.queue_bytes && !may_all_be_unsent
}

/// Whether a link has room for a remote member's `value`. `old_number` is the value that it would
/// replace.
fn has_room_to_forward(
    outbox: &Outbox,
    usage: Usage,
    old_number: Option<u64>,
    value: &[u8],
    context: &Context,
) -> bool {
    if old_number.is_none() && usage.keys >= MAX_FORWARDED_KEYS {
        return false;
    }
    if !usage.has_too_many_bytes(context) {
        return true;
    }
    // Over the limit on bytes, a value may still replace one that is at least as large.
    let old_value = old_number.and_then(|number| outbox.get(number));
    old_value.is_some_and(|old_value| old_value.bytes.len() >= value.len())
}

/// The key at the start of a value's message.
fn key_of(message: &BufferedMessage) -> &str {
    let key = message.bytes.split(|&byte| byte == KEY_END).next();
    // The key was copied from a `&str`, so the default is never used.
    str::from_utf8(key.unwrap_or_default()).unwrap_or_default()
}
