//! Large messages: no call does more than a few slices of the work on one, nothing else is held up
//! or reordered meanwhile, and the sender can follow a transfer in bytes.

use bytes::Bytes;
use tersecast_codec::SLICE_BYTES;
use tersecast_protocol::Outgoing::{BestEffort, Latest, Reliable};
use tersecast_protocol::{Departure, Direct, Filter, Prepared, Progress, limits};
use tersecast_tests::{chat, random_bytes};

use crate::check;
use crate::harness::{
    Event, Handle, LinkPlace, ROOM, Side, World, millis, minutes, seconds, serial_line,
};

const MIB: usize = 1 << 20;
/// A link does a slice on each of its sides, and a slice may end with a small message.
const MAX_SLICES_AT_ONCE: usize = 3;
const FAST_LINE: u64 = 100_000_000;
const SLOW_LINE: u64 = 92_160;

/// Text that compresses to a fraction of its size.
fn text(length: usize) -> Vec<u8> {
    let lines = chat(1).flat_map(|line| AsRef::<[u8]>::as_ref(&line).to_vec());
    lines.take(length).collect()
}

/// A message that compresses to a single frame, one that compresses, and one that does not.
fn large_payloads() -> [Vec<u8>; 3] {
    [vec![7; 4 * MIB], text(MIB), random_bytes(1, MIB)]
}

/// Asserts that `member` has gone through at least `bytes`, and that nobody did much in one call.
#[track_caller]
fn assert_sliced(world: &World, member: Handle, bytes: usize) {
    assert!(world[member].endpoint().work_done() >= bytes as u64);
    assert!(world.most_work_at_once() <= (MAX_SLICES_AT_ONCE * SLICE_BYTES) as u64);
}

/// Runs until a reader has begun to unpack a large message, and has not finished.
#[track_caller]
fn run_until_half_unpacked(world: &mut World, reader: Handle) {
    let before = world[reader].endpoint().work_done();
    let received = world.received(reader);
    world.run_until(seconds(5), |world| {
        world[reader].endpoint().work_done() > before
    });
    assert_eq!(world.received(reader), received);
}

/// Joins each site to the next by a line of `rate` bits a second, and lets the members meet.
fn connect_in_a_chain(
    world: &mut World,
    members: &[Handle],
    lines: Side,
    rate: u64,
) -> Vec<Handle> {
    let mut links = Vec::new();
    for line in 0..lines {
        for site in [line, line + 1] {
            let place = LinkPlace { site, line };
            links.push(world.start_link(place, Filter::default(), serial_line(rate)));
        }
    }
    world.run_until(minutes(1), |world| world.know_each_other(members));
    links
}

/// Takes a reading of progress every so often, until no member is pending.
fn follow(world: &mut World, interval_ms: u64, read: impl Fn(&World) -> Progress) -> Vec<Progress> {
    let mut readings = vec![read(world)];
    while readings.last().is_some_and(|last| !last.pending.is_empty()) {
        assert!(readings.len() < 10_000, "the transfer does not end");
        world.run_for(millis(interval_ms));
        readings.push(read(world));
    }
    readings
}

/// Asserts that a count rises from 0 to `total`, never by more than a quarter at once.
#[track_caller]
fn assert_smooth(readings: &[Progress], total: usize, count: impl Fn(&Progress) -> u64) {
    let total = total as u64;
    assert!(readings.iter().all(|reading| reading.bytes == total));
    assert!(
        readings
            .iter()
            .all(|reading| reading.bytes_confirmed <= reading.bytes_sent)
    );

    let counts: Vec<u64> = readings.iter().map(count).collect();
    assert_eq!(counts.first(), Some(&0));
    assert_eq!(counts.last(), Some(&total));
    assert!(counts.is_sorted());
    assert!(
        counts.windows(2).all(|pair| pair[1] - pair[0] <= total / 4),
        "{counts:?}"
    );
}

#[test]
fn every_class_is_sliced_and_keeps_its_order() {
    for how in [Reliable, Latest("chart"), BestEffort] {
        let mut world = World::new(1);
        let [sender, reader] = world.start_group();
        let mut expected = Vec::new();
        for payload in large_payloads() {
            world.send(sender, how, &payload);
            // A value that is replaced before its turn has come is skipped.
            world.run_for(millis(1));
            world.send(sender, how, b"after");
            world.run_until_settled(sender, seconds(10));
            expected.extend([Bytes::from(payload), Bytes::from("after")]);
        }
        world.run_for(seconds(1));

        assert!(world.payloads(reader) == expected, "{how:?}");
        assert_sliced(&world, sender, 6 * MIB);
        assert_sliced(&world, reader, 6 * MIB);
        check::convergence(&world);
    }
}

