//! Everything that this member sends in one channel: four lanes that share one encoder.
//!
//! [`ChannelSender`] routes each event to the right lane, and connects the lanes to the parts that
//! they share. This file accepts messages, and handles feedback and timeouts. The other methods are
//! grouped by job:
//!
//! - [`readers`] adds and removes readers, and reports what they have confirmed.
//! - [`transmit`] fills datagrams and queues homing points. [`linger`] decides when to send.
//! - [`flush`] tells when the messages before a mark have arrived.
//! - [`identity`] continues the reliable stream across restarts.
//! - [`forwarding`] queues other members' messages, if this member is a link.

mod flush;
mod forwarding;
mod identity;
mod lanes;
mod linger;
mod readers;
mod transmit;

use std::time::Instant;

use bytes::Bytes;
use tersecast_codec::{Encoder, Method};

pub use self::flush::FlushMark;
pub(crate) use self::flush::LaneEnds;
use self::flush::NewestParityGroup;
pub(crate) use self::identity::SenderState;
use self::lanes::Lanes;
use self::linger::Linger;
pub(crate) use self::readers::distinct_members;
use super::ack_tracker::AckTracker;
use super::announcer::Announcer;
use super::arena::Arena;
use super::byte_index::ByteIndex;
use super::feature_gate::FeatureGate;
use super::latest_values::{Key, LatestValues};
use super::outbox::Outbox;
use super::packetizer::Packetizer;
use super::retention::Retention;
use super::writer::LaneWriter;
use crate::context::Context;
use crate::error::Error;
use crate::log::debug;
use crate::message::{Delivery, Outgoing};
use crate::names::{ChannelId, IncarnationId};
use crate::prepared::{Prepared, check_key, check_size};
use crate::range_set::RangeSet;
use crate::stats::Stats;
use crate::time::{Timestamp, earliest};
use crate::wire::{AckExtent, KeyListAck, Lane, Position};

/// The largest chunk of the arenas for best-effort and reliable messages. Larger chunks need fewer
/// allocations, and let one retained message pin more memory.
const ARENA_CHUNK_BYTES: usize = 32 << 10;

/// The sending side of one channel.
#[derive(Debug)]
pub(crate) struct ChannelSender {
    lanes: Lanes,
    packetizer: Packetizer,
    linger: Linger,
    pub feature_gate: FeatureGate,

    /// Runs the codebook lane.
    announcer: Announcer,
    /// Runs the latest lane.
    latest_values: LatestValues,
    /// Trims the reliable lane.
    retention: Retention,
    /// Measures the reliable lane. It stays empty on a link, which has no receipts of its own.
    byte_index: ByteIndex,

    /// Best-effort messages are dropped much sooner than reliable ones. In a shared arena, the
    /// reliable ones would keep their memory from being freed.
    best_effort_arena: Arena,
    reliable_arena: Arena,

    /// The readers of the reliable lane that are beyond links. Receipts wait for them, but the send
    /// window and retention do not.
    remote_readers: AckTracker,

    /// The number of the first reliable message since this incarnation joined the channel.
    first_reliable: u64,
    /// When this incarnation joined, some member had confirmed the reliable messages before this.
    confirmed_earlier: u64,
    /// The reliable lane was never sent from this position on, although it counts as
    /// sent. See [`abandon_unsent`](Self::abandon_unsent).
    abandoned_from: Option<Position>,
    /// Whether any new message has been sent since the last homing point.
    has_sent_since_homing: bool,
    /// On a link, whether a note that describes a member may be waiting on the latest lane.
    has_unsent_description: bool,
    newest_parity_group: Option<NewestParityGroup>,
}

/// What history borrows from a [`ChannelSender`] in order to relay messages.
pub(crate) struct RelayParts<'a> {
    /// This member's own reliable messages.
    pub outbox: &'a mut Outbox,
    /// Codes any origin's messages with this member's codebook.
    pub packetizer: &'a mut Packetizer,
}

impl ChannelSender {
    /// A sender with no readers, whose reliable messages are numbered from `first_reliable`.
    pub fn new(channel: ChannelId, first_reliable: u64, context: &Context) -> Self {
        Self {
            lanes: Lanes::new(channel, first_reliable),
            packetizer: Packetizer::new(Encoder::new(context.config.codec.clone())),
            linger: Linger::new(context),
            feature_gate: FeatureGate::new(&context.config),
            announcer: Announcer::default(),
            latest_values: LatestValues::default(),
            retention: Retention::default(),
            byte_index: ByteIndex::starting_at(first_reliable),
            best_effort_arena: Arena::new(ARENA_CHUNK_BYTES),
            reliable_arena: Arena::new(ARENA_CHUNK_BYTES),
            remote_readers: AckTracker::default(),
            first_reliable,
            confirmed_earlier: first_reliable,
            abandoned_from: None,
            has_sent_since_homing: false,
            has_unsent_description: false,
            newest_parity_group: None,
        }
    }

