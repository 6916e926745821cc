//! The remote members of one channel, as the links' notes describe them.
//!
//! Links may form rings, so several can describe the same member, by different paths and with
//! different delays. The directory keeps every description, and selects one for each member. A
//! member with a selected description is *visible*: the app has been told that it joined.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::error::Discard;
use crate::event::Departure;
use crate::limits;
use crate::names::{Member, MemberId, SubscriptionId};
use crate::wire::RemoteMember;

/// About how much memory one description takes.
const DESCRIPTION_BYTES: usize = 256;
/// The most descriptions: enough for two links that each represent all the members that they can.
const MAX_DESCRIPTIONS: usize = 2 * limits::REMOTE_MEMBERS;
/// The most ended subscriptions that are remembered. One matters only until every link has caught
/// up with its goodbye, and the list is searched linearly.
const MAX_ENDED: usize = limits::REMOTE_MEMBERS / 4 + 1;

/// Identifies a note: the link that published it, and its key among that link's latest values.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NoteId {
    pub link: MemberId,
    pub key: Arc<str>,
}

/// Whether a member may be visible as a remote member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Visibility {
    /// Yes, if any link describes it.
    IfDescribed,
    /// No, because it is a peer, or is this member itself.
    Hidden,
}

/// How [`Directory::select`] changed a member. Both fields are set if a new subscription of the
/// member has replaced an old one.
#[derive(Debug, Default)]
pub(super) struct Update {
    pub left: Option<Departed>,
    pub joined: Option<RemoteMember>,
}

/// A remote member that is no longer visible.
#[derive(Debug)]
pub(super) struct Departed {
    pub entry: RemoteMember,
    pub departure: Departure,
}

#[derive(Debug)]
struct Description {
    entry: RemoteMember,
    _reservation: Reservation,
}

/// Every link's descriptions of one channel's remote members, and the ones that are selected.
///
/// # Invariants
///
/// - `descriptions` has at most [`MAX_DESCRIPTIONS`] entries, and `ended` at most [`MAX_ENDED`].
/// - Every member in `by_subscription` is in `visible`.
#[derive(Debug, Default)]
pub(super) struct Directory {
    descriptions: BTreeMap<NoteId, Description>,
    /// The selected description of each visible member.
    visible: BTreeMap<MemberId, RemoteMember>,
    /// An index of `visible`, for awareness messages, which name their author by subscription.
    by_subscription: BTreeMap<SubscriptionId, MemberId>,
    /// The subscriptions that have ended with a goodbye, the most recent first. A slower path round
    /// a ring of links may still describe them, and must not bring them back.
    ended: VecDeque<SubscriptionId>,
}

impl Directory {
    pub fn visible(&self) -> impl Iterator<Item = &RemoteMember> {
        self.visible.values()
    }

    pub fn is_visible(&self, member: MemberId) -> bool {
        self.visible.contains_key(&member)
    }

    /// The visible member with this subscription.
    pub fn member_of(&self, subscription: SubscriptionId) -> Option<&Member> {
        let id = self.by_subscription.get(&subscription)?;
        Some(&self.visible.get(id)?.member)
    }

    /// How many subscriptions belong to visible members.
    pub fn subscription_count(&self) -> usize {
        self.by_subscription.len()
    }

    /// Stores a note's description, if there is room. Call [`select`](Self::select) afterwards.
    pub fn insert(&mut self, note: NoteId, entry: RemoteMember, context: &mut Context) {
        let budget = &context.roster_budget;
        if self.descriptions.len() >= MAX_DESCRIPTIONS || !budget.has_priority_room(Rank::LAST) {
            context.stats.count_drop(Discard::TooManyMembers);
            return;
        }
        let description = Description {
            entry,
            _reservation: budget.reserve(Rank::LAST, DESCRIPTION_BYTES),
        };
        self.descriptions.insert(note, description);
    }

    /// Removes a note's description, and returns the member that it described.
    pub fn remove(&mut self, note: &NoteId) -> Option<MemberId> {
        let description = self.descriptions.remove(note)?;
        Some(description.entry.member.id())
    }

    /// Removes all of one link's descriptions, and returns the members that they described.
    pub fn remove_link(&mut self, link: MemberId) -> Vec<MemberId> {
        self.descriptions
            .extract_if(.., |note, _| note.link == link)
            .map(|(_, description)| description.entry.member.id())
            .collect()
    }

    /// Notes that a subscription has ended with a goodbye, so that it is never selected again.
    pub fn mark_ended(&mut self, subscription: SubscriptionId) {
        self.ended.truncate(MAX_ENDED - 1);
        self.ended.push_front(subscription);
    }

