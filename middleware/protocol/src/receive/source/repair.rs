//! Loss detection and feedback for one lane. The latest, reliable and codebook lanes each have
//! this.
//!
//! A reader finds holes from later frames and from the writer's statuses, and requests them with
//! NACKs. The writer either retransmits the messages or says that they are gone.

use std::ops::Range;
use std::time::Instant;

use super::fragments::{BufferNeed, Fragments};
use super::writer::WriterInfo;
use crate::context::Context;
use crate::error::Discard;
use crate::log::debug;
use crate::receive::feedback::{AckScheduler, Feedback, NackScheduler};
use crate::receive::holes::Holes;
use crate::time::earliest;
use crate::wire::{AckExtent, DatagramBuilder, Lane, Position};

/// What a reader has and lacks of one lane, and when it tells the writer.
#[derive(Debug, Default)]
pub(super) struct RepairState {
    pub holes: Holes,
    pub fragments: Fragments,
    pub acks: AckScheduler,
    pub nacks: NackScheduler,
    /// The last message that arrived complete but was corrupt. Its fragments do not count as
    /// progress when they arrive again, so that the NACKs for it back off.
    corrupt: Option<u64>,
}

/// What to acknowledge on one lane.
#[derive(Debug, Clone, Copy)]
pub(super) struct AckState {
    pub lane: Lane,
    pub up_to: Position,
    pub extent: AckExtent,
}

impl RepairState {
    /// Refuses a frame that starts at `start` if there is no room to store it or to record it.
    pub fn check_room(
        &mut self,
        start: Position,
        need: BufferNeed,
        writer: &WriterInfo,
        context: &Context,
    ) -> Result<(), Discard> {
        if need.is_met(writer.subscription.rank, context) && self.holes.has_room_for(start) {
            Ok(())
        } else {
            Err(self.refuse(start, Discard::NoRoom))
        }
    }

    /// Records a refused frame as a hole, so that it is requested again. Returns `reason`.
    pub fn refuse(&mut self, start: Position, reason: Discard) -> Discard {
        self.holes.note_sent(start.next_fragment());
        reason
    }

    /// Records that the fragments of a message are all here but corrupt. The message becomes a
    /// hole again, and is not acknowledged.
    pub fn refuse_corrupt(&mut self, number: u64) -> Discard {
        let positions = Position::range_of(number..number + 1);
        self.holes.mark_missing(positions);
        self.note_lost(number);
        self.corrupt = Some(number);
        debug!(number, "requesting a corrupt message again");
        Discard::Malformed
    }

    /// Records that a message was sent and could not be used, which makes it a hole.
    pub fn note_lost(&mut self, number: u64) {
        self.holes.note_sent(Position::start_of(number + 1));
    }

    /// Records a received frame, and returns whether it is progress: it is new, and not part of a
    /// message that is known to be corrupt.
    pub fn note_arrival(&mut self, positions: Range<Position>) -> bool {
        if self.holes.is_done(&positions) {
            return false;
        }
        let is_progress = self.corrupt != Some(positions.start.number());
        // Frames do not say whether they are repairs, but one that fills a hole counts as one.
        let fills_hole = positions.start < self.holes.known_end();
        if fills_hole && is_progress {
            debug!(?positions, "filled a hole");
            self.nacks.note_repair();
        }
        self.acks.note_frame(positions.end);
        self.holes.mark_done(positions);
        is_progress
    }

    /// Records that all of a message is here, whatever was recorded while it was being unpacked.
    pub fn note_unpacked(&mut self, number: u64, context: &Context) {
        let numbers = number..number + 1;
        self.holes.mark_done(Position::range_of(numbers.clone()));
        self.fragments.discard(numbers);
        self.restart_fragment_expiry(context);
    }

    /// Stops requesting messages that the writer no longer holds. Returns `false`, and does
    /// nothing, if the range is empty or there is no room to record it.
    pub fn note_gone(&mut self, numbers: Range<u64>) -> bool {
        let positions = Position::range_of(numbers.clone());
        if numbers.is_empty() || !self.holes.has_room_for(positions.start) {
            return false;
        }
        self.holes.mark_done(positions);
        self.fragments.discard(numbers);
        true
    }

