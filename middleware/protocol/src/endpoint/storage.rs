//! The calls that connect an endpoint to a store. The endpoint does no I/O, so the caller writes.
//!
//! - To send a reliable message: [`stage`](Endpoint::stage) it, save the records, and then call
//!   [`send_staged`](Endpoint::send_staged).
//! - For everything else: [`take_changes`](Endpoint::take_changes), save them, and then call
//!   [`mark_saved`](Endpoint::mark_saved).
//! - When the app has dealt with a message, call [`mark_taken`](Endpoint::mark_taken).

use std::ops::Range;
use std::time::Instant;

use bytes::Bytes;

use super::Endpoint;
use crate::error::Error;
use crate::history::{self, Change, Record};
use crate::names::{ChannelId, MemberId, Name};

impl Endpoint {
    /// Numbers reliable messages without sending them, and returns the records to save first.
    ///
    /// If a message were sent and then lost in a crash, the next start would reuse its number.
    ///
    /// Before staging more messages for this channel, either pass the records to
    /// [`send_staged`](Self::send_staged) or drop them.
    pub fn stage(
        &mut self,
        now: Instant,
        channel: ChannelId,
        payloads: &[&[u8]],
    ) -> Result<Vec<Record>, Error> {
        self.stage_with(now, channel, payloads, |payload| {
            Bytes::copy_from_slice(payload)
        })
    }

    /// Like [`stage`](Self::stage), but copies nothing, and so is quick however large the messages
    /// are.
    pub fn stage_shared(
        &mut self,
        now: Instant,
        channel: ChannelId,
        payloads: &[Bytes],
    ) -> Result<Vec<Record>, Error> {
        self.stage_with(now, channel, payloads, Bytes::clone)
    }

    /// Stages messages. `keep` gives the bytes to hold for each, once all have been accepted.
    fn stage_with<P: AsRef<[u8]>>(
        &mut self,
        now: Instant,
        channel: ChannelId,
        payloads: &[P],
        keep: impl Fn(&P) -> Bytes,
    ) -> Result<Vec<Record>, Error> {
        self.context.advance(now);
        let is_open = self.accepts_messages(channel);
        match self.senders.get_mut(channel) {
            Some(sender) if is_open => history::stage(sender, payloads, keep, &mut self.context),
            _ => Err(Error::Closed),
        }
    }

    /// Queues the messages that were [staged](Self::stage), and returns the number of the first.
    pub fn send_staged(
        &mut self,
        now: Instant,
        channel: ChannelId,
        records: Vec<Record>,
    ) -> Result<u64, Error> {
        self.context.advance(now);
        let sender = self.senders.get_mut(channel).ok_or(Error::Closed)?;
        Ok(history::send_staged(sender, records, &mut self.context))
    }

    /// Takes what has changed in each channel since the last call.
    ///
    /// Call it when no events are waiting. Write the changes in order and in one transaction, and
    /// then call [`mark_saved`](Self::mark_saved).
    pub fn take_changes(&mut self) -> Vec<(Name, Vec<Change>)> {
        let histories = &mut self.histories;
        let changes = histories.take_changes(&mut self.senders, &mut self.context);
        self.deactivate_idle_channels();
        changes
    }

    /// Like [`take_changes`](Self::take_changes), for a store that keeps only records and has no
    /// [clock](crate::Config::store_clock).
    pub fn take_records(&mut self) -> Vec<(Name, Vec<Record>)> {
        let mut by_channel = Vec::new();
        for (channel, changes) in self.take_changes() {
            let records = changes.into_iter().filter_map(|change| match change {
                Change::Record(record) => Some(record),
                _ => None,
            });
            by_channel.push((channel, records.collect()));
        }
        by_channel
    }

    /// Whether a confirmation is waiting for changes that have not been
    /// [taken](Self::take_changes). The sooner they are saved, the less their senders wait.
    pub fn has_unsaved(&self) -> bool {
        self.histories.has_unsaved()
    }

    /// Tells the endpoint that all the changes taken so far are safely in the store. It then
    /// confirms the messages among them.
    pub fn mark_saved(&mut self, now: Instant) {
        self.context.advance(now);
        self.update(|router| {
            // The ACKs for peers follow from the update. Remote origins need receipts.
            for saved in router.histories.mark_saved() {
                router.schedule_receipt(saved.channel, saved.origin, None);
            }
        });
        self.advance_leaves();
    }

    /// Tells the endpoint that the app has taken these reliable messages. Until then, they are
    /// delivered again after a restart.
    pub fn mark_taken(&mut self, channel: ChannelId, origin: MemberId, numbers: Range<u64>) {
        if let Some(history) = self.histories.get_mut(channel) {
            history.mark_taken(origin, numbers);
        }
    }

    /// Like [`mark_taken`](Self::mark_taken), for a reliable [`Gap`](crate::Gap).
    pub fn mark_gap_taken(&mut self, channel: ChannelId, origin: MemberId, numbers: Range<u64>) {
        if let Some(history) = self.histories.get_mut(channel) {
            history.mark_gap_taken(origin, numbers);
        }
    }
}
