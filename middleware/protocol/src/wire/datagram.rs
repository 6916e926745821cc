//! The envelope around frames.
//!
//! ```text
//! 00000000 01vvvfff   run (4)   sequence (2)   frames   CRC-32C (4)
//! └─ homing ─┘│  └ flags
//!             └ version
//! frame:   kind (1)   length   body        or, for the last:   kind + 128 (1)   body
//! ```

use super::field::{Field, Input, Parsed, varint_len};
use super::frame::{Frame, RawFrame};
use crate::error::Discard;
use crate::limits;
use crate::names::RunId;

const VERSION: u8 = 1;
/// The end of the homing sequence, the version, and no flags.
const SECOND_BYTE: u8 = 0x40 | VERSION << 3;
const HEADER_BYTES: usize = 8;
const CHECK_BYTES: usize = 4;
const TO_THE_END: u8 = 0x80;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Header {
    pub run: RunId,
    pub sequence: u16,
}

/// Checks a datagram, and gives its header and frames.
pub(crate) fn open(datagram: &[u8]) -> Parsed<(Header, Frames<'_>)> {
    let [0, second @ 0x40..0x80, ..] = *datagram else { return Err(Discard::Foreign) };
    let (checked, check) = datagram.split_last_chunk::<CHECK_BYTES>().ok_or(Discard::Damaged)?;
    if checked.len() < HEADER_BYTES || crc32c::crc32c(checked) != u32::from_le_bytes(*check) {
        return Err(Discard::Damaged);
    }
    if second != SECOND_BYTE {
        return Err(if second > SECOND_BYTE { Discard::NewerVersion } else { Discard::Foreign });
    }
    let mut input = Input(&checked[2..]);
    let header = Header { run: input.get()?, sequence: u16::from_le_bytes(input.array()?) };
    Ok((header, Frames::new(input.rest())))
}

#[derive(Debug)]
pub(crate) struct Frames<'a> {
    all: &'a [u8],
    input: Input<'a>,
    /// The bytes of the frames before the one that was read last.
    pub before: &'a [u8],
}

impl<'a> Frames<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { all: bytes, input: Input(bytes), before: &[] }
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = Parsed<RawFrame<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let input = &mut self.input;
        self.before = &self.all[..self.all.len() - input.0.len()];
        let [kind] = input.array().ok()?;
        let body = match kind & TO_THE_END {
            0 => input.get::<u32>().and_then(|length| input.bytes(length as usize)),
            _ => Ok(input.rest()),
        };
        if body.is_err() {
            input.rest();
        }
        Some(body.map(|body| RawFrame { kind: kind & !TO_THE_END, body }))
    }
}

/// A datagram that is being filled.
#[derive(Debug)]
pub(crate) struct Draft<'a> {
    bytes: &'a mut Vec<u8>,
    limit: usize,
    capacity: usize,
    /// Where the last frame starts, and its body.
    last: Option<(usize, usize)>,
    /// How much more its blocks may decode to.
    pub decoded_room: usize,
    /// Whether it has a reliable message or an announcement for the first time, and whether more wait.
    pub is_precious: bool,
    pub has_backlog: bool,
}

