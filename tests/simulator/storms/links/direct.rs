//! A storm of direct messages, within sites and between them, while members and links come and go.

use fastrand::Rng;
use tersecast_protocol::{Direct, Error, Outgoing};
use tersecast_tests::cursor;

use super::{LONG_PAUSE, Links, check_recovery, draw_faults};
use crate::check;
use crate::harness::{Handle, World, millis, seconds};
use crate::storms::dice::Dice;
use crate::storms::replay::{for_each_seed, log};

/// The steps in one storm.
const STEPS: usize = 600;

/// The most bytes in a large message. It takes about a second to cross a line.
const MAX_LARGE_BYTES: usize = 30_000;

#[test]
fn direct_messages_keep_every_promise() {
    for_each_seed(0..12, &[], run_storm);
}

/// One thing that happens to a random member or link.
#[derive(Debug)]
enum Step {
    ReplaceLink,
    ToggleLinkMute,
    /// The member closes, and a new one starts at any site.
    ReplaceMember,
    Pause,
    ResumeAll,
    Wait,
    SendToAll,
    SendLarge,
    Send(Direct),
}

impl Step {
    fn draw(rng: &mut Rng) -> Self {
        match rng.u32(..150) {
            0 => Self::ReplaceLink,
            1 => Self::ToggleLinkMute,
            2 => Self::ReplaceMember,
            3 => Self::Wait,
            4 => Self::Pause,
            5..8 => Self::ResumeAll,
            8..12 => Self::SendLarge,
            12..25 => Self::SendToAll,
            _ => {
                let request = rng.u64(..);
                Self::Send(rng.pick(&[Direct::Message, Direct::Request, Direct::Reply { request }]))
            }
        }
    }
}

fn run_storm(seed: u64) {
    let mut world = World::with_direct_messages(seed);
    let mut members = [0, 0, 1, 2].map(|site| world.start_at(site));
    let mut links = Links::start(&mut world, seed);
    draw_faults(&mut world);
    world.network.faults.duplication = world.rng.f64() * 0.1;
    world.network.faults.jitter = millis(world.rng.u64(..20));

    for message in cursor(seed).take(STEPS) {
        let member_slot = world.rng.usize(..members.len());
        let link_slot = links.random_slot(&mut world);
        let recipient = world.rng.pick(&members);
        let step = Step::draw(&mut world.rng);

        let member = members[member_slot];
        log(
            &world,
            format_args!("{step:?} {member} to {recipient} (slot {link_slot})"),
        );
        match step {
            Step::ReplaceLink => links.replace(&mut world, link_slot),
            Step::ToggleLinkMute => links.toggle_mute(&mut world, link_slot),
            Step::ReplaceMember => {
                world.close(member);
                let site = world.rng.u8(..3);
                members[member_slot] = world.start_at(site);
            }
            Step::Pause => world.set_paused(member, true),
            Step::ResumeAll => resume_all(&mut world, &members),
            Step::Wait => world.run_for(LONG_PAUSE),
            Step::SendToAll => _ = world.send(member, Outgoing::Reliable, &message),
            Step::SendLarge => {
                let length = world.rng.usize(..MAX_LARGE_BYTES);
                let payload = world.random_bytes(length);
                offer(&mut world, member, recipient, Direct::Message, &payload);
            }
            Step::Send(how) => offer(&mut world, member, recipient, how, &message),
        }
        let pause = millis(world.rng.u64(..100));
        world.run_for(pause);
    }

    links.calm(&mut world);
    resume_all(&mut world, &members);
    check_recovery(&mut world, &members);
    check_every_pair_works(&mut world, &members);
}

fn resume_all(world: &mut World, members: &[Handle]) {
    for &member in members {
        world.set_paused(member, false);
    }
}

/// Sends a message, unless its recipient is the sender or is out of reach at this time.
fn offer(world: &mut World, from: Handle, to: Handle, how: Direct, payload: &[u8]) {
    match world.try_send_to(from, to, how, payload) {
        Ok(_) | Err(Error::NotReachable(_)) => {}
        Err(error) => panic!("{error}"),
    }
}

/// Whatever the storm has left behind, each member can get a message to each other.
fn check_every_pair_works(world: &mut World, members: &[Handle]) {
    for &from in members {
        for &to in members.iter().filter(|&&to| to != from) {
            let number = world.send_to(from, to, Direct::Message, b"calm");
            world.run_until_settled(from, seconds(5));
            assert_eq!(world.confirmed_direct(from).last(), Some(&number));
        }
    }
    check::safety(world);
}
