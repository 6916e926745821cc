//! Handles the frames by which peers announce themselves: hello, binding, heartbeat and goodbye.
//!
//! A datagram's header has already put its sender in the table. An earlier frame of the same
//! datagram may have removed it again, though, so each handler allows for a missing peer.

use std::time::Duration;

use super::peer::Peer;
use super::roster::{BindingChange, Roster, RosterVersion};
use super::{PeerChange, Peers};
use crate::budget::Rank;
use crate::context::Context;
use crate::event::Departure;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::wire::{Binding, Features, Hello};

impl Peers {
    /// Handles a hello, and returns whether the bindings that follow it apply.
    pub fn handle_hello(
        &mut self,
        incarnation: IncarnationId,
        hello: &Hello,
        context: &mut Context,
    ) -> RosterVersion {
        if self.peers.get(&incarnation).is_some_and(Peer::is_stranger) {
            self.handle_first_hello(incarnation, hello, context);
        }

        // A hello also serves as a heartbeat. If it has a new version, this schedules a roster
        // request, which is cancelled again when all the bindings have arrived.
        let interval = hello.heartbeat_interval;
        self.handle_heartbeat(incarnation, hello.roster_version, interval, context);

        let Some(roster) = self.roster_mut(incarnation) else {
            // The sender has turned out to be superseded, or has already said goodbye.
            return RosterVersion::Outdated;
        };
        let version = roster.handle_hello(hello);
        // A roster with no channels is complete without any binding.
        self.finish_roster_if_complete(incarnation);
        version
    }

    /// Makes a stranger a member, unless a later incarnation of that member is known.
    fn handle_first_hello(
        &mut self,
        incarnation: IncarnationId,
        hello: &Hello,
        context: &mut Context,
    ) {
        // Only one incarnation of a member can be in the table.
        if let Some(&other) = self.incarnations.get(&hello.member) {
            let is_other_later = self
                .roster_mut(other)
                .is_some_and(|roster| roster.earlier_incarnations() > hello.earlier_incarnations);
            if is_other_later {
                self.reject_superseded(incarnation, hello, context);
                return;
            }
            // The member has restarted, and the goodbye of its old incarnation never arrived.
            debug!(old = ?other, new = ?incarnation, member = %hello.member, "peer has restarted");
            self.handle_goodbye(other, context);
        }

        let Some(peer) = self.peers.get_mut(&incarnation) else {
            return;
        };
        debug!(?incarnation, member = %hello.member, name = ?hello.name, "new peer");
        peer.roster = Some(Roster::new(
            incarnation,
            hello.clone(),
            Rank(self.next_rank),
        ));
        self.next_rank += 1;
        self.incarnations.insert(hello.member, incarnation);
        context.timing.group_size += 1;
    }

    /// Ends an incarnation that is older than the one already known for its member.
    fn reject_superseded(
        &mut self,
        incarnation: IncarnationId,
        hello: &Hello,
        context: &mut Context,
    ) {
        debug!(?incarnation, member = %hello.member, "peer is superseded");
        // The hello was delayed, or its sender runs on an old copy of the member's store and must
        // be told. The first release would not understand the notice.
        if hello.features.contains(Features::CHALLENGES) {
            self.ended.mark_superseded(incarnation, context);
        }
        self.handle_goodbye(incarnation, context);
    }

    /// Handles a binding that follows a [current](RosterVersion::Current) hello in its datagram.
    pub fn handle_binding(
        &mut self,
        incarnation: IncarnationId,
        binding: Binding,
        context: &Context,
    ) {
        let Some(roster) = self.roster_mut(incarnation) else {
            return;
        };
        match roster.handle_binding(binding, context) {
            Some(BindingChange::Joined {
                subscription,
                replaced,
            }) => {
                // The other parts must see the old subscription end before the new one starts.
                if let Some(old) = replaced {
                    let change = PeerChange::Unsubscribed(*old, Departure::Goodbye);
                    self.changes.push_back(change);
                }
                self.changes.push_back(PeerChange::Subscribed(subscription));
            }
            Some(BindingChange::PurposeChanged(subscription)) => {
                let change = PeerChange::PurposeChanged(subscription);
                self.changes.push_back(change);
            }
            Some(BindingChange::UseChanged(subscription)) => {
                self.changes.push_back(PeerChange::UseChanged(subscription));
            }
            None => {}
        }
        self.finish_roster_if_complete(incarnation);
    }

    /// Once a roster has arrived in full, ends the subscriptions that it no longer lists, and stops
    /// requesting it.
    fn finish_roster_if_complete(&mut self, incarnation: IncarnationId) {
        let Some(peer) = self.peers.get_mut(&incarnation) else {
            return;
        };
        let Some(roster) = &mut peer.roster else {
            return;
        };

        for subscription in roster.remove_unlisted() {
            let change = PeerChange::Unsubscribed(subscription, Departure::Goodbye);
            self.changes.push_back(change);
        }
        if roster.is_complete() {
            peer.request_timer.clear();
            peer.requests = 0;
            self.pending_requests.remove(&incarnation);
        }
    }

    /// Handles a heartbeat, which states the peer's roster version and its heartbeat interval.
    pub fn handle_heartbeat(
        &mut self,
        incarnation: IncarnationId,
        roster_version: u32,
        interval: Duration,
        context: &mut Context,
    ) {
        let Some(peer) = self.peers.get_mut(&incarnation) else {
            return;
        };
        peer.set_heartbeat_interval(interval);
        // A shorter interval brings the peer's deadlines forward.
        self.sweep_timer.set_no_later_than(peer.suspect_at());

        // This is how a member finds out that it has missed a change to the roster.
        if let Some(roster) = &mut peer.roster {
            roster.note_advertised_version(roster_version);
        }
        if !peer.has_complete_roster() {
            self.request_roster(incarnation, context);
        }
    }

    /// Ends an incarnation. Any further datagrams from it are dropped.
    pub fn handle_goodbye(&mut self, incarnation: IncarnationId, context: &mut Context) {
        let roster = self.roster_mut(incarnation);
        let member = roster.map(|roster| roster.member().id());
        debug!(
            ?incarnation,
            member = member.map(tracing::field::display),
            "incarnation has ended"
        );

        self.forget(incarnation, Departure::Goodbye, context);
        self.ended.insert(incarnation, member);
    }

    fn roster_mut(&mut self, incarnation: IncarnationId) -> Option<&mut Roster> {
        self.peers.get_mut(&incarnation)?.roster.as_mut()
    }
}
