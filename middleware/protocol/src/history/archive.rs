//! The other members' reliable messages in one channel, within limits of count, bytes and age.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Instant;

use super::Record;
use super::log::Log;
use crate::context::Context;
use crate::event::{Delivery, Message};
use crate::limits;
use crate::names::{Member, MemberId};
use crate::ranges::Ranges;
use crate::send::Unit;
use crate::timing::Timer;
use crate::wire::Stamp;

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
        let (log, cost) =
            (self.logs.entry(origin.id()).or_insert_with(|| Log::new(origin.clone())), unit.cost());
        if !log.insert(unit, !is_saved && context.is_stored) {
            return;
        }
        (self.count, self.bytes) = (self.count + 1, self.bytes + cost);
        if !self.expiry.is_set() || self.is_over(16, context) {
            self.trim(context);
        }
    }

    /// Whether it is over so many sixteenths of a limit.
    #[inline]
    fn is_over(&self, sixteenths: usize, context: &Context) -> bool {
        !fits(self.count, self.bytes, sixteenths, context)
            || self.logs.len() > share(limits::REMEMBERED, sixteenths)
    }

    /// Drops the oldest messages. Once over a limit it goes a little under, so as not to be back at once.
    fn trim(&mut self, context: &Context) {
        let (is_over, too_old) =
            (self.is_over(16, context), context.time().before(context.config.history_age));
        let front = |(&id, log): (&MemberId, &Log)| Some(Reverse((log.oldest()?.born, id)));
        let mut fronts: BinaryHeap<_> = self.logs.iter().filter_map(front).collect();
        self.expiry.clear();
        while let Some(Reverse((born, id))) = fronts.pop() {
            if born > too_old && !(is_over && self.is_over(15, context)) {
                return self.expiry.set(context.now + born.after(too_old) + context.timing.beat());
            }
            let rival = fronts.peek().map_or(Stamp(i64::MAX), |Reverse((born, _))| *born);
            let Some(log) = self.logs.get_mut(&id) else { continue };
            log.drop_oldest(context.is_stored, |cost, next| {
                (self.count, self.bytes) = (self.count - 1, self.bytes - cost);
                let needs_room = is_over && !fits(self.count, self.bytes, 15, context);
                next.is_some_and(|next| next.born <= rival && (needs_room || next.born <= too_old))
            });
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
        self.logs.values_mut().for_each(|log| log.take_unsaved(records));
    }
}

#[inline]
fn share(limit: usize, sixteenths: usize) -> usize {
    limit - limit / 16 * (16 - sixteenths)
}

#[inline]
fn fits(count: usize, bytes: usize, sixteenths: usize, Context { config, .. }: &Context) -> bool {
    count <= share(config.history_messages, sixteenths) && bytes <= share(config.history_bytes, sixteenths)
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
