//! The app's end of a queue.

use std::sync::Arc;
use std::task::Poll;

use parking_lot::Mutex;
use tersecast_protocol::ChannelId;

use super::backlog::Label;
use super::state::{CAUGHT_UP_BYTES, Queue};
use crate::dispatch::notifier::ReadyCallback;
use crate::dispatch::wakers::Waiter;
use crate::error::{Error, Result};
use crate::event::Event;

/// A form in which the app gets an event: alone, or with the name of its channel.
pub(crate) trait QueueItem {
    fn new(label: &Label, event: Event) -> Self;
}

impl QueueItem for Event {
    #[inline]
    fn new(_: &Label, event: Event) -> Self {
        event
    }
}

impl QueueItem for (Arc<str>, Event) {
    #[inline]
    fn new(label: &Label, event: Event) -> Self {
        (label.name.clone(), event)
    }
}

/// Reads a queue. It takes only the queue's own lock.
#[derive(Debug)]
pub(crate) struct EventReceiver {
    queue: Arc<Mutex<Queue>>,
}

impl EventReceiver {
    pub(super) fn new(queue: Arc<Mutex<Queue>>) -> Self {
        Self { queue }
    }

    pub(super) fn reads_from(&self, queue: &Arc<Mutex<Queue>>) -> bool {
        Arc::ptr_eq(&self.queue, queue)
    }

    /// Returns the next event. If there is none, registers `waiter` to be woken when there is.
    ///
    /// Calls `on_caught_up` if this read has made the room that the dispatcher is waiting for.
    /// The queue's lock is not held during that call, so it may take the node's state lock.
    ///
    /// Once the queue is closed and empty, fails with [`Error::Closed`] or [`Error::Failed`].
    #[inline]
    pub fn poll<T: QueueItem>(
        &self,
        waiter: Option<&Waiter>,
        on_caught_up: impl FnOnce(),
    ) -> Poll<Result<T>> {
        let mut guard = self.queue.lock();
        let queue = &mut *guard;
        queue.has_started = true;
        // Asking for an event shows that the app has finished with the one before.
        queue.finish_last_event();

        // A failure or a close shows only once the queue is empty, so it hides no event.
        let Some(event) = queue.backlog.pop() else {
            if let Some(cause) = &queue.failure {
                return Poll::Ready(Err(Error::Failed(cause.clone())));
            }
            if queue.is_closed {
                return Poll::Ready(Err(Error::Closed));
            }
            if let Some(waiter) = waiter {
                queue.wakers.add(waiter);
            }
            return Poll::Pending;
        };

        let label = queue.backlog.front_label();
        if let Some(taken) = &mut queue.taken
            && let Some(channel) = label.channel
        {
            taken.begin(channel, &event);
        }
        let item = T::new(label, event);

        // The state lock comes before a queue's lock, so release ours before the callback.
        if queue.is_catch_up_awaited && queue.backlog.bytes() <= CAUGHT_UP_BYTES {
            queue.is_catch_up_awaited = false;
            drop(guard);
            on_caught_up();
        }
        Poll::Ready(Ok(item))
    }

    /// Sets the function to call when events arrive, in place of any earlier one. The calling
    /// thread must hold none of the node's locks.
    pub fn set_callback(&self, callback: ReadyCallback) {
        let mut queue = self.queue.lock();
        if queue.is_closed {
            // The notifier may have stopped, and the app must still learn of the close.
            drop(queue);
            callback.call_here();
            return;
        }

        queue.has_started = true;
        if queue.backlog.event_count() > 0 {
            callback.schedule();
        }
        let replaced = queue.on_ready.replace(callback);
        drop(queue);
        drop(replaced);
    }

    /// Prepares for the handle being dropped. The calling thread must hold none of the node's
    /// locks.
    pub fn finish_reading(&self) {
        let mut queue = self.queue.lock();
        // If a panic is dropping the handle, the app has probably not dealt with the last event.
        // That is then left to be delivered again.
        if !std::thread::panicking() {
            queue.finish_last_event();
        }

        let callback = queue.on_ready.take();
        drop(queue);
        drop(callback);
    }

    /// From here on, counts an event as taken only when it is [marked](Self::mark_taken).
    pub fn take_explicitly(&self) {
        if let Some(taken) = &mut self.queue.lock().taken {
            taken.set_explicit();
        }
    }

    #[inline]
    pub fn mark_taken(&self, channel: ChannelId, event: &Event) {
        if let Some(taken) = &mut self.queue.lock().taken {
            taken.mark(channel, event);
        }
    }

    /// Reads every event that is waiting.
    #[cfg(test)]
    pub fn drain_as<T: QueueItem>(&self) -> Vec<T> {
        let mut items = Vec::new();
        while let Poll::Ready(Ok(item)) = self.poll(None, || {}) {
            items.push(item);
        }
        items
    }

    #[cfg(test)]
    pub fn drain(&self) -> Vec<Event> {
        self.drain_as()
    }
}
