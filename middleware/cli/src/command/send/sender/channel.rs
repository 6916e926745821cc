//! Sends to all the readers of a channel, and judges whether they got everything.
//!
//! "Receipts" in `docs/delivery.md` describes the outcomes from the user's side.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use parking_lot::Mutex;
use tersecast::{Channel, Outgoing, Progress};

use super::{Sender, Transfer};
use crate::command::send::waiter::{Waiter, describe_error, list_names};
use crate::output::warn;

/// Sends messages of one class to a channel, and follows their receipts.
pub struct ChannelSender<'a> {
    channel: &'a Channel,
    class: Outgoing<'a>,
    /// Whether an empty latest value stands for the removal of its key.
    empty_removes: bool,
    /// The numbers of the reliable messages so far. With a store, they continue from an
    /// earlier incarnation, and so need not start at 0.
    reliable_numbers: Mutex<Range<u64>>,
}

impl<'a> ChannelSender<'a> {
    pub fn new(channel: &'a Channel, class: Outgoing<'a>, empty_removes: bool) -> Self {
        Self {
            channel,
            class,
            empty_removes,
            reliable_numbers: Mutex::new(0..0),
        }
    }

    /// The channel's name.
    pub fn name(&self) -> &str {
        self.channel.name()
    }

    /// Warns of readers that went away before they had confirmed everything.
    ///
    /// That is no failure, because they can fetch the messages from any holder later.
    fn warn_of_departed_readers(&self) {
        let present = self.channel.readers();
        let mut departed = self.progress().missed;
        departed.retain(|member| !present.contains(member));

        if !departed.is_empty() {
            warn(format_args!(
                "{} left before confirming everything, or went out of reach ({})",
                list_names(&departed),
                self.name()
            ));
        }
    }

    /// Warns if the channel had no reader when the first reliable message was sent.
    fn warn_if_nobody_was_reading(&self) {
        let numbers = self.reliable_numbers.lock().clone();
        if numbers.is_empty() {
            return;
        }
        let first = self.channel.receipt(numbers.start);
        if had_readers(&first.progress()) {
            return;
        }

        // A reader may have come later, and confirmed the rest.
        let which = if had_readers(&self.progress()) {
            "the first messages"
        } else {
            "the messages"
        };
        warn(format_args!(
            "no member of {} was there to confirm {which}; see --wait-for",
            self.channel.name()
        ));
    }

    /// The combined receipt of all the reliable messages so far.
    fn progress(&self) -> Progress {
        let numbers = self.reliable_numbers.lock().clone();
        self.channel.receipt_for(numbers).progress()
    }
}

impl Sender for ChannelSender<'_> {
    fn offer(&self, mut messages: &[&[u8]], waiter: &mut Waiter<'_>) -> Result<usize> {
        if self.empty_removes
            && let Outgoing::Latest(key) = self.class
        {
            match messages.iter().position(|message| message.is_empty()) {
                Some(0) => {
                    self.channel.unpublish(key)?;
                    return Ok(1);
                }
                Some(first_empty) => messages = &messages[..first_empty],
                None => {}
            }
        }

        let numbers = waiter.retry(
            |timeout| self.channel.offer_all(self.class, messages, timeout),
            || awaited_confirmations(self.channel),
        )?;

        // Only reliable messages have receipts. Their numbers are consecutive, so one range
        // covers them all.
        if self.class == Outgoing::Reliable {
            let mut all = self.reliable_numbers.lock();
            if all.is_empty() {
                all.start = numbers.start;
            }
            all.end = numbers.end;
        }
        Ok(numbers.count())
    }

    fn flush(&self, waiter: &mut Waiter<'_>) -> Result<()> {
        let flushed = waiter.retry(
            |timeout| self.channel.flush(timeout),
            || awaited_confirmations(self.channel),
        );
        let Err(error) = flushed else {
            return Ok(());
        };

        // The receipt names readers. If it has none pending, the wait may be for a link,
        // which only the channel names.
        let progress = self.progress();
        let unconfirmed = if progress.pending.is_empty() {
            self.channel.awaited()
        } else {
            progress.pending
        };

        let mut report = describe_error(&error);
        if !progress.is_sent || unconfirmed.is_empty() {
            report += " before everything had left";
        }
        if !unconfirmed.is_empty() {
            report += &format!(": not confirmed by {}", list_names(&unconfirmed));
        }
        bail!(report)
    }

    fn transfer(&self) -> Option<Transfer> {
        (self.class == Outgoing::Reliable).then(|| Transfer::of(&self.progress()))
    }

    fn warn_of_absent_readers(&self) {
        self.warn_of_departed_readers();
        self.warn_if_nobody_was_reading();
    }

    fn check_present_readers(&self) -> Result<()> {
        let present = self.channel.readers();
        // Those that have left get only a warning, from `warn_of_departed_readers`.
        let mut incomplete = self.progress().missed;
        incomplete.retain(|member| present.contains(member));

        ensure!(
            incomplete.is_empty(),
            "{} missed some of the messages, which this member or a link no longer held; \
             see history_bytes",
            list_names(&incomplete)
        );
        Ok(())
    }
}

/// Names the members whose confirmations are outstanding, if there are any.
fn awaited_confirmations(channel: &Channel) -> Option<String> {
    let awaited = channel.awaited();
    if awaited.is_empty() {
        return None;
    }
    Some(format!("{} to confirm", list_names(&awaited)))
}

/// Whether a receipt names any reader. After a flush, none of them is still pending.
fn had_readers(progress: &Progress) -> bool {
    !progress.confirmed.is_empty() || !progress.missed.is_empty()
}
