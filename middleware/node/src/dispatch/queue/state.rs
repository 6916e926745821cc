//! The state that the two ends of a queue share, and its limits.

use super::backlog::Backlog;
use crate::dispatch::notifier::ReadyCallback;
use crate::dispatch::taken::TakenTracker;
use crate::dispatch::wakers::WakerSet;

/// A reader with this many bytes unread is behind. The value trades memory against how long an
/// app can stall before the senders are slowed.
pub(super) const BEHIND_BYTES: usize = 8 << 20;

/// A reader that was behind has caught up when it is down to this many bytes. The distance from
/// [`BEHIND_BYTES`] keeps a channel from being paused and resumed for every message.
pub(super) const CAUGHT_UP_BYTES: usize = BEHIND_BYTES / 2;

/// A reader with this many bytes unread misses events, if another reader keeps the channel
/// flowing.
pub(super) const OVERFLOW_BYTES: usize = 4 * BEHIND_BYTES;

/// A queue, behind its lock.
///
/// # Invariants
///
/// Once `is_closed` is set, nothing is pushed, and `wakers` and `on_ready` are empty.
#[derive(Debug)]
pub(super) struct Queue {
    pub backlog: Backlog,
    /// Whether the app has started to read.
    pub has_started: bool,
    /// Whether a sender has seen the reader behind, and must be told when it has caught up.
    pub is_catch_up_awaited: bool,
    /// Whether the sender that owns the queue has been dropped.
    pub is_closed: bool,
    /// The panic's message, if the node has failed.
    pub failure: Option<String>,
    /// Present only on a node with a store.
    pub taken: Option<TakenTracker>,
    pub wakers: WakerSet,
    pub on_ready: Option<ReadyCallback>,
}

impl Queue {
    pub fn new(backlog: Backlog, taken: Option<TakenTracker>) -> Self {
        Self {
            backlog,
            has_started: false,
            is_catch_up_awaited: false,
            is_closed: false,
            failure: None,
            taken,
            wakers: WakerSet::default(),
            on_ready: None,
        }
    }

    /// Counts the event that the app received last as taken.
    #[inline]
    pub fn finish_last_event(&mut self) {
        if let Some(taken) = &mut self.taken {
            taken.finish();
        }
    }
}
