//! Gets a note to one member: as a direct message if possible, and otherwise through the common
//! channel.
//!
//! A direct message reaches its recipient alone, but only one that is there and is not of the first
//! release. A reliable message in the common channel reaches everyone, and stays in history for a
//! recipient that is away. So a note goes the second way if the first is refused, and also if its
//! recipient turns out to have missed it.
//!
//! A missed message may have arrived all the same, if only its confirmation was lost. The copy
//! therefore carries the number of the original, and the recipient shows only the first to arrive.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use super::notes::Note;
use crate::{Channel, Error, Json, MemberId, Receipt, Result};

/// How many direct messages a recipient remembers, to recognise their copies. Only the last few
/// before a sender loses touch are ever copied, so this is ample.
const MAX_REMEMBERED: usize = 4096;

/// Each recipient's unconfirmed messages, oldest first. Their outcomes come in that order.
type Queues = BTreeMap<MemberId, VecDeque<Unconfirmed>>;

/// A wait for a receipt.
type Wait = <Receipt as IntoFuture>::IntoFuture;

/// The direct messages whose outcome is not known yet.
///
/// # Invariants
///
/// - No recipient's queue is empty. Each is settled before it grows, so the limit on unconfirmed
///   direct messages bounds it.
/// - A waker is the app's code, so none is woken, cloned or dropped while `queues` is locked.
#[derive(Default)]
pub(super) struct Outbox {
    queues: Mutex<Queues>,
    /// A wait for each recipient's oldest message. It is reached only through `&mut self`, and has
    /// a mutex just to keep the chat `Sync`.
    waits: Mutex<Vec<Wait>>,
    /// Wakes whoever last read the chat.
    reader: Option<Waker>,
}

struct Unconfirmed {
    note: Note,
    receipt: Receipt,
}

impl Outbox {
    /// Sends a note to one member. It does not wait for room in the queue.
    pub fn send(&self, common: &Channel, to: MemberId, note: Note) -> Result<Receipt> {
        let mut queues = self.queues.lock();
        // What the recipient has missed goes first, to keep the order.
        settle(&mut queues, common)?;

        let receipt = match common.try_send_to(to, Json(&note)) {
            Ok(receipt) => receipt,
            Err(Error::Unsupported(_) | Error::Unreachable(_)) => {
                return common.try_send(Json(&note));
            }
            Err(error) => return Err(error),
        };
        queues.entry(to).or_default().push_back(Unconfirmed {
            note,
            receipt: receipt.clone(),
        });
        drop(queues);

        // A reader that is asleep has yet to start waiting for this outcome.
        if let Some(reader) = &self.reader {
            reader.wake_by_ref();
        }
        Ok(receipt)
    }

    /// Acts on the outcomes that are known, and has the context's waker woken at the next.
    pub fn poll(&mut self, common: &Channel, context: &mut Context<'_>) -> Result<()> {
        self.reader = Some(context.waker().clone());
        let queues = self.queues.get_mut();
        let waits = self.waits.get_mut();

        loop {
            waits.clear();
            settle(queues, common)?;

            for oldest in queues.values().filter_map(VecDeque::front) {
                let mut wait = oldest.receipt.clone().into_future();
                match wait.as_mut().poll(context) {
                    Poll::Pending => waits.push(wait),
                    // The outcome has only just come, and the next pass acts on it.
                    Poll::Ready(Ok(_) | Err(Error::Unreachable(_))) => {}
                    Poll::Ready(Err(error)) => return Err(error),
                }
            }
            if waits.len() == queues.len() {
                return Ok(());
            }
        }
    }
}

/// Forgets the messages that have been confirmed, and copies the missed ones to the common channel.
fn settle(queues: &mut Queues, common: &Channel) -> Result<()> {
    let mut outcome = Ok(());
    for queue in queues.values_mut() {
        outcome = settle_queue(queue, common);
        if outcome.is_err() {
            break;
        }
    }
    queues.retain(|_, queue| !queue.is_empty());
    outcome
}

fn settle_queue(queue: &mut VecDeque<Unconfirmed>, common: &Channel) -> Result<()> {
    while let Some(mut oldest) = queue.pop_front() {
        let progress = oldest.receipt.progress();
        if !progress.confirmed.is_empty() {
            continue;
        }
        if progress.missed.is_empty() {
            queue.push_front(oldest);
            break;
        }

        oldest.note.mark_as_copy_of(oldest.receipt.number());
        if let Err(error) = common.try_send(Json(&oldest.note)) {
            // Only a full queue is worth trying again.
            if matches!(error, Error::Full) {
                queue.push_front(oldest);
            }
            return Err(error);
        }
    }
    Ok(())
}

/// Leaves out the notes, which are payloads.
impl fmt::Debug for Outbox {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Outbox").finish_non_exhaustive()
    }
}

/// The senders and numbers of the latest direct messages that have been shown.
///
/// # Invariants
///
/// There are at most [`MAX_REMEMBERED`].
#[derive(Debug, Default)]
pub(super) struct Shown {
    oldest_first: VecDeque<(MemberId, u64)>,
}

impl Shown {
    /// Records a message, and returns whether it is the first with this sender and number.
    pub fn insert(&mut self, from: MemberId, number: u64) -> bool {
        if self.oldest_first.contains(&(from, number)) {
            return false;
        }

        if self.oldest_first.len() == MAX_REMEMBERED {
            self.oldest_first.pop_front();
        }
        self.oldest_first.push_back((from, number));
        debug_assert!(self.oldest_first.len() <= MAX_REMEMBERED);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_is_recognised_until_it_is_the_oldest_of_too_many() {
        let mut shown = Shown::default();
        assert!(shown.insert(MemberId(1), 0));
        assert!(!shown.insert(MemberId(1), 0));

        for number in 0..MAX_REMEMBERED as u64 {
            assert!(shown.insert(MemberId(2), number));
        }
        assert!(!shown.insert(MemberId(2), 0));
        assert!(shown.insert(MemberId(1), 0));
    }
}
