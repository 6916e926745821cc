//! When the reader of a direct stream answers, and what it says.
//!
//! No other member reads the stream, so there are no NACKs to suppress and no random delays. One
//! frame is both ACK and NACK, like a TCP segment with selective acknowledgement (RFC 2018).

use std::time::Instant;

use super::{State, StreamReader};
use crate::context::Context;
use crate::range_set::RangeSet;
use crate::wire::{DatagramBuilder, DirectFrame, Frame, Position, StreamAck};

/// The most holes in one ACK. That many fit the smallest datagram.
const MAX_REQUESTED_RANGES: usize = 24;

impl StreamReader {
    /// The wait lets more frames arrive, or a reply leave that the ACK can share a datagram with.
    pub(super) fn acknowledge_soon(&mut self, context: &Context) {
        if self.is_open() {
            let due = context.now + context.timing.round_trip / 2;
            self.ack_timer.set_no_later_than(due);
        }
    }

    pub(in crate::direct) fn acknowledge_now(&mut self, now: Instant) {
        if !self.is_closed() {
            self.ack_timer.set_no_later_than(now);
        }
    }

    /// When an ACK must be sent, in a datagram of its own if need be.
    pub(in crate::direct) fn next_transmit(&self) -> Option<Instant> {
        self.ack_timer.deadline()
    }

    /// Writes an ACK if there is one to send, and returns whether it did.
    pub(in crate::direct) fn write_ack(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        context: &mut Context,
    ) -> bool {
        // An ACK may go early to share a datagram, but the repeats of a last one are spread out.
        let now = context.now;
        let is_ready = self.ack_timer.is_due(now) || (self.is_open() && self.ack_timer.is_set());
        if !is_ready {
            return false;
        }

        let is_repeat = self.repeat_at <= now;
        let missing = self.holes_to_request(is_repeat);
        let last_requested = missing.last();
        let ack = StreamAck {
            writer: self.peer.incarnation,
            stream: self.id,
            has_ended: !self.is_open(),
            up_to: self.ack_position(),
            confirmed: self.confirmed,
            missing,
            transit: self
                .transit
                .filter(|transit| transit.number >= self.confirmed),
        };
        if !builder.try_push(&Frame::Direct(DirectFrame::Ack(ack))) {
            return false;
        }

        if let Some(last) = last_requested {
            context.stats.repair_requests += 1;
            self.requested_end = last.end;
            if is_repeat {
                self.repeat_at = now + context.timing.retry_interval();
            }
        }
        self.frames_since_ack = 0;
        self.ack_timer.clear();
        match self.state {
            State::Ending { acks_left: 1 } => self.close(),
            State::Ending { acks_left } => {
                let acks_left = acks_left - 1;
                self.state = State::Ending { acks_left };
                self.ack_timer.set(now + context.timing.retry_interval());
            }
            State::Open | State::Closed => {}
        }
        true
    }

    /// The ACK stops at the first hole, or at the first complete message that has not been taken.
    fn ack_position(&self) -> Position {
        let received = self.holes.first_missing();
        if received.number() == self.next {
            received
        } else {
            Position::start_of(self.next)
        }
    }

    /// The oldest holes: of all, or only of those that have not been requested yet.
    fn holes_to_request(&self, is_repeat: bool) -> RangeSet<Position> {
        if !self.is_open() {
            return RangeSet::default();
        }
        let holes = self.holes.missing();
        holes
            .filter(|hole| is_repeat || hole.end > self.requested_end)
            .take(MAX_REQUESTED_RANGES)
            .collect()
    }
}
