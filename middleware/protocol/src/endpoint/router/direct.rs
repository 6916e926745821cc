//! Passes frames, timeouts and changes of membership to the state of direct messages.

use super::Router;
use crate::context::Context;
use crate::direct::{Directs, Routes};
use crate::names::{IncarnationId, PeerChannel};
use crate::wire::DirectFrame;

impl Router<'_> {
    pub(super) fn route_direct(&mut self, sender: IncarnationId, frame: DirectFrame<'_>) {
        if frame.addressee() != self.context.incarnation {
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
        self.with_directs(|directs, routes, context| {
            directs.handle_frame(sender, frame, routes, context);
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

    pub(super) fn with_directs(
        &mut self,
        change: impl FnOnce(&mut Directs, &Routes<'_>, &mut Context),
    ) {
        let routes = Routes {
            presence: self.presence,
            peers: self.peers,
            remote: self.remote,
            histories: self.histories,
        };
        change(self.directs, &routes, self.context);
    }
}
