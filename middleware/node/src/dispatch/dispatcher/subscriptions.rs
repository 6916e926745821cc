//! Connects each subscription's queue to the channels that its pattern matches.
//!
//! The endpoint says when another member uses such a channel, and when none does any more. In
//! between the subscription *follows* the channel: it is one of that channel's readers, just as a
//! handle is.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use tersecast_protocol::{ChannelId, Endpoint, Name, Pattern};

use super::Dispatcher;
use crate::dispatch::local_channel::FinalConfirmations;
use crate::dispatch::queue::{EventReceiver, EventSender, Overflow};
use crate::dispatch::subscribers::{JoinMode, Recipients};
use crate::event::Event;
use crate::notice::Notice;

/// The most channels of which a subscription remembers that it has had their history. It matches
/// how many the protocol remembers its position in.
const MAX_CAUGHT_UP_CHANNELS: usize = 16_384;

/// One subscription.
#[derive(Debug)]
pub(super) struct PatternReader {
    pattern: Pattern,
    mode: JoinMode,
    /// The owner of the subscription's queue. It pushes the notices about the whole node.
    pub queue: EventSender,
    /// The channels whose history it has been given, and the same again with the oldest first.
    has_history_of: BTreeSet<Name>,
    history_order: VecDeque<Name>,
}

impl PatternReader {
    /// Returns how to follow a channel. It is left when nobody uses it, and may be followed many
    /// times, but the app must get its history only once.
    fn begin_following(&mut self, name: &Name) -> JoinMode {
        if self.mode != JoinMode::ReadWithHistory || !self.has_history_of.insert(name.clone()) {
            return JoinMode::Read;
        }

        self.history_order.push_back(name.clone());
        if self.history_order.len() > MAX_CAUGHT_UP_CHANNELS
            && let Some(oldest) = self.history_order.pop_front()
        {
            self.has_history_of.remove(&oldest);
        }
        JoinMode::ReadWithHistory
    }
}

impl Dispatcher {
    /// Adds a subscription, and returns its queue. The endpoint must have been given its pattern.
    pub fn add_subscription(
        &mut self,
        pattern: Pattern,
        mode: JoinMode,
        endpoint: &mut Endpoint,
        now: Instant,
    ) -> EventReceiver {
        let (queue, receiver) = self.new_node_queue();
        self.pattern_readers.push(PatternReader {
            pattern,
            mode,
            queue,
            has_history_of: BTreeSet::new(),
            history_order: VecDeque::new(),
        });

        // The endpoint offers only the channels that it does not read yet.
        let mut being_read = Vec::new();
        for (&id, channel) in &self.channels {
            if channel.subscribers.has_any(Recipients::All) {
                being_read.push((id, channel.name.clone()));
            }
        }
        for (id, name) in being_read {
            self.follow(id, &name, endpoint, now);
        }
        receiver
    }

    /// Removes a subscription that is being dropped, and leaves the channels that only it needed.
    pub fn remove_subscription(
        &mut self,
        receiver: &EventReceiver,
        endpoint: &mut Endpoint,
        now: Instant,
    ) {
        let is_its_queue = |queue: &EventSender| queue.is_connected_to(receiver);
        let mut readers = self.pattern_readers.iter();
        let Some(index) = readers.position(|reader| is_its_queue(&reader.queue)) else {
            return;
        };

        // The pattern goes first, or the endpoint would offer each channel again as it is left.
        let reader = self.pattern_readers.remove(index);
        endpoint.remove_pattern(now, &reader.pattern);

        let channels = self.channels.iter();
        let followed: Vec<ChannelId> = channels
            .filter(|(_, channel)| channel.subscribers.contains(receiver))
            .map(|(&id, _)| id)
            .collect();
        for id in followed {
            self.remove_queues(id, is_its_queue, endpoint, now);
        }
    }

    /// Returns whether any subscription matches a channel.
    pub fn is_wanted(&self, name: &Name) -> bool {
        let mut readers = self.pattern_readers.iter();
        readers.any(|reader| reader.pattern.matches(name))
    }

    /// Has every subscription that matches a channel follow it. The endpoint must be reading it.
    pub fn follow(&mut self, id: ChannelId, name: &Name, endpoint: &mut Endpoint, now: Instant) {
        self.unused.remove(&id);
        self.channel_or_insert(id, name);
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };

        for reader in &mut self.pattern_readers {
            let is_its_queue = |queue: &EventSender| queue.shares_queue_with(&reader.queue);
            let is_following = channel.subscribers.queues().any(is_its_queue);
            if reader.pattern.matches(name) && !is_following {
                let queue = reader.queue.for_channel(channel.label());
                let mode = reader.begin_following(name);
                channel.add_queue(queue, mode, Vec::new(), endpoint, now);
            }
        }
        channel.report_if_only_followed(endpoint, now);
    }

    /// Tells the subscriptions that match a channel that it could not be joined.
    pub fn report_not_following(&mut self, name: &Name, cause: String) {
        let channel = name.to_string();
        let notice = Notice::NotFollowing { channel, cause };
        self.log(&notice);

        for reader in &mut self.pattern_readers {
            if reader.pattern.matches(name) {
                let event = Event::Notice(notice.clone());
                self.missed_events += reader.queue.push([event].into_iter(), Overflow::Discard);
            }
        }
    }

    /// Has the subscriptions stop following a channel that no other member uses.
    pub fn mark_unused(&mut self, id: ChannelId, endpoint: &mut Endpoint, now: Instant) {
        if self.channels.contains_key(&id) && !self.unfollow_if_taken(id, endpoint, now) {
            self.unused.insert(id);
        }
    }

    /// Stops following the unused channels whose events the app has taken since the last call.
    pub fn unfollow_unused_channels(&mut self, endpoint: &mut Endpoint, now: Instant) {
        for id in std::mem::take(&mut self.unused) {
            self.mark_unused(id, endpoint, now);
        }
    }

    /// Returns `false` if the channel must be followed for longer. A store can record that the
    /// app has taken an event only while the node is in the event's channel.
    fn unfollow_if_taken(&mut self, id: ChannelId, endpoint: &mut Endpoint, now: Instant) -> bool {
        let is_subscription = |queue: &EventSender| !queue.is_owner();
        if let Some(channel) = self.channels.get(&id) {
            let mut queues = channel.subscribers.queues();
            if queues.any(|queue| is_subscription(queue) && queue.has_untaken_events()) {
                return false;
            }
        }

        self.remove_queues(id, is_subscription, endpoint, now);
        true
    }

    /// Returns the id of the channel with this name, if the node is in it.
    pub fn channel_id(&self, name: &str) -> Option<ChannelId> {
        let name = Name::new(name).ok()?;
        // A channel that has been left and joined again may still be here under its old id too.
        let mut newest_first = self.channels.iter().rev();
        let (&id, _) = newest_first.find(|(_, channel)| channel.name == name)?;
        Some(id)
    }

    /// Returns what a receipt needs of a channel, unless nothing of the app's is in it any more.
    pub fn confirmations(&self, id: ChannelId) -> Option<FinalConfirmations> {
        let channel = self.channels.get(&id)?;
        let is_in_use = !channel.subscribers.is_empty();
        is_in_use.then(|| channel.confirmations.clone())
    }
}
