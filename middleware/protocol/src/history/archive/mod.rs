//! Everything that one channel knows about other members' reliable messages.
//!
//! The [`Archive`] owns an [`Origin`] for each sender, present or departed, and two indexes
//! over them: the [`Catalogue`], by which members compare their histories, and the eviction
//! order, by which old messages are dropped.
//!
//! The indexes are updated lazily. Borrowing an origin mutably marks it as *touched*, and
//! [`Archive::reindex_touched`] later reindexes every touched origin. A datagram with hundreds
//! of messages therefore costs one index update.
//!
//! | module | job |
//! |---|---|
//! | this one | Looks origins up, adds messages to them, and maintains the indexes. |
//! | [`retention`] | Drops messages and forgets origins to stay within the limits. |
//! | [`saving`] | Reports changes to the store. |
//! | [`restoring`] | Rebuilds origins from what the store has saved. |
//! | [`redelivery`] | Tracks the events that the app has not taken, and delivers them again. |

mod redelivery;
mod restoring;
mod retention;
mod saving;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Range;

use self::saving::SaveTracker;
use super::catalogue::{Catalogue, OriginStatus};
use super::forgotten::Forgotten;
use super::origin::Origin;
use crate::context::Context;
use crate::log::debug;
use crate::message::Message;
use crate::names::{ChannelId, Member, MemberId, PeerChannel};
use crate::receive::ReorderBuffer;
use crate::send::{BufferedMessage, Timeline};
use crate::time::{Timer, Timestamp};
use crate::wire::SortKey;

/// The invariants that need a walk over every origin are checked only in archives of up to
/// this many origins, so that debug builds stay fast with large ones.
const MAX_ORIGINS_CHECKED: usize = 8;

/// The origins of one channel, and the indexes over them.
///
/// # Invariants
///
/// - `count` and `bytes` are the totals over the logs of all origins.
/// - `evictable` and `catalogue` list each origin under the keys in its `index`. For an
///   origin that is not touched, those keys are up to date.
/// - Every origin whose `index.is_touched` is set is in `touched`.
#[derive(Debug)]
pub(super) struct Archive {
    channel: ChannelId,
    origins: BTreeMap<MemberId, Box<Origin>>,
    /// The index for comparing histories. It also lists this member's own messages.
    pub catalogue: Catalogue,
    /// What remains of the origins that were removed to bound memory.
    pub forgotten: Forgotten,

    /// The number of messages held.
    pub count: usize,
    /// The memory that those messages are charged for.
    pub bytes: usize,
    /// The origins whose oldest message may be dropped, by that message's local send time.
    evictable: BTreeSet<(Timestamp, MemberId)>,
    /// Fires after the first message in `evictable` has exceeded the maximum age.
    expiry: Timer,
    /// The number of origins at which the next scan for origins to forget takes place.
    next_scan_at: usize,

    /// The origins that have been borrowed mutably since they were last indexed.
    touched: Vec<MemberId>,
    /// The peers whose streams were changed by something other than their own lanes, such
    /// as a relay. The readers of those lanes have to catch up with the change.
    moved: Vec<PeerChannel>,
    /// Used only by a link: the origins whose timelines have grown although no message
    /// arrived. The other side of the link has to be told.
    pub timeline_updates: BTreeSet<MemberId>,

    /// Whether delivery to the app is paused.
    is_paused: bool,
    /// Whether the app wants the messages from before it joined.
    wants_past: bool,
    /// See [`ReorderBuffer::past_before`].
    past_before: Timestamp,
    /// Present if the archive is saved in a store.
    save_tracker: Option<SaveTracker>,
}

impl Archive {
    /// An empty archive. If `is_saved`, it tracks its changes for the store.
    pub fn new(channel: ChannelId, is_saved: bool) -> Self {
        Self {
            channel,
            origins: BTreeMap::new(),
            catalogue: Catalogue::default(),
            forgotten: Forgotten::default(),
            count: 0,
            bytes: 0,
            evictable: BTreeSet::new(),
            expiry: Timer::default(),
            next_scan_at: 0,
            touched: Vec::new(),
            moved: Vec::new(),
            timeline_updates: BTreeSet::new(),
            is_paused: false,
            wants_past: false,
            past_before: Timestamp::LONG_AGO,
            save_tracker: is_saved.then(SaveTracker::default),
        }
    }

