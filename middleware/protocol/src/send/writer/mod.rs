//! The writer of one lane. It sends each message once, repairs losses, and collects ACKs.
//!
//! All four lanes use the same [`LaneWriter`], and differ in which of its parts they need:
//!
//! | lane | repaired and probed | send window | a new reader gets | a departed reader is |
//! |---|---|---|---|---|
//! | best effort | no | no | what is sent next | not tracked |
//! | latest, codebook | yes | no | all that is held | forgotten |
//! | reliable | yes | yes | all since it joined | remembered |
//!
//! This file handles the writer's inputs: readers, ACKs, NACKs and timeouts. They only schedule
//! work. [`transmit`] writes the frames when there is a datagram to fill, [`window`] limits how
//! many are unacknowledged, and [`probe`] decides when an ACK is overdue. [`flush`] asks for ACKs
//! sooner than that. [`removals`] marks the messages that remove a key.

mod flush;
mod framing;
mod probe;
mod removals;
#[cfg(test)]
mod tests;
mod transmit;
mod window;

use std::time::Instant;

use self::flush::FlushPolls;
use self::probe::ProbeTimers;
use self::removals::Removals;
use self::window::SendWindow;
use super::ack_tracker::{AckTracker, Admission};
use super::outbox::Outbox;
use super::repair_queue::RepairQueue;
use super::timeline::ReaderStart;
use crate::context::Context;
use crate::event::Departure;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{IncarnationId, Member};
use crate::range_set::RangeSet;
use crate::time::{Timestamp, earliest};
use crate::wire::{AckExtent, Features, Lane, LaneId, Position};

/// The sending state of one lane.
///
/// # Invariants
///
/// - `repairs` asks only for positions that have been sent.
/// - `window` is empty unless this is the reliable lane.
/// - `readers` is empty if this is the best-effort lane.
#[derive(Debug)]
pub(super) struct LaneWriter {
    id: LaneId,
    pub outbox: Outbox,
    pub readers: AckTracker,
    pub repairs: RepairQueue,
    /// Empty unless this is the latest lane.
    pub removals: Removals,
    /// Whether the readers of the latest lane must be polled even while new values keep coming.
    pub needs_acks: bool,
    window: SendWindow,
    timers: ProbeTimers,
    flush: FlushPolls,
    status: StatusDue,
    /// The earliest time at which new readers are told their start again.
    next_start_poll: Option<Instant>,
}

/// Whether a status frame is waiting to be sent, from least to most urgent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StatusDue {
    No,
    /// The status goes in the next datagram that is sent for any other reason.
    WithNextDatagram,
    /// The status is worth a datagram of its own.
    Now,
}

impl LaneWriter {
    /// A writer whose first message will get `first_number`.
    pub fn new(id: LaneId, first_number: u64) -> Self {
        Self {
            id,
            outbox: Outbox::starting_at(first_number),
            readers: AckTracker::default(),
            repairs: RepairQueue::default(),
            removals: Removals::default(),
            needs_acks: false,
            window: SendWindow::default(),
            timers: ProbeTimers::default(),
            flush: FlushPolls::default(),
            status: StatusDue::No,
            next_start_poll: None,
        }
    }

    pub fn id(&self) -> LaneId {
        self.id
    }

    /// Drops a message of the latest lane, whether it is a value or a removal.
    #[inline]
    pub fn discard(&mut self, number: u64) {
        self.outbox.remove(number);
        self.removals.remove(number);
    }

    fn is_reliable(&self) -> bool {
        self.id.lane == Lane::Reliable
    }

    /// Starts tracking a reader, and fixes where its stream starts.
    pub fn add_reader(&mut self, subscription: &Subscription, context: &Context) {
        let start = match self.id.lane {
            Lane::BestEffort => return,
            // These lanes hold only current state, and a reader needs all of it.
            Lane::Latest | Lane::Codebook => ReaderStart::exact(0),
            Lane::Reliable => self.reliable_start(subscription.deliver_since, context),
        };
        debug!(lane = ?self.id, peer = %subscription.member.id(), ?start, "adding a reader");

        let has_exact_acks =
            self.is_reliable() && subscription.features.contains(Features::EXACT_ACKS);
        let admission = Admission {
            member: subscription.member.clone(),
            peer_channel: subscription.peer_channel(),
            start,
            has_exact_acks,
        };
        self.readers.add_reader(admission, self.outbox.sent());

        if self.readers.has_polls() {
            self.announce_start(context);
        }
        if self.has_been_flushed() {
            self.resume_flush_polls(context);
        }
    }

    /// Where the reliable stream starts for a reader that appears to have joined at `joined`.
    ///
    /// The true time is uncertain by a datagram's delay. For messages that are still held, the
    /// doubt is resolved in the reader's favour, since an extra message does no harm. For dropped
    /// messages it is resolved the other way, so that the reader is not told of a false gap.
    fn reliable_start(&self, joined: Timestamp, context: &Context) -> ReaderStart {
        let uncertainty = context.timing.max_delay();
        let earliest_join = joined.minus(uncertainty);
        let latest_join = joined.plus(uncertainty);

        // The usual case: the reader gets the whole stream, or a held message predates it.
        let first_held = self.outbox.first_since(earliest_join);
        if first_held == 0 || first_held > self.outbox.floor() {
            return ReaderStart::exact(first_held);
        }

        // The reader gets all that is held, and may be entitled to earlier messages too. Nothing is
        // known of those if they were sent before this member last joined the channel.
        let timeline = self.outbox.timeline();
        let Some(last_dropped) = timeline.and_then(|timeline| timeline.dropped) else {
            return ReaderStart::inexact(first_held);
        };

        // Start at the first dropped message that the reader should have got, if there is one. It
        // can then fetch those from another member, or report the gap.
        let number = match self.outbox.reader_start(latest_join) {
            Some(start) => start.number.min(first_held),
            None => first_held,
        };
        ReaderStart {
            number,
            is_exact: last_dropped.sent_local < earliest_join,
        }
    }

