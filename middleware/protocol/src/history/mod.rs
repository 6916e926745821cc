//! History from anyone: members keep each other's reliable messages, say what they hold, and relay them.
//!
//! A member that may lack something sends a *survey*. Holders answer with *holdings*, leaving out what they
//! overhear others offer. The member then *fetches* from one holder, which *relays* below live traffic.

mod archive;
mod courier;
mod herald;
mod log;
mod record;
mod seeker;

use std::time::Instant;

pub(crate) use archive::Archive;
pub(crate) use courier::Courier;
pub(crate) use herald::Herald;
pub use record::Record;
pub(crate) use seeker::Seeker;

use crate::context::Context;
use crate::names::{ChannelId, Name};
use crate::timing::earliest;
use crate::wire::Stamp;

/// One channel's part in all this.
#[derive(Debug)]
pub(crate) struct History {
    pub name: Name,
    pub archive: Archive,
    pub herald: Herald,
    pub courier: Courier,
    pub seeker: Seeker,
    /// The first of this member's own messages that the store is known to have.
    pub saved_floor: u64,
}

impl History {
    pub fn new(channel: ChannelId, name: Name, joined: Stamp) -> Self {
        let (archive, herald, courier) = Default::default();
        Self { name, archive, herald, courier, seeker: Seeker::new(channel, joined), saved_floor: 0 }
    }

    pub fn timer_due(&self, context: &Context) -> Option<Instant> {
        earliest([self.archive.timer_due(), self.seeker.timer_due(context)])
    }

    /// Whether it has nothing to write, now or later.
    pub fn is_idle(&self, context: &Context) -> bool {
        self.seeker.transmit_due(context).or(self.herald.transmit_due()).is_none()
            && self.courier.next_origin().is_none()
    }
}
