//! Makes frames about history that are laid out correctly, but whose values are random.
//!
//! Random bytes seldom get past the parser. These frames mostly do, and so reach the code that
//! compares histories and does arithmetic on message numbers. The layouts are those of
//! `docs/wire-format.md`.

use fastrand::Rng;
use tersecast_tests::forge::{self, LATEST_LANE, RELIABLE_LANE, kind};

use self::Field::{Byte, Checksum, Flags, Member, MemberId, Number, Subject};

/// One field of a frame, and how its value is chosen.
#[derive(Clone, Copy)]
enum Field {
    /// Always this byte.
    Byte(u8),
    /// A varint that is small, or is at a boundary.
    Number,
    /// A byte with any of its low four bits set.
    Flags,
    /// Any four bytes, for a digest or a checksum.
    Checksum,
    /// The id of one of the members that the fuzz target forges, or of an unknown one.
    MemberId,
    /// Such an id, and a name.
    Member,
    /// The incarnation of the endpoint under test.
    Subject,
}

/// The number of the only channel.
const CHANNEL: Field = Byte(0);
const LANE: Field = Byte(RELIABLE_LANE);
const LATEST: Field = Byte(LATEST_LANE);

// Groups of fields that several frames share.
const SUMMARY: &[Field] = &[Number, Checksum, Number, Number];
const ONE_RANGE: &[Field] = &[Byte(1), Number, Number];
const ANSWER_HEAD: &[Field] = &[CHANNEL, Subject, Number];
const PART: &[Field] = &[Number, Number, Checksum, Flags];
const KEY_HASH: &[Field] = &[Checksum, Checksum];
const HIGHEST_KEY_HASH: &[Field] = &[Byte(0xff); 8];
/// An entry of an answer, up to the ranges that are held.
const ENTRY: &[Field] = &[
    Member, Flags, Number, Number, Number, Number, Number, Number,
];

// The flags of an answer and its count, for each of its three forms.
const ONE_ENTRY: &[Field] = &[Byte(0), Byte(1)];
const ONE_ENTRY_SINCE_REVISION_0: &[Field] = &[Byte(2), Byte(0), Byte(1)];
const TWO_PARTS: &[Field] = &[Byte(1), Byte(2)];

/// The kind of each frame, and its groups of fields.
const LAYOUTS: &[(u8, &[&[Field]])] = &[
    (kind::SUMMARY, &[&[CHANNEL], SUMMARY]),
    // A query has enough numbers for whatever its flags call for.
    (
        kind::QUERY,
        &[&[Subject, CHANNEL, Number, Flags], &[Number; 7]],
    ),
    (
        kind::ANSWER,
        &[ANSWER_HEAD, SUMMARY, ONE_ENTRY, ENTRY, ONE_RANGE],
    ),
    (
        kind::ANSWER,
        &[
            ANSWER_HEAD,
            SUMMARY,
            ONE_ENTRY_SINCE_REVISION_0,
            ENTRY,
            ONE_RANGE,
        ],
    ),
    (kind::ANSWER, &[ANSWER_HEAD, SUMMARY, TWO_PARTS, PART, PART]),
    (kind::NOT_HELD, &[&[CHANNEL, MemberId, Number, Number]]),
    (kind::FETCH, &[&[Subject, CHANNEL, MemberId], ONE_RANGE]),
    // Four random bytes serve as the data of a fragment.
    (
        kind::RELAYED_FRAGMENT,
        &[&[CHANNEL, Member, Number, Number, Checksum]],
    ),
    (
        kind::RELAYED_LAST_FRAGMENT,
        &[&[CHANNEL, Member, Number, Number, Number, Checksum]],
    ),
    (kind::POLL, &[&[LANE, Subject, Number, Flags]]),
    (kind::STATUS, &[&[LANE, Number, Number]]),
    (kind::ACK, &[&[Subject, LANE, Number, Number, Number]]),
    (kind::ACK, &[&[Subject, LATEST, Number]]),
    (kind::REMOVALS, &[&[LATEST, Number, Number]]),
    // A list of one key, which polls the endpoint under test.
    (
        kind::KEY_LIST,
        &[
            &[LATEST, Number],
            KEY_HASH,
            HIGHEST_KEY_HASH,
            &[Byte(1)],
            KEY_HASH,
            &[Byte(1), Subject, Number],
        ],
    ),
    (kind::KEY_LIST_ACK, &[&[Subject, CHANNEL, Number], KEY_HASH]),
    (
        kind::KEY_LIST_ACK,
        &[&[Subject, CHANNEL, Number], HIGHEST_KEY_HASH],
    ),
    (kind::CHALLENGE, &[&[Subject, CHANNEL, Number, Checksum]]),
];

/// The values at which a check or some arithmetic is most likely to be wrong.
const BOUNDARIES: [u64; 7] = [
    // The age of a forged member's subscription, in milliseconds.
    60_000,
    u32::MAX as u64,
    // Durations are limited to 2^40 ms, and message numbers are below 2^47.
    (1 << 40) - 1,
    (1 << 46) - 1,
    (1 << 47) - 1,
    u64::MAX - 1,
    u64::MAX,
];

/// A frame with any of the layouts.
pub fn random_frame(rng: &mut Rng) -> Vec<u8> {
    let &(kind, groups) = rng.choice(LAYOUTS).unwrap();
    let mut body = Vec::new();
    for field in groups.concat() {
        field.emit(rng, &mut body);
    }
    forge::frame(kind, &[&body])
}

impl Field {
    fn emit(self, rng: &mut Rng, out: &mut Vec<u8>) {
        match self {
            Byte(byte) => out.push(byte),
            Number => out.extend(forge::number(random_number(rng))),
            Flags => out.push(rng.u8(..16)),
            Checksum => out.extend(rng.u32(..).to_le_bytes()),
            MemberId => out.extend(rng.u64(1..6).to_le_bytes()),
            Member => {
                MemberId.emit(rng, out);
                out.extend(b"\x01x");
            }
            // The fuzz target replaces this placeholder.
            Subject => out.extend(b"RUN!"),
        }
    }
}

/// Most numbers are below 4, so that different frames often refer to the same messages.
fn random_number(rng: &mut Rng) -> u64 {
    if rng.u8(..6) == 0 {
        rng.choice(BOUNDARIES).unwrap()
    } else {
        rng.u64(..4)
    }
}
