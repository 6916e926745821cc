//! The reader of a peer's latest lane.
//!
//! Each message is a key, a line feed and a payload. The writer holds only the newest message of
//! each key, so a NACK for an older one is answered with "gone". A message is delivered as soon as
//! it arrives, unless its key already has a newer value.
//!
//! A key is removed by an empty value that a removals frame has named. A reader that misses that
//! message learns of it from a key list instead.

use std::ops::Range;
use std::sync::Arc;

use super::Outcome;
use super::codebook::{CodebookReader, DecodeBuffer};
use super::fragments::BufferNeed;
use super::key_table::KeyTable;
use super::repair::RepairState;
use super::writer::WriterInfo;
use crate::context::{Context, ForwardedKeyList};
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::message::{Delivery, Message, MessageKind};
use crate::range_set::RangeSet;
use crate::receive::feedback::Feedback;
use crate::receive::reorder::ReorderBuffer;
use crate::receive::unpacking::Unpacked;
use crate::wire::{
    Block, DatagramBuilder, Fragment, Frame, KeyList, KeyListAck, Lane, LaneFrame, Position,
};

/// Delivers one peer's latest values, and never lets a key go back to an older value.
#[derive(Debug, Default)]
pub(super) struct LatestReader {
    pub repair: RepairState,
    keys: KeyTable,
    /// No message before this is any key's current value.
    floor: u64,
    /// The messages that a frame has named as removals, and that have yet to be decoded. It has at
    /// most [`limits::RANGES`] ranges.
    removals: RangeSet<u64>,
    /// The answer to a key list, which goes with the next ACK.
    key_list_ack: Option<KeyListAck>,
}

impl LatestReader {
    /// Prepares for the return of a peer that has gone. The app drops its values meanwhile, so all
    /// must then be requested again.
    pub fn suspend(&mut self) {
        self.repair.drop_fragments();
        let current = Position::range_of(self.floor..Position::NUMBER_LIMIT);
        self.repair.holes.mark_missing(current);
        self.keys.clear_values();
    }

    /// Frees the keys of a peer that has been silent for so long that no old value is in flight.
    pub fn forget_keys(&mut self) {
        self.keys = KeyTable::default();
        self.removals = RangeSet::default();
    }

    pub fn handle_frame(
        &mut self,
        frame: &LaneFrame<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        codebook: &mut CodebookReader,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let mut outcome = Ok(Outcome::Done);
        match frame {
            LaneFrame::Block(block) => {
                outcome = self.handle_block(block, writer, buffer, codebook, decoded, context);
            }
            LaneFrame::Fragment(fragment) => {
                outcome = self.handle_fragment(fragment, writer, buffer, context);
            }
            LaneFrame::Status { floor, sent } => {
                self.repair.holes.note_sent(*sent);
                self.handle_gone(0..*floor);
            }
            LaneFrame::Poll(_) => self.repair.acks.expedite(context),
            LaneFrame::Gone(numbers) => self.handle_gone(numbers.clone()),
            LaneFrame::Removals(numbers) => self.note_removals(numbers.clone()),
            // The writer repeats a key list until it is answered, so it can wait for the app.
            LaneFrame::KeyList(_) if buffer.is_paused => {}
            LaneFrame::KeyList(list) => self.handle_key_list(list, writer, context),
        }
        if !matches!(outcome, Ok(Outcome::Completed(_))) {
            self.follow_up(writer, buffer, context);
        }
        outcome
    }

    fn handle_block(
        &mut self,
        block: &Block<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        codebook: &mut CodebookReader,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let start = Position::start_of(block.first);
        self.check_room(start, BufferNeed::None, writer, buffer, context)?;
        let decoded = match codebook.decode(block, writer, decoded, context) {
            Ok(decoded) => decoded,
            Err(Discard::Undecodable) => return Ok(Outcome::TooEarly),
            Err(reason) => {
                self.lose_message(block.first, writer, buffer, context);
                return Err(reason);
            }
        };

        let mut refused = Vec::new();
        for message in decoded.messages(writer, Delivery::Latest, context.local_time()) {
            let number = message.number;
            if self.deliver(message, writer, context) == Arrival::Refused {
                refused.push(number);
            }
        }
        self.removals.remove(decoded.numbers());
        self.repair.fragments.discard(decoded.numbers());
        self.repair
            .note_arrival(Position::range_of(decoded.numbers()));
        for number in refused {
            self.request_again(number);
        }
        // Each block names the oldest current value. Holes before that need no repair.
        self.handle_gone(0..block.floor);
        Ok(Outcome::Done)
    }

