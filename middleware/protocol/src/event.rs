//! What an endpoint reports: [`Event`]s for the app, [`Notice`]s for the operator, and the
//! [`Progress`] of messages that it has sent.

use tersecast_codec::text::ModelId;

use crate::message::{Gap, Message};
use crate::names::{ChannelId, Member, Name};

/// Something that happened in a channel. See [`poll_event`](crate::Endpoint::poll_event).
#[derive(Debug, Clone)]
pub enum Event {
    /// Another member's message has arrived.
    Message(Message),
    /// Some of a member's messages are lost, and delivery continues after them.
    Gap(Gap),
    /// A member has joined the channel, or has come back after expiring.
    Joined(Member),
    /// A member has gone. Its latest values are no longer current.
    Left(Member, Departure),
    /// The [requested history](crate::Endpoint::fetch_history) has arrived, as far as any
    /// reachable member holds it.
    CaughtUp,
    /// A member has sent text coded with a model that this member lacks. It stops using the model
    /// once it knows of this member.
    MissingModel(Member, ModelId),
    /// A member has a different XML schema from this member's, or none, so stc-xml cannot be used
    /// between them.
    OtherSchema(Member, Option<ModelId>),
}

impl Event {
    /// Whether this is a message or a gap that is delivered only because the past was
    /// [asked for](crate::Endpoint::fetch_history). If that is in doubt, it is `false`.
    ///
    /// [`Message::is_history`] says less. It also marks messages that come late, and that every
    /// reader is entitled to.
    #[inline]
    pub fn is_earlier_history(&self) -> bool {
        match self {
            Self::Message(message) => message.is_earlier,
            Self::Gap(gap) => gap.is_earlier,
            _ => false,
        }
    }
}

/// Why a member has gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Departure {
    /// The member left the channel, or said goodbye to the group.
    Goodbye,
    /// Nothing has been heard from the member for too long. It may come back.
    Expired,
}

/// A problem that whoever runs the member should know of. See
/// [`poll_notice`](crate::Endpoint::poll_notice).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// Part of the requested history is missing, because no reachable member still holds it.
    HistoryTrimmed {
        /// The channel whose history was requested.
        channel: ChannelId,
        /// How many messages are known to be missing. There may be more.
        count: u64,
    },
    /// The store is a copy, or has been restored from a backup. The member has taken a new id.
    CopiedStore,
    /// This member is silent, and had to drop a frame because it never heard which channels the
    /// frame's sender is in.
    Undecodable,
    /// This member is a link, and cannot carry this channel because it is in too many already.
    NotCarrying(Name),
}

/// The delivery state of one of this member's reliable messages, or of a range of them.
///
/// It names only the members that were reading the channel when at least one of the messages was
/// sent. Each of those is in exactly one list.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Whether all the messages have been transmitted at least once.
    pub is_sent: bool,
    /// The members that have decoded every message that was sent while they were reading, and have
    /// saved it if they have a store.
    pub confirmed: Vec<Member>,
    /// The live members that have yet to confirm some of the messages.
    pub pending: Vec<Member>,
    /// The members that lack some of the messages, because they left or fell too far behind.
    pub missed: Vec<Member>,
    /// The payload bytes of all the messages, before compression.
    ///
    /// The byte counts are exact for the messages in this member's history, and for the last
    /// 131,072 that it has dropped. Each older one counts as the mean size of those older ones. A
    /// message that was dropped before this member joined the channel counts as empty.
    pub bytes: u64,
    /// How many of the `bytes` have been transmitted at least once. Part of a large message counts
    /// in proportion to its fragments.
    pub bytes_sent: u64,
    /// How many of the `bytes` have reached the slowest member that is pending or has confirmed, or
    /// 0 if there is none. A message counts in full only once that member has confirmed it.
    pub bytes_confirmed: u64,
}
