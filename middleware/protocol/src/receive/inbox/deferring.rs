//! Decides what is unpacked at once, and what goes to the [backlog](crate::receive::backlog).

use super::{Inbox, Streams};
use crate::context::Context;
use crate::error::Discard;
use crate::limits;
use crate::log::trace;
use crate::names::{IncarnationId, PeerChannel};
use crate::receive::assembler::Reassembled;
use crate::receive::backlog::{DeferredFrame, Flow, Relayed, Task};
use crate::receive::unpacking::{Unpacked, Unpacking};
use crate::wire::{Lane, RawFrame};

impl Inbox {
    /// Takes a frame whose flow is held up by earlier work, and returns whether it did. If there is
    /// no room for it, it is dropped, as if the network had lost it.
    #[inline]
    pub fn defer_if_held_up(
        &mut self,
        sender: IncarnationId,
        flow: Flow,
        frame: RawFrame<'_>,
        context: &mut Context,
    ) -> bool {
        if !self.backlog.holds_up(sender, flow) {
            return false;
        }
        if self.backlog.has_room(context) {
            let task = Task::Replay(vec![DeferredFrame::new(frame, context)]);
            self.backlog.push(sender, flow, task);
        } else {
            context.stats.count_drop(Discard::NoRoom);
        }
        true
    }

    /// Unpacks a message, if that takes only one slice. Otherwise this returns `None`, and the
    /// outcome comes from the backlog. If that is full, the work is done at once all the same.
    pub fn unpack(
        &mut self,
        sender: IncarnationId,
        flow: Flow,
        message: Reassembled,
        relayed: Option<Relayed>,
        context: &mut Context,
    ) -> Option<Unpacked> {
        let is_likely_small = message.is_likely_small();
        let mut unpacking = Unpacking::new(message);

        // One datagram can complete dozens of messages, if they compress well.
        let work_for_datagram = context.work_bytes - self.work_before_datagram;
        let may_start = work_for_datagram < limits::DECODED_BYTES as u64;
        // A message that has to wait is not started, since that would allocate its payload.
        let is_quick = may_start && is_likely_small && unpacking.step(context);
        if is_quick || !self.backlog.has_room(context) {
            return Some(unpacking.finish(context));
        }

        trace!(?sender, ?flow, "unpacking a message in slices");
        let task = Task::Unpack(Box::new(unpacking), relayed);
        self.backlog.push(sender, flow, task);
        None
    }

    /// Gives a source one of its messages, which has been unpacked.
    pub fn handle_unpacked(
        &mut self,
        id: PeerChannel,
        lane: Lane,
        unpacked: Unpacked,
        streams: &mut impl Streams,
        context: &mut Context,
    ) {
        let outcome = self.with_source(id, streams, context, |source, buffer, context| {
            source.handle_unpacked(lane, &unpacked, buffer, context)
        });
        if let Some(Err(reason)) = outcome {
            trace!(?id, ?lane, ?reason, "dropped a message");
            context.stats.count_drop(reason);
        }
    }
}
