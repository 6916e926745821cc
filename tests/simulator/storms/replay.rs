//! The environment variables `SEEDS` and `VERBOSE`, by which a storm is replayed and followed.

use std::fmt;
use std::ops::Range;
use std::panic::catch_unwind;

use crate::harness::World;

/// Runs `storm` with the `usual` seeds and the `regression` seeds, up to the first failure.
///
/// If `SEEDS` is set, runs it with all of those seeds instead, and then lists the ones that failed.
pub fn for_each_seed(usual: Range<u64>, regression: &[u64], storm: fn(u64)) {
    let Ok(chosen) = std::env::var("SEEDS") else {
        for seed in usual.chain(regression.iter().copied()) {
            storm(seed);
        }
        return;
    };

    let mut failed = Vec::new();
    for seed in parse_seeds(&chosen) {
        if catch_unwind(|| storm(seed)).is_err() {
            failed.push(seed);
        }
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

/// Storms remove keys only from this seed on, so that the lower seeds keep their random draws.
pub const FIRST_SEED_WITH_REMOVALS: u64 = 100_000;

/// Parses a range such as `0..100`, or a list such as `17,23`.
fn parse_seeds(text: &str) -> Vec<u64> {
    let parse = |number: &str| -> u64 {
        let seed = number.parse();
        seed.expect("SEEDS should look like 17 or 17,23 or 0..100")
    };
    match text.split_once("..") {
        Some((start, end)) => (parse(start)..parse(end)).collect(),
        None => text.split(',').map(parse).collect(),
    }
}

/// Prints a line with the virtual time, if `VERBOSE` is set.
pub fn log(world: &World, line: fmt::Arguments) {
    if std::env::var_os("VERBOSE").is_some() {
        eprintln!("{:9.3?} {line}", world.elapsed());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seeds_are_a_range_or_a_list() {
        assert_eq!(parse_seeds("3..6"), [3, 4, 5]);
        assert_eq!(parse_seeds("17,23"), [17, 23]);
        assert_eq!(parse_seeds("17"), [17]);
    }
}
