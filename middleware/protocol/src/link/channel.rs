//! One channel that both of a link's endpoints are in.

use std::time::Instant;

use super::proxy::MemberProxy;
use crate::endpoint::{ChannelPort, Endpoint};
use crate::event::Event;
use crate::message::Delivery;
use crate::names::ChannelId;
use crate::time::earliest;

/// One of a link's two endpoints.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    /// The one in the local group.
    Near,
    /// The one on the line.
    Far,
}

/// The two directions of a channel that crosses a link.
#[derive(Debug)]
pub(super) struct LinkedChannel {
    near_id: ChannelId,
    far_id: ChannelId,
    /// Represents the members of the near side on the far side.
    outward: MemberProxy,
    /// Represents the members of the far side on the near side.
    inward: MemberProxy,
}

impl LinkedChannel {
    /// Starts to carry a channel. The near side's members cross first, then its history, and then
    /// the `queued` events.
    pub fn open(
        near_id: ChannelId,
        far_id: ChannelId,
        queued: Vec<Event>,
        near: &mut Endpoint,
        far: &mut Endpoint,
    ) -> Self {
        let mut outward = MemberProxy::default();
        let far = &mut far.link_port().channel(far_id);
        outward.update_members(&mut near.link_port().channel(near_id), far);

        share_use(&mut near.link_port().channel(near_id), far);

        let history = near.history(near_id).into_iter().map(Event::Message);
        for event in history.chain(queued) {
            outward.forward(event, far);
        }

        Self {
            near_id,
            far_id,
            outward,
            inward: MemberProxy::default(),
        }
    }

    /// Passes an event that happened on `side` to the other side.
    pub fn forward(&mut self, side: Side, event: Event, near: &mut Endpoint, far: &mut Endpoint) {
        match side {
            Side::Near => {
                let far = &mut far.link_port().channel(self.far_id);
                self.outward.forward(event, far);
            }
            Side::Far => {
                let near = &mut near.link_port().channel(self.near_id);
                if let Event::Message(message) = &event
                    && message.delivery == Delivery::Reliable
                {
                    near.note_message_from_beyond();
                }
                self.inward.forward(event, near);
            }
        }
    }

    /// Follows a change to the members of either side. That can affect both directions, because a
    /// member is represented only on the side from which it is further away.
    pub fn update_members(&mut self, near: &mut Endpoint, far: &mut Endpoint) {
        let near = &mut near.link_port().channel(self.near_id);
        let far = &mut far.link_port().channel(self.far_id);
        self.outward.update_members(near, far);
        self.inward.update_members(far, near);
        share_use(near, far);
    }

    /// Passes on everything other than events: timelines and receipts. Then acts on the timers.
    /// Every event of both sides must have been forwarded first.
    pub fn synchronize(&mut self, near: &mut Endpoint, far: &mut Endpoint) {
        let near = &mut near.link_port().channel(self.near_id);
        let far = &mut far.link_port().channel(self.far_id);
        let outward = &mut self.outward;
        let inward = &mut self.inward;

        outward.collect_timeline_updates(inward, near, far);
        inward.collect_timeline_updates(outward, far, near);

        outward.forward_timelines(near, far);
        inward.forward_timelines(far, near);

        outward.return_receipts(inward, near, far);
        inward.return_receipts(outward, far, near);

        outward.handle_timeout(near, far);
        inward.handle_timeout(far, near);
    }

    /// The far endpoint's number for the channel.
    pub fn far_id(&self) -> ChannelId {
        self.far_id
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([self.outward.next_timeout(), self.inward.next_timeout()])
    }
}

/// Tells the near side whether any member beyond the line does more than follow the channel.
fn share_use(near: &mut ChannelPort<'_>, far: &ChannelPort<'_>) {
    near.set_used_beyond(far.members().any(|member| !member.is_only_followed));
}
