//! Blocks a Python thread so that other threads run, and Ctrl-C is honoured.
//!
//! Python runs a signal's handler only when the main thread holds the interpreter. So a long wait
//! is cut into *slices*, and the thread checks for signals between them.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Wake;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::fork;

/// The longest slice. A person does not notice this delay, and an idle thread costs next to nothing.
pub const SLICE: Duration = Duration::from_millis(50);

/// The moment at which a wait gives up, if there is one.
#[derive(Clone, Copy)]
pub struct Deadline(Option<Instant>);

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.map(|timeout| Instant::now() + timeout))
    }

    /// Returns how long to wait next. That is zero once the deadline has passed.
    pub fn next_slice(self) -> Duration {
        match self.0 {
            Some(deadline) => SLICE.min(deadline.saturating_duration_since(Instant::now())),
            None => SLICE,
        }
    }
}

/// Runs `work`, which calls the library, with the interpreter released.
pub fn released<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> T {
    py.detach(|| fork::between_forks(work))
}

/// Locks a mutex. A panic has been raised in Python already, so poisoning adds nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets a thread sleep until a future's waker is woken.
#[derive(Default)]
pub struct Sleeper {
    is_woken: Mutex<bool>,
    woken: Condvar,
}

impl Sleeper {
    /// Sleeps for at most `timeout`, and not at all if there was a wake-up since the last sleep.
    pub fn sleep(&self, timeout: Duration) {
        let is_woken = lock(&self.is_woken);
        let waited = self
            .woken
            .wait_timeout_while(is_woken, timeout, |is_woken| !*is_woken);

        let (mut is_woken, _) = waited.unwrap_or_else(PoisonError::into_inner);
        *is_woken = false;
    }
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        *lock(&self.is_woken) = true;
        self.woken.notify_one();
    }
}
