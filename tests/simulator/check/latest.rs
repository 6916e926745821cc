//! A key's value never steps back, comes once for each stay of its member, and ends on the newest.

use std::collections::BTreeMap;

use tersecast_protocol::{Delivery, Event};

use super::Pair;

/// The number of each key's value, as an app that follows the events has them.
fn view<'a>(pair: &'a Pair) -> BTreeMap<&'a str, u64> {
    let (mut current, mut newest) = (BTreeMap::new(), BTreeMap::new());
    for event in pair.events(Delivery::Latest) {
        match event {
            Event::Message(message) => {
                let (run, sent) = pair.original(message);
                let (key, number) = (sent.key.as_deref().unwrap(), message.number);
                assert!(current.insert(key, number) < Some(number), "{}: {key} came twice", pair.label);
                assert!(
                    newest.insert(key, (run, number)) <= Some((run, number)),
                    "{}: {key} stepped back",
                    pair.label
                );
            }
            Event::Left(..) => current.clear(),
            Event::Gap(_) => panic!("{}: a gap in latest values", pair.label),
            _ => {}
        }
    }
    current
}

pub fn promise(pair: &Pair) {
    view(pair);
}

pub fn convergence(pair: &Pair) {
    let newest = pair.last_run().1.sent[Delivery::Latest as usize]
        .iter()
        .map(|(number, sent)| (sent.key.as_deref().unwrap(), *number));
    assert_eq!(view(pair), newest.collect(), "{}: latest values", pair.label);
}
