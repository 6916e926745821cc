//! The way in: from frames to events, and the acknowledgements and repair requests that go back.

mod assembler;
mod feedback;
mod holes;
mod inbox;
mod newest;
mod order;
mod parking;
mod schedule;
mod source;

pub(crate) use assembler::{Assembler, Whole};
pub(crate) use inbox::Inbox;
pub(crate) use order::Order;

use crate::names::{ChannelId, RunId};

/// A run, and its number for a channel.
type SeatId = (RunId, ChannelId);
