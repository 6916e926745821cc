//! One reader's events. The writer hands over a batch at a time, so that a datagram's worth costs
//! one lock and one wake-up.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};

use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::event::Event;
use crate::waiting::Waiters;

/// A reader with this much unread is behind.
const BEHIND: usize = 8 << 20;
/// With this much, it loses events rather than hold back a reader that keeps up.
const HOPELESS: usize = 4 * BEHIND;

#[derive(Debug, Default)]
struct Queue {
    events: VecDeque<Event>,
    bytes: usize,
    has_read: bool,
    /// The writer wants to hear when the reader has caught up.
    is_watched: bool,
    is_closed: bool,
    waiters: Waiters,
}

#[inline]
fn size_of(event: &Event) -> usize {
    std::mem::size_of::<Event>() + if let Event::Message(message) = event { message.payload.len() } else { 0 }
}

pub(crate) fn new() -> (Inlet, Outlet) {
    let queue = Arc::<Mutex<Queue>>::default();
    (Inlet { queue: queue.clone(), missed: 0 }, Outlet(queue))
}

#[derive(Debug)]
pub(crate) struct Inlet {
    queue: Arc<Mutex<Queue>>,
    missed: u64,
}

impl Inlet {
    pub fn feeds(&self, outlet: &Outlet) -> bool {
        Arc::ptr_eq(&self.queue, &outlet.0)
    }

    pub fn len(&self) -> usize {
        self.queue.lock().events.len()
    }

    /// Whether it is behind, or `None` if it has never read, as with a handle that only sends.
    pub fn is_behind(&self) -> Option<bool> {
        let mut queue = self.queue.lock();
        queue.is_watched |= queue.bytes >= BEHIND;
        queue.has_read.then_some(queue.bytes >= BEHIND)
    }

    /// Gives how many of the events it had no room for.
    pub fn push(&mut self, events: impl ExactSizeIterator<Item = Event>, another_keeps_up: bool) -> u64 {
        let mut queue = self.queue.lock();
        let limit = match queue.has_read {
            true if another_keeps_up => HOPELESS,
            true => usize::MAX,
            false => BEHIND,
        };
        if queue.bytes >= limit {
            (queue.is_watched, self.missed) = (true, self.missed + events.len() as u64);
            return events.len() as u64;
        }
        let lagged = (self.missed > 0).then(|| Event::Lagged(std::mem::take(&mut self.missed)));
        for event in lagged.into_iter().chain(events) {
            queue.bytes += size_of(&event);
            queue.events.push_back(event);
        }
        let waiters = std::mem::take(&mut queue.waiters);
        drop(queue);
        waiters.wake();
        0
    }

    pub fn report_missed(&mut self) {
        if self.missed > 0 {
            self.push(std::iter::empty(), false);
        }
    }
}

impl Drop for Inlet {
    fn drop(&mut self) {
        let mut queue = self.queue.lock();
        let missed = (self.missed > 0).then_some(Event::Lagged(self.missed));
        queue.bytes += missed.iter().map(size_of).sum::<usize>();
        queue.events.extend(missed);
        queue.is_closed = true;
        let waiters = std::mem::take(&mut queue.waiters);
        drop(queue);
        waiters.wake();
    }
}

#[derive(Debug)]
pub(crate) struct Outlet(Arc<Mutex<Queue>>);

impl Outlet {
    /// From now on the channel waits for it, rather than have it miss events.
    pub fn begin_reading(&self) {
        self.0.lock().has_read = true;
    }

    /// Calls `caught_up` if the writer has been waiting for this reader to make room.
    #[inline]
    pub fn poll(&self, waker: Option<&Waker>, caught_up: impl FnOnce()) -> Poll<Result<Event>> {
        let mut queue = self.0.lock();
        queue.has_read = true;
        let Some(event) = queue.events.pop_front() else {
            waker.into_iter().for_each(|waker| queue.waiters.add(waker));
            return if queue.is_closed { Poll::Ready(Err(Error::Closed)) } else { Poll::Pending };
        };
        queue.bytes -= size_of(&event);
        if queue.is_watched && queue.bytes <= BEHIND / 2 {
            queue.is_watched = false;
            drop(queue);
            caught_up();
        }
        Poll::Ready(Ok(event))
    }
}
