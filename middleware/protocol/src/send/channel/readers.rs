//! A channel's readers: adding and removing them, and reporting what they have confirmed.

use std::ops::Range;

use tersecast_codec::text::ModelIds;

use super::ChannelSender;
use crate::context::Context;
use crate::event::{Departure, Progress};
use crate::membership::Subscription;
use crate::names::Member;
use crate::send::announcer::Announcer;
use crate::send::confirmations::{Confirmations, Ledger};
use crate::wire::Position;

impl ChannelSender {
    /// Makes a peer that has joined the channel a reader of every lane.
    pub fn add_reader(&mut self, subscription: &Subscription, context: &Context) {
        // A member that only sends is not a reader, so nothing waits for it or adapts to it. It
        // does read a link's lanes, though, to learn about its own readers beyond the link.
        if subscription.is_send_only && !context.config.is_link() {
            return;
        }

        for lane in self.lanes.iter_mut() {
            lane.add_reader(subscription, context);
        }
        self.latest_values
            .on_reader_added(&mut self.lanes.latest, subscription, context);
        // The member may have been known through a link. Receipts must not name it twice.
        self.remote_readers.forget(subscription.member.id());
        self.retention.on_reader_added();
        self.feature_gate.add_reader(subscription);
        self.adapt_encoder(subscription, context);
    }

    /// Stops waiting for a peer that has left the channel or has expired.
    pub fn remove_reader(
        &mut self,
        subscription: &Subscription,
        departure: Departure,
        context: &mut Context,
    ) {
        for lane in self.lanes.iter_mut() {
            lane.remove_reader(subscription, departure);
        }
        self.latest_values
            .on_reader_removed(&mut self.lanes.latest, subscription);
        self.feature_gate.remove_reader(subscription);
        self.adapt_encoder(subscription, context);

        // A new codebook entry may have been waiting only for this reader.
        self.update_codebook(context);
    }

    /// Suits the encoder to the current readers, after the reader `changed` has come or gone.
    fn adapt_encoder(&mut self, changed: &Subscription, context: &Context) {
        let encoder = &mut self.packetizer.encoder;
        Announcer::set_announcement_cost(encoder, self.feature_gate.reader_count(), context);

        // A reader with the same models as this member makes no difference to the choice.
        if changed.models != ModelIds::of(&context.config.codec) {
            encoder.choose_model(|id| self.feature_gate.all_have_model(id));
        }
    }

    /// Whether the reliable messages `numbers` have been sent, and who has confirmed them.
    pub fn progress(&self, numbers: Range<u64>) -> Progress {
        let ledger = Ledger {
            sent: self.first_unsent(),
            readers: &self.lanes.reliable.readers,
            remote_readers: &self.remote_readers,
            byte_index: &self.byte_index,
            fragment_count: &|number| self.reliable_outbox().fragment_count(number),
        };
        ledger.progress(numbers)
    }

    /// A copy of all that [`progress`](Self::progress) depends on.
    pub fn confirmations(&self) -> Confirmations {
        Confirmations {
            sent: self.first_unsent(),
            byte_index: self.byte_index.clone(),
            fragment_counts: self.reliable_outbox().fragment_counts().collect(),
            readers: self.lanes.reliable.readers.clone(),
            remote_readers: self.remote_readers.clone(),
        }
    }

    /// The first position of the reliable lane that has not been transmitted.
    fn first_unsent(&self) -> Position {
        // The lane counts abandoned messages as sent, but the app must be told the truth.
        self.abandoned_from.unwrap_or(self.reliable_outbox().sent())
    }

    /// Whether every message has been sent, and no reader is [awaited](Self::awaited).
    pub fn is_settled(&self) -> bool {
        let is_all_sent = self
            .lanes
            .data()
            .all(|lane| lane.outbox.unsent_count() == 0);
        is_all_sent && self.unconfirmed_readers().next().is_none()
    }

    /// The readers that have yet to confirm something, each once and in order of id.
    pub fn awaited(&self) -> Vec<Member> {
        distinct_members(self.unconfirmed_readers())
    }

    /// The readers that have yet to confirm something. A reader may appear more than once.
    fn unconfirmed_readers(&self) -> impl Iterator<Item = &Member> {
        let latest_end = self.lanes.latest.outbox.sent();
        self.readers_behind(latest_end, self.reliable_outbox().sent())
    }

    /// The readers that have yet to confirm something before the given position on either lane. A
    /// reader may appear more than once.
    pub(super) fn readers_behind(
        &self,
        latest_end: Position,
        reliable_end: Position,
    ) -> impl Iterator<Item = &Member> {
        // Every reader must confirm the reliable messages, however slow it is.
        let direct = self.lanes.reliable.readers.unacked_members(reliable_end);
        let remote = self.remote_readers.unacked_members(reliable_end);

        // Latest values are not worth waiting for a reader that has stalled.
        let latest = &self.lanes.latest;
        let of_values = latest.readers.unacked_members_keeping_up(latest_end);
        let of_removals = self
            .latest_values
            .unaudited_readers(latest, latest_end.number());

        direct.chain(remote).chain(of_values).chain(of_removals)
    }

    /// Whether the channel holds any message that a reader not yet discovered might have to get.
    pub fn holds_messages(&self) -> bool {
        self.lanes.latest.outbox.oldest().is_some() || self.reliable_outbox().oldest().is_some()
    }
}

/// Each of `members` once, in order of id.
pub(crate) fn distinct_members<'a>(members: impl Iterator<Item = &'a Member>) -> Vec<Member> {
    let mut distinct: Vec<Member> = members.cloned().collect();
    distinct.sort_by_key(Member::id);
    distinct.dedup_by_key(|member| member.id());
    distinct
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::{Delivery, Outgoing};
    use crate::send::testing::builder;
    use crate::testing::{self, CHANNEL};
    use crate::time::Timestamp;
    use crate::wire::{AckExtent, Lane};

    #[test]
    fn a_channel_settles_when_its_readers_have_confirmed() {
        let mut context = testing::context();
        let mut sender = ChannelSender::new(CHANNEL, 0, &context);
        let reader = testing::subscription(1);
        let mut send_only = testing::subscription(2);
        send_only.is_send_only = true;
        sender.add_reader(&reader, &context);
        sender.add_reader(&send_only, &context);

        sender
            .enqueue(Outgoing::Reliable, b"hello", Timestamp(0), &mut context)
            .unwrap();
        assert!(!sender.progress(0..1).is_sent);

        let mut datagram = Vec::new();
        sender.write_messages(
            Delivery::Reliable,
            &mut builder(&mut datagram),
            &mut context,
        );
        assert_eq!(sender.awaited(), [testing::member(1)]);
        assert!(!sender.is_settled());

        let end = Position::start_of(1);
        let extent = AckExtent::default();
        sender.handle_ack(
            reader.incarnation,
            Lane::Reliable,
            end,
            extent,
            &mut context,
        );
        assert_eq!(sender.progress(0..1).confirmed, [testing::member(1)]);
        assert!(sender.is_settled());
    }
}
