//! Makes a future of a call that the library offers only in blocking form.
//!
//! Links and taps have no readiness to wait for. So when one has nothing at hand, a thread waits on
//! it for one slice of time, and then wakes the futures. What that thread gets is kept for whichever
//! future is polled next, so cancelling one loses nothing.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;
use std::{mem, thread};

use pyo3::prelude::*;
use tersecast::Error;

use crate::errors::{ResourceError, exception};
use crate::fork;
use crate::waiting::{SLICE, lock};

/// Waits for the next item, and fails with [`Error::Timeout`] after the given time.
type Fetch<T> = Box<dyn Fn(Duration) -> tersecast::Result<T> + Send + Sync>;

/// A source of items.
///
/// # Invariants
///
/// No fetch begins while another is going on or its result is held, so items stay in order.
pub struct Fetcher<T> {
    fetch: Fetch<T>,
    state: Mutex<State<T>>,
}

struct State<T> {
    is_fetching: bool,
    held: Option<tersecast::Result<T>>,
    waiters: Vec<Waker>,
}

impl<T: Send + 'static> Fetcher<T> {
    pub fn new(
        fetch: impl Fn(Duration) -> tersecast::Result<T> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let state = State {
            is_fetching: false,
            held: None,
            waiters: Vec::new(),
        };
        Arc::new(Self {
            fetch: Box::new(fetch),
            state: Mutex::new(state),
        })
    }

    pub async fn next(self: Arc<Self>) -> PyResult<T> {
        poll_fn(|context| self.poll(context.waker())).await
    }

    fn poll(self: &Arc<Self>, waker: &Waker) -> Poll<PyResult<T>> {
        let mut state = lock(&self.state);
        if let Some(result) = state.held.take() {
            return Poll::Ready(result.map_err(exception));
        }

        if !state.is_fetching {
            match (self.fetch)(Duration::ZERO) {
                Err(Error::Timeout) => self.spawn()?,
                result => return Poll::Ready(result.map_err(exception)),
            }
            state.is_fetching = true;
        }
        state.waiters.push(waker.clone());
        Poll::Pending
    }

    fn spawn(self: &Arc<Self>) -> PyResult<()> {
        let fetcher = self.clone();
        let thread = thread::Builder::new().name("tersecast-fetch".into());
        match thread.spawn(move || fetcher.fetch_for_one_slice()) {
            Ok(_) => Ok(()),
            Err(error) => Err(ResourceError::new_err(format!(
                "cannot start a thread: {error}"
            ))),
        }
    }

    fn fetch_for_one_slice(&self) {
        let result = fork::between_forks(|| (self.fetch)(SLICE));

        let mut state = lock(&self.state);
        debug_assert!(state.is_fetching && state.held.is_none());
        state.is_fetching = false;
        if !matches!(result, Err(Error::Timeout)) {
            state.held = Some(result);
        }
        for waiter in mem::take(&mut state.waiters) {
            waiter.wake();
        }
    }
}
