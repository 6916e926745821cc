//! The calls that send a message to one member, and ask what became of it.

use std::time::Instant;

use bytes::Bytes;

use super::Endpoint;
use crate::direct::Routes;
use crate::error::Error;
use crate::event::Progress;
use crate::limits;
use crate::message::Direct;
use crate::names::{ChannelId, MemberId};

impl Endpoint {
    /// Queues a message for one member of a channel, and returns its number. No two of this
    /// member's direct messages have the same number, whatever their recipients.
    ///
    /// The member gets it once, and in order with the others that this member sends it. It never
    /// enters history. Its outcome comes from [`poll_direct_outcome`](Self::poll_direct_outcome).
    ///
    /// [`Error::Full`] concerns only this recipient, unless the outcomes are not being polled.
    /// [`Error::NotReachable`] and [`Error::Unsupported`] say why the member cannot get the message.
    pub fn send_to(
        &mut self,
        now: Instant,
        channel: ChannelId,
        to: MemberId,
        how: Direct,
        payload: &Bytes,
    ) -> Result<u64, Error> {
        self.context.advance(now);
        if !self.accepts_messages(channel) || self.senders.get(channel).is_none() {
            return Err(Error::Closed);
        }
        if payload.len() > limits::MESSAGE_BYTES {
            return Err(Error::TooLarge(payload.len()));
        }
        if to == self.context.member.id() {
            let name = self.context.member.name();
            let cause = format!("{name:?} is this member, and cannot send to itself");
            return Err(Error::NotReachable(cause));
        }

        let routes = Routes {
            presence: &self.presence,
            peers: &self.peers,
            remote: &self.remote,
            histories: &self.histories,
        };
        let Some(recipient) = routes.find_member(channel, to) else {
            let cause = match self.members().find(|member| member.id() == to) {
                Some(member) => format!("{:?} is not in the channel", member.name()),
                None => format!("the member {to} is not in the channel"),
            };
            return Err(Error::NotReachable(cause));
        };
        if recipient.is_send_only && !matches!(how, Direct::Reply { .. }) {
            let name = recipient.member.name();
            let cause = format!("{name:?} has joined the channel only to send, and reads nothing");
            return Err(Error::NotReachable(cause));
        }
        if let Err(obstacle) = recipient.next_hop {
            return Err(obstacle.to_error(recipient.member));
        }

        let streams = &mut self.directs.streams;
        let context = &mut self.context;
        let flows = &mut self.directs.flows;
        let number = flows.send(channel, &recipient, how, payload, streams, context)?;

        // A recipient that has only just started must learn of this member before it can read.
        self.presence.hasten_roster();
        Ok(number)
    }

    /// The progress of a direct message, or `None` once its outcome is decided.
    pub fn direct_progress(&self, channel: ChannelId, number: u64) -> Option<Progress> {
        let directs = &self.directs;
        directs.flows.progress(channel, number, &directs.streams)
    }

    /// Takes the next outcome of a direct message, with the message's channel and number. Each
    /// message has exactly one, in which its recipient is either confirmed or missed.
    ///
    /// A message is missed if its recipient leaves, expires, restarts or stays out of reach before
    /// confirming it, or if this member leaves. It may have arrived all the same, if only the
    /// confirmation was lost.
    pub fn poll_direct_outcome(&mut self) -> Option<(ChannelId, u64, Progress)> {
        self.directs.flows.poll_outcome()
    }
}
