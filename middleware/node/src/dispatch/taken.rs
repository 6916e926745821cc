//! Records which reliable events the app has finished with, on a node with a store.
//!
//! After a restart, the node delivers again every reliable message and gap that the app had not
//! *taken*. An event is not taken when the app receives it, but when the app asks for the next
//! one or closes the handle. So a crash while the app works on a message does not lose it. An
//! app that works on many events at once can instead mark each one explicitly.

use std::ops::Range;

use tersecast_protocol::{ChannelId, Delivery, Endpoint, MemberId};

use crate::event::Event;

/// The events that one handle has taken, until the endpoint is told of them.
///
/// # Invariants
///
/// At most one event is in progress: [`finish`](Self::finish) is called before each
/// [`begin`](Self::begin).
#[derive(Debug, Default)]
pub(super) struct TakenTracker {
    /// What has been taken since the last [`report`](Self::report).
    unreported: Vec<TakenRange>,
    /// The event that the app received last, and may still be working on.
    in_progress: Option<TakenRange>,
    /// Whether an event counts as taken only when the app [marks](Self::mark) it.
    is_explicit: bool,
}

impl TakenTracker {
    /// From here on, counts an event as taken only when it is [marked](Self::mark).
    pub fn set_explicit(&mut self) {
        self.is_explicit = true;
    }

    /// Records that the app is being given `event`.
    #[inline]
    pub fn begin(&mut self, channel: ChannelId, event: &Event) {
        debug_assert!(self.in_progress.is_none());
        if !self.is_explicit {
            self.in_progress = TakenRange::of(channel, event);
        }
    }

    /// Returns the channel of the event in progress, if there is one.
    pub fn channel_in_progress(&self) -> Option<ChannelId> {
        self.in_progress.as_ref().map(|range| range.channel)
    }

    /// Counts the event in progress as taken, if there is one.
    #[inline]
    pub fn finish(&mut self) {
        if let Some(range) = self.in_progress.take() {
            self.add(range);
        }
    }

    /// Counts `event` as taken.
    #[inline]
    pub fn mark(&mut self, channel: ChannelId, event: &Event) {
        if let Some(range) = TakenRange::of(channel, event) {
            self.add(range);
        }
    }

    #[inline]
    fn add(&mut self, range: TakenRange) {
        // Merge consecutive messages, so that a stream from one origin needs only one entry.
        if let Some(last) = self.unreported.last_mut()
            && last.is_continued_by(&range)
        {
            last.numbers.end = range.numbers.end;
        } else {
            self.unreported.push(range);
        }
    }

    /// Tells the endpoint what has been taken since the last call.
    pub fn report(&mut self, endpoint: &mut Endpoint) {
        for range in self.unreported.drain(..) {
            range.report(endpoint);
        }
    }
}

/// Tells the endpoint that an event counts as taken, although it goes to no queue.
pub(super) fn report_unwanted(channel: ChannelId, event: &Event, endpoint: &mut Endpoint) {
    if let Some(range) = TakenRange::of(channel, event) {
        range.report(endpoint);
    }
}

/// Returns whether a node with a store delivers `event` again after a restart, if the app has
/// not taken it.
pub(super) fn is_redelivered(event: &Event) -> bool {
    match event {
        Event::Message(message) => message.delivery == Delivery::Reliable,
        Event::Gap(gap) => gap.delivery == Delivery::Reliable,
        _ => false,
    }
}

/// A range of one origin's reliable message numbers.
#[derive(Debug, PartialEq, Eq)]
struct TakenRange {
    kind: Kind,
    channel: ChannelId,
    origin: MemberId,
    numbers: Range<u64>,
}

/// How a range of numbers reached the app.
#[derive(Debug, PartialEq, Eq)]
enum Kind {
    Messages,
    Gap,
}

impl TakenRange {
    /// Returns the numbers that `event` covers, if it is a reliable message or gap.
    #[inline]
    fn of(channel: ChannelId, event: &Event) -> Option<Self> {
        match event {
            Event::Message(message) if message.delivery == Delivery::Reliable => Some(Self {
                kind: Kind::Messages,
                channel,
                origin: message.from.id(),
                numbers: message.number..message.number + 1,
            }),
            Event::Gap(gap) if gap.delivery == Delivery::Reliable => Some(Self {
                kind: Kind::Gap,
                channel,
                origin: gap.from.id(),
                numbers: gap.numbers.clone(),
            }),
            _ => None,
        }
    }

    fn report(self, endpoint: &mut Endpoint) {
        match self.kind {
            Kind::Messages => endpoint.mark_taken(self.channel, self.origin, self.numbers),
            Kind::Gap => endpoint.mark_gap_taken(self.channel, self.origin, self.numbers),
        }
    }

    /// Returns whether both ranges are messages of one stream, and `next` follows directly.
    #[inline]
    fn is_continued_by(&self, next: &Self) -> bool {
        self.kind == Kind::Messages
            && next.kind == Kind::Messages
            && self.channel == next.channel
            && self.origin == next.origin
            && self.numbers.end == next.numbers.start
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Pair, message};

    fn room() -> ChannelId {
        Pair::new().channel
    }

    fn reliable(number: u64) -> Event {
        Event::Message(message(Delivery::Reliable, number))
    }

    /// Returns the start and end of each unreported range.
    fn ranges(tracker: &TakenTracker) -> Vec<(u64, u64)> {
        let bounds = |range: &TakenRange| (range.numbers.start, range.numbers.end);
        tracker.unreported.iter().map(bounds).collect()
    }

    #[test]
    fn a_message_is_taken_only_when_the_app_has_finished_with_it() {
        let mut tracker = TakenTracker::default();
        tracker.begin(room(), &reliable(0));
        assert_eq!(ranges(&tracker), []);

        tracker.finish();
        assert_eq!(ranges(&tracker), [(0, 1)]);
    }

    #[test]
    fn consecutive_messages_are_merged() {
        let mut tracker = TakenTracker::default();
        for number in [0, 1, 2, 5, 6] {
            tracker.mark(room(), &reliable(number));
        }
        assert_eq!(ranges(&tracker), [(0, 3), (5, 7)]);
    }

    #[test]
    fn in_explicit_mode_only_marked_messages_count() {
        let mut tracker = TakenTracker::default();
        tracker.set_explicit();
        for number in 0..3 {
            tracker.begin(room(), &reliable(number));
            tracker.finish();
        }

        tracker.mark(room(), &reliable(1));
        assert_eq!(ranges(&tracker), [(1, 2)]);
    }

    #[test]
    fn only_reliable_events_are_redelivered() {
        assert!(is_redelivered(&reliable(0)));
        assert!(!is_redelivered(&Event::Message(message(
            Delivery::Latest,
            0
        ))));
        assert!(!is_redelivered(&Event::CaughtUp));
    }
}
