//! The handle on all the channels that match a pattern.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::Stream;
use tersecast_protocol::Pattern;

use super::direct::DirectMessage;
use super::payload::Payload;
use super::reader::Reader;
use super::receipt::Receipt;
use crate::dispatch::JoinMode;
use crate::error::{Error, Result};
use crate::event::{Event, Request};
use crate::runtime::Shared;

/// The events of every channel whose name matches a pattern, in one queue.
///
/// ```no_run
/// # use tersecast::Event;
/// # let node = tersecast::Node::builder().start()?;
/// for (channel, event) in node.subscribe("#ship/*")?.events() {
///     if let Event::Message(message) = event {
///         println!("{channel} <{}> {:?}", message.from, message.text());
///     }
/// }
/// # Ok::<(), tersecast::Error>(())
/// ```
///
/// The node joins a matching channel as soon as another member uses it, and gets what it would
/// have got had it joined when it subscribed. It leaves again once nobody uses the channel. In
/// between it is a reader like any other: it confirms messages, and can slow their senders down.
///
/// With a [store](crate::Builder::store), a pattern counts from when the member first subscribed to
/// it. So after a restart, the same pattern brings what the app had not taken, and what was sent
/// meanwhile in the channels that are in use.
///
/// Each event comes with the name of its channel. That name is empty for a
/// [notice](Event::Notice) about the whole node. Clones share the queue, as those of a
/// [`Channel`](crate::Channel) do, and to an async task a subscription is also a `Stream`.
#[derive(Debug, Clone)]
pub struct Subscription {
    handle: Arc<Handle>,
}

/// What the clones of a [`Subscription`] share.
#[derive(Debug)]
struct Handle {
    reader: Reader,
    pattern: Pattern,
}

impl Drop for Handle {
    fn drop(&mut self) {
        let Reader { shared, events } = &self.reader;
        events.finish_reading();
        shared.update(|state, now| {
            let endpoint = &mut state.endpoint;
            state.dispatcher.remove_subscription(events, endpoint, now);
        });
    }
}

impl Subscription {
    pub(super) fn start(shared: &Arc<Shared>, pattern: &str, mode: JoinMode) -> Result<Self> {
        let pattern = Pattern::new(pattern).map_err(Error::from_protocol)?;
        let events = shared.subscribe(&pattern, mode)?;

        let shared = shared.clone();
        let reader = Reader { shared, events };
        let handle = Arc::new(Handle { reader, pattern });
        Ok(Self { handle })
    }

    #[inline]
    fn reader(&self) -> &Reader {
        &self.handle.reader
    }

    /// Returns the pattern, as it was written.
    pub fn pattern(&self) -> &str {
        self.handle.pattern.as_str()
    }

    /// Waits for the next event, and returns it after the name of its channel.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] once the node has stopped and the queue is empty.
    pub fn recv(&self) -> Result<(Arc<str>, Event)> {
        self.recv_timeout(Duration::MAX)
    }

    /// Waits for the next event, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if no event comes in time, and otherwise the same as for
    /// [`recv`](Self::recv).
    #[inline]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<(Arc<str>, Event)> {
        self.reader().recv_timeout(timeout)
    }

    /// Returns the next event if one is waiting, or `None`. It never blocks.
    ///
    /// # Errors
    ///
    /// The same as for [`recv`](Self::recv).
    #[inline]
    pub fn try_recv(&self) -> Result<Option<(Arc<str>, Event)>> {
        self.reader().try_recv()
    }

    /// The async form of [`recv`](Self::recv). Dropping the future loses no event.
    ///
    /// # Errors
    ///
    /// The same as for `recv`.
    pub async fn recv_async(&self) -> Result<(Arc<str>, Event)> {
        poll_fn(|context| self.reader().poll_recv(context)).await
    }

    /// Returns a blocking iterator over the events. It ends when the node has stopped.
    pub fn events(&self) -> impl Iterator<Item = (Arc<str>, Event)> + Send + use<> {
        let subscription = self.clone();
        std::iter::from_fn(move || subscription.recv().ok())
    }

    /// Has `callback` called whenever events arrive, as
    /// [`Channel::on_ready`](crate::Channel::on_ready) does.
    pub fn on_ready(&self, callback: impl Fn() + Send + Sync + 'static) {
        self.reader().on_ready(callback);
    }

    /// Makes events count as taken only when they are [marked](Self::mark_taken), as
    /// [`Channel::take_explicitly`](crate::Channel::take_explicitly) does.
    pub fn take_explicitly(&self) {
        self.reader().events.take_explicitly();
    }

    /// Records that the app has finished with an event that came from `channel`, as
    /// [`Channel::mark_taken`](crate::Channel::mark_taken) does.
    pub fn mark_taken(&self, channel: &str, event: &Event) {
        let Reader { shared, events } = self.reader();
        if !shared.has_store() {
            return;
        }

        let id = shared.lock().dispatcher.channel_id(channel);
        if let Some(id) = id {
            events.mark_taken(id, event);
        }
    }

    /// Answers a request that came through this subscription, as
    /// [`Channel::reply`](crate::Channel::reply) does.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::send_to`](crate::Channel::send_to).
    pub fn reply(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        DirectMessage::reply(request, payload)?.send(&self.reader().shared, Duration::MAX)
    }

    /// Like [`reply`](Self::reply), but never blocks.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the queue is full, and otherwise the same as for `reply`.
    pub fn try_reply(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        DirectMessage::reply(request, payload)?.send(&self.reader().shared, Duration::ZERO)
    }

    /// The async form of [`reply`](Self::reply).
    ///
    /// # Errors
    ///
    /// The same as for `reply`.
    pub async fn reply_async(&self, request: &Request, payload: impl Payload) -> Result<Receipt> {
        let reply = DirectMessage::reply(request, payload)?;
        reply.send_async(&self.reader().shared).await
    }
}

/// Yields each event after the name of its channel, and ends when the node has stopped.
impl Stream for Subscription {
    type Item = (Arc<str>, Event);

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.reader().poll_recv(context).map(Result::ok)
    }
}
