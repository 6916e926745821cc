//! Who is in the group: what this member says of itself, and what it has heard of the others.

mod peers;
mod presence;
mod roster;
mod window;

pub(crate) use peers::{Change, Peers};
pub(crate) use presence::Presence;
pub(crate) use roster::Seat;
