//! Routes each peer's frames to its sources, and parks those that come too early.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use bytes::Bytes;

use super::SeatId;
use super::order::Order;
use super::parking::Parking;
use super::schedule::Schedule;
use super::source::{Outcome, Scratch, Source};
use crate::context::Context;
use crate::error::Discard;
use crate::event::Departure;
use crate::limits;
use crate::members::Seat;
use crate::names::{ChannelId, Member, MemberId, RunId};
use crate::ranges::Ranges;
use crate::timing::{Timer, earliest};
use crate::wire::{Block, Draft, Frame, Lane, LaneFrame, LaneId, Position, RawFrame};

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    sources: BTreeMap<SeatId, Box<Source>>,
    /// Peers' seats in channels that this member is not in.
    elsewhere: BTreeSet<SeatId>,
    /// By this member's number for the channel.
    orders: BTreeMap<(ChannelId, MemberId), Order>,
    paused: BTreeSet<ChannelId>,
    schedule: Schedule,
    parked: BTreeMap<RunId, Parking>,
    unpark: Timer,
    scratch: Scratch,
}

/// What [`Inbox::write_feedback`] wrote and found.
#[derive(Debug, Default)]
pub(crate) struct Feedback {
    pub acks: u64,
    /// A writer seems not to know that this member is in its channel.
    pub is_adrift: bool,
}

impl Inbox {
    /// Starts or resumes reading a seat, as part of `channel`, or ignoring it if there is none.
    pub fn open(&mut self, seat: &Seat, channel: Option<ChannelId>, context: &mut Context) {
        let id = (seat.run, seat.channel);
        if let Some(channel) = channel {
            self.elsewhere.remove(&id);
            if let Some(order) = self.order(channel, &seat.member, true) {
                order.member = seat.member.clone();
            }
            self.sources.entry(id).or_insert_with(|| Box::new(Source::new(seat.clone(), channel)));
            self.visit(id, context, Source::resume);
        } else {
            self.elsewhere.insert(id);
        }
    }

    /// A member's stream in a channel, made if `is_needed`.
    pub fn order(&mut self, channel: ChannelId, member: &Member, is_needed: bool) -> Option<&mut Order> {
        if is_needed && !self.orders.contains_key(&(channel, member.id())) {
            self.forget_finished_streams();
            let mut order = Order::new(channel, member.clone());
            order.is_paused = self.paused.contains(&channel);
            self.orders.insert((channel, member.id()), order);
        }
        self.order_of(channel, member.id())
    }

    pub fn order_of(&mut self, channel: ChannelId, member: MemberId) -> Option<&mut Order> {
        self.orders.get_mut(&(channel, member))
    }

    pub fn orders_in(&mut self, channel: ChannelId) -> impl Iterator<Item = &mut Order> {
        self.orders.range_mut((channel, MemberId(0))..=(channel, MemberId(u64::MAX))).map(|(_, order)| order)
    }

    pub fn is_attended(&self, channel: ChannelId, member: MemberId) -> bool {
        self.orders.get(&(channel, member)).is_some_and(|order| order.is_attended)
    }

    /// This member's number for the channel of a peer's seat.
    pub fn channel_of(&self, seat: SeatId) -> Option<ChannelId> {
        self.sources.get(&seat).map(|source| source.channel)
    }

    pub fn seat(&self, seat: SeatId) -> Option<&Seat> {
        self.sources.get(&seat).map(|source| &source.seat)
    }

    /// Decodes another member's messages with the codebook of the peer that relays them.
    pub fn decode_relayed(
        &mut self,
        holder: SeatId,
        block: &Block<'_>,
        context: &mut Context,
    ) -> Result<Vec<Bytes>, Discard> {
        let bytes = self.sources.get_mut(&holder).ok_or(Discard::Undecodable)?.decode(
            block,
            &mut self.scratch,
            context,
        )?;
        Ok(self.scratch.messages.ranges().map(|range| bytes.slice(range)).collect())
    }

