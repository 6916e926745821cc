//! What arrives within one group, how soon and how small.

use tersecast_codec::Method;
use tersecast_protocol::{Direct, MessageKind, Outgoing};
use tersecast_tests::{chat, cursor};

use super::{reply, send_each};
use crate::check;
use crate::harness::{Faults, MIB, World, millis, minutes, seconds};

#[test]
fn a_first_request_and_its_reply_take_one_round_trip() {
    for seed in 0..10 {
        // The client asks at the moment that it sees the server, which has not heard of it yet.
        let mut world = World::with_direct_messages(seed);
        world.network.faults.delay = millis(1);
        let client = world.start();
        world.run_for(seconds(1));
        let server = world.start();
        let one_way = world.run_until(seconds(1), |world| world.peer_count(client) == 1);

        let request = world.send_to(client, server, Direct::Request, b"position?");
        let there = world.run_until(seconds(1), |world| world.direct_count(server) == 1);
        reply(&mut world, server, client, b"50N 4W");
        let back = world.run_until(seconds(1), |world| world.direct_count(client) == 1);

        assert_eq!(there + back, one_way * 2);
        let (kind, answer) = &world[client].direct.received[0];
        assert_eq!((*kind, answer.number), (MessageKind::Reply, request));
        assert!(answer.sent_at.is_some());
        // The confirmation came in the reply's datagram.
        assert_eq!(world.confirmed_direct(client), [request]);
        check::safety(&world);
    }
}

#[test]
fn messages_of_every_size_arrive_once_and_in_order_through_loss() {
    for seed in 0..6 {
        let mut world = World::with_direct_messages(seed);
        world.config.max_datagram = if seed % 2 == 0 { 1400 } else { 400 };
        let [sender, one, other] = world.start_group();
        world.network.faults = Faults {
            loss: 0.2,
            duplication: 0.1,
            jitter: millis(15),
            ..Faults::default()
        };

        for (index, line) in cursor(seed).take(1500).enumerate() {
            let payload = match index % 250 {
                0 => world.random_bytes(index * 20),
                _ => line,
            };
            let recipient = if world.rng.u8(..4) == 0 { one } else { other };
            world.send_to(sender, recipient, Direct::Message, &payload);
            world.run_for(millis(index as u64 % 2));
        }
        world.run_until_settled(sender, minutes(1));

        assert_eq!(world.confirmed_direct(sender).len(), 1500);
        check::safety(&world);
    }
}

#[test]
fn the_largest_message_arrives_and_no_bystander_takes_part() {
    let mut world = World::with_direct_messages(2);
    let [sender, recipient, bystander] = world.start_group();
    world.run_for(seconds(1));
    world.network.faults.loss = 0.01;
    let before = world.stats(bystander);

    let payload = world.random_bytes(16 * MIB);
    world.send_to(sender, recipient, Direct::Message, &payload);
    world.run_for(millis(700));
    assert!(world.stats(recipient).waiting_bytes > 0);
    assert_eq!(world.stats(bystander).waiting_bytes, 0);
    world.run_until_settled(sender, seconds(10));

    assert_eq!(world.confirmed_direct(sender), [0]);
    let after = world.stats(bystander);
    assert_eq!(after.acks_alone, before.acks_alone);
    assert_eq!(after.repair_requests, 0);
    assert!(after.datagrams_sent <= before.datagrams_sent + 2);
    check::safety(&world);
}

#[test]
fn direct_messages_stay_out_of_history_and_stores() {
    let mut world = World::with_direct_messages(3);
    let sender = world.start_with_store();
    let recipient = world.start_with_store();
    world.run_for(seconds(1));

    send_each(&mut world, sender, recipient, chat(1).take(20));
    world.send(sender, Outgoing::Reliable, b"for everyone");
    world.run_until_settled(sender, seconds(1));
    world.close(recipient);
    let restarted = world.restart(recipient);
    let newcomer = world.start();
    world.fetch_history(newcomer);
    world.run_for(seconds(5));

    assert_eq!(world.direct_count(recipient), 20);
    for member in [sender, restarted, newcomer] {
        assert_eq!(world.held_count(member), 1);
    }
    check::convergence(&world);
}

#[test]
fn repeated_requests_come_to_use_templates_and_chat_the_text_model() {
    let mut world = World::with_direct_messages(4);
    let [client, server, talker] = world.start_group();

    for request in cursor(1).take(500) {
        world.send_to(client, server, Direct::Request, &request);
        world.run_for(millis(5));
    }
    for line in [
        "Are you coming up to the bridge?",
        "I will be there in a minute",
    ] {
        world.send_to(talker, server, Direct::Message, line.as_bytes());
    }
    world.run_for(seconds(1));

    assert!(world.stats(client).coded(Method::Template).messages > 450);
    assert_eq!(world.stats(talker).coded(Method::Text).messages, 2);
    // The channel's own codebook, which every member follows, has learnt nothing.
    assert_eq!(world.stats(client).codebook_bytes, 0);
    check::convergence(&world);
}

#[test]
fn bulk_transfers_share_the_rate_and_a_request_does_not_wait_for_them() {
    let mut world = World::with_direct_messages(5);
    world.config.rate = Some(2_000_000);
    let [sender, one, other] = world.start_group();
    let bulk = world.random_bytes(MIB);

    world.send(sender, Outgoing::Reliable, &bulk);
    world.send_to(sender, one, Direct::Message, &bulk[..MIB / 8]);
    world.run_for(millis(100));
    world.send_to(sender, other, Direct::Request, b"status?");
    world.run_until(millis(60), |world| world.direct_count(other) == 1);

    // Neither starves the other: the small transfer ends first, and then the large one.
    world.run_until(seconds(3), |world| world.direct_count(one) == 1);
    assert_eq!(world.messages(one).count(), 0);
    world.send_to(sender, one, Direct::Message, &bulk.repeat(2)[1..]);
    world.run_until(seconds(5), |world| world.messages(one).count() == 1);
    check::safety(&world);
}

#[test]
fn a_flush_covers_the_direct_messages_before_its_mark_and_no_later_ones() {
    let mut world = World::with_direct_messages(6);
    let [sender, quick, paused] = world.start_group();
    world.set_paused(paused, true);
    let room = world.room_id(sender);

    world.send_to(sender, quick, Direct::Message, b"before");
    let now = world.now();
    let mark = world.endpoint_mut(sender).flush_mark(now, room);
    world.send_to(sender, paused, Direct::Message, b"after");
    assert!(!world[sender].endpoint().is_flushed(now, &mark));
    assert_eq!(world[sender].endpoint().awaited_for(&mark).len(), 1);
    world.run_for(seconds(1));

    let endpoint = world[sender].endpoint();
    assert!(endpoint.is_flushed(world.now(), &mark));
    assert!(!endpoint.is_settled(world.now(), room));
    assert_eq!(endpoint.awaited(room)[0].id(), world[paused].id());
}

#[test]
fn an_idle_pair_falls_quiet_and_can_start_again() {
    let mut world = World::with_direct_messages(7);
    let [sender, recipient] = world.start_group();

    for pause in [seconds(100), seconds(200), minutes(20)] {
        send_each(&mut world, sender, recipient, cursor(1).take(100));
        world.run_for(pause);
    }
    let before = world.stats(sender).datagrams_sent;
    world.run_for(seconds(80));

    assert_eq!(world.confirmed_direct(sender).len(), 300);
    // Only heartbeats are left.
    assert!(world.stats(sender).datagrams_sent <= before + 12);
    check::convergence(&world);
}
