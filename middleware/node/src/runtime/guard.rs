//! Holds one of a node's locks, and keeps the app's log subscriber from running meanwhile.

use std::ops::{Deref, DerefMut};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};
use tersecast_protocol::log::Hold;
use tracing::Span;
use tracing::span::Entered;

/// The lock of the state or of the store, held.
///
/// The fields are dropped in order. So the lock is released first, and then the lines that were
/// logged under it are passed on, inside the span that names the member.
pub(crate) struct Guard<'a, T> {
    locked: MutexGuard<'a, T>,
    log_lines: Hold,
    /// Only a thread's outermost guard enters the span. Entering a disabled one costs one branch.
    _in_span: Option<Entered<'a>>,
    /// Whether the last wait returned at once, because it had lines to log.
    has_skipped_wait: bool,
}

impl<'a, T> Guard<'a, T> {
    #[inline]
    pub(super) fn lock(mutex: &'a Mutex<T>, span: &'a Span) -> Self {
        let log_lines = Hold::begin();
        let in_span = log_lines.is_outermost().then(|| span.enter());
        Self {
            locked: mutex.lock(),
            log_lines,
            _in_span: in_span,
            has_skipped_wait: false,
        }
    }

    /// Releases the lock until `condition` is notified or `deadline` has come. It may return early,
    /// so the caller must check again what it is waiting for.
    pub(super) fn wait_until(&mut self, condition: &Condvar, deadline: Instant) {
        // Lines should not be held back for a whole wait. A notification may be missed while they
        // are logged, so the caller looks again first. It does so only once, lest it spin.
        self.has_skipped_wait = self.log_lines.has_lines() && !self.has_skipped_wait;
        if self.has_skipped_wait {
            MutexGuard::unlocked(&mut self.locked, || self.log_lines.release());
        } else {
            condition.wait_until(&mut self.locked, deadline);
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.locked
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.locked
    }
}
