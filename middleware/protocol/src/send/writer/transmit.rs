//! Writes one lane's frames into a datagram: statuses and polls, repairs, and new messages.

use std::ops::Range;

use super::framing::LaneFraming;
use super::{LaneWriter, StatusDue};
use crate::context::Context;
use crate::log::debug;
use crate::send::buffer::MessageBuffer;
use crate::send::packetizer::Packetizer;
use crate::wire::{DatagramBuilder, Frame, Lane, LaneFrame, Position};

impl LaneWriter {
    /// Whether the lane has something that should not linger: a tail status, polls or repairs.
    pub fn is_urgent(&self) -> bool {
        self.status == StatusDue::Now || self.readers.has_polls() || self.repairs.peek().is_some()
    }

    /// Whether a status is waiting to be sent.
    pub fn has_status(&self) -> bool {
        self.status != StatusDue::No
    }

    /// Whether the lane has new messages, and the send window allows them.
    pub fn can_send(&self) -> bool {
        self.outbox.unsent_count() > 0 && !self.window.is_full()
    }

    /// Writes the status and the polls that are waiting.
    pub fn write_control(&mut self, builder: &mut DatagramBuilder<'_>) {
        if self.has_status() {
            let status = LaneFrame::Status {
                floor: self.outbox.floor(),
                sent: self.outbox.sent(),
            };
            // The polls wait for the status, so that a reader knows what it lacks when it answers.
            if !builder.try_push(&Frame::Lane(self.id, status)) {
                return;
            }
            self.status = StatusDue::No;
        }
        self.readers.write_polls(builder, self.id);
    }

    /// Writes queued repairs until there are no more or the datagram is full.
    pub fn write_repairs(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        packetizer: &mut Packetizer,
        context: &mut Context,
    ) {
        let initial_room = builder.room();
        while let Some(wanted) = self.repairs.peek() {
            let start = wanted.start;
            let Some(end) = self.write_repair(builder, packetizer, wanted, context) else {
                // The datagram is full. It counts only if the repairs got some of it.
                if builder.room() < initial_room {
                    self.repairs.count_datagram();
                }
                return;
            };
            self.repairs.mark_served(start..end, context);
            context.stats.repairs += 1;
        }
    }

    /// Writes one frame that answers the start of `wanted`, and returns the position that it
    /// reaches. Returns `None` if the datagram has no room for it.
    fn write_repair(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        packetizer: &mut Packetizer,
        wanted: Range<Position>,
        context: &Context,
    ) -> Option<Position> {
        let first = wanted.start.number();
        let first_held = self.outbox.first_held(first);
        if first_held <= first {
            return self.pack(builder, packetizer, wanted, context);
        }

        // The message has been dropped or superseded. Report all that is gone up to the next held
        // message, even beyond what was asked for, to save the reader from asking again.
        let gone = LaneFrame::Gone(first..first_held);
        if !builder.try_push(&Frame::Lane(self.id, gone)) {
            return None;
        }
        debug!(lane = ?self.id, first, end = first_held, "requested messages are gone");
        Some(Position::start_of(first_held))
    }

    /// Writes new messages until the queue is empty, or the window or the datagram is full.
    ///
    /// Returns the [cost](crate::send::BufferedMessage::cost) of the messages that this completed,
    /// or `None` if it wrote no frame. The cost is 0 if it wrote only part of a message.
    pub fn write_new(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        packetizer: &mut Packetizer,
        context: &Context,
    ) -> Option<usize> {
        let mut completed_bytes = None;
        while self.can_send() {
            self.write_start_polls(builder, context);
            let unsent = self.unsent_positions()?;
            let first = unsent.start.number();
            let Some(end) = self.pack(builder, packetizer, unsent, context) else {
                self.outbox.note_waiting(first);
                break;
            };

            *completed_bytes.get_or_insert(0) += self.outbox.mark_sent(end);
            self.on_new_frame(end, context);
            builder.needs_protection |= self.needs_parity(context);

            if builder.is_nearly_full() {
                break;
            }
        }

        // The parity encoder wants to know whether more reliable datagrams are about to follow.
        builder.has_backlog |= self.is_reliable() && self.outbox.unsent_count() > 0;
        completed_bytes
    }

    /// The positions that have yet to be sent, or `None` if no message is queued.
    fn unsent_positions(&self) -> Option<Range<Position>> {
        // Skip the numbers of messages that were removed before they could be sent. The `max`
        // resumes a message that is partly sent.
        let sent = self.outbox.sent();
        let first = self.outbox.iter_from(sent.number()).next()?;
        let start = Position::start_of(first.number).max(sent);
        Some(start..Position::start_of(self.outbox.next_number()))
    }

    /// Tells new readers where their streams start, ahead of new reliable messages. A reader holds
    /// those back until it knows. The poll may be lost, so it is repeated until the reader answers.
    fn write_start_polls(&mut self, builder: &mut DatagramBuilder<'_>, context: &Context) {
        let is_due = self.next_start_poll.is_none_or(|due| due <= context.now);
        if !self.is_reliable() || !is_due {
            return;
        }
        let has_new_readers = self.readers.poll_new_readers();
        if has_new_readers {
            self.next_start_poll = Some(context.now + context.timing.retry_interval());
            self.readers.write_polls(builder, self.id);
        }
    }

    /// Updates the window and the timers after a new frame that ends at `end`.
    fn on_new_frame(&mut self, end: Position, context: &Context) {
        match self.id.lane {
            // Best-effort messages are never repaired, so they need not be kept.
            Lane::BestEffort => self.outbox.remove_sent(),
            Lane::Latest if self.needs_acks => self.timers.expect_acks(context),
            Lane::Latest => self.timers.on_latest_sent(context),
            Lane::Codebook => self.timers.on_announcement_sent(context),
            Lane::Reliable => {
                self.window.push(end);
                self.slide_window();
                self.timers.on_reliable_sent(self.window.is_full(), context);
            }
        }
        self.poll_if_flush_is_sent(context);
    }

    /// Whether this lane's new frames are worth protecting with [parity](crate::fec).
    fn needs_parity(&self, context: &Context) -> bool {
        match self.id.lane {
            Lane::Reliable => true,
            // Readers acknowledge an announcement before it is used, but silent listeners cannot.
            Lane::Codebook => context.config.expect_silent,
            Lane::BestEffort | Lane::Latest => false,
        }
    }

    /// Writes one block or fragment from the start of `wanted`. See [`Packetizer::pack`].
    fn pack(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        packetizer: &mut Packetizer,
        wanted: Range<Position>,
        context: &Context,
    ) -> Option<Position> {
        let wanted = self.removals.write_before(builder, self.id, wanted)?;
        let framing = LaneFraming::new(self.id, &self.outbox, context);
        packetizer.pack_from_outbox(builder, &framing, &mut self.outbox, wanted)
    }
}