    /// Restarts the wait for the missing fragments, after one has arrived.
    pub fn restart_fragment_expiry(&mut self, context: &Context) {
        // A silent member cannot request the rest, so it is not worth waiting as long.
        let timeout = if context.config.silent {
            context.timing.give_up_timeout()
        } else {
            context.timing.resume_timeout(self.fragments.bytes())
        };
        self.fragments.restart_expiry(context.now, timeout);
    }

    /// Frees the fragments of incomplete messages, which become holes again as a whole.
    pub fn drop_fragments(&mut self) {
        for number in self.fragments.take().numbers() {
            let positions = Position::range_of(number..number + 1);
            self.holes.mark_missing(positions);
        }
    }

    /// Drops the fragments if they have expired, and returns the last message that they belong to.
    pub fn expire_fragments(&mut self, now: Instant) -> Option<u64> {
        let last = self.fragments.poll_expired(now)?;
        debug!(
            last,
            bytes = self.fragments.bytes(),
            "fragments have expired"
        );
        self.drop_fragments();
        Some(last)
    }

    pub fn cancel_feedback(&mut self) {
        self.acks.timer.clear();
        self.nacks.timer.clear();
    }

    /// When an ACK or NACK must be sent, in a datagram of its own if need be.
    pub fn next_transmit(&self) -> Option<Instant> {
        earliest([self.acks.timer.deadline(), self.nacks.timer.deadline()])
    }

    /// From when an ACK or NACK may be added to a datagram that is being sent anyway.
    pub fn piggyback_from(&self, context: &Context) -> Option<Instant> {
        let ack = self.acks.piggyback_from(context);
        earliest([ack, self.nacks.timer.deadline()])
    }

    /// An acknowledgement of everything before the first hole.
    pub fn cumulative_ack(&self, lane: Lane) -> AckState {
        AckState {
            lane,
            up_to: self.holes.first_missing(),
            extent: AckExtent::default(),
        }
    }

    /// Writes the ACK and the NACK, each if it is ready.
    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        ack: AckState,
        writer: &WriterInfo,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        let now = context.now;
        let peer = writer.subscription.incarnation;
        let lane = writer.lane_id(ack.lane);

        // An ACK may go early to share this datagram. A NACK may not, since going before its
        // random time would defeat suppression.
        let ack_from = self.acks.piggyback_from(context);
        if ack_from.is_some_and(|from| from <= now) {
            let acks = &mut self.acks;
            let was_written = acks.write(builder, peer, lane, ack.up_to, ack.extent, now);
            feedback.acks += u64::from(was_written);
        }
        if self.nacks.timer.is_due(now) {
            self.nacks.write(builder, peer, lane, &self.holes, context);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missing(repair: &RepairState) -> Vec<u64> {
        let holes = repair.holes.missing();
        let numbers = holes.flat_map(|hole| hole.start.number()..hole.end.number());
        numbers.collect()
    }

    #[test]
    fn a_later_frame_reveals_a_hole_and_gone_closes_it() {
        let mut repair = RepairState::default();
        assert!(repair.note_arrival(Position::range_of(3..5)));
        assert!(!repair.note_arrival(Position::range_of(3..5)));
        assert_eq!(missing(&repair), [0, 1, 2]);

        assert!(repair.note_gone(0..2));
        assert_eq!(missing(&repair), [2]);
    }

    #[test]
    fn a_corrupt_message_is_requested_again_but_is_no_progress() {
        let mut repair = RepairState::default();
        let first_fragment = Position::START..Position::new(0, 1);
        assert!(repair.note_arrival(first_fragment.clone()));

        repair.refuse_corrupt(0);
        assert_eq!(missing(&repair), [0]);
        assert!(!repair.note_arrival(first_fragment));
    }
}
