//! Messages for one recipient, with requests and replies.
//!
//! - [`delivery`] has what arrives within one group, how soon and how small.
//! - [`outcomes`] has members that are slow, that leave, or that cannot be reached.
//! - [`links`] has recipients beyond links.
//! - `released` has members and links of the first release.
//!
//! The checkers hold every direct message to being delivered at most once, in order, to its
//! recipient alone, and before it is confirmed.

mod delivery;
mod links;
mod outcomes;
#[cfg(has_released)]
mod released;

use tersecast_protocol::{Direct, MessageKind};

use crate::harness::{Handle, World};

/// Sends each of `payloads` as a plain direct message.
fn send_each(world: &mut World, from: Handle, to: Handle, payloads: impl Iterator<Item = Vec<u8>>) {
    for payload in payloads {
        world.send_to(from, to, Direct::Message, &payload);
    }
}

/// Replies to the last direct message that `server` has got, which must be a request.
fn reply(world: &mut World, server: Handle, client: Handle, payload: &[u8]) {
    let (kind, message) = world[server].direct.received.last().unwrap();
    assert_eq!(*kind, MessageKind::Request);
    let request = message.number;
    world.send_to(server, client, Direct::Reply { request }, payload);
}
