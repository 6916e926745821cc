//! What one app sent and received in one channel. These records are the checkers' evidence.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Instant, SystemTime};

use tersecast_protocol::{Delivery, MemberId, Purpose};

use crate::harness::disk::Past;
use crate::harness::event::Event;

/// An app counts as behind once this many events are waiting for it. A node allows megabytes; this
/// is small so that a few messages are enough to exercise flow control.
const QUEUE_LIMIT: usize = 20;

/// A message as the app gave it to the endpoint.
#[derive(Debug)]
pub struct Sent {
    /// The key of a latest value.
    pub key: Option<String>,
    pub payload: Vec<u8>,
    /// When it was sent, in the world's time.
    pub at: Instant,
    /// What the sender's wall clock showed then.
    pub wall: SystemTime,
}

/// One incarnation's time in one channel, from joining it to leaving it.
#[derive(Debug)]
pub struct Subscription {
    pub channel: &'static str,
    pub purpose: Purpose,
    pub began_at: Instant,
    /// What the member's store remembers from earlier subscriptions. With no store, or on a first
    /// visit, the past starts at `began_at` and is empty.
    pub past: Past,
    /// Whether the app has asked for the messages from before it joined.
    pub wants_history: bool,
    pub has_left: bool,
    /// The events that the app has taken, in order.
    pub events: Vec<Event>,
    /// The keys that the app has ever removed.
    pub ever_removed: BTreeSet<String>,
    /// The keys that it has removed, and not published again.
    pub removed: BTreeSet<String>,

    /// The events that the endpoint has delivered and the app has yet to take.
    queue: Vec<Event>,
    /// When each reliable message entered the queue, by origin and number.
    arrivals: BTreeMap<(MemberId, u64), Instant>,
    /// What the app has sent, by delivery class and number.
    sent: [BTreeMap<u64, Sent>; Delivery::ALL.len()],
    /// How many of `events` have been reported to the endpoint as taken.
    reported_count: usize,
    /// Whether the endpoint has been told that the app is behind.
    pub(super) is_paused: bool,
}

impl Subscription {
    pub(super) fn new(channel: &'static str, purpose: Purpose, past: Past, now: Instant) -> Self {
        Self {
            channel,
            purpose,
            began_at: now,
            past,
            wants_history: false,
            has_left: false,
            events: Vec::new(),
            ever_removed: BTreeSet::new(),
            removed: BTreeSet::new(),
            queue: Vec::new(),
            arrivals: BTreeMap::new(),
            sent: Default::default(),
            reported_count: 0,
            is_paused: false,
        }
    }

    /// The messages of one class that the app has sent, by number.
    pub fn sent(&self, delivery: Delivery) -> &BTreeMap<u64, Sent> {
        &self.sent[delivery as usize]
    }

    /// When the endpoint delivered a reliable message, whether or not the app has taken it since.
    pub fn arrival_time(&self, origin: MemberId, number: u64) -> Option<Instant> {
        self.arrivals.get(&(origin, number)).copied()
    }

    /// The events that the store remembers as taken, followed by those of this subscription.
    pub fn events_with_past(&self) -> impl Iterator<Item = &Event> {
        self.past.taken.iter().chain(&self.events)
    }

    /// Records a message that the endpoint has accepted. A latest value that is replaced before it
    /// is transmitted passes its number to the new value, which then replaces it here too.
    pub(super) fn record_sent(&mut self, delivery: Delivery, number: u64, sent: Sent) {
        if let Some(key) = &sent.key {
            self.removed.remove(key);
        }
        self.sent[delivery as usize].insert(number, sent);
    }

    pub(super) fn record_removed(&mut self, key: &str) {
        self.ever_removed.insert(key.to_owned());
        self.removed.insert(key.to_owned());
    }

    /// Adds an event from the endpoint to the app's queue.
    pub(super) fn enqueue(&mut self, now: Instant, event: Event) {
        if let Event::Message(message) = &event
            && event.is_reliable()
        {
            let key = (message.from.id(), message.number);
            self.arrivals.insert(key, now);
        }
        self.queue.push(event);
    }

    pub(super) fn take_queued_events(&mut self) {
        self.events.append(&mut self.queue);
    }

    pub(super) fn is_app_behind(&self) -> bool {
        self.queue.len() >= QUEUE_LIMIT
    }

    /// Returns the reliable events that the app has taken since the last call.
    pub(super) fn take_unreported(&mut self) -> Vec<Event> {
        let unreported = &self.events[self.reported_count..];
        self.reported_count = self.events.len();
        unreported
            .iter()
            .filter(|event| event.is_reliable())
            .cloned()
            .collect()
    }

    pub(super) fn forget_events(&mut self) {
        self.events.clear();
        self.arrivals.clear();
        self.reported_count = 0;
    }
}
