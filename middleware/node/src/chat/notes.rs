//! What chat members tell each other in their common channel, as JSON.

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Note {
    /// The latest value of the key `presence`.
    Presence(Presence),
    /// The latest value of the key `topic ROOM`.
    Topic(Topic),
    /// Reliable.
    Tell(Direct),
    /// Reliable. The text is the room.
    Invite(Direct),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Presence {
    pub status: String,
    pub invisible: bool,
}

impl Presence {
    pub fn shown(&self) -> Option<&str> {
        (!self.invisible).then_some(&self.status)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Direct {
    /// A member's id.
    pub to: String,
    pub text: String,
}

/// A room's topic. Of two, the greater wins everywhere.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Topic {
    /// One more than that of the topic that it replaced.
    pub(super) edition: u64,
    /// The room.
    pub room: String,
    /// The topic.
    pub text: String,
    /// The name of the member that set it.
    pub by: String,
}
