//! Removing a key: each reader that had a value is told once, and nobody else pays for it.

#[cfg(has_released)]
mod released;

use std::collections::BTreeSet;

use tersecast_protocol::Outgoing::Latest;
use tersecast_protocol::{Discard, Error, Filter, limits};

use crate::check;
use crate::harness::{Event, Faults, Handle, LinkPlace, Side, World, millis, minutes, seconds};

/// The keys that a reader's app has values for, if it hears only one writer.
fn keys(world: &World, reader: Handle) -> Vec<&str> {
    let mut keys = BTreeSet::new();
    for event in world.events(reader) {
        match event {
            Event::Message(message) if message.is_removal => {
                keys.remove(message.key.as_deref().unwrap());
            }
            Event::Message(message) => keys.extend(message.key.as_deref()),
            Event::Left(..) => keys.clear(),
            _ => {}
        }
    }
    keys.into_iter().collect()
}

/// A reader's values as `key=payload`, and its removals as `-key`, in order.
fn changes(world: &World, reader: Handle) -> Vec<String> {
    let mut changes = Vec::new();
    for message in world.messages(reader) {
        let key = message.key.as_deref().unwrap();
        if message.is_removal {
            changes.push(format!("-{key}"));
        } else {
            changes.push(format!(
                "{key}={}",
                str::from_utf8(&message.payload).unwrap()
            ));
        }
    }
    changes
}

/// Publishes the keys `kept` and `gone`, and lets them arrive.
fn publish_two(world: &mut World, writer: Handle) {
    world.send(writer, Latest("kept"), b"1");
    world.send(writer, Latest("gone"), b"2");
    world.run_for(seconds(3));
}

/// Publishes `count` keys in batches, and removes each batch a millisecond later.
fn churn(world: &mut World, writer: Handle, count: usize) {
    const BATCH: usize = 50;
    for first in (0..count).step_by(BATCH) {
        let batch = (first..first + BATCH).map(|index| format!("shape {index}"));
        for key in batch.clone() {
            world.send(writer, Latest(&key), b"drawn");
        }
        world.run_for(millis(1));
        for key in batch {
            world.unpublish(writer, &key);
        }
    }
}

#[test]
fn a_removal_comes_in_order_and_an_empty_value_is_not_one() {
    let mut world = World::new(1);
    let [writer, reader] = world.start_group();
    for payload in [Some("1"), Some(""), None, None, Some("2"), None] {
        match payload {
            Some(payload) => world.send_all(writer, Latest("a"), [payload]),
            None => world.unpublish(writer, "a"),
        }
        world.run_for(millis(10));
    }
    // The reader never sees this value, and so does not see its removal either.
    world.send(writer, Latest("brief"), b"3");
    world.unpublish(writer, "brief");
    world.run_until_settled(writer, seconds(1));

    assert_eq!(changes(&world, reader), ["a=1", "a=", "-a", "a=2", "-a"]);
    check::convergence(&world);
}

#[test]
fn removing_a_key_that_is_not_set_sends_nothing() {
    let mut world = World::new(2);
    let [writer, _] = world.start_group();
    world.run_for(seconds(1));
    let now = world.now();
    let room = world.room_id(writer);
    let endpoint = world.endpoint_mut(writer);

    endpoint.unpublish(now, room, "unknown").unwrap();
    assert!(!endpoint.poll_transmit(now, &mut Vec::new()));
    let invalid = endpoint.unpublish(now, room, "two\nlines");
    assert!(matches!(invalid, Err(Error::InvalidKey)));
    endpoint.leave(now, room);
    let closed = endpoint.unpublish(now, room, "unknown");
    assert!(matches!(closed, Err(Error::Closed)));
}

#[test]
fn removed_keys_evict_nothing_and_a_late_joiner_gets_none_of_them() {
    let mut world = World::new(3);
    let [writer, reader] = world.start_group();
    world.send(writer, Latest("kept"), b"1");
    world.network.faults = Faults {
        loss: 0.1,
        duplication: 0.1,
        jitter: millis(10),
        ..Faults::default()
    };
    churn(&mut world, writer, 30_000);
    world.run_until_settled(writer, seconds(20));
    assert_eq!(keys(&world, reader), ["kept"]);
    assert_eq!(world.stats(writer).drops(Discard::TooManyKeys), 0);

    world.network.heal();
    let late_joiner = world.start();
    world.run_for(seconds(2));
    assert_eq!(changes(&world, late_joiner), ["kept=1"]);
    assert!(world.stats(late_joiner).bytes_received < 3000);
    check::convergence(&world);
}

