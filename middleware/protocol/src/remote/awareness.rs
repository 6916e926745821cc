//! Delivers the best-effort messages and latest values of one channel's remote members.
//!
//! Several links may bring the same message. Its author's own number tells the copies apart, so the
//! first to arrive is delivered and the rest are dropped.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::directory::Directory;
use crate::budget::{MemoryBudget, Rank, Reservation};
use crate::context::Context;
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::message::{Delivery, Gap, Message};
use crate::names::{ChannelId, SubscriptionId};
use crate::wire::RemoteMember;

/// The awareness messages that have been seen from each remote subscription.
///
/// A member's latest values can arrive before the note that describes it. They are kept, and are
/// delivered when it becomes visible.
#[derive(Debug, Default)]
pub(super) struct AwarenessStreams {
    streams: BTreeMap<SubscriptionId, Stream>,
}

/// What has been seen from one subscription.
#[derive(Debug, Default)]
struct Stream {
    /// The number after the last best-effort message that was delivered.
    next_best_effort: Option<u64>,
    values: BTreeMap<Arc<str>, Value>,
}

/// The newest value of one key.
#[derive(Debug)]
struct Value {
    number: u64,
    /// `None` if there was no room to keep the payload.
    payload: Option<Bytes>,
    _reservation: Reservation,
}

impl AwarenessStreams {
    /// Delivers a forwarded message as its author's, unless it is a duplicate or out of date.
    /// `message.number` must already be the author's number.
    pub fn deliver(
        &mut self,
        channel: ChannelId,
        author: SubscriptionId,
        mut message: Message,
        directory: &Directory,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let stream = self.stream_mut(author, directory);
        let member = directory.member_of(author);

        // A latest value is stored even while its author is not visible. A best-effort message
        // from such an author is just dropped.
        if let Some(key) = &message.key {
            let is_new = stream.store_value(key, &message, &context.roster_budget)?;
            if !is_new {
                return Ok(());
            }
        } else if let Some(member) = member {
            let Some(skipped) = stream.advance_best_effort(message.number) else {
                return Ok(());
            };
            if !skipped.is_empty() {
                let gap = Gap::new(member.clone(), message.delivery, skipped);
                context.emit(channel, Event::Gap(gap));
            }
        }

        if let Some(member) = member {
            message.from = member.clone();
            context.emit(channel, Event::Message(message));
        }
        Ok(())
    }

    /// A subscription's stream, which is created if need be. When too many streams belong to no
    /// visible member, those are dropped first.
    fn stream_mut(&mut self, author: SubscriptionId, directory: &Directory) -> &mut Stream {
        let max_streams = directory.subscription_count() + limits::REMOTE_MEMBERS;
        if !self.streams.contains_key(&author) && self.streams.len() >= max_streams {
            self.streams
                .retain(|subscription, _| directory.member_of(*subscription).is_some());
        }
        self.streams.entry(author).or_default()
    }

    /// The member's current latest values, as messages.
    pub fn latest_values(&self, author: &RemoteMember) -> impl Iterator<Item = Message> {
        let stream = self.streams.get(&author.subscription);
        let values = stream.into_iter().flat_map(|stream| &stream.values);
        values.filter_map(|(key, value)| {
            let from = author.member.clone();
            let payload = value.payload.clone()?;
            Some(Message {
                key: Some(key.clone()),
                ..Message::new(from, Delivery::Latest, value.number, payload)
            })
        })
    }

    /// Drops all that is known of a subscription that has ended.
    pub fn forget(&mut self, subscription: SubscriptionId) {
        self.streams.remove(&subscription);
    }
}

impl Stream {
    /// Moves past best-effort message `number`, and returns the numbers that this skips. Returns
    /// `None` if that message or a later one has been delivered already.
    fn advance_best_effort(&mut self, number: u64) -> Option<Range<u64>> {
        let expected = self.next_best_effort.unwrap_or(number);
        if number < expected {
            return None;
        }
        self.next_best_effort = Some(number + 1);
        Some(expected..number)
    }

    /// Makes `message` the value of `key` if it is newer, and returns whether it was.
    ///
    /// When memory is short, a new key is refused, and a known key keeps only its number.
    fn store_value(
        &mut self,
        key: &Arc<str>,
        message: &Message,
        budget: &MemoryBudget,
    ) -> Result<bool, Discard> {
        let current = self.values.get(key);
        if current.is_some_and(|value| message.number <= value.number) {
            return Ok(false);
        }

        // Remove the old value first, so that its memory counts as free.
        let is_known_key = self.values.remove(key).is_some();
        let payload = if budget.has_priority_room(Rank::LAST) {
            // Copy the payload, because it shares the allocation of its whole block.
            Some(Bytes::copy_from_slice(&message.payload))
        } else if is_known_key {
            None
        } else {
            return Err(Discard::NoRoom);
        };

        let bytes = key.len() + payload.as_ref().map_or(0, Bytes::len);
        let value = Value {
            number: message.number,
            payload,
            _reservation: budget.reserve(Rank::LAST, bytes),
        };
        self.values.insert(key.clone(), value);
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn a_best_effort_message_from_a_slower_link_is_dropped() {
        let mut stream = Stream::default();
        assert_eq!(stream.advance_best_effort(4), Some(4..4));
        assert_eq!(stream.advance_best_effort(7), Some(5..7));
        assert_eq!(stream.advance_best_effort(7), None);
        assert_eq!(stream.advance_best_effort(5), None);
    }

    #[test]
    fn without_memory_a_known_key_still_rejects_old_values() {
        let mut stream = Stream::default();
        let mut store = |key: &str, number, budget_bytes| {
            let message = Message::new(testing::member(1), Delivery::Latest, number, "v".into());
            stream.store_value(&key.into(), &message, &MemoryBudget::new(budget_bytes))
        };
        assert_eq!(store("known", 1, 1 << 20), Ok(true));

        assert_eq!(store("new", 2, 0), Err(Discard::NoRoom));
        assert_eq!(store("known", 3, 0), Ok(true));
        assert_eq!(store("known", 3, 0), Ok(false));
    }
}
