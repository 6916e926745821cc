//! Tells every part of the endpoint when a peer, or this member itself, joins or leaves a channel.
//!
//! A peer in one of this member's channels has three roles. It is a reader of the channel's sender,
//! a source in the inbox, and a holder for the history.

use tersecast_codec::Codec;
use tersecast_codec::text::ModelId;

use super::Router;
use crate::event::{Departure, Event};
use crate::history::{ChannelHistory, HistoryAndSender, SavedChannel};
use crate::log::debug;
use crate::membership::{PeerChange, Purpose, Subscription};
use crate::names::ChannelId;

// Peers.
impl Router<'_> {
    /// Passes on every change that the table of peers has queued.
    pub(super) fn apply_peer_changes(&mut self) {
        while let Some(change) = self.peers.poll_change() {
            match change {
                PeerChange::Subscribed(peer) => {
                    // If the channel is wanted, its early frames must be kept and not dropped.
                    self.review_channel(&peer.channel_name);
                    self.add_peer(&peer);
                }
                PeerChange::Unsubscribed(peer, departure) => {
                    self.remove_peer(&peer, departure);
                    self.review_departure(&peer, departure);
                }
                PeerChange::PurposeChanged(peer) => {
                    self.change_peer_purpose(&peer);
                    self.review_use(&peer);
                }
                PeerChange::UseChanged(peer) => self.review_use(&peer),
                PeerChange::Forgotten(incarnation) => {
                    self.with_inbox(|parts| parts.inbox.forget_incarnation(incarnation));
                }
            }
        }
    }

    fn add_peer(&mut self, peer: &Subscription) {
        let Some(channel) = self.presence.channel_id(&peer.channel_name) else {
            self.ignore_peer(peer);
            return;
        };
        let member = &peer.member;
        debug!(
            ?channel,
            member = %member.id(),
            incarnation = ?peer.incarnation,
            name = ?member.name(),
            "peer joined"
        );

        // If the peer was known through a link, the app sees that member leave before it joins.
        // And it must join before opening its source delivers any parked messages.
        self.remote
            .add_peer(channel, peer, self.senders, self.context);
        if let Some(sender) = self.senders.get_mut(channel) {
            sender.add_reader(peer, self.context);
        }
        self.context.emit(channel, Event::Joined(member.clone()));
        self.report_other_schema(channel, peer);
        self.open_source(channel, peer);
    }

    /// Notes a peer's subscription to a channel that this member is not in.
    fn ignore_peer(&mut self, peer: &Subscription) {
        self.note_discovered(peer);
        // Trying the parked frames again drops those that turn out to be for that channel.
        self.with_inbox(|parts| {
            let inbox = &mut *parts.inbox;
            inbox.ignore(peer);
            inbox.retry_parked(peer.incarnation, parts.histories, parts.context);
        });
    }

    /// Tells the app if a peer's XML schema differs from this member's in a way that matters: this
    /// member is set to use its schema, or both have one.
    fn report_other_schema(&mut self, channel: ChannelId, peer: &Subscription) {
        let options = &self.context.config.codec;
        let schema = options.schema.as_ref();
        let ours = schema.map(|schema| ModelId(schema.fingerprint()));
        let theirs = peer.models.schema;

        let matters = options.codec == Codec::StcXml || (ours.is_some() && theirs.is_some());
        if ours != theirs && matters {
            let event = Event::OtherSchema(peer.member.clone(), theirs);
            self.context.emit(channel, event);
        }
    }

    /// Starts or resumes reading a peer's lanes, beginning with any frames that came too early.
    pub(super) fn open_source(&mut self, channel: ChannelId, peer: &Subscription) {
        let Some(history) = self.histories.get_mut(channel) else {
            return;
        };
        let contact = history.add_peer(peer, self.context);
        self.with_inbox(|parts| {
            let inbox = &mut *parts.inbox;
            inbox.open(peer, channel, contact, parts.histories, parts.context);
            inbox.retry_parked(peer.incarnation, parts.histories, parts.context);
        });
    }

    fn remove_peer(&mut self, peer: &Subscription, departure: Departure) {
        self.finish_backlog_of(peer.peer_channel());

        // Close the source first, so that the history sees the origin as out of reach.
        self.with_inbox(|parts| {
            let inbox = &mut *parts.inbox;
            inbox.close(peer, departure, parts.histories, parts.context);
        });
        let Some(channel) = self.presence.channel_id(&peer.channel_name) else {
            return;
        };
        debug!(?channel, member = %peer.member.id(), ?departure, "peer left");

        if let Some(sender) = self.senders.get_mut(channel) {
            sender.remove_reader(peer, departure, self.context);
        }
        let histories = &mut *self.histories;
        if let Some(HistoryAndSender { history, sender }) =
            histories.with_sender(channel, self.senders, self.context)
        {
            history.remove_peer(peer, departure, sender, self.context);
        }

        // Propagate ahead of the end of the update. The peer's last messages and gaps may now be
        // deliverable, and the app must get them before it is told that the peer has left.
        self.propagate();
        let event = Event::Left(peer.member.clone(), departure);
        self.context.emit(channel, event);

        self.remote.remove_peer(
            channel,
            peer,
            departure,
            self.histories,
            self.senders,
            self.context,
        );
    }

    /// Handles a peer that has started or stopped reading. It is still a member of the channel, so
    /// the app is not told.
    fn change_peer_purpose(&mut self, peer: &Subscription) {
        let Some(channel) = self.presence.channel_id(&peer.channel_name) else {
            return;
        };
        self.remote
            .add_peer(channel, peer, self.senders, self.context);

        let histories = &mut *self.histories;
        if let Some(HistoryAndSender { history, sender }) =
            histories.with_sender(channel, self.senders, self.context)
        {
            // Adding it back does nothing if it now only sends, and otherwise gives it a new start.
            sender.remove_reader(peer, Departure::Goodbye, self.context);
            sender.add_reader(peer, self.context);
            // The peer has begun a new history, so its revisions start again.
            history.reset_holder(peer.peer_channel());
        }
    }
}

