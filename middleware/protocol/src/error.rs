//! Why a call failed, and why something that arrived was dropped.

use crate::limits;

/// Why a call failed. Nothing was sent or changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A member's or channel's name cannot be used.
    #[error("{0:?} cannot be the name of a member or channel, which has 1 to {max} bytes and no control characters", max = limits::NAME_BYTES)]
    InvalidName(String),
    /// A latest value's key cannot be used.
    #[error("a key must have at most {} bytes and no line feed", limits::KEY_BYTES)]
    InvalidKey,
    /// A setting is out of range.
    #[error("{setting} must be {allowed}")]
    InvalidSetting {
        /// Its name.
        setting: &'static str,
        /// The values that it can have.
        allowed: &'static str,
    },
    /// A message has this many bytes, which is too many.
    #[error("a message of {0} bytes is over the limit of 16 MiB ({max} bytes)", max = limits::MESSAGE_BYTES)]
    TooLarge(usize),
    /// The member is in as many channels as it can be.
    #[error("a member can be in at most {} channels", limits::CHANNELS)]
    TooManyChannels,
    /// There is no room for the message until earlier ones have left or been confirmed.
    #[error("the send queue is full")]
    Full,
    /// The channel has been left, or the endpoint closed.
    #[error("the channel has been left")]
    Closed,
}

/// Why a datagram, frame or message was dropped. Each is counted under its [label](Self::label).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Discard {
    /// It is some other program's.
    #[error("not a tersecast datagram")]
    Foreign,
    /// Its checksum is wrong.
    #[error("the checksum is wrong")]
    Damaged,
    /// It is in a later wire format.
    #[error("it is in a newer wire format than version 1, which this program reads")]
    NewerVersion,
    /// It is sealed, and this member has no key.
    #[error("it is sealed with a group key, and this member has none")]
    Sealed,
    /// It is in the clear, and this member has a key.
    #[error("its sender has no group key")]
    Unsealed,
    /// None of this member's keys opens it.
    #[error("it is sealed with another group key, or is damaged")]
    WrongKey,
    /// Its checksum is right, but it is not something that a member writes.
    #[error("it is malformed")]
    Malformed,
    /// It has arrived before, or its sender has said goodbye since.
    #[error("it is a duplicate")]
    Duplicate,
    /// Its sender would be one member too many.
    #[error("there are too many members")]
    TooManyMembers,
    /// It could not be decoded yet, and what it needed did not come in time.
    #[error("its sender's channels or templates stayed unknown")]
    Undecodable,
    /// It is coded with a text model or a schema that this member lacks.
    #[error("it needs a text model or a schema that is not here")]
    MissingModel,
    /// It would have had to wait, and too much is waiting already.
    #[error("there is no room for it to wait")]
    NoRoom,
    /// The app is not keeping up with the channel.
    #[error("the app is not reading")]
    SlowReader,
    /// A latest value made way for a newer key.
    #[error("there are too many keys")]
    TooManyKeys,
    /// A best-effort message made way for newer ones on a link.
    #[error("the link is full")]
    LinkFull,
    /// A link is in as many channels as it can be.
    #[error("there are too many channels")]
    TooManyChannels,
}

impl Discard {
    /// Every reason.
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

    /// Its name in metrics.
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
