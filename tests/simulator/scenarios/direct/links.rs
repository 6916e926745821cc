//! Recipients beyond links.

use tersecast_protocol::{Direct, Error, Filter};
use tersecast_tests::{chat, cursor};

use super::{reply, send_each};
use crate::check;
use crate::harness::{
    Handle, LinkPlace, MIB, ROOM, Side, World, millis, minutes, seconds, serial_line,
};

const LINE_RATE: u64 = 256_000;

/// Starts a link at each of `places`, which are a site and a line. Then runs until `members` have
/// all found each other.
fn connect<const N: usize>(
    world: &mut World,
    members: &[Handle],
    places: [(Side, Side); N],
    rate: u64,
) -> [Handle; N] {
    let links = places.map(|(site, line)| start_link(world, site, line, rate));
    world.run_until(minutes(1), |world| world.know_each_other(members));
    world.run_for(seconds(10));
    links
}

fn start_link(world: &mut World, site: Side, line: Side, rate: u64) -> Handle {
    let place = LinkPlace { site, line };
    world.start_link(place, Filter::default(), serial_line(rate))
}

#[test]
fn a_request_and_its_reply_cross_a_noisy_chain_although_the_server_leaves_at_once() {
    for seed in 0..10 {
        let mut world = World::with_direct_messages(seed);
        let members @ [client, _, server] = [0, 1, 2].map(|site| world.start_at(site));
        connect(&mut world, &members, [(0, 0), (1, 0), (1, 1), (2, 1)], 9600);
        world.network.faults.loss = 0.1;
        world.lines.faults.noise = 0.0005;

        let snapshot = world.random_bytes(3000);
        world.send_to(client, server, Direct::Request, b"snapshot?");
        world.run_until(minutes(1), |world| world.direct_count(server) == 1);
        reply(&mut world, server, client, &snapshot);
        world.leave(server, ROOM);
        world.run_for(minutes(3));

        assert_eq!(world.confirmed_direct(client), [0], "seed {seed}");
        assert_eq!(world.direct_count(client), 1, "seed {seed}");
        check::safety(&world);
    }
}

#[test]
fn a_message_crosses_only_the_lines_that_lead_to_its_recipient() {
    let mut world = World::with_direct_messages(1);
    let members @ [sender, neighbour, far, ..] = [0, 0, 1, 2, 3].map(|site| world.start_at(site));
    // Sites 0, 1 and 2 share a line, and site 3 has one of its own.
    let places = [(0, 0), (1, 0), (2, 0), (0, 1), (3, 1)];
    let [used, _, sharing, unused, _] = connect(&mut world, &members, places, LINE_RATE);

    let payload = world.random_bytes(100_000);
    world.send_to(sender, neighbour, Direct::Message, &payload);
    world.send_to(sender, far, Direct::Message, &payload);
    world.run_until_settled(sender, seconds(10));

    assert_eq!(world.confirmed_direct(sender), [0, 1]);
    assert!((100_000..130_000).contains(&world.line_stats(used).bytes_sent));
    assert!(world.line_stats(unused).bytes_sent < 5000);
    assert!(world.stats(sharing).bytes_sent < 5000);
    check::convergence(&world);
}

#[test]
fn only_the_recipient_confirms_and_a_paused_one_holds_up_no_other() {
    let mut world = World::with_direct_messages(2);
    world.config.queue_bytes = 20_000;
    let members @ [sender, paused, other] = [0, 1, 1].map(|site| world.start_at(site));
    connect(&mut world, &members, [(0, 0), (1, 0)], LINE_RATE);
    world.set_paused(paused, true);

    let payload = world.random_bytes(5000);
    for _ in 0..10 {
        let _ = world.try_send_to(sender, paused, Direct::Message, &payload);
        world.run_for(seconds(1));
    }
    send_each(&mut world, sender, other, cursor(1).take(2000));
    world.run_for(minutes(15));

    assert_eq!(world[sender].direct.sent.len(), 4 + 2000);
    assert_eq!(world[sender].direct.outcomes.len(), 2000);
    world.set_paused(paused, false);
    world.run_until_settled(sender, seconds(2));
    assert_eq!(world.confirmed_direct(sender).len(), 4 + 2000);
    check::convergence(&world);
}

