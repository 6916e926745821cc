//! The [`Dispatcher`], which holds every queue of a node.
//!
//! This file adds and removes handles, and does what concerns all queues alike. [`routing`] moves
//! events and notices to the queues, and [`subscriptions`] connects the subscriptions to the
//! channels that their patterns match.

mod routing;
mod subscriptions;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use tersecast_protocol::{ChannelId, Endpoint, Message, Name};

use self::subscriptions::PatternReader;
use super::direct::DirectTracker;
use super::local_channel::{FinalConfirmations, Lingering, LocalChannel};
use super::queue::{self, EventReceiver, EventSender, Label, Overflow};
use super::retained::RetainedNotices;
use super::subscribers::JoinMode;
use super::taken::TakenTracker;
use crate::event::Event;
use crate::notice::{DiscardLimiter, Notice};

/// Delivers events and notices to the queues of the app's handles and subscriptions.
///
/// # Invariants
///
/// - Every channel in `lingering` or `unused` is in `channels`.
/// - Each queue has one owner here: in a channel's subscribers, `pattern_readers` or
///   `notice_readers`.
#[derive(Debug)]
pub(crate) struct Dispatcher {
    /// The name of this node's member, for the log.
    member_name: Name,
    has_store: bool,

    channels: BTreeMap<ChannelId, LocalChannel>,
    /// The channels that the node will leave once its messages have been confirmed.
    lingering: BTreeSet<ChannelId>,
    /// The channels that subscriptions will stop following once the app has taken their events.
    unused: BTreeSet<ChannelId>,

    pattern_readers: Vec<PatternReader>,
    /// The queues that get only notices. A link reads from one.
    notice_readers: Vec<EventSender>,
    pub direct: DirectTracker,

    retained: RetainedNotices,
    discard_limiter: DiscardLimiter,
    /// Consecutive events for the same queues. It is a field so that its allocation is reused.
    batch: Vec<Event>,
    missed_events: u64,
}

/// What the dispatcher gives a new handle.
#[derive(Debug)]
pub(crate) struct HandleParts {
    pub channel: ChannelId,
    pub events: EventReceiver,
    pub confirmations: FinalConfirmations,
}

impl Dispatcher {
    pub fn new(member_name: Name, has_store: bool) -> Self {
        Self {
            member_name,
            has_store,
            channels: BTreeMap::new(),
            lingering: BTreeSet::new(),
            unused: BTreeSet::new(),
            pattern_readers: Vec::new(),
            notice_readers: Vec::new(),
            direct: DirectTracker::default(),
            retained: RetainedNotices::default(),
            discard_limiter: DiscardLimiter::default(),
            batch: Vec::new(),
            missed_events: 0,
        }
    }

    /// Adds a handle to a channel that the endpoint has just joined.
    ///
    /// Its queue starts with the retained notices, then the channel's members and their latest
    /// values, and then any history that it wants.
    pub fn add_handle(
        &mut self,
        id: ChannelId,
        name: &Name,
        mode: JoinMode,
        endpoint: &mut Endpoint,
        now: Instant,
    ) -> HandleParts {
        let notices = self.retained.take_for_new_handle();
        let taken = self.has_store.then(TakenTracker::default);

        let channel = self.channel_or_insert(id, name);
        let (sender, events) = queue::new(channel.label(), taken);
        channel.add_queue(sender, mode, notices, endpoint, now);
        let confirmations = channel.confirmations.clone();

        // The endpoint offers subscriptions only the channels that it does not read yet.
        if mode != JoinMode::SendOnly {
            self.follow(id, name, endpoint, now);
        }
        HandleParts {
            channel: id,
            events,
            confirmations,
        }
    }

    fn channel_or_insert(&mut self, id: ChannelId, name: &Name) -> &mut LocalChannel {
        let entry = self.channels.entry(id);
        entry.or_insert_with(|| LocalChannel::new(id, name.clone()))
    }

    /// Removes the queue of a handle that is being dropped.
    pub fn remove_handle(
        &mut self,
        id: ChannelId,
        receiver: &EventReceiver,
        endpoint: &mut Endpoint,
        now: Instant,
    ) {
        self.remove_queues(id, |queue| queue.is_connected_to(receiver), endpoint, now);
    }

    fn remove_queues(
        &mut self,
        id: ChannelId,
        is_unwanted: impl Fn(&EventSender) -> bool,
        endpoint: &mut Endpoint,
        now: Instant,
    ) {
        if let Some(channel) = self.channels.get_mut(&id)
            && channel.remove_queues(is_unwanted, endpoint, now) == Lingering::Yes
        {
            self.lingering.insert(id);
        }
    }

