//! The writer's end of FEC: forms groups of datagrams, and sends parity for them.
//!
//! Protected datagrams join the *open* group. It is *closed* when it is full or its timer runs
//! out, and parity exists only for closed groups. Each parity shard is sent at most once, because
//! a new one is useful to every reader that is still short, whatever that reader has received.

use std::collections::VecDeque;
use std::time::Instant;

use super::MAX_GROUPS;
use super::shard::{self, MAX_DATA_SHARDS, PARITY_SHARDS};
use crate::context::Context;
use crate::log::debug;
use crate::time::Timer;
use crate::wire::{DatagramBuilder, Frame, ParityFrame};

/// With fewer members, retransmitting each lost frame costs little more than parity does.
const MIN_MEMBERS_FOR_PARITY: u32 = 8;

/// Protects this member's datagrams with parity.
///
/// # Invariants
///
/// - `open_group` has fewer than [`MAX_DATA_SHARDS`] datagrams.
/// - `close_timer` is set exactly when `open_group` is not empty.
/// - `closed_groups` has at most [`MAX_GROUPS`] groups.
/// - No group has more parity sent and pending than the [`PARITY_SHARDS`] that exist.
#[derive(Debug, Default)]
pub(crate) struct FecEncoder {
    /// The frames of each datagram in the open group.
    open_group: Vec<Vec<u8>>,
    /// The open group's number. Groups are numbered from 0.
    open_number: u64,
    /// When the open group is closed even though it is not full.
    close_timer: Timer,
    /// The most recent groups, oldest first.
    closed_groups: VecDeque<ClosedGroup>,
}

impl FecEncoder {
    /// Whether this member has the kind of readers that parity helps.
    pub fn is_enabled(context: &Context) -> bool {
        context.config.expect_silent || context.timing.group_size >= MIN_MEMBERS_FOR_PARITY
    }

    /// Adds a filled datagram to the open group, if it is worth protecting. A data shard frame is
    /// then appended to it, which must be its last frame.
    pub fn protect(&mut self, builder: &mut DatagramBuilder<'_>, context: &Context) {
        // Without silent listeners, only bulk transfers are protected. A backlog marks the start of
        // one, and its last datagrams join the group that is still open.
        let is_bulk = builder.has_backlog || !self.open_group.is_empty();
        let is_worthwhile = builder.needs_protection && (context.config.expect_silent || is_bulk);
        if !is_worthwhile {
            return;
        }

        // The shard covers only the frames before its own, so copy them first.
        let frames = builder.frames().to_vec();
        // Stating the previous group's size tells a reader whether it lost the end of that group.
        let previous_group = self.closed_groups.back();
        let marker = ParityFrame::DataShard {
            index: self.open_group.len() as u8,
            previous: previous_group.map_or(0, |group| group.datagrams.len()) as u8,
        };
        if !builder.try_push(&Frame::Parity(self.open_number, marker)) {
            return;
        }
        self.open_group.push(frames);

        let timing = &context.timing;
        if self.open_group.len() == MAX_DATA_SHARDS {
            self.close_group(context);
        } else if builder.has_backlog {
            // More is coming, so postpone the timer. It runs out only if the transfer stalls.
            self.close_timer.set(context.now + timing.ack_timeout());
        } else if context.config.expect_silent {
            // Small groups need much more parity for each datagram, so wait for further messages.
            // The parity must still arrive well before a listener gives up on a hole.
            let wait = timing.stall_timeout() / 4;
            self.close_timer.set_no_later_than(context.now + wait);
        } else {
            // The transfer seems to be over, and readers may be waiting to repair its end.
            let wait = timing.round_trip;
            self.close_timer.set_no_later_than(context.now + wait);
        }
        self.check_invariants();
    }

