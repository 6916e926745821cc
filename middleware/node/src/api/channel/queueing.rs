//! Puts a channel's messages in the endpoint's send queue. The calls in [`send`](super::send) all
//! end here.
//!
//! Most messages go straight into the queue. A reliable message on a node with a store is written
//! to disk first: by the calling thread if that may block, and otherwise by the saver.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tersecast_protocol::{ChannelId, Error as ProtocolError, Outgoing, Prepared, limits};

use super::Channel;
use crate::error::{Error, Result};
use crate::runtime::{Shared, State, Ticket, is_large, save_and_send};

impl Channel {
    /// Queues the first of `payloads`, after waiting up to `timeout` for room, and as many more as
    /// fit. Returns their numbers.
    #[inline]
    pub(super) fn queue(
        &self,
        how: Outgoing<'_>,
        payloads: &[&[u8]],
        timeout: Duration,
    ) -> Result<Range<u64>> {
        if self.needs_saving(how) {
            return self.save_and_queue(payloads, timeout);
        }
        let [payload] = payloads else {
            return self.queue_burst(how, payloads, timeout);
        };

        let message = Outbound::new(how, payload)?;
        let attempt = |state: &mut State, now| message.send_alone(state, now, self.id());
        let number = self.shared().wait_for_room(timeout, attempt)?;
        Ok(number..number + 1)
    }

    pub(super) async fn queue_async(&self, how: Outgoing<'_>, payload: &[u8]) -> Result<u64> {
        if self.needs_saving(how) {
            return self.save_and_queue_async(payload).await;
        }

        let message = Outbound::new(how, payload)?;
        let attempt = |state: &mut State, now| message.send_alone(state, now, self.id());
        self.shared().wait_for_room_async(attempt).await
    }

    #[inline]
    fn needs_saving(&self, how: Outgoing<'_>) -> bool {
        how == Outgoing::Reliable && self.shared().has_store()
    }

    /// Queues several messages. They are a burst, so transmitting them is left to the driver.
    fn queue_burst(
        &self,
        how: Outgoing<'_>,
        payloads: &[&[u8]],
        timeout: Duration,
    ) -> Result<Range<u64>> {
        if payloads.is_empty() {
            return self.shared().wait_for(timeout, |_, _| Some(0..0));
        }
        if payloads.iter().any(|payload| is_large(payload.len())) {
            let messages = self.copy_as_many_as_could_fit(how, payloads)?;
            return self.queue_while_room(messages.len(), timeout, |index, state, now| {
                messages[index].send(state, now, self.id())
            });
        }

        self.queue_while_room(payloads.len(), timeout, |index, state, now| {
            let payload = payloads[index];
            Outbound::Borrowed { how, payload }.send(state, now, self.id())
        })
    }

