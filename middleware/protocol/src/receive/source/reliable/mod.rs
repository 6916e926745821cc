//! The reader of a peer's reliable lane.
//!
//! It decodes the peer's messages into the peer's [`ReorderBuffer`], which delivers them in order.
//! Holes are requested with NACKs, like NORM (RFC 5740). Unlike NORM, every reader also sends
//! cumulative ACKs. They cover only messages that have been delivered, and saved if there is a
//! store, so they serve the writer both as receipts and as flow control.
//!
//! Nothing is acknowledged until the [`Handshake`] has said where this reader's stream starts.
//!
//! The lane is not the buffer's only supply. When the writer no longer holds a message, or stops
//! answering, this reader tells the buffer, and history fetches the message from another member.
//!
//! This file handles the incoming frames. `feedback.rs` has the ACKs and NACKs, and `stall.rs` the
//! timeouts.

mod feedback;
mod stall;

use std::ops::Range;

use self::stall::Stall;
use super::Outcome;
use super::codebook::{CodebookReader, DecodeBuffer};
use super::fragments::BufferNeed;
use super::repair::RepairState;
use super::writer::WriterInfo;
use crate::context::Context;
use crate::error::Discard;
use crate::fec;
use crate::membership::Subscription;
use crate::message::{Delivery, Message};
use crate::receive::handshake::{FirstContact, Handshake};
use crate::receive::reorder::{DirectLane, ReorderBuffer};
use crate::receive::unpacking::Unpacked;
use crate::time::Timestamp;
use crate::wire::{Block, Fragment, LaneFrame, Poll, Position};

/// Feeds one peer's reliable messages into its reorder buffer, and gives the peer feedback.
#[derive(Debug)]
pub(super) struct ReliableReader {
    pub repair: RepairState,
    handshake: Handshake,
    stall: Option<Stall>,
    /// The stream no longer expects this lane to bring anything before this position.
    given_up: Position,
}

// Starting and stopping.
impl ReliableReader {
    pub fn new(subscription: &Subscription, contact: FirstContact, context: &Context) -> Self {
        Self {
            repair: RepairState::default(),
            handshake: Handshake::new(subscription, contact, context),
            stall: None,
            given_up: Position::START,
        }
    }

    /// Attaches the lane to `buffer`, and continues from wherever that has got to.
    pub fn resume(
        &mut self,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        if buffer.start().is_none() {
            // History may have forgotten the origin while it was away, and with it everything that
            // this lane had brought.
            self.repair = RepairState::default();
            self.given_up = Position::START;
        }
        buffer.rank = writer.subscription.rank;
        buffer.direct_lane = Some(DirectLane {
            peer_channel: writer.subscription.peer_channel(),
            last_progress: context.now,
            unavailable_before: self.given_up.number(),
        });
        self.sync_with_stream(writer, buffer, context);
    }

    /// Detaches the lane from `buffer`. Only other members can now supply what that lacks.
    pub fn suspend(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        // No poll will come now. If there is anything to deliver or to report as lost, the stream
        // has to start without one.
        let known_end = self.repair.holes.known_end().messages_started();
        if !buffer.received().is_empty() || self.expects_any_before(known_end) {
            self.guess_start(known_end, buffer, context);
        }
        buffer.known_end = buffer.known_end.max(known_end);
        buffer.direct_lane = None;
    }

    /// Stops requesting the messages that `buffer` has received by other means.
    pub fn sync_with_stream(
        &mut self,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) {
        for numbers in buffer.received().iter() {
            let positions = Position::range_of(numbers.clone());
            self.repair.holes.mark_done(positions);
            self.repair.fragments.discard(numbers);
        }
        self.schedule(writer, buffer, context);
    }

    /// Whether this member knows, without being told, that it should get a message before `end`.
    fn expects_any_before(&self, end: u64) -> bool {
        let first_expected = self.handshake.first_expected;
        first_expected.is_some_and(|first| first < end)
    }

    /// Starts the stream at `number`, or at an earlier message that is known to be expected.
    fn guess_start(&self, number: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        let first_expected = self.handshake.first_expected.unwrap_or(number);
        buffer.guess_start(first_expected.min(number), context);
    }

    /// A silent member is never polled, so it starts at the first message that it hears of.
    fn start_if_silent(&self, number: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        if context.config.silent {
            self.guess_start(number, buffer, context);
        }
    }
}

