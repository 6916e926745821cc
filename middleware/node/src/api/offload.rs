//! Runs a blocking call for an async task, without depending on any particular executor.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::thread;

use parking_lot::Mutex;

use crate::error::{Error, Result};

/// Where the thread leaves its result for the task. The task's waker is the app's code, so it is
/// cloned, woken and dropped only while this is unlocked.
struct Slot<T> {
    result: Option<Result<T>>,
    waker: Option<Waker>,
}

/// Starts `work` on a thread with the given name, and returns a future of its result. Dropping the
/// future does not stop the thread.
pub(super) fn run_on_new_thread<T, F>(
    name: &str,
    work: F,
) -> impl Future<Output = Result<T>> + Send + use<T, F>
where
    T: Send + 'static,
    F: FnOnce() -> Result<T> + Send + 'static,
{
    let slot = Arc::new(Mutex::new(Slot {
        result: None,
        waker: None,
    }));

    let thread_slot = slot.clone();
    let body = move || {
        let result = work();

        let mut slot = thread_slot.lock();
        slot.result = Some(result);
        let waker = slot.waker.take();
        drop(slot);
        if let Some(waker) = waker {
            waker.wake();
        }
    };
    if let Err(error) = thread::Builder::new().name(name.into()).spawn(body) {
        slot.lock().result = Some(Err(Error::System(error)));
    }

    poll_fn(move |context| {
        let waker = context.waker().clone();
        let mut slot = slot.lock();
        let result = slot.result.take();
        let replaced = slot.waker.replace(waker);
        drop(slot);
        drop(replaced);

        result.map_or(Poll::Pending, Poll::Ready)
    })
}