    /// Returns a queue that gets the node's notices and nothing else.
    pub fn subscribe_to_notices(&mut self) -> EventReceiver {
        let (sender, receiver) = self.new_node_queue();
        self.notice_readers.push(sender);
        receiver
    }

    /// Creates a queue that belongs to no one channel, and starts it with the retained notices.
    fn new_node_queue(&mut self) -> (EventSender, EventReceiver) {
        let taken = self.has_store.then(TakenTracker::default);
        let (mut sender, receiver) = queue::new(Label::default(), taken);

        let notices = self.retained.take_for_new_handle();
        sender.push(notices.into_iter(), Overflow::Keep);
        (sender, receiver)
    }

    /// Returns the current value of each key of each member of a channel.
    pub fn latest_values(&self, id: ChannelId) -> Vec<Message> {
        match self.channels.get(&id) {
            Some(channel) => channel.members.values().cloned().collect(),
            None => Vec::new(),
        }
    }

    /// Forgets a channel's cached latest values. Call it when the node starts to read a channel
    /// afresh: the cache is stale, and the endpoint will deliver the current values again.
    pub fn clear_latest_values(&mut self, id: ChannelId) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.members.clear_values();
        }
    }

    /// Leaves the channels that were lingering, and no longer need to.
    #[inline]
    pub fn leave_settled_channels(&mut self, endpoint: &mut Endpoint, now: Instant) {
        self.lingering.retain(|id| {
            let channel = self.channels.get_mut(id);
            channel.is_some_and(|channel| channel.stop_lingering(endpoint, now) == Lingering::Yes)
        });
    }

    /// Forgets the channels that the endpoint has finished leaving.
    ///
    /// Until then the app may join again, and its new handle needs the cached members.
    pub fn remove_left_channels(&mut self, endpoint: &Endpoint) {
        let joined: BTreeSet<ChannelId> = endpoint.channels().collect();
        self.channels.retain(|id, _| joined.contains(id));
        self.lingering.retain(|id| joined.contains(id));
        self.unused.retain(|id| joined.contains(id));
    }

    /// Resumes the channels that were paused for a reader that has caught up.
    pub fn handle_caught_up(
        &mut self,
        receiver: &EventReceiver,
        endpoint: &mut Endpoint,
        now: Instant,
    ) {
        for channel in self.channels.values_mut() {
            if channel.subscribers.contains(receiver) {
                channel.update_backpressure(endpoint, now);
            }
        }
    }

    /// Returns the owner of each queue.
    fn queues(&self) -> impl Iterator<Item = &EventSender> {
        let channels = self.channels.values();
        channels
            .flat_map(|channel| channel.subscribers.handles())
            .chain(self.pattern_readers.iter().map(|reader| &reader.queue))
            .chain(&self.notice_readers)
    }

    fn queues_mut(&mut self) -> impl Iterator<Item = &mut EventSender> {
        let channels = self.channels.values_mut();
        let pattern_readers = self.pattern_readers.iter_mut();
        channels
            .flat_map(|channel| channel.subscribers.handles_mut())
            .chain(pattern_readers.map(|reader| &mut reader.queue))
            .chain(&mut self.notice_readers)
    }

    /// Tells the endpoint what the app has taken since the last call.
    pub fn report_taken(&self, endpoint: &mut Endpoint) {
        for queue in self.queues() {
            queue.report_taken(endpoint);
        }
    }

    /// With a store, removes the unread events that it will deliver after a restart.
    pub fn withdraw_unread(&self) {
        if self.has_store {
            for queue in self.queues() {
                queue.withdraw_unread();
            }
        }
    }

    /// Closes every queue. Each handle can still read the events that it has.
    pub fn close(&mut self) {
        // The channels go first, so that a subscription still learns what it has missed in them.
        self.channels.clear();
        self.lingering.clear();
        self.unused.clear();
        self.pattern_readers.clear();
        self.notice_readers.clear();
    }

    /// Closes every queue, so that its reader gets the events that it has and then `cause`.
    pub fn fail(&mut self, cause: &str) {
        self.log(&Notice::Failed {
            cause: cause.into(),
        });
        for queue in self.queues() {
            queue.set_failure(cause);
        }
        self.close();
    }

    fn log(&self, notice: &Notice) {
        notice.log(Some(self.member_name.as_str()));
    }

    /// Returns how many events are waiting in all the queues.
    pub fn unread_events(&self) -> usize {
        self.queues().map(EventSender::unread_events).sum()
    }

    /// Returns how many events readers have missed since the node started.
    pub fn missed_events(&self) -> u64 {
        self.missed_events
    }
}