    /// Accepts a message from the app, and returns its number on its lane. Only a reliable message
    /// keeps its `timestamp`.
    ///
    /// Fails with [`Error::Full`] if the app should try again later.
    #[inline]
    pub fn enqueue(
        &mut self,
        outgoing: Outgoing<'_>,
        payload: &[u8],
        timestamp: Timestamp,
        context: &mut Context,
    ) -> Result<u64, Error> {
        check_size(payload)?;
        match outgoing {
            Outgoing::BestEffort => {
                let outbox = &mut self.lanes.best_effort.outbox;
                check_queue(outbox, context)?;
                let payload = self.best_effort_arena.copy([payload]);
                context.stats.traffic_mut(Delivery::BestEffort).sent += 1;
                Ok(outbox.push(payload, Timestamp::default(), Timestamp::default()))
            }
            Outgoing::Latest(key) => {
                let lane = &mut self.lanes.latest;
                let number = self
                    .latest_values
                    .publish(lane, Key::own(key), payload, context)?;
                context.stats.traffic_mut(Delivery::Latest).sent += 1;
                Ok(number)
            }
            Outgoing::Reliable => {
                self.check_reliable(payload, context)?;
                let payload = self.reliable_arena.copy([payload]);
                Ok(self.push_reliable(payload, timestamp, context.local_time(), context))
            }
        }
    }

    /// Like [`enqueue`](Self::enqueue), for a message that has been checked and copied already.
    pub fn enqueue_prepared(
        &mut self,
        message: &Prepared,
        timestamp: Timestamp,
        context: &mut Context,
    ) -> Result<u64, Error> {
        let bytes = message.bytes().clone();
        match message.outgoing() {
            Outgoing::BestEffort => {
                let outbox = &mut self.lanes.best_effort.outbox;
                check_queue(outbox, context)?;
                context.stats.traffic_mut(Delivery::BestEffort).sent += 1;
                Ok(outbox.push(bytes, Timestamp::default(), Timestamp::default()))
            }
            Outgoing::Latest(key) => {
                let lane = &mut self.lanes.latest;
                let values = &mut self.latest_values;
                let number = values.publish_keyed(lane, Key::own(key), bytes, context)?;
                context.stats.traffic_mut(Delivery::Latest).sent += 1;
                Ok(number)
            }
            Outgoing::Reliable => {
                self.check_reliable(&bytes, context)?;
                Ok(self.push_reliable(bytes, timestamp, context.local_time(), context))
            }
        }
    }

    /// Removes one of this member's keys, if it has a value.
    pub fn unpublish(&mut self, key: &str, context: &mut Context) -> Result<(), Error> {
        check_key(key)?;
        let key = Key::own(key);
        let removal = self.latest_values.unpublish(&mut self.lanes.latest, key);
        if removal.is_some() {
            context.stats.traffic_mut(Delivery::Latest).sent += 1;
        }
        Ok(())
    }

    /// Checks that a reliable message can be accepted, and trims the history to make room for it.
    #[inline]
    pub fn check_reliable(&mut self, payload: &[u8], context: &Context) -> Result<(), Error> {
        let lane = &mut self.lanes.reliable;
        check_size(payload)?;
        check_queue(&lane.outbox, context)?;
        self.retention
            .make_room(&mut lane.outbox, &mut lane.readers, context)
    }

    /// Queues a reliable message, and returns its number. This checks no limit: see
    /// [`check_reliable`](Self::check_reliable).
    #[inline]
    pub fn push_reliable(
        &mut self,
        payload: Bytes,
        timestamp: Timestamp,
        sent_local: Timestamp,
        context: &mut Context,
    ) -> u64 {
        context.stats.traffic_mut(Delivery::Reliable).sent += 1;
        self.retention.start_expiry_timer(context);
        let outbox = &mut self.lanes.reliable.outbox;
        if !context.config.is_link() {
            let held = outbox.sent_count() + outbox.unsent_count();
            self.byte_index.push(payload.len(), held);
        }
        outbox.push(payload, timestamp, sent_local)
    }

    /// Gives up on the reliable messages that are still queued, because the member is leaving. The
    /// readers are told how far the lane would have gone, so that they can report the gap.
    pub fn abandon_unsent(&mut self, context: &mut Context) {
        let lane = &mut self.lanes.reliable;
        let count = lane.outbox.unsent_count();
        if count > 0 {
            debug!(count, "abandoning the unsent reliable messages");
        }
        context.stats.abandoned += count as u64;

        // On a second call, the lane already counts the first call's messages as sent.
        if self.abandoned_from.is_none() {
            self.abandoned_from = Some(lane.outbox.sent());
        }
        lane.announce_end(context);
    }

    /// Carries on after [`abandon_unsent`](Self::abandon_unsent). The messages are still held, so
    /// the readers get them as repairs.
    pub fn cancel_abandon(&mut self) {
        self.abandoned_from = None;
    }