    /// Selects the best description of a member, or none, and reports what that changes.
    pub fn select(&mut self, member: MemberId, visibility: Visibility) -> Update {
        let new = match visibility {
            Visibility::IfDescribed => self.best_description(member).cloned(),
            Visibility::Hidden => None,
        };
        let old = self.visible.remove(&member);

        // Another path to the same subscription is no news for the app.
        let subscription_of = |entry: &RemoteMember| entry.subscription;
        let has_changed = old.as_ref().map(subscription_of) != new.as_ref().map(subscription_of);

        let mut update = Update::default();
        if has_changed && let Some(entry) = old {
            self.by_subscription.remove(&entry.subscription);
            let departure = if self.ended.contains(&entry.subscription) {
                Departure::Goodbye
            } else {
                Departure::Expired
            };
            update.left = Some(Departed { entry, departure });
        }
        if let Some(entry) = new {
            if has_changed {
                update.joined = Some(entry.clone());
            }
            self.by_subscription.insert(entry.subscription, member);
            self.visible.insert(member, entry);
        }
        self.check_invariants();
        update
    }

    /// The description of the member's newest subscription. Among several, one whose path can carry
    /// receipts back is preferred, then the one with the fewest links, and then one that can carry
    /// direct messages.
    fn best_description(&self, member: MemberId) -> Option<&RemoteMember> {
        let candidates = self
            .descriptions
            .values()
            .map(|description| &description.entry)
            .filter(|entry| entry.member.id() == member)
            .filter(|entry| !self.ended.contains(&entry.subscription));
        let newest = candidates.clone().max_by_key(|entry| entry.deliver_since)?;
        candidates
            .filter(|entry| entry.subscription == newest.subscription)
            .min_by_key(|entry| (entry.cannot_confirm, entry.path.len(), !entry.takes_direct))
    }

    fn check_invariants(&self) {
        debug_assert!(self.descriptions.len() <= MAX_DESCRIPTIONS);
        debug_assert!(self.ended.len() <= MAX_ENDED);
        debug_assert!(self.by_subscription.len() <= self.visible.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;
    use crate::time::Timestamp;

    const MEMBER: MemberId = MemberId(1);

    /// Has `link` describe the member, `hops` links away. A higher subscription is a newer one.
    fn describe(directory: &mut Directory, link: u64, subscription: u32, hops: usize) -> Update {
        let note = NoteId {
            link: MemberId(link),
            key: "g0".into(),
        };
        let entry = RemoteMember {
            member: testing::member(MEMBER.0),
            subscription: SubscriptionId(subscription),
            deliver_since: Timestamp(subscription.into()),
            cannot_confirm: false,
            is_send_only: false,
            is_only_followed: false,
            takes_direct: false,
            path: vec![note.link; hops],
        };
        directory.insert(note, entry, &mut testing::context());
        directory.select(MEMBER, Visibility::IfDescribed)
    }

    #[test]
    fn a_member_joins_once_and_leaves_with_its_last_link() {
        let mut directory = Directory::default();
        assert!(describe(&mut directory, 10, 1, 3).joined.is_some());
        assert!(describe(&mut directory, 11, 1, 1).joined.is_none());
        assert_eq!(directory.visible[&MEMBER].path.len(), 1);

        directory.remove_link(MemberId(11));
        let update = directory.select(MEMBER, Visibility::IfDescribed);
        assert!(update.left.is_none());

        directory.remove_link(MemberId(10));
        let update = directory.select(MEMBER, Visibility::IfDescribed);
        assert_eq!(update.left.unwrap().departure, Departure::Expired);
    }

    #[test]
    fn a_slower_link_does_not_undo_a_goodbye() {
        let mut directory = Directory::default();
        describe(&mut directory, 10, 1, 1);
        directory.mark_ended(SubscriptionId(1));

        let update = describe(&mut directory, 11, 1, 2);
        assert_eq!(update.left.unwrap().departure, Departure::Goodbye);
        assert!(!directory.is_visible(MEMBER));
    }

    #[test]
    fn a_newer_subscription_replaces_the_old_one() {
        let mut directory = Directory::default();
        describe(&mut directory, 10, 1, 1);

        let update = describe(&mut directory, 11, 2, 5);
        assert_eq!(update.left.unwrap().entry.subscription, SubscriptionId(1));
        assert_eq!(update.joined.unwrap().subscription, SubscriptionId(2));
    }
}
