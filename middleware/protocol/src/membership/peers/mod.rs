//! The table of peers: the other members whose datagrams arrive here directly.
//!
//! The first datagram of an unknown incarnation adds it as a *stranger*, and its roster is
//! requested. Its hello makes it a member of the group, and each binding adds a subscription.
//!
//! ```text
//!   datagram               hello             silence
//!  ----------> stranger ----------> member <==========> expired
//!                                     |      datagram
//!                                     | goodbye, or a later incarnation
//!                                     v
//!                                   ended
//! ```
//!
//! An expired peer keeps its entry until the room is needed. An ended one leaves only a tombstone.
//!
//! This file has the table, and adds and removes peers. The rest is in:
//!
//! | module | job |
//! |---|---|
//! | [`frames`] | Handles hellos, bindings, heartbeats and goodbyes. |
//! | [`timers`] | Schedules roster requests, and expires quiet peers. |
//! | [`peer`] | One peer's state and deadlines. |
//! | [`roster`] | One peer's subscriptions. |
//! | [`replay_window`] | One peer's duplicates and loss. |
//! | [`ended`] | The tombstones. |

mod ended;
mod frames;
mod peer;
mod replay_window;
mod roster;
#[cfg(test)]
mod tests;
mod timers;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ended::EndedIncarnations;
use peer::Peer;
use roster::Roster;
pub(crate) use roster::RosterVersion;

use super::subscription::Subscription;
use crate::context::Context;
use crate::error::Discard;
use crate::event::Departure;
use crate::limits;
use crate::log::debug;
use crate::names::{IncarnationId, Member, MemberId, Name, PeerChannel};
use crate::stats::PeerReport;
use crate::time::Timer;
use crate::wire::{DatagramBuilder, Frame, Header};

/// A change among the peers, which the other parts of the endpoint must follow.
#[derive(Debug)]
pub(crate) enum PeerChange {
    /// A peer has joined a channel, or has been heard again after it expired.
    Subscribed(Subscription),
    /// A peer has left a channel, has ended or has expired.
    Unsubscribed(Subscription, Departure),
    /// A peer has started or stopped reading a channel that it stays in.
    PurposeChanged(Subscription),
    /// A peer has started or stopped being in a channel only because of a pattern.
    UseChanged(Subscription),
    /// The incarnation has been removed from the table, so all state for it can be dropped.
    Forgotten(IncarnationId),
}

/// This member's view of the other members.
///
/// # Invariants
///
/// - `peers` has at most [`limits::MEMBERS`] entries.
/// - `incarnations` has one entry for each peer with a roster, and no others. So no two peers have
///   the same member id.
/// - `Timing::group_size` is one more than the number of live peers with a roster.
#[derive(Debug, Default)]
pub(crate) struct Peers {
    peers: BTreeMap<IncarnationId, Peer>,
    /// The current incarnation of each member.
    incarnations: BTreeMap<MemberId, IncarnationId>,
    ended: EndedIncarnations,
    /// The rank that the next peer to send a hello gets.
    next_rank: u64,
    /// When to check the peers' deadlines. One timer serves them all, and it is not moved when a
    /// peer is heard, so it may well fire early.
    sweep_timer: Timer,

    /// The targets of the roster requests that are waiting to be sent.
    pending_requests: BTreeSet<IncarnationId>,
    /// The loss reports that are waiting to be sent: a percentage for each writer.
    pending_loss_reports: BTreeMap<IncarnationId, u32>,
    /// The changes that the router has yet to poll.
    changes: VecDeque<PeerChange>,
}

