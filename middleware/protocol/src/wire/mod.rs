//! The bytes of a datagram. `docs/wire-format.md` is the specification.

mod datagram;
mod envelope;
mod field;
mod frame;
mod history;
mod lane;
mod stamps;

pub(crate) use datagram::{Draft, Frames};
pub(crate) use envelope::{Envelope, Header, Sequence};
pub use envelope::{GroupTag, Key, Sealing};
pub(crate) use frame::{Binding, Block, Frame, Hello, LaneFrame, ParityFrame, Piece, RawFrame};
pub(crate) use history::{Holding, Relay};
pub(crate) use lane::{Lane, LaneId, Position};
pub(crate) use stamps::{Stamp, Stamps};
