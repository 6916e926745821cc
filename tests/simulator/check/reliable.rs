//! Once and in order, with the sender's time; anything else is a gap, and history if it comes after all.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use tersecast_protocol::{Delivery, Event};

use super::Pair;
use crate::world::{Run, Sent};

pub fn promise(pair: &Pair) {
    let (mut delivered, mut passed) = (BTreeSet::new(), None::<Range<u64>>);
    for event in pair.events(Delivery::Reliable) {
        let numbers = match event {
            Event::Message(message) => {
                let (number, error) =
                    (message.number, pair.original(message).1.wall.duration_since(message.sent_at.unwrap()));
                assert!(
                    error.unwrap() < Duration::from_millis(2),
                    "{}: {number} has the wrong time",
                    pair.label
                );
                assert!(delivered.insert(number), "{}: {number} came twice", pair.label);
                if message.is_history {
                    assert!(
                        passed.as_ref().is_none_or(|passed| number < passed.end),
                        "{}: {number} is not history",
                        pair.label
                    );
                    continue;
                }
                number..number + 1
            }
            Event::Gap(gap) if passed.is_some() => gap.numbers.clone(),
            _ => continue,
        };
        passed = Some(match passed {
            None => numbers,
            Some(passed) if passed.end == numbers.start => passed.start..numbers.end,
            // A gap may also lie before a start that had to be guessed.
            Some(passed) if numbers.end <= passed.start && matches!(event, Event::Gap(_)) => passed,
            Some(passed) => panic!("{}: {numbers:?} came after {passed:?}", pair.label),
        });
    }
}

fn sent<'a>(pair: &Pair<'a>) -> impl Iterator<Item = (&'a u64, &'a Sent)> {
    pair.writer.iter().flat_map(|(_, stay)| &stay.sent[Delivery::Reliable as usize])
}

/// The writer's messages that have been handed to these runs.
fn delivered(pair: &Pair, is_chosen: impl Fn(&Run) -> bool) -> BTreeSet<u64> {
    let events = pair
        .world
        .runs
        .iter()
        .filter(|run| is_chosen(run))
        .filter_map(|run| run.stays.get(pair.channel))
        .flat_map(|stay| &stay.events);
    let messages =
        events.filter_map(|event| if let Event::Message(message) = event { Some(message) } else { None });
    messages
        .filter(|message| {
            message.delivery == Delivery::Reliable && message.from.id() == pair.last_run().0.id()
        })
        .map(|message| message.number)
        .collect()
}

/// A receipt never names a member that lacks the message.
pub fn receipts(pair: &Pair) {
    let ((writer, stay), delivered) =
        (pair.last_run(), delivered(pair, |run| run.id() == pair.reader.0.id()));
    for (&number, _) in sent(pair).filter(|(number, _)| !delivered.contains(number)) {
        let progress = writer.endpoint.progress(stay.id, number).unwrap_or_default();
        let is_confirmed = progress.confirmed.iter().any(|member| member.id() == pair.reader.0.id());
        assert!(!is_confirmed, "{}: {number} is confirmed but did not arrive", pair.label);
    }
}

/// Everything since the reader joined has arrived, if the writer or any running member has it. Nobody can
/// know that moment better than the network's jitter allows.
pub fn convergence(pair: &Pair) {
    let (arrived, held) =
        (delivered(pair, |run| run.id() == pair.reader.0.id()), delivered(pair, |run| run.is_running));
    let joined = pair.reader.1.joined + pair.world.network.worst_jitter;
    for (number, _) in sent(pair)
        .filter(|(number, sent)| sent.at >= joined && (pair.last_run().0.is_running || held.contains(number)))
    {
        assert!(arrived.contains(number), "{}: {number} never arrived", pair.label);
    }
}