// Incoming frames.
impl ReliableReader {
    pub fn handle_frame(
        &mut self,
        frame: &LaneFrame<'_>,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        codebook: &mut CodebookReader,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let awaits_challenge = self.handshake.holds_back_until().is_some();
        let mut outcome = Ok(Outcome::Done);
        match frame {
            // Until the writer passes the challenge, its numbers may clash with earlier ones.
            LaneFrame::Block(_) | LaneFrame::Fragment(_) if awaits_challenge => {
                return Ok(Outcome::TooEarly);
            }
            LaneFrame::Block(block) => {
                outcome = self.handle_block(block, writer, buffer, codebook, decoded, context);
            }
            LaneFrame::Fragment(fragment) => {
                outcome = self.handle_fragment(fragment, writer, buffer, context);
            }
            LaneFrame::Status { floor, sent } => {
                // A status reveals the loss of the last messages, which no later frame would.
                self.repair.holes.note_sent(*sent);
                self.handle_gone(0..*floor, writer, buffer, context);
                if self.expects_any_before(sent.number()) {
                    self.start_if_silent(sent.number(), buffer, context);
                }
            }
            LaneFrame::Poll(poll) => {
                self.handle_poll(*poll, writer, buffer, context);
                if awaits_challenge {
                    // If this poll was the answer, the parked messages can be used.
                    outcome = Ok(Outcome::Unblocked);
                }
            }
            LaneFrame::Removals(_) | LaneFrame::KeyList(_) => return Err(Discard::Malformed),
            LaneFrame::Gone(numbers) => self.handle_gone(numbers.clone(), writer, buffer, context),
        }
        // Even a refused frame may have revealed a hole, so this runs after an error too.
        if !matches!(outcome, Ok(Outcome::Completed(_))) {
            self.schedule(writer, buffer, context);
        }
        outcome
    }

    fn handle_block(
        &mut self,
        block: &Block<'_>,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        codebook: &mut CodebookReader,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let start = Position::start_of(block.first);
        let need = self.need_of_whole_messages(start, buffer);
        self.repair.check_room(start, need, writer, context)?;
        let decoded = match codebook.decode(block, writer, decoded, context) {
            Ok(decoded) => decoded,
            Err(reason) => {
                // This member was listening, so a guessed start must not skip these messages.
                self.handshake.note_heard(block.first);
                if reason == Discard::Undecodable {
                    return Ok(Outcome::TooEarly);
                }
                self.lose_message(block.first, writer, buffer, context);
                return Err(reason);
            }
        };

        self.start_if_silent(block.first, buffer, context);
        let messages = decoded.messages(writer, Delivery::Reliable, context.local_time());
        for (message, offset) in messages.zip(block.timestamps.iter()) {
            insert(message, offset, writer, buffer, context);
        }
        // Part of a message may have come in fragments before it came whole in this block.
        self.repair.fragments.discard(decoded.numbers());
        self.note_arrival(Position::range_of(decoded.numbers()), buffer, context);
        Ok(Outcome::Done)
    }

    fn handle_fragment(
        &mut self,
        fragment: &Fragment<'_>,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let position = fragment.position;
        if self.repair.holes.is_done(&fragment.span()) {
            return Ok(Outcome::Done);
        }
        // A fragment has to wait for the rest of its message, even if that is next in line.
        let need = match self.need_of_whole_messages(position, buffer) {
            BufferNeed::None if !fragment.is_whole_message() => BufferNeed::Priority,
            need => need,
        };
        self.repair.check_room(position, need, writer, context)?;

        let number = position.number();
        let rank = writer.subscription.rank;
        if let Some(message) = self.repair.fragments.add(fragment, rank, context)? {
            return Ok(Outcome::Completed(Box::new(message)));
        }
        if position.fragment() == 0 {
            // A silent member that hears the beginning of a message can hope for all of it.
            self.start_if_silent(number, buffer, context);
        }

        self.repair.restart_fragment_expiry(context);
        self.note_arrival(fragment.span(), buffer, context);
        Ok(Outcome::Done)
    }

    pub fn handle_unpacked(
        &mut self,
        unpacked: &Unpacked,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let number = unpacked.number();
        let Some(message) = writer.unpacked_message(Delivery::Reliable, unpacked, context) else {
            return Err(self.repair.refuse_corrupt(number));
        };
        self.start_if_silent(number, buffer, context);
        insert(
            message,
            unpacked.completion.timestamp,
            writer,
            buffer,
            context,
        );
        self.note_arrival(unpacked.span(), buffer, context);
        self.repair.note_unpacked(number, context);
        Ok(())
    }

    /// What complete messages that begin at `start` need from the receive buffer.
    fn need_of_whole_messages(&self, start: Position, buffer: &ReorderBuffer) -> BufferNeed {
        if start > self.first_awaited() || buffer.is_paused {
            // They will be held until a hole is filled, or until the app catches up.
            BufferNeed::Ordinary
        } else if buffer.start().is_none() {
            // They are next on the lane, and wait only for the poll.
            BufferNeed::Priority
        } else {
            BufferNeed::None
        }
    }

    /// The first position that the stream still expects from this lane.
    fn first_awaited(&self) -> Position {
        self.repair.holes.first_missing_from(self.given_up)
    }

