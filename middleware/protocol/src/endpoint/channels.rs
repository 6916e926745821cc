//! The calls that join a channel, send to it, and leave it.

use std::time::Instant;

use super::Endpoint;
use super::leaves::{Goal, Step};
use crate::config::Role;
use crate::error::Error;
use crate::history::{Change, ChannelHistory, HistoryAndSender, Record, SavedChannel};
use crate::log::debug;
use crate::membership::Purpose;
use crate::message::Outgoing;
use crate::names::{ChannelId, Name};
use crate::prepared::Prepared;

// Joining.
impl Endpoint {
    /// Joins a channel, to read and to send. If this member is in the channel already, it returns
    /// the same id again.
    pub fn join(&mut self, now: Instant, name: Name) -> Result<ChannelId, Error> {
        self.join_for(now, name, Purpose::Read, Vec::new())
    }

    /// Like [`join`](Self::join), but continues from the records that a store has for the channel.
    pub fn rejoin(
        &mut self,
        now: Instant,
        name: Name,
        saved: Vec<Record>,
    ) -> Result<ChannelId, Error> {
        let saved = saved.into_iter().map(Change::Record).collect();
        self.join_for(now, name, Purpose::Read, saved)
    }

    /// Joins a channel for a purpose, and continues from all that a store has for the channel.
    ///
    /// A member that is reading the channel already goes on reading it, whatever the purpose.
    pub fn join_for(
        &mut self,
        now: Instant,
        name: Name,
        purpose: Purpose,
        saved: Vec<Change>,
    ) -> Result<ChannelId, Error> {
        let known = self.presence.channel_id(&name);
        let channel = self.enter_channel(now, name, purpose, saved)?;
        if known.is_none() || self.patterns.followed.contains(channel) {
            self.begin_use(channel);
        }
        self.review_channel(channel);
        Ok(channel)
    }

    /// The part of a join that is the same whether the app or a pattern has caused it.
    pub(super) fn enter_channel(
        &mut self,
        now: Instant,
        name: Name,
        purpose: Purpose,
        saved: Vec<Change>,
    ) -> Result<ChannelId, Error> {
        self.context.advance(now);
        if self.presence.is_closing() {
            return Err(Error::Closed);
        }
        // This member's own saved messages go to the sender, and all others to the history.
        let mut saved = SavedChannel::new(saved, self.context.local_time());
        let own_saved = saved.origins.remove(&self.context.member.id());
        if let Some(channel) = self.presence.channel_id(&name) {
            self.join_again(channel, purpose, saved);
            return Ok(channel);
        }

        let context = &self.context;
        let channel = self.presence.join(name.clone(), context)?;
        debug!(?channel, ?name, ?purpose, "joined channel");
        let sender = self.senders.open(channel, &name, context);
        let mut history =
            ChannelHistory::new(channel, name, purpose, context.local_time(), context);
        if context.has_store {
            history.restore_own(own_saved.unwrap_or_default(), sender, context);
        }
        // The roster tells readers where this incarnation's messages begin, after the restored
        // ones.
        if let Some(subscription) = self.presence.subscription_mut(channel) {
            subscription.first_reliable = sender.first_reliable();
            subscription.has_undated = sender.has_undated_messages(context);
        }

        self.update(|router| router.start_channel(history, saved));
        self.deactivate_idle_channels();
        Ok(channel)
    }

    /// Handles a join of a channel that this member is still in, and may be leaving.
    fn join_again(&mut self, channel: ChannelId, purpose: Purpose, saved: SavedChannel) {
        let is_reading = self.histories.is_reading(channel);
        if let Some(sender) = self.senders.get_mut(channel) {
            sender.cancel_abandon();
        }

        match purpose {
            Purpose::Read if is_reading => {
                self.leaves.remove(channel);
                self.update(|router| router.resume_delivery(channel));
            }
            Purpose::Read => {
                self.leaves.remove(channel);
                self.update(|router| router.change_purpose(channel, purpose, saved));
            }
            // If it was leaving, it still has to acknowledge what it read, but then stays.
            Purpose::SendOnly if is_reading => self.leaves.stay_to_send(channel),
            Purpose::SendOnly => self.leaves.remove(channel),
        }
    }

