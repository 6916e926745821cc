//! Turns the messages that arrive on a link's lanes into those of the members that it represents.
//!
//! The inbox reads a link like any other peer, but its messages go to
//! [`Context::forwarded_events`] and not to the app. A message with an attribution is a remote
//! member's. One without is a note of the link's own.

use super::RemoteMembers;
use super::directory::NoteId;
use super::values::Carrier;
use crate::context::Context;
use crate::error::Discard;
use crate::event::{Departure, Event};
use crate::history::{ChannelHistory, Histories, HistoryAndSender};
use crate::limits;
use crate::message::{Author, Delivery, Message};
use crate::names::{ChannelId, MemberId};
use crate::receive::{Certainty, ReorderBuffer, StreamStart};
use crate::send::Senders;
use crate::time::Timestamp;
use crate::wire::LinkNote;

impl RemoteMembers {
    /// Empties [`Context::forwarded_events`], and queues the events that result for the app.
    #[inline]
    pub fn attribute_forwarded(
        &mut self,
        histories: &mut Histories,
        senders: &mut Senders,
        context: &mut Context,
    ) {
        while let Some((channel, event)) = context.forwarded_events.pop_front() {
            match event {
                Event::Message(message) => {
                    let outcome = self.attribute(channel, message, histories, senders, context);
                    if let Err(reason) = outcome {
                        context.stats.count_drop(reason);
                    }
                }
                // There is no telling whose messages were lost, so compare every origin.
                Event::Gap(gap) if gap.delivery == Delivery::Reliable => {
                    if let Some(HistoryAndSender { history, sender }) =
                        histories.with_sender(channel, senders, context)
                    {
                        history.reconcile_from_scratch(sender, context);
                    }
                }
                _ => {}
            }
        }

        while let Some(forwarded) = context.forwarded_key_lists.pop() {
            if let Some(remote) = self.channels.get_mut(&forwarded.channel) {
                let awareness = &mut remote.awareness;
                awareness.apply_key_list(&forwarded, &remote.directory, context);
            }
        }
    }

    fn attribute(
        &mut self,
        channel: ChannelId,
        mut message: Message,
        histories: &mut Histories,
        senders: &mut Senders,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let Some(attribution) = message.take_attribution() else {
            return self.handle_note(channel, message, histories, senders, context);
        };
        let link = message.from.id();
        let carrier = Carrier {
            link,
            number: message.number,
        };
        message.number = attribution.number;

        match attribution.author {
            Author::Subscription(author) => {
                let Some(remote) = self.channels.get_mut(&channel) else {
                    return Ok(());
                };
                let awareness = &mut remote.awareness;
                awareness.deliver(
                    channel,
                    author,
                    carrier,
                    message,
                    &remote.directory,
                    context,
                )
            }
            Author::Member(origin) => {
                message.from = origin;
                message.sent_local = attribution.sent_local;
                message.is_history = false;
                let unbroken_via = (!attribution.follows_hole).then_some(link);
                self.deliver_reliable(channel, message, unbroken_via, histories, senders, context)
            }
        }
    }

    /// Puts a forwarded reliable message in its origin's stream, and schedules a receipt.
    ///
    /// `unbroken_via` is the link that brought the message, unless that link skipped the origin's
    /// previous message.
    fn deliver_reliable(
        &mut self,
        channel: ChannelId,
        message: Message,
        unbroken_via: Option<MemberId>,
        histories: &mut Histories,
        senders: &Senders,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let origin = message.from.id();
        if !histories.is_reading(channel) {
            let end = Some(message.number + 1);
            self.schedule_receipt(channel, origin, end, histories, senders, context);
            return Ok(());
        }
        let Some(history) = histories.get_mut(channel) else {
            return Ok(());
        };
        let Some(remote) = self.channels.get_mut(&channel) else {
            return Ok(());
        };
        // A ring of links may bring back this member's own messages, or a peer's.
        if origin == context.member.id() || history.is_reachable(origin) {
            return Ok(());
        }

        // Find the stream. One is created only for a message that this member wants.
        let link_joined = unbroken_via.and_then(|link| remote.links.get(&link));
        let arrival = Arrival::new(&message, link_joined.copied(), history, context);
        let stream = if arrival.is_wanted {
            Some(history.stream_or_insert(&message.from, context))
        } else {
            // It is from before this member joined, and matters only to a stream that has started.
            let stream = history.stream_mut(origin);
            stream.filter(|stream| stream.start().is_some())
        };
        let Some(stream) = stream else {
            return Ok(());
        };

        // Fix or correct the start before inserting, since it decides what is deliverable.
        let number = message.number;
        if let Some(certainty) = arrival.start_certainty(number, stream, context) {
            stream.start_at(StreamStart::new(number, certainty), context);
        }
        if arrival.is_recent {
            stream.limit_past(number);
        } else if arrival.wants_past && number >= stream.history_before() {
            // A member that had not asked for the past would not have started with this message.
            stream.extend_past(number + 1);
        }
        let opens_hole = number > stream.known_end.max(stream.cursor().unwrap_or(0));
        let outcome = insert(message, stream, context);

        // What is missing may still be crossing a slow line, so history must not give up on it yet.
        if opens_hole || outcome.is_err() || stream.start().is_none() {
            history.wait_for_link(origin, context);
        }
        remote.receipts_to_send.schedule(origin, None, context);
        outcome
    }

