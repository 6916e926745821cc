//! Passes frames, timeouts and changes of membership to the state of direct messages.

use super::Router;
use crate::context::Context;
use crate::direct::{Completed, Directs, Routes};
use crate::names::{IncarnationId, PeerChannel};
use crate::receive::{Flow, Unpacked};
use crate::wire::{DirectFrame, RawFrame, StreamId};

impl Router<'_> {
    pub(super) fn route_direct(
        &mut self,
        sender: IncarnationId,
        frame: DirectFrame<'_>,
        raw: RawFrame<'_>,
    ) {
        if frame.addressee() != self.context.incarnation {
            return;
        }
        if let DirectFrame::Data(header, ..)
        | DirectFrame::Status { header, .. }
        | DirectFrame::Close(header) = &frame
            && let flow = Flow::Direct(header.stream)
            && self.with_inbox(|parts| {
                parts
                    .inbox
                    .defer_if_held_up(sender, flow, raw, parts.context)
            })
        {
            return;
        }

        // The sender knows this member, but this member may have missed the sender's roster.
        if let DirectFrame::Data(header, ..) | DirectFrame::Status { header, .. } = &frame
            && let Some(route) = header.route
            && let peer = PeerChannel::new(sender, route.channel)
            && self.peers.live_subscription(peer).is_none()
        {
            self.peers.request_roster(sender, self.context);
        }
        let completed = self.with_directs(|directs, routes, context| {
            directs.handle_frame(sender, frame, routes, context)
        });
        let Some(Completed { stream, message }) = completed else {
            return;
        };

        let flow = Flow::Direct(stream);
        let unpacked = self.with_inbox(|parts| {
            parts
                .inbox
                .unpack(sender, flow, message, None, parts.context)
        });
        if let Some(unpacked) = unpacked {
            self.route_unpacked_direct(sender, stream, unpacked);
        }
    }

    pub(super) fn route_unpacked_direct(
        &mut self,
        sender: IncarnationId,
        stream: StreamId,
        unpacked: Unpacked,
    ) {
        self.with_directs(|directs, routes, context| {
            directs.handle_unpacked(sender, stream, unpacked, routes, context);
        });
    }

    /// Lets the direct messages follow whatever has happened to the channels and their members.
    #[inline]
    pub(super) fn review_directs(&mut self) {
        let has_changed = std::mem::take(&mut self.context.has_channel_changed);
        if has_changed && !self.directs.is_idle() {
            self.with_directs(Directs::review);
        }
    }

    pub(super) fn with_directs<T>(
        &mut self,
        change: impl FnOnce(&mut Directs, &Routes<'_>, &mut Context) -> T,
    ) -> T {
        let routes = Routes {
            presence: self.presence,
            peers: self.peers,
            remote: self.remote,
            histories: self.histories,
        };
        change(self.directs, &routes, self.context)
    }
}
