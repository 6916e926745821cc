//! What a node's threads and handles share: the state behind its lock, and the ways to change
//! it and to wait on it.
//!
//! The [parent module](super) gives the order of the locks, and who wakes whom.

use std::any::Any;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tracing::Span;

use super::guard::Guard;
use super::inline_poller::InlinePoller;
use super::state::State;
use super::waiting;
use super::waiting_tasks::WaitKey;
use crate::dispatch::{Notifier, Waiter};
use crate::error::{Error, Result};
use crate::store::Store;

/// How often a waiting thread checks its condition without being notified. Some conditions come
/// true just because time passes, such as the end of the wait for other members at the start.
const RECHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The state lock, held.
pub(crate) type StateGuard<'a> = Guard<'a, State>;

/// The part of a node that its threads and all its handles refer to.
#[derive(Debug)]
pub(crate) struct Shared {
    inline_poller: Mutex<InlinePoller>,
    store: Option<Mutex<Store>>,
    state: Mutex<State>,
    /// Wakes the threads that are waiting for the state to change.
    state_changed: Condvar,
    driver_waker: Arc<mio::Waker>,
    notifier: Notifier,
    /// The setting, for the threads that size a batch before they lock the state.
    queue_bytes: usize,
    /// The span that says which member a log line is about.
    span: Span,
}

/// The means by which a node's threads are put to sleep and woken.
pub(super) struct Wakers {
    pub inline_poller: InlinePoller,
    pub driver: Arc<mio::Waker>,
    pub notifier: Notifier,
}

impl Shared {
    pub(super) fn new(
        state: State,
        store: Option<Store>,
        wakers: Wakers,
        queue_bytes: usize,
        span: Span,
    ) -> Self {
        Self {
            inline_poller: Mutex::new(wakers.inline_poller),
            store: store.map(Mutex::new),
            state: Mutex::new(state),
            state_changed: Condvar::new(),
            driver_waker: wakers.driver,
            notifier: wakers.notifier,
            queue_bytes,
            span,
        }
    }

    #[inline]
    pub fn has_store(&self) -> bool {
        self.store.is_some()
    }

