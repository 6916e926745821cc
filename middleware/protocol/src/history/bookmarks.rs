//! What a subscriber remembers of the channels that it has left, and may follow again.
//!
//! A subscriber is entitled to all that has been sent since its pattern was added. So when it
//! follows a channel again, senders and holders offer it messages that it has had. A *bookmark*
//! stands in for a store here: it has each origin's position, and its messages if there is room.
//!
//! When there are too many, the oldest bookmark is dropped. From then on, no channel without a
//! bookmark is entitled to messages as old as that one's. So forgetting causes no duplicate.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ChannelHistory;
use super::origin::Origin;
use super::record::{SavedChannel, SavedOrigin};
use super::start_policy::StartPolicy;
use super::state::{OriginState, SavedState};
use crate::context::Context;
use crate::limits;
use crate::names::{Member, Name};
use crate::range_set::RangeSet;
use crate::send::{BufferedMessage, MessageBuffer, MessageTime};
use crate::time::Timestamp;
use crate::wire::Field;

/// The bookmarks of all channels.
///
/// # Invariants
///
/// - `ids` has the name and key of each entry of `bookmarks`, and no others.
/// - `weight` and `bytes` are the totals over `bookmarks`. They are within
///   [`limits::BOOKMARKS`] and the configured size of a history.
/// - No bookmark before `first_with_messages` has any message.
#[derive(Debug, Default)]
pub(crate) struct Bookmarks {
    /// By a serial number, so the oldest is first.
    bookmarks: BTreeMap<u64, Bookmark>,
    ids: BTreeMap<Name, u64>,
    next_id: u64,
    first_with_messages: u64,
    weight: usize,
    bytes: usize,
    /// The messages of the dropped bookmarks were all sent before this local time.
    forgotten_before: Option<Timestamp>,
}

/// How far one channel had been read.
#[derive(Debug)]
struct Bookmark {
    name: Name,
    /// Since when the member was entitled to messages, and when it left, in local time.
    joined: Timestamp,
    left_at: Timestamp,
    /// When the newest message that it knew of was sent.
    newest_sent: Option<Timestamp>,
    /// What a store would have of the channel as a whole.
    state: Option<Vec<u8>>,
    origins: Vec<OriginMark>,
}

/// How far one origin's stream had been read.
#[derive(Debug)]
struct OriginMark {
    member: Member,
    passed: Range<u64>,
    received: RangeSet<u64>,
    state: OriginState,
    messages: Vec<BufferedMessage>,
}

impl Bookmarks {
    /// Adds the bookmark of a history that is about to end.
    pub fn add(&mut self, history: &ChannelHistory, context: &Context) {
        self.take(&history.name);
        let bookmark = Bookmark::of(history, context);
        self.weight += bookmark.weight();
        self.bytes += bookmark.bytes();
        self.ids.insert(bookmark.name.clone(), self.next_id);
        self.bookmarks.insert(self.next_id, bookmark);
        self.next_id += 1;

        while self.weight > limits::BOOKMARKS
            && let Some((_, oldest)) = self.bookmarks.pop_first()
        {
            // A writer gives a reader the benefit of one delay, and the reader's binding takes
            // another to reach it.
            let margin = context.timing.max_delay() * 2;
            let before = oldest.newest_sent.map(|sent| sent.plus(margin));
            self.forgotten_before = self.forgotten_before.max(before);
            self.note_removed(&oldest);
        }

        for (&id, bookmark) in self.bookmarks.range_mut(self.first_with_messages..) {
            if self.bytes <= context.config.history_bytes {
                break;
            }
            self.bytes -= bookmark.bytes();
            bookmark.drop_messages();
            self.first_with_messages = id + 1;
        }
        debug_assert_eq!(self.ids.len(), self.bookmarks.len());
    }

    /// Makes a new history entitled to what has been sent `since` then, except for what this member
    /// has had. Fills `saved` from the channel's bookmark, which is used up.
    pub fn resume(
        &mut self,
        history: &mut ChannelHistory,
        since: Timestamp,
        saved: &mut SavedChannel,
    ) {
        let Some(bookmark) = self.take(&history.name) else {
            let joined = since.max(self.forgotten_before.unwrap_or(since));
            history.start_policy = StartPolicy::new(joined);
            history.listening_since = joined;
            return;
        };

        history.start_policy = StartPolicy::new(since.max(bookmark.joined));
        history.listening_since = bookmark.left_at;
        if let Some(state) = bookmark.state {
            saved.state = Some(state.into());
        }
        for mark in bookmark.origins {
            saved.origins.insert(mark.member.id(), mark.into_saved());
        }
    }

    /// Keeps only the bookmarks for whose channel and time of leaving `keep` returns true.
    pub fn retain(&mut self, keep: impl Fn(&Name, Timestamp) -> bool) {
        let unwanted = self
            .bookmarks
            .extract_if(.., |_, bookmark| !keep(&bookmark.name, bookmark.left_at));
        let unwanted: Vec<_> = unwanted.collect();
        for (_, bookmark) in unwanted {
            self.note_removed(&bookmark);
        }
    }

    fn take(&mut self, name: &Name) -> Option<Bookmark> {
        let bookmark = self.bookmarks.remove(self.ids.get(name)?)?;
        self.note_removed(&bookmark);
        Some(bookmark)
    }

