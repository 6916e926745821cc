//! Turns a run of an outbox into one frame: a block of whole messages, or a piece of a large one.

use std::ops::Range;

use tersecast_codec::Encoder;

use super::outbox::Outbox;
use crate::limits::{BLOCK_MESSAGE_BYTES, BLOCK_MESSAGES};
use crate::wire::{Block, Draft, Frame, Lane, LaneFrame, LaneId, Piece, Position, Stamps};

/// A piece leaves this much of a datagram for its own header and a few small frames.
const BESIDE_A_PIECE: usize = 64;

#[derive(Debug)]
pub(super) struct Packer {
    pub encoder: Encoder,
    coded: Vec<u8>,
}

impl Packer {
    pub fn new(encoder: Encoder) -> Self {
        Self { encoder, coded: Vec::new() }
    }

    /// Writes the start of `wanted`, whose first message must be held, and gives the position reached.
    /// Gives `None` if the draft has no room.
    pub fn pack(
        &mut self,
        draft: &mut Draft<'_>,
        lane: LaneId,
        outbox: &mut Outbox,
        wanted: Range<Position>,
    ) -> Option<Position> {
        let (number, piece_bytes) = (wanted.start.number(), draft.capacity() - BESIDE_A_PIECE);
        let is_repeat = wanted.start < outbox.sent();
        if lane.lane != Lane::Codebook && outbox.packed(number).is_none() {
            let numbers = number..wanted.end.messages_begun();
            if let Some(end) = self.pack_block(draft, lane, outbox, numbers, is_repeat) {
                return Some(Position::of(end));
            }
            let message = &outbox.get(number)?.bytes;
            let might_fit_the_next = draft.room() < piece_bytes || draft.decoded_room < message.len();
            if message.len() <= BLOCK_MESSAGE_BYTES && might_fit_the_next {
                return None;
            }
            let packed =
                if is_repeat { self.encoder.repeat_pack(message) } else { self.encoder.pack(message) };
            outbox.set_packed(number, packed);
        }

        let unit = outbox.get(number)?;
        let mut pieces = outbox.packed(number).unwrap_or(&unit.bytes).chunks(piece_bytes);
        let Some(bytes) = pieces.nth(wanted.start.piece().into()) else {
            return Some(Position::of(number + 1));
        };
        let piece = Piece { position: wanted.start, last: (pieces.len() == 0).then_some(unit.stamp), bytes };
        let end = piece.span().end;
        draft.push(&Frame::Lane(lane, LaneFrame::Piece(piece))).then_some(end)
    }

    /// Gives the number after the last message that it wrote.
    fn pack_block(
        &mut self,
        draft: &mut Draft<'_>,
        lane: LaneId,
        outbox: &Outbox,
        numbers: Range<u64>,
        is_repeat: bool,
    ) -> Option<u64> {
        let mut room = draft.room().checked_sub(Block::OVERHEAD)?;
        let mut block = if is_repeat { self.encoder.repeat_block() } else { self.encoder.block() };
        let (first, units) = (numbers.start, outbox.from(numbers.start));
        let mut stamp = outbox.get(first)?.stamp;
        for (unit, number) in units.clone().zip(numbers).take(BLOCK_MESSAGES) {
            room = room.saturating_sub(Stamps::cost(std::mem::replace(&mut stamp, unit.stamp), unit.stamp));
            let belongs = unit.number == number
                && unit.bytes.len() <= BLOCK_MESSAGE_BYTES.min(draft.decoded_room)
                && outbox.packed(number).is_none();
            if !belongs || !block.push_within(&unit.bytes, room) {
                break;
            }
            draft.decoded_room -= unit.bytes.len();
        }
        let count = Some(block.len()).filter(|count| *count > 0)?;
        self.coded.clear();
        block.finish(&mut self.coded);
        let stamps = Stamps::of(units.take(count).map(|unit| unit.stamp));
        let floor = if lane.lane == Lane::Latest { outbox.floor() } else { 0 };
        let frame = LaneFrame::Block(Block { first, floor, stamps, coded: &self.coded });
        draft.push(&Frame::Lane(lane, frame)).then_some(first + count as u64)
    }
}
