//! Delivers one origin's reliable messages to the app, once each and in order.
//!
//! The *origin* is the member that first sent the messages. They can arrive on its own lane, be
//! relayed from another member's history, or be forwarded by a link. All of them go into the same
//! [`ReorderBuffer`], which therefore outlives the origin's expiry, its restarts, and its leaving
//! and rejoining the channel.
//!
//! ```text
//!               start                 cursor                known_end
//! ── not wanted ──┼── delivered or gap ──┼── held or missing ──┼── not known to be sent ──
//! ```
//!
//! The *cursor* is the next message to deliver. A message that arrives ahead of it is *held*. When
//! nobody can supply a missing message, the caller *abandons* it, and the cursor passes it with a
//! gap event. A message that arrives behind the cursor, and is no duplicate, is still delivered,
//! but marked as history because it is out of order.
//!
//! This file has the state and the queries. [`start`] decides where the stream starts,
//! [`delivery`] moves the cursor, and [`past`] marks what comes only because the app asked for it.

mod delivery;
mod past;
mod start;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

pub(crate) use self::start::{Certainty, StreamStart};
use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::error::Discard;
use crate::limits;
use crate::message::Message;
use crate::names::{ChannelId, Member, PeerChannel};
use crate::range_set::RangeSet;
use crate::time::Timestamp;
use crate::wire::AckExtent;

/// Relayed messages are refused once `received` has this many ranges. It is twice the limit of the
/// origin's own lane, so that relays can still fill the holes when that lane's record is full.
const MAX_RANGES_FOR_RELAYS: usize = 2 * limits::RANGES;

/// The state of the origin's own reliable lane, while the origin is reachable.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DirectLane {
    /// Identifies the source that reads the lane.
    pub peer_channel: PeerChannel,
    /// When the lane last brought something that the stream was waiting for.
    pub last_progress: Instant,
    /// The lane is not expected to bring the missing messages before this number, because the
    /// origin has dropped them or does not answer.
    pub unavailable_before: u64,
}

/// One origin's reliable stream in one channel. See the [module documentation](self).
///
/// # Invariants
///
/// - The start is not after the cursor.
/// - Every held message is in `received`, and is not before the cursor.
/// - After [`deliver_ready`](Self::deliver_ready), the message at the cursor is held only if the
///   stream is paused.
/// - Every number from the start to the cursor is in `received` or in `missing_behind_cursor`, or
///   has been reported as a gap.
#[derive(Debug)]
pub(crate) struct ReorderBuffer {
    /// This member's number for the channel.
    channel: ChannelId,
    /// The origin.
    pub member: Member,
    /// The origin's priority in the receive buffer.
    pub rank: Rank,
    /// `None` while the origin is unreachable.
    pub direct_lane: Option<DirectLane>,

    // What the app wants.
    /// Whether delivery has stopped because the app is behind. Messages are held meanwhile.
    pub is_paused: bool,
    /// Whether the app wants the messages from before the start too.
    pub wants_past: bool,
    /// Whether those are to be delivered in order and before the rest, instead of as they arrive.
    pub past_comes_first: bool,
    /// A message that was sent before this local time is certainly from before this member joined.
    pub past_before: Timestamp,
    /// Whether a message may be confirmed only after the store has saved it.
    pub waits_for_store: bool,

    // Where the stream starts, and how far it has got.
    /// The numbers from the start to the cursor, or `None` until the start is known.
    passed: Option<Range<u64>>,
    certainty: Certainty,
    /// See [`past_end`](Self::past_end).
    past_end: u64,
    /// See [`StreamStart::history_before`].
    history_before: u64,
    /// See [`StreamStart::maybe_duplicate_before`].
    maybe_duplicate_before: u64,
    /// The timestamps of the messages of all origins that had been forgotten when this buffer was
    /// made. They serve as fingerprints of what the app may have had already.
    pub forgotten_timestamps: Option<Arc<RangeSet<Timestamp>>>,
    /// The messages before this number are known to have been sent.
    pub known_end: u64,
    /// On a link, the last live message that the link did not forward.
    pub last_unforwarded: Option<u64>,

    // What has become of each message.
    /// Delivered or held. If it has too many ranges, the oldest gaps are added to it.
    received: RangeSet<u64>,
    /// Delivered, and not yet saved by the store.
    pub unsaved: RangeSet<u64>,
    /// Still awaited although the cursor is beyond them, because the start was moved back.
    pub missing_behind_cursor: RangeSet<u64>,
    /// No longer awaited. The cursor reports those that are missing as gaps when it gets to them.
    abandoned: RangeSet<u64>,
    /// Waiting for an earlier message, for the start, or for the end of a pause. By number.
    held: BTreeMap<u64, HeldMessage>,
}

/// A message that cannot be delivered yet.
#[derive(Debug)]
struct HeldMessage {
    message: Message,
    _reservation: Reservation,
}

