//! What a [`Link`](crate::Link) may do with each of its two endpoints, beyond the public API.
//!
//! [`LinkPort`] is for the endpoint as a whole, and [`ChannelPort`] for one of its channels.
//! "This side" is the group that the endpoint is in, and "the other side" is the group of the
//! link's other endpoint.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Instant;

use super::Endpoint;
use crate::context::Context;
use crate::direct::{Routes, Streams};
use crate::error::Discard;
use crate::event::Departure;
use crate::event::Notice;
use crate::history::HistoryAndSender;
use crate::message::{Gap, Message, Outgoing};
use crate::names::{ChannelId, Member, MemberId, Name, SubscriptionId};
use crate::remote::{self, Forwarded, LinkNews, ReceiptTable};
use crate::send::Timeline;
use crate::time::Timestamp;
use crate::wire::{Features, LinkNote, RemoteMember, Transit};

impl Endpoint {
    /// The interface through which a link uses this endpoint.
    pub(crate) fn link_port(&mut self) -> LinkPort<'_> {
        LinkPort { endpoint: self }
    }
}

/// A link's view of one of its endpoints.
pub(crate) struct LinkPort<'a> {
    endpoint: &'a mut Endpoint,
}

impl<'a> LinkPort<'a> {
    /// Moves the endpoint's time forward to `now`, and returns the time in effect.
    pub fn advance(self, now: Instant) -> Instant {
        self.endpoint.context.advance(now)
    }

    /// The changes on this side that the link has yet to act on.
    pub fn news(self) -> &'a mut LinkNews {
        &mut self.endpoint.remote.news
    }

    pub fn is_in_channel(&self, name: &Name) -> bool {
        self.endpoint.presence.channel_id(name).is_some()
    }

    /// Drops the frames that have been parked for a channel that the link will not carry.
    pub fn decline(self, name: &Name) {
        self.endpoint.update(|router| router.end_parking(name));
    }

    /// Reports a channel that the link has no room to join.
    pub fn refuse_channel(self, name: Name) {
        let context = &mut self.endpoint.context;
        context.stats.count_drop(Discard::TooManyChannels);
        context.notify(Notice::NotCarrying(name));
    }

    pub fn direct(self) -> DirectPort<'a> {
        let endpoint = self.endpoint;
        DirectPort {
            streams: &mut endpoint.directs.streams,
            routes: Routes {
                presence: &endpoint.presence,
                peers: &endpoint.peers,
                remote: &endpoint.remote,
                histories: &endpoint.histories,
            },
            context: &mut endpoint.context,
        }
    }

    /// The view of one channel, by this endpoint's number for it.
    pub fn channel(self, channel: ChannelId) -> ChannelPort<'a> {
        let endpoint = self.endpoint;
        ChannelPort { endpoint, channel }
    }
}

/// A link's view of the direct streams on one of its sides.
pub(crate) struct DirectPort<'a> {
    pub streams: &'a mut Streams,
    pub routes: Routes<'a>,
    pub context: &'a mut Context,
}

/// A link's view of one channel on one of its sides.
pub(crate) struct ChannelPort<'a> {
    endpoint: &'a mut Endpoint,
    channel: ChannelId,
}

