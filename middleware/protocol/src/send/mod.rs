//! The way out: from an accepted message to frames, and again until it is acknowledged.

mod ack_tracker;
mod announcer;
mod arena;
mod channel;
mod gate;
mod homing;
mod keys;
mod milestones;
mod outbox;
mod packer;
mod repairs;
mod retention;
mod stock;
mod timeline;
mod writer;

pub(crate) use channel::{Channel, OwnState};
pub(crate) use homing::Allowance;
pub(crate) use milestones::Milestones;
pub(crate) use packer::{Packer, Wrapper};
pub(crate) use repairs::Repairs;
pub(crate) use stock::{Stock, Unit};
pub(crate) use timeline::{Mark, OwedFrom, Timeline};
