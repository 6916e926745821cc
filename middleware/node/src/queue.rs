//! One reader's events, with a count of their bytes that both ends can see.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Select, Sender, TryRecvError};

use crate::error::{Error, Result};
use crate::event::Event;

/// A reader with this much unread is behind.
const BEHIND: usize = 8 << 20;
/// With this much, it loses events rather than hold back a reader that keeps up.
const HOPELESS: usize = 4 * BEHIND;

#[derive(Debug, Default)]
struct Level {
    bytes: AtomicUsize,
    has_read: AtomicBool,
    /// The writer wants to hear when the reader has caught up.
    is_watched: AtomicBool,
}

fn size_of(event: &Event) -> usize {
    std::mem::size_of::<Event>() + if let Event::Message(message) = event { message.payload.len() } else { 0 }
}

pub(crate) fn new() -> (Inlet, Outlet) {
    let ((sender, receiver), level) = (crossbeam_channel::unbounded(), Arc::<Level>::default());
    (Inlet { sender, level: level.clone(), missed: 0 }, Outlet { receiver, level })
}

#[derive(Debug)]
pub(crate) struct Inlet {
    sender: Sender<Event>,
    level: Arc<Level>,
    missed: u64,
}

impl Inlet {
    pub fn feeds(&self, outlet: &Outlet) -> bool {
        Arc::ptr_eq(&self.level, &outlet.level)
    }

    pub fn len(&self) -> usize {
        self.sender.len()
    }

    /// Whether it is behind, or `None` if it has never read, as with a handle that only sends.
    pub fn is_behind(&self) -> Option<bool> {
        self.level.has_read.load(Relaxed).then(|| self.holds(BEHIND))
    }

    fn holds(&self, bytes: usize) -> bool {
        // The flag is set before the second look, so the reader cannot drain the queue unnoticed.
        self.level.bytes.load(Relaxed) >= bytes && {
            self.level.is_watched.store(true, SeqCst);
            self.level.bytes.load(SeqCst) >= bytes
        }
    }

    /// Says whether the event was queued.
    #[inline]
    pub fn push(&mut self, event: Event, another_keeps_up: bool) -> bool {
        let is_full = match self.level.has_read.load(Relaxed) {
            true => another_keeps_up && self.holds(HOPELESS),
            false => self.holds(BEHIND),
        };
        if is_full {
            self.missed += 1;
        } else {
            self.report_missed();
            self.enqueue(event);
        }
        !is_full
    }

    #[inline]
    pub fn report_missed(&mut self) {
        if self.missed > 0 {
            let missed = std::mem::take(&mut self.missed);
            self.enqueue(Event::Lagged(missed));
        }
    }

    /// Queues an event however full it is.
    #[inline]
    pub fn enqueue(&self, event: Event) {
        self.level.bytes.fetch_add(size_of(&event), Relaxed);
        let _reader_is_leaving = self.sender.send(event);
    }
}

#[derive(Debug)]
pub(crate) struct Outlet {
    receiver: Receiver<Event>,
    level: Arc<Level>,
}

impl Outlet {
    /// Waits until one of them has an event, or may have.
    pub fn wait_for_any<'a>(outlets: impl Iterator<Item = &'a Self>, timeout: Duration) -> Result<()> {
        let mut select = Select::new();
        outlets.for_each(|outlet| _ = select.recv(&outlet.receiver));
        select.ready_timeout(timeout).map(drop).map_err(|_| Error::Timeout)
    }

    /// From now on the channel waits for it, rather than have it miss events.
    pub fn begin_reading(&self) {
        self.level.has_read.store(true, Relaxed);
    }

    /// Calls `caught_up` if the writer has been waiting for this reader to make room.
    #[inline]
    pub fn pop(&self, timeout: Duration, caught_up: impl FnOnce()) -> Result<Event> {
        self.begin_reading();
        let event = match self.receiver.try_recv() {
            Err(TryRecvError::Empty) if timeout.is_zero() => Err(RecvTimeoutError::Timeout),
            other => other.or_else(|_| self.receiver.recv_timeout(timeout)),
        };
        let event =
            event.map_err(
                |error| if error == RecvTimeoutError::Timeout { Error::Timeout } else { Error::Closed },
            )?;
        let before = self.level.bytes.fetch_sub(size_of(&event), SeqCst);
        if before - size_of(&event) <= BEHIND / 2
            && self.level.is_watched.load(SeqCst)
            && self.level.is_watched.swap(false, SeqCst)
        {
            caught_up();
        }
        Ok(event)
    }
}
