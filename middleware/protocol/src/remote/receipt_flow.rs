//! When an endpoint sends receipts, and what it does with those that it receives.
//!
//! A reader sends a receipt when a remote origin's stream advances, and when a link asks for one.
//! A link asks by sending a holding of that origin, or a not-held frame if it holds nothing.

use std::ops::Range;
use std::time::Instant;

use super::RemoteMembers;
use super::news::Changed;
use super::receipts::ReceiptTable;
use crate::context::Context;
use crate::history::{ChannelHistory, Histories};
use crate::membership::Peers;
use crate::names::{ChannelId, MemberId};
use crate::receive::ReorderBuffer;
use crate::send::Senders;
use crate::share::Share;
use crate::time::earliest;
use crate::wire::{DatagramBuilder, Features, Frame, Holding, Receipt, Transit};

// Sending receipts.
impl RemoteMembers {
    /// Schedules a receipt for `origin`, if that is a remote member. For `fallback_end`, see
    /// [`ReceiptScheduler::schedule`](super::receipts::ReceiptScheduler::schedule).
    pub fn schedule_receipt(
        &mut self,
        channel: ChannelId,
        origin: MemberId,
        fallback_end: Option<u64>,
        histories: &Histories,
        senders: &Senders,
        context: &mut Context,
    ) {
        let Some(remote) = self.channels.get_mut(&channel) else {
            return;
        };
        if !remote.directory.is_visible(origin) {
            return;
        }

        // A member that only sends has nothing to confirm. But a link of the first release takes it
        // for a reader, and would keep remote senders waiting for it.
        let is_taken_for_reader = || {
            let sender = senders.get(channel);
            sender.is_some_and(|sender| sender.feature_gate.has_reader_without(Features::SEND_ONLY))
        };
        if histories.is_reading(channel) || is_taken_for_reader() {
            let scheduler = &mut remote.receipts_to_send;
            scheduler.schedule(origin, fallback_end, context);
        }
    }

    /// Answers a link's holding, which asks how far this member has got with that origin.
    pub fn answer_holding(
        &mut self,
        channel: ChannelId,
        holding: &Holding,
        histories: &Histories,
        senders: &Senders,
        context: &mut Context,
    ) {
        let Some(history) = histories.get(channel) else {
            return;
        };
        let Some(last) = holding.numbers.last() else {
            return;
        };
        // If none of the messages is for this member, it says so, or the link would keep asking.
        let needs_some = history.is_reading() && history.should_deliver(holding, context);
        let fallback_end = if needs_some { None } else { Some(last.end) };
        let origin = holding.origin.id();
        self.schedule_receipt(channel, origin, fallback_end, histories, senders, context);
    }

    /// Puts a receipt for every remote member in the next datagram: in one channel, or in all.
    pub fn send_receipts_now(&mut self, only: Option<ChannelId>, context: &mut Context) {
        for (&channel, remote) in &mut self.channels {
            if only.is_some_and(|only| only != channel) {
                continue;
            }
            let scheduler = &mut remote.receipts_to_send;
            for entry in remote.directory.visible() {
                scheduler.schedule(entry.member.id(), None, context);
            }
            scheduler.expedite(context.now);
        }
    }

    /// When receipts are next due in any channel.
    pub fn next_transmit(&self) -> Option<Instant> {
        let channels = self.channels.values();
        earliest(channels.map(|remote| remote.receipts_to_send.next_transmit()))
    }

    /// Writes the receipts that are due.
    pub fn write_receipts(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        histories: &Histories,
        context: &Context,
    ) {
        for (&channel, remote) in &mut self.channels {
            let write = |origin, fallback_end| {
                let numbers = receipt_range(histories.get(channel), origin, fallback_end);
                let has_nothing_to_say = numbers.end == 0;
                let receipt = Frame::Receipt {
                    channel,
                    origin,
                    numbers,
                };
                has_nothing_to_say || builder.try_push(&receipt)
            };
            remote.receipts_to_send.flush(context, write);
        }
    }
}

