//! Reads an event queue for the app: blocking, without blocking, or from an async task.
//!
//! [`Channel`](crate::Channel) and [`Subscription`](crate::Subscription) both read through this.
//! They differ only in whether an event comes with the name of its channel.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::dispatch::{EventReceiver, QueueItem, ReadyCallback, Waiter};
use crate::error::{Error, Result};
use crate::runtime::Shared;

/// The app's end of one queue, with the node that fills it.
#[derive(Debug)]
pub(super) struct Reader {
    pub shared: Arc<Shared>,
    pub events: EventReceiver,
}

impl Reader {
    #[inline]
    pub fn recv_timeout<T: QueueItem>(&self, timeout: Duration) -> Result<T> {
        // A busy reader usually finds an event waiting, and then needs no waker and no clock.
        match self.poll(None) {
            Poll::Ready(outcome) => outcome,
            Poll::Pending if timeout.is_zero() => Err(Error::Timeout),
            Poll::Pending => {
                let poll = |waker: &Waker| self.poll(Some(&Waiter::Thread(waker.clone())));
                self.shared.block_on_receiving(timeout, poll)
            }
        }
    }

    #[inline]
    pub fn try_recv<T: QueueItem>(&self) -> Result<Option<T>> {
        match self.poll(None) {
            Poll::Ready(outcome) => outcome.map(Some),
            Poll::Pending => Ok(None),
        }
    }

    #[inline]
    pub fn poll_recv<T: QueueItem>(&self, context: &Context<'_>) -> Poll<Result<T>> {
        // Registering a task costs an allocation, so look for an event first.
        match self.poll(None) {
            Poll::Pending => {
                let waiter = Waiter::task(context.waker(), self.shared.notifier());
                self.poll(Some(&waiter))
            }
            ready => ready,
        }
    }

    pub fn on_ready(&self, callback: impl Fn() + Send + Sync + 'static) {
        let notifier = self.shared.notifier().clone();
        self.events
            .set_callback(ReadyCallback::new(callback, notifier));
    }

    /// Takes the next event from the queue, or registers `waiter` if there is none.
    #[inline]
    fn poll<T: QueueItem>(&self, waiter: Option<&Waiter>) -> Poll<Result<T>> {
        // A channel may have been paused because this reader was behind.
        let on_caught_up = || {
            self.shared.update(|state, now| {
                let endpoint = &mut state.endpoint;
                state
                    .dispatcher
                    .handle_caught_up(&self.events, endpoint, now);
            });
        };
        self.events.poll(waiter, on_caught_up)
    }
}
