//! The calls that send to one member of a channel.

use std::time::Duration;

use tersecast_protocol::{Direct, MemberId, Message};

use super::Channel;
use crate::api::direct::DirectMessage;
use crate::api::payload::Payload;
use crate::api::receipt::Receipt;
use crate::error::{Error, Result};
use crate::event::Request;

/// # Sending to one member
///
/// ```no_run
/// # use std::time::Duration;
/// # use tersecast::Event;
/// # let node = tersecast::Node::builder().start()?;
/// # let room = node.join("#notes")?;
/// # let document = "";
/// // A newcomer asks one member for the document...
/// if let Some(member) = room.readers().first() {
///     let snapshot = room.request(member, "snapshot", Duration::from_secs(10))?;
/// }
/// // ...and every member is ready to answer.
/// for event in room.events() {
///     if let Event::Request(request) = event {
///         room.reply(&request, document)?;
///     }
/// }
/// # Ok::<(), tersecast::Error>(())
/// ```
impl Channel {
    /// Sends a message to one [reader](Self::readers) of the channel, which gets it as an
    /// [`Event::Direct`](crate::Event::Direct). `to` is a `&Member` or a [`MemberId`].
    ///
    /// The message arrives once, and in order with this member's other direct messages to the
    /// same recipient, though not with those that it sends to the whole channel. It is in no
    /// history and no store, so it is lost if the recipient leaves first. The receipt tells.
    ///
    /// No other member delivers it, and it crosses only the links that lead to the recipient. But
    /// it is not secret: it travels in the group's datagrams, under the group's key.
    ///
    /// The call blocks while the send queue is full.
    ///
    /// # Errors
    ///
    /// - [`Error::Unreachable`] if `to` is not reading the channel.
    /// - [`Error::Unsupported`] if it, or a link on the way, runs a release that is too old.
    /// - [`Error::Invalid`] if the message is [too large](crate::limits::MESSAGE_BYTES).
    pub fn send_to(&self, to: impl Into<MemberId>, payload: impl Payload) -> Result<Receipt> {
        let message = DirectMessage::new(self.id(), to.into(), Direct::Message, payload)?;
        message.send(self.shared(), Duration::MAX)
    }

    /// Like [`send_to`](Self::send_to), but never blocks.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the queue is full, and otherwise the same as for `send_to`.
    pub fn try_send_to(&self, to: impl Into<MemberId>, payload: impl Payload) -> Result<Receipt> {
        let message = DirectMessage::new(self.id(), to.into(), Direct::Message, payload)?;
        message.send(self.shared(), Duration::ZERO)
    }

    /// The async form of [`send_to`](Self::send_to). If the future is dropped before it is ready,
    /// the message is not sent.
    ///
    /// # Errors
    ///
    /// The same as for `send_to`.
    pub async fn send_to_async(
        &self,
        to: impl Into<MemberId>,
        payload: impl Payload,
    ) -> Result<Receipt> {
        let message = DirectMessage::new(self.id(), to.into(), Direct::Message, payload)?;
        message.send_async(self.shared()).await
    }

    /// Sends a message to one reader as an [`Event::Request`](crate::Event::Request), and waits
    /// for its [reply](Self::reply). Both travel as [`send_to`](Self::send_to) describes.
    ///
    /// The reply does not go through this handle's queue, so nothing need be reading that. But
    /// if the queue is full, a reply waits behind any direct message or request from the same
    /// member. A handle that [only sends](crate::Node::join_to_send) can ask too.
    ///
    /// # Errors
    ///
    /// - [`Error::Timeout`] if no reply has come within `timeout`. The request may still arrive.
    /// - [`Error::Unreachable`] if the recipient leaves before it replies.
    /// - [`Error::Full`] if the send queue had no room in that time.
    /// - Otherwise the same as for `send_to`.
    pub fn request(
        &self,
        to: impl Into<MemberId>,
        payload: impl Payload,
        timeout: Duration,
    ) -> Result<Message> {
        let request = DirectMessage::new(self.id(), to.into(), Direct::Request, payload)?;
        request.request(self.shared(), timeout)
    }

    /// The async form of [`request`](Self::request), with no timeout. Dropping the future stops
    /// the wait, but does not call back a request that has been queued.
    ///
    /// # Errors
    ///
    /// The same as for `request`, except for [`Error::Timeout`] and [`Error::Full`].
    pub async fn request_async(
        &self,
        to: impl Into<MemberId>,
        payload: impl Payload,
    ) -> Result<Message> {
        let request = DirectMessage::new(self.id(), to.into(), Direct::Request, payload)?;
        request.request_async(self.shared()).await
    }

    /// Answers a request. It may be answered later, from any thread, and in any order with other
    /// requests. If it is answered twice, the first reply counts.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the request came through another channel, and otherwise the same as
    /// for [`send_to`](Self::send_to).
    pub fn reply(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        let reply = self.reply_to(request, payload)?;
        reply.send(self.shared(), Duration::MAX)
    }

    /// Like [`reply`](Self::reply), but never blocks.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the queue is full, and otherwise the same as for `reply`.
    pub fn try_reply(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        let reply = self.reply_to(request, payload)?;
        reply.send(self.shared(), Duration::ZERO)
    }

    /// The async form of [`reply`](Self::reply).
    ///
    /// # Errors
    ///
    /// The same as for `reply`.
    pub async fn reply_async(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        let reply = self.reply_to(request, payload)?;
        reply.send_async(self.shared()).await
    }

    fn reply_to(&self, request: &Request, payload: impl Payload) -> Result<DirectMessage> {
        if request.channel != self.id() {
            return Err(Error::Invalid(format!(
                "the request came through another channel, or before this member last joined {}",
                self.name()
            )));
        }
        DirectMessage::reply(request, payload)
    }
}
