//! All that a member knows of one sender's reliable messages in one channel.
//!
//! An [`Origin`] joins three views of the sender's stream:
//!
//! - the [`ReorderBuffer`] says which messages the app has been given and which it awaits;
//! - the [`Log`] has the delivered messages that are still held, to serve to other members;
//! - the [`Timeline`] says which messages are known to exist, and when they were sent.
//!
//! They have one owner so that they are saved together and forgotten together.

use std::ops::Range;

use super::log::Log;
use super::unread::Unread;
use crate::message::{Delivery, Message};
use crate::names::Member;
use crate::range_set::RangeSet;
use crate::receive::ReorderBuffer;
use crate::send::{
    BufferedMessage, MessageBuffer, MessageTime, ReaderStart, SendTimeIndex, Timeline,
};
use crate::time::Timestamp;
use crate::wire::{MessageChecksum, SortKey};

/// One sender's reliable stream in one channel.
///
/// # Invariants
///
/// - `timeline` covers every message in `log`.
/// - A message enters `log` only after `buffer` has delivered it.
#[derive(Debug)]
pub(super) struct Origin {
    /// Orders the messages for the app, and has the stream's position.
    pub buffer: ReorderBuffer,
    /// The delivered messages that are still held.
    pub log: Log,
    /// The first, the last and the last dropped of the messages that are known to exist.
    pub timeline: Option<Timeline>,
    /// When dropped messages were sent. Only a link keeps this, because the members beyond
    /// it cannot ask the origin which of the lost messages they were entitled to.
    pub send_times: Option<Box<SendTimeIndex>>,
    /// The checksum of the message whose removal last emptied the log, or else of the last large
    /// message, which would take too long to work out when it is needed.
    pub known_checksum: Option<MessageChecksum>,
    /// Whether the messages may be much older than they seem, because a machine that held
    /// them was switched off for an unknown time.
    pub is_undated: bool,
    /// When the origin was last reachable, or when it sent its last message if that is later.
    pub last_seen: Timestamp,
    /// The events that the app has not taken. Only a member with a store tracks them.
    pub unread: Option<Box<Unread>>,
    pub index: IndexState,
    pub store: StoreState,
}

/// Where the archive's indexes list an origin, and whether that is out of date.
#[derive(Debug, Default)]
pub(super) struct IndexState {
    /// The origin's key in the catalogue.
    pub catalogue_key: Option<SortKey>,
    /// The origin's key in the eviction order.
    pub eviction_key: Option<Timestamp>,
    /// Whether the origin has been borrowed mutably since it was indexed.
    pub is_touched: bool,
    /// Whether it has gained a message, or a longer timeline, since it was indexed.
    pub has_news: bool,
}

/// How an origin has changed since the store last took its changes.
#[derive(Debug, Default)]
pub(super) struct StoreState {
    /// Whether anything other than the position has changed.
    pub is_dirty: bool,
    /// The position that the store has. See [`Origin::passed`].
    pub passed: Option<Range<u64>>,
    /// The messages that have been added to the log.
    pub added: RangeSet<u64>,
    /// Whether any message has been dropped from the log.
    pub has_dropped: bool,
}

impl Origin {
    pub fn new(buffer: ReorderBuffer) -> Self {
        Self {
            buffer,
            log: Log::default(),
            timeline: None,
            send_times: None,
            known_checksum: None,
            is_undated: false,
            last_seen: Timestamp::LONG_AGO,
            unread: None,
            index: IndexState::default(),
            store: StoreState::default(),
        }
    }

    /// The stream's position: the numbers from its start up to the next message to deliver.
    /// Returns `None` until the start is known.
    pub fn passed(&self) -> Option<Range<u64>> {
        Some(self.buffer.start()?..self.buffer.cursor()?)
    }

    /// The numbers from 0 through the last message that the origin is known to have sent.
    pub fn numbers(&self) -> Range<u64> {
        0..self.timeline.map_or(0, |timeline| timeline.numbers().end)
    }

    /// Adds a message to the log. Returns whether it was new.
    #[inline]
    pub fn keep(&mut self, message: BufferedMessage) -> bool {
        let time = MessageTime::of(&message);
        if !self.log.insert(message) {
            return false;
        }

        let timeline = self.timeline.get_or_insert(Timeline::of(time));
        timeline.include(time);
        self.last_seen = self.last_seen.max(time.sent_local);
        true
    }

    /// When the oldest message in the log was sent. Returns `None` if the log is empty, or
    /// if that message must stay because the app has not taken it.
    #[inline]
    pub fn oldest_evictable(&self) -> Option<Timestamp> {
        let oldest = self.log.oldest()?;
        if let Some(unread) = &self.unread
            && unread.has_message(oldest.number)
        {
            return None;
        }
        Some(oldest.sent_local)
    }

    /// Drops the oldest message, and returns the bytes that it was charged for.
    #[inline]
    pub fn drop_oldest(&mut self) -> usize {
        let Some(message) = self.log.pop_oldest() else {
            return 0;
        };
        if self.log.is_empty() {
            self.known_checksum = Some(self.checksum_of(&message));
        }

        let time = MessageTime::of(&message);
        if let Some(timeline) = &mut self.timeline {
            debug_assert!(message.number <= timeline.last.number);
            timeline.note_dropped(time);
        }
        self.note_send_time(time);
        message.cost()
    }

    /// Merges in another member's timeline, which ends later than this one.
    pub fn extend_timeline(&mut self, theirs: Timeline) {
        let timeline = self.timeline.get_or_insert(Timeline::of(theirs.first));
        timeline.include(theirs.first);
        timeline.include(theirs.last);

        // A message that is known to exist and is not held counts as dropped.
        if self.log.get(theirs.last.number).is_none() {
            timeline.note_dropped(theirs.last);
            self.note_send_time(theirs.last);
        }
        self.last_seen = self.last_seen.max(theirs.last.sent_local);
    }

