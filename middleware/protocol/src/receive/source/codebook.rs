//! The reader of a peer's codebook lane, and the decoder for the peer's blocks.
//!
//! Each message on this lane is an announcement, which adds or replaces one entry of the peer's
//! codebook. Announcements always travel in fragments, and are applied in whatever order they
//! complete. The peer starts to use an entry once its readers have acknowledged it.

use std::ops::Range;

use bytes::Bytes;
use tersecast_codec::{Decoder, Error as CodecError, Messages};

use super::Outcome;
use super::fragments::BufferNeed;
use super::repair::RepairState;
use super::writer::WriterInfo;
use crate::budget::Reservation;
use crate::context::Context;
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::log::debug;
use crate::message::{Delivery, Message};
use crate::receive::feedback::Feedback;
use crate::receive::reorder::ReorderBuffer;
use crate::time::Timestamp;
use crate::wire::{Block, DatagramBuilder, Fragment, Lane, LaneFrame, Position};

/// Keeps this member's copy of one peer's codebook, and decodes blocks with it.
#[derive(Debug, Default)]
pub(super) struct CodebookReader {
    pub repair: RepairState,
    /// Created on first use, because most members of a large group never send.
    decoder: Option<Box<Decoder>>,
    /// Counts the decoder's memory against the codebook budget.
    reservation: Option<Reservation>,
    /// Whether the app has been told that this member lacks the peer's text model or schema.
    has_reported_missing_model: bool,
}

impl CodebookReader {
    /// Forgets the codebook, and all that was received on the lane.
    pub fn reset(&mut self) {
        self.repair = RepairState::default();
        self.decoder = None;
        self.reservation = None;
    }

    fn decoder(&mut self, writer: &WriterInfo, context: &Context) -> &mut Decoder {
        self.decoder.get_or_insert_with(|| {
            let mut decoder = Box::new(Decoder::new(&context.config.codec));
            decoder.set_senders_models(writer.subscription.models);
            decoder
        })
    }

    /// Decodes a block that the peer has coded.
    ///
    /// [`Discard::Undecodable`] means that the block uses a codebook entry that has not arrived,
    /// and so may be decodable later.
    pub fn decode<'a>(
        &mut self,
        block: &'a Block<'_>,
        writer: &WriterInfo,
        output: &'a mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<DecodedBlock<'a>, Discard> {
        let decoder = self.decoder(writer, context);
        let result = decoder.decode(block.coded, output.room, &mut output.messages);

        let member = &writer.subscription.member;
        let missing_model = match result {
            Ok(()) if output.messages.iter().len() <= limits::BLOCK_MESSAGES => {
                // One copy for the whole block. Each payload is then a slice of it.
                output.room -= output.messages.bytes().len();
                return Ok(DecodedBlock {
                    block,
                    bytes: Bytes::copy_from_slice(output.messages.bytes()),
                    messages: &output.messages,
                });
            }
            Err(CodecError::MissingEntry) => return Err(Discard::Undecodable),
            Err(CodecError::MissingModel(Some(model))) => {
                Event::MissingModel(member.clone(), model)
            }
            Err(CodecError::MissingSchema(schema @ Some(_))) => {
                Event::OtherSchema(member.clone(), schema)
            }
            _ => {
                // The failed attempt may have used all the room, so the datagram gets no more.
                output.room = 0;
                return Err(Discard::Malformed);
            }
        };

        // Every block would fail in the same way, so the app is told only once.
        if !self.has_reported_missing_model {
            self.has_reported_missing_model = true;
            debug!(peer = %member.id(), "peer uses a text model or schema that is missing here");
            context.emit(writer.channel, missing_model);
        }
        Err(Discard::MissingModel)
    }

    pub fn handle_frame(
        &mut self,
        frame: &LaneFrame<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let mut outcome = Ok(Outcome::Done);
        match frame {
            LaneFrame::Block(block) => outcome = self.reject_block(block, writer, decoded, context),
            LaneFrame::Fragment(fragment) => {
                outcome = self.handle_fragment(fragment, writer, buffer, context);
            }
            LaneFrame::Status { floor, sent } => {
                self.repair.holes.note_sent(*sent);
                self.repair.note_gone(0..*floor);
            }
            LaneFrame::Poll(_) => self.repair.acks.expedite(context),
            LaneFrame::Removals(_) | LaneFrame::KeyList(_) => return Err(Discard::Malformed),
            LaneFrame::Gone(numbers) => {
                self.repair.note_gone(numbers.clone());
            }
        }
        self.schedule(writer, context);
        outcome
    }

    /// No valid writer puts a block on this lane. One that comes is charged like any other block,
    /// and then dropped.
    fn reject_block(
        &mut self,
        block: &Block<'_>,
        writer: &WriterInfo,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let start = Position::start_of(block.first);
        self.check_room(start, BufferNeed::None, writer, context)?;
        let _ = self.decode(block, writer, decoded, context);
        Err(Discard::Malformed)
    }