    /// Locks the store, if the node has one. Never call this while holding the state lock.
    pub fn lock_store(&self) -> Option<Guard<'_, Store>> {
        Some(Guard::lock(self.store.as_ref()?, &self.span))
    }

    pub fn notifier(&self) -> &Notifier {
        &self.notifier
    }

    pub fn queue_bytes(&self) -> usize {
        self.queue_bytes
    }

    /// Locks the state, to read it. To change it, prefer [`update`](Self::update).
    #[inline]
    pub fn lock(&self) -> StateGuard<'_> {
        Guard::lock(&self.state, &self.span)
    }

    /// Changes the state, and then [follows up](Self::follow_up) on the change.
    #[inline]
    pub fn update<T>(&self, change: impl FnOnce(&mut State, Instant) -> T) -> T {
        let mut state = self.lock();
        let now = Instant::now();
        state.account_for_suspend(now);

        let result = change(&mut state, now);
        self.follow_up(&mut state, now);
        result
    }

    /// Dispatches the events that a change has produced, and wakes the driver if it now has work
    /// before the time at which it would wake by itself.
    #[inline]
    pub fn follow_up(&self, state: &mut State, now: Instant) {
        state.dispatch(now);

        if let Some(wakes_at) = state.driver_wakes_at
            && state.driver_deadline(now) < wakes_at
        {
            // Clearing this spares the rest of a burst the check and the system call.
            state.driver_wakes_at = None;
            self.wake_driver();
        }
    }

    pub(super) fn wake_driver(&self) {
        // If this fails, the driver still wakes for its next scan of the interfaces.
        let _ = self.driver_waker.wake();
    }

    /// Releases the state lock, and wakes every thread and task that is waiting for a change.
    pub fn notify_waiters(&self, mut state: StateGuard<'_>) {
        let tasks = state.waiting_tasks.take_all();
        drop(state);

        self.state_changed.notify_all();
        for task in tasks {
            task.wake();
        }
    }

    /// Calls `attempt` until it returns a value: at once, and then whenever the state may have
    /// changed. `attempt` may itself change the state.
    ///
    /// Fails with [`Error::Timeout`], or earlier if the node closes or fails.
    #[inline]
    pub fn wait_for<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut State, Instant) -> Option<T>,
    ) -> Result<T> {
        let mut state = self.lock();
        // Every send comes through here, so the first attempt reads the clock only once.
        let started = Instant::now();
        let mut now = started;

        loop {
            state.check_health()?;
            state.account_for_suspend(now);
            let result = attempt(&mut state, now);
            self.follow_up(&mut state, now);

            // A result wins over the close, and both win over the timeout.
            if let Some(result) = result {
                return Ok(result);
            }
            if state.is_closed {
                return Err(Error::Closed);
            }
            let remaining = timeout.saturating_sub(now - started);
            if remaining.is_zero() {
                return Err(Error::Timeout);
            }

            self.wait_for_change(&mut state, now + remaining.min(RECHECK_INTERVAL));
            now = Instant::now();
        }
    }

    /// The async form of [`wait_for`](Self::wait_for), with no timeout.
    pub async fn wait_for_async<T>(
        &self,
        mut attempt: impl FnMut(&mut State, Instant) -> Option<T>,
    ) -> Result<T> {
        // Most attempts succeed at once, and registering a task costs an allocation.
        if let Poll::Ready(result) = self.update(|state, now| poll_state(state, now, &mut attempt))
        {
            return result;
        }

        let key = self.lock().waiting_tasks.new_key();
        let _registration = TaskRegistration { shared: self, key };
        poll_fn(|context| {
            // Both of these hold the app's waker, and so are dropped after the lock is released.
            let waiter = Waiter::task(context.waker(), &self.notifier);
            let mut _replaced = None;

            self.update(|state, now| {
                let poll = poll_state(state, now, &mut attempt);
                if poll.is_pending() {
                    _replaced = state.waiting_tasks.register(key, &waiter);
                }
                poll
            })
        })
        .await
    }

    /// Repeats `attempt` for as long as it fails with [`Error::Full`], but at most for `timeout`.
    #[inline]
    pub fn wait_for_room<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut State, Instant) -> Result<T>,
    ) -> Result<T> {
        match self.wait_for(timeout, |state, now| unless_full(attempt(state, now))) {
            Ok(outcome) => outcome,
            Err(Error::Timeout) => Err(Error::Full),
            Err(error) => Err(error),
        }
    }

    /// The async form of [`wait_for_room`](Self::wait_for_room), with no timeout.
    pub async fn wait_for_room_async<T>(
        &self,
        mut attempt: impl FnMut(&mut State, Instant) -> Result<T>,
    ) -> Result<T> {
        self.wait_for_async(|state, now| unless_full(attempt(state, now)))
            .await?
    }

    /// Waits until another thread has finished closing the node.
    pub(super) fn wait_until_stopped(&self) {
        let mut state = self.lock();
        while !state.has_stopped {
            self.wait_for_change(&mut state, Instant::now() + RECHECK_INTERVAL);
        }
    }

    /// Releases the state lock until the state may have changed or `deadline` has come.
    pub fn wait_for_change(&self, state: &mut StateGuard<'_>, deadline: Instant) {
        state.wait_until(&self.state_changed, deadline);
    }

    /// Blocks until `poll` is ready, like [`block_on`](waiting::block_on). Meanwhile this thread
    /// receives the node's datagrams, unless another app thread is doing so already.
    pub fn block_on_receiving<T>(
        &self,
        timeout: Duration,
        mut poll: impl FnMut(&Waker) -> Poll<Result<T>>,
    ) -> Result<T> {
        // Without the poller this thread just parks, and whoever receives its event wakes it.
        let Some(mut poller) = self.inline_poller.try_lock() else {
            return waiting::block_on(timeout, poll);
        };

        let waker = poller.waker();
        let sleep = |remaining| {
            let may_have_datagram = poller.sleep(remaining);
            if may_have_datagram {
                self.receive_inline();
            }
        };
        waiting::poll_until_ready(timeout, || poll(&waker), sleep)
    }

    /// Receives on an app thread that the inline poller has woken.
    fn receive_inline(&self) {
        let mut state = self.lock();
        let now = Instant::now();

        // Readiness is edge-triggered, so someone must read until the sockets are empty. For a
        // lone datagram the second read shows that they are. If it finds another, there may be a
        // stream of them, and the driver takes over so that the app can get on with its events.
        if state.receive(now) && state.receive(now) {
            self.wake_driver();
        }
        self.follow_up(&mut state, now);
        self.notify_waiters(state);
    }

    /// Runs the body of one of the node's threads. If it panics, the node stops, and every call
    /// that is waiting or comes later fails with the panic's message.
    pub(super) fn fail_on_panic(&self, body: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(body)) {
            self.fail(panic_message(&*panic));
        }
    }

    fn fail(&self, cause: &str) {
        let mut state = self.lock();
        // If several threads panic, the first has done all that follows.
        if state.failure.is_some() {
            return;
        }
        state.failure = Some(cause.into());
        state.is_closing = true;
        state.is_closed = true;
        state.pump.transport.close();
        state.dispatcher.fail(cause);
        self.notify_waiters(state);

        // Unless it was the driver that panicked, it has to wake to find the node closed.
        self.wake_driver();
    }
}

/// Removes a future's waker from the state when the future is dropped.
struct TaskRegistration<'a> {
    shared: &'a Shared,
    key: WaitKey,
}