#[test]
fn a_flush_ends_while_keys_come_and_go_and_covers_earlier_removals() {
    let mut world = World::new(4);
    let [writer, reader] = world.start_group();
    publish_two(&mut world, writer);
    world.network.port_mut(reader).is_deaf = true;
    world.unpublish(writer, "gone");
    churn(&mut world, writer, 2 * limits::KEYS);
    world.network.heal();
    world.network.faults.loss = 0.1;

    let now = world.now();
    let room = world.room_id(writer);
    let mark = world.endpoint_mut(writer).flush_mark(now, room);
    while !world[writer].endpoint().is_flushed(world.now(), &mark) {
        assert!(world.now() < now + seconds(2), "the flush does not end");
        churn(&mut world, writer, 50);
    }
    assert!(!keys(&world, reader).contains(&"gone"));
}

#[test]
fn an_evicted_key_is_removed_at_the_readers() {
    let mut world = World::new(5);
    let [writer, reader] = world.start_group();
    for index in 0..5000 {
        world.send(writer, Latest(&format!("{index:04}")), b"value");
        world.run_for(millis(0));
    }
    world.run_until_settled(writer, seconds(2));

    let newest: Vec<_> = (5000 - limits::KEYS..5000)
        .map(|index| format!("{index:04}"))
        .collect();
    assert_eq!(keys(&world, reader), newest);
}

/// The reader is away while the writer removes one key, and then so many that it forgets that one.
#[test]
fn a_removal_reaches_a_reader_that_was_away_in_any_way() {
    type Absence = fn(&mut World, Handle);
    let absences: [Absence; 5] = [
        |world, reader| world.set_paused(reader, true),
        |world, reader| world.set_silent(reader, true),
        |world, reader| world.network.port_mut(reader).is_deaf = true,
        |world, reader| world.network.partition_off(reader),
        |world, reader| {
            world.network.port_mut(reader).is_mute = true;
            world.network.faults.loss = 0.7;
        },
    ];
    let mut seed = 0;
    for begin_absence in absences {
        for length in [seconds(1), seconds(10), seconds(45)] {
            for churned in [0, limits::KEYS + 500] {
                seed += 1;
                let mut world = World::new(seed);
                let [writer, reader] = world.start_group();
                publish_two(&mut world, writer);

                begin_absence(&mut world, reader);
                world.unpublish(writer, "gone");
                churn(&mut world, writer, churned);
                world.run_for(length);

                world.network.heal();
                world.set_paused(reader, false);
                world.set_silent(reader, false);
                world.run_for(seconds(30));
                assert_eq!(keys(&world, reader), ["kept"]);
                check::convergence(&world);
            }
        }
    }
}

#[test]
fn an_audit_of_many_keys_survives_loss() {
    let mut world = World::new(6);
    let [writer, reader] = world.start_group();
    for index in 0..3000 {
        world.send(writer, Latest(&index.to_string()), b"value");
    }
    world.run_until_settled(writer, seconds(2));

    world.network.port_mut(reader).is_deaf = true;
    for index in (0..3000).step_by(3) {
        world.unpublish(writer, &index.to_string());
    }
    churn(&mut world, writer, limits::KEYS + 500);
    world.network.heal();
    world.network.faults.loss = 0.2;
    world.run_for(seconds(20));

    assert_eq!(keys(&world, reader).len(), 2000);
    check::convergence(&world);
}

