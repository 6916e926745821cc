//! The reader's end of one peer's four lanes in one channel.
//!
//! A [`Source`] passes each frame and timeout to the reader of the lane that it concerns:
//!
//! | lane | reader | repairs losses | acknowledges | delivers |
//! |---|---|---|---|---|
//! | best effort | [`BestEffortReader`] | no | never | at once, unless a later message has come |
//! | latest | [`LatestReader`] | yes | when polled | at once, unless the key has a newer value |
//! | reliable | [`ReliableReader`] | yes | what it delivered | through a [`ReorderBuffer`] |
//! | codebook | [`CodebookReader`] | yes | what it received | to the decoder of the other three |
//!
//! The three lanes that are repaired each have a [`RepairState`].

mod best_effort;
mod codebook;
mod fragments;
mod key_table;
mod latest;
mod reliable;
mod repair;
mod writer;

use std::time::Instant;

use bytes::Bytes;

use self::best_effort::BestEffortReader;
use self::codebook::CodebookReader;
pub(super) use self::codebook::DecodeBuffer;
use self::latest::LatestReader;
use self::reliable::ReliableReader;
use self::repair::RepairState;
use self::writer::WriterInfo;
use super::assembler::Reassembled;
use super::feedback::Feedback;
use super::handshake::FirstContact;
use super::reorder::ReorderBuffer;
use super::schedule::Deadlines;
use super::unpacking::Unpacked;
use crate::context::Context;
use crate::error::Discard;
use crate::membership::Subscription;
use crate::names::ChannelId;
use crate::range_set::RangeSet;
use crate::time::earliest;
use crate::wire::{Block, DatagramBuilder, Lane, LaneFrame, Position};

/// The result of handling a lane's frame.
#[derive(Debug)]
pub(super) enum Outcome {
    /// The frame needs nothing more.
    Done,
    /// The frame must be parked and tried again. It uses a template that has not arrived, or must
    /// wait for the answer to a challenge.
    TooEarly,
    /// The frame brought something that parked frames may be waiting for.
    Unblocked,
    /// The frame was the last missing fragment of a message. It counts as having arrived only when
    /// the message has been unpacked, and passed to [`Source::handle_unpacked`].
    Completed(Box<Reassembled>),
}

/// Reads one peer's lanes in one channel.
///
/// Most methods take the [`ReorderBuffer`] of the peer's reliable messages. History owns that
/// buffer, because it outlives the source.
///
/// # Invariants
///
/// - `kept_until` is set only while the peer is not live.
#[derive(Debug)]
pub(super) struct Source {
    writer: WriterInfo,
    best_effort: BestEffortReader,
    latest: LatestReader,
    reliable: ReliableReader,
    codebook: CodebookReader,
    /// While the peer is expired: when to [free its memory](Self::free_memory).
    kept_until: Option<Instant>,
    /// The deadlines under which the inbox's schedule currently has this source.
    pub scheduled: Deadlines,
}

impl Source {
    /// A source for a peer in this member's `channel`. It is not live until it is
    /// [resumed](Self::resume).
    pub fn new(
        subscription: Subscription,
        channel: ChannelId,
        contact: FirstContact,
        context: &Context,
    ) -> Self {
        Self {
            best_effort: BestEffortReader::new(&subscription, contact, context),
            latest: LatestReader::default(),
            reliable: ReliableReader::new(&subscription, contact, context),
            codebook: CodebookReader::default(),
            writer: WriterInfo {
                subscription,
                channel,
                is_live: false,
                is_ignored: contact.is_ignored,
            },
            kept_until: None,
            scheduled: Deadlines::default(),
        }
    }

    pub fn subscription(&self) -> &Subscription {
        &self.writer.subscription
    }

    /// This member's number for the channel.
    pub fn channel(&self) -> ChannelId {
        self.writer.channel
    }

    /// Whether the peer is in the channel and has not expired.
    pub fn is_live(&self) -> bool {
        self.writer.is_live
    }

