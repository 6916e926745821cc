//! Chooses where a column's reference comes from.

use super::estimate::{change_bits, spread};
use super::grid::Grid;
use crate::template::column::{CLOCKS, Predictor};
use crate::template::field::Metric;

/// How many earlier columns are tried.
const REACH: usize = 16;

/// Whether the values count upwards, as times and sequence numbers do.
pub(super) fn rises(metric: Metric, values: &[i64]) -> bool {
    let falls = || values.windows(2).filter(|pair| pair[1] < pair[0]).nth(values.len() / 12).is_some();
    matches!(metric, Metric::Integer(_)) && values.first() < values.last() && !falls()
}

/// The clock registers, as bits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Registers {
    /// Some template writes to these.
    pub in_use: u8,
    /// Earlier columns of this template have these.
    pub taken: u8,
}

pub(super) fn choose(grid: &Grid, index: usize, warm_share: f32, registers: &mut Registers) -> Predictor {
    let (metric, values) = (grid.metrics[index], &grid.columns[index]);
    let places = spread(values.len() - 1, 32).map(|place| place + 1);
    let mean =
        |bits: &dyn Fn(usize) -> f32| places.clone().map(bits).sum::<f32>() / places.clone().count() as f32;
    let from_own = |value: &dyn Fn(usize) -> i64| {
        let after = |earlier: usize, place: usize| change_bits(metric, value(earlier), value(place));
        mean(&|place| warm_share * after(place - 1, place) + (1.0 - warm_share) * after(place / 3, place))
    };

    let own = from_own(&|place| values[place]);
    let mut best = (own * 0.8 - 0.5, Predictor::Own);
    for other in
        (index.saturating_sub(REACH)..index).filter(|&other| own > 1.0 && grid.metrics[other] == metric)
    {
        let others = &grid.columns[other];
        let candidate = match metric {
            Metric::Integer(_) => {
                (from_own(&|place| values[place].wrapping_sub(others[place])), Predictor::Offset(other as u8))
            }
            _ => (
                mean(&|place| change_bits(metric, others[place], values[place])),
                Predictor::Copy(other as u8),
            ),
        };
        if candidate.0 < best.0 {
            best = candidate;
        }
    }
    if best.1 != Predictor::Own || !rises(metric, values) || values[0] < 1000 && values.len() < 100 {
        return best.1;
    }

    let own = mean(&|place| change_bits(metric, values[place - 1], values[place]));
    let by_clock =
        |clock: usize| mean(&|place| change_bits(metric, grid.clocks[place][clock], values[place]));
    let open = (0..CLOCKS).filter(|clock| registers.taken >> clock & 1 == 0);
    let shared =
        open.clone().map(|clock| (by_clock(clock), clock)).min_by(|one, other| one.0.total_cmp(&other.0));
    let free = open.clone().find(|clock| registers.in_use >> clock & 1 == 0);
    shared.filter(|&(bits, _)| bits <= own + 0.5).map(|(_, clock)| clock).or(free).map_or(
        Predictor::Own,
        |clock| {
            registers.taken |= 1 << clock;
            Predictor::Clock(clock as u8)
        },
    )
}
