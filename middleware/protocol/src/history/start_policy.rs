//! Decides where a stream starts when this member learns of its origin from a holder.
//!
//! A member is entitled to every reliable message that was sent after it joined. Once a stream
//! has a start, message numbers alone say what is missing. But to find the start, the member
//! has to compare the ages that a holder reports with the time since it joined:
//!
//! ```text
//!                      joined
//! ------------------------+------------------------> local time
//!   first ... last        |                          all past: start after the last
//!               first ... | ... last                 mixed: the holder finds the start
//!                         |     first ... last       all new: start at the first
//! ```
//!
//! A reported age is never more than the true one, so a message that seems to be from before
//! the member joined certainly is. A member that cannot tell how long ago it joined takes all
//! that it has no record of, marked as history.

use std::time::Duration;

use super::forgotten::Forgotten;
use crate::context::Context;
use crate::log::debug;
use crate::receive::{Certainty, StreamStart};
use crate::time::Timestamp;
use crate::wire::{Holding, OriginEntry};

/// The start of a stream according to one holder.
#[derive(Debug, Clone, Copy)]
pub(super) struct ProposedStart {
    pub start: StreamStart,
    /// Whether all the messages that the holder knows of are from well before this member
    /// joined.
    pub is_all_past: bool,
    /// Whether the holder hears the origin. The origin may then become reachable here soon,
    /// and give the start itself.
    pub is_origin_near: bool,
    /// Whether the start may be too early, because the holder may understate the messages'
    /// ages by a lot. Another holder may know better.
    pub may_be_too_early: bool,
}

impl ProposedStart {
    /// Whether this proposal should replace `other`.
    pub fn outweighs(&self, other: &Self) -> bool {
        let is_exact = self.start.certainty == Certainty::Exact;
        let is_other_exact = other.start.certainty == Certainty::Exact;
        if is_exact != is_other_exact {
            return is_exact;
        }

        // Of two inexact starts the earlier is safer, since it loses no message.
        if !is_exact {
            return self.start.number < other.start.number;
        }

        // Ages are never overstated, so of two exact starts the later is nearer the truth.
        if self.start.number != other.start.number {
            return self.start.number > other.start.number;
        }
        other.may_be_too_early && !self.may_be_too_early
    }
}

/// Knows since when this member is entitled to messages, and turns a holder's report into a
/// [`ProposedStart`].
#[derive(Debug)]
pub(super) struct StartPolicy {
    /// When this member joined, in local time. With a store, that is when its first
    /// incarnation joined.
    pub joined: Timestamp,
    /// How long local time is known to have stood still since then, unnoticed by the
    /// operating system. The member joined this much longer ago than it seems.
    lost_time: Duration,
}

impl StartPolicy {
    pub fn new(joined: Timestamp) -> Self {
        Self {
            joined,
            lost_time: Duration::ZERO,
        }
    }

    /// The local time since which this member is entitled to every message. Returns `None` if
    /// the machine has been switched off for an unknown time since the member joined.
    pub fn deliver_since(&self, context: &Context) -> Option<Timestamp> {
        if self.joined < context.unbroken_since {
            return None;
        }
        Some(self.joined.minus(self.lost_time))
    }

    /// Uses a peer's clock to detect that local time has stood still, as it does in a paused
    /// virtual machine.
    ///
    /// When the peer was first heard, it seemed to have joined at `subscribed_at`. It now says
    /// that it joined `age` ago. If that is earlier, the difference is time that was lost here.
    pub fn calibrate(&mut self, subscribed_at: Timestamp, age: Duration, context: &Context) {
        let reported = context.local_time().minus(age);
        let lost = subscribed_at.duration_since(reported);

        // A smaller difference may be only the delay of the peer's first datagram.
        if lost > context.timing.stall_timeout() && lost > self.lost_time {
            debug!(?lost, "local time has stood still");
            self.lost_time = lost;
        }
    }

    /// The start that follows from an entry in an answer.
    ///
    /// `is_for_us` says whether the answer is to this member's query, or was overheard. Returns
    /// `None` if the start depends on the entry's `reader_start`, and that was worked out for
    /// another member.
    pub fn start_from_entry(
        &self,
        entry: &OriginEntry,
        is_for_us: bool,
        forgotten: &Forgotten,
        context: &Context,
    ) -> Option<ProposedStart> {
        let now = context.local_time();
        let first_sent = now.minus(entry.oldest_age);
        let last_sent = now.minus(entry.newest_age);
        let known_since = self.deliver_since(context);
        let deliver_since = known_since.unwrap_or(Timestamp::LONG_AGO);

        let mut start = if last_sent < deliver_since {
            StreamStart::new(entry.numbers.end, Certainty::Exact)
        } else if first_sent >= deliver_since {
            // Unless the first is number 0, there may be earlier ones that the holder missed.
            let first = entry.numbers.start;
            StreamStart::new(first, exact_if(first == 0))
        } else if is_for_us {
            // The member joined in mid-stream, and only the holder has each message's time.
            StreamStart::new(entry.reader_start, exact_if(entry.is_exact))
        } else {
            return None;
        };

        // A link starts at the oldest message on offer, so that it can pass the whole stream
        // on in order.
        if context.config.is_link()
            && let Some(held) = entry.held.first()
        {
            start.number = start.number.min(held.start);
        }

        // If either side's clock was stopped, the messages may be from before the member
        // joined. They are delivered all the same, but marked as history.
        let predates_shutdown = known_since.is_none() && first_sent < context.unbroken_since;
        if entry.is_undated || predates_shutdown {
            start.history_before = entry.numbers.end;
        }

        // Old messages may be those of a forgotten origin. The reorder buffer then checks
        // each one's timestamp before delivering it.
        if entry.is_undated || forgotten.is_old_enough(first_sent, now) {
            start.maybe_duplicate_before = entry.numbers.end;
        }

        let includes_messages = start.number < entry.numbers.end;
        Some(ProposedStart {
            start,
            is_all_past: self.is_well_before_joining(last_sent, context),
            is_origin_near: entry.is_reachable,
            may_be_too_early: entry.is_undated && includes_messages && known_since.is_some(),
        })
    }

