//! One interface to each version of the protocol.
//!
//! A fleet is upgraded one member at a time, so the simulator runs the current code beside the
//! first release, which `tests/released` builds from git history. The two crates have much the same
//! API but share no types. The [`Protocol`] trait hides the difference, and speaks in the current
//! version's types.
//!
//! `current` and `released` each implement the trait for one version. `shared` has the code that is
//! the same for both.

mod current;
#[cfg(has_released)]
mod released;
mod shared;

use std::time::{Instant, SystemTime};

use tersecast_protocol::{
    Change, ChannelId, Config, Endpoint, Error, MemberId, Outgoing, Purpose, Record,
};

pub use self::current::Current;
use super::event::Event;

/// The key of every group that seals its datagrams.
pub const GROUP_KEY: [u8; 32] = [7; 32];

/// A version of the protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    /// The code in this checkout.
    Current,
    /// The first release. It can be started only under `cfg(has_released)`.
    Released,
}

impl Version {
    /// Creates an endpoint of this version.
    pub(super) fn start(
        self,
        config: &Config,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Box<dyn Protocol> {
        match self {
            Self::Current => Box::new(Current::start(config, seed, now, wall)),
            #[cfg(has_released)]
            Self::Released => Box::new(released::Released::start(config, seed, now, wall)),
            #[cfg(not(has_released))]
            Self::Released => panic!("git history lacks the first release"),
        }
    }
}

/// An endpoint of any version.
///
/// A method with no comment forwards to the [`Endpoint`] method of the same name. Channels are
/// identified by name, since each version has its own type of channel id.
pub trait Protocol {
    // What only the current version offers.

    /// The endpoint itself, if it is of the current version.
    fn current(&self) -> Option<&Endpoint> {
        None
    }

    /// Like [`current`](Self::current), for calls that change the endpoint.
    fn current_mut(&mut self) -> Option<&mut Endpoint> {
        None
    }

    /// The id of a channel that has been joined, if the endpoint is of the current version.
    fn current_channel_id(&self, _channel: &str) -> Option<ChannelId> {
        None
    }

    /// Joins a channel that a pattern has matched.
    fn join_matched(&mut self, _now: Instant, channel: &'static str, _saved: Vec<Change>) {
        panic!("only the current version can follow {channel}");
    }

    // What the app does.

    /// Joins a channel, with all that the store has `saved` for it.
    fn join(&mut self, now: Instant, channel: &'static str, purpose: Purpose, saved: Vec<Change>);
    fn leave(&mut self, now: Instant, channel: &str);
    fn fetch_history(&mut self, now: Instant, channel: &str);
    fn send(
        &mut self,
        now: Instant,
        channel: &str,
        how: Outgoing,
        payload: &[u8],
    ) -> Result<u64, Error>;
    /// Sends a reliable message, after giving `save` the records that must be stored first.
    fn save_and_send(
        &mut self,
        now: Instant,
        channel: &str,
        payload: &[u8],
        save: &mut dyn FnMut(Vec<Record>),
    ) -> Result<u64, Error>;
    fn set_paused(&mut self, now: Instant, channel: &str, is_paused: bool);
    fn set_silent(&mut self, now: Instant, is_silent: bool);
    fn close(&mut self, now: Instant);

    // What the node does to drive the endpoint.

    fn set_clock(&mut self, now: Instant, wall: SystemTime);
    fn handle_datagram(&mut self, now: Instant, datagram: &[u8]);
    fn handle_timeout(&mut self, now: Instant);
    fn poll_timeout(&self) -> Option<Instant>;
    fn poll_transmit(&mut self, now: Instant, datagram: &mut Vec<u8>) -> bool;
    fn poll_event(&mut self) -> Option<(&'static str, Event)>;
    fn take_changes(&mut self) -> Vec<(String, Vec<Change>)>;

    // What tests and checkers ask.

    /// The member's id, which stays the same across incarnations only if it has a store.
    fn id(&self) -> MemberId;
    /// Whether the member is in a channel, or is still leaving it.
    fn is_in(&self, channel: &str) -> bool;
    fn is_silent(&self) -> bool;
    fn is_closed(&self) -> bool;
    fn is_settled(&self, now: Instant, channel: &str) -> bool;
    fn members_of(&self, channel: &str) -> Vec<MemberId>;
    /// The members that the receipt of a reliable message lists as having confirmed it.
    fn confirmed_by(&self, channel: &str, number: u64) -> Vec<MemberId>;
    /// The origin and number of each reliable message in the member's history.
    fn held_messages(&self, channel: &str) -> Vec<(MemberId, u64)>;
    /// How many reliable messages have yet to be transmitted.
    fn queued_count(&self) -> u64;
    /// How many datagrams or frames have been dropped as malformed.
    fn malformed_count(&self) -> u64;
}
