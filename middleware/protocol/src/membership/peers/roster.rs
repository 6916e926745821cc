//! This member's copy of one peer's roster, assembled from the peer's hellos and bindings.
//!
//! A long roster takes several datagrams, which may be lost or reordered. Each of them starts with
//! a hello that states the roster's version and its number of channels. No frame says that the peer
//! has left a channel. This member infers it by mark and sweep: each binding marks its subscription
//! with the current version, and when all have arrived, the unmarked ones are removed.

use std::collections::BTreeMap;

use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::limits;
use crate::membership::subscription::Subscription;
use crate::names::{IncarnationId, Member, Name};
use crate::wire::{Binding, Features, Hello};

/// An estimate of the memory that one subscription takes, here and in the inbox.
const SUBSCRIPTION_BYTES: usize = 512;
/// Every peer may have this many subscriptions, even when others have used up the budget.
const GUARANTEED_SUBSCRIPTIONS: usize = 8;
/// Twice a member's limit, because the previous version is kept until the new one is complete.
const MAX_SUBSCRIPTIONS: usize = 2 * limits::CHANNELS;

/// Whether a hello has the newest version of its sender's roster that is known here.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RosterVersion {
    /// The bindings that follow the hello in its datagram apply.
    Current,
    /// The datagram was overtaken by a later roster, and its bindings must be ignored.
    Outdated,
}

/// What a binding has changed.
#[derive(Debug)]
pub(super) enum BindingChange {
    /// The peer has joined a channel.
    Joined {
        subscription: Subscription,
        /// The peer's earlier subscription to the channel, if it has left and joined again.
        replaced: Option<Box<Subscription>>,
    },
    /// The peer has started or stopped reading a channel that it was already in.
    PurposeChanged(Subscription),
    /// Nothing has changed but whether the peer only follows the channel.
    UseChanged(Subscription),
}

/// One peer's identity and subscriptions.
///
/// # Invariants
///
/// - `bindings_received` is the number of `entries` that are marked with the current version.
/// - There are at most [`MAX_SUBSCRIPTIONS`] entries.
#[derive(Debug)]
pub(super) struct Roster {
    incarnation: IncarnationId,
    member: Member,
    /// The peer's first hello, with what its newest says of the roster.
    hello: Hello,
    /// The subscriptions, by the name of their channel.
    entries: BTreeMap<Name, Entry>,
    /// How many bindings of the current version have been accepted.
    bindings_received: u32,
    /// The highest version that the peer has mentioned. A heartbeat can put it ahead of `hello`.
    advertised_version: u32,
    /// The peer's priority in the memory budgets.
    rank: Rank,
    /// Counts `entries` against the roster budget.
    reservation: Option<Reservation>,
}

#[derive(Debug)]
struct Entry {
    subscription: Subscription,
    /// The last version of the roster that had a binding for the subscription.
    version: u32,
}

impl Roster {
    /// Starts a roster from a peer's first hello. It has no subscriptions yet.
    pub fn new(incarnation: IncarnationId, hello: Hello, rank: Rank) -> Self {
        let member = if hello.is_link {
            Member::new_link(hello.member, hello.name.clone())
        } else {
            Member::new(hello.member, hello.name.clone())
        };
        Self {
            incarnation,
            member,
            hello,
            entries: BTreeMap::new(),
            bindings_received: 0,
            advertised_version: 0,
            rank,
            reservation: None,
        }
    }

    pub fn member(&self) -> &Member {
        &self.member
    }

    /// How many incarnations the member had before this one.
    pub fn earlier_incarnations(&self) -> u64 {
        self.hello.earlier_incarnations
    }

    /// Whether the peer may join a channel because another member has: it is a link, or has a
    /// pattern.
    pub fn follows_others(&self) -> bool {
        self.hello.is_link || self.hello.has_patterns
    }

    /// The peer's subscription to the channel called `name`.
    pub fn subscription(&self, name: &Name) -> Option<&Subscription> {
        self.entries.get(name).map(|entry| &entry.subscription)
    }