impl Drop for TaskRegistration<'_> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        let waiter = state.waiting_tasks.remove(self.key);
        drop(state);
        drop(waiter);
    }
}

/// Makes one attempt of an async wait. A result wins over the close.
fn poll_state<T>(
    state: &mut State,
    now: Instant,
    attempt: impl FnOnce(&mut State, Instant) -> Option<T>,
) -> Poll<Result<T>> {
    state.check_health()?;
    match attempt(state, now) {
        Some(result) => Poll::Ready(Ok(result)),
        None if state.is_closed => Poll::Ready(Err(Error::Closed)),
        None => Poll::Pending,
    }
}

/// Returns the outcome of an attempt to send, or `None` if it should be repeated when the queue
/// has room.
#[inline]
fn unless_full<T>(outcome: Result<T>) -> Option<Result<T>> {
    match outcome {
        Err(Error::Full) => None,
        outcome => Some(outcome),
    }
}

/// Returns the text of a panic, which is a `String` or a `&str` if it came from `panic!`.
fn panic_message(panic: &(dyn Any + Send)) -> &str {
    if let Some(message) = panic.downcast_ref::<String>() {
        message
    } else if let Some(message) = panic.downcast_ref::<&str>() {
        message
    } else {
        "a panic with no message"
    }
}

#[cfg(test)]
mod tests {
    use tersecast_protocol::MemberId;

    use super::*;
    use crate::dispatch::JoinMode;
    use crate::testing::{Pair, WakeCounter, name};

    /// Returns the shared state of a node that has no threads and no open sockets.
    fn shared() -> Shared {
        let pair = Pair::new();
        let state = State::offline(pair.receiver, pair.now);

        let poll = mio::Poll::new().unwrap();
        let wakers = Wakers {
            inline_poller: InlinePoller::new().unwrap(),
            driver: Arc::new(mio::Waker::new(poll.registry(), mio::Token(0)).unwrap()),
            notifier: Notifier::new().0,
        };
        Shared::new(state, None, wakers, 1 << 20, Span::none())
    }

    fn register_waiter(shared: &Shared) -> Arc<WakeCounter> {
        let (wakes, waiter) = WakeCounter::with_waiter();
        let tasks = &mut shared.lock().waiting_tasks;
        let key = tasks.new_key();
        assert!(tasks.register(key, &waiter).is_none());
        wakes
    }

    fn never(_: &mut State, _: Instant) -> Option<()> {
        None
    }

    #[test]
    fn a_wait_ends_with_a_value_a_timeout_or_the_close() {
        let shared = shared();
        assert_eq!(shared.wait_for(Duration::ZERO, |_, _| Some(7)).unwrap(), 7);
        assert!(matches!(
            shared.wait_for(Duration::ZERO, never),
            Err(Error::Timeout)
        ));

        shared.lock().is_closed = true;
        assert!(matches!(
            shared.wait_for(Duration::MAX, never),
            Err(Error::Closed)
        ));
    }

    #[test]
    fn a_pending_task_is_woken_by_the_next_notification_only() {
        let shared = shared();
        let wakes = register_waiter(&shared);

        shared.notify_waiters(shared.lock());
        shared.notify_waiters(shared.lock());
        assert_eq!(wakes.count(), 1);
    }

    #[test]
    fn the_driver_is_woken_only_if_it_would_sleep_past_its_deadline() {
        let shared = shared();
        let deadline = shared.lock().driver_deadline(Instant::now());

        shared.update(|state, _| state.driver_wakes_at = Some(deadline));
        assert_eq!(shared.lock().driver_wakes_at, Some(deadline));

        let too_late = deadline + Duration::from_secs(1);
        shared.update(|state, _| state.driver_wakes_at = Some(too_late));
        assert_eq!(shared.lock().driver_wakes_at, None);
    }

    #[test]
    fn a_second_handle_on_a_channel_does_not_touch_the_store() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), MemberId(1), &mut Vec::new()).unwrap();
        let mut shared = shared();
        shared.store = Some(Mutex::new(store));
        let _first = shared.join(&name("#log"), JoinMode::Read).unwrap();

        // Any use of a closed store fails.
        shared.lock_store().unwrap().close();
        for mode in [
            JoinMode::Read,
            JoinMode::ReadWithHistory,
            JoinMode::SendOnly,
        ] {
            shared.join(&name("#log"), mode).unwrap();
        }
        assert!(shared.join(&name("#other"), JoinMode::Read).is_err());
    }

    #[test]
    fn the_first_panic_is_the_cause_that_waiters_get() {
        let shared = shared();
        let wakes = register_waiter(&shared);

        shared.fail_on_panic(|| panic!("first"));
        shared.fail_on_panic(|| panic!("second"));

        assert_eq!(wakes.count(), 1);
        let outcome = shared.wait_for(Duration::MAX, never);
        assert!(matches!(outcome, Err(Error::Failed(cause)) if cause == "first"));
    }
}
