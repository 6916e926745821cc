//! Closes nodes and links: when the app asks, when they are collected, and at exit.
//!
//! A close can take seconds, so it always runs on a thread of its own. The garbage collector then
//! need not wait for it, and whoever does wait can be interrupted.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;
use std::{mem, thread};

use pyo3::prelude::*;
use tersecast::Error;
use tracing::warn;

use crate::call::Call;
use crate::errors::{TimedOutError, exception};
use crate::exit;
use crate::fork::{self, PerProcess, ProcessBound};
use crate::waiting::lock;

/// How long a close waits for confirmations unless the app says, as in the library.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// How long an exit waits for an ordinary close. Only a stuck disk makes one take this long.
const EXIT_TIMEOUT: Duration = Duration::from_secs(30);

/// Every node and link of this process that has not finished closing, and perhaps some that have.
static UNFINISHED: PerProcess<Mutex<Vec<Arc<Shutdown>>>> = PerProcess::new();

/// Closes a node or a link, after waiting up to the given time for confirmations.
type Close = Box<dyn FnOnce(Duration) -> tersecast::Result<()> + Send>;

/// Keeps a node or a link running. Every object that needs the node shares one, so that an app may
/// keep a channel and let go of its node.
#[derive(Clone)]
pub struct Lifetime(Arc<ProcessBound<CloseOnDrop>>);

impl Lifetime {
    pub fn new(close: impl FnOnce(Duration) -> tersecast::Result<()> + Send + 'static) -> Self {
        let state = State {
            close: Some(Box::new(close)),
            ..State::default()
        };
        let shutdown = Arc::new(Shutdown(Mutex::new(state)));

        let mut unfinished = lock(UNFINISHED.get());
        unfinished.retain(|other| !lock(&other.0).is_finished);
        unfinished.push(shutdown.clone());
        Self(Arc::new(ProcessBound::new(CloseOnDrop(shutdown))))
    }

    /// Returns whether a close has begun. To a forked child, what it inherits is closed.
    pub fn is_over(&self) -> bool {
        match self.0.get() {
            Ok(CloseOnDrop(shutdown)) => lock(&shutdown.0).close.is_none(),
            Err(_) => true,
        }
    }

    /// Begins the close, and returns a call that waits for it. Only with a `timeout` is it an error
    /// if something stays unconfirmed.
    pub fn close(&self, timeout: Option<Duration>) -> Call {
        // A child may well leave a `with` block that its parent had entered.
        let Ok(CloseOnDrop(shutdown)) = self.0.get() else {
            return Call::waiting_for("the close", async { Ok(()) });
        };

        let is_first = shutdown.begin(timeout);
        let shutdown = shutdown.clone();
        Call::waiting_for("the close", async move {
            shutdown.finished().await;
            if !is_first {
                return Ok(());
            }
            let error = lock(&shutdown.0).error.take();
            match error {
                None => Ok(()),
                Some(Error::Timeout | Error::Unconfirmed(_)) if timeout.is_none() => Ok(()),
                Some(Error::Timeout) => Err(TimedOutError::new_err(
                    "closed before everything had been sent, or the other members had been heard",
                )),
                Some(error) => Err(exception(error)),
            }
        })
    }
}

struct CloseOnDrop(Arc<Shutdown>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        // A node that was started after `close_all` has nobody else to wait for its goodbye.
        if exit::has_begun() {
            let close = lock(&self.0.0).close.take();
            if let Some(close) = close {
                self.0.run(close, FLUSH_TIMEOUT);
            }
        } else {
            self.0.begin(None);
        }
    }
}

/// The progress of one close.
struct Shutdown(Mutex<State>);

#[derive(Default)]
struct State {
    /// It is `None` once the close has begun.
    close: Option<Close>,
    /// Whether the app has allowed it more than the usual time.
    is_long: bool,
    is_finished: bool,
    error: Option<Error>,
    waiters: Vec<Waker>,
}

impl Shutdown {
    /// Begins the close. Returns `false` if it had begun already.
    fn begin(self: &Arc<Self>, timeout: Option<Duration>) -> bool {
        let timeout = timeout.unwrap_or(FLUSH_TIMEOUT);
        let mut state = lock(&self.0);
        let Some(close) = state.close.take() else {
            return false;
        };
        state.is_long = timeout > FLUSH_TIMEOUT;
        drop(state);

        let shutdown = self.clone();
        let body = move || fork::between_forks(|| shutdown.run(close, timeout));
        let thread = thread::Builder::new().name("tersecast-close".into());
        if let Err(error) = thread.spawn(body) {
            // The node still closes, as the library's last handle on it is dropped.
            self.finish(Err(Error::System(error)));
        }
        true
    }

    fn run(&self, close: Close, timeout: Duration) {
        self.finish(close(timeout));
    }

    fn finish(&self, result: tersecast::Result<()>) {
        // Often nobody is waiting to be told.
        if let Err(error) = &result {
            warn!(
                "closed with unfinished work: {}",
                error.to_string().escape_debug()
            );
        }

        let mut state = lock(&self.0);
        state.is_finished = true;
        state.error = result.err();
        for waiter in mem::take(&mut state.waiters) {
            waiter.wake();
        }
    }

    async fn finished(&self) {
        poll_fn(|context| {
            let mut state = lock(&self.0);
            if state.is_finished {
                return Poll::Ready(());
            }

            let waker = context.waker();
            if !state.waiters.iter().any(|known| known.will_wake(waker)) {
                state.waiters.push(waker.clone());
            }
            Poll::Pending
        })
        .await;
    }
}

/// Closes every node and link together, because the interpreter is exiting.
#[pyfunction]
pub fn close_all(py: Python<'_>) -> PyResult<()> {
    exit::begin();
    let unfinished = mem::take(&mut *lock(UNFINISHED.get()));
    for shutdown in &unfinished {
        shutdown.begin(None);
    }

    wait_for(py, unfinished, || {
        warn!("exiting before a node has finished closing");
    })
}

/// Waits for the nodes and links that have begun to close.
pub fn wait_for_closes(py: Python<'_>) -> PyResult<()> {
    let mut closing = lock(UNFINISHED.get()).clone();
    closing.retain(|shutdown| lock(&shutdown.0).close.is_none());
    wait_for(py, closing, || {})
}

/// Waits for each close in turn, and calls `on_giving_up` for each that takes too long.
fn wait_for(py: Python<'_>, closes: Vec<Arc<Shutdown>>, on_giving_up: fn()) -> PyResult<()> {
    for shutdown in closes {
        // If a long close is still going on, the app has stopped waiting for it, as by Ctrl-C.
        let is_long = lock(&shutdown.0).is_long;
        let timeout = if is_long { FLUSH_TIMEOUT } else { EXIT_TIMEOUT };

        let finished = async move {
            shutdown.finished().await;
            Ok(())
        };
        let give_up = move || {
            on_giving_up();
            Ok(())
        };
        Call::new(finished, give_up).block(py, Some(timeout))?;
    }
    Ok(())
}