    /// Whether [`join_for`](Self::join_for) would use what a store has for the channel. If not, the
    /// caller need not load it.
    pub fn needs_saved(&self, name: &Name, purpose: Purpose) -> bool {
        match self.presence.channel_id(name) {
            Some(channel) => purpose == Purpose::Read && !self.histories.is_reading(channel),
            None => true,
        }
    }
}

// Sending and reading.
impl Endpoint {
    /// Queues a message, and returns its [number](crate::Message::number).
    ///
    /// If it fails with [`Error::Full`], drive the endpoint and try again.
    #[inline]
    pub fn send(
        &mut self,
        now: Instant,
        channel: ChannelId,
        how: Outgoing<'_>,
        payload: &[u8],
    ) -> Result<u64, Error> {
        self.context.advance(now);
        let is_open = self.accepts_messages(channel);
        match self.senders.get_mut(channel) {
            Some(sender) if is_open => {
                let timestamp = self.context.wall_time();
                sender.enqueue(how, payload, timestamp, &mut self.context)
            }
            _ => Err(Error::Closed),
        }
    }

    /// Like [`send`](Self::send), but copies nothing, and so is quick however large the message is.
    pub fn send_prepared(
        &mut self,
        now: Instant,
        channel: ChannelId,
        message: &Prepared,
    ) -> Result<u64, Error> {
        self.context.advance(now);
        let is_open = self.accepts_messages(channel);
        match self.senders.get_mut(channel) {
            Some(sender) if is_open => {
                let timestamp = self.context.wall_time();
                sender.enqueue_prepared(message, timestamp, &mut self.context)
            }
            _ => Err(Error::Closed),
        }
    }

    /// Removes one of this member's keys. Each reader that has a value for it gets a
    /// [removal](crate::MessageKind::Removal), and a reader of the first release an empty value.
    ///
    /// It never fails with [`Error::Full`]. If the key has no value, it does nothing.
    pub fn unpublish(&mut self, now: Instant, channel: ChannelId, key: &str) -> Result<(), Error> {
        self.context.advance(now);
        let is_open = self.accepts_messages(channel);
        match self.senders.get_mut(channel) {
            Some(sender) if is_open => sender.unpublish(key, &mut self.context),
            _ => Err(Error::Closed),
        }
    }

    /// Whether neither the endpoint is closing nor the channel is being left.
    #[inline]
    pub(super) fn accepts_messages(&self, channel: ChannelId) -> bool {
        !self.presence.is_closing() && !self.leaves.is_leaving(channel)
    }

    /// Sends the messages that are queued in a channel without waiting for the
    /// [linger](crate::Config::linger) time.
    pub fn flush(&mut self, now: Instant, channel: ChannelId) {
        if let Some(sender) = self.senders.get_mut(channel) {
            sender.flush(now);
        }
    }

    /// Requests the channel's reliable messages from before this member joined.
    ///
    /// They arrive marked as [history](crate::Message::is_history), and are followed by
    /// [`CaughtUp`](crate::Event::CaughtUp).
    pub fn fetch_history(&mut self, now: Instant, channel: ChannelId) {
        let now = self.context.advance(now);
        let mut discovery_end = self.presence.discovering_until();
        // To say that it has caught up, a new member must be surer than usual that it has found
        // every holder. So it looks harder, and for longer.
        if self.is_discovering(now) && self.context.config.role == Role::Member {
            self.presence.rediscover_thoroughly(now);
            discovery_end = now + self.context.timing.discovery_period() * 2;
        }

        self.update(|router| {
            let histories = &mut *router.histories;
            if let Some(HistoryAndSender { history, sender }) =
                histories.with_sender(channel, router.senders, router.context)
            {
                history.request_past(discovery_end, sender, router.context);
            }
        });
    }

    /// Tells the endpoint that the app has fallen behind with a channel's events, or has caught up.
    ///
    /// While the channel is paused, reliable messages are buffered and not acknowledged, which
    /// slows their senders. Latest values are fetched afterwards, and best-effort messages are
    /// lost.
    pub fn set_paused(&mut self, now: Instant, channel: ChannelId, is_paused: bool) {
        self.context.advance(now);
        let Some(history) = self.histories.get_mut(channel) else {
            return;
        };
        let was_paused = history.is_paused();
        history.set_app_behind(is_paused, &mut self.context);
        if history.is_paused() != was_paused {
            self.update(|router| router.reschedule_feedback(Some(channel)));
        }
    }
}