impl Peers {
    /// Records a datagram of `bytes` as a sign of life from its sender. This must be called before
    /// the datagram's frames are handled, and an error means that they must not be.
    pub fn handle_header(
        &mut self,
        header: Header,
        bytes: usize,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let incarnation = header.incarnation;
        let peer = match self.peers.get_mut(&incarnation) {
            Some(peer) => peer,
            None => {
                let peer = self.admit(incarnation, context)?;
                self.peers.entry(incarnation).or_insert(peer)
            }
        };

        peer.accept_datagram(header.sequence, bytes, context.now)?;
        if let Some(percent) = peer.poll_loss_report(context) {
            debug!(?incarnation, percent, "reporting loss to peer");
            self.pending_loss_reports.insert(incarnation, percent);
        }
        // This is the usual case.
        if peer.counts_as_member() {
            return Ok(());
        }

        if !peer.is_live {
            peer.is_live = true;
            peer.requests = 0;
            // An expired peer gets its subscriptions back at once. A new one has none yet.
            if let Some(roster) = &peer.roster {
                debug!(?incarnation, member = %roster.member().id(), "expired peer is back");
                context.timing.group_size += 1;
                let subscriptions = roster.subscriptions().cloned();
                self.changes
                    .extend(subscriptions.map(PeerChange::Subscribed));
            }
        }
        // A stranger must say who it is, and a peer that has been away may have changed.
        self.request_roster(incarnation, context);
        Ok(())
    }

    /// Decides whether an unknown incarnation may enter the table. If so, makes room for it and
    /// returns its entry.
    fn admit(
        &mut self,
        incarnation: IncarnationId,
        context: &mut Context,
    ) -> Result<Peer, Discard> {
        if self.ended.contains(incarnation) {
            // The datagram was delayed, or its sender does not know that it is superseded.
            self.ended.notify_if_superseded(incarnation, context);
            return Err(Discard::Duplicate);
        }

        if self.peers.len() >= limits::MEMBERS {
            // Evict the peer that has been quiet longest. Healthy peers never give way.
            let (&evicted, _) = self
                .peers
                .iter()
                .filter(|(_, peer)| peer.is_evictable(context))
                .min_by_key(|(_, peer)| peer.last_heard)
                .ok_or(Discard::TooManyMembers)?;
            debug!(incarnation = ?evicted, "evicting peer from a full table");
            self.forget(evicted, Departure::Expired, context);
        }

        let is_crowded = self.peers.len() > limits::MEMBERS / 2;
        Ok(Peer::new(is_crowded, context))
    }

    /// Removes a peer from the table, and reports the end of its subscriptions.
    fn forget(&mut self, incarnation: IncarnationId, departure: Departure, context: &mut Context) {
        let Some(peer) = self.peers.remove(&incarnation) else {
            return;
        };
        if let Some(roster) = &peer.roster {
            self.incarnations.remove(&roster.member().id());
        }
        // For an expired peer, this was done when it expired.
        if peer.counts_as_member() {
            context.timing.group_size -= 1;
            self.changes.extend(unsubscribe_all(&peer, departure));
        }

        self.changes.push_back(PeerChange::Forgotten(incarnation));
        self.pending_loss_reports.remove(&incarnation);
        self.pending_requests.remove(&incarnation);
    }

    /// The member that an incarnation belonged to, if the incarnation has ended or expired.
    #[inline]
    pub fn former_member(&self, incarnation: IncarnationId) -> Option<MemberId> {
        match self.peers.get(&incarnation) {
            Some(peer) if peer.is_live => None,
            Some(peer) => peer.roster.as_ref().map(|roster| roster.member().id()),
            None => self.ended.member(incarnation),
        }
    }

    /// Frees the id of an ended or expired incarnation, because another member has drawn it too.
    ///
    /// Ids have 32 bits and thousands are remembered, so about one new member in a million does.
    pub fn release_incarnation(&mut self, incarnation: IncarnationId, context: &mut Context) {
        debug!(
            ?incarnation,
            "another member has drawn an old incarnation id"
        );
        self.forget(incarnation, Departure::Expired, context);
        self.ended.remove(incarnation);
    }

    /// Takes the oldest change that has not been polled yet.
    pub fn poll_change(&mut self) -> Option<PeerChange> {
        self.changes.pop_front()
    }

    /// Whether [`write_frames`](Self::write_frames) has anything to write.
    pub fn has_pending_frames(&self) -> bool {
        !self.pending_requests.is_empty()
            || !self.pending_loss_reports.is_empty()
            || self.ended.has_pending_notices()
    }

