//! Remote members: the members of a channel that are beyond a link.
//!
//! A link is an ordinary peer, and sends everything that it passes on over its own four lanes. This
//! module makes that look to the app as if the remote members had sent it themselves:
//!
//! - The link describes each remote member in a *note*, which is one of its own latest values. The
//!   [`Directory`] turns the notes into `Joined` and `Left` events.
//! - Each forwarded message has an *attribution*, which names its author and the author's number
//!   for it. `attribution.rs` delivers the message as the author's: a reliable one through the
//!   author's reorder buffer, and any other through the [`AwarenessStreams`]. Either way a
//!   message is delivered once, however many links bring it.
//! - ACKs go only as far as the link. So a reader also sends *receipts*, which the links pass back
//!   to the origin. See `receipts.rs`.
//!
//! Every endpoint has these parts. The two endpoints of a link also use `forwarding.rs` to put
//! messages on their lanes, and collect [`LinkNews`] for the link above them.

mod attribution;
mod awareness;
mod directory;
mod forwarding;
mod news;
mod receipt_flow;
mod receipts;
mod values;

use std::collections::BTreeMap;

use self::awareness::AwarenessStreams;
use self::directory::{Directory, Visibility};
pub(crate) use self::forwarding::{Forwarded, forward_gap, forward_reliable};
pub(crate) use self::news::{Changed, LinkNews};
use self::receipts::ReceiptScheduler;
pub(crate) use self::receipts::ReceiptTable;
use crate::context::Context;
use crate::event::{Departure, Event};
use crate::history::{Histories, RemoteLookup};
use crate::log::debug;
use crate::membership::Subscription;
use crate::message::Message;
use crate::names::{ChannelId, Member, MemberId};
use crate::send::Senders;
use crate::time::Timestamp;
use crate::wire::{RemoteMember, Transit};

/// All that an endpoint knows of the members beyond links.
///
/// # Invariants
///
/// - A member that is this member itself, or a live peer in a channel, is not visible there as a
///   remote member.
#[derive(Debug, Default)]
pub(crate) struct RemoteMembers {
    /// A channel gets an entry only once a link is involved in it.
    channels: BTreeMap<ChannelId, RemoteChannel>,
    /// Stays empty unless the endpoint is a side of a link.
    pub news: LinkNews,
}

/// What is known of the remote members of one channel.
#[derive(Debug, Default)]
struct RemoteChannel {
    /// The links that are peers in the channel, each with the local time since which it has been
    /// there. Its notes give times relative to that.
    links: BTreeMap<MemberId, Timestamp>,
    directory: Directory,
    awareness: AwarenessStreams,
    /// The receipts that this member has yet to send.
    receipts_to_send: ReceiptScheduler,
    /// The receipts that this member has received.
    receipts: ReceiptTable,
    /// On a link, the last report from a link further on, until it is passed back.
    transit: Option<Transit>,
}

impl RemoteLookup for RemoteMembers {
    fn is_remote(&self, channel: ChannelId, member: MemberId) -> bool {
        let remote = self.channels.get(&channel);
        remote.is_some_and(|remote| remote.directory.is_visible(member))
    }
}

impl RemoteMembers {
    /// The visible remote members of one channel.
    pub fn in_channel(&self, channel: ChannelId) -> impl Iterator<Item = &RemoteMember> {
        let remote = self.channels.get(&channel).into_iter();
        remote.flat_map(|remote| remote.directory.visible())
    }

    /// The visible remote members of all channels, each once.
    pub fn all(&self) -> BTreeMap<MemberId, &Member> {
        self.channels
            .values()
            .flat_map(|remote| remote.directory.visible())
            .map(|entry| (entry.member.id(), &entry.member))
            .collect()
    }

    /// A remote member's current latest values.
    pub fn latest_values(&self, channel: ChannelId, member: &RemoteMember) -> Vec<Message> {
        match self.channels.get(&channel) {
            Some(remote) => remote.awareness.latest_values(member).collect(),
            None => Vec::new(),
        }
    }

