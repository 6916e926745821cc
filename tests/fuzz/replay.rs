//! Runs the fuzz targets as ordinary tests, with no fuzzer and on stable Rust.
//!
//! A target panics if it finds a bug, so these tests have no assertions of their own. To keep a
//! finding as a regression test, save its input as a file in `tests/fuzz/findings`.

mod direct_frames;
mod history_frames;

use std::fs;
use std::path::Path;

use fastrand::Rng;
use tersecast_tests::fuzz;

#[test]
fn every_target_withstands_the_golden_files_and_past_findings() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    for folder in ["golden", "fuzz/findings"] {
        for entry in fs::read_dir(tests.join(folder)).unwrap() {
            let path = entry.unwrap().path();
            if path.is_file() {
                run_every_target_on(&path);
            }
        }
    }
}

fn run_every_target_on(path: &Path) {
    // If a target panics, the last line of output says on what.
    println!("{}", path.display());
    let input = fs::read(path).unwrap();
    for (_name, target) in fuzz::ALL {
        target(&input);
    }
}

#[test]
fn every_target_withstands_random_input() {
    const INPUTS_PER_TARGET: usize = 300;
    const MAX_INPUT_BYTES: usize = 300;

    let mut rng = Rng::with_seed(1);
    for _ in 0..INPUTS_PER_TARGET {
        for (_name, target) in fuzz::ALL {
            // Small bytes are more often valid lengths and kinds, and so get further in a parser.
            let largest_byte = rng.choice([4, 25, 255]).unwrap();
            let length = rng.usize(..MAX_INPUT_BYTES);
            let input: Vec<u8> = (0..length).map(|_| rng.u8(..=largest_byte)).collect();

            target(&input);
        }
    }
}

#[test]
fn an_endpoint_withstands_well_formed_history_frames_that_say_anything() {
    send_random_frames(3000, history_frames::random_frame);
}

#[test]
fn an_endpoint_withstands_well_formed_direct_frames_that_say_anything() {
    send_random_frames(2000, direct_frames::random_frame);
}

fn send_random_frames(inputs: usize, random_frame: fn(&mut Rng) -> Vec<u8>) {
    const DATAGRAMS_PER_INPUT: usize = 40;
    /// The bit of a control byte that chooses the member with every feature as the sender.
    const FROM_NEW_MEMBER: u8 = 0x80;

    let mut rng = Rng::with_seed(2);
    for _ in 0..inputs {
        let mut input = Vec::new();
        for _ in 0..DATAGRAMS_PER_INPUT {
            let frame = random_frame(&mut rng);
            // Most frames are from the new member, since only it has every feature.
            let mut control = rng.u8(..);
            if rng.u8(..4) > 0 {
                control |= FROM_NEW_MEMBER;
            }

            // One part of the input: its length, the control byte, and the frame.
            input.push(1 + frame.len() as u8);
            input.push(control);
            input.extend(frame);
        }

        fuzz::datagram(&input);
    }
}
