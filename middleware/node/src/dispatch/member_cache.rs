//! Remembers who is in a channel, and their latest values.
//!
//! The endpoint announces each member and each value once. A handle that joins a channel which
//! the node is already in would miss those, so it starts with a replay from this cache. The
//! cache also answers [`Channel::latest`](crate::Channel::latest).

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use tersecast_protocol::{Delivery, Member, MemberId, Message, Purpose, limits};

use crate::event::Event;

/// How many keys are cached for one member before the older half is evicted.
///
/// A member keeps at most [`limits::KEYS`] keys. Beyond that it drops the one that has gone
/// longest without a value, which a reader may not learn at once. With twice as many cached, the
/// older half are therefore keys that the member has dropped.
const MAX_CACHED_KEYS: usize = 2 * limits::KEYS;

/// The members of one channel, each with its latest values.
#[derive(Debug, Default)]
pub(super) struct MemberCache {
    members: BTreeMap<MemberId, CachedMember>,
}

#[derive(Debug)]
struct CachedMember {
    member: Member,
    /// The newest message of each key.
    values: HashMap<Arc<str>, Message>,
}

impl MemberCache {
    /// Updates the cache from one of the channel's events.
    #[inline]
    pub fn observe(&mut self, event: &Event) {
        match event {
            Event::Message(message) if message.delivery == Delivery::Latest => {
                if let Some(cached) = self.members.get_mut(&message.from.id())
                    && let Some(key) = &message.key
                {
                    cached.insert(key.clone(), message.clone());
                }
            }
            Event::Removed(member, key) => {
                if let Some(cached) = self.members.get_mut(&member.id()) {
                    cached.values.remove(key);
                }
            }
            Event::Joined(member) => {
                let cached = CachedMember {
                    member: member.clone(),
                    values: HashMap::new(),
                };
                self.members.insert(member.id(), cached);
            }
            Event::Left(member, _) => {
                self.members.remove(&member.id());
            }
            _ => {}
        }
    }

    /// Appends the events that bring a new handle up to date. A handle that only sends gets the
    /// members without their values.
    pub fn replay(&self, purpose: Purpose, events: &mut Vec<Event>) {
        for cached in self.members.values() {
            events.push(Event::Joined(cached.member.clone()));
            if purpose == Purpose::Read {
                events.extend(cached.values.values().cloned().map(Event::Message));
            }
        }
    }

    /// Returns every member's current values.
    pub fn values(&self) -> impl Iterator<Item = &Message> {
        let members = self.members.values();
        members.flat_map(|cached| cached.values.values())
    }

    /// Forgets every latest value, but not the members.
    pub fn clear_values(&mut self) {
        for cached in self.members.values_mut() {
            cached.values.clear();
        }
    }
}

impl CachedMember {
    #[inline]
    fn insert(&mut self, key: Arc<str>, message: Message) {
        if self.values.len() >= MAX_CACHED_KEYS {
            self.evict_older_half();
        }
        self.values.insert(key, message);
    }

    fn evict_older_half(&mut self) {
        // A member numbers its values in order, so those below the median are the older half.
        let mut numbers: Vec<u64> = self.values.values().map(|value| value.number).collect();
        let middle = numbers.len() / 2;
        let (_, &mut median, _) = numbers.select_nth_unstable(middle);
        self.values.retain(|_, value| value.number >= median);
    }
}

#[cfg(test)]
mod tests {
    use tersecast_protocol::Departure;

    use super::*;
    use crate::testing::{member, value};

    fn cache_with_member() -> MemberCache {
        let mut cache = MemberCache::default();
        cache.observe(&Event::Joined(member(1)));
        cache
    }

    fn replay(cache: &MemberCache, purpose: Purpose) -> Vec<Event> {
        let mut events = Vec::new();
        cache.replay(purpose, &mut events);
        events
    }

    #[test]
    fn a_reader_gets_each_member_and_then_its_newest_values() {
        let mut cache = cache_with_member();
        cache.observe(&value("course", 0));
        cache.observe(&value("course", 1));

        let events = replay(&cache, Purpose::Read);
        assert!(matches!(
            &events[..],
            [Event::Joined(_), Event::Message(newest)] if newest.number == 1
        ));
        assert!(matches!(
            replay(&cache, Purpose::SendOnly)[..],
            [Event::Joined(_)]
        ));
    }

    #[test]
    fn a_removed_key_has_no_value() {
        let mut cache = cache_with_member();
        cache.observe(&value("course", 0));
        cache.observe(&value("speed", 1));
        cache.observe(&Event::Removed(member(1), "course".into()));

        let keys: Vec<_> = cache.values().map(|value| value.key.as_deref()).collect();
        assert_eq!(keys, [Some("speed")]);
    }

    #[test]
    fn values_go_with_their_member() {
        let mut cache = cache_with_member();
        cache.observe(&value("course", 0));
        cache.observe(&Event::Left(member(1), Departure::Goodbye));

        assert!(replay(&cache, Purpose::Read).is_empty());
    }

    #[test]
    fn eviction_keeps_every_key_that_the_member_can_still_have() {
        let mut cache = cache_with_member();
        for number in 0..=MAX_CACHED_KEYS as u64 {
            cache.observe(&value(&number.to_string(), number));
        }

        let values = &cache.members[&MemberId(1)].values;
        let oldest = values.values().map(|value| value.number).min();
        assert_eq!(values.len(), limits::KEYS + 1);
        assert_eq!(oldest, Some(limits::KEYS as u64));
    }
}
