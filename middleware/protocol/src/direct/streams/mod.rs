//! All the direct streams that an endpoint writes or reads.
//!
//! [`Streams`] opens and forgets them, passes each frame to its stream, and shares each datagram
//! among them. A frame about a stream that is not known gets an answer that says so, and thereby
//! the two ends come to agree again after either has forgotten the other.

mod incoming;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Instant;

use tersecast_codec::{Codec, Encoder};

use super::reader::{DecodeBuffer, StreamReader};
use super::routes::Routes;
use super::writer::StreamWriter;
use crate::context::Context;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{ChannelId, IncarnationId};
use crate::range_set::RangeSet;
use crate::stats::Stats;
use crate::time::earliest;
use crate::wire::{
    DatagramBuilder, DirectFrame, Frame, Position, Route, StreamAck, StreamHeader, StreamId,
};

/// A stream that is opened while there are this many learns no templates. Learning takes memory
/// for each stream, and a link may have thousands.
const MAX_LEARNING_STREAMS: usize = 64;
/// The most answers about unknown streams that wait to be sent. A peer that gets none asks again.
const MAX_FAREWELLS: usize = 256;
/// What an announcement costs beyond its own bytes: its frame, and a datagram with its ACK.
const ANNOUNCEMENT_OVERHEAD_BYTES: u32 = 64;

/// Names a stream that this member reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReaderId {
    writer: IncarnationId,
    stream: StreamId,
}

/// Tells a peer that this member does not have a stream, or no longer has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Farewell {
    ToReader(IncarnationId, StreamId),
    ToWriter(IncarnationId, StreamId),
}

/// The writers and readers of one endpoint.
///
/// # Invariants
///
/// - `readers` has at most [`DIRECT_STREAMS`](crate::limits::DIRECT_STREAMS) entries, and
///   `farewells` at most [`MAX_FAREWELLS`].
/// - Only a side of a link keeps a reader that is closed, until the link has emptied it.
#[derive(Debug, Default)]
pub(crate) struct Streams {
    writers: BTreeMap<StreamId, StreamWriter>,
    next_id: u64,
    /// The writer that last sent data. The next datagram starts with the one after it.
    last_served: StreamId,
    /// The lowest id of a writer whose turn it may be to pack a large message.
    packing_turn: u64,
    readers: BTreeMap<ReaderId, StreamReader>,
    farewells: BTreeSet<Farewell>,
    decode_buffer: DecodeBuffer,
}

// Opening and closing.
impl Streams {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.writers.is_empty() && self.readers.is_empty() && self.farewells.is_empty()
    }

    /// Opens a stream to `peer`. Nothing is sent until it has a message.
    pub fn open(&mut self, peer: &Subscription, route: Route, context: &Context) -> StreamId {
        let mut options = context.config.codec.clone();
        let learns = matches!(options.codec, Codec::Auto | Codec::Template);
        if learns && self.writers.len() >= MAX_LEARNING_STREAMS {
            options.codec = Codec::Text;
        }
        let mut encoder = Encoder::new(options);
        encoder.choose_model(|id| peer.models.contains(id));
        encoder.set_announcement_cost(1, ANNOUNCEMENT_OVERHEAD_BYTES);

        let id = StreamId(self.next_id);
        self.next_id += 1;
        debug!(stream = id.0, peer = %peer.member.id(), ?route, "opening direct stream");
        self.writers
            .insert(id, StreamWriter::new(id, peer, route, encoder));
        id
    }

    /// Forgets a stream that this member writes, and tells its reader.
    pub fn close(&mut self, id: StreamId, stats: &mut Stats) {
        if let Some(writer) = self.writers.remove(&id) {
            writer.add_counters(stats);
            self.queue_farewell(Farewell::ToReader(writer.peer.incarnation, id));
        }
    }

    fn queue_farewell(&mut self, farewell: Farewell) {
        if self.farewells.len() < MAX_FAREWELLS {
            self.farewells.insert(farewell);
        }
    }

    /// Ends the streams whose other member has left or expired.
    pub(super) fn end_without_peer(&mut self, routes: &Routes<'_>, context: &mut Context) {
        for writer in self.writers.values_mut() {
            if routes.shared_channel(writer.peer).is_none() {
                writer.end("its reader has gone");
            }
        }
        for reader in self.readers.values_mut() {
            if routes.shared_channel(reader.peer).is_none() {
                reader.close();
            }
        }
        self.remove_finished(context);
    }

    /// Ends the streams on which this member has confirmed anything in a channel. Their last ACKs
    /// are repeated, so that the confirmations arrive before this member has left.
    pub fn end_readers_in(&mut self, channel: ChannelId, context: &Context) {
        for reader in self.readers.values_mut() {
            if reader.channel == channel && reader.has_confirmed_any() {
                reader.end("the channel is no longer read", context);
            }
        }
    }

    pub(super) fn remove_readers_in(&mut self, channel: ChannelId) {
        self.readers.retain(|_, reader| reader.channel != channel);
    }

    pub fn remove_reader(&mut self, id: ReaderId) {
        self.readers.remove(&id);
    }

    /// Forgets the streams that nobody has any more use for.
    fn remove_finished(&mut self, context: &mut Context) {
        let writers = self.writers.iter();
        let finished = writers.filter(|(_, writer)| writer.is_finished());
        for id in finished.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.close(id, &mut context.stats);
        }
        if !context.config.is_link() {
            self.readers.retain(|_, reader| !reader.is_closed());
        }
    }
}

