//! The handle on all the channels that match a pattern.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::ptr;

use super::event::Event;
use super::inbox::Inbox;
use crate::ffi::input::{required, timeout};
use crate::ffi::output::{Out, Terminated};
use crate::ffi::process::{self, Process, Threaded, live};
use crate::status::{Status, answer, call};
use crate::wait::{Descriptor, NO_DESCRIPTOR};

/// The events of every channel whose name matches a pattern, in one queue.
pub struct Subscription {
    pub(super) subscription: tersecast::Subscription,
    pub(super) inbox: Inbox,
    pattern: Terminated,
    process: Process,
}

impl Subscription {
    pub(super) fn new(subscription: tersecast::Subscription) -> Self {
        Self {
            subscription,
            inbox: Inbox::new(),
            pattern: Terminated::default(),
            process: Process::current(),
        }
    }
}

impl Threaded for Subscription {
    fn process(&self) -> Process {
        self.process
    }
}

/// Ends a subscription, and closes its descriptor. It never blocks.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_free(subscription: Option<Box<Subscription>>) {
    process::free(subscription);
}

/// Returns the pattern, as it was written.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_pattern(
    subscription: Option<&Subscription>,
) -> *const c_char {
    answer(ptr::null(), || {
        let handle = required("subscription", subscription)?;
        Ok(handle.pattern.of(handle.subscription.pattern()))
    })
}

/// Waits for the next event, as `tersecast_channel_recv` does. `tersecast_event_channel` says which
/// channel it is from.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_recv(
    subscription: Option<&Subscription>,
    timeout_ms: i64,
    event: Option<&mut MaybeUninit<*mut Event>>,
) -> Status {
    call(|| {
        let out = Out::required("event", event)?;
        let handle = live("subscription", subscription)?;

        let source = |timeout| handle.subscription.recv_timeout(timeout);
        out.give(handle.inbox.recv(timeout(timeout_ms)?, source)?);
        Ok(())
    })
}

/// Gives a descriptor to poll, as `tersecast_channel_fd` does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_fd(
    subscription: Option<&Subscription>,
    fd: Option<&mut MaybeUninit<Descriptor>>,
) -> Status {
    call(|| {
        let fd = required("fd", fd)?.write(NO_DESCRIPTOR);
        let handle = live("subscription", subscription)?;

        let on_ready = |callback| handle.subscription.on_ready(callback);
        *fd = handle.inbox.descriptor(on_ready)?;
        Ok(())
    })
}

/// Makes events count as taken only when they are marked, as `tersecast_channel_take_explicitly`
/// does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_take_explicitly(
    subscription: Option<&Subscription>,
) -> Status {
    call(|| {
        let handle = live("subscription", subscription)?;
        handle.subscription.take_explicitly();
        Ok(())
    })
}

/// Records that the app has finished with an event, as `tersecast_channel_mark_taken` does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_mark_taken(
    subscription: Option<&Subscription>,
    event: Option<&Event>,
) -> Status {
    call(|| {
        let handle = live("subscription", subscription)?;
        let event = required("event", event)?;
        handle.inbox.check_origin("event", event)?;

        handle.subscription.mark_taken(&event.channel, &event.event);
        Ok(())
    })
}