    /// Stops waiting for a reader that has left or expired.
    pub fn remove_reader(&mut self, subscription: &Subscription, departure: Departure) {
        if self.is_reliable() {
            let next = self.outbox.next_number();
            self.readers
                .remove_reader(subscription.incarnation, next, departure);
        } else {
            // If the reader comes back, it is offered the current values or templates afresh.
            self.readers.forget(subscription.member.id());
        }
        // The reader may have been the one that kept the window shut.
        self.slide_window();
    }

    /// Applies a reader's cumulative ACK of everything before `up_to`.
    pub fn handle_ack(
        &mut self,
        reader: IncarnationId,
        up_to: Position,
        extent: AckExtent,
        context: &mut Context,
    ) {
        // A reader must not be able to confirm what has not been sent.
        let up_to = up_to.min(self.outbox.sent());
        let floor = self.outbox.floor();
        let caught_up_at = self.window.start();
        let outcome = self
            .readers
            .handle_ack(reader, up_to, extent, floor, caught_up_at);

        // On the other lanes, skipping superseded messages is normal.
        if self.is_reliable() {
            context.stats.missed_by_readers += outcome.missed;
        }
        if outcome.is_progress {
            self.timers.reset_backoff();
            self.slide_window();
            if self.is_polling_for_flush() {
                self.resume_flush_polls(context);
            }
        }
    }

    /// Queues the retransmissions that a reader asks for.
    pub fn handle_nack(
        &mut self,
        reader: IncarnationId,
        mut missing: RangeSet<Position>,
        context: &Context,
    ) {
        // An empty NACK comes from a reader that does not know where its stream starts.
        if missing.is_empty() {
            debug!(lane = ?self.id, ?reader, "reader asks where its stream starts");
            self.readers.poll(reader);
            return;
        }
        if !self.readers.has_reader(reader) {
            return;
        }

        // Anything that has not been sent yet will come in its turn, and is no repair.
        let end_of_lane = Position::start_of(Position::NUMBER_LIMIT + 1);
        missing.remove(self.outbox.sent()..end_of_lane);
        debug!(lane = ?self.id, ?reader, ?missing, "received NACK");
        self.repairs.request(reader, missing, context);
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([self.timers.next_timeout(), self.flush.next_timeout()])
    }

    /// Runs the timers. Returns whether an ACK was overdue.
    pub fn handle_timeout(&mut self, context: &Context) -> bool {
        self.handle_flush_timeout(context);

        // ACKs do not cancel the timers. A timer that finds everything acknowledged just lapses.
        let sent = self.outbox.sent();
        if self.timers.take_tail_if_due(context.now) && self.readers.has_unacked(sent) {
            self.schedule_status(StatusDue::Now);
        }

        let is_ack_overdue =
            self.timers.take_probe_if_due(context.now) && self.readers.has_unacked(sent);
        if is_ack_overdue {
            self.probe(context);
        }
        is_ack_overdue
    }

    /// Sends a status, and polls the readers whose ACKs are overdue. The status draws a NACK if
    /// data was lost, and the poll draws a new ACK if only the ACK was.
    fn probe(&mut self, context: &Context) {
        let sent = self.outbox.sent();
        debug!(
            lane = ?self.id,
            ?sent,
            readers = ?self.readers.unacked_members(sent).map(Member::name).collect::<Vec<_>>(),
            queued = self.outbox.unsent_count(),
            is_window_full = self.window.is_full(),
            "ACKs are overdue: probing"
        );

        self.poll_unacked(context);
        // The polls are urgent, so they cause the datagram that carries the status.
        self.schedule_status(StatusDue::WithNextDatagram);
        self.timers.on_probe_sent(context);

        // Readers that have just been left behind no longer hold the window shut.
        self.slide_window();
    }

    /// Sends a status along with the polls that tell readers where they start. From the two, each
    /// reader can work out what it has to catch up on.
    pub fn announce_start(&mut self, context: &Context) {
        self.schedule_status(StatusDue::WithNextDatagram);
        self.next_start_poll = None;
        self.timers.expect_acks(context);
    }

    /// Counts the queued messages as sent without sending them, and tells the readers. They then
    /// know what they lack, even if this member leaves before they can get it.
    pub fn announce_end(&mut self, context: &Context) {
        let end = Position::start_of(self.outbox.next_number());
        self.outbox.mark_sent(end);
        self.poll_if_flush_is_sent(context);

        self.poll_unacked(context);
        self.queue_status();
        self.timers.expect_acks(context);
    }

    /// Adds a status to the next datagram, unless the lane has never been used.
    pub fn queue_status(&mut self) {
        if self.outbox.sent() > Position::START {
            self.schedule_status(StatusDue::WithNextDatagram);
        }
    }

    fn schedule_status(&mut self, due: StatusDue) {
        self.status = self.status.max(due);
    }

    fn poll_unacked(&mut self, context: &Context) {
        let stall_timeout = context.timing.stall_timeout();
        self.readers
            .poll_unacked(self.outbox.sent(), context.now, stall_timeout);
    }

    fn slide_window(&mut self) {
        self.window.slide(&self.readers, self.outbox.sent());
    }
}
