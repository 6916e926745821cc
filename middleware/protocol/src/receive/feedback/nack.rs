//! When a reader requests repairs on one lane, and which holes it requests.
//!
//! This is timer-based NACK suppression, after RFC 5401 and NORM (RFC 5740). The
//! [overview](crate::receive) has an example, and lists the differences.
//!
//! The reader works in *rounds*. It sets a random timer, and until that fires it collects the
//! ranges that other readers request. Then it requests the holes that nobody else has, if any are
//! left, and starts the next round. The rounds stop when the lane has no holes.
//!
//! ```text
//! hole found       round ends                     round ends
//!     ├── backoff ──────┼── retry interval + jitter ──┼── longer, if no repair comes ──▶
//!      overhear NACKs   NACK the rest                 NACK what is still missing
//! ```

use std::time::{Duration, Instant};

use super::parity_wait::ParityWait;
use crate::context::Context;
use crate::limits;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::range_set::RangeSet;
use crate::receive::holes::Holes;
use crate::time::Timer;
use crate::wire::{DatagramBuilder, Frame, LaneId, Position};

/// After this many repairs, the next NACK is sent at once. A writer sends at most 64 datagrams for
/// one NACK, so at three quarters of that the next can reach it before it runs out.
const REPAIRS_PER_NACK: u32 = 48;
/// The space allowed for each range in a NACK, and once more for the rest of the frame. A range is
/// two variable-length integers of up to ten bytes.
const RANGE_BYTES: usize = 20;
/// The time between rounds is lengthened at random by up to one part in this many, so that readers
/// with the same loss do not retry in step.
const JITTER_DIVISOR: u32 = 4;

/// Decides when to send the next NACK of one lane, and what to leave out of it.
#[derive(Debug, Default)]
pub(in crate::receive) struct NackScheduler {
    /// When the current round ends. It is not set while nothing needs to be requested.
    pub timer: Timer,
    /// One retry interval after the last round. The backoff for a new hole starts no earlier, which
    /// limits the rate of NACKs on a lossy path.
    holdoff_until: Option<Instant>,
    /// What other readers have requested during this round.
    overheard: RangeSet<Position>,
    /// How many rounds have ended since the last repair arrived.
    unanswered_rounds: u32,
    /// How many repairs have arrived since the last round ended.
    repairs: u32,
    parity_wait: ParityWait,
}

impl NackScheduler {
    /// Starts or stops the rounds, according to whether the lane has anything to request.
    pub fn schedule(&mut self, is_needed: bool, context: &mut Context) {
        if !is_needed {
            // The holdoff stays, so that it applies to the next hole.
            self.timer.clear();
            self.overheard = RangeSet::default();
            self.unanswered_rounds = 0;
        } else if self.repairs >= REPAIRS_PER_NACK {
            // The reader is far behind and the writer is answering. Waiting for the round to end
            // would leave the path idle.
            self.timer.set_no_later_than(context.now);
        } else if !self.timer.is_set() {
            self.start_first_round(context);
        }
    }

    /// Sets the timer for a hole that has just been found.
    fn start_first_round(&mut self, context: &mut Context) {
        // Suppression works only if the first reader's NACK reaches the others before their timers
        // fire. So the window is the one-way delay, plus a share for each member of the group.
        let window = context.timing.round_trip / 2 + context.timing.reply_window();
        let backoff_end = context.random_instant_within(window);

        // The holdoff is added, where taking the later of the two would lose the randomness.
        let holdoff = match self.holdoff_until {
            Some(until) => until.saturating_duration_since(context.now),
            None => Duration::ZERO,
        };
        self.timer.set(backoff_end + holdoff);
    }

    /// Records that a frame has filled a hole, which shows that repairs are getting through.
    pub fn note_repair(&mut self) {
        self.unanswered_rounds = 0;
        self.repairs += 1;
    }

    /// Records that the writer is sending parity. Until `until`, a hole is requested only after
    /// parity has had `recovery_time` to fill it.
    pub fn note_parity(&mut self, until: Instant, recovery_time: Duration) {
        self.parity_wait.note_parity(until, recovery_time);
    }

    /// Records another reader's NACK. The repairs go to the whole group, so this round need not
    /// request the same ranges.
    pub fn overhear(&mut self, missing: &RangeSet<Position>) {
        // Outside a round there is nothing to suppress. Ignoring a NACK to bound the memory costs
        // at most a redundant request.
        if !self.timer.is_set() || self.overheard.len() >= limits::RANGES {
            return;
        }
        for range in missing.iter() {
            self.overheard.insert(range);
        }
    }

