//! The received work that is too much for one call, and the frames that must wait behind it.
//!
//! Unpacking a large message takes many slices. Meanwhile the later frames of its *flow*, such as
//! its lane, are queued behind it. So a reader sees the same frames in the same order as if the
//! work had been done at once, and needs no state for a message that is half unpacked. The frames
//! of other flows do not wait, apart from those by which the same peer could leave.
//!
//! All flows share one queue, so only one large message is being unpacked at a time.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use tersecast_codec::SLICE_BYTES;

use super::unpacking::Unpacking;
use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::limits;
use crate::names::{ChannelId, IncarnationId, Member};
use crate::time::Timestamp;
use crate::wire::{Lane, RawFrame, StreamId};

/// Frames of one peer that must be handled in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Flow {
    /// A lane, in the channel that the peer knows by this number.
    Lane(ChannelId, Lane),
    /// The history that the peer relays, in the channel that it knows by this number.
    Relays(ChannelId),
    /// A direct stream that the peer writes.
    Direct(StreamId),
    /// The peer's challenge, in the channel that this member knows by this number.
    Challenge(ChannelId),
    /// Hellos, bindings and goodbyes. They wait behind all the peer's other flows.
    Membership,
}

/// One item of the backlog.
#[derive(Debug)]
pub(crate) struct Entry {
    pub sender: IncarnationId,
    pub flow: Flow,
    pub task: Task,
}

#[derive(Debug)]
pub(crate) enum Task {
    /// Unpack a message, which came as history if it has a [`Relayed`].
    Unpack(Box<Unpacking>, Option<Relayed>),
    /// Check one of this member's large messages against a challenge.
    Verify(Verification),
    /// Handle frames that arrived in one datagram.
    Replay(Vec<DeferredFrame>),
}

/// What a relay frame says about its message.
#[derive(Debug, Clone)]
pub(crate) struct Relayed {
    pub origin: Member,
    pub sent_local: Timestamp,
}

/// A CRC-32C that is being worked out, to compare with a challenge.
#[derive(Debug)]
pub(crate) struct Verification {
    /// The incarnation of this member that was challenged.
    pub writer: IncarnationId,
    pub expected: u32,
    /// The CRC of all that comes before `rest`.
    pub crc: u32,
    pub rest: Bytes,
}

impl Verification {
    /// Does one slice of the work. Returns whether none is left.
    pub fn step(&mut self, context: &mut Context) -> bool {
        let slice = self.rest.split_to(self.rest.len().min(SLICE_BYTES));
        self.crc = crc32c::crc32c_append(self.crc, &slice);
        context.add_work(slice.len());
        self.rest.is_empty()
    }
}

/// A copy of a frame that waits for its turn.
#[derive(Debug)]
pub(crate) struct DeferredFrame {
    kind: u8,
    body: Box<[u8]>,
    _reservation: Reservation,
}

impl DeferredFrame {
    pub fn new(frame: RawFrame<'_>, context: &Context) -> Self {
        Self {
            kind: frame.kind,
            body: frame.body.into(),
            _reservation: context.receive_budget.reserve(Rank::LAST, frame.body.len()),
        }
    }

    pub fn raw(&self) -> RawFrame<'_> {
        RawFrame {
            kind: self.kind,
            body: &self.body,
        }
    }
}

/// A queue of work, first in, first out.
///
/// # Invariants
///
/// - `counts` has the number of `entries` of each sender and flow, and has no zero or empty value.
#[derive(Debug, Default)]
pub(crate) struct Backlog {
    entries: VecDeque<Entry>,
    counts: BTreeMap<IncarnationId, BTreeMap<Flow, usize>>,
    /// The flow of the entry that has been taken and is being handled. What comes of that entry is
    /// ahead of all that the flow has queued.
    current: Option<(IncarnationId, Flow)>,
    /// Whether a frame has been deferred since [`take_has_grown`](Self::take_has_grown).
    has_grown: bool,
}

impl Backlog {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether another entry may be added.
    pub fn has_room(&self, context: &Context) -> bool {
        let has_memory = context.receive_budget.used() < limits::RECEIVE_BUFFER_BYTES;
        has_memory && self.entries.len() < limits::BACKLOG
    }

