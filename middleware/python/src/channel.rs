//! The native side of `Channel`: sending, and questions about members. Events are in `reader`.
//!
//! Sending to the whole channel is the hot path, so it first tries the library's call that never
//! blocks. Everything else that may wait returns a [`Call`].

use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;
use tersecast::{Error, Outgoing};

use crate::arguments::{self, Argument, Payload};
use crate::call::{Call, timed_out};
use crate::errors::exception;
use crate::events::Received;
use crate::handle::Handle;
use crate::member::{Member, members};
use crate::receipt::Receipt;
use crate::shutdown::Lifetime;
use crate::waiting::{Deadline, released};

/// From this size, a send releases the interpreter while it copies. A smaller one takes less time
/// than getting the interpreter back would.
const LARGE_PAYLOAD_BYTES: usize = 256 << 10;

/// The library's channel.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Channel {
    channel: Handle<tersecast::Channel>,
    name: Arc<str>,
    has_store: bool,
}

impl Channel {
    pub fn new(channel: tersecast::Channel, has_store: bool, lifetime: Lifetime) -> Self {
        Self {
            name: channel.name().into(),
            channel: Handle::new("channel", channel, Some(lifetime)),
            has_store,
        }
    }

    fn is_saved(&self, how: Outgoing<'_>) -> bool {
        self.has_store && how == Outgoing::Reliable
    }

    /// Sends a message of any class, and returns its number.
    fn offer(
        &self,
        how: Outgoing<'_>,
        payload: &Argument<'_>,
        timeout: &Argument<'_>,
    ) -> PyResult<u64> {
        let py = payload.py();
        let timeout = arguments::timeout(timeout)?;
        let payload = Payload::new("payload", payload)?;
        let bytes = payload.bytes()?;
        if self.is_saved(how) {
            return self.save_and_offer(py, bytes, timeout);
        }

        let channel = self.channel.get()?;
        let attempt = move || channel.offer(how, bytes, Duration::ZERO);
        let result = if bytes.len() < LARGE_PAYLOAD_BYTES {
            attempt()
        } else {
            released(py, attempt)
        };

        match result {
            Err(Error::Full) if timeout != Some(Duration::ZERO) => {
                let call = self.start_offer(how, bytes.to_vec())?;
                call.block(py, timeout)?.extract(py)
            }
            result => result.map_err(exception),
        }
    }

    /// Writes a reliable message to the store on this thread. The library's future will not do
    /// here, because after a timeout it cannot say whether the message was sent.
    fn save_and_offer(
        &self,
        py: Python<'_>,
        bytes: &[u8],
        timeout: Option<Duration>,
    ) -> PyResult<u64> {
        let deadline = Deadline::after(timeout);
        loop {
            let channel = self.channel.get()?;
            let slice = deadline.next_slice();
            match released(py, || channel.offer(Outgoing::Reliable, bytes, slice)) {
                Err(Error::Full) if !slice.is_zero() => py.check_signals()?,
                result => return result.map_err(exception),
            }
        }
    }

    /// Returns a call that sends a message of any class, and gives its number.
    fn start_offer(&self, how: Outgoing<'_>, payload: Vec<u8>) -> PyResult<Call> {
        let is_reliable = how == Outgoing::Reliable;
        let key = match how {
            Outgoing::Latest(key) => Some(key.to_owned()),
            _ => None,
        };

        self.channel.start(|channel| {
            let offer = async move {
                let how = match &key {
                    Some(key) => Outgoing::Latest(key),
                    None if is_reliable => Outgoing::Reliable,
                    None => Outgoing::BestEffort,
                };
                channel.offer_async(how, payload).await.map_err(exception)
            };
            Call::new(offer, || Err(exception(Error::Full)))
        })
    }

    fn receipt_of(&self, receipt: tersecast::Receipt) -> Receipt {
        Receipt::new(receipt, self.channel.lifetime())
    }

    fn received(&self, event: tersecast::Event) -> Received {
        let channel = self.name.clone();
        Received { channel, event }
    }
}

#[pymethods]
impl Channel {
    fn send(&self, payload: &Argument<'_>, timeout: &Argument<'_>) -> PyResult<Receipt> {
        // Keep the channel, so that a message that was sent has a receipt even if it is closed.
        let channel = self.channel.get()?;
        let number = self.offer(Outgoing::Reliable, payload, timeout)?;
        Ok(self.receipt_of(channel.receipt(number)))
    }

    fn start_send(&self, payload: &Argument<'_>) -> PyResult<Call> {
        let payload = Payload::copy(payload)?;
        let lifetime = self.channel.lifetime();
        let has_store = self.has_store;

        let at_timeout = move || {
            if has_store {
                Err(timed_out(
                    "the store; the message is sent if its write had begun",
                ))
            } else {
                Err(exception(Error::Full))
            }
        };
        self.channel.start(|channel| {
            let send = async move {
                let receipt = channel.send_async(payload).await.map_err(exception)?;
                Ok(Receipt::new(receipt, lifetime))
            };
            Call::new(send, at_timeout)
        })
    }