#[test]
fn loss_changes_neither_the_bound_nor_the_order() {
    let mut world = World::new(2);
    let sender = world.start();
    let readers = [world.start(), world.start_with_store()];
    world.run_for(seconds(2));
    world.network.faults.loss = 0.1;

    let payloads = large_payloads();
    world.send_all(sender, Reliable, payloads.iter().chain(&payloads));
    world.run_until_settled(sender, minutes(2));

    for reader in readers {
        assert_eq!(world.numbers(reader), [0, 1, 2, 3, 4, 5]);
        assert_sliced(&world, reader, 12 * MIB);
    }
    check::safety(&world);
}

#[test]
fn other_lanes_flow_and_nothing_is_confirmed_while_a_message_is_unpacked() {
    let mut world = World::new(3);
    let [sender, reader] = world.start_group();
    let number = world.send(sender, Reliable, &vec![0; limits::MESSAGE_BYTES]);

    world.run_for(millis(1));
    world.send(sender, BestEffort, b"during packing");
    world.run_until(millis(20), |world| world.received(reader) == 1);
    assert!(!world.receipt(sender, number).is_sent);

    run_until_half_unpacked(&mut world, reader);
    world.send(sender, Reliable, b"behind it");
    world.send(sender, Latest("key"), b"during unpacking");
    world.run_until(millis(20), |world| world.received(reader) == 2);
    assert_eq!(
        world.payloads(reader),
        ["during packing", "during unpacking"]
    );
    assert!(world.receipt(sender, number).confirmed.is_empty());

    world.run_until_settled(sender, seconds(2));
    assert_eq!(world.payloads(reader)[3], "behind it");
    assert_sliced(&world, reader, limits::MESSAGE_BYTES);
    check::convergence(&world);
}

#[test]
fn a_value_that_changes_faster_than_it_can_be_packed_gets_through() {
    let mut world = World::new(4);
    let [sender, reader] = world.start_group();
    let values = (0..40).map(|version| vec![version; MIB]);
    world.send_paced(sender, Latest("chart"), millis(1), values);
    assert!(world.received(reader) >= 2);

    world.run_until_settled(sender, seconds(5));
    assert_eq!(world.payloads(reader).last().unwrap()[0], 39);
    check::convergence(&world);
}

#[test]
fn a_sender_that_goes_while_its_message_is_half_unpacked_loses_nothing() {
    for says_goodbye in [true, false] {
        let mut world = World::new(5);
        let [sender, reader] = world.start_group();
        world.run_for(seconds(2));
        world.send(sender, BestEffort, &vec![0; limits::MESSAGE_BYTES]);
        run_until_half_unpacked(&mut world, reader);

        if says_goodbye {
            world.close(sender);
        } else {
            world.leave(sender, ROOM);
        }
        world.run_for(seconds(1));

        let [
            ..,
            Event::Message(message),
            Event::Left(_, Departure::Goodbye),
        ] = world.events(reader)
        else {
            panic!("the message does not come just before the departure");
        };
        assert_eq!(message.payload.len(), limits::MESSAGE_BYTES);
        assert_sliced(&world, reader, limits::MESSAGE_BYTES);
    }
}

#[test]
fn a_sender_that_restarts_while_its_message_is_half_unpacked_loses_nothing() {
    let mut world = World::new(6);
    let sender = world.start_with_store();
    let reader = world.start();
    world.run_for(seconds(2));
    world.send(sender, BestEffort, &vec![0; limits::MESSAGE_BYTES]);
    run_until_half_unpacked(&mut world, reader);

    world.kill(sender);
    world.restart(sender);
    world.run_for(seconds(1));
    assert_eq!(world.received(reader), 1);
}

#[test]
fn history_is_served_and_fetched_in_slices() {
    let mut world = World::new(7);
    let [sender, holder] = world.start_group();
    world.send_all(sender, Reliable, large_payloads());
    world.run_until_settled(sender, seconds(10));
    world.close(sender);

    world.network.faults.loss = 0.05;
    let newcomer = world.start();
    world.fetch_history(newcomer);
    world.run_until(minutes(2), |world| world.is_caught_up(newcomer));

    assert_eq!(world.received(newcomer), 3);
    assert_sliced(&world, holder, 12 * MIB);
    assert_sliced(&world, newcomer, 6 * MIB);
    check::safety(&world);
}

