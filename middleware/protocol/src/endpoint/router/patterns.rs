//! Tells the [`Patterns`](crate::patterns::Patterns) who uses each channel, and has the inbox park
//! and replay the frames of the channels that are wanted.

use super::Router;
use crate::error::Discard;
use crate::event::{Departure, Event};
use crate::history::HistoryAndSender;
use crate::limits;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{ChannelId, Name};
use crate::patterns::{FollowStep, ParkedPeer};
use crate::remote::Changed;

impl Router<'_> {
    /// Works out afresh whether a channel is wanted, or unused. Call it whenever its users have
    /// changed, or the patterns, or whether this member reads it.
    pub fn review_channel(&mut self, name: &Name) {
        if self.patterns.is_idle() {
            return;
        }
        let is_used = self.peers.users_of(name).next().is_some();
        let channel = self.presence.channel_id(name);
        if let Some(channel) = channel {
            self.patterns
                .followed
                .set_used(channel, is_used, self.context);
        }

        let history = channel.and_then(|channel| self.histories.get(channel));
        if history.is_some_and(|history| history.has_reader()) {
            for peer in self.patterns.wanted.remove(name) {
                self.replay_frames(&peer);
            }
        } else if self.patterns.table.matched_since(name).is_none() {
            let peers = self.patterns.wanted.remove(name);
            self.discard_parked(&peers);
        } else if is_used {
            self.want_channel(name);
        } else {
            self.patterns.wanted.note_unused(name);
        }
        // A channel that was offered a free place may no longer need it.
        self.offer_refused_channels();
    }

    /// Offers the channels that there was no room for, as far as there is now.
    pub fn offer_refused_channels(&mut self) {
        let room = limits::CHANNELS - self.presence.channel_count();
        self.patterns.wanted.offer_refused(room);
    }

    /// Offers a channel to the caller, and parks the frames of its users meanwhile.
    fn want_channel(&mut self, name: &Name) {
        self.patterns.wanted.note_used(name, self.context);
        for user in self.peers.users_of(name) {
            if self.patterns.wanted.add_peer(user) {
                self.inbox
                    .park_until_joined(user.peer_channel(), self.context);
            }
        }
    }

    /// Follows a peer's departure from a channel.
    pub(super) fn review_departure(&mut self, peer: &Subscription, departure: Departure) {
        // An expired peer may come back with the same subscription.
        if departure == Departure::Goodbye {
            let is_reported = self.presence.channel_id(&peer.channel_name).is_some();
            self.patterns.wanted.note_left(peer, is_reported);
        }
        self.review_channel(&peer.channel_name);
    }

    /// Follows a change to a peer's binding, which may have started or stopped using its channel.
    pub(super) fn review_use(&mut self, peer: &Subscription) {
        self.review_channel(&peer.channel_name);
        match self.presence.channel_id(&peer.channel_name) {
            Some(channel) if self.context.config.is_link() => {
                self.remote.news.note_change(channel, Changed::Members);
            }
            Some(_) => {}
            None => self.note_discovered(peer),
        }
    }

    /// Tells a link of a peer's channel that it is not in, unless the peer only follows it.
    pub(super) fn note_discovered(&mut self, peer: &Subscription) {
        // Another link may hold history for the channel, even if nobody beyond it is left.
        let is_worth_carrying = !peer.is_only_followed || peer.member.is_link();
        if self.context.config.is_link() && is_worth_carrying {
            self.remote.news.note_discovered(peer.channel_name.clone());
        }
    }

    /// Reads the parked frames of a peer whose source is open.
    fn replay_frames(&mut self, peer: &ParkedPeer) {
        let id = peer.subscription.peer_channel();
        // A peer that has left has no source any more. That can only be so here if this member was
        // leaving, and then the stream has had the peer's reliable messages already.
        if self.inbox.channel_of(id).is_none() {
            self.inbox.discard_unjoined(id);
            return;
        }
        self.with_inbox(|parts| {
            parts
                .inbox
                .replay_unjoined(id, parts.histories, parts.context)
        });
    }

    /// Reads the parked frames of the peers that left a channel before its new history began.
    ///
    /// This comes before the live peers are added, since one of them may be the same member. Each
    /// is only a source, because it will read nothing.
    pub(super) fn replay_departed(&mut self, channel: ChannelId, name: &Name) {
        for peer in self.patterns.wanted.take_departed(name) {
            let subscription = &peer.subscription;
            let member = &subscription.member;
            debug!(?channel, member = %member.id(), "replaying a peer that has left");
            if !peer.is_reported {
                self.context.emit(channel, Event::Joined(member.clone()));
            }

            self.open_source(channel, subscription);
            self.replay_frames(&peer);
            self.finish_backlog_of(subscription.peer_channel());
            self.with_inbox(|parts| {
                let inbox = &mut *parts.inbox;
                inbox.close(
                    subscription,
                    Departure::Goodbye,
                    parts.histories,
                    parts.context,
                );
            });
            if let Some(HistoryAndSender { history, sender }) =
                self.histories
                    .with_sender(channel, self.senders, self.context)
            {
                history.remove_peer(subscription, Departure::Goodbye, sender, self.context);
            }

            if !peer.is_reported {
                let event = Event::Left(member.clone(), Departure::Goodbye);
                self.context.emit(channel, event);
            }
        }
    }

    /// Drops a wanted channel's parked frames, and parks no more. Returns how many there were.
    pub fn end_parking(&mut self, name: &Name) -> usize {
        let peers = self.patterns.wanted.end_parking(name);
        self.discard_parked(&peers)
    }

    fn discard_parked(&mut self, peers: &[ParkedPeer]) -> usize {
        let mut count = 0;
        for peer in peers {
            count += self
                .inbox
                .discard_unjoined(peer.subscription.peer_channel());
        }
        count
    }

    /// Gives up the frames that have been parked too long, and moves the followed channels on.
    pub(super) fn handle_pattern_timeout(&mut self) {
        let now = self.context.now;
        for channel in self.patterns.grace.handle_timeout(self.context) {
            self.remind_subscribers(channel);
        }

        for name in self.patterns.wanted.take_overdue(now) {
            debug!(?name, "a wanted channel was not joined in time");
            for _ in 0..self.end_parking(&name) {
                self.context.stats.count_drop(Discard::NoRoom);
            }
            self.offer_refused_channels();
        }

        for (channel, step) in self.patterns.followed.due_steps(self.context) {
            if !self.is_ready_for(channel, step) {
                continue;
            }
            self.patterns.followed.complete(channel, step);
            if step == FollowStep::Announce {
                self.presence.set_only_followed(channel, true, now);
            }
        }
    }

    /// Repeats this member's roster, and asks for those of the subscribers that have yet to join a
    /// channel in which it has sent something. Either may have been lost.
    fn remind_subscribers(&mut self, channel: ChannelId) {
        let has_sent = self
            .senders
            .get(channel)
            .is_some_and(|sender| sender.holds_messages());
        if has_sent && let Some(history) = self.histories.get(channel) {
            let outside: Vec<_> = self.peers.subscribers_outside(&history.name).collect();
            for subscriber in outside {
                self.presence.schedule_roster(self.context);
                self.peers.request_roster(subscriber, self.context);
            }
        }
    }

    fn is_ready_for(&self, channel: ChannelId, step: FollowStep) -> bool {
        match step {
            // The other subscribers must stay until they have all that this member sent.
            FollowStep::Announce => self
                .senders
                .get(channel)
                .is_some_and(|sender| sender.is_settled()),
            FollowStep::Report => self
                .histories
                .get(channel)
                .is_some_and(|history| history.is_complete()),
        }
    }
}
