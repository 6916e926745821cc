//! What the tests, the benchmarks and the fuzzer share.
//!
//! - Made-up streams of messages, such as [`chat`] and [`cursor`]. [`ALL`] lists them.
//! - [`xml`], a made-up XML log and its schema.
//! - [`forge`], which writes datagrams without the protocol's code.
//! - [`fuzz`], a fuzz target for each parser.
//! - [`private_group`], for tests that use real sockets.

pub mod forge;
pub mod fuzz;
mod prose;
mod streams;
pub mod xml;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU16, Ordering};

pub use prose::PROSE;
pub use streams::*;

/// Returns a multicast group that no other test uses, in this process or in another.
///
/// The address comes from the process id, and each call takes the next port.
pub fn private_group() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(20_000);

    // A process id on Linux has at most 22 bits, so they all fit in 239.128.0.0/10.
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    let address = Ipv4Addr::new(239, 128 + high % 64, middle, low);
    let port = NEXT_PORT.fetch_add(1, Ordering::Relaxed);
    SocketAddr::from((address, port))
}

/// Has `cargo test` compile and run the examples in the guide to embedding.
#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct EmbeddingGuide;
