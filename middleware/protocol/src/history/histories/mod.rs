//! The histories of all the channels that this member is in, and what they share.
//!
//! This file has the collection and its upkeep. `frames.rs` passes incoming frames to the right
//! channel, `transmit.rs` shares each datagram among the channels, and `store.rs` gathers their
//! changes for the store.

mod frames;
mod store;
mod transmit;

use std::collections::BTreeSet;
use std::time::Instant;

pub(crate) use self::frames::HistoryPeer;
use super::ChannelHistory;
use super::record::Change;
use crate::context::Context;
use crate::event::Event;
use crate::membership::Presence;
use crate::message::{Delivery, Message};
use crate::names::{ChannelId, MemberId, Name, PeerChannel};
use crate::rate::Pacer;
use crate::receive::{ReorderBuffer, Streams};
use crate::send::{ChannelSender, MessageBuffer, Senders};
use crate::stats::Stats;
use crate::time::{ChannelTable, earliest};

/// Every channel's [`ChannelHistory`].
///
/// # Invariants
///
/// - It has the same channels as the endpoint's [`Senders`].
/// - A history with unprocessed changes is active in the table, so that
///   [`process_changes`](Self::process_changes) finds it.
/// - `changes` is empty unless this member has a store.
#[derive(Debug)]
pub(crate) struct Histories {
    channels: ChannelTable<ChannelHistory>,
    /// Limits the responses of all channels together to a share of the rate.
    pacer: Pacer,
    /// The changes that have been collected for the store, and that it has yet to take.
    changes: Vec<(Name, Vec<Change>)>,
}

/// A channel's history, with the sender that holds this member's own messages in that channel.
pub(crate) struct HistoryAndSender<'a> {
    pub history: &'a mut ChannelHistory,
    pub sender: &'a mut ChannelSender,
}

/// What is left to do after one round of [`Histories::process_changes`].
#[derive(Debug, Default)]
pub(crate) struct Remaining {
    /// The peers whose streams have changed other than through their own lanes. The inbox must
    /// bring its sources up to date with them.
    pub moved_streams: Vec<PeerChannel>,
    /// Whether the round has itself caused further changes.
    pub has_changes: bool,
}

impl Streams for Histories {
    #[inline]
    fn stream(&mut self, channel: ChannelId, origin: MemberId) -> Option<&mut ReorderBuffer> {
        let history = self.channels.get_mut(&channel)?;
        Some(&mut history.archive.get_mut(origin)?.buffer)
    }
}

impl Histories {
    pub fn new(now: Instant) -> Self {
        Self {
            channels: ChannelTable::default(),
            pacer: Pacer::new(now),
            changes: Vec::new(),
        }
    }

    pub fn get(&self, channel: ChannelId) -> Option<&ChannelHistory> {
        self.channels.get(&channel)
    }

    #[inline]
    pub fn get_mut(&mut self, channel: ChannelId) -> Option<&mut ChannelHistory> {
        self.channels.get_mut(&channel)
    }

