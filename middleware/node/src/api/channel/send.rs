//! The calls that send to a whole channel, and wait for what has been sent.

use std::ops::Range;
use std::time::{Duration, Instant};

use tersecast_protocol::{FlushMark, Member, Outgoing};

use super::Channel;
use crate::api::payload::Payload;
use crate::api::receipt::Receipt;
use crate::error::{Error, Result};
use crate::runtime::State;

/// # Sending
impl Channel {
    /// Sends a [reliable](crate::Delivery::Reliable) message, and returns its receipt.
    ///
    /// The call returns once the message is queued, and on disk if the node has a store. It blocks
    /// while the send queue is full.
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if the message is [too large](crate::limits::MESSAGE_BYTES).
    /// - [`Error::Json`] if a [`Json`](crate::Json) payload cannot be serialized.
    /// - [`Error::Store`] if the message cannot be written to the store.
    pub fn send(&self, payload: impl Payload) -> Result<Receipt> {
        let number = self.offer(Outgoing::Reliable, payload, Duration::MAX)?;
        Ok(self.receipt(number))
    }

    /// Like [`send`](Self::send), but does not wait for room in the send queue.
    ///
    /// With a store it still waits for the disk, since the message must be there when the call
    /// returns. [`send_async`](Self::send_async) does not.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the queue is full, and otherwise the same as for `send`.
    pub fn try_send(&self, payload: impl Payload) -> Result<Receipt> {
        let number = self.offer(Outgoing::Reliable, payload, Duration::ZERO)?;
        Ok(self.receipt(number))
    }

    /// The async form of [`send`](Self::send). See [`offer_async`](Self::offer_async) for what
    /// happens if the future is dropped.
    ///
    /// # Errors
    ///
    /// The same as for [`offer_async`](Self::offer_async).
    pub async fn send_async(&self, payload: impl Payload) -> Result<Receipt> {
        let number = self.offer_async(Outgoing::Reliable, payload).await?;
        Ok(self.receipt(number))
    }

