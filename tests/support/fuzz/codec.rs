//! The fuzz targets for the codec.
//!
//! A decoder may refuse any input, so its result is mostly ignored. The limits on the number of
//! parts and on decoded sizes keep each run short.

use std::ops::Range;
use std::sync::LazyLock;

use tersecast_codec::homing::Synchroniser;
use tersecast_codec::text::{self, MIN_MODEL_BYTES, Model};
use tersecast_codec::{Decoder, Encoder, Messages, Options, Unpacker, stc, unpack};

use super::input::parts;

/// Gives a decoder the parts of the input as announcements and blocks in turn. What a block decodes
/// to must keep within the limit that it was given.
pub fn block(input: &[u8]) {
    const MAX_PARTS: usize = 8;
    const MAX_DECODED_BYTES: usize = 20_000;

    let mut decoder = Decoder::default();
    let mut messages = Messages::default();
    for (index, part) in parts(input).take(MAX_PARTS).enumerate() {
        let is_announcement = index % 2 == 0;
        if is_announcement {
            let _ = decoder.announce(part);
            continue;
        }
        let result = decoder.decode(part, MAX_DECODED_BYTES, &mut messages);
        if result.is_ok() {
            assert!(messages.bytes().len() <= MAX_DECODED_BYTES);
        }
    }
}

/// Has an encoder code the parts of the input as messages, and checks that each comes back. They
/// are repeated, so that the encoder learns templates from them.
pub fn encoder(input: &[u8]) {
    const MAX_PARTS: usize = 12;
    const REPEATS: usize = 8;
    const MAX_DECODED_BYTES: usize = 1 << 20;

    let messages: Vec<&[u8]> = parts(input).take(MAX_PARTS).collect();
    let messages_per_block = 1 + input.len() % 3;

    let mut encoder = Encoder::new(Options::default());
    let mut decoder = Decoder::default();
    let mut decoded = Messages::default();
    for batch in messages.repeat(REPEATS).chunks(messages_per_block) {
        let mut block = encoder.block();
        for message in batch {
            block.push(message).unwrap();
        }
        let mut coded = Vec::new();
        block.finish(&mut coded);

        decoder
            .decode(&coded, MAX_DECODED_BYTES, &mut decoded)
            .unwrap();
        assert!(decoded.iter().eq(batch.iter().copied()));

        while let Some(announcement) = encoder.poll_announcement() {
            decoder.announce(&announcement.bytes).unwrap();
            encoder.confirm();
        }
    }
}

/// Gives the input to the decoders that keep no state, and to the homing synchroniser. It must also
/// come back unchanged through the built-in text model, and unpack in parts as it does at once.
pub fn stateless(input: &[u8]) {
    /// Short enough to split the header of a Zstandard frame.
    const PART_BYTES: usize = 7;

    let model = Model::builtin().unwrap();

    let _ = stc::decode(input);
    let in_parts = Unpacker::new(input.chunks(PART_BYTES), input.len()).finish();
    assert_eq!(in_parts.ok(), unpack(input).ok());
    let _ = text::decode(&model, input, 2000);
    Synchroniser::default().feed(input, drop);

    assert_text_round_trip(&model, input);
}

/// Loads the input as a text model. Since that is nearly always refused, it also uses the input to
/// damage a valid model. If the result is accepted, text must come back through it unchanged.
pub fn model(input: &[u8]) {
    let _ = Model::from_bytes(input);

    if let Ok(model) = Model::from_bytes(&patched_model_file(input)) {
        let _ = text::decode(&model, input, 500);
        assert_text_round_trip(&model, input);
    }
}

/// The file of a small model, with the parts of `input` written over it and its checksum corrected.
/// Each part is a position in two bytes, and then the bytes to put there.
fn patched_model_file(input: &[u8]) -> Vec<u8> {
    /// Where the file has its id, which is the CRC-32C of all that follows.
    const ID: Range<usize> = 12..16;
    static VALID_FILE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let model = text::train(&[&b"a cab"[..]; 9], MIN_MODEL_BYTES, |_progress| {});
        model.as_bytes().to_vec()
    });

    let mut file = VALID_FILE.clone();
    for part in parts(input) {
        let Some((position, patch)) = part.split_first_chunk() else {
            continue;
        };
        // The position is doubled, since the file has more than 64 KiB.
        let offset = usize::from(u16::from_le_bytes(*position)) * 2 % file.len();
        let length = patch.len().min(file.len() - offset);
        file[offset..offset + length].copy_from_slice(&patch[..length]);
    }

    let id = crc32c::crc32c(&file[ID.end..]);
    file[ID].copy_from_slice(&id.to_le_bytes());
    file
}

fn assert_text_round_trip(model: &Model, message: &[u8]) {
    let coded = text::encode(model, [message]);
    let decoded = text::decode(model, &coded, message.len()).unwrap();
    assert_eq!(decoded, [message]);
}