    /// Whether a frame of this flow has to wait.
    #[inline]
    pub fn holds_up(&self, sender: IncarnationId, flow: Flow) -> bool {
        let Some(flows) = self.counts.get(&sender) else {
            return false;
        };
        if flow == Flow::Membership {
            return true;
        }
        flows.contains_key(&flow) && self.current != Some((sender, flow))
    }

    /// Adds an entry, behind the others unless it comes of the one that is being handled.
    pub fn push(&mut self, sender: IncarnationId, flow: Flow, task: Task) {
        let flows = self.counts.entry(sender).or_default();
        *flows.entry(flow).or_default() += 1;
        self.has_grown |= matches!(task, Task::Replay(_));

        let entry = Entry { sender, flow, task };
        if self.current == Some((sender, flow)) {
            self.current = None;
            self.entries.push_front(entry);
        } else {
            self.entries.push_back(entry);
        }
    }

    /// Takes the first entry for which `is_wanted` holds. Call [`end_turn`](Self::end_turn) once it
    /// has been handled.
    pub fn begin_turn(&mut self, is_wanted: impl Fn(&Entry) -> bool) -> Option<Entry> {
        let index = self.entries.iter().position(is_wanted)?;
        let entry = self.entries.remove(index)?;
        self.current = Some((entry.sender, entry.flow));

        let flows = self.counts.get_mut(&entry.sender)?;
        let count = flows.get_mut(&entry.flow)?;
        *count -= 1;
        if *count == 0 {
            flows.remove(&entry.flow);
        }
        if flows.is_empty() {
            self.counts.remove(&entry.sender);
        }
        debug_assert_eq!(self.counts.is_empty(), self.entries.is_empty());
        Some(entry)
    }

    pub fn end_turn(&mut self) {
        self.current = None;
    }

    /// Whether a frame has been deferred since the last call.
    #[inline]
    pub fn take_has_grown(&mut self) -> bool {
        std::mem::take(&mut self.has_grown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    const PEER: IncarnationId = IncarnationId(1);
    const RELIABLE: Flow = Flow::Lane(CHANNEL, Lane::Reliable);
    const LATEST: Flow = Flow::Lane(CHANNEL, Lane::Latest);

    fn nothing() -> Task {
        Task::Replay(Vec::new())
    }

    #[test]
    fn work_holds_up_its_own_flow_and_its_senders_membership() {
        let mut backlog = Backlog::default();
        backlog.push(PEER, RELIABLE, nothing());

        assert!(backlog.holds_up(PEER, RELIABLE));
        assert!(backlog.holds_up(PEER, Flow::Membership));
        assert!(!backlog.holds_up(PEER, LATEST));
        assert!(!backlog.holds_up(IncarnationId(2), Flow::Membership));

        backlog.begin_turn(|_| true);
        assert!(!backlog.holds_up(PEER, Flow::Membership));
    }

    #[test]
    fn what_comes_of_an_entry_keeps_its_place() {
        let mut backlog = Backlog::default();
        for flow in [RELIABLE, LATEST, RELIABLE] {
            backlog.push(PEER, flow, nothing());
        }

        backlog.begin_turn(|_| true);
        assert!(!backlog.holds_up(PEER, RELIABLE));
        backlog.push(PEER, RELIABLE, nothing());
        assert!(backlog.holds_up(PEER, RELIABLE));

        let flows = backlog.entries.iter().map(|entry| entry.flow);
        assert!(flows.eq([RELIABLE, LATEST, RELIABLE]));
    }

    #[test]
    fn the_backlog_is_bounded_by_count_and_by_memory() {
        let context = testing::context();
        let mut backlog = Backlog::default();
        let all = limits::RECEIVE_BUFFER_BYTES;
        let reservation = context.receive_budget.reserve(Rank::LAST, all);
        assert!(!backlog.has_room(&context));

        drop(reservation);
        while backlog.has_room(&context) {
            backlog.push(PEER, RELIABLE, nothing());
        }
        assert_eq!(backlog.entries.len(), limits::BACKLOG);
    }
}
