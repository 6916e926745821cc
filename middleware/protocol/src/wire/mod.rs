//! The bytes of a datagram. `docs/wire-format.md` is the specification.

mod datagram;
mod field;
mod frame;
mod history;
mod lane;
mod stamps;

pub(crate) use datagram::{Draft, Frames, Header, open};
pub(crate) use frame::{Binding, Block, Frame, Hello, LaneFrame, ParityFrame, Piece, RawFrame};
pub(crate) use history::{Holding, Relay};
pub(crate) use lane::{Lane, LaneId, Position};
pub(crate) use stamps::{Stamp, Stamps};
