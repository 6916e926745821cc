//! The dispatcher's end of a queue.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tersecast_protocol::Endpoint;

use super::backlog::Label;
use super::receiver::EventReceiver;
use super::state::{BEHIND_BYTES, OVERFLOW_BYTES, Queue};
use crate::dispatch::taken;
use crate::event::Event;
use crate::notice::Notice;

/// A queue that is behind is searched for superseded values once this many bytes of values have
/// come since the last search. That spreads the cost of a search over thousands of events.
const SEARCH_AFTER_VALUE_BYTES: usize = BEHIND_BYTES / 4;

/// How well a reader keeps up with its queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::dispatch) enum Pace {
    /// The app has never read from this handle, and perhaps never will. Nobody waits for it.
    NotStarted,
    KeepingUp,
    Behind,
}

/// What to do with new events when a reader has [`OVERFLOW_BYTES`] unread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::dispatch) enum Overflow {
    /// Queue them anyway. For when backpressure is what limits the queue.
    Keep,
    /// Drop and count them. For when another reader keeps the channel from being paused.
    Discard,
}

/// Pushes the events of one channel, or those about the whole node, to a queue.
#[derive(Debug)]
pub(in crate::dispatch) struct EventSender {
    queue: Arc<Mutex<Queue>>,
    label: Label,
    /// Whether dropping this sender closes the queue.
    is_owner: bool,
    /// How many events have been discarded since the last [`Event::Lagged`].
    missed: u64,
}

impl EventSender {
    pub(super) fn owner(queue: Arc<Mutex<Queue>>, label: Label) -> Self {
        Self {
            queue,
            label,
            is_owner: true,
            missed: 0,
        }
    }

    /// Returns a further sender to the same queue, for the events of another channel.
    pub fn for_channel(&self, label: Label) -> Self {
        Self {
            queue: self.queue.clone(),
            label,
            is_owner: false,
            missed: 0,
        }
    }

    pub fn is_owner(&self) -> bool {
        self.is_owner
    }

    /// Returns whether `receiver` is the other end of this queue.
    pub fn is_connected_to(&self, receiver: &EventReceiver) -> bool {
        receiver.reads_from(&self.queue)
    }

    pub fn shares_queue_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.queue, &other.queue)
    }

    pub fn unread_events(&self) -> usize {
        self.queue.lock().backlog.event_count()
    }

    /// Treats the app as having started to read, so that the channel is paused for it rather than
    /// let it miss events.
    pub fn start_reading(&self) {
        self.queue.lock().has_started = true;
    }

    /// Returns the reader's pace. If the queue is at its limit, this also arranges for the
    /// receiver to report when it has caught up.
    pub fn check_pace(&self) -> Pace {
        let mut queue = self.queue.lock();
        let is_behind = queue.backlog.bytes() >= BEHIND_BYTES;
        if is_behind {
            queue.is_catch_up_awaited = true;
        }

        if !queue.has_started {
            Pace::NotStarted
        } else if is_behind {
            Pace::Behind
        } else {
            Pace::KeepingUp
        }
    }

    /// Queues a batch of events and wakes the reader. If the queue is full, the whole batch is
    /// discarded instead. Returns how many events were discarded.
    pub fn push(
        &mut self,
        events: impl ExactSizeIterator<Item = Event>,
        overflow: Overflow,
    ) -> u64 {
        let mut queue = self.queue.lock();
        if queue.is_closed || (events.len() == 0 && self.missed == 0) {
            return 0;
        }
        if is_full(&queue, overflow) {
            // The reader is told the count once it has made room, so ask it to report that.
            let discarded = events.len() as u64;
            self.missed += discarded;
            queue.is_catch_up_awaited = true;
            return discarded;
        }

        let backlog = &mut queue.backlog;
        backlog.set_label(&self.label);
        // `Lagged` goes in the place where the discarded events would have been.
        if self.missed > 0 {
            backlog.push(Event::Lagged(self.missed));
            self.missed = 0;
        }
        for event in events {
            backlog.push(event);
        }

        // Stale values alone must not pause the channel, or the current ones would stop coming.
        let is_behind = backlog.bytes() >= BEHIND_BYTES;
        if is_behind && backlog.unchecked_value_bytes() >= SEARCH_AFTER_VALUE_BYTES {
            backlog.drop_superseded();
        }

        unlock_and_wake(queue);
        0
    }

    /// Queues an [`Event::Lagged`] if events have been discarded, without waiting for the next
    /// batch to bring it.
    pub fn report_missed(&mut self) {
        self.push(std::iter::empty(), Overflow::Keep);
    }

    /// Tells the endpoint what the app has taken from this queue since the last call.
    pub fn report_taken(&self, endpoint: &mut Endpoint) {
        if let Some(taken) = &mut self.queue.lock().taken {
            taken.report(endpoint);
        }
    }

    /// Returns whether a store would deliver some event of this sender's channel again, if the
    /// node left the channel at this moment.
    pub fn has_untaken_events(&self) -> bool {
        let queue = self.queue.lock();
        let Some(tracker) = &queue.taken else {
            return false;
        };

        let own_channel = self.label.channel;
        let mut unread = queue.backlog.iter();
        tracker.channel_in_progress() == own_channel
            || unread.any(|(channel, event)| channel == own_channel && taken::is_redelivered(event))
    }

    /// Removes the unread events that the store will deliver after a restart, so that the app
    /// does not get them twice. The event that the app received last counts as taken.
    pub fn withdraw_unread(&self) {
        let mut queue = self.queue.lock();
        queue.finish_last_event();
        queue.backlog.retain(|event| !taken::is_redelivered(event));
    }

    /// Queues a [`Notice::Failed`], after which reading fails with `cause`. The reader is not
    /// woken until this sender is dropped.
    pub fn set_failure(&self, cause: &str) {
        let mut queue = self.queue.lock();
        queue.backlog.set_label(&self.label);
        queue.backlog.push(Event::Notice(Notice::Failed {
            cause: cause.into(),
        }));
        queue.failure = Some(cause.into());
    }
}

impl Drop for EventSender {
    fn drop(&mut self) {
        let mut queue = self.queue.lock();
        let has_missed = self.missed > 0;
        if queue.is_closed || !(self.is_owner || has_missed) {
            return;
        }

        if has_missed {
            queue.backlog.set_label(&self.label);
            queue.backlog.push(Event::Lagged(self.missed));
        }
        if self.is_owner {
            queue.is_closed = true;
            // The callback may own the handle, which would otherwise never be freed.
            if let Some(callback) = queue.on_ready.take() {
                callback.schedule_last();
            }
        }
        unlock_and_wake(queue);
    }
}

fn is_full(queue: &Queue, overflow: Overflow) -> bool {
    let bytes = queue.backlog.bytes();
    if queue.has_started {
        overflow == Overflow::Discard && bytes >= OVERFLOW_BYTES
    } else {
        // The channel is never paused for this handle, so only this limits its queue.
        bytes >= BEHIND_BYTES
    }
}

/// Releases the queue's lock, and then wakes whoever is waiting for an event.
fn unlock_and_wake(mut queue: MutexGuard<'_, Queue>) {
    if let Some(callback) = &queue.on_ready {
        callback.schedule();
    }

    let wakers = std::mem::take(&mut queue.wakers);
    drop(queue);
    wakers.wake_all();
}
