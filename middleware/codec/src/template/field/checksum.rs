//! The NMEA 0183 checksum, which costs nothing because the receiver computes it again.

use super::{Columns, Metric, Spelling, Values};
use crate::error::Result;
use crate::range::Reader;
use crate::word::{places_of, word_at};

/// Two capital hex digits: the XOR of the bytes between the last `$`, `!` or `\` and the `*` before them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Checksum;

#[inline]
fn digits(before: &[u8]) -> [u8; 2] {
    let summed = &before[..before.len().saturating_sub(1)];
    let (mut rest, mut sum) = (summed, 0);
    while !rest.is_empty() {
        let start = rest.len().saturating_sub(8);
        let word = word_at(summed, start) << (8 * (start + 8 - rest.len()));
        let marks = places_of(word, b'$') | places_of(word, b'!') | places_of(word, b'\\');
        if marks != 0 {
            sum ^= word >> marks.ilog2() >> 1;
            break;
        }
        (rest, sum) = (&rest[..start], sum ^ word);
    }
    let sum = [32, 16, 8].iter().fold(sum, |sum, half| sum ^ sum >> half) as u8;
    [sum >> 4, sum & 15].map(|digit| b"0123456789ABCDEF"[usize::from(digit)])
}

impl Spelling for Checksum {
    fn metrics(&self, _: &mut Vec<Metric>) {}

    #[inline]
    fn scan(&self, message: &[u8], at: usize, _: &[u8], _: &mut Values) -> Option<usize> {
        (*message.get(at..at + 2)? == digits(&message[..at])).then_some(at + 2)
    }

    #[inline]
    fn render(&self, from: &mut Columns<'_>, out: &mut Vec<u8>) {
        out.extend(digits(&out[from.start..]));
    }

    fn describe(&self) -> String {
        "checksum".into()
    }

    fn parse(_: &mut Reader<'_>) -> Result<Self> {
        Ok(Self)
    }
}
