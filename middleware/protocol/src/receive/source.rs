//! One peer's four lanes in one channel, as this member reads them.

use std::ops::Range;
use std::time::Instant;

use bytes::Bytes;
use tersecast_codec::{Decoder, Messages, unpack};

use super::assembler::{Assembler, Whole};
use super::feedback::{Acks, Requests};
use super::holes::Holes;
use super::newest::Newest;
use super::order::Order;
use super::schedule::Deadlines;
use crate::budget::Lease;
use crate::context::Context;
use crate::error::Discard;
use crate::event::{Delivery, Event, Gap, Message};
use crate::limits;
use crate::members::Seat;
use crate::names::ChannelId;
use crate::ranges::Ranges;
use crate::timing::earliest;
use crate::wire::{Block, Credit, Draft, Frame, Lane, LaneFrame, LaneId, Piece, Position, Stamp};

const RELIABLE: usize = Lane::Reliable as usize;

#[derive(Debug, Default)]
struct Reader {
    holes: Holes,
    assembler: Assembler,
    acks: Acks,
    requests: Requests,
}

/// What handling a frame came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Done,
    /// It uses a template that has not come.
    TooEarly,
    /// It brought a template, which frames that came too early may need.
    Learnt,
}

/// The space that the blocks of one datagram are decoded into.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    pub messages: Messages,
    pub room: usize,
}

/// A hole that the reliable stream has been stuck on.
#[derive(Debug, Clone, Copy)]
struct Stall {
    hole: Position,
    /// What had been sent when it began, and so has had as long to come.
    known: Position,
    until: Instant,
}

#[derive(Debug)]
pub(super) struct Source {
    pub seat: Seat,
    /// This member's number for the channel.
    pub channel: ChannelId,
    pub is_live: bool,
    /// What the schedule has for it.
    pub booked: Deadlines,
    decoder: Option<Box<Decoder>>,
    lease: Option<Lease>,
    readers: [Reader; 4],
    next_best_effort: Option<u64>,
    newest: Newest,
    stall: Option<Stall>,
    /// Whether the app has been told that this member lacks the peer's text model or schema.
    lacks_model: bool,
    /// Whether this run has said where the reliable stream starts. An acknowledgement before that could
    /// confirm messages that this member never knew it was owed.
    is_polled: bool,
    /// The reliable stream no longer waits for anything before this.
    given_up: Position,
}

impl Source {
    pub fn new(seat: Seat, channel: ChannelId) -> Self {
        let (readers, newest, given_up) = Default::default();
        let (decoder, next_best_effort, stall) = (None, None, None);
        Self {
            seat,
            channel,
            is_live: false,
            booked: Deadlines::default(),
            decoder,
            lease: None,
            readers,
            next_best_effort,
            newest,
            stall,
            lacks_model: false,
            is_polled: false,
            given_up,
        }
    }

    /// Goes on from wherever `order` has got to, in this run or another, or through other members.
    pub fn resume(&mut self, order: &mut Order, context: &mut Context) {
        order
            .received
            .iter()
            .for_each(|numbers| self.readers[RELIABLE].holes.settle(Position::span(numbers)));
        (self.is_live, order.is_attended, order.rank) = (true, true, self.seat.rank);
        self.plan_all(order, context);
    }

    /// Most members of a large group only ever read, and need none.
    fn decoder(&mut self, context: &Context) -> &mut Decoder {
        self.decoder.get_or_insert_with(|| {
            let mut decoder = Box::new(Decoder::new(&context.config.codec));
            decoder.set_senders_models(self.seat.models);
            decoder
        })
    }

    /// Decodes a block of this peer's, and gives its messages end to end.
    pub fn decode(
        &mut self,
        block: &Block<'_>,
        scratch: &mut Scratch,
        context: &mut Context,
    ) -> Result<Bytes, Discard> {
        match self.decoder(context).decode(block.coded, scratch.room, &mut scratch.messages) {
            Ok(()) if scratch.messages.iter().len() <= limits::BLOCK_MESSAGES => {
                scratch.room -= scratch.messages.bytes().len();
                Ok(Bytes::copy_from_slice(scratch.messages.bytes()))
            }
            Err(tersecast_codec::Error::MissingEntry) => Err(Discard::Undecodable),
            Err(tersecast_codec::Error::MissingModel(Some(model))) => {
                self.tell_once(Event::MissingModel(self.seat.member.clone(), model), context)
            }
            Err(tersecast_codec::Error::MissingSchema(schema @ Some(_))) => {
                self.tell_once(Event::OtherSchema(self.seat.member.clone(), schema), context)
            }
            _ => {
                scratch.room = 0;
                Err(Discard::Malformed)
            }
        }
    }

