//! At most once, never out of order, and every loss in between reported.

use std::collections::BTreeMap;

use tersecast_protocol::{Delivery, Departure};

use super::Pair;
use crate::event::Event;

pub fn promise(pair: &Pair) {
    let mut next = BTreeMap::new();
    for event in pair.events(Delivery::BestEffort) {
        let (run, numbers) = match event {
            Event::Message(message) => {
                pair.originals(message);
                (message.from.name(), message.number..message.number + 1)
            }
            Event::Gap(gap) => (gap.from.name(), gap.numbers.clone()),
            // If it joins again, it numbers them from 0.
            Event::Left(member, Departure::Goodbye) => {
                next.remove(member.name());
                continue;
            }
            _ => continue,
        };
        let expected = next.insert(run, numbers.end).unwrap_or(numbers.start);
        assert_eq!(expected, numbers.start, "{}: best effort", pair.label);
    }
}
