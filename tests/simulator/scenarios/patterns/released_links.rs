//! A sender and a subscriber with links of the first release between them.
//!
//! The world runs only links of the current version, so this drives the endpoints itself.

use std::time::{Instant, SystemTime};

use tersecast_protocol::{Config, Endpoint, Event, Match, Name, Outgoing, Pattern};
use tersecast_released as old;

use super::{NAV, PATTERN};
use crate::harness::millis;

/// A member, and the link on its LAN.
struct Site {
    member: Endpoint,
    near: old::Endpoint,
    link: old::Link,
}

impl Site {
    fn new(seed: u64, now: Instant) -> Self {
        let wall = SystemTime::UNIX_EPOCH;
        let member = Endpoint::new(Config::new(Name::default()), seed, now, wall).unwrap();
        let configs = [(); 2].map(|()| old::Config::new(old::Name::new("link").unwrap()));
        let (near, link) =
            old::Link::new(configs, old::Filter::default(), !seed, now, wall).unwrap();
        Self { member, near, link }
    }

    /// Does the work that is due, and gives what it sends on the line to `other`.
    fn step(&mut self, now: Instant, other: &mut Self) {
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

#[test]
fn short_visits_cross_links_of_the_first_release() {
    let mut now = Instant::now();
    let mut ship = Site::new(1, now);
    let mut shore = Site::new(2, now);
    shore
        .member
        .add_pattern(now, Pattern::new(PATTERN).unwrap());

    // The sender visits after 5 s, and again half a minute later.
    let mut heard = Vec::new();
    for step in 0..5000 {
        now += millis(10);
        if step % 3000 == 500 {
            let sender = &mut ship.member;
            let channel = sender.join(now, Name::new(NAV).unwrap()).unwrap();
            let text = step.to_string();
            sender
                .send(now, channel, Outgoing::Reliable, text.as_bytes())
                .unwrap();
            sender.leave(now, channel);
        }
        ship.step(now, &mut shore);
        shore.step(now, &mut ship);

        // Such a link cannot say that the channel is over, so it is never unused.
        while let Some(found) = shore.member.poll_match() {
            assert_eq!(found, Match::Wanted(Name::new(NAV).unwrap()));
            shore
                .member
                .join_matched(now, Name::new(NAV).unwrap(), Vec::new())
                .unwrap();
        }
        while let Some((_, event)) = shore.member.poll_event() {
            if let Event::Message(message) = event {
                heard.push(message.payload);
            }
        }
    }
    assert_eq!(heard, ["500", "3500"]);
}
