//! The latest values of one channel's remote members.
//!
//! Several links may bring the same value, and each that does is one of its *carriers*. A value
//! goes when its author's removal arrives by any link. It also goes when it has no carrier left,
//! because each has gone or has left the key out of a key list. That is how a reader learns of a
//! removal that it missed, or that happened while the links were down.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

use crate::budget::{MemoryBudget, Rank, Reservation};
use crate::error::Discard;
use crate::limits;
use crate::message::{Delivery, Message, Whole};
use crate::names::{MemberId, SubscriptionId};
use crate::wire::{KeyHash, RemoteMember};

/// How many removed keys are remembered, to refuse their old values if a slower link brings them.
/// A link replaces a queued value with its removal, so only those in flight need covering.
const MAX_REMOVED: usize = 2 * limits::KEYS;
/// The most carriers that are recorded for one value. It is far more links than a site has.
const MAX_CARRIERS: usize = 16;

/// A link that has forwarded a value.
#[derive(Debug, Clone, Copy)]
pub(super) struct Carrier {
    pub link: MemberId,
    /// The value's number on the link's own lane.
    pub number: u64,
}

/// One remote member's key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RemoteKey {
    pub author: SubscriptionId,
    pub key: Arc<str>,
}

/// The newest value of one key.
#[derive(Debug)]
struct Value {
    number: u64,
    hash: KeyHash,
    /// `None` if there was no room to keep the payload.
    payload: Option<Bytes>,
    /// See [`Message::whole`]. It is kept only with the payload.
    whole: Option<Box<Whole>>,
    carriers: Vec<Carrier>,
    _reservation: Reservation,
}

/// The current values, and the keys that have lately been removed.
///
/// # Invariants
///
/// - Each value has at least one carrier, and no link twice.
/// - `removal_order` has at most [`MAX_REMOVED`] entries, among them each of `removed`.
#[derive(Debug, Default)]
pub(super) struct RemoteValues {
    values: BTreeMap<SubscriptionId, BTreeMap<Arc<str>, Value>>,
    /// The lowest number that a new value of each removed key can have.
    removed: BTreeMap<RemoteKey, u64>,
    removal_order: VecDeque<(RemoteKey, u64)>,
}

impl RemoteValues {
    /// Makes `message` the value of `key` if it is newer, and returns whether it was.
    ///
    /// When memory is short, a new key is refused, and a known key keeps only its number.
    pub fn store(
        &mut self,
        key: &RemoteKey,
        message: &Message,
        carrier: Carrier,
        budget: &MemoryBudget,
    ) -> Result<bool, Discard> {
        let lowest = self.removed.get(key);
        if lowest.is_some_and(|&lowest| message.number < lowest) {
            return Ok(false);
        }
        let values = self.values.entry(key.author).or_default();
        if let Some(current) = values.get_mut(&key.key)
            && message.number <= current.number
        {
            if message.number == current.number {
                current.add_carrier(carrier);
            }
            return Ok(false);
        }

        // Remove the old value first, so that its memory counts as free.
        let is_known_key = values.remove(&key.key).is_some();
        let mut whole = None;
        let payload = if budget.has_priority_room(Rank::LAST) {
            whole = message.whole().cloned().map(Box::new);
            Some(own_allocation(message))
        } else if is_known_key {
            None
        } else {
            return Err(Discard::NoRoom);
        };

        let bytes = key.key.len() + payload.as_ref().map_or(0, Bytes::len);
        let value = Value {
            number: message.number,
            hash: KeyHash::of(Some(key.author), &key.key),
            payload,
            whole,
            carriers: vec![carrier],
            _reservation: budget.reserve(Rank::LAST, bytes),
        };
        values.insert(key.key.clone(), value);
        Ok(true)
    }

    /// Applies the author's removal of `key`, and returns whether that took a value away.
    pub fn remove(&mut self, key: &RemoteKey, number: u64) -> bool {
        self.remember_removed(key.clone(), number + 1);
        let Some(values) = self.values.get_mut(&key.author) else {
            return false;
        };
        // A link of the first release may have brought the same removal, as an empty value.
        let current = values.get(&key.key);
        let is_superseded = current.is_some_and(|current| current.number <= number);
        if is_superseded {
            values.remove(&key.key);
        }
        is_superseded
    }

    /// Drops the carriers for which `is_gone` holds, given the hash of their key. Returns the key
    /// and number of each value that this leaves with none, and so removes.
    pub fn drop_carriers(
        &mut self,
        is_gone: impl Fn(Carrier, KeyHash) -> bool,
    ) -> Vec<(RemoteKey, u64)> {
        let mut orphans = Vec::new();
        for (&author, values) in &mut self.values {
            values.retain(|key, value| {
                let hash = value.hash;
                value.carriers.retain(|&carrier| !is_gone(carrier, hash));
                if value.carriers.is_empty() {
                    let key = key.clone();
                    orphans.push((RemoteKey { author, key }, value.number));
                }
                !value.carriers.is_empty()
            });
        }
        // The author may still have the value, so a link may bring the same one again.
        for (key, number) in &orphans {
            self.remember_removed(key.clone(), *number);
        }
        orphans
    }

