//! The writer's end of one direct stream: a sliding window with selective repeat.
//!
//! It packs and repairs messages as a reliable lane does, but has a single reader, whose ACKs also
//! list what is missing. Whenever an answer is overdue it sends a status, which draws an ACK.
//!
//! The stream has a codebook of its own. So nothing that is learnt from direct messages is announced
//! to the channel, and a member that does not follow the channel's codebook can still read it.
//! Announcements are messages of the stream, and an entry is used once it has been acknowledged.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use tersecast_codec::{Encoder, Method};

use super::DirectMessage;
use super::framing::StreamFraming;
use crate::context::Context;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{PeerChannel, SubscriptionId};
use crate::range_set::RangeSet;
use crate::send::{MessageBuffer, Outbox, Packetizer, RepairQueue};
use crate::share::Share;
use crate::stats::Stats;
use crate::time::{Timer, Timestamp, earliest};
use crate::wire::{
    Content, DatagramBuilder, DirectFrame, Frame, Position, Route, StreamAck, StreamHeader,
    StreamId, StreamTransit,
};

/// The most frames that may be unacknowledged, as on the reliable lane.
const WINDOW_FRAMES: usize = 128;
/// Messages enter the outbox only while less than this is unsent there. It is enough to fill a
/// datagram, and keeps an announcement from waiting behind a whole queue.
const FEED_BYTES: usize = 32 << 10;
/// After this many heartbeat intervals without an answer, the stream ends. A dead reader expires
/// sooner, so this is for one that can be heard but cannot hear.
const UNANSWERED_HEARTBEATS: u32 = 4;
/// A stream has stalled once it has sent this many statuses without progress. With their backoff
/// that takes about a give-up timeout.
const STALLED_STATUSES: u32 = 13;
/// A stream that awaits nothing sends a status once in this many heartbeat intervals. A link's
/// stream may be idle for hours while a large message crosses the hop before it.
pub(super) const KEEPALIVE_HEARTBEATS: u32 = 20;

/// Sends one flow's messages over one hop.
///
/// # Invariants
///
/// - `contents` has one entry for each message in `outbox`, and those have consecutive places.
/// - `acked` is not beyond what has been sent, and `outbox` holds no message before it.
/// - `confirmed` is at most `sent_end`.
/// - `window` has at most [`WINDOW_FRAMES`] entries.
#[derive(Debug)]
pub(crate) struct StreamWriter {
    id: StreamId,
    pub(super) peer: PeerChannel,
    pub route: Route,

    /// The messages that have yet to enter the outbox, and their cost.
    waiting: VecDeque<DirectMessage>,
    waiting_bytes: usize,
    /// Its numbers are *places* in this stream, and not the numbers that the origin gave.
    outbox: Outbox,
    contents: VecDeque<Content>,
    packetizer: Packetizer,
    repairs: RepairQueue,
    /// Where each unacknowledged frame ends.
    window: VecDeque<Position>,

    acked: Position,
    /// The direct messages with numbers below this have been sent at least once.
    sent_end: u64,
    /// The recipient has the direct messages with numbers below this.
    confirmed: u64,
    /// How far a message has got beyond the reader, if that is a link.
    reported: Option<StreamTransit>,

    /// Whether the reader has answered, and so knows the route.
    is_open: bool,
    has_ended: bool,
    is_status_due: bool,
    status_timer: Timer,
    /// How many statuses have been sent since the last progress.
    statuses: u32,
    unanswered_since: Option<Instant>,
    /// Set once no more messages will come: when to give up on those that are left.
    finish_timer: Timer,
}

impl StreamWriter {
    pub(super) fn new(id: StreamId, peer: &Subscription, route: Route, encoder: Encoder) -> Self {
        Self {
            id,
            peer: peer.peer_channel(),
            route,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            outbox: Outbox::default(),
            contents: VecDeque::new(),
            packetizer: Packetizer::new(encoder),
            repairs: RepairQueue::default(),
            window: VecDeque::new(),
            acked: Position::START,
            sent_end: 0,
            confirmed: 0,
            reported: None,
            is_open: false,
            has_ended: false,
            is_status_due: false,
            status_timer: Timer::default(),
            statuses: 0,
            unanswered_since: None,
            finish_timer: Timer::default(),
        }
    }

    /// Queues a message. The caller limits [`held_bytes`](Self::held_bytes).
    pub fn push(&mut self, message: DirectMessage) {
        self.waiting_bytes += message.cost();
        self.waiting.push_back(message);
    }

    /// The memory that the messages take which the reader has yet to acknowledge.
    pub fn held_bytes(&self) -> usize {
        self.waiting_bytes + self.outbox.held_bytes()
    }

    /// The direct messages with numbers below this have been sent at least once.
    pub fn sent_end(&self) -> u64 {
        self.sent_end
    }

    /// The recipient has the direct messages with numbers below this.
    pub fn confirmed(&self) -> u64 {
        self.confirmed
    }

    /// Whether the stream's reader is the recipient, and not a link.
    pub(super) fn is_last_hop(&self) -> bool {
        SubscriptionId::new(self.peer.incarnation, self.peer.channel) == self.route.recipient
    }