    pub fn subscriptions(&self) -> impl Iterator<Item = &Subscription> {
        self.entries.values().map(|entry| &entry.subscription)
    }

    /// Whether this is the whole of the newest roster that the peer is known to have.
    pub fn is_complete(&self) -> bool {
        self.has_all_bindings() && self.advertised_version <= self.hello.roster_version
    }

    fn has_all_bindings(&self) -> bool {
        self.bindings_received >= self.hello.channel_count
    }

    /// Records the version in a heartbeat. A newer one makes this copy incomplete.
    pub fn note_advertised_version(&mut self, version: u32) {
        self.advertised_version = self.advertised_version.max(version);
    }

    /// Handles a hello. If its version is newer, that becomes the current one.
    pub fn handle_hello(&mut self, hello: &Hello) -> RosterVersion {
        if hello.roster_version < self.hello.roster_version {
            return RosterVersion::Outdated;
        }
        if hello.roster_version > self.hello.roster_version {
            // The old subscriptions stay in use while the new version's bindings arrive.
            self.hello.roster_version = hello.roster_version;
            self.hello.channel_count = hello.channel_count;
            self.hello.has_patterns = hello.has_patterns;
            self.bindings_received = 0;
        }
        RosterVersion::Current
    }

    /// Handles a binding of the current version. Returns `None` if no subscription has changed.
    pub fn handle_binding(&mut self, binding: Binding, context: &Context) -> Option<BindingChange> {
        let version = self.hello.roster_version;
        let has_room = self.has_room(context);

        match self.entries.get_mut(&binding.name) {
            // Rosters are repeated, and each binding must be counted only once.
            Some(entry) if entry.version == version => None,
            // The subscription continues from an earlier version.
            Some(entry) if entry.subscription.channel == binding.channel => {
                entry.version = version;
                self.bindings_received += 1;
                update_purpose(&mut entry.subscription, &binding, context)
            }
            // The roster stays incomplete, so it will be requested again.
            None if !has_room => None,
            // The channel is new, or has a new number because the peer has left and joined again.
            _ => Some(self.add_subscription(binding, context)),
        }
    }

    /// Whether one more subscription may be stored.
    fn has_room(&self, context: &Context) -> bool {
        let count = self.entries.len();
        count < GUARANTEED_SUBSCRIPTIONS
            || (count < MAX_SUBSCRIPTIONS && context.roster_budget.has_priority_room(self.rank))
    }

    /// Stores a new subscription, in place of any earlier one to the same channel.
    fn add_subscription(&mut self, binding: Binding, context: &Context) -> BindingChange {
        let subscription = self.new_subscription(binding, context);
        let entry = Entry {
            subscription: subscription.clone(),
            version: self.hello.roster_version,
        };
        let replaced = self
            .entries
            .insert(subscription.channel_name.clone(), entry);
        self.bindings_received += 1;

        let bytes = self.entries.len() * SUBSCRIPTION_BYTES;
        self.reservation = Some(context.roster_budget.reserve(self.rank, bytes));
        self.check_invariants();

        BindingChange::Joined {
            subscription,
            replaced: replaced.map(|entry| Box::new(entry.subscription)),
        }
    }

    /// Combines a binding with the peer's hello.
    fn new_subscription(&self, binding: Binding, context: &Context) -> Subscription {
        let hello = &self.hello;
        // The first release leaves this field out. It parses as 0, which must not be believed.
        let states_first_reliable = hello.features.contains(Features::EXACT_ACKS);
        // Members' clocks cannot be compared, so a binding has ages. They become local times here.
        let now = context.local_time();

        Subscription {
            incarnation: self.incarnation,
            rank: self.rank,
            member: self.member.clone(),
            epoch: hello.epoch,
            models: hello.models,
            channel: binding.channel,
            channel_name: binding.name,
            features: hello.features,
            is_restarted: hello.earlier_incarnations > 0,
            deliver_since: now.minus(binding.deliver_age),
            subscribed_at: now.minus(binding.subscription_age),
            first_reliable: states_first_reliable.then_some(binding.first_reliable),
            has_undated: binding.has_undated,
            is_send_only: binding.is_send_only,
            is_only_followed: binding.is_only_followed,
        }
    }