    /// Closes the open group, and schedules the parity that is sent without a request.
    fn close_group(&mut self, context: &Context) {
        let datagrams = std::mem::take(&mut self.open_group);
        let pending = if context.config.expect_silent {
            proactive_parity(datagrams.len())
        } else if datagrams.len() < MAX_DATA_SHARDS {
            // A reader cannot count its losses without the group's size. Parity shards state it.
            1
        } else {
            0
        };

        self.closed_groups.push_back(ClosedGroup {
            number: self.open_number,
            datagrams,
            parity: Vec::new(),
            sent: 0,
            pending,
            recently_sent: 0,
            in_flight_until: context.now,
        });
        if self.closed_groups.len() > MAX_GROUPS {
            self.closed_groups.pop_front();
        }

        self.close_timer.clear();
        self.open_number += 1;
        self.check_invariants();
    }

    /// Handles a reader's request for `need` more shards of group `number`.
    pub fn handle_parity_request(&mut self, number: u64, need: usize, now: Instant) {
        let mut groups = self.closed_groups.iter_mut();
        let Some(group) = groups.find(|group| group.number == number) else {
            // The group is too old. The reader will fall back on NACKs.
            return;
        };

        // The request may have crossed shards that were already on their way.
        let shortfall = need.saturating_sub(group.in_flight(now));
        // Every shard serves all readers, so their needs are not added up: the greatest counts.
        let unsent = PARITY_SHARDS - group.sent;
        group.pending = group.pending.max(shortfall).min(unsent);

        debug!(
            group = number,
            need,
            pending = group.pending,
            "parity requested"
        );
        self.check_invariants();
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.close_timer.deadline()
    }

    /// Closes the open group if its time is up.
    pub fn handle_timeout(&mut self, context: &Context) {
        if self.close_timer.is_due(context.now) {
            self.close_group(context);
        }
    }

    /// Whether a parity shard is waiting to be sent.
    pub fn has_pending_parity(&self) -> bool {
        self.closed_groups.iter().any(|group| group.pending > 0)
    }

    /// Whether there is neither an open group nor any parity to send.
    pub fn is_idle(&self) -> bool {
        self.open_group.is_empty() && !self.has_pending_parity()
    }

    /// The number of the group that the next protected datagram joins.
    pub fn open_number(&self) -> u64 {
        self.open_number
    }

    /// Whether group `number` is no longer open, and has no parity to send.
    pub fn is_done(&self, number: u64) -> bool {
        let is_open = number == self.open_number && !self.open_group.is_empty();
        let mut groups = self.closed_groups.iter();
        !is_open && !groups.any(|group| group.number == number && group.pending > 0)
    }

    /// Writes one pending parity shard, oldest group first. The datagram must be empty.
    pub fn write_parity(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        let mut groups = self.closed_groups.iter_mut();
        if let Some(group) = groups.find(|group| group.pending > 0) {
            group.write_parity(builder, context);
        }
    }

    fn check_invariants(&self) {
        debug_assert!(self.open_group.len() < MAX_DATA_SHARDS);
        debug_assert_eq!(self.close_timer.is_set(), !self.open_group.is_empty());
        debug_assert!(self.closed_groups.len() <= MAX_GROUPS);
        let is_in_range = |group: &ClosedGroup| group.sent + group.pending <= PARITY_SHARDS;
        debug_assert!(self.closed_groups.iter().all(is_in_range));
    }
}

/// How many parity shards silent listeners get for a group of `datagrams`.
///
/// A quarter makes up for the average loss at 20%. The square root and the constant are a margin
/// for chance. At that loss, fewer than one group in 5,000 cannot be rebuilt.
fn proactive_parity(datagrams: usize) -> usize {
    let margin = 3 + (2.0 * (datagrams as f64).sqrt()).ceil() as usize;
    datagrams / 4 + margin
}

/// A group whose datagrams have all been sent, kept so that parity can be sent for it.
#[derive(Debug)]
struct ClosedGroup {
    number: u64,
    /// The frames of each datagram.
    datagrams: Vec<Vec<u8>>,
    /// All parity shards. They are computed when the first is sent, since many groups need none.
    parity: Vec<Vec<u8>>,
    /// How many parity shards have been sent, which is also the index of the next.
    sent: usize,
    /// How many more parity shards are to be sent.
    pending: usize,
    /// How many parity shards the latest burst had. They are in flight until `in_flight_until`.
    recently_sent: usize,
    in_flight_until: Instant,
}

