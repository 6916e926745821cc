//! Runs one of the node's futures with no executor.
//!
//! The task is its own waker: whoever wakes it polls the future there and then. That is sound
//! because the node wakes tasks from a thread that holds no lock, and never from inside a poll. So
//! the future makes progress while the app is asleep in `poll`, and needs no thread of its own.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::flag::{Descriptor, Flag};
use crate::status::{Error, Result};

type BoxedFuture<T> = Pin<Box<dyn Future<Output = tersecast::Result<T>> + Send>>;

/// A future that is running, or its outcome.
///
/// # Invariants
///
/// An outcome never changes, and the flag is raised exactly if there is an outcome.
pub(crate) struct Task<T> {
    state: Mutex<State<T>>,
    finished: Condvar,
    /// The node gets the same waker each time, so that it can tell that it has it already.
    waker: Waker,
}

struct State<T> {
    stage: Stage<T>,
    /// It is made only if the app asks for a descriptor.
    flag: Option<Flag>,
}

enum Stage<T> {
    Running(BoxedFuture<T>),
    Finished(Result<T>),
}

/// The node may keep a waker for long after the app has freed the task, so this does not own it.
struct TaskWaker<T> {
    task: Weak<Task<T>>,
}

impl<T: Clone + Send + 'static> Wake for TaskWaker<T> {
    fn wake(self: Arc<Self>) {
        if let Some(task) = self.task.upgrade() {
            task.poll();
        }
    }
}

impl<T: Clone + Send + 'static> Task<T> {
    /// Starts a task, and polls it once on this thread.
    pub fn start(future: impl Future<Output = tersecast::Result<T>> + Send + 'static) -> Arc<Self> {
        let state = State {
            stage: Stage::Running(Box::pin(future)),
            flag: None,
        };
        let task = Arc::new_cyclic(|task| Self {
            state: Mutex::new(state),
            finished: Condvar::new(),
            waker: Waker::from(Arc::new(TaskWaker { task: task.clone() })),
        });
        task.poll();
        task
    }

    fn poll(&self) {
        let mut state = self.state.lock();
        let Stage::Running(future) = &mut state.stage else {
            return;
        };
        if let Poll::Ready(outcome) = future.as_mut().poll(&mut Context::from_waker(&self.waker)) {
            self.finish(&mut state, outcome.map_err(Error::from));
        }
    }

    fn finish(&self, state: &mut State<T>, outcome: Result<T>) {
        debug_assert!(matches!(state.stage, Stage::Running(_)));
        state.stage = Stage::Finished(outcome);
        if let Some(flag) = &state.flag {
            flag.raise();
        }
        self.finished.notify_all();
    }

    /// Drops the future and makes `error` the outcome, unless there is an outcome already. Returns
    /// the outcome that stands.
    pub fn cancel(&self, error: Error) -> Result<T> {
        let mut state = self.state.lock();
        if let Stage::Finished(outcome) = &state.stage {
            return outcome.clone();
        }
        self.finish(&mut state, Err(error.clone()));
        Err(error)
    }

    /// Returns the outcome, or `None` if there is still none after `timeout`.
    pub fn wait(&self, timeout: Duration) -> Option<Result<T>> {
        let mut state = self.state.lock();
        if !timeout.is_zero() {
            // A timeout that is too long to add to the clock counts as none.
            let is_running = |state: &mut State<T>| matches!(state.stage, Stage::Running(_));
            self.finished
                .wait_while_for(&mut state, is_running, timeout);
        }

        match &state.stage {
            Stage::Running(_) => None,
            Stage::Finished(outcome) => Some(outcome.clone()),
        }
    }

    /// Returns a descriptor that is readable from the moment that there is an outcome.
    pub fn descriptor(&self) -> Result<Descriptor> {
        let mut state = self.state.lock();
        if let Some(flag) = &state.flag {
            return Ok(flag.descriptor());
        }

        let flag = Flag::new()?;
        if matches!(state.stage, Stage::Finished(_)) {
            flag.raise();
        }
        Ok(state.flag.insert(flag).descriptor())
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, poll_fn, ready};
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    #[test]
    fn the_thread_that_wakes_a_task_finishes_it() {
        let (wakers, registered) = mpsc::channel();
        let mut polls = 0;
        let task = Task::start(poll_fn(move |context| {
            polls += 1;
            if polls == 1 {
                wakers.send(context.waker().clone()).unwrap();
                return Poll::Pending;
            }
            Poll::Ready(Ok(polls))
        }));
        assert_eq!(task.wait(Duration::ZERO), None);

        thread::spawn(move || registered.recv().unwrap().wake());
        assert_eq!(task.wait(Duration::MAX), Some(Ok(2)));
    }

    #[test]
    fn cancelling_drops_the_future() {
        let owned = Arc::new(());
        let held = owned.clone();
        let task = Task::<()>::start(async move {
            let _held = held;
            pending().await
        });

        let error = Error::invalid("cancelled");
        assert_eq!(task.cancel(error.clone()), Err(error.clone()));
        assert_eq!(Arc::strong_count(&owned), 1);
        assert_eq!(task.wait(Duration::MAX), Some(Err(error)));
    }

    #[test]
    fn an_outcome_stands_although_the_task_is_then_cancelled() {
        let task = Task::start(ready(Ok(7)));
        assert_eq!(task.cancel(Error::invalid("too late")), Ok(7));
    }
}
