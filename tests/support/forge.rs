//! Writes datagrams as `docs/wire-format.md` describes them, with none of the protocol's code.
//!
//! Tests use this for datagrams that pass the checksum but that no honest member would send. Each
//! function returns the bytes of one field, frame or datagram.

/// The first byte of each kind of frame that tests forge. Each is named as in the wire format.
#[allow(missing_docs)]
pub mod kind {
    pub const FRAGMENT: u8 = 2;
    pub const LAST_FRAGMENT: u8 = 3;
    pub const STATUS: u8 = 4;
    pub const POLL: u8 = 5;
    pub const ACK: u8 = 7;
    pub const NACK: u8 = 8;
    pub const HELLO: u8 = 9;
    pub const BINDING: u8 = 10;
    pub const HEARTBEAT: u8 = 11;
    pub const DISCOVER: u8 = 12;
    pub const ROSTER_REQUEST: u8 = 13;
    pub const GOODBYE: u8 = 14;
    pub const SURVEY: u8 = 15;
    pub const FETCH: u8 = 17;
    pub const RELAYED_FRAGMENT: u8 = 19;
    pub const RELAYED_LAST_FRAGMENT: u8 = 20;
    pub const SUMMARY: u8 = 28;
    pub const QUERY: u8 = 29;
    pub const ANSWER: u8 = 30;
    pub const NOT_HELD: u8 = 31;
    pub const CHALLENGE: u8 = 32;
    pub const DIRECT_BLOCK: u8 = 34;
    pub const DIRECT_FRAGMENT: u8 = 35;
    pub const DIRECT_LAST_FRAGMENT: u8 = 36;
    pub const DIRECT_STATUS: u8 = 37;
    pub const DIRECT_ACK: u8 = 38;
    pub const DIRECT_CLOSE: u8 = 39;
    pub const REMOVALS: u8 = 40;
    pub const KEY_LIST: u8 = 41;
    pub const KEY_LIST_ACK: u8 = 42;
}

/// The latest lane of a member's channel 0.
pub const LATEST_LANE: u8 = 1;

/// The reliable lane of a member's channel 0.
pub const RELIABLE_LANE: u8 = 2;

/// The codebook lane of a member's channel 0.
pub const CODEBOOK_LANE: u8 = 3;

/// The heartbeat interval that forged members state, in milliseconds. It is the default.
pub const HEARTBEAT_MILLIS: u64 = 8000;

/// The homing sequence and version 1, with no sealing.
const CLEAR_HEADER: [u8; 2] = [0x00, 0x48];

/// A varint: seven bits to a byte, lowest first, with the top bit set on all bytes but the last.
pub fn number(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// A position in a lane: a message's number, and a fragment of that message.
pub fn position(message: u64, fragment: u64) -> Vec<u8> {
    if fragment == 0 {
        number(2 * message)
    } else {
        [number(2 * message + 1), number(fragment)].concat()
    }
}

/// A name, after its length.
fn name(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

/// A frame whose body is these fields.
pub fn frame(kind: u8, fields: &[&[u8]]) -> Vec<u8> {
    let body = fields.concat();
    let mut frame = vec![kind];
    frame.extend(number(body.len() as u64));
    frame.extend(body);
    frame
}

/// A datagram in the clear, for a group with the default tag of 0.
pub fn datagram(incarnation: u32, sequence: u16, frames: &[u8]) -> Vec<u8> {
    let mut datagram = CLEAR_HEADER.to_vec();
    datagram.extend(incarnation.to_le_bytes());
    datagram.extend(sequence.to_le_bytes());
    datagram.extend(frames);

    let checksum = crc32c::crc32c(&datagram);
    datagram.extend(checksum.to_le_bytes());
    datagram
}

/// Reads the sender's incarnation from a datagram in the clear, to address forged frames to it.
pub fn incarnation_of(datagram: &[u8]) -> [u8; 4] {
    let after_header = &datagram[CLEAR_HEADER.len()..];
    *after_header
        .first_chunk()
        .expect("a datagram names its sender")
}

/// The hello of a member that is in so many channels. Like the first release's, it has no features.
pub fn hello(member: u64, channels: u64) -> Vec<u8> {
    frame(kind::HELLO, &[&hello_body(member, channels)])
}

/// The hello of a link.
pub fn link_hello(member: u64, channels: u64) -> Vec<u8> {
    const IS_LINK: u8 = 1;
    frame(kind::HELLO, &[&hello_body(member, channels), &[IS_LINK]])
}

/// The hello of a member that has these feature bits.
pub fn featured_hello(member: u64, channels: u64, features: u64) -> Vec<u8> {
    const NO_FLAGS: u8 = 0;
    let body = hello_body(member, channels);
    frame(kind::HELLO, &[&body, &[NO_FLAGS], &number(features)])
}

/// The fields that every hello has.
fn hello_body(member: u64, channels: u64) -> Vec<u8> {
    let mut body = member.to_le_bytes().to_vec();
    body.extend(number(0)); // earlier incarnations
    body.extend(name("forged"));
    body.extend(number(0)); // the epoch of its timestamps
    body.extend(number(1)); // the edition of its list of channels
    body.extend(number(channels));
    body.extend(number(HEARTBEAT_MILLIS));
    body.push(0); // no text model and no schema
    body
}

/// A binding, which gives a channel its number. It says that its member joined a minute ago.
pub fn binding(channel: u64, channel_name: &str) -> Vec<u8> {
    const AGE_MILLIS: u64 = 60_000;
    frame(
        kind::BINDING,
        &[&number(channel), &name(channel_name), &number(AGE_MILLIS)],
    )
}
