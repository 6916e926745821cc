//! Opens and closes sources as peers and channels come and go.
//!
//! ```text
//!         open            close: expired               timeout, or memory is short
//! none ─────────▶ live ───────────────────▶ suspended ─────────────────────────────▶ freed
//!   ▲              │ ▲                          │                                      │
//!   └──────────────┘ └────────── open ──────────┴──────────────────────────────────────┘
//!   close: any other departure
//! ```
//!
//! A peer that has only expired may be out of range for a while and then return. Its source is
//! kept, so that a large transfer can resume and no best-effort message is delivered twice. The
//! bulky parts are freed after a time, and the rest when membership forgets the incarnation.

use super::{Inbox, Streams, subscriptions_of};
use crate::context::Context;
use crate::event::Departure;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{ChannelId, IncarnationId, PeerChannel};
use crate::receive::handshake::FirstContact;
use crate::receive::source::Source;

impl Inbox {
    /// Starts reading a peer's subscription, or resumes if the peer had expired. `channel` is this
    /// member's number for the channel.
    pub fn open(
        &mut self,
        subscription: &Subscription,
        channel: ChannelId,
        contact: FirstContact,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let id = subscription.peer_channel();
        self.ignored.remove(&id);
        self.sources.entry(id).or_insert_with(|| {
            Box::new(Source::new(subscription.clone(), channel, contact, context))
        });
        self.with_source(id, streams, context, Source::resume);
    }

    /// Records a subscription to a channel that this member is not in, so that its frames are
    /// dropped instead of parked.
    pub fn ignore(&mut self, subscription: &Subscription) {
        self.ignored.insert(subscription.peer_channel());
    }

    /// Stops reading a subscription, because the peer has left the channel or has expired.
    pub fn close(
        &mut self,
        subscription: &Subscription,
        departure: Departure,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let id = subscription.peer_channel();
        if departure == Departure::Goodbye {
            // The templates that its parked frames wait for will never come. Give the frames up
            // while the source is still live, so that it can report them as lost.
            self.abandon_parked(id, streams, context);
        }
        self.with_source(id, streams, context, Source::suspend);

        if departure == Departure::Expired {
            self.note_expired(id);
            return;
        }
        if let Some(source) = self.sources.remove(&id) {
            self.schedule.cancel(id, source.scheduled);
        }
        self.ignored.remove(&id);
    }

    /// Queues a source to have its memory freed when the live peers need it.
    fn note_expired(&mut self, id: PeerChannel) {
        // The queue is drained only when memory is short, so stale entries pile up. Sweeping only
        // when they are the majority keeps the average cost for each entry low.
        if self.expired.len() > 2 * self.sources.len() {
            let sources = &self.sources;
            self.expired
                .retain(|id| sources.get(id).is_some_and(|source| !source.is_live()));
            // A peer that has expired many times has as many entries, and all survive the sweep.
            self.expired.truncate(sources.len());
        }
        self.expired.push_back(id);
    }

    /// Frees the memory of expired peers, oldest first, until the live peers have room.
    pub(super) fn make_room(&mut self, context: &Context) {
        while !(context.codebook_budget.has_room() && context.receive_budget.has_room())
            && let Some(id) = self.expired.pop_front()
        {
            self.free_memory(id);
        }
    }

    /// Frees the codebook, fragments and keys of a source, unless its peer has come back.
    pub(super) fn free_memory(&mut self, id: PeerChannel) {
        let Some(source) = self.sources.get_mut(&id) else {
            return;
        };
        if source.is_live() {
            return;
        }
        debug!(peer = %source.subscription().member.id(), "freed the state of an expired peer");
        source.free_memory();

        let scheduled = std::mem::take(&mut source.scheduled);
        self.schedule.cancel(id, scheduled);
    }

    /// Drops everything that is kept about one incarnation of a peer.
    pub fn forget_incarnation(&mut self, incarnation: IncarnationId) {
        let ids = subscriptions_of(incarnation);
        for (id, source) in self.sources.extract_if(ids.clone(), |_, _| true) {
            self.schedule.cancel(id, source.scheduled);
        }
        // Unlike `retain`, this visits only the incarnation's own entries.
        self.ignored.extract_if(ids, |_| true).for_each(drop);
        self.parked.remove(&incarnation);
    }

    /// Drops the sources of a channel that this member has left.
    pub fn forget_channel(&mut self, channel: ChannelId) {
        let removed = self
            .sources
            .extract_if(.., |_, source| source.channel() == channel);
        for (id, source) in removed {
            self.schedule.cancel(id, source.scheduled);
            // The peer is still in the channel, and its frames will keep arriving.
            self.ignored.insert(id);
        }
    }
}
