//! Hands one member's reliable messages to the app once each, in order, with a gap for each run that is
//! missing. It outlives that member's expiry, its runs, and its stays in the channel.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::budget::Lease;
use crate::context::Context;
use crate::event::{Delivery, Event, Gap, Message};
use crate::limits;
use crate::names::{ChannelId, Member};
use crate::ranges::Ranges;

#[derive(Debug)]
pub(super) struct Order {
    channel: ChannelId,
    pub member: Member,
    /// From the first message that the app is owed to the next. `None` until the start is known.
    passed: Option<Range<u64>>,
    /// Whether the start is only the first message that was heard.
    pub is_guessed: bool,
    /// Nothing is handed over while the app is behind.
    pub is_paused: bool,
    pub received: Ranges<u64>,
    /// Messages that are no longer waited for.
    abandoned: Ranges<u64>,
    held: BTreeMap<u64, (Message, Lease)>,
}

impl Order {
    pub fn new(channel: ChannelId, member: Member) -> Self {
        let (received, abandoned, held) = Default::default();
        Self { channel, member, passed: None, is_guessed: false, is_paused: false, received, abandoned, held }
    }

    pub fn start(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.start)
    }

    /// The next message to hand over.
    #[inline]
    pub fn cursor(&self) -> Option<u64> {
        self.passed.as_ref().map(|passed| passed.end)
    }

    /// Takes the writer's word for where the stream starts. If a guess was too late, gives the messages
    /// that it overlooked.
    pub fn start_at(&mut self, start: u64, context: &mut Context) -> Range<u64> {
        let was_guessed = std::mem::take(&mut self.is_guessed);
        match &mut self.passed {
            None => self.begin(start, context),
            Some(passed) if was_guessed && start < passed.start => {
                let overlooked = start..std::mem::replace(&mut passed.start, start);
                self.received.remove(overlooked.clone());
                self.report(overlooked.clone(), context);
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
        self.held = self.held.split_off(&start);
        self.release(context);
    }

    /// Call [`release`](Self::release) after a run of these.
    #[inline]
    pub fn accept(&mut self, mut message: Message, context: &mut Context) {
        let number = message.number;
        if self.received.contains(number) || self.start().is_some_and(|start| number < start) {
            return;
        }
        self.received.insert(number..number + 1);
        match &mut self.passed {
            Some(passed) if number < passed.end => message.is_history = true,
            Some(passed) if number == passed.end && !self.is_paused => passed.end += 1,
            _ => {
                let lease = context.waiting.lease(message.payload.len());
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