    /// Sets every timer afresh, after silence has begun or ended.
    pub fn plan_all(&mut self, context: &mut Context) {
        self.visit_all(None, context, |source, order, context| source.plan_all(order, context));
    }

    /// The shortest go first, since a stream that is forgotten may be delivered again as history.
    fn forget_finished_streams(&mut self) {
        if self.orders.len() >= self.sources.len() + limits::REMEMBERED {
            let open: BTreeSet<_> = self.sources.values().map(|source| stream_of(source)).collect();
            let finished = self.orders.iter().filter(|(stream, _)| !open.contains(stream));
            let mut finished: Vec<_> = finished.map(|(stream, order)| (order.cursor(), *stream)).collect();
            finished.sort_unstable();
            finished
                .iter()
                .take(limits::REMEMBERED / 4)
                .for_each(|(_, stream)| drop(self.orders.remove(stream)));
        }
    }

    pub fn close(&mut self, seat: &Seat, departure: Departure, context: &mut Context) {
        let id = (seat.run, seat.channel);
        self.visit(id, context, Source::suspend);
        if departure != Departure::Expired {
            self.sources.remove(&id).inspect(|source| self.schedule.cancel(id, source.booked));
            self.elsewhere.remove(&id);
        }
    }

    pub fn forget_run(&mut self, run: RunId) {
        for (id, source) in self.sources.extract_if(seats_of(run), |_, _| true) {
            self.schedule.cancel(id, source.booked);
        }
        self.elsewhere.extract_if(seats_of(run), |_| true).for_each(drop);
        self.parked.remove(&run);
    }

    pub fn forget_channel(&mut self, channel: ChannelId) {
        for (id, source) in self.sources.extract_if(.., |_, source| source.channel == channel) {
            self.schedule.cancel(id, source.booked);
            self.elsewhere.insert(id);
        }
        self.orders.retain(|(of, _), _| *of != channel);
        self.paused.remove(&channel);
    }

    pub fn set_paused(&mut self, channel: ChannelId, is_paused: bool, context: &mut Context) {
        let has_changed = if is_paused { self.paused.insert(channel) } else { self.paused.remove(&channel) };
        if !has_changed {
            return;
        }
        for order in self.orders_in(channel) {
            order.is_paused = is_paused;
            order.release(context);
        }
        self.visit_all(Some(channel), context, |source, order, context| source.plan_all(order, context));
    }

    /// Acknowledges one channel, or all, with the next datagram.
    pub fn acknowledge_now(&mut self, channel: Option<ChannelId>, context: &mut Context) {
        self.visit_all(channel, context, |source, _, context| source.acknowledge_now(context.now));
    }

    /// Whatever may move a source's timers goes through here, which keeps the schedule true.
    fn visit<T>(
        &mut self,
        id: SeatId,
        context: &mut Context,
        act: impl FnOnce(&mut Source, &mut Order, &mut Context) -> T,
    ) -> Option<T> {
        let source = self.sources.get_mut(&id)?;
        let result = act(source, self.orders.get_mut(&stream_of(source))?, context);
        let deadlines = source.deadlines(context);
        self.schedule.shift(id, std::mem::replace(&mut source.booked, deadlines), deadlines);
        Some(result)
    }

