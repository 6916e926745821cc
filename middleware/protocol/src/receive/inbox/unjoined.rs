//! Parks the frames of a channel that this member is about to read, because it matches a pattern.
//!
//! These frames have a queue for each subscription, apart from those that wait for a roster or a
//! template. It outlives the peer, and it lasts until the caller replays or discards it.

use super::routing::parse_lane_frame;
use super::{Inbox, Streams};
use crate::context::Context;
use crate::names::PeerChannel;
use crate::wire::RawFrame;

impl Inbox {
    /// Starts to keep a copy of each frame of a subscription, beginning with those that came
    /// before its binding did.
    pub fn park_until_joined(&mut self, id: PeerChannel, context: &mut Context) {
        let queue = self.unjoined.entry(id).or_default();
        let Some(early) = self.parked.get(&id.incarnation) else {
            return;
        };
        for raw in early.iter() {
            if parse_lane_frame(raw).is_some_and(|(lane, _)| lane.channel == id.channel) {
                queue.park(raw, context);
            }
        }
    }

    /// Keeps a copy of a frame, if its subscription's frames are being kept.
    #[inline]
    pub(super) fn copy_if_unjoined(
        &mut self,
        id: PeerChannel,
        raw: RawFrame<'_>,
        context: &mut Context,
    ) {
        if let Some(queue) = self.unjoined.get_mut(&id) {
            queue.park(raw, context);
        }
    }

    /// Handles the kept frames of a subscription as if they had just arrived. Its source must be
    /// open.
    pub fn replay_unjoined(
        &mut self,
        id: PeerChannel,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let Some(queue) = self.unjoined.remove(&id) else {
            return;
        };
        for raw in queue.iter() {
            if let Some((lane, frame)) = parse_lane_frame(raw) {
                // The frames come from many datagrams, so each gets a whole datagram's limit.
                self.begin_datagram();
                self.handle_frame(id.incarnation, lane, &frame, raw, streams, context);
            }
        }
    }

    /// Drops the kept frames of a subscription, and returns how many there were.
    pub fn discard_unjoined(&mut self, id: PeerChannel) -> usize {
        let queue = self.unjoined.remove(&id);
        queue.map_or(0, |queue| queue.iter().count())
    }
}