    fn handle_fragment(
        &mut self,
        fragment: &Fragment<'_>,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let position = fragment.position;
        if self.repair.holes.is_done(&fragment.span()) {
            return Ok(Outcome::Done);
        }
        // Only the fragment at the first hole has priority when memory is short.
        let need = if fragment.is_whole_message() {
            BufferNeed::None
        } else if position <= self.repair.holes.first_missing() {
            BufferNeed::Priority
        } else {
            BufferNeed::Ordinary
        };
        self.check_room(position, need, writer, buffer, context)?;

        let rank = writer.subscription.rank;
        if let Some(message) = self.repair.fragments.add(fragment, rank, context)? {
            return Ok(Outcome::Completed(Box::new(message)));
        }

        self.repair.restart_fragment_expiry(context);
        self.repair.note_arrival(fragment.span());
        Ok(Outcome::Done)
    }

    /// Handles a message that a fragment had completed.
    pub fn handle_unpacked(
        &mut self,
        unpacked: &Unpacked,
        writer: &WriterInfo,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let number = unpacked.number();
        let Some(message) = writer.unpacked_message(Delivery::Latest, unpacked, context) else {
            return Err(self.repair.refuse_corrupt(number));
        };
        let arrival = self.deliver(message, writer, context);
        self.removals.remove(number..number + 1);

        self.repair.note_arrival(unpacked.span());
        self.repair.note_unpacked(number, context);
        if arrival == Arrival::Refused {
            self.request_again(number);
        }
        Ok(())
    }

    /// Acts on what a frame has changed in the lane's holes.
    pub fn follow_up(
        &mut self,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) {
        self.keys.forget_vacant(&self.repair.holes);
        self.schedule(writer, buffer, context);
    }

    /// Makes a message that has arrived a hole again.
    fn request_again(&mut self, number: u64) {
        let positions = Position::range_of(number..number + 1);
        self.repair.holes.mark_missing(positions);
    }

    /// Refuses a frame while the app is behind, or if the frame finds no room.
    fn check_room(
        &mut self,
        start: Position,
        need: BufferNeed,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &Context,
    ) -> Result<(), Discard> {
        if buffer.is_paused {
            return Err(self.repair.refuse(start, Discard::SlowReader));
        }
        // Removed keys must be remembered until the holes before them have closed. A silent member
        // cannot close them, and forgets the oldest instead.
        let is_beyond_hole = start > self.repair.holes.first_missing();
        if self.keys.has_many_vacant() && is_beyond_hole && !context.config.silent {
            return Err(self.repair.refuse(start, Discard::NoRoom));
        }
        self.repair.check_room(start, need, writer, context)
    }

    /// Delivers a message, unless it is a duplicate or its key has a newer value.
    #[inline]
    fn deliver(
        &mut self,
        mut message: Message,
        writer: &WriterInfo,
        context: &mut Context,
    ) -> Arrival {
        // A block is recorded only after its messages are delivered, so this finds duplicates.
        let number = message.number;
        let positions = Position::range_of(number..number + 1);
        if self.repair.holes.is_done(&positions) {
            return Arrival::Done;
        }
        let Some(key) = parse_key(&message.payload) else {
            context.stats.count_drop(Discard::Malformed);
            return Arrival::Done;
        };
        let payload = message.payload.slice(key.len() + 1..);
        if payload.is_empty() && self.removals.contains(number) {
            message.kind = MessageKind::Removal;
        }

        let admitted = if message.has_attribution() {
            // A forwarded value is checked later, against the numbers of the member that sent it.
            Some(key.into())
        } else if message.kind == MessageKind::Removal {
            self.keys.remove(key, number)
        } else if self.make_room_for(key, writer, context) {
            self.keys.set(key, number)
        } else {
            context.stats.count_drop(Discard::TooManyKeys);
            return Arrival::Refused;
        };

        if admitted.is_some() {
            message.key = admitted;
            message.payload = payload;
            context.emit(writer.channel, Event::Message(message));
        }
        Arrival::Done
    }

