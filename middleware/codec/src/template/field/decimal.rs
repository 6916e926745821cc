//! Decimal numbers, with their exact spelling.

use super::{Columns, Metric, Spelling, Values, push_digits};
use crate::error::Result;
use crate::range::{Reader, Writer};

/// A number with a fixed count of decimal places and a least count of digits before them, or nothing
/// at all, as in an empty cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Decimal {
    pub width: u8,
    pub places: u8,
}

/// A number with any count of decimal places up to 31, which its column holds in the five low bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Float;

/// Negative numbers move down by two, which keeps "nothing" and "minus zero" near the others.
const NOTHING: i64 = -1;
/// A `u64` holds any number of this many digits.
const MOST_DIGITS: usize = 19;
const LIMIT: u64 = 9 * 10u64.pow(18);

/// A number as it was written.
struct Written {
    digits: i64,
    whole: usize,
    places: usize,
    padded: bool,
    end: usize,
}

/// Adds the digits at `message[*at..]`, at most `most` of them, to `value`, and counts them.
#[inline(always)]
fn take_digits(message: &[u8], at: &mut usize, most: usize, value: &mut u64) -> usize {
    let (start, end) = (*at, message.len().min(at.saturating_add(most)));
    while *at < end
        && let digit @ 0..=9 = message[*at].wrapping_sub(b'0')
    {
        *value = value.wrapping_mul(10).wrapping_add(digit.into());
        *at += 1;
    }
    *at - start
}

/// Whether a long number is so only by its leading zeros, and has not wrapped around.
#[cold]
fn has_few_digits(number: &[u8]) -> bool {
    number.iter().filter(|byte| byte.is_ascii_digit()).skip_while(|&&digit| digit == b'0').count()
        <= MOST_DIGITS
}

#[inline(always)]
fn read(message: &[u8], start: usize, most_places: usize, limit: u64) -> Option<Written> {
    let negative = message.get(start) == Some(&b'-');
    let first = start + usize::from(negative);
    let (mut at, mut value, mut places) = (first, 0, 0);
    let whole = take_digits(message, &mut at, usize::MAX, &mut value);
    if whole == 0 {
        return Some(Written { digits: NOTHING, whole, places, padded: false, end: start });
    }
    if most_places > 0 && matches!(message.get(at..at + 2), Some([b'.', b'0'..=b'9'])) {
        at += 1;
        places = take_digits(message, &mut at, most_places, &mut value);
    }
    if value >= limit || whole + places > MOST_DIGITS && !has_few_digits(&message[first..at]) {
        return None;
    }
    let digits = if negative { -2 - value as i64 } else { value as i64 };
    Some(Written { digits, whole, places, padded: message[first] == b'0', end: at })
}

#[inline(always)]
fn write(out: &mut Vec<u8>, digits: i64, width: usize, places: usize) {
    if digits == NOTHING {
        return;
    }
    if digits < 0 {
        out.push(b'-');
    }
    let value = if digits < 0 { digits.unsigned_abs() - 2 } else { digits as u64 };
    push_digits(out, value, width + places);
    if places > 0 {
        // Carrying the point along is quicker than a call to move a few digits.
        let point = out.len() - places;
        let last = out[point..].iter_mut().fold(b'.', |carried, digit| std::mem::replace(digit, carried));
        out.push(last);
    }
}

impl Decimal {
    /// The format of `text`, supposing that it is padded only if it starts with a zero.
    pub fn like(text: &[u8]) -> Option<Self> {
        let number = read(text, 0, 18, LIMIT).filter(|number| (1..=19).contains(&number.whole))?;
        Some(Self { width: if number.padded { number.whole as u8 } else { 1 }, places: number.places as u8 })
    }
}

impl Spelling for Decimal {
    #[inline(always)]
    fn scan(&self, message: &[u8], at: usize, _: &[u8], values: &mut Values) -> Option<usize> {
        let number = read(message, at, self.places.into(), LIMIT)?;
        let width = usize::from(self.width);
        let spelt_alike = number.whole == width || number.whole > width && !number.padded;
        values.numbers.push(number.digits);
        (spelt_alike && number.places == usize::from(self.places) || number.whole == 0).then_some(number.end)
    }

    #[inline]
    fn render(&self, from: &mut Columns<'_>, out: &mut Vec<u8>) {
        write(out, from.next(), self.width.into(), self.places.into());
    }

    fn describe(&self) -> String {
        "number".into()
    }

    fn emit(&self, writer: &mut Writer) {
        writer.number(u64::from(self.width) - 1);
        writer.number(self.places.into());
    }

    fn parse(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { width: reader.number(18)? as u8 + 1, places: reader.number(18)? as u8 })
    }
}

impl Float {
    pub fn join(digits: i64, places: u32) -> i64 {
        digits << 5 | i64::from(places)
    }

    pub fn split(value: i64) -> (i64, u32) {
        (value >> 5, value as u32 & 31)
    }

    /// The digits that `value` would have with another count of decimal places.
    pub fn rescale(value: i64, places: u32) -> i64 {
        let (digits, had) = Self::split(value);
        let factor = 10i64.pow(places.abs_diff(had).min(18));
        if places >= had { digits.checked_mul(factor).unwrap_or(0) } else { digits / factor }
    }
}

impl Spelling for Float {
    fn metrics(&self, out: &mut Vec<Metric>) {
        out.push(Metric::Float);
    }

    fn scan(&self, message: &[u8], at: usize, _: &[u8], values: &mut Values) -> Option<usize> {
        let number = read(message, at, 31, (1 << 58) - 2)?;
        values.numbers.push(Self::join(number.digits, number.places as u32));
        (number.whole <= 1 || !number.padded).then_some(number.end)
    }

    fn render(&self, from: &mut Columns<'_>, out: &mut Vec<u8>) {
        let (digits, places) = Self::split(from.next());
        write(out, digits, 1, places as usize);
    }

    fn describe(&self) -> String {
        "float".into()
    }

    fn parse(_: &mut Reader<'_>) -> Result<Self> {
        Ok(Self)
    }
}