impl<'a> Draft<'a> {
    pub fn new(bytes: &'a mut Vec<u8>, header: Header, max_datagram: usize) -> Self {
        bytes.clear();
        bytes.extend([0, SECOND_BYTE]);
        header.run.emit(bytes);
        bytes.extend(header.sequence.to_le_bytes());
        let limit = max_datagram - CHECK_BYTES;
        Self {
            bytes,
            limit,
            capacity: limit - HEADER_BYTES,
            last: None,
            decoded_room: limits::DECODED_BYTES,
            is_precious: false,
            has_backlog: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    /// The bytes that frames can have in all.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn frames(&self) -> &[u8] {
        &self.bytes[HEADER_BYTES..]
    }

    pub fn room(&self) -> usize {
        self.limit - self.bytes.len()
    }

    /// Lets `fill` add frames to all but the last `bytes` of the room.
    pub fn keeping(&mut self, bytes: usize, fill: impl FnOnce(&mut Self)) {
        let kept = bytes.min(self.room());
        self.limit -= kept;
        fill(self);
        self.limit += kept;
    }

    /// Adds a frame if it fits.
    #[must_use]
    pub fn push(&mut self, frame: &Frame<'_>) -> bool {
        let start = self.bytes.len();
        self.bytes.push(0);
        self.bytes[start] = frame.emit(self.bytes);
        let length = (self.bytes.len() - start - 1) as u64;
        length.emit(self.bytes);
        if self.bytes.len() > self.limit {
            self.bytes.truncate(start);
            return false;
        }
        self.bytes[start + 1..].rotate_right(varint_len(length));
        self.last = Some((start, start + 1 + varint_len(length)));
        true
    }

    /// Completes the datagram, and gives its size.
    pub fn finish(self) -> usize {
        if let Some((start, body)) = self.last {
            self.bytes[start] |= TO_THE_END;
            self.bytes.drain(start + 1..body);
        }
        let check = crc32c::crc32c(self.bytes);
        self.bytes.extend(check.to_le_bytes());
        self.bytes.len()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tersecast_codec::text::{ModelId, ModelIds};

    use super::*;
    use crate::names::{ChannelId, MemberId, Name};
    use crate::wire::{Binding, Block, Hello, Lane, LaneFrame, LaneId, Piece, Position, Stamp, Stamps};

    const HEADER: Header = Header { run: RunId(0xfeed_f00d), sequence: 513 };

    fn every_frame() -> Vec<Frame<'static>> {
        let (name, run, interval) = (Name::new("Brücke").unwrap(), RunId(7), Duration::from_secs(8));
        let on = |lane| LaneId { channel: ChannelId(40), lane };
        let block = |floor, stamps| LaneFrame::Block(Block { first: 300, floor, stamps, coded: &[9; 200] });
        let piece = |last| LaneFrame::Piece(Piece { position: Position::new(5, 130), last, bytes: b"piece" });
        let missing =
            [Position::span(3..4), Position::new(9, 2)..Position::new(9, 700)].into_iter().collect();
        vec![
            Frame::Hello(Hello {
                member: MemberId(u64::MAX),
                earlier_runs: 2,
                name: name.clone(),
                epoch: Stamp(1_800_000_000_000),
                edition: 3,
                channels: 1,
                interval,
                models: ModelIds { builtin: None, own: Some(ModelId(77)) },
            }),
            Frame::Binding(Binding { channel: ChannelId(40), name, age: interval }),
            Frame::Beat { edition: 3, interval },
            Frame::Search { known: vec![run, RunId(8)] },
            Frame::Ask { whom: run },
            Frame::Goodbye,
            Frame::Ack { writer: run, lane: on(Lane::Codebook), upto: Position::of(12) },
            Frame::Nack { writer: run, lane: on(Lane::Reliable), missing },
            Frame::Lane(on(Lane::Reliable), LaneFrame::Status { floor: 2, sent: Position::new(9, 1) }),
            Frame::Lane(on(Lane::Reliable), LaneFrame::Poll { reader: run, start: 4 }),
            Frame::Lane(on(Lane::Latest), LaneFrame::Gone(4..9)),
            Frame::Lane(on(Lane::Reliable), piece(None)),
            Frame::Lane(on(Lane::Reliable), piece(Some(Stamp(-5)))),
            Frame::Lane(on(Lane::BestEffort), block(0, Stamps::default())),
            Frame::Lane(on(Lane::Latest), block(280, Stamps::default())),
            Frame::Lane(on(Lane::Reliable), block(0, Stamps::of([4, 4, 90].map(Stamp)))),
            Frame::Lane(LaneId { channel: ChannelId(15), lane: Lane::Latest }, block(280, Stamps::default())),
        ]
    }

    fn datagram(frames: &[Frame<'_>]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut draft = Draft::new(&mut bytes, HEADER, 1400);
        assert!(frames.iter().all(|frame| draft.push(frame)));
        draft.finish();
        bytes
    }

    fn with_check(mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
        bytes
    }

    #[test]
    fn every_frame_comes_back() {
        let bytes = datagram(&every_frame());
        let (header, frames) = open(&bytes).unwrap();
        assert_eq!(header, HEADER);
        assert_eq!(
            frames.map(|raw| raw.unwrap().parse().unwrap().unwrap()).collect::<Vec<_>>(),
            every_frame()
        );
    }

    #[test]
    fn the_envelope_has_twelve_bytes_and_starts_with_the_homing_sequence() {
        let bytes = datagram(&[Frame::Goodbye]);
        assert_eq!(bytes, with_check(vec![0, 0b0100_1000, 0x0d, 0xf0, 0xed, 0xfe, 1, 2, 128 + 14]));
    }

    #[test]
    fn a_frame_that_does_not_fit_leaves_the_draft_as_it_was() {
        let (mut bytes, frames) = (Vec::new(), every_frame());
        let mut draft = Draft::new(&mut bytes, HEADER, 100);
        assert!(draft.push(&frames[0]) && !draft.push(&frames[15]));
        draft.finish();
        assert_eq!(bytes, datagram(&frames[..1]));
    }

    #[test]
    fn any_flipped_bit_is_noticed() {
        let bytes = datagram(&every_frame());
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(open(&damaged).err(), Some(Discard::Foreign | Discard::Damaged)));
        }
    }

    #[test]
    fn a_newer_version_is_told_from_damage() {
        let newer = with_check(vec![0, 0b0101_0000, 1, 2, 3, 4, 5, 6]);
        assert_eq!(open(&newer).err(), Some(Discard::NewerVersion));
    }

    #[test]
    fn unknown_kinds_and_fields_are_skipped() {
        let bytes = with_check(vec![0, SECOND_BYTE, 1, 2, 3, 4, 5, 6, 59, 2, 1, 1, 128 + 13, 7, 0, 0, 0, 42]);
        let frames: Vec<_> = open(&bytes).unwrap().1.map(|raw| raw.unwrap().parse().unwrap()).collect();
        assert_eq!(frames, [None, Some(Frame::Ask { whom: RunId(7) })]);
    }
}