    /// Applies a reader's cumulative ACK on one lane.
    pub fn handle_ack(
        &mut self,
        reader: IncarnationId,
        lane: Lane,
        up_to: Position,
        extent: AckExtent,
        context: &mut Context,
    ) {
        let writer = self.lanes.get_mut(lane);
        writer.handle_ack(reader, up_to, extent, context);

        // This may be the last ACK that a new codebook entry was waiting for.
        if lane == Lane::Codebook {
            self.update_codebook(context);
        }
        if lane == Lane::Latest {
            self.latest_values
                .on_ack(&mut self.lanes.latest, reader, context);
        }
    }

    /// Applies a reader's ACK of a key list.
    pub fn handle_key_list_ack(
        &mut self,
        reader: IncarnationId,
        ack: KeyListAck,
        context: &Context,
    ) {
        let lane = &mut self.lanes.latest;
        self.latest_values
            .handle_key_list_ack(lane, reader, ack, context);
    }

    /// Queues the retransmissions that a reader asks for on one lane.
    pub fn handle_nack(
        &mut self,
        reader: IncarnationId,
        lane: Lane,
        missing: RangeSet<Position>,
        context: &Context,
    ) {
        let writer = self.lanes.get_mut(lane);
        writer.handle_nack(reader, missing, context);
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has work to do.
    pub fn next_timeout(&self) -> Option<Instant> {
        let lanes = self.lanes.iter().map(LaneWriter::next_timeout);
        let others = [
            self.announcer.next_timeout(),
            self.latest_values.next_timeout(),
            self.retention.next_timeout(),
            self.packetizer.queue.next_timeout(),
        ];
        earliest(lanes.chain(others))
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, context: &mut Context) {
        let is_due = self.next_timeout().is_some_and(|due| due <= context.now);
        if !is_due {
            return;
        }

        self.packetizer.queue.handle_timeout(context.now);

        // The best-effort lane has no timers.
        let Lanes {
            latest,
            reliable,
            codebook,
            ..
        } = &mut self.lanes;
        latest.handle_timeout(context);
        self.latest_values.handle_timeout(latest, context);
        reliable.handle_timeout(context);
        self.retention
            .handle_timeout(&mut reliable.outbox, &reliable.readers, context);

        let is_ack_overdue = codebook.handle_timeout(context);
        self.announcer
            .handle_timeout(codebook, is_ack_overdue, context.now);
        // An entry may have had its last repeat, or the reader that it waited for been left behind.
        self.update_codebook(context);
    }

    /// Queues the encoder's new announcements, and activates those that have been delivered.
    fn update_codebook(&mut self, context: &mut Context) {
        let encoder = &mut self.packetizer.encoder;
        self.announcer
            .update(encoder, &mut self.lanes.codebook, context);
    }

    /// The number that the next reliable message will get.
    pub fn next_reliable(&self) -> u64 {
        self.reliable_outbox().next_number()
    }

    /// This member's own reliable messages, queued and sent.
    pub fn reliable_outbox(&self) -> &Outbox {
        &self.lanes.reliable.outbox
    }

    pub fn relay_parts(&mut self) -> RelayParts<'_> {
        RelayParts {
            outbox: &mut self.lanes.reliable.outbox,
            packetizer: &mut self.packetizer,
        }
    }

    /// Adds the running totals, which still count after the channel has been left.
    pub fn add_counters(&self, stats: &mut Stats) {
        for &method in Method::ALL {
            stats.coded[method as usize] += self.packetizer.encoder.tally(method);
        }
    }

    /// Adds the current sizes of the queues and of the codebook.
    pub fn add_gauges(&self, stats: &mut Stats) {
        for (traffic, lane) in stats.traffic.iter_mut().zip(self.lanes.data()) {
            traffic.queued += lane.outbox.unsent_count() as u64;
        }
        stats.pending_announcements += self.announcer.pending_count() as u64;
        stats.codebook_bytes += self.packetizer.encoder.codebook_bytes() as u64;
    }
}

/// Refuses a message if the lane's queue is full. The message's own size does not count, so that
/// one larger than the whole queue can still be sent.
#[inline]
fn check_queue(outbox: &Outbox, context: &Context) -> Result<(), Error> {
    if outbox.unsent_bytes() >= context.config.queue_bytes {
        return Err(Error::Full);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn each_class_has_its_own_numbers_and_its_own_queue() {
        let mut context = testing::context();
        context.config.queue_bytes = 1;
        let mut sender = ChannelSender::new(CHANNEL, 40, &context);
        let mut send = |outgoing| sender.enqueue(outgoing, b"hello", Timestamp(0), &mut context);

        assert!(matches!(send(Outgoing::Reliable), Ok(40)));
        assert!(matches!(send(Outgoing::Reliable), Err(Error::Full)));
        assert!(matches!(send(Outgoing::BestEffort), Ok(0)));
        assert!(matches!(send(Outgoing::BestEffort), Err(Error::Full)));

        // A full queue refuses only new keys.
        assert!(matches!(send(Outgoing::Latest("a")), Ok(0)));
        assert!(matches!(send(Outgoing::Latest("a")), Ok(0)));
        assert!(matches!(send(Outgoing::Latest("b")), Err(Error::Full)));
    }
}
