//! Checks latest values: a key's value never goes back, and ends as the newest that was sent.
//!
//! A value comes only once while its writer is present. An app drops a member's values when that
//! member leaves, so the same value may come again after the writer has expired and returned.
//!
//! A removal comes only for a key that the app has a value for, and only if the writer has removed
//! that key. The exception is a value that no link carries any more, whose removal has the value's
//! own number. To the first release, a removal is an empty value.

use std::collections::BTreeMap;

use tersecast_protocol::Delivery;

use super::pair::Pair;
use crate::harness::{Event, Message};

/// A value's place among all that its writer has sent. The fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    subscription_index: usize,
    number: u64,
}

/// Checks that no value came twice or went back, and that there was no gap.
pub fn check_safety(pair: &Pair) {
    replay(pair);
}

/// Checks that the reader has exactly the writer's keys, each with its newest value.
pub fn check_liveness(pair: &Pair) {
    // The values come in the order of their numbers, so each key ends with its newest.
    let mut newest = BTreeMap::new();
    for (&number, sent) in pair.writer().subscription.sent(Delivery::Latest) {
        let key = sent.key.as_deref().expect("a latest value has a key");
        newest.insert(key, number);
    }
    let removed = &pair.writer().subscription.removed;
    newest.retain(|key, _| !removed.contains(*key));

    assert_eq!(replay(pair), newest, "{pair}: latest values differ");
}

/// Follows the reader's events as an app would, and checks each. Returns the number of the value
/// that the app ends with for each key.
fn replay<'a>(pair: &Pair<'a>) -> BTreeMap<&'a str, u64> {
    let mut current: BTreeMap<&str, u64> = BTreeMap::new();
    // Unlike `current`, this is kept when the writer leaves.
    let mut newest_seen: BTreeMap<&str, Position> = BTreeMap::new();

    for event in pair.events(Delivery::Latest) {
        match event {
            Event::Message(message) if is_removal(pair, message) => {
                let key = message.key.as_deref().expect("a removal has a key");
                let previous = current.remove(key);
                check_removal(pair, key, message, previous);

                // No value from before the writer's removal may follow it.
                if let Some(newest) = newest_seen.get_mut(key)
                    && previous.is_some_and(|previous| previous < message.number)
                {
                    newest.number = message.number + 1;
                }
            }
            Event::Message(message) => {
                let key = message.key.as_deref().expect("a latest value has a key");
                let number = message.number;

                let previous = current.insert(key, number);
                let is_newer = previous.is_none_or(|previous| previous < number);
                assert!(is_newer, "{pair}: {key} came twice or out of order");

                // Several of the writer's subscriptions may have sent the same value with the same
                // number. Take it to be the earliest of those that is not a step back.
                let newest = newest_seen.get(key);
                let position = pair
                    .originals(message)
                    .iter()
                    .map(|original| Position {
                        subscription_index: original.subscription_index,
                        number,
                    })
                    .find(|position| newest.is_none_or(|newest| position >= newest));
                let Some(position) = position else {
                    panic!("{pair}: {key} went back to an older value");
                };
                newest_seen.insert(key, position);
            }
            Event::Left(..) => current.clear(),
            Event::Gap(_) => panic!("{pair}: a gap in latest values"),
            _ => {}
        }
    }
    current
}

fn is_removal(pair: &Pair, message: &Message) -> bool {
    if !pair.reader.incarnation.is_released() {
        return message.is_removal;
    }
    let key = message.key.as_deref().unwrap_or_default();
    message.payload.is_empty() && was_ever_removed(pair, key)
}

fn was_ever_removed(pair: &Pair, key: &str) -> bool {
    let mut writers = pair.writer_subscriptions.iter();
    writers.any(|writer| writer.subscription.ever_removed.contains(key))
}

/// Checks the removal of a key whose value at the reader has the number `previous`.
fn check_removal(pair: &Pair, key: &str, removal: &Message, previous: Option<u64>) {
    assert!(
        removal.payload.is_empty(),
        "{pair}: a removal has a payload"
    );
    let Some(previous) = previous else {
        let is_released = pair.reader.incarnation.is_released();
        assert!(is_released, "{pair}: {key} was removed, but had no value");
        return;
    };

    if removal.number == previous {
        let mut incarnations = pair.world.incarnations().iter();
        let has_links = incarnations.any(|incarnation| incarnation.link.is_some());
        assert!(has_links, "{pair}: {key} was withdrawn, but not by a link");
    } else {
        assert!(removal.number > previous, "{pair}: {key} was removed late");
        let is_true = was_ever_removed(pair, key);
        assert!(is_true, "{pair}: {key} was removed, but not by its writer");
    }
}
