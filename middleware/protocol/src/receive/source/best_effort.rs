//! The reader of a peer's best-effort lane.
//!
//! Nothing on this lane is acknowledged or repaired. A message is delivered as soon as it arrives,
//! unless a later one has been delivered already. The numbers that are skipped become a gap.

use std::time::Instant;

use super::Outcome;
use super::codebook::{CodebookReader, DecodeBuffer};
use super::fragments::{BufferNeed, Fragments};
use super::writer::WriterInfo;
use crate::context::Context;
use crate::error::Discard;
use crate::event::Event;
use crate::membership::Subscription;
use crate::message::{Delivery, Gap, Message};
use crate::receive::handshake::FirstContact;
use crate::receive::reorder::ReorderBuffer;
use crate::receive::unpacking::Unpacked;
use crate::wire::{Block, Fragment, LaneFrame};

/// Delivers one peer's best-effort messages in order, and reports the ones that it skips.
///
/// # Invariants
///
/// - `next` never decreases, so no message is delivered twice or after a later one.
#[derive(Debug)]
pub(super) struct BestEffortReader {
    /// The number after the last message that was delivered or reported as a gap.
    next: Option<u64>,
    /// The first message that should have been delivered, if that is known. It is where the first
    /// gap starts, and matters only until `next` is set.
    first_expected: Option<u64>,
    fragments: Fragments,
}

impl BestEffortReader {
    pub fn new(subscription: &Subscription, contact: FirstContact, context: &Context) -> Self {
        // All messages of a peer that joined after this member should arrive. But if that was
        // long ago, their loss is no longer worth reporting.
        let age = context
            .local_time()
            .duration_since(subscription.subscribed_at);
        let expects_all = contact.joined_later && age < context.timing.give_up_timeout();
        Self {
            next: None,
            first_expected: expects_all.then_some(0),
            fragments: Fragments::default(),
        }
    }

    /// Frees the fragments of a peer that has gone.
    pub fn suspend(&mut self) {
        self.fragments.take();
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
        match frame {
            // A duplicate, or a frame that a later one has overtaken.
            LaneFrame::Block(block) if self.is_stale(block.first) => {}
            LaneFrame::Fragment(fragment) if self.is_stale(fragment.position.number()) => {}
            // The app is behind. These messages become a gap when the next one is delivered.
            LaneFrame::Block(_) | LaneFrame::Fragment(_) if buffer.is_paused => {
                return Err(Discard::SlowReader);
            }
            LaneFrame::Block(block) => {
                return self.handle_block(block, writer, codebook, decoded, context);
            }
            LaneFrame::Fragment(fragment) => {
                return self.handle_fragment(fragment, writer, context);
            }
            LaneFrame::Status { sent, .. } => {
                // A status reveals the loss of the last messages before a pause in the stream.
                let has_started = self.next.is_some() || self.first_expected.is_some();
                if has_started && !buffer.is_paused {
                    self.skip_to(sent.number(), writer, context);
                }
            }
            // Both belong to repair, which this lane does not have.
            LaneFrame::Poll(_)
            | LaneFrame::Gone(_)
            | LaneFrame::Removals(_)
            | LaneFrame::KeyList(_) => return Err(Discard::Malformed),
        }
        Ok(Outcome::Done)
    }

    fn is_stale(&self, number: u64) -> bool {
        self.next.is_some_and(|next| number < next)
    }

    fn handle_block(
        &mut self,
        block: &Block<'_>,
        writer: &WriterInfo,
        codebook: &mut CodebookReader,
        decoded: &mut DecodeBuffer,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let decoded = match codebook.decode(block, writer, decoded, context) {
            Ok(decoded) => decoded,
            Err(reason) => {
                // This member was listening, so if the block is never decoded, that is a gap.
                self.first_expected.get_or_insert(block.first);
                if reason == Discard::Undecodable {
                    return Ok(Outcome::TooEarly);
                }
                self.lose_message(block.first, writer, context);
                return Err(reason);
            }
        };

        self.skip_to(block.first, writer, context);
        for message in decoded.messages(writer, Delivery::BestEffort, context.local_time()) {
            self.deliver(message, writer, context);
        }
        self.fragments.discard(decoded.numbers());
        Ok(Outcome::Done)
    }

