//! When a channel is wanted, and when it is unused.

use std::iter;

use tersecast_protocol::Outgoing::{BestEffort, Reliable};
use tersecast_protocol::{Error, Match, Name, Pattern, limits};

use super::{NAV, PATTERN, heard, is_following, known_channels, say, subscribe, visit};
use crate::harness::{Handle, ROOM, World, millis, seconds};

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// Adds [`PATTERN`] to a member whose matches the test handles itself.
fn add_pattern(world: &mut World, member: Handle) {
    let now = world.now();
    let pattern = Pattern::new(PATTERN).unwrap();
    world.endpoint_mut(member).add_pattern(now, pattern);
}

/// Lets a second pass, and takes a member's matches.
fn matches(world: &mut World, member: Handle) -> Vec<Match> {
    world.run_for(seconds(1));
    let endpoint = world.endpoint_mut(member);
    iter::from_fn(|| endpoint.poll_match()).collect()
}

#[test]
fn a_channel_is_wanted_once_each_time_that_this_member_does_not_read_it() {
    let mut world = World::new(1);
    let [first, second, subscriber] = world.start_group();
    let wanted = [Match::Wanted(name(NAV))];
    world.join(first, NAV);
    assert_eq!(matches(&mut world, subscriber), []);

    add_pattern(&mut world, subscriber);
    assert_eq!(matches(&mut world, subscriber), wanted);
    add_pattern(&mut world, subscriber);
    world.join(second, NAV);
    assert_eq!(matches(&mut world, subscriber), []);

    // The pattern has been added twice, so it is still there after its first removal.
    for expected in [&wanted[..], &[]] {
        let now = world.now();
        let endpoint = world.endpoint_mut(subscriber);
        let channel = endpoint.join_matched(now, name(NAV), Vec::new()).unwrap();
        endpoint.remove_pattern(now, &Pattern::new(PATTERN).unwrap());
        endpoint.leave(now, channel);
        assert_eq!(matches(&mut world, subscriber), expected);
    }
}

#[test]
fn subscribers_do_not_keep_each_other_in_a_channel() {
    let mut world = World::new(2);
    let [sender, one, other, onlooker] = world.start_group();
    subscribe(&mut world, one);
    subscribe(&mut world, other);
    world.join(sender, NAV);
    world.run_for(seconds(60));
    assert!(is_following(&world, one) && is_following(&world, other));
    assert_eq!(known_channels(&world, onlooker), [ROOM, NAV]);

    world.leave(sender, NAV);
    world.run_for(seconds(1));
    assert_eq!(known_channels(&world, onlooker), [ROOM]);
    assert_eq!(known_channels(&world, one), [ROOM]);

    world.run_for(seconds(10));
    assert!(!is_following(&world, one) && !is_following(&world, other));
}

#[test]
fn a_subscriber_whose_app_uses_a_channel_for_a_moment_is_heard_by_another() {
    let mut world = World::new(3);
    let [one, other] = world.start_group();
    subscribe(&mut world, one);
    subscribe(&mut world, other);

    world.join(one, NAV);
    say(&mut world, one, NAV, Reliable, "hello");
    let now = world.now();
    let channel = world[one].protocol.current_channel_id(NAV).unwrap();
    world
        .endpoint_mut(one)
        .set_only_followed(now, channel, true);
    world.run_for(seconds(25));

    assert_eq!(heard(&world, other, NAV), ["hello"]);
    assert!(!is_following(&world, one) && !is_following(&world, other));
}

#[test]
fn a_followed_channel_that_the_app_joins_is_never_unused() {
    let mut world = World::new(4);
    let [sender, subscriber] = world.start_group();
    subscribe(&mut world, subscriber);
    visit(&mut world, sender, Reliable, "hello");

    let now = world.now();
    world.endpoint_mut(subscriber).join(now, name(NAV)).unwrap();
    world.run_for(seconds(60));
    assert!(is_following(&world, subscriber));
    assert_eq!(known_channels(&world, sender), [ROOM, NAV]);
}

#[test]
fn a_channel_that_there_was_no_room_for_is_offered_again() {
    let mut world = World::new(5);
    let [sender, subscriber] = world.start_group();
    add_pattern(&mut world, subscriber);
    let now = world.now();
    for number in 1..limits::CHANNELS {
        let endpoint = world.endpoint_mut(subscriber);
        endpoint.join(now, name(&format!("#{number}"))).unwrap();
    }
    world.join(sender, NAV);
    say(&mut world, sender, NAV, BestEffort, "first");
    assert_eq!(matches(&mut world, subscriber), [Match::Wanted(name(NAV))]);

    let now = world.now();
    let refused = world
        .endpoint_mut(subscriber)
        .join_matched(now, name(NAV), Vec::new());
    assert_eq!(refused, Err(Error::TooManyChannels));
    assert_eq!(matches(&mut world, subscriber), []);

    world.leave(subscriber, ROOM);
    assert_eq!(matches(&mut world, subscriber), [Match::Wanted(name(NAV))]);
    let now = world.now();
    world
        .endpoint_mut(subscriber)
        .join_matched(now, name(NAV), Vec::new())
        .unwrap();
    assert_eq!(world.received(subscriber), 1);
}

/// One sender uses `count` channels, 200 a second, for one message each. Two subscribers must get
/// all the messages, and must never run out of channels.
fn churn(count: u64) {
    let mut world = World::new(6);
    let [sender, subscribers @ ..] = world.start_group::<3>();
    for subscriber in subscribers {
        add_pattern(&mut world, subscriber);
    }
    world.run_for(seconds(1));

    // The last 15 s are for the channels to be left.
    for number in 0..count + 3000 {
        let now = world.now();
        if number < count {
            let endpoint = world.endpoint_mut(sender);
            let channel = endpoint
                .join(now, name(&format!("#ship/{number}")))
                .unwrap();
            endpoint.send(now, channel, Reliable, b"hello").unwrap();
            endpoint.leave(now, channel);
        }
        for subscriber in subscribers {
            let endpoint = world.endpoint_mut(subscriber);
            while let Some(found) = endpoint.poll_match() {
                if let Match::Wanted(name) = found {
                    endpoint.join_matched(now, name, Vec::new()).unwrap();
                } else if let Match::Unused(channel) = found {
                    endpoint.leave(now, channel);
                }
            }
        }
        world.run_for(millis(5));
    }

    for subscriber in subscribers {
        assert_eq!(world.received(subscriber), count);
        assert_eq!(world[subscriber].endpoint().channels().count(), 1);
    }
}

#[test]
fn short_lived_channels_never_reach_the_limit() {
    churn(2 * limits::CHANNELS as u64);
}

#[test]
#[ignore = "takes minutes"]
fn a_hundred_thousand_short_lived_channels_never_reach_the_limit() {
    churn(100_000);
}