// Receiving receipts.
impl RemoteMembers {
    /// Handles a receipt for `origin`'s messages, from a peer's frame or from a link's note.
    pub fn handle_receipt(
        &mut self,
        channel: ChannelId,
        origin: MemberId,
        receipt: Receipt,
        senders: &mut Senders,
        context: &Context,
    ) {
        if origin == context.member.id() {
            if let Some(sender) = senders.get_mut(channel) {
                sender.handle_receipt(receipt.reader, &receipt.numbers);
            }
        } else if context.config.is_link() {
            self.news.note_change(channel, Changed::Progress);
        } else {
            return;
        }
        self.receipts_mut(channel).insert(origin, receipt);
    }

    /// The receipts that have been received in a channel.
    pub fn receipts_mut(&mut self, channel: ChannelId) -> &mut ReceiptTable {
        &mut self.channels.entry(channel).or_default().receipts
    }

    /// For a link: whether a peer that reads the channel has yet to confirm some message of
    /// `origin`.
    pub fn awaits_receipts(
        &self,
        channel: ChannelId,
        origin: MemberId,
        histories: &Histories,
        peers: &Peers,
    ) -> bool {
        let Some(history) = histories.get(channel) else {
            return false;
        };
        let Some(remote) = self.channels.get(&channel) else {
            return false;
        };
        let timeline = history.timeline(origin);
        let sent_end = timeline.map_or(0, |timeline| timeline.numbers().end);

        let subscriptions = peers.subscriptions_to(&history.name);
        let mut readers = subscriptions.filter(|peer| !peer.member.is_link() && !peer.is_send_only);
        readers.any(|reader| {
            let confirmed = remote.receipts.get(origin, reader.id());
            confirmed.map_or(0, |numbers| numbers.end) < sent_end
        })
    }
}

// Reports of large messages that are on their way.
impl RemoteMembers {
    /// Handles a note from `link` that says how far a message has got beyond it.
    pub(super) fn handle_transit(
        &mut self,
        channel: ChannelId,
        link: MemberId,
        transit: Transit,
        senders: &mut Senders,
        context: &Context,
    ) {
        let Some(remote) = self.channels.get_mut(&channel) else {
            return;
        };
        if context.config.is_link() {
            remote.transit = Some(transit);
            self.news.note_change(channel, Changed::Progress);
            return;
        }
        if transit.origin != context.member.id() {
            return;
        }
        let Some(sender) = senders.get_mut(channel) else {
            return;
        };

        for reader in remote.directory.visible() {
            if reader.path.last() == Some(&link) {
                // Each line has a link at both ends, and counts as an equal part of the way.
                let lines = reader.path.len().div_ceil(2) as u64;
                let share = Share::of(transit.distance, lines * Share::WHOLE);
                sender.handle_transit(reader.subscription, transit.number, share);
            }
        }
    }

    /// For a link: takes the last report from a link further on.
    pub fn take_transit(&mut self, channel: ChannelId) -> Option<Transit> {
        self.channels.get_mut(&channel)?.transit.take()
    }
}

/// The range to put in a receipt for `origin`.
fn receipt_range(
    history: Option<&ChannelHistory>,
    origin: MemberId,
    fallback_end: Option<u64>,
) -> Range<u64> {
    let fallback_end = fallback_end.unwrap_or(0);
    match history.filter(|history| history.is_reading()) {
        Some(history) => {
            let confirmed = history.stream(origin).and_then(confirmed_range);
            confirmed.unwrap_or(fallback_end..fallback_end)
        }
        // A member that only sends confirms everything, so that nobody waits for it.
        None => 0..fallback_end,
    }
}

/// The last contiguous range of messages that a stream can confirm.
fn confirmed_range(stream: &ReorderBuffer) -> Option<Range<u64>> {
    let end = stream.confirmable()?;
    Some(stream.received().contiguous_start(end)..end)
}
