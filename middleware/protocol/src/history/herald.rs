//! Says what this member holds: all of it when surveyed, and a little with each heartbeat.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::context::Context;
use crate::limits;
use crate::names::MemberId;
use crate::timing::Timer;

/// A long answer is repeated less often.
const PER_HOLDING: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub(crate) struct Herald {
    timer: Timer,
    not_before: Option<Instant>,
    /// The origins that a survey is still owed a word on.
    owed: BTreeSet<MemberId>,
    /// When anyone last offered all that this member has of each absent origin.
    mentioned: BTreeMap<MemberId, Instant>,
}

impl Herald {
    /// Plans an answer about these origins. However many ask, answers go at a bounded rate.
    pub fn answer(&mut self, origins: impl Iterator<Item = MemberId>, context: &mut Context) {
        if self.owed.is_empty() {
            self.owed.extend(origins);
            let due = context.within(context.timing.round_trip / 2 + context.timing.spread());
            self.timer.set(self.not_before.map_or(due, |earliest| earliest.max(due)));
        }
    }

    pub fn owe(&mut self, origin: MemberId, now: Instant) {
        if self.owed.len() < limits::REMEMBERED {
            self.owed.insert(origin);
            self.timer.no_later_than(now);
        }
    }

    /// Notes that all that this member has of an origin has just been offered.
    pub fn note_mention(&mut self, origin: MemberId, is_absent: bool, now: Instant) {
        self.owed.remove(&origin);
        if self.mentioned.len() >= 2 * limits::REMEMBERED {
            self.mentioned.clear();
        }
        match is_absent {
            true => self.mentioned.insert(origin, now),
            false => self.mentioned.remove(&origin),
        };
    }

    pub fn transmit_due(&self) -> Option<Instant> {
        self.timer.due().filter(|_| !self.owed.is_empty())
    }

    /// The next origin that is owed a word now.
    pub fn next_owed(&mut self, context: &Context) -> Option<MemberId> {
        let origin = self.owed.first().copied().filter(|_| self.timer.is_due(context.now))?;
        let soonest = context.now + context.timing.request_spacing() / 2;
        self.not_before =
            Some(self.not_before.map_or(soonest, |earliest| soonest.max(earliest + PER_HOLDING)));
        Some(origin)
    }

    /// The absent origin that has gone longest without a mention, unless even that had one lately.
    pub fn next_in_turn(
        &self,
        absent: impl Iterator<Item = MemberId>,
        context: &Context,
    ) -> Option<MemberId> {
        let (last, origin) = absent.map(|origin| (self.mentioned.get(&origin).copied(), origin)).min()?;
        last.is_none_or(|last| context.now >= last + context.timing.beat() / 2).then_some(origin)
    }
}
