//! The reliable events that an app with a store has taken from its queue, until the endpoint is told of them.

use std::ops::Range;

use tersecast_protocol::{ChannelId, Delivery, Endpoint, MemberId};

use crate::event::Event;

#[derive(Debug, Default)]
pub(crate) struct Taken {
    messages: Vec<(MemberId, Range<u64>)>,
    gaps: Vec<(MemberId, Range<u64>)>,
}

/// Whether a store hands the event over again if the app stops before taking it.
pub(crate) fn is_repeated_if_unread(event: &Event) -> bool {
    match event {
        Event::Message(message) => message.delivery == Delivery::Reliable,
        Event::Gap(gap) => gap.delivery == Delivery::Reliable,
        _ => false,
    }
}

impl Taken {
    #[inline]
    pub fn note(&mut self, event: &Event) {
        match event {
            _ if !is_repeated_if_unread(event) => {}
            Event::Message(message) => match self.messages.last_mut() {
                Some((origin, numbers)) if *origin == message.from.id() && numbers.end == message.number => {
                    numbers.end += 1
                }
                _ => self.messages.push((message.from.id(), message.number..message.number + 1)),
            },
            Event::Gap(gap) => self.gaps.push((gap.from.id(), gap.numbers.clone())),
            _ => {}
        }
    }

    pub fn report(self, channel: ChannelId, endpoint: &mut Endpoint) {
        for (origin, numbers) in self.messages {
            endpoint.mark_taken(channel, origin, numbers);
        }
        for (origin, numbers) in self.gaps {
            endpoint.mark_gap_taken(channel, origin, numbers);
        }
    }
}
