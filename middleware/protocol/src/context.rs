//! The state that all parts of an endpoint share.
//!
//! The parts of an endpoint hold no references to each other. Each method that needs the settings,
//! the time, a random number or a memory budget takes a [`Context`], and leaves its events and
//! counts there.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::budget::MemoryBudget;
use crate::config::{Config, Identity};
use crate::event::{Event, Notice};
use crate::limits;
use crate::message::{Gap, Message};
use crate::names::{ChannelId, IncarnationId, Member, MemberId};
use crate::stats::Stats;
use crate::time::{LocalClock, Timestamp, Timing, WallClock};
use crate::wire::KeyList;

/// A link's list of the keys that it forwards in a channel.
#[derive(Debug)]
pub(crate) struct ForwardedKeyList {
    pub channel: ChannelId,
    pub link: MemberId,
    pub list: KeyList,
}

/// The settings, identity, clocks, budgets and output queues of one endpoint.
///
/// # Invariants
///
/// - `now` never goes back, and `local_clock` has been advanced to it.
/// - `notices` has at most [`limits::NOTICES`] entries.
#[derive(Debug)]
pub(crate) struct Context {
    pub config: Config,
    /// This member, as the others see it.
    pub member: Member,
    /// This member's current incarnation, which every datagram that it sends names.
    pub incarnation: IncarnationId,
    /// Whether the caller saves this member's history in a store.
    pub has_store: bool,

    /// The latest time that the caller has passed in. All timers run on this.
    pub now: Instant,
    /// Measures the ages of messages. See [`local_time`](Self::local_time).
    pub local_clock: LocalClock,
    /// The local time since which `local_clock` has not stood still. The age of anything earlier
    /// may be far too small.
    pub unbroken_since: Timestamp,
    /// Gives the timestamps of this member's reliable messages.
    pub wall_clock: WallClock,
    /// The wall time at which the endpoint was created. Timestamps on its lanes count from this.
    pub epoch: Timestamp,
    pub timing: Timing,

    /// For received data that waits for a missing message, fragment or template.
    pub receive_budget: MemoryBudget,
    /// For received direct messages. It is apart, so that they cannot crowd out a channel's.
    pub direct_budget: MemoryBudget,
    /// For the peers' codebooks.
    pub codebook_budget: MemoryBudget,
    /// For the peers' subscriptions, and for remote members and their latest values.
    pub roster_budget: MemoryBudget,

    /// The events that the app has yet to poll.
    pub events: VecDeque<(ChannelId, Event)>,
    /// Messages and gaps from the lanes of links. They become the app's events only after they
    /// have been attributed to the remote members that sent them.
    pub forwarded_events: VecDeque<(ChannelId, Event)>,
    /// Whether a member or a link has joined or left a channel, or a channel has been paused or
    /// resumed, since direct messages last took account of that.
    pub has_channel_changed: bool,
    /// Key lists from the lanes of links. They are applied after `forwarded_events`.
    pub forwarded_key_lists: Vec<ForwardedKeyList>,
    pub notices: VecDeque<Notice>,
    pub stats: Stats,
    /// See [`Endpoint::work_done`](crate::Endpoint::work_done).
    pub work_bytes: u64,

    /// The only source of randomness, so that a seed determines the endpoint's behaviour.
    pub rng: fastrand::Rng,
}

impl Context {
    /// The context of a new incarnation. Without an `identity`, the member gets a random id.
    pub fn new(
        config: Config,
        identity: Option<Identity>,
        seed: u64,
        now: Instant,
        epoch: Timestamp,
    ) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let incarnation = IncarnationId(rng.u32(..));
        let random_id = MemberId(rng.u64(..));
        let id = identity.map_or(random_id, |identity| identity.member);
        let member = if config.is_link() {
            Member::new_link(id, config.name.clone())
        } else {
            Member::new(id, config.name.clone())
        };

        let has_store = config.identity.is_some();
        let start_time = match config.store_clock {
            Some(clock) => Timestamp(clock.now),
            None => epoch,
        };
        let unbroken_since = match config.store_clock {
            Some(clock) => Timestamp(clock.unbroken_since),
            // A store without a clock cannot tell how long the member was away.
            None if has_store && !config.is_link() => start_time,
            None => Timestamp::LONG_AGO,
        };

