//! The other members' reliable messages in one channel, within limits of count, bytes and age.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Instant;

use super::Record;
use crate::context::Context;
use crate::event::{Delivery, Message};
use crate::limits;
use crate::names::{Member, MemberId};
use crate::ranges::Ranges;
use crate::send::{Stock, Unit};
use crate::timing::Timer;
use crate::wire::{Holding, Stamp};

/// One origin's messages.
#[derive(Debug)]
pub(crate) struct Log {
    pub origin: Member,
    units: BTreeMap<u64, Unit>,
    held: Ranges<u64>,
    /// The large message that is being relayed.
    packed: Option<(u64, Vec<u8>)>,
    /// What the store has yet to hear of.
    unsaved: Ranges<u64>,
    dropped: Ranges<u64>,
}

impl Stock for Log {
    fn from(&self, number: u64) -> impl Iterator<Item = &Unit> + Clone {
        self.units.range(number..).map(|(_, unit)| unit)
    }

    fn packed(&self, number: u64) -> Option<&[u8]> {
        self.packed.as_ref().filter(|(of, _)| *of == number).map(|(_, packed)| &packed[..])
    }

    fn set_packed(&mut self, number: u64, packed: Vec<u8>) {
        self.packed = Some((number, packed));
    }
}

impl Log {
    /// It leaves out `withheld`.
    pub fn holding(&self, withheld: impl Iterator<Item = u64>, is_absent: bool, now: Stamp) -> Holding {
        let mut held = self.held.clone();
        withheld.for_each(|number| held.remove(number..number + 1));
        let newest =
            held.iter().next_back().and_then(|last| self.get(last.end - 1)).map_or(now, |unit| unit.born);
        Holding::new(self.origin.clone(), &held, now.after(newest), is_absent)
    }

    /// The number after the newest.
    pub fn end(&self) -> u64 {
        self.held.iter().next_back().map_or(0, |last| last.end)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Archive {
    pub logs: BTreeMap<MemberId, Log>,
    pub count: usize,
    pub bytes: usize,
    /// When the oldest message will be too old.
    expiry: Timer,
    /// What was dropped with its whole log, for the store.
    emptied: Vec<(MemberId, Ranges<u64>)>,
}

impl Archive {
    #[inline]
    pub fn keep(&mut self, origin: &Member, unit: Unit, is_saved: bool, context: &Context) {
        let log = self.logs.entry(origin.id()).or_insert_with(|| {
            let (units, held, unsaved, dropped) = Default::default();
            Log { origin: origin.clone(), units, held, packed: None, unsaved, dropped }
        });
        let (numbers, cost) = (unit.number..unit.number + 1, unit.cost());
        if log.units.insert(unit.number, unit).is_some() {
            return;
        }
        log.held.insert(numbers.clone());
        if !is_saved && context.is_stored {
            log.unsaved.insert(numbers);
        }
        (self.count, self.bytes) = (self.count + 1, self.bytes + cost);
        if !self.expiry.is_set() || self.is_over(16, context) {
            self.trim(context);
        }
    }

    /// Whether it is over so many sixteenths of a limit.
    fn is_over(&self, sixteenths: usize, Context { config, .. }: &Context) -> bool {
        let share = |limit: usize| limit - limit / 16 * (16 - sixteenths);
        self.count > share(config.history_messages)
            || self.bytes > share(config.history_bytes)
            || self.logs.len() > share(limits::REMEMBERED)
    }

    /// Drops the oldest messages. Once over a limit it goes a little under, so as not to be back at once.
    fn trim(&mut self, context: &Context) {
        let (is_over, too_old) =
            (self.is_over(16, context), context.time().before(context.config.history_age));
        let front = |(&id, log): (&MemberId, &Log)| Some(Reverse((log.units.values().next()?.born, id)));
        let mut fronts: BinaryHeap<_> = self.logs.iter().filter_map(front).collect();
        self.expiry.clear();
        while let Some(Reverse((born, id))) = fronts.pop() {
            if born > too_old && !(is_over && self.is_over(15, context)) {
                return self.expiry.set(context.now + born.after(too_old) + context.timing.beat());
            }
            let Some(log) = self.logs.get_mut(&id) else { continue };
            if let Some((number, unit)) = log.units.pop_first() {
                (self.count, self.bytes) = (self.count - 1, self.bytes - unit.cost());
                log.held.remove(0..number + 1);
                log.packed.take_if(|(of, _)| *of == number);
                if context.is_stored {
                    log.unsaved.remove(0..number + 1);
                    log.dropped.insert(0..number + 1);
                }
            }
            match front((&id, log)) {
                Some(next) => fronts.push(next),
                None => self
                    .emptied
                    .extend(self.logs.remove(&id).filter(|_| context.is_stored).map(|log| (id, log.dropped))),
            }
        }
    }

    pub fn timer_due(&self) -> Option<Instant> {
        self.expiry.due()
    }

    pub fn handle_timeout(&mut self, context: &Context) {
        if self.expiry.fire(context.now) {
            self.trim(context);
        }
    }

    /// Appends what has changed since the last call.
    pub fn take_records(&mut self, records: &mut Vec<Record>) {
        let dropped = self.logs.iter_mut().map(|(&id, log)| (id, std::mem::take(&mut log.dropped)));
        for (origin, dropped) in self.emptied.drain(..).chain(dropped) {
            records.extend(dropped.iter().map(|numbers| Record::Dropped { origin, numbers }));
        }
        for (&origin, log) in &mut self.logs {
            let unsaved = std::mem::take(&mut log.unsaved);
            records.extend(
                unsaved
                    .iter()
                    .flat_map(|numbers| log.units.range(numbers))
                    .map(|(_, unit)| unit.to_record(origin)),
            );
        }
    }
}

impl Unit {
    pub fn to_record(&self, origin: MemberId) -> Record {
        Record::Message {
            origin,
            number: self.number,
            sent: self.stamp.0,
            born: self.born.0,
            payload: self.bytes.clone(),
        }
    }

    pub fn to_message(&self, from: &Member) -> Message {
        let Self { number, bytes, stamp, born, .. } = self.clone();
        Message::new(from.clone(), Delivery::Reliable, number, bytes).stamped(stamp, born)
    }
}
