//! Packs a large message a slice at a time, so that no call takes long.
//!
//! The result is an ordinary [packed message](super::packed): Zstandard's streaming interface
//! writes one frame, of about the size that it would have if it were compressed at once. The slices
//! are always the same, so packing a message twice gives the same bytes.

use std::fmt;

use zstd::stream::raw::{Encoder, InBuffer, Operation, OutBuffer};

use super::general;
use super::method::Method;
use super::packed::{CHECKSUM_BYTES, SLICE_BYTES, TAG_GENERAL, TAG_RAW};
use crate::options::Codec;

/// A message that is being packed. [`Encoder::packer`](crate::Encoder::packer) makes one.
///
/// # Invariants
///
/// - `checksum` covers the message up to `offset`.
/// - Once `packed` is not empty, it never has to grow beyond its capacity.
pub struct Packer<M> {
    message: M,
    stage: Stage,
    /// How much of the message the current stage has dealt with.
    offset: usize,
    checksum: u32,
    packed: Vec<u8>,
}

enum Stage {
    /// Nothing has been allocated, so a packer that waits for its turn takes no memory.
    Waiting(Codec),
    Compressing(Encoder<'static>),
    /// The codec forbids compression, or it did not help.
    Copying,
    Done,
}

impl<M: AsRef<[u8]>> Packer<M> {
    pub(super) fn new(codec: Codec, message: M) -> Self {
        Self {
            message,
            stage: Stage::Waiting(codec),
            offset: 0,
            checksum: 0,
            packed: Vec::new(),
        }
    }

    /// The message that is being packed.
    pub fn message(&self) -> &M {
        &self.message
    }

    /// Does the next slice of the work. Returns how many bytes of the message it went through,
    /// which is at most [`SLICE_BYTES`].
    pub fn step(&mut self) -> usize {
        let message = self.message.as_ref();
        let end = message.len().min(self.offset + SLICE_BYTES);
        let slice = &message[self.offset..end];
        let length = slice.len();
        let is_last = end == message.len();

        match &mut self.stage {
            Stage::Waiting(codec) => {
                let codec = *codec;
                self.start(codec);
                return 0;
            }
            Stage::Compressing(encoder) => {
                let is_ok = compress(encoder, slice, is_last, &mut self.packed).is_some();
                // The length includes the tag, so this asks whether the frame is shorter.
                if !is_ok || self.packed.len() > message.len() {
                    self.start_copying();
                    return length;
                }
            }
            Stage::Copying => self.packed.extend_from_slice(slice),
            Stage::Done => return 0,
        }

        self.checksum = crc32c::crc32c_append(self.checksum, slice);
        self.offset = end;
        if is_last {
            self.packed.extend_from_slice(&self.checksum.to_le_bytes());
            self.packed.shrink_to_fit();
            self.stage = Stage::Done;
        }
        length
    }

    /// Whether the message has been packed in full.
    pub fn is_done(&self) -> bool {
        matches!(self.stage, Stage::Done)
    }

    /// Does whatever work is left, and returns the packed message.
    pub fn finish(mut self) -> Vec<u8> {
        while !self.is_done() {
            self.step();
        }
        self.packed
    }

    /// The method of the packed message, which is final once the work is done.
    pub(super) fn method(&self) -> Method {
        match self.packed.first() {
            Some(&TAG_GENERAL) => Method::General,
            _ => Method::Raw,
        }
    }

    fn start(&mut self, codec: Codec) {
        // Growing the buffer later would copy all of it in one step.
        let length = self.message.as_ref().len();
        let largest_frame = zstd::zstd_safe::compress_bound(length);
        self.packed
            .reserve_exact(1 + largest_frame + CHECKSUM_BYTES);

        if codec != Codec::Stc
            && let Some(encoder) = general::streaming_encoder(length)
        {
            self.packed.push(TAG_GENERAL);
            self.stage = Stage::Compressing(encoder);
        } else {
            self.start_copying();
        }
    }

    fn start_copying(&mut self) {
        self.packed.clear();
        self.packed.push(TAG_RAW);
        self.offset = 0;
        self.checksum = 0;
        self.stage = Stage::Copying;
    }
}

/// Compresses one slice into the spare capacity of `packed`, and ends the frame after the last.
/// Returns `None` if the library fails or runs out of room.
fn compress(
    encoder: &mut Encoder<'_>,
    slice: &[u8],
    is_last: bool,
    packed: &mut Vec<u8>,
) -> Option<()> {
    let written = packed.len();
    let mut output = OutBuffer::around_pos(packed, written);
    let mut input = InBuffer::around(slice);
    while input.pos() < slice.len() {
        let before = input.pos();
        encoder.run(&mut input, &mut output).ok()?;
        if input.pos() == before {
            return None;
        }
    }

    if is_last {
        let unwritten = encoder.finish(&mut output, true).ok()?;
        if unwritten > 0 {
            return None;
        }
    }
    Some(())
}

/// Shows no part of the message.
impl<M> fmt::Debug for Packer<M> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Packer")
            .field("offset", &self.offset)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::packed::tests::{noise, report};
    use crate::block::packed::{pack, unpack};

    #[test]
    fn slices_give_the_same_method_and_about_the_same_size() {
        let lengths = [0, 1, SLICE_BYTES, SLICE_BYTES + 1, 20 * SLICE_BYTES + 7];
        for length in lengths {
            for (codec, message) in [
                (Codec::Auto, report(length)),
                (Codec::Auto, noise(length)),
                (Codec::Stc, report(length)),
            ] {
                let mut packer = Packer::new(codec, &message);
                while !packer.is_done() {
                    assert!(packer.step() <= SLICE_BYTES);
                }

                let (method, at_once) = pack(codec, &message);
                assert_eq!(packer.method(), method);
                let packed = packer.finish();
                assert!(packed.len() <= at_once.len() + at_once.len() / 100);
                assert!(unpack(&packed).unwrap() == message);
            }
        }
    }
}
