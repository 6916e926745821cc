//! What a writer knows about one reader of one lane.
//!
//! ACKs are cumulative, so most of that is one position. But a reader can acknowledge past messages
//! that it does not have, and the app must not be told that it confirmed those. So two sets record
//! the exceptions:
//!
//! ```text
//!  not entitled │ confirmed │ excused │ missed │ confirmed │ pending
//! ──────────────┼───────────┴─────────┴────────┴───────────┼─────────> message number
//!             start                                      acked
//! ```

use std::ops::Range;
use std::time::{Duration, Instant};

use crate::log::debug;
use crate::names::{Member, PeerChannel};
use crate::range_set::RangeSet;
use crate::send::timeline::ReaderStart;
use crate::share::Share;
use crate::wire::{AckExtent, Poll, Position};

/// When a reader's set of missed or excused messages grows beyond this many ranges, the oldest are
/// merged. That trades the accuracy of receipts for old messages against memory.
const MAX_RANGES: usize = 64;

/// A member that is to become a reader of a lane.
#[derive(Debug, Clone)]
pub(in crate::send) struct Admission {
    pub member: Member,
    pub peer_channel: PeerChannel,
    /// The first message that the reader should get.
    pub start: ReaderStart,
    /// Whether the reader's ACKs have an [`AckExtent`]. Such a reader, if it has a store, also
    /// saves a message before it acknowledges it.
    pub has_exact_acks: bool,
}

/// How far the writer will wait for a reader, from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// The reader's ACKs move the send window, and new codebook entries wait for them.
    KeepingUp,
    /// The reader has stopped making progress. The writer goes on without it, but keeps the
    /// messages that it lacks.
    LeftBehind,
    /// The history has filled up. The reader gets only what happens to be still held.
    Abandoned,
}

/// The effect of one ACK.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::send) struct AckOutcome {
    /// Whether the ACK went beyond all the reader's earlier ones.
    pub is_progress: bool,
    /// How many more messages the reader is taken to have missed.
    pub missed: u64,
}

/// How far along a lane a reader has got.
#[derive(Debug, Clone, Copy)]
pub(in crate::send) struct Reached {
    pub position: Position,
    /// How much of the message at `position` links have carried towards a remote reader.
    pub reported: Share,
}

impl Reached {
    /// Exactly as far as `position`.
    pub fn at(position: Position) -> Self {
        Self {
            position,
            reported: Share::default(),
        }
    }
}

/// One reader's progress on one lane.
///
/// # Invariants
///
/// The reader has confirmed a message only if it is in `start..acked.number()`, and in neither
/// `missed` nor `excused`.
#[derive(Debug, Clone)]
pub(super) struct Reader {
    pub member: Member,
    pub peer_channel: PeerChannel,
    has_exact_acks: bool,

    /// The first message that the reader was ever entitled to.
    start: u64,
    /// Whether it is certain that the reader is entitled to nothing before its current start.
    is_start_exact: bool,
    /// The reader needs nothing before this position.
    pub acked: Position,
    /// Messages that the reader should have got, and has skipped. If this covers too many, the only
    /// harm is that a confirmation is withheld.
    missed: RangeSet<u64>,
    /// Messages that the reader was not entitled to, because it was out of the channel.
    excused: RangeSet<u64>,
    /// For a remote reader, the last message that links have reported on, and how far it had got.
    reported: (u64, Share),

    pub standing: Standing,
    /// When the reader's ACK was first found overdue, unless it has made progress since.
    stuck_since: Option<Instant>,

    /// Whether an ACK has come, which shows that the reader knows where its stream starts.
    pub has_answered: bool,
    /// Whether a poll for this reader is waiting to be written.
    pub needs_poll: bool,
    /// Whether the writer has checked the reader's challenge, and found nothing wrong.
    pub has_passed_challenge: bool,
}

