//! When the reader of a reliable lane stops waiting for its writer.
//!
//! A hole blocks the delivery of every later message. If the writer does not repair it in time, the
//! lane has *stalled*, and history is left to fetch the message elsewhere or to report a gap.

use std::time::Instant;

use tracing::{Level, enabled};

use super::ReliableReader;
use crate::context::Context;
use crate::log::debug;
use crate::receive::reorder::{Certainty, ReorderBuffer};
use crate::receive::source::writer::WriterInfo;
use crate::time::earliest;
use crate::wire::Position;

/// How many heartbeat intervals a hole may go unrepaired before other members are asked for it.
/// That is a little longer than a silent peer takes to expire.
const STALL_HEARTBEATS: u32 = 4;

/// A hole that delivery is blocked on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stall {
    hole: Position,
    /// How far the writer had sent when the stall began. The holes before this have all waited at
    /// least as long, and are given up together.
    known_end: Position,
    deadline: Instant,
}

impl Stall {
    /// Whether the stream has moved on, given that `hole` is now the first. Going back to the start
    /// of the same message, after its fragments were dropped, does not count.
    fn is_over(&self, hole: Position) -> bool {
        hole > self.hole || hole.number() < self.hole.number()
    }
}

impl ReliableReader {
    /// Gives up on a message that arrived and could not be decoded, and requests it again.
    pub fn lose_message(
        &mut self,
        number: u64,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        self.repair.note_lost(number);
        self.start_if_silent(number + 1, buffer, context);
        self.schedule(writer, buffer, context);
    }

    pub fn expire_fragments(
        &mut self,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        if let Some(last) = self.repair.expire_fragments(context.now) {
            self.handshake.note_heard(last);
            self.lose_message(last, writer, buffer, context);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([
            self.stall.map(|stall| stall.deadline),
            self.handshake.holds_back_until(),
            self.repair.fragments.expiry(),
        ])
    }

    /// Ends the wait for a challenge's answer, and the wait for a hole, if they are due.
    pub fn handle_timeout(
        &mut self,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        self.handshake.handle_timeout(context.now);
        let Some(stall) = self.stall.take_if(|stall| stall.deadline <= context.now) else {
            return;
        };
        let end = stall.known_end.number();
        debug!(peer = %writer.subscription.member.id(), end, "reliable lane has stalled");
        if buffer.start().is_none() {
            // The stall was a wait for the poll. Deliver what has arrived without one.
            self.guess_start(end, buffer, context);
            return;
        }

        // The holes are still requested, and a repair that comes after all is delivered as history.
        // But the record of what has arrived among them is dropped if it has grown large, or if
        // this member cannot request anything.
        let repair = &mut self.repair;
        if repair.holes.has_many_ranges() || context.config.silent {
            let numbers = repair.holes.first_missing().number()..end;
            let positions = Position::range_of(numbers.clone());
            repair.holes.mark_missing(positions);
            repair.fragments.discard(numbers);
        }
        self.stop_expecting(end, writer, buffer, context);
    }

    /// Tells `buffer` that this lane will not bring the missing messages before `end`. History then
    /// looks for another holder before it reports a gap.
    pub(super) fn stop_expecting(
        &mut self,
        end: u64,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        // Every status repeats the writer's floor, so only a step past a hole is worth logging.
        let given_up = Position::start_of(end);
        if enabled!(Level::DEBUG) && self.first_awaited() < given_up {
            debug!(peer = %writer.subscription.member.id(), end, "stopped waiting for the writer");
        }
        self.given_up = self.given_up.max(given_up);
        if let Some(direct_lane) = &mut buffer.direct_lane {
            direct_lane.unavailable_before = self.given_up.number();
        }
        // Nobody holds the messages of a link's own lane, and a silent member cannot ask.
        if writer.subscription.member.is_link() || context.config.silent {
            buffer.abandon(0..end, context);
        }
    }

    /// Starts, restarts or cancels the timer for the hole that delivery is blocked on.
    pub(super) fn update_stall(
        &mut self,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &Context,
    ) {
        let hole = self.first_awaited();
        let known_end = self.repair.holes.known_end();
        let has_started = buffer.start().is_some();
        let waits_for_start = !has_started && !buffer.received().is_empty();
        let waits_for_hole = has_started && !buffer.is_paused && hole.number() < known_end.number();
        if !writer.is_live || !(waits_for_start || waits_for_hole) {
            self.stall = None;
            return;
        }

        // The deadline moves only when the stream does, and not with every frame.
        let is_same_stall = self
            .stall
            .is_some_and(|stall| waits_for_start || !stall.is_over(hole));
        if is_same_stall {
            return;
        }

        // A writer repairs only for readers that it knows of, so others have little to wait for.
        let is_start_guessed = has_started && buffer.certainty() == Certainty::Guessed;
        let timeout = if context.config.silent || is_start_guessed {
            context.timing.stall_timeout()
        } else if waits_for_start {
            context.timing.give_up_timeout()
        } else {
            context.timing.heartbeat_interval() * STALL_HEARTBEATS
        };
        self.stall = Some(Stall {
            hole,
            known_end,
            deadline: context.now + timeout,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn falling_back_within_one_message_does_not_end_a_stall() {
        let stall = Stall {
            hole: Position::new(5, 3),
            known_end: Position::start_of(9),
            deadline: Instant::now(),
        };
        assert!(!stall.is_over(Position::new(5, 3)));
        assert!(!stall.is_over(Position::start_of(5)));

        assert!(stall.is_over(Position::new(5, 4)));
        assert!(stall.is_over(Position::start_of(4)));
    }
}
