//! The origin's end of each flow: accepts direct messages, and sees each through to its outcome.
//!
//! A message is *open* from when it is accepted until it is confirmed or missed. A flow keeps its
//! open messages, so that it can start again on another circuit whenever its stream ends.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use bytes::Bytes;

use super::DirectMessage;
use super::routes::{Recipient, Routes};
use super::streams::Streams;
use crate::context::Context;
use crate::error::Error;
use crate::event::Progress;
use crate::limits;
use crate::log::debug;
use crate::message::Direct;
use crate::names::{ChannelId, Member, SubscriptionId};
use crate::share::Share;
use crate::time::{Timer, earliest};
use crate::wire::{Route, StreamId};

/// A flow with no open message is forgotten after this many heartbeat intervals. Until then its
/// streams keep their templates.
const IDLE_HEARTBEATS: u32 = 16;
/// A flow gives up when its circuits have kept failing for this many heartbeat intervals. That is
/// longer than a dead link takes to expire, after which another way may be found.
const FAILING_HEARTBEATS: u32 = 4;
/// Each incarnation of a member starts its numbers at a multiple of 2 to this power, so that a late
/// reply to an earlier incarnation is not taken for the answer to a different request.
const INCARNATION_SHIFT: u32 = 32;
/// The starts repeat after this many incarnations, which keeps the numbers within the wire's limit.
const INCARNATION_CYCLE: u64 = 1 << 14;

/// What became of one message.
#[derive(Debug)]
struct Outcome {
    channel: ChannelId,
    number: u64,
    progress: Progress,
}

/// This member's flows, and the outcomes that the caller has yet to poll.
#[derive(Debug)]
pub(crate) struct Flows {
    /// By channel and recipient.
    flows: BTreeMap<(ChannelId, SubscriptionId), Flow>,
    /// One sequence serves all channels, so it does not start again when a channel is rejoined.
    next_number: u64,
    outcomes: VecDeque<Outcome>,
}

/// The messages to one subscription of one recipient.
///
/// # Invariants
///
/// - `open` is in ascending order of number, and `open_bytes` is its cost.
/// - If there is a `stream`, it has been given all of `open`. Otherwise `timer` is set.
#[derive(Debug)]
struct Flow {
    route: Route,
    recipient: Member,
    open: VecDeque<DirectMessage>,
    open_bytes: usize,
    stream: Option<StreamId>,
    /// How many lines the stream's circuit crosses.
    lines: u64,
    /// The messages with numbers below this were sent on a stream that has since ended.
    sent_earlier: u64,
    /// Without a stream, when to open one. With no open message, when to forget the flow.
    timer: Timer,
    /// When a stream first ended since the last confirmation, and how many have.
    failing_since: Option<Instant>,
    failures: u32,
}

// The app's calls.
impl Flows {
    pub(super) fn new(earlier_incarnations: u64) -> Self {
        Self {
            flows: BTreeMap::new(),
            next_number: (earlier_incarnations % INCARNATION_CYCLE) << INCARNATION_SHIFT,
            outcomes: VecDeque::new(),
        }
    }

    /// Accepts a message for `recipient`, and returns its number.
    pub fn send(
        &mut self,
        channel: ChannelId,
        recipient: &Recipient<'_>,
        how: Direct,
        payload: &Bytes,
        streams: &mut Streams,
        context: &mut Context,
    ) -> Result<u64, Error> {
        if self.outcomes.len() >= limits::DIRECT_OUTCOMES {
            return Err(Error::Full);
        }
        let flow = self
            .flows
            .entry((channel, recipient.subscription))
            .or_insert_with(|| Flow::new(channel, recipient, context));
        // The message's own size does not count, so that one larger than the queue can be sent.
        if flow.open_bytes >= context.config.queue_bytes {
            return Err(Error::Full);
        }

        let number = self.next_number;
        self.next_number += 1;
        context.stats.direct_sent += 1;
        let message = DirectMessage {
            number,
            how,
            payload: payload.clone(),
            timestamp: context.wall_time(),
        };
        flow.push(message, streams);
        flow.open_stream_if_due(recipient, streams, context);
        Ok(number)
    }

    /// The progress of a message that is open.
    pub fn progress(&self, channel: ChannelId, number: u64, streams: &Streams) -> Option<Progress> {
        for flow in self.in_channel(channel) {
            let found = flow
                .open
                .binary_search_by_key(&number, |message| message.number);
            if let Ok(index) = found {
                return Some(flow.progress(&flow.open[index], streams));
            }
        }
        None
    }

    pub fn poll_outcome(&mut self) -> Option<(ChannelId, u64, Progress)> {
        let outcome = self.outcomes.pop_front()?;
        Some((outcome.channel, outcome.number, outcome.progress))
    }

