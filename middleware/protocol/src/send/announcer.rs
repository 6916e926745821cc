//! Runs the codebook lane: sends the encoder's announcements, and says when each may be used.
//!
//! An *announcement* defines one entry of the sender's codebook, such as a template. A reader
//! cannot decode a message that uses an entry which it lacks. So each entry goes through three
//! stages:
//!
//! 1. **Pending.** The announcement is a message on the codebook lane, and is sent and repaired
//!    like any other. The encoder does not use the entry yet.
//! 2. **Active.** Every reader that keeps up has acknowledged the announcement, and the encoder
//!    uses the entry. The announcement stays in the outbox, so a late joiner gets it by ordinary
//!    repair.
//! 3. **Replaced.** A newer entry has become active in the same slot of the codebook, and the old
//!    announcement is dropped.
//!
//! Silent listeners can neither acknowledge nor ask. For their sake an announcement can be sent
//! several times before it is used, and homing points repeat the active ones.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use tersecast_codec::Encoder;

use super::buffer::MessageBuffer;
use super::writer::LaneWriter;
use crate::context::Context;
use crate::log::debug;
use crate::time::{Timer, Timestamp};

/// How many times an announcement is sent before it is used, if silent listeners are expected.
const COPIES_FOR_SILENT: u32 = 3;
/// The estimated size of a datagram that holds only an ACK, without its IP and UDP headers.
const ACK_BYTES: usize = 20;
/// The estimated bytes that delivering a new announcement takes beyond its own and its ACKs.
const DELIVERY_OVERHEAD_BYTES: usize = 8;
/// The estimated size of the frame around a repeated announcement.
const FRAME_OVERHEAD_BYTES: usize = 6;

/// An announcement is stale once it has not been sent for this long. A shorter time lets a new
/// listener decode sooner, and costs more homing points.
const STALE_AFTER: Duration = Duration::from_secs(5);
/// How often an entry must have been used since it was last sent to count as being in use.
const MIN_USES: u64 = 3;

/// Tracks the announcements of one channel's codebook.
///
/// # Invariants
///
/// - `pending` is in ascending order of number. That is the order in which the encoder produced the
///   announcements, and [`Encoder::confirm`] confirms them in the same order.
/// - The lane's outbox holds every pending and every active announcement.
#[derive(Debug, Default)]
pub(super) struct Announcer {
    pending: VecDeque<Pending>,
    /// The entries that the encoder is using, by slot.
    active: BTreeMap<u8, Active>,
    /// When to send the next copy of the pending announcements, for silent listeners.
    repeat_timer: Timer,
}

/// An announcement whose entry the encoder may not use yet.
#[derive(Debug)]
struct Pending {
    /// The announcement's message number on the codebook lane.
    number: u64,
    /// The slot of the codebook that the entry will take.
    slot: u8,
    /// How many more copies must be sent for silent listeners.
    repeats_left: u32,
}

/// An announcement whose entry is in use.
#[derive(Debug)]
struct Active {
    /// The announcement's message number on the codebook lane.
    number: u64,
    /// When the entry became active, or was last repeated by a homing point.
    sent_at: Instant,
    /// How many messages had used the entry by then.
    uses_when_sent: u64,
}

impl Active {
    /// Whether the entry is in use although a recent listener cannot have heard it announced.
    /// `uses` is the encoder's count for the entry.
    fn is_stale_and_in_use(&self, uses: u64, now: Instant) -> bool {
        now - self.sent_at > STALE_AFTER && uses >= self.uses_when_sent + MIN_USES
    }
}

/// How much an active announcement needs repeating. The fields compare in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RepeatPriority {
    is_stale_and_in_use: bool,
    /// The uses since it was last sent, times the time since then, divided by its size. This
    /// favours the entries that spare a new listener the most waiting for each byte sent.
    benefit_per_byte: u128,
}

/// An active announcement that a homing point could repeat.
#[derive(Debug)]
struct RepeatCandidate {
    slot: u8,
    bytes: usize,
    priority: RepeatPriority,
}