        Self {
            member,
            incarnation,
            has_store,
            now,
            local_clock: LocalClock::new(now, start_time),
            unbroken_since,
            wall_clock: WallClock::new(now, epoch),
            epoch,
            timing: Timing::new(config.path(), config.max_datagram + config.header_bytes),
            receive_budget: MemoryBudget::new(limits::RECEIVE_BUFFER_BYTES),
            direct_budget: MemoryBudget::new(limits::DIRECT_BUFFER_BYTES),
            codebook_budget: MemoryBudget::new(limits::CODEBOOKS_BYTES),
            roster_budget: MemoryBudget::new(limits::ROSTERS_BYTES),
            events: VecDeque::new(),
            forwarded_events: VecDeque::new(),
            has_channel_changed: false,
            forwarded_key_lists: Vec::new(),
            notices: VecDeque::new(),
            stats: Stats::default(),
            work_bytes: 0,
            rng,
            config,
        }
    }

    /// Moves the time forward to `now`, and returns the time in effect.
    ///
    /// An earlier `now` is ignored. Two threads may read the clock in one order and then call the
    /// endpoint in the other.
    #[inline]
    pub fn advance(&mut self, now: Instant) -> Instant {
        if now > self.now {
            self.now = now;
            self.local_clock.advance(now);
        }
        self.now
    }

    /// Adds time during which the machine was suspended, and which [`Instant`] left out.
    pub fn add_sleep(&mut self, span: Duration) {
        self.local_clock.add_sleep(self.now, span);
        self.wall_clock.add_sleep(span);
    }

    /// The current *local time*: the reading of this member's own [`LocalClock`].
    #[inline]
    pub fn local_time(&self) -> Timestamp {
        self.local_clock.time()
    }

    /// The current wall time, for the timestamp of a reliable message.
    #[inline]
    pub fn wall_time(&mut self) -> Timestamp {
        self.wall_clock.time_at(self.now)
    }

    /// Whether a received message may be confirmed only after the store has saved it.
    #[inline]
    pub fn confirms_after_save(&self) -> bool {
        self.has_store && self.config.store_clock.is_some()
    }

    /// Whether the app reports which messages it has taken. A link has no app, and passes each
    /// message on at once.
    #[inline]
    pub fn tracks_taken(&self) -> bool {
        self.confirms_after_save() && !self.config.is_link()
    }

    /// Counts work on a message that travels in fragments.
    pub fn add_work(&mut self, bytes: usize) {
        self.work_bytes += bytes as u64;
    }

    /// A uniformly random instant between now and `span` from now.
    pub fn random_instant_within(&mut self, span: Duration) -> Instant {
        self.now + span.mul_f32(self.rng.f32())
    }

    /// A random instant at which to reply to something that the whole group may be replying to.
    /// The delay keeps the replies from arriving in one burst.
    pub fn random_reply_time(&mut self) -> Instant {
        self.random_instant_within(self.timing.reply_window())
    }

    /// Queues an event for the app, and counts it.
    ///
    /// The app never hears of links. A link's messages and gaps go to
    /// [`forwarded_events`](Self::forwarded_events), and its joining and leaving are dropped.
    #[inline]
    pub fn emit(&mut self, channel: ChannelId, event: Event) {
        match &event {
            Event::Message(Message { from, .. }) | Event::Gap(Gap { from, .. })
                if from.is_link() =>
            {
                self.forwarded_events.push_back((channel, event));
                return;
            }
            Event::Joined(member) | Event::Left(member, _) => {
                self.has_channel_changed = true;
                if member.is_link() {
                    return;
                }
            }
            Event::Message(message) => self.stats.traffic_mut(message.delivery).received += 1,
            Event::Gap(gap) => {
                let traffic = self.stats.traffic_mut(gap.delivery);
                traffic.lost = traffic.lost.saturating_add(gap.count());
            }
            _ => {}
        }
        self.events.push_back((channel, event));
    }

    /// Queues a notice, unless it repeats the last one. If the queue is full, the oldest is
    /// dropped.
    pub fn notify(&mut self, notice: Notice) {
        if self.notices.back() == Some(&notice) {
            return;
        }
        if self.notices.len() >= limits::NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back(notice);
        debug_assert!(self.notices.len() <= limits::NOTICES);
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::message::Delivery;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn time_never_goes_back() {
        let mut context = testing::context();
        let start = context.now;
        let later = start + Duration::from_secs(1);

        assert_eq!(context.advance(later), later);
        assert_eq!(context.advance(start), later);
        assert_eq!(context.local_time(), Timestamp(1000));
    }

    #[test]
    fn a_links_events_do_not_reach_the_app() {
        let mut context = testing::context();
        let link = Member::new_link(MemberId(1), testing::name("link"));
        let message = Message::new(link.clone(), Delivery::BestEffort, 0, Bytes::new());

        context.emit(CHANNEL, Event::Joined(link));
        context.emit(CHANNEL, Event::Message(message));

        assert!(context.events.is_empty());
        assert_eq!(context.forwarded_events.len(), 1);
        assert_eq!(context.stats.traffic(Delivery::BestEffort).received, 0);
    }

    #[test]
    fn notices_are_bounded_and_not_repeated() {
        let mut context = testing::context();
        context.notify(Notice::CopiedStore);
        context.notify(Notice::CopiedStore);
        assert_eq!(context.notices.len(), 1);

        for count in 0..limits::NOTICES as u64 {
            let channel = CHANNEL;
            context.notify(Notice::HistoryTrimmed { channel, count });
        }
        assert!(!context.notices.contains(&Notice::CopiedStore));
    }
}