    /// The number of origins.
    pub fn len(&self) -> usize {
        self.origins.len()
    }

    pub fn get(&self, id: MemberId) -> Option<&Origin> {
        self.origins.get(&id).map(Box::as_ref)
    }

    /// The origins, in order of id.
    pub fn iter(&self) -> impl Iterator<Item = &Origin> {
        self.origins.values().map(Box::as_ref)
    }

    /// Borrows an origin mutably, and marks it as touched.
    #[inline]
    pub fn get_mut(&mut self, id: MemberId) -> Option<&mut Origin> {
        let origin = self.origins.get_mut(&id)?;
        touch(origin, &mut self.touched);
        Some(origin)
    }

    /// Like [`get_mut`](Self::get_mut), for a change to the stream that does not come from
    /// the origin's own lane. [`take_moved`](Self::take_moved) then reports that lane.
    pub fn get_mut_out_of_band(&mut self, id: MemberId) -> Option<&mut Origin> {
        let origin = self.origins.get_mut(&id)?;
        touch(origin, &mut self.touched);

        if let Some(direct_lane) = origin.buffer.direct_lane
            && self.moved.last() != Some(&direct_lane.peer_channel)
        {
            self.moved.push(direct_lane.peer_channel);
        }
        Some(origin)
    }

    /// Takes the peers whose streams were borrowed with [`get_mut_out_of_band`](Self::get_mut_out_of_band).
    pub fn take_moved(&mut self) -> Vec<PeerChannel> {
        mem::take(&mut self.moved)
    }

    /// Like [`get_mut`](Self::get_mut), but creates the origin if it is unknown.
    pub fn get_or_insert(&mut self, member: &Member, context: &Context) -> &mut Origin {
        let origin = self.origins.entry(member.id()).or_insert_with(|| {
            let mut buffer = ReorderBuffer::new(self.channel, member.clone());
            buffer.is_paused = self.is_paused;

            // A link's lane is not history. The messages that it forwards are kept and
            // saved under the names of the remote members that sent them.
            if !member.is_link() {
                buffer.wants_past = self.wants_past;
                buffer.past_before = self.past_before;
                buffer.waits_for_store =
                    self.save_tracker.is_some() && context.confirms_after_save();
                buffer.forgotten_timestamps = self.forgotten.timestamps.clone();
            }

            let mut origin = Origin::new(buffer);
            if context.config.is_link() {
                origin.send_times = Some(Box::default());
            }
            Box::new(origin)
        });
        touch(origin, &mut self.touched);
        origin
    }

    /// Removes an origin if there is nothing to remember of it. See [`Origin::is_blank`].
    pub fn remove_if_blank(&mut self, id: MemberId) {
        if self.get(id).is_some_and(Origin::is_blank) {
            self.origins.remove(&id);
        }
    }

