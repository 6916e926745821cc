//! The calls that send to one member: a message, a request or a reply.

use std::mem::MaybeUninit;
use std::time::Duration;

use tersecast::MemberId;

use super::channel::Channel;
use super::event::Event;
use super::inbox::Inbox;
use super::receipt::Receipt;
use super::request::Request;
use super::subscription::Subscription;
use crate::ffi::input::{Buffer, Length, required, timeout};
use crate::ffi::output::Out;
use crate::ffi::process::live;
use crate::status::{Result, Status, call};
use crate::wait::Task;

/// Sends a message to one reader of the channel, which gets it as a TERSECAST_EVENT_DIRECT. `to` is
/// from `tersecast_member_id`. `receipt` may be NULL.
///
/// The message arrives once, and in order with other direct messages to that member. It is in no
/// history, and it is not secret from the rest of the group. Gives TERSECAST_ERROR_UNREACHABLE if
/// the member is not reading the channel, TERSECAST_ERROR_UNSUPPORTED if its release is too old,
/// and TERSECAST_ERROR_FULL if the send queue has no room in time.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_send_to(
    channel: Option<&Channel>,
    to: u64,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
    receipt: Option<&mut MaybeUninit<*mut Receipt>>,
) -> Status {
    call(|| {
        let out = Out::optional(receipt);
        let channel = &live("channel", channel)?.channel;
        let payload = payload.bytes("payload", length)?;
        let timeout = timeout(timeout_ms)?;

        let attempt = channel.try_send_to(MemberId(to), payload);
        out.give(wait_if_full(attempt, timeout, || {
            let channel = channel.clone();
            let payload = payload.to_vec();
            async move { channel.send_to_async(MemberId(to), payload).await }
        })?);
        Ok(())
    })
}

/// Sends a TERSECAST_EVENT_REQUEST to one reader, and waits for its reply. That is an event of the
/// kind TERSECAST_EVENT_REPLY, which does not go through the channel's queue.
///
/// Gives TERSECAST_ERROR_TIMEOUT if no reply has come in time, though the request may still arrive,
/// and TERSECAST_ERROR_UNREACHABLE if the member leaves first. Otherwise it fails as
/// `tersecast_channel_send_to` does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_request(
    channel: Option<&Channel>,
    to: u64,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
    reply: Option<&mut MaybeUninit<*mut Event>>,
) -> Status {
    call(|| {
        let out = Out::required("reply", reply)?;
        let handle = live("channel", channel)?;
        let payload = payload.bytes("payload", length)?;
        let timeout = timeout(timeout_ms)?;

        let reply = handle.channel.request(MemberId(to), payload, timeout)?;
        out.give(Event::reply(reply, handle.name.clone()));
        Ok(())
    })
}

/// Like `tersecast_channel_request`, but never blocks. `tersecast_request_fd` says when the reply
/// has come, and `tersecast_request_wait` gives it.
///
/// If the send queue is full, the request leaves when there is room. It has no timeout: to give up,
/// free it.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_begin_request(
    channel: Option<&Channel>,
    to: u64,
    payload: Buffer,
    length: Length,
    request: Option<&mut MaybeUninit<*mut Request>>,
) -> Status {
    call(|| {
        let out = Out::required("request", request)?;
        let handle = live("channel", channel)?;
        let payload = payload.bytes("payload", length)?.to_vec();

        let channel = handle.channel.clone();
        let task = Task::start(async move { channel.request_async(MemberId(to), payload).await });
        if let Some(Err(error)) = task.wait(Duration::ZERO) {
            return Err(error);
        }
        handle.requests.add(&task);
        out.give(Request::new(task, handle.name.clone()));
        Ok(())
    })
}

/// Answers a TERSECAST_EVENT_REQUEST that was received through this handle. Requests may be
/// answered later, from any thread, and in any order. `receipt` may be NULL.
///
/// It fails as `tersecast_channel_send_to` does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_reply(
    channel: Option<&Channel>,
    request: Option<&Event>,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
    receipt: Option<&mut MaybeUninit<*mut Receipt>>,
) -> Status {
    call(|| {
        let out = Out::optional(receipt);
        let handle = live("channel", channel)?;
        let request = own_request(&handle.inbox, request)?;
        let payload = payload.bytes("payload", length)?;
        let timeout = timeout(timeout_ms)?;

        let attempt = handle.channel.try_reply(request, payload);
        out.give(wait_if_full(attempt, timeout, || {
            let channel = handle.channel.clone();
            let request = request.clone();
            let payload = payload.to_vec();
            async move { channel.reply_async(&request, payload).await }
        })?);
        Ok(())
    })
}

/// Answers a request that was received through a subscription, as `tersecast_channel_reply` does.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_subscription_reply(
    subscription: Option<&Subscription>,
    request: Option<&Event>,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
    receipt: Option<&mut MaybeUninit<*mut Receipt>>,
) -> Status {
    call(|| {
        let out = Out::optional(receipt);
        let handle = live("subscription", subscription)?;
        let request = own_request(&handle.inbox, request)?;
        let payload = payload.bytes("payload", length)?;
        let timeout = timeout(timeout_ms)?;

        let attempt = handle.subscription.try_reply(request, payload);
        out.give(wait_if_full(attempt, timeout, || {
            let subscription = handle.subscription.clone();
            let request = request.clone();
            let payload = payload.to_vec();
            async move { subscription.reply_async(&request, payload).await }
        })?);
        Ok(())
    })
}

/// Checks that the argument `request` is a request, and that it came through `inbox`.
fn own_request<'a>(inbox: &Inbox, request: Option<&'a Event>) -> Result<&'a tersecast::Request> {
    let event = required("request", request)?;
    let request = event.as_request("request")?;
    inbox.check_origin("request", event)?;
    Ok(request)
}

/// Returns the outcome of `attempt`, unless that found the send queue full. Then it runs the async
/// form of the same call for up to `timeout`, since the blocking form takes no timeout.
fn wait_if_full<F>(
    attempt: tersecast::Result<tersecast::Receipt>,
    timeout: Duration,
    async_form: impl FnOnce() -> F,
) -> Result<Receipt>
where
    F: Future<Output = tersecast::Result<tersecast::Receipt>> + Send + 'static,
{
    if timeout.is_zero() || !matches!(attempt, Err(tersecast::Error::Full)) {
        return Ok(Receipt::new(attempt?));
    }

    let task = Task::start(async_form());
    let outcome = match task.wait(timeout) {
        Some(outcome) => outcome,
        // The message may yet be queued before this, and the call has then succeeded.
        None => task.cancel(tersecast::Error::Full.into()),
    };
    Ok(Receipt::new(outcome?))
}