    fn tell_once(&mut self, lack: Event, context: &mut Context) -> Result<Bytes, Discard> {
        if !std::mem::replace(&mut self.lacks_model, true) {
            context.emit(self.channel, lack);
        }
        Err(Discard::MissingModel)
    }

    pub fn handle(
        &mut self,
        lane: Lane,
        frame: &LaneFrame<'_>,
        order: &mut Order,
        scratch: &mut Scratch,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let mut outcome = Ok(Outcome::Done);
        match *frame {
            LaneFrame::Block(ref block) => outcome = self.handle_block(lane, block, order, scratch, context),
            LaneFrame::Piece(ref piece) => outcome = self.handle_piece(lane, piece, order, context),
            LaneFrame::Status { sent, .. } if lane == Lane::BestEffort => {
                if self.next_best_effort.is_some() && !order.is_paused {
                    self.skip_best_effort(sent.number(), context);
                }
            }
            _ if lane == Lane::BestEffort => return Err(Discard::Malformed),
            LaneFrame::Status { floor, sent } => {
                self.readers[lane as usize].holes.learn_of(sent);
                self.handle_gone(lane, 0..floor, order, context);
            }
            LaneFrame::Poll { reader, .. } if reader != context.run => return outcome,
            LaneFrame::Poll { start, .. } => {
                if lane == Lane::Reliable {
                    self.is_polled = true;
                    let overlooked = order.start_at(start, context);
                    self.readers[RELIABLE].holes.unsettle(Position::span(overlooked));
                }
                self.readers[lane as usize].acks.hurry(context);
            }
            LaneFrame::Gone(ref numbers) => self.handle_gone(lane, numbers.clone(), order, context),
        }
        self.plan(lane, order, context);
        outcome
    }

    /// Refuses what the app has no room for, or would have to wait where there is no room to.
    fn check_room(
        &mut self,
        lane: Lane,
        start: Position,
        waits: bool,
        order: &Order,
        context: &Context,
    ) -> Result<(), Discard> {
        let holes = &mut self.readers[lane as usize].holes;
        let is_next = lane == Lane::BestEffort
            || start
                <= holes.first_from(if lane == Lane::Reliable { self.given_up } else { Position::START });
        let waits =
            waits || lane == Lane::Reliable && (!is_next || order.is_paused || order.start().is_none());
        let has_room = |is_next| {
            context.waiting.has_room() || is_next && context.waiting.has_room_for_next(self.seat.rank)
        };
        let refusal = match lane {
            Lane::BestEffort | Lane::Latest if order.is_paused => Discard::SlowReader,
            Lane::Codebook if !context.codebooks.has_room_for_next(self.seat.rank) => Discard::NoRoom,
            _ if waits && !has_room(is_next && !order.is_paused) => Discard::NoRoom,
            _ if !holes.has_room_for(start) => Discard::NoRoom,
            _ => return Ok(()),
        };
        holes.learn_of(start.after_piece(false));
        Err(refusal)
    }

    fn handle_block(
        &mut self,
        lane: Lane,
        block: &Block<'_>,
        order: &mut Order,
        scratch: &mut Scratch,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        if lane == Lane::BestEffort && self.next_best_effort.is_some_and(|next| block.first < next) {
            return Ok(Outcome::Done);
        }
        self.check_room(lane, Position::of(block.first), false, order, context)?;
        let bytes = match self.decode(block, scratch, context) {
            _ if lane == Lane::Codebook => return Err(Discard::Malformed),
            Err(Discard::Undecodable) => return Ok(Outcome::TooEarly),
            decoded => decoded
                .inspect_err(|_| self.readers[lane as usize].holes.learn_of(Position::of(block.first + 1)))?,
        };
        let numbers = block.first..block.first + scratch.messages.iter().len() as u64;
        self.begin_messages(lane, numbers.start, order, context);
        let mut credits = block.credits.iter(context.time());
        for ((number, range), stamp) in
            numbers.clone().zip(scratch.messages.ranges()).zip(block.stamps.iter())
        {
            self.deliver(
                lane,
                self.message(number, bytes.slice(range), credits.next()),
                stamp,
                order,
                context,
            );
        }
        self.readers[lane as usize].assembler.discard(numbers.clone());
        self.note_arrival(lane, Position::span(numbers), order, context);
        if lane == Lane::Latest {
            self.handle_gone(lane, 0..block.floor, order, context);
        }
        Ok(Outcome::Done)
    }

