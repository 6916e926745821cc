//! The codecs of tersecast: lossless compression of short messages, with no I/O and no clock.
//!
//! An [`Encoder`] packs one or more messages into a *block*. As it goes it learns
//! *templates*, which hold the text that similar messages share and statistics of the
//! parts that vary. The templates form the encoder's *codebook*, and each change to the
//! codebook travels to the receivers as an [`Announcement`]. A [`Decoder`] needs only a
//! block and the announcements of the templates that it uses, so a lost block costs its
//! own messages and nothing else.
//!
//! ```
//! use tersecast_codec::{Decoder, Encoder, Messages, Options};
//!
//! let mut encoder = Encoder::new(Options::default());
//! let mut decoder = Decoder::default();
//! let mut coded = Vec::new();
//! let mut decoded = Messages::default();
//!
//! for step in 0..100 {
//!     let x = 300 + step % 7;
//!     let y = 80 - step % 5;
//!     let message = format!(r#"{{"type":"cursor","x":{x},"y":{y}}}"#);
//!
//!     let mut block = encoder.block();
//!     block.push(message.as_bytes())?;
//!     coded.clear();
//!     block.finish(&mut coded);
//!
//!     decoder.decode(&coded, 1000, &mut decoded)?;
//!     assert!(decoded.iter().eq([message.as_bytes()]));
//!
//!     // The encoder uses a template only after it hears that the receivers have it.
//!     while let Some(announcement) = encoder.poll_announcement() {
//!         decoder.announce(&announcement.bytes)?;
//!         encoder.confirm();
//!     }
//! }
//! assert!(coded.len() <= 4);
//! # Ok::<(), tersecast_codec::Error>(())
//! ```
//!
//! Only the items that the `tersecast` crate re-exports from here are kept stable.
//!
//! # Finding your way in the source
//!
//! Each folder imports only folders that are lower in this table. The formats are
//! specified in the repository's `docs/coded-data.md`.
//!
//! | folder | job |
//! |---|---|
//! | `block` | Codes each message of a block by the method that suits it, and decodes blocks. |
//! | `framing` | The 5-bit codes [`stc`] and [`xml`], and [`homing`] frames for byte streams. |
//! | `learn` | Learns templates from the messages. Only a sender runs it. |
//! | `codebook` | The announced entries, as the sender and a receiver each hold them. |
//! | `template` | Codes a message as the fields of a template. |
//! | `phrase` | Codes free text by what it shares with earlier and announced text. |
//! | `text` | Codes chat with a model that was trained beforehand; see [`text`]. |
//! | `mixer` | A slow, strong compressor for whole documents; see [`mixer`]. |
//! | `entropy` | The range coder and the probabilities that drive it. |
#![warn(
    clippy::unwrap_used,
    clippy::panic,
    clippy::print_stdout,
    clippy::print_stderr
)]

mod block;
mod codebook;
mod entropy;
mod error;
mod framing;
mod learn;
pub mod mixer;
mod model_id;
mod model_set;
mod options;
mod phrase;
mod schema;
mod slot;
mod template;
pub mod text;

pub use block::{
    Block, Decoder, Encoder, Messages, Method, Packer, SLICE_BYTES, Tally, Unpacker, stated_length,
    unpack,
};
pub use codebook::{Announcement, EntryReport};
pub use error::Error;
pub use framing::{homing, stc, xml};
pub use options::{Codec, Options};

/// The size of the largest message in bytes: 16 MiB, plus room for a latest value's key.
pub const MAX_MESSAGE: usize = (16 << 20) + 256;