#[test]
fn a_silent_listener_learns_of_a_lost_removal_from_homing_points() {
    let mut world = World::new(7);
    let listener = world.start_silent();
    let writer = world.start();
    publish_two(&mut world, writer);

    // The second time, the writer is left with no value to repeat.
    for (key, remaining) in [("gone", &["kept"][..]), ("kept", &[])] {
        world.network.port_mut(listener).is_deaf = true;
        world.unpublish(writer, key);
        world.run_for(seconds(1));
        world.network.heal();
        assert!(keys(&world, listener).contains(&key));

        world.run_until(minutes(20), |world| keys(world, listener) == remaining);
    }
    assert_eq!(
        changes(&world, listener),
        ["kept=1", "gone=2", "-gone", "-kept"]
    );
}

/// The site and the line of each link.
const CHAIN: &[(Side, Side)] = &[(0, 0), (1, 0), (1, 1), (2, 1)];
const RING: &[(Side, Side)] = &[(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (0, 2)];
const TWO_LINES: &[(Side, Side)] = &[(0, 0), (2, 0), (0, 1), (2, 1)];

fn start_link(world: &mut World, (site, line): (Side, Side)) -> Handle {
    world.start_link(LinkPlace { site, line }, Filter::default(), |_| {})
}

/// Links a writer at site 0 to a reader at site 2, and publishes two keys.
fn start_sites(world: &mut World, places: &[(Side, Side)]) -> ([Handle; 2], Vec<Handle>) {
    let members = [0, 2].map(|site| world.start_at(site));
    let links = places
        .iter()
        .map(|&place| start_link(world, place))
        .collect();
    world.run_until(minutes(1), |world| world.know_each_other(&members));
    world.run_for(seconds(3));
    publish_two(world, members[0]);
    (members, links)
}

#[test]
fn removals_cross_chains_and_rings_of_links() {
    for places in [CHAIN, RING, TWO_LINES] {
        let mut world = World::new(8);
        let ([writer, reader], _) = start_sites(&mut world, places);
        world.lines.faults.loss = 0.1;
        world.lines.faults.jitter = millis(15);

        world.unpublish(writer, "gone");
        churn(&mut world, writer, 5000);
        world.run_for(seconds(10));
        let late_joiner = world.start_at(2);
        world.run_for(seconds(3));

        assert_eq!(keys(&world, reader), ["kept"]);
        assert_eq!(changes(&world, late_joiner), ["kept=1"]);
        check::convergence(&world);
    }
}

#[test]
fn a_removal_crosses_after_any_hop_has_been_down() {
    let mut seed = 0;
    for length in [seconds(10), seconds(29), seconds(60)] {
        for hop in 0..4 {
            for churned in [0, limits::KEYS + 500] {
                seed += 1;
                let mut world = World::new(seed);
                let ([writer, reader], links) = start_sites(&mut world, CHAIN);
                let set_down = |world: &mut World, is_down| match hop {
                    0 => world.network.port_mut(writer).is_mute = is_down,
                    1 => world.lines.port_mut(links[0]).is_mute = is_down,
                    2 => world.lines.port_mut(links[2]).is_deaf = is_down,
                    _ => world.network.port_mut(reader).is_deaf = is_down,
                };

                set_down(&mut world, true);
                world.unpublish(writer, "gone");
                churn(&mut world, writer, churned);
                world.run_for(length);
                set_down(&mut world, false);
                world.run_for(seconds(40));

                assert_eq!(keys(&world, reader), ["kept"]);
                check::convergence(&world);
            }
        }
    }
}

#[test]
fn a_key_that_is_removed_while_a_link_restarts_goes_with_the_old_link() {
    for slot in 0..CHAIN.len() {
        let mut world = World::new(slot as u64);
        let ([writer, reader], links) = start_sites(&mut world, CHAIN);

        world.kill(links[slot]);
        world.unpublish(writer, "gone");
        world.run_for(seconds(1));
        start_link(&mut world, CHAIN[slot]);
        world.run_for(minutes(1));

        assert_eq!(keys(&world, reader), ["kept"]);
        check::convergence(&world);
    }
}

#[test]
fn the_loss_of_one_of_two_lines_removes_nothing() {
    for slot in 0..TWO_LINES.len() {
        let mut world = World::new(slot as u64);
        let ([_, reader], links) = start_sites(&mut world, TWO_LINES);
        world.kill(links[slot]);
        world.run_for(minutes(1));
        assert_eq!(changes(&world, reader), ["kept=1", "gone=2"]);
    }
}