    fn visit_all(
        &mut self,
        channel: Option<ChannelId>,
        context: &mut Context,
        act: impl Fn(&mut Source, &mut Order, &mut Context),
    ) {
        let chosen = self.sources.iter().filter(|(_, source)| channel.is_none_or(|id| id == source.channel));
        for id in chosen.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.visit(id, context, &act);
        }
    }

    pub fn begin_datagram(&mut self) {
        self.scratch.room = limits::DECODED_BYTES;
    }

    /// Says whether the frame had to be parked, in which case its sender should be asked for more.
    pub fn handle(
        &mut self,
        run: RunId,
        lane: LaneId,
        frame: &LaneFrame<'_>,
        raw: RawFrame<'_>,
        context: &mut Context,
    ) -> bool {
        let outcome = self.route(run, lane, frame, context);
        match outcome {
            Outcome::Done => {}
            Outcome::Learnt => self.retry(run, context),
            Outcome::TooEarly => {
                self.parked.entry(run).or_default().park(raw, context);
                self.unpark.no_later_than(context.now + context.timing.longest_wait());
            }
        }
        outcome == Outcome::TooEarly
    }

    fn route(&mut self, run: RunId, lane: LaneId, frame: &LaneFrame<'_>, context: &mut Context) -> Outcome {
        let (id, mut scratch) = ((run, lane.channel), std::mem::take(&mut self.scratch));
        let handled = self.visit(id, context, |source, order, context| {
            source.handle(lane.lane, frame, order, &mut scratch, context)
        });
        self.scratch = scratch;
        match handled {
            Some(Ok(outcome)) => outcome,
            Some(Err(reason)) => {
                context.stats.discard(reason);
                Outcome::Done
            }
            None if self.elsewhere.contains(&id) => Outcome::Done,
            None => Outcome::TooEarly,
        }
    }

    /// Tries a run's parked frames again, templates first.
    pub fn retry(&mut self, run: RunId, context: &mut Context) {
        let Some(mut parking) = self.parked.remove(&run) else { return };
        let room = self.scratch.room;
        for wants_templates in [true, false] {
            parking.0.retain(|parked| match parked.frame().parse() {
                Ok(Some(Frame::Lane(lane, frame))) if (lane.lane == Lane::Codebook) == wants_templates => {
                    self.begin_datagram();
                    self.route(run, lane, &frame, context) == Outcome::TooEarly
                }
                _ => true,
            });
        }
        self.scratch.room = room;
        self.parked.extend((!parking.0.is_empty()).then_some((run, parking)));
    }

    pub fn overhear(&mut self, writer: RunId, lane: LaneId, missing: &Ranges<Position>) {
        if let Some(source) = self.sources.get_mut(&(writer, lane.channel)) {
            source.overhear(lane.lane, missing);
        }
    }

    pub fn note_guard(&mut self, run: RunId, bytes: usize, context: &Context) {
        self.sources.range_mut(seats_of(run)).for_each(|(_, source)| source.note_guard(bytes, context));
    }

    pub fn has_reliable_holes(&self, run: RunId) -> bool {
        self.sources.range(seats_of(run)).any(|(_, source)| source.has_reliable_holes())
    }

    pub fn timer_due(&self) -> Option<Instant> {
        earliest([self.schedule.timers.next(), self.unpark.due()])
    }

    pub fn transmit_due(&self) -> Option<Instant> {
        self.schedule.transmits.next()
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        for id in self.schedule.timers.ringing(context.now) {
            self.visit(id, context, Source::handle_timeout);
        }
        if self.unpark.fire(context.now) {
            self.parked.retain(|_, parking| {
                parking.expire(context).inspect(|&due| self.unpark.no_later_than(due)).is_some()
            });
        }
    }

    pub fn write_feedback(&mut self, draft: &mut Draft<'_>, context: &mut Context) -> Feedback {
        let mut feedback = Feedback::default();
        for id in self.schedule.rides.ringing(context.now) {
            self.visit(id, context, |source, order, context| {
                feedback.acks += source.write_feedback(draft, order, &mut feedback.is_adrift, context);
            });
        }
        feedback
    }
}

fn stream_of(source: &Source) -> (ChannelId, MemberId) {
    (source.channel, source.seat.member.id())
}

fn seats_of(run: RunId) -> std::ops::RangeInclusive<SeatId> {
    (run, ChannelId(0))..=(run, ChannelId(u32::MAX))
}
