//! Passes each incoming frame to its source, and parks the frames that came too early.
//!
//! A frame is too early if its sender's roster has not arrived, so that its channel is unknown; if
//! it uses a template that has not arrived; or if its sender has yet to answer a challenge. Parking
//! it saves a retransmission, and is the only way to keep a best-effort message.
//!
//! Parked frames are retried whenever something arrives that they may be waiting for. One that
//! waits too long is given up, and from then on counts as lost.

use bytes::Bytes;

use super::{Inbox, Streams, subscriptions_of};
use crate::context::Context;
use crate::error::Discard;
use crate::event::Notice;
use crate::limits;
use crate::log::{debug, trace};
use crate::names::{IncarnationId, PeerChannel};
use crate::range_set::RangeSet;
use crate::receive::backlog::Flow;
use crate::receive::source::Outcome;
use crate::wire::{Block, Frame, Lane, LaneFrame, LaneId, Position, RawFrame};

/// What became of a lane's frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameOutcome {
    /// The frame was used or dropped.
    Handled,
    /// The frame came too early. The caller should ask its sender for a roster and statuses.
    Parked,
}

// Frames as they arrive.
impl Inbox {
    /// Resets the limit on decoded bytes. Call it before the first frame of each datagram.
    pub fn begin_datagram(&mut self) {
        self.decode_buffer.room = limits::DECODED_BYTES;
    }

    /// Resets the limit on the bytes that are unpacked at once. Call it before a datagram from the
    /// network or the backlog. Those that it releases or rebuilds share its limit.
    pub fn reset_unpacking_limit(&mut self, context: &Context) {
        self.work_before_datagram = context.work_bytes;
    }

    /// Handles a frame about one of `sender`'s lanes. `raw` is the same frame before parsing, which
    /// is the form in which it is parked.
    pub fn handle_frame(
        &mut self,
        sender: IncarnationId,
        lane: LaneId,
        frame: &LaneFrame<'_>,
        raw: RawFrame<'_>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) -> FrameOutcome {
        if let Some(start) = frame.data_start() {
            trace!(?sender, ?lane, ?start, "received data");
        }

        self.make_room(context);
        self.copy_if_unjoined(PeerChannel::new(sender, lane.channel), raw, context);
        match self.route(sender, lane, frame, raw, streams, context) {
            Outcome::Done | Outcome::Completed(_) => FrameOutcome::Handled,
            Outcome::Unblocked => {
                self.retry_parked(sender, streams, context);
                FrameOutcome::Handled
            }
            Outcome::TooEarly => {
                trace!(?sender, ?lane, "parking frame");
                self.park(sender, raw, context);
                FrameOutcome::Parked
            }
        }
    }

    /// Passes a frame to its source, and counts it if it is dropped. This never parks the frame,
    /// and itself deals with a message that the frame completes.
    fn route(
        &mut self,
        sender: IncarnationId,
        lane: LaneId,
        frame: &LaneFrame<'_>,
        raw: RawFrame<'_>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) -> Outcome {
        let id = PeerChannel::new(sender, lane.channel);
        let flow = Flow::Lane(lane.channel, lane.lane);
        if self.defer_if_held_up(sender, flow, raw, context) {
            return Outcome::Done;
        }

        // The decode buffer is moved out for the call, which borrows the whole inbox. That neither
        // allocates nor copies its contents.
        let mut decoded = std::mem::take(&mut self.decode_buffer);
        let result = self.with_source(id, streams, context, |source, buffer, context| {
            source.handle_frame(lane.lane, frame, buffer, &mut decoded, context)
        });
        self.decode_buffer = decoded;

        match result {
            Some(Ok(Outcome::Completed(message))) => {
                if let Some(unpacked) = self.unpack(sender, flow, *message, None, context) {
                    self.handle_unpacked(id, lane.lane, unpacked, streams, context);
                }
                Outcome::Done
            }
            Some(Ok(outcome)) => outcome,
            Some(Err(reason)) => {
                trace!(?sender, ?lane, ?reason, "dropped frame");
                context.stats.count_drop(reason);
                Outcome::Done
            }
            // The frame is for a channel that this member is not in.
            None if self.ignored.contains(&id) => Outcome::Done,
            // Only the sender's roster can say which channel its number stands for.
            None => Outcome::TooEarly,
        }
    }

    /// Decodes a block of another member's messages, with the codebook of the peer that relays it.
    pub fn decode_relayed(
        &mut self,
        holder: PeerChannel,
        block: &Block<'_>,
        context: &mut Context,
    ) -> Result<Vec<Bytes>, Discard> {
        let source = self.sources.get_mut(&holder).ok_or(Discard::Undecodable)?;
        source.decode_relayed(block, &mut self.decode_buffer, context)
    }

    /// Handles a NACK that another reader sent to `writer`, so that this member need not request
    /// the same ranges.
    pub fn overhear_nack(
        &mut self,
        writer: IncarnationId,
        lane: LaneId,
        missing: &RangeSet<Position>,
    ) {
        // This changes what the next NACK holds but not its time, so the schedule stays right.
        let id = PeerChannel::new(writer, lane.channel);
        if let Some(source) = self.sources.get_mut(&id) {
            source.overhear_nack(lane.lane, missing);
        }
    }