impl ClosedGroup {
    /// How many parity shards are too recent for a request that arrives `now` to have counted.
    fn in_flight(&self, now: Instant) -> usize {
        if now < self.in_flight_until {
            self.recently_sent
        } else {
            0
        }
    }

    /// Writes the next parity shard. One must be pending.
    fn write_parity(&mut self, builder: &mut DatagramBuilder<'_>, context: &mut Context) {
        if self.parity.is_empty() {
            self.parity = shard::compute_parity(&self.datagrams);
        }
        if let Some(bytes) = self.parity.get(self.sent) {
            let frame = ParityFrame::ParityShard {
                count: self.datagrams.len() as u8,
                index: self.sent as u8,
                bytes,
            };
            if builder.try_push(&Frame::Parity(self.number, frame)) {
                context.stats.parity_datagrams += 1;
            }
        }

        // The shard counts as sent even if it did not fit, or it would block every later datagram.
        self.sent += 1;
        self.pending -= 1;

        // A request that takes this shard into account needs about a round trip to arrive.
        self.recently_sent = self.in_flight(context.now) + 1;
        self.in_flight_until = context.now + context.timing.round_trip * 3 / 4;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;
    use crate::wire::Envelope;

    /// Lets `fill` write to an empty datagram.
    fn with_builder(context: &mut Context, fill: impl FnOnce(&mut DatagramBuilder, &mut Context)) {
        let envelope = Envelope::new(context.incarnation, context.config.group, None);
        let mut datagram = Vec::new();
        let mut builder = DatagramBuilder::new(&mut datagram, &envelope, 1400);
        fill(&mut builder, context);
    }

    /// An encoder that has protected the first `datagrams` of a bulk transfer.
    fn encoder_after(datagrams: usize, context: &mut Context) -> FecEncoder {
        let mut encoder = FecEncoder::default();
        for _ in 0..datagrams {
            with_builder(context, |builder, context| {
                builder.needs_protection = true;
                builder.has_backlog = true;
                encoder.protect(builder, context);
            });
        }
        encoder
    }

    /// Sends all pending parity, and returns the number of shards.
    fn send_parity(encoder: &mut FecEncoder, context: &mut Context) -> u64 {
        let before = context.stats.parity_datagrams;
        while encoder.has_pending_parity() {
            with_builder(context, |builder, context| {
                encoder.write_parity(builder, context);
            });
        }
        context.stats.parity_datagrams - before
    }

    #[test]
    fn a_full_group_gets_the_parity_that_the_neediest_reader_lacks() {
        let mut context = testing::context();
        let mut encoder = encoder_after(MAX_DATA_SHARDS, &mut context);
        assert!(encoder.is_idle());

        encoder.handle_parity_request(0, 3, context.now);
        encoder.handle_parity_request(0, 2, context.now);
        assert_eq!(send_parity(&mut encoder, &mut context), 3);

        // This request has crossed those three shards.
        encoder.handle_parity_request(0, 4, context.now);
        assert_eq!(send_parity(&mut encoder, &mut context), 1);

        encoder.handle_parity_request(0, usize::MAX, context.now);
        assert_eq!(send_parity(&mut encoder, &mut context), 60);
    }

    #[test]
    fn a_short_group_gets_one_parity_shard_when_it_times_out() {
        let mut context = testing::context();
        let mut encoder = encoder_after(5, &mut context);
        context.advance(encoder.next_timeout().unwrap());
        encoder.handle_timeout(&context);
        assert_eq!(send_parity(&mut encoder, &mut context), 1);
    }

    #[test]
    fn silent_listeners_get_parity_without_asking() {
        let mut context = testing::context();
        context.config.expect_silent = true;
        let mut encoder = encoder_after(MAX_DATA_SHARDS, &mut context);
        assert_eq!(send_parity(&mut encoder, &mut context), 35);
    }
}
