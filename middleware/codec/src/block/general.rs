//! The general-purpose compressor, for messages that are too large for the other methods.
//! Its output is one Zstandard frame (RFC 8878).

use std::io::Read;

use zstd::stream::raw::{DParameter, Decoder, Encoder};

use crate::error::{Error, Result};

/// Zstandard's default level.
const LEVEL: i32 = 3;
/// A frame may ask for a window of up to 2²⁴ bytes. This limits what a damaged frame can
/// make the decoder allocate.
const MAX_WINDOW_LOG: u32 = 24;

pub(super) const NOT_A_FRAME: Error = Error::Malformed("not a Zstandard frame");

/// Returns `None` if the library fails, and the caller then uses another method.
pub(super) fn compress(message: &[u8]) -> Option<Vec<u8>> {
    zstd::bulk::compress(message, LEVEL).ok()
}

/// Decompresses a message of at most `limit` bytes, and appends it to `out`.
pub(super) fn decompress(frame: &[u8], limit: usize, out: &mut Vec<u8>) -> Result<()> {
    let malformed = |_| NOT_A_FRAME;
    let mut decoder = zstd::stream::read::Decoder::with_buffer(frame).map_err(malformed)?;
    decoder.window_log_max(MAX_WINDOW_LOG).map_err(malformed)?;

    // Reading one byte more than the limit shows whether the message is over it.
    let mut limited = decoder.take(limit as u64 + 1);
    let length = limited.read_to_end(out).map_err(malformed)?;
    if length > limit {
        return Err(Error::TooLarge(limit));
    }
    Ok(())
}

/// An encoder for one frame of exactly `length` bytes. Knowing that, it chooses the same parameters
/// as [`compress`], and states the size in the frame's header.
pub(super) fn streaming_encoder(length: usize) -> Option<Encoder<'static>> {
    let mut encoder = Encoder::new(LEVEL).ok()?;
    encoder.set_pledged_src_size(Some(length as u64)).ok()?;
    Some(encoder)
}

/// A decoder with the same limit on its window as [`decompress`].
pub(super) fn streaming_decoder() -> Result<Decoder<'static>> {
    let mut decoder = Decoder::new().or(Err(NOT_A_FRAME))?;
    let limit = DParameter::WindowLogMax(MAX_WINDOW_LOG);
    decoder.set_parameter(limit).or(Err(NOT_A_FRAME))?;
    Ok(decoder)
}

/// The decompressed size that a frame claims, if `head` has its whole header and that says.
pub(super) fn stated_size(head: &[u8]) -> Option<usize> {
    let size = zstd::zstd_safe::get_frame_content_size(head).ok()??;
    usize::try_from(size).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decompression_stops_just_past_the_limit() {
        let frame = compress(&[0; 100_000]).unwrap();
        assert_eq!(decompress(&frame, 100_000, &mut Vec::new()), Ok(()));

        let mut out = Vec::new();
        assert_eq!(decompress(&frame, 10, &mut out), Err(Error::TooLarge(10)));
        assert_eq!(out.len(), 11);
    }
}