    /// Removes and returns the subscriptions that the current version does not list. None is
    /// removed until all of that version's bindings have arrived.
    pub fn remove_unlisted(&mut self) -> Vec<Subscription> {
        // Comparing the counts saves a scan after each binding of an unchanged roster.
        let has_unlisted = self.entries.len() > self.bindings_received as usize;
        if !self.has_all_bindings() || !has_unlisted {
            return Vec::new();
        }

        let version = self.hello.roster_version;
        let unlisted = self
            .entries
            .extract_if(.., |_, entry| entry.version != version)
            .map(|(_, entry)| entry.subscription)
            .collect();
        debug_assert_eq!(self.entries.len(), self.bindings_received as usize);
        unlisted
    }

    fn check_invariants(&self) {
        debug_assert!(self.bindings_received as usize <= self.entries.len());
        debug_assert!(self.entries.len() <= MAX_SUBSCRIPTIONS);
    }
}

/// Applies a continuing subscription's new binding. Only what the peer is there for can change.
fn update_purpose(
    subscription: &mut Subscription,
    binding: &Binding,
    context: &Context,
) -> Option<BindingChange> {
    let has_use_changed = subscription.is_only_followed != binding.is_only_followed;
    subscription.is_only_followed = binding.is_only_followed;
    if subscription.is_send_only == binding.is_send_only {
        return has_use_changed.then(|| BindingChange::UseChanged(subscription.clone()));
    }
    subscription.is_send_only = binding.is_send_only;
    // A peer that starts to read states afresh which messages it should get.
    subscription.deliver_since = context.local_time().minus(binding.deliver_age);
    Some(BindingChange::PurposeChanged(subscription.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::membership::fixtures::{binding, hello};
    use crate::names::ChannelId;
    use crate::testing::{self, name};

    /// Version 1 of a roster, with `#a` as channel 0 and `#b` as channel 1.
    fn roster(context: &Context) -> Roster {
        let mut roster = Roster::new(IncarnationId(1), hello(1, 2), Rank(0));
        roster.handle_binding(binding(0, "#a"), context);
        roster.handle_binding(binding(0, "#a"), context);
        assert!(!roster.is_complete(), "a repeated binding counts once");
        roster.handle_binding(binding(1, "#b"), context);
        assert!(roster.is_complete());
        roster
    }

    #[test]
    fn a_channel_is_left_only_when_the_new_version_is_complete() {
        let context = testing::context();
        let mut roster = roster(&context);
        assert_eq!(roster.handle_hello(&hello(2, 1)), RosterVersion::Current);
        assert!(roster.remove_unlisted().is_empty());

        assert!(roster.handle_binding(binding(1, "#b"), &context).is_none());
        let left = roster.remove_unlisted();
        assert_eq!(left.len(), 1);
        assert_eq!(left[0].channel_name, name("#a"));
        assert_eq!(roster.handle_hello(&hello(1, 2)), RosterVersion::Outdated);
    }

    #[test]
    fn a_new_channel_number_replaces_the_subscription() {
        let context = testing::context();
        let mut roster = roster(&context);
        roster.handle_hello(&hello(3, 2));

        let change = roster.handle_binding(binding(2, "#a"), &context);
        let Some(BindingChange::Joined { replaced, .. }) = change else {
            panic!("expected a join, got {change:?}");
        };
        assert_eq!(replaced.unwrap().channel, ChannelId(0));
    }

    #[test]
    fn a_heartbeat_can_reveal_a_missed_version() {
        let mut roster = roster(&testing::context());
        roster.note_advertised_version(2);
        assert!(!roster.is_complete());
    }
}
