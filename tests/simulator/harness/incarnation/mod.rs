//! One life of one member: the process that runs from its start until it closes or is killed.
//!
//! In a real program, a node drives the protocol's endpoint and an app uses the node. An
//! [`Incarnation`] stands in for both, and records what the app sent and received.
//!
//! - [`clock`] has the machine's clocks, which may be wrong or may sleep.
//! - [`subscription`] has the app's queue of events, and its record, for one channel.
//! - [`subscriber`] joins and leaves the channels that match a pattern.
//! - [`saver`] writes the endpoint's changes to the disk, as the node's saver thread does.
//!
//! Methods take `now` in the world's time, and convert it to the machine's for the endpoint.

mod clock;
mod direct;
mod saver;
mod subscriber;
mod subscription;

use std::time::{Duration, Instant, SystemTime};

use tersecast_protocol::{
    Change, Config, Endpoint, Error, Link, MemberId, Notice, Outgoing, Purpose, Record,
};

use self::clock::Clock;
pub use self::direct::{DirectLog, SentDirect};
use self::saver::Saver;
use self::subscriber::Subscriber;
pub use self::subscription::{Sent, Subscription};
use super::disk::{Disk, Past, SentCounts};
use super::event::{Event, Gap};
use super::handle::Handle;
use super::protocol::{Protocol, Version};
use super::units::millis;

/// How long a write to the disk takes, unless a test says otherwise.
const DEFAULT_SYNC_TIME: Duration = millis(2);

/// A member's process, or a link's. It is kept after it has ended, for the checkers.
pub struct Incarnation {
    pub handle: Handle,
    pub config: Config,
    /// The endpoint in the group. Of a link, this is the near endpoint.
    pub protocol: Box<dyn Protocol>,
    /// The rest of a link, including its endpoint on the line.
    pub link: Option<Link>,

    /// False once the process has closed or been killed.
    pub is_running: bool,
    /// True from when it starts to say goodbye.
    pub is_closing: bool,
    /// While this is set, the app takes no events from its queues.
    pub is_app_stuck: bool,
    /// When it last started, woke, or began or ended a spell of being silent, paused or stuck. A
    /// member needs some time after any of those before it can be relied on to serve history.
    pub steady_since: Instant,

    /// One for each time that it has joined a channel, oldest first.
    pub subscriptions: Vec<Subscription>,
    pub direct: DirectLog,
    /// Every notice that the endpoint has given.
    pub notices: Vec<Notice>,

    /// The store. It moves on to the next incarnation when the member restarts.
    pub disk: Option<Disk>,
    /// How long a write to the disk takes.
    pub sync_time: Duration,
    /// A copy of the disk's counts, which the checkers need after the disk has moved on.
    sent_under_old_ids: SentCounts,
    saver: Saver,
    /// Present once the app has subscribed to a pattern.
    subscriber: Option<Subscriber>,

    pub(super) clock: Clock,
    /// When the world is to poll it next.
    pub(super) next_poll: Option<Instant>,
}

impl Incarnation {
    /// A process that has just started, with its wall clock showing `wall`.
    pub(super) fn new(
        handle: Handle,
        protocol: Box<dyn Protocol>,
        config: Config,
        disk: Option<Disk>,
        now: Instant,
        wall: SystemTime,
    ) -> Self {
        let sent_under_old_ids = match &disk {
            Some(disk) => disk.sent_under_old_ids.clone(),
            None => SentCounts::new(),
        };
        Self {
            handle,
            config,
            protocol,
            link: None,
            is_running: true,
            is_closing: false,
            is_app_stuck: false,
            steady_since: now,
            subscriptions: Vec::new(),
            direct: DirectLog::default(),
            notices: Vec::new(),
            disk,
            sync_time: DEFAULT_SYNC_TIME,
            sent_under_old_ids,
            saver: Saver::default(),
            subscriber: None,
            clock: Clock::new(now, wall),
            next_poll: Some(now),
        }
    }

    pub fn id(&self) -> MemberId {
        self.protocol.id()
    }

    pub fn version(&self) -> Version {
        match self.protocol.current() {
            Some(_) => Version::Current,
            None => Version::Released,
        }
    }

