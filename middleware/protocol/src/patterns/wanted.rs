//! The matching channels that peers use and that this member does not read yet.
//!
//! Each is offered to the caller, which takes a moment to join. Meanwhile the inbox parks the
//! frames of the channel's users. A user may even have left by then, so its subscription is kept
//! here, and its frames can still be read.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Instant;

use crate::context::Context;
use crate::limits;
use crate::membership::Subscription;
use crate::names::{Name, PeerChannel};
use crate::time::Timer;

/// A peer's subscription whose frames are parked until this member joins the channel.
#[derive(Debug)]
pub(crate) struct ParkedPeer {
    pub subscription: Subscription,
    pub has_left: bool,
    /// Whether the app has been told of its leaving, because this member was in the channel.
    pub is_reported: bool,
}

#[derive(Debug, Default)]
struct WantedChannel {
    /// Whether a live peer uses the channel.
    is_used: bool,
    /// When to give up the parked frames. While this is not set, none is parked.
    parking: Timer,
    peers: Vec<ParkedPeer>,
}

/// The channels that the caller should join.
///
/// # Invariants
///
/// - Every name in `offers` or `refused` is in `channels`, and none is in both.
/// - `peer_count` is the number of parked peers in all channels, at most [`limits::REMEMBERED`].
/// - A channel that is not in use stays only while its frames are parked.
#[derive(Debug, Default)]
pub(crate) struct WantedChannels {
    channels: BTreeMap<Name, WantedChannel>,
    /// The channels that the caller has yet to be told of.
    offers: BTreeSet<Name>,
    /// The channels that could not be joined, because this member was in too many.
    refused: BTreeSet<Name>,
    peer_count: usize,
    /// No later than the end of any channel's parking.
    timer: Timer,
}

impl WantedChannels {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.channels.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.channels.keys()
    }

    #[inline]
    pub fn poll(&mut self) -> Option<Name> {
        self.offers.pop_first()
    }

    /// Notes that a peer uses a channel, and offers the channel if that is news.
    pub fn note_used(&mut self, name: &Name, context: &Context) {
        let channel = self.channels.entry(name.clone()).or_default();
        if mem::replace(&mut channel.is_used, true) {
            return;
        }
        let deadline = context.now + context.timing.give_up_timeout();
        channel.parking.set(deadline);
        self.timer.set_no_later_than(deadline);
        if !self.refused.contains(name) {
            self.offers.insert(name.clone());
        }
    }

    /// Notes that no peer uses a channel. It stays wanted for the sake of any parked frames.
    pub fn note_unused(&mut self, name: &Name) {
        let Some(channel) = self.channels.get_mut(name) else {
            return;
        };
        channel.is_used = false;
        if channel.peers.is_empty() {
            self.remove(name);
        }
    }

    /// Adds a user of a wanted channel. Returns whether to start parking its frames.
    pub fn add_peer(&mut self, peer: &Subscription) -> bool {
        let Some(channel) = self.channels.get_mut(&peer.channel_name) else {
            return false;
        };
        let is_known = channel.position(peer.peer_channel()).is_some();
        if is_known || !channel.parking.is_set() || self.peer_count >= limits::REMEMBERED {
            return false;
        }
        channel.peers.push(ParkedPeer {
            subscription: peer.clone(),
            has_left: false,
            is_reported: false,
        });
        self.peer_count += 1;
        true
    }

    /// Notes that a peer has left a channel. See [`ParkedPeer::is_reported`].
    pub fn note_left(&mut self, peer: &Subscription, is_reported: bool) {
        if let Some(channel) = self.channels.get_mut(&peer.channel_name)
            && let Some(index) = channel.position(peer.peer_channel())
        {
            channel.peers[index].has_left = true;
            channel.peers[index].is_reported = is_reported;
        }
    }

    /// Takes a channel's parked peers that have left it, in the order in which they came.
    pub fn take_departed(&mut self, name: &Name) -> Vec<ParkedPeer> {
        let Some(channel) = self.channels.get_mut(name) else {
            return Vec::new();
        };
        let departed: Vec<_> = channel.peers.extract_if(.., |peer| peer.has_left).collect();
        self.peer_count -= departed.len();
        departed
    }

    /// Stops wanting a channel, and returns the peers whose frames are parked.
    pub fn remove(&mut self, name: &Name) -> Vec<ParkedPeer> {
        let Some(channel) = self.channels.remove(name) else {
            return Vec::new();
        };
        self.offers.remove(name);
        self.refused.remove(name);
        self.peer_count -= channel.peers.len();
        channel.peers
    }

    /// Stops parking a channel's frames, and returns the peers that they were from.
    pub fn end_parking(&mut self, name: &Name) -> Vec<ParkedPeer> {
        match self.channels.get_mut(name) {
            Some(channel) if channel.is_used => {
                channel.parking.clear();
                self.peer_count -= channel.peers.len();
                mem::take(&mut channel.peers)
            }
            _ => self.remove(name),
        }
    }

    /// Notes that a channel could not be joined, because this member is in too many.
    pub fn note_refused(&mut self, name: &Name) {
        if self.channels.contains_key(name) {
            self.refused.insert(name.clone());
            self.offers.remove(name);
        }
    }

    /// Offers the refused channels again, until there are offers for `room` channels.
    pub fn offer_refused(&mut self, room: usize) {
        while self.offers.len() < room
            && let Some(name) = self.refused.pop_first()
        {
            self.offers.insert(name);
        }
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// The channels whose frames have been parked for too long. The caller must
    /// [end their parking](Self::end_parking).
    pub fn take_overdue(&mut self, now: Instant) -> Vec<Name> {
        let mut overdue = Vec::new();
        if !self.timer.take_if_due(now) {
            return overdue;
        }
        for (name, channel) in &self.channels {
            match channel.parking.deadline() {
                Some(deadline) if deadline <= now => overdue.push(name.clone()),
                Some(deadline) => self.timer.set_no_later_than(deadline),
                None => debug_assert!(channel.is_used && channel.peers.is_empty()),
            }
        }
        debug_assert!(self.peer_count <= limits::REMEMBERED);
        overdue
    }
}

impl WantedChannel {
    fn position(&self, id: PeerChannel) -> Option<usize> {
        let mut peers = self.peers.iter();
        peers.position(|peer| peer.subscription.peer_channel() == id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn a_channel_is_offered_once_for_each_spell_of_use_and_once_there_is_room() {
        let context = testing::context();
        let name = testing::name("#a");
        let mut wanted = WantedChannels::default();
        for _ in 0..2 {
            wanted.note_unused(&name);
            wanted.note_used(&name, &context);
            assert_eq!(wanted.poll(), Some(name.clone()));
            wanted.note_used(&name, &context);
            assert_eq!(wanted.poll(), None);
        }

        wanted.note_refused(&name);
        wanted.offer_refused(1);
        assert_eq!(wanted.poll(), Some(name));
    }

    #[test]
    fn a_channel_whose_user_has_left_is_wanted_until_its_frames_are_given_up() {
        let context = testing::context();
        let peer = testing::subscription(1);
        let name = &peer.channel_name;
        let mut wanted = WantedChannels::default();
        wanted.note_used(name, &context);
        assert!(wanted.add_peer(&peer));
        wanted.note_left(&peer, false);
        wanted.note_unused(name);

        assert_eq!(wanted.take_overdue(wanted.next_timeout().unwrap()).len(), 1);
        assert_eq!(wanted.end_parking(name).len(), 1);
        assert!(wanted.is_empty());
        assert_eq!(wanted.poll(), None);
    }
}
