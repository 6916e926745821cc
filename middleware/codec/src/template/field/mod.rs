//! Field types: how the bytes in a template's hole become numbers, and the same bytes again.
//!
//! A field fills zero or more columns. To add a type, write a file that implements [`Spelling`],
//! list it in `fields!` below, and propose it in `learn::layout`.
//!
//! Most holes are decimals, so the other types stay out of line and leave that loop its registers.

mod checksum;
mod decimal;
mod digits;
mod packed;
mod text;
mod time;

pub(crate) use checksum::Checksum;
pub(crate) use decimal::{Decimal, Float};
pub(crate) use packed::{Alphabet, Packed, Part};
pub(crate) use text::Text;
pub(crate) use time::Time;

use super::values::Values;
use crate::error::{Error, Result};
use crate::range::{Reader, Writer};

/// What a column's numbers mean, which decides how a new one is coded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Metric {
    /// A number of this many bits, whose differences wrap around.
    Integer(u8),
    /// Digits and a count of decimal places; see [`Float`].
    Float,
    /// A [`Span`](super::values::Span) of text.
    Text,
}

pub(crate) trait Spelling: Sized {
    /// Appends the metric of each of the field's columns.
    fn metrics(&self, out: &mut Vec<Metric>) {
        out.push(Metric::Integer(64));
    }

    /// Reads the field at `message[at..]`, where the fixed text `then` must follow, appends its
    /// columns to `values` and returns its end. Whatever this accepts, `render` must give back exactly.
    fn scan(&self, message: &[u8], at: usize, then: &[u8], values: &mut Values) -> Option<usize>;

    /// Takes the field's columns from `from` and appends its bytes to the message so far.
    fn render(&self, from: &mut Columns<'_>, out: &mut Vec<u8>);

    /// What `measure` calls it.
    fn describe(&self) -> String;

    fn emit(&self, _writer: &mut Writer) {}

    fn parse(reader: &mut Reader<'_>) -> Result<Self>;
}

/// A decoded message's columns, handed to its fields in turn.
pub(crate) struct Columns<'a> {
    pub numbers: std::slice::Iter<'a, i64>,
    pub texts: super::values::Texts<'a>,
    /// Where the message starts in the output.
    pub start: usize,
}

impl Columns<'_> {
    #[inline]
    fn next(&mut self) -> i64 {
        self.numbers.next().copied().unwrap_or(0)
    }
}

macro_rules! fields {
    ($($code:literal => $name:ident),*) => {
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[repr(u8)]
        pub(crate) enum Field { $($name($name)),* }

        impl Spelling for Field {
            fn metrics(&self, out: &mut Vec<Metric>) {
                match self { $(Self::$name(field) => field.metrics(out)),* }
            }

            #[inline(always)]
            fn scan(&self, message: &[u8], at: usize, then: &[u8], values: &mut Values) -> Option<usize> {
                match self { $(Self::$name(field) => field.scan(message, at, then, values)),* }
            }

            #[inline]
            fn render(&self, from: &mut Columns<'_>, out: &mut Vec<u8>) {
                match self { $(Self::$name(field) => field.render(from, out)),* }
            }

            fn describe(&self) -> String {
                match self { $(Self::$name(field) => field.describe()),* }
            }

            fn emit(&self, writer: &mut Writer) {
                match self { $(Self::$name(field) => { writer.number($code); field.emit(writer) })* }
            }

            fn parse(reader: &mut Reader<'_>) -> Result<Self> {
                match reader.number(255)? {
                    $($code => $name::parse(reader).map(Self::$name),)*
                    _ => Err(Error::Malformed("a field is of an unknown type")),
                }
            }
        }
    };
}

fields!(0 => Decimal, 1 => Text, 2 => Float, 3 => Packed, 4 => Time, 5 => Checksum);
