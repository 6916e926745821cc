//! Removing a key beside members and links of the first release, to which it is an empty value.

use std::time::Instant;

use tersecast_protocol::Outgoing::Latest;
use tersecast_protocol::{Event, MessageKind, Name};

use crate::check;
use crate::harness::{Machine, ROOM, ReleasedSite, Version, World, millis, seconds};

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

#[test]
fn beyond_a_released_link_a_removal_is_an_empty_value() {
    let mut now = Instant::now();
    let mut ship = ReleasedSite::new(1, now);
    let mut shore = ReleasedSite::new(2, now);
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
        ship.step(now, &mut shore);
        shore.step(now, &mut ship);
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