    /// Starts reading, or continues after the peer had expired.
    pub fn resume(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.writer.is_live = true;
        self.kept_until = None;
        self.reliable.resume(&self.writer, buffer, context);
        self.reschedule(buffer, context);
    }

    /// Stops reading, because the peer has left or expired.
    ///
    /// An expired peer may come back. So its codebook and the fragments of its reliable messages
    /// are kept for a while, until [`free_memory`](Self::free_memory).
    pub fn suspend(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.reliable.suspend(buffer, context);
        self.best_effort.suspend();
        self.latest.suspend();
        self.codebook.repair.drop_fragments();

        // The longer the fragments took to arrive, the longer they are worth keeping.
        let fragment_bytes = self.reliable.repair.fragments.bytes();
        self.writer.is_live = false;
        self.kept_until = Some(context.now + context.timing.resume_timeout(fragment_bytes));
        self.reschedule(buffer, context);
    }

    /// Frees the large state of an expired peer. If the peer does come back, its codebook is
    /// fetched again from the start.
    pub fn free_memory(&mut self) {
        debug_assert!(!self.writer.is_live);
        self.reliable.repair.drop_fragments();
        self.codebook.reset();
        self.latest.forget_keys();
        self.kept_until = None;
    }

    /// Takes account of changes to `buffer` that did not come from this peer: messages relayed by
    /// other members, gaps, and messages that the store has saved.
    pub fn sync_with_stream(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        self.reliable
            .sync_with_stream(&self.writer, buffer, context);
    }

    pub fn handle_frame(
        &mut self,
        lane: Lane,
        frame: &LaneFrame<'_>,
        buffer: &mut ReorderBuffer,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let writer = &self.writer;
        if !writer.is_being_read() {
            return Ok(Outcome::Done);
        }
        // A poll goes to the whole group, but only the reader that it names may answer.
        let polls_another_reader =
            matches!(frame, LaneFrame::Poll(poll) if poll.reader != context.incarnation);

        let codebook = &mut self.codebook;
        match lane {
            Lane::BestEffort => {
                let reader = &mut self.best_effort;
                reader.handle_frame(frame, writer, buffer, codebook, decoded, context)
            }
            _ if polls_another_reader => Ok(Outcome::Done),
            Lane::Latest => {
                let reader = &mut self.latest;
                reader.handle_frame(frame, writer, buffer, codebook, decoded, context)
            }
            Lane::Reliable => {
                let reader = &mut self.reliable;
                reader.handle_frame(frame, writer, buffer, codebook, decoded, context)
            }
            Lane::Codebook => codebook.handle_frame(frame, writer, buffer, decoded, context),
        }
    }

    /// Handles a message that a frame had [completed](Outcome::Completed).
    pub fn handle_unpacked(
        &mut self,
        lane: Lane,
        unpacked: &Unpacked,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let writer = &self.writer;
        if !writer.is_being_read() {
            return Ok(());
        }
        match lane {
            Lane::BestEffort => self.best_effort.handle_unpacked(unpacked, writer, context),
            Lane::Latest => {
                let outcome = self.latest.handle_unpacked(unpacked, writer, context);
                self.latest.follow_up(writer, buffer, context);
                outcome
            }
            Lane::Reliable => {
                let outcome = self
                    .reliable
                    .handle_unpacked(unpacked, writer, buffer, context);
                self.reliable.schedule(writer, buffer, context);
                outcome
            }
            // Announcements are not packed.
            Lane::Codebook => Ok(()),
        }
    }

    /// Decodes a block of another member's messages, which this peer relays with its own codebook.
    pub fn decode_relayed(
        &mut self,
        block: &Block<'_>,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Vec<Bytes>, Discard> {
        let codebook = &mut self.codebook;
        let block = codebook.decode(block, &self.writer, decoded, context)?;
        Ok(block.payloads().collect())
    }