    /// How far the oldest unconfirmed message that is on a line has got from here. `is_on_line` says
    /// whether this stream crosses a line itself. Hops within a group count for nothing.
    pub fn transit(&self, is_on_line: bool) -> Option<StreamTransit> {
        let beyond = self
            .reported
            .filter(|transit| transit.number >= self.confirmed);
        if !is_on_line {
            return beyond;
        }
        if let Some(mut transit) = beyond {
            transit.distance = transit.distance.saturating_add(Share::WHOLE as u32);
            return Some(transit);
        }

        let Content::Message { number, .. } = *self.contents.front()? else {
            return None;
        };
        let distance = self.share_acked(number).0.into();
        (distance > 0).then_some(StreamTransit { number, distance })
    }

    /// How much of direct message `number` has been sent, if it is the one that is under way.
    pub(super) fn share_sent(&self, number: u64) -> Share {
        self.share_before(self.outbox.sent(), number)
    }

    /// How much of direct message `number` the next hop has acknowledged, if it is waiting for it.
    pub(super) fn share_acked(&self, number: u64) -> Share {
        self.share_before(self.acked, number)
    }

    fn share_before(&self, position: Position, wanted: u64) -> Share {
        let index = (position.number() - self.outbox.floor()) as usize;
        match self.contents.get(index) {
            Some(&Content::Message { number, .. }) if number == wanted => {
                self.outbox.share_before(position)
            }
            _ => Share::default(),
        }
    }

    /// Whether a large message is waiting to be packed.
    pub(super) fn is_packing(&self) -> bool {
        !self.has_ended && self.packetizer.queue.has_work()
    }

    /// Packs one slice of a large message. Returns whether that finished it.
    pub(super) fn pack_slice(&mut self, context: &mut Context) -> bool {
        self.packetizer.queue.step(context)
    }

    /// Whether the stream has messages to pass on, and its reader is taking them.
    pub fn is_under_way(&self) -> bool {
        self.held_bytes() > 0 && self.statuses < STALLED_STATUSES
    }

    /// Whether the stream can carry nothing more. Its owner should then close it.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub(super) fn end(&mut self, reason: &'static str) {
        debug!(stream = self.id.0, reason, "direct stream has ended");
        self.has_ended = true;
    }

    /// Leaves the stream to pass on what it holds, for as long as that makes progress.
    pub fn finish(&mut self, context: &Context) {
        self.finish_timer
            .set(context.now + context.timing.give_up_timeout());
    }

    /// Whether the stream was left to [finish](Self::finish), and has.
    pub(super) fn is_finished(&self) -> bool {
        self.finish_timer.is_set() && (self.has_ended || self.held_bytes() == 0)
    }

    pub(super) fn add_counters(&self, stats: &mut Stats) {
        for &method in Method::ALL {
            stats.coded[method as usize] += self.packetizer.encoder.tally(method);
        }
    }

    fn check_invariants(&self) {
        let held = self.outbox.sent_count() + self.outbox.unsent_count();
        debug_assert_eq!(self.contents.len(), held);
        debug_assert!(self.acked <= self.outbox.sent());
        debug_assert_eq!(self.acked.number(), self.outbox.floor());
        debug_assert!(self.confirmed <= self.sent_end);
        debug_assert!(self.window.len() <= WINDOW_FRAMES);
    }
}

// ACKs and timeouts.
impl StreamWriter {
    pub(super) fn handle_ack(&mut self, ack: StreamAck, context: &Context) {
        self.is_open = true;
        self.unanswered_since = None;

        // A reader must not be able to acknowledge or confirm what has not been sent.
        let sent = self.outbox.sent();
        let acked = ack.up_to.min(sent).max(self.acked);
        let confirmed = ack.confirmed.min(self.sent_end).max(self.confirmed);
        let is_progress = acked > self.acked || confirmed > self.confirmed;
        self.confirmed = confirmed;
        self.reported = self.reported.max(ack.transit);
        self.release(acked);
        if ack.has_ended {
            self.end("its reader has ended it");
            return;
        }

        let missing: RangeSet<Position> = ack.missing.overlaps(acked..sent).collect();
        if !missing.is_empty() {
            self.repairs
                .request(self.peer.incarnation, missing, context);
        }

        if is_progress && self.finish_timer.is_set() {
            self.finish(context);
        }
        let awaits_answer = acked < sent || confirmed < self.sent_end;
        if !awaits_answer {
            let keepalive = context.timing.heartbeat_interval() * KEEPALIVE_HEARTBEATS;
            self.statuses = 0;
            self.is_status_due = false;
            self.status_timer.set(context.now + keepalive);
        } else if is_progress {
            self.statuses = 0;
            self.expect_answer(context);
        }
        self.check_invariants();
    }

    /// Drops the messages before `acked`, and starts to use the announcements among them.
    fn release(&mut self, acked: Position) {
        self.acked = acked;
        self.window.retain(|end| *end > acked);
        while self.outbox.floor() < acked.number() {
            self.outbox.remove_oldest();
            if self.contents.pop_front() == Some(Content::Announcement) {
                self.packetizer.encoder.confirm();
            }
        }
    }

