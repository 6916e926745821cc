//! Members that are slow, that leave, or that cannot be reached.

use tersecast_protocol::{Direct, Error, Outgoing};
use tersecast_tests::{chat, cursor};

use super::{reply, send_each};
use crate::check;
use crate::harness::{MIB, ROOM, World, minutes, seconds};

#[test]
fn a_message_that_cannot_be_sent_is_refused_with_its_cause() {
    let mut world = World::with_direct_messages(1);
    let [sender, reader, gone] = world.start_group();
    let send_only = world.start_send_only();
    let unwilling = world.start_with(|config| config.direct_messages = false);
    world.leave(gone, ROOM);
    world.run_for(seconds(2));

    for (recipient, cause) in [
        (sender, "is this member"),
        (gone, "is not in the channel"),
        (send_only, "only to send"),
    ] {
        let outcome = world.try_send_to(sender, recipient, Direct::Request, b"hello");
        let Err(Error::NotReachable(text)) = outcome else {
            panic!("{outcome:?}");
        };
        assert!(text.contains(cause), "{text}");
    }
    let outcome = world.try_send_to(sender, unwilling, Direct::Message, b"hello");
    assert!(matches!(outcome, Err(Error::Unsupported(_))));
    let outcome = world.try_send_to(sender, reader, Direct::Message, &vec![0; 16 * MIB + 1]);
    assert_eq!(outcome, Err(Error::TooLarge(16 * MIB + 1)));
    world.leave(sender, ROOM);
    let outcome = world.try_send_to(sender, reader, Direct::Message, b"hello");
    assert_eq!(outcome, Err(Error::Closed));
    assert_eq!(world.stats(sender).direct_sent, 0);
}

#[test]
fn a_paused_recipient_holds_up_only_its_own_messages() {
    let mut world = World::with_direct_messages(2);
    let [sender, paused, other] = world.start_group();
    world.set_paused(paused, true);

    let payload = world.random_bytes(10_000);
    let mut accepted = 0;
    while world.try_send_to(sender, paused, Direct::Message, &payload) != Err(Error::Full) {
        accepted += 1;
    }
    send_each(&mut world, sender, other, chat(1).take(50));
    world.send(sender, Outgoing::Reliable, b"for everyone");
    world.run_for(minutes(3));

    assert_eq!(world.confirmed_direct(sender).len(), 50);
    assert_eq!(world.messages(other).count(), 1);
    assert_eq!(world.direct_count(paused), 0);
    let room = world.room_id(sender);
    let progress = world[sender].endpoint().direct_progress(room, 0).unwrap();
    assert!(progress.is_sent && progress.pending.len() == 1);

    world.set_paused(paused, false);
    world.run_until_settled(sender, seconds(2));
    assert_eq!(world.direct_count(paused), accepted);
    assert_eq!(world[sender].endpoint().direct_progress(room, 0), None);
    check::convergence(&world);
}

#[test]
fn a_recipient_that_goes_first_has_missed_the_message() {
    let mut world = World::with_direct_messages(3);
    let [sender, leaving, closing, crashing, stopping, deaf] = world.start_group();
    let restarting = world.start_with_store();
    world.run_for(seconds(1));

    world.network.port_mut(deaf).is_deaf = true;
    for recipient in [leaving, closing, crashing, stopping, deaf, restarting] {
        world.set_paused(recipient, recipient != deaf);
        world.send_to(sender, recipient, Direct::Message, b"too late");
    }
    world.run_for(seconds(1));
    world.leave(leaving, ROOM);
    world.close(closing);
    world.kill(crashing);
    let now = world.now();
    let room = world.room_id(stopping);
    world.endpoint_mut(stopping).stop_reading(now, room);
    world.kill(restarting);
    world.restart(restarting);

    world.run_for(seconds(2));
    assert_eq!(world.missed_direct(sender).len(), 4);
    world.run_until_settled(sender, minutes(2));
    assert_eq!(world.missed_direct(sender).len(), 6);
    assert_eq!(world.stats(sender).direct_missed, 6);
    check::safety(&world);
}

