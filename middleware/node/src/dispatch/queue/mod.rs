//! The queue of unread events that one handle or subscription reads.
//!
//! The dispatcher holds the [`EventSender`], and the app's handle holds the [`EventReceiver`].
//! The sender pushes a batch at a time, so that all the messages of a datagram cost one lock and
//! one wake-up. It never blocks. Instead it reports the reader's [`Pace`], by which the
//! dispatcher pauses the channel.
//!
//! The sender that the queue is created with *owns* it, and closes it when it is dropped. A
//! subscription's queue has a further sender for each channel that it follows.

mod backlog;
mod receiver;
mod sender;
mod state;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;

use self::backlog::Backlog;
pub(crate) use self::backlog::Label;
pub(crate) use self::receiver::{EventReceiver, QueueItem};
pub(super) use self::sender::{EventSender, Overflow, Pace};
use self::state::Queue;
use super::taken::TakenTracker;

/// Creates a queue whose owner pushes events with `label`. A node with a store passes a tracker,
/// to learn what the app has taken.
pub(super) fn new(label: Label, taken: Option<TakenTracker>) -> (EventSender, EventReceiver) {
    let queue = Queue::new(Backlog::new(label.clone()), taken);
    let queue = Arc::new(Mutex::new(queue));
    (
        EventSender::owner(queue.clone(), label),
        EventReceiver::new(queue),
    )
}
