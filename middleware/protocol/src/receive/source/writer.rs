//! What the readers of all four lanes know about the peer that writes them.

use bytes::Bytes;

use crate::context::Context;
use crate::membership::Subscription;
use crate::message::{Attribution, Delivery, Message};
use crate::names::ChannelId;
use crate::receive::unpacking::Unpacked;
use crate::wire::{Lane, LaneId};

/// The peer whose lanes a source reads.
#[derive(Debug)]
pub(super) struct WriterInfo {
    pub subscription: Subscription,
    /// This member's number for the channel. The peer's number is in `subscription`.
    pub channel: ChannelId,
    /// Whether the peer is in the channel and has not expired.
    pub is_live: bool,
    /// Whether this member only sends, and the peer expects no ACKs from it.
    pub is_ignored: bool,
}

impl WriterInfo {
    /// Whether the peer's frames are handled at all.
    pub fn is_being_read(&self) -> bool {
        self.is_live && !self.is_ignored
    }

    /// Whether this member sends the peer ACKs and NACKs.
    pub fn gets_feedback(&self, context: &Context) -> bool {
        self.is_being_read() && !context.config.silent
    }

    /// One of the peer's lanes, as frames name it.
    pub fn lane_id(&self, lane: Lane) -> LaneId {
        let channel = self.subscription.channel;
        LaneId { channel, lane }
    }

    /// Makes a message from this peer. Only a link may attribute a message to another member.
    #[inline]
    pub fn message(
        &self,
        delivery: Delivery,
        number: u64,
        payload: Bytes,
        attribution: Option<Attribution>,
    ) -> Message {
        let from = &self.subscription.member;
        let mut message = Message::new(from.clone(), delivery, number, payload);
        if let Some(attribution) = attribution
            && from.is_link()
        {
            message.set_attribution(attribution);
        }
        message
    }

    /// Makes a message of what arrived in fragments. Returns `None` if that is corrupt.
    pub fn unpacked_message(
        &self,
        delivery: Delivery,
        unpacked: &Unpacked,
        context: &Context,
    ) -> Option<Message> {
        let whole = unpacked.whole.clone()?;
        let attributions = &unpacked.completion.attributions;
        let attribution = attributions.iter(context.local_time()).next();
        let message = self.message(
            delivery,
            unpacked.number(),
            whole.bytes.clone(),
            attribution,
        );
        Some(message.with_whole(whole))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn a_silent_member_reads_but_sends_no_feedback() {
        let mut context = testing::context();
        let writer = WriterInfo {
            subscription: testing::subscription(1),
            channel: CHANNEL,
            is_live: true,
            is_ignored: false,
        };
        assert!(writer.gets_feedback(&context));

        context.config.silent = true;
        assert!(writer.is_being_read());
        assert!(!writer.gets_feedback(&context));
    }
}
