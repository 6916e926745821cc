//! The calls that ask about an endpoint and change nothing: its members, the delivery of its
//! messages, and its statistics.

use std::ops::Range;
use std::time::Instant;

use super::Endpoint;
use crate::event::Progress;
use crate::message::Message;
use crate::names::{ChannelId, Member, Name};
use crate::send::{Confirmations, distinct_members};
use crate::stats::{PeerReport, Stats};
use crate::wire::RemoteMember;

// This member.
impl Endpoint {
    /// This member, as the others see it.
    pub fn member(&self) -> &Member {
        &self.context.member
    }

    /// The channels that this member is in, including those that it is still leaving.
    pub fn channels(&self) -> impl Iterator<Item = ChannelId> {
        self.senders.channels()
    }

    /// Whether this member is [silent](Self::set_silent).
    pub fn is_silent(&self) -> bool {
        self.context.config.silent
    }

    /// An offset, and four bytes that all this member's datagrams have at that offset. A socket
    /// filter can use them to drop this member's own datagrams when multicast loops them back.
    pub fn mark(&self) -> (usize, [u8; 4]) {
        self.envelope.sender_marker()
    }
}

// The other members.
impl Endpoint {
    /// Whether there may be members that this one has not heard from yet, because it has only just
    /// started to look for them.
    pub fn is_discovering(&self, now: Instant) -> bool {
        now < self.presence.discovering_until()
    }

    /// The other live members of the group, and the members beyond links that share a channel with
    /// this one.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        let peers = self.peers.members().filter(|member| !member.is_link());
        peers.chain(self.remote.all().into_values())
    }

    /// The other live members of a channel. Members beyond links are included only if this
    /// member is in the channel.
    pub fn members_of(&self, channel: &Name) -> impl Iterator<Item = &Member> {
        let peers = self
            .peers
            .subscriptions_to(channel)
            .map(|peer| &peer.member)
            .filter(|member| !member.is_link());
        let remote = self.remote_members_of(channel).map(|entry| &entry.member);
        peers.chain(remote)
    }

    /// The [members of a channel](Self::members_of), without those that only send.
    pub fn readers_of(&self, channel: &Name) -> impl Iterator<Item = &Member> {
        let peers = self
            .peers
            .subscriptions_to(channel)
            .filter(|peer| !peer.is_send_only && !peer.member.is_link())
            .map(|peer| &peer.member);
        let remote = self
            .remote_members_of(channel)
            .filter(|entry| !entry.is_send_only)
            .map(|entry| &entry.member);
        peers.chain(remote)
    }

    fn remote_members_of(&self, channel: &Name) -> impl Iterator<Item = &RemoteMember> {
        let id = self.presence.channel_id(channel);
        id.into_iter().flat_map(|id| self.remote.in_channel(id))
    }

    /// A report on each live member whose datagrams arrive here directly, links included.
    pub fn peers(&self) -> impl Iterator<Item = PeerReport> {
        self.peers.reports()
    }
}

// Messages.
impl Endpoint {
    /// Whether everything sent to a channel has been transmitted, and the live readers have
    /// confirmed its reliable messages, latest values and direct messages.
    ///
    /// A member that holds such messages is not settled while it
    /// [is discovering](Self::is_discovering), since more readers may turn up. Nor is it just after
    /// joining the channel, while a link or a member with a pattern may be about to join too.
    pub fn is_settled(&self, now: Instant, channel: ChannelId) -> bool {
        if let Some(sender) = self.senders.get(channel) {
            let is_early = self.is_discovering(now) || self.awaits_subscribers(now, channel);
            let may_find_readers = sender.holds_messages() && is_early;
            if !sender.is_settled() || may_find_readers {
                return false;
            }
        }
        if self.awaited_recipients(channel).next().is_some() {
            return false;
        }
        // Silent listeners cannot confirm anything, so their parity must have been sent instead.
        !self.context.config.expect_silent || self.fec.encoder.is_idle()
    }

    /// The members whose confirmations keep a channel from being [settled](Self::is_settled), links
    /// included.
    pub fn awaited(&self, channel: ChannelId) -> Vec<Member> {
        let Some(sender) = self.senders.get(channel) else {
            return Vec::new();
        };
        let readers = sender.awaited();
        distinct_members(readers.iter().chain(self.awaited_recipients(channel)))
    }

    /// The members that have yet to confirm a direct message.
    fn awaited_recipients(&self, channel: ChannelId) -> impl Iterator<Item = &Member> {
        let flows = &self.directs.flows;
        flows.awaited(channel, flows.next_number())
    }

    /// Which members have confirmed one of this member's reliable messages. Returns `None` once the
    /// channel has been left.
    pub fn progress(&self, channel: ChannelId, number: u64) -> Option<Progress> {
        self.progress_of(channel, number..number.saturating_add(1))
    }

    /// Like [`progress`](Self::progress), for a range of messages taken together.
    pub fn progress_of(&self, channel: ChannelId, numbers: Range<u64>) -> Option<Progress> {
        Some(self.senders.get(channel)?.progress(numbers))
    }

    /// A copy of all that [`progress_of`](Self::progress_of) can tell, which stays usable after the
    /// channel has been left. Returns `None` once it has been.
    pub fn confirmations(&self, channel: ChannelId) -> Option<Confirmations> {
        Some(self.senders.get(channel)?.confirmations())
    }

    /// The reliable messages that this member holds for a channel, its own included, oldest first.
    /// Messages that are still to be polled as events are left out.
    pub fn history(&self, channel: ChannelId) -> Vec<Message> {
        self.histories
            .messages(channel, &self.senders, &self.context)
    }
}

// Statistics.
impl Endpoint {
    /// How many valid datagrams have arrived from other members. This is cheaper than
    /// [`stats`](Self::stats).
    pub fn datagrams_received(&self) -> u64 {
        self.context.stats.datagrams_received
    }

    /// A count of the work done on messages that travel in fragments, in bytes packed, unpacked or
    /// checksummed. It rises with each slice, which tells an endpoint that is busy from one that
    /// spins.
    pub fn work_done(&self) -> u64 {
        self.context.work_bytes
    }

    /// A snapshot of the counters and gauges.
    pub fn stats(&self) -> Stats {
        let mut stats = self.context.stats.clone();
        self.senders.add_stats(&mut stats);
        self.directs.streams.add_stats(&mut stats);
        self.histories.add_gauges(&mut stats);
        stats.rate = self.rate.rate();
        stats.members = u64::from(self.context.timing.group_size - 1);
        stats.guests = self.remote.all().len() as u64;
        stats.waiting_bytes = self.context.receive_budget.used() as u64;
        stats.waiting_bytes += self.context.direct_budget.used() as u64;
        stats
    }
}
