//! The calls that read a channel's events: blocking, non-blocking and async.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::Stream;
use tersecast_protocol::Message;

use super::Channel;
#[cfg(doc)]
use crate::error::Error;
use crate::error::Result;
use crate::event::Event;

/// # Receiving
impl Channel {
    /// Waits for the next event.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] once the node has stopped and the queue is empty.
    pub fn recv(&self) -> Result<Event> {
        self.recv_timeout(Duration::MAX)
    }

    /// Waits for the next event, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if no event comes in time, and otherwise the same as for
    /// [`recv`](Self::recv).
    #[inline]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Event> {
        self.handle.reader.recv_timeout(timeout)
    }

    /// Returns the next event if one is waiting, or `None`. It never blocks.
    ///
    /// # Errors
    ///
    /// The same as for [`recv`](Self::recv).
    #[inline]
    pub fn try_recv(&self) -> Result<Option<Event>> {
        self.handle.reader.try_recv()
    }

    /// The async form of [`recv`](Self::recv). Dropping the future loses no event.
    ///
    /// # Errors
    ///
    /// The same as for `recv`.
    pub async fn recv_async(&self) -> Result<Event> {
        poll_fn(|context| self.handle.reader.poll_recv(context)).await
    }

    /// Returns a blocking iterator over this handle's events. It ends when the node has stopped.
    pub fn events(&self) -> impl Iterator<Item = Event> + Send + use<> {
        let channel = self.clone();
        std::iter::from_fn(move || channel.recv().ok())
    }

    /// Has `callback` called whenever events arrive, so that another event loop can be woken to
    /// [take them](Self::try_recv). It replaces any earlier callback of this handle or its clones.
    ///
    /// ```no_run
    /// # let node = tersecast::Node::builder().start()?;
    /// # let (wake_event_loop, woken) = std::sync::mpsc::channel();
    /// let room = node.join("#bridge")?;
    /// room.on_ready(move || {
    ///     let _ = wake_event_loop.send(());
    /// });
    /// while woken.recv().is_ok() {
    ///     while let Some(event) = room.try_recv()? {
    ///         println!("{event:?}");
    ///     }
    /// }
    /// # Ok::<(), tersecast::Error>(())
    /// ```
    ///
    /// One call may stand for many events, so take all that are waiting. The callback is also
    /// called if events are waiting already, and a last time when the node stops.
    ///
    /// It runs on a thread of the node's that holds no lock, so it may call the node in any way.
    /// While it runs, the node's other callbacks and async tasks are not woken. If it panics, the
    /// node [fails](Error::Failed). If it owns a clone of this handle, that keeps the node in the
    /// channel until the callback is replaced or the node closes.
    pub fn on_ready(&self, callback: impl Fn() + Send + Sync + 'static) {
        self.handle.reader.on_ready(callback);
    }

    /// Returns the current value of each key of each other member, in order of member and key.
    ///
    /// The values are the newest that the node has, however many events this handle has yet to
    /// read. So an app can draw every cursor from this, and need never read an event. A value goes
    /// when its key is [removed](Self::unpublish) or its member leaves.
    ///
    /// A handle that [only sends](crate::Node::join_to_send) has none. While the channel's readers
    /// are so far behind on other messages that they slow the senders, the values wait too.
    pub fn latest(&self) -> Vec<Message> {
        if !self.handle.is_reading {
            return Vec::new();
        }

        let mut values = self.shared().lock().dispatcher.latest_values(self.id());
        values.sort_by(|a, b| a.from.cmp(&b.from).then_with(|| a.key.cmp(&b.key)));
        values
    }

    /// Makes this handle's events count as taken only when they are [marked](Self::mark_taken).
    ///
    /// With a [store](crate::Builder::store), the reliable messages and gaps that the app has not
    /// *taken* are delivered again after a restart. By default an event counts as taken when the
    /// app asks for the next one, drops the handle or closes the node. That is too soon for an app
    /// that sorts or buffers events, or that may fail to pass one on.
    ///
    /// ```no_run
    /// # fn write_to_log(_: &tersecast::Event) -> std::io::Result<()> { Ok(()) }
    /// let node = tersecast::Node::builder().store("logbook").start()?;
    /// let room = node.join("#bridge")?;
    /// room.take_explicitly();
    /// for event in room.events() {
    ///     write_to_log(&event)?;
    ///     room.mark_taken(&event);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn take_explicitly(&self) {
        self.handle.reader.events.take_explicitly();
    }

    /// Records that the app has finished with one of this channel's events, so that it is not
    /// delivered again after a restart. Events may be marked in any order.
    ///
    /// This has no effect without a store, or once the node has closed.
    #[inline]
    pub fn mark_taken(&self, event: &Event) {
        self.handle.reader.events.mark_taken(self.id(), event);
    }
}

/// Yields the handle's events, and ends when the node has stopped.
impl Stream for Channel {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.handle.reader.poll_recv(context).map(Result::ok)
    }
}