    /// Moves the start of the timeline back to that of another member's, if theirs is
    /// earlier. Returns whether it was.
    pub fn extend_timeline_back(&mut self, theirs: Timeline) -> bool {
        let Some(timeline) = &mut self.timeline else {
            return false;
        };
        if theirs.first.number >= timeline.first.number {
            return false;
        }

        // None of the earlier messages is held. The last of them was sent no later than its
        // successor, so it takes the successor's times.
        let last_not_held = MessageTime {
            number: timeline.first.number - 1,
            ..timeline.first
        };
        timeline.include(theirs.first);
        timeline.note_dropped(last_not_held);
        true
    }

    /// Records when a message that is not held was sent, if this member keeps such times.
    #[inline]
    fn note_send_time(&mut self, time: MessageTime) {
        if let Some(send_times) = &mut self.send_times {
            send_times.add(time);
        }
    }

    /// Where the stream starts for a reader that is entitled to the messages sent at
    /// `deliver_since` or later. Returns `None` if the origin has no known messages.
    pub fn reader_start(&self, deliver_since: Timestamp) -> Option<ReaderStart> {
        let timeline = self.timeline?;
        let last_held_before = self.log.last_before(deliver_since);
        let first_held = self.log.oldest().map(|oldest| oldest.number);
        let mut start = timeline.reader_start(deliver_since, last_held_before, first_held);

        // An inexact start may lie among the dropped messages. A link's index of their send
        // times can move it back, so that the reader's gap covers more of what it has lost.
        if !start.is_exact
            && let Some(send_times) = &self.send_times
        {
            // If every indexed time is later than `deliver_since`, the reader may be entitled
            // to the message before the first of them too.
            let before_all = send_times
                .first()
                .map(|first| first.number.saturating_sub(1));
            if let Some(indexed_start) = send_times.first_since(deliver_since).or(before_all) {
                start.number = start.number.min(indexed_start);
            }
            start.number = start.number.max(timeline.first.number);
        }
        Some(start)
    }

    /// The checksum of the last message received. When the origin restarts, this shows
    /// whether it has the same past, or has started from a copy of its store.
    pub fn checksum(&self) -> Option<MessageChecksum> {
        match self.log.newest() {
            Some(newest) => Some(self.checksum_of(newest)),
            None => self.known_checksum,
        }
    }

    fn checksum_of(&self, message: &BufferedMessage) -> MessageChecksum {
        match self.known_checksum {
            Some(known) if known.number == message.number => known,
            _ => message.checksum(),
        }
    }

    /// Remembers the checksum of a large message, whose payload has `crc`, if it is the newest.
    pub fn note_payload_crc(&mut self, number: u64, crc: u32) {
        if let Some(newest) = self.log.newest()
            && newest.number == number
        {
            self.known_checksum = Some(newest.checksum_from(crc));
        }
    }

    /// Whether the origin has gone and left nothing to remember: it only read, or none of
    /// its messages was wanted.
    pub fn is_blank(&self) -> bool {
        !self.has_past() && self.is_inactive()
    }

    /// Whether the origin has gone and only its position is left, so that it may be forgotten.
    pub fn is_spent(&self) -> bool {
        self.has_past() && self.log.is_empty() && self.is_inactive()
    }

    fn has_past(&self) -> bool {
        self.timeline.is_some() || self.passed().is_some()
    }

    /// Whether the origin is unreachable, and its stream has nothing to deliver or fetch.
    fn is_inactive(&self) -> bool {
        !self.buffer.is_reachable() && self.buffer.is_idle()
    }
}

impl BufferedMessage {
    /// This reliable message in the form in which the app gets it.
    pub fn to_message(&self, from: &Member) -> Message {
        let payload = self.bytes.clone();
        Message::new(from.clone(), Delivery::Reliable, self.number, payload)
            .with_send_times(self.timestamp, self.sent_local)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    /// An origin whose message `n` was sent at time `10 * n`.
    fn origin_with(numbers: Range<u64>) -> Origin {
        let mut origin = Origin::new(ReorderBuffer::new(CHANNEL, testing::member(1)));
        for number in numbers {
            let sent = Timestamp(10 * number as i64);
            origin.keep(BufferedMessage::new(number, "text".into(), sent, sent));
        }
        origin
    }

    #[test]
    fn a_reader_starts_after_the_last_message_from_before_it_joined() {
        let start = origin_with(0..5).reader_start(Timestamp(25)).unwrap();

        assert_eq!(start.number, 3);
        assert!(start.is_exact);
    }

    #[test]
    fn the_timeline_and_checksum_outlive_the_messages() {
        let mut origin = origin_with(0..2);
        let checksum = origin.checksum();

        origin.drop_oldest();
        origin.drop_oldest();

        assert!(origin.log.is_empty());
        assert_eq!(origin.numbers(), 0..2);
        assert_eq!(origin.checksum(), checksum);
    }

    #[test]
    fn messages_before_an_adopted_start_count_as_dropped() {
        let mut origin = origin_with(5..8);
        let theirs = origin_with(2..6).timeline.unwrap();

        assert!(origin.extend_timeline_back(theirs));
        assert!(!origin.extend_timeline_back(theirs));

        let timeline = origin.timeline.unwrap();
        assert_eq!(timeline.numbers(), 2..8);
        assert_eq!(timeline.dropped.unwrap().number, 4);
    }
}