#[test]
fn a_sender_that_gives_up_gets_an_outcome_too() {
    let mut world = World::with_direct_messages(4);
    let [leaving, closing, paused] = world.start_group();
    world.set_paused(paused, true);
    world.send_to(leaving, paused, Direct::Message, b"one");
    world.send_to(closing, paused, Direct::Message, b"other");

    world.leave(leaving, ROOM);
    world.close(closing);
    world.run_for(seconds(15));
    world.set_paused(paused, false);
    world.run_for(seconds(1));

    assert_eq!(world.missed_direct(leaving), [0]);
    assert_eq!(world.missed_direct(closing), [0]);
    assert_eq!(world.stats(paused).waiting_bytes, 0);
    check::safety(&world);
}

#[test]
fn nothing_is_lost_when_both_ends_leave_as_soon_as_they_have_sent() {
    for seed in 0..30 {
        let mut world = World::with_direct_messages(seed);
        let [client, server, notifier] = world.start_group();
        world.network.faults.loss = 0.2;

        world.send_to(notifier, client, Direct::Message, b"goodbye");
        world.leave(notifier, ROOM);
        world.send_to(client, server, Direct::Request, b"last words?");
        world.run_until(seconds(5), |world| world.direct_count(server) == 1);
        reply(&mut world, server, client, b"none");
        world.leave(server, ROOM);
        world.run_for(seconds(20));

        for member in [client, server, notifier] {
            assert_eq!(world.confirmed_direct(member), [0], "seed {seed}");
        }
        check::safety(&world);
    }
}

#[test]
fn a_member_that_only_sends_gets_its_replies() {
    let mut world = World::with_direct_messages(5);
    let [server] = world.start_group();
    let client = world.start_send_only();
    world.run_for(seconds(1));

    for (index, answer) in cursor(1).take(200).enumerate() {
        world.send_to(client, server, Direct::Request, b"where?");
        world.run_until(seconds(1), |world| world.direct_count(server) > index);
        reply(&mut world, server, client, &answer);
    }
    world.run_until_settled(server, seconds(1));

    assert_eq!(world.direct_count(client), 200);
    check::convergence(&world);
}

#[test]
fn both_ends_work_again_after_either_has_expired_the_other() {
    for (sender_is_deaf, recipient_is_deaf) in [(true, false), (false, true), (true, true)] {
        let mut world = World::with_direct_messages(6);
        let [sender, recipient] = world.start_group();
        send_each(&mut world, sender, recipient, chat(1).take(10));
        world.run_for(seconds(1));

        world.network.port_mut(sender).is_deaf = sender_is_deaf;
        world.network.port_mut(recipient).is_deaf = recipient_is_deaf;
        send_each(&mut world, sender, recipient, chat(2).take(10));
        world.run_for(seconds(31));
        world.network.heal();
        world.run_until(seconds(20), |world| {
            world.know_each_other(&[sender, recipient])
        });
        send_each(&mut world, sender, recipient, chat(3).take(10));
        send_each(&mut world, recipient, sender, chat(4).take(10));
        world.run_for(seconds(20));

        // A sender that never lost sight of the recipient has started again on a new stream.
        let missed = if sender_is_deaf { 10 } else { 0 };
        assert_eq!(world.missed_direct(sender).len(), missed);
        assert_eq!(world.confirmed_direct(recipient).len(), 10);
        check::convergence(&world);
    }
}

#[test]
fn a_restarted_member_does_not_reuse_the_number_of_a_request() {
    let mut world = World::with_direct_messages(7);
    let [server] = world.start_group();
    let client = world.start_with_store();
    world.run_for(seconds(1));
    let first = world.send_to(client, server, Direct::Request, b"one");
    world.run_for(seconds(1));

    world.kill(client);
    let client = world.restart(client);
    world.run_for(seconds(1));
    let second = world.send_to(client, server, Direct::Request, b"other");
    world.run_for(seconds(1));

    assert_ne!(first, second);
    assert_eq!(world.direct_count(server), 2);
    check::convergence(&world);
}