    /// Gives up on a parked block, whose first message is `first`.
    pub fn lose_block(
        &mut self,
        lane: Lane,
        first: u64,
        buffer: &mut ReorderBuffer,
        context: &mut Context,
    ) {
        let writer = &self.writer;
        if !writer.is_being_read() {
            return;
        }
        match lane {
            Lane::BestEffort => self.best_effort.lose_message(first, writer, context),
            Lane::Latest => self.latest.lose_message(first, writer, buffer, context),
            Lane::Reliable => self.reliable.lose_message(first, writer, buffer, context),
            Lane::Codebook => self.codebook.lose_message(first, writer, context),
        }
    }

    /// Notes another reader's NACK, so that this member need not request the same.
    pub fn overhear_nack(&mut self, lane: Lane, missing: &RangeSet<Position>) {
        let repair = match lane {
            Lane::BestEffort => return,
            Lane::Latest => &mut self.latest.repair,
            Lane::Reliable => &mut self.reliable.repair,
            Lane::Codebook => &mut self.codebook.repair,
        };
        repair.nacks.overhear(missing);
    }

    /// Notes that the peer protects its reliable messages with parity, in datagrams of about
    /// `datagram_bytes`.
    pub fn note_fec_protection(&mut self, datagram_bytes: usize, context: &Context) {
        self.reliable.note_fec_protection(datagram_bytes, context);
    }

    /// Whether an ACK of the reliable lane is scheduled.
    pub fn has_pending_ack(&self) -> bool {
        self.reliable.repair.acks.timer.is_set()
    }

    pub fn has_reliable_holes(&self) -> bool {
        !self.reliable.repair.holes.is_empty()
    }

    /// Acknowledges the reliable lane in the next datagram.
    pub fn acknowledge_now(&mut self, now: Instant) {
        if self.writer.is_being_read() {
            self.reliable.acknowledge_now(now);
        }
    }

    /// Sets the ACK and NACK timers of every lane from its current state.
    pub fn reschedule(&mut self, buffer: &ReorderBuffer, context: &mut Context) {
        self.latest.schedule(&self.writer, buffer, context);
        self.reliable.schedule(&self.writer, buffer, context);
        self.codebook.schedule(&self.writer, context);
    }

    /// When this source next needs a timeout, or has feedback to send.
    pub fn deadlines(&self, context: &Context) -> Deadlines {
        debug_assert!(!self.writer.is_live || self.kept_until.is_none());
        let timer = if self.writer.is_live {
            earliest([
                self.best_effort.next_timeout(),
                self.latest.repair.fragments.expiry(),
                self.reliable.next_timeout(),
                self.codebook.repair.fragments.expiry(),
            ])
        } else {
            self.kept_until
        };

        let lanes = [
            &self.latest.repair,
            &self.reliable.repair,
            &self.codebook.repair,
        ];
        Deadlines {
            timer,
            transmit: earliest(lanes.map(RepairState::next_transmit)),
            piggyback: earliest(lanes.map(|lane| lane.piggyback_from(context))),
        }
    }

    pub fn handle_timeout(&mut self, buffer: &mut ReorderBuffer, context: &mut Context) {
        let writer = &self.writer;
        self.reliable.handle_timeout(writer, buffer, context);

        // The source has one timer for all lanes, so each lane checks its own deadline.
        self.best_effort.expire_fragments(writer, context);
        self.latest.expire_fragments(writer, buffer, context);
        self.reliable.expire_fragments(writer, buffer, context);
        self.codebook.expire_fragments(writer, context);

        self.reschedule(buffer, context);
    }

    /// Writes the ACKs and NACKs that are ready, and records them in `feedback`.
    pub fn write_feedback(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        buffer: &ReorderBuffer,
        feedback: &mut Feedback,
        context: &mut Context,
    ) {
        let writer = &self.writer;
        self.latest
            .write_feedback(builder, writer, feedback, context);
        self.reliable
            .write_feedback(builder, writer, buffer, feedback, context);
        self.codebook
            .write_feedback(builder, writer, feedback, context);
    }
}