impl Reader {
    pub fn new(admission: Admission) -> Self {
        Self {
            member: admission.member,
            peer_channel: admission.peer_channel,
            has_exact_acks: admission.has_exact_acks,
            start: admission.start.number,
            is_start_exact: admission.start.is_exact,
            acked: Position::start_of(admission.start.number),
            missed: RangeSet::default(),
            excused: RangeSet::default(),
            reported: (0, Share::default()),
            standing: Standing::KeepingUp,
            stuck_since: None,
            has_answered: false,
            needs_poll: false,
            has_passed_challenge: false,
        }
    }

    /// Carries the record over to a new subscription of the same member. `left_at` was the next
    /// message when its old subscription ended.
    pub fn resubscribe(&mut self, admission: Admission, left_at: u64) {
        let acked = self.acked.number();
        let new_start = admission.start.number;

        // The reader will never ask for what lies between its last ACK and its new start. It has
        // missed what was sent before it left, and is excused from the remainder.
        if new_start > acked {
            let left_at = left_at.clamp(acked, new_start);
            self.add_missed(acked..left_at);
            self.add_excused(left_at..new_start);
        }

        // A reader that saved its messages before acknowledging them still has them. Any other may
        // have lost some, so it has to acknowledge again from its new start.
        let resume_at = if self.has_exact_acks {
            new_start.max(acked)
        } else {
            new_start
        };
        self.acked = Position::start_of(resume_at);
        self.is_start_exact = admission.start.is_exact || resume_at > new_start;

        self.member = admission.member;
        self.peer_channel = admission.peer_channel;
        self.has_exact_acks = admission.has_exact_acks;
        self.has_answered = false;
        self.has_passed_challenge = false;
    }

    /// Treats the reader as keeping up, whatever it did before.
    pub fn reset_standing(&mut self) {
        self.standing = Standing::KeepingUp;
        self.stuck_since = None;
    }

    /// Moves the reader's start up to `first`, and has it polled as if it were new.
    pub fn restart_at(&mut self, first: u64) {
        self.start = self.start.max(first);
        self.is_start_exact = true;
        self.acked = self.acked.max(Position::start_of(first));
        self.has_answered = false;
        self.needs_poll = true;
    }

    /// Applies an ACK. See [`AckTracker::handle_ack`](super::AckTracker::handle_ack).
    pub fn handle_ack(
        &mut self,
        up_to: Position,
        extent: AckExtent,
        floor: u64,
        caught_up_at: Position,
    ) -> AckOutcome {
        self.has_answered = true;

        // Find the range of messages before `up_to` that the reader certainly has.
        let end = up_to.number();
        let contiguous_from = if self.has_exact_acks {
            extent.contiguous_from.min(end)
        } else {
            // A reader of the first release does not say. It may have skipped anything that the
            // writer could no longer repair.
            floor.min(end)
        };

        // Even an ACK that goes no further can show that the reader has since fetched some missed
        // messages from another member.
        if self.has_exact_acks {
            self.missed.remove(contiguous_from..end);
            // That may have split a range in two.
            self.missed.coarsen(MAX_RANGES);
        }
        if up_to <= self.acked {
            return AckOutcome::default();
        }

        // The newly acknowledged messages are in up to three parts: those from before the reader's
        // own start, those that it may have skipped, and those that it has.
        let previous = self.acked.number();
        let entitled_from = extent.start.clamp(previous, end);
        let missed = entitled_from..contiguous_from.max(entitled_from);
        let missed_count = missed.end - missed.start;
        self.add_excused(previous..entitled_from);
        self.add_missed(missed);

        self.acked = up_to;
        self.stuck_since = None;
        if up_to >= caught_up_at && self.standing != Standing::KeepingUp {
            debug!(peer = %self.member.id(), "reader has caught up");
            self.standing = Standing::KeepingUp;
        }
        AckOutcome {
            is_progress: true,
            missed: missed_count,
        }
    }

