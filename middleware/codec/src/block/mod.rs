//! Blocks: one or more messages in one range-coded run, each coded by the method that suits it.

mod decoder;
mod encoder;
mod header;
mod packed;
mod stateless;

pub use decoder::{Decoder, Messages};
pub use encoder::{Block, Encoder, Tally};
pub use header::Method;
pub use packed::unpack;

/// The most messages in one block.
const MAX_MESSAGES: usize = 1 << 16;