// This member.
impl Router<'_> {
    /// Installs the history of a channel that this member has just joined, and adds the peers that
    /// are there already.
    pub fn start_channel(&mut self, history: ChannelHistory, saved: SavedChannel) {
        for peer in self.install_history(history, saved) {
            self.add_peer(&peer);
        }
    }

    /// Starts or stops reading a channel that this member stays in. The channel gets a new history,
    /// and every peer's lanes are read as if the peer had just joined.
    pub fn change_purpose(&mut self, channel: ChannelId, purpose: Purpose, saved: SavedChannel) {
        debug!(?channel, ?purpose, "changed purpose");
        self.histories
            .collect_changes(channel, self.senders, self.context);
        let Some(old) = self.histories.get(channel) else {
            return;
        };
        self.patterns.add_bookmark(old, self.context);
        let name = old.name.clone();
        let new = ChannelHistory::new(channel, name, purpose, old.subscribed_at(), self.context);

        self.inbox.forget_channel(channel);
        for peer in self.install_history(new, saved) {
            self.open_source(channel, &peer);
            // The peer does not see a new reader, so it must be asked for its lanes' statuses.
            self.peers.request_roster(peer.incarnation, self.context);
        }
        self.remote.redeliver_latest_values(channel, self.context);
        self.presence.publish_new_roster(self.context.now);
        self.context.has_channel_changed = true;
    }

    /// Installs a history, and returns the peers in its channel, which it does not know yet.
    fn install_history(
        &mut self,
        mut history: ChannelHistory,
        mut saved: SavedChannel,
    ) -> Vec<Subscription> {
        let peers = self.peers.subscriptions_to(&history.name);
        let peers = peers.cloned().collect();
        let channel = history.id();
        let name = history.name.clone();

        self.patterns
            .backdate(&mut history, &mut saved, self.context);
        self.histories
            .install(history, saved, self.presence, self.context);
        if self.histories.is_reading(channel) {
            self.replay_departed(channel, &name);
        }
        peers
    }

    /// Stops delivering a channel's messages, because the app no longer reads them.
    pub fn stop_delivery(&mut self, channel: ChannelId) {
        if let Some(history) = self.histories.get_mut(channel) {
            history.set_draining(true, self.context);
        }
        self.reschedule_feedback(Some(channel));
    }

    /// Undoes [`stop_delivery`](Self::stop_delivery).
    pub fn resume_delivery(&mut self, channel: ChannelId) {
        if let Some(history) = self.histories.get_mut(channel) {
            history.set_draining(false, self.context);
        }
        self.reschedule_feedback(Some(channel));
    }
}
