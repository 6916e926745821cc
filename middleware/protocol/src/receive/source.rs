//! One peer's four lanes in one channel, as this member reads them.

use std::ops::Range;
use std::time::Instant;

use bytes::Bytes;
use tersecast_codec::{Decoder, Messages, unpack};

use super::assembler::{Assembler, Whole};
use super::feedback::{Acks, Requests};
use super::handshake::{Handshake, Meeting};
use super::holes::Holes;
use super::newest::Newest;
use super::reorder::{Attendance, Certainty, ReorderBuffer};
use super::schedule::Deadlines;
use crate::budget::Lease;
use crate::context::Context;
use crate::error::Discard;
use crate::event::{Delivery, Event, Gap, Message};
use crate::limits;
use crate::members::Seat;
use crate::names::ChannelId;
use crate::ranges::Ranges;
use crate::timing::{Timer, earliest};
use crate::wire::{
    Block, Credit, Draft, Extent, Features, Frame, Lane, LaneFrame, LaneId, Piece, Poll, Position, Stamp,
};

const RELIABLE: usize = Lane::Reliable as usize;

#[derive(Debug, Default)]
struct Reader {
    holes: Holes,
    assembler: Assembler,
    acks: Acks,
    requests: Requests,
    /// When the pieces in the assembler will have waited too long for the next.
    fragment_expiry: Timer,
    /// The last message that came whole and could not be read. Its pieces count as no progress when they come again.
    unreadable: Option<u64>,
}

impl Reader {
    /// Frees the pieces of unfinished messages, and wants those messages whole again.
    fn drop_fragments(&mut self) {
        for number in std::mem::take(&mut self.assembler).numbers() {
            self.holes.unsettle(Position::span(number..number + 1));
        }
        self.fragment_expiry.clear();
    }
}

/// What handling a frame came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Done,
    /// It uses a template that has not come, or must wait for the answer to a challenge.
    TooEarly,
    /// It brought something that frames that came too early may have been waiting for.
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

impl Stall {
    /// Whether the stream has moved on, if `hole` is now the first. Starting the same message again is no progress.
    fn is_over(&self, hole: Position) -> bool {
        hole > self.hole || hole.number() < self.hole.number()
    }
}

#[derive(Debug)]
pub(super) struct Source {
    pub seat: Seat,
    /// This member's number for the channel.
    pub channel: ChannelId,
    pub is_live: bool,
    pub is_ignored: bool,
    /// While the peer is expired, when its codebook and fragments are to be freed.
    kept_until: Option<Instant>,
    /// What the schedule has for it.
    pub booked: Deadlines,
    decoder: Option<Box<Decoder>>,
    lease: Option<Lease>,
    readers: [Reader; 4],
    next_best_effort: Option<u64>,
    /// Until a best-effort message has been delivered, the first that should have been.
    first_best_effort: Option<u64>,
    newest: Newest,
    stall: Option<Stall>,
    /// Whether the app has been told that this member lacks the peer's text model or schema.
    lacks_model: bool,
    handshake: Handshake,
    /// The reliable stream no longer waits for anything before this.
    given_up: Position,
}

impl Source {
    pub fn new(seat: Seat, channel: ChannelId, meeting: Meeting, context: &Context) -> Self {
        // Best-effort messages are only worth missing for a short while.
        let is_new = context.time().after(seat.subscribed) < context.timing.longest_wait();
        Self {
            handshake: Handshake::new(&seat, meeting, context),
            seat,
            channel,
            is_live: false,
            is_ignored: meeting.is_ignored,
            kept_until: None,
            booked: Deadlines::default(),
            decoder: None,
            lease: None,
            readers: Default::default(),
            next_best_effort: None,
            first_best_effort: (meeting.came_later && is_new).then_some(0),
            newest: Newest::default(),
            stall: None,
            lacks_model: false,
            given_up: Position::START,
        }
    }

    /// Goes on from wherever `buffer` has got to, in this run or another, or through other members.
    pub fn resume(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        if buffer.start().is_none() {
            // The origin may have been forgotten while it was away, and with it all that this lane had brought.
            self.readers[RELIABLE] = Reader::default();
            self.given_up = Position::START;
        }
        self.is_live = true;
        self.kept_until = None;
        buffer.rank = self.seat.rank;
        buffer.attendance = Some(Attendance {
            seat: (self.seat.run, self.seat.channel),
            progressed: context.now,
            unserved_before: self.given_up.number(),
        });
        self.catch_up(buffer, context);
        self.plan_all(buffer, context);
    }