impl Announcer {
    /// Tells the encoder what delivering an announcement to `reader_count` readers costs. The
    /// encoder announces only the entries that it expects to save more than that.
    pub fn set_announcement_cost(encoder: &mut Encoder, reader_count: usize, context: &Context) {
        // Silent listeners get further copies in homing points, on top of the initial ones.
        let copies = if context.config.expect_silent {
            2 * COPIES_FOR_SILENT
        } else {
            1
        };
        let ack_bytes = reader_count * (ACK_BYTES + context.config.header_bytes);
        encoder.set_announcement_cost(copies, (DELIVERY_OVERHEAD_BYTES + ack_bytes) as u32);
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    /// Queues the encoder's new announcements, and activates those that have been delivered.
    pub fn update(&mut self, encoder: &mut Encoder, lane: &mut LaneWriter, context: &mut Context) {
        self.queue_new(encoder, lane, context);
        self.activate_delivered(encoder, lane, context);
    }

    fn queue_new(&mut self, encoder: &mut Encoder, lane: &mut LaneWriter, context: &mut Context) {
        while let Some(announcement) = encoder.poll_announcement() {
            let bytes = announcement.bytes.into();
            let number = lane
                .outbox
                .push(bytes, Timestamp::default(), Timestamp::default());
            let repeats_left = if context.config.expect_silent {
                COPIES_FOR_SILENT - 1
            } else {
                0
            };

            debug_assert!(self.pending.back().is_none_or(|last| last.number < number));
            self.pending.push_back(Pending {
                number,
                slot: announcement.slot,
                repeats_left,
            });
            context.stats.announcements += 1;
        }
    }

    fn activate_delivered(
        &mut self,
        encoder: &mut Encoder,
        lane: &mut LaneWriter,
        context: &Context,
    ) {
        // Entries are activated in order. So if the oldest is not ready, there is no need to scan
        // the readers.
        let sent = lane.outbox.sent().number();
        let Some(oldest) = self.pending.front().filter(|oldest| oldest.number < sent) else {
            return;
        };
        if oldest.repeats_left > 0 {
            let next_copy = context.now + context.timing.retry_interval();
            self.repeat_timer.set_no_later_than(next_copy);
            return;
        }

        let acked = acked_by_all(lane);
        let is_ready = |pending: &mut Pending| pending.number < acked && pending.repeats_left == 0;
        while let Some(Pending { number, slot, .. }) = self.pending.pop_front_if(is_ready) {
            debug!(number, slot, "activating a codebook entry");
            encoder.confirm();
            let entry = Active {
                number,
                sent_at: context.now,
                uses_when_sent: encoder.uses(slot),
            };
            // Repairs are coded afresh, so no later frame needs the slot's previous entry.
            if let Some(replaced) = self.active.insert(slot, entry) {
                lane.outbox.remove(replaced.number);
            }
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.repeat_timer.deadline()
    }

    /// Repeats the pending announcements that are due another copy for silent listeners. If an ACK
    /// on the lane is overdue, it also repeats the unacknowledged ones, without waiting for a NACK.
    pub fn handle_timeout(&mut self, lane: &mut LaneWriter, is_ack_overdue: bool, now: Instant) {
        let is_repeat_due = self.repeat_timer.take_if_due(now);
        let sent = lane.outbox.sent().number();
        let overdue_from = if is_ack_overdue {
            acked_by_all(lane)
        } else {
            sent
        };

        for pending in &mut self.pending {
            let is_sent = pending.number < sent;
            let needs_copy = is_repeat_due && pending.repeats_left > 0;
            let is_overdue = pending.number >= overdue_from;
            if is_sent && (needs_copy || is_overdue) {
                // Silent listeners hear the copy too, whatever the reason for it.
                pending.repeats_left = pending.repeats_left.saturating_sub(1);
                lane.repairs.push_unsolicited(pending.number);
            }
        }
    }

    /// Whether messages are using an entry whose announcement was last sent long ago.
    pub fn has_stale_entry_in_use(&self, encoder: &Encoder, now: Instant) -> bool {
        let mut entries = self.active.iter();
        entries.any(|(&slot, entry)| entry.is_stale_and_in_use(encoder.uses(slot), now))
    }

    /// Queues the active announcement that most needs repeating, for a homing point, and returns
    /// roughly the bytes that it will take. Returns `None` if no entry has been used since it was
    /// last sent.
    pub fn repeat_one(
        &mut self,
        encoder: &Encoder,
        lane: &mut LaneWriter,
        now: Instant,
    ) -> Option<usize> {
        let candidates = self.active.iter().filter_map(|(&slot, entry)| {
            let uses = encoder.uses(slot);
            let new_uses = uses.saturating_sub(entry.uses_when_sent);
            if new_uses == 0 {
                return None;
            }
            let bytes = lane.outbox.get(entry.number)?.bytes.len() + FRAME_OVERHEAD_BYTES;
            let benefit = u128::from(new_uses) * (now - entry.sent_at).as_micros();
            let priority = RepeatPriority {
                is_stale_and_in_use: entry.is_stale_and_in_use(uses, now),
                benefit_per_byte: benefit / bytes as u128,
            };
            Some(RepeatCandidate {
                slot,
                bytes,
                priority,
            })
        });
        let best = candidates.max_by_key(|candidate| candidate.priority)?;

        let entry = self.active.get_mut(&best.slot)?;
        entry.sent_at = now;
        entry.uses_when_sent = encoder.uses(best.slot);
        lane.repairs.push_unsolicited(entry.number);
        Some(best.bytes)
    }
}

/// The number of the first announcement that some reader has yet to acknowledge. Readers that have
/// been left behind do not count, so one stuck reader cannot freeze the codebook.
fn acked_by_all(lane: &LaneWriter) -> u64 {
    let slowest = lane.readers.slowest_keeping_up();
    slowest.unwrap_or(lane.outbox.sent()).number()
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::testing::{self, CHANNEL};
    use crate::wire::{AckExtent, Lane, LaneId, Position};

    /// An announcer whose one pending announcement has been sent once, and its lane.
    fn with_sent_announcement(repeats_left: u32) -> (Announcer, LaneWriter) {
        let id = LaneId {
            channel: CHANNEL,
            lane: Lane::Codebook,
        };
        let mut lane = LaneWriter::new(id, 0);
        let number = lane.outbox.push(Bytes::new(), Timestamp(0), Timestamp(0));
        lane.outbox.mark_sent(Position::start_of(1));

        let mut announcer = Announcer::default();
        announcer.pending.push_back(Pending {
            number,
            slot: 0,
            repeats_left,
        });
        (announcer, lane)
    }

    #[test]
    fn an_entry_is_used_only_after_the_reader_has_acknowledged_it() {
        let mut context = testing::context();
        let mut encoder = Encoder::new(context.config.codec.clone());
        let (mut announcer, mut lane) = with_sent_announcement(0);
        let reader = testing::subscription(1);
        lane.add_reader(&reader, &context);

        announcer.update(&mut encoder, &mut lane, &mut context);
        assert_eq!(announcer.pending_count(), 1);

        let end = lane.outbox.sent();
        lane.handle_ack(reader.incarnation, end, AckExtent::default(), &mut context);
        announcer.update(&mut encoder, &mut lane, &mut context);
        assert_eq!(announcer.pending_count(), 0);
    }

    #[test]
    fn an_announcement_is_repeated_for_silent_listeners_before_it_is_used() {
        let mut context = testing::context();
        let mut encoder = Encoder::new(context.config.codec.clone());
        let (mut announcer, mut lane) = with_sent_announcement(1);

        announcer.update(&mut encoder, &mut lane, &mut context);
        assert_eq!(announcer.pending_count(), 1);

        let is_ack_overdue = false;
        let due = announcer.next_timeout().unwrap();
        announcer.handle_timeout(&mut lane, is_ack_overdue, due);
        assert_eq!(lane.repairs.peek(), Some(Position::range_of(0..1)));

        announcer.update(&mut encoder, &mut lane, &mut context);
        assert_eq!(announcer.pending_count(), 0);
    }
}
