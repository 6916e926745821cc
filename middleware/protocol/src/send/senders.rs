//! The senders of all the channels that this member is in.
//!
//! [`Senders`] shares each datagram fairly among the channels, plans homing points across them, and
//! remembers the reliable numbers of the channels that the member has left.

use std::collections::BTreeMap;
use std::time::Instant;

use super::channel::ChannelSender;
use crate::context::Context;
use crate::limits;
use crate::membership::Presence;
use crate::message::Delivery;
use crate::names::{ChannelId, Name};
use crate::rate::HomingBudget;
use crate::stats::Stats;
use crate::time::{ChannelTable, earliest};
use crate::wire::DatagramBuilder;

/// Reliable messages go first, except in one datagram of this many. That one starts with latest
/// values and with best-effort messages in turn, so that no class starves.
const AWARENESS_FIRST_EVERY: u64 = 4;
/// The number of datagrams after which the order of the classes repeats.
const CLASS_CYCLE: u64 = 2 * AWARENESS_FIRST_EVERY;

/// Every channel's [`ChannelSender`].
#[derive(Debug, Default)]
pub(crate) struct Senders {
    channels: ChannelTable<ChannelSender>,
    numbering: Numbering,
    /// The lowest channel id whose turn it may be to pack a large message.
    packing_turn: u32,
}

impl Senders {
    /// Adds the sender of a channel that this member has just joined.
    pub fn open(&mut self, id: ChannelId, name: &Name, context: &Context) -> &mut ChannelSender {
        let sender = ChannelSender::new(id, self.numbering.resume(name), context);
        self.channels.insert(id, sender)
    }

    /// Removes the sender of a channel that this member has left.
    pub fn close(&mut self, id: ChannelId, name: Name, stats: &mut Stats) {
        if let Some(sender) = self.channels.remove(&id) {
            sender.add_counters(stats);
            self.numbering.suspend(name, sender.next_reliable());
        }
    }

    pub fn get(&self, id: ChannelId) -> Option<&ChannelSender> {
        self.channels.get(&id)
    }

    /// A channel's sender. This also makes it active, so that it is polled for frames.
    #[inline]
    pub fn get_mut(&mut self, id: ChannelId) -> Option<&mut ChannelSender> {
        self.channels.get_mut(&id)
    }

