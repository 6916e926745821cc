//! A site with a link of the first release.
//!
//! The world runs only links of the current version, so a test drives two of these itself.

use std::time::{Instant, SystemTime};

use tersecast_protocol::{Config, Endpoint, Name};
use tersecast_released as old;

/// A current member, and the released link on its LAN.
pub struct ReleasedSite {
    pub member: Endpoint,
    near: old::Endpoint,
    link: old::Link,
}

impl ReleasedSite {
    pub fn new(seed: u64, now: Instant) -> Self {
        let wall = SystemTime::UNIX_EPOCH;
        let member = Endpoint::new(Config::new(Name::default()), seed, now, wall).unwrap();
        let configs = [(); 2].map(|()| old::Config::new(old::Name::new("link").unwrap()));
        let (near, link) =
            old::Link::new(configs, old::Filter::default(), !seed, now, wall).unwrap();
        Self { member, near, link }
    }

    /// Does the work that is due, and gives what it sends on the line to `other`.
    pub fn step(&mut self, now: Instant, other: &mut Self) {
        let mut datagram = Vec::new();
        self.member.handle_timeout(now);
        self.near.handle_timeout(now);
        self.link.far.handle_timeout(now);
        while self.member.poll_transmit(now, &mut datagram) {
            self.near.handle_datagram(now, &datagram).unwrap();
        }
        self.link
            .exchange(&mut self.near, now, |event| panic!("{event:?}"));
        while self.near.poll_transmit(now, &mut datagram) {
            self.member.handle_datagram(now, &datagram).unwrap();
        }
        while self.link.far.poll_transmit(now, &mut datagram) {
            other.link.far.handle_datagram(now, &datagram).unwrap();
        }
    }
}
