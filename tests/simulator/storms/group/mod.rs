//! The storm within one group.
//!
//! It mixes every delivery class, two channels, both versions of the protocol, and every fault of
//! the network and of machines. This file has the phases of the storm.
//!
//! - [`steps`] chooses each step, and takes those that change the network.
//! - [`members`] starts, kills and restarts members.
//! - [`traffic`] sends messages, and joins and leaves channels.

mod members;
mod steps;
mod traffic;

use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use tersecast_protocol::{Delivery, Profile};
use tersecast_tests::Stream;

use super::dice::Dice;
use super::replay::{FIRST_SEED_WITH_REMOVALS, for_each_seed, log};
use crate::check;
use crate::harness::{Disk, Handle, Incarnation, World, millis, minutes, seconds};

/// The steps in one storm.
const STEPS: usize = 80;

/// The seeds that have found bugs which no scenario shows.
const REGRESSION_SEEDS: &[u64] = &[
    119, 520, 566, 1013, 1631, 2590, 3153, 3685, 3918, 4701, 4836, 6790, 13_685, 18_155, 21_763,
    25_218, 30_024, 40_522, 41_559, 55_941,
];

/// The protocol's shortest heartbeat interval. On a slow network the interval is longer, so each
/// allowance of time below adds a number of round trips.
const HEARTBEAT: Duration = seconds(8);

#[test]
fn every_class_keeps_its_promise_and_converges() {
    for_each_seed(0..40, REGRESSION_SEEDS, run_storm);
}

#[test]
fn removals_keep_their_promise_and_converge() {
    let first = FIRST_SEED_WITH_REMOVALS;
    for_each_seed(first..first + 10, &[], run_storm);
}

#[test]
fn a_seed_always_gives_the_same_datagrams() {
    let record_half_a_storm = || {
        let mut storm = Storm::new(3);
        storm.world.start_recording();
        storm.take_steps(STEPS / 2);
        storm.world.take_recording()
    };

    let first = record_half_a_storm();
    let second = record_half_a_storm();

    assert!(first.len() > 100, "too little was sent to tell");
    assert!(first == second, "the datagrams differ");
}

fn run_storm(seed: u64) {
    let mut storm = Storm::new(seed);
    storm.take_steps(STEPS);
    check::safety(&storm.world);

    storm.calm();
    storm.world.run_for(storm.time_to_catch_up());
    check::caught_up(&storm.world);

    storm.world.run_for(storm.time_to_converge());
    check::convergence(&storm.world);
    storm.check_nothing_is_outstanding();
}

/// A world, and all that is needed to choose what happens to it next.
struct Storm {
    world: World,
    /// The generator for the storm's own choices.
    rng: Rng,
    /// The round trip of the network's profile. Pauses and delays are multiples of it, so that a
    /// storm is equally rough on a fast network and a slow one.
    round_trip: Duration,
    /// The bound on the size of the occasional large message.
    max_message_bytes: usize,
    /// The payloads for each delivery class.
    streams: [Stream; Delivery::ALL.len()],
    hazards: Hazards,
    /// Copies of stores, which a restarting member may be restored from.
    backups: Vec<Disk>,
}

/// The hazards that only some storms have.
#[derive(Debug)]
struct Hazards {
    /// About half of the members run the first release.
    released_members: bool,
    /// About half of the members keep very little history.
    tiny_histories: bool,
    /// Crowds of short-lived senders come and go.
    churn: bool,
    /// Keys are removed as well as published.
    removals: bool,
}