    fn handle_piece(
        &mut self,
        lane: Lane,
        piece: &Piece<'_>,
        order: &mut Order,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let number = piece.position.number();
        let is_stale = match lane {
            Lane::BestEffort => self.next_best_effort.is_some_and(|next| number < next),
            _ => self.readers[lane as usize].holes.is_settled(&piece.span()),
        };
        if is_stale {
            return Ok(Outcome::Done);
        }
        let is_alone = piece.position.piece() == 0 && piece.last.is_some();
        self.check_room(lane, piece.position, !is_alone, order, context)?;
        let mut outcome = Ok(Outcome::Done);
        match self.readers[lane as usize].assembler.add(piece, &context.waiting, self.seat.rank)? {
            None if lane == Lane::BestEffort => {
                self.readers[0].assembler.discard(0..number.saturating_sub(1))
            }
            None if piece.position.piece() == 0 => self.begin_messages(lane, number, order, context),
            None => {}
            Some(Whole { bytes, .. }) if lane == Lane::Codebook => {
                outcome = self
                    .decoder(context)
                    .announce(&bytes)
                    .map(|()| Outcome::Learnt)
                    .map_err(|_| Discard::Malformed);
                self.lease = Some(context.codebooks.lease(self.seat.rank, self.decoder(context).footprint()));
            }
            Some(Whole { bytes, stamp, credits }) => match unpack(&bytes) {
                Ok(message) => {
                    self.begin_messages(lane, number, order, context);
                    let message = self.message(number, message.into(), credits.iter(context.time()).next());
                    self.deliver(lane, message, stamp, order, context);
                }
                Err(_) => {
                    self.handle_gone(lane, number..number + 1, order, context);
                    outcome = Err(Discard::Malformed);
                }
            },
        }
        self.note_arrival(lane, piece.span(), order, context);
        outcome
    }

    /// A listener that is not told where a stream starts takes the first message that it hears.
    fn begin_messages(&mut self, lane: Lane, first: u64, order: &mut Order, context: &mut Context) {
        match lane {
            Lane::BestEffort => self.skip_best_effort(first, context),
            Lane::Reliable if context.config.silent => order.guess_start(first, context),
            _ => {}
        }
    }

    fn skip_best_effort(&mut self, to: u64, context: &mut Context) {
        let numbers = self.next_best_effort.unwrap_or(to)..to;
        self.next_best_effort = Some(numbers.start.max(to));
        self.readers[0].assembler.discard(0..to);
        if !numbers.is_empty() {
            let gap = Gap { from: self.seat.member.clone(), delivery: Delivery::BestEffort, numbers };
            context.emit(self.channel, Event::Gap(gap));
        }
    }

    #[inline]
    fn message(&self, number: u64, payload: Bytes, credit: Option<Credit>) -> Message {
        let credit = credit.filter(|_| self.seat.member.is_link()).map(Box::new);
        Message { credit, ..Message::new(self.seat.member.clone(), Delivery::BestEffort, number, payload) }
    }

    #[inline]
    fn deliver(
        &mut self,
        lane: Lane,
        mut message: Message,
        stamp: Stamp,
        order: &mut Order,
        context: &mut Context,
    ) {
        let number = message.number;
        match lane {
            Lane::BestEffort => self.next_best_effort = Some(number + 1),
            Lane::Latest
                if self.readers[lane as usize].holes.is_settled(&Position::span(number..number + 1)) =>
            {
                return;
            }
            Lane::Latest => match self.newest.admit(&message) {
                Ok(Some((key, payload))) => {
                    (message.delivery, message.key, message.payload) = (Delivery::Latest, Some(key), payload);
                }
                Ok(None) => return,
                Err(reason) => return context.stats.discard(reason),
            },
            Lane::Reliable | Lane::Codebook => {
                message.delivery = Delivery::Reliable;
                return order.accept(message.stamped(self.seat.epoch.plus(stamp), context.time()), context);
            }
        }
        context.emit(self.channel, Event::Message(message));
    }

