//! The calls that wait for what has been sent so far, while the app goes on sending.

use std::time::Instant;

use super::Endpoint;
use crate::names::{ChannelId, Member};
use crate::send::{FlushMark, LaneEnds, distinct_members};

impl Endpoint {
    /// Notes what a channel has accepted so far, so that [`is_flushed`](Self::is_flushed) can tell
    /// when it has arrived.
    ///
    /// Those messages skip the [linger](crate::Config::linger) time, and their readers are asked to
    /// confirm them at once.
    pub fn flush_mark(&mut self, now: Instant, channel: ChannelId) -> FlushMark {
        self.context.advance(now);
        let mut mark = FlushMark {
            channel,
            ends: LaneEnds::default(),
            holds_messages: false,
            direct_end: self.directs.flows.next_number(),
        };
        if let Some(sender) = self.senders.get_mut(channel) {
            mark.ends = sender.begin_flush(&self.context);
            mark.holds_messages = sender.holds_messages();
        }
        mark
    }

    /// Like [`is_settled`](Self::is_settled), but only for what was sent before the mark.
    ///
    /// For latest values it means that each reader that keeps up has each key's value as of the
    /// mark, or a newer one. A mark of a channel that has been left is flushed.
    pub fn is_flushed(&self, now: Instant, mark: &FlushMark) -> bool {
        let Some(sender) = self.senders.get(mark.channel) else {
            return true;
        };
        let is_early = self.is_discovering(now) || self.awaits_subscribers(now, mark.channel);
        let may_find_readers = mark.holds_messages && is_early;
        if may_find_readers || !sender.is_flushed(mark.ends) {
            return false;
        }
        let mut recipients = self.directs.flows.awaited(mark.channel, mark.direct_end);
        if recipients.next().is_some() {
            return false;
        }

        // Silent listeners cannot confirm anything, so their parity must have been sent instead.
        match sender.parity_group_of(mark.ends) {
            Some(group) if self.context.config.expect_silent => self.fec.encoder.is_done(group),
            _ => true,
        }
    }

    /// The members whose confirmations keep a mark from being [flushed](Self::is_flushed), links
    /// included.
    pub fn awaited_for(&self, mark: &FlushMark) -> Vec<Member> {
        let Some(sender) = self.senders.get(mark.channel) else {
            return Vec::new();
        };
        let recipients = self.directs.flows.awaited(mark.channel, mark.direct_end);
        distinct_members(sender.awaited_by_flush(mark.ends).chain(recipients))
    }
}