    /// Delivers what a frame has made deliverable, and records the frame.
    fn note_arrival(
        &mut self,
        positions: Range<Position>,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        // Even a frame that the lane had given up on may let later messages through.
        buffer.deliver_ready(context);

        // Only a frame at the first hole counts as progress of the stream. New messages can
        // keep arriving from a writer that never hears this member's NACKs.
        let was_awaited = positions.start <= self.first_awaited();
        let is_progress = self.repair.note_arrival(positions);
        if is_progress
            && was_awaited
            && let Some(direct_lane) = &mut buffer.direct_lane
        {
            direct_lane.last_progress = context.now;
        }
    }

    fn handle_poll(
        &mut self,
        poll: Poll,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        let sent = self.repair.holes.known_end().number();
        let subscription = &writer.subscription;
        if let Some(start) = self.handshake.handle_poll(poll, subscription, sent, buffer) {
            buffer.start_at(start, context);
        }
        // The writer repeats its poll until an ACK comes, so a repeat is answered too.
        self.repair.acks.expedite(context);
    }

    fn handle_gone(
        &mut self,
        numbers: Range<u64>,
        writer: &WriterInfo,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        if self.repair.note_gone(numbers.clone()) {
            self.stop_expecting(numbers.end, writer, buffer, context);
        }
    }

    /// Notes that the peer protects this lane with parity. While it does, NACKs are held back for
    /// long enough that parity can fill a hole first.
    pub fn note_fec_protection(&mut self, datagram_bytes: usize, context: &Context) {
        let protected_until = context.now + fec::recovery_time(&context.timing, 0);
        let nack_delay = fec::recovery_time(&context.timing, datagram_bytes);
        self.repair.nacks.note_parity(protected_until, nack_delay);
    }
}

/// Dates a message and puts it in the buffer. `offset` is its timestamp, relative to the epoch in
/// the writer's hello.
#[inline]
fn insert(
    message: Message,
    offset: Timestamp,
    writer: &WriterInfo,
    buffer: &mut ReorderBuffer,
    context: &mut Context,
) {
    let timestamp = writer.subscription.epoch.wrapping_add(offset);
    let message = message.with_send_times(timestamp, context.local_time());
    buffer.insert(message, context);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    /// A reader of member 1, with all that it works with.
    struct Fixture {
        reader: ReliableReader,
        writer: WriterInfo,
        buffer: ReorderBuffer,
        context: Context,
    }

    impl Fixture {
        fn new() -> Self {
            let mut context = testing::context();
            let writer = WriterInfo {
                subscription: testing::subscription(1),
                channel: CHANNEL,
                is_live: true,
                is_ignored: false,
            };
            let mut buffer = ReorderBuffer::new(CHANNEL, testing::member(1));
            let contact = FirstContact::default();
            let mut reader = ReliableReader::new(&writer.subscription, contact, &context);
            reader.resume(&writer, &mut buffer, &mut context);
            Self {
                reader,
                writer,
                buffer,
                context,
            }
        }

        fn receive(&mut self, frame: LaneFrame<'_>) {
            let outcome = self.reader.handle_frame(
                &frame,
                &self.writer,
                &mut self.buffer,
                &mut CodebookReader::default(),
                &mut DecodeBuffer::default(),
                &mut self.context,
            );
            assert!(matches!(outcome, Ok(Outcome::Done)));
        }

        fn poll(&mut self, start: u64) {
            self.receive(LaneFrame::Poll(Poll {
                reader: self.context.incarnation,
                start,
                is_inexact: false,
                challenge_passed: false,
            }));
        }

        fn status(&mut self, floor: u64, sent: u64) {
            let sent = Position::start_of(sent);
            self.receive(LaneFrame::Status { floor, sent });
        }

        fn needed_from_holders(&self) -> Vec<u64> {
            self.buffer.needed_from_holders().iter().flatten().collect()
        }
    }

    #[test]
    fn nothing_is_acknowledged_or_requested_before_the_poll() {
        let mut lane = Fixture::new();
        lane.status(0, 10);
        assert_eq!(lane.reader.ack_position(&lane.buffer), None);
        assert!(!lane.reader.repair.nacks.timer.is_set());

        lane.poll(7);
        let ack = lane.reader.ack_position(&lane.buffer);
        assert_eq!(ack, Some(Position::start_of(7)));
        assert!(lane.reader.repair.nacks.timer.is_set());
    }

    #[test]
    fn messages_that_the_writer_has_dropped_are_left_to_other_holders() {
        let mut lane = Fixture::new();
        lane.poll(0);
        lane.status(2, 5);
        assert_eq!(lane.needed_from_holders(), [0, 1]);
    }

    #[test]
    fn a_stalled_hole_is_left_to_other_holders() {
        let mut lane = Fixture::new();
        lane.poll(0);
        lane.status(0, 3);
        assert_eq!(lane.needed_from_holders(), []);

        lane.context.advance(lane.reader.next_timeout().unwrap());
        lane.reader
            .handle_timeout(&lane.writer, &mut lane.buffer, &mut lane.context);
        assert_eq!(lane.needed_from_holders(), [0, 1, 2]);
    }
}