#[test]
fn a_challenge_with_a_large_message_is_checked_in_slices() {
    let mut world = World::new(8);
    let [sender, reader] = [(); 2].map(|()| world.start_with_store());
    world.run_for(seconds(2));
    world.send(sender, Reliable, &text(MIB));
    world.run_until_settled(sender, seconds(10));
    world.close(sender);
    world.close(reader);

    let sender = world.restart(sender);
    let reader = world.restart(reader);
    world.send(sender, Reliable, b"again");
    world.run_for(seconds(5));

    assert_eq!(world.stats(sender).identity_changes, 0);
    assert_eq!(world.receipt(sender, 1).confirmed.len(), 1);
    assert_eq!(world.payloads(reader), ["again"]);
    assert_eq!(world.receipt(sender, 0).bytes, MIB as u64);
    assert_sliced(&world, sender, MIB);
}

#[test]
fn links_pass_every_class_on_in_slices() {
    let mut world = World::new(9);
    world.config.direct_messages = true;
    let members = [0, 1].map(|site| world.start_at(site));
    let [sender, reader] = members;
    let links = connect_in_a_chain(&mut world, &members, 1, FAST_LINE);

    let payload = Bytes::from(b"depth 12 m\n".repeat(MIB / 10));
    for how in [Reliable, Latest("chart"), BestEffort] {
        world.send(sender, how, &payload);
    }
    world.run_for(seconds(5));
    check::convergence(&world);

    world.send_to(sender, reader, Direct::Message, &payload);
    world.run_for(seconds(5));

    assert!(world.payloads(reader) == vec![payload; 3]);
    assert_eq!(world.direct_count(reader), 1);
    check::convergence(&world);
    for member in links.into_iter().chain(members) {
        assert_sliced(&world, member, 4 * MIB);
    }
}

#[cfg(has_released)]
#[test]
fn the_first_release_reads_slices_and_ignores_reports_of_transit() {
    use crate::harness::{Machine, Version};

    let mut world = World::new(10);
    let [sender, remote] = [0, 1].map(|site| world.start_at(site));
    let released = world.start_on(Machine {
        version: Version::Released,
        ..Machine::default()
    });
    connect_in_a_chain(&mut world, &[sender, remote, released], 1, SLOW_LINE);

    for author in [sender, released] {
        world.send_all(author, Reliable, [text(150_000), random_bytes(1, 70_000)]);
        world.run_until_settled(author, minutes(5));
    }

    assert_eq!(world.payloads(released).len(), 2);
    assert_eq!(world.payloads(remote).len(), 4);
    assert_eq!(world[released].protocol.malformed_count(), 0);
    check::convergence(&world);
}

#[test]
fn prepared_and_shared_messages_are_not_copied() {
    let mut world = World::new(11);
    let [sender, reader] = world.start_group();
    let now = world.now();
    let room = world.room_id(sender);
    let endpoint = world.endpoint_mut(sender);

    let shared = Bytes::from(text(100_000));
    let records = endpoint.stage_shared(now, room, std::slice::from_ref(&shared));
    endpoint.send_staged(now, room, records.unwrap()).unwrap();
    let prepared = Prepared::new(Reliable, b"twice").unwrap();
    let value = Prepared::new(Latest("key"), b"value").unwrap();
    for message in [&prepared, &prepared, &value] {
        endpoint.send_prepared(now, room, message).unwrap();
    }

    let held = endpoint.history(room);
    assert_eq!(held[0].payload.as_ptr(), shared.as_ptr());
    assert_eq!(held[1].payload.as_ptr(), held[2].payload.as_ptr());

    world.run_until_settled(sender, seconds(5));
    assert!(world.payloads(reader) == ["value".into(), shared, "twice".into(), "twice".into()]);
    assert_eq!(
        world.messages(reader).next().unwrap().key.as_deref(),
        Some("key")
    );
}

