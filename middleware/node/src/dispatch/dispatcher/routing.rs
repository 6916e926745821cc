//! Routes the endpoint's events to their channels, and notices to every queue.

use std::time::Instant;

use tersecast_protocol::{
    ChannelId, Discard, Endpoint, Event as ProtocolEvent, MessageKind, Notice as ProtocolNotice,
};

use super::Dispatcher;
use crate::dispatch::queue::Overflow;
use crate::dispatch::subscribers::Recipients;
use crate::dispatch::taken;
use crate::event::Event;
use crate::notice::Notice;

/// The queues that an event goes to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Destination {
    channel: ChannelId,
    recipients: Recipients,
}

impl Destination {
    #[inline]
    fn of(channel: ChannelId, event: &ProtocolEvent) -> Self {
        let recipients = if matches!(event, ProtocolEvent::CaughtUp) {
            Recipients::CatchingUp
        } else if event.is_earlier_history() {
            Recipients::WantingHistory
        } else {
            Recipients::All
        };
        Self {
            channel,
            recipients,
        }
    }
}

impl Dispatcher {
    /// Moves the endpoint's waiting events to the queues.
    pub fn dispatch_events(&mut self, endpoint: &mut Endpoint, now: Instant) {
        // Consecutive events for the same queues go as one batch.
        let mut batch_destination = None;
        while let Some((channel, event)) = endpoint.poll_event() {
            let destination = Destination::of(channel, &event);
            if let Some(previous) = batch_destination.replace(destination)
                && previous != destination
            {
                self.publish_batch(previous, endpoint, now);
            }
            self.add_to_batch(channel, event);
        }
        if let Some(last) = batch_destination {
            self.publish_batch(last, endpoint, now);
        }

        // This comes last, so that a request's reply wins over its recipient's departure.
        self.direct.collect_outcomes(endpoint);
    }

    #[inline]
    fn add_to_batch(&mut self, channel: ChannelId, event: ProtocolEvent) {
        let event = match event {
            // A reply goes to the call that is waiting for it, and not to the queues.
            ProtocolEvent::Message(reply) if MessageKind::of(&reply) == MessageKind::Reply => {
                self.direct.handle_reply(channel, reply);
                return;
            }
            event => Event::from_protocol(channel, event),
        };

        match &event {
            Event::Left(member, _) => self.direct.handle_departure(channel, member),
            Event::Notice(notice) => self.log(notice),
            _ => {}
        }
        self.batch.push(event);
    }

    /// Moves `self.batch` to its queues.
    #[inline]
    fn publish_batch(&mut self, destination: Destination, endpoint: &mut Endpoint, now: Instant) {
        let recipients = destination.recipients;
        let Some(channel) = self.channels.get_mut(&destination.channel) else {
            self.batch.clear();
            return;
        };

        // Whoever asked for this history has gone, so a store need not keep it for the app.
        if recipients == Recipients::WantingHistory && !channel.subscribers.has_any(recipients) {
            for event in &self.batch {
                taken::report_unwanted(destination.channel, event, endpoint);
            }
        }

        self.missed_events += channel.publish(&mut self.batch, recipients, endpoint, now);
        debug_assert!(self.batch.is_empty());
        if recipients == Recipients::CatchingUp {
            channel.subscribers.finish_catching_up();
        }
    }

    /// Raises the endpoint's waiting notices.
    #[inline]
    pub fn dispatch_notices(&mut self, endpoint: &mut Endpoint, now: Instant) {
        while let Some(notice) = endpoint.poll_notice() {
            match notice {
                ProtocolNotice::HistoryTrimmed { channel, count } => {
                    self.raise_history_trimmed(channel, count);
                }
                ProtocolNotice::CopiedStore => self.raise(Notice::CopiedStore),
                ProtocolNotice::Undecodable => {
                    self.raise_if_due(Discard::Undecodable, Notice::Undecodable, now);
                }
                ProtocolNotice::NotCarrying(name) => {
                    let channel = name.to_string();
                    let notice = Notice::NotCarrying { channel };
                    self.raise_if_due(Discard::TooManyChannels, notice, now);
                }
                _ => {}
            }
        }
    }

    /// Tells those that are waiting for a channel's history that some of it is missing.
    fn raise_history_trimmed(&mut self, id: ChannelId, count: u64) {
        let notice = Notice::HistoryTrimmed { count };
        self.log(&notice);
        if let Some(channel) = self.channels.get_mut(&id) {
            let events = &mut vec![Event::Notice(notice)];
            self.missed_events += channel.subscribers.publish(events, Recipients::CatchingUp);
        }
    }

    /// Raises a notice of something dropped, unless one for the same reason was raised lately.
    fn raise_if_due(&mut self, reason: Discard, notice: Notice, now: Instant) {
        if self.discard_limiter.should_report(reason, now) {
            self.raise(notice);
        }
    }

    /// Logs a notice, and delivers it to every queue.
    pub fn raise(&mut self, notice: Notice) {
        self.log(&notice);
        self.retained.observe(&notice);

        // With no queue to receive it, the notice would reach only the log.
        if self.queues().next().is_none() {
            self.retained.keep_undelivered(&notice);
        }

        let mut missed = 0;
        for queue in self.queues_mut() {
            let event = Event::Notice(notice.clone());
            missed += queue.push([event].into_iter(), Overflow::Keep);
        }
        self.missed_events += missed;
    }

    /// Stops giving [`Notice::NotSaving`] to new handles. Call it when a save succeeds again.
    pub fn clear_not_saving(&mut self) {
        self.retained.forget_not_saving();
    }
}
