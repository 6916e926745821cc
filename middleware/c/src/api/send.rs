//! The calls that send to a whole channel, and wait for what has been sent.

use std::mem::MaybeUninit;

use tersecast::Outgoing;

use super::channel::Channel;
use super::lists::Members;
use super::receipt::Receipt;
use crate::ffi::input::{Buffer, Length, Text, timeout};
use crate::ffi::output::Out;
use crate::ffi::process::live;
use crate::status::{Status, call};

/// Sends a reliable message: it arrives once and in order, or is reported as a gap.
///
/// The call returns once the message is queued, and gives TERSECAST_ERROR_FULL if the send queue
/// has no room within `timeout_ms`. With a store it also waits for the disk, whatever the timeout.
/// `receipt` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_send(
    channel: Option<&Channel>,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
    receipt: Option<&mut MaybeUninit<*mut Receipt>>,
) -> Status {
    call(|| {
        let out = Out::optional(receipt);
        let channel = &live("channel", channel)?.channel;
        let payload = payload.bytes("payload", length)?;

        let number = channel.offer(Outgoing::Reliable, payload, timeout(timeout_ms)?)?;
        if out.is_wanted() {
            out.give(Receipt::new(channel.receipt(number)));
        }
        Ok(())
    })
}

/// Sets this member's latest value of `key`, which has at most 255 bytes and no line feed. Readers
/// may never see a value that is soon replaced, but each gets the newest in the end.
///
/// Gives TERSECAST_ERROR_FULL if the key is new, and the send queue has no room in time.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_publish(
    channel: Option<&Channel>,
    key: Text,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        let key = key.required("key")?;
        let payload = payload.bytes("payload", length)?;

        channel.offer(Outgoing::Latest(key), payload, timeout(timeout_ms)?)?;
        Ok(())
    })
}

/// Removes this member's latest value of `key`, if it has one. Readers that have the value get a
/// TERSECAST_EVENT_REMOVED. It never blocks.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_unpublish(channel: Option<&Channel>, key: Text) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        Ok(channel.unpublish(key.required("key")?)?)
    })
}

/// Sends a best-effort message, which is not repaired if it is lost.
///
/// Gives TERSECAST_ERROR_FULL if the send queue has no room in time.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_cast(
    channel: Option<&Channel>,
    payload: Buffer,
    length: Length,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        let payload = payload.bytes("payload", length)?;

        channel.offer(Outgoing::BestEffort, payload, timeout(timeout_ms)?)?;
        Ok(())
    })
}

/// Waits until everything that was sent to the channel before this call has left, and the live
/// members have confirmed the reliable messages and latest values among it.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_flush(channel: Option<&Channel>, timeout_ms: i64) -> Status {
    call(|| {
        let channel = &live("channel", channel)?.channel;
        Ok(channel.flush(timeout(timeout_ms)?)?)
    })
}

/// Lists the members that a flush would wait for at this moment.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_channel_awaited(
    channel: Option<&Channel>,
    members: Option<&mut MaybeUninit<*mut Members>>,
) -> Status {
    call(|| {
        let out = Out::required("members", members)?;
        out.give(Members::new(live("channel", channel)?.channel.awaited()));
        Ok(())
    })
}
