//! Field types: how the bytes in a template's hole become numbers, and the same bytes again.
//!
//! A field fills zero or more columns. To add a type, write a file that implements [`Spelling`],
//! list it in `fields!` below, and propose it in `learn::layout`.

mod checksum;
mod decimal;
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
use crate::word::each;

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

/// Appends the first `count` bytes of a word. A copy of a fixed size needs no call.
#[inline(always)]
fn push_word(out: &mut Vec<u8>, word: u64, count: usize) {
    let end = out.len() + count;
    out.extend_from_slice(&word.to_le_bytes());
    out.truncate(end);
}

/// The eight digits of a number below 10⁸, one to a byte. Each step halves all the parts at once.
#[inline(always)]
fn eight_digits(value: u64) -> u64 {
    let fours = (value / 10_000) | (value % 10_000) << 32;
    let hundreds = (fours * 5243) >> 19 & 0x7f_0000_007f;
    let pairs = hundreds | (fours - hundreds * 100) << 16;
    let tens = (pairs * 103) >> 10 & 0x000f_000f_000f_000f;
    tens | (pairs - tens * 10) << 8
}

/// Appends `value` in decimal, with leading zeros up to `width` digits, which is at least one. Returns the last
/// eight, padded with zeros.
#[inline(always)]
fn push_digits(out: &mut Vec<u8>, mut value: u64, mut width: usize) -> u64 {
    const EIGHT: u64 = 100_000_000;
    #[inline(never)]
    fn push_leading(out: &mut Vec<u8>, value: u64, width: usize) {
        push_digits(out, value, width);
    }
    if value >= EIGHT || width > 8 {
        push_leading(out, value / EIGHT, width.saturating_sub(8).max(1));
        (value, width) = (value % EIGHT, 8);
    }
    let digits = eight_digits(value);
    let (unwanted, text) = ((digits.trailing_zeros() as usize / 8).min(8 - width), digits | each(b'0'));
    push_word(out, text >> (8 * unwanted), 8 - unwanted);
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn digits_are_those_of_the_standard_library(value: u64, shift in 0..64, width in 1..40usize) {
            let (value, mut out) = (value >> shift, b"x".to_vec());
            super::push_digits(&mut out, value, width);
            prop_assert_eq!(out, format!("x{value:0width$}").into_bytes());
        }
    }
}