    pub fn is_released(&self) -> bool {
        self.version() == Version::Released
    }

    /// Whether the process is running and its machine is not asleep.
    pub fn is_awake(&self) -> bool {
        self.is_running && !self.clock.is_asleep()
    }

    /// The endpoint, which must be of the current version.
    pub fn endpoint(&self) -> &Endpoint {
        let endpoint = self.protocol.current();
        endpoint.expect("the member should run the current version")
    }

    /// How many reliable messages this member's store had sent under `id` when it was copied, or 0
    /// if it is not a copy of that member's store. They are its own, so they are not delivered.
    pub fn sent_under_old_id(&self, id: MemberId, channel: &str) -> u64 {
        let count = self.sent_under_old_ids.get(&(channel.into(), id));
        count.copied().unwrap_or(0)
    }

    /// The latest subscription to a channel.
    pub fn subscription(&self, channel: &str) -> Option<&Subscription> {
        self.subscriptions
            .iter()
            .rfind(|subscription| subscription.channel == channel)
    }

    fn subscription_mut(&mut self, channel: &str) -> &mut Subscription {
        self.subscriptions
            .iter_mut()
            .rfind(|subscription| subscription.channel == channel)
            .expect("the test should join a channel before using it")
    }

    /// The subscriptions that the app has not left.
    pub fn open_subscriptions(&self) -> impl Iterator<Item = &Subscription> {
        self.subscriptions
            .iter()
            .filter(|subscription| !subscription.has_left)
    }

    /// Steps the wall clock, and tells the endpoint.
    pub(super) fn set_wall(&mut self, now: Instant, wall: SystemTime) {
        self.clock.set_wall(now, wall);
        self.protocol.set_clock(self.clock.monotonic(now), wall);
    }

    /// Wakes the machine if it is asleep, and tells the endpoint how long it slept.
    pub(super) fn wake(&mut self, now: Instant) {
        let Some(slept) = self.clock.resume(now) else {
            return;
        };
        let monotonic = self.clock.monotonic(now);
        if let Some(endpoint) = self.protocol.current_mut() {
            endpoint.note_sleep(monotonic, slept);
        }
        self.protocol.set_clock(monotonic, self.clock.wall(now));
        self.steady_since = now;
    }

    /// Joins a channel for the first time, or after having left it completely.
    pub(super) fn join(&mut self, now: Instant, channel: &'static str, purpose: Purpose) {
        assert!(!self.protocol.is_in(channel), "it is in {channel} already");
        let saved = self.begin_subscription(now, channel, purpose);
        let monotonic = self.clock.monotonic(now);
        self.protocol.join(monotonic, channel, purpose, saved);
    }

    /// Starts the record of a subscription, and returns what the store has for its channel.
    fn begin_subscription(
        &mut self,
        now: Instant,
        channel: &'static str,
        purpose: Purpose,
    ) -> Vec<Change> {
        // The store must be up to date, in case the member has only just left this channel.
        self.save(now);
        let disk = self.disk.as_ref();
        let saved = disk.map_or_else(Vec::new, |disk| disk.read(channel));
        let past = match disk.and_then(|disk| disk.pasts.get(channel)) {
            Some(past) => past.clone(),
            None => Past {
                joined_at: now,
                first_version: self.version(),
                taken: Vec::new(),
            },
        };

        let subscription = Subscription::new(channel, purpose, past, now);
        self.subscriptions.push(subscription);
        saved
    }

    pub(super) fn fetch_history(&mut self, now: Instant, channel: &str) {
        self.subscription_mut(channel).wants_history = true;
        let monotonic = self.clock.monotonic(now);
        self.protocol.fetch_history(monotonic, channel);
    }

    /// Leaves a channel. Events that a stuck app has left in its queue are never taken.
    pub(super) fn leave(&mut self, now: Instant, channel: &str) {
        self.dispatch_events(now);
        self.report_taken_events();
        self.subscription_mut(channel).has_left = true;
        self.protocol.leave(self.clock.monotonic(now), channel);
    }