    /// Writes a NACK for the holes that are left to request, if there are any, and ends the round.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        writer: IncarnationId,
        lane: LaneId,
        holes: &Holes,
        context: &mut Context,
    ) {
        let max_ranges = (builder.room() / RANGE_BYTES).saturating_sub(1);
        if max_ranges == 0 {
            // The timer stays due, so the NACK goes in the next datagram.
            return;
        }

        // The oldest holes come first, because delivery is waiting for them.
        let end = self.requestable_end(holes, context.now);
        let missing: RangeSet<Position> = holes
            .missing()
            .take_while(|hole| hole.start < end)
            .flat_map(|hole| self.overheard.gaps(hole))
            .take(max_ranges)
            .collect();

        let ranges = missing.len();
        let nack = Frame::Nack {
            writer,
            lane,
            missing,
        };
        if ranges == 0 {
            debug!(
                ?writer,
                ?lane,
                overheard = self.overheard.len(),
                awaits_parity = end < holes.known_end(),
                "suppressed NACK"
            );
        } else if builder.try_push(&nack) {
            debug!(
                ?writer,
                ?lane,
                first_hole = holes.first_missing().number(),
                ranges,
                retries = self.unanswered_rounds,
                "sent NACK"
            );
            context.stats.repair_requests += 1;
        }

        // A suppressed round counts too: another reader's NACK stands in for this one's.
        self.end_round(context);
    }

    /// The position before which a hole must start to be requested in this round.
    fn requestable_end(&mut self, holes: &Holes, now: Instant) -> Position {
        match self.parity_wait.poll(holes.known_end(), now) {
            Some(end) => {
                // A round that only waits for parity has asked for nothing, so it must not make
                // the next one longer.
                self.unanswered_rounds = 0;
                end
            }
            None => holes.known_end(),
        }
    }

    /// Ends the current round, whether or not it sent anything, and starts the next. Returns how
    /// many rounds in a row had gone unanswered before this one.
    pub fn end_round(&mut self, context: &mut Context) -> u32 {
        // The first few retries keep the same interval, since random loss is the usual cause of
        // silence. After that the interval doubles.
        let earlier_rounds = self.unanswered_rounds;
        let retry_interval = context.timing.retry_interval();
        let wait = context.timing.backoff(retry_interval, earlier_rounds);
        let jittered_now = context.random_instant_within(wait / JITTER_DIVISOR);
        self.timer.set(jittered_now + wait);
        self.holdoff_until = Some(context.now + retry_interval);

        // An overheard NACK suppresses only one round, since it or its repairs may be lost.
        self.overheard = RangeSet::default();
        self.unanswered_rounds += 1;
        self.repairs = 0;
        earlier_rounds
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::receive::testing::{LANE, WRITER, positions, requested, written};
    use crate::testing;

    /// A reader that has just found that it lost messages 0 to 3.
    struct Reader {
        nacks: NackScheduler,
        holes: Holes,
        context: Context,
    }

    impl Reader {
        fn new() -> Self {
            let mut context = testing::context();
            let mut holes = Holes::default();
            holes.mark_done(Position::range_of(4..5));
            let mut nacks = NackScheduler::default();
            nacks.schedule(true, &mut context);
            Self {
                nacks,
                holes,
                context,
            }
        }

        fn time_to_next_round(&self) -> Duration {
            self.nacks.timer.deadline().unwrap() - self.context.now
        }

        /// Waits for the round to end, and returns the messages that it requests.
        fn finish_round(&mut self) -> Vec<u64> {
            self.context.advance(self.nacks.timer.deadline().unwrap());
            let nacks = &mut self.nacks;
            requested(&written(|builder| {
                nacks.write(builder, WRITER, LANE, &self.holes, &mut self.context);
            }))
        }
    }

    #[test]
    fn overheard_ranges_are_left_out_for_one_round() {
        let mut reader = Reader::new();
        reader.nacks.overhear(&positions(1..3));
        assert_eq!(reader.finish_round(), [0, 3]);
        assert_eq!(reader.finish_round(), [0, 1, 2, 3]);
    }

    #[test]
    fn no_nack_is_sent_if_others_have_requested_everything() {
        let mut reader = Reader::new();
        reader.nacks.overhear(&positions(0..4));
        assert_eq!(reader.finish_round(), []);
        assert_eq!(reader.context.stats.repair_requests, 0);
        assert!(reader.nacks.timer.is_set());
    }

    #[test]
    fn rounds_get_longer_until_a_repair_arrives() {
        let mut reader = Reader::new();
        let retry_interval = reader.context.timing.retry_interval();
        for _ in 0..10 {
            reader.finish_round();
        }
        assert!(reader.time_to_next_round() >= 4 * retry_interval);

        reader.nacks.note_repair();
        reader.finish_round();
        assert!(reader.time_to_next_round() < 2 * retry_interval);
    }

    #[test]
    fn a_new_hole_waits_for_the_holdoff() {
        let mut reader = Reader::new();
        reader.finish_round();
        reader.nacks.schedule(false, &mut reader.context);
        assert!(!reader.nacks.timer.is_set());

        reader.nacks.schedule(true, &mut reader.context);
        assert!(reader.time_to_next_round() >= reader.context.timing.retry_interval());
    }

    #[test]
    fn a_reader_that_is_far_behind_asks_again_before_the_repairs_run_out() {
        let mut reader = Reader::new();
        reader.finish_round();
        for _ in 0..REPAIRS_PER_NACK {
            reader.nacks.note_repair();
        }
        reader.nacks.schedule(true, &mut reader.context);
        assert_eq!(reader.time_to_next_round(), Duration::ZERO);
    }
}
