//! One function for each parser, which must take any bytes without a panic or a hang.

use std::time::{Duration, Instant, SystemTime};

use tersecast_codec::homing::Synchroniser;
use tersecast_codec::text::{self, MIN_MODEL_BYTES, Model};
use tersecast_codec::{Decoder, Encoder, Messages, Options, stc, unpack};
use tersecast_protocol::{Config, Endpoint, Name, Outgoing};

use crate::forge;

/// Takes any bytes.
pub type Target = fn(&[u8]);

/// Every target, by name.
pub const ALL: &[(&str, Target)] = &[
    ("datagram", datagram),
    ("block", block),
    ("encoder", encoder),
    ("stateless", stateless),
    ("model", model),
];

/// Cuts the input into parts, each after a byte that gives its length.
fn parts(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*input.split_off_first()?);
        input.split_off(..length.min(input.len()))
    })
}

/// Gives an endpoint that has sent a little the frames of two members of its channel. Each part's first byte
/// chooses the member, how much time passes, and what the app does. The endpoint's run replaces `RUN!`.
pub fn datagram(input: &[u8]) {
    let (mut now, mut out) = (Instant::now(), Vec::new());
    let mut endpoint = Endpoint::new(Config::new(Name::default()), 1, now, SystemTime::UNIX_EPOCH).unwrap();
    let room = endpoint.join(now, Name::new("#room").unwrap()).unwrap();
    for how in [Outgoing::Reliable, Outgoing::Latest("key"), Outgoing::Reliable] {
        endpoint.send(now, room, how, b"hi").unwrap();
    }
    assert!(endpoint.poll_transmit(now, &mut out));
    let run = out[2..6].to_vec();
    for member in [1, 2] {
        let roster = [forge::hello(member.into(), 1), forge::binding(0, "#room")].concat();
        endpoint.handle_datagram(now, &forge::datagram(member, 0, &roster)).unwrap();
    }
    for (part, sequence) in parts(input).take(40).zip(1..) {
        let Some((&choice, frames)) = part.split_first() else { continue };
        let mut frames = frames.to_vec();
        for at in 0..frames.len() {
            if frames[at..].starts_with(b"RUN!") {
                frames[at..at + 4].copy_from_slice(&run);
            }
        }
        match choice >> 4 {
            1 | 2 => endpoint.set_paused(now, room, choice >> 4 == 1),
            3 | 4 => endpoint.set_silent(now, choice >> 4 == 3),
            5 => endpoint.fetch_history(now, room),
            _ => {}
        }
        let _refused =
            endpoint.handle_datagram(now, &forge::datagram(1 + u32::from(choice & 1), sequence, &frames));
        now += Duration::from_millis([0, 1, 5, 30, 100, 300, 3000, 30_000][usize::from(choice >> 1 & 7)]);
        let is_at_rest = (0..10).any(|_| {
            endpoint.handle_timeout(now);
            while endpoint.poll_transmit(now, &mut out) || endpoint.poll_event().is_some() {}
            endpoint.poll_timeout().is_none_or(|due| due > now)
        });
        assert!(is_at_rest, "it keeps asking to be called at once");
    }
}

/// Gives a decoder announcements and blocks by turns.
pub fn block(input: &[u8]) {
    let (mut decoder, mut messages) = (Decoder::default(), Messages::default());
    for (index, part) in parts(input).take(8).enumerate() {
        if index % 2 == 0 {
            let _refused = decoder.announce(part);
        } else if decoder.decode(part, 20_000, &mut messages).is_ok() {
            assert!(messages.bytes().len() <= 20_000);
        }
    }
}

/// Has an encoder learn from the parts, over and over, and checks that each comes back.
pub fn encoder(input: &[u8]) {
    let (mut encoder, mut decoder, mut messages) =
        (Encoder::new(Options::default()), Decoder::default(), Messages::default());
    let all: Vec<&[u8]> = parts(input).take(12).collect();
    for packet in all.repeat(8).chunks(1 + input.len() % 3) {
        let (mut block, mut coded) = (encoder.block(), Vec::new());
        packet.iter().for_each(|message| block.push(message).unwrap());
        block.finish(&mut coded);
        decoder.decode(&coded, 1 << 20, &mut messages).unwrap();
        assert!(messages.iter().eq(packet.iter().copied()));
        while let Some(announcement) = encoder.poll_announcement() {
            decoder.announce(&announcement.bytes).unwrap();
            encoder.confirm();
        }
    }
}

/// The decoders that keep nothing, and the homing synchroniser.
pub fn stateless(input: &[u8]) {
    let model = Model::builtin().unwrap();
    let _refused = (stc::decode(input), unpack(input), text::decode(&model, input, 2000));
    Synchroniser::default().feed(input, drop);
    assert_eq!(text::decode(&model, &text::encode(&model, [input]), input.len()).unwrap(), [input]);
}

/// Writes the parts over a small model, mends its checksum, and codes with it if it is accepted.
pub fn model(input: &[u8]) {
    static FILE: std::sync::OnceLock<Vec<u8>> = std::sync::OnceLock::new();
    let mut file = FILE
        .get_or_init(|| text::train(&[&b"a cab"[..]; 9], MIN_MODEL_BYTES, |_| {}).as_bytes().to_vec())
        .clone();
    for (place, bytes) in parts(input).filter_map(<[u8]>::split_first_chunk) {
        let at = usize::from(u16::from_le_bytes(*place)) * 2 % file.len();
        file[at..].iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
    }
    let id = crc32c::crc32c(&file[16..]);
    file[12..16].copy_from_slice(&id.to_le_bytes());
    let _refused = Model::from_bytes(input);
    if let Ok(model) = Model::from_bytes(&file) {
        let _refused = text::decode(&model, input, 500);
        assert_eq!(text::decode(&model, &text::encode(&model, [input]), input.len()).unwrap(), [input]);
    }
}