impl Storm {
    /// Chooses the settings and the hazards, and starts the first members.
    fn new(seed: u64) -> Self {
        let mut world = World::new(seed);
        let mut rng = world.rng.fork();

        let (profile, round_trip, max_message_bytes) = match rng.u8(..8) {
            0 => (Profile::Radio, millis(1000), 3000),
            1 => (Profile::Satellite, millis(700), 20_000),
            _ => (Profile::Lan, millis(20), 200_000),
        };
        world.config.profile = profile;
        // The least that is allowed, the default, and a jumbo frame.
        world.config.max_datagram = rng.pick(&[400, 1400, 1400, 9000]);
        // With room for only two templates, they keep replacing each other.
        world.config.codec.max_templates = rng.pick(&[2, 256, 256]);
        world.config.expect_silent = rng.one_in(4);
        world.config.linger = rng.one_in(4).then_some(round_trip * 5);
        world.is_sealed = rng.one_in(4);

        let streams = std::array::from_fn(|_| {
            let (_name, make_stream) = rng.pick(tersecast_tests::ALL);
            make_stream(seed)
        });

        let hazards = Hazards {
            // The draw comes first, so that it is made with or without the first release.
            released_members: rng.one_in(4) && cfg!(has_released),
            tiny_histories: rng.one_in(3),
            churn: rng.one_in(3),
            removals: seed >= FIRST_SEED_WITH_REMOVALS,
        };
        world.exemptions.released_readers_may_miss = hazards.tiny_histories || hazards.churn;
        check::forbid_avoidable_gaps(&mut world, HEARTBEAT * 2 + round_trip * 200);

        // With eight members or more, the protocol repairs with parity.
        let member_count = rng.pick(&[2, 2, 3, 3, 4, 4, 5, 9]);

        let mut storm = Self {
            world,
            rng,
            round_trip,
            max_message_bytes,
            streams,
            hazards,
            backups: Vec::new(),
        };
        storm.log(format_args!("{profile}, {:?}", storm.hazards));
        storm.change_faults();
        for _ in 0..member_count {
            storm.start_new_member();
        }
        storm
    }

    /// Ends every fault, and lets every member hear, transmit and keep up again.
    fn calm(&mut self) {
        self.log(format_args!("calm"));
        self.world.network.heal();
        for member in self.running_members() {
            self.world.wake(member);
            self.world.set_silent(member, false);
            self.world.set_app_stuck(member, false);
        }

        // A member of the first release that has cut its rate can take many minutes to empty its
        // queue. The time to recover counts from when it has.
        let has_backlog = |member: &Incarnation| {
            member.is_running && member.is_released() && member.protocol.queued_count() > 0
        };
        self.world.run_until(minutes(120), |world| {
            !world.incarnations().iter().any(has_backlog)
        });
    }

    /// How long after the calm every reader must have all that any member holds for it. On `lan`,
    /// with no member of the first release, this is the 34 s that the manual states.
    fn time_to_catch_up(&self) -> Duration {
        // Members that have expired each other meet again with one heartbeat, and may need a second
        // to compare their histories. A member of the first release is asked only once it has lost
        // a sender, which takes four more.
        let heartbeats = if self.hazards.released_members { 8 } else { 3 };
        HEARTBEAT * heartbeats + self.round_trip * 500
    }

    /// How much longer it may take for dead members to expire and for losses to be reported.
    fn time_to_converge(&self) -> Duration {
        HEARTBEAT * 5 + self.round_trip * 100
    }

    /// Checks that no member is still waiting for a confirmation, or for history that it asked for.
    fn check_nothing_is_outstanding(&self) {
        for member in self.running_members() {
            for subscription in self.world[member].open_subscriptions() {
                let is_settled = self.world.is_settled(member, subscription.channel);
                assert!(is_settled, "{member} is unsettled");

                if subscription.wants_history {
                    assert!(self.world.is_caught_up(member), "{member} never caught up");
                }
            }
        }
    }

    /// The members that have not ended, including those that are asleep.
    fn running_members(&self) -> Vec<Handle> {
        self.world
            .incarnations()
            .iter()
            .filter(|incarnation| incarnation.is_running)
            .map(|incarnation| incarnation.handle)
            .collect()
    }

    fn log(&self, line: fmt::Arguments) {
        log(&self.world, line);
    }
}
