//! The parts of a channel's sender that deal with links.
//!
//! A link forwards other members' messages on its own lanes, each with an [`Attribution`] that
//! names its author. An ordinary member, for its part, tracks the *remote readers* that are beyond
//! links, so that its receipts include them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::ChannelSender;
use crate::context::Context;
use crate::error::{Discard, Error};
use crate::event::Departure;
use crate::message::{Attribution, Author, Message, MessageKind};
use crate::names::{ChannelId, IncarnationId, MemberId, PeerChannel, SubscriptionId};
use crate::send::ack_tracker::Admission;
use crate::send::buffer::MessageBuffer;
use crate::send::latest_values::Key;
use crate::send::timeline::ReaderStart;
use crate::share::Share;
use crate::time::Timestamp;
use crate::wire::{AckExtent, Lane, Position, RemoteMember, Transit};

/// How long a forwarded best-effort message may be queued, beyond the normal wait, before it makes
/// way for newer ones. A longer time loses less in a burst, and adds delay on a slow link.
const MAX_QUEUE_DELAY: Duration = Duration::from_secs(1);

/// Forwarding, which only a link does.
impl ChannelSender {
    /// Queues another member's reliable message on this link's reliable lane.
    pub fn forward_reliable(
        &mut self,
        message: &Message,
        attribution: Attribution,
        context: &mut Context,
    ) -> Result<(), Error> {
        self.check_reliable(&message.payload, context)?;

        // The link retains the message from now. Its true age travels in the attribution.
        let payload = message.payload.clone();
        let number = self.push_reliable(payload, message.timestamp, context.local_time(), context);
        let outbox = &mut self.lanes.reliable.outbox;
        outbox.set_attribution(number, attribution);
        Ok(())
    }

    /// Queues another member's awareness message: a best-effort message or a latest value.
    ///
    /// The link cannot make the author wait. So if there is no room, a message is dropped and
    /// counted.
    pub fn forward_awareness(
        &mut self,
        author: SubscriptionId,
        message: &Message,
        context: &mut Context,
    ) {
        let lane = self.lanes.get_mut(Lane::from(message.delivery));
        let payload = &message.payload;
        let key = message.key.as_deref().map(|text| Key {
            remote_member: Some(author),
            text,
        });
        let values = &mut self.latest_values;
        let queued = match key {
            Some(key) if message.kind == MessageKind::Removal => {
                match values.forward_removal(lane, key, message.number, context) {
                    Some(number) => Ok(number),
                    None => return,
                }
            }
            Some(key) => match message.whole() {
                // A large value still has its key in front, and so need not be copied.
                Some(whole) => values.publish_keyed(lane, key, whole.bytes.clone(), context),
                None => values.publish(lane, key, payload, context),
            },
            // The local time tells later whether the message has gone stale.
            None => {
                Ok(lane
                    .outbox
                    .push(payload.clone(), Timestamp::default(), context.local_time()))
            }
        };
        let Ok(number) = queued else {
            context.stats.count_drop(Discard::TooManyKeys);
            return;
        };

        lane.outbox
            .set_attribution(number, Attribution::of_awareness(author, message.number));
        context.stats.traffic_mut(message.delivery).sent += 1;
        self.drop_stale_best_effort(context);
    }

    /// Drops queued best-effort messages, oldest first, while they are stale or the queue is over
    /// its limit. A link onto a slower network then passes on recent messages, and not a backlog.
    pub(super) fn drop_stale_best_effort(&mut self, context: &mut Context) {
        // Even on an idle link, a message may linger and then wait for one datagram ahead of it.
        let timing = &context.timing;
        let normal_wait = timing.linger + timing.airtime(context.config.max_datagram);
        let stale_before = context.local_time().minus(normal_wait + MAX_QUEUE_DELAY);

        let outbox = &mut self.lanes.best_effort.outbox;
        loop {
            // A message that has been started is left to finish.
            let first_unstarted = outbox.first_unstarted();
            let Some(oldest) = outbox.iter_from(first_unstarted).next() else {
                return;
            };

            // The newest message is always kept, so that something gets through.
            let is_newest = oldest.number + 1 >= outbox.next_number();
            let is_stale = oldest.sent_local < stale_before;
            let is_overfull = outbox.unsent_bytes() > context.config.queue_bytes;
            if is_newest || !(is_stale || is_overfull) {
                return;
            }
            outbox.remove(oldest.number);
            context.stats.count_drop(Discard::LinkFull);
        }
    }

    /// Has the note that has just been queued go before the best-effort messages of the member that
    /// it describes.
    pub fn expedite_description(&mut self) {
        self.has_unsent_description = true;
    }

    /// Drops the latest values that this link forwards for a remote member.
    pub fn remove_remote_values(
        &mut self,
        remote_member: SubscriptionId,
        departure: Departure,
        context: &Context,
    ) {
        let lane = &mut self.lanes.latest;
        self.latest_values
            .remove_remote_values(lane, remote_member, departure, context);
    }

    /// How far the slowest reader that keeps up has acknowledged this link's reliable lane. With no
    /// such reader, it is how far the lane has been sent.
    pub fn slowest_position(&self) -> Position {
        let lane = &self.lanes.reliable;
        let slowest = lane.readers.slowest_keeping_up();
        slowest.unwrap_or(lane.outbox.sent())
    }

