//! Delivers again the events that the app has not taken.
//!
//! An event is *delivered* when it is queued for the app, and *taken* when the app reports
//! that it has dealt with it. With a store, each origin's [`Unread`] lists the events in
//! between. They are delivered again after a restart, or when the app resumes reading.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::Archive;
use crate::context::Context;
use crate::event::Event;
use crate::history::origin::Origin;
use crate::history::unread::Unread;
use crate::message::{Gap, Message};
use crate::names::MemberId;

impl Archive {
    /// Notes a gap as unread, as it is delivered to the app.
    pub fn keep_gap(&mut self, gap: &Gap, context: &Context) {
        if !self.is_saved() || !context.tracks_taken() {
            return;
        }
        if let Some(origin) = self.get_mut(gap.from.id()) {
            let unread = origin.unread.get_or_insert_default();
            unread.add_gap(gap.numbers.clone());
            origin.store.is_dirty = true;
        }
    }

    /// Notes that the app has taken these messages. They may then be dropped.
    pub fn mark_taken(&mut self, id: MemberId, numbers: Range<u64>) {
        self.update_unread(id, |unread| unread.remove_messages(numbers));
    }

    /// Notes that the app has taken the gap for these messages.
    pub fn mark_gap_taken(&mut self, id: MemberId, numbers: Range<u64>) {
        self.update_unread(id, |unread| unread.gaps.remove(numbers));
    }

    /// Applies `update` to an origin's unread events, and frees the record once it is empty.
    fn update_unread(&mut self, id: MemberId, update: impl FnOnce(&mut Unread)) {
        let Some(origin) = self.get_mut(id) else {
            return;
        };
        let Some(unread) = &mut origin.unread else {
            return;
        };

        update(unread);
        if unread.is_empty() {
            origin.unread = None;
        }
        origin.store.is_dirty = true;
    }

    /// Delivers every unread event again, with the origins' messages merged in the order in
    /// which they were sent.
    pub fn repeat_unread(&self, context: &mut Context) {
        let mut messages = Vec::new();
        let mut gaps_by_origin = BTreeMap::new();
        for origin in self.iter() {
            if let Some(unread) = &origin.unread {
                append_unread_messages(origin, unread, &mut messages);
                gaps_by_origin.insert(origin.buffer.member.id(), unread_gaps(origin, unread));
            }
        }
        Message::sort(&mut messages);

        for message in messages {
            // A gap has no time of its own, so it goes before its origin's next message. That
            // includes a message inside the gap, which arrived after the gap was reported.
            if let Some(gaps) = gaps_by_origin.get_mut(&message.from.id()) {
                while let Some(gap) = gaps.pop_front_if(|gap| gap.numbers.start <= message.number) {
                    context.emit(self.channel, Event::Gap(gap));
                }
            }
            context.emit(self.channel, Event::Message(message));
        }

        // The remaining gaps follow their origins' last unread messages.
        for gap in gaps_by_origin.into_values().flatten() {
            context.emit(self.channel, Event::Gap(gap));
        }
    }
}

/// Appends an origin's unread messages, in order of number.
fn append_unread_messages(origin: &Origin, unread: &Unread, messages: &mut Vec<Message>) {
    // An app that lagged may have skipped messages and taken later ones. The skipped ones
    // then arrive out of order, so they are marked as history.
    let cursor = origin.buffer.cursor().unwrap_or(0);
    let delivered = origin.buffer.received().overlaps(0..cursor);
    let taken = delivered.flat_map(|numbers| unread.messages.gaps(numbers));
    let taken_end = taken.last().map_or(0, |numbers| numbers.end);

    for numbers in unread.messages.iter() {
        for buffered in origin.log.range(numbers) {
            let number = buffered.number;
            let mut message = buffered.to_message(&origin.buffer.member);
            message.is_history = unread.history.contains(number) || number < taken_end;
            message.is_earlier = number < origin.buffer.past_end();
            messages.push(message);
        }
    }
}

/// An origin's unread gaps, in order of number.
fn unread_gaps(origin: &Origin, unread: &Unread) -> VecDeque<Gap> {
    let ranges = unread.gaps.iter();
    ranges
        .flat_map(|numbers| origin.buffer.gaps_for(numbers))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::archive::tests::context_with_store;
    use crate::message::Delivery;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn untaken_events_are_repeated_in_order_after_a_restart() {
        let mut context = context_with_store();
        let mut archive = Archive::new(CHANNEL, true);
        let gap = Gap::new(testing::member(1), Delivery::Reliable, 2..4);
        archive.receive(1, 0..2, -30, &mut context);
        archive.receive(2, 0..1, -20, &mut context);
        archive.keep_gap(&gap, &context);
        archive.receive(1, 4..5, -10, &mut context);
        archive.mark_taken(MemberId(1), 0..1);

        let restored = archive.save_and_restore(&context);
        restored.repeat_unread(&mut context);

        let events = testing::take_events(&mut context);
        assert_eq!(events, ["m1#1", "m2#0", "m1 lost 2..4", "m1#4"]);
    }

    #[test]
    fn a_message_is_not_dropped_until_it_has_been_taken() {
        let mut context = context_with_store();
        context.config.history_messages = 1;
        let mut archive = Archive::new(CHANNEL, true);

        archive.receive(1, 0..3, 0, &mut context);
        archive.reindex_touched(&context);
        assert_eq!(archive.count, 3);

        archive.mark_taken(MemberId(1), 0..3);
        archive.reindex_touched(&context);
        assert_eq!(archive.count, 1);
    }
}
