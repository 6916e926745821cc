//! Subscribers and senders on different sides of a line.

use tersecast_protocol::Filter;
use tersecast_protocol::Outgoing::{BestEffort, Reliable};

use super::{NAV, heard, is_following, known_channels, say, subscribe, visit};
use crate::harness::{Handle, LinkPlace, ROOM, Side, World, minutes, seconds, serial_line};

const RATE: u64 = 92_160;

/// Starts a link at each of `sites`, on one line, and returns them.
fn connect(world: &mut World, sites: [Side; 2], line: Side) -> [Handle; 2] {
    let links = sites.map(|site| {
        let place = LinkPlace { site, line };
        world.start_link(place, Filter::default(), serial_line(RATE))
    });
    world.run_for(seconds(5));
    links
}

#[test]
fn the_first_best_effort_message_of_a_new_channel_crosses() {
    for seed in 0..20 {
        let mut world = World::new(seed);
        let sender = world.start_at(0);
        let subscriber = world.start_at(1);
        connect(&mut world, [0, 1], 0);
        subscribe(&mut world, subscriber);

        world.join(sender, NAV);
        say(&mut world, sender, NAV, BestEffort, "first");
        world.run_for(seconds(5));
        assert_eq!(heard(&world, subscriber, NAV), ["first"]);
        assert_eq!(known_channels(&world, subscriber), [ROOM, NAV]);
    }
}

#[test]
fn short_visits_cross_a_lossy_ring_once_and_the_channel_is_given_up_in_between() {
    for seed in 0..20 {
        let mut world = World::new(seed);
        let sender = world.start_at(0);
        let subscribers = [0, 1, 2].map(|site| world.start_at(site));
        for site in 0..3 {
            connect(&mut world, [site, (site + 1) % 3], site);
        }
        for subscriber in subscribers {
            subscribe(&mut world, subscriber);
        }
        world.network.faults.loss = 0.1;
        world.lines.faults.loss = 0.1;

        for text in ["one", "two"] {
            visit(&mut world, sender, Reliable, text);
            world.run_for(minutes(4));
            for subscriber in subscribers {
                assert!(
                    !is_following(&world, subscriber),
                    "{subscriber} after {text}"
                );
                assert_eq!(known_channels(&world, subscriber), [ROOM]);
            }
        }
        for subscriber in subscribers {
            assert_eq!(heard(&world, subscriber, NAV), ["one", "two"]);
        }
    }
}

#[test]
fn a_message_whose_sender_left_while_the_line_was_down_wakes_a_subscriber() {
    let mut world = World::new(2);
    let sender = world.start_at(0);
    let subscriber = world.start_at(1);
    let [link, _] = connect(&mut world, [0, 1], 0);
    subscribe(&mut world, subscriber);
    visit(&mut world, sender, Reliable, "one");
    world.run_for(minutes(4));

    world.lines.partition_off(link);
    world.run_for(minutes(1));
    visit(&mut world, sender, Reliable, "two");
    world.run_for(minutes(4));
    assert!(!is_following(&world, subscriber));
    world.lines.heal();
    world.run_for(minutes(1));

    assert_eq!(heard(&world, subscriber, NAV), ["one", "two"]);
}

#[test]
fn a_link_does_not_carry_a_channel_that_is_only_followed() {
    let mut world = World::new(3);
    let [sender, subscriber] = world.start_group();
    subscribe(&mut world, subscriber);
    visit(&mut world, sender, Reliable, "hello");

    let links = connect(&mut world, [0, 1], 0);
    assert!(is_following(&world, subscriber));
    for link in links {
        assert_eq!(world[link].endpoint().channels().count(), 1);
    }
}
