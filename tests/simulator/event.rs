//! What a simulated app is told, in a form that members of every version share.

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tersecast_codec::text::ModelId;
use tersecast_protocol::{Delivery, Departure, Member};

#[derive(Debug, Clone)]
pub enum Event {
    Message(Message),
    Gap(Gap),
    Joined(Member),
    Left(Member, Departure),
    CaughtUp,
    MissingModel(ModelId),
    OtherSchema,
}

impl Event {
    /// Whether it is a reliable message or a gap among those.
    pub fn is_reliable(&self) -> bool {
        match self {
            Self::Message(message) => message.delivery == Delivery::Reliable,
            Self::Gap(gap) => gap.delivery == Delivery::Reliable,
            _ => false,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Message {
    pub from: Member,
    pub delivery: Delivery,
    pub number: u64,
    pub payload: Bytes,
    pub key: Option<Arc<str>>,
    pub sent_at: Option<SystemTime>,
    pub is_history: bool,
}

#[derive(Debug, Clone)]
pub struct Gap {
    pub from: Member,
    pub delivery: Delivery,
    pub numbers: Range<u64>,
}