    /// Takes note of what has happened to `buffer` other than through this lane: relays, gaps and saves.
    pub fn catch_up(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        let Reader { holes, assembler, .. } = &mut self.readers[RELIABLE];
        for numbers in buffer.received().iter() {
            holes.settle(Position::span(numbers.clone()));
            assembler.discard(numbers);
        }
        self.plan(Lane::Reliable, buffer, context);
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
        buffer: &mut ReorderBuffer,
        scratch: &mut Scratch,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let mut outcome = Ok(Outcome::Done);
        let is_held_back = lane == Lane::Reliable && self.handshake.holds_back_until().is_some();
        match *frame {
            LaneFrame::Block(_) | LaneFrame::Piece(_) if is_held_back => return Ok(Outcome::TooEarly),
            LaneFrame::Block(ref block) => outcome = self.handle_block(lane, block, buffer, scratch, context),
            LaneFrame::Piece(ref piece) => outcome = self.handle_piece(lane, piece, buffer, context),
            LaneFrame::Status { sent, .. } if lane == Lane::BestEffort => {
                if self.next_best_effort.or(self.first_best_effort).is_some() && !buffer.is_paused {
                    self.skip_best_effort(sent.number(), context);
                }
            }
            _ if lane == Lane::BestEffort => return Err(Discard::Malformed),
            LaneFrame::Status { floor, sent } => {
                self.readers[lane as usize].holes.learn_of(sent);
                self.handle_gone(lane, 0..floor, buffer, context);
                if lane == Lane::Reliable
                    && self.handshake.earliest_owed.is_some_and(|first| first < sent.number())
                {
                    self.begin_messages(lane, sent.number(), buffer, context);
                }
            }
            LaneFrame::Poll(poll) if poll.reader != context.run => return outcome,
            LaneFrame::Poll(poll) => {
                if lane == Lane::Reliable {
                    self.handle_poll(poll, buffer, context);
                }
                if is_held_back {
                    outcome = Ok(Outcome::Learnt);
                }
                self.readers[lane as usize].acks.hurry(context);
            }
            LaneFrame::Gone(ref numbers) => self.handle_gone(lane, numbers.clone(), buffer, context),
        }
        self.plan(lane, buffer, context);
        outcome
    }

    fn handle_poll(&mut self, poll: Poll, buffer: &mut ReorderBuffer, context: &mut Context) {
        let holes = &mut self.readers[RELIABLE].holes;
        if let Some(start) = self.handshake.handle_poll(poll, &self.seat, holes.known().number(), buffer) {
            buffer.start_at(start, context);
        }
    }

    /// Notes a block that could not be decoded when it came. If it never can be, the app is told of a gap.
    fn note_undecoded(&mut self, lane: Lane, first: u64) {
        match lane {
            Lane::BestEffort => self.first_best_effort = self.first_best_effort.or(Some(first)),
            Lane::Reliable => self.handshake.note_heard(first),
            Lane::Latest | Lane::Codebook => {}
        }
    }

    /// A block that starts at `first` has waited for its template for as long as it can.
    pub fn lose_block(&mut self, lane: Lane, first: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.readers[lane as usize].holes.learn_of(Position::of(first + 1));
        self.begin_messages(lane, first + 1, buffer, context);
        self.plan(lane, buffer, context);
    }

