//! Keeps an archive within its limits on age, message count, bytes and origins.
//!
//! Messages are dropped oldest first, across all origins. A departed origin with no
//! messages left is *spent*: only its position remains, which prevents duplicates if a
//! holder offers the messages again. When there are too many spent origins, those that have
//! been gone longest are reduced to a [`Forgotten`](crate::history::forgotten::Forgotten).

use std::time::Instant;

use super::{Archive, touch};
use crate::config::Config;
use crate::context::Context;
use crate::limits;
use crate::log::debug;
use crate::names::MemberId;
use crate::time::Timestamp;

/// An archive that exceeds a limit is trimmed to this fraction (1/16) below it, so that the
/// next message does not exceed it again. More slack means rarer trims and less history.
const SLACK_DIVISOR: usize = 16;

/// How many origins are added between two scans for spent ones. A scan visits every origin,
/// so this trades time against how far [`limits::EMPTY_ORIGINS`] may be overshot.
const ORIGINS_PER_SCAN: usize = 4096;

/// A limit on the messages that an archive holds.
#[derive(Debug, Clone, Copy)]
struct SizeLimit {
    messages: usize,
    bytes: usize,
}

impl SizeLimit {
    fn configured(config: &Config) -> Self {
        Self {
            messages: config.history_messages,
            bytes: config.history_bytes,
        }
    }

    /// The slightly lower limit to trim to once this one has been exceeded.
    fn with_slack(self) -> Self {
        Self {
            messages: self.messages - self.messages / SLACK_DIVISOR,
            bytes: self.bytes - self.bytes / SLACK_DIVISOR,
        }
    }

    fn is_exceeded_by(self, messages: usize, bytes: usize) -> bool {
        messages > self.messages || bytes > self.bytes
    }
}

impl Archive {
    /// When the oldest message is due to be dropped for its age.
    pub fn next_timeout(&self) -> Option<Instant> {
        self.expiry.deadline()
    }

    pub fn handle_timeout(&mut self, context: &Context) {
        if self.expiry.take_if_due(context.now) {
            self.trim(context);
        }
    }

    /// Applies every limit after origins have changed.
    pub(super) fn enforce_limits(&mut self, context: &Context) {
        // Trimming also sets the expiry timer, which is unset while nothing can be evicted.
        let limit = SizeLimit::configured(&context.config);
        if self.exceeds(limit) || !self.expiry.is_set() {
            self.trim(context);
        }

        // Trimming spares the messages that the app has not taken, but only up to a point.
        if self.bytes > limit.bytes.saturating_add(limits::UNREAD_BYTES) {
            self.release_unread();
        }

        if self.origins.len() >= self.next_scan_at {
            self.forget_surplus_origins();
            self.next_scan_at = self.origins.len() + ORIGINS_PER_SCAN;
        }
    }

    fn exceeds(&self, limit: SizeLimit) -> bool {
        limit.is_exceeded_by(self.count, self.bytes)
    }

    /// Drops the messages that are too old, and then the oldest of the rest while there are
    /// too many. Sets the expiry timer for the oldest that remains.
    fn trim(&mut self, context: &Context) {
        let mut limit = SizeLimit::configured(&context.config);
        if self.exceeds(limit) {
            limit = limit.with_slack();
        }
        let cutoff = context.local_time().minus(context.config.history_age);

        self.expiry.clear();
        while let Some(&(oldest, id)) = self.evictable.first() {
            if oldest > cutoff && !self.exceeds(limit) {
                // The timer is set one heartbeat late, so that messages expire in batches.
                let expires = context.now + oldest.duration_since(cutoff);
                let batching_delay = context.timing.heartbeat_interval();
                self.expiry.set(expires + batching_delay);
                return;
            }
            self.trim_origin(id, cutoff, limit);
        }
    }

    /// Drops messages from `id`, the first origin in the eviction order, for as long as it
    /// has the oldest message and that message is from `cutoff` or earlier, or `limit` is
    /// exceeded.
    fn trim_origin(&mut self, id: MemberId, cutoff: Timestamp, limit: SizeLimit) {
        // Knowing where the next origin's turn comes saves reindexing after each message.
        let next_oldest = match self.evictable.iter().nth(1) {
            Some(&(sent, _)) => sent,
            None => Timestamp(i64::MAX),
        };
        let Some(origin) = self.origins.get_mut(&id) else {
            debug_assert!(false, "an evictable origin is missing");
            self.evictable.pop_first();
            return;
        };

        while let Some(sent) = origin.oldest_evictable() {
            let must_drop = sent <= cutoff || limit.is_exceeded_by(self.count, self.bytes);
            if sent > next_oldest || !must_drop {
                break;
            }
            self.bytes -= origin.drop_oldest();
            self.count -= 1;
            origin.store.has_dropped = true;
            origin.store.is_dirty = true;
        }
        self.reindex(id);
    }

