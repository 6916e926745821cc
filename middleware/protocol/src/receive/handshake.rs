//! How a reader and one incarnation of a writer agree on where the reliable stream starts.
//!
//! ACKs are cumulative. A reader that acknowledged before it knew its start could confirm messages
//! that it never received. So it acknowledges nothing until the writer has *polled* it, with the
//! number of the first message that it should get.
//!
//! A writer that has restarted from a store must first pass a *challenge*. If the store was copied
//! or restored from a backup, the writer would reuse message numbers, and the reader would drop
//! the new messages as duplicates and yet confirm them. So the reader shows the checksum of the
//! last message that it has from that member, and the writer compares it with its own.
//!
//! ```text
//! reader                                    writer
//!   │── challenge: number, checksum ──────────▶│   only if the writer has restarted
//!   │◀──────── poll: start, challenge passed ──│   repeated until an ACK arrives
//!   │── ACK ──────────────────────────────────▶│
//! ```
//!
//! A writer that fails the challenge says goodbye, and continues under a new id. This file has the
//! reader's state. The reliable lane's reader sends the frames.

use std::time::Instant;

use super::reorder::{Certainty, ReorderBuffer, StreamStart};
use crate::context::Context;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::ChannelId;
use crate::wire::{Features, MessageChecksum, Poll};

/// What this member knew of a writer when the writer appeared in the channel.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FirstContact {
    /// Whether this member only sends, and the writer knows to expect no ACKs from it.
    pub is_ignored: bool,
    /// Whether the writer joined after this member, which should then get all that it sends.
    pub joined_later: bool,
    /// Whether neither side can tell if the writer's earlier messages were sent before or after
    /// this member joined. They are then delivered, but marked as history.
    pub is_backlog_in_doubt: bool,
    /// The last message that this member has from the writer, to challenge it with.
    pub last_message: Option<MessageChecksum>,
}

/// The reader's side of the handshake with one incarnation of a writer.
///
/// # Invariants
///
/// - `holds_back_until` is set only while there is a `challenge`.
/// - There is no `challenge` once the handshake is complete.
#[derive(Debug)]
pub(super) struct Handshake {
    /// The challenge that the writer has yet to pass.
    challenge: Option<MessageChecksum>,
    /// Until when the writer's messages are parked to wait for the answer to the challenge. The
    /// wait is limited, because the writer may be unable to hear this member.
    holds_back_until: Option<Instant>,
    /// Whether a poll has been accepted.
    is_complete: bool,
    /// See [`FirstContact::is_backlog_in_doubt`].
    is_backlog_in_doubt: bool,
    /// The first message that this member knows it should get, without being told. If no poll
    /// comes, the stream starts no later than this.
    pub first_expected: Option<u64>,
}

impl Handshake {
    pub fn new(subscription: &Subscription, contact: FirstContact, context: &Context) -> Self {
        // Only a writer with a store can reuse numbers. One of the first release does not know
        // challenges, and would never answer.
        let can_be_challenged =
            subscription.is_restarted && subscription.features.contains(Features::CHALLENGES);
        let challenge = contact.last_message.filter(|_| can_be_challenged);

        // A silent member cannot send the challenge, so it has no answer to wait for.
        let holds_back_until = if challenge.is_some() && !context.config.silent {
            Some(context.now + context.timing.stall_timeout())
        } else {
            None
        };

        let first_expected = if contact.joined_later {
            first_message_since_joining(subscription)
        } else {
            None
        };
        Self {
            challenge,
            holds_back_until,
            is_complete: false,
            is_backlog_in_doubt: contact.is_backlog_in_doubt,
            first_expected,
        }
    }

    /// Whether the writer has said where the stream starts, so that ACKs may be sent.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// The challenge that the writer has yet to pass.
    pub fn challenge(&self) -> Option<MessageChecksum> {
        self.challenge
    }

    /// Until when the writer's messages must be parked, if they must.
    pub fn holds_back_until(&self) -> Option<Instant> {
        self.holds_back_until
    }

