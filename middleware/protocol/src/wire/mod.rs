//! The bytes of a datagram. `docs/wire-format.md` is the specification.

/// Writes the fields in order, and gives the kind.
macro_rules! emit {
    ($out:ident, $kind:expr $(, $field:expr)*) => {{
        $($field.emit($out);)*
        $kind
    }};
}

mod credits;
mod datagram;
mod envelope;
mod field;
mod frame;
mod history;
mod lane;
mod note;
mod stamps;

pub(crate) use credits::{Author, Authors, Credit, Credits};
pub(crate) use datagram::{Draft, Frames};
pub(crate) use envelope::{Envelope, Header, Sequence};
pub use envelope::{GroupTag, Key, Sealing};
pub(crate) use frame::{Binding, Block, Frame, Hello, LaneFrame, ParityFrame, Piece, RawFrame};
pub(crate) use history::{Holding, Relay};
pub(crate) use lane::{Lane, LaneId, Position};
pub(crate) use note::{Card, Note};
pub(crate) use stamps::{Stamp, Stamps};
