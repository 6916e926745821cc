//! The enums that describe an event, and their conversions.
//!
//! The numbers are part of the ABI, and never change. These enums only ever go out to C. One that
//! came in could hold any number, which a Rust enum must not.

use tersecast::Notice;

/// What has happened. Each kind lists the `tersecast_event_` functions that apply to it.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EventKind {
    /// The event is NULL, or is of a kind that has no name here. Skip it.
    TERSECAST_EVENT_UNKNOWN = 0,
    /// Another member has sent a message to the channel: member, payload, text, delivery, number,
    /// key, sent_at, is_history.
    TERSECAST_EVENT_MESSAGE = 1,
    /// Some of a member's messages are missing, and delivery goes on without them: member,
    /// delivery, number, count.
    TERSECAST_EVENT_GAP = 2,
    /// A member is in the channel, or was there already when this handle joined: member.
    TERSECAST_EVENT_JOINED = 3,
    /// A member has gone, and its latest values no longer apply: member, departure.
    TERSECAST_EVENT_LEFT = 4,
    /// The history has arrived, as far as the members in reach hold it.
    TERSECAST_EVENT_CAUGHT_UP = 5,
    /// This handle has missed events, because its queue was full: count.
    TERSECAST_EVENT_LAGGED = 6,
    /// There is something that the node's operator should know: notice, text.
    TERSECAST_EVENT_NOTICE = 7,
    /// A member has removed a latest value: member, key.
    TERSECAST_EVENT_REMOVED = 8,
    /// A member has sent a message to this one alone: member, payload, text, delivery, number.
    TERSECAST_EVENT_DIRECT = 9,
    /// A member is waiting for `tersecast_channel_reply`. The fields are those of a direct message.
    TERSECAST_EVENT_REQUEST = 10,
    /// A member has answered a request. The fields are those of a direct message.
    TERSECAST_EVENT_REPLY = 11,
}

/// The class that a message was sent in.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// The event has no class.
    TERSECAST_DELIVERY_NONE = 0,
    /// It arrives at most once, and never out of order.
    TERSECAST_DELIVERY_BEST_EFFORT = 1,
    /// The newest value of each key arrives in the end.
    TERSECAST_DELIVERY_LATEST = 2,
    /// It arrives once and in order, or is reported as a gap.
    TERSECAST_DELIVERY_RELIABLE = 3,
}

/// Why a member has gone.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Departure {
    /// The event is not a departure, or the reason has no name here.
    TERSECAST_DEPARTURE_UNKNOWN = 0,
    /// It has left the channel, or said goodbye to the group.
    TERSECAST_DEPARTURE_GOODBYE = 1,
    /// Nothing has been heard from it for too long. It may come back.
    TERSECAST_DEPARTURE_EXPIRED = 2,
}

/// What a notice is about. `tersecast_event_text` has the details.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoticeKind {
    /// The event is not a notice, or the notice has no name here.
    TERSECAST_NOTICE_UNKNOWN = 0,
    /// An interface cannot be used. The node keeps trying it.
    TERSECAST_NOTICE_INTERFACE_DOWN = 1,
    /// An interface that was down is in use again.
    TERSECAST_NOTICE_INTERFACE_UP = 2,
    /// The node has heard no other member since its interfaces came up.
    TERSECAST_NOTICE_ALONE = 3,
    /// A member has sent text that is coded with a model that this node lacks.
    TERSECAST_NOTICE_MISSING_MODEL = 4,
    /// A member has a different XML schema, or none.
    TERSECAST_NOTICE_OTHER_SCHEMA = 5,
    /// Part of the XML schema was skipped when it was loaded.
    TERSECAST_NOTICE_INCOMPLETE_SCHEMA = 6,
    /// The store cannot be written, so received messages are not being confirmed.
    TERSECAST_NOTICE_NOT_SAVING = 7,
    /// The store is a copy, so the member has taken a new id.
    TERSECAST_NOTICE_COPIED_STORE = 8,
    /// The history that was asked for is incomplete. `tersecast_event_count` is a lower bound on
    /// the messages that it lacks.
    TERSECAST_NOTICE_HISTORY_TRIMMED = 9,
    /// A silent node has dropped data, because it never heard who sent it.
    TERSECAST_NOTICE_UNDECODABLE = 10,
    /// The node has stopped, because of a fault on one of its threads.
    TERSECAST_NOTICE_FAILED = 11,
    /// Other users of this host can read a key file.
    TERSECAST_NOTICE_EXPOSED_KEY = 12,
    /// Datagrams are being dropped, for example because they are under another key.
    TERSECAST_NOTICE_DROPPING = 13,
    /// A channel matches a subscription, but could not be joined.
    TERSECAST_NOTICE_NOT_FOLLOWING = 14,
}

