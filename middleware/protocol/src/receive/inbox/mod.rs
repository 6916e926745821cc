//! The entry point of the reader's side: the sources of all peers in all channels.
//!
//! The [`Inbox`] has one [`Source`] for each peer in each channel that this member shares with it.
//! This file has the inbox's state, its timers and its feedback. The rest is by job:
//!
//! - [`lifecycle`] opens and closes sources as peers come and go, and frees their memory.
//! - [`routing`] passes each frame to its source, and retries the frames that came too early.
//! - [`parking`] is the queue in which those frames wait.
//! - [`deferring`] unpacks the messages that came in fragments, or leaves them to the backlog.
//! - [`unjoined`] keeps the frames of a channel that this member is about to join.

mod deferring;
mod lifecycle;
mod parking;
mod routing;
#[cfg(test)]
mod tests;
mod unjoined;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::time::Instant;

use self::parking::Parking;
pub(crate) use self::routing::FrameOutcome;
use super::backlog::Backlog;
use super::feedback::Feedback;
use super::reorder::ReorderBuffer;
use super::schedule::Schedule;
use super::source::{DecodeBuffer, Source};
use crate::context::Context;
use crate::membership::Subscription;
use crate::names::{ChannelId, IncarnationId, MemberId, PeerChannel};
use crate::time::{Timer, earliest};
use crate::wire::DatagramBuilder;

/// Gives the inbox access to the reorder buffers of the reliable streams.
///
/// History owns the buffers, because a stream outlives the source that feeds it, and other members
/// can supply its messages too.
pub(crate) trait Streams {
    /// The buffer for `origin`'s messages. `channel` is this member's number for the channel.
    fn stream(&mut self, channel: ChannelId, origin: MemberId) -> Option<&mut ReorderBuffer>;
}

/// Reads the lanes of all peers.
///
/// # Invariants
///
/// - Every live source has a buffer in the [`Streams`].
/// - `schedule` has each source under exactly its `scheduled` deadlines, and has no other entries.
///   So whatever may move a source's timers must go through [`with_source`](Self::with_source).
/// - `parking_timer` is set whenever a frame is parked.
#[derive(Debug, Default)]
pub(crate) struct Inbox {
    sources: BTreeMap<PeerChannel, Box<Source>>,
    /// Peers' subscriptions to channels that this member is not in. Their frames are dropped,
    /// whereas those of an unknown subscription are parked.
    ignored: BTreeSet<PeerChannel>,
    /// The sources whose peers have expired, oldest first: the order in which to free their memory.
    /// An entry stays when its peer returns or is forgotten, so it must be checked before use.
    expired: VecDeque<PeerChannel>,
    schedule: Schedule,
    /// The frames that came too early, by sender.
    parked: BTreeMap<IncarnationId, Parking>,
    /// The frames that wait for this member to join their channel.
    unjoined: BTreeMap<PeerChannel, Parking>,
    /// When to look for parked frames that have waited too long.
    parking_timer: Timer,
    /// Shared by all sources, since only one block is decoded at a time.
    decode_buffer: DecodeBuffer,
    /// The endpoint works it off, since the results go to several parts.
    pub backlog: Backlog,
    /// What [`Context::work_bytes`] was when the current datagram arrived.
    work_before_datagram: u64,
}

// Queries.
impl Inbox {
    /// This member's number for the channel of a peer's subscription.
    pub fn channel_of(&self, id: PeerChannel) -> Option<ChannelId> {
        self.sources.get(&id).map(|source| source.channel())
    }

    /// A peer's subscription, if it is to a channel that this member is in.
    pub fn subscription(&self, id: PeerChannel) -> Option<&Subscription> {
        self.sources.get(&id).map(|source| source.subscription())
    }

    /// Whether an ACK of reliable messages is scheduled for any peer in `channel`.
    pub fn has_pending_acks(&self, channel: ChannelId) -> bool {
        self.sources
            .values()
            .any(|source| source.channel() == channel && source.has_pending_ack())
    }

    /// Whether any of a peer's reliable lanes has a hole.
    pub fn has_reliable_holes(&self, incarnation: IncarnationId) -> bool {
        self.sources
            .range(subscriptions_of(incarnation))
            .any(|(_, source)| source.has_reliable_holes())
    }
}

