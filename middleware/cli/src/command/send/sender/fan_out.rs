//! Sends the same messages to each of the channels that match a pattern.

use anyhow::{Context, Result};

use super::{ChannelSender, Sender, Transfer};
use crate::command::send::waiter::Waiter;
use crate::output::warn;

/// Keeps several channels in step, so that the slowest sets the pace.
pub struct FanOut<'a> {
    senders: Vec<ChannelSender<'a>>,
}

impl<'a> FanOut<'a> {
    pub fn new(senders: Vec<ChannelSender<'a>>) -> Self {
        debug_assert!(!senders.is_empty());
        Self { senders }
    }

    /// Runs a step for every channel, even after one has failed. Each error names its channel.
    fn for_each(&self, mut step: impl FnMut(&ChannelSender<'a>) -> Result<()>) -> Result<()> {
        let mut outcome = Ok(());
        for sender in &self.senders {
            let Err(error) = step(sender).with_context(|| sender.name().to_owned()) else {
                continue;
            };
            // Only one error can be returned, so print the others.
            if let Err(earlier) = outcome {
                warn(format_args!("{earlier:#}"));
            }
            outcome = Err(error);
        }
        outcome
    }
}

impl Sender for FanOut<'_> {
    fn offer(&self, messages: &[&[u8]], waiter: &mut Waiter<'_>) -> Result<usize> {
        // The first channel decides how many to take, and the others must then take as many.
        let count = self.senders[0].offer(messages, waiter)?;
        for sender in &self.senders[1..] {
            let mut taken = 0;
            while taken < count {
                taken += sender.offer(&messages[taken..count], waiter)?;
            }
        }
        Ok(count)
    }

    fn flush(&self, waiter: &mut Waiter<'_>) -> Result<()> {
        self.for_each(|sender| sender.flush(waiter))
    }

    /// The mean over the channels, which can be compared with the size of the input.
    fn transfer(&self) -> Option<Transfer> {
        let mut queued = 0;
        let mut sent = 0;
        let mut done = 0;
        let mut has_readers = false;
        for sender in &self.senders {
            let transfer = sender.transfer()?;
            queued += transfer.queued;
            sent += transfer.sent;
            done += transfer.done();
            has_readers |= transfer.confirmed.is_some();
        }

        let channels = self.senders.len() as u64;
        Some(Transfer {
            queued: queued / channels,
            sent: sent / channels,
            confirmed: has_readers.then_some(done / channels),
        })
    }

    fn warn_of_absent_readers(&self) {
        for sender in &self.senders {
            sender.warn_of_absent_readers();
        }
    }

    fn check_present_readers(&self) -> Result<()> {
        self.for_each(ChannelSender::check_present_readers)
    }
}
