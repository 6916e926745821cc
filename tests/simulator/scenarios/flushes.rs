//! Flushes, which wait for what was sent before them, and receipts that outlive their channel.

use std::time::Duration;

use tersecast_protocol::Outgoing::{BestEffort, Latest, Reliable};
use tersecast_protocol::{Delivery, Filter, FlushMark, Outgoing};

use crate::check;
use crate::harness::{Handle, LinkPlace, ROOM, World, millis, seconds};

fn mark(world: &mut World, sender: Handle) -> FlushMark {
    let now = world.now();
    let room = world.room_id(sender);
    world.endpoint_mut(sender).flush_mark(now, room)
}

fn is_flushed(world: &World, sender: Handle, mark: &FlushMark) -> bool {
    world[sender].endpoint().is_flushed(world.now(), mark)
}

/// Flushes, and calls `app` once a millisecond meanwhile. Fails if that takes longer than `limit`.
fn flush_while(
    world: &mut World,
    sender: Handle,
    limit: Duration,
    mut app: impl FnMut(&mut World),
) {
    let deadline = world.now() + limit;
    let mark = mark(world, sender);
    while !is_flushed(world, sender, &mark) {
        assert!(world.now() < deadline, "the flush took over {limit:?}");
        app(world);
        world.run_for(millis(1));
    }
    assert_eq!(world[sender].endpoint().awaited_for(&mark), []);
}

/// Whether a reader has been given a value of `key` whose number is `number` or higher.
fn has_value(world: &World, reader: Handle, key: &str, number: u64) -> bool {
    let mut messages = world.messages(reader);
    messages.any(|message| message.key.as_deref() == Some(key) && message.number >= number)
}

#[test]
fn a_flush_takes_about_a_round_trip_while_a_cursor_moves() {
    let mut world = World::new(1);
    world.config.linger = Some(millis(100));
    let [sender, reader, _] = world.start_group();
    world.network.faults.delay = millis(2);
    world.run_for(seconds(1));

    for _ in 0..20 {
        world.send(sender, BestEffort, b"trail");
        world.send(sender, Latest("cursor"), b"here");
        let number = world.send(sender, Reliable, b"edit");
        flush_while(&mut world, sender, millis(7), |world| {
            world.send(sender, Latest("cursor"), b"there");
        });
        assert_eq!(world.receipt(sender, number).confirmed.len(), 2);
    }
    let is_trail = |delivery| delivery == Delivery::BestEffort;
    let trail = world.messages(reader).filter(|m| is_trail(m.delivery));
    assert_eq!(trail.count(), 20);
    check::safety(&world);
}

/// A reader can acknowledge past a value that was replaced, without having the replacement.
#[test]
fn after_a_flush_each_reader_has_each_value_or_a_newer_one() {
    const KEYS: [&str; 3] = ["a", "b", "c"];
    let mut world = World::new(2);
    let [sender, readers @ ..] = world.start_group::<4>();
    world.network.faults.loss = 0.3;
    // Values of this size take a datagram each, and so are lost one by one.
    let publish = |world: &mut World, key| {
        let payload = world.random_bytes(800);
        world.send(sender, Latest(key), &payload)
    };

    for _ in 0..30 {
        let numbers = KEYS.map(|key| publish(&mut world, key));
        let mut turns = KEYS.into_iter().cycle();
        flush_while(&mut world, sender, seconds(3), |world| {
            publish(world, turns.next().unwrap());
        });
        for reader in readers {
            for (key, number) in KEYS.into_iter().zip(numbers) {
                assert!(has_value(&world, reader, key, number));
            }
        }
    }
    check::safety(&world);
}

#[test]
fn a_flush_ends_while_the_app_sends_flat_out_in_any_class() {
    let classes = [BestEffort, Latest("cursor"), Reliable];
    for (seed, class) in classes.into_iter().enumerate() {
        flush_flat_out(seed as u64, class, 0.0);
        flush_flat_out(seed as u64, class, 0.1);
    }
}