// Timers and feedback.
impl Inbox {
    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([
            self.schedule.timers.earliest(),
            self.parking_timer.deadline(),
        ])
    }

    /// Handles the timeouts that are due, of sources and of parked frames.
    pub fn handle_timeout(&mut self, streams: &mut impl Streams, context: &mut Context) {
        for id in self.schedule.timers.due(context.now) {
            let is_live = self.sources.get(&id).is_some_and(|source| source.is_live());
            if is_live {
                self.with_source(id, streams, context, Source::handle_timeout);
                // The timeout may have ended the wait for the answer to a challenge, during which
                // the peer's messages were parked.
                self.retry_parked(id.incarnation, streams, context);
            } else {
                // The only timer of an expired peer says how long to keep its state.
                self.free_memory(id);
            }
        }

        if self.parking_timer.take_if_due(context.now) {
            self.expire_parked(streams, context);
        }
    }

    /// When an ACK or NACK must be sent, even if there is nothing else to send.
    pub fn next_transmit(&self) -> Option<Instant> {
        self.schedule.transmits.earliest()
    }

    /// Writes the ACKs and NACKs that are ready. Those that do not fit stay scheduled.
    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) -> Feedback {
        let mut feedback = Feedback::default();
        // The sources that may send include all those that must.
        for id in self.schedule.piggybacks.due(context.now) {
            self.with_source(id, streams, context, |source, buffer, context| {
                source.write_feedback(builder, buffer, &mut feedback, context);
            });
        }
        feedback
    }

    /// Makes the next datagram acknowledge the reliable lanes of `channel`, or of all channels.
    pub fn acknowledge_now(
        &mut self,
        channel: Option<ChannelId>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        for id in self.live_sources(channel) {
            self.with_source(id, streams, context, |source, _, context| {
                source.acknowledge_now(context.now);
            });
        }
    }

    /// Sets the timers of `channel`, or of all channels, from their current state. Call it when a
    /// pause or a silence begins or ends.
    pub fn reschedule(
        &mut self,
        channel: Option<ChannelId>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        for id in self.live_sources(channel) {
            self.with_source(id, streams, context, |source, buffer, context| {
                source.reschedule(buffer, context);
            });
        }
    }

    /// Tells a source that history has changed its reorder buffer, for example by inserting
    /// messages that another member relayed.
    pub fn sync_with_stream(
        &mut self,
        id: PeerChannel,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        self.with_source(id, streams, context, Source::sync_with_stream);
    }
}

// Access to the sources.
impl Inbox {
    /// Calls `change` with a source and its reorder buffer, and then brings the schedule up to
    /// date. Returns `None` if there is no such source, or if it has no buffer.
    fn with_source<T>(
        &mut self,
        id: PeerChannel,
        streams: &mut impl Streams,
        context: &mut Context,
        change: impl FnOnce(&mut Source, &mut ReorderBuffer, &mut Context) -> T,
    ) -> Option<T> {
        let source = self.sources.get_mut(&id)?;
        // History may have forgotten the stream of an expired peer.
        let origin = source.subscription().member.id();
        let buffer = streams.stream(source.channel(), origin)?;

        let result = change(source, buffer, context);

        let deadlines = source.deadlines(context);
        self.schedule.reschedule(id, source.scheduled, deadlines);
        source.scheduled = deadlines;
        Some(result)
    }

    /// The live sources in `channel`, or in all channels.
    fn live_sources(&self, channel: Option<ChannelId>) -> Vec<PeerChannel> {
        self.sources
            .iter()
            .filter(|(_, source)| source.is_live())
            .filter(|(_, source)| channel.is_none_or(|channel| channel == source.channel()))
            .map(|(id, _)| *id)
            .collect()
    }
}

/// The range of keys that covers all of one incarnation's subscriptions.
fn subscriptions_of(incarnation: IncarnationId) -> RangeInclusive<PeerChannel> {
    let first = PeerChannel::new(incarnation, ChannelId(0));
    let last = PeerChannel::new(incarnation, ChannelId(u32::MAX));
    first..=last
}