    fn remember_removed(&mut self, key: RemoteKey, lowest: u64) {
        let known = self.removed.get(&key);
        if known.is_some_and(|&known| known >= lowest) {
            return;
        }
        self.removed.insert(key.clone(), lowest);
        self.removal_order.push_back((key, lowest));

        // A key that has been removed again since has a later place in the order too.
        if self.removal_order.len() > MAX_REMOVED
            && let Some((oldest, lowest)) = self.removal_order.pop_front()
            && self.removed.get(&oldest) == Some(&lowest)
        {
            self.removed.remove(&oldest);
        }
        debug_assert!(self.removed.len() <= self.removal_order.len());
    }

    /// The member's current values, as messages.
    pub fn messages(&self, author: &RemoteMember) -> impl Iterator<Item = Message> {
        let values = self.values.get(&author.subscription).into_iter().flatten();
        values.filter_map(|(key, value)| {
            let from = author.member.clone();
            let payload = value.payload.clone()?;
            let mut message = Message::new(from, Delivery::Latest, value.number, payload);
            message.key = Some(key.clone());
            if let Some(whole) = &value.whole {
                message = message.with_whole(Whole::clone(whole));
            }
            Some(message)
        })
    }

    /// Drops the values of one subscription.
    pub fn forget(&mut self, author: SubscriptionId) {
        self.values.remove(&author);
    }
}

/// A message's payload, in memory that holds no other message. A small one has to be copied, since
/// it may share the allocation of its whole block.
fn own_allocation(message: &Message) -> Bytes {
    if message.whole().is_some() {
        return message.payload.clone();
    }
    Bytes::copy_from_slice(&message.payload)
}

impl Value {
    /// Notes another copy of the value.
    fn add_carrier(&mut self, carrier: Carrier) {
        let mut carriers = self.carriers.iter_mut();
        if let Some(known) = carriers.find(|known| known.link == carrier.link) {
            known.number = known.number.max(carrier.number);
        } else if self.carriers.len() < MAX_CARRIERS {
            self.carriers.push(carrier);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    const PLENTY: usize = 1 << 20;

    fn key(text: &str) -> RemoteKey {
        RemoteKey {
            author: SubscriptionId(1),
            key: text.into(),
        }
    }

    fn store_within(
        values: &mut RemoteValues,
        text: &str,
        number: u64,
        link: u64,
        budget_bytes: usize,
    ) -> Result<bool, Discard> {
        let message = Message::new(testing::member(1), Delivery::Latest, number, "v".into());
        let link = MemberId(link);
        let budget = MemoryBudget::new(budget_bytes);
        values.store(&key(text), &message, Carrier { link, number }, &budget)
    }

    fn store(values: &mut RemoteValues, number: u64, link: u64) -> bool {
        store_within(values, "x", number, link, PLENTY).unwrap()
    }

    #[test]
    fn without_memory_a_known_key_still_rejects_old_values() {
        let values = &mut RemoteValues::default();
        assert_eq!(store_within(values, "known", 1, 0, PLENTY), Ok(true));

        assert_eq!(store_within(values, "new", 2, 0, 0), Err(Discard::NoRoom));
        assert_eq!(store_within(values, "known", 3, 0, 0), Ok(true));
        assert_eq!(store_within(values, "known", 3, 0, 0), Ok(false));
    }

    #[test]
    fn a_slower_link_does_not_bring_a_removed_key_back() {
        let values = &mut RemoteValues::default();
        assert!(store(values, 4, 1));
        assert!(values.remove(&key("x"), 5));

        assert!(!store(values, 4, 2));
        assert!(!values.remove(&key("x"), 5));
        assert!(store(values, 6, 2));
    }

    #[test]
    fn a_value_goes_with_its_last_carrier_and_may_come_again() {
        let values = &mut RemoteValues::default();
        store(values, 4, 1);
        store(values, 4, 2);

        let mut drop_link = |id| values.drop_carriers(|carrier, _| carrier.link == MemberId(id));
        assert_eq!(drop_link(1), []);
        assert_eq!(drop_link(2), [(key("x"), 4)]);
        assert!(!store(values, 3, 3));
        assert!(store(values, 4, 3));
    }

    #[test]
    fn only_so_many_removed_keys_are_remembered() {
        let mut values = RemoteValues::default();
        for number in 0..2 * MAX_REMOVED as u64 {
            values.remove(&key(&number.to_string()), number);
        }
        assert_eq!(values.removed.len(), MAX_REMOVED);
    }
}
