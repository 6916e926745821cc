//! Parses and encodes datagrams. `docs/wire-format.md` is the specification.
//!
//! This module knows what the bytes look like, and leaves it to the modules above to act on
//! them. A datagram has three layers, each with its own submodules:
//!
//! ```text
//!             +--------+-------+-------+-------+---------+
//! datagram    | header | frame | frame |  ...  | trailer |     envelope
//!             +--------+-------+-------+-------+---------+
//!                     /         \
//!             +------+--------+------+
//! frame       | kind | length | body |                         datagram, frame
//!             +------+--------+------+
//!                            /        \
//!             +-------+-------+-------+
//! body        | field | field |  ...  |                        field
//!             +-------+-------+-------+
//! ```
//!
//! To receive, [`Envelope::open`] checks the datagram, [`Frames`] splits it into [`RawFrame`]s,
//! and [`RawFrame::parse`] turns each into a [`Frame`]. Payloads are borrowed from the datagram,
//! not copied. Any input gives either a value or a [`Discard`](crate::Discard); none panics.
//!
//! To send, a [`DatagramBuilder`] takes [`Frame`]s for as long as they fit, and then has the
//! [`Envelope`] add the trailer.
//!
//! The other submodules are fields with logic of their own: [`lane`], [`position`],
//! [`timestamps`], [`attribution`] and [`features`]. A [`link_note`] is built from the same
//! fields, but travels as a message and not as a frame.
//!
//! # Notation
//!
//! Each layout is drawn above the code that writes and parses it.
//!
//! - `name (4)` has a fixed size in bytes. Such integers are little-endian.
//! - `name` alone has a variable size. An integer is then a *varint* (see [`field`]).
//! - `[name]` is optional.
//! - `name...` extends to the end of the frame.
//!
//! # Compatibility
//!
//! A parser skips frames of unknown kinds, and ignores unknown flag bits and any bytes after the
//! last field that it knows. So the format can grow in those three ways. The *first release* is
//! the oldest version that members must still work with, and [`Features`] says what a member
//! understands beyond it.

mod attribution;
mod datagram;
mod envelope;
mod features;
mod field;
mod frame;
mod lane;
mod link_note;
mod position;
#[cfg(test)]
mod testing;
mod timestamps;

pub(crate) use attribution::{Attributions, AuthorTable};
pub(crate) use datagram::{DatagramBuilder, Frames};
pub(crate) use envelope::{Envelope, Header, Opened, Sequence};
pub use envelope::{GroupTag, Key, Sealing};
pub(crate) use features::Features;
pub(crate) use field::{Field, Input, Parsed, flag};
pub(crate) use frame::{
    AckExtent, Answer, AnswerBody, Binding, Block, Digest, Fragment, Frame, Hello, Holding,
    KeyHash, KeyList, KeyListAck, KeyListPoll, LaneFrame, MessageChecksum, OriginEntry,
    ParityFrame, Poll, Query, QueryScope, RawFrame, Relay, SortKey, Subrange, Summary,
};
pub(crate) use frame::{
    Content, DirectFrame, Route, StreamAck, StreamHeader, StreamId, StreamTransit,
};
pub(crate) use lane::{Lane, LaneId};
pub(crate) use link_note::{LinkNote, Receipt, RemoteMember, Transit};
pub(crate) use position::Position;
pub(crate) use timestamps::Timestamps;