    /// A channel's history and its sender, with this member's own messages indexed in the history.
    /// The indexing is put off until here so that sending a message does not pay for it.
    pub fn with_sender<'a>(
        &'a mut self,
        channel: ChannelId,
        senders: &'a mut Senders,
        context: &Context,
    ) -> Option<HistoryAndSender<'a>> {
        let history = self.channels.get_mut(&channel)?;
        let sender = senders.get_mut(channel)?;
        history.index_own_messages(sender, context);
        Some(HistoryAndSender { history, sender })
    }

    pub fn remove(&mut self, channel: ChannelId) {
        self.channels.remove(&channel);
    }

    /// Whether this member is in the channel as a reader.
    pub fn is_reading(&self, channel: ChannelId) -> bool {
        self.get(channel).is_some_and(ChannelHistory::is_reading)
    }

    /// Takes the next event for the app.
    ///
    /// A reliable message enters the history only here, so that what the store holds agrees with
    /// what the app has been given.
    #[inline]
    pub fn poll_event(&mut self, context: &mut Context) -> Option<(ChannelId, Event)> {
        loop {
            let (channel, event) = context.events.pop_front()?;
            // A direct message is no part of history, and may be a reply to a member that only sends.
            if matches!(&event, Event::Message(message) if message.kind.is_direct()) {
                return Some((channel, event));
            }
            if matches!(event, Event::Message(_) | Event::Gap(_))
                && let Some(history) = self.channels.get_mut(&channel)
            {
                if !history.is_reading() {
                    continue;
                }
                history.record_delivered(&event, context);
            }
            return Some((channel, event));
        }
    }

    /// The reliable messages that are held in a channel, this member's own included, oldest first.
    /// Those that are still queued as events are left out.
    pub fn messages(
        &self,
        channel: ChannelId,
        senders: &Senders,
        context: &Context,
    ) -> Vec<Message> {
        let Some(history) = self.get(channel) else {
            return Vec::new();
        };
        let Some(sender) = senders.get(channel) else {
            return Vec::new();
        };

        let mut queued = BTreeSet::new();
        for (event_channel, event) in &context.events {
            if let Event::Message(message) = event
                && *event_channel == channel
                && message.delivery == Delivery::Reliable
                && !message.kind.is_direct()
            {
                queued.insert((message.from.id(), message.number));
            }
        }
        let others = history
            .messages()
            .filter(|message| !queued.contains(&(message.from.id(), message.number)));

        // A link's lane has only forwarded messages, which are held under their origins.
        let own = sender
            .reliable_outbox()
            .iter_from(0)
            .take_while(|buffered| buffered.attribution.is_none())
            .map(|buffered| buffered.to_message(&context.member));

        let mut messages: Vec<Message> = others.chain(own).collect();
        for message in &mut messages {
            message.is_history = true;
        }
        Message::sort(&mut messages);
        messages
    }

    /// Compares every channel's history with its holders, after a time in which this member may
    /// have missed their summaries.
    pub fn reconcile_all(&mut self, senders: &mut Senders, context: &mut Context) {
        for channel in senders.channel_ids() {
            if let Some(HistoryAndSender { history, sender }) =
                self.with_sender(channel, senders, context)
            {
                history.reconcile(sender, context);
            }
        }
    }

    /// Follows a change of `config.silent`. A silent member cancels its requests, and one that may
    /// transmit again looks for all that it could not fetch.
    pub fn handle_silence_change(&mut self, senders: &mut Senders, context: &mut Context) {
        for channel in senders.channel_ids() {
            let Some(HistoryAndSender { history, sender }) =
                self.with_sender(channel, senders, context)
            else {
                continue;
            };
            if context.config.silent {
                history.cancel_requests(context);
            } else {
                history.reconcile_from_scratch(sender, context);
            }
        }
    }

    /// Lets each active history act on what has changed in it: index new messages, enforce its
    /// limits, and start or finish fetches.
    pub fn process_changes(
        &mut self,
        senders: &Senders,
        presence: &mut Presence,
        context: &mut Context,
    ) -> Remaining {
        let mut remaining = Remaining::default();
        for (channel, history) in self.channels.active_entries_mut() {
            let Some(sender) = senders.get(channel) else {
                continue;
            };
            let mut moved_streams = history.process_changes(sender, context);
            remaining.moved_streams.append(&mut moved_streams);
            remaining.has_changes |= history.has_unprocessed_changes();

            // Forgetting an origin changes which messages this member asks writers for.
            if let Some(subscription) = presence.subscription_mut(channel) {
                subscription.deliver_since = history.deliver_since(context);
            }
        }
        remaining
    }

    /// The active channels in which a link has timeline updates to pass to its other side.
    pub fn channels_with_timeline_updates(&self) -> impl Iterator<Item = ChannelId> {
        let active = self.channels.active();
        let updated = active.filter(|(_, history)| history.has_timeline_updates());
        updated.map(|(channel, _)| *channel)
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let active = self.channels.active();
        let timeouts = active.map(|(_, history)| history.next_timeout());
        earliest(timeouts.chain([self.channels.next_idle_timeout()]))
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.channels.activate_due(context.now);
        for history in self.channels.active_mut() {
            history.handle_timeout(context);
        }
    }

    /// Sets aside the histories that have nothing to do before their next timeout.
    pub fn deactivate_idle(&mut self, now: Instant) {
        let is_idle = |history: &ChannelHistory| history.is_idle(now);
        self.channels
            .deactivate_idle(is_idle, ChannelHistory::next_timeout);
    }

    pub fn add_gauges(&self, stats: &mut Stats) {
        for history in self.channels.values() {
            history.add_gauges(stats);
        }
    }
}