    fn note_arrival(&mut self, lane: Lane, span: Range<Position>, order: &mut Order, context: &mut Context) {
        let Reader { holes, acks, requests, .. } = &mut self.readers[lane as usize];
        if lane == Lane::BestEffort || holes.is_settled(&span) {
            return;
        }
        if span.start < holes.known() {
            requests.note_repair();
        }
        acks.note_frame(span.end);
        holes.settle(span);
        if lane == Lane::Reliable {
            order.release(context);
        }
    }

    fn handle_gone(&mut self, lane: Lane, numbers: Range<u64>, order: &mut Order, context: &mut Context) {
        let Reader { holes, assembler, .. } = &mut self.readers[lane as usize];
        let span = Position::span(numbers.clone());
        if lane == Lane::BestEffort || numbers.is_empty() || !holes.has_room_for(span.start) {
            return;
        }
        holes.settle(span);
        assembler.discard(numbers.clone());
        match lane {
            Lane::Reliable => order.abandon(numbers, context),
            Lane::Latest if numbers.start == 0 => self.newest.floor = self.newest.floor.max(numbers.end),
            _ => {}
        }
    }

    /// What to acknowledge. While the app is behind, that stops where the app has, which slows the writer.
    fn reached(&self, lane: Lane, order: &Order) -> Option<Position> {
        let first = self.readers[lane as usize].holes.first();
        match lane {
            Lane::Reliable if !self.is_polled => None,
            Lane::Reliable if order.is_paused => order.cursor().map(|cursor| first.min(Position::of(cursor))),
            Lane::Reliable => order.cursor().map(|_| first),
            _ => Some(first),
        }
    }

    /// Sets a lane's timers after anything that may have changed it.
    pub fn plan(&mut self, lane: Lane, order: &Order, context: &mut Context) {
        if lane == Lane::Reliable {
            self.readers[RELIABLE].holes.start = Position::of(order.start().unwrap_or(0));
            self.watch_for_stall(order, context);
        }
        let reached = self.reached(lane, order);
        let Reader { holes, acks, requests, .. } = &mut self.readers[lane as usize];
        if lane == Lane::BestEffort || context.config.silent || !self.is_live {
            (acks.timer, requests.timer) = Default::default();
            return;
        }
        // Latest values are acknowledged only when the writer asks.
        if let Some(upto) = reached.filter(|upto| lane != Lane::Latest && *upto > holes.start) {
            acks.plan(upto, context);
        }
        let is_adrift = reached.is_none() && !order.received.is_empty();
        requests.plan(
            is_adrift
                || reached.is_some() && !holes.is_empty() && (lane == Lane::Codebook || !order.is_paused),
            context,
        );
    }

    fn watch_for_stall(&mut self, order: &Order, Context { now, timing, config, .. }: &Context) {
        let holes = &self.readers[RELIABLE].holes;
        let (hole, known) = (holes.first_from(self.given_up), holes.known());
        let is_adrift = order.start().is_none() && !order.received.is_empty();
        if !self.is_live
            || !is_adrift && (hole.number() >= known.number() || order.start().is_none() || order.is_paused)
        {
            self.stall = None;
        } else if self.stall.is_none_or(|stall| stall.hole != hole && !is_adrift) {
            let wait = match (config.silent || order.is_guessed, is_adrift) {
                (true, _) => timing.patience(),
                (false, true) => timing.longest_wait(),
                (false, false) => timing.beat() * 4,
            };
            self.stall = Some(Stall { hole, known, until: *now + wait });
        }
    }

    /// Stops waiting for what is missing before `known`. It is still asked for, and may come as history.
    fn give_up(&mut self, known: Position, order: &mut Order, context: &mut Context) {
        let Reader { holes, assembler, .. } = &mut self.readers[RELIABLE];
        self.given_up = self.given_up.max(Position::of(known.number()));
        if holes.is_crowded() || context.config.silent {
            let doubtful = holes.first().number()..known.number();
            holes.unsettle(Position::span(doubtful.clone()));
            assembler.discard(doubtful);
        }
        order.abandon(0..known.number(), context);
    }