    /// The number that the next message will get.
    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    /// The recipients that have yet to confirm a message in `channel` whose number is below `end`.
    pub fn awaited(&self, channel: ChannelId, end: u64) -> impl Iterator<Item = &Member> {
        self.in_channel(channel)
            .filter(move |flow| flow.open.front().is_some_and(|first| first.number < end))
            .map(|flow| &flow.recipient)
    }

    fn in_channel(&self, channel: ChannelId) -> impl Iterator<Item = &Flow> {
        let keys = (channel, SubscriptionId(0))..=(channel, SubscriptionId(u32::MAX));
        self.flows.range(keys).map(|(_, flow)| flow)
    }
}

// Following the streams and the members.
impl Flows {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.flows.is_empty()
    }

    pub(super) fn next_timeout(&self) -> Option<Instant> {
        earliest(self.flows.values().map(|flow| flow.timer.deadline()))
    }

    /// Brings the flow with this route up to date, after an ACK on its stream.
    pub(super) fn advance(
        &mut self,
        route: Route,
        streams: &mut Streams,
        routes: &Routes<'_>,
        context: &mut Context,
    ) {
        let key = (route.channel, route.recipient);
        if let Some(flow) = self.flows.get_mut(&key)
            && !flow.advance(&mut self.outcomes, streams, routes, context)
        {
            self.flows.remove(&key);
        }
    }

    pub(super) fn advance_all(
        &mut self,
        streams: &mut Streams,
        routes: &Routes<'_>,
        context: &mut Context,
    ) {
        self.flows
            .retain(|_, flow| flow.advance(&mut self.outcomes, streams, routes, context));
    }

    /// Gives up the flows of one channel, or of all.
    pub(super) fn abandon(
        &mut self,
        only: Option<ChannelId>,
        streams: &mut Streams,
        context: &mut Context,
    ) {
        let is_wanted = |channel| only.is_none_or(|only| only == channel);
        for (_, mut flow) in self.flows.extract_if(.., |key, _| is_wanted(key.0)) {
            flow.close_stream(streams, context);
            flow.miss_if(|_| true, &mut self.outcomes, context);
        }
    }
}

impl Flow {
    fn new(channel: ChannelId, recipient: &Recipient<'_>, context: &Context) -> Self {
        let mut timer = Timer::default();
        timer.set(context.now);
        Self {
            route: Route {
                channel,
                origin: SubscriptionId::new(context.incarnation, channel),
                recipient: recipient.subscription,
                links: 0,
            },
            recipient: recipient.member.clone(),
            open: VecDeque::new(),
            open_bytes: 0,
            stream: None,
            lines: 0,
            sent_earlier: 0,
            timer,
            failing_since: None,
            failures: 0,
        }
    }

    fn push(&mut self, message: DirectMessage, streams: &mut Streams) {
        if let Some(writer) = self.stream.and_then(|id| streams.writer_mut(id)) {
            writer.push(message.clone());
            self.timer.clear();
        }
        self.open_bytes += message.cost();
        self.open.push_back(message);
    }

    /// The messages with numbers below this have been sent at least once.
    fn sent_end(&self, streams: &Streams) -> u64 {
        match self.stream.and_then(|id| streams.writer(id)) {
            Some(writer) => writer.sent_end().max(self.sent_earlier),
            None => self.sent_earlier,
        }
    }

    /// The progress of one of the open messages.
    fn progress(&self, message: &DirectMessage, streams: &Streams) -> Progress {
        let bytes = message.payload.len() as u64;
        let mut progress = Progress {
            is_sent: message.number < self.sent_end(streams),
            pending: vec![self.recipient.clone()],
            bytes,
            ..Progress::default()
        };
        if let Some(writer) = self.stream.and_then(|id| streams.writer(id)) {
            progress.bytes_sent = writer.share_sent(message.number).of_bytes(bytes);
            // A link's ACK says nothing of what has reached the recipient, but its report does.
            if writer.is_last_hop() {
                progress.bytes_confirmed = writer.share_acked(message.number).of_bytes(bytes);
            } else if let Some(transit) = writer.transit(false)
                && transit.number == message.number
                && progress.is_sent
            {
                let share = Share::of(transit.distance.into(), self.lines * Share::WHOLE);
                progress.bytes_confirmed = share.of_bytes(bytes);
            }
        }
        if progress.is_sent {
            progress.bytes_sent = bytes;
        }
        progress
    }

