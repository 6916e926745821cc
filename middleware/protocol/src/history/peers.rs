//! What a channel's history does when a peer joins or leaves the channel.
//!
//! A peer has two roles here. It is an origin, which needs a stream for its own messages. It is
//! also a holder, which may have messages of other origins that this member lacks.

use super::ChannelHistory;
use super::asking::CatchUp;
use crate::context::Context;
use crate::event::Departure;
use crate::membership::Subscription;
use crate::receive::FirstContact;
use crate::send::ChannelSender;
use crate::wire::{Features, MessageChecksum};

impl ChannelHistory {
    /// Adds a peer that has become reachable in this channel. Returns what the inbox needs to know
    /// in order to open the peer's source.
    pub fn add_peer(&mut self, subscription: &Subscription, context: &mut Context) -> FirstContact {
        // Once the app has been told that it has caught up, it expects messages in order. So a
        // peer that turns up later has its earlier messages delivered before its new ones.
        let has_caught_up = matches!(self.catch_up, CatchUp::Done) && !context.config.is_link();

        let origin = self.archive.get_or_insert(&subscription.member, context);
        // A known origin may have come back under another name.
        origin.buffer.member = subscription.member.clone();
        origin.buffer.past_comes_first = has_caught_up && origin.buffer.wants_past;
        // If this member already has a timeline, its own record of the ages stands.
        if subscription.has_undated && origin.timeline.is_none() {
            origin.is_undated = true;
        }
        let last_message = origin.checksum();

        let contact = self.first_contact(subscription, last_message, context);
        if self.is_reading {
            self.add_holder(subscription, context);
        }
        contact
    }

    /// Works out what this member knows of a new peer's reliable lane before hearing from it.
    fn first_contact(
        &self,
        peer: &Subscription,
        last_message: Option<MessageChecksum>,
        context: &Context,
    ) -> FirstContact {
        // A member that only sends can ignore a writer that knows not to wait for its ACKs. It
        // cannot ignore a link, whose lanes also carry the remote members and their receipts.
        let is_ignored = !self.is_reading
            && peer.features.contains(Features::SEND_ONLY)
            && !peer.member.is_link();

        // The peer's time of joining is known only to within the delay of a datagram.
        let joined = self.start_policy.joined.max(self.listening_since);
        let joined_later = peer.subscribed_at > joined.plus(context.timing.max_delay());

        // After being switched off for an unknown time, this member cannot tell whether it joined
        // before or after a peer that dates from before that break.
        let is_own_joining_undated = self.start_policy.deliver_since(context).is_none();
        let is_backlog_in_doubt =
            is_own_joining_undated && peer.deliver_since < context.unbroken_since;

        FirstContact {
            is_ignored,
            joined_later,
            is_backlog_in_doubt,
            last_message,
        }
    }

    /// Removes a peer that has left the channel or expired. The inbox must have closed the peer's
    /// source first. The peer's messages stay in the archive.
    pub fn remove_peer(
        &mut self,
        subscription: &Subscription,
        departure: Departure,
        sender: &ChannelSender,
        context: &mut Context,
    ) {
        let id = subscription.member.id();
        if let Some(origin) = self.archive.get_mut(id) {
            origin.last_seen = context.local_time();
        }
        self.remove_holder(subscription.peer_channel(), sender, context);

        // An expired peer may still be sending, out of this member's reach. A holder of the first
        // release mentions an origin that it still hears only when it is surveyed.
        if departure == Departure::Expired {
            self.survey_if_needed(sender, context);
        }

        // A peer that never sent anything leaves no record, unless the fetcher still needs it.
        if !self.fetcher.is_pending(id) {
            self.archive.remove_if_blank(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::history;
    use crate::testing::{CHANNEL, context, subscription};
    use crate::time::Timestamp;

    #[test]
    fn a_peer_joined_later_only_if_delay_cannot_explain_the_difference() {
        let mut context = context();
        let mut history = history(&context);
        let max_delay = context.timing.max_delay();

        let mut close = subscription(1);
        close.subscribed_at = Timestamp(0).plus(max_delay);
        assert!(!history.add_peer(&close, &mut context).joined_later);

        let mut later = subscription(2);
        later.subscribed_at = Timestamp(0).plus(max_delay * 2);
        assert!(history.add_peer(&later, &mut context).joined_later);
    }

    #[test]
    fn a_peer_that_sent_nothing_leaves_no_record() {
        let mut context = context();
        let mut history = history(&context);
        let sender = ChannelSender::new(CHANNEL, 0, &context);
        let peer = subscription(1);

        history.add_peer(&peer, &mut context);
        assert!(history.stream(peer.member.id()).is_some());

        history.remove_peer(&peer, Departure::Goodbye, &sender, &mut context);
        assert!(history.stream(peer.member.id()).is_none());
    }
}
