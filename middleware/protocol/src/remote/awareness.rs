//! Delivers the best-effort messages and latest values of one channel's remote members.
//!
//! Several links may bring the same message. Its author's own number tells the copies apart, so the
//! first to arrive is delivered and the rest are dropped.

use std::collections::BTreeMap;
use std::ops::Range;

use super::directory::Directory;
use super::values::{Carrier, RemoteKey, RemoteValues};
use crate::context::{Context, ForwardedKeyList};
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::message::{Gap, Message, MessageKind};
use crate::names::{ChannelId, MemberId, SubscriptionId};
use crate::wire::RemoteMember;

/// The awareness messages that have been seen from each remote subscription.
///
/// A member's latest values can arrive before the note that describes it. They are kept, and are
/// delivered when it becomes visible.
///
/// # Invariants
///
/// Only the subscriptions in `streams` have anything in `values`.
#[derive(Debug, Default)]
pub(super) struct AwarenessStreams {
    streams: BTreeMap<SubscriptionId, Stream>,
    values: RemoteValues,
}

/// What has been seen from one subscription.
#[derive(Debug, Default)]
struct Stream {
    /// The number after the last best-effort message that was delivered.
    next_best_effort: Option<u64>,
}

impl AwarenessStreams {
    /// Delivers a forwarded message as its author's, unless it is a duplicate or out of date.
    /// `message.number` must already be the author's number.
    pub fn deliver(
        &mut self,
        channel: ChannelId,
        author: SubscriptionId,
        carrier: Carrier,
        mut message: Message,
        directory: &Directory,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let stream = self.stream_mut(author, directory);
        let member = directory.member_of(author);

        // A latest value is stored even while its author is not visible. A best-effort message
        // from such an author is just dropped.
        if let Some(key) = &message.key {
            let key = RemoteKey {
                author,
                key: key.clone(),
            };
            let is_new = if message.kind == MessageKind::Removal {
                self.values.remove(&key, message.number)
            } else {
                let budget = &context.roster_budget;
                self.values.store(&key, &message, carrier, budget)?
            };
            if !is_new {
                return Ok(());
            }
        } else if let Some(member) = member {
            let Some(skipped) = stream.advance_best_effort(message.number) else {
                return Ok(());
            };
            if !skipped.is_empty() {
                let gap = Gap::new(member.clone(), message.delivery, skipped);
                context.emit(channel, Event::Gap(gap));
            }
        }

        if let Some(member) = member {
            message.from = member.clone();
            context.emit(channel, Event::Message(message));
        }
        Ok(())
    }

    /// A subscription's stream, which is created if need be. When too many streams belong to no
    /// visible member, those are dropped first.
    fn stream_mut(&mut self, author: SubscriptionId, directory: &Directory) -> &mut Stream {
        let max_streams = directory.subscription_count() + limits::REMOTE_MEMBERS;
        if !self.streams.contains_key(&author) && self.streams.len() >= max_streams {
            let is_unknown =
                |id: &SubscriptionId, _: &mut Stream| directory.member_of(*id).is_none();
            for (subscription, _) in self.streams.extract_if(.., is_unknown) {
                self.values.forget(subscription);
            }
        }
        self.streams.entry(author).or_default()
    }

    /// The member's current latest values, as messages.
    pub fn latest_values(&self, author: &RemoteMember) -> impl Iterator<Item = Message> {
        self.values.messages(author)
    }

    /// Removes the values that a link's key list rules out, unless another link carries them too.
    pub fn apply_key_list(
        &mut self,
        forwarded: &ForwardedKeyList,
        directory: &Directory,
        context: &mut Context,
    ) {
        let orphans = self.values.drop_carriers(|carrier, hash| {
            carrier.link == forwarded.link && forwarded.list.rules_out(hash, carrier.number)
        });
        emit_removals(forwarded.channel, orphans, directory, context);
    }

    /// Removes the values that only one link carried, because that link has gone.
    pub fn remove_link(
        &mut self,
        channel: ChannelId,
        link: MemberId,
        directory: &Directory,
        context: &mut Context,
    ) {
        let orphans = self.values.drop_carriers(|carrier, _| carrier.link == link);
        emit_removals(channel, orphans, directory, context);
    }

    /// Drops all that is known of a subscription that has ended.
    pub fn forget(&mut self, subscription: SubscriptionId) {
        self.streams.remove(&subscription);
        self.values.forget(subscription);
    }
}

/// Tells the app of values that no link carries any more. Each removal has its value's number.
fn emit_removals(
    channel: ChannelId,
    orphans: Vec<(RemoteKey, u64)>,
    directory: &Directory,
    context: &mut Context,
) {
    for (orphan, number) in orphans {
        // The app has no values of a member that is not visible.
        if let Some(member) = directory.member_of(orphan.author) {
            let removal = Message::removal(member.clone(), number, orphan.key);
            context.emit(channel, Event::Message(removal));
        }
    }
}

impl Stream {
    /// Moves past best-effort message `number`, and returns the numbers that this skips. Returns
    /// `None` if that message or a later one has been delivered already.
    fn advance_best_effort(&mut self, number: u64) -> Option<Range<u64>> {
        let expected = self.next_best_effort.unwrap_or(number);
        if number < expected {
            return None;
        }
        self.next_best_effort = Some(number + 1);
        Some(expected..number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_best_effort_message_from_a_slower_link_is_dropped() {
        let mut stream = Stream::default();
        assert_eq!(stream.advance_best_effort(4), Some(4..4));
        assert_eq!(stream.advance_best_effort(7), Some(5..7));
        assert_eq!(stream.advance_best_effort(7), None);
        assert_eq!(stream.advance_best_effort(5), None);
    }
}
