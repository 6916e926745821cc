//! The reader's end of one direct stream: decodes its frames, and puts its messages in order.
//!
//! The reader's owner takes the messages: a recipient to deliver them, and a link to pass them on.
//! A message is acknowledged only once it has been taken, so an owner that waits stops the writer.

mod acks;

use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;
use tersecast_codec::{Decoder, Error as CodecError, Messages};

use super::DirectMessage;
use super::writer::KEEPALIVE_HEARTBEATS;
use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::error::Discard;
use crate::limits;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{ChannelId, Member, PeerChannel};
use crate::receive::{Assembler, Holes, Reassembled, Unpacked};
use crate::time::{Timer, Timestamp};
use crate::wire::{Block, Content, Fragment, LaneFrame, Position, Route, StreamId, StreamTransit};

/// An ACK goes at once after this many frames. It is a quarter of the writer's window, so that one
/// lost ACK does not stop the writer.
const FRAMES_PER_ACK: u32 = 32;
/// How often the last ACK of a stream is sent, unless the writer answers. Losing it would turn
/// messages that were delivered into messages that were missed.
const FINAL_ACKS: u32 = 6;
/// A stream is forgotten after this many heartbeat intervals without a frame.
const IDLE_HEARTBEATS: u32 = 3 * KEEPALIVE_HEARTBEATS;

/// The reusable buffer that the direct blocks of one datagram are decoded into.
#[derive(Debug, Default)]
pub(super) struct DecodeBuffer {
    messages: Messages,
    /// How many more bytes the current datagram may decode to.
    pub room: usize,
}

/// A complete message of the stream that has not been taken.
#[derive(Debug)]
struct Held {
    content: Content,
    bytes: Bytes,
    timestamp: Timestamp,
    _reservation: Reservation,
}

/// A message whose fragments have all arrived. The stream's later frames must wait until it has
/// been unpacked.
#[derive(Debug)]
pub(crate) struct Completed {
    pub stream: StreamId,
    pub message: Reassembled,
}

/// How far a stream is from being forgotten.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// This member takes nothing more, and is telling the writer so.
    Ending {
        acks_left: u32,
    },
    /// There is nothing more to tell the writer.
    Closed,
}

/// Receives one flow's messages over one hop.
///
/// # Invariants
///
/// - Every place in `held` is at least `next`.
/// - `held` and `fragments` are empty while the stream is ending.
#[derive(Debug)]
pub(crate) struct StreamReader {
    id: StreamId,
    pub(super) peer: PeerChannel,
    /// This member's number for the channel.
    pub channel: ChannelId,
    pub route: Route,
    /// On a recipient: the origin, once it has been looked up.
    pub(super) origin: Option<Member>,
    rank: Rank,
    epoch: Timestamp,
    state: State,

    decoder: Decoder,
    /// Counts the decoder's memory against the codebook budget.
    codebook_reservation: Option<Reservation>,
    holes: Holes,
    fragments: Assembler,
    /// The message that the last frame has completed, until it is taken to be unpacked.
    completed: Option<Box<Reassembled>>,
    /// What the message that is being unpacked is.
    unpacking: Option<Content>,
    /// By their place in the stream.
    held: BTreeMap<u64, Held>,
    /// The place of the next message to be taken.
    next: u64,
    /// The recipient has the direct messages with numbers below this.
    confirmed: u64,
    /// On a link: how far a message has got on the streams after this one.
    transit: Option<StreamTransit>,

    ack_timer: Timer,
    frames_since_ack: u32,
    /// The holes before this have been requested, and are not requested again until `repeat_at`.
    requested_end: Position,
    repeat_at: Instant,
    pub(super) opened_at: Instant,
    pub(super) expires: Instant,
}

impl StreamReader {
    pub(super) fn new(
        id: StreamId,
        peer: &Subscription,
        channel: ChannelId,
        route: Route,
        context: &Context,
    ) -> Self {
        let mut decoder = Decoder::new(&context.config.codec);
        decoder.set_senders_models(peer.models);
        Self {
            id,
            peer: peer.peer_channel(),
            channel,
            route,
            origin: None,
            rank: peer.rank,
            epoch: peer.epoch,
            state: State::Open,
            decoder,
            codebook_reservation: None,
            holes: Holes::default(),
            fragments: Assembler::default(),
            completed: None,
            unpacking: None,
            held: BTreeMap::new(),
            next: 0,
            confirmed: 0,
            transit: None,
            ack_timer: Timer::default(),
            frames_since_ack: 0,
            requested_end: Position::START,
            repeat_at: context.now,
            opened_at: context.now,
            expires: context.now,
        }
    }

