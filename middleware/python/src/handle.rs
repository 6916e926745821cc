//! Holds one of the library's handles for a Python object, so that it can be closed.
//!
//! The library lets go of a channel when its last handle is dropped. Python cannot promise when
//! that is, so its objects have a `close`. That drops the handle, and also the futures of the calls
//! that are waiting, since each of those has a clone.

use std::mem;
use std::sync::Mutex;

use pyo3::prelude::*;

use crate::call::{Call, Remote};
use crate::errors;
use crate::fork::ProcessBound;
use crate::shutdown::Lifetime;
use crate::waiting::lock;

/// A `T` until it is closed.
pub struct Handle<T> {
    /// What to call it in an error, such as "channel".
    what: &'static str,
    state: ProcessBound<Mutex<State<T>>>,
    /// It comes last, so that the node is still running when the value is dropped.
    lifetime: Option<Lifetime>,
}

struct State<T> {
    value: Option<T>,
    calls: Vec<Remote>,
}

impl<T: Clone> Handle<T> {
    pub fn new(what: &'static str, value: T, lifetime: Option<Lifetime>) -> Self {
        let state = State {
            value: Some(value),
            calls: Vec::new(),
        };
        Self {
            what,
            state: ProcessBound::new(Mutex::new(state)),
            lifetime,
        }
    }

    /// Returns a clone of the value. Keep it only briefly, as a close cannot take it back.
    pub fn get(&self) -> PyResult<T> {
        let value = lock(self.state.get()?).value.clone();
        value.ok_or_else(|| errors::closed(self.what))
    }

    pub fn lifetime(&self) -> Option<Lifetime> {
        self.lifetime.clone()
    }

    /// Returns the call that `prepare` makes of the value. A close aborts it.
    pub fn start(&self, prepare: impl FnOnce(T) -> Call) -> PyResult<Call> {
        let call = prepare(self.get()?);

        let mut state = lock(self.state.get()?);
        // Tidying only when the list would grow keeps the cost of a call constant.
        if state.calls.len() == state.calls.capacity() {
            state.calls.retain(|other| !other.is_gone());
            let live = state.calls.len();
            state.calls.reserve(live);
        }
        state.calls.push(call.remote()?);
        Ok(call)
    }

    /// Has the waiting calls polled again, after a change that the library does not announce.
    pub fn wake_calls(&self) {
        if let Ok(state) = self.state.get() {
            for call in &lock(state).calls {
                call.wake();
            }
        }
    }

    /// Drops the value. It does nothing the second time, or in a forked child.
    pub fn close(&self) {
        let Ok(state) = self.state.get() else {
            return;
        };
        let mut state = lock(state);
        let value = state.value.take();
        let calls = mem::take(&mut state.calls);
        drop(state);

        for call in calls {
            call.abort(self.what);
        }
        drop(value);
    }

    /// Returns whether this or its node has been closed.
    pub fn is_closed(&self) -> bool {
        self.get().is_err() || self.lifetime.as_ref().is_some_and(Lifetime::is_over)
    }
}
