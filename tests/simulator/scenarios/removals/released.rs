//! Removing a key beside members and links of the first release, to which it is an empty value.

use std::time::{Instant, SystemTime};

use tersecast_protocol::Outgoing::Latest;
use tersecast_protocol::{Config, Endpoint, Event, MessageKind, Name};
use tersecast_released as old;

use crate::check;
use crate::harness::{Machine, ROOM, Version, World, millis, seconds};

#[test]
fn a_released_reader_gets_an_empty_value_even_after_a_pause() {
    let mut world = World::new(1);
    let [writer, current] = world.start_group();
    let released = world.start_on(Machine {
        version: Version::Released,
        ..Machine::default()
    });
    world.send(writer, Latest("a"), b"1");
    world.run_for(seconds(2));

    world.set_paused(released, true);
    world.unpublish(writer, "a");
    world.run_for(seconds(10));
    world.set_paused(released, false);
    world.run_for(seconds(10));

    assert_eq!(world.payloads(released), ["1", ""]);
    assert!(world.messages(current).last().unwrap().is_removal);
    check::convergence(&world);
}

/// A current member, and the released link at its site. The world cannot run such a link.
struct Site {
    member: Endpoint,
    near: old::Endpoint,
    link: old::Link,
}

impl Site {
    fn new(seed: u64, now: Instant) -> Self {
        let wall = SystemTime::UNIX_EPOCH;
        let config = Config::new(Name::new("member").unwrap());
        let link_config = || old::Config::new(old::Name::new("link").unwrap());
        let configs = [link_config(), link_config()];
        let (near, link) =
            old::Link::new(configs, old::Filter::default(), !seed, now, wall).unwrap();
        let member = Endpoint::new(config, seed, now, wall).unwrap();
        Self { member, near, link }
    }

    /// Runs this site for an instant, and passes what it sends on the line to `other`.
    fn step(&mut self, other: &mut Self, now: Instant) {
        self.member.handle_timeout(now);
        self.near.handle_timeout(now);
        self.link.far.handle_timeout(now);
        self.link.exchange(&mut self.near, now, drop);

        let mut datagram = Vec::new();
        while self.member.poll_transmit(now, &mut datagram) {
            self.near.handle_datagram(now, &datagram).unwrap();
        }
        while self.near.poll_transmit(now, &mut datagram) {
            self.member.handle_datagram(now, &datagram).unwrap();
        }
        while self.link.far.poll_transmit(now, &mut datagram) {
            other.link.far.handle_datagram(now, &datagram).unwrap();
        }
    }
}

#[test]
fn beyond_a_released_link_a_removal_is_an_empty_value() {
    let mut now = Instant::now();
    let mut ship = Site::new(1, now);
    let mut shore = Site::new(2, now);
    let name = Name::new(ROOM).unwrap();
    let room = ship.member.join(now, name.clone()).unwrap();
    shore.member.join(now, name).unwrap();

    for step in 0..1000 {
        if step == 500 {
            ship.member.send(now, room, Latest("a"), b"1").unwrap();
        } else if step == 600 {
            ship.member.unpublish(now, room, "a").unwrap();
        }
        now += millis(10);
        ship.step(&mut shore, now);
        shore.step(&mut ship, now);
    }

    let mut payloads = Vec::new();
    while let Some((_, event)) = shore.member.poll_event() {
        if let Event::Message(message) = event {
            assert_eq!(MessageKind::of(&message), MessageKind::Ordinary);
            payloads.push(message.payload);
        }
    }
    assert_eq!(payloads, ["1", ""]);
    assert!(ship.member.is_settled(now, room));
}
