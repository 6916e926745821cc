//! Controls access to the inbox, so that forwarded messages are always attributed.
//!
//! What the inbox delivers from a link's lanes is not an event for the app yet. It must first be
//! attributed to the remote member that sent it, and that must happen before anything else does, or
//! a member could appear to leave before its last message. So the inbox is private to this file.

use std::ops::Deref;

use super::Router;
use crate::context::Context;
use crate::history::Histories;
use crate::membership::Peers;
use crate::names::{ChannelId, PeerChannel};
use crate::receive::{Backlog, Inbox};

/// An [`Inbox`] that anyone may read, and that can deliver messages only within
/// [`Router::with_inbox`].
#[derive(Debug, Default)]
pub(in crate::endpoint) struct GuardedInbox(Inbox);

impl Deref for GuardedInbox {
    type Target = Inbox;

    fn deref(&self) -> &Inbox {
        &self.0
    }
}

// The changes that are needed outside an update. They deliver nothing.
impl GuardedInbox {
    /// See [`Inbox::acknowledge_now`].
    pub fn acknowledge_now(
        &mut self,
        only: Option<ChannelId>,
        histories: &mut Histories,
        context: &mut Context,
    ) {
        self.0.acknowledge_now(only, histories, context);
    }

    pub fn backlog_mut(&mut self) -> &mut Backlog {
        &mut self.0.backlog
    }

    /// See [`Inbox::park_until_joined`].
    pub fn park_until_joined(&mut self, id: PeerChannel, context: &mut Context) {
        self.0.park_until_joined(id, context);
    }

    /// See [`Inbox::discard_unjoined`].
    pub fn discard_unjoined(&mut self, id: PeerChannel) -> usize {
        self.0.discard_unjoined(id)
    }

    /// See [`Inbox::forget_channel`].
    pub fn forget_channel(&mut self, channel: ChannelId) {
        self.0.forget_channel(channel);
    }
}

/// The inbox, and the parts that it works with.
pub(super) struct InboxParts<'a> {
    pub inbox: &'a mut Inbox,
    /// Has the reorder buffers that the inbox delivers reliable messages through.
    pub histories: &'a mut Histories,
    /// For asking a peer for what its frames turn out to need.
    pub peers: &'a mut Peers,
    pub context: &'a mut Context,
}

impl Router<'_> {
    /// Lends the inbox to `change`, and then attributes whatever has been delivered from links.
    pub(super) fn with_inbox<T>(&mut self, change: impl FnOnce(&mut InboxParts<'_>) -> T) -> T {
        let result = change(&mut InboxParts {
            inbox: &mut self.inbox.0,
            histories: self.histories,
            peers: self.peers,
            context: self.context,
        });
        self.remote
            .attribute_forwarded(self.histories, self.senders, self.context);
        debug_assert!(self.context.forwarded_events.is_empty());
        result
    }
}