// Leaving.
impl Endpoint {
    /// Stops reading a channel. Once it has confirmed what it has read, the member stays in the
    /// channel [only to send](Purpose::SendOnly).
    pub fn stop_reading(&mut self, now: Instant, channel: ChannelId) {
        if self.histories.is_reading(channel) {
            self.begin_leave(now, channel, Goal::StopReading);
        }
    }

    /// Leaves a channel, as soon as it is [settled](Self::is_settled).
    ///
    /// If that takes too long, the member leaves anyway, and readers get a gap for the messages
    /// that they lack.
    pub fn leave(&mut self, now: Instant, channel: ChannelId) {
        if self.senders.get(channel).is_some() {
            self.begin_leave(now, channel, Goal::Leave);
            self.flush(now, channel);
        }
    }

    fn begin_leave(&mut self, now: Instant, channel: ChannelId, goal: Goal) {
        self.context.advance(now);
        self.leaves.begin(channel, goal, &self.context);
        self.update(|router| router.stop_delivery(channel));
        self.review_channel(channel);

        // The channel cannot be left until these have been sent, so they skip the usual delay.
        let only = Some(channel);
        self.inbox
            .acknowledge_now(only, &mut self.histories, &mut self.context);
        self.remote.send_receipts_now(only, &mut self.context);
        self.directs.streams.end_readers_in(channel, &self.context);
    }

    /// Takes the next step in each channel that is being left, if it is ready for one.
    pub(super) fn advance_leaves(&mut self) {
        let now = self.context.now;
        for (channel, leave) in self.leaves.snapshot() {
            let is_settled = self.is_settled(now, channel);
            match leave.next_step(now, is_settled, || self.has_acknowledged(channel)) {
                Step::Wait => {}
                Step::BecomeSendOnly => {
                    self.leaves.remove(channel);
                    let nothing_saved = SavedChannel::default();
                    self.update(|router| {
                        router.change_purpose(channel, Purpose::SendOnly, nothing_saved);
                    });
                }
                Step::AbandonUnsent => {
                    debug!(?channel, "leaving channel with unconfirmed messages");
                    if let Some(sender) = self.senders.get_mut(channel) {
                        sender.abandon_unsent(&mut self.context);
                    }
                    self.leaves.note_abandoned(channel, &self.context);
                }
                Step::Remove => self.remove_channel(channel),
            }
        }
    }

    /// Whether this member has confirmed all that it has read in a channel, as far as it can.
    fn has_acknowledged(&self, channel: ChannelId) -> bool {
        let Some(history) = self.histories.get(channel) else {
            return true;
        };
        // A message that is still queued as an event has not reached the history or the store.
        let events = &self.context.events;
        if events.iter().any(|(queued_in, _)| *queued_in == channel) {
            return false;
        }

        let next_receipt = self.remote.next_transmit();
        let has_receipts = next_receipt.is_some_and(|due| due <= self.context.now);
        let mut streams = self.directs.streams.readers();
        let has_acks = self.inbox.has_pending_acks(channel)
            || streams.any(|reader| reader.channel == channel && reader.has_last_confirmations());
        self.is_silent() || !(has_receipts || has_acks || history.awaits_store())
    }

    /// Removes a channel from every part.
    fn remove_channel(&mut self, channel: ChannelId) {
        debug!(?channel, "left channel");
        self.leaves.remove(channel);
        self.histories
            .collect_changes(channel, &mut self.senders, &mut self.context);
        if let Some(history) = self.histories.get(channel) {
            self.patterns.add_bookmark(history, &self.context);
        }
        self.patterns.followed.remove(channel);
        self.patterns.grace.remove(channel);
        self.histories.remove(channel);
        self.remote.remove_channel(channel);
        self.directs.remove_channel(channel, &mut self.context);
        self.inbox.forget_channel(channel);
        if let Some(name) = self.presence.leave(channel, self.context.now) {
            self.senders.close(channel, name, &mut self.context.stats);
        }
        self.update(|router| router.offer_refused_channels());
    }
}