    /// Sets the time at which to ask, unless an ACK has made progress by then.
    fn expect_answer(&mut self, context: &Context) {
        let timing = &context.timing;
        let wait = timing.backoff(timing.retry_interval(), self.statuses);
        self.status_timer.set(context.now + wait);
    }

    pub(super) fn next_timeout(&self) -> Option<Instant> {
        if self.has_ended {
            return None;
        }
        earliest([self.status_timer.deadline(), self.finish_timer.deadline()])
    }

    pub(super) fn handle_timeout(&mut self, context: &Context) {
        if self.finish_timer.is_due(context.now) {
            self.end("it makes no progress, and its origin no longer waits");
        }
        if self.status_timer.take_if_due(context.now) {
            let patience = context.timing.heartbeat_interval() * UNANSWERED_HEARTBEATS;
            match self.unanswered_since {
                Some(since) if since + patience <= context.now => {
                    self.end("its reader does not answer");
                }
                _ => self.is_status_due = true,
            }
        }
    }
}

// Frames.
impl StreamWriter {
    /// Whether the stream has a frame to send.
    pub(super) fn wants_to_send(&self) -> bool {
        !self.has_ended && (self.is_status_due || self.repairs.peek().is_some() || self.can_send())
    }

    fn can_send(&self) -> bool {
        let has_unsent = !self.waiting.is_empty() || self.outbox.unsent_count() > 0;
        has_unsent && self.window.len() < WINDOW_FRAMES
    }

    fn header(&self) -> StreamHeader {
        StreamHeader {
            reader: self.peer.incarnation,
            stream: self.id,
            route: (!self.is_open).then_some(self.route),
        }
    }

    pub(super) fn write_status(&mut self, builder: &mut DatagramBuilder<'_>, context: &Context) {
        if !self.is_status_due || self.has_ended {
            return;
        }
        let status = DirectFrame::Status {
            header: self.header(),
            acked: self.acked,
            sent: self.outbox.sent(),
        };
        if builder.try_push(&Frame::Direct(status)) {
            self.is_status_due = false;
            self.statuses += 1;
            self.unanswered_since.get_or_insert(context.now);
            self.expect_answer(context);
        }
    }

    /// Writes repairs and then new messages, until there are no more or the datagram is full.
    pub(super) fn write_data(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        let initial_room = builder.room();
        self.write_repairs(builder, context);
        self.write_new(builder, context);
        if builder.room() < initial_room {
            self.expect_answer(context);
        }
        self.check_invariants();
    }

    fn write_repairs(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        while let Some(wanted) = self.repairs.peek() {
            let start = wanted.start;
            // An ACK may have overtaken the request.
            if start < self.acked {
                self.repairs.mark_served(start..self.acked, context);
                continue;
            }
            let Some(end) = self.pack(builder, wanted, context) else {
                return;
            };
            self.repairs.mark_served(start..end, context);
            context.stats.repairs += 1;
        }
    }

    fn write_new(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        while self.can_send() && !builder.is_nearly_full() {
            self.feed_outbox();
            let sent = self.outbox.sent();
            let unsent = sent..Position::start_of(self.outbox.next_number());
            let Some(end) = self.pack(builder, unsent, context) else {
                return;
            };
            self.outbox.mark_sent(end);
            self.window.push_back(end);

            // A frame that completes any message completes the one before `end`.
            if end.number() > sent.number() {
                let last = (end.number() - 1 - self.outbox.floor()) as usize;
                if let Content::Message { number, .. } = self.contents[last] {
                    self.sent_end = self.sent_end.max(number + 1);
                }
            }
            self.queue_announcements(context);
        }
    }

    fn feed_outbox(&mut self) {
        while self.outbox.unsent_bytes() < FEED_BYTES
            && let Some(message) = self.waiting.pop_front()
        {
            self.waiting_bytes -= message.cost();
            self.contents.push_back(message.content());
            self.outbox
                .push(message.payload, message.timestamp, Timestamp::default());
        }
    }

    /// The encoder learns from what it codes, so it may have something to announce.
    fn queue_announcements(&mut self, context: &mut Context) {
        while let Some(announcement) = self.packetizer.encoder.poll_announcement() {
            self.contents.push_back(Content::Announcement);
            // Timestamps are written relative to the epoch, so this one takes a single byte.
            let bytes = announcement.bytes.into();
            self.outbox.push(bytes, context.epoch, Timestamp::default());
            context.stats.announcements += 1;
        }
    }

    /// Writes one block or fragment from the start of `wanted`. See [`Packetizer::pack`].
    fn pack(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        wanted: Range<Position>,
        context: &Context,
    ) -> Option<Position> {
        let first = wanted.start.number();
        debug_assert!(self.outbox.get(first).is_some());
        let framing = StreamFraming {
            header: self.header(),
            epoch: context.epoch,
            sent: self.outbox.sent(),
            contents: &self.contents,
            floor: self.outbox.floor(),
            first,
        };
        self.packetizer
            .pack_from_outbox(builder, &framing, &mut self.outbox, wanted)
    }
}
