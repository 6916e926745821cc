//! The recipient's end of each flow: turns the messages of its streams into events.
//!
//! An origin whose circuit fails sends its unconfirmed messages again, in order, on another. Their
//! numbers only rise, so one number for each origin is enough to tell which have been delivered. It
//! outlives the streams, and the origin's expiry.

use std::collections::BTreeMap;
use std::time::Instant;

use super::DirectMessage;
use super::reader::StreamReader;
use super::routes::Routes;
use crate::context::Context;
use crate::event::Event;
use crate::limits;
use crate::message::{Delivery, Direct, Message, MessageKind};
use crate::names::{ChannelId, Member, SubscriptionId};

/// How far each origin's direct messages have been delivered.
///
/// # Invariants
///
/// - `marks` has at most [`limits::REMEMBERED`] entries.
#[derive(Debug, Default)]
pub(super) struct Deliveries {
    marks: BTreeMap<(ChannelId, SubscriptionId), Mark>,
}

#[derive(Debug)]
struct Mark {
    /// No message with a number below this is delivered any more.
    end: u64,
    last_used: Instant,
}

impl Deliveries {
    /// Delivers and confirms a stream's messages, as far as they have arrived and the app can take
    /// them.
    pub fn deliver(
        &mut self,
        reader: &mut StreamReader,
        routes: &Routes<'_>,
        context: &mut Context,
    ) {
        let channel = reader.channel;
        let Some(history) = routes.history(channel) else {
            return;
        };
        while let Some(message) = reader.peek(context) {
            // A reply goes to the call that is waiting for it, and not behind the app's unread
            // events. That call may be what keeps the app from reading them.
            if history.is_paused() && !message.is_reply() {
                return;
            }

            let Some(origin) = find_origin(reader, routes, context) else {
                return;
            };
            if !history.is_reading() && !message.is_reply() {
                reader.end("this member only sends", context);
                return;
            }

            let end = message.number + 1;
            if self.advance_mark(channel, reader.route.origin, end, context.now) {
                let event = Event::Message(to_message(message, origin, context));
                context.stats.direct_received += 1;
                context.events.push_back((channel, event));
            }
            reader.take(context);
            reader.confirm(end, context);
        }
    }

    /// Moves an origin's mark up to `end`. Returns `false` if it was there already.
    fn advance_mark(
        &mut self,
        channel: ChannelId,
        origin: SubscriptionId,
        end: u64,
        now: Instant,
    ) -> bool {
        let key = (channel, origin);
        // An origin repeats a message only for a short time, so the oldest mark is safest to lose.
        if self.marks.len() >= limits::REMEMBERED
            && !self.marks.contains_key(&key)
            && let Some((&oldest, _)) = self.marks.iter().min_by_key(|(_, mark)| mark.last_used)
        {
            self.marks.remove(&oldest);
        }

        let mark = self.marks.entry(key).or_insert(Mark {
            end: 0,
            last_used: now,
        });
        let is_new = end > mark.end;
        mark.end = mark.end.max(end);
        mark.last_used = now;
        debug_assert!(self.marks.len() <= limits::REMEMBERED);
        is_new
    }

    pub fn remove_channel(&mut self, channel: ChannelId) {
        self.marks.retain(|(marked, _), _| *marked != channel);
    }
}

/// The origin of a stream, if the app knows it as a member of the channel.
///
/// Across links, a message can arrive before the note that describes its origin, and then waits. It
/// does not wait for ever, so that the origin learns that it has been missed.
fn find_origin(
    reader: &mut StreamReader,
    routes: &Routes<'_>,
    context: &Context,
) -> Option<Member> {
    if reader.origin.is_none() {
        let origin = routes.find(reader.channel, reader.route.origin);
        reader.origin = origin.map(|origin| origin.member.clone());
    }
    let is_overdue = reader.opened_at + context.timing.give_up_timeout() <= context.now;
    if reader.origin.is_none() && is_overdue {
        reader.end("its origin is not known", context);
    }
    reader.origin.clone()
}

fn to_message(direct: DirectMessage, from: Member, context: &Context) -> Message {
    let mut message = Message::new(from, Delivery::Reliable, direct.number, direct.payload);
    match direct.how {
        Direct::Message => message.kind = MessageKind::Direct,
        Direct::Request => message.kind = MessageKind::Request,
        Direct::Reply { request } => {
            message.kind = MessageKind::Reply;
            message.number = request;
        }
    }
    message.with_send_times(direct.timestamp, context.local_time())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::CHANNEL;

    #[test]
    fn a_crowd_of_origins_does_not_evict_one_that_is_still_sending() {
        let mut deliveries = Deliveries::default();
        let mut now = Instant::now();
        let steady = SubscriptionId(0);
        assert!(deliveries.advance_mark(CHANNEL, steady, 5, now));

        for passing in 1..=limits::REMEMBERED as u32 + 10 {
            now += Duration::from_millis(1);
            assert!(deliveries.advance_mark(CHANNEL, SubscriptionId(passing), 1, now));
            assert!(!deliveries.advance_mark(CHANNEL, steady, 5, now));
        }
        assert_eq!(deliveries.marks.len(), limits::REMEMBERED);
    }
}
