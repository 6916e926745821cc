//! Messages as the app sends and receives them, and the classes of delivery.

use std::cmp::Reverse;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;

use crate::limits;
use crate::names::{Member, SubscriptionId};
use crate::time::Timestamp;

/// A delivery class: what is guaranteed about a message's arrival.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Delivery {
    /// The message arrives at most once and never out of order. It is not retransmitted.
    BestEffort,
    /// The newest value of each key arrives eventually, also at members that join later. Older
    /// values may be skipped.
    Latest,
    /// The message arrives once and in order, or else is reported as a [`Gap`].
    Reliable,
}

impl Delivery {
    /// Every class.
    pub const ALL: [Self; 3] = [Self::BestEffort, Self::Latest, Self::Reliable];

    /// The class's name on the command line and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::BestEffort => "best-effort",
            Self::Latest => "latest",
            Self::Reliable => "reliable",
        }
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Delivery {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match Self::ALL.iter().find(|delivery| delivery.name() == name) {
            Some(&delivery) => Ok(delivery),
            None => Err(format!(
                "there is no delivery {name:?}; choose from reliable, latest, best-effort"
            )),
        }
    }
}

/// How to send a message: its [`Delivery`] class, with the key that a latest value needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outgoing<'a> {
    /// See [`Delivery::BestEffort`].
    BestEffort,
    /// The message is the new value of this key. See [`Delivery::Latest`].
    Latest(&'a str),
    /// See [`Delivery::Reliable`].
    Reliable,
}

impl Outgoing<'_> {
    /// The delivery class, without the key.
    pub fn delivery(self) -> Delivery {
        match self {
            Self::BestEffort => Delivery::BestEffort,
            Self::Latest(_) => Delivery::Latest,
            Self::Reliable => Delivery::Reliable,
        }
    }
}

/// What a message for one recipient is. See [`send_to`](crate::Endpoint::send_to).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direct {
    /// A message that needs no answer.
    Message,
    /// A message whose sender is waiting for a reply.
    Request,
    /// The answer to a request. A member that only sends can get this too.
    Reply {
        /// The [number](Message::number) of the request.
        request: u64,
    },
}

/// What a [`Message`] is for, beyond what its delivery class says.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MessageKind {
    /// A message for everyone in the channel.
    #[default]
    Ordinary,
    /// A latest value with no payload, which says that its key has been removed.
    Removal,
    /// A message for this member alone.
    Direct,
    /// A message for this member alone, whose sender is waiting for a reply.
    Request,
    /// The reply to one of this member's requests. Its number is that of the request.
    Reply,
}

impl MessageKind {
    /// Whether a message of this kind is for one recipient.
    #[inline]
    pub(crate) fn is_direct(self) -> bool {
        matches!(self, Self::Direct | Self::Request | Self::Reply)
    }

    /// The kind of a message.
    #[inline]
    pub fn of(message: &Message) -> Self {
        message.kind
    }
}

/// A message from another member.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Message {
    /// The member that sent the message.
    pub from: Member,
    /// The class that it was sent in.
    pub delivery: Delivery,
    /// Its sequence number among the sender's messages of this class in this channel, from 0.
    pub number: u64,
    /// The bytes that were sent. Clones of the message share them.
    pub payload: Bytes,
    /// The key, if the message is a latest value.
    pub key: Option<Arc<str>>,
    /// When a reliable message was sent, to the millisecond, by its sender's wall clock.
    pub sent_at: Option<SystemTime>,
    /// Whether this reliable message is delivered outside the sender's order. Either it may have
    /// been sent before this member joined, or later messages have been delivered already. Such
    /// messages may come in any order.
    pub is_history: bool,
    /// See [`Event::is_earlier_history`](crate::Event::is_earlier_history).
    pub(crate) is_earlier: bool,
    /// When a reliable message was sent, in this member's local time. The estimate may be too
    /// late, but is never too early.
    pub(crate) sent_local: Timestamp,
    /// `sent_at` exactly as its sender gave it, which may be outside the range of `SystemTime`.
    pub(crate) timestamp: Timestamp,
    pub(crate) kind: MessageKind,
    extras: Option<Box<Extras>>,
}

/// What few messages have. It shares one pointer because a message is moved many times on its way
/// to the app, and the compiler copies a value inline only up to 128 bytes.
#[derive(Debug, Clone, Default)]
struct Extras {
    /// The real author, while `from` and `number` are still those of a link that forwarded it.
    attribution: Option<Attribution>,
    /// Set for a large message that has been unpacked here.
    whole: Option<Whole>,
}

impl Message {
    /// A message with no key and no times.
    #[inline]
    pub(crate) fn new(from: Member, delivery: Delivery, number: u64, payload: Bytes) -> Self {
        Self {
            from,
            delivery,
            number,
            payload,
            key: None,
            sent_at: None,
            is_history: false,
            is_earlier: false,
            sent_local: Timestamp::default(),
            timestamp: Timestamp::default(),
            kind: MessageKind::Ordinary,
            extras: None,
        }
    }

    /// The removal of one of `from`'s keys.
    pub(crate) fn removal(from: Member, number: u64, key: Arc<str>) -> Self {
        Self {
            key: Some(key),
            kind: MessageKind::Removal,
            ..Self::new(from, Delivery::Latest, number, Bytes::new())
        }
    }

