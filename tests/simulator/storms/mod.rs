//! Randomised tests: a storm of traffic and faults, then calm, then the checkers.
//!
//! A storm has three phases.
//!
//! 1. Its seed chooses the settings and the first members.
//! 2. It takes a fixed number of random steps. Most send messages. The others change the network,
//!    or start, crash, suspend or restart a member.
//! 3. The faults end. After time to recover, the [checkers](crate::check) hold every member to
//!    every promise.
//!
//! [`group`] has the storm within one group, and [`links`] has three for sites joined by links.
//!
//! # Replaying a failure
//!
//! A failing storm prints its seed, and the same seed always does the same. `SEEDS` chooses the
//! seeds, as a range or as a list with commas. `VERBOSE` prints each step with its virtual time.
//!
//! ```sh
//! SEEDS=17 VERBOSE=1 cargo test --test simulator storms -- --nocapture
//! SEEDS=0..3000 cargo test --profile storms --test simulator storms
//! ```
//!
//! The `storms` profile is optimised, but keeps the protocol's debug assertions.
//!
//! When a seed finds a bug, write a [scenario](crate::scenarios) that shows it. If no short one
//! does, add the seed to that storm's `REGRESSION_SEEDS`. Such a seed finds its bug only as long as
//! the storm draws the same random numbers in the same order.

mod dice;
mod group;
mod links;
mod replay;