    /// Records that `sender` protects its datagrams, of about `datagram_bytes` each, with parity.
    pub fn note_fec_protection(
        &mut self,
        sender: IncarnationId,
        datagram_bytes: usize,
        context: &Context,
    ) {
        // Parity covers whole datagrams, which can hold frames of any of the sender's channels.
        for (_, source) in self.sources.range_mut(subscriptions_of(sender)) {
            source.note_fec_protection(datagram_bytes, context);
        }
    }
}

// Parked frames. The methods that go through a peer's queue take it out of the map meanwhile,
// because handling a frame borrows the whole inbox.
impl Inbox {
    fn park(&mut self, sender: IncarnationId, frame: RawFrame<'_>, context: &mut Context) {
        self.parked.entry(sender).or_default().park(frame, context);
        let expires = context.now + context.timing.give_up_timeout();
        self.parking_timer.set_no_later_than(expires);
    }

    /// Tries `sender`'s parked frames again, and keeps those that are still too early.
    pub fn retry_parked(
        &mut self,
        sender: IncarnationId,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let Some(mut parking) = self.parked.remove(&sender) else {
            return;
        };
        // This may run in the middle of a datagram, whose later frames need what is left of its
        // limit on decoded bytes.
        let room = self.decode_buffer.room;

        // Announcements go first, since a block may need a template that arrived after it.
        parking.retain(|raw| match parse_lane_frame(raw) {
            Some((lane, frame)) if lane.lane == Lane::Codebook => {
                self.retry(sender, lane, &frame, raw, streams, context)
            }
            _ => true,
        });
        parking.retain(|raw| match parse_lane_frame(raw) {
            Some((lane, frame)) if lane.lane != Lane::Codebook => {
                self.retry(sender, lane, &frame, raw, streams, context)
            }
            _ => true,
        });

        self.decode_buffer.room = room;
        if !parking.is_empty() {
            debug_assert!(self.parking_timer.is_set());
            self.parked.insert(sender, parking);
        }
    }

    /// Routes one parked frame, and returns whether it is still too early.
    fn retry(
        &mut self,
        sender: IncarnationId,
        lane: LaneId,
        frame: &LaneFrame<'_>,
        raw: RawFrame<'_>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) -> bool {
        // Parked frames come from many datagrams, so each gets a whole datagram's limit.
        self.begin_datagram();
        let outcome = self.route(sender, lane, frame, raw, streams, context);
        matches!(outcome, Outcome::TooEarly)
    }

    /// Gives up the parked frames that have waited too long, and sets the timer for the rest.
    pub(super) fn expire_parked(&mut self, streams: &mut impl Streams, context: &mut Context) {
        for (sender, mut parking) in std::mem::take(&mut self.parked) {
            while let Some(frame) = parking.pop_expired(context.now) {
                self.abandon_frame(sender, frame.raw(), streams, context);
            }
            // A queue that has become empty is not put back.
            if let Some(expires) = parking.next_expiry() {
                self.parking_timer.set_no_later_than(expires);
                self.parked.insert(sender, parking);
            }
        }
    }

    /// Gives up the parked frames of one subscription.
    pub(super) fn abandon_parked(
        &mut self,
        id: PeerChannel,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let sender = id.incarnation;
        let Some(mut parking) = self.parked.remove(&sender) else {
            return;
        };
        // The queue also holds the frames of the peer's other channels, which keep waiting.
        parking.retain(|raw| match parse_lane_frame(raw) {
            Some((lane, _)) if lane.channel == id.channel => {
                self.abandon_frame(sender, raw, streams, context);
                false
            }
            _ => true,
        });
        self.parked.insert(sender, parking);
    }

    /// Counts a parked frame as dropped. If it is a block, tells its source of the loss.
    fn abandon_frame(
        &mut self,
        sender: IncarnationId,
        raw: RawFrame<'_>,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        context.stats.count_drop(Discard::Undecodable);
        let Some((lane, LaneFrame::Block(block))) = parse_lane_frame(raw) else {
            return;
        };
        debug!(
            ?sender,
            ?lane,
            first = block.first,
            "gave up a parked block"
        );

        // A silent member cannot ask for the roster. Without that there is no source to report a
        // gap, so a notice is the only sign that the app is missing messages.
        let id = PeerChannel::new(sender, lane.channel);
        if context.config.silent && !self.sources.contains_key(&id) {
            context.notify(Notice::Undecodable);
        }
        self.with_source(id, streams, context, |source, buffer, context| {
            source.lose_block(lane.lane, block.first, buffer, context);
        });
    }
}

/// Parses a parked frame again. Only valid frames of lanes are parked, so this should succeed.
pub(super) fn parse_lane_frame(raw: RawFrame<'_>) -> Option<(LaneId, LaneFrame<'_>)> {
    match raw.parse() {
        Ok(Some(Frame::Lane(lane, frame))) => Some((lane, frame)),
        _ => None,
    }
}