    /// Sends a message and records it. Returns its number.
    pub(super) fn send(
        &mut self,
        now: Instant,
        channel: &str,
        how: Outgoing,
        payload: &[u8],
    ) -> Result<u64, Error> {
        let number = if self.disk.is_some() && how == Outgoing::Reliable {
            self.save_and_send(now, channel, payload)?
        } else {
            let monotonic = self.clock.monotonic(now);
            self.protocol.send(monotonic, channel, how, payload)?
        };

        let key = match how {
            Outgoing::Latest(key) => Some(key.to_owned()),
            Outgoing::BestEffort | Outgoing::Reliable => None,
        };
        let sent = Sent {
            key,
            payload: payload.to_vec(),
            at: now,
            wall: self.clock.wall(now),
        };
        let subscription = self.subscription_mut(channel);
        subscription.record_sent(how.delivery(), number, sent);
        Ok(number)
    }

    /// Removes a key, and records that. Only the current version can.
    pub(super) fn unpublish(&mut self, now: Instant, channel: &str, key: &str) {
        let monotonic = self.clock.monotonic(now);
        let id = self.protocol.current_channel_id(channel).unwrap();
        let endpoint = self.protocol.current_mut().unwrap();
        endpoint.unpublish(monotonic, id, key).unwrap();
        self.subscription_mut(channel).record_removed(key);
    }

    /// Writes a reliable message to the store, and then sends it.
    fn save_and_send(&mut self, now: Instant, channel: &str, payload: &[u8]) -> Result<u64, Error> {
        // In a node the sender waits for the store's lock, so a write in progress ends first.
        self.finish_write(now);

        let disk = self.disk.as_mut().expect("the caller has checked");
        let mut save = |records: Vec<Record>| {
            let changes = records.into_iter().map(Change::Record).collect();
            disk.write(now, channel, changes);
        };
        let monotonic = self.clock.monotonic(now);
        self.protocol
            .save_and_send(monotonic, channel, payload, &mut save)
    }

    /// Moves the endpoint's events to the app's queues, and lets the app take them.
    ///
    /// Returns each reliable gap among them with its channel, for the checkers.
    pub(super) fn dispatch_events(&mut self, now: Instant) -> Vec<(&'static str, Gap)> {
        let mut gaps = Vec::new();
        while let Some((channel, event)) = self.protocol.poll_event() {
            if let Event::Gap(gap) = &event
                && event.is_reliable()
            {
                gaps.push((channel, gap.clone()));
            }
            if let Event::Direct(kind, message) = &event {
                self.direct.received.push((*kind, message.clone()));
            }
            self.subscription_mut(channel).enqueue(now, event);
        }

        if let Some(endpoint) = self.protocol.current_mut() {
            while let Some(notice) = endpoint.poll_notice() {
                self.notices.push(notice);
            }
            while let Some((_, number, progress)) = endpoint.poll_direct_outcome() {
                self.direct.outcomes.push((number, progress));
            }
        }

        self.run_app(now);
        gaps
    }

    /// Empties the app's queues unless it is stuck. A channel is paused while its queue is long.
    fn run_app(&mut self, now: Instant) {
        let monotonic = self.clock.monotonic(now);
        let is_released = self.is_released();

        for subscription in &mut self.subscriptions {
            // The first release goes on reading a channel that it is leaving, and saves what it
            // reads as taken. Its app takes those events too, or they would count as lost.
            if subscription.has_left && !is_released {
                continue;
            }
            if !self.is_app_stuck {
                subscription.take_queued_events();
            }

            let is_behind = subscription.is_app_behind();
            if subscription.is_paused != is_behind {
                subscription.is_paused = is_behind;
                self.protocol
                    .set_paused(monotonic, subscription.channel, is_behind);
                self.next_poll = Some(now);
            }
        }
    }

    /// Frees the record of the events that the app has taken, to bound the memory of a long test.
    /// They must have been saved. The checkers cannot be used afterwards.
    pub fn forget_events(&mut self) {
        for subscription in &mut self.subscriptions {
            subscription.forget_events();
        }
        if let Some(disk) = &mut self.disk {
            for past in disk.pasts.values_mut() {
                past.taken.clear();
            }
        }
    }
}