    pub fn is_open(&self) -> bool {
        self.state == State::Open
    }

    pub fn is_closed(&self) -> bool {
        self.state == State::Closed
    }

    /// Whether the stream has ended with confirmations that its writer may not have heard.
    pub fn has_last_confirmations(&self) -> bool {
        matches!(self.state, State::Ending { .. }) && self.confirmed > 0
    }

    pub(super) fn has_confirmed_any(&self) -> bool {
        self.confirmed > 0
    }

    /// Takes nothing more, and tells the writer. The origin then tries again, or gives up.
    pub fn end(&mut self, reason: &'static str, context: &Context) {
        if !self.is_open() {
            return;
        }
        debug!(peer = ?self.peer, stream = self.id.0, reason, "ending direct stream");
        // Without confirmations, it is enough that the writer's next frame draws a refusal.
        let acks_left = if self.confirmed > 0 { FINAL_ACKS } else { 1 };
        self.state = State::Ending { acks_left };
        self.held.clear();
        self.fragments = Assembler::default();
        self.ack_timer.set(context.now);
        self.expires = context.now + context.timing.give_up_timeout();
    }

    /// Notes that the writer has forgotten the stream, or has gone.
    pub(super) fn close(&mut self) {
        self.state = State::Closed;
        self.ack_timer.clear();
    }
}

// The writer's frames.
impl StreamReader {
    pub(super) fn handle_status(&mut self, acked: Position, sent: Position, context: &Context) {
        self.note_frame(context);
        if acked > self.holes.first_missing() {
            // This member forgot the stream, and a delayed frame has opened it again.
            self.end("its start is lost", context);
        }
        self.holes.note_sent(sent);
        self.repeat_at = context.now;
        self.acknowledge_now(context.now);
    }

    /// Handles a block or a fragment. An error says why it was dropped.
    pub(super) fn handle_data(
        &mut self,
        content: Content,
        data: &LaneFrame<'_>,
        buffer: &mut DecodeBuffer,
        context: &Context,
    ) -> Result<(), Discard> {
        if !self.is_open() {
            return Ok(());
        }
        self.note_frame(context);
        let outcome = match data {
            LaneFrame::Block(block) => self.handle_block(content, block, buffer, context),
            LaneFrame::Fragment(fragment) => self.handle_fragment(content, fragment, context),
            _ => Err(Discard::Malformed),
        };

        match outcome {
            Ok(()) => {}
            // The frame becomes a hole, and a repair may fare better.
            Err(Discard::NoRoom | Discard::Undecodable) => {
                let start = data.data_start().unwrap_or_default();
                self.holes.note_sent(start.next_fragment());
            }
            Err(_) => self.end("a frame is malformed", context),
        }
        outcome
    }

    fn note_frame(&mut self, context: &Context) {
        if !self.is_open() {
            return;
        }
        self.expires = context.now + context.timing.heartbeat_interval() * IDLE_HEARTBEATS;
        self.frames_since_ack = self.frames_since_ack.saturating_add(1);
        if self.frames_since_ack >= FRAMES_PER_ACK {
            self.acknowledge_now(context.now);
        } else {
            self.acknowledge_soon(context);
        }
    }

    fn handle_block(
        &mut self,
        mut content: Content,
        block: &Block<'_>,
        buffer: &mut DecodeBuffer,
        context: &Context,
    ) -> Result<(), Discard> {
        let start = Position::start_of(block.first);
        // Messages that are next in line are usually taken at once, so any room will do for them.
        let is_full = context.direct_budget.used() >= limits::DIRECT_BUFFER_BYTES;
        if is_full || !self.is_next(start) {
            self.check_room(start, context)?;
        }
        let decoded = &mut buffer.messages;
        match self.decoder.decode(block.coded, buffer.room, decoded) {
            Ok(()) if decoded.iter().len() <= limits::BLOCK_MESSAGES => {}
            Err(CodecError::MissingEntry) => return Err(Discard::Undecodable),
            _ => {
                // The failed attempt may have used all the room, so the datagram gets no more.
                buffer.room = 0;
                return Err(Discard::Malformed);
            }
        }
        buffer.room -= decoded.bytes().len();

        let mut place = block.first;
        for (payload, offset) in decoded.iter().zip(block.timestamps.iter()) {
            // A slice of one copy would keep the whole block in memory, but count only as itself.
            let payload = Bytes::copy_from_slice(payload);
            self.hold(place, content, payload, offset, context);
            content = content.successor();
            place += 1;
        }
        self.fragments.discard(block.first..place);
        self.holes.mark_done(Position::range_of(block.first..place));
        Ok(())
    }