    fn note_removed(&mut self, bookmark: &Bookmark) {
        self.ids.remove(&bookmark.name);
        self.weight -= bookmark.weight();
        self.bytes -= bookmark.bytes();
    }
}

impl ChannelHistory {
    /// Notes that this member heard nothing before `time`, whatever it is entitled to.
    pub fn note_deaf_until(&mut self, time: Timestamp) {
        self.listening_since = self.listening_since.max(time);
    }
}

impl Bookmark {
    fn of(history: &ChannelHistory, context: &Context) -> Self {
        let mut bookmark = Self {
            name: history.name.clone(),
            joined: history.start_policy.joined,
            left_at: context.local_time(),
            newest_sent: None,
            state: None,
            origins: Vec::new(),
        };
        // A store has all the rest.
        let archive = &history.archive;
        if archive.is_saved() {
            return bookmark;
        }

        bookmark.newest_sent = archive.forgotten.newest_sent;
        if bookmark.newest_sent.is_some() {
            bookmark.state = Some(archive.forgotten.to_bytes());
        }
        for origin in archive.iter() {
            let last_sent = origin.timeline.map(|timeline| timeline.last.sent_local);
            bookmark.newest_sent = bookmark.newest_sent.max(last_sent);
            if let Some(mark) = OriginMark::of(origin) {
                bookmark.origins.push(mark);
            }
        }
        bookmark
    }

    /// What the bookmark counts as against [`limits::BOOKMARKS`].
    fn weight(&self) -> usize {
        self.origins.len().max(1)
    }

    fn bytes(&self) -> usize {
        let messages = self.origins.iter().flat_map(|mark| &mark.messages);
        messages.map(BufferedMessage::cost).sum()
    }

    fn drop_messages(&mut self) {
        for mark in &mut self.origins {
            if let Some(last) = mark.messages.last()
                && let Some(timeline) = &mut mark.state.timeline
            {
                timeline.note_dropped(MessageTime::of(last));
            }
            mark.messages = Vec::new();
        }
    }
}

impl OriginMark {
    /// Returns `None` if the origin's stream has not started, so that nothing has been delivered.
    fn of(origin: &Origin) -> Option<Self> {
        let passed = origin.passed()?;
        Some(Self {
            member: origin.buffer.member.clone(),
            // The messages that wait beyond the cursor are not kept, and must be fetched again.
            received: origin.buffer.received().overlaps(0..passed.end).collect(),
            passed,
            // The checksum must still be there if the messages are dropped.
            state: OriginState {
                known_checksum: origin.checksum(),
                ..OriginState::of(origin)
            },
            messages: origin.log.iter_from(0).cloned().collect(),
        })
    }

    fn into_saved(self) -> SavedOrigin {
        SavedOrigin {
            member: Some(self.member),
            passed: self.passed,
            received: self.received,
            state: Some(SavedState::Other(self.state).to_bytes().into()),
            messages: self.messages,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::history;
    use crate::names::MemberId;
    use crate::testing::{context, name};

    /// Adds the bookmark of a channel in which member 1 sent three messages at local time -500.
    fn leave(bookmarks: &mut Bookmarks, channel: &str, context: &mut Context) {
        let mut history = history(context);
        history.name = name(channel);
        history.start_policy = StartPolicy::new(Timestamp(-1000));
        history.archive.receive(1, 0..3, -500, context);
        bookmarks.add(&history, context);
    }

    /// Follows a channel again, for a pattern that was added at local time -1000.
    fn resume(bookmarks: &mut Bookmarks, channel: &str, context: &mut Context) -> ChannelHistory {
        let mut history = history(context);
        history.name = name(channel);
        let mut saved = SavedChannel::default();
        bookmarks.resume(&mut history, Timestamp(-1000), &mut saved);
        history.restore(saved, &mut Vec::new(), context);
        history
    }

    #[test]
    fn the_oldest_bookmark_loses_its_messages_and_keeps_its_position() {
        let mut context = context();
        let mut bookmarks = Bookmarks::default();
        leave(&mut bookmarks, "#old", &mut context);
        context.config.history_bytes = bookmarks.bytes;
        leave(&mut bookmarks, "#new", &mut context);

        for (channel, message_count) in [("#old", 0), ("#new", 3)] {
            let history = resume(&mut bookmarks, channel, &mut context);
            assert_eq!(history.messages().count(), message_count);
            assert_eq!(history.stream(MemberId(1)).unwrap().cursor(), Some(3));
            assert_eq!(history.deliver_since(&context), Timestamp(-1000));
        }
        assert_eq!(bookmarks.weight + bookmarks.bytes, 0);
    }

    #[test]
    fn a_channel_whose_bookmark_was_dropped_is_not_entitled_to_what_it_had() {
        let mut context = context();
        let mut bookmarks = Bookmarks::default();
        for number in 0..=limits::BOOKMARKS {
            leave(&mut bookmarks, &format!("#{number}"), &mut context);
        }
        assert_eq!(bookmarks.ids.len(), limits::BOOKMARKS);

        let history = resume(&mut bookmarks, "#0", &mut context);
        assert_eq!(history.deliver_since(&context), Timestamp(-300));
    }
}
