//! Fits a column's odds to trials, and says what the trials would cost under them.

use super::estimate::symbol_bits;
use crate::range::bit_length;
use crate::template::column::Step;
use crate::template::field::Metric;
use crate::template::odds::{Odds, Way};
use crate::template::weights::{RAREST, level_of};

/// A sample's place, and the reference that it would have had.
pub(super) type Trial = (usize, i64);

/// How a set of trials turned out.
#[derive(Debug, Clone)]
pub(super) struct Outcomes {
    ways: [f32; 4],
    /// By size less allowance, from -64.
    sizes: [f32; 129],
    allowances: f32,
    /// Raw bits, places in the table, and anything else that the odds do not affect.
    other_bits: f32,
    has_table: bool,
}

impl Outcomes {
    /// `listed` gives the cost of a sample's place in the table, and `extra` that of being new.
    pub fn of(
        metric: Metric,
        values: &[i64],
        trials: &[Trial],
        listed: Option<&[Option<f32>]>,
        extra: &impl Fn(i64) -> f32,
    ) -> Self {
        let has_table = listed.is_some();
        let mut outcomes =
            Self { ways: [0.0; 4], sizes: [0.0; 129], allowances: 0.0, other_bits: 0.0, has_table };
        for &(place, reference) in trials {
            let value = values[place];
            let (way, bits) = if value == reference {
                (Way::Same, 0.0)
            } else if let Some(bits) = listed.and_then(|listed| listed[place]) {
                (Way::Listed, bits)
            } else if metric == Metric::Text {
                (Way::Above, extra(value))
            } else {
                let step = Step::between(metric, reference, value);
                let size = bit_length(step.distance);
                outcomes.sizes[(size as i32 - step.allowance() + 64).max(0) as usize] += 1.0;
                outcomes.allowances += step.allowance() as f32;
                (step.way, size.saturating_sub(1) as f32 + extra(value))
            };
            outcomes.ways[way as usize] += 1.0;
            outcomes.other_bits += bits;
        }
        outcomes
    }

    /// Expects `share` of the differences to be `bits` longer than they were in the trials.
    pub fn stretch(&mut self, bits: usize, share: f32) {
        for size in (0..self.sizes.len() - bits).rev().filter(|_| bits > 0) {
            let moved = self.sizes[size] * share;
            if moved == 0.0 {
                continue;
            }
            self.sizes[size] -= moved;
            self.sizes[size + bits] += moved;
            self.other_bits += moved * bits as f32;
        }
    }

    pub fn share_of(&self, way: Way) -> f32 {
        self.ways[way as usize] / self.ways.iter().sum::<f32>().max(1.0)
    }

    /// The best odds, and the mean cost of a trial.
    pub fn fit(&self, metric: Metric) -> (Odds, f32) {
        // What has not happened yet may happen.
        let likely = self.ways.map(|count| count + 0.2);
        let most = likely.into_iter().fold(0.0, f32::max);
        let mut levels = likely.map(|count| level_of(count, most));
        if !self.has_table {
            levels[Way::Listed as usize] = RAREST;
        }
        if metric == Metric::Text {
            levels[Way::Below as usize] = RAREST;
        }
        let (peak, falls, size_bits) = self.fit_sizes(metric);
        let odds = Odds::new(levels, peak, falls);
        let way_bits: f32 = (0..4).map(|way| likely[way] * symbol_bits(&odds.ways, way)).sum();
        (odds, (way_bits + size_bits + self.other_bits) / self.ways.iter().sum::<f32>().max(1.0))
    }

    fn fit_sizes(&self, metric: Metric) -> (i8, u8, f32) {
        const WIDE: u8 = 15;
        let count = self.ways[Way::Above as usize] + self.ways[Way::Below as usize];
        if count < 0.5 || metric == Metric::Text {
            return (4, WIDE, 0.0);
        }
        let allowance = (self.allowances / count) as i32;
        let seen = (-64..).zip(self.sizes).filter(|&(_, count)| count > 0.0);
        let mut sizes: Vec<(i32, f32)> = seen.map(|(size, count)| (size + allowance, count)).collect();
        let mode = sizes.iter().max_by(|one, other| one.1.total_cmp(&other.1)).map_or(0, |&(size, _)| size);
        let mean = (sizes.iter().map(|&(size, count)| size as f32 * count).sum::<f32>() / count) as i32;
        // A few trials do not show the tails.
        sizes.extend([(sizes[0].0 - 3, 0.4), (sizes[sizes.len() - 1].0 + 2, 0.6)]);
        let cost = |peak: i32, falls: u8| {
            let bounds = Odds::size_bounds(peak, falls);
            sizes
                .iter()
                .map(|&(size, count)| count * symbol_bits(bounds, size.clamp(0, 64) as usize))
                .sum::<f32>()
        };
        let cheapest = |peak: i32, falls: &[u8]| {
            let fits = falls.iter().map(|&falls| (cost(peak, falls), falls, peak));
            fits.min_by(|one, other| one.0.total_cmp(&other.0)).unwrap_or_default()
        };
        // The two falls hardly affect each other, so the one above is chosen once the one below is.
        let peaks = [mean, mean + 1].into_iter().chain((mode != mean && mode != mean + 1).then_some(mode));
        let fits = peaks.map(|peak| {
            let below = cheapest(peak, &[1, 5, 9, 13]);
            let above = cheapest(peak, &[below.1 - 1, below.1 + 1, below.1 + 2]);
            if above.0 < below.0 { above } else { below }
        });
        let (bits, falls, peak) = fits.min_by(|one, other| one.0.total_cmp(&other.0)).unwrap_or_default();
        ((peak - allowance).clamp(-64, 63) as i8, falls, bits)
    }
}