    fn handle_fragment(
        &mut self,
        fragment: &Fragment<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let position = fragment.position;
        if self.repair.holes.is_done(&fragment.span()) {
            return Ok(Outcome::Done);
        }
        // Only the fragment at the first hole has priority when memory is short.
        let need = if fragment.is_whole_message() {
            BufferNeed::None
        } else if position <= self.repair.holes.first_missing() && !buffer.is_paused {
            BufferNeed::Priority
        } else {
            BufferNeed::Ordinary
        };
        self.check_room(position, need, writer, context)?;

        let rank = writer.subscription.rank;
        let mut outcome = Outcome::Done;
        if let Some(announcement) = self.repair.fragments.add(fragment, rank, context)? {
            let decoder = self.decoder(writer, context);
            if decoder.announce(&announcement.into_bytes()).is_err() {
                return Err(self.repair.refuse_corrupt(position.number()));
            }
            // The new reservation covers the whole decoder, and replaces the old one.
            let footprint = decoder.footprint();
            self.reservation = Some(context.codebook_budget.reserve(rank, footprint));
            // Parked blocks may have been waiting for this entry.
            outcome = Outcome::Unblocked;
        }

        self.repair.restart_fragment_expiry(context);
        self.repair.note_arrival(fragment.span());
        Ok(outcome)
    }

    /// Refuses a frame if the codebook may not grow, or if the frame itself finds no room.
    fn check_room(
        &mut self,
        start: Position,
        need: BufferNeed,
        writer: &WriterInfo,
        context: &Context,
    ) -> Result<(), Discard> {
        let rank = writer.subscription.rank;
        if !context.codebook_budget.has_priority_room(rank) {
            return Err(self.repair.refuse(start, Discard::NoRoom));
        }
        self.repair.check_room(start, need, writer, context)
    }

    /// Gives up on what has arrived of an announcement, and requests it again.
    pub fn lose_message(&mut self, number: u64, writer: &WriterInfo, context: &mut Context) {
        self.repair.note_lost(number);
        self.schedule(writer, context);
    }

    pub fn expire_fragments(&mut self, writer: &WriterInfo, context: &mut Context) {
        if let Some(last) = self.repair.expire_fragments(context.now) {
            self.lose_message(last, writer, context);
        }
    }

    /// Sets the ACK and NACK timers from the lane's state. Repair goes on while the app is behind.
    pub fn schedule(&mut self, writer: &WriterInfo, context: &mut Context) {
        let repair = &mut self.repair;
        if !writer.gets_feedback(context) {
            repair.cancel_feedback();
            return;
        }
        let received_up_to = repair.holes.first_missing();
        if received_up_to > repair.holes.start {
            repair.acks.schedule(received_up_to, context);
        }
        repair.nacks.schedule(!repair.holes.is_empty(), context);
    }

    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        writer: &WriterInfo,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        let repair = &mut self.repair;
        let ack = repair.cumulative_ack(Lane::Codebook);
        repair.write_feedback(builder, ack, writer, feedback, context);
    }
}

/// The reusable buffer that the blocks of one datagram are decoded into.
#[derive(Debug, Default)]
pub(in crate::receive) struct DecodeBuffer {
    messages: Messages,
    /// How many more bytes the current datagram may decode to.
    pub room: usize,
}

/// The messages of a decoded block. Their payloads share one allocation.
pub(super) struct DecodedBlock<'a> {
    block: &'a Block<'a>,
    /// The payloads, end to end.
    bytes: Bytes,
    /// Says where in `bytes` each payload is.
    messages: &'a Messages,
}

impl DecodedBlock<'_> {
    pub fn numbers(&self) -> Range<u64> {
        self.block.first..self.block.first + self.messages.iter().len() as u64
    }

    #[inline]
    pub fn payloads(&self) -> impl Iterator<Item = Bytes> {
        self.messages.ranges().map(|range| self.bytes.slice(range))
    }

    /// The messages, in order. `now` is the local time, from which forwarded messages are dated.
    #[inline]
    pub fn messages(
        &self,
        writer: &WriterInfo,
        delivery: Delivery,
        now: Timestamp,
    ) -> impl Iterator<Item = Message> {
        let mut attributions = self.block.attributions.iter(now);
        let numbered = self.numbers().zip(self.payloads());
        numbered.map(move |(number, payload)| {
            writer.message(delivery, number, payload, attributions.next())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::receive::testing::last_fragment;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn a_corrupt_announcement_is_requested_again_and_not_acknowledged() {
        let writer = WriterInfo {
            subscription: testing::subscription(1),
            channel: CHANNEL,
            is_live: true,
            is_ignored: false,
        };
        let mut reader = CodebookReader::default();
        let outcome = reader.handle_frame(
            &LaneFrame::Fragment(last_fragment(0, 0, b"")),
            &writer,
            &ReorderBuffer::new(CHANNEL, testing::member(1)),
            &mut DecodeBuffer::default(),
            &mut testing::context(),
        );

        assert!(matches!(outcome, Err(Discard::Malformed)));
        assert!(reader.repair.nacks.timer.is_set());
        assert!(!reader.repair.acks.timer.is_set());
    }
}