    /// Writes the queued frames that are addressed to peers. Those that do not fit stay queued.
    pub fn write_frames(&mut self, builder: &mut DatagramBuilder<'_>) {
        self.pending_requests
            .retain(|&target| !builder.try_push(&Frame::RosterRequest { target }));
        self.ended.write_notices(builder);
        self.pending_loss_reports.retain(|&writer, &mut percent| {
            !builder.try_push(&Frame::LossReport { writer, percent })
        });
    }

    /// The live peers whose rosters are complete. They need not answer a discover frame.
    pub(super) fn with_complete_rosters(&self) -> impl Iterator<Item = IncarnationId> {
        self.peers
            .iter()
            .filter(|(_, peer)| peer.is_live && peer.has_complete_roster())
            .map(|(incarnation, _)| *incarnation)
    }

    /// The live peers that have said who they are, links included.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.live_rosters().map(Roster::member)
    }

    /// The live peers' subscriptions to one channel.
    pub fn subscriptions_to(&self, channel: &Name) -> impl Iterator<Item = &Subscription> {
        self.live_rosters()
            .filter_map(|roster| roster.subscription(channel))
    }

    /// The subscription of the live peer with this id to one channel.
    pub fn subscription_of(&self, member: MemberId, channel: &Name) -> Option<&Subscription> {
        let incarnation = self.incarnations.get(&member)?;
        self.live_roster(*incarnation)?.subscription(channel)
    }

    /// A live peer's subscription, by the peer's own number for the channel.
    pub fn live_subscription(&self, id: PeerChannel) -> Option<&Subscription> {
        let mut subscriptions = self.live_roster(id.incarnation)?.subscriptions();
        subscriptions.find(|subscription| subscription.channel == id.channel)
    }

    fn live_roster(&self, incarnation: IncarnationId) -> Option<&Roster> {
        let peer = self.peers.get(&incarnation).filter(|peer| peer.is_live)?;
        peer.roster.as_ref()
    }

    /// The live peers' subscriptions to all channels.
    pub fn subscriptions(&self) -> impl Iterator<Item = &Subscription> {
        self.live_rosters().flat_map(Roster::subscriptions)
    }

    /// The subscriptions to one channel of the live peers that do more than follow it.
    pub fn users_of(&self, channel: &Name) -> impl Iterator<Item = &Subscription> {
        self.subscriptions_to(channel)
            .filter(|peer| !peer.is_only_followed)
    }

    /// The live peers that join channels as they hear of them, and that do not read this one.
    pub fn subscribers_outside(&self, channel: &Name) -> impl Iterator<Item = IncarnationId> {
        let is_outside = |roster: &Roster| {
            roster.follows_others()
                && roster
                    .subscription(channel)
                    .is_none_or(|peer| peer.is_send_only)
        };
        self.peers
            .iter()
            .filter(move |(_, peer)| peer.is_live && peer.roster.as_ref().is_some_and(is_outside))
            .map(|(incarnation, _)| *incarnation)
    }

    /// The statistics of each live peer, strangers included.
    pub fn reports(&self) -> impl Iterator<Item = PeerReport> {
        self.live_peers().map(Peer::report)
    }

    fn live_peers(&self) -> impl Iterator<Item = &Peer> {
        self.peers.values().filter(|peer| peer.is_live)
    }

    fn live_rosters(&self) -> impl Iterator<Item = &Roster> {
        self.live_peers().filter_map(|peer| peer.roster.as_ref())
    }

    /// This visits every peer, so it is called only from the sweep, which does that anyway.
    fn check_invariants(&self, context: &Context) {
        debug_assert!(self.peers.len() <= limits::MEMBERS);
        debug_assert_eq!(
            self.incarnations.len(),
            self.peers
                .values()
                .filter(|peer| !peer.is_stranger())
                .count()
        );
        debug_assert_eq!(
            context.timing.group_size as usize,
            1 + self.live_rosters().count()
        );
    }
}

/// The changes that end all of a peer's subscriptions.
fn unsubscribe_all(peer: &Peer, departure: Departure) -> impl Iterator<Item = PeerChange> {
    peer.subscriptions()
        .map(move |subscription| PeerChange::Unsubscribed(subscription.clone(), departure))
}