    /// Sets this member's [latest](crate::Delivery::Latest) value of `key`.
    ///
    /// Readers may never see a value that is soon replaced, but each gets the newest in the end.
    /// The call blocks only if the key is new and the send queue is full.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the value is too large, or the key is
    /// [too long](crate::limits::KEY_BYTES) or has a line feed.
    pub fn publish(&self, key: &str, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::Latest(key), payload, Duration::MAX)?;
        Ok(())
    }

    /// Like [`publish`](Self::publish), but never blocks.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the key is new and the queue is full, and otherwise the same as for
    /// `publish`.
    pub fn try_publish(&self, key: &str, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::Latest(key), payload, Duration::ZERO)?;
        Ok(())
    }

    /// Removes this member's latest value of `key`, if it has one. It never blocks.
    ///
    /// Readers that have the value get an [`Event::Removed`](crate::Event::Removed), and those that
    /// join later get nothing. A reader of the first release gets an empty value instead.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the key is [too long](crate::limits::KEY_BYTES) or has a line feed.
    pub fn unpublish(&self, key: &str) -> Result<()> {
        self.shared().update(|state, now| {
            state.check_open()?;
            let removed = state.endpoint.unpublish(now, self.id(), key);
            removed.map_err(Error::from_protocol)?;
            state.transmit_lone_message(now, key.len());
            Ok(())
        })
    }

    /// Sends a [best-effort](crate::Delivery::BestEffort) message, which is not repaired if it is
    /// lost. The call blocks while the send queue is full.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the message is [too large](crate::limits::MESSAGE_BYTES).
    pub fn cast(&self, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::BestEffort, payload, Duration::MAX)?;
        Ok(())
    }

    /// Like [`cast`](Self::cast), but never blocks.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the queue is full, and otherwise the same as for `cast`.
    pub fn try_cast(&self, payload: impl Payload) -> Result<()> {
        self.offer(Outgoing::BestEffort, payload, Duration::ZERO)?;
        Ok(())
    }

    /// Sends a message of any delivery class, and returns its [number](crate::Message::number).
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the send queue has no room within `timeout`. Otherwise the same as for
    /// [`send`](Self::send), [`publish`](Self::publish) or [`cast`](Self::cast).
    pub fn offer(
        &self,
        how: Outgoing<'_>,
        payload: impl Payload,
        timeout: Duration,
    ) -> Result<u64> {
        let payload = payload.to_bytes()?;
        let numbers = self.queue(how, &[&payload], timeout)?;
        Ok(numbers.start)
    }

    /// The async form of [`offer`](Self::offer), with no timeout.
    ///
    /// If the future is dropped before it is ready, the message is not sent. The exception is a
    /// reliable message whose write to the store has begun. That write begins only when the send
    /// queue has room, and takes the waiting messages in the order in which they were first polled.
    ///
    /// # Errors
    ///
    /// The same as for `offer`, except for [`Error::Full`].
    pub async fn offer_async(&self, how: Outgoing<'_>, payload: impl Payload) -> Result<u64> {
        let payload = payload.to_bytes()?;
        self.queue_async(how, &payload).await
    }

    /// Sends several messages of one class at once. With a store, they share one sync to disk.
    ///
    /// The call waits for room for the first message, and then takes as many as fit. It returns
    /// their numbers, so the length of the range says how many were taken. For latest values only
    /// that length is meaningful, since the numbers on the wire may differ.
    ///
    /// # Errors
    ///
    /// The same as for [`offer`](Self::offer). If the call fails, none of the messages was sent.
    pub fn offer_all(
        &self,
        how: Outgoing<'_>,
        payloads: &[&[u8]],
        timeout: Duration,
    ) -> Result<Range<u64>> {
        self.queue(how, payloads, timeout)
    }

    /// Returns the receipt for this member's reliable message with the given number.
    pub fn receipt(&self, number: u64) -> Receipt {
        self.receipt_for(number..number.saturating_add(1))
    }

    /// Returns one receipt for a range of reliable messages, such as [`offer_all`](Self::offer_all)
    /// returns.
    ///
    /// A member counts as confirmed only if it has every message in the range that was sent while
    /// it was reading the channel.
    pub fn receipt_for(&self, numbers: Range<u64>) -> Receipt {
        let confirmations = self.handle.confirmations.clone();
        Receipt::new(self.shared().clone(), self.id(), numbers, confirmations)
    }

    /// Waits until everything that was sent to the channel before this call has left, and the live
    /// members have confirmed the reliable messages and latest values among it.
    ///
    /// Those messages leave without [lingering](crate::Builder::linger). The call does not wait for
    /// what other threads send meanwhile.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if that takes longer than `timeout`. [`awaited`](Self::awaited) then says
    /// which members have not confirmed.
    pub fn flush(&self, timeout: Duration) -> Result<()> {
        let mark = self.flush_mark()?;
        let attempt = |state: &mut State, now| is_flushed(state, now, &mark).then_some(());
        self.shared().wait_for(timeout, attempt)
    }

    /// The async form of [`flush`](Self::flush), with no timeout. It waits for what was sent
    /// before it is first polled.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub async fn flush_async(&self) -> Result<()> {
        let mark = self.flush_mark()?;
        let attempt = |state: &mut State, now| is_flushed(state, now, &mark).then_some(());
        self.shared().wait_for_async(attempt).await
    }

    fn flush_mark(&self) -> Result<FlushMark> {
        self.shared().update(|state, now| {
            state.check_health()?;
            Ok(state.endpoint.flush_mark(now, self.id()))
        })
    }

    /// Returns the members that a [`flush`](Self::flush) would wait for at this moment.
    ///
    /// Unlike a receipt, this covers latest values too, and includes links.
    pub fn awaited(&self) -> Vec<Member> {
        self.shared().lock().endpoint.awaited(self.id())
    }
}

fn is_flushed(state: &State, now: Instant, mark: &FlushMark) -> bool {
    // The endpoint counts a datagram as sent even while the sockets have no room for it.
    state.endpoint.is_flushed(now, mark) && !state.pump.has_unsent_datagram()
}
