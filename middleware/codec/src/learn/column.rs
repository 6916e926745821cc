//! Fits one column: its bases, its table and its odds.
//!
//! Every choice is tried by learning from the older half of the samples and coding the newer half, so
//! the estimate is of messages that the template has not seen. The chosen form then learns from all.

use rustc_hash::FxHashMap;

use super::estimate::{log2, symbol_bits};
use super::grid::Grid;
use super::odds::{Outcomes, Trial};
use super::predictor::rises;
use crate::range::bit_length;
use crate::template::MAX_TABLE;
use crate::template::column::{Column, Keyed, Predictor};
use crate::template::field::{Float, Metric};
use crate::template::odds::{Odds, Way};
use crate::template::weights::Weights;

/// What a byte of new text is taken to cost until the template's primer can be asked.
pub(super) const TEXT_BITS: f32 = 5.0;

/// What the template is being fitted for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Outlook {
    /// How many more messages it is expected to serve.
    pub horizon: f32,
    /// The share of them that follow another of its messages in their block.
    pub warm_share: f32,
    /// How many times each announced bit is paid for.
    pub copies: f32,
}

/// The key's table, and each sample's place in it.
#[derive(Debug)]
pub(super) struct Rows {
    pub column: usize,
    pub table: Vec<i64>,
    pub of_sample: Vec<Option<usize>>,
}

impl Rows {
    pub fn new(grid: &Grid, column: usize, most: usize) -> Self {
        let values = &grid.columns[column];
        let table: Vec<i64> = frequent(&count(values), 2, most).into_iter().map(|(value, _)| value).collect();
        let of_sample = values.iter().map(|value| table.binary_search(value).ok()).collect();
        Self { column, table, of_sample }
    }
}

#[derive(Debug)]
pub(super) struct Fitted {
    pub column: Column,
    /// The expected cost in each message.
    pub bits: f32,
    /// The share of messages in which it is new text.
    pub new_text: f32,
}

/// One way of finding references, with the trials that test it: from announced bases, and from the block.
struct Trials {
    sets: [Vec<Trial>; 2],
    bases: Vec<i64>,
    rises: bool,
}

struct Fitter<'a> {
    grid: &'a Grid,
    metric: Metric,
    predictor: Predictor,
    values: &'a [i64],
    half: usize,
    outlook: Outlook,
    places: Weights,
}

pub(super) fn fit(
    grid: &Grid,
    index: usize,
    predictor: Predictor,
    rows: Option<&Rows>,
    outlook: Outlook,
) -> Fitted {
    let (metric, own) = (grid.metrics[index], &grid.columns[index]);
    let offsets: Vec<i64>;
    let values = if let Predictor::Offset(other) = predictor {
        offsets = own
            .iter()
            .zip(&grid.columns[usize::from(other)])
            .map(|(own, other)| own.wrapping_sub(*other))
            .collect();
        &offsets
    } else {
        own
    };
    let places = if metric == Metric::Float { places_of(values) } else { Weights::default() };
    let fitter = Fitter { grid, metric, predictor, values, half: values.len() / 2, outlook, places };
    let general = fitter.trials(1, |_| Some(0));
    match rows {
        Some(rows) if rows.column == index => fitter.fit_key(&general, rows),
        _ => {
            fitter.fit(&general, rows.filter(|_| matches!(predictor, Predictor::Own | Predictor::Offset(_))))
        }
    }
}

