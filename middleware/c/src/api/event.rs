//! The handle on one event. The functions that read its fields are in `event_fields`.

use std::collections::HashMap;
use std::ffi::CString;
use std::sync::{Arc, OnceLock};

use tersecast::{Delivery, MemberId, Message};

use super::kinds::EventKind;
use super::member::Member;
use crate::ffi::input::{Array, Length};
use crate::ffi::output::{self, Terminated};
use crate::status::{Error, Result, Status, call};

/// cbindgen can rename a type only if it has no parameter.
type EventArray = Array<Event>;

/// Tells apart the queues of all the channel handles and subscriptions in the process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct InboxId(pub u64);

/// Something that happened in a channel, or to the node. It never changes, and it may be kept after
/// its channel and its node have been freed.
pub struct Event {
    pub(super) event: tersecast::Event,
    pub(super) kind: EventKind,
    pub(super) channel: Arc<str>,
    /// The queue that it came through, if any.
    pub(super) inbox: Option<InboxId>,

    // The forms that C needs are made only if it asks for them.
    pub(super) terminated_channel: Terminated,
    pub(super) terminated_key: Terminated,
    pub(super) text: OnceLock<Option<CString>>,
    pub(super) member: OnceLock<Member>,
}

impl Event {
    pub(super) fn new(event: tersecast::Event, channel: Arc<str>, inbox: Option<InboxId>) -> Self {
        Self {
            kind: EventKind::from(&event),
            event,
            channel,
            inbox,
            terminated_channel: Terminated::default(),
            terminated_key: Terminated::default(),
            text: OnceLock::new(),
            member: OnceLock::new(),
        }
    }

    /// Wraps a reply as an event, so that the same functions can read it.
    pub(super) fn reply(message: Message, channel: Arc<str>) -> Self {
        Self {
            kind: EventKind::TERSECAST_EVENT_REPLY,
            ..Self::new(tersecast::Event::Direct(message), channel, None)
        }
    }

    /// Returns the message, for every kind of event that has one.
    pub(super) fn message(&self) -> Option<&Message> {
        match &self.event {
            tersecast::Event::Message(message) | tersecast::Event::Direct(message) => Some(message),
            tersecast::Event::Request(request) => Some(&request.message),
            _ => None,
        }
    }

    pub(super) fn as_request(&self, name: &str) -> Result<&tersecast::Request> {
        match &self.event {
            tersecast::Event::Request(request) => Ok(request),
            _ => Err(Error::invalid(format!(
                "`{name}` is a {:?}, and not a TERSECAST_EVENT_REQUEST",
                self.kind
            ))),
        }
    }
}

/// Frees an event that a call has given you. Those in a list go with the list.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_free(event: Option<Box<Event>>) {
    output::free(event);
}

/// Sorts an array of one channel's reliable messages into the order in which they were sent, as
/// well as this member can tell. It is for history, which comes in any order.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_sort_messages(events: EventArray, count: Length) -> Status {
    call(|| events.reorder("events", count, order_of_sending))
}

/// Returns the indices of `events`, in the order in which their messages were sent.
fn order_of_sending(events: &[&Event]) -> Result<Vec<usize>> {
    let mut messages = Vec::new();
    // Two handles may each have received the same message, so one may be at several indices.
    let mut indices: HashMap<(MemberId, u64), Vec<usize>> = HashMap::new();
    for (index, event) in events.iter().enumerate() {
        let message = match &event.event {
            tersecast::Event::Message(message) if message.delivery == Delivery::Reliable => message,
            _ => {
                let problem = format!("`events[{index}]` is not a reliable message to the channel");
                return Err(Error::invalid(problem));
            }
        };
        let identity = (message.from.id(), message.number);
        indices.entry(identity).or_default().push(index);
        messages.push(message.clone());
    }

    Message::sort(&mut messages);
    let mut order = Vec::new();
    for message in messages {
        let identity = (message.from.id(), message.number);
        order.extend(indices.remove(&identity).unwrap_or_default());
    }
    debug_assert_eq!(order.len(), events.len());
    Ok(order)
}
