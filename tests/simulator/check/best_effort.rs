//! At most once, never out of order, and every loss in between reported.

use std::collections::BTreeMap;

use tersecast_protocol::{Delivery, Event};

use super::Pair;

pub fn promise(pair: &Pair) {
    let mut next = BTreeMap::new();
    for event in pair.events(Delivery::BestEffort) {
        let (run, numbers) = match event {
            Event::Message(message) => {
                pair.original(message);
                (message.from.name(), message.number..message.number + 1)
            }
            Event::Gap(gap) => (gap.from.name(), gap.numbers.clone()),
            _ => continue,
        };
        assert_eq!(
            next.insert(run, numbers.end).unwrap_or(numbers.start),
            numbers.start,
            "{}: best effort",
            pair.label
        );
    }
}
