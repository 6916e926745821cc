//! Fills a datagram with frames from each part, in order of priority.
//!
//! Frames that others are waiting on go first, and bulk data last:
//!
//! 1. membership: the roster, heartbeats, and requests to peers;
//! 2. codebook announcements, which later frames may need;
//! 3. feedback: ACKs, NACKs and requests for parity;
//! 4. statuses, polls, receipts, and history's control frames;
//! 5. messages, and then direct messages;
//! 6. history's responses.

use super::Router;
use crate::fec::{self, FecEncoder};
use crate::membership::Heartbeat;
use crate::receive::Feedback;
use crate::wire::DatagramBuilder;

/// In one datagram of this many, history's responses go before messages, so that they do not
/// starve.
const HISTORY_FIRST_EVERY: u64 = 8;
/// Which datagram of those it is. It is not one in which awareness messages go first.
const HISTORY_FIRST_AT: u64 = 1;
/// In one datagram of this many, direct messages go before the others, so that they do not starve.
const DIRECT_FIRST_EVERY: u64 = 4;
/// Which datagram of those it is. Neither awareness messages nor history go first in it.
const DIRECT_FIRST_AT: u64 = 2;
/// The size of a goodbye frame: its kind and its length.
const GOODBYE_BYTES: usize = 2;

impl Router<'_> {
    /// Writes the frames of the next datagram. There may turn out to be none.
    pub fn fill_datagram(&mut self, builder: &mut DatagramBuilder<'_>) {
        if self.presence.is_closing() {
            self.write_goodbye(builder);
        } else if self.fec.encoder.has_pending_parity() {
            // A parity shard takes a whole datagram.
            self.fec.encoder.write_parity(builder, self.context);
        } else if FecEncoder::is_enabled(self.context) {
            builder.parity_group = self.fec.encoder.open_number();
            // A parity shard is longer than the datagrams that it covers, and must fit too.
            builder.with_reserved(fec::OVERHEAD_BYTES, |builder| self.write_frames(builder));
            self.fec.encoder.protect(builder, self.context);
        } else {
            self.write_frames(builder);
        }
    }

    fn write_frames(&mut self, builder: &mut DatagramBuilder<'_>) {
        let sequence = self.envelope.datagrams_sent;
        self.senders
            .queue_homing_point(&mut self.rate.homing, self.presence, self.context);

        let heartbeat = self.presence.write(builder, self.peers, self.context);
        self.peers.write_frames(builder);
        self.senders
            .write_announcements(builder, sequence, self.context);

        let room_before_feedback = builder.room();
        let feedback = self.write_feedback(builder);
        let feedback_bytes = room_before_feedback - builder.room();
        // Parity is worth requesting only if the lost datagrams had something for this member.
        let has_holes = |peer| self.inbox.has_reliable_holes(peer);
        let decoder = &mut self.fec.decoder;
        decoder.write_requests(builder, has_holes, self.context);
        // A writer that never polls this member has probably missed its roster.
        if feedback.needs_roster {
            self.presence.schedule_roster(self.context);
        }

        self.senders.write_control(builder, sequence);
        self.directs.streams.write_control(builder, self.context);
        self.remote
            .write_receipts(builder, self.histories, self.context);
        self.write_history_control(builder, heartbeat);

        if sequence % HISTORY_FIRST_EVERY == HISTORY_FIRST_AT {
            self.write_history_responses(builder);
        }
        if sequence % DIRECT_FIRST_EVERY == DIRECT_FIRST_AT {
            self.directs.streams.write_data(builder, self.context);
        }
        self.senders.write_messages(builder, sequence, self.context);
        self.directs.streams.write_data(builder, self.context);
        self.write_history_responses(builder);

        let has_only_feedback = builder.capacity() - builder.room() == feedback_bytes;
        if has_only_feedback {
            self.context.stats.acks_alone += feedback.acks;
        } else {
            self.context.stats.acks_piggybacked += feedback.acks;
        }
    }

    fn write_feedback(&mut self, builder: &mut DatagramBuilder<'_>) -> Feedback {
        let mut feedback = self.with_inbox(|parts| {
            let inbox = &mut *parts.inbox;
            inbox.write_feedback(builder, parts.histories, parts.context)
        });
        feedback.acks += self.directs.streams.write_acks(builder, self.context);
        feedback
    }

    fn write_history_control(&mut self, builder: &mut DatagramBuilder<'_>, heartbeat: Heartbeat) {
        let histories = &mut *self.histories;
        if heartbeat == Heartbeat::Included {
            histories.write_with_heartbeat(builder, self.senders, self.remote, self.context);
        }
        histories.write_control(builder, self.senders, self.context);
    }

    fn write_history_responses(&mut self, builder: &mut DatagramBuilder<'_>) {
        self.histories
            .write_responses(builder, self.senders, self.remote, self.context);
    }

    /// Writes a goodbye. Any one of several may be the only one to arrive, so each repeats this
    /// member's last ACKs and receipts, and says how far each of its lanes has got.
    fn write_goodbye(&mut self, builder: &mut DatagramBuilder<'_>) {
        self.inbox
            .acknowledge_now(None, self.histories, self.context);
        self.remote.send_receipts_now(None, self.context);
        self.directs.streams.acknowledge_now(self.context.now);
        for sender in self.senders.iter_mut() {
            sender.abandon_unsent(self.context);
            sender.queue_status();
        }

        // Whatever else does not fit, the goodbye itself must.
        let mut ack_count = 0;
        builder.with_reserved(GOODBYE_BYTES, |builder| {
            self.remote
                .write_receipts(builder, self.histories, self.context);
            ack_count = self.write_feedback(builder).acks;
            for sender in self.senders.iter_mut() {
                sender.write_control(builder);
            }
        });
        self.context.stats.acks_piggybacked += ack_count;
        self.presence
            .write_goodbye(builder, ack_count, self.context);
    }
}