impl From<&tersecast::Event> for EventKind {
    fn from(event: &tersecast::Event) -> Self {
        use tersecast::Event;

        match event {
            Event::Message(_) => Self::TERSECAST_EVENT_MESSAGE,
            Event::Gap(_) => Self::TERSECAST_EVENT_GAP,
            Event::Joined(_) => Self::TERSECAST_EVENT_JOINED,
            Event::Left(..) => Self::TERSECAST_EVENT_LEFT,
            Event::CaughtUp => Self::TERSECAST_EVENT_CAUGHT_UP,
            Event::Lagged(_) => Self::TERSECAST_EVENT_LAGGED,
            Event::Notice(_) => Self::TERSECAST_EVENT_NOTICE,
            Event::Removed(..) => Self::TERSECAST_EVENT_REMOVED,
            Event::Direct(_) => Self::TERSECAST_EVENT_DIRECT,
            Event::Request(_) => Self::TERSECAST_EVENT_REQUEST,
            _ => Self::TERSECAST_EVENT_UNKNOWN,
        }
    }
}

impl From<tersecast::Delivery> for Delivery {
    fn from(delivery: tersecast::Delivery) -> Self {
        match delivery {
            tersecast::Delivery::BestEffort => Self::TERSECAST_DELIVERY_BEST_EFFORT,
            tersecast::Delivery::Latest => Self::TERSECAST_DELIVERY_LATEST,
            tersecast::Delivery::Reliable => Self::TERSECAST_DELIVERY_RELIABLE,
        }
    }
}

impl From<tersecast::Departure> for Departure {
    fn from(departure: tersecast::Departure) -> Self {
        match departure {
            tersecast::Departure::Goodbye => Self::TERSECAST_DEPARTURE_GOODBYE,
            tersecast::Departure::Expired => Self::TERSECAST_DEPARTURE_EXPIRED,
            _ => Self::TERSECAST_DEPARTURE_UNKNOWN,
        }
    }
}

impl From<&Notice> for NoticeKind {
    fn from(notice: &Notice) -> Self {
        match notice {
            Notice::InterfaceDown { .. } => Self::TERSECAST_NOTICE_INTERFACE_DOWN,
            Notice::InterfaceUp { .. } => Self::TERSECAST_NOTICE_INTERFACE_UP,
            Notice::Alone { .. } => Self::TERSECAST_NOTICE_ALONE,
            Notice::MissingModel { .. } => Self::TERSECAST_NOTICE_MISSING_MODEL,
            Notice::OtherSchema { .. } => Self::TERSECAST_NOTICE_OTHER_SCHEMA,
            Notice::IncompleteSchema { .. } => Self::TERSECAST_NOTICE_INCOMPLETE_SCHEMA,
            Notice::NotSaving { .. } => Self::TERSECAST_NOTICE_NOT_SAVING,
            Notice::CopiedStore => Self::TERSECAST_NOTICE_COPIED_STORE,
            Notice::HistoryTrimmed { .. } => Self::TERSECAST_NOTICE_HISTORY_TRIMMED,
            Notice::Undecodable => Self::TERSECAST_NOTICE_UNDECODABLE,
            Notice::Failed { .. } => Self::TERSECAST_NOTICE_FAILED,
            Notice::ExposedKey { .. } => Self::TERSECAST_NOTICE_EXPOSED_KEY,
            Notice::Dropping { .. } => Self::TERSECAST_NOTICE_DROPPING,
            Notice::NotFollowing { .. } => Self::TERSECAST_NOTICE_NOT_FOLLOWING,
            _ => Self::TERSECAST_NOTICE_UNKNOWN,
        }
    }
}
