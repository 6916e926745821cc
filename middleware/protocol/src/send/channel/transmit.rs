//! Fills datagrams with one channel's frames, and queues the channel's part of a homing point.
//!
//! For each datagram, [`Senders`](crate::send::Senders) asks separately for announcements, for
//! control frames, and for the messages of each delivery class.

use std::time::Instant;

use super::ChannelSender;
use super::linger::Batch;
use crate::context::Context;
use crate::message::Delivery;
use crate::send::writer::LaneWriter;
use crate::wire::{DatagramBuilder, Lane};

impl ChannelSender {
    /// When the channel next needs a datagram.
    pub fn next_transmit(&self, now: Instant) -> Option<Instant> {
        if self.lanes.iter().any(LaneWriter::is_urgent) || self.latest_values.has_due_list() {
            return Some(now);
        }

        // A new announcement never causes a datagram. It waits for the next data, since it is of no
        // use unless more data comes.
        let mut queued_bytes = None;
        for lane in self.lanes.data().filter(|lane| lane.can_send()) {
            if lane.has_unsent_flush() {
                return Some(now);
            }
            *queued_bytes.get_or_insert(0) += lane.outbox.unsent_bytes();
        }
        Some(self.linger.next_transmit(queued_bytes?, now))
    }

    /// Whether the channel has nothing to write until its next timeout or input.
    pub fn is_idle(&self, now: Instant) -> bool {
        self.next_transmit(now).is_none()
            && !self.lanes.iter().any(LaneWriter::has_status)
            && !self.is_packing()
    }

    /// Whether a large message is waiting to be packed.
    pub fn is_packing(&self) -> bool {
        self.packetizer.queue.has_work()
    }

    /// Packs one slice of a large message. Returns whether that finished it.
    pub fn pack_slice(&mut self, context: &mut Context) -> bool {
        self.packetizer.queue.step(context)
    }

    /// Has the queued messages sent without further lingering.
    pub fn flush(&mut self, now: Instant) {
        self.linger.flush(now);
    }

    /// Adds the status of every lane that has been used to the next datagram.
    pub fn queue_status(&mut self) {
        for lane in self.lanes.iter_mut() {
            lane.queue_status();
        }
    }

    /// Writes the statuses and polls of every lane, and key lists.
    pub fn write_control(&mut self, builder: &mut DatagramBuilder<'_>) {
        for lane in self.lanes.iter_mut() {
            lane.write_control(builder);
        }
        self.latest_values
            .write_key_lists(&self.lanes.latest, builder);
    }

    /// Writes the codebook lane: its repairs, and new announcements if there is data to go with
    /// them.
    pub fn write_announcements(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        context: &mut Context,
    ) {
        let lane = &mut self.lanes.codebook;
        lane.write_repairs(builder, &mut self.packetizer, context);

        if !self.lanes.data().any(LaneWriter::can_send) {
            return;
        }
        let lane = &mut self.lanes.codebook;
        let written = lane.write_new(builder, &mut self.packetizer, context);
        if written.is_some() {
            // With no readers to wait for, an entry can be used as soon as it has been sent.
            self.update_codebook(context);
        }
    }

    /// Writes the lane of one delivery class: first its repairs, and then new messages.
    pub fn write_messages(
        &mut self,
        delivery: Delivery,
        builder: &mut DatagramBuilder<'_>,
        context: &mut Context,
    ) {
        // Forwarded messages may have gone stale while they waited for this datagram.
        if delivery == Delivery::BestEffort && context.config.is_link() {
            self.drop_stale_best_effort(context);
            // A reader drops a best-effort message whose author has not been described to it.
            if std::mem::take(&mut self.has_unsent_description) {
                self.write_messages(Delivery::Latest, builder, context);
            }
        }

        // Repairs go first, since a reader may be holding later messages back until they arrive.
        let lane = self.lanes.get_mut(Lane::from(delivery));
        lane.write_repairs(builder, &mut self.packetizer, context);

        let room_before = builder.room();
        let first_message = lane.outbox.sent().number();
        let Some(queued_bytes) = lane.write_new(builder, &mut self.packetizer, context) else {
            return;
        };
        let batch = Batch {
            queued_bytes,
            frame_bytes: room_before - builder.room(),
            has_emptied_queue: lane.outbox.unsent_count() == 0,
        };
        self.linger.on_batch(batch, builder.capacity(), context);
        self.has_sent_since_homing = true;
        match delivery {
            Delivery::Reliable => self.note_parity_group(builder.parity_group, first_message),
            Delivery::Latest => self.latest_values.on_sent(&mut self.lanes.latest),
            Delivery::BestEffort => {}
        }

        // The encoder learns from what it codes, so it may have something new to announce.
        self.update_codebook(context);
    }
}

/// Homing points, which repeat what a listener needs in order to join a stream without asking.
impl ChannelSender {
    /// Whether a listener that has just arrived would gain from a homing point: either the channel
    /// is in use, or it has or has had latest values.
    pub fn needs_homing(&self) -> bool {
        let has_values = self.lanes.latest.outbox.oldest().is_some();
        self.has_sent_since_homing || has_values || self.latest_values.has_forgotten_keys()
    }

    /// Whether messages are using a template that was last announced long ago.
    pub fn has_stale_template_in_use(&self, now: Instant) -> bool {
        self.announcer
            .has_stale_entry_in_use(&self.packetizer.encoder, now)
    }

    /// Queues at most one announcement, one latest value and one key list. Returns roughly the
    /// bytes that they will take, which is 0 if there was nothing to repeat.
    pub fn queue_homing_data(&mut self, now: Instant) -> usize {
        self.has_sent_since_homing = false;

        let encoder = &self.packetizer.encoder;
        let codebook = &mut self.lanes.codebook;
        let announcement_bytes = self.announcer.repeat_one(encoder, codebook, now);
        let latest_bytes = self.latest_values.queue_homing_data(&mut self.lanes.latest);
        announcement_bytes.unwrap_or(0) + latest_bytes
    }
}
