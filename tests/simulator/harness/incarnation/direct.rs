//! What one incarnation has sent to single members, and has received from them.

use bytes::Bytes;
use tersecast_protocol::{Direct, MessageKind, Progress};

use crate::harness::event::Message;
use crate::harness::handle::Handle;

/// A direct message that the endpoint has accepted.
#[derive(Debug)]
pub struct SentDirect {
    pub to: Handle,
    pub how: Direct,
    pub number: u64,
    pub payload: Bytes,
}

impl SentDirect {
    /// Whether this is what its recipient should see of the message.
    pub fn matches(&self, kind: MessageKind, message: &Message) -> bool {
        let expected = match self.how {
            Direct::Reply { request } => (MessageKind::Reply, request),
            Direct::Request => (MessageKind::Request, self.number),
            _ => (MessageKind::Direct, self.number),
        };
        (kind, message.number) == expected && message.payload == self.payload
    }
}

/// The direct messages of one incarnation, each list in the order of events.
#[derive(Debug, Default)]
pub struct DirectLog {
    pub sent: Vec<SentDirect>,
    /// What the endpoint has delivered, whether or not the app has taken it since.
    pub received: Vec<(MessageKind, Message)>,
    /// By the number of the message.
    pub outcomes: Vec<(u64, Progress)>,
}
