//! Hands the app's wakers and callbacks to a thread that holds none of the node's locks.
//!
//! Events are dispatched under the state lock, and usually on the driver. An app's waker may do
//! anything: send, block, or own the last handle on a channel or on the node. So it is neither
//! called nor dropped there. It is put in a queue, as a [`Job`] for the *notifier* thread. A slow
//! job then delays only the jobs behind it, and never the protocol.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use crossbeam_channel::{Receiver, Sender};

/// The sending end of the notifier thread's queue.
///
/// The queue needs no limit. Each waker in it stands for a poll by the app, and each callback is
/// in it at most twice.
#[derive(Debug, Clone)]
pub(crate) struct Notifier {
    jobs: Sender<Job>,
}

/// What the notifier thread is asked to do.
#[derive(Debug)]
pub(crate) enum Job {
    /// Wake an async task. Cloning or dropping a `Waker` runs the app's code, whereas an `Arc` of
    /// one can be cloned under a lock.
    Wake(Arc<Waker>),
    Call(Arc<Callback>),
    /// End the thread. No waker or callback is registered with the node any more.
    Stop,
}

impl Notifier {
    /// Returns a notifier, and the end of its queue that the thread reads.
    pub fn new() -> (Self, Receiver<Job>) {
        let (jobs, receiver) = crossbeam_channel::unbounded();
        (Self { jobs }, receiver)
    }

    pub fn submit(&self, job: Job) {
        // This fails only after the thread has stopped, when there is nobody left to tell.
        let _ = self.jobs.send(job);
    }
}

impl Job {
    /// Runs the app's code. The calling thread must hold none of the node's locks.
    pub fn run(self) {
        match self {
            Self::Wake(waker) => waker.wake_by_ref(),
            Self::Call(callback) => callback.call(),
            Self::Stop => {}
        }
    }
}

/// A function of the app's, to be called when a handle has events.
pub(crate) struct Callback {
    function: Box<dyn Fn() + Send + Sync>,
    /// Whether a call is waiting in the notifier's queue. It then stands for any further ones.
    is_queued: AtomicBool,
}

impl Callback {
    fn call(&self) {
        // Clear the flag first, so that an event which arrives during the call brings another.
        self.is_queued.store(false, Ordering::SeqCst);
        (self.function)();
    }
}

impl fmt::Debug for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Callback").finish_non_exhaustive()
    }
}

/// A callback, with the notifier that is to call it.
#[derive(Debug)]
pub(crate) struct ReadyCallback {
    callback: Arc<Callback>,
    notifier: Notifier,
}

impl ReadyCallback {
    pub fn new(function: impl Fn() + Send + Sync + 'static, notifier: Notifier) -> Self {
        let callback = Arc::new(Callback {
            function: Box::new(function),
            is_queued: AtomicBool::new(false),
        });
        Self { callback, notifier }
    }

    /// Has the callback called, unless a call is already waiting.
    pub(super) fn schedule(&self) {
        if !self.callback.is_queued.swap(true, Ordering::SeqCst) {
            self.notifier.submit(Job::Call(self.callback.clone()));
        }
    }

    /// Has the callback called once more, and then dropped, on the notifier thread.
    pub(super) fn schedule_last(self) {
        self.notifier.submit(Job::Call(self.callback));
    }

    /// Calls the callback on this thread, which must hold none of the node's locks.
    pub(super) fn call_here(self) {
        self.callback.call();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{WakeCounter, run_jobs};

    #[test]
    fn calls_are_merged_only_while_one_is_waiting() {
        let (notifier, jobs) = Notifier::new();
        let (calls, waker) = WakeCounter::with_waker();
        let callback = ReadyCallback::new(move || waker.wake_by_ref(), notifier);

        callback.schedule();
        callback.schedule();
        assert_eq!(calls.count(), 0);
        run_jobs(&jobs);
        assert_eq!(calls.count(), 1);

        callback.schedule();
        run_jobs(&jobs);
        assert_eq!(calls.count(), 2);
    }

    #[test]
    fn the_last_call_drops_the_callback_on_the_notifier() {
        let (notifier, jobs) = Notifier::new();
        let (calls, waker) = WakeCounter::with_waker();

        ReadyCallback::new(move || waker.wake_by_ref(), notifier).schedule_last();
        assert_eq!(Arc::strong_count(&calls), 2);

        run_jobs(&jobs);
        assert_eq!(calls.count(), 1);
        assert_eq!(Arc::strong_count(&calls), 1);
    }
}