    /// Refuses what the app has no room for, or would have to wait where there is no room to.
    fn check_room(
        &mut self,
        lane: Lane,
        start: Position,
        waits: bool,
        buffer: &ReorderBuffer,
        context: &Context,
    ) -> Result<(), Discard> {
        let holes = &mut self.readers[lane as usize].holes;
        let is_next = lane == Lane::BestEffort
            || start
                <= holes.first_from(if lane == Lane::Reliable { self.given_up } else { Position::START });
        let waits =
            waits || lane == Lane::Reliable && (!is_next || buffer.is_paused || buffer.start().is_none());
        let has_room = |is_next| {
            context.waiting.has_room() || is_next && context.waiting.has_room_for_next(self.seat.rank)
        };
        let refusal = match lane {
            Lane::BestEffort | Lane::Latest if buffer.is_paused => Discard::SlowReader,
            Lane::Codebook if !context.codebooks.has_room_for_next(self.seat.rank) => Discard::NoRoom,
            _ if waits && !has_room(is_next && !buffer.is_paused) => Discard::NoRoom,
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
        buffer: &mut ReorderBuffer,
        scratch: &mut Scratch,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        if lane == Lane::BestEffort && self.next_best_effort.is_some_and(|next| block.first < next) {
            return Ok(Outcome::Done);
        }
        self.check_room(lane, Position::of(block.first), false, buffer, context)?;
        let bytes = match self.decode(block, scratch, context) {
            _ if lane == Lane::Codebook => return Err(Discard::Malformed),
            Err(Discard::Undecodable) => {
                self.note_undecoded(lane, block.first);
                return Ok(Outcome::TooEarly);
            }
            Err(reason) => {
                self.note_undecoded(lane, block.first);
                self.lose_block(lane, block.first, buffer, context);
                return Err(reason);
            }
            Ok(bytes) => bytes,
        };
        let numbers = block.first..block.first + scratch.messages.iter().len() as u64;
        self.begin_messages(lane, numbers.start, buffer, context);
        let mut credits = block.credits.iter(context.time());
        for ((number, range), stamp) in
            numbers.clone().zip(scratch.messages.ranges()).zip(block.stamps.iter())
        {
            self.deliver(
                lane,
                self.message(number, bytes.slice(range), credits.next()),
                stamp,
                buffer,
                context,
            );
        }
        self.readers[lane as usize].assembler.discard(numbers.clone());
        self.note_arrival(lane, Position::span(numbers), buffer, context);
        if lane == Lane::Latest {
            self.handle_gone(lane, 0..block.floor, buffer, context);
        }
        Ok(Outcome::Done)
    }

    fn handle_piece(
        &mut self,
        lane: Lane,
        piece: &Piece<'_>,
        buffer: &mut ReorderBuffer,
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
        self.check_room(lane, piece.position, !is_alone, buffer, context)?;
        let mut outcome = Ok(Outcome::Done);
        match self.readers[lane as usize].assembler.add(piece, &context.waiting, self.seat.rank)? {
            None if lane == Lane::BestEffort => {
                self.readers[0].assembler.discard(0..number.saturating_sub(1));
            }
            None if piece.position.piece() == 0 => self.begin_messages(lane, number, buffer, context),
            None => {}
            Some(Whole { bytes, .. }) if lane == Lane::Codebook => {
                if self.decoder(context).announce(&bytes).is_err() {
                    return self.refuse_unreadable(lane, number);
                }
                outcome = Ok(Outcome::Learnt);
                self.lease = Some(context.codebooks.lease(self.seat.rank, self.decoder(context).footprint()));
            }
            Some(Whole { bytes, stamp, credits }) => match unpack(&bytes) {
                Ok(message) => {
                    self.begin_messages(lane, number, buffer, context);
                    let message = self.message(number, message.into(), credits.iter(context.time()).next());
                    self.deliver(lane, message, stamp, buffer, context);
                }
                Err(_) => return self.refuse_unreadable(lane, number),
            },
        }
        self.watch_fragments(lane, context);
        self.note_arrival(lane, piece.span(), buffer, context);
        outcome
    }

    /// A message whose pieces have all come and make no sense is still missing, and is not acknowledged.
    fn refuse_unreadable(&mut self, lane: Lane, number: u64) -> Result<Outcome, Discard> {
        let holes = &mut self.readers[lane as usize].holes;
        holes.unsettle(Position::span(number..number + 1));
        holes.learn_of(Position::of(number + 1));
        self.readers[lane as usize].unreadable = Some(number);
        Err(Discard::Malformed)
    }

    fn watch_fragments(&mut self, lane: Lane, context: &Context) {
        let Reader { assembler, fragment_expiry, .. } = &mut self.readers[lane as usize];
        let can_be_repaired = lane != Lane::BestEffort && !context.config.silent;
        if assembler.is_empty() {
            fragment_expiry.clear();
        } else if can_be_repaired {
            fragment_expiry.set(context.now + context.timing.resume_wait(assembler.bytes()));
        } else {
            fragment_expiry.set(context.now + context.timing.longest_wait());
        }
    }

    /// A listener that is not told where a stream starts takes the first message that it hears.
    fn begin_messages(&mut self, lane: Lane, first: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        match lane {
            Lane::BestEffort => self.skip_best_effort(first, context),
            Lane::Reliable if context.config.silent => self.guess_start(first, buffer, context),
            _ => {}
        }
    }

    fn guess_start(&self, otherwise: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        let earliest_owed = self.handshake.earliest_owed.unwrap_or(otherwise);
        buffer.guess_start(earliest_owed.min(otherwise), context);
    }

    fn skip_best_effort(&mut self, to: u64, context: &mut Context) {
        let first = self.first_best_effort.unwrap_or(to).min(to);
        let numbers = self.next_best_effort.unwrap_or(first)..to;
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
        buffer: &mut ReorderBuffer,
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
                return buffer.accept(message.stamped(self.seat.epoch.plus(stamp), context.time()), context);
            }
        }
        context.emit(self.channel, Event::Message(message));
    }

    fn note_arrival(
        &mut self,
        lane: Lane,
        span: Range<Position>,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        let Reader { holes, acks, requests, unreadable, .. } = &mut self.readers[lane as usize];
        if lane == Lane::Reliable {
            // A straggler may let others through, though the lane had stopped waiting for it.
            buffer.release(context);
        }
        if lane == Lane::BestEffort || holes.is_settled(&span) {
            return;
        }
        let is_progress = *unreadable != Some(span.start.number());
        if span.start < holes.known() && is_progress {
            requests.note_repair();
        }
        if let Some(attendance) = &mut buffer.attendance
            && lane == Lane::Reliable
            && is_progress
            && span.start <= holes.first_from(self.given_up)
        {
            attendance.progressed = context.now;
        }
        acks.note_frame(span.end);
        holes.settle(span);
    }

    fn handle_gone(
        &mut self,
        lane: Lane,
        numbers: Range<u64>,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        let Reader { holes, assembler, .. } = &mut self.readers[lane as usize];
        let span = Position::span(numbers.clone());
        if lane == Lane::BestEffort || numbers.is_empty() || !holes.has_room_for(span.start) {
            return;
        }
        holes.settle(span);
        assembler.discard(numbers.clone());
        match lane {
            Lane::Reliable => self.stop_expecting(numbers.end, buffer, context),
            Lane::Latest if numbers.start == 0 => self.newest.floor = self.newest.floor.max(numbers.end),
            _ => {}
        }
    }

    /// The lane will not bring what is missing before `end`. Another member may hold it, and is asked first.
    fn stop_expecting(&mut self, end: u64, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.given_up = self.given_up.max(Position::of(end));
        if let Some(attendance) = &mut buffer.attendance {
            attendance.unserved_before = self.given_up.number();
        }
        // Nobody keeps the messages of a link's own lane, and a silent member can ask nobody.
        if self.seat.member.is_link() || context.config.silent {
            buffer.abandon(0..end, context);
        }
    }

    /// What to acknowledge. On the reliable lane that is no more than has been handed over and saved, so a reader
    /// whose app or disk is behind slows the writer.
    fn reached(&self, lane: Lane, buffer: &ReorderBuffer) -> Option<Position> {
        let first = self.readers[lane as usize].holes.first();
        if lane != Lane::Reliable {
            return Some(first);
        }
        let confirmable = buffer.confirmable().filter(|_| self.handshake.is_complete())?;
        // The pieces of the next message may be acknowledged, since that confirms nothing.
        let is_within_next = first.number() == confirmable && !buffer.is_paused;
        Some(if is_within_next { first } else { first.min(Position::of(confirmable)) })
    }

    fn extent(&self, lane: Lane, upto: Position, buffer: &ReorderBuffer) -> Extent {
        if lane == Lane::Reliable && self.seat.features.contains(Features::EXACT_ACKS) {
            buffer.extent(upto.number())
        } else {
            Extent::default()
        }
    }

    /// Sets a lane's timers after anything that may have changed it.
    pub fn plan(&mut self, lane: Lane, buffer: &ReorderBuffer, context: &mut Context) {
        if lane == Lane::Reliable {
            self.follow_start(buffer);
            self.watch_for_stall(buffer, context);
        }
        let reached = self.reached(lane, buffer);
        let Reader { holes, acks, requests, .. } = &mut self.readers[lane as usize];
        if lane == Lane::BestEffort || context.config.silent || !self.is_live || self.is_ignored {
            (acks.timer, requests.timer) = Default::default();
            return;
        }
        // Latest values are acknowledged only when the writer asks.
        if let Some(upto) = reached.filter(|upto| lane != Lane::Latest && *upto > holes.start) {
            acks.plan(upto, context);
        }
        if lane == Lane::Reliable && buffer.unsaved.is_empty() {
            acks.plan_correction(|said| buffer.extent(said.number()), context);
        }
        let is_adrift =
            reached.is_none() && (!buffer.received().is_empty() || self.handshake.challenge().is_some());
        requests.plan(
            is_adrift
                || reached.is_some() && !holes.is_empty() && (lane == Lane::Codebook || !buffer.is_paused),
            context,
        );
    }

    /// The lane is owed what the stream is. If the start has moved back, what was ignored before it is wanted again.
    fn follow_start(&mut self, buffer: &ReorderBuffer) {
        let Reader { holes, assembler, .. } = &mut self.readers[RELIABLE];
        let start = buffer.start().unwrap_or(0);
        if start < holes.start.number() {
            for ignored in buffer.received().gaps(start..holes.start.number()) {
                holes.unsettle(Position::span(ignored.clone()));
                assembler.discard(ignored);
            }
        }
        holes.start = Position::of(start);
    }

    fn watch_for_stall(&mut self, buffer: &ReorderBuffer, Context { now, timing, config, .. }: &Context) {
        let holes = &self.readers[RELIABLE].holes;
        let (hole, known) = (holes.first_from(self.given_up), holes.known());
        let is_adrift = buffer.start().is_none() && !buffer.received().is_empty();
        if !self.is_live
            || !is_adrift && (hole.number() >= known.number() || buffer.start().is_none() || buffer.is_paused)
        {
            self.stall = None;
        } else if self.stall.is_none_or(|stall| !is_adrift && stall.is_over(hole)) {
            let is_guessed = buffer.start().is_some() && buffer.certainty() == Certainty::Guessed;
            let wait = match (config.silent || is_guessed, is_adrift) {
                (true, _) => timing.patience(),
                (false, true) => timing.longest_wait(),
                (false, false) => timing.beat() * 4,
            };
            self.stall = Some(Stall { hole, known, until: *now + wait });
        }
    }

    /// Stops waiting for what is missing before `known`. It is still asked for, and may come as history.
    fn give_up(&mut self, known: Position, buffer: &mut ReorderBuffer, context: &mut Context) {
        let Reader { holes, assembler, .. } = &mut self.readers[RELIABLE];
        if holes.is_crowded() || context.config.silent {
            let doubtful = holes.first().number()..known.number();
            holes.unsettle(Position::span(doubtful.clone()));
            assembler.discard(doubtful);
        }
        self.stop_expecting(known.number(), buffer, context);
    }

    pub fn deadlines(&self, context: &Context) -> Deadlines {
        let readers = self.readers.iter();
        let request = earliest(readers.clone().map(|reader| reader.requests.timer.due()));
        let fragments = readers.clone().map(|reader| reader.fragment_expiry.due());
        let timers = [self.stall.map(|stall| stall.until), self.handshake.holds_back_until()].into_iter();
        Deadlines {
            timer: if self.is_live { earliest(timers.chain(fragments)) } else { self.kept_until },
            transmit: earliest(readers.clone().map(|reader| reader.acks.timer.due()).chain([request])),
            ride: earliest(readers.map(|reader| reader.acks.ready_from(context)).chain([request])),
        }
    }

    pub fn handle_timeout(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.handshake.handle_timeout(context.now);
        if let Some(Stall { known, .. }) = self.stall.take_if(|stall| stall.until <= context.now) {
            match buffer.start() {
                Some(_) => self.give_up(known, buffer, context),
                None => self.guess_start(known.number(), buffer, context),
            }
        }
        for lane in Lane::ALL {
            if self.readers[lane as usize].fragment_expiry.fire(context.now) {
                self.lose_fragments(lane, buffer, context);
            }
        }
        self.plan_all(buffer, context);
    }

    /// The rest of an unfinished message has not come.
    fn lose_fragments(&mut self, lane: Lane, buffer: &mut ReorderBuffer, context: &mut Context) {
        let reader = &mut self.readers[lane as usize];
        let Some(last) = reader.assembler.numbers().last() else { return };
        reader.drop_fragments();
        self.note_undecoded(lane, last);
        self.lose_block(lane, last, buffer, context);
    }

    /// The peer has gone. What its reliable stream waits for is now up to the other members.
    ///
    /// If it has only expired it may come back, so its codebook and the pieces of its reliable messages are kept
    /// until [`shed`](Self::shed).
    pub fn suspend(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        let known = self.readers[RELIABLE].holes.known().messages_begun();
        let has_missed_some = self.handshake.earliest_owed.is_some_and(|first| first < known);
        if !buffer.received().is_empty() || has_missed_some {
            self.guess_start(known, buffer, context);
        }
        buffer.known = buffer.known.max(known);
        buffer.attendance = None;
        for lane in [Lane::BestEffort, Lane::Latest, Lane::Codebook] {
            self.readers[lane as usize].drop_fragments();
        }
        // Its values go with it, so they are wanted again if it comes back.
        self.readers[Lane::Latest as usize]
            .holes
            .unsettle(Position::span(self.newest.floor..Position::NUMBERS));
        self.is_live = false;
        self.kept_until =
            Some(context.now + context.timing.resume_wait(self.readers[RELIABLE].assembler.bytes()));
        self.plan_all(buffer, context);
    }

    /// Frees what is large of an expired peer. If it does come back, its codebook is fetched like a stranger's.
    pub fn shed(&mut self) {
        debug_assert!(!self.is_live);
        self.readers[RELIABLE].drop_fragments();
        self.readers[Lane::Codebook as usize] = Reader::default();
        self.newest.shed();
        self.decoder = None;
        self.lease = None;
        self.kept_until = None;
    }

    pub fn plan_all(&mut self, buffer: &ReorderBuffer, context: &mut Context) {
        Lane::ALL.into_iter().for_each(|lane| self.plan(lane, buffer, context));
    }

    /// The peer is protecting its reliable messages with parity, in datagrams of about this size.
    pub fn note_guard(&mut self, bytes: usize, Context { now, timing, .. }: &Context) {
        self.readers[RELIABLE].requests.guard =
            Some((*now + timing.parity_wait(0), timing.parity_wait(bytes)));
    }

    pub fn owes_ack(&self) -> bool {
        self.readers[RELIABLE].acks.timer.is_set()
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
        if self.is_live && !self.is_ignored && holes.first() > holes.start {
            acks.timer.set(now);
        }
    }

    /// Gives how many acknowledgements it wrote. Sets `is_adrift` if the writer seems not to know that
    /// this member is in the channel.
    pub fn write_feedback(
        &mut self,
        draft: &mut Draft<'_>,
        buffer: &ReorderBuffer,
        is_adrift: &mut bool,
        context: &mut Context,
    ) -> u64 {
        let mut count = 0;
        for lane in Lane::ALL {
            let (reached, id) = (self.reached(lane, buffer), LaneId { channel: self.seat.channel, lane });
            let Some(upto) = reached else {
                *is_adrift |= self.write_handshake(draft, id, context);
                continue;
            };
            let extent = self.extent(lane, upto, buffer);
            let Reader { holes, acks, requests, .. } = &mut self.readers[lane as usize];
            let requests_now = requests.timer.is_due(context.now);
            if acks.ready_from(context).is_some_and(|from| from <= context.now) {
                count += u64::from(acks.write(draft, self.seat.run, id, upto, extent, context.now));
            }
            if requests_now {
                requests.write(draft, self.seat.run, id, holes, context);
            }
        }
        count
    }

    /// Asks for the poll that the reliable lane needs, and says whether the writer has had to be asked before.
    fn write_handshake(&mut self, draft: &mut Draft<'_>, lane: LaneId, context: &mut Context) -> bool {
        let Reader { acks, requests, .. } = &mut self.readers[RELIABLE];
        acks.timer.clear();
        if !requests.timer.is_due(context.now) {
            return false;
        }
        let writer = self.seat.run;
        let is_repeat = requests.pass(context) > 0;
        match self.handshake.challenge() {
            Some(witness) => {
                draft.push(&Frame::Challenge { writer, channel: lane.channel, witness }) && is_repeat
            }
            // The first turn is left for the writer's own poll to come in.
            None => is_repeat && draft.push(&Frame::Nack { writer, lane, missing: Ranges::default() }),
        }
    }
}