    /// Reports new outcomes, and replaces a stream that has ended. Returns whether the flow is
    /// still needed.
    fn advance(
        &mut self,
        outcomes: &mut VecDeque<Outcome>,
        streams: &mut Streams,
        routes: &Routes<'_>,
        context: &mut Context,
    ) -> bool {
        let mut is_hopeless = false;
        if let Some(writer) = self.stream.and_then(|id| streams.writer(id)) {
            self.confirm(writer.confirmed(), outcomes, context);
            if writer.has_ended() {
                self.close_stream(streams, context);
                is_hopeless = self.note_failure(context);
            }
        }

        let id = self.recipient.id();
        let recipient = routes.find_member(self.route.channel, id);
        match recipient.filter(|found| found.subscription == self.route.recipient) {
            Some(recipient) if !is_hopeless => {
                // What a stream holds cannot be withdrawn, but such a recipient ends the stream.
                if recipient.is_send_only && self.stream.is_none() {
                    self.miss_if(|message| !message.is_reply(), outcomes, context);
                }
                self.open_stream_if_due(&recipient, streams, context);
                let is_stuck = self.stream.is_none() && self.timer.is_due(context.now);
                if is_stuck && self.note_failure(context) {
                    self.miss_if(|_| true, outcomes, context);
                }
            }
            _ => {
                self.close_stream(streams, context);
                self.miss_if(|_| true, outcomes, context);
            }
        }

        if self.open.is_empty() && self.timer.is_due(context.now) {
            self.close_stream(streams, context);
        }
        debug_assert_eq!(self.open.is_empty(), self.open_bytes == 0);
        self.stream.is_some() || !self.open.is_empty()
    }

    /// Starts a circuit with all the open messages, if one is needed and there is a way.
    fn open_stream_if_due(
        &mut self,
        recipient: &Recipient<'_>,
        streams: &mut Streams,
        context: &Context,
    ) {
        if self.stream.is_some() || self.open.is_empty() || !self.timer.is_due(context.now) {
            return;
        }
        let Ok(next_hop) = recipient.next_hop else {
            return;
        };
        let id = streams.open(next_hop, self.route, context);
        if let Some(writer) = streams.writer_mut(id) {
            for message in &self.open {
                writer.push(message.clone());
            }
        }
        self.stream = Some(id);
        self.lines = recipient.lines;
        self.timer.clear();
    }

    fn close_stream(&mut self, streams: &mut Streams, context: &mut Context) {
        self.sent_earlier = self.sent_end(streams);
        if let Some(id) = self.stream.take() {
            streams.close(id, &mut context.stats);
        }
    }

    /// Sets the time of the next attempt. Returns whether the flow has been failing for too long.
    fn note_failure(&mut self, context: &Context) -> bool {
        let timing = &context.timing;
        let wait = timing.backoff(timing.retry_interval(), self.failures);
        self.failures += 1;
        self.timer.set(context.now + wait);

        let since = *self.failing_since.get_or_insert(context.now);
        since + timing.heartbeat_interval() * FAILING_HEARTBEATS <= context.now
    }

    /// Reports the open messages with numbers below `end` as confirmed.
    fn confirm(&mut self, end: u64, outcomes: &mut VecDeque<Outcome>, context: &Context) {
        while let Some(message) = self.open.pop_front_if(|message| message.number < end) {
            self.open_bytes -= message.cost();
            self.failing_since = None;
            self.failures = 0;
            let bytes = message.payload.len() as u64;
            outcomes.push_back(Outcome {
                channel: self.route.channel,
                number: message.number,
                progress: Progress {
                    is_sent: true,
                    confirmed: vec![self.recipient.clone()],
                    bytes,
                    bytes_sent: bytes,
                    bytes_confirmed: bytes,
                    ..Progress::default()
                },
            });
            if self.open.is_empty() {
                let idle_time = context.timing.heartbeat_interval() * IDLE_HEARTBEATS;
                self.timer.set(context.now + idle_time);
            }
        }
    }

    /// Reports the open messages that satisfy `is_missed` as missed. There must be no stream.
    fn miss_if(
        &mut self,
        is_missed: impl Fn(&DirectMessage) -> bool,
        outcomes: &mut VecDeque<Outcome>,
        context: &mut Context,
    ) {
        debug_assert!(self.stream.is_none());
        for message in std::mem::take(&mut self.open) {
            if !is_missed(&message) {
                self.open.push_back(message);
                continue;
            }
            let number = message.number;
            debug!(recipient = %self.recipient.id(), number, "direct message is missed");
            self.open_bytes -= message.cost();
            context.stats.direct_missed += 1;
            let is_sent = number < self.sent_earlier;
            let bytes = message.payload.len() as u64;
            outcomes.push_back(Outcome {
                channel: self.route.channel,
                number,
                progress: Progress {
                    is_sent,
                    bytes,
                    bytes_sent: if is_sent { bytes } else { 0 },
                    missed: vec![self.recipient.clone()],
                    ..Progress::default()
                },
            });
        }
    }
}