    /// Makes the messages that the app has not taken evictable. If the app restarts before
    /// it takes them, it gets gaps in their place.
    fn release_unread(&mut self) {
        debug!(channel = ?self.channel, bytes = self.bytes, "releasing untaken messages");
        for origin in self.origins.values_mut() {
            if let Some(unread) = &mut origin.unread {
                unread.turn_messages_into_gaps();
                origin.store.is_dirty = true;
                touch(origin, &mut self.touched);
            }
        }
    }

    /// Forgets the spent origins that have been gone longest, until at most
    /// [`limits::EMPTY_ORIGINS`] are left.
    fn forget_surplus_origins(&mut self) {
        let mut spent: Vec<(Timestamp, MemberId)> = self
            .origins
            .iter()
            .filter(|(_, origin)| origin.is_spent())
            .map(|(&id, origin)| (origin.last_seen, id))
            .collect();
        let surplus = spent.len().saturating_sub(limits::EMPTY_ORIGINS);
        if surplus == 0 {
            return;
        }
        debug!(channel = ?self.channel, count = surplus, "forgetting departed origins");

        let (longest_gone, _, _) = spent.select_nth_unstable(surplus);
        let mut timelines = Vec::new();
        for &(_, id) in &*longest_gone {
            let Some(origin) = self.get(id) else {
                continue;
            };

            // Messages that were never delivered cannot be duplicated. If the app wants the
            // past, they are left out of the record, so that they are accepted later.
            let has_delivered_nothing = origin.buffer.received().is_empty()
                && origin.passed().is_none_or(|passed| passed.is_empty());
            let is_still_wanted = self.wants_past && has_delivered_nothing;
            if !is_still_wanted && let Some(timeline) = origin.timeline {
                timelines.push(timeline);
            }
            self.forget(id);
        }
        self.forgotten.add(&timelines);
    }

    /// Removes a spent origin from memory, from the catalogue and from the store.
    fn forget(&mut self, id: MemberId) {
        let Some(origin) = self.origins.remove(&id) else {
            return;
        };
        debug_assert!(origin.log.is_empty() && origin.index.eviction_key.is_none());

        if let Some(key) = &origin.index.catalogue_key {
            self.catalogue.remove(key);
        }
        if let Some(tracker) = &mut self.save_tracker {
            tracker.note_forgotten(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    fn held(archive: &Archive, id: u64) -> Vec<u64> {
        let origin = archive.get(MemberId(id)).unwrap();
        origin.log.held().iter().flatten().collect()
    }

    #[test]
    fn the_oldest_messages_of_all_origins_are_dropped_first() {
        let mut context = testing::context();
        context.config.history_messages = 3;
        let mut archive = Archive::new(CHANNEL, false);

        archive.receive(1, 0..2, -30, &mut context);
        archive.receive(2, 0..2, -20, &mut context);
        archive.receive(1, 2..4, -10, &mut context);
        archive.reindex_touched(&context);

        assert_eq!(held(&archive, 1), [2, 3]);
        assert_eq!(held(&archive, 2), [1]);
    }

    #[test]
    fn trimming_leaves_slack_below_the_limit() {
        let mut context = testing::context();
        context.config.history_messages = 32;
        let mut archive = Archive::new(CHANNEL, false);

        archive.receive(1, 0..33, 0, &mut context);
        archive.reindex_touched(&context);

        assert_eq!(archive.count, 30);
    }

    #[test]
    fn an_origin_is_spent_once_its_messages_have_expired() {
        let mut context = testing::context();
        let mut archive = Archive::new(CHANNEL, false);
        archive.receive(1, 0..3, 0, &mut context);
        archive.reindex_touched(&context);

        context.advance(archive.next_timeout().unwrap());
        archive.handle_timeout(&context);

        let origin = archive.get(MemberId(1)).unwrap();
        assert!(origin.is_spent());
        assert_eq!(origin.passed(), Some(0..3));
        assert_eq!(archive.next_timeout(), None);
    }
}
