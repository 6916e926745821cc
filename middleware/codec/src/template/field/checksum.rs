//! The NMEA 0183 checksum, which costs nothing because the receiver computes it again.

use super::{Columns, Metric, Spelling, Values};
use crate::error::Result;
use crate::range::Reader;

/// Two capital hex digits: the XOR of the bytes between the last `$`, `!` or `\` and the `*` before them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Checksum;

#[inline]
fn digits(before: &[u8]) -> [u8; 2] {
    let summed = &before[..before.len().saturating_sub(1)];
    let start = memchr::memrchr3(b'$', b'!', b'\\', summed).map_or(0, |at| at + 1);
    let sum = summed[start..].iter().fold(0, |sum, byte| sum ^ byte);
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
