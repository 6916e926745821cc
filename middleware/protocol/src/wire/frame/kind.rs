//! The values of the byte that starts each frame.
//!
//! A kind has seven bits. The values up to 63 that are not listed here are free, and every release
//! skips a frame that has one. [`Frame`](super::Frame) says what each kind means.

// A writer's frames about one of its lanes.
pub const BLOCK: u8 = 1;
pub const FRAGMENT: u8 = 2;
pub const LAST_FRAGMENT: u8 = 3;
pub const STATUS: u8 = 4;
pub const POLL: u8 = 5;
pub const GONE: u8 = 6;

// A reader's replies.
pub const ACK: u8 = 7;
pub const NACK: u8 = 8;

// Membership.
pub const HELLO: u8 = 9;
pub const BINDING: u8 = 10;
pub const HEARTBEAT: u8 = 11;
pub const DISCOVER: u8 = 12;
pub const ROSTER_REQUEST: u8 = 13;
pub const GOODBYE: u8 = 14;

// History.
pub const SURVEY: u8 = 15;
pub const HOLDING: u8 = 16;
pub const FETCH: u8 = 17;
pub const RELAYED_BLOCK: u8 = 18;
pub const RELAYED_FRAGMENT: u8 = 19;
pub const RELAYED_LAST_FRAGMENT: u8 = 20;

// Forward error correction and rate control.
pub const DATA_SHARD: u8 = 21;
pub const PARITY_SHARD: u8 = 22;
pub const PARITY_REQUEST: u8 = 23;
pub const LOSS_REPORT: u8 = 24;

// Links.
pub const FORWARDED_BLOCK: u8 = 25;
pub const FORWARDED_LAST_FRAGMENT: u8 = 26;
pub const RECEIPT: u8 = 27;

// Reconciliation of histories. The first release skips these.
pub const SUMMARY: u8 = 28;
pub const QUERY: u8 = 29;
pub const ANSWER: u8 = 30;
pub const NOT_HELD: u8 = 31;

// Detection of copied stores. The first release skips these.
pub const CHALLENGE: u8 = 32;
pub const SUPERSEDED: u8 = 33;

// Direct streams. The first release skips these.
pub const DIRECT_BLOCK: u8 = 34;
pub const DIRECT_FRAGMENT: u8 = 35;
pub const DIRECT_LAST_FRAGMENT: u8 = 36;
pub const DIRECT_STATUS: u8 = 37;
pub const DIRECT_ACK: u8 = 38;
pub const DIRECT_CLOSE: u8 = 39;

// Removal of keys. The first release skips these.
pub const REMOVALS: u8 = 40;
pub const KEY_LIST: u8 = 41;
pub const KEY_LIST_ACK: u8 = 42;

/// The kind of a *short block* on lane 0. A short block has no lane field, and adds the lane's
/// number to this kind instead.
pub const FIRST_SHORT_BLOCK: u8 = 64;
/// The kind of a short block on lane 63, the highest that can have one.
pub const LAST_SHORT_BLOCK: u8 = 127;

/// The name of a kind, for the log.
pub fn name(kind: u8) -> &'static str {
    match kind {
        BLOCK | FIRST_SHORT_BLOCK..=LAST_SHORT_BLOCK => "block",
        FRAGMENT => "fragment",
        LAST_FRAGMENT => "last fragment",
        STATUS => "status",
        POLL => "poll",
        GONE => "gone",
        ACK => "ack",
        NACK => "nack",
        HELLO => "hello",
        BINDING => "binding",
        HEARTBEAT => "heartbeat",
        DISCOVER => "discover",
        ROSTER_REQUEST => "roster request",
        GOODBYE => "goodbye",
        SURVEY => "survey",
        HOLDING => "holding",
        FETCH => "fetch",
        RELAYED_BLOCK => "relayed block",
        RELAYED_FRAGMENT => "relayed fragment",
        RELAYED_LAST_FRAGMENT => "relayed last fragment",
        DATA_SHARD => "data shard",
        PARITY_SHARD => "parity shard",
        PARITY_REQUEST => "parity request",
        LOSS_REPORT => "loss report",
        FORWARDED_BLOCK => "forwarded block",
        FORWARDED_LAST_FRAGMENT => "forwarded last fragment",
        RECEIPT => "receipt",
        SUMMARY => "summary",
        QUERY => "query",
        ANSWER => "answer",
        NOT_HELD => "not held",
        CHALLENGE => "challenge",
        SUPERSEDED => "superseded",
        DIRECT_BLOCK => "direct block",
        DIRECT_FRAGMENT => "direct fragment",
        DIRECT_LAST_FRAGMENT => "direct last fragment",
        DIRECT_STATUS => "direct status",
        DIRECT_ACK => "direct ack",
        DIRECT_CLOSE => "direct close",
        REMOVALS => "removals",
        KEY_LIST => "key list",
        KEY_LIST_ACK => "key list ack",
        _ => "unknown",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::frame::examples::every_frame;

    #[test]
    fn every_frame_has_a_name() {
        for frame in every_frame() {
            let kind = frame.emit(&mut Vec::new());
            assert_ne!(name(kind), "unknown", "kind {kind}");
        }
    }
}
