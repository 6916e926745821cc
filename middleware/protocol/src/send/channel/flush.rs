//! Flushes: waiting for what a channel had accepted at one moment, whatever is sent after it.

use super::ChannelSender;
use crate::context::Context;
use crate::names::{ChannelId, Member};
use crate::wire::Position;

/// The messages that a channel had accepted at one moment. See
/// [`flush_mark`](crate::Endpoint::flush_mark).
#[derive(Debug, Clone)]
pub struct FlushMark {
    pub(crate) channel: ChannelId,
    pub(crate) ends: LaneEnds,
    /// Whether the channel held a message that a reader not yet discovered might have to get.
    pub(crate) holds_messages: bool,
    /// The number after that of the last direct message.
    pub(crate) direct_end: u64,
}

/// The number after the last message of a flush, on each lane.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LaneEnds {
    best_effort: u64,
    latest: u64,
    reliable: u64,
}

/// The newest parity group that has any of a channel's reliable messages.
///
/// If silent listeners are expected, each group's parity is sent before the next group starts. So
/// this is the only group whose parity a flush can still be waiting for.
#[derive(Debug, Clone, Copy)]
pub(super) struct NewestParityGroup {
    number: u64,
    /// No part of any message before this one is in the group.
    first_message: u64,
}

impl ChannelSender {
    /// Hurries all that has been accepted so far, and returns where it ends.
    pub fn begin_flush(&mut self, context: &Context) -> LaneEnds {
        let ends = LaneEnds {
            best_effort: self.lanes.best_effort.begin_flush(context),
            latest: self.lanes.latest.begin_flush(context),
            reliable: self.lanes.reliable.begin_flush(context),
        };
        self.latest_values
            .pin_before(&mut self.lanes.latest, ends.latest);
        ends
    }

    /// Whether the messages before `ends` have been sent, and no reader has yet to confirm them.
    pub fn is_flushed(&self, ends: LaneEnds) -> bool {
        let is_all_sent = self.lanes.best_effort.outbox.sent().number() >= ends.best_effort
            && self.lanes.latest.outbox.sent().number() >= ends.latest
            && self.lanes.reliable.outbox.sent().number() >= ends.reliable;
        is_all_sent && self.awaited_by_flush(ends).next().is_none()
    }

    /// The readers that have yet to confirm a message before `ends`, even one that is still queued.
    /// A reader may appear more than once.
    pub fn awaited_by_flush(&self, ends: LaneEnds) -> impl Iterator<Item = &Member> {
        let latest_end = self.latest_values.flush_end(ends.latest);
        self.readers_behind(
            Position::start_of(latest_end),
            Position::start_of(ends.reliable),
        )
    }

    /// The parity group that may not yet cover the reliable messages before `ends`, which must
    /// have been sent.
    pub fn parity_group_of(&self, ends: LaneEnds) -> Option<u64> {
        let group = self.newest_parity_group?;
        (group.first_message < ends.reliable).then_some(group.number)
    }

    /// Notes that the reliable lane has written into a datagram of parity group `number`, starting
    /// with a part of `first_message`.
    pub(super) fn note_parity_group(&mut self, number: u64, first_message: u64) {
        let newest = self.newest_parity_group;
        if newest.is_none_or(|group| group.number != number) {
            self.newest_parity_group = Some(NewestParityGroup {
                number,
                first_message,
            });
        }
    }
}
