//! What the reader of a reliable lane sends back: ACKs, NACKs, and its half of the handshake.

use std::time::Instant;

use super::ReliableReader;
use crate::context::Context;
use crate::log::debug;
use crate::range_set::RangeSet;
use crate::receive::feedback::Feedback;
use crate::receive::reorder::ReorderBuffer;
use crate::receive::source::repair::AckState;
use crate::receive::source::writer::WriterInfo;
use crate::wire::{AckExtent, DatagramBuilder, Features, Frame, Lane, Position};

impl ReliableReader {
    /// Sets the lane's timers from its state. Call it after anything that may have changed that.
    pub fn schedule(&mut self, writer: &WriterInfo, buffer: &ReorderBuffer, context: &mut Context) {
        self.follow_start(buffer);
        self.update_stall(writer, buffer, context);
        if !writer.gets_feedback(context) {
            self.repair.cancel_feedback();
            return;
        }

        let ack_position = self.ack_position(buffer);
        let repair = &mut self.repair;
        if let Some(up_to) = ack_position
            && up_to > repair.holes.start
        {
            repair.acks.schedule(up_to, context);
        }
        // If a hole that the last ACK admitted to has since been filled, tell the writer.
        if buffer.unsaved.is_empty() {
            let extent_at = |position: Position| buffer.extent(position.number());
            repair.acks.schedule_correction(extent_at, context);
        }

        // Until the handshake is complete, the NACK timer drives the requests for a poll.
        let needs_request = match ack_position {
            Some(_) => !repair.holes.is_empty() && !buffer.is_paused,
            None => !buffer.received().is_empty() || self.handshake.challenge().is_some(),
        };
        repair.nacks.schedule(needs_request, context);
    }

    /// Makes the lane start where the stream does. If that has moved back, the messages that were
    /// ignored as too early become holes.
    fn follow_start(&mut self, buffer: &ReorderBuffer) {
        let repair = &mut self.repair;
        let start = buffer.start().unwrap_or(0);
        let old_start = repair.holes.start.number();
        if start < old_start {
            for ignored in buffer.received().gaps(start..old_start) {
                let positions = Position::range_of(ignored.clone());
                repair.holes.mark_missing(positions);
                repair.fragments.discard(ignored);
            }
        }
        repair.holes.start = Position::start_of(start);
    }

    /// How far an ACK may go, or `None` while the start of the stream has not been agreed.
    pub(super) fn ack_position(&self, buffer: &ReorderBuffer) -> Option<Position> {
        let confirmable = buffer.confirmable()?;
        if !self.handshake.is_complete() {
            return None;
        }
        let received = self.repair.holes.first_missing();
        if received.number() == confirmable && !buffer.is_paused {
            // Fragments of the next message may be acknowledged, because that confirms no message.
            Some(received)
        } else {
            // The ACK stops at the first hole, or at the first undelivered or unsaved message.
            Some(received.min(Position::start_of(confirmable)))
        }
    }

    /// Schedules an ACK for `now`, if anything has been received.
    pub fn acknowledge_now(&mut self, now: Instant) {
        if self.repair.holes.first_missing() > self.repair.holes.start {
            self.repair.acks.timer.set(now);
        }
    }

    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        let Some(up_to) = self.ack_position(buffer) else {
            self.request_poll(builder, writer, feedback, context);
            return;
        };
        // The first release does not know extents, and the default one takes no bytes.
        let extent = if writer.subscription.features.contains(Features::EXACT_ACKS) {
            buffer.extent(up_to.number())
        } else {
            AckExtent::default()
        };
        let ack = AckState {
            lane: Lane::Reliable,
            up_to,
            extent,
        };
        self.repair
            .write_feedback(builder, ack, writer, feedback, context);
    }

    /// Asks for the poll that completes the handshake: by a challenge, or else by an empty NACK.
    fn request_poll(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        writer: &WriterInfo,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        // No ACK may be sent yet, and a timer that stayed due would keep waking the endpoint.
        self.repair.acks.timer.clear();
        if !self.repair.nacks.timer.is_due(context.now) {
            return;
        }
        let is_retry = self.repair.nacks.end_round(context) > 0;

        let request = match self.handshake.challenge() {
            Some(last_message) => Frame::Challenge {
                writer: writer.subscription.incarnation,
                channel: writer.subscription.channel,
                last_message,
            },
            None if is_retry => Frame::Nack {
                writer: writer.subscription.incarnation,
                lane: writer.lane_id(Lane::Reliable),
                missing: RangeSet::default(),
            },
            // The writer polls new readers unasked, so the first round only waits for that.
            None => return,
        };
        if !builder.try_push(&request) {
            return;
        }
        debug!(
            peer = %writer.subscription.member.id(),
            is_challenge = self.handshake.challenge().is_some(),
            is_retry,
            "requested a poll"
        );
        // A writer that has stayed quiet for a whole round may not know of this reader.
        if is_retry {
            feedback.needs_roster = true;
        }
    }
}
