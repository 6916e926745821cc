//! The async tasks that are waiting for a node's state to change.

use std::collections::BTreeMap;

use crate::dispatch::Waiter;

/// Identifies one waiting future. Keys sort in the order in which the waits began.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WaitKey(u64);

/// The waker of each future that is waiting.
///
/// Each future removes its entry when it is dropped, so the table needs no limit. The methods
/// return the waiters that they displace, for the caller to drop once it has released the lock.
#[derive(Debug, Default)]
pub(super) struct WaitingTasks {
    next_key: u64,
    waiters: BTreeMap<WaitKey, Waiter>,
}

impl WaitingTasks {
    pub fn new_key(&mut self) -> WaitKey {
        self.next_key += 1;
        WaitKey(self.next_key)
    }

    #[must_use]
    pub fn register(&mut self, key: WaitKey, waiter: &Waiter) -> Option<Waiter> {
        self.waiters.insert(key, waiter.clone())
    }

    #[must_use]
    pub fn remove(&mut self, key: WaitKey) -> Option<Waiter> {
        self.waiters.remove(&key)
    }

    /// Takes every waiter, to be woken. Those that have waited longest come first, so that they
    /// are the first to find any room in a send queue.
    #[inline]
    pub fn take_all(&mut self) -> impl Iterator<Item = Waiter> + use<> {
        std::mem::take(&mut self.waiters).into_values()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::WakeCounter;

    #[test]
    fn a_future_has_one_waiter_at_a_time_and_none_once_it_is_removed() {
        let mut tasks = WaitingTasks::default();
        let kept = tasks.new_key();
        let cancelled = tasks.new_key();
        let (old_wakes, old) = WakeCounter::with_waiter();
        let (new_wakes, new) = WakeCounter::with_waiter();

        assert!(tasks.register(kept, &old).is_none());
        assert!(tasks.register(kept, &new).is_some());
        assert!(tasks.register(cancelled, &old).is_none());
        assert!(tasks.remove(cancelled).is_some());

        for waiter in tasks.take_all() {
            waiter.wake();
        }
        assert_eq!(old_wakes.count(), 0);
        assert_eq!(new_wakes.count(), 1);
    }
}
