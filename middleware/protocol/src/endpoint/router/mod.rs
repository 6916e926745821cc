//! Passes frames and changes between the parts of an endpoint.
//!
//! A change in one part often makes work for another. A frame from a link puts a message in a
//! remote origin's stream. That may fill a hole, which ends a fetch in the history, and lets the
//! inbox acknowledge more. The parts do not call each other to do this. Each leaves a record of
//! the work, and [`Router::propagate`] goes round them until none is left.
//!
//! No caller has to remember that step:
//!
//! - A [`Router`] exists only inside [`Endpoint::update`], which propagates when it ends.
//! - Whatever can make the inbox deliver a message needs [`Router::with_inbox`].
//! - A history that is changed outside an update, as when the app polls an event, stays marked
//!   until the next. Every call of [`Endpoint::poll_transmit`] begins with one.
//!
//! | file | routes |
//! |---|---|
//! | `incoming.rs` | each frame of a received datagram to its part |
//! | `backlog.rs` | the results of sliced work, and the frames that waited for it |
//! | `history.rs` | the received frames that compare and transfer history |
//! | `outgoing.rs` | each part's frames into a datagram, in order of priority |
//! | `membership.rs` | the joining and leaving of peers, and of this member, to every part |
//! | `direct.rs` | frames, timeouts and changes of membership to the direct messages |
//! | `patterns.rs` | the use of channels to the patterns, and parked frames to the inbox |
//! | `identity.rs` | a change of this member's id to every part |

mod backlog;
mod direct;
mod history;
mod identity;
mod inbox;
mod incoming;
mod membership;
mod outgoing;
mod patterns;

pub(super) use self::inbox::GuardedInbox;
use super::Endpoint;
use crate::context::Context;
use crate::direct::Directs;
use crate::fec::Fec;
use crate::history::Histories;
use crate::membership::{IdentityChanges, Peers, Presence};
use crate::names::{ChannelId, MemberId};
use crate::patterns::Patterns;
use crate::rate::RateControl;
use crate::remote::{Changed, RemoteMembers};
use crate::send::Senders;
use crate::wire::Envelope;

/// The parts of an endpoint, borrowed for one [update](Endpoint::update).
pub(super) struct Router<'a> {
    pub context: &'a mut Context,
    pub presence: &'a mut Presence,
    pub senders: &'a mut Senders,
    pub histories: &'a mut Histories,
    peers: &'a mut Peers,
    patterns: &'a mut Patterns,
    remote: &'a mut RemoteMembers,
    identity: &'a mut IdentityChanges,
    inbox: &'a mut GuardedInbox,
    directs: &'a mut Directs,
    fec: &'a mut Fec,
    rate: &'a mut RateControl,
    envelope: &'a mut Envelope,
}

impl Endpoint {
    /// Runs `change`, and then lets every part act on its consequences.
    pub(super) fn update<T>(&mut self, change: impl FnOnce(&mut Router<'_>) -> T) -> T {
        let mut router = Router {
            context: &mut self.context,
            presence: &mut self.presence,
            senders: &mut self.senders,
            histories: &mut self.histories,
            peers: &mut self.peers,
            patterns: &mut self.patterns,
            remote: &mut self.remote,
            identity: &mut self.identity,
            inbox: &mut self.inbox,
            directs: &mut self.directs,
            fec: &mut self.fec,
            rate: &mut self.rate,
            envelope: &mut self.envelope,
        };
        let result = change(&mut router);
        router.propagate();
        router.review_directs();
        result
    }
}

impl Router<'_> {
    /// Lets the histories and the inbox act on each other's changes, until neither has any left.
    fn propagate(&mut self) {
        let mut moved_streams = Vec::new();
        loop {
            // Even with no streams to sync, this attributes what a history has delivered.
            self.with_inbox(|parts| {
                for &peer in &moved_streams {
                    let inbox = &mut *parts.inbox;
                    inbox.sync_with_stream(peer, parts.histories, parts.context);
                }
            });

            let histories = &mut *self.histories;
            let remaining = histories.process_changes(self.senders, self.presence, self.context);
            if self.context.config.is_link() {
                for channel in histories.channels_with_timeline_updates() {
                    self.remote.news.note_change(channel, Changed::Progress);
                }
            }

            // Syncing a source touches its history, so that takes another round too.
            moved_streams = remaining.moved_streams;
            let has_forwarded = !self.context.forwarded_events.is_empty();
            if moved_streams.is_empty() && !remaining.has_changes && !has_forwarded {
                return;
            }
        }
    }

    /// Acts on the timers that concern received data: those of the peers, the inbox, the
    /// histories and the direct streams.
    pub fn handle_timeout(&mut self) {
        self.peers.handle_timeout(self.context);
        self.apply_peer_changes();
        self.with_inbox(|parts| {
            parts.inbox.handle_timeout(parts.histories, parts.context);
            parts.histories.handle_timeout(parts.context);
        });
        self.handle_pattern_timeout();
        self.with_directs(Directs::handle_timeout);
    }

    /// Sets the ACK and NACK timers of one channel, or of all, after a pause or a silence has begun
    /// or ended.
    pub fn reschedule_feedback(&mut self, only: Option<ChannelId>) {
        self.context.has_channel_changed = true;
        self.with_inbox(|parts| parts.inbox.reschedule(only, parts.histories, parts.context));
    }

    /// Schedules a receipt for `origin`, if that is a remote member.
    pub fn schedule_receipt(
        &mut self,
        channel: ChannelId,
        origin: MemberId,
        fallback_end: Option<u64>,
    ) {
        self.remote.schedule_receipt(
            channel,
            origin,
            fallback_end,
            self.histories,
            self.senders,
            self.context,
        );
    }
}