    pub fn deadlines(&self, context: &Context) -> Deadlines {
        let readers = self.readers.iter();
        let request = earliest(readers.clone().map(|reader| reader.requests.timer.due()));
        Deadlines {
            timer: self.stall.map(|stall| stall.until),
            transmit: earliest(readers.clone().map(|reader| reader.acks.timer.due()).chain([request])),
            ride: earliest(readers.map(|reader| reader.acks.ready_from(context)).chain([request])),
        }
    }

    pub fn handle_timeout(&mut self, order: &mut Order, context: &mut Context) {
        if let Some(Stall { known, .. }) = self.stall.take_if(|stall| stall.until <= context.now) {
            match order.start() {
                Some(_) => self.give_up(known, order, context),
                None => order.guess_start(known.number(), context),
            }
            self.plan(Lane::Reliable, order, context);
        }
    }

    /// The peer has gone. What its reliable stream waits for is now up to the other members.
    pub fn suspend(&mut self, order: &mut Order, context: &mut Context) {
        let known = Position::of(self.readers[RELIABLE].holes.known().messages_begun());
        if !order.received.is_empty() {
            order.guess_start(known.number(), context);
        }
        order.known = order.known.max(known.number());
        for Reader { holes, assembler, .. } in &mut self.readers {
            std::mem::take(assembler)
                .numbers()
                .for_each(|number| holes.unsettle(Position::span(number..number + 1)));
        }
        // Its values go with it, so they are wanted again if it comes back.
        self.readers[Lane::Latest as usize]
            .holes
            .unsettle(Position::span(self.newest.floor..Position::NUMBERS));
        (self.is_live, order.is_attended) = (false, false);
        self.plan_all(order, context);
    }

    pub fn plan_all(&mut self, order: &Order, context: &mut Context) {
        Lane::ALL.into_iter().for_each(|lane| self.plan(lane, order, context));
    }

    /// The peer is protecting its reliable messages with parity, in datagrams of about this size.
    pub fn note_guard(&mut self, bytes: usize, Context { now, timing, .. }: &Context) {
        self.readers[RELIABLE].requests.guard =
            Some((*now + timing.parity_wait(0), timing.parity_wait(bytes)));
    }

    pub fn has_reliable_holes(&self) -> bool {
        !self.readers[RELIABLE].holes.is_empty()
    }

    pub fn overhear(&mut self, lane: Lane, missing: &Ranges<Position>) {
        self.readers[lane as usize].requests.overhear(missing);
    }

    /// Acknowledges the reliable lane with the next datagram.
    pub fn acknowledge_now(&mut self, now: Instant) {
        let Reader { holes, acks, .. } = &mut self.readers[RELIABLE];
        if self.is_live && holes.first() > holes.start {
            acks.timer.set(now);
        }
    }

    /// Gives how many acknowledgements it wrote. Sets `is_adrift` if the writer seems not to know that
    /// this member is in the channel.
    pub fn write_feedback(
        &mut self,
        draft: &mut Draft<'_>,
        order: &Order,
        is_adrift: &mut bool,
        context: &mut Context,
    ) -> u64 {
        let mut count = 0;
        for lane in Lane::ALL {
            let (reached, id) = (self.reached(lane, order), LaneId { channel: self.seat.channel, lane });
            let Reader { holes, acks, requests, .. } = &mut self.readers[lane as usize];
            let requests_now = requests.timer.is_due(context.now);
            let Some(upto) = reached else {
                acks.timer.clear();
                // The first turn is left for the writer's own poll to come in.
                if requests_now && requests.pass(context) > 0 {
                    *is_adrift |= draft.push(&Frame::Nack {
                        writer: self.seat.run,
                        lane: id,
                        missing: Ranges::default(),
                    });
                }
                continue;
            };
            if acks.ready_from(context).is_some_and(|from| from <= context.now) {
                count += u64::from(acks.write(draft, self.seat.run, id, upto, context.now));
            }
            if requests_now {
                requests.write(draft, self.seat.run, id, holes, context);
            }
        }
        count
    }
}
