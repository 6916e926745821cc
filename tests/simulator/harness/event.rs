//! The events that a simulated app receives.
//!
//! Each version of the protocol has event types of its own, which other crates cannot construct.
//! The adapters convert them to these, so that one set of checkers serves every version. The
//! variants and fields mean the same as in [`tersecast_protocol::Event`].

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tersecast_codec::text::ModelId;
use tersecast_protocol::{Delivery, Departure, Member, MessageKind};

/// Something that happened in a channel.
#[derive(Debug, Clone)]
pub enum Event {
    Message(Message),
    /// A message for this member alone. The checkers of the delivery classes do not see it.
    Direct(MessageKind, Message),
    Gap(Gap),
    Joined(Member),
    Left(Member, Departure),
    CaughtUp,
    MissingModel(ModelId),
    OtherSchema,
}

impl Event {
    pub fn as_message(&self) -> Option<&Message> {
        match self {
            Self::Message(message) => Some(message),
            _ => None,
        }
    }

    pub fn as_gap(&self) -> Option<&Gap> {
        match self {
            Self::Gap(gap) => Some(gap),
            _ => None,
        }
    }

    /// Whether this is a reliable message, or a gap among reliable messages.
    pub fn is_reliable(&self) -> bool {
        match self {
            Self::Message(message) => message.delivery == Delivery::Reliable,
            Self::Gap(gap) => gap.delivery == Delivery::Reliable,
            _ => false,
        }
    }
}

/// A message from another member.
#[derive(Debug, Clone)]
pub struct Message {
    pub from: Member,
    pub delivery: Delivery,
    /// Its sequence number among the sender's messages of this class in this channel.
    pub number: u64,
    pub payload: Bytes,
    /// The key of a latest value.
    pub key: Option<Arc<str>>,
    /// When a reliable message was sent, by its sender's wall clock.
    pub sent_at: Option<SystemTime>,
    /// Whether a reliable message is delivered out of order, as history.
    pub is_history: bool,
    /// Whether a latest value says that its key has been removed.
    pub is_removal: bool,
    /// Whether it is delivered only because the past was asked for.
    pub is_earlier: bool,
}

impl Message {
    /// The message's number as a range, so that messages and gaps can be treated alike.
    pub fn numbers(&self) -> Range<u64> {
        self.number..self.number + 1
    }
}

/// A range of one member's messages that were lost.
#[derive(Debug, Clone)]
pub struct Gap {
    pub from: Member,
    pub delivery: Delivery,
    pub numbers: Range<u64>,
    /// Whether it is reported only because the past was asked for.
    pub is_earlier: bool,
}
