//! Reads the events of a channel or a subscription, and keeps its descriptor in step.
//!
//! The node calls back whenever events arrive, and that raises a [`Flag`]. A read that finds the
//! queue empty lowers it. An event may have come in between, with a raise that changed nothing, so
//! that read then looks once more. No wake-up is lost, and each spurious one lowers the flag.
//!
//! The flag is not lowered as the last event is taken. That would need a look ahead, and with a
//! store, asking for an event is what marks the one before as taken.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::event::{Event, InboxId};
use crate::status::{Error, Result};
use crate::wait::{Descriptor, Flag};

/// An event, after the name of its channel.
type Received = tersecast::Result<(Arc<str>, tersecast::Event)>;

/// What a handle needs to read its queue.
///
/// # Invariants
///
/// If there is a flag, then while an event is waiting or the node has stopped, it is raised or
/// about to be.
pub(super) struct Inbox {
    id: InboxId,
    /// It is made only if the app asks for a descriptor.
    flag: OnceLock<Arc<Flag>>,
}

impl Inbox {
    pub fn new() -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            id: InboxId(NEXT_ID.fetch_add(1, Ordering::Relaxed)),
            flag: OnceLock::new(),
        }
    }

    /// Returns the descriptor. The first call passes a callback to `on_ready`.
    pub fn descriptor(
        &self,
        on_ready: impl FnOnce(Box<dyn Fn() + Send + Sync>),
    ) -> Result<Descriptor> {
        if let Some(flag) = self.flag.get() {
            return Ok(flag.descriptor());
        }

        // If two threads get here, both use the flag of the first.
        let made = Arc::new(Flag::new()?);
        let flag = self.flag.get_or_init(|| made.clone());
        if Arc::ptr_eq(flag, &made) {
            // The node may keep the callback for a while, and the descriptor must close before.
            let flag = Arc::downgrade(flag);
            on_ready(Box::new(move || {
                if let Some(flag) = flag.upgrade() {
                    flag.raise();
                }
            }));
        }
        Ok(flag.descriptor())
    }

    /// Takes the next event from `source`, which waits for as long as it is told to.
    pub fn recv(&self, timeout: Duration, source: impl Fn(Duration) -> Received) -> Result<Event> {
        let mut received = source(timeout);
        if is_empty(&received)
            && let Some(flag) = self.flag.get()
            && flag.lower()
        {
            received = source(Duration::ZERO);
            if !is_empty(&received) {
                flag.raise();
            }
        }

        let (channel, event) = received?;
        Ok(Event::new(event, channel, Some(self.id)))
    }

    /// Refuses an event that came from another queue. Its numbers would mean other messages here.
    pub fn check_origin(&self, name: &str, event: &Event) -> Result<()> {
        if event.inbox != Some(self.id) {
            return Err(Error::invalid(format!(
                "`{name}` was not received through this handle"
            )));
        }
        Ok(())
    }
}

fn is_empty(received: &Received) -> bool {
    matches!(received, Err(tersecast::Error::Timeout))
}

// On Windows the flag takes a moment to be lowered.
#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Returns an inbox whose flag has been raised, and its callback.
    fn raised_inbox() -> (Inbox, Box<dyn Fn() + Send + Sync>) {
        let inbox = Inbox::new();
        let mut registered = None;
        let register = |callback| registered = Some(callback);
        inbox.descriptor(register).unwrap();

        let callback = registered.unwrap();
        callback();
        (inbox, callback)
    }

    #[test]
    fn an_empty_queue_lowers_the_flag() {
        let (inbox, _callback) = raised_inbox();
        let received = inbox.recv(Duration::ZERO, |_| Err(tersecast::Error::Timeout));

        assert!(received.is_err());
        assert!(!inbox.flag.get().unwrap().lower());
    }

    #[test]
    fn events_that_come_just_before_the_lowering_are_not_missed() {
        let (inbox, callback) = raised_inbox();
        let has_events = Cell::new(false);
        let received = inbox.recv(Duration::ZERO, |_| {
            if has_events.replace(true) {
                return Ok(("#bridge".into(), tersecast::Event::CaughtUp));
            }
            callback();
            Err(tersecast::Error::Timeout)
        });

        assert!(received.is_ok());
        assert!(inbox.flag.get().unwrap().lower());
    }
}
