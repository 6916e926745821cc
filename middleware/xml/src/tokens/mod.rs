//! Token documents, after Millau: a small document that can be read without making XML of it.
//!
//! ```
//! use tersecast_xml::tokens::Event;
//! use tersecast_xml::{Format, Packer};
//!
//! let (packer, mut packed) = (Packer::default().format(Format::Tokens), Vec::new());
//! packer.pack(&b"<fix ship='Vega'><knots>12</knots><knots>14</knots></fix>"[..], &mut packed)?;
//! let document = packer.open(&packed)?;
//!
//! // As a tree, by name.
//! let tree = document.tree()?;
//! assert_eq!(tree.root().child("knots").and_then(|knots| knots.value()?.as_i64()), Some(12));
//!
//! // As events, by token.
//! let knots = document.tag("knots").unwrap();
//! let count = document.events().filter(|event| matches!(event, Ok(Event::Start(name)) if *name == knots)).count();
//! assert_eq!(count, 2);
//! # Ok::<(), tersecast_xml::Error>(())
//! ```

mod document;
mod events;
mod indents;
mod space;
mod tree;
mod value;
mod write;

pub use document::Document;
pub use events::{Event, Events};
pub(crate) use space::CodeSpaces;
pub use space::{Name, Token};
pub use tree::{Element, Node, Tree};
pub use value::Value;
pub(crate) use write::pack;

/// The most text in a document, as UTF-8.
const MAX_DOCUMENT: usize = 16 << 20;

/// The tokens that mean the same in every code space, with the numbers of the paper's Table 1.
mod global {
    pub const SWITCH_PAGE: u8 = 0x00;
    pub const END: u8 = 0x01;
    /// Text follows, to a zero byte.
    pub const STR_I: u8 = 0x03;
    /// The document's next name that has not been used yet.
    pub const LITERAL: u8 = 0x04;
    pub const FALSE: u8 = 0x40;
    pub const TRUE: u8 = 0x41;
    pub const FLOAT: u8 = 0x42;
    /// What matters only to the XML's spelling. One of [`spelling`](super::spelling) follows.
    pub const PI: u8 = 0x43;
    /// The length of the next text in the content follows.
    pub const STR_L: u8 = 0x80;
    pub const INTEGER: u8 = 0x82;
    /// The number of an [indent](super::indents) follows.
    pub const STR_T: u8 = 0x83;
    pub const BYTE: u8 = 0xc2;
    pub const BINARY: u8 = 0xc3;

    /// The flags of a tag.
    pub const HAS_CONTENT: u8 = 0x40;
    pub const HAS_ATTRIBUTES: u8 = 0x80;

    pub fn is_global(token: u8) -> bool {
        token & 0x3f <= LITERAL
    }
}

/// All but the last are followed by text, to a zero byte.
mod spelling {
    pub const MARKUP: u8 = 1;
    /// The white space before the next attribute, if it is not one space, or before the next `>`.
    pub const GAP: u8 = 2;
    /// The next attribute's `=`, with white space.
    pub const EQUALS: u8 = 3;
    /// The other quote is used from here on. The first is `"`.
    pub const QUOTE: u8 = 4;
}