    /// Notes that the reader's ACK is overdue. A reader that has then made no progress for
    /// `stall_timeout` is left behind.
    pub fn on_ack_overdue(&mut self, now: Instant, stall_timeout: Duration) {
        let stuck_since = *self.stuck_since.get_or_insert(now);
        if now >= stuck_since + stall_timeout && self.standing == Standing::KeepingUp {
            debug!(peer = %self.member.id(), "leaving a stalled reader behind");
            self.standing = Standing::LeftBehind;
        }
    }

    /// The poll that asks this reader for an ACK, and tells it where to start if it does not know.
    pub fn poll(&self) -> Poll {
        Poll {
            reader: self.peer_channel.incarnation,
            start: self.acked.number(),
            // Once the reader has answered, `start` is its own ACK and is no longer in doubt.
            is_inexact: !self.is_start_exact && !self.has_answered,
            challenge_passed: self.has_passed_challenge,
        }
    }

    /// How far the reader has got.
    pub fn reached(&self) -> Reached {
        let mut reached = Reached::at(self.acked);
        let (number, share) = self.reported;
        if number == self.acked.number() {
            reached.reported = share;
        }
        reached
    }

    /// See [`AckTracker::note_reported`](super::AckTracker::note_reported).
    pub fn note_reported(&mut self, number: u64, share: Share) {
        if number == self.acked.number() {
            self.reported = (number, share.max(self.reached().reported));
        }
    }

    /// Whether the reader has yet to acknowledge something before `position`.
    pub fn is_behind(&self, position: Position) -> bool {
        self.acked < position
    }

    /// Whether the reader should get any of `numbers`.
    pub fn is_entitled_to_any(&self, numbers: Range<u64>) -> bool {
        let since_start = numbers.start.max(self.start)..numbers.end;
        self.excused.gaps(since_start).next().is_some()
    }

    /// Whether the reader has skipped any of `numbers` that it should have got.
    pub fn has_missed_any(&self, numbers: Range<u64>) -> bool {
        let mut missed = self.missed.overlaps(numbers);
        missed.any(|range| self.is_entitled_to_any(range))
    }

    /// Whether the reader has yet to acknowledge any of `numbers` that it should get.
    pub fn has_unacked_in(&self, numbers: Range<u64>) -> bool {
        let unacked = numbers.start.max(self.acked.number())..numbers.end;
        self.is_entitled_to_any(unacked)
    }

    fn add_missed(&mut self, numbers: Range<u64>) {
        self.missed.insert(numbers);
        self.missed.coarsen(MAX_RANGES);
    }

    fn add_excused(&mut self, numbers: Range<u64>) {
        self.excused.insert(numbers);
        self.excused.coarsen(MAX_RANGES);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::admission;

    #[test]
    fn old_acks_cannot_split_the_missed_messages_without_bound() {
        let mut reader = Reader::new(admission(1, 0));
        let mut ack_only = |number: u64| {
            let extent = AckExtent {
                start: 0,
                contiguous_from: number,
            };
            reader.handle_ack(Position::start_of(number + 1), extent, 0, Position::START);
        };

        // The reader misses all before message 1000, and then claims every other one of those.
        ack_only(1000);
        for number in (0..1000).step_by(2) {
            ack_only(number);
        }

        assert_eq!(reader.missed.iter().count(), MAX_RANGES);
    }

    #[test]
    fn a_reader_without_extents_is_taken_to_have_missed_what_was_dropped() {
        let mut reader = Reader::new(Admission {
            has_exact_acks: false,
            ..admission(1, 0)
        });
        let floor = 6;
        let up_to = Position::start_of(10);
        let outcome = reader.handle_ack(up_to, AckExtent::default(), floor, Position::START);

        assert_eq!(outcome.missed, 6);
        assert!(reader.has_missed_any(5..6));
        assert!(!reader.has_missed_any(6..10));
    }
}