#[test]
fn a_transfer_that_outlasts_every_idle_timeout_arrives() {
    let mut world = World::with_direct_messages(3);
    let members @ [sender, recipient] = [0, 1].map(|site| world.start_at(site));
    connect(&mut world, &members, [(0, 0), (1, 0)], 9600);

    let payload = world.random_bytes(MIB);
    world.send_to(sender, recipient, Direct::Message, &payload);
    let time = world.run_until(minutes(20), |world| world.is_settled(sender, ROOM));

    assert!(time > minutes(14));
    assert_eq!(world.confirmed_direct(sender), [0]);
    check::safety(&world);
}

#[test]
fn what_a_link_has_taken_arrives_before_its_sender_is_seen_to_leave() {
    let mut world = World::with_direct_messages(4);
    let members @ [sender, recipient] = [0, 2].map(|site| world.start_at(site));
    connect(&mut world, &members, [(0, 0), (1, 0), (1, 1), (2, 1)], 9600);

    let payload = world.random_bytes(30_000);
    world.send_to(sender, recipient, Direct::Message, &payload);
    world.run_for(millis(100));
    world.close(sender);
    world.run_until(minutes(2), |world| world.peer_count(recipient) == 0);

    assert_eq!(world.direct_count(recipient), 1);
    check::safety(&world);
}

#[test]
fn a_link_that_restarts_in_a_transfer_leaves_no_message_without_an_outcome() {
    for site in [0, 1] {
        let mut world = World::with_direct_messages(5);
        let members @ [sender, recipient] = [0, 1].map(|site| world.start_at(site));
        let links = connect(&mut world, &members, [(0, 0), (1, 0)], LINE_RATE);

        for _ in 0..20 {
            let payload = world.random_bytes(10_000);
            world.send_to(sender, recipient, Direct::Message, &payload);
        }
        world.run_for(seconds(3));
        assert!((1..20).contains(&world.direct_count(recipient)));
        world.kill(links[usize::from(site)]);
        start_link(&mut world, site, 0, LINE_RATE);
        world.run_until_settled(sender, minutes(2));

        // The new link was there before the old one expired, so the recipient never left.
        assert_eq!(world.confirmed_direct(sender).len(), 20);
        check::convergence(&world);
    }
}

#[test]
fn a_ring_that_breaks_delivers_the_rest_the_other_way_round() {
    let mut world = World::with_direct_messages(6);
    let members @ [sender, recipient, _] = [0, 1, 2].map(|site| world.start_at(site));
    let places = [(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (0, 2)];
    let links = connect(&mut world, &members, places, LINE_RATE);

    // The messages arrive, but their confirmations do not.
    world.lines.port_mut(links[1]).is_mute = true;
    send_each(&mut world, sender, recipient, chat(1).take(50));
    world.run_for(seconds(2));
    assert_eq!(world.direct_count(recipient), 50);
    world.kill(links[0]);
    world.kill(links[1]);
    world.run_until_settled(sender, minutes(2));
    world.run_until(minutes(1), |world| world.know_each_other(&members));
    send_each(&mut world, sender, recipient, chat(2).take(50));
    world.run_until_settled(sender, minutes(1));

    assert_eq!(world.direct_count(recipient), 100);
    assert!(world.confirmed_direct(sender).ends_with(&[98, 99]));
    check::convergence(&world);
}

#[test]
fn a_member_beyond_a_one_way_link_cannot_be_reached() {
    let mut world = World::with_direct_messages(7);
    let [talker, listener] = [0, 1].map(|site| world.start_at(site));
    let outgoing = LinkPlace { site: 0, line: 0 };
    world.start_link(outgoing, Filter::default(), |config| {
        config.expect_silent = true;
    });
    let incoming = LinkPlace { site: 1, line: 0 };
    world.start_link(incoming, Filter::default(), |config| config.silent = true);
    world.run_until(minutes(1), |world| world.peer_count(listener) == 1);

    let outcome = world.try_send_to(listener, talker, Direct::Message, b"hello");

    assert!(matches!(outcome, Err(Error::NotReachable(text)) if text.contains("one-way link")));
}
