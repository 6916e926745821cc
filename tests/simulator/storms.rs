//! Random members, traffic and faults, then calm. `SEEDS=17` replays one storm, and `SEEDS=0..9000` many.

use std::time::Duration;

use tersecast_protocol::{Error, Outgoing, Profile};
use tersecast_tests::Stream;

use crate::check;
use crate::network::Faults;
use crate::world::{ROOM, World, millis, seconds};

/// By default the first `usual` seeds, and those that have `found` faults that no scenario shows.
pub fn seeds(usual: u64, found: &[u64]) -> Vec<u64> {
    let Ok(chosen) = std::env::var("SEEDS") else { return (0..usual).chain(found.iter().copied()).collect() };
    match chosen.split_once("..") {
        Some((first, end)) => (first.parse().unwrap()..end.parse().unwrap()).collect(),
        None => vec![chosen.parse().unwrap()],
    }
}

struct Storm {
    world: World,
    streams: Vec<Stream>,
    /// About the link's round trip.
    beat: Duration,
    largest: usize,
}

impl Storm {
    fn new(seed: u64) -> Self {
        let mut world = World::new(seed);
        let (profile, beat, largest) = match world.rng.u8(..8) {
            0 => (Profile::Radio, millis(1000), 3000),
            1 => (Profile::Satellite, millis(700), 20_000),
            _ => (Profile::Lan, millis(20), 200_000),
        };
        world.config.profile = profile;
        world.config.max_datagram = *world.rng.choice(&[400, 1400, 1400, 9000]).unwrap();
        world.config.codec.max_templates = *world.rng.choice(&[2, 256, 256]).unwrap();
        world.config.expect_silent = world.rng.u8(..4) == 0;
        world.config.linger = (world.rng.u8(..4) == 0).then_some(beat * 5);
        world.is_sealed = world.rng.u8(..4) == 0;
        let streams = (0..3).map(|_| world.rng.choice(tersecast_tests::ALL).unwrap().1(seed)).collect();
        let mut storm = Self { world, streams, beat, largest };
        storm.change_weather();
        (0..*storm.world.rng.choice(&[2, 2, 3, 3, 4, 4, 5, 9]).unwrap()).for_each(|_| storm.start());
        storm
    }

    fn start(&mut self) {
        let run = match self.world.rng.u8(..8) {
            0 => self.world.start(|config| config.silent = true),
            1..4 => self.world.start_with_store(),
            _ => self.world.start(|_| {}),
        };
        if self.world.rng.u8(..4) == 0 {
            self.world.fetch_history(run);
        }
    }

    fn change_weather(&mut self) {
        let rng = &mut self.world.rng;
        self.world.network.faults = Faults {
            loss: *rng.choice(&[0.0, 0.02, 0.2, 0.5]).unwrap(),
            bursts: *rng.choice(&[0.0, 0.03]).unwrap(),
            duplication: *rng.choice(&[0.0, 0.2]).unwrap(),
            delay: self.beat.mul_f64(rng.f64() / 2.0),
            capacity: None,
            noise: 0.0,
            jitter: self.beat * *rng.choice(&[0, 0, 1, 10]).unwrap(),
        };
    }

    fn talk(&mut self, run: usize) {
        let rng = &mut self.world.rng.fork();
        let channel = *rng.choice(self.world.runs[run].stays.keys()).unwrap();
        let (class, keys, pause) = (rng.usize(..3), rng.usize(1..6), self.beat * rng.u32(..3) / 4);
        for _ in 0..rng.usize(1..60) {
            let key = format!("key {}", rng.usize(..keys));
            let how = [Outgoing::BestEffort, Outgoing::Latest(&key), Outgoing::Reliable][class];
            let payload = match rng.u8(..100) {
                0 => (0..rng.usize(..self.largest)).map(|_| rng.u8(..16)).collect(),
                _ => self.streams[class].next().unwrap(),
            };
            let result = self.world.try_send(run, channel, how, &payload);
            assert!(matches!(result, Ok(_) | Err(Error::Full)), "{result:?}");
            if !pause.is_zero() {
                self.world.run_for(pause);
            }
        }
    }

    fn step(&mut self) {
        let running: Vec<usize> =
            (0..self.world.runs.len()).filter(|&run| self.world.runs[run].is_running).collect();
        let (rng, is_spare) = (&mut self.world.rng.fork(), running.len() > 2);
        let run = *rng.choice(&running).unwrap();
        match rng.u8(..46) {
            0..2 => self.change_weather(),
            2..4 => self.world.network.ports[run].side ^= 1,
            4 => self.world.network.ports[run].is_mute ^= true,
            5 => self.world.network.heal(),
            6..8 if running.len() < 6 => self.start(),
            8 if is_spare => self.world.close(run),
            9 if is_spare => {
                self.world.kill(run);
                self.start();
            }
            15..17 if self.world.runs[run].disk.is_some() => {
                self.world.kill(run);
                self.world.run_for(seconds(rng.u64(..40)) * u32::from(rng.bool()));
                self.world.restart(run);
            }
            17..19 => running.iter().for_each(|&run| self.world.save(run)),
            19 => self.world.step_clock(run, seconds(rng.u64(..100_000))),
            20 => self.world.network.ports[run].is_deaf ^= true,
            21 => {
                let (now, silent) = (self.world.now, !self.world.runs[run].endpoint.is_silent());
                self.world.endpoint(run).set_silent(now, silent);
            }
            10..12 if !self.world.runs[run].stays.contains_key("#other") => self.world.join(run, "#other"),
            12..14 => self.world.run_for(seconds(rng.u64(..60))),
            14 => {
                self.world.set_paused(run, true);
                self.talk(*rng.choice(&running).unwrap());
                self.world.set_paused(run, false);
            }
            _ => self.talk(run),
        }
        self.world.run_for(self.beat * rng.u32(..10));
    }
}

#[test]
fn every_class_keeps_its_promise_and_converges() {
    for seed in seeds(40, &[2590, 3153]) {
        let mut storm = Storm::new(seed);
        (0..80).for_each(|_| storm.step());
        check::promises(&storm.world);
        storm.world.network.heal();
        for run in 0..storm.world.runs.len() {
            let now = storm.world.now;
            storm.world.endpoint(run).set_silent(now, false);
        }
        storm.world.run_for(seconds(60) + storm.beat * 600);
        check::convergence(&storm.world);
        for run in storm.world.runs.iter().filter(|run| run.is_running) {
            assert!(
                run.endpoint.is_settled(storm.world.now, run.stays[ROOM].id),
                "{} is unsettled",
                run.config.name
            );
        }
    }
}

#[test]
fn a_seed_always_gives_the_same_datagrams() {
    let record = || {
        let mut storm = Storm::new(3);
        storm.world.tap = Some(Vec::new());
        (0..40).for_each(|_| storm.step());
        storm.world.tap.take().unwrap()
    };
    let first = record();
    assert!(first.len() > 100 && first == record());
}