    /// Every channel's sender. This makes them all active.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut ChannelSender> {
        self.channels.values_mut()
    }

    pub fn channels(&self) -> impl Iterator<Item = ChannelId> {
        self.channels.iter().map(|(id, _)| *id)
    }

    /// Like [`channels`](Self::channels), for a loop that changes the senders.
    pub fn channel_ids(&self) -> Vec<ChannelId> {
        self.channels().collect()
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let active = self.channels.active();
        let timeouts = active.map(|(_, sender)| sender.next_timeout());
        earliest(timeouts.chain([self.channels.next_idle_timeout()]))
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.channels.activate_due(context.now);
        for sender in self.channels.active_mut() {
            sender.handle_timeout(context);
        }
    }

    /// Whether any channel has a large message that is waiting to be packed.
    pub fn is_packing(&self) -> bool {
        self.channels
            .active()
            .any(|(_, sender)| sender.is_packing())
    }

    /// Packs one slice of a large message. The channels take turns by whole messages, so that only
    /// one compressor takes memory at a time.
    pub fn pack_slice(&mut self, context: &mut Context) {
        let turn = self.packing_turn;
        let active = self.channels.active_entries_mut();
        let packing = active.filter(|(_, sender)| sender.is_packing());
        let Some((id, sender)) = packing.min_by_key(|(id, _)| id.0.wrapping_sub(turn)) else {
            return;
        };

        self.packing_turn = id.0;
        if sender.pack_slice(context) {
            self.packing_turn = id.0.wrapping_add(1);
        }
    }

    /// Sets aside the senders that have nothing to write before their next timeout.
    pub fn deactivate_idle(&mut self, now: Instant) {
        let is_idle = |sender: &ChannelSender| sender.is_idle(now);
        self.channels
            .deactivate_idle(is_idle, ChannelSender::next_timeout);
    }

    /// When any channel next needs a datagram.
    pub fn next_transmit(&self, now: Instant) -> Option<Instant> {
        let active = self.channels.active();
        earliest(active.map(|(_, sender)| sender.next_transmit(now)))
    }

    /// Writes codebook announcements. `sequence` is the datagram's sequence number.
    pub fn write_announcements(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        sequence: u64,
        context: &mut Context,
    ) {
        self.round_robin(sequence, |sender| {
            sender.write_announcements(builder, context);
        });
    }

    /// Writes statuses and polls.
    pub fn write_control(&mut self, builder: &mut DatagramBuilder<'_>, sequence: u64) {
        self.round_robin(sequence, |sender| sender.write_control(builder));
    }

    /// Writes retransmissions and new messages, one delivery class after another.
    pub fn write_messages(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        sequence: u64,
        context: &mut Context,
    ) {
        for delivery in class_order(sequence) {
            self.round_robin(sequence, |sender| {
                sender.write_messages(delivery, builder, context);
            });
        }
    }

    /// Visits every active sender, starting from a different one for each datagram.
    fn round_robin(&mut self, sequence: u64, mut visit: impl FnMut(&mut ChannelSender)) {
        // Skipping a step in each cycle keeps a channel from always leading with the same class.
        let turn = sequence + sequence / CLASS_CYCLE;
        let first = turn as usize % self.channels.active().len().max(1);
        for sender in self.channels.active_mut().skip(first) {
            visit(sender);
        }
        for sender in self.channels.active_mut().take(first) {
            visit(sender);
        }
    }

    /// Queues a homing point, if one is due: the roster, and as many templates and latest values as
    /// `budget` pays for. A listener that cannot ask needs those to join the stream.
    pub fn queue_homing_point(
        &mut self,
        budget: &mut HomingBudget,
        presence: &mut Presence,
        context: &mut Context,
    ) {
        let now = context.now;
        let has_stale_template = || {
            let mut senders = self.channels.values();
            senders.any(|sender| sender.has_stale_template_in_use(now))
        };
        if !budget.is_due(context, has_stale_template) {
            return;
        }

        self.channels.activate_if(ChannelSender::needs_homing);
        let active = self.channels.active_mut();
        let mut senders: Vec<_> = active.filter(|sender| sender.needs_homing()).collect();
        if senders.is_empty() {
            return;
        }
        context.stats.homing_points += 1;
        budget.spend(presence.queue_roster(context), now);

        // Every channel gets one round, even on credit. More rounds follow while the budget lasts.
        loop {
            senders.retain_mut(|sender| {
                let bytes = sender.queue_homing_data(now);
                budget.spend(bytes, now);
                bytes > 0
            });
            if senders.is_empty() || !budget.has_credit() {
                return;
            }
        }
    }

    /// Adds every channel's counters and gauges to `stats`.
    pub fn add_stats(&self, stats: &mut Stats) {
        for sender in self.channels.values() {
            sender.add_counters(stats);
            sender.add_gauges(stats);
        }
    }
}

/// The order in which the delivery classes fill the datagram with this sequence number.
fn class_order(sequence: u64) -> [Delivery; 3] {
    use Delivery::{BestEffort, Latest, Reliable};
    match sequence % CLASS_CYCLE {
        0 => [Latest, BestEffort, Reliable],
        AWARENESS_FIRST_EVERY => [BestEffort, Reliable, Latest],
        _ => [Reliable, Latest, BestEffort],
    }
}

/// The next reliable number of each channel that this member has left.
///
/// A member that joins a channel again must not reuse a number, because readers would drop the
/// message as a duplicate.
///
/// # Invariants
///
/// - Every number that was used in a channel is below its entry in `next`, or below `default_next`
///   if it has no entry.
/// - `next` has at most [`limits::REMEMBERED`] entries.
#[derive(Debug, Default)]
struct Numbering {
    next: BTreeMap<Name, u64>,
    default_next: u64,
}

impl Numbering {
    /// The number to start from in a channel that is being joined.
    fn resume(&mut self, channel: &Name) -> u64 {
        self.next.remove(channel).unwrap_or(self.default_next)
    }

    /// Remembers the next number of a channel that is being left.
    fn suspend(&mut self, channel: Name, next: u64) {
        if self.next.len() < limits::REMEMBERED && next != self.default_next {
            self.next.insert(channel, next);
        } else {
            self.default_next = self.default_next.max(next);
        }
        debug_assert!(self.next.len() <= limits::REMEMBERED);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn every_class_goes_first_in_some_datagram() {
        let count = |class| {
            let leaders = (0..CLASS_CYCLE).map(|sequence| class_order(sequence)[0]);
            leaders.filter(|leader| *leader == class).count()
        };
        assert_eq!(Delivery::ALL.map(count), [1, 1, 6]);
    }

    #[test]
    fn no_number_is_reused_even_when_the_table_is_full() {
        let mut numbering = Numbering::default();
        for index in 0..limits::REMEMBERED {
            numbering.suspend(name(&index.to_string()), 5);
        }
        numbering.suspend(name("one too many"), 90);

        assert_eq!(numbering.resume(&name("0")), 5);
        assert_eq!(numbering.resume(&name("one too many")), 90);
    }
}
