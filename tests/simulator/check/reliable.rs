//! Once and in order, with the sender's time; anything else is a gap, and history if it comes after all.

use std::collections::BTreeSet;
use std::time::Duration;

use tersecast_protocol::{Delivery, Event};

use super::Pair;

fn delivered(pair: &Pair) -> BTreeSet<u64> {
    let (mut delivered, mut gaps, mut passed) =
        (BTreeSet::new(), BTreeSet::new(), None::<std::ops::Range<u64>>);
    for event in pair.events(Delivery::Reliable) {
        let numbers = match event {
            Event::Message(message) => {
                let (number, sent_at) = (message.number, pair.world.wall(pair.original(message).at));
                assert!(sent_at.duration_since(message.sent_at.unwrap()).unwrap() < Duration::from_millis(2));
                assert!(delivered.insert(number), "{}: {number} came twice", pair.label);
                assert_eq!(message.is_history, gaps.contains(&number), "{}: {number}", pair.label);
                if message.is_history {
                    continue;
                }
                number..number + 1
            }
            Event::Gap(gap) => {
                gaps.extend(gap.numbers.clone());
                gap.numbers.clone()
            }
            _ => continue,
        };
        // A gap may also lie just before a start that had to be guessed.
        passed = Some(match passed {
            None => numbers,
            Some(passed) if passed.end == numbers.start => passed.start..numbers.end,
            Some(passed) if passed.start == numbers.end && matches!(event, Event::Gap(_)) => {
                numbers.start..passed.end
            }
            Some(passed) => panic!("{}: {numbers:?} came after {passed:?}", pair.label),
        });
    }
    delivered
}

pub fn promise(pair: &Pair) {
    delivered(pair);
}

/// A receipt never names a member that lacks the message.
pub fn receipts(pair: &Pair) {
    let delivered = delivered(pair);
    for &number in pair.sent(Delivery::Reliable).keys().filter(|number| !delivered.contains(number)) {
        let progress = pair.writer.0.endpoint.progress(pair.writer.1.id, number).unwrap_or_default();
        let is_confirmed = progress.confirmed.iter().any(|member| member.id() == pair.reader.0.id());
        assert!(!is_confirmed, "{}: {number} is confirmed but did not arrive", pair.label);
    }
}

/// Everything since the reader joined has arrived. No writer can know that moment better than the
/// network's jitter allows.
pub fn convergence(pair: &Pair) {
    let (delivered, joined) = (delivered(pair), pair.reader.1.joined + pair.world.network.worst_jitter);
    for (number, _) in pair.sent(Delivery::Reliable).iter().filter(|(_, sent)| sent.at >= joined) {
        assert!(delivered.contains(number), "{}: {number} never arrived", pair.label);
    }
}
