//! Sends direct messages to one member, for `send --to`.
//!
//! A direct message is in no history, so one that its recipient misses is lost for good. Each has
//! a receipt of its own, and every one of them must end as confirmed.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, bail};
use parking_lot::Mutex;
use tersecast::{Channel, Error, Member, Receipt};

use super::{Sender, Transfer};
use crate::command::send::waiter::{Waiter, describe_error};

/// Sends to one member, and follows the receipts.
pub struct DirectSender<'a> {
    channel: &'a Channel,
    recipient: Member,
    ledger: Mutex<Ledger>,
}

/// What has been queued.
///
/// # Invariants
///
/// Confirmed messages are dropped at each offer, so the send queue's limit bounds `unconfirmed`.
#[derive(Debug, Default)]
struct Ledger {
    /// The messages that are not known to be confirmed, oldest first.
    unconfirmed: VecDeque<Queued>,
    /// The size of all the messages so far.
    queued_bytes: u64,
}

#[derive(Debug)]
struct Queued {
    receipt: Receipt,
    /// The size of all the messages before this one.
    offset: u64,
}

impl<'a> DirectSender<'a> {
    pub fn new(channel: &'a Channel, recipient: Member) -> Self {
        Self {
            channel,
            recipient,
            ledger: Mutex::default(),
        }
    }

    /// Queues messages until the queue is full, and returns how many that was.
    fn queue_what_fits(&self, messages: &[&[u8]]) -> Result<usize, Error> {
        for (index, &message) in messages.iter().enumerate() {
            let receipt = match self.channel.try_send_to(&self.recipient, message) {
                Ok(receipt) => receipt,
                // After the first message, the caller meets any error again at its next offer.
                Err(_) if index > 0 => return Ok(index),
                Err(Error::Full) => return Ok(0),
                Err(error) => return Err(error),
            };

            let mut ledger = self.ledger.lock();
            let offset = ledger.queued_bytes;
            ledger.unconfirmed.push_back(Queued { receipt, offset });
            ledger.queued_bytes += message.len() as u64;
        }
        Ok(messages.len())
    }

    /// Waits until the oldest message is confirmed, and drops it. Returns `false` if there is none.
    fn confirm_oldest(&self, timeout: Duration) -> Result<bool, Error> {
        // The ledger is not locked during the wait, because the progress bar reads it.
        let receipt = match self.ledger.lock().unconfirmed.front() {
            Some(oldest) => oldest.receipt.clone(),
            None => return Ok(false),
        };
        receipt.wait(timeout)?;
        self.ledger.lock().unconfirmed.pop_front();
        Ok(true)
    }

    /// Drops the messages that have been confirmed. Fails if one has been missed.
    fn drop_confirmed(&self) -> Result<(), Error> {
        loop {
            match self.confirm_oldest(Duration::ZERO) {
                Ok(true) => {}
                Ok(false) | Err(Error::Unconfirmed(_) | Error::Timeout) => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn wait_for_oldest(&self, waiter: &mut Waiter<'_>) -> Result<bool, Error> {
        waiter.retry(
            |timeout| self.confirm_oldest(timeout),
            || Some(format!("{} to confirm", self.recipient)),
        )
    }
}

impl Sender for DirectSender<'_> {
    fn offer(&self, messages: &[&[u8]], waiter: &mut Waiter<'_>) -> Result<usize> {
        loop {
            self.drop_confirmed()?;
            let count = self.queue_what_fits(messages)?;
            if count > 0 {
                return Ok(count);
            }
            // Only a confirmation makes room.
            self.wait_for_oldest(waiter)?;
        }
    }

    fn flush(&self, waiter: &mut Waiter<'_>) -> Result<()> {
        loop {
            match self.wait_for_oldest(waiter) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(error @ Error::Unreachable(_)) => return Err(error.into()),
                Err(error) => {
                    let cause = describe_error(&error);
                    bail!("{cause}: not confirmed by {}", self.recipient);
                }
            }
        }
    }

    fn transfer(&self) -> Option<Transfer> {
        let ledger = self.ledger.lock();
        let messages = &ledger.unconfirmed;

        // Messages leave and are confirmed in order, so only one can be part of the way through
        // each step, and a binary search finds it.
        let first_unsent = messages.partition_point(|queued| queued.receipt.progress().is_sent);
        let sent = match messages.get(first_unsent) {
            Some(queued) => queued.offset + queued.receipt.progress().bytes_sent,
            None => ledger.queued_bytes,
        };
        let first_pending =
            messages.partition_point(|queued| !queued.receipt.progress().confirmed.is_empty());
        let confirmed = match messages.get(first_pending) {
            Some(queued) => queued.offset + queued.receipt.progress().bytes_confirmed,
            None => ledger.queued_bytes,
        };

        Some(Transfer {
            queued: ledger.queued_bytes,
            sent,
            confirmed: Some(confirmed),
        })
    }
}
