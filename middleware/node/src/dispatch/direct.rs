//! Keeps track of this member's direct messages and requests until each has had its outcome.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use tersecast_protocol::{ChannelId, Endpoint, Member, MemberId, Message, Progress};

use crate::error::{Error, Result};

/// Identifies one of this member's direct messages or requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DirectId {
    pub channel: ChannelId,
    pub number: u64,
}

/// Where a receipt finds the outcome of a direct message. It is empty until the recipient has
/// confirmed the message or missed it.
pub(crate) type DirectOutcome = Arc<OnceLock<Progress>>;

/// The direct messages and requests whose outcomes the app may ask for.
///
/// # Invariants
///
/// Both tables are bounded. The endpoint reports an outcome for each message that it accepts, and
/// each request belongs to a call in progress, which [forgets](Self::forget_request) it.
#[derive(Debug, Default)]
pub(crate) struct DirectTracker {
    messages: BTreeMap<DirectId, DirectOutcome>,
    requests: BTreeMap<DirectId, OpenRequest>,
}

#[derive(Debug)]
struct OpenRequest {
    recipient: MemberId,
    /// The reply, or the reason why none will come. The first to be known stands.
    outcome: Option<Result<Message>>,
}

impl DirectTracker {
    pub fn track_message(&mut self, id: DirectId) -> DirectOutcome {
        self.messages.entry(id).or_default().clone()
    }

    pub fn track_request(&mut self, id: DirectId, recipient: MemberId) {
        let request = OpenRequest {
            recipient,
            outcome: None,
        };
        self.requests.insert(id, request);
    }

    /// Takes a request's outcome, if it has one yet.
    pub fn take_reply(&mut self, id: DirectId) -> Option<Result<Message>> {
        self.requests.get_mut(&id)?.outcome.take()
    }

    /// Stops waiting for a reply. If one still comes, it is dropped.
    pub fn forget_request(&mut self, id: DirectId) {
        self.requests.remove(&id);
    }

    pub(super) fn handle_reply(&mut self, channel: ChannelId, reply: Message) {
        let number = reply.number;
        // Only the member that was asked can answer.
        if let Some(request) = self.requests.get_mut(&DirectId { channel, number })
            && request.recipient == reply.from.id()
        {
            request.outcome.get_or_insert(Ok(reply));
        }
    }

    /// Fails the requests that a member has yet to answer, because it has left the channel.
    pub(super) fn handle_departure(&mut self, channel: ChannelId, member: &Member) {
        for (id, request) in &mut self.requests {
            if id.channel == channel && request.recipient == member.id() {
                request.outcome.get_or_insert_with(|| no_reply_from(member));
            }
        }
    }

    /// Records the outcomes that the endpoint has waiting.
    #[inline]
    pub(super) fn collect_outcomes(&mut self, endpoint: &mut Endpoint) {
        while let Some((channel, number, progress)) = endpoint.poll_direct_outcome() {
            let id = DirectId { channel, number };
            if let Some(request) = self.requests.get_mut(&id)
                && let Some(member) = progress.missed.first()
            {
                request.outcome.get_or_insert_with(|| no_reply_from(member));
            }
            if let Some(outcome) = self.messages.remove(&id) {
                outcome.get_or_init(|| progress);
            }
        }
    }
}

fn no_reply_from(member: &Member) -> Result<Message> {
    Err(Error::Unreachable(format!(
        "{member} left or went out of reach before it replied"
    )))
}

#[cfg(test)]
mod tests {
    use tersecast_protocol::Delivery;

    use super::*;
    use crate::testing::{Pair, member, message};

    /// Returns a tracker with request 7 open to `recipient`.
    fn asking(recipient: u64) -> (DirectTracker, DirectId) {
        let channel = Pair::new().channel;
        let id = DirectId { channel, number: 7 };
        let mut tracker = DirectTracker::default();
        tracker.track_request(id, MemberId(recipient));
        (tracker, id)
    }

    #[test]
    fn a_reply_stands_although_its_sender_then_leaves() {
        let (mut tracker, id) = asking(1);
        tracker.handle_reply(id.channel, message(Delivery::Reliable, 6));
        assert!(tracker.take_reply(id).is_none());

        tracker.handle_reply(id.channel, message(Delivery::Reliable, 7));
        tracker.handle_departure(id.channel, &member(1));
        assert!(matches!(tracker.take_reply(id), Some(Ok(_))));
    }

    #[test]
    fn only_the_recipient_can_answer_a_request_or_fail_it() {
        let (mut tracker, id) = asking(2);
        tracker.handle_reply(id.channel, message(Delivery::Reliable, 7));
        tracker.handle_departure(id.channel, &member(1));
        assert!(tracker.take_reply(id).is_none());

        tracker.handle_departure(id.channel, &member(2));
        assert!(matches!(
            tracker.take_reply(id),
            Some(Err(Error::Unreachable(_)))
        ));
    }
}
