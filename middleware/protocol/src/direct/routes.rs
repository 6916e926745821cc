//! Finds the peer through which a member is reached, from what membership and the links have said.
//!
//! There is no routing protocol of its own. The note that describes a remote member lists the links
//! on the way, and the last of those is the next hop. Each link then looks again on its other side.

use crate::error::Error;
use crate::history::{ChannelHistory, Histories};
use crate::membership::{Peers, Presence, Subscription};
use crate::names::{ChannelId, Member, MemberId, PeerChannel, SubscriptionId};
use crate::remote::RemoteMembers;
use crate::wire::{Features, RemoteMember};

/// A view of the members of this member's channels.
pub(crate) struct Routes<'a> {
    pub presence: &'a Presence,
    pub peers: &'a Peers,
    pub remote: &'a RemoteMembers,
    pub histories: &'a Histories,
}

/// A live member of a channel, as a recipient of direct messages.
pub(crate) struct Recipient<'a> {
    pub member: &'a Member,
    pub subscription: SubscriptionId,
    pub is_send_only: bool,
    /// How many lines are on the way to it. Each has a link at both ends.
    pub lines: u64,
    /// The peer to send to: the member itself, or a link.
    pub next_hop: Result<&'a Subscription, Obstacle>,
}

/// Why no direct message can reach a live member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Obstacle {
    OlderPeer,
    /// The note does not say whether it is the member or a link that is older.
    OlderPath,
    OneWayLink,
}

impl Obstacle {
    pub fn to_error(self, member: &Member) -> Error {
        let name = member.name();
        match self {
            Self::OlderPeer => Error::Unsupported(format!(
                "{name:?} cannot take direct messages, because it runs an older release or has \
                 not enabled them"
            )),
            Self::OlderPath => Error::Unsupported(format!(
                "{name:?} cannot take direct messages, because it or a link on the way runs an \
                 older release"
            )),
            Self::OneWayLink => Error::NotReachable(format!(
                "{name:?} cannot be reached, because it is beyond a one-way link"
            )),
        }
    }
}

impl<'a> Routes<'a> {
    /// Says whether the channel is read, and whether it is paused.
    pub fn history(&self, channel: ChannelId) -> Option<&'a ChannelHistory> {
        self.histories.get(channel)
    }

    /// The live member of `channel` with this id.
    pub fn find_member(&self, channel: ChannelId, id: MemberId) -> Option<Recipient<'a>> {
        if let Some(peer) = self.peer(channel, id) {
            return Self::of_peer(peer);
        }
        let mut remote = self.remote.in_channel(channel);
        let entry = remote.find(|entry| entry.member.id() == id)?;
        self.of_remote(channel, entry)
    }

    /// The live member of `channel` with this subscription.
    pub fn find(&self, channel: ChannelId, subscription: SubscriptionId) -> Option<Recipient<'a>> {
        let mut peers = self.peers.subscriptions_to(&self.history(channel)?.name);
        if let Some(peer) = peers.find(|peer| peer.id() == subscription) {
            return Self::of_peer(peer);
        }
        let mut remote = self.remote.in_channel(channel);
        let entry = remote.find(|entry| entry.subscription == subscription)?;
        self.of_remote(channel, entry)
    }

    /// A live peer's subscription, and this member's number for its channel if it is in it too.
    pub fn shared_channel(&self, id: PeerChannel) -> Option<(ChannelId, &'a Subscription)> {
        let peer = self.peers.live_subscription(id)?;
        let channel = self.presence.channel_id(&peer.channel_name)?;
        Some((channel, peer))
    }

    fn peer(&self, channel: ChannelId, id: MemberId) -> Option<&'a Subscription> {
        self.peers.subscription_of(id, &self.history(channel)?.name)
    }

    /// A link is not a recipient.
    fn of_peer(peer: &'a Subscription) -> Option<Recipient<'a>> {
        if peer.member.is_link() {
            return None;
        }
        let next_hop = if peer.features.contains(Features::DIRECT) {
            Ok(peer)
        } else {
            Err(Obstacle::OlderPeer)
        };
        Some(Recipient {
            member: &peer.member,
            subscription: peer.id(),
            is_send_only: peer.is_send_only,
            lines: 0,
            next_hop,
        })
    }

    fn of_remote(&self, channel: ChannelId, entry: &'a RemoteMember) -> Option<Recipient<'a>> {
        let next_hop = if entry.takes_direct {
            Ok(self.peer(channel, *entry.path.last()?)?)
        } else if entry.cannot_confirm && !entry.is_send_only {
            Err(Obstacle::OneWayLink)
        } else {
            Err(Obstacle::OlderPath)
        };
        Some(Recipient {
            member: &entry.member,
            subscription: entry.subscription,
            is_send_only: entry.is_send_only,
            lines: entry.path.len() as u64 / 2,
            next_hop,
        })
    }
}
