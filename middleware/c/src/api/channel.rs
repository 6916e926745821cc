//! The handle on one channel: its events and its members. The calls that send are in `send` and
//! `direct`.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::Arc;

use super::event::Event;
use super::inbox::Inbox;
use super::lists::{Events, Members};
use super::request::OpenRequests;
use crate::ffi::input::{required, timeout};
use crate::ffi::output::{Out, Terminated};
use crate::ffi::process::{self, Process, Threaded, live};
use crate::status::{Status, answer, call};
use crate::wait::{Descriptor, NO_DESCRIPTOR};

/// A handle on a channel, to send to it and to read its events.
///
/// A handle that falls behind slows the senders down, and loses no reliable message. The exception
/// is when another handle of this node keeps up: the slow one then gets TERSECAST_EVENT_LAGGED.
pub struct Channel {
    pub(super) channel: tersecast::Channel,
    pub(super) inbox: Inbox,
    pub(super) requests: OpenRequests,
    /// Each event gets a clone of this.
    pub(super) name: Arc<str>,
    terminated_name: Terminated,
    process: Process,
}

impl Channel {
    pub(super) fn new(channel: tersecast::Channel) -> Self {
        Self {
            name: channel.name().into(),
            channel,
            inbox: Inbox::new(),
            requests: OpenRequests::default(),
            terminated_name: Terminated::default(),
            process: Process::current(),
        }
    }
}

impl Threaded for Channel {
    fn process(&self) -> Process {
        self.process
    }
}

/// Frees a channel's handle, closes its descriptor, and ends its open requests. It never blocks.
///
/// The node leaves the channel when its last handle on it is freed.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_free(channel: Option<Box<Channel>>) {
    process::free(channel);
}

/// Returns the channel's name, as it was written when this handle joined.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_name(channel: Option<&Channel>) -> *const c_char {
    answer(ptr::null(), || {
        let channel = required("channel", channel)?;
        Ok(channel.terminated_name.of(&channel.name))
    })
}

/// Waits for the next event. Free it with `tersecast_event_free`.
///
/// Gives TERSECAST_ERROR_TIMEOUT if none comes in time, and TERSECAST_ERROR_CLOSED once the node
/// has stopped and the queue is empty. If several threads receive, each event goes to one of them.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_recv(
    channel: Option<&Channel>,
    timeout_ms: i64,
    event: Option<&mut MaybeUninit<*mut Event>>,
) -> Status {
    call(|| {
        let out = Out::required("event", event)?;
        let handle = live("channel", channel)?;

        let source = |timeout| {
            let event = handle.channel.recv_timeout(timeout)?;
            Ok((handle.name.clone(), event))
        };
        out.give(handle.inbox.recv(timeout(timeout_ms)?, source)?);
        Ok(())
    })
}

/// Gives a descriptor that is readable while an event is waiting, and once the node has stopped.
///
/// When it is readable, call `tersecast_channel_recv` with a timeout of 0. It stays readable until
/// such a call gives TERSECAST_ERROR_TIMEOUT, so a loop may take as few events at a time as it
/// likes, and may be woken to find none.
///
/// Each call gives the same descriptor. It is close-on-exec, and belongs to the handle: do not read
/// it or close it, and take it out of your loop before you free the handle.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_fd(
    channel: Option<&Channel>,
    fd: Option<&mut MaybeUninit<Descriptor>>,
) -> Status {
    call(|| {
        let fd = required("fd", fd)?.write(NO_DESCRIPTOR);
        let handle = live("channel", channel)?;

        let on_ready = |callback| handle.channel.on_ready(callback);
        *fd = handle.inbox.descriptor(on_ready)?;
        Ok(())
    })
}

/// Lists the current value of each key of each other member, in order of member and key. Each is an
/// event of the kind TERSECAST_EVENT_MESSAGE.
///
/// They are the newest that the node has, however many events this handle has yet to read.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_latest(
    channel: Option<&Channel>,
    values: Option<&mut MaybeUninit<*mut Events>>,
) -> Status {
    call(|| {
        let out = Out::required("values", values)?;
        let handle = live("channel", channel)?;

        let mut values = Vec::new();
        for message in handle.channel.latest() {
            let event = tersecast::Event::Message(message);
            values.push(Event::new(event, handle.name.clone(), None));
        }
        out.give(Events::new(values));
        Ok(())
    })
}

/// Makes this handle's events count as taken only after `tersecast_channel_mark_taken`.
///
/// With a store, the reliable messages and gaps that the app has not taken are delivered again
/// after a restart. By default an event counts as taken when the app asks for the next one, frees
/// the handle or closes the node.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_take_explicitly(channel: Option<&Channel>) -> Status {
    call(|| {
        live("channel", channel)?.channel.take_explicitly();
        Ok(())
    })
}

/// Records that the app has finished with an event that it received through this handle. Events may
/// be marked in any order. This has no effect without a store, or once the node has closed.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_mark_taken(
    channel: Option<&Channel>,
    event: Option<&Event>,
) -> Status {
    call(|| {
        let handle = live("channel", channel)?;
        let event = required("event", event)?;
        handle.inbox.check_origin("event", event)?;

        handle.channel.mark_taken(&event.event);
        Ok(())
    })
}

/// Lists the other live members of the channel.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_members(
    channel: Option<&Channel>,
    members: Option<&mut MaybeUninit<*mut Members>>,
) -> Status {
    call(|| {
        let out = Out::required("members", members)?;
        out.give(Members::new(live("channel", channel)?.channel.members()));
        Ok(())
    })
}

/// Lists the other live members that read the channel, as opposed to those that only send to it.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_readers(
    channel: Option<&Channel>,
    members: Option<&mut MaybeUninit<*mut Members>>,
) -> Status {
    call(|| {
        let out = Out::required("members", members)?;
        out.give(Members::new(live("channel", channel)?.channel.readers()));
        Ok(())
    })
}

/// Waits until the channel has at least `count` other members.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_wait_for_members(
    channel: Option<&Channel>,
    count: usize,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        Ok(channel.wait_for_members(count, timeout(timeout_ms)?)?)
    })
}

/// Waits until the channel has at least `count` other readers.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_wait_for_readers(
    channel: Option<&Channel>,
    count: usize,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        Ok(channel.wait_for_readers(count, timeout(timeout_ms)?)?)
    })
}
