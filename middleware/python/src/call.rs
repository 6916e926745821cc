//! A call that has to wait: one of the library's futures, which a thread or an asyncio task drives.
//!
//! A future takes effect only while it is being polled, and it is polled only by its caller, with
//! the interpreter held. So a call that is interrupted or cancelled between polls has taken no event
//! and sent no message, and a result goes straight to the caller.

use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::arguments::{self, Argument};
use crate::bell::WakeQueue;
use crate::errors::{self, TimedOutError};
use crate::fork::ProcessBound;
use crate::waiting::{Deadline, Sleeper, lock};

/// A value that a call can return to Python.
pub trait Returned: for<'py> IntoPyObject<'py> + Send + 'static {}

impl<T: for<'py> IntoPyObject<'py> + Send + 'static> Returned for T {}

/// A call's result, which has yet to be made into an object. That must happen with no lock held.
type Outcome = Box<dyn FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send>;

fn outcome<T: Returned>(result: PyResult<T>) -> Outcome {
    Box::new(|py| result?.into_py_any(py))
}

/// A call that has been prepared, and begins when it is first polled.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Call {
    state: ProcessBound<Arc<Mutex<State>>>,
}

struct State {
    /// It is `None` once the call has finished or has been aborted.
    work: Option<Work>,
    waker: Waker,
    /// What was closed, if that is why the call was aborted.
    closed: &'static str,
}

struct Work {
    future: Pin<Box<dyn Future<Output = Outcome> + Send>>,
    at_timeout: Box<dyn FnOnce() -> Outcome + Send>,
}

impl Call {
    /// Prepares a call. If it times out, the future is dropped and `at_timeout` gives the result.
    pub fn new<T: Returned>(
        future: impl Future<Output = PyResult<T>> + Send + 'static,
        at_timeout: impl FnOnce() -> PyResult<T> + Send + 'static,
    ) -> Self {
        let work = Work {
            future: Box::pin(async { outcome(future.await) }),
            at_timeout: Box::new(|| outcome(at_timeout())),
        };
        let state = State {
            work: Some(work),
            waker: Waker::noop().clone(),
            closed: "call",
        };
        Self {
            state: ProcessBound::new(Arc::new(Mutex::new(state))),
        }
    }

    /// Prepares a call whose timeout is an error that says what it was `waiting_for`.
    pub fn waiting_for<T: Returned>(
        waiting_for: &'static str,
        future: impl Future<Output = PyResult<T>> + Send + 'static,
    ) -> Self {
        Self::new(future, move || Err(timed_out(waiting_for)))
    }

    pub fn remote(&self) -> PyResult<Remote> {
        Ok(Remote(Arc::downgrade(self.state.get()?)))
    }

    /// Blocks until the call has finished. It is over after this, whatever the result.
    pub fn block(&self, py: Python<'_>, timeout: Option<Duration>) -> PyResult<Py<PyAny>> {
        let result = self.poll_until(py, Deadline::after(timeout));
        self.cancel();
        result
    }

    fn poll_until(&self, py: Python<'_>, deadline: Deadline) -> PyResult<Py<PyAny>> {
        let sleeper = Arc::new(Sleeper::default());
        lock(self.state.get()?).waker = Waker::from(sleeper.clone());

        loop {
            py.check_signals()?;
            if let Some((value,)) = self.poll(py)? {
                return Ok(value);
            }

            let slice = deadline.next_slice();
            if slice.is_zero() {
                return self.time_out(py);
            }
            py.detach(|| sleeper.sleep(slice));
        }
    }
}

#[pymethods]
impl Call {
    /// Blocks until the call has finished, and returns its result.
    fn wait(&self, timeout: &Argument<'_>) -> PyResult<Py<PyAny>> {
        self.block(timeout.py(), arguments::timeout(timeout)?)
    }

    /// Has `token` put in `queue` whenever the call should be polled again.
    fn wake_through(&self, queue: &WakeQueue, token: u64) -> PyResult<()> {
        lock(self.state.get()?).waker = queue.waker(token)?;
        Ok(())
    }

    /// Returns the result in a tuple, or `None` if the call has to wait.
    fn poll(&self, py: Python<'_>) -> PyResult<Option<(Py<PyAny>,)>> {
        let mut guard = lock(self.state.get()?);
        let state = &mut *guard;
        let Some(work) = &mut state.work else {
            return Err(errors::closed(state.closed));
        };

        let mut context = Context::from_waker(&state.waker);
        let Poll::Ready(outcome) = work.future.as_mut().poll(&mut context) else {
            return Ok(None);
        };
        state.work = None;
        drop(guard);
        Ok(Some((outcome(py)?,)))
    }

    /// Ends the call because its time is up. That usually raises.
    fn time_out(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let mut state = lock(self.state.get()?);
        let Some(Work { future, at_timeout }) = state.work.take() else {
            return Err(errors::closed(state.closed));
        };
        drop(state);

        drop(future);
        at_timeout()(py)
    }

    /// Ends the call, if it has not finished. A traceback may keep this object for long.
    fn cancel(&self) {
        if let Ok(state) = self.state.get() {
            lock(state).work = None;
        }
    }
}

/// Reaches a call that another thread or task is driving.
pub struct Remote(Weak<Mutex<State>>);

impl Remote {
    pub fn is_gone(&self) -> bool {
        self.0.strong_count() == 0
    }

    /// Has the call polled again.
    pub fn wake(&self) {
        if let Some(state) = self.0.upgrade() {
            lock(&state).waker.wake_by_ref();
        }
    }

    /// Drops the call's future at once, and makes it fail because `what` has been closed.
    pub fn abort(&self, what: &'static str) {
        if let Some(state) = self.0.upgrade() {
            let mut state = lock(&state);
            state.work = None;
            state.closed = what;
            state.waker.wake_by_ref();
        }
    }
}

pub fn timed_out(waiting_for: &str) -> PyErr {
    TimedOutError::new_err(format!("timed out waiting for {waiting_for}"))
}