impl ReorderBuffer {
    /// An empty buffer for the messages of `member`. It delivers nothing until it has a start.
    pub fn new(channel: ChannelId, member: Member) -> Self {
        Self {
            channel,
            member,
            rank: Rank::LAST,
            direct_lane: None,
            is_paused: false,
            wants_past: false,
            past_comes_first: false,
            past_before: Timestamp::LONG_AGO,
            waits_for_store: false,
            passed: None,
            certainty: Certainty::Guessed,
            past_end: 0,
            history_before: 0,
            maybe_duplicate_before: 0,
            forgotten_timestamps: None,
            known_end: 0,
            last_unforwarded: None,
            received: RangeSet::default(),
            unsaved: RangeSet::default(),
            missing_behind_cursor: RangeSet::default(),
            abandoned: RangeSet::default(),
            held: BTreeMap::new(),
        }
    }

    /// The first message that this member should get, once that is known.
    pub fn start(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.start)
    }

    /// The next message to deliver, once the start is known.
    #[inline]
    pub fn cursor(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.end)
    }

    /// How well the start is known.
    pub fn certainty(&self) -> Certainty {
        self.certainty
    }

    /// The messages before this number are marked as history.
    pub fn history_before(&self) -> u64 {
        self.history_before
    }

    /// The messages that have been delivered or are held.
    pub fn received(&self) -> &RangeSet<u64> {
        &self.received
    }

    /// Whether the origin is a live peer, and so can itself be asked for repairs.
    pub fn is_reachable(&self) -> bool {
        self.direct_lane.is_some()
    }

    /// Whether no message is held, unsaved, or needed from a holder.
    pub fn is_idle(&self) -> bool {
        self.held.is_empty() && self.unsaved.is_empty() && self.needed_from_holders().is_empty()
    }

    /// Whether a message is held that should have been delivered. That means that a caller has left
    /// out a call of [`deliver_ready`](Self::deliver_ready), so this is for assertions.
    pub fn is_stuck(&self) -> bool {
        let holds_next = |cursor| self.held.contains_key(&cursor);
        !self.is_paused && self.cursor().is_some_and(holds_next)
    }

    /// The ranges within `numbers` that the app wants and that have not been received.
    pub fn missing(&self, numbers: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let wanted_from = match self.start() {
            // Until the start is known, no message is known to be wanted.
            None => u64::MAX,
            Some(_) if self.wants_past => 0,
            Some(start) => start,
        };
        let wanted = numbers.start.max(wanted_from)..numbers.end;
        self.received.gaps(wanted)
    }

    /// The messages that the stream is waiting for, and that the origin's own lane will not bring.
    /// History fetches them from other members.
    pub fn needed_from_holders(&self) -> RangeSet<u64> {
        let Some(cursor) = self.cursor() else {
            return RangeSet::default();
        };
        let (behind_end, ahead_end) = match self.direct_lane {
            // The lane's NACKs take care of the later messages, on either side of the cursor.
            Some(lane) => (lane.unavailable_before, lane.unavailable_before),
            None => (cursor, self.known_end),
        };

        let behind = self.missing_behind_cursor.overlaps(0..behind_end);
        let not_received = self.received.gaps(cursor..ahead_end);
        let ahead = not_received.flat_map(|missing| self.abandoned.gaps(missing));
        behind.chain(ahead).collect()
    }

    /// Refuses relayed messages that start at `first` if there is no room to hold or record them.
    pub fn check_room(&self, first: u64, context: &Context) -> Result<(), Discard> {
        // Messages that need not wait for an earlier one have priority, because delivering them is
        // what frees the held ones.
        let budget = &context.receive_budget;
        let is_next = self.cursor().is_some_and(|cursor| first <= cursor);
        let has_memory = budget.has_room() || (is_next && budget.has_priority_room(self.rank));

        if has_memory && self.received.len() < MAX_RANGES_FOR_RELAYS {
            Ok(())
        } else {
            Err(Discard::NoRoom)
        }
    }

    /// How far an ACK may go: to the cursor, or to the first message that the store has yet to
    /// save. A crash must not lose a message that the origin was told had arrived.
    pub fn confirmable(&self) -> Option<u64> {
        let passed = self.passed.as_ref()?;
        match self.unsaved.overlaps(passed.clone()).next() {
            Some(unsaved) => Some(unsaved.start),
            None => Some(passed.end),
        }
    }

    /// Which messages an ACK of those before `end` really confirms. It leaves out those before the
    /// start, and those up to the last gap. `end` must be [confirmable](Self::confirmable).
    pub fn extent(&self, end: u64) -> AckExtent {
        let start = self.start().unwrap_or(0);
        AckExtent {
            start,
            // `received` reaches back beyond the start if the app wanted the past.
            contiguous_from: self.received.contiguous_start(end).max(start),
        }
    }

    /// The number of the first held message, or `u64::MAX` if none is held.
    #[inline]
    fn first_held(&self) -> u64 {
        self.held.keys().next().copied().unwrap_or(u64::MAX)
    }
}
