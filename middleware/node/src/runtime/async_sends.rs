//! The reliable messages that async tasks have asked a node with a store to send.
//!
//! Such a message must be on disk before it is sent, and a sync takes too long for an executor's
//! thread. So the task leaves its message here, and the saver writes it:
//!
//! ```text
//! waiting ── the send queue has room ──> being written ── synced ──> finished
//!    │                                        │
//!    └─ cancelled: never sent                 └─ cancelled: sent all the same
//! ```
//!
//! A channel's messages are written in the order in which they came, and those that are waiting
//! together share one sync.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use tersecast_protocol::{ChannelId, Name};

use crate::error::{Error, Result};

/// The most messages in one batch. It bounds a batch of messages that are too small for the limit
/// on bytes to matter.
const MAX_BATCH_MESSAGES: usize = 4096;

/// Identifies one message to the task that is sending it. Tickets sort in order of issue.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket {
    serial: u64,
    channel: ChannelId,
}

/// Every message that a task is still waiting to have sent.
///
/// # Invariants
///
/// - A ticket is in at most one of `waiting`, `being_written` and `finished`, and in none once it
///   has been [cancelled](Self::cancel). So the app's own futures bound the memory.
/// - No channel in `waiting` is without a message.
#[derive(Debug, Default)]
pub(crate) struct AsyncSends {
    next_serial: u64,
    waiting: BTreeMap<ChannelId, WaitingChannel>,
    being_written: BTreeSet<Ticket>,
    /// The number that each message got, or why it was not sent.
    finished: BTreeMap<Ticket, Result<u64>>,
}

#[derive(Debug)]
struct WaitingChannel {
    name: Name,
    payloads: BTreeMap<Ticket, Bytes>,
}

/// Consecutive messages of one channel, which are written in one transaction.
#[derive(Debug)]
pub(super) struct Batch {
    pub name: Name,
    pub payloads: Vec<Bytes>,
    tickets: Vec<Ticket>,
}

impl AsyncSends {
    pub fn push(&mut self, channel: ChannelId, name: &Name, payload: Bytes) -> Ticket {
        let serial = self.next_serial;
        self.next_serial += 1;
        let ticket = Ticket { serial, channel };

        self.insert(ticket, name, payload);
        ticket
    }

    /// Takes a message's outcome, if it has one yet.
    pub fn take_outcome(&mut self, ticket: Ticket) -> Option<Result<u64>> {
        self.finished.remove(&ticket)
    }

    /// Forgets a ticket. Its message is not sent, unless its write has begun.
    pub fn cancel(&mut self, ticket: Ticket) {
        self.being_written.remove(&ticket);
        self.finished.remove(&ticket);

        if let Some(waiting) = self.waiting.get_mut(&ticket.channel) {
            waiting.payloads.remove(&ticket);
            if waiting.payloads.is_empty() {
                self.waiting.remove(&ticket.channel);
            }
        }
    }

    #[inline]
    pub(super) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Returns the channels in which messages are waiting.
    pub(super) fn channels(&self) -> Vec<ChannelId> {
        self.waiting.keys().copied().collect()
    }

    /// Takes a channel's oldest waiting messages, until they come to `max_bytes` or more.
    pub(super) fn begin_batch(&mut self, channel: ChannelId, max_bytes: usize) -> Option<Batch> {
        let waiting = self.waiting.get_mut(&channel)?;
        let mut batch = Batch {
            name: waiting.name.clone(),
            payloads: Vec::new(),
            tickets: Vec::new(),
        };

        let mut bytes = 0;
        while bytes < max_bytes
            && batch.tickets.len() < MAX_BATCH_MESSAGES
            && let Some((ticket, payload)) = waiting.payloads.pop_first()
        {
            bytes += payload.len();
            batch.payloads.push(payload);
            batch.tickets.push(ticket);
            self.being_written.insert(ticket);
        }

        if waiting.payloads.is_empty() {
            self.waiting.remove(&channel);
        }
        Some(batch)
    }

    /// Records the outcome of a batch: the number of its first message, or why none was sent.
    pub(super) fn finish_batch(&mut self, batch: Batch, first_number: Result<u64>) {
        let messages = batch.tickets.into_iter().zip(batch.payloads);
        for (index, (ticket, payload)) in (0..).zip(messages) {
            let is_cancelled = !self.being_written.remove(&ticket);
            if is_cancelled {
                continue;
            }

            match &first_number {
                Ok(first) => {
                    self.finished.insert(ticket, Ok(first + index));
                }
                // The tasks are content to wait, and their tickets still sort first.
                Err(Error::Full) => self.insert(ticket, &batch.name, payload),
                Err(error) => {
                    self.finished.insert(ticket, Err(error.duplicate()));
                }
            }
        }
    }

    fn insert(&mut self, ticket: Ticket, name: &Name, payload: Bytes) {
        let entry = self.waiting.entry(ticket.channel);
        let waiting = entry.or_insert_with(|| WaitingChannel {
            name: name.clone(),
            payloads: BTreeMap::new(),
        });
        waiting.payloads.insert(ticket, payload);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Pair, name};

    /// Returns a channel in which the messages "a" to "d" are waiting, with their tickets.
    fn four_waiting() -> (AsyncSends, ChannelId, [Ticket; 4]) {
        let channel = Pair::new().channel;
        let mut sends = AsyncSends::default();
        let tickets =
            ["a", "b", "c", "d"].map(|text| sends.push(channel, &name("#room"), text.into()));
        (sends, channel, tickets)
    }

    #[test]
    fn a_message_that_is_cancelled_while_it_waits_is_never_written() {
        let (mut sends, channel, [a, b, c, d]) = four_waiting();
        sends.cancel(b);

        let batch = sends.begin_batch(channel, 2).unwrap();
        assert_eq!(batch.payloads, ["a", "c"]);

        // It is too late to stop this one, but nobody wants its outcome.
        sends.cancel(a);
        sends.finish_batch(batch, Ok(10));
        assert!(sends.take_outcome(a).is_none());
        assert!(matches!(sends.take_outcome(c), Some(Ok(11))));

        sends.cancel(d);
        assert!(!sends.has_waiting());
    }

    #[test]
    fn a_batch_that_found_no_room_keeps_its_place_and_any_other_failure_is_reported() {
        let (mut sends, channel, tickets) = four_waiting();
        let batch = sends.begin_batch(channel, 2).unwrap();
        sends.finish_batch(batch, Err(Error::Full));

        let batch = sends.begin_batch(channel, usize::MAX).unwrap();
        assert_eq!(batch.payloads, ["a", "b", "c", "d"]);

        sends.finish_batch(batch, Err(Error::Closed));
        for ticket in tickets {
            assert!(matches!(
                sends.take_outcome(ticket),
                Some(Err(Error::Closed))
            ));
        }
    }
}
