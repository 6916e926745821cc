//! Unpacks a message a slice at a time, straight from the parts in which it arrived.
//!
//! A slice is measured in the bytes that are read and written. So a tiny frame that inflates to a
//! huge message takes many steps, as a huge frame does. Each part is dropped once it has been read.

use std::fmt;

use zstd::stream::raw::{Decoder, Operation};

use super::general::{self, NOT_A_FRAME};
use super::packed::{
    BAD_CHECKSUM, CHECKSUM_BYTES, CUT_SHORT, SLICE_BYTES, TAG_GENERAL, TAG_RAW, UNKNOWN_TAG,
};
use crate::MAX_MESSAGE;
use crate::error::{Error, Result};

/// The work of fetching and dropping a part, in bytes. It makes even empty parts use up a slice.
const PART_COST: usize = 64;

/// A packed message that is being unpacked. It does what [`unpack`](crate::unpack) does.
///
/// # Invariants
///
/// - `checksum` covers the first `filled` bytes of `message`. The others are room for more.
pub struct Unpacker<I: Iterator> {
    parts: I,
    /// The part that is being read, and how much of it has been.
    part: Option<I::Item>,
    part_offset: usize,
    /// How many bytes of all the parts have yet to be read.
    unread: usize,
    stage: Stage,

    message: Vec<u8>,
    filled: usize,
    checksum: u32,
    /// The checksum at the end of the packed message, as far as it has been read.
    expected: [u8; CHECKSUM_BYTES],
}

/// What is read next.
enum Stage {
    Tag,
    RawBody,
    Frame(Decoder<'static>),
    Checksum,
    Done,
}

impl<I: Iterator<Item: AsRef<[u8]>>> Unpacker<I> {
    /// Starts on a packed message of `length` bytes, which is the `parts` laid end to end.
    pub fn new(parts: I, length: usize) -> Self {
        Self {
            parts,
            part: None,
            part_offset: 0,
            unread: length,
            stage: Stage::Tag,
            message: Vec::new(),
            filled: 0,
            checksum: 0,
            expected: [0; CHECKSUM_BYTES],
        }
    }

    /// Does the next slice of the work, and returns how many bytes it has read and written. That is
    /// about [`SLICE_BYTES`], unless the work is done. After an error, drop the unpacker.
    pub fn step(&mut self) -> Result<usize> {
        let mut work = 0;
        while work < SLICE_BYTES && !self.is_done() {
            // The part is moved out meanwhile, since reading it borrows the whole unpacker.
            let part = match self.part.take() {
                Some(part) if self.part_offset < part.as_ref().len() => part,
                _ => {
                    self.part = Some(self.parts.next().ok_or(CUT_SHORT)?);
                    self.part_offset = 0;
                    work += PART_COST;
                    continue;
                }
            };

            let filled_before = self.filled;
            let read = self.read(&part.as_ref()[self.part_offset..], SLICE_BYTES - work)?;
            self.part = Some(part);
            self.part_offset += read;
            self.unread -= read;

            let written = &self.message[filled_before..self.filled];
            self.checksum = crc32c::crc32c_append(self.checksum, written);
            work += read.max(written.len());
        }
        Ok(work)
    }

    /// Whether the message has been unpacked in full, and has passed its checksum.
    pub fn is_done(&self) -> bool {
        matches!(self.stage, Stage::Done)
    }

