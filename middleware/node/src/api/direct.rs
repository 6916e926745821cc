//! Sends a message, a request or a reply to one member.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tersecast_protocol::{ChannelId, Direct, MemberId, Message};

use super::payload::Payload;
use super::receipt::Receipt;
use crate::dispatch::DirectId;
use crate::error::{Error, Result};
use crate::event::Request;
use crate::runtime::{Shared, State};

/// A message for one member, which has yet to be queued.
pub(super) struct DirectMessage {
    channel: ChannelId,
    to: MemberId,
    how: Direct,
    /// It is copied here, before any lock is taken.
    payload: Bytes,
}

impl DirectMessage {
    pub fn new(
        channel: ChannelId,
        to: MemberId,
        how: Direct,
        payload: impl Payload,
    ) -> Result<Self> {
        Ok(Self {
            channel,
            to,
            how,
            payload: Bytes::from(payload.to_bytes()?.into_owned()),
        })
    }

    pub fn reply(request: &Request, payload: impl Payload) -> Result<Self> {
        let Request { message, channel } = request;
        let how = Direct::Reply {
            request: message.number,
        };
        Self::new(*channel, message.from.id(), how, payload)
    }

    /// Queues the message, after waiting up to `timeout` for room, and returns its receipt.
    pub fn send(&self, shared: &Arc<Shared>, timeout: Duration) -> Result<Receipt> {
        shared.wait_for_room(timeout, |state, now| self.try_send(shared, state, now))
    }

    pub async fn send_async(&self, shared: &Arc<Shared>) -> Result<Receipt> {
        let attempt = |state: &mut State, now| self.try_send(shared, state, now);
        shared.wait_for_room_async(attempt).await
    }

    fn try_send(&self, shared: &Arc<Shared>, state: &mut State, now: Instant) -> Result<Receipt> {
        state.check_open()?;
        // A reply can be late enough to find that the node has left the channel.
        let Some(confirmations) = state.dispatcher.confirmations(self.channel) else {
            return Err(Error::Unreachable(
                "this member has left the channel that the request came through".into(),
            ));
        };

        let id = self.queue(state, now)?;
        let outcome = state.dispatcher.direct.track_message(id);
        Ok(Receipt::direct(shared.clone(), id, outcome, confirmations))
    }

    /// Queues the message as a request, and waits for the reply. `timeout` covers both.
    pub fn request(&self, shared: &Shared, timeout: Duration) -> Result<Message> {
        let started = Instant::now();
        let id = shared.wait_for_room(timeout, |state, now| self.try_request(state, now))?;
        let _open = OpenRequest { shared, id };

        let remaining = timeout.saturating_sub(started.elapsed());
        shared.wait_for(remaining, |state, _| state.dispatcher.direct.take_reply(id))?
    }

    pub async fn request_async(&self, shared: &Shared) -> Result<Message> {
        let attempt = |state: &mut State, now| self.try_request(state, now);
        let id = shared.wait_for_room_async(attempt).await?;
        let _open = OpenRequest { shared, id };

        let take_reply = |state: &mut State, _| state.dispatcher.direct.take_reply(id);
        shared.wait_for_async(take_reply).await?
    }

    fn try_request(&self, state: &mut State, now: Instant) -> Result<DirectId> {
        state.check_open()?;
        let id = self.queue(state, now)?;
        state.dispatcher.direct.track_request(id, self.to);
        Ok(id)
    }

    fn queue(&self, state: &mut State, now: Instant) -> Result<DirectId> {
        let channel = self.channel;
        let number = state
            .endpoint
            .send_to(now, channel, self.to, self.how, &self.payload)
            .map_err(Error::from_protocol)?;

        state.transmit_lone_message(now, self.payload.len());
        Ok(DirectId { channel, number })
    }
}

/// Has the dispatcher forget a request when its call ends, times out or is cancelled.
struct OpenRequest<'a> {
    shared: &'a Shared,
    id: DirectId,
}

impl Drop for OpenRequest<'_> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.dispatcher.direct.forget_request(self.id);
    }
}
