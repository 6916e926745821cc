//! Finds a key: a column, such as a vessel's id, whose last message with the same value predicts the
//! other columns better than the message just before does.

use rustc_hash::FxHashMap;

use super::estimate::{change_bits, spread};
use crate::template::field::Metric;

const CANDIDATES: usize = 12;

#[derive(Debug, Clone, Copy)]
pub(super) struct Key {
    pub column: usize,
    pub distinct: usize,
    /// Bits that it might save in each message.
    pub gain: f32,
}

pub(super) fn find(metrics: &[Metric], columns: &[Vec<i64>]) -> Option<Key> {
    let candidates = (0..columns.len()).filter_map(|column| Some((column, returns(&columns[column])?)));
    let mut best: Option<Key> = None;
    for (column, (returns, distinct)) in candidates.take(CANDIDATES) {
        let count = columns[column].len() as f32;
        let looked_at = spread(returns.len(), 48).map(|index| returns[index]);
        let saving = |other: usize| {
            let bits = |from: usize, to: usize| {
                change_bits(metrics[other], columns[other][from], columns[other][to])
            };
            let saved: f32 =
                looked_at.clone().map(|(before, now)| bits(now - 1, now) - bits(before, now)).sum();
            // Chance alone gains a little.
            (saved / returns.len().min(48) as f32 - 0.5).max(0.0)
        };
        let saved: f32 = (0..columns.len()).filter(|&other| other != column).map(saving).sum();
        let gain = saved * (returns.len() as f32 - distinct as f32 / 4.0) / count;
        if gain > best.map_or(3.0, |best| best.gain * 1.05) {
            best = Some(Key { column, distinct, gain });
        }
    }
    best
}

/// The places at which a value comes back after others, each with where it last stood, and the count
/// of distinct values; or nothing if that is rare.
fn returns(values: &[i64]) -> Option<(Vec<(usize, usize)>, usize)> {
    if values.windows(2).filter(|pair| pair[0] != pair[1]).count() < values.len() / 8 || values.is_sorted() {
        return None;
    }
    let mut last = FxHashMap::with_capacity_and_hasher(values.len(), Default::default());
    let places = values.iter().enumerate().filter_map(|(now, &value)| Some((last.insert(value, now)?, now)));
    let returns: Vec<(usize, usize)> = places.filter(|&(before, now)| before + 1 < now).collect();
    (returns.len() >= (values.len() / 8).max(4)).then_some((returns, last.len()))
}