    /// Delivers every remote member's latest values, to an app that has just begun to read.
    pub fn redeliver_latest_values(&self, channel: ChannelId, context: &mut Context) {
        for member in self.in_channel(channel) {
            for value in self.latest_values(channel, member) {
                context.emit(channel, Event::Message(value));
            }
        }
    }

    pub fn remove_channel(&mut self, channel: ChannelId) {
        self.channels.remove(&channel);
    }

    /// Notes a peer that has joined a channel. If it was known through a link, it no longer is.
    pub fn add_peer(
        &mut self,
        channel: ChannelId,
        peer: &Subscription,
        senders: &mut Senders,
        context: &mut Context,
    ) {
        let id = peer.member.id();
        if peer.member.is_link() {
            let remote = self.channels.entry(channel).or_default();
            remote.links.insert(id, peer.deliver_since);
        }
        self.set_visibility(channel, id, Visibility::Hidden, senders, context);
    }

    /// Notes a peer that has left a channel or expired.
    ///
    /// If the peer is a link, the members that only it represented go with it. Any other peer may
    /// still be reachable through a link, and then becomes a remote member.
    pub fn remove_peer(
        &mut self,
        channel: ChannelId,
        peer: &Subscription,
        departure: Departure,
        histories: &Histories,
        senders: &mut Senders,
        context: &mut Context,
    ) {
        let Some(remote) = self.channels.get_mut(&channel) else {
            return;
        };
        let id = peer.member.id();
        remote.links.remove(&id);
        if departure == Departure::Goodbye {
            remote.directory.mark_ended(peer.id());
        }

        for represented in remote.directory.remove_link(id) {
            self.refresh(channel, represented, histories, senders, context);
        }
        self.refresh(channel, id, histories, senders, context);

        // This comes last, so that the members that have just gone get no removals.
        if peer.member.is_link()
            && let Some(remote) = self.channels.get_mut(&channel)
        {
            let awareness = &mut remote.awareness;
            awareness.remove_link(channel, id, &remote.directory, context);
        }
    }

    /// Works out again whether, and by which note, a member is visible as a remote member.
    fn refresh(
        &mut self,
        channel: ChannelId,
        member: MemberId,
        histories: &Histories,
        senders: &mut Senders,
        context: &mut Context,
    ) {
        let history = histories.get(channel);
        let is_peer = history.is_some_and(|history| history.is_reachable(member));
        let visibility = if is_peer || member == context.member.id() {
            Visibility::Hidden
        } else {
            Visibility::IfDescribed
        };
        self.set_visibility(channel, member, visibility, senders, context);
    }

    /// Updates the directory, and tells the app and the channel's sender who has come or gone.
    fn set_visibility(
        &mut self,
        channel: ChannelId,
        member: MemberId,
        visibility: Visibility,
        senders: &mut Senders,
        context: &mut Context,
    ) {
        if context.config.is_link() {
            self.news.note_change(channel, Changed::Members);
        }
        let Some(remote) = self.channels.get_mut(&channel) else {
            return;
        };
        let Some(sender) = senders.get_mut(channel) else {
            return;
        };
        let update = remote.directory.select(member, visibility);
        debug_assert!(visibility != Visibility::Hidden || !remote.directory.is_visible(member));

        if let Some(left) = update.left {
            debug!(?channel, %member, departure = ?left.departure, "remote member left");
            if left.departure == Departure::Goodbye {
                remote.awareness.forget(left.entry.subscription);
            }
            sender.remove_remote_reader(left.entry.subscription);
            context.emit(channel, Event::Left(left.entry.member, left.departure));
        }

        if let Some(joined) = update.joined {
            debug!(?channel, %member, hops = joined.path.len(), "remote member joined");
            sender.add_remote_reader(&joined, context);
            context.emit(channel, Event::Joined(joined.member.clone()));

            // Its receipt and its values may have arrived before its note did.
            let own_id = context.member.id();
            if let Some(numbers) = remote.receipts.get(own_id, joined.subscription) {
                sender.handle_receipt(joined.subscription, &numbers);
            }
            for value in remote.awareness.latest_values(&joined) {
                context.emit(channel, Event::Message(value));
            }
        }
    }
}
