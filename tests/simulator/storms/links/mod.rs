//! Storms across three sites that are joined by links.
//!
//! The LANs lose datagrams and the lines are noisy. Links crash and are replaced, and lines fail in
//! one direction. On top of that, [`sites`] has members that come and go and send in every class,
//! and [`machines`] has members that sleep, fall behind and restart from their stores. [`direct`]
//! has members that send to each other singly.
//!
//! This file has what they share.

mod direct;
mod machines;
mod sites;

use std::time::Duration;

use tersecast_protocol::Filter;

use crate::check;
use crate::harness::{Faults, Handle, LinkPlace, Side, World, millis, seconds, serial_line};

/// The bits a second of every line.
const LINE_RATE: u64 = 256_000;

/// A pause that is long enough for members and links that have gone quiet to expire, after 28 s.
const LONG_PAUSE: Duration = seconds(35);

/// How long the sites have to converge after the faults have ended.
const RECOVERY_TIME: Duration = seconds(150);

/// The ways in which the three sites are joined. The seed chooses one.
const TOPOLOGIES: [&[LinkPlace]; 4] = [
    // A ring, so that each message has two ways to go.
    &[at(0, 0), at(1, 0), at(1, 1), at(2, 1), at(2, 2), at(0, 2)],
    // A chain, in which site 1 passes messages on.
    &[at(0, 0), at(1, 0), at(1, 1), at(2, 1)],
    // One line for all three, and a second between sites 0 and 1.
    &[at(0, 0), at(1, 0), at(0, 1), at(1, 1), at(2, 1)],
    // One line for all three.
    &[at(0, 0), at(1, 0), at(2, 0)],
];

const fn at(site: Side, line: Side) -> LinkPlace {
    LinkPlace { site, line }
}

/// The links of a storm. A *slot* is an index into the topology, and always has one running link.
struct Links {
    places: &'static [LinkPlace],
    running: Vec<Handle>,
}

impl Links {
    /// Starts the links of the seed's topology.
    fn start(world: &mut World, seed: u64) -> Self {
        let places = TOPOLOGIES[seed as usize % TOPOLOGIES.len()];
        let running = places
            .iter()
            .map(|&place| start_link(world, place))
            .collect();
        Self { places, running }
    }

    fn random_slot(&self, world: &mut World) -> usize {
        world.rng.usize(..self.running.len())
    }

    /// Kills a link, and starts a new one in its place.
    fn replace(&mut self, world: &mut World, slot: usize) {
        world.kill(self.running[slot]);
        self.running[slot] = start_link(world, self.places[slot]);
    }

    /// Starts or stops dropping all that a link sends on its line.
    fn toggle_mute(&self, world: &mut World, slot: usize) {
        world.lines.port_mut(self.running[slot]).is_mute ^= true;
    }

    /// Ends the faults of the LANs and the lines. Unlike `heal`, this keeps the sites apart.
    fn calm(&self, world: &mut World) {
        world.network.faults = Faults::default();
        world.lines.faults.noise = 0.0;
        for &link in &self.running {
            world.lines.port_mut(link).is_mute = false;
        }
    }
}

fn start_link(world: &mut World, place: LinkPlace) -> Handle {
    world.start_link(place, Filter::default(), serial_line(LINE_RATE))
}

/// Draws the faults for the whole storm: up to 10% loss on the LANs, and on the lines up to one
/// damaged byte in a thousand and 40 ms of delay.
fn draw_faults(world: &mut World) {
    world.network.faults.loss = world.rng.f64() * 0.1;
    world.lines.faults = Faults {
        noise: world.rng.f64() * 0.001,
        delay: millis(world.rng.u64(..40)),
        ..Faults::default()
    };
}

/// Lets the sites recover, and checks every promise. Every member's messages must then get
/// confirmed, by the readers beyond the links too.
fn check_recovery(world: &mut World, members: &[Handle]) {
    world.run_for(RECOVERY_TIME);
    check::convergence(world);
    for &member in members {
        world.run_until_settled(member, seconds(30));
    }
}
