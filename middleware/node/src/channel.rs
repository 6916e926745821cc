//! An app's handle on one channel.

use std::sync::Arc;
use std::time::Duration;

use tersecast_protocol::{ChannelId, Member, Name, Outgoing};

use crate::error::{Error, Result};
use crate::event::Event;
use crate::payload::Payload;
use crate::queue::Outlet;
use crate::receipt::Receipt;
use crate::shared::Shared;

/// Keeps the node in a channel.
#[derive(Debug)]
pub(crate) struct Membership {
    pub shared: Arc<Shared>,
    pub id: ChannelId,
    name: Name,
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.shared.update(|state, now| {
            if state.rooms.remove_holder(self.id) {
                state.endpoint.leave(now, self.id);
            }
        });
    }
}

#[derive(Debug)]
struct Reader {
    membership: Arc<Membership>,
    outlet: Outlet,
}

impl Drop for Reader {
    fn drop(&mut self) {
        let Membership { shared, id, .. } = &*self.membership;
        shared.update(|state, now| {
            state.rooms.remove_reader(*id, &self.outlet);
            state.rooms.review(*id, &mut state.endpoint, now);
        });
    }
}

/// A handle on a channel, to send to it and read its events.
///
/// Clones share one queue of events; [join](crate::Node::join) again for another. A reader that falls
/// behind slows the senders and loses no reliable message, unless another reader on this node keeps up.
/// The node leaves the channel when the last handle and [`Receipt`] have been dropped.
///
/// Wherever there is a timeout, [`Duration::MAX`] means none.
#[derive(Debug, Clone)]
pub struct Channel(Arc<Reader>);

impl Channel {
    pub(crate) fn join(shared: &Arc<Shared>, name: &str) -> Result<Self> {
        let name = Name::new(name).map_err(Error::from_protocol)?;
        let (id, outlet) = shared.update(|state, now| {
            let id = state.endpoint.join(now, name.clone()).map_err(Error::from_protocol)?;
            Ok((id, state.rooms.enter(id)))
        })?;
        Ok(Self(Arc::new(Reader {
            membership: Arc::new(Membership { shared: shared.clone(), id, name }),
            outlet,
        })))
    }

    /// The channel's name.
    pub fn name(&self) -> &str {
        self.0.membership.name.as_str()
    }

    /// Sends a [reliable](crate::Delivery::Reliable) message. It blocks while the queue is full.
    pub fn send(&self, payload: impl Payload) -> Result<Receipt> {
        self.offer(Outgoing::Reliable, payload, Duration::MAX).map(|number| self.receipt(number))
    }

    /// Like [`send`](Self::send), but fails with [`Error::Full`] rather than block.
    pub fn try_send(&self, payload: impl Payload) -> Result<Receipt> {
        self.offer(Outgoing::Reliable, payload, Duration::ZERO).map(|number| self.receipt(number))
    }

    /// Sets this member's [latest](crate::Delivery::Latest) value of `key`. It blocks only for a new key,
    /// while the queue is full.
    pub fn publish(&self, key: &str, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::Latest(key), payload, Duration::MAX).map(drop)
    }

    /// Sends a [best-effort](crate::Delivery::BestEffort) message. It blocks while the queue is full.
    pub fn cast(&self, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::BestEffort, payload, Duration::MAX).map(drop)
    }

    /// Sends a message of any class, and gives its [number](crate::Message::number). It fails with
    /// [`Error::Full`] if the queue has no room within `timeout`.
    pub fn offer(&self, how: Outgoing<'_>, payload: impl Payload, timeout: Duration) -> Result<u64> {
        let (Membership { shared, id, .. }, bytes) = (&*self.0.membership, payload.to_bytes()?);
        let outcome = shared.wait(timeout, |state, now| match state.endpoint.send(now, *id, how, &bytes) {
            Err(tersecast_protocol::Error::Full) => None,
            result => Some(result.map_err(Error::from_protocol)),
        });
        outcome.map_err(|error| if matches!(error, Error::Timeout) { Error::Full } else { error })?
    }

    /// The receipt of the reliable message with this number.
    pub fn receipt(&self, number: u64) -> Receipt {
        Receipt { membership: self.0.membership.clone(), number }
    }

    /// Waits until everything sent so far has left, and the live members have confirmed the reliable and
    /// latest part.
    pub fn flush(&self, timeout: Duration) -> Result<()> {
        let Membership { shared, id, .. } = &*self.0.membership;
        shared.wait(timeout, |state, now| {
            state.endpoint.flush(now, *id);
            (state.endpoint.is_settled(now, *id) && !state.is_sending).then_some(())
        })
    }

    /// The other live members of the channel.
    pub fn members(&self) -> Vec<Member> {
        let Membership { shared, name, .. } = &*self.0.membership;
        shared.lock().endpoint.members_of(name).cloned().collect()
    }

    /// Waits until the channel has at least `count` other members.
    pub fn wait_for_members(&self, count: usize, timeout: Duration) -> Result<()> {
        let Membership { shared, name, .. } = &*self.0.membership;
        shared.wait(timeout, |state, _| (state.endpoint.members_of(name).count() >= count).then_some(()))
    }

    /// Waits for the next event. It fails with [`Error::Closed`] once the node has closed.
    pub fn recv(&self) -> Result<Event> {
        self.recv_timeout(Duration::MAX)
    }

    /// Like [`recv`](Self::recv), but fails with [`Error::Timeout`] if none comes in time.
    #[inline]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Event> {
        let Membership { shared, id, .. } = &*self.0.membership;
        self.0
            .outlet
            .pop(timeout, || shared.update(|state, now| state.rooms.review(*id, &mut state.endpoint, now)))
    }

    /// The next event, if one is waiting.
    #[inline]
    pub fn try_recv(&self) -> Result<Option<Event>> {
        match self.recv_timeout(Duration::ZERO) {
            Err(Error::Timeout) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Every event, until the node closes.
    pub fn events(&self) -> impl Iterator<Item = Event> + Send + use<> {
        let channel = self.clone();
        std::iter::from_fn(move || channel.recv().ok())
    }
}
