//! An app's handle on one channel.
//!
//! This file has the handle itself and its questions about members. The calls that send are in
//! [`send`] and [`direct`], and those that read events are in [`receive`].

mod direct;
mod queueing;
mod receive;
mod send;

use std::sync::Arc;
use std::time::Duration;

use tersecast_protocol::{ChannelId, Member, Name};

use super::reader::Reader;
use crate::dispatch::{FinalConfirmations, JoinMode};
use crate::error::{Error, Result};
use crate::runtime::{Shared, State};

/// A handle on a channel, to send to it and to read its events.
///
/// ```no_run
/// # let node = tersecast::Node::builder().start()?;
/// let room = node.join("#bridge")?;
/// room.cast("$HEHDT,270.0,T")?; // best effort
/// room.publish("heading", "270")?; // latest
/// room.send("Coming to 270")?; // reliable
/// let event = room.recv()?;
/// # Ok::<(), tersecast::Error>(())
/// ```
///
/// # Handles and queues
///
/// Each [join](crate::Node::join) returns a handle with its own queue of events. Clones of a handle
/// share that queue, so each event goes to just one of them. To an async task, a handle is also a
/// `Stream` of events.
///
/// A handle that falls behind slows the senders down, and loses no reliable message. The exception
/// is when another handle on this node keeps up with the same channel: the slow one then misses
/// events, and gets [`Event::Lagged`](crate::Event::Lagged).
///
/// The node stops reading a channel when the last handle that reads it is dropped, and leaves the
/// channel when the last handle of any kind is. Dropping a handle never blocks.
///
/// # Calls that never block
///
/// A thread that draws a window or plays sound can use the calls that start with `try_`, and those
/// that only ask something. They wait for neither the network nor another channel's large message.
/// The one exception is [`try_send`](Self::try_send) on a node with a store.
///
/// # Timeouts and errors
///
/// A timeout of [`Duration::MAX`] means no timeout. Besides the errors that it lists, each call
/// that sends or waits can fail with [`Error::Closed`] once the node has closed, and with
/// [`Error::Failed`] once one of the node's threads has panicked.
#[derive(Debug, Clone)]
pub struct Channel {
    handle: Arc<Handle>,
}

/// What the clones of a [`Channel`] share.
#[derive(Debug)]
struct Handle {
    reader: Reader,
    id: ChannelId,
    name: Name,
    is_reading: bool,
    confirmations: FinalConfirmations,
}

impl Drop for Handle {
    fn drop(&mut self) {
        let Reader { shared, events } = &self.reader;
        events.finish_reading();
        shared.update(|state, now| {
            let endpoint = &mut state.endpoint;
            state
                .dispatcher
                .remove_handle(self.id, events, endpoint, now);
        });
    }
}

impl Channel {
    pub(super) fn join(shared: &Arc<Shared>, name: &str, mode: JoinMode) -> Result<Self> {
        let name = Name::new(name).map_err(Error::from_protocol)?;
        let parts = shared.join(&name, mode)?;

        let reader = Reader {
            shared: shared.clone(),
            events: parts.events,
        };
        let handle = Arc::new(Handle {
            reader,
            id: parts.channel,
            name,
            is_reading: mode != JoinMode::SendOnly,
            confirmations: parts.confirmations,
        });
        Ok(Self { handle })
    }

    #[inline]
    fn shared(&self) -> &Arc<Shared> {
        &self.handle.reader.shared
    }

    #[inline]
    fn id(&self) -> ChannelId {
        self.handle.id
    }

    fn protocol_name(&self) -> &Name {
        &self.handle.name
    }

    /// Returns the channel's name, as it was written when this handle joined.
    pub fn name(&self) -> &str {
        self.protocol_name().as_str()
    }

    /// Returns the other live members of the channel.
    pub fn members(&self) -> Vec<Member> {
        let state = self.shared().lock();
        state
            .endpoint
            .members_of(self.protocol_name())
            .cloned()
            .collect()
    }

    /// Waits until the channel has at least `count` other members.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if there are still fewer after `timeout`.
    pub fn wait_for_members(&self, count: usize, timeout: Duration) -> Result<()> {
        let attempt = |state: &mut State, _| self.has_members(state, count);
        self.shared().wait_for(timeout, attempt)
    }

    /// The async form of [`wait_for_members`](Self::wait_for_members), with no timeout.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub async fn wait_for_members_async(&self, count: usize) -> Result<()> {
        let attempt = |state: &mut State, _| self.has_members(state, count);
        self.shared().wait_for_async(attempt).await
    }

    fn has_members(&self, state: &State, count: usize) -> Option<()> {
        let members = state.endpoint.members_of(self.protocol_name());
        (members.count() >= count).then_some(())
    }

    /// Returns the other live members that read the channel, as opposed to those that
    /// [only send](crate::Node::join_to_send) to it.
    pub fn readers(&self) -> Vec<Member> {
        let state = self.shared().lock();
        state
            .endpoint
            .readers_of(self.protocol_name())
            .cloned()
            .collect()
    }

    /// Waits until the channel has at least `count` other [readers](Self::readers).
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if there are still fewer after `timeout`.
    pub fn wait_for_readers(&self, count: usize, timeout: Duration) -> Result<()> {
        let attempt = |state: &mut State, _| self.has_readers(state, count);
        self.shared().wait_for(timeout, attempt)
    }

    /// The async form of [`wait_for_readers`](Self::wait_for_readers), with no timeout.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub async fn wait_for_readers_async(&self, count: usize) -> Result<()> {
        let attempt = |state: &mut State, _| self.has_readers(state, count);
        self.shared().wait_for_async(attempt).await
    }

    fn has_readers(&self, state: &State, count: usize) -> Option<()> {
        let readers = state.endpoint.readers_of(self.protocol_name());
        (readers.count() >= count).then_some(())
    }
}
