//! Subscribing by pattern.
//!
//! A subscriber gets what it would have got had it joined each matching channel when it subscribed.
//!
//! - [`delivery`] has what it gets, from senders that do not stay long.
//! - [`lifetime`] has when channels are wanted, and when they are unused.
//! - [`links`] has both of those across links.
//! - `released_links` has links of the first release.

mod delivery;
mod lifetime;
mod links;
#[cfg(has_released)]
mod released_links;

use std::time::Duration;

use tersecast_protocol::Outgoing;

use crate::harness::{Event, Handle, World, millis, seconds};

const PATTERN: &str = "#ship/*";
const NAV: &str = "#ship/nav";

/// Longer than a sender takes to join a channel, send a message and leave.
const JOIN_DELAY: Duration = millis(30);

/// Subscribes to [`PATTERN`], and waits until the other members know that.
fn subscribe(world: &mut World, member: Handle) {
    world.subscribe(member, PATTERN, JOIN_DELAY);
    world.run_for(seconds(1));
}

fn say(world: &mut World, sender: Handle, channel: &str, how: Outgoing, text: &str) {
    world
        .try_send(sender, channel, how, text.as_bytes())
        .unwrap();
}

/// Joins [`NAV`], sends one message and leaves at once. Time then passes until that is over.
fn visit(world: &mut World, sender: Handle, how: Outgoing, text: &str) {
    world.join(sender, NAV);
    say(world, sender, NAV, how, text);
    world.leave(sender, NAV);
    world.run_until(seconds(30), |world| !world[sender].protocol.is_in(NAV));
}

/// The messages and gaps that a member has had in a channel, however often it has followed it.
fn heard(world: &World, member: Handle, channel: &str) -> Vec<String> {
    let subscriptions = world[member].subscriptions.iter();
    let in_channel = subscriptions.filter(|subscription| subscription.channel == channel);

    let mut heard = Vec::new();
    for event in in_channel.flat_map(|subscription| &subscription.events) {
        match event {
            Event::Message(message) => heard.push(String::from_utf8_lossy(&message.payload).into()),
            Event::Gap(gap) => heard.push(format!("lost {:?}", gap.numbers)),
            _ => {}
        }
    }
    heard
}

fn known_channels(world: &World, member: Handle) -> Vec<String> {
    let names = world[member].endpoint().known_channels();
    names.iter().map(ToString::to_string).collect()
}

fn is_following(world: &World, member: Handle) -> bool {
    world[member].protocol.is_in(NAV)
}
