//! A storm of steady traffic in every class, while members and links come and go.

use fastrand::Rng;
use tersecast_protocol::Outgoing;
use tersecast_tests::chat;

use super::{LONG_PAUSE, Links, check_recovery, draw_faults};
use crate::harness::{World, millis};
use crate::storms::replay::{FIRST_SEED_WITH_REMOVALS, for_each_seed, log};

/// The steps in one storm.
const STEPS: usize = 600;

/// The seeds that have found bugs which no scenario shows.
const REGRESSION_SEEDS: &[u64] = &[180, 2362];

#[test]
fn linked_sites_keep_every_promise() {
    for_each_seed(0..10, REGRESSION_SEEDS, run_storm);
}

#[test]
fn removals_keep_their_promise_across_linked_sites() {
    let first = FIRST_SEED_WITH_REMOVALS;
    for_each_seed(first..first + 8, &[], run_storm);
}

/// One thing that happens to a random member or link.
#[derive(Debug)]
enum Step {
    ReplaceLink,
    ToggleLinkMute,
    /// The member closes, and a new one starts at any site.
    ReplaceMember,
    Wait,
    Send(Outgoing<'static>),
}

impl Step {
    /// Each kind of disturbance happens once in 150 steps. The other steps send, in any class.
    fn draw(rng: &mut Rng) -> Self {
        match rng.u32(..150) {
            0 => Self::ReplaceLink,
            1 => Self::ToggleLinkMute,
            2 => Self::ReplaceMember,
            3 => Self::Wait,
            roll => Self::Send(match roll % 3 {
                0 => Outgoing::Reliable,
                1 => Outgoing::Latest("key"),
                _ => Outgoing::BestEffort,
            }),
        }
    }
}

fn run_storm(seed: u64) {
    let mut world = World::new(seed);
    let mut members = [0, 0, 1, 2].map(|site| world.start_at(site));
    let mut links = Links::start(&mut world, seed);
    draw_faults(&mut world);

    for message in chat(seed).take(STEPS) {
        let member_slot = world.rng.usize(..members.len());
        let link_slot = links.random_slot(&mut world);
        let step = Step::draw(&mut world.rng);

        let member = members[member_slot];
        let link = links.running[link_slot];
        log(&world, format_args!("{step:?} {member} (link {link})"));

        match step {
            Step::ReplaceLink => links.replace(&mut world, link_slot),
            Step::ToggleLinkMute => links.toggle_mute(&mut world, link_slot),
            Step::ReplaceMember => {
                world.close(member);
                let site = world.rng.u8(..3);
                members[member_slot] = world.start_at(site);
            }
            Step::Wait => world.run_for(LONG_PAUSE),
            Step::Send(Outgoing::Latest(_)) if seed >= FIRST_SEED_WITH_REMOVALS => {
                let key = format!("key {}", world.rng.u32(..5));
                if world.rng.bool() {
                    world.send(member, Outgoing::Latest(&key), &message);
                } else {
                    world.unpublish(member, &key);
                }
            }
            Step::Send(how) => {
                world.send(member, how, &message);
            }
        }

        let pause = millis(world.rng.u64(..100));
        world.run_for(pause);
    }

    links.calm(&mut world);
    check_recovery(&mut world, &members);
}
