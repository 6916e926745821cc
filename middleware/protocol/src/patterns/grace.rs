//! The time that subscribers and links get to join a channel that this member has just joined.
//!
//! They learn of a channel from this member's roster, and so become its readers a moment late. A
//! sender that sent a message and left within that moment could not repair its loss. So the channel
//! is not settled until they have all joined it, or its *grace period* is over.
//!
//! Meanwhile a lost roster must not keep them apart, so the two sides repeat theirs at intervals.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::context::Context;
use crate::names::ChannelId;
use crate::time::Timer;

/// The end of each grace period that is under way. Without subscribers or links there are none.
#[derive(Debug, Default)]
pub(crate) struct GracePeriods {
    ends: BTreeMap<ChannelId, Instant>,
    /// When to repeat the rosters. It also fires as each period ends, when a channel may settle.
    timer: Timer,
}

impl GracePeriods {
    pub fn begin(&mut self, channel: ChannelId, context: &Context) {
        let end = context.now + context.timing.discovery_period();
        self.ends.insert(channel, end);
        self.timer
            .set_no_later_than(end.min(context.now + context.timing.retry_interval()));
    }

    pub fn is_under_way(&self, channel: ChannelId, now: Instant) -> bool {
        self.ends.get(&channel).is_some_and(|&end| now < end)
    }

    pub fn remove(&mut self, channel: ChannelId) {
        self.ends.remove(&channel);
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// If it is time to repeat the rosters, returns the channels that are in their grace periods.
    pub fn handle_timeout(&mut self, context: &Context) -> Vec<ChannelId> {
        let now = context.now;
        if !self.timer.take_if_due(now) {
            return Vec::new();
        }
        self.ends.retain(|_, end| now < *end);
        if let Some(&first_end) = self.ends.values().min() {
            self.timer
                .set(first_end.min(now + context.timing.retry_interval()));
        }
        self.ends.keys().copied().collect()
    }
}
