//! Hands one member's reliable messages to the app once each, in order, with a gap for each run that is
//! missing. It outlives that member's expiry, its runs, and its stays in the channel.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::budget::{Lease, Rank};
use crate::context::Context;
use crate::error::Discard;
use crate::event::{Delivery, Event, Gap, Message};
use crate::history::Record;
use crate::limits;
use crate::names::{ChannelId, Member};
use crate::ranges::Ranges;

#[derive(Debug)]
pub(crate) struct Order {
    channel: ChannelId,
    pub member: Member,
    pub rank: Rank,
    /// From the first message that the app is owed to the next. `None` until the start is known.
    passed: Option<Range<u64>>,
    /// Whether the start is only the first message that was heard.
    pub is_guessed: bool,
    /// Nothing is handed over while the app is behind.
    pub is_paused: bool,
    /// Whether its member is in reach, and so can be asked itself for what the stream waits for.
    pub is_attended: bool,
    /// Whether messages from before the start are wanted too.
    pub wants_past: bool,
    /// While its member is out of reach, the messages before this are known to have been sent.
    pub known: u64,
    /// For a link, the last live message that it did not pass on.
    pub skipped: Option<u64>,
    /// The cursor and the count of messages received when the store was last told.
    saved: (u64, u64),
    count: u64,
    pub received: Ranges<u64>,
    /// Messages that are no longer waited for.
    abandoned: Ranges<u64>,
    held: BTreeMap<u64, (Message, Lease)>,
}

impl Order {
    pub fn new(channel: ChannelId, member: Member) -> Self {
        Self {
            channel,
            member,
            rank: Rank::LAST,
            passed: None,
            is_guessed: false,
            is_paused: false,
            is_attended: false,
            wants_past: false,
            known: 0,
            skipped: None,
            saved: (0, 0),
            count: 0,
            received: Ranges::default(),
            abandoned: Ranges::default(),
            held: BTreeMap::new(),
        }
    }

    pub fn restore(&mut self, passed: Range<u64>, received: &[Range<u64>]) {
        (self.saved, self.received) = ((passed.end, 0), received.iter().cloned().collect());
        self.passed = Some(passed);
    }

    /// How far it has got, if that has changed since the last call.
    pub fn take_record(&mut self) -> Option<Record> {
        let passed = self.passed.clone()?;
        (std::mem::replace(&mut self.saved, (passed.end, self.count)) != self.saved).then(|| {
            let mut handed = self.received.clone();
            handed.remove(passed.end..u64::MAX);
            Record::Stream { origin: self.member.clone(), passed, received: handed.iter().collect() }
        })
    }

    /// Those of `numbers` that are worth fetching from a member that holds them.
    pub fn lacking(&self, numbers: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let Range { start, end: cursor } = self.passed.clone().unwrap_or_default();
        let from = if self.wants_past { 0 } else { start };
        let to = if self.is_attended || self.passed.is_none() { cursor } else { u64::MAX };
        self.received.gaps(numbers.start.max(from)..numbers.end.min(to))
    }

    /// The messages that are known to have been sent and are still waited for.
    pub fn awaited(&self) -> impl Iterator<Item = Range<u64>> {
        let missing = self.received.gaps(self.cursor().unwrap_or(self.known)..self.known);
        missing.flat_map(|numbers| self.abandoned.gaps(numbers))
    }

    /// Refuses relayed messages that start at `first` if there is no room to note or hold them.
    pub fn check_room(&self, first: u64, context: &Context) -> Result<(), Discard> {
        let is_next = self.cursor().is_some_and(|cursor| first <= cursor);
        let has_room = (context.waiting.has_room()
            || is_next && context.waiting.has_room_for_next(self.rank))
            && self.received.len() < 2 * limits::RUNS;
        if has_room { Ok(()) } else { Err(Discard::NoRoom) }
    }

