//! One origin's reliable messages, as another member holds them.

use std::collections::{BTreeMap, VecDeque};

use super::Record;
use crate::names::Member;
use crate::ranges::Ranges;
use crate::send::{Stock, Unit};
use crate::wire::{Holding, Stamp};

#[derive(Debug)]
pub(crate) struct Log {
    pub origin: Member,
    /// Runs of consecutive messages, each by the number that it began with. None is empty.
    runs: BTreeMap<u64, VecDeque<Unit>>,
    held: Ranges<u64>,
    /// The large message that is being relayed.
    packed: Option<(u64, Vec<u8>)>,
    /// What the store has yet to hear of.
    unsaved: Ranges<u64>,
    pub(super) dropped: Ranges<u64>,
}

impl Stock for Log {
    fn from(&self, number: u64) -> impl Iterator<Item = &Unit> + Clone {
        let key = self.runs.range(..=number).next_back().map_or(number, |(key, _)| *key);
        self.runs.range(key..).flat_map(move |(_, run)| {
            let passed = run.front().map_or(0, |first| number.saturating_sub(first.number));
            run.range(passed.min(run.len() as u64) as usize..)
        })
    }

    fn packed(&self, number: u64) -> Option<&[u8]> {
        self.packed.as_ref().filter(|(of, _)| *of == number).map(|(_, packed)| &packed[..])
    }

    fn set_packed(&mut self, number: u64, packed: Vec<u8>) {
        self.packed = Some((number, packed));
    }
}

impl Log {
    pub(super) fn new(origin: Member) -> Self {
        let (runs, held, unsaved, dropped) = Default::default();
        Self { origin, runs, held, packed: None, unsaved, dropped }
    }

    /// Says whether the message was new.
    #[inline]
    pub(super) fn insert(&mut self, unit: Unit, needs_saving: bool) -> bool {
        let number = unit.number;
        let is_next = |run: &&mut VecDeque<Unit>| run.back().is_some_and(|last| last.number + 1 == number);
        match self.runs.values_mut().next_back().filter(is_next) {
            Some(run) => run.push_back(unit),
            None if self.held.contains(number) => return false,
            None => {
                // A run whose start has been dropped must not stand for what comes before it.
                if let Some(first) = self.runs.first_entry()
                    && let Some(start) = first.get().front().map(|unit| unit.number)
                {
                    let run = first.remove();
                    self.runs.insert(start, run);
                }
                match self.runs.range_mut(..number).next_back().map(|(_, run)| run).filter(is_next) {
                    Some(run) => run.push_back(unit),
                    None => drop(self.runs.insert(number, [unit].into())),
                }
            }
        }
        self.held.insert(number..number + 1);
        if needs_saving {
            self.unsaved.insert(number..number + 1);
        }
        true
    }

    pub(super) fn oldest(&self) -> Option<&Unit> {
        self.runs.values().next()?.front()
    }

    /// Drops the first message, and then each next one while `goes_on` says so. That is given what each cost.
    pub(super) fn drop_oldest(
        &mut self,
        is_stored: bool,
        mut goes_on: impl FnMut(usize, Option<&Unit>) -> bool,
    ) {
        let Some(mut first) = self.runs.first_entry() else { return };
        let (run, mut end) = (first.get_mut(), 0);
        while let Some(unit) = run.pop_front() {
            end = unit.number + 1;
            if !goes_on(unit.cost(), run.front()) {
                break;
            }
        }
        match run.len() {
            0 => drop(first.remove()),
            length => run.shrink_to(4 * length),
        }
        self.held.remove(0..end);
        self.packed.take_if(|(of, _)| *of < end);
        if is_stored {
            self.unsaved.remove(0..end);
            self.dropped.insert(0..end);
        }
    }

    /// It leaves out `withheld`.
    pub fn holding(&self, withheld: impl Iterator<Item = u64>, is_absent: bool, now: Stamp) -> Holding {
        let mut held = self.held.clone();
        withheld.for_each(|number| held.remove(number..number + 1));
        let newest =
            held.iter().next_back().and_then(|last| self.get(last.end - 1)).map_or(now, |unit| unit.born);
        Holding::new(self.origin.clone(), &sample(held, now), now.after(newest), is_absent)
    }

    /// The number after the newest.
    pub fn end(&self) -> u64 {
        self.held.iter().next_back().map_or(0, |last| last.end)
    }

    pub(super) fn take_unsaved(&mut self, records: &mut Vec<Record>) {
        for numbers in std::mem::take(&mut self.unsaved).iter() {
            let units = self.from(numbers.start).take_while(|unit| unit.number < numbers.end);
            records.extend(units.map(|unit| unit.to_record(self.origin.id())));
        }
    }
}

/// Of too many runs for a holding, the newest and a different stretch of the rest each time, so that all are offered.
fn sample(held: Ranges<u64>, now: Stamp) -> Ranges<u64> {
    if held.len() <= Holding::RUNS {
        return held;
    }
    let runs = Vec::from_iter(held.iter());
    let (rest, newest) = runs.split_at(runs.len() - 1);
    let first = fastrand::Rng::with_seed(now.0.cast_unsigned()).usize(..rest.len());
    rest.iter().cycle().skip(first).take(Holding::RUNS - 1).chain(newest).cloned().collect()
}