    fn handle_fragment(
        &mut self,
        content: Content,
        fragment: &Fragment<'_>,
        context: &Context,
    ) -> Result<(), Discard> {
        if self.holes.is_done(&fragment.span()) {
            return Ok(());
        }
        self.check_room(fragment.position, context)?;
        let budget = &context.direct_budget;
        if let Some(whole) = self.fragments.add(fragment, budget, self.rank)? {
            if content != Content::Announcement {
                self.completed = Some(Box::new(whole));
                self.unpacking = Some(content);
                return Ok(());
            }
            let place = fragment.position.number();
            let offset = whole.completion.timestamp;
            self.hold(place, content, whole.into_bytes().into(), offset, context);
        }
        self.holes.mark_done(fragment.span());
        Ok(())
    }

    pub(super) fn take_completed(&mut self) -> Option<Completed> {
        Some(Completed {
            stream: self.id,
            message: *self.completed.take()?,
        })
    }

    /// Takes in the message that was [completed](Completed) last. Only now does the fragment that
    /// completed it count as having arrived.
    pub(super) fn handle_unpacked(
        &mut self,
        unpacked: Unpacked,
        context: &Context,
    ) -> Result<(), Discard> {
        let Some(content) = self.unpacking.take().filter(|_| self.is_open()) else {
            return Ok(());
        };
        let span = unpacked.span();
        let Some(whole) = unpacked.whole else {
            self.end("a message is corrupt", context);
            return Err(Discard::Malformed);
        };

        let offset = unpacked.completion.timestamp;
        self.hold(span.start.number(), content, whole.bytes, offset, context);
        self.holes.mark_done(span);
        self.acknowledge_soon(context);
        Ok(())
    }

    /// Whether data at `start` is what the stream is waiting for.
    fn is_next(&self, start: Position) -> bool {
        start <= self.holes.first_missing() && !self.held.contains_key(&self.next)
    }

    fn check_room(&self, start: Position, context: &Context) -> Result<(), Discard> {
        let has_memory = if self.is_next(start) {
            context.direct_budget.has_priority_room(self.rank)
        } else {
            context.direct_budget.has_room()
        };
        if has_memory && self.holes.has_room_for(start) {
            Ok(())
        } else {
            Err(Discard::NoRoom)
        }
    }

    /// Keeps a complete message until it is taken, unless it is a duplicate.
    fn hold(
        &mut self,
        place: u64,
        content: Content,
        bytes: Bytes,
        offset: Timestamp,
        context: &Context,
    ) {
        if place >= self.next {
            self.held.entry(place).or_insert_with(|| Held {
                content,
                timestamp: self.epoch.wrapping_add(offset),
                _reservation: context.direct_budget.reserve(self.rank, bytes.len()),
                bytes,
            });
        }
    }
}

// The owner's calls.
impl StreamReader {
    /// The next direct message in order, if it has arrived. It stays until it is
    /// [taken](Self::take).
    pub fn peek(&mut self, context: &Context) -> Option<DirectMessage> {
        loop {
            let held = self.held.get(&self.next)?;
            if let Content::Message { number, how } = held.content {
                return Some(DirectMessage {
                    number,
                    how,
                    payload: held.bytes.clone(),
                    timestamp: held.timestamp,
                });
            }

            // An announcement is applied only in its turn. It may replace an entry that the repair
            // of an earlier message needs.
            let has_room = context.codebook_budget.has_priority_room(self.rank);
            if !has_room || self.decoder.announce(&held.bytes).is_err() {
                self.end("an announcement cannot be used", context);
                return None;
            }
            let footprint = self.decoder.footprint();
            self.codebook_reservation = Some(context.codebook_budget.reserve(self.rank, footprint));
            self.take(context);
        }
    }

    /// Moves past the next message, so that it is acknowledged.
    pub fn take(&mut self, context: &Context) {
        let taken = self.held.remove(&self.next);
        debug_assert!(taken.is_some());
        self.next += 1;
        self.acknowledge_soon(context);
    }

    /// Notes how far a message has got beyond this link. That only feeds a progress bar, so the
    /// writer is told at leisure.
    pub fn report_transit(&mut self, transit: Option<StreamTransit>, context: &Context) {
        if transit > self.transit && self.is_open() {
            self.transit = transit;
            let due = context.now + context.timing.ack_timeout();
            self.ack_timer.set_no_later_than(due);
        }
    }

    /// Notes that the recipient has the direct messages with numbers below `end`.
    pub fn confirm(&mut self, end: u64, context: &Context) {
        if end > self.confirmed {
            self.confirmed = end;
            self.acknowledge_soon(context);
        }
    }
}
