//! The protocol of the first release, as `build.rs` takes it from git history. It runs on today's codec.

// That source is never edited, so later lints have nothing to say of it.
#![allow(warnings, clippy::all)]

include!(concat!(env!("OUT_DIR"), "/lib.rs"));