    /// Pauses or resumes delivery in every stream. Resuming delivers whatever is ready.
    pub fn set_paused(&mut self, is_paused: bool, context: &mut Context) {
        self.is_paused = is_paused;
        for origin in self.origins.values_mut() {
            origin.buffer.is_paused = is_paused;

            // There may be very many origins, so only those that advance are reindexed.
            let old_cursor = origin.buffer.cursor();
            origin.buffer.deliver_ready(context);
            if origin.buffer.cursor() != old_cursor {
                touch(origin, &mut self.touched);
            }
        }
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// Makes every stream accept the messages from before its start. This cannot be undone.
    pub fn want_past(&mut self) {
        if self.wants_past {
            return;
        }
        self.wants_past = true;

        for origin in self.origins.values_mut() {
            if !origin.buffer.member.is_link() {
                origin.buffer.wants_past = true;
                touch(origin, &mut self.touched);
            }
        }
    }

    /// Sets every stream's [`ReorderBuffer::past_before`].
    pub fn set_past_before(&mut self, time: Timestamp) {
        if mem::replace(&mut self.past_before, time) != time {
            for origin in self.origins.values_mut() {
                origin.buffer.past_before = time;
            }
        }
    }

    pub fn wants_past(&self) -> bool {
        self.wants_past
    }

    /// The messages from before the start of an origin's stream that are wanted and have
    /// not arrived.
    pub fn missing_past(origin: &Origin) -> impl Iterator<Item = Range<u64>> {
        let start = origin.buffer.start().unwrap_or(0);
        let past_end = start.min(origin.numbers().end);
        origin.buffer.missing(0..past_end)
    }

    /// Adds a message to its origin's log, as it is delivered to the app.
    #[inline]
    pub fn keep(&mut self, message: &Message, context: &Context) {
        let id = message.from.id();
        let Some(origin) = self.origins.get_mut(&id) else {
            return;
        };
        touch(origin, &mut self.touched);

        if let Some(tracker) = &mut self.save_tracker {
            tracker.note_message(origin, message, context);
        }

        let number = message.number;
        let payload = message.payload.clone();
        let buffered = BufferedMessage::new(number, payload, message.timestamp, message.sent_local);
        let cost = buffered.cost();

        // A message that is delivered again after a restart is already in the log.
        let is_new = origin.keep(buffered);
        if is_new {
            if let Some(whole) = message.whole() {
                origin.note_payload_crc(number, whole.crc);
            }
            origin.index.has_news = true;
            self.catalogue.add_to_digest(id, number..number + 1);
            self.count += 1;
            self.bytes += cost;
        }
    }

    /// Extends an origin's timeline with another member's, to cover messages that this
    /// member has passed without receiving them.
    ///
    /// Otherwise the two would list the origin differently for ever, and find the same
    /// difference each time that they compared histories.
    pub fn adopt_timeline(&mut self, id: MemberId, theirs: Timeline, context: &Context) {
        let Some(origin) = self.get_mut(id) else {
            return;
        };
        let is_link = context.config.is_link();

        // Their end is adopted only once the stream has stopped waiting for it.
        let last = theirs.last.number;
        let is_passed = origin.buffer.cursor().is_some_and(|cursor| last < cursor);
        let ends_later = is_passed && last >= origin.numbers().end;

        // Only a link adopts an earlier start. The members beyond it have no other way to
        // learn that a stream began before the link's oldest message.
        let mut starts_earlier = false;
        if is_link {
            starts_earlier = origin.extend_timeline_back(theirs);
        }
        if ends_later {
            origin.extend_timeline(theirs);
        }
        if !starts_earlier && !ends_later {
            return;
        }

        origin.index.has_news = true;
        origin.store.is_dirty = true;
        self.catalogue.add_timeline_to_digest(id, theirs.numbers());
        if is_link {
            self.timeline_updates.insert(id);
        }
        debug!(channel = ?self.channel, origin = %id, last, "adopted another member's timeline");
    }

    /// Whether [`reindex_touched`](Self::reindex_touched) or [`take_moved`](Self::take_moved) has
    /// work to do.
    pub fn has_touched(&self) -> bool {
        !self.touched.is_empty() || !self.moved.is_empty()
    }

    /// Reindexes the touched origins, enforces the limits, and returns those origins' ids.
    pub fn reindex_touched(&mut self, context: &Context) -> Vec<MemberId> {
        let touched = mem::take(&mut self.touched);
        if touched.is_empty() {
            return touched;
        }

        for &id in &touched {
            // A blank origin may have been removed since it was touched.
            if let Some(origin) = self.origins.get_mut(&id) {
                debug_assert!(!origin.buffer.is_stuck());
                origin.index.is_touched = false;
                self.reindex(id);
            }
        }
        self.enforce_limits(context);
        self.check_invariants();
        touched
    }

    /// Brings one origin's place in both indexes up to date, and queues it for the store if
    /// it has changed.
    fn reindex(&mut self, id: MemberId) {
        let Some(origin) = self.origins.get_mut(&id) else {
            return;
        };

        let eviction_key = origin.oldest_evictable();
        if eviction_key != origin.index.eviction_key {
            if let Some(old) = origin.index.eviction_key {
                self.evictable.remove(&(old, id));
            }
            if let Some(new) = eviction_key {
                self.evictable.insert((new, id));
            }
            origin.index.eviction_key = eviction_key;
        }

        // An origin is in the catalogue only once it is known to have sent something.
        if let Some(timeline) = origin.timeline {
            let key = SortKey::new(timeline.last.timestamp, id);
            let status = OriginStatus {
                numbers: timeline.numbers(),
                last_sent: timeline.last.sent_local,
                holds_messages: !origin.log.is_empty(),
                is_lacking: origin.buffer.missing(origin.numbers()).next().is_some(),
            };
            let old_key = origin.index.catalogue_key.replace(key);
            let has_news = mem::take(&mut origin.index.has_news);
            self.catalogue.update(old_key, key, status, has_news);
        }

        if let Some(tracker) = &mut self.save_tracker {
            tracker.note_origin(origin);
        }
    }

    fn check_invariants(&self) {
        debug_assert!(self.evictable.len() <= self.origins.len());
        debug_assert_eq!(self.count == 0, self.bytes == 0);
        if !cfg!(debug_assertions) || self.origins.len() > MAX_ORIGINS_CHECKED {
            return;
        }

        let held: usize = self.iter().map(|origin| origin.log.len()).sum();
        debug_assert_eq!(self.count, held);
        for (&id, origin) in &self.origins {
            if let Some(key) = origin.index.eviction_key {
                debug_assert!(self.evictable.contains(&(key, id)));
            }
            if origin.index.is_touched {
                debug_assert!(self.touched.contains(&id));
            } else {
                debug_assert_eq!(origin.index.eviction_key, origin.oldest_evictable());
            }
        }
    }
}

/// Marks an origin as touched. It is not a method, because its callers have borrowed the
/// origin from the archive.
#[inline]
fn touch(origin: &mut Origin, touched: &mut Vec<MemberId>) {
    if !origin.index.is_touched {
        origin.index.is_touched = true;
        touched.push(origin.buffer.member.id());
    }
}

#[cfg(test)]
impl Archive {
    /// Delivers and keeps messages from `testing::member(id)`, all sent at `sent`. The
    /// origin is left touched.
    pub fn receive(&mut self, id: u64, numbers: Range<u64>, sent: i64, context: &mut Context) {
        let member = crate::testing::member(id);
        let sent = Timestamp(sent);
        for number in numbers {
            let message = BufferedMessage::new(number, "text".into(), sent, sent);
            let message = message.to_message(&member);

            let buffer = &mut self.get_or_insert(&member, context).buffer;
            buffer.guess_start(number, context);
            buffer.insert(message.clone(), context);
            self.keep(&message, context);
        }
        context.events.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::StoreClock;
    use crate::testing::{self, CHANNEL};

    /// The context of a member whose store saves messages before they are confirmed.
    pub fn context_with_store() -> Context {
        let mut context = testing::context();
        context.has_store = true;
        context.config.store_clock = Some(StoreClock {
            now: 0,
            unbroken_since: 0,
        });
        context
    }

    #[test]
    fn a_batch_of_messages_is_indexed_once() {
        let mut context = testing::context();
        let mut archive = Archive::new(CHANNEL, false);

        archive.receive(1, 0..50, 0, &mut context);
        assert_eq!(archive.count, 50);
        assert_eq!(archive.catalogue.len(), 0);

        assert_eq!(archive.reindex_touched(&context), [MemberId(1)]);
        assert_eq!(archive.catalogue.len(), 1);
        assert_eq!(archive.catalogue.revision(), 1);
        assert!(!archive.has_touched());
    }

    #[test]
    fn only_an_origin_without_a_past_is_blank() {
        let mut context = testing::context();
        let mut archive = Archive::new(CHANNEL, false);
        archive.receive(1, 0..1, 0, &mut context);
        archive.get_or_insert(&testing::member(2), &context);

        archive.remove_if_blank(MemberId(1));
        archive.remove_if_blank(MemberId(2));

        assert!(archive.get(MemberId(1)).is_some());
        assert!(archive.get(MemberId(2)).is_none());
    }
}