    /// Returns whether there is room for a value of `key`. If the table is full, the values that
    /// the writer no longer holds are removed. The first release evicts keys without saying so.
    #[inline]
    fn make_room_for(&mut self, key: &str, writer: &WriterInfo, context: &mut Context) -> bool {
        if self.keys.has_room_for(key) {
            return true;
        }
        let floor = self.floor;
        for (number, removed) in self.keys.select(|_, number| number < floor) {
            self.keys.remove(&removed, number);
            emit_removal(removed, number, writer, context);
        }
        self.keys.has_room_for(key)
    }

    /// Remembers which of the next frame's messages are removals. That frame may be parked.
    fn note_removals(&mut self, numbers: Range<u64>) {
        while self.removals.len() >= limits::RANGES
            && let Some(oldest) = self.removals.first()
        {
            self.removals.remove(oldest);
        }
        self.removals.insert(numbers);
    }

    /// Removes the keys that the writer no longer has, and answers if it asks.
    fn handle_key_list(&mut self, list: &KeyList, writer: &WriterInfo, context: &mut Context) {
        let peer = &writer.subscription;
        for (_, key) in self
            .keys
            .select(|hash, number| list.rules_out(hash, number))
        {
            // The removal's own number is not known. This one is no earlier, and is still before
            // any new value of the key.
            let number = list.as_of - 1;
            self.keys.remove(&key, number);
            emit_removal(key, number, writer, context);
        }
        if peer.member.is_link() {
            context.forwarded_key_lists.push(ForwardedKeyList {
                channel: writer.channel,
                link: peer.member.id(),
                list: list.clone(),
            });
        }

        if let Some(poll) = list.poll
            && poll.reader == context.incarnation
        {
            self.key_list_ack = Some(KeyListAck {
                writer: peer.incarnation,
                channel: peer.channel,
                pass: poll.pass,
                last: list.last,
            });
            self.repair.acks.expedite(context);
        }
    }

    fn handle_gone(&mut self, numbers: Range<u64>) {
        // Only a range from 0 says that all older values are gone, and so raises the floor.
        if self.repair.note_gone(numbers.clone()) && numbers.start == 0 {
            self.floor = self.floor.max(numbers.end);
        }
    }

    /// Gives up on a message that arrived and could not be decoded, and requests it again.
    pub fn lose_message(
        &mut self,
        number: u64,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) {
        self.repair.note_lost(number);
        self.schedule(writer, buffer, context);
    }

    pub fn expire_fragments(
        &mut self,
        writer: &WriterInfo,
        buffer: &ReorderBuffer,
        context: &mut Context,
    ) {
        if let Some(last) = self.repair.expire_fragments(context.now) {
            self.lose_message(last, writer, buffer, context);
        }
    }

    /// Sets the NACK timer from the lane's state. An ACK is sent only in answer to a poll.
    pub fn schedule(&mut self, writer: &WriterInfo, buffer: &ReorderBuffer, context: &mut Context) {
        if !writer.gets_feedback(context) {
            self.repair.cancel_feedback();
            return;
        }
        // A paused reader would refuse the repairs, so it requests them when the pause ends.
        let needs_repair = !self.repair.holes.is_empty() && !buffer.is_paused;
        self.repair.nacks.schedule(needs_repair, context);
    }

    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        writer: &WriterInfo,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        let repair = &mut self.repair;
        let ack = repair.cumulative_ack(Lane::Latest);
        repair.write_feedback(builder, ack, writer, feedback, context);

        let has_sent_ack = !repair.acks.timer.is_set();
        if has_sent_ack && let Some(answer) = self.key_list_ack.take() {
            // If it does not fit, the writer sends its list again.
            let _ = builder.try_push(&Frame::KeyListAck(answer));
        }
    }
}

/// What has become of a message that arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Arrival {
    /// It has been delivered, or never will be.
    Done,
    /// There was no room for its key, so it must be requested again.
    Refused,
}

/// The text before the first line feed, if that is a valid key.
fn parse_key(message: &[u8]) -> Option<&str> {
    let mut start = message.iter().take(limits::KEY_BYTES + 1);
    let length = start.position(|&byte| byte == b'\n')?;
    str::from_utf8(&message[..length]).ok()
}

/// Tells the app that one of the writer's own keys has gone.
fn emit_removal(key: Arc<str>, number: u64, writer: &WriterInfo, context: &mut Context) {
    let removal = Message::removal(writer.subscription.member.clone(), number, key);
    context.emit(writer.channel, Event::Message(removal));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_ends_at_the_first_line_feed() {
        assert_eq!(parse_key(b"x\ntwo\nlines"), Some("x"));
        assert_eq!(parse_key(b"no key"), None);
    }
}
