//! Rebuilds an archive's origins from what an earlier incarnation saved.
//!
//! This is the inverse of [`saving`](super::saving). It also accepts stores of the first
//! release, which have positions and messages but no [`SavedState`].

use super::Archive;
use crate::context::Context;
use crate::history::record::SavedOrigin;
use crate::history::state::SavedState;
use crate::receive::{Certainty, StreamStart};

impl Archive {
    /// Adds an origin from the store. The origin may be this member itself, under an id that
    /// it has given up. An origin without a saved position is ignored.
    pub fn restore(&mut self, saved: SavedOrigin, context: &Context) {
        let Some(member) = saved.member else {
            return;
        };
        let state = saved.state.as_deref().and_then(SavedState::from_bytes);

        // A member's record of its own stream lists nothing as received. Once that stream is
        // just another origin's, its messages must count as received, or they would be
        // fetched and delivered to the member that wrote them.
        let mut received = saved.received;
        let has_own_state = matches!(state, Some(SavedState::Own(_)));
        let has_own_messages = received.is_empty() && !saved.messages.is_empty();
        if has_own_state || has_own_messages {
            received.insert(saved.passed.clone());
        }

        let origin = self.get_or_insert(&member, context);
        let mut start = StreamStart::new(saved.passed.start, Certainty::Exact);
        let mut past_end = None;
        match state {
            Some(SavedState::Own(state)) => origin.timeline = state.dropped,
            Some(SavedState::Other(state)) => {
                start.certainty = state.certainty;
                start.history_before = state.history_before;
                past_end = state.past_end;
                origin.is_undated = state.is_undated;
                origin.last_seen = state.last_seen;
                origin.timeline = state.timeline;
                origin.known_checksum = state.known_checksum;
                origin.unread = state.unread.map(Box::new);
                origin.buffer.missing_behind_cursor = state.missing_behind_cursor;
            }
            None => {}
        }
        origin.buffer.restore(start, saved.passed.end, received);
        if let Some(past_end) = past_end {
            origin.buffer.restore_past_end(past_end);
        }
        origin.store.passed = origin.passed();

        let mut count = 0;
        let mut bytes = 0;
        for message in saved.messages {
            let cost = message.cost();
            if origin.keep(message) {
                count += 1;
                bytes += cost;
            }
        }

        // The digest is not saved. Each incarnation starts it from the messages that it holds.
        for numbers in origin.log.held().iter() {
            self.catalogue.add_to_digest(member.id(), numbers);
        }
        self.count += count;
        self.bytes += bytes;
    }
}

#[cfg(test)]
impl Archive {
    /// Saves this archive's changes to an empty store, and restores a new archive from that.
    pub fn save_and_restore(&mut self, context: &Context) -> Self {
        use crate::history::record::SavedChannel;

        let mut changes = Vec::new();
        self.reindex_touched(context);
        self.take_changes(&mut changes);

        let mut restored = Self::new(self.channel, true);
        let saved = SavedChannel::new(changes, context.local_time());
        for origin in saved.origins.into_values() {
            restored.restore(origin, context);
        }
        restored.reindex_touched(context);
        restored
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::archive::tests::context_with_store;
    use crate::names::MemberId;
    use crate::testing::CHANNEL;

    #[test]
    fn a_restored_archive_matches_the_saved_one_and_has_nothing_to_save() {
        let mut context = context_with_store();
        let mut archive = Archive::new(CHANNEL, true);
        archive.receive(1, 5..8, -10, &mut context);

        let restored = archive.save_and_restore(&context);

        assert_eq!(restored.get(MemberId(1)).unwrap().passed(), Some(5..8));
        assert_eq!(restored.bytes, archive.bytes);
        assert_eq!(restored.catalogue.digest(), archive.catalogue.digest());
        assert!(!restored.has_changes());
    }
}