    /// The last unbroken run of messages that have been handed over.
    pub fn last_run(&self) -> Option<Range<u64>> {
        let cursor = self.cursor()?;
        Some(self.received.gaps(0..cursor).last().map_or(0, |gap| gap.end)..cursor)
    }

    pub fn start(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.start)
    }

    /// The next message to hand over.
    #[inline]
    pub fn cursor(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.end)
    }

    /// Takes the writer's word for where the stream starts. If it had started later, gives the messages
    /// that it overlooked.
    pub fn start_at(&mut self, start: u64, context: &mut Context) -> Range<u64> {
        self.is_guessed = false;
        match &mut self.passed {
            None => self.begin(start, context),
            Some(passed) if start < passed.start => {
                let overlooked = start..std::mem::replace(&mut passed.start, start);
                self.received.gaps(overlooked.clone()).for_each(|numbers| self.report(numbers, context));
                return overlooked;
            }
            Some(_) => {}
        }
        0..0
    }

    /// Starts at the first message that has come, or else at `otherwise`, if the start is not known.
    pub fn guess_start(&mut self, otherwise: u64, context: &mut Context) {
        if self.passed.is_none() {
            self.is_guessed = true;
            self.begin(self.held.keys().next().map_or(otherwise, |first| otherwise.min(*first)), context);
        }
    }

    fn begin(&mut self, start: u64, context: &mut Context) {
        self.passed = Some(start..start);
        let owed = self.held.split_off(&start);
        self.received.remove(0..start);
        for (message, _) in std::mem::replace(&mut self.held, owed).into_values() {
            self.accept(message, context);
        }
        self.release(context);
    }

    /// Call [`release`](Self::release) after a run of these.
    #[inline]
    pub fn accept(&mut self, mut message: Message, context: &mut Context) {
        let number = message.number;
        let is_beyond_all = self.received.iter().next_back().is_none_or(|last| last.end <= number);
        if !is_beyond_all && self.received.contains(number)
            || !self.wants_past && self.start().is_some_and(|start| number < start)
        {
            return;
        }
        self.received.insert(number..number + 1);
        self.count += 1;
        match &mut self.passed {
            Some(passed) if number < passed.end => message.is_history = true,
            Some(passed) if number == passed.end && !self.is_paused => passed.end += 1,
            _ => {
                let lease = context.waiting.lease(self.rank, message.payload.len());
                self.held.insert(number, (message, lease));
                return;
            }
        }
        context.emit(self.channel, Event::Message(message));
    }

    /// Stops waiting for these. Any that come after all are handed over as history.
    pub fn abandon(&mut self, numbers: Range<u64>, context: &mut Context) {
        self.abandoned.insert(numbers);
        self.release(context);
    }

    /// Hands over what has become next in line.
    pub fn release(&mut self, context: &mut Context) {
        let Some(Range { start, end: mut cursor }) = self.passed.clone().filter(|_| !self.is_paused) else {
            return;
        };
        loop {
            let first_held = self.held.keys().next().copied();
            let gap = cursor..self.abandoned.first_absent(cursor).min(first_held.unwrap_or(u64::MAX));
            if !gap.is_empty() {
                cursor = gap.end;
                self.report(gap, context);
            } else if first_held == Some(cursor)
                && let Some((_, (message, _))) = self.held.pop_first()
            {
                cursor += 1;
                context.emit(self.channel, Event::Message(message));
            } else {
                break;
            }
        }
        self.passed = Some(start..cursor);
        self.abandoned.remove(0..cursor);
        // The oldest gaps are given up for good, so that the record of them stays small.
        while self.received.len() > limits::RUNS {
            let Some(oldest) = self.received.gaps(start..cursor).next() else { break };
            self.received.insert(oldest);
        }
    }

    fn report(&self, numbers: Range<u64>, context: &mut Context) {
        let gap = Gap { from: self.member.clone(), delivery: Delivery::Reliable, numbers };
        context.emit(self.channel, Event::Gap(gap));
    }
}
