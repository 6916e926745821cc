//! Works off the inbox's backlog, and passes each result to the part that was waiting for it.

use tersecast_codec::SLICE_BYTES;

use super::Router;
use crate::log::debug;
use crate::names::{IncarnationId, PeerChannel};
use crate::receive::{Entry, Flow, Relayed, Task, Unpacked};

/// What handling one datagram's deferred frames counts as. A block may decode to far more than its
/// own size, so a slice has room for only a few.
const REPLAY_COST: usize = SLICE_BYTES / 4;

impl Router<'_> {
    /// Does one slice of the backlog's work.
    pub fn work_off_backlog(&mut self) {
        let end = self.context.work_bytes + SLICE_BYTES as u64;
        while self.context.work_bytes < end && self.take_turn(|_| true) {}
        // Only frames that have just arrived call for a further slice.
        self.inbox.backlog_mut().take_has_grown();
    }

    /// Does at once all the work for a subscription that is ending, so that nothing is lost.
    ///
    /// There seldom is any, since a peer's own farewell waits in the backlog. But the peer may
    /// expire, or its next incarnation may replace it.
    pub(super) fn finish_backlog_of(&mut self, peer: PeerChannel) {
        let is_wanted = |entry: &Entry| match entry.flow {
            Flow::Lane(channel, _) | Flow::Relays(channel) => {
                PeerChannel::new(entry.sender, channel) == peer
            }
            Flow::Direct(_) => entry.sender == peer.incarnation,
            Flow::Challenge(_) | Flow::Membership => false,
        };
        while self.take_turn(is_wanted) {
            debug!(?peer, "finishing the work for a peer that has gone");
        }
    }

    /// Does one step of the first wanted entry. Returns `false` if there is none.
    fn take_turn(&mut self, is_wanted: impl Fn(&Entry) -> bool) -> bool {
        let Some(Entry { sender, flow, task }) = self.inbox.backlog_mut().begin_turn(is_wanted)
        else {
            return false;
        };
        let unfinished = self.advance_task(sender, flow, task);

        let backlog = self.inbox.backlog_mut();
        if let Some(task) = unfinished {
            backlog.push(sender, flow, task);
        }
        backlog.end_turn();
        true
    }

    /// Does one step of a task, and returns the task if it has more.
    fn advance_task(&mut self, sender: IncarnationId, flow: Flow, task: Task) -> Option<Task> {
        match task {
            Task::Unpack(mut unpacking, relayed) => {
                if !unpacking.step(self.context) {
                    return Some(Task::Unpack(unpacking, relayed));
                }
                let unpacked = unpacking.finish(self.context);
                self.route_unpacked(sender, flow, unpacked, relayed);
            }
            Task::Verify(mut verification) => {
                if !verification.step(self.context) {
                    return Some(Task::Verify(verification));
                }
                // Another reader's challenge may have changed this member's identity meanwhile.
                if let Flow::Challenge(channel) = flow
                    && verification.writer == self.context.incarnation
                {
                    let is_contradicted = verification.crc != verification.expected;
                    self.answer_challenge(sender, channel, is_contradicted);
                }
            }
            Task::Replay(frames) => {
                self.replay(sender, &frames);
                self.context.add_work(REPLAY_COST);
            }
        }
        None
    }

    fn route_unpacked(
        &mut self,
        sender: IncarnationId,
        flow: Flow,
        unpacked: Unpacked,
        relayed: Option<Relayed>,
    ) {
        match (flow, relayed) {
            (Flow::Lane(channel, lane), _) => self.with_inbox(|parts| {
                let id = PeerChannel::new(sender, channel);
                let inbox = &mut *parts.inbox;
                inbox.handle_unpacked(id, lane, unpacked, parts.histories, parts.context);
            }),
            (Flow::Relays(channel), Some(relayed)) => {
                self.route_relayed(PeerChannel::new(sender, channel), &relayed, unpacked);
            }
            (Flow::Direct(stream), _) => self.route_unpacked_direct(sender, stream, unpacked),
            _ => debug_assert!(false, "{flow:?} has no messages"),
        }
    }

    fn route_relayed(&mut self, holder: PeerChannel, relayed: &Relayed, unpacked: Unpacked) {
        let Some(channel) = self.inbox.channel_of(holder) else {
            return;
        };
        self.schedule_receipt(channel, relayed.origin.id(), None);
        self.with_inbox(|parts| {
            if let Some(history) = parts.histories.get_mut(channel)
                && let Err(reason) = history.handle_unpacked(relayed, unpacked, parts.context)
            {
                parts.context.stats.count_drop(reason);
            }
        });
    }
}
