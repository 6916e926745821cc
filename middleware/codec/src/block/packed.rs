//! Packed messages, for those that are too large for one datagram and are sent in fragments.
//!
//! ```text
//! tag (1 byte): 0 raw, 1 Zstandard | body | CRC-32C of the message (4 bytes, little-endian)
//! ```
//!
//! A packed message uses no codebook entry, so its fragments stay valid however long they
//! take to arrive. The checksum shows that they have been put together correctly.

use super::general;
use super::method::Method;
use crate::MAX_MESSAGE;
use crate::error::{Error, Result};
use crate::options::Codec;

/// The most bytes of a message that one step of a [`Packer`](crate::Packer) or an
/// [`Unpacker`](crate::Unpacker) goes through. It is one Zstandard block, which is the least that
/// can be compressed by itself at no cost in size.
pub const SLICE_BYTES: usize = 128 << 10;

pub(super) const TAG_RAW: u8 = 0;
pub(super) const TAG_GENERAL: u8 = 1;
pub(super) const CHECKSUM_BYTES: usize = 4;

pub(super) const CUT_SHORT: Error = Error::Malformed("a packed message is cut short");
pub(super) const BAD_CHECKSUM: Error = Error::Malformed("a packed message fails its checksum");
pub(super) const UNKNOWN_TAG: Error =
    Error::Malformed("a message is packed by a method that this version lacks");

/// Packs `message`, and says by which method.
pub(super) fn pack(codec: Codec, message: &[u8]) -> (Method, Vec<u8>) {
    let checksum = crc32c::crc32c(message).to_le_bytes();
    if codec != Codec::Stc
        && let Some(frame) = general::compress(message)
        && frame.len() < message.len()
    {
        return (
            Method::General,
            [&[TAG_GENERAL], &frame[..], &checksum].concat(),
        );
    }
    (Method::Raw, [&[TAG_RAW], message, &checksum].concat())
}

/// Returns the message that [`Encoder::pack`](crate::Encoder::pack) was given.
pub fn unpack(packed: &[u8]) -> Result<Vec<u8>> {
    let Some((tag_and_body, checksum)) = packed.split_last_chunk() else {
        return Err(CUT_SHORT);
    };

    let mut message = Vec::new();
    match tag_and_body {
        [TAG_RAW, body @ ..] => {
            if body.len() > MAX_MESSAGE {
                return Err(Error::TooLarge(MAX_MESSAGE));
            }
            message.extend_from_slice(body);
        }
        [TAG_GENERAL, frame @ ..] => general::decompress(frame, MAX_MESSAGE, &mut message)?,
        _ => return Err(UNKNOWN_TAG),
    }

    if crc32c::crc32c(&message) != u32::from_le_bytes(*checksum) {
        return Err(BAD_CHECKSUM);
    }
    Ok(message)
}

/// The size that a packed message of `length` bytes claims to unpack to, as far as `head`, its
/// first part, shows. A damaged message may claim any size.
pub fn stated_length(head: &[u8], length: usize) -> Option<usize> {
    match head {
        [TAG_GENERAL, frame @ ..] => general::stated_size(frame),
        _ => Some(length.saturating_sub(1 + CHECKSUM_BYTES)),
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Bytes that do not compress, from a xorshift generator.
    pub fn noise(length: usize) -> Vec<u8> {
        let mut state = 1u64;
        let next_byte = |_| {
            state ^= state << 13;
            state ^= state >> 7;
            state ^= state << 17;
            state as u8
        };
        (0..length).map(next_byte).collect()
    }

    /// Lines of text, which compress to a fraction of their size.
    pub fn report(length: usize) -> Vec<u8> {
        let depths = noise(length).into_iter();
        let lines = depths.flat_map(|depth| format!("depth {depth} m\n").into_bytes());
        lines.take(length).collect()
    }

    #[test]
    fn a_message_is_compressed_only_if_that_helps_and_the_codec_allows_it() {
        let long = [b'x'; 1000];
        for (codec, message, expected) in [
            (Codec::Auto, &long[..], Method::General),
            (Codec::Auto, b"short", Method::Raw),
            (Codec::Stc, &long, Method::Raw),
        ] {
            let (method, packed) = pack(codec, message);
            assert_eq!(method, expected);
            assert_eq!(unpack(&packed).unwrap(), message);
        }
    }

    #[test]
    fn a_changed_byte_fails_the_checksum() {
        let (_, mut packed) = pack(Codec::Auto, b"short");
        packed[2] ^= 1;
        assert_eq!(
            unpack(&packed),
            Err(Error::Malformed("a packed message fails its checksum"))
        );
    }
}
