//! Rough costs in bits, which guide the sender's choices and never reach the wire.

use crate::range::{ONE, bit_length};
use crate::template::column::Step;
use crate::template::field::Metric;

/// Within 0.01 of the truth, and the same on every platform.
#[inline]
pub(crate) fn log2(value: f32) -> f32 {
    let (exponent, fraction) =
        (value.to_bits() >> 23, (value.to_bits() & 0x7f_ffff) as f32 / (1 << 23) as f32);
    exponent as f32 - 127.0 + fraction + 0.346 * fraction * (1.0 - fraction)
}

#[inline]
pub(super) fn symbol_bits(bounds: &[u16], symbol: usize) -> f32 {
    ONE.ilog2() as f32 - log2(f32::from(bounds[symbol + 1] - bounds[symbol]))
}

/// The cost of symbols with these counts, if the counts were known.
pub(super) fn entropy(counts: impl Iterator<Item = u32> + Clone) -> f32 {
    let total = counts.clone().sum::<u32>() as f32;
    counts.filter(|&count| count > 0).map(|count| count as f32 * log2(total / count as f32)).sum()
}

/// What `value` might cost after `reference`, with no statistics to go by.
#[inline]
pub(super) fn change_bits(metric: Metric, reference: i64, value: i64) -> f32 {
    match metric {
        _ if value == reference => 0.0,
        Metric::Text => 6.0,
        _ => 2.0 + bit_length(Step::between(metric, reference, value).distance) as f32,
    }
}

/// At most `most` of `0..count`, spread evenly, the last among them.
pub(super) fn spread(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let taken = count.min(most);
    (1..=taken).map(move |step| step * count / taken - 1)
}
