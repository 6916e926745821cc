//! Tests of the latest lane's keys, on a lane that sends nothing.

use super::*;
use crate::testing;
use crate::wire::{AckExtent, Lane, LaneId, Position};

struct Fixture {
    values: LatestValues,
    writer: LaneWriter,
    context: Context,
}

impl Fixture {
    /// A lane with one reader.
    fn new() -> Self {
        let id = LaneId {
            channel: testing::CHANNEL,
            lane: Lane::Latest,
        };
        let context = testing::context();
        let mut writer = LaneWriter::new(id, 0);
        let mut values = LatestValues::default();
        let reader = testing::subscription(1);
        writer.add_reader(&reader, &context);
        values.on_reader_added(&mut writer, &reader, &context);
        Self {
            values,
            writer,
            context,
        }
    }

    fn publish_key(&mut self, key: Key<'_>, payload: &str) -> u64 {
        let context = &mut self.context;
        let outcome = self
            .values
            .publish(&mut self.writer, key, payload.as_bytes(), context);
        outcome.unwrap()
    }

    fn publish(&mut self, key: &str, payload: &str) -> u64 {
        self.publish_key(Key::own(key), payload)
    }

    fn unpublish(&mut self, key: &str) -> Option<u64> {
        self.values.unpublish(&mut self.writer, Key::own(key))
    }

    fn send_all(&mut self) {
        let end = Position::start_of(self.writer.outbox.next_number());
        self.writer.outbox.mark_sent(end);
        self.values.on_sent(&mut self.writer);
    }

    fn acknowledge_all(&mut self) {
        let reader = testing::subscription(1).incarnation;
        let sent = self.writer.outbox.sent();
        let context = &mut self.context;
        self.writer
            .handle_ack(reader, sent, AckExtent::default(), context);
        self.values.on_ack(&mut self.writer, reader, context);
    }

    fn held(&self) -> Vec<Bytes> {
        let messages = self.writer.outbox.iter_from(0);
        messages.map(|message| message.bytes.clone()).collect()
    }
}

#[test]
fn a_queued_value_is_overwritten_and_a_sent_one_is_superseded() {
    let mut lane = Fixture::new();
    lane.publish("a", "1");
    lane.publish("b", "1");
    assert_eq!(lane.publish("a", "2"), 0);
    assert_eq!(lane.held(), ["a\n2", "b\n1"]);

    lane.send_all();
    assert_eq!(lane.publish("a", "3"), 2);
    assert_eq!(lane.held(), ["b\n1", "a\n3"]);
}

#[test]
fn one_key_too_many_evicts_the_least_recently_updated() {
    let mut lane = Fixture::new();
    for key in 0..=limits::KEYS {
        lane.publish(&key.to_string(), "value");
        lane.send_all();
    }
    assert_eq!(lane.values.index.live_count(), limits::KEYS);
    assert_eq!(lane.writer.outbox.oldest().map(key_of), Some("1"));
    assert_eq!(lane.held().last().unwrap(), "0\n");
}

#[test]
fn a_removal_is_held_until_it_is_acknowledged() {
    let mut lane = Fixture::new();
    lane.publish("a", "1");
    lane.send_all();
    assert_eq!(lane.unpublish("a"), Some(1));
    assert_eq!(lane.unpublish("a"), None);
    lane.send_all();
    assert_eq!(lane.held(), ["a\n"]);

    lane.acknowledge_all();
    assert_eq!(lane.writer.outbox.held_bytes(), 0);
    assert_eq!(lane.values.index.hash_count(), 0);
    assert!(!lane.writer.needs_acks);
}

#[test]
fn a_queued_removal_can_become_a_value_again() {
    let mut lane = Fixture::new();
    lane.publish("a", "1");
    assert_eq!(lane.unpublish("a"), Some(0));
    assert_eq!(lane.publish("a", ""), 0);
    assert!(!lane.writer.removals.contains(0));
    assert_eq!(lane.values.index.removed_count(), 0);
}

#[test]
fn unacknowledged_removals_are_bounded_and_evict_nothing() {
    let mut lane = Fixture::new();
    lane.publish("live", "value");
    for key in 0..3 * limits::KEYS {
        lane.publish(&key.to_string(), "value");
        lane.unpublish(&key.to_string());
        lane.send_all();
    }
    assert_eq!(lane.held().len(), 1 + limits::KEYS);
    assert_eq!(lane.held()[0], "live\nvalue");
    assert!(!lane.values.audits.is_empty());
}

#[test]
fn pinned_values_make_way_before_any_key_is_evicted() {
    let mut lane = Fixture::new();
    lane.context.config.history_bytes = 0;
    let large = "x".repeat(limits::MESSAGE_BYTES);
    lane.publish("small", "value");
    lane.publish("large", &large);
    lane.send_all();
    lane.values.pin_before(&mut lane.writer, 2);

    lane.publish("large", &large);
    assert_eq!(lane.values.index.live_count(), 2);
    assert_eq!(lane.held().len(), 2);
    assert_eq!(lane.values.flush_end(2), 3);
}

#[test]
fn remote_members_have_separate_keys() {
    let mut lane = Fixture::new();
    let cursor_of = |id| Key {
        remote_member: Some(SubscriptionId(id)),
        text: "cursor",
    };
    lane.publish_key(cursor_of(1), "first");
    lane.publish_key(cursor_of(12), "second");

    let author = SubscriptionId(1);
    lane.values
        .remove_remote_values(&mut lane.writer, author, Departure::Goodbye, &lane.context);
    assert_eq!(lane.held(), ["cursor\nsecond"]);
}

#[test]
fn homing_points_repeat_the_sent_values_in_rounds() {
    let mut lane = Fixture::new();
    lane.publish("a", "1");
    lane.publish("b", "1");
    lane.send_all();
    lane.publish("unsent", "1");

    for expected in [Some(0), Some(1), None, Some(0)] {
        lane.values.queue_homing_data(&mut lane.writer);
        let repeated = std::mem::take(&mut lane.writer.repairs).peek();
        assert_eq!(repeated.map(|range| range.start.number()), expected);
    }
}
