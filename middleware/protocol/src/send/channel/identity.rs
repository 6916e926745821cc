//! Continues a channel's reliable stream across the restarts of a member with a store.
//!
//! Each incarnation goes on from the number at which the previous one stopped. That fails if the
//! store is a copy, such as a restored backup, because another copy may have used the same numbers
//! for other messages. Readers would then drop the new messages as duplicates.
//!
//! So before a reader acknowledges a restarted writer, it sends a *challenge*: the number and the
//! checksum of the last message that it has from that member. If the writer never sent that
//! message, it takes a new member id. Under the new id it sends again whatever may have been
//! mistaken for the other copy's messages.

use super::ChannelSender;
use crate::context::Context;
use crate::event::Departure;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::IncarnationId;
use crate::send::buffer::{BufferedMessage, MessageBuffer};
use crate::send::byte_index::ByteIndex;
use crate::send::outbox::Outbox;
use crate::send::timeline::Timeline;
use crate::wire::{Field, Input, MessageChecksum, Parsed};

/// What a store keeps about this member's own reliable stream, apart from the messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SenderState {
    /// Some member has confirmed the messages before this one.
    pub confirmed: u64,
    /// The timeline of the messages that are no longer held. With it, a later incarnation can still
    /// tell a reader that it has missed some.
    pub dropped: Option<Timeline>,
}

impl Field for SenderState {
    fn emit(&self, out: &mut Vec<u8>) {
        self.confirmed.emit(out);
        self.dropped.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            confirmed: input.get()?,
            dropped: input.get()?,
        })
    }
}

impl ChannelSender {
    /// The state for the store to save.
    pub fn saved_state(&self) -> SenderState {
        let lane = &self.lanes.reliable;
        let confirmed_since = lane.readers.furthest_acked().number();
        SenderState {
            confirmed: self.confirmed_earlier.max(confirmed_since),
            dropped: lane.outbox.dropped(),
        }
    }

    /// Continues from an earlier incarnation, whose next message would have been `next`.
    ///
    /// Its `messages` count as sent. A reader that should get them learns so from a poll and a
    /// status, and asks for them as repairs.
    pub fn restore(
        &mut self,
        messages: Vec<BufferedMessage>,
        next: u64,
        state: SenderState,
        context: &Context,
    ) {
        // This incarnation may have been in the channel before, and used higher numbers.
        let lane = &mut self.lanes.reliable;
        let next = next.max(lane.outbox.next_number());
        lane.outbox = Outbox::restored(messages, next, state.dropped);
        self.byte_index = ByteIndex::of(&lane.outbox);
        self.first_reliable = next;
        self.confirmed_earlier = state.confirmed;

        // Some messages may have grown too old while the member was not running.
        self.retention
            .expire(&mut lane.outbox, &lane.readers, context);
    }

    /// The number of the first reliable message since this incarnation joined the channel.
    pub fn first_reliable(&self) -> u64 {
        self.first_reliable
    }

    /// Whether any held message is of unknown age, because the machine has since been switched off
    /// for a time that was not measured.
    pub fn has_undated_messages(&self, context: &Context) -> bool {
        let oldest = self.reliable_outbox().oldest();
        oldest.is_some_and(|oldest| oldest.sent_local < context.unbroken_since)
    }

    /// Whether a reader's challenge names a message that this copy of the store did not send.
    pub fn is_contradicted_by(&self, challenge: MessageChecksum) -> bool {
        // Compare with what has been accepted, and not with what has been sent. The reader may have
        // had a queued message relayed from a backup, and it is still the same message.
        let outbox = self.reliable_outbox();
        if challenge.number >= outbox.next_number() {
            return true;
        }
        // A message that has been dropped cannot be compared, and so passes.
        let message = outbox.get(challenge.number);
        message.is_some_and(|message| message.checksum() != challenge)
    }

    /// Tells a reader that its challenge found nothing wrong.
    pub fn pass_challenge(&mut self, reader: IncarnationId) {
        self.lanes.reliable.readers.pass_challenge(reader);
    }

    /// Starts the stream of a new member id. Returns the messages that stay with the old id.
    ///
    /// The new stream has this incarnation's messages, and the earlier ones that nobody had
    /// confirmed. They keep their numbers, so that the app's receipts stay valid.
    pub fn change_identity<'a>(
        &mut self,
        subscriptions: impl Iterator<Item = &'a Subscription>,
        context: &Context,
    ) -> Vec<BufferedMessage> {
        let lane = &mut self.lanes.reliable;
        let first_in_doubt = self.first_reliable.min(self.confirmed_earlier);
        let first = first_in_doubt.max(lane.outbox.floor());
        debug!(first, "restarting the reliable lane under a new id");

        let earlier_messages = lane.outbox.take_before(first);
        lane.readers.restart_at(first);
        lane.announce_start(context);
        self.first_reliable = first;
        self.confirmed_earlier = first;

        // To its readers the new id is a stranger, whose values and templates they have yet to
        // fetch. Adding each reader afresh discards what it had acknowledged on those lanes.
        for subscription in subscriptions.filter(|subscription| !subscription.is_send_only) {
            for lane in [&mut self.lanes.latest, &mut self.lanes.codebook] {
                lane.remove_reader(subscription, Departure::Goodbye);
                lane.add_reader(subscription, context);
            }
            self.latest_values
                .on_reader_added(&mut self.lanes.latest, subscription, context);
        }
        earlier_messages
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use bytes::Bytes;

    use super::*;
    use crate::testing::{self, CHANNEL};
    use crate::time::Timestamp;

    fn message(number: u64, text: &'static str) -> BufferedMessage {
        BufferedMessage::new(number, Bytes::from(text), Timestamp(0), Timestamp(0))
    }

    /// A sender whose store had messages 0 to 4, of which the first three were confirmed.
    fn restored(context: &Context) -> ChannelSender {
        let messages = (0..5).map(|number| message(number, "ours")).collect();
        let state = SenderState {
            confirmed: 3,
            dropped: None,
        };
        let mut sender = ChannelSender::new(CHANNEL, 0, context);
        sender.restore(messages, 5, state, context);
        sender
    }

    #[test]
    fn a_challenge_exposes_a_message_that_another_copy_sent() {
        let sender = restored(&testing::context());
        assert!(!sender.is_contradicted_by(message(4, "ours").checksum()));
        assert!(sender.is_contradicted_by(message(4, "theirs").checksum()));
        assert!(sender.is_contradicted_by(message(5, "ours").checksum()));
    }

    #[test]
    fn a_new_id_takes_over_the_unconfirmed_messages() {
        let context = testing::context();
        let mut sender = restored(&context);

        let left_with_old_id = sender.change_identity(iter::empty(), &context);
        assert_eq!(left_with_old_id.len(), 3);
        assert_eq!(sender.reliable_outbox().floor(), 3);
        assert_eq!(sender.next_reliable(), 5);
    }
}
