//! What a subscriber gets.

use tersecast_protocol::Outgoing::{BestEffort, Latest, Reliable};
use tersecast_protocol::{Name, Purpose};

use super::{JOIN_DELAY, NAV, PATTERN, heard, is_following, say, subscribe, visit};
use crate::harness::{Event, World, millis, minutes, seconds};

#[test]
fn entitlement_dates_from_the_pattern_however_late_the_join() {
    let mut world = World::new(1);
    let [sender, subscriber] = world.start_group();
    world.join(sender, NAV);
    world.join(sender, "#shore");
    say(&mut world, sender, NAV, Reliable, "before");
    world.run_for(seconds(1));

    // The join comes after the parked frames have been given up.
    world.subscribe(subscriber, PATTERN, seconds(15));
    world.run_for(seconds(1));
    say(&mut world, sender, NAV, Reliable, "after");
    world.run_for(seconds(20));

    assert_eq!(heard(&world, subscriber, NAV), ["after"]);
    assert!(!world[subscriber].protocol.is_in("#shore"));
}

#[test]
fn a_sender_that_joins_sends_and_leaves_at_once_is_heard_in_every_class() {
    for how in [BestEffort, Latest("key"), Reliable] {
        for is_silent in [false, true] {
            let mut world = World::new(2);
            let [sender, subscriber] = world.start_group();
            world.set_silent(subscriber, is_silent);
            subscribe(&mut world, subscriber);

            visit(&mut world, sender, how, "only");
            world.run_for(seconds(1));

            assert_eq!(
                heard(&world, subscriber, NAV),
                ["only"],
                "{how:?} {is_silent}"
            );
            let events = &world[subscriber].subscription(NAV).unwrap().events;
            assert!(matches!(events[..], [Event::Joined(_), _, Event::Left(..)]));
        }
    }
}

#[test]
fn a_sender_that_starts_sends_and_closes_before_the_join_is_heard() {
    let mut world = World::new(3);
    let subscriber = world.start();
    world.subscribe(subscriber, PATTERN, seconds(2));
    world.run_for(seconds(1));

    // This one is unpacked in slices.
    let large = "large ".repeat(200_000);
    for (how, text) in [(BestEffort, "cast"), (Reliable, "sent"), (Reliable, &large)] {
        let sender = world.start();
        world.join(sender, NAV);
        say(&mut world, sender, NAV, how, text);
        world.run_for(millis(200));
        world.close(sender);
    }
    world.run_for(seconds(5));
    assert!(heard(&world, subscriber, NAV) == ["cast", "sent", &large]);
}

#[test]
fn short_visits_survive_loss() {
    for seed in 0..200 {
        let mut world = World::new(seed);
        let [sender, subscriber] = world.start_group();
        subscribe(&mut world, subscriber);
        world.network.faults.loss = 0.2;

        visit(&mut world, sender, Reliable, "from a long-running sender");
        world.run_for(seconds(40));
        let newcomer = world.start();
        world.join(newcomer, NAV);
        say(&mut world, newcomer, NAV, Reliable, "from a newcomer");
        world.run_until(seconds(30), |world| world.is_settled(newcomer, NAV));
        world.close(newcomer);
        world.run_for(seconds(40));

        let expected = ["from a long-running sender", "from a newcomer"];
        assert_eq!(heard(&world, subscriber, NAV), expected);
    }
}

#[test]
fn a_sender_waits_for_subscribers_only_if_there_are_any() {
    let mut world = World::new(4);
    let [sender, other] = world.start_group();
    world.run_for(seconds(1));
    let time_of_visit = |world: &mut World| {
        let start = world.now();
        visit(world, sender, Reliable, "hello");
        world.now() - start
    };
    assert!(time_of_visit(&mut world) < millis(10));

    world.subscribe(other, "#shore/*", JOIN_DELAY);
    world.run_for(seconds(1));
    assert_eq!(time_of_visit(&mut world), millis(450));
}

#[cfg(has_released)]
#[test]
fn a_sender_of_the_first_release_is_heard() {
    use crate::harness::{Machine, Version};

    let mut world = World::new(5);
    let subscriber = world.start();
    let sender = world.start_on(Machine {
        version: Version::Released,
        ..Machine::default()
    });
    subscribe(&mut world, subscriber);

    for (how, text) in [(BestEffort, "cast"), (Reliable, "one"), (Reliable, "two")] {
        visit(&mut world, sender, how, text);
        world.run_for(seconds(30));
        assert!(!is_following(&world, subscriber));
    }
    assert_eq!(heard(&world, subscriber, NAV), ["cast", "one", "two"]);
    assert_eq!(world[sender].protocol.malformed_count(), 0);
}

#[test]
fn following_a_channel_again_brings_what_was_missed_and_no_duplicate() {
    for has_store in [false, true] {
        let mut world = World::new(6);
        let sender = world.start();
        let subscriber = if has_store {
            world.start_with_store()
        } else {
            world.start()
        };
        subscribe(&mut world, subscriber);
        world.join(sender, NAV);
        say(&mut world, sender, NAV, Reliable, "one");
        world.run_for(seconds(1));

        world.network.partition_off(sender);
        say(&mut world, sender, NAV, Reliable, "two");
        world.run_until(minutes(1), |world| !is_following(world, subscriber));
        say(&mut world, sender, NAV, Reliable, "three");
        world.run_for(seconds(5));
        world.network.heal();
        world.run_for(seconds(20));

        assert_eq!(heard(&world, subscriber, NAV), ["one", "two", "three"]);
        assert_eq!(world[subscriber].protocol.held_messages(NAV).len(), 3);
    }
}

#[test]
fn a_holder_that_returns_causes_no_duplicate() {
    let mut world = World::new(7);
    let [sender, holder, subscriber] = world.start_group();
    subscribe(&mut world, subscriber);
    world.join(holder, NAV);
    world.run_for(seconds(1));
    visit(&mut world, sender, Reliable, "one");

    world.network.partition_off(subscriber);
    world.run_until(minutes(1), |world| !is_following(world, subscriber));
    visit(&mut world, sender, Reliable, "two");
    world.network.heal();
    world.run_for(seconds(30));

    assert_eq!(heard(&world, subscriber, NAV), ["one", "two"]);
}

#[test]
fn a_member_that_only_sends_to_a_channel_hears_its_first_message() {
    let mut world = World::new(8);
    let [sender, subscriber] = world.start_group();
    let now = world.now();
    let name = Name::new(NAV).unwrap();
    let endpoint = world.endpoint_mut(subscriber);
    endpoint
        .join_for(now, name, Purpose::SendOnly, Vec::new())
        .unwrap();
    subscribe(&mut world, subscriber);

    visit(&mut world, sender, BestEffort, "cast");
    world.run_for(seconds(1));
    assert_eq!(heard(&world, subscriber, NAV), ["cast"]);
}
