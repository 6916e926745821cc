//! The threads and tasks that are waiting for an event.

use std::sync::Arc;
use std::task::Waker;

use super::notifier::{Job, Notifier};

/// The most waiters that are kept beside the first.
///
/// A task that is cancelled leaves its waker behind, so the set could grow without bound. At this
/// size the waiters are woken early, and those that are still waiting register again.
const MAX_EXTRA_WAITERS: usize = 4096;

/// A thread or task that wants to be woken. Cloning or waking one runs none of the app's code, so
/// both may be done under a lock.
#[derive(Debug, Clone)]
pub(crate) enum Waiter {
    /// A thread that is blocked in one of our calls. Its waker is our own.
    Thread(Waker),
    /// An async task, whose waker is the app's. Make one with no lock held, and keep it until the
    /// lock has been released again.
    Task(Arc<Waker>, Notifier),
}

impl Waiter {
    pub fn task(waker: &Waker, notifier: &Notifier) -> Self {
        Self::Task(Arc::new(waker.clone()), notifier.clone())
    }

    fn waker(&self) -> &Waker {
        match self {
            Self::Thread(waker) => waker,
            Self::Task(waker, _) => waker,
        }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        self.waker().will_wake(other.waker())
    }

    pub fn wake(self) {
        match self {
            Self::Thread(waker) => waker.wake(),
            Self::Task(waker, notifier) => notifier.submit(Job::Wake(waker)),
        }
    }
}

/// A set of waiters that are all woken together.
///
/// # Invariants
///
/// - `extra` is empty unless `first` is set, and has at most [`MAX_EXTRA_WAITERS`] entries.
/// - A waiter leaves the set only by being woken, so no task's waker is dropped under a lock.
#[derive(Debug, Default)]
pub(crate) struct WakerSet {
    /// There is usually just one waiter, and keeping it here saves an allocation.
    first: Option<Waiter>,
    extra: Vec<Waiter>,
}

impl WakerSet {
    /// Adds a waiter, unless the set has it already.
    pub fn add(&mut self, waiter: &Waiter) {
        let Some(first) = &self.first else {
            debug_assert!(self.extra.is_empty());
            self.first = Some(waiter.clone());
            return;
        };
        if first.is_same_as(waiter) || self.extra.iter().any(|known| known.is_same_as(waiter)) {
            return;
        }

        // A spurious wake-up is harmless, whereas dropping a waker could leave a task asleep.
        if self.extra.len() >= MAX_EXTRA_WAITERS {
            for old in self.extra.drain(..) {
                old.wake();
            }
        }
        self.extra.push(waiter.clone());
        debug_assert!(self.extra.len() <= MAX_EXTRA_WAITERS);
    }

    /// Wakes every waiter. This consumes the set, so that the caller can take it out from behind
    /// a lock and release the lock first, which the woken threads are about to need.
    pub fn wake_all(self) {
        if let Some(first) = self.first {
            first.wake();
        }
        for waiter in self.extra {
            waiter.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{WakeCounter, run_jobs};

    #[test]
    fn each_waiter_is_woken_once_however_often_it_registers() {
        let (first_wakes, first) = WakeCounter::with_waiter();
        let (second_wakes, second) = WakeCounter::with_waiter();

        let mut set = WakerSet::default();
        for waiter in [&first, &second, &first, &second] {
            set.add(waiter);
        }
        set.wake_all();

        assert_eq!(first_wakes.count(), 1);
        assert_eq!(second_wakes.count(), 1);
    }

    #[test]
    fn a_task_is_woken_by_the_notifier_and_not_by_the_caller() {
        let (notifier, jobs) = Notifier::new();
        let (wakes, waker) = WakeCounter::with_waker();
        let mut set = WakerSet::default();
        set.add(&Waiter::task(&waker, &notifier));
        set.add(&Waiter::task(&waker, &notifier));

        set.wake_all();
        assert_eq!(wakes.count(), 0);

        run_jobs(&jobs);
        assert_eq!(wakes.count(), 1);
    }

    #[test]
    fn a_full_set_wakes_its_waiters_rather_than_forget_them() {
        let (old_wakes, old) = WakeCounter::with_waiter();
        let (new_wakes, new) = WakeCounter::with_waiter();
        let mut set = WakerSet {
            first: Some(Waiter::Thread(Waker::noop().clone())),
            extra: vec![old; MAX_EXTRA_WAITERS],
        };

        set.add(&new);
        assert_eq!(old_wakes.count(), MAX_EXTRA_WAITERS);
        assert_eq!(new_wakes.count(), 0);

        set.wake_all();
        assert_eq!(new_wakes.count(), 1);
    }
}