    /// Sends as many reliable messages as fit, and returns the start and end of their numbers.
    fn try_send_all(&self, py: Python<'_>, payloads: Vec<Argument<'_>>) -> PyResult<(u64, u64)> {
        let mut checked = Vec::new();
        for payload in &payloads {
            checked.push(Payload::new("each item of payloads", payload)?);
        }
        let bytes: Vec<&[u8]> = checked
            .iter()
            .map(Payload::bytes)
            .collect::<PyResult<_>>()?;

        let channel = self.channel.get()?;
        let offer = || channel.offer_all(Outgoing::Reliable, &bytes, Duration::ZERO);
        let numbers = released(py, offer).map_err(exception)?;
        Ok((numbers.start, numbers.end))
    }

    fn receipt(&self, start: &Argument<'_>, count: u64) -> PyResult<Receipt> {
        let start = arguments::whole_number("number", start)?;
        let numbers = start..start.saturating_add(count);
        Ok(self.receipt_of(self.channel.get()?.receipt_for(numbers)))
    }

    fn publish(
        &self,
        key: &Argument<'_>,
        payload: &Argument<'_>,
        timeout: &Argument<'_>,
    ) -> PyResult<()> {
        let key = arguments::text("key", key)?;
        self.offer(Outgoing::Latest(key), payload, timeout)?;
        Ok(())
    }

    fn start_publish(&self, key: &Argument<'_>, payload: &Argument<'_>) -> PyResult<Call> {
        let key = arguments::text("key", key)?;
        self.start_offer(Outgoing::Latest(key), Payload::copy(payload)?)
    }

    fn unpublish(&self, key: &Argument<'_>) -> PyResult<()> {
        let key = arguments::text("key", key)?;
        self.channel.get()?.unpublish(key).map_err(exception)
    }

    fn cast(&self, payload: &Argument<'_>, timeout: &Argument<'_>) -> PyResult<()> {
        self.offer(Outgoing::BestEffort, payload, timeout)?;
        Ok(())
    }

    fn start_cast(&self, payload: &Argument<'_>) -> PyResult<Call> {
        self.start_offer(Outgoing::BestEffort, Payload::copy(payload)?)
    }

    fn send_to(&self, to: &Argument<'_>, payload: &Argument<'_>) -> PyResult<Call> {
        let to = arguments::recipient(to)?;
        let payload = Payload::copy(payload)?;
        let lifetime = self.channel.lifetime();

        self.channel.start(|channel| {
            let send = async move {
                let sent = channel.send_to_async(to, payload).await;
                Ok(Receipt::new(sent.map_err(exception)?, lifetime))
            };
            Call::new(send, || Err(exception(Error::Full)))
        })
    }

    fn request(&self, to: &Argument<'_>, payload: &Argument<'_>) -> PyResult<Call> {
        let to = arguments::recipient(to)?;
        let payload = Payload::copy(payload)?;
        let name = self.name.clone();

        self.channel.start(|channel| {
            Call::waiting_for("the reply", async move {
                let reply = channel.request_async(to, payload).await;
                Ok(Received {
                    channel: name,
                    event: tersecast::Event::Direct(reply.map_err(exception)?),
                })
            })
        })
    }

    fn flush(&self) -> PyResult<Call> {
        self.channel.start(|channel| {
            let overdue = channel.clone();
            let at_timeout = move || {
                let awaited = overdue.awaited();
                if awaited.is_empty() {
                    return Err(timed_out("the messages to leave"));
                }
                let names = awaited.iter().map(ToString::to_string).collect();
                Err(exception(Error::Unconfirmed(names)))
            };
            let flush = async move { channel.flush_async().await.map_err(exception) };
            Call::new(flush, at_timeout)
        })
    }

    fn awaited(&self) -> PyResult<Vec<Member>> {
        Ok(members(self.channel.get()?.awaited()))
    }

    fn latest(&self) -> PyResult<Vec<Received>> {
        let mut values = Vec::new();
        for message in self.channel.get()?.latest() {
            values.push(self.received(tersecast::Event::Message(message)));
        }
        Ok(values)
    }

    fn members(&self) -> PyResult<Vec<Member>> {
        Ok(members(self.channel.get()?.members()))
    }

    fn readers(&self) -> PyResult<Vec<Member>> {
        Ok(members(self.channel.get()?.readers()))
    }

    fn wait_for_members(&self, count: &Argument<'_>) -> PyResult<Call> {
        let count = member_count(count)?;
        self.channel.start(|channel| {
            Call::waiting_for("members", async move {
                let waited = channel.wait_for_members_async(count).await;
                waited.map_err(exception)
            })
        })
    }

    fn wait_for_readers(&self, count: &Argument<'_>) -> PyResult<Call> {
        let count = member_count(count)?;
        self.channel.start(|channel| {
            Call::waiting_for("readers", async move {
                let waited = channel.wait_for_readers_async(count).await;
                waited.map_err(exception)
            })
        })
    }

    fn close(&self) {
        self.channel.close();
    }
}

fn member_count(count: &Argument<'_>) -> PyResult<usize> {
    let count = arguments::whole_number("count", count)?;
    Ok(usize::try_from(count).unwrap_or(usize::MAX))
}