    /// The start that follows from a holding, which gives the age of its newest message only.
    /// Returns `None` if the holding is empty, or if it is better to wait for the origin or
    /// its link to give the start.
    pub fn start_from_holding(
        &self,
        holding: &Holding,
        wants_past: bool,
        context: &Context,
    ) -> Option<ProposedStart> {
        let first = holding.numbers.first()?.start;
        let end = holding.numbers.last()?.end;
        let last_sent = context.local_time().minus(holding.newest_age);
        let is_all_past = self.is_well_before_joining(last_sent, context);

        let mut start = if context.config.is_link() {
            // A link takes all that is on offer, as in `start_from_entry`.
            StreamStart::new(first, Certainty::Guessed)
        } else if is_all_past {
            StreamStart::new(end, Certainty::Exact)
        } else if holding.is_absent {
            // The origin has gone, so nobody can say which messages were sent after this
            // member joined. Delivering too many is safer than too few.
            StreamStart::new(first, Certainty::Guessed)
        } else if wants_past {
            // Everything is fetched as history anyway. The origin can move the start back.
            StreamStart::new(end, Certainty::Guessed)
        } else {
            return None;
        };

        // Without the age of the oldest message, any of them may be a forgotten one.
        start.maybe_duplicate_before = end;
        Some(ProposedStart {
            start,
            is_all_past,
            is_origin_near: !holding.is_absent,
            may_be_too_early: false,
        })
    }

    /// Whether `sent` is before this member joined by more than a datagram can be delayed.
    fn is_well_before_joining(&self, sent: Timestamp, context: &Context) -> bool {
        sent < self.past_before(context)
    }

    /// The local time before which a message is well before this member's joining.
    pub fn past_before(&self, context: &Context) -> Timestamp {
        let deliver_since = self.deliver_since(context).unwrap_or(Timestamp::LONG_AGO);
        deliver_since.minus(context.timing.max_delay())
    }
}

/// The certainty of a start that is either exact or an upper bound.
fn exact_if(is_exact: bool) -> Certainty {
    if is_exact {
        Certainty::Exact
    } else {
        Certainty::AtMost
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::range_set::RangeSet;
    use crate::testing;

    /// A member that joined a minute before the context's time of 0.
    fn policy() -> StartPolicy {
        StartPolicy::new(Timestamp(-60_000))
    }

    /// An entry for messages 10..20, whose holder puts the asker's start at 15.
    fn entry(oldest_seconds: u64, newest_seconds: u64) -> OriginEntry {
        OriginEntry {
            origin: testing::member(1),
            numbers: 10..20,
            timestamp: Timestamp(0),
            newest_age: Duration::from_secs(newest_seconds),
            oldest_age: Duration::from_secs(oldest_seconds),
            reader_start: 15,
            is_exact: true,
            is_undated: false,
            is_reachable: false,
            is_trimmed_by_link: false,
            held: RangeSet::default(),
        }
    }

    fn start_from_entry(entry: &OriginEntry) -> ProposedStart {
        let proposal =
            policy().start_from_entry(entry, true, &Forgotten::default(), &testing::context());
        proposal.unwrap()
    }

    #[test]
    fn the_start_depends_on_where_the_joining_falls_among_the_messages() {
        let all_past = start_from_entry(&entry(90, 80));
        let mixed = start_from_entry(&entry(90, 30));
        let all_new = start_from_entry(&entry(40, 30));

        assert_eq!(all_past.start, StreamStart::new(20, Certainty::Exact));
        assert_eq!(mixed.start, StreamStart::new(15, Certainty::Exact));
        assert_eq!(all_new.start, StreamStart::new(10, Certainty::AtMost));

        assert!(all_past.outweighs(&mixed));
        assert!(mixed.outweighs(&all_new));
        assert!(!all_new.outweighs(&mixed));
    }

    #[test]
    fn a_start_that_was_worked_out_for_another_member_is_not_used() {
        let context = testing::context();
        let overheard =
            policy().start_from_entry(&entry(90, 30), false, &Forgotten::default(), &context);

        assert!(overheard.is_none());
    }

    #[test]
    fn undated_messages_are_delivered_as_history() {
        let mut undated = entry(40, 30);
        undated.is_undated = true;

        let proposal = start_from_entry(&undated);

        assert_eq!(proposal.start.history_before, 20);
        assert!(proposal.may_be_too_early);
    }

    #[test]
    fn time_lost_in_a_pause_moves_the_joining_back() {
        let context = testing::context();
        let mut policy = policy();

        policy.calibrate(Timestamp(-10_000), Duration::from_secs(40), &context);

        assert_eq!(policy.deliver_since(&context), Some(Timestamp(-90_000)));
    }
}