    /// The CRC-32C of the message, once the work is done.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// Does whatever work is left, and returns the message.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        while !self.is_done() {
            self.step()?;
        }
        self.message.truncate(self.filled);
        self.message.shrink_to_fit();
        Ok(self.message)
    }

    /// Reads from the start of `input`, which is not empty, and returns how many bytes it took. It
    /// reads and writes at most `allowance` bytes.
    fn read(&mut self, input: &[u8], allowance: usize) -> Result<usize> {
        let body_left = self.unread.saturating_sub(CHECKSUM_BYTES);
        let body = &input[..input.len().min(body_left).min(allowance)];

        match &mut self.stage {
            Stage::Tag if body.is_empty() => Err(CUT_SHORT),
            Stage::Tag => {
                self.start(input[0], &input[1..], body_left - 1)?;
                Ok(1)
            }
            Stage::RawBody => {
                self.message.extend_from_slice(body);
                self.filled += body.len();
                if body.len() == body_left {
                    self.stage = Stage::Checksum;
                }
                Ok(body.len())
            }
            Stage::Frame(decoder) => {
                if self.filled == self.message.len() {
                    extend_room(&mut self.message);
                }
                let end = self.message.len().min(self.filled + allowance);
                let room = &mut self.message[self.filled..end];
                let status = decoder.run_on_buffers(body, room).or(Err(NOT_A_FRAME))?;

                self.filled += status.bytes_written;
                if self.filled > MAX_MESSAGE {
                    return Err(Error::TooLarge(MAX_MESSAGE));
                }
                let is_frame_complete = status.remaining == 0;
                if is_frame_complete && status.bytes_read == body_left {
                    self.stage = Stage::Checksum;
                } else if status.bytes_read == 0 && status.bytes_written == 0 {
                    // The decoder wants more than there is.
                    return Err(NOT_A_FRAME);
                }
                Ok(status.bytes_read)
            }
            Stage::Checksum => {
                self.expected[CHECKSUM_BYTES - self.unread] = input[0];
                if self.unread == 1 {
                    if u32::from_le_bytes(self.expected) != self.checksum {
                        return Err(BAD_CHECKSUM);
                    }
                    self.stage = Stage::Done;
                }
                Ok(1)
            }
            Stage::Done => Ok(0),
        }
    }

    /// Acts on the tag. The body has `length` bytes, and starts with `head`.
    ///
    /// The whole message is allocated here, because growing it later would copy it in one step.
    /// Memory that is never written to costs nothing.
    fn start(&mut self, tag: u8, head: &[u8], length: usize) -> Result<()> {
        match tag {
            TAG_RAW if length > MAX_MESSAGE => return Err(Error::TooLarge(MAX_MESSAGE)),
            TAG_RAW => {
                self.message.reserve_exact(length);
                self.stage = Stage::RawBody;
            }
            TAG_GENERAL => {
                // The extra byte shows when a message is over its size.
                let size = general::stated_size(head).unwrap_or(MAX_MESSAGE);
                self.message.reserve_exact(size.min(MAX_MESSAGE) + 1);
                self.stage = Stage::Frame(general::streaming_decoder()?);
            }
            _ => return Err(UNKNOWN_TAG),
        }
        Ok(())
    }
}

/// Adds up to a slice of room to the end of `message`.
fn extend_room(message: &mut Vec<u8>) {
    if message.len() == message.capacity() {
        // A second frame follows the one whose size was allocated.
        message.reserve_exact(MAX_MESSAGE + 1 - message.len());
    }
    let length = message.capacity().min(message.len() + SLICE_BYTES);
    message.resize(length, 0);
}

/// Shows no part of the message.
impl<I: Iterator> fmt::Debug for Unpacker<I> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Unpacker")
            .field("unread", &self.unread)
            .field("filled", &self.filled)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::block::packed::tests::{noise, report};
    use crate::block::packed::{pack, unpack};
    use crate::options::Codec;

    fn unpack_in_parts(packed: &[u8], part_bytes: usize) -> Result<Vec<u8>> {
        Unpacker::new(packed.chunks(part_bytes), packed.len()).finish()
    }

    #[test]
    fn every_step_is_bounded_however_well_the_message_compresses() {
        let length = 10 * SLICE_BYTES + 7;
        for message in [vec![0; MAX_MESSAGE], report(length), noise(length)] {
            let (_, packed) = pack(Codec::Auto, &message);
            for part_bytes in [3, 1300, packed.len()] {
                let mut unpacker = Unpacker::new(packed.chunks(part_bytes), packed.len());
                while !unpacker.is_done() {
                    let filled = unpacker.filled;
                    assert!(unpacker.step().unwrap() <= SLICE_BYTES + PART_COST);
                    assert!(unpacker.filled - filled <= SLICE_BYTES);
                }
                assert_eq!(unpacker.checksum(), crc32c::crc32c(&message));
                assert!(unpacker.finish().unwrap() == message);
            }
        }
    }

    #[test]
    fn a_message_over_the_limit_is_refused() {
        let message = vec![0; MAX_MESSAGE + 1];
        for codec in [Codec::Auto, Codec::Stc] {
            let (_, packed) = pack(codec, &message);
            let outcome = unpack_in_parts(&packed, 1300).map(|message| message.len());
            assert_eq!(outcome, Err(Error::TooLarge(MAX_MESSAGE)));
        }
    }

    #[test]
    fn several_frames_make_one_message() {
        let message = report(600);
        let frames = message
            .chunks(200)
            .map(|part| general::compress(part).unwrap());
        let mut packed = vec![TAG_GENERAL];
        packed.extend(frames.flatten());
        packed.extend(crc32c::crc32c(&message).to_le_bytes());

        assert_eq!(unpack(&packed).unwrap(), message);
        assert_eq!(unpack_in_parts(&packed, 50).unwrap(), message);
    }

    proptest! {
        #[test]
        fn damage_has_the_same_outcome_as_when_unpacking_at_once(
            length in 0..400usize,
            part_bytes in 1..100usize,
            damaged: prop::sample::Index,
            flipped in prop_oneof![Just(0), any::<u8>()],
            cut in prop_oneof![Just(0), 0..10usize],
        ) {
            let (_, mut packed) = pack(Codec::Auto, &report(length));
            *damaged.get_mut(&mut packed) ^= flipped;
            packed.truncate(packed.len().saturating_sub(cut));

            prop_assert_eq!(unpack_in_parts(&packed, part_bytes).ok(), unpack(&packed).ok());
        }
    }
}