    fn handle_fragment(
        &mut self,
        fragment: &Fragment<'_>,
        writer: &WriterInfo,
        context: &mut Context,
    ) -> Result<Outcome, Discard> {
        let number = fragment.position.number();
        let rank = writer.subscription.rank;
        // No message on this lane waits for an earlier one, so every fragment has priority.
        if !fragment.is_whole_message() && !BufferNeed::Priority.is_met(rank, context) {
            return Err(Discard::NoRoom);
        }

        if let Some(message) = self.fragments.add(fragment, rank, context)? {
            return Ok(Outcome::Completed(Box::new(message)));
        }
        // Keep the previous message too, in case its last fragments were only reordered.
        self.fragments.discard(0..number.saturating_sub(1));
        self.restart_expiry(context);
        Ok(Outcome::Done)
    }

    pub fn handle_unpacked(
        &mut self,
        unpacked: &Unpacked,
        writer: &WriterInfo,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let message = writer.unpacked_message(Delivery::BestEffort, unpacked, context);
        let message = message.ok_or(Discard::Malformed)?;
        // A timeout may have given up on a later message meanwhile.
        if !self.is_stale(message.number) {
            self.skip_to(message.number, writer, context);
            self.deliver(message, writer, context);
        }
        self.restart_expiry(context);
        Ok(())
    }

    fn restart_expiry(&mut self, context: &Context) {
        let timeout = context.timing.give_up_timeout();
        self.fragments.restart_expiry(context.now, timeout);
    }

    #[inline]
    fn deliver(&mut self, message: Message, writer: &WriterInfo, context: &mut Context) {
        debug_assert!(!self.is_stale(message.number));
        self.next = Some(message.number + 1);
        context.emit(writer.channel, Event::Message(message));
    }

    /// Moves on to message `to`, and reports those before it that were not delivered as a gap.
    fn skip_to(&mut self, to: u64, writer: &WriterInfo, context: &mut Context) {
        // A reader that joined mid-stream has neither number, and so gets no first gap.
        let from = self.next.or(self.first_expected).unwrap_or(to);
        self.next = Some(self.next.map_or(to, |next| next.max(to)));
        self.fragments.discard(0..to);

        if from < to {
            let gap = Gap::new(
                writer.subscription.member.clone(),
                Delivery::BestEffort,
                from..to,
            );
            context.emit(writer.channel, Event::Gap(gap));
        }
    }

    /// Gives up on a message that arrived and could not be decoded, and on all before it.
    pub fn lose_message(&mut self, number: u64, writer: &WriterInfo, context: &mut Context) {
        self.skip_to(number + 1, writer, context);
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.fragments.expiry()
    }

    pub fn expire_fragments(&mut self, writer: &WriterInfo, context: &mut Context) {
        if let Some(last) = self.fragments.poll_expired(context.now) {
            self.fragments.take();
            self.first_expected.get_or_insert(last);
            self.lose_message(last, writer, context);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    fn events_after_skips(joined_later: bool, skips: &[u64]) -> Vec<String> {
        let mut context = testing::context();
        let writer = WriterInfo {
            subscription: testing::subscription(1),
            channel: CHANNEL,
            is_live: true,
            is_ignored: false,
        };
        let contact = FirstContact {
            joined_later,
            ..FirstContact::default()
        };
        let mut reader = BestEffortReader::new(&writer.subscription, contact, &context);
        for &to in skips {
            reader.skip_to(to, &writer, &mut context);
        }
        testing::take_events(&mut context)
    }

    #[test]
    fn a_late_joiner_gets_no_gap_for_what_came_before() {
        assert_eq!(events_after_skips(false, &[5, 3, 8]), ["m1 lost 5..8"]);
    }

    #[test]
    fn a_reader_that_was_there_first_gets_a_gap_from_the_start() {
        assert_eq!(events_after_skips(true, &[5]), ["m1 lost 0..5"]);
    }
}
