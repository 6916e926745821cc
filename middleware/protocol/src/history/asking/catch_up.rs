//! Follows the app's request for the messages from before this member joined, and tells the app
//! when it has them all.
//!
//! ```text
//! NotAsked --> Discovering --> Comparing <--> Fetching --> Done
//! ```
//!
//! Queries and fetches go on in every state. The states only say what [`Event::CaughtUp`] is still
//! waiting for.

use std::time::Instant;

use crate::context::Context;
use crate::event::{Event, Notice};
use crate::history::ChannelHistory;
use crate::history::archive::Archive;
use crate::log::debug;
use crate::names::MemberId;

/// The progress of the app's request for earlier messages.
#[derive(Debug)]
pub(crate) enum CatchUp {
    /// The app has not asked.
    NotAsked,
    /// More holders may be discovered until this time.
    Discovering(Instant),
    /// Some holders have yet to say what they have.
    Comparing,
    /// Every holder has replied, and these origins had pending fetches at that moment. Origins that
    /// turn up later are not waited for, or a busy channel might never be caught up.
    Fetching(Vec<MemberId>),
    /// The app has been told that it has caught up.
    Done,
}

impl CatchUp {
    /// Whether the app is waiting for [`Event::CaughtUp`].
    pub fn is_under_way(&self) -> bool {
        !matches!(self, Self::NotAsked | Self::Done)
    }

    /// Goes back to waiting for replies, because holders are being asked again.
    pub fn resume_comparing(&mut self) {
        if matches!(self, Self::Fetching(_)) {
            *self = Self::Comparing;
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        match self {
            Self::Discovering(until) => Some(*until),
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.next_timeout().is_some_and(|until| until <= now) {
            *self = Self::Comparing;
        }
    }
}

impl ChannelHistory {
    /// Moves the catch-up on as far as it can go, and tells the app if it is complete.
    pub(super) fn advance_catch_up(&mut self, context: &mut Context) {
        if matches!(self.catch_up, CatchUp::Comparing)
            && !self.reconciler.has_awaited_pass()
            && !self.survey.is_under_way()
        {
            self.catch_up = CatchUp::Fetching(self.fetcher.pending_origins().collect());
        }
        let CatchUp::Fetching(origins) = &mut self.catch_up else {
            return;
        };

        // This runs after every change, so it stops at the first origin that is still pending
        // instead of scanning the whole list.
        while let Some(&origin) = origins.last() {
            if self.fetcher.is_pending(origin) {
                return;
            }
            origins.pop();
        }

        debug!(channel = ?self.id, "caught up");
        self.catch_up = CatchUp::Done;
        self.report_trimmed(context);
        context.emit(self.id, Event::CaughtUp);
    }

    /// Tells the app of the earlier messages that are known to have been sent, but that no holder
    /// has supplied.
    fn report_trimmed(&self, context: &mut Context) {
        // A link has no app to tell.
        if context.config.is_link() {
            return;
        }

        let mut count: u64 = 0;
        for origin in self.archive.iter() {
            // There can be thousands of origins of which nothing is left. Those get no gap, and
            // are only counted in the notice.
            let has_any_message = !origin.buffer.received().is_empty();
            for numbers in Archive::missing_past(origin) {
                count = count.saturating_add(numbers.end - numbers.start);
                if has_any_message {
                    origin.buffer.report_gap(numbers, context);
                }
            }
        }

        if count > 0 {
            context.notify(Notice::HistoryTrimmed {
                channel: self.id,
                count,
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::{history, wait_until};
    use crate::send::ChannelSender;
    use crate::testing::{CHANNEL, context, subscription, take_events};

    #[test]
    fn catching_up_waits_for_discovery_and_for_every_holder() {
        let mut context = context();
        let mut history = history(&context);
        let sender = ChannelSender::new(CHANNEL, 0, &context);
        let discovering_until = context.now + context.timing.discovery_period();
        history.request_past(discovering_until, &sender, &mut context);
        history.process_changes(&sender, &mut context);
        assert!(matches!(history.catch_up, CatchUp::Discovering(_)));

        // A restarted peer may have a store, so it is queried. It never answers.
        let mut peer = subscription(1);
        peer.is_restarted = true;
        history.add_holder(&peer, &mut context);
        wait_until(history.next_timeout(), &mut context);
        history.handle_timeout(&mut context);
        history.process_changes(&sender, &mut context);
        assert!(take_events(&mut context).is_empty());

        history.remove_holder(peer.peer_channel(), &sender, &mut context);
        history.process_changes(&sender, &mut context);
        assert_eq!(take_events(&mut context), ["CaughtUp"]);
    }
}
