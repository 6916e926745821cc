//! The channels that this member is in, which are the contents of its roster.

use std::collections::BTreeMap;

use crate::error::Error;
use crate::limits;
use crate::names::{ChannelId, Name};
use crate::time::Timestamp;
use crate::wire::Binding;

/// This member's subscription to one channel. Its peers learn of it from a [`Binding`].
#[derive(Debug, Clone)]
pub(crate) struct LocalSubscription {
    pub name: Name,
    /// When this incarnation joined the channel, in local time.
    pub subscribed_at: Timestamp,
    /// This member should get every reliable message sent since this local time. With a store,
    /// that can be before this incarnation started.
    pub deliver_since: Timestamp,
    /// The number of this member's first reliable message since `subscribed_at`.
    pub first_reliable: u64,
    /// Whether this member cannot tell how old its messages before `first_reliable` are.
    pub has_undated: bool,
    /// Whether this member has joined only to send.
    pub is_send_only: bool,
    /// Whether this member says that it is in the channel only because of a pattern.
    pub is_only_followed: bool,
}

impl LocalSubscription {
    /// The binding to send at the local time `now`. It has ages in place of local times, which
    /// would mean nothing to a peer.
    fn binding(&self, channel: ChannelId, now: Timestamp) -> Binding {
        Binding {
            channel,
            name: self.name.clone(),
            deliver_age: now.duration_since(self.deliver_since),
            subscription_age: now.duration_since(self.subscribed_at),
            first_reliable: self.first_reliable,
            is_send_only: self.is_send_only,
            is_only_followed: self.is_only_followed,
            has_undated: self.has_undated,
        }
    }
}

/// This member's subscriptions, by id and by name.
///
/// # Invariants
///
/// - `subscriptions` and `ids` have the same channels, at most [`limits::CHANNELS`].
/// - No id is used twice, so a delayed frame cannot be taken for one of a later subscription.
#[derive(Debug, Default)]
pub(super) struct LocalChannels {
    subscriptions: BTreeMap<ChannelId, LocalSubscription>,
    ids: BTreeMap<Name, ChannelId>,
    next_id: u32,
}

impl LocalChannels {
    pub fn count(&self) -> u32 {
        self.subscriptions.len() as u32
    }

    pub fn id(&self, name: &Name) -> Option<ChannelId> {
        self.ids.get(name).copied()
    }

    pub fn get_mut(&mut self, id: ChannelId) -> Option<&mut LocalSubscription> {
        self.subscriptions.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, ChannelId)> {
        self.ids.iter().map(|(name, &id)| (name, id))
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.ids.keys()
    }

    /// The bindings of the channels from `first` on, in order of id.
    pub fn bindings_from(&self, first: ChannelId, now: Timestamp) -> impl Iterator<Item = Binding> {
        self.subscriptions
            .range(first..)
            .map(move |(&id, subscription)| subscription.binding(id, now))
    }

    /// Adds a channel that this member is not in yet, as a reader from the local time `now` on.
    pub fn add(&mut self, name: Name, now: Timestamp) -> Result<ChannelId, Error> {
        if self.subscriptions.len() >= limits::CHANNELS {
            return Err(Error::TooManyChannels);
        }
        let id = ChannelId(self.next_id);
        self.next_id = self.next_id.checked_add(1).ok_or(Error::TooManyChannels)?;

        self.ids.insert(name.clone(), id);
        let subscription = LocalSubscription {
            name,
            subscribed_at: now,
            deliver_since: now,
            first_reliable: 0,
            has_undated: false,
            is_send_only: false,
            is_only_followed: false,
        };
        self.subscriptions.insert(id, subscription);
        debug_assert_eq!(self.ids.len(), self.subscriptions.len());
        Ok(id)
    }

    /// Removes a channel, and returns its name.
    pub fn remove(&mut self, id: ChannelId) -> Option<Name> {
        let subscription = self.subscriptions.remove(&id)?;
        self.ids.remove(&subscription.name);
        debug_assert_eq!(self.ids.len(), self.subscriptions.len());
        Some(subscription.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn joining_again_gives_a_new_id() {
        let mut channels = LocalChannels::default();
        let first = channels.add(name("#a"), Timestamp(0)).unwrap();
        assert_eq!(channels.remove(first), Some(name("#a")));
        assert_eq!(channels.id(&name("#a")), None);

        let second = channels.add(name("#a"), Timestamp(0)).unwrap();
        assert_ne!(first, second);
    }

    #[test]
    fn a_binding_has_the_age_of_the_subscription() {
        let mut channels = LocalChannels::default();
        let id = channels.add(name("#a"), Timestamp(1000)).unwrap();
        let binding = channels.bindings_from(id, Timestamp(4000)).next().unwrap();
        assert_eq!(binding.subscription_age.as_secs(), 3);
    }
}