    /// Stops holding messages back if the answer is overdue. The challenge still stands, so
    /// nothing is acknowledged until the writer passes it.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.holds_back_until.is_some_and(|until| until <= now) {
            debug!("challenge was not answered in time");
            self.holds_back_until = None;
        }
        self.check_invariants();
    }

    /// Records that a message was sent while this member was listening, although it could not be
    /// decoded.
    pub fn note_heard(&mut self, number: u64) {
        let earliest = self.first_expected.unwrap_or(number);
        self.first_expected = Some(earliest.min(number));
    }

    /// Handles a poll, and returns the start that `buffer` should take from it, if any.
    ///
    /// The writer is known to have sent the messages before `sent_end`.
    pub fn handle_poll(
        &mut self,
        poll: Poll,
        subscription: &Subscription,
        sent_end: u64,
        buffer: &ReorderBuffer,
    ) -> Option<StreamStart> {
        // The writer polls every new reader unasked, so this poll may have crossed the challenge.
        if self.challenge.is_some() && !poll.challenge_passed {
            return None;
        }
        let is_repeat = self.is_complete;
        self.is_complete = true;
        self.challenge = None;
        self.holds_back_until = None;
        self.check_invariants();
        if !is_repeat {
            debug!(peer = %subscription.member.id(), start = poll.start, "handshake is complete");
        }

        // The stream may have a start already, from the store, a holder or an earlier poll.
        if buffer.start().is_some() {
            // An exact start stands if the writer can learn of it from the extents in the ACKs. A
            // writer that ignores extents would take the messages from its own start as confirmed,
            // so the stream has to go back for them.
            let keeps_exact_start = buffer.certainty() == Certainty::Exact
                && subscription.features.contains(Features::EXACT_ACKS);
            if is_repeat || keeps_exact_start {
                return None;
            }
        }
        Some(self.start_from(poll, subscription, sent_end))
    }

    /// The start that a poll gives, and how to treat the messages that were sent before the poll.
    fn start_from(&self, poll: Poll, subscription: &Subscription, sent_end: u64) -> StreamStart {
        // The messages before this number are from the writer's earlier incarnations.
        let incarnation_start = match subscription.first_reliable {
            Some(first) => first,
            // The first release does not say, so after a restart any of them may be.
            None if subscription.is_restarted => sent_end,
            None => 0,
        };

        // A message that may be older than this member's subscription is marked as history.
        let history_before = if self.is_backlog_in_doubt {
            sent_end
        } else if subscription.has_undated {
            incarnation_start
        } else {
            0
        };

        let certainty = if poll.is_inexact {
            Certainty::AtMost
        } else {
            Certainty::Exact
        };
        StreamStart {
            number: poll.start,
            certainty,
            history_before,
            maybe_duplicate_before: incarnation_start,
        }
    }

    fn check_invariants(&self) {
        debug_assert!(self.holds_back_until.is_none() || self.challenge.is_some());
        debug_assert!(!self.is_complete || self.challenge.is_none());
    }
}

/// The number of a writer's first reliable message since it joined the channel, if that is known.
fn first_message_since_joining(subscription: &Subscription) -> Option<u64> {
    // A writer of the first release does not say. But it numbers its first channel from 0, unless
    // it continues from a store.
    let starts_at_zero = !subscription.is_restarted && subscription.channel == ChannelId(0);
    match subscription.first_reliable {
        None if starts_at_zero => Some(0),
        first => first,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    fn poll(start: u64) -> Poll {
        Poll {
            reader: testing::context().incarnation,
            start,
            is_inexact: false,
            challenge_passed: false,
        }
    }

    /// A handshake with a restarted writer, whose message 4 this member has.
    fn after_restart(context: &Context) -> (Handshake, Subscription) {
        let writer = Subscription {
            is_restarted: true,
            ..testing::subscription(1)
        };
        let contact = FirstContact {
            last_message: Some(MessageChecksum {
                number: 4,
                checksum: 0,
            }),
            ..FirstContact::default()
        };
        (Handshake::new(&writer, contact, context), writer)
    }

    #[test]
    fn a_restarted_writer_must_pass_the_challenge() {
        let (mut handshake, writer) = after_restart(&testing::context());
        let buffer = ReorderBuffer::new(CHANNEL, testing::member(1));
        assert_eq!(handshake.handle_poll(poll(5), &writer, 5, &buffer), None);
        assert!(!handshake.is_complete());

        let answer = Poll {
            challenge_passed: true,
            ..poll(5)
        };
        let start = handshake.handle_poll(answer, &writer, 5, &buffer);
        assert_eq!(start, Some(StreamStart::new(5, Certainty::Exact)));
        assert!(handshake.is_complete());
    }

    #[test]
    fn an_unanswered_challenge_stops_holding_messages_back_but_still_stands() {
        let (mut handshake, _) = after_restart(&testing::context());
        handshake.handle_timeout(handshake.holds_back_until().unwrap());

        assert_eq!(handshake.holds_back_until(), None);
        assert!(handshake.challenge().is_some());
    }

    #[test]
    fn an_exact_start_gives_way_only_to_a_writer_that_ignores_extents() {
        let mut context = testing::context();
        let mut buffer = ReorderBuffer::new(CHANNEL, testing::member(1));
        buffer.start_at(StreamStart::new(8, Certainty::Exact), &mut context);

        let start_with = |features| {
            let writer = Subscription {
                features,
                ..testing::subscription(1)
            };
            let mut handshake = Handshake::new(&writer, FirstContact::default(), &context);
            let start = handshake.handle_poll(poll(2), &writer, 10, &buffer);
            start.map(|start| start.number)
        };
        assert_eq!(start_with(Features::OURS), None);
        assert_eq!(start_with(Features::CHALLENGES), Some(2));
    }
}