    /// Keeps what unpacking has found out, if the message is so large that this saves time.
    pub(crate) fn with_whole(mut self, whole: Whole) -> Self {
        if whole.bytes.len() > limits::UNSLICED_BYTES {
            self.extras.get_or_insert_default().whole = Some(whole);
        }
        self
    }

    #[inline]
    pub(crate) fn whole(&self) -> Option<&Whole> {
        self.extras.as_ref()?.whole.as_ref()
    }

    /// Names the real author of a message that a link has forwarded.
    pub(crate) fn set_attribution(&mut self, attribution: Attribution) {
        self.extras.get_or_insert_default().attribution = Some(attribution);
    }

    #[inline]
    pub(crate) fn has_attribution(&self) -> bool {
        let extras = self.extras.as_ref();
        extras.is_some_and(|extras| extras.attribution.is_some())
    }

    pub(crate) fn take_attribution(&mut self) -> Option<Attribution> {
        let attribution = self.extras.as_mut()?.attribution.take();
        self.extras.take_if(|extras| extras.whole.is_none());
        attribution
    }

    /// The payload as text, or `None` if it is not UTF-8.
    #[inline]
    pub fn text(&self) -> Option<&str> {
        str::from_utf8(&self.payload).ok()
    }

    /// Sets when a reliable message was sent: by its sender's wall clock, and in local time.
    #[inline]
    pub(crate) fn with_send_times(self, timestamp: Timestamp, sent_local: Timestamp) -> Self {
        Self {
            sent_at: Some(timestamp.to_system_time()),
            timestamp,
            sent_local,
            ..self
        }
    }

    /// Sorts one channel's reliable messages into the order in which they were sent, as well as
    /// this member can tell. It relies on no sender's clock, and keeps each sender's own order.
    pub fn sort(messages: &mut [Self]) {
        // A retransmitted message arrives after its successors, and so seems to have been sent
        // later. Go through each sender's messages backwards, and cap each time at the next one's.
        messages.sort_by_key(|message| (message.from.id(), Reverse(message.number)));
        for from_one_sender in messages.chunk_by_mut(|a, b| a.from.id() == b.from.id()) {
            let mut next_sent = Timestamp(i64::MAX);
            for message in from_one_sender {
                message.sent_local = message.sent_local.min(next_sent);
                next_sent = message.sent_local;
            }
        }

        messages.sort_by_key(|message| (message.sent_local, message.from.id(), message.number));
    }
}

/// A message as it was unpacked. With this, a large message need not be gone through again, either
/// to put a key in front of it or to checksum it.
#[derive(Debug, Clone)]
pub(crate) struct Whole {
    /// The payload, after the key if it is a latest value. It is an allocation of its own.
    pub bytes: Bytes,
    /// The CRC-32C of `bytes`.
    pub crc: u32,
}

/// A range of one member's messages that were lost.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gap {
    /// The member that sent the messages.
    pub from: Member,
    /// The class that they were sent in. Latest values have no gaps.
    pub delivery: Delivery,
    /// Their [numbers](Message::number).
    pub numbers: Range<u64>,
    /// See [`Event::is_earlier_history`](crate::Event::is_earlier_history).
    pub(crate) is_earlier: bool,
}

impl Gap {
    /// A gap among messages that this member is entitled to.
    pub(crate) fn new(from: Member, delivery: Delivery, numbers: Range<u64>) -> Self {
        Self {
            from,
            delivery,
            numbers,
            is_earlier: false,
        }
    }

    /// How many messages were lost.
    pub fn count(&self) -> u64 {
        self.numbers.end - self.numbers.start
    }
}

/// Says who first sent a message that a link forwards on its own lane.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Attribution {
    pub author: Author,
    /// The message's number on the author's lane.
    pub number: u64,
    /// When a reliable message was sent, in this member's local time.
    pub sent_local: Timestamp,
    /// Whether the link did not forward the author's previous reliable message.
    pub follows_hole: bool,
}

impl Attribution {
    /// The attribution of a best-effort message or a latest value.
    pub fn of_awareness(author: SubscriptionId, number: u64) -> Self {
        Self {
            author: Author::Subscription(author),
            number,
            sent_local: Timestamp::default(),
            follows_hole: false,
        }
    }
}

/// The member that first sent a forwarded message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Author {
    /// The author of a reliable message. It is named in full, because the message may still be
    /// forwarded after the member has left.
    Member(Member),
    /// The author of an awareness message, which matters only while this subscription lasts.
    Subscription(SubscriptionId),
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    fn reliable(sender: u64, number: u64, arrived: i64) -> Message {
        let from = testing::member(sender);
        let message = Message::new(from, Delivery::Reliable, number, Bytes::new());
        message.with_send_times(Timestamp(0), Timestamp(arrived))
    }

    #[test]
    fn sorting_puts_a_retransmitted_message_before_its_successor() {
        let mut messages = [reliable(1, 1, 20), reliable(2, 0, 30), reliable(1, 0, 90)];
        Message::sort(&mut messages);

        let order = messages.map(|message| (message.from.id().0, message.number));
        assert_eq!(order, [(1, 0), (1, 1), (2, 0)]);
    }

    #[test]
    fn a_class_is_parsed_from_its_name() {
        for delivery in Delivery::ALL {
            assert_eq!(delivery.name().parse(), Ok(delivery));
        }
        assert!("ordered".parse::<Delivery>().is_err());
    }
}
