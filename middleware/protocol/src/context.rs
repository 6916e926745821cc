//! What every part of an endpoint shares.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::budget::Budget;
use crate::config::Config;
use crate::event::{Event, Gap, Message};
use crate::limits;
use crate::names::{ChannelId, RunId};
use crate::stats::Stats;
use crate::timing::Timing;
use crate::wire::Stamp;

#[derive(Debug)]
pub(crate) struct Context {
    pub config: Config,
    pub run: RunId,
    pub now: Instant,
    time: Stamp,
    /// When the run began, and what the wall clock showed.
    pub began: Instant,
    pub epoch: Stamp,
    pub is_stored: bool,
    pub timing: Timing,
    pub stats: Stats,
    pub waiting: Budget,
    pub codebooks: Budget,
    pub rosters: Budget,
    pub events: VecDeque<(ChannelId, Event)>,
    /// What has come on links' lanes, and has yet to be credited to their guests.
    pub carried: VecDeque<(ChannelId, Event)>,
    pub random: fastrand::Rng,
}

impl Context {
    pub fn new(config: Config, seed: u64, now: Instant, epoch: Stamp) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            run: RunId(random.u32(..)),
            now,
            time: epoch,
            began: now,
            epoch,
            is_stored: config.identity.is_some(),
            timing: Timing::new(&config),
            stats: Stats::default(),
            waiting: Budget::new(limits::WAITING_BYTES),
            codebooks: Budget::new(limits::CODEBOOKS_BYTES),
            rosters: Budget::new(limits::ROSTERS_BYTES),
            events: VecDeque::new(),
            carried: VecDeque::new(),
            random,
            config,
        }
    }

    /// This member's own time: the wall clock at its start, run on by the monotonic one. It never steps
    /// within a run, and means much the same in the next.
    #[inline]
    pub fn time(&self) -> Stamp {
        self.time
    }

    /// Time never goes back, even if two threads read the clock in one order and call in the other.
    #[inline]
    pub fn advance(&mut self, now: Instant) -> Instant {
        if now > self.now {
            (self.now, self.time) = (now, self.epoch.later(now - self.began));
        }
        self.now
    }

    /// A random moment in the next `span`.
    pub fn within(&mut self, span: Duration) -> Instant {
        self.now + span.mul_f32(self.random.f32())
    }

    /// When to answer something that the whole group may be answering.
    pub fn in_turn(&mut self) -> Instant {
        self.within(self.timing.spread())
    }

    #[inline]
    pub fn emit(&mut self, channel: ChannelId, event: Event) {
        match &event {
            Event::Message(Message { from, .. }) | Event::Gap(Gap { from, .. }) if from.is_link() => {
                return self.carried.push_back((channel, event));
            }
            Event::Joined(member) | Event::Left(member, _) if member.is_link() => return,
            Event::Message(message) => self.stats.traffic[message.delivery as usize].received += 1,
            Event::Gap(gap) => {
                let lost = &mut self.stats.traffic[gap.delivery as usize].lost;
                *lost = lost.saturating_add(gap.count());
            }
            _ => {}
        }
        self.events.push_back((channel, event));
    }
}