#[test]
fn byte_counts_move_within_a_message_and_follow_the_slowest_reader() {
    let mut world = World::new(12);
    world.config.rate = Some(2_000_000);
    let [sender, _, slow] = world.start_group();
    let number = world.send(sender, Reliable, &text(2 * MIB));
    let readings = follow(&mut world, 20, |world| world.receipt(sender, number));
    assert_smooth(&readings, 2 * MIB, |reading| reading.bytes_sent);
    assert_smooth(&readings, 2 * MIB, |reading| reading.bytes_confirmed);

    world.network.partition_off(slow);
    let number = world.send(sender, Reliable, &random_bytes(1, 400_000));
    world.run_for(millis(500));
    let partly = world.receipt(sender, number);
    assert!(0 < partly.bytes_sent && partly.bytes_sent < partly.bytes);
    assert_eq!(partly.bytes_confirmed, 0);

    let copy = world[sender]
        .endpoint()
        .confirmations(world.room_id(sender));
    assert_eq!(copy.unwrap().progress_of(number..number + 1), partly);

    // Once the slow reader has expired, it has missed the message and no longer counts.
    world.run_for(minutes(1));
    assert_eq!(world.receipt(sender, number).bytes_confirmed, 400_000);
}

#[test]
fn byte_counts_outlast_the_messages_and_need_a_reader() {
    let mut world = World::new(13);
    world.config.history_messages = 10;
    let sender = world.start();
    let payloads = (0..500).map(|length| vec![b'x'; length]);
    world.send_paced(sender, Reliable, millis(1), payloads);
    world.run_for(seconds(1));
    assert!(world.held_count(sender) < 100);

    let endpoint = world[sender].endpoint();
    let progress = endpoint
        .progress_of(world.room_id(sender), 100..200)
        .unwrap();
    assert_eq!(progress.bytes, (100..200).sum());
    assert_eq!(progress.bytes_sent, progress.bytes);
    assert_eq!(progress.bytes_confirmed, 0);
}

#[test]
fn byte_counts_move_within_a_direct_message() {
    let mut world = World::new(14);
    world.config.direct_messages = true;
    world.config.rate = Some(2_000_000);
    let [sender, reader] = world.start_group();
    let payload = Bytes::from(random_bytes(1, MIB));
    let now = world.now();
    let room = world.room_id(sender);
    let to = world[reader].id();
    let sent = world
        .endpoint_mut(sender)
        .send_to(now, room, to, Direct::Message, &payload);
    let number = sent.unwrap();

    world.run_for(seconds(2));
    let partly = world[sender]
        .endpoint()
        .direct_progress(room, number)
        .unwrap();
    assert_eq!(partly.bytes, MIB as u64);
    assert!(partly.bytes / 4 < partly.bytes_confirmed);
    assert!(partly.bytes_confirmed <= partly.bytes_sent && partly.bytes_sent < partly.bytes);
}

#[test]
fn byte_counts_move_while_a_message_crosses_slow_lines() {
    for lines in [1, 2] {
        let mut world = World::new(15);
        let members = [0, lines].map(|site| world.start_at(site));
        let sender = members[0];
        connect_in_a_chain(&mut world, &members, lines, SLOW_LINE);
        world.lines.faults.loss = 0.02;

        let number = world.send(sender, Reliable, &random_bytes(1, 300_000));
        let readings = follow(&mut world, 250, |world| world.receipt(sender, number));

        assert_eq!(
            readings[4].bytes_sent, 300_000,
            "the first hop ends at once"
        );
        assert_smooth(&readings, 300_000, |reading| reading.bytes_confirmed);
        check::safety(&world);
    }
}

#[test]
fn byte_counts_move_while_a_direct_message_crosses_slow_lines() {
    for lines in [1, 2] {
        let mut world = World::with_direct_messages(16);
        let members = [0, lines].map(|site| world.start_at(site));
        let [sender, recipient] = members;
        connect_in_a_chain(&mut world, &members, lines, SLOW_LINE);
        world.lines.faults.loss = 0.02;

        let payload = random_bytes(1, 300_000);
        let number = world.send_to(sender, recipient, Direct::Message, &payload);
        let readings = follow(&mut world, 250, |world| {
            let endpoint = world[sender].endpoint();
            match endpoint.direct_progress(world.room_id(sender), number) {
                Some(progress) => progress,
                None => world[sender].direct.outcomes[0].1.clone(),
            }
        });

        assert_smooth(&readings, 300_000, |reading| reading.bytes_confirmed);
        check::convergence(&world);
    }
}
