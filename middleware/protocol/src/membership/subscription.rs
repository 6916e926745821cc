//! A member's subscription to one channel.

use tersecast_codec::text::ModelIds;

use crate::budget::Rank;
use crate::names::{ChannelId, IncarnationId, Member, Name, PeerChannel, SubscriptionId};
use crate::time::Timestamp;
use crate::wire::Features;

/// What a member joins a channel for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// To read and to send.
    Read,
    /// Only to send. The member receives no messages, confirms none, and is not waited for. Its
    /// stored position stays where it is.
    SendOnly,
}

/// A peer's membership of one channel, from its hello and its binding for that channel.
///
/// It has all that the other parts of the endpoint need to know about the peer.
#[derive(Debug, Clone)]
pub(crate) struct Subscription {
    pub incarnation: IncarnationId,
    /// The peer's priority in the memory budgets.
    pub rank: Rank,
    pub member: Member,
    /// The wall time that the timestamps on the peer's lanes count from.
    pub epoch: Timestamp,
    /// The text models and the schema that the peer has.
    pub models: ModelIds,
    /// The peer's number for the channel.
    pub channel: ChannelId,
    pub channel_name: Name,
    /// The additions to the wire format that the peer understands.
    pub features: Features,
    /// Whether the peer has had earlier incarnations, which means that it has a store.
    pub is_restarted: bool,
    /// The peer should get every reliable message sent since this local time. With a store, that
    /// can be before this incarnation started.
    pub deliver_since: Timestamp,
    /// When this incarnation of the peer joined the channel, in local time.
    pub subscribed_at: Timestamp,
    /// The number of the peer's first reliable message since then. The first release does not say.
    pub first_reliable: Option<u64>,
    /// Whether the peer cannot tell how old its messages before `first_reliable` are.
    pub has_undated: bool,
    /// Whether the peer has joined [only to send](Purpose::SendOnly).
    pub is_send_only: bool,
    /// Whether the peer is in the channel only because of a pattern.
    pub is_only_followed: bool,
}

impl Subscription {
    /// The peer and its number for the channel, which is how its frames name this subscription.
    pub fn peer_channel(&self) -> PeerChannel {
        PeerChannel::new(self.incarnation, self.channel)
    }

    /// The id by which this subscription is known beyond links.
    pub fn id(&self) -> SubscriptionId {
        SubscriptionId::new(self.incarnation, self.channel)
    }
}
