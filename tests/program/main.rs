//! Tests of the `tersecast` binary, run as a user would run it.
//!
//! Each test starts real processes through [`support`], and has them talk on loopback in a
//! multicast group that no other test uses. A test waits for what it expects to see, and never
//! for a fixed time, so that a busy machine only makes it slower.

mod bridge;
mod coding;
mod conventions;
mod diagnosis;
#[cfg(target_os = "linux")]
mod interfaces;
mod irc;
mod link;
mod logging;
mod messaging;
mod patterns;
mod recipient;
mod store;
mod support;
mod xml;