fn flush_flat_out(seed: u64, class: Outgoing, loss: f64) {
    let mut world = World::new(seed);
    world.config.rate = Some(2_000_000);
    world.config.queue_bytes = 20_000;
    let [sender, reader] = world.start_group();
    world.network.faults.loss = loss;
    // This offers four times the rate, so the queue is always full.
    let offer = |world: &mut World| {
        let payload = world.random_bytes(1000);
        let _may_be_full = world.try_send(sender, ROOM, class, &payload);
    };
    for _ in 0..500 {
        offer(&mut world);
        world.run_for(millis(1));
    }

    let value = world.send(sender, Latest("state"), b"saved");
    let number = world.send(sender, Reliable, b"last");
    flush_while(&mut world, sender, seconds(1), offer);

    assert!(has_value(&world, reader, "state", value));
    assert_eq!(world.receipt(sender, number).confirmed.len(), 1);
}

#[test]
fn a_new_member_flushes_to_the_readers_that_it_then_discovers() {
    for seed in 0..10 {
        let mut world = World::new(seed);
        let reader = world.start();
        world.run_for(seconds(1));
        world.network.faults.delay = millis(5);

        let sender = world.start();
        world.send(sender, Latest("state"), b"saved");
        flush_while(&mut world, sender, millis(500), |world| {
            world.send(sender, Latest("cursor"), b"moving");
        });
        assert!(has_value(&world, reader, "state", 0));
    }
}

#[test]
fn a_flush_gives_up_on_a_stalled_reader_only_for_latest_values() {
    let mut world = World::new(3);
    let [sender, _, stalled] = world.start_group();
    world.network.partition_off(stalled);

    world.send(sender, Latest("cursor"), b"here");
    flush_while(&mut world, sender, seconds(4), |world| {
        world.send(sender, Latest("cursor"), b"there");
    });

    world.send(sender, Reliable, b"edit");
    let mark = mark(&mut world, sender);
    world.run_for(seconds(10));
    let awaited = world[sender].endpoint().awaited_for(&mark);
    assert_eq!(awaited.len(), 1);
    assert_eq!(awaited[0].id(), world[stalled].id());
    assert!(!is_flushed(&world, sender, &mark));

    // Leaving gives up on the reader in the end, and the flush ends with it.
    world.leave(sender, ROOM);
    world.run_until(seconds(30), |world| !world[sender].protocol.is_in(ROOM));
    assert!(is_flushed(&world, sender, &mark));
}

#[test]
fn a_flush_waits_for_the_parity_of_its_own_messages_only() {
    let mut world = World::new(4);
    world.config.expect_silent = true;
    let sender = world.start();
    world.run_for(seconds(1));

    for _ in 0..5 {
        world.send(sender, Reliable, b"for the silent");
        let parity_before = world.stats(sender).parity_datagrams;
        flush_while(&mut world, sender, millis(100), |world| {
            world.send(sender, Reliable, b"more");
        });
        assert!(world.stats(sender).parity_datagrams > parity_before);
    }
}

#[test]
fn a_flush_waits_for_readers_beyond_a_link() {
    let mut world = World::new(5);
    let members = [0, 1].map(|site| world.start_at(site));
    for site in [0, 1] {
        world.start_link(LinkPlace { site, line: 0 }, Filter::default(), |_| {});
    }
    world.run_until(seconds(60), |world| world.know_each_other(&members));
    let [sender, _] = members;

    let number = world.send(sender, Reliable, b"first");
    flush_while(&mut world, sender, seconds(1), |world| {
        world.send(sender, Reliable, b"more");
    });
    assert_eq!(world.receipt(sender, number).confirmed.len(), 1);
}

#[test]
fn confirmations_keep_what_the_receipts_said() {
    let mut world = World::new(6);
    let [sender, _, departed, absent] = world.start_group();
    world.send(sender, Reliable, b"for all");
    world.run_for(seconds(1));
    world.close(departed);
    world.network.partition_off(absent);
    world.send(sender, Reliable, b"for some");
    world.run_for(seconds(1));
    world.send(sender, Reliable, b"unsent");

    let room = world.room_id(sender);
    let ranges = [0..1, 1..2, 2..3, 0..3];
    let endpoint = world[sender].endpoint();
    let expected = ranges
        .clone()
        .map(|range| endpoint.progress_of(room, range));
    let confirmations = endpoint.confirmations(room).unwrap();
    world.network.heal();
    world.leave(sender, ROOM);
    world.run_for(seconds(5));

    assert!(world[sender].endpoint().confirmations(room).is_none());
    let kept = ranges.map(|range| Some(confirmations.progress_of(range)));
    assert_eq!(kept, expected);
    assert_eq!(confirmations.progress_of(0..1).confirmed.len(), 3);
    assert_eq!(confirmations.progress_of(1..2).pending.len(), 1);
}
