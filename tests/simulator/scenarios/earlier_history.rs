//! Which events come only because the past was asked for.
//!
//! Each test starts *twins* at the same moment, of which one asks for history. Without the events
//! that are marked as earlier history, it must have just what the other has.

use std::collections::BTreeSet;

use tersecast_protocol::Outgoing::Reliable;
use tersecast_protocol::{Filter, MemberId};
use tersecast_tests::chat;

use crate::harness::{Event, Handle, LinkPlace, World, millis, minutes, seconds, serial_line};

/// What an app was told of one reliable message.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Got(MemberId, u64),
    Lost(MemberId, u64),
}

/// The outcomes in the events that are, or are not, marked as earlier history.
fn outcomes(world: &World, member: Handle, is_earlier: bool) -> BTreeSet<Outcome> {
    let mut outcomes = BTreeSet::new();
    for event in world.events(member) {
        match event {
            Event::Message(message) if message.is_earlier == is_earlier => {
                outcomes.insert(Outcome::Got(message.from.id(), message.number));
            }
            Event::Gap(gap) if gap.is_earlier == is_earlier => {
                let numbers = gap.numbers.clone();
                outcomes.extend(numbers.map(|number| Outcome::Lost(gap.from.id(), number)));
            }
            _ => {}
        }
    }
    outcomes
}

struct Twins {
    asking: Handle,
    plain: Handle,
}

impl Twins {
    /// Starts both, with a store if `has_store`, and has one ask for history.
    fn start(world: &mut World, has_store: bool) -> Self {
        let start = if has_store {
            World::start_with_store
        } else {
            World::start
        };
        let asking = start(world);
        let plain = start(world);
        world.fetch_history(asking);
        Self { asking, plain }
    }

    /// Compares the twins, and checks how many messages are on each side of their joining.
    #[track_caller]
    fn check(&self, world: &World, earlier: usize, entitled: usize) {
        let of_plain = outcomes(world, self.plain, false);
        assert_eq!(outcomes(world, self.asking, false), of_plain);
        assert_eq!(of_plain.len(), entitled);
        assert_eq!(outcomes(world, self.asking, true).len(), earlier);
        assert!(outcomes(world, self.plain, true).is_empty());
    }
}

/// Sends `count` messages, and waits until they are clearly older than what follows.
fn say(world: &mut World, sender: Handle, count: usize) {
    world.send_paced(sender, Reliable, millis(10), chat(1).take(count));
    world.run_for(seconds(3));
}

#[test]
fn the_past_of_peers_and_of_departed_origins_is_marked() {
    for seed in 0..10 {
        let mut world = World::new(seed);
        let [talker, departed, _holder] = world.start_group();
        say(&mut world, talker, 20);
        say(&mut world, departed, 30);
        world.close(departed);

        world.network.faults.loss = 0.2;
        let twins = Twins::start(&mut world, false);
        say(&mut world, talker, 10);
        world.run_for(minutes(1));
        twins.check(&world, 50, 10);
    }
}

#[cfg(has_released)]
#[test]
fn the_past_is_marked_beside_the_first_release() {
    use crate::harness::{Machine, Version};

    let mut world = World::new(1);
    let [talker, departed] = [(); 2].map(|()| {
        world.start_on(Machine {
            version: Version::Released,
            ..Machine::default()
        })
    });
    say(&mut world, talker, 20);
    say(&mut world, departed, 30);
    world.close(departed);

    let twins = Twins::start(&mut world, false);
    say(&mut world, talker, 10);
    twins.check(&world, 50, 10);
}

#[test]
fn the_past_of_a_remote_origin_is_marked_even_while_it_is_still_crossing() {
    let mut world = World::new(2);
    let talker = world.start_at(1);
    for site in [0, 1] {
        let place = LinkPlace { site, line: 0 };
        world.start_link(place, Filter::default(), serial_line(9_600));
    }
    world.run_for(seconds(20));

    // These take several seconds to cross the line.
    for _ in 0..10 {
        let payload = world.random_bytes(900);
        world.send(talker, Reliable, &payload);
    }
    world.run_for(millis(700));
    let twins = Twins::start(&mut world, false);
    world.run_for(seconds(1));
    say(&mut world, talker, 5);
    world.run_for(minutes(1));
    twins.check(&world, 10, 5);
}

#[test]
fn a_holder_that_turns_up_late_brings_both_kinds() {
    for has_origin_left in [false, true] {
        let mut world = World::new(3);
        let origin = world.start_at(1);
        let _holder = world.start_at(1);
        say(&mut world, origin, 20);
        let twins = Twins::start(&mut world, false);
        world.run_for(minutes(1));
        assert!(world.is_caught_up(twins.asking));

        say(&mut world, origin, 10);
        if has_origin_left {
            world.close(origin);
        }
        world.network.heal();
        world.run_for(minutes(1));
        twins.check(&world, 20, 10);
    }
}

#[test]
fn a_gap_that_straddles_the_joining_is_split() {
    let mut world = World::new(4);
    let origin = world.start_with(|config| config.history_bytes = 500);
    world.network.partition_off(origin);
    say(&mut world, origin, 20);
    let twins = Twins::start(&mut world, false);
    world.run_for(minutes(1));
    say(&mut world, origin, 15);

    world.network.heal();
    world.run_for(minutes(1));
    twins.check(&world, 20, 15);
    assert!(world.lost(twins.plain) > 0);
    assert_eq!(world.lost(twins.asking), world.lost(twins.plain));
}

#[test]
fn a_late_fill_of_a_gap_is_not_marked() {
    let mut world = World::new(5);
    let [origin, holder] = world.start_group();
    say(&mut world, origin, 4);
    let twins = Twins::start(&mut world, false);
    world.run_for(seconds(3));

    // One message reaches only the holder, and the origin crashes after the next.
    world.network.partition_off(origin);
    world.network.partition_off(holder);
    world.send_paced(origin, Reliable, millis(1), chat(2).take(1));
    world.network.port_mut(origin).side = 0;
    world.send_paced(origin, Reliable, millis(1), chat(3).take(1));
    world.kill(origin);
    world.run_for(seconds(40));
    world.network.heal();
    world.run_for(seconds(30));

    // The first of the two is both lost and got.
    twins.check(&world, 4, 3);
}

#[test]
fn the_mark_survives_a_restart() {
    // An origin that turns up late has its past delivered in order, from a start of 0.
    for origin_site in [0, 1] {
        let mut world = World::new(6);
        let origin = world.start_at(origin_site);
        say(&mut world, origin, 8);
        let twins = Twins::start(&mut world, true);
        world.run_for(millis(if origin_site == 0 { 0 } else { 5000 }));
        world.set_app_stuck(twins.asking, true);
        world.set_app_stuck(twins.plain, true);
        world.network.heal();
        say(&mut world, origin, 4);
        world.run_for(seconds(20));
        assert_eq!(world.received(twins.asking), 12);

        world.close(twins.asking);
        world.close(twins.plain);
        say(&mut world, origin, 2);
        let restarted = Twins {
            asking: world.restart(twins.asking),
            plain: world.restart(twins.plain),
        };
        world.run_for(seconds(20));
        restarted.check(&world, 8, 6);
    }
}
