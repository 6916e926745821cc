//! The channels that this member is in only because of a pattern.
//!
//! Each takes two steps, and the caller says when it is ready for them:
//!
//! 1. The binding says that the channel is only followed. If the app has just used the channel,
//!    that has to wait, or other subscribers would never join to get what the app sent.
//! 2. When no peer has used the channel for a while, it is reported as unused.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::context::Context;
use crate::limits;
use crate::names::ChannelId;
use crate::time::Timer;

/// With more followed channels than this, the unused ones are given up soon. That keeps room for
/// bursts of new channels, and keeps the roster short, which is sent whole after every change.
const CROWD: usize = limits::CHANNELS / 4;

/// The next step of a followed channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FollowStep {
    /// To say in the binding that the channel is only followed.
    Announce,
    /// To tell the caller that the channel is unused.
    Report,
}

#[derive(Debug)]
struct FollowedChannel {
    /// The earliest time for the announcement, until it has been made.
    announce_at: Option<Instant>,
    usage: Usage,
}

/// Whether any peer uses a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Usage {
    Used,
    UnusedSince(Instant),
    /// It is unused, and has been reported as such.
    Reported,
}

/// The channels that are only followed.
///
/// # Invariants
///
/// - Every channel in `unused` is in `channels`, with [`Usage::Reported`].
#[derive(Debug, Default)]
pub(crate) struct FollowedChannels {
    channels: BTreeMap<ChannelId, FollowedChannel>,
    /// The reports that the caller has yet to poll.
    unused: BTreeSet<ChannelId>,
    /// No later than any channel's next step.
    timer: Timer,
}

impl FollowedChannels {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.channels.is_empty()
    }

    #[inline]
    pub fn contains(&self, channel: ChannelId) -> bool {
        self.channels.contains_key(&channel)
    }

    #[inline]
    pub fn poll_unused(&mut self) -> Option<ChannelId> {
        self.unused.pop_first()
    }

    /// Adds a channel, or starts it afresh. It counts as used until
    /// [`set_used`](Self::set_used) says otherwise.
    pub fn insert(&mut self, channel: ChannelId, announce_at: Instant) {
        let followed = FollowedChannel {
            announce_at: Some(announce_at),
            usage: Usage::Used,
        };
        self.channels.insert(channel, followed);
        self.unused.remove(&channel);
        self.timer.set_no_later_than(announce_at);
    }

    pub fn remove(&mut self, channel: ChannelId) {
        self.channels.remove(&channel);
        self.unused.remove(&channel);
    }

    /// Notes whether any peer uses a channel. Does nothing unless the channel is only followed.
    pub fn set_used(&mut self, channel: ChannelId, is_used: bool, context: &Context) {
        let timeout = self.unused_timeout(context);
        let Some(followed) = self.channels.get_mut(&channel) else {
            return;
        };
        if is_used {
            followed.usage = Usage::Used;
            self.unused.remove(&channel);
        } else if followed.usage == Usage::Used {
            followed.usage = Usage::UnusedSince(context.now);
            self.timer.set_no_later_than(context.now + timeout);
        }
    }

    /// How long a channel stays after its last user has gone.
    fn unused_timeout(&self, context: &Context) -> Duration {
        let timing = &context.timing;
        if self.channels.len() > CROWD {
            timing.ack_timeout()
        } else {
            // Within a heartbeat, the subscribers find out whether one has what another lacks.
            timing
                .give_up_timeout()
                .max(timing.heartbeat_interval() * 5 / 4)
        }
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// The steps that are due. Each comes up again later, until it is [completed](Self::complete).
    pub fn due_steps(&mut self, context: &Context) -> Vec<(ChannelId, FollowStep)> {
        let mut steps = Vec::new();
        if !self.timer.take_if_due(context.now) {
            return steps;
        }

        let timeout = self.unused_timeout(context);
        for (&channel, followed) in &self.channels {
            let (step, due) = match (followed.announce_at, followed.usage) {
                (Some(announce_at), _) => (FollowStep::Announce, announce_at),
                (None, Usage::UnusedSince(since)) => (FollowStep::Report, since + timeout),
                (None, Usage::Used | Usage::Reported) => continue,
            };
            if due <= context.now {
                steps.push((channel, step));
                let retry_at = context.now + context.timing.ack_timeout();
                self.timer.set_no_later_than(retry_at);
            } else {
                self.timer.set_no_later_than(due);
            }
        }
        debug_assert!(self.unused.iter().all(|&channel| self.contains(channel)));
        steps
    }

    /// Takes a step that was due.
    pub fn complete(&mut self, channel: ChannelId, step: FollowStep) {
        let Some(followed) = self.channels.get_mut(&channel) else {
            return;
        };
        match step {
            FollowStep::Announce => followed.announce_at = None,
            FollowStep::Report => {
                followed.usage = Usage::Reported;
                self.unused.insert(channel);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn a_report_that_has_not_been_polled_is_withdrawn_when_a_user_comes() {
        let mut context = testing::context();
        let start = context.now;
        let mut followed = FollowedChannels::default();
        followed.insert(CHANNEL, start);
        followed.set_used(CHANNEL, false, &context);

        let mut steps = Vec::new();
        while let Some(deadline) = followed.next_timeout() {
            context.advance(deadline);
            for (channel, step) in followed.due_steps(&context) {
                followed.complete(channel, step);
                steps.push((step, (deadline - start).as_secs()));
            }
        }
        assert_eq!(steps, [(FollowStep::Announce, 0), (FollowStep::Report, 10)]);

        followed.set_used(CHANNEL, true, &context);
        assert_eq!(followed.poll_unused(), None);
    }
}
