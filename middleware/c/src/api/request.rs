//! The handle on a request whose reply is awaited without blocking.

use std::mem::MaybeUninit;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tersecast::Message;

use super::event::Event;
use crate::ffi::input::{required, timeout};
use crate::ffi::output::Out;
use crate::ffi::process::{self, Process, Threaded, live};
use crate::status::{Error, Status, call};
use crate::wait::{Descriptor, NO_DESCRIPTOR, Task};

/// A request that `tersecast_channel_begin_request` has made.
pub struct Request {
    task: Arc<Task<Message>>,
    channel: Arc<str>,
    process: Process,
}

impl Request {
    pub(super) fn new(task: Arc<Task<Message>>, channel: Arc<str>) -> Self {
        Self {
            task,
            channel,
            process: Process::current(),
        }
    }
}

impl Threaded for Request {
    fn process(&self) -> Process {
        self.process
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        // The node's thread may hold the task at this moment, and must not go on to send it.
        abandon(&self.task);
    }
}

/// The requests that have been made through one channel handle. Dropping this ends them.
///
/// Each holds a clone of the handle. If one outlived the app's own, the node would stay in the
/// channel, and confirm messages that nobody can read.
#[derive(Default)]
pub(super) struct OpenRequests {
    tasks: Mutex<Vec<Weak<Task<Message>>>>,
}

impl OpenRequests {
    pub fn add(&self, task: &Arc<Task<Message>>) {
        let mut tasks = self.tasks.lock();
        // Forget the freed ones only when the list would grow, which spreads the cost.
        if tasks.len() == tasks.capacity() {
            tasks.retain(|task| task.strong_count() > 0);
        }
        tasks.push(Arc::downgrade(task));
    }
}

impl Drop for OpenRequests {
    fn drop(&mut self) {
        for task in self.tasks.get_mut().iter().filter_map(Weak::upgrade) {
            abandon(&task);
        }
    }
}

fn abandon(task: &Task<Message>) {
    let cause = "the channel's handle was freed before the reply came";
    // The task keeps its outcome for whoever still wants it.
    let _ = task.cancel(Error::new(Status::TERSECAST_ERROR_CLOSED, cause));
}

/// Waits for the reply, which is an event of the kind TERSECAST_EVENT_REPLY.
///
/// After TERSECAST_ERROR_TIMEOUT the request is still open. Any other outcome is final, and each
/// further call gives it again. It is TERSECAST_ERROR_UNREACHABLE if the member has left without
/// replying, and TERSECAST_ERROR_CLOSED if the channel's handle has been freed.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_request_wait(
    request: Option<&Request>,
    timeout_ms: i64,
    reply: Option<&mut MaybeUninit<*mut Event>>,
) -> Status {
    call(|| {
        let out = Out::required("reply", reply)?;
        let request = live("request", request)?;

        let Some(outcome) = request.task.wait(timeout(timeout_ms)?) else {
            return Err(tersecast::Error::Timeout.into());
        };
        out.give(Event::reply(outcome?, request.channel.clone()));
        Ok(())
    })
}

/// Gives a descriptor that is readable from the moment that the request has its final outcome. It
/// belongs to the request, as that of `tersecast_channel_fd` does to its channel.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_request_fd(
    request: Option<&Request>,
    fd: Option<&mut MaybeUninit<Descriptor>>,
) -> Status {
    call(|| {
        let fd = required("fd", fd)?.write(NO_DESCRIPTOR);
        *fd = live("request", request)?.task.descriptor()?;
        Ok(())
    })
}

/// Frees a request, and closes its descriptor. A reply that comes later is dropped.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_request_free(request: Option<Box<Request>>) {
    process::free(request);
}
