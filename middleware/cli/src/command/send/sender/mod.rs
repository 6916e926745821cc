//! The ways in which `send` passes its messages on. Each is a [`Sender`], which does the waiting
//! on the network and judges at the end whether the messages arrived.
//!
//! | sender | sends to |
//! |---|---|
//! | [`ChannelSender`] | All the readers of a channel. |
//! | [`FanOut`] | Several channels, with a `ChannelSender` for each. |
//! | [`DirectSender`] | One member. |
//! | [`Requester`] | One member, whose replies it prints. |

mod channel;
mod direct;
mod fan_out;
mod request;

use anyhow::Result;
use tersecast::Progress;

pub use self::channel::ChannelSender;
pub use self::direct::DirectSender;
pub use self::fan_out::FanOut;
pub use self::request::Requester;
use super::waiter::Waiter;

/// Where the messages go. It is shared with the thread that shows its progress.
pub trait Sender: Sync {
    /// Queues as many of `messages` as there is room for, and returns how many that was.
    ///
    /// It waits until there is room for at least the first. An error of the library's is passed
    /// on as it is, for the caller to describe.
    fn offer(&self, messages: &[&[u8]], waiter: &mut Waiter<'_>) -> Result<usize>;

    /// Waits until every message has left, and the live readers have answered for it.
    fn flush(&self, waiter: &mut Waiter<'_>) -> Result<()>;

    /// Measures the messages so far. Returns `None` if they are of a kind that has no receipt.
    fn transfer(&self) -> Option<Transfer>;

    /// Warns of readers that were not there for all of the messages.
    fn warn_of_absent_readers(&self) {}

    /// Fails if a reader that is still there has missed a message.
    fn check_present_readers(&self) -> Result<()> {
        Ok(())
    }
}

/// How far the messages so far have got, in payload bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Transfer {
    pub queued: u64,
    pub sent: u64,
    /// What the slowest reader has, or `None` if there is no reader to confirm anything.
    pub confirmed: Option<u64>,
}

impl Transfer {
    fn of(progress: &Progress) -> Self {
        let has_readers = !progress.pending.is_empty() || !progress.confirmed.is_empty();
        Self {
            queued: progress.bytes,
            sent: progress.bytes_sent,
            confirmed: has_readers.then_some(progress.bytes_confirmed),
        }
    }

    /// The bytes that need no more waiting for.
    pub fn done(self) -> u64 {
        self.confirmed.unwrap_or(self.sent)
    }
}