// Members.
impl ChannelPort<'_> {
    /// The endpoint's time, timeouts and identity.
    pub fn context(&self) -> &Context {
        &self.endpoint.context
    }

    pub fn count_drop(&mut self, reason: Discard) {
        self.endpoint.context.stats.count_drop(reason);
    }

    /// Describes every member on this side: the peers, and the members beyond other links.
    pub fn members(&self) -> impl Iterator<Item = RemoteMember> {
        let endpoint = &*self.endpoint;
        let history = endpoint.histories.get(self.channel).into_iter();
        let peers = history
            .flat_map(|history| endpoint.peers.subscriptions_to(&history.name))
            .filter(|peer| !peer.member.is_link())
            .map(|peer| RemoteMember {
                member: peer.member.clone(),
                subscription: peer.id(),
                deliver_since: peer.deliver_since,
                cannot_confirm: peer.is_send_only,
                is_send_only: peer.is_send_only,
                is_only_followed: peer.is_only_followed,
                takes_direct: peer.features.contains(Features::DIRECT),
                path: Vec::new(),
            });
        let beyond_other_links = endpoint.remote.in_channel(self.channel).cloned();

        // If this side is silent, no message reaches these members, so they can confirm none.
        peers.chain(beyond_other_links).map(|mut entry| {
            entry.cannot_confirm |= endpoint.is_silent();
            entry.takes_direct &= !endpoint.is_silent();
            entry
        })
    }

    /// Says whether anyone on the other side uses the channel. If nobody has for a while, the
    /// subscribers on this side need not stay in it.
    pub fn set_used_beyond(&mut self, is_used: bool) {
        let now = self.endpoint.context.now;
        self.endpoint.set_only_followed(now, self.channel, !is_used);
    }

    /// Notes a reliable message from the other side. It counts as a moment's use of the channel,
    /// even if its origin has long gone.
    pub fn note_message_from_beyond(&mut self) {
        if self.endpoint.patterns.followed.contains(self.channel) {
            self.set_used_beyond(true);
            self.set_used_beyond(false);
        }
    }

    /// The current latest values of a member on this side, if it is beyond another link.
    pub fn latest_values(&self, member: &RemoteMember) -> Vec<Message> {
        self.endpoint.remote.latest_values(self.channel, member)
    }

    /// Publishes a note to this side, as one of the link's own latest values.
    pub fn publish_note(&mut self, key: &str, note: &LinkNote) {
        if let Some(sender) = self.endpoint.senders.get_mut(self.channel) {
            let how = Outgoing::Latest(key);
            let context = &mut self.endpoint.context;
            // A note's key and size are always valid, and a link's notes are never refused as too
            // many.
            let outcome = sender.enqueue(how, &note.to_bytes(), Timestamp::default(), context);
            debug_assert!(outcome.is_ok());
            if matches!(note, LinkNote::Present(_)) {
                sender.expedite_description();
            }
        }
    }
}

// Messages from the other side.
impl ChannelPort<'_> {
    pub fn forward_reliable(&mut self, message: Message) -> Forwarded {
        let endpoint = &mut *self.endpoint;
        let Some(history) = endpoint.histories.get_mut(self.channel) else {
            return Forwarded::AlreadyKnown;
        };
        let senders = &mut endpoint.senders;
        let context = &mut endpoint.context;
        remote::forward_reliable(message, self.channel, history, senders, context)
    }

    pub fn forward_gap(&mut self, gap: &Gap) {
        if let Some(history) = self.endpoint.histories.get_mut(self.channel) {
            remote::forward_gap(gap, history, &mut self.endpoint.context);
        }
    }

    /// Queues a best-effort message or a latest value of `author`.
    pub fn forward_awareness(&mut self, author: SubscriptionId, message: &Message) {
        if let Some(sender) = self.endpoint.senders.get_mut(self.channel) {
            sender.forward_awareness(author, message, &mut self.endpoint.context);
        }
    }

    /// Stops offering the latest values of a member that has gone.
    pub fn remove_latest_values(&mut self, author: SubscriptionId, departure: Departure) {
        if let Some(sender) = self.endpoint.senders.get_mut(self.channel) {
            sender.remove_remote_values(author, departure, &self.endpoint.context);
        }
    }

    /// Whether this side has yet to get direct messages from a member, or confirmations from it.
    pub fn awaits_direct_from(&self, member: SubscriptionId) -> bool {
        let streams = &self.endpoint.directs.streams;
        let mut writers = streams.writers();
        let mut readers = streams.readers();
        writers.any(|writer| writer.route.origin == member && writer.is_under_way())
            || readers
                .any(|reader| reader.route.recipient == member && reader.has_last_confirmations())
    }

    /// The numbers, on the link's reliable lane, of the messages that wait to be transmitted.
    pub fn backlog(&self) -> Range<u64> {
        match self.endpoint.senders.get(self.channel) {
            Some(sender) => sender.reliable_outbox().sent().number()..sender.next_reliable(),
            None => 0..0,
        }
    }
}

