//! One test for each promise that the protocol makes, with a name that states the promise.
//!
//! A scenario starts some members, does something to them, and asserts the outcome. To read one,
//! it helps to know these things about the [`World`](crate::harness::World):
//!
//! - `World::new` takes a seed. Its value has no meaning, and neither has that of a stream's seed,
//!   as in `chat(1)`.
//! - Every member is in the channel `#room` from its start. `start_group` also waits until the
//!   members have found each other.
//! - The network is perfect, and the profile is `lan`, unless the test says otherwise. A heartbeat
//!   is then sent every 8 s, and a member that has not been heard for 28 s expires.
//! - `network.heal()` ends every fault: partitions, deaf and mute ports, and loss.
//! - `run_until` and `run_until_settled` fail the test if their limit passes, so they are
//!   assertions too.
//! - A final `check::safety` or `check::convergence` runs the [checkers](crate::check) on all that
//!   every member has received.

mod churn;
mod clocks;
mod codebooks;
mod direct;
mod earlier_history;
mod flow;
mod flushes;
mod golden;
mod history;
mod large_messages;
mod links;
mod membership;
#[cfg(has_released)]
mod mixed_versions;
mod models;
mod newcomers;
mod patterns;
mod rate_control;
mod receipts;
mod removals;
mod scale;
mod specification;
mod stores;

/// Shows in the test output that `mixed_versions` has been left out.
#[cfg(not(has_released))]
#[test]
#[ignore = "git history lacks the first release, so nothing is tested beside it"]
fn mixed_versions() {
    panic!("fetch the whole history, and build again");
}
