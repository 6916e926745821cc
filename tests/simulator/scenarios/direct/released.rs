//! Direct messages beside members and links of the first release.

use std::time::{Instant, SystemTime};

use bytes::Bytes;
use tersecast_protocol::{Config, Direct, Endpoint, Error, Filter, Link, Name, Outgoing};
use tersecast_released as old;
use tersecast_tests::{chat, cursor};

use crate::check;
use crate::harness::{Machine, ROOM, Version, World, millis, seconds};

#[test]
fn a_released_member_is_refused_as_a_recipient_and_is_not_disturbed_as_a_bystander() {
    let mut world = World::with_direct_messages(1);
    // With this, the datagrams that hold both kinds of message are covered by parity.
    world.config.expect_silent = true;
    let [sender, recipient] = world.start_group();
    let released = world.start_on(Machine {
        version: Version::Released,
        ..Machine::default()
    });
    world.run_for(seconds(1));
    world.network.faults.loss = 0.1;

    let outcome = world.try_send_to(sender, released, Direct::Message, b"hello");
    assert!(matches!(outcome, Err(Error::Unsupported(text)) if text.contains("older release")));
    for (line, request) in chat(1).zip(cursor(1)).take(300) {
        world.send(sender, Outgoing::Reliable, &line);
        world.send_to(sender, recipient, Direct::Request, &request);
        world.run_for(millis(2));
    }
    world.run_until_settled(sender, seconds(5));

    assert_eq!(world.direct_count(recipient), 300);
    assert_eq!(world.messages(released).count(), 300);
    check::convergence(&world);
}

/// Takes every datagram that an endpoint of either version has ready.
macro_rules! transmit {
    ($endpoint:expr, $now:expr, $datagrams:expr) => {{
        $endpoint.handle_timeout($now);
        let mut datagram = Vec::new();
        while $endpoint.poll_transmit($now, &mut datagram) {
            $datagrams.push(datagram.clone());
        }
    }};
}

/// The world runs only links of the current version, so this drives the six endpoints itself.
#[test]
fn a_released_link_at_either_end_of_the_line_is_known_beforehand() {
    let mut now = Instant::now();
    let wall = SystemTime::now();
    let mut config = Config::new(Name::new("member").unwrap());
    config.direct_messages = true;
    let old_config = old::Config::new(old::Name::new("link").unwrap());

    let mut members = [1, 2].map(|seed| Endpoint::new(config.clone(), seed, now, wall).unwrap());
    let room = Name::new(ROOM).unwrap();
    let rooms = [0, 1].map(|site| members[site].join(now, room.clone()).unwrap());
    let configs = [config.clone(), config];
    let (mut near, mut link) = Link::new(configs, Filter::default(), 3, now, wall).unwrap();
    let configs = [old_config.clone(), old_config];
    let (mut old_near, mut old_link) =
        old::Link::new(configs, old::Filter::default(), 4, now, wall).unwrap();

    for _ in 0..1000 {
        now += millis(10);
        let [mut at_new, mut on_line, mut at_old] = [const { Vec::<Vec<u8>>::new() }; 3];
        transmit!(members[0], now, at_new);
        transmit!(near, now, at_new);
        transmit!(link.far, now, on_line);
        transmit!(old_link.far, now, on_line);
        transmit!(old_near, now, at_old);
        transmit!(members[1], now, at_old);
        for datagram in &at_new {
            members[0].handle_datagram(now, datagram).unwrap();
            near.handle_datagram(now, datagram).unwrap();
        }
        for datagram in &on_line {
            link.far.handle_datagram(now, datagram).unwrap();
            old_link.far.handle_datagram(now, datagram).unwrap();
        }
        for datagram in &at_old {
            old_near.handle_datagram(now, datagram).unwrap();
            members[1].handle_datagram(now, datagram).unwrap();
        }
        link.exchange(&mut near, now, |event| panic!("{event:?}"));
        old_link.exchange(&mut old_near, now, |event| panic!("{event:?}"));
    }

    for (from, to) in [(0, 1), (1, 0)] {
        let recipient = members[to].member().id();
        let payload = Bytes::from_static(b"hello");
        let outcome = members[from].send_to(now, rooms[from], recipient, Direct::Message, &payload);
        assert!(matches!(outcome, Err(Error::Unsupported(text)) if text.contains("a link")));
    }
}
