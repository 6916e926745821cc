//! Blocks: one or more messages in one range-coded string of bytes.
//!
//! A block is what a datagram carries. Each message in it has a [header] that names a
//! [`Method`], and then a body in that method's form:
//!
//! ```text
//! header | body | more? yes | header | body | more? no
//! ```
//!
//! Later messages are predicted from earlier ones in the same block, so ten messages
//! together take much less room than ten alone. Nothing carries over from one block to
//! the next.
//!
//! - [`encoder`] chooses each message's method, and shows the messages to the learner.
//! - [`decoder`] reads blocks into [`Messages`].
//! - [`stateless`] has the methods that depend on nothing but the message.
//! - [`packed`] is the form for a message that is too large for a datagram. [`packer`] and
//!   [`unpacker`] write and read it a slice at a time.

mod decoder;
mod encoder;
mod general;
mod header;
mod messages;
mod method;
mod packed;
mod packer;
mod stateless;
mod unpacker;

pub use decoder::Decoder;
pub use encoder::{Block, Encoder, Tally};
pub use messages::Messages;
pub use method::Method;
pub use packed::{SLICE_BYTES, stated_length, unpack};
pub use packer::Packer;
pub use unpacker::Unpacker;

/// The most messages in one block. Part of the format.
const MAX_MESSAGES: usize = 1 << 16;