    /// Handles one of a link's own latest values.
    fn handle_note(
        &mut self,
        channel: ChannelId,
        message: Message,
        histories: &Histories,
        senders: &mut Senders,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let link = message.from.id();
        let Some(remote) = self.channels.get_mut(&channel) else {
            return Ok(());
        };
        let Some(key) = message.key else {
            return Ok(());
        };
        let Some(&link_joined) = remote.links.get(&link) else {
            return Ok(());
        };
        let note = LinkNote::parse(&message.payload)?;
        if let Some(LinkNote::Receipts { origin, receipts }) = note {
            for receipt in receipts {
                self.handle_receipt(channel, origin, receipt, senders, context);
            }
            return Ok(());
        }

        if let Some(LinkNote::Transit(transit)) = note {
            self.handle_transit(channel, link, transit, senders, context);
            return Ok(());
        }

        // Any other note replaces what the link last said under the same key.
        let note_id = NoteId { link, key };
        let directory = &mut remote.directory;
        let previous = directory.remove(&note_id);
        let subject = match note {
            Some(LinkNote::Present(mut entry)) if is_usable_path(&entry.path, context) => {
                let member = entry.member.id();
                // The note gives this time relative to the link's own joining.
                entry.deliver_since = link_joined.saturating_add(entry.deliver_since);
                directory.insert(note_id, entry, context);
                Some(member)
            }
            Some(LinkNote::Gone {
                subscription,
                departure: Departure::Goodbye,
            }) => {
                directory.mark_ended(subscription);
                directory.member_of(subscription).map(|member| member.id())
            }
            _ => None,
        };

        for member in [previous, subject].into_iter().flatten() {
            self.refresh(channel, member, histories, senders, context);
        }
        Ok(())
    }
}

/// Whether a description that came by these links may be used. One that has passed through this
/// member has gone round a ring, as with BGP's AS path (RFC 4271).
fn is_usable_path(path: &[MemberId], context: &Context) -> bool {
    !path.contains(&context.member.id()) && path.len() <= limits::HOPS
}

/// Delivers or buffers a message, unless it would have to be buffered and there is no room.
fn insert(
    message: Message,
    stream: &mut ReorderBuffer,
    context: &mut Context,
) -> Result<(), Discard> {
    let number = message.number;
    stream.known_end = stream.known_end.max(number + 1);
    if stream.cursor() != Some(number) {
        stream.check_room(number, context)?;
    }
    stream.insert(message, context);
    stream.deliver_ready(context);
    Ok(())
}

/// What a forwarded reliable message shows about where its origin's stream should start.
///
/// A remote origin cannot poll this member, so the start has to be worked out from its messages.
#[derive(Debug, Clone, Copy)]
struct Arrival {
    /// Whether the message was sent since this member joined.
    is_recent: bool,
    /// Whether the message is recent, or earlier ones are wanted too.
    is_wanted: bool,
    /// Whether the app has asked for the messages from before this member joined.
    wants_past: bool,
    /// Whether the link was in the channel before this member, and has skipped nothing. A link
    /// forwards each stream in order, so it has then forwarded all that this member should get.
    link_was_first: bool,
}

impl Arrival {
    fn new(
        message: &Message,
        link_joined: Option<Timestamp>,
        history: &ChannelHistory,
        context: &Context,
    ) -> Self {
        let joined = history.deliver_since(context);
        let wants_past = history.wants_past();
        let is_recent = message.sent_local >= joined.minus(context.timing.max_delay());
        let link_was_first = link_joined.is_some_and(|link_joined| link_joined <= joined);
        Self {
            is_recent,
            is_wanted: is_recent || wants_past,
            wants_past,
            link_was_first: link_was_first && !context.config.is_link(),
        }
    }

    /// How certainly the stream starts at message `number`, or `None` if this message does not say.
    fn start_certainty(
        self,
        number: u64,
        stream: &ReorderBuffer,
        context: &Context,
    ) -> Option<Certainty> {
        let is_first_from_link = self.link_was_first && stream.received().is_empty();
        match stream.start() {
            None if number == 0 => Some(Certainty::Exact),
            // A silent member cannot ask the holders for a better start.
            None if is_first_from_link || context.config.silent => Some(Certainty::AtMost),
            // The message should be delivered, so the start that was chosen is too late.
            Some(start) if number < start && self.is_wanted && !self.wants_past => {
                Some(Certainty::AtMost)
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn a_stream_starts_midway_only_if_the_link_was_there_first() {
        let context = testing::context();
        let stream = ReorderBuffer::new(CHANNEL, testing::member(1));
        let certainty = |number, link_was_first| {
            let arrival = Arrival {
                is_recent: true,
                is_wanted: true,
                wants_past: false,
                link_was_first,
            };
            arrival.start_certainty(number, &stream, &context)
        };

        assert_eq!(certainty(0, false), Some(Certainty::Exact));
        assert_eq!(certainty(9, true), Some(Certainty::AtMost));
        assert_eq!(certainty(9, false), None);
    }

    #[test]
    fn a_path_that_loops_or_is_too_long_is_not_used() {
        let context = testing::context();
        assert!(is_usable_path(&[MemberId(7); limits::HOPS], &context));
        assert!(!is_usable_path(&[MemberId(7); limits::HOPS + 1], &context));
        assert!(!is_usable_path(&[context.member.id()], &context));
    }
}