// Queries.
impl Streams {
    pub fn writer(&self, id: StreamId) -> Option<&StreamWriter> {
        self.writers.get(&id)
    }

    pub fn writer_mut(&mut self, id: StreamId) -> Option<&mut StreamWriter> {
        self.writers.get_mut(&id)
    }

    pub fn writers(&self) -> impl ExactSizeIterator<Item = &StreamWriter> {
        self.writers.values()
    }

    pub fn readers(&self) -> impl Iterator<Item = &StreamReader> {
        self.readers.values()
    }

    pub(super) fn reader_mut(
        &mut self,
        writer: IncarnationId,
        stream: StreamId,
    ) -> Option<&mut StreamReader> {
        self.readers.get_mut(&ReaderId { writer, stream })
    }

    pub fn readers_mut(&mut self) -> impl Iterator<Item = (ReaderId, &mut StreamReader)> {
        self.readers.iter_mut().map(|(id, reader)| (*id, reader))
    }

    pub fn add_stats(&self, stats: &mut Stats) {
        for writer in self.writers.values() {
            writer.add_counters(stats);
        }
    }
}

// Large messages.
impl Streams {
    /// Whether any writer has a large message that is waiting to be packed.
    pub fn is_packing(&self) -> bool {
        self.writers.values().any(StreamWriter::is_packing)
    }

    /// Packs one slice of a large message. The writers take turns by whole messages.
    pub fn pack_slice(&mut self, context: &mut Context) {
        let turn = self.packing_turn;
        let packing = self
            .writers
            .iter_mut()
            .filter(|(_, writer)| writer.is_packing());
        let Some((id, writer)) = packing.min_by_key(|(id, _)| id.0.wrapping_sub(turn)) else {
            return;
        };

        self.packing_turn = id.0;
        if writer.pack_slice(context) {
            self.packing_turn = id.0 + 1;
        }
    }
}

// Timers and frames to send.
impl Streams {
    pub(super) fn next_timeout(&self) -> Option<Instant> {
        let writers = self.writers.values().map(StreamWriter::next_timeout);
        let readers = self.readers.values().filter(|reader| !reader.is_closed());
        earliest(writers.chain(readers.map(|reader| Some(reader.expires))))
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context) {
        for writer in self.writers.values_mut() {
            writer.handle_timeout(context);
        }
        for reader in self.readers.values_mut() {
            if reader.expires <= context.now {
                reader.close();
            }
        }
        self.remove_finished(context);
    }

    /// When any stream next needs a datagram.
    #[inline]
    pub fn next_transmit(&self, now: Instant) -> Option<Instant> {
        if self.is_empty() {
            return None;
        }
        if !self.farewells.is_empty() || self.writers.values().any(StreamWriter::wants_to_send) {
            return Some(now);
        }
        earliest(self.readers.values().map(StreamReader::next_transmit))
    }

    /// Makes the next datagram repeat every confirmation.
    pub fn acknowledge_now(&mut self, now: Instant) {
        for reader in self.readers.values_mut() {
            if reader.has_confirmed_any() {
                reader.acknowledge_now(now);
            }
        }
    }

    /// Writes the ACKs that are ready, and returns how many there were.
    pub fn write_acks(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) -> u64 {
        if self.readers.is_empty() {
            return 0;
        }
        let mut count = 0;
        for reader in self.readers.values_mut() {
            count += u64::from(reader.write_ack(builder, context));
        }
        self.remove_finished(context);
        count
    }

    /// Writes statuses, and the answers about streams that are not known.
    pub fn write_control(&mut self, builder: &mut DatagramBuilder<'_>, context: &Context) {
        for writer in self.writers.values_mut() {
            writer.write_status(builder, context);
        }
        while let Some(farewell) = self.farewells.first()
            && builder.try_push(&Frame::Direct(farewell.to_frame()))
        {
            self.farewells.pop_first();
        }
    }

    /// Writes repairs and new messages. The streams take turns to go first.
    pub fn write_data(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        if self.writers.is_empty() {
            return;
        }
        let later = (Bound::Excluded(self.last_served), Bound::Unbounded);
        let earlier = (Bound::Unbounded, Bound::Included(self.last_served));
        let mut first_served = None;

        for turn in [later, earlier] {
            for (id, writer) in self.writers.range_mut(turn) {
                if !writer.wants_to_send() || builder.is_nearly_full() {
                    continue;
                }
                let initial_room = builder.room();
                writer.write_data(builder, context);
                if builder.room() < initial_room {
                    first_served.get_or_insert(*id);
                } else if first_served.is_none() && writer.wants_to_send() && !builder.is_empty() {
                    // It needs more room than is left. It keeps its turn, so that streams of small
                    // messages cannot starve it.
                    first_served = Some(self.last_served);
                }
            }
        }
        self.last_served = first_served.unwrap_or(self.last_served);
    }
}

impl Farewell {
    fn to_frame(self) -> DirectFrame<'static> {
        match self {
            Self::ToReader(reader, stream) => DirectFrame::Close(StreamHeader {
                reader,
                stream,
                route: None,
            }),
            Self::ToWriter(writer, stream) => DirectFrame::Ack(StreamAck {
                writer,
                stream,
                has_ended: true,
                up_to: Position::START,
                confirmed: 0,
                missing: RangeSet::default(),
                transit: None,
            }),
        }
    }
}
