//! Tells an origin how far its large message has got across the line.
//!
//! The origin's own hop ends at once, and no receipt comes until the whole message has crossed. So
//! while the line carries a large message, the link looks now and then at how much of it the other
//! end has acknowledged, and says so in a note. It also passes back the notes of links further on.

use std::time::Instant;

use crate::config::Role;
use crate::context::Context;
use crate::endpoint::ChannelPort;
use crate::limits;
use crate::message::Message;
use crate::names::MemberId;
use crate::share::Share;
use crate::time::Timer;
use crate::wire::{LinkNote, Transit};

/// The key of the note. A line carries one message at a time, so one key serves all origins.
const KEY: &str = "p";
/// How many of the line's ACK intervals pass between two looks. A message that crosses sooner
/// causes no note.
const INTERVALS_PER_LOOK: u32 = 2;
/// The least advance that is worth a note. So a message causes at most 128, however long it takes.
const MIN_ADVANCE: u64 = Share::WHOLE / 128;

/// Reports on the messages that one proxy forwards.
#[derive(Debug, Default)]
pub(super) struct TransitReporter {
    timer: Timer,
    /// The number, on the link's own lane, after the last large message.
    watched_end: u64,
    last_report: Option<Transit>,
}

impl TransitReporter {
    /// Whether a message that is forwarded to a side with this context may be slow to cross.
    pub fn is_of_interest(message: &Message, to: &Context) -> bool {
        is_line(to) && message.payload.len() > limits::BLOCK_MESSAGE_BYTES
    }

    /// Watches the line until the message that has just been forwarded has crossed it.
    pub fn watch(&mut self, to: &ChannelPort<'_>) {
        self.watched_end = to.backlog().end;
        self.schedule(to.context());
    }

    fn schedule(&mut self, context: &Context) {
        let interval = context.timing.ack_interval() * INTERVALS_PER_LOOK;
        self.timer.set_no_later_than(context.now + interval);
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// Publishes on `from` whatever news `to` has for the origins that the proxy represents. Notes
    /// therefore go only towards their origin, even in a ring.
    pub fn report(
        &mut self,
        is_represented: impl Fn(MemberId) -> bool,
        from: &mut ChannelPort<'_>,
        to: &mut ChannelPort<'_>,
    ) {
        let mut further_on = to.take_transit();
        if let Some(transit) = &mut further_on
            && is_line(to.context())
        {
            transit.distance = transit.distance.saturating_add(Share::WHOLE);
        }

        for transit in [self.look(to), further_on].into_iter().flatten() {
            if is_represented(transit.origin) {
                from.publish_note(KEY, &LinkNote::Transit(transit));
            }
        }
    }

    /// The state of the message on the line, if it is time to look and there is news of it.
    fn look(&mut self, to: &ChannelPort<'_>) -> Option<Transit> {
        if !self.timer.take_if_due(to.context().now) {
            return None;
        }
        if to.first_unacknowledged() < self.watched_end {
            self.schedule(to.context());
        }

        let transit = to.in_transit()?;
        let is_news = self.last_report.is_none_or(|last| {
            let is_same_message = last.origin == transit.origin && last.number == transit.number;
            !is_same_message || transit.distance >= last.distance + MIN_ADVANCE
        });
        if !is_news {
            return None;
        }
        self.last_report = Some(transit);
        Some(transit)
    }
}

fn is_line(side: &Context) -> bool {
    side.config.role == Role::Far
}
