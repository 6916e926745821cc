//! The events that an app receives from a [`Channel`](crate::Channel).

use std::sync::Arc;

use tersecast_protocol::{
    ChannelId, Departure, Event as ProtocolEvent, Gap, Member, Message, MessageKind,
};

use crate::notice::Notice;

/// Something that happened in a channel, or to the node.
///
/// ```no_run
/// # use tersecast::Event;
/// # let node = tersecast::Node::builder().start()?;
/// for event in node.join("#bridge")?.events() {
///     match event {
///         Event::Message(message) => println!("{}: {:?}", message.from, message.payload),
///         Event::Gap(gap) => println!("{} from {} are missing", gap.count(), gap.from),
///         Event::Notice(notice) => eprintln!("{notice}"),
///         _ => {}
///     }
/// }
/// # Ok::<(), tersecast::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// A message has arrived from another member. A node does not receive its own messages.
    Message(Message),
    /// A range of one member's messages is missing, and delivery goes on without them.
    Gap(Gap),
    /// A member is in the channel. A new handle also gets this for each member that was
    /// already there.
    Joined(Member),
    /// A member has gone from the channel. Its latest values no longer apply.
    Left(Member, Departure),
    /// The [history](crate::Node::join_with_history) has arrived, as far as the members in
    /// reach hold it. If they lack some of it, [`Notice::HistoryTrimmed`] comes first.
    CaughtUp,
    /// This handle missed the given number of events because its queue was full. That happens
    /// if it falls far behind another handle on the same channel, or has never been read.
    Lagged(u64),
    /// Something that the node's operator should know. Unless the [`Notice`] says otherwise,
    /// every handle on every channel receives it.
    Notice(Notice),

    /// A member has [removed](crate::Channel::unpublish) the latest value of this key.
    Removed(Member, Arc<str>),

    /// A member has [sent a message to this one alone](crate::Channel::send_to). It is not part of
    /// the channel's history, and its number is in a series of its own.
    Direct(Message),

    /// A member has [asked this one something](crate::Channel::request), and is waiting for a
    /// [reply](crate::Channel::reply).
    Request(Request),
}

/// A message whose sender is waiting for a [reply](crate::Channel::reply).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Request {
    /// Who is asking, and what.
    pub message: Message,
    /// The channel that the reply must go through.
    pub(crate) channel: ChannelId,
}

impl Event {
    /// Converts an event of the protocol crate, some of which are notices to an app.
    #[inline]
    pub(crate) fn from_protocol(channel: ChannelId, event: ProtocolEvent) -> Self {
        match event {
            ProtocolEvent::Message(message) => match MessageKind::of(&message) {
                MessageKind::Removal => {
                    Self::Removed(message.from, message.key.unwrap_or_default())
                }
                MessageKind::Direct => Self::Direct(message),
                MessageKind::Request => Self::Request(Request { message, channel }),
                _ => Self::Message(message),
            },
            ProtocolEvent::Gap(gap) => Self::Gap(gap),
            ProtocolEvent::Joined(member) => Self::Joined(member),
            ProtocolEvent::Left(member, departure) => Self::Left(member, departure),
            ProtocolEvent::CaughtUp => Self::CaughtUp,
            ProtocolEvent::MissingModel(from, model) => {
                Self::Notice(Notice::MissingModel { from, model })
            }
            ProtocolEvent::OtherSchema(member, schema) => {
                Self::Notice(Notice::other_schema(member, schema))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each event is moved many times, and beyond this size each move becomes a call of `memcpy`.
    /// That costs a reader a fifth of its speed.
    #[test]
    fn an_event_is_small_enough_to_be_copied_inline() {
        assert!(size_of::<crate::error::Result<Option<Event>>>() <= 128);
    }
}
