//! Makes the frames of direct streams, laid out correctly but with random values.
//!
//! The values are mostly small, so that different frames refer to the same streams and messages.

use fastrand::Rng;
use tersecast_codec::{Encoder, Options};
use tersecast_tests::forge::{self, kind};

/// The fuzz target replaces this with the endpoint's incarnation. In its only channel, that is also
/// the id of its subscription.
const SUBJECT: &[u8] = b"RUN!";

/// The values at which a check or some arithmetic is most likely to be wrong.
const BOUNDARIES: [u64; 4] = [u16::MAX as u64, (1 << 46) - 1, (1 << 47) - 1, u64::MAX];

/// A frame of any direct kind.
pub fn random_frame(rng: &mut Rng) -> Vec<u8> {
    let header = header(rng);
    match rng.u8(..8) {
        0 | 1 => {
            let timestamps = [0, 0];
            let fields = [content(rng), number(rng), timestamps.into(), block(rng)];
            forge::frame(kind::DIRECT_BLOCK, &[&header, &fields.concat()])
        }
        2 => {
            let fields = [content(rng), position(rng), number(rng)];
            forge::frame(kind::DIRECT_FRAGMENT, &[&header, &fields.concat()])
        }
        3 => {
            let packed = Encoder::new(Options::default()).pack(b"whole");
            let fields = [content(rng), position(rng), number(rng), packed];
            forge::frame(kind::DIRECT_LAST_FRAGMENT, &[&header, &fields.concat()])
        }
        4 => forge::frame(
            kind::DIRECT_STATUS,
            &[&header, &position(rng), &position(rng)],
        ),
        5 => forge::frame(kind::DIRECT_CLOSE, &[&header]),
        _ => {
            let stream_and_flags = [rng.u8(..3), u8::from(rng.u8(..8) == 0)];
            let progress = [position(rng), number(rng)].concat();
            let missing = [vec![1], position(rng), position(rng)].concat();
            let fields = [SUBJECT, &stream_and_flags, &progress, &missing];
            forge::frame(kind::DIRECT_ACK, &fields)
        }
    }
}

fn header(rng: &mut Rng) -> Vec<u8> {
    let has_route = rng.u8(..4) > 0;
    let mut header = SUBJECT.to_vec();
    header.push(2 * rng.u8(..3) + u8::from(has_route));
    if has_route {
        // The channel, one of the last two forged members as the origin, the recipient, the links.
        header.push(0);
        header.extend(rng.u32(2..4).to_le_bytes());
        header.extend(SUBJECT);
        header.push(rng.u8(..));
    }
    header
}

fn content(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..4) {
        0 => vec![0],
        3 => [vec![3], number(rng), number(rng)].concat(),
        kind => [vec![kind], number(rng)].concat(),
    }
}

/// Up to three messages, coded as a block.
fn block(rng: &mut Rng) -> Vec<u8> {
    let mut encoder = Encoder::new(Options::default());
    let mut block = encoder.block();
    for _ in 0..rng.u8(1..4) {
        block.push(b"hi").unwrap();
    }
    let mut coded = Vec::new();
    block.finish(&mut coded);
    coded
}

fn position(rng: &mut Rng) -> Vec<u8> {
    let fragment = rng.choice([0, 0, 1, 2, u16::MAX.into()]).unwrap();
    forge::position(value(rng) % (1 << 47), fragment)
}

fn number(rng: &mut Rng) -> Vec<u8> {
    forge::number(value(rng))
}

fn value(rng: &mut Rng) -> u64 {
    if rng.u8(..10) == 0 {
        rng.choice(BOUNDARIES).unwrap()
    } else {
        rng.u64(..4)
    }
}
