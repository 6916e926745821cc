//! The counters and gauges that an endpoint keeps, from which a node makes its metrics.

use tersecast_codec::{Method, Tally};

use crate::error::Discard;
use crate::message::Delivery;
use crate::names::Member;

/// A snapshot of an endpoint's statistics. See [`stats`](crate::Endpoint::stats).
///
/// A field counts from the endpoint's start, unless it is described as current.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Datagrams sent.
    pub datagrams_sent: u64,
    /// Bytes sent, with IP and UDP headers.
    pub bytes_sent: u64,
    /// Valid datagrams received from other members.
    pub datagrams_received: u64,
    /// Bytes of valid datagrams received from other members, with IP and UDP headers.
    pub bytes_received: u64,
    /// This member's own datagrams that multicast has looped back. A node may filter them out
    /// after the first.
    pub echoes: u64,
    /// Announcements made, each of which changes one of this member's codebooks.
    pub announcements: u64,
    /// The current number of announcements that are not in use yet.
    pub pending_announcements: u64,
    /// Acknowledgements that shared a datagram with other frames.
    pub acks_piggybacked: u64,
    /// Acknowledgements in datagrams that carried only acknowledgements and repair requests.
    pub acks_alone: u64,
    /// Requests sent for a retransmission or for more parity.
    pub repair_requests: u64,
    /// Frames retransmitted.
    pub repairs: u64,
    /// Parity datagrams sent.
    pub parity_datagrams: u64,
    /// Lost datagrams that were rebuilt from parity.
    pub rebuilt_datagrams: u64,
    /// The current sending rate, in bits a second. It is below the configured rate while congestion
    /// control has reduced it.
    pub rate: u64,
    /// Frames of history sent to members that fetched them.
    pub relays: u64,
    /// The current number of other members' reliable messages that are kept as history.
    pub history_messages: u64,
    /// The current size of the [`history_messages`](Self::history_messages), in bytes.
    pub history_bytes: u64,
    /// The current number of senders whose position is remembered, counted once in each channel.
    pub origins: u64,
    /// Queries sent to compare this member's history with another's.
    pub history_queries: u64,
    /// This member's reliable messages that a live reader skipped, counted once for each reader.
    pub missed_by_readers: u64,
    /// Reliable messages that were still unsent when this member left their channel.
    pub abandoned: u64,
    /// Direct messages accepted from the app, requests and replies included.
    pub direct_sent: u64,
    /// Direct messages delivered as events.
    pub direct_received: u64,
    /// This member's direct messages that their recipients did not confirm.
    pub direct_missed: u64,
    /// How often this member has taken a new id because its store was a copy.
    pub identity_changes: u64,
    /// Unsolicited homing points sent.
    pub homing_points: u64,
    /// The current number of other live members in the group.
    pub members: u64,
    /// The current number of members beyond links that share a channel with this member.
    pub guests: u64,
    /// The current size of this member's codebooks, in bytes.
    pub codebook_bytes: u64,
    /// The current bytes of received data that wait for a missing message, fragment or template.
    pub waiting_bytes: u64,
    /// Indexed by [`Delivery`].
    pub(crate) traffic: [Traffic; Delivery::ALL.len()],
    /// Indexed by [`Method`].
    pub(crate) coded: [Tally; Method::ALL.len()],
    /// Indexed by [`Discard`].
    discards: [u64; Discard::ALL.len()],
}

impl Stats {
    /// The message counts of one delivery class.
    pub fn traffic(&self, delivery: Delivery) -> Traffic {
        self.traffic[delivery as usize]
    }

    /// How much one compression method has coded, not counting retransmissions.
    pub fn coded(&self, method: Method) -> Tally {
        self.coded[method as usize]
    }

    /// How many datagrams, frames or messages were dropped for this reason.
    pub fn drops(&self, reason: Discard) -> u64 {
        self.discards[reason as usize]
    }

    #[inline]
    pub(crate) fn traffic_mut(&mut self, delivery: Delivery) -> &mut Traffic {
        &mut self.traffic[delivery as usize]
    }

    /// Counts one dropped datagram, frame or message.
    pub(crate) fn count_drop(&mut self, reason: Discard) {
        self.discards[reason as usize] += 1;
    }
}

/// The message counts of one delivery class.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages accepted from the app.
    pub sent: u64,
    /// Messages delivered as events.
    pub received: u64,
    /// Messages reported as lost by gaps.
    pub lost: u64,
    /// The current number of messages that wait for their first transmission.
    pub queued: u64,
}

/// What has been received from one live peer. See [`peers`](crate::Endpoint::peers).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PeerReport {
    /// The peer's id and name, or `None` until its hello has arrived.
    pub member: Option<Member>,
    /// The names of the channels that the peer is in.
    pub channels: Vec<String>,
    /// Whether the peer is a link, which represents the members beyond it.
    pub is_link: bool,
    /// How many of the peer's datagrams have arrived.
    pub datagrams: u64,
    /// How many of the peer's datagrams are missing, judging by their sequence numbers.
    pub lost: u64,
    /// The bytes that have arrived from the peer, with IP and UDP headers.
    pub bytes: u64,
}