    /// Prepares the first of `payloads`, and as many more as the send queue could take.
    fn copy_as_many_as_could_fit<'a>(
        &self,
        how: Outgoing<'a>,
        payloads: &[&'a [u8]],
    ) -> Result<Vec<Outbound<'a>>> {
        let mut messages = Vec::new();
        let mut bytes = 0;
        for payload in payloads {
            match Outbound::new(how, payload) {
                Ok(message) => messages.push(message),
                Err(error) if messages.is_empty() => return Err(error),
                // The caller learns why when it offers this one first.
                Err(_) => break,
            }

            bytes += payload.len();
            if bytes >= self.shared().queue_bytes() {
                break;
            }
        }
        Ok(messages)
    }

    /// Calls `send` with each index below `count`, until a message is refused. It waits for room,
    /// and fails, only for the first.
    #[inline]
    fn queue_while_room(
        &self,
        count: usize,
        timeout: Duration,
        send: impl Fn(usize, &mut State, Instant) -> Result<u64>,
    ) -> Result<Range<u64>> {
        self.shared().wait_for_room(timeout, |state, now| {
            let start = send(0, state, now)?;
            let mut end = start + 1;
            for index in 1..count {
                if send(index, state, now).is_err() {
                    break;
                }
                end += 1;
            }
            Ok(start..end)
        })
    }

    /// Writes reliable messages to the store on this thread, and then queues them.
    fn save_and_queue(&self, payloads: &[&[u8]], timeout: Duration) -> Result<Range<u64>> {
        let shared = self.shared();
        let id = self.id();
        let started = Instant::now();
        let payloads: Vec<Bytes> = payloads
            .iter()
            .map(|payload| Bytes::copy_from_slice(payload))
            .collect();

        loop {
            // Wait for room without the store's lock, which the saver needs meanwhile.
            let remaining = timeout.saturating_sub(started.elapsed());
            shared.wait_for_room(remaining, |state, now| state.check_room_to_stage(now, id))?;

            let mut store = shared.lock_store().ok_or(Error::Closed)?;
            match save_and_send(&mut store, shared, id, self.protocol_name(), &payloads) {
                // Another thread has taken the room.
                Err(Error::Full) => {}
                outcome => return outcome.map(|first| first..first + payloads.len() as u64),
            }
        }
    }

    /// Has the saver write a reliable message to the store, and then queue it.
    async fn save_and_queue_async(&self, payload: &[u8]) -> Result<u64> {
        // A message that the endpoint would refuse must not fail the others in its batch.
        if payload.len() > limits::MESSAGE_BYTES {
            return Err(Error::from_protocol(ProtocolError::TooLarge(payload.len())));
        }

        let shared = self.shared();
        let payload = Bytes::copy_from_slice(payload);
        let ticket = shared.update(|state, _| -> Result<_> {
            state.check_open()?;
            let name = self.protocol_name();
            Ok(state.async_sends.push(self.id(), name, payload))
        })?;
        let _waiting = WaitingSend { shared, ticket };

        let take_outcome = |state: &mut State, _| state.async_sends.take_outcome(ticket);
        shared.wait_for_async(take_outcome).await?
    }
}

/// Withdraws an async send when its future is dropped.
struct WaitingSend<'a> {
    shared: &'a Shared,
    ticket: Ticket,
}

impl Drop for WaitingSend<'_> {
    fn drop(&mut self) {
        self.shared.lock().async_sends.cancel(self.ticket);
    }
}

/// A message on its way to the endpoint, which needs a copy of it.
enum Outbound<'a> {
    /// A small message. The endpoint copies it, with no allocation of its own.
    Borrowed {
        how: Outgoing<'a>,
        payload: &'a [u8],
    },
    /// A large message. It is copied before the state is locked, so that no other call waits.
    Copied(Prepared),
}

impl<'a> Outbound<'a> {
    #[inline]
    fn new(how: Outgoing<'a>, payload: &'a [u8]) -> Result<Self> {
        if !is_large(payload.len()) {
            return Ok(Self::Borrowed { how, payload });
        }

        let message = Prepared::new(how, payload).map_err(Error::from_protocol)?;
        Ok(Self::Copied(message))
    }

    /// Queues the message, and returns its number.
    #[inline]
    fn send(&self, state: &mut State, now: Instant, channel: ChannelId) -> Result<u64> {
        state.check_open()?;
        let queued = match self {
            Self::Borrowed { how, payload } => state.endpoint.send(now, channel, *how, payload),
            Self::Copied(message) => state.endpoint.send_prepared(now, channel, message),
        };
        queued.map_err(Error::from_protocol)
    }

    /// Queues a message that the app has sent by itself, and transmits it if that is worthwhile.
    #[inline]
    fn send_alone(&self, state: &mut State, now: Instant, channel: ChannelId) -> Result<u64> {
        let number = self.send(state, now, channel)?;
        if let Self::Borrowed { payload, .. } = self {
            state.transmit_lone_message(now, payload.len());
        }
        Ok(number)
    }
}