impl Fitter<'_> {
    fn fit(&self, general: &Trials, rows: Option<&Rows>) -> Fitted {
        let plain = self.judge(general, None);
        let keyed = rows.filter(|_| plain.bits > 0.3).map(|rows| {
            let trials = self.trials(rows.table.len(), |place| rows.of_sample[place]);
            let share = trials.sets[0].len() as f32 / general.sets[0].len() as f32;
            let price = self.list_bits(&trials.bases) + 48.0;
            (trials, share, price)
        });
        let (counts, mut best) =
            (self.counts_for_table(&plain), None::<(f32, usize, Judged, Option<Judged>)>);
        // A table lists the values seen at least this often; the first of these lists none.
        for least in [usize::MAX, 1, 2, 5].into_iter().take(if counts.is_empty() { 1 } else { 4 }) {
            let table = frequent(&counts, least, MAX_TABLE / 2);
            if table.is_empty() && least != usize::MAX {
                break;
            }
            let listed = (!table.is_empty()).then(|| self.listed(&table));
            let price = 1.5 * self.list_bits(&table.iter().map(|&(value, _)| value).collect::<Vec<_>>());
            let alone = if listed.is_some() { self.judge(general, listed.as_deref()) } else { plain };
            let by_row = keyed.as_ref().map(|(trials, share, row_price)| {
                let mut judged = self.judge(trials, listed.as_deref());
                judged.bits = share * judged.bits + (1.0 - share) * alone.bits;
                judged.new_text = share * judged.new_text + (1.0 - share) * alone.new_text;
                (judged.bits, price + row_price, Some(judged))
            });
            for (bits, price, by_row) in [(alone.bits, price, None)].into_iter().chain(by_row) {
                let total = bits * self.outlook.horizon + price * self.outlook.copies;
                if best.as_ref().is_none_or(|best| total < best.0) {
                    best = Some((total, least, alone, by_row));
                }
            }
        }
        let (_, least, alone, by_row) = best.unwrap_or((0.0, usize::MAX, plain, None));
        let table =
            if least == usize::MAX { Vec::new() } else { frequent(&count(self.values), least, MAX_TABLE) };
        let keyed =
            by_row.zip(keyed).map(|(judged, (trials, ..))| Keyed { bases: trials.bases, odds: judged.odds });
        let Judged { bits, new_text, .. } = by_row.unwrap_or(alone);
        Fitted { column: self.column(general, alone.odds, keyed, &table), bits, new_text }
    }

    /// A key's table is its rows, whatever they cost.
    fn fit_key(&self, general: &Trials, rows: &Rows) -> Fitted {
        let older = frequent(&count(&self.values[..self.half]), 1, rows.table.len());
        let Judged { odds, bits, new_text } = self.judge(general, Some(&self.listed(&older)));
        let table = frequent(&count(self.values), 2, rows.table.len());
        Fitted { column: self.column(general, odds, None, &table), bits, new_text }
    }

    fn column(
        &self,
        general: &Trials,
        odds: [Odds; 2],
        keyed: Option<Keyed>,
        table: &[(i64, usize)],
    ) -> Column {
        Column {
            metric: self.metric,
            predictor: self.predictor,
            base: general.bases[0],
            odds,
            keyed,
            table: table.iter().map(|&(value, _)| value).collect(),
            table_weights: self.weights(table),
            places: self.places.clone(),
        }
    }

    /// Frequencies drift, so the weights are flatter than the counts.
    fn weights(&self, table: &[(i64, usize)]) -> Weights {
        Weights::from_counts(&table.iter().map(|&(_, count)| count as f32 + 0.7).collect::<Vec<_>>())
    }

    /// Sorts the samples into `groups`, each with a base of its own.
    fn trials(&self, groups: usize, group_of: impl Fn(usize) -> Option<usize>) -> Trials {
        let mut members = Vec::from_iter((0..groups).map(|_| Vec::with_capacity(self.values.len() / groups)));
        let (mut early_bases, mut sets) =
            (vec![None; groups], [(); 2].map(|()| Vec::with_capacity(self.half + 1)));
        for (place, &value) in self.values.iter().enumerate() {
            let Some(group) = group_of(place) else { continue };
            if let Some(&last) = members[group].last().filter(|_| place >= self.half) {
                let base = *early_bases[group].get_or_insert_with(|| self.typical(&members[group]));
                let references = match self.predictor {
                    Predictor::Copy(other) => [self.grid.columns[usize::from(other)][place]; 2],
                    // A register that nothing has written yet will hold this column's own last value.
                    Predictor::Clock(clock) => {
                        [base, nearer(self.grid.clocks[place][usize::from(clock)], last, value)]
                    }
                    Predictor::Own | Predictor::Offset(_) => [base, last],
                };
                sets.iter_mut().zip(references).for_each(|(set, reference)| set.push((place, reference)));
            }
            members[group].push(value);
        }
        let rising = members.iter().filter(|values| rises(self.metric, values)).map(Vec::len).sum::<usize>();
        let bases = members.iter().map(|values| self.typical(values)).collect();
        Trials { sets, bases, rises: rising * 4 > self.values.len() * 3 && self.values.len() > 4 * groups }
    }

    /// The value that the next ones are likeliest to equal or be near.
    fn typical(&self, values: &[i64]) -> i64 {
        let mut recent = values[values.len().saturating_sub(48)..].to_vec();
        if rises(self.metric, values) || recent.len() <= 2 {
            return recent.pop().unwrap_or(0);
        }
        recent.sort_unstable();
        let commonest =
            recent.chunk_by(|one, other| one == other).max_by_key(|run| run.len()).unwrap_or_default();
        let is_common = commonest.len() * 3 > recent.len() || self.metric == Metric::Text;
        if is_common { commonest[0] } else { recent[recent.len() / 2] }
    }

    fn judge(&self, trials: &Trials, listed: Option<&[Option<f32>]>) -> Judged {
        let extra = |value: i64| match self.metric {
            Metric::Text => TEXT_BITS * (self.grid.words[value as usize].len() + 1) as f32,
            Metric::Float => symbol_bits(self.places.bounds(), Float::split(value).1 as usize),
            Metric::Integer(_) => 0.0,
        };
        let [mut cold, warm] =
            trials.sets.each_ref().map(|set| Outcomes::of(self.metric, self.values, set, listed, &extra));
        if trials.rises {
            let further = self.outlook.horizon / (self.values.len() - self.half) as f32;
            cold.stretch(log2(further.max(1.0)).round() as usize, 1.0);
        } else if !matches!(self.metric, Metric::Integer(..=16)) {
            cold.stretch(1, 0.3);
        }
        let [(cold_odds, cold_bits), (warm_odds, warm_bits)] =
            [&cold, &warm].map(|outcomes| outcomes.fit(self.metric));
        let blend = |cold: f32, warm: f32| cold + (warm - cold) * self.outlook.warm_share;
        let is_new = blend(cold.share_of(Way::Above), warm.share_of(Way::Above));
        let new_text = if self.metric == Metric::Text { is_new } else { 0.0 };
        Judged { odds: [cold_odds, warm_odds], bits: blend(cold_bits, warm_bits), new_text }
    }

    /// The older half's values, unless a table cannot help.
    fn counts_for_table(&self, plain: &Judged) -> Vec<(i64, usize)> {
        let may_help = plain.bits > 1.0 && matches!(self.predictor, Predictor::Own | Predictor::Copy(_));
        if may_help { count(&self.values[..self.half]) } else { Vec::new() }
    }

    /// What each sample's place in `table` would cost.
    fn listed(&self, table: &[(i64, usize)]) -> Vec<Option<f32>> {
        let weights = self.weights(table);
        let bits: FxHashMap<i64, f32> = table
            .iter()
            .enumerate()
            .map(|(index, &(value, _))| (value, symbol_bits(weights.bounds(), index)))
            .collect();
        let newer = self.values[self.half..].iter().map(|value| bits.get(value).copied());
        std::iter::repeat_n(None, self.half).chain(newer).collect()
    }

    /// The cost of announcing these values.
    fn list_bits(&self, values: &[i64]) -> f32 {
        let each = |(&before, &value): (&i64, &i64)| match self.metric {
            Metric::Text => 8.0 + 3.0 * self.grid.words[value as usize].len() as f32,
            _ => 6.0 + bit_length(value.wrapping_sub(before).unsigned_abs()) as f32,
        };
        self.values[..1].iter().chain(values).zip(values).map(each).sum()
    }
}

#[derive(Clone, Copy)]
struct Judged {
    odds: [Odds; 2],
    bits: f32,
    new_text: f32,
}

fn nearer(one: i64, other: i64, to: i64) -> i64 {
    if one.abs_diff(to) < other.abs_diff(to) { one } else { other }
}

/// Each value with its count, ascending.
fn count(values: &[i64]) -> Vec<(i64, usize)> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    sorted.chunk_by(|one, other| one == other).map(|run| (run[0], run.len())).collect()
}

/// The `most` commonest values of those seen at least `least` times, ascending.
fn frequent(counts: &[(i64, usize)], least: usize, most: usize) -> Vec<(i64, usize)> {
    let mut kept: Vec<(i64, usize)> = counts.iter().copied().filter(|&(_, count)| count >= least).collect();
    if kept.len() > most {
        kept.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        kept.truncate(most);
        kept.sort_unstable();
    }
    kept
}

/// The odds of each count of decimal places among values that are new.
fn places_of(values: &[i64]) -> Weights {
    let mut counts = [0.0; 32];
    counts[..19].fill(0.05);
    count(values).iter().for_each(|&(value, _)| counts[Float::split(value).1 as usize] += 1.0);
    Weights::from_counts(&counts)
}
