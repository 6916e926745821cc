//! The two kinds of failure: an [`Error`] for a call that failed, and a [`Discard`] for something
//! that was received and dropped.

use crate::limits;

/// Why a call failed. A call that fails has sent nothing and changed nothing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// This string is not a valid [`Name`](crate::Name).
    #[error(
        "{0:?} cannot be the name of a member or channel, which has 1 to {max} bytes and no \
         control characters",
        max = limits::NAME_BYTES
    )]
    InvalidName(String),
    /// A latest value's key is too long, or contains a line feed.
    #[error("a key must have at most {} bytes and no line feed", limits::KEY_BYTES)]
    InvalidKey,
    /// A setting is out of range.
    #[error("{setting} must be {allowed}")]
    InvalidSetting {
        /// The setting's name.
        setting: &'static str,
        /// A description of the values that it can have.
        allowed: &'static str,
    },
    /// The message is larger than [`limits::MESSAGE_BYTES`]. The value is its size.
    #[error(
        "a message of {0} bytes is over the limit of 16 MiB ({max} bytes)",
        max = limits::MESSAGE_BYTES
    )]
    TooLarge(usize),
    /// The member is already in [`limits::CHANNELS`] channels.
    #[error("a member can be in at most {} channels", limits::CHANNELS)]
    TooManyChannels,
    /// There is no room for the message until earlier ones have been sent or confirmed.
    #[error("the send queue is full")]
    Full,
    /// The member has left the channel, or the endpoint has been closed.
    #[error("the channel has been left")]
    Closed,
    /// This string is not a valid [`Pattern`](crate::Pattern).
    #[error(
        "{0:?} cannot be a pattern of channels, which has 1 to {max} bytes and no control \
         characters",
        max = limits::NAME_BYTES
    )]
    InvalidPattern(String),
    /// A direct message has no way to its recipient. The text names the member and the cause.
    #[error("{0}")]
    NotReachable(String),
    /// A member, or a link on the way to it, is of a release that cannot serve the call. The text
    /// names the member and the cause.
    #[error("{0}")]
    Unsupported(String),
}

/// Why a datagram, frame or message was dropped.
///
/// Each drop is counted in [`Stats::drops`](crate::Stats::drops).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Discard {
    /// The datagram belongs to another protocol.
    #[error("not a tersecast datagram")]
    Foreign,
    /// The datagram's checksum is wrong.
    #[error("the checksum is wrong")]
    Damaged,
    /// The datagram is in a later version of the wire format.
    #[error("it is in a newer wire format than version 1, which this program reads")]
    NewerVersion,
    /// The datagram is encrypted, and this member has no key.
    #[error("it is sealed with a group key, and this member has none")]
    Sealed,
    /// The datagram is not encrypted, and this member has a key.
    #[error("its sender has no group key")]
    Unsealed,
    /// None of this member's keys authenticates the datagram.
    #[error("it is sealed with another group key, or is damaged")]
    WrongKey,
    /// The datagram's checksum is right, but a frame or message in it cannot be parsed.
    #[error("it is malformed")]
    Malformed,
    /// The datagram or message has arrived before, or its sender has since said goodbye.
    #[error("it is a duplicate")]
    Duplicate,
    /// The sender is new, and the table of members is full.
    #[error("there are too many members")]
    TooManyMembers,
    /// The frame needs its sender's roster or one of its templates, which did not arrive in time.
    #[error("its sender's channels or templates stayed unknown")]
    Undecodable,
    /// The frame is coded with a text model or a schema that this member lacks.
    #[error("it needs a text model or a schema that is not here")]
    MissingModel,
    /// The data would have had to be buffered, and the buffers are full.
    #[error("there is no room for it to wait")]
    NoRoom,
    /// The app is not keeping up with the channel's events.
    #[error("the app is not reading")]
    SlowReader,
    /// A latest value was dropped because its sender has too many keys.
    #[error("there are too many keys")]
    TooManyKeys,
    /// A link dropped a queued best-effort message to make room for newer ones.
    #[error("the link is full")]
    LinkFull,
    /// A link could not carry a new channel, because it is in too many already.
    #[error("there are too many channels")]
    TooManyChannels,
}

impl Discard {
    /// Every reason, in the order of declaration.
    pub const ALL: &[Self] = &[
        Self::Foreign,
        Self::Damaged,
        Self::NewerVersion,
        Self::Sealed,
        Self::Unsealed,
        Self::WrongKey,
        Self::Malformed,
        Self::Duplicate,
        Self::TooManyMembers,
        Self::Undecodable,
        Self::MissingModel,
        Self::NoRoom,
        Self::SlowReader,
        Self::TooManyKeys,
        Self::LinkFull,
        Self::TooManyChannels,
    ];

    /// The name under which this reason appears in metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::Foreign => "foreign",
            Self::Damaged => "damaged",
            Self::NewerVersion => "newer_version",
            Self::Sealed => "sealed",
            Self::Unsealed => "unsealed",
            Self::WrongKey => "wrong_key",
            Self::Malformed => "malformed",
            Self::Duplicate => "duplicate",
            Self::TooManyMembers => "too_many_members",
            Self::Undecodable => "undecodable",
            Self::MissingModel => "missing_model",
            Self::NoRoom => "no_room",
            Self::SlowReader => "slow_reader",
            Self::TooManyKeys => "too_many_keys",
            Self::LinkFull => "link_full",
            Self::TooManyChannels => "too_many_channels",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The counters in `Stats` are an array of `ALL.len()`, indexed by discriminant.
    #[test]
    fn reasons_are_listed_in_the_order_of_declaration() {
        for (index, &reason) in Discard::ALL.iter().enumerate() {
            assert_eq!(reason as usize, index);
        }
    }
}