    /// The forwarded message of which the slowest reader has acknowledged a part, if there is one.
    pub fn in_transit(&self) -> Option<Transit> {
        let slowest = self.lanes.reliable.readers.slowest_keeping_up()?;
        let message = self.reliable_outbox().get(slowest.number())?;
        let attribution = message.attribution.as_deref()?;
        let Author::Member(origin) = &attribution.author else {
            return None;
        };
        if slowest.fragment() == 0 {
            return None;
        }
        Some(Transit {
            origin: origin.id(),
            number: attribution.number,
            distance: self.reliable_outbox().share_before(slowest).0.into(),
        })
    }

    /// For each origin, the lowest of its own numbers among the forwarded messages that `reader`
    /// has yet to acknowledge. Without a `reader`, it considers every reader that is not abandoned.
    pub fn forwarded_in_flight(&self, reader: Option<IncarnationId>) -> BTreeMap<MemberId, u64> {
        let lane = &self.lanes.reliable;
        let acked = match reader {
            Some(reader) => lane.readers.acked_by(reader),
            None => lane.readers.slowest_retained(),
        };
        // With no such reader, only the unsent messages are still on their way.
        let first_in_flight = acked.unwrap_or(lane.outbox.sent()).number();

        let mut lowest_numbers = BTreeMap::new();
        for message in lane.outbox.iter_from(first_in_flight) {
            // All of a link's reliable messages are attributed, and none of any other member's.
            let Some(attribution) = &message.attribution else {
                break;
            };
            // A link may forward an origin's messages out of order, as when it fills a hole.
            if let Author::Member(origin) = &attribution.author {
                let lowest = lowest_numbers.entry(origin.id()).or_insert(u64::MAX);
                *lowest = attribution.number.min(*lowest);
            }
        }
        lowest_numbers
    }
}

/// Remote readers, which confirm this member's reliable messages by receipts that links pass back.
impl ChannelSender {
    /// Starts tracking a member that has become visible through a link.
    pub fn add_remote_reader(&mut self, remote_member: &RemoteMember, context: &Context) {
        // The member may have been a direct reader. Receipts must not name it twice.
        let lane = &mut self.lanes.reliable;
        lane.readers.forget(remote_member.member.id());

        // A link has no reliable messages of its own, and so no use for confirmations.
        if remote_member.cannot_confirm || context.config.is_link() {
            return;
        }
        let start = lane.outbox.first_since(remote_member.deliver_since);
        let key = tracker_key(remote_member.subscription);
        let admission = Admission {
            member: remote_member.member.clone(),
            peer_channel: PeerChannel::new(key, ChannelId(0)),
            start: ReaderStart::exact(start),
            has_exact_acks: true,
        };
        // Remote readers are never polled from here. Claiming that nothing has been sent keeps the
        // tracker from scheduling a poll.
        self.remote_readers.add_reader(admission, Position::START);
    }

    /// Stops waiting for a remote member that is no longer visible.
    pub fn remove_remote_reader(&mut self, subscription: SubscriptionId) {
        // Count it as expired, so that it keeps its place if the link comes back.
        let next = self.next_reliable();
        self.remote_readers
            .remove_reader(tracker_key(subscription), next, Departure::Expired);
    }

    /// Notes that links have carried message `number` this much of the way to a remote reader.
    pub fn handle_transit(&mut self, subscription: SubscriptionId, number: u64, share: Share) {
        self.remote_readers
            .note_reported(tracker_key(subscription), number, share);
    }

    /// Applies a remote reader's receipt for the messages `numbers`. It is treated as an ACK up to
    /// their end, with anything unconfirmed before their start counted as missed.
    pub fn handle_receipt(&mut self, subscription: SubscriptionId, numbers: &Range<u64>) {
        let up_to = Position::start_of(numbers.end).min(self.reliable_outbox().sent());
        let extent = AckExtent {
            start: 0,
            contiguous_from: numbers.start,
        };

        // Remote readers have exact ACKs and are never left behind, so these two have no effect.
        let floor = 0;
        let caught_up_at = Position::START;
        let key = tracker_key(subscription);
        self.remote_readers
            .handle_ack(key, up_to, extent, floor, caught_up_at);
    }
}

/// The id by which the tracker knows a remote reader. A remote member's incarnation is not known
/// here, so its subscription id stands in for it.
fn tracker_key(SubscriptionId(id): SubscriptionId) -> IncarnationId {
    IncarnationId(id)
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::message::Delivery;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn stale_best_effort_messages_are_dropped_except_the_newest() {
        let mut context = testing::context();
        let mut sender = ChannelSender::new(CHANNEL, 0, &context);
        for number in 0..3 {
            let author = testing::member(1);
            let message = Message::new(author, Delivery::BestEffort, number, Bytes::new());
            sender.forward_awareness(SubscriptionId(1), &message, &mut context);
        }
        assert_eq!(sender.lanes.best_effort.outbox.unsent_count(), 3);

        context.advance(context.now + 2 * MAX_QUEUE_DELAY);
        sender.drop_stale_best_effort(&mut context);
        let queued = sender.lanes.best_effort.outbox.iter_from(0);
        assert!(queued.map(|message| message.number).eq([2]));
    }
}