// History.
impl ChannelPort<'_> {
    /// The origin with this id, if this side's history has a record of it.
    pub fn origin(&self, id: MemberId) -> Option<&Member> {
        let history = self.endpoint.histories.get(self.channel)?;
        Some(&history.stream(id)?.member)
    }

    /// Tells this side soon that the link holds messages of `origin` that it has not forwarded.
    pub fn advertise(&mut self, origin: MemberId) {
        let endpoint = &mut *self.endpoint;
        let histories = &mut endpoint.histories;
        if let Some(HistoryAndSender { history, sender }) =
            histories.with_sender(self.channel, &mut endpoint.senders, &endpoint.context)
        {
            history.advertise(origin, sender, &endpoint.context);
        }
    }

    /// Takes the origins whose timelines on this side have grown without a message arriving.
    pub fn take_timeline_updates(&mut self) -> BTreeSet<MemberId> {
        // Look before borrowing mutably, which would make an idle history active.
        let histories = &mut self.endpoint.histories;
        let history = histories.get(self.channel);
        if history.is_some_and(|history| history.has_timeline_updates())
            && let Some(history) = histories.get_mut(self.channel)
        {
            return history.take_timeline_updates();
        }
        BTreeSet::new()
    }

    /// This side's timeline of `origin`, extended if need be over a gap that ends at `lost_end`.
    pub fn timeline_through(&self, origin: MemberId, lost_end: u64) -> Option<Timeline> {
        let history = self.endpoint.histories.get(self.channel)?;
        history.timeline_through(origin, lost_end, self.context())
    }

    /// Merges the other side's timeline of `origin` into this side's. Returns whether that added
    /// anything.
    pub fn import_timeline(&mut self, origin: &Member, timeline: Timeline) -> bool {
        let Some(history) = self.endpoint.histories.get_mut(self.channel) else {
            return false;
        };
        history.import_timeline(origin, timeline, &mut self.endpoint.context)
    }
}

// Receipts.
impl ChannelPort<'_> {
    /// The receipts from the readers on this side.
    pub fn receipts(&mut self) -> &mut ReceiptTable {
        self.endpoint.remote.receipts_mut(self.channel)
    }

    /// The first message of the link's reliable lane that a reader on this side is waiting for.
    pub fn first_unacknowledged(&self) -> u64 {
        let sender = self.endpoint.senders.get(self.channel);
        sender.map_or(u64::MAX, |sender| sender.slowest_position().number())
    }

    /// The forwarded message that is partly across this side, if there is one.
    pub fn in_transit(&self) -> Option<Transit> {
        self.endpoint.senders.get(self.channel)?.in_transit()
    }

    /// Takes the last report from another link on this side.
    pub fn take_transit(&mut self) -> Option<Transit> {
        self.endpoint.remote.take_transit(self.channel)
    }

    /// Whether a peer on this side has yet to confirm some message of `origin`.
    pub fn awaits_receipts(&self, origin: MemberId) -> bool {
        let endpoint = &*self.endpoint;
        let remote = &endpoint.remote;
        remote.awaits_receipts(self.channel, origin, &endpoint.histories, &endpoint.peers)
    }

    /// Asks the readers on this side soon for their receipts for `origin`.
    pub fn request_receipts(&mut self, origin: MemberId) {
        if let Some(history) = self.endpoint.histories.get_mut(self.channel) {
            history.request_receipts(origin, &self.endpoint.context);
        }
    }
}
