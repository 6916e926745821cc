//! What a member asks its store to keep, and is given back in a later run.

use std::ops::Range;

use bytes::Bytes;

use crate::names::{Member, MemberId};

/// One change to what is stored for a channel. Times are milliseconds since 1970.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Record {
    /// When the member first joined. It is owed everything since, in later runs too.
    Joined(i64),
    /// A reliable message, this member's own or another's.
    Message {
        /// Who sent it.
        origin: MemberId,
        /// Its number.
        number: u64,
        /// When, by the sender's clock.
        sent: i64,
        /// When, by this member's.
        born: i64,
        /// The bytes.
        payload: Bytes,
    },
    /// These messages are no longer kept.
    Dropped {
        /// Who sent them.
        origin: MemberId,
        /// Their numbers.
        numbers: Range<u64>,
    },
    /// How far one member's stream has got. It replaces the last such record for that member.
    Stream {
        /// The member.
        origin: Member,
        /// From the first message that the app was owed to the next. For its own, all the numbers used.
        passed: Range<u64>,
        /// The messages that the app has been handed.
        received: Vec<Range<u64>>,
    },
}
