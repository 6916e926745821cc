//! At most once, never out of order, and every loss in between reported.

use tersecast_protocol::{Delivery, Event};

use super::Pair;

pub fn promise(pair: &Pair) {
    let mut next = None;
    for event in pair.events(Delivery::BestEffort) {
        let numbers = match event {
            Event::Message(message) => {
                pair.original(message);
                message.number..message.number + 1
            }
            Event::Gap(gap) => gap.numbers.clone(),
            _ => continue,
        };
        assert_eq!(next.unwrap_or(numbers.start), numbers.start, "{}: best effort", pair.label);
        next = Some(numbers.end);
    }
}
