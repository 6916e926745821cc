//! Holds each delivery class to its promise, for every reader and writer in a world.

mod best_effort;
mod latest;
mod reliable;

use std::collections::BTreeMap;

use tersecast_protocol::{Delivery, Discard, Event, Message};

use crate::world::{Run, Sent, Stay, World};

/// What one member wrote in one channel, and what one run of another was told of it.
pub struct Pair<'a> {
    world: &'a World,
    label: String,
    channel: &'static str,
    /// Each run of the writer that was in the channel, oldest first.
    writer: Vec<(&'a Run, &'a Stay)>,
    reader: (&'a Run, &'a Stay),
}

impl<'a> Pair<'a> {
    fn last_run(&self) -> (&'a Run, &'a Stay) {
        self.writer[self.writer.len() - 1]
    }

    /// The writer's messages and gaps of one class, and its comings and goings.
    fn events(&self, delivery: Delivery) -> impl Iterator<Item = &'a Event> + use<'a> {
        let writer = self.last_run().0.id();
        self.reader.1.events.iter().filter(move |event| match event {
            Event::Message(message) => message.from.id() == writer && message.delivery == delivery,
            Event::Gap(gap) => gap.from.id() == writer && gap.delivery == delivery,
            Event::Joined(member) | Event::Left(member, _) => member.id() == writer,
            _ => false,
        })
    }

    /// Which run sent a message, and what it was. Reliable numbers go on from run to run; the others start
    /// again, and each run has a name of its own.
    fn original(&self, message: &Message) -> (usize, &'a Sent) {
        let is_its = |run: &Run| {
            message.delivery == Delivery::Reliable || run.config.name.as_str() == message.from.name()
        };
        let runs = self.writer.iter().enumerate().filter(|(_, (run, _))| is_its(run));
        let found: Vec<_> = runs
            .filter_map(|(index, (_, stay))| {
                Some((index, stay.sent[message.delivery as usize].get(&message.number)?))
            })
            .collect();
        let [(run, sent)] = found[..] else {
            panic!("{}: {} was sent {} times", self.label, message.number, found.len())
        };
        assert!(sent.payload == message.payload, "{}: message {} was changed", self.label, message.number);
        assert_eq!(sent.key.as_deref(), message.key.as_deref(), "{}", self.label);
        (run, sent)
    }
}

fn pairs(world: &World) -> Vec<Pair<'_>> {
    let stays =
        || world.runs.iter().flat_map(|run| run.stays.iter().map(move |(name, stay)| (*name, run, stay)));
    let mut writers = BTreeMap::<_, Vec<_>>::new();
    stays()
        .for_each(|(channel, run, stay)| writers.entry((channel, run.id())).or_default().push((run, stay)));
    let mut pairs = Vec::new();
    for ((channel, id), writer) in writers {
        for (_, run, stay) in stays().filter(|(name, run, _)| *name == channel && run.id() != id) {
            let label = format!("{} to {} in {channel}", writer[0].0.config.name, run.config.name);
            pairs.push(Pair { world, label, channel, writer: writer.clone(), reader: (run, stay) });
        }
    }
    pairs
}

/// What must hold at every moment, whatever the network does.
pub fn promises(world: &World) {
    for pair in pairs(world) {
        best_effort::promise(&pair);
        latest::promise(&pair);
        reliable::promise(&pair);
        reliable::receipts(&pair);
    }
    for run in &world.runs {
        assert_eq!(run.endpoint.stats().drops(Discard::Malformed), 0);
        assert!(run.link.iter().all(|link| link.far.stats().drops(Discard::Malformed) == 0));
    }
}

/// What must hold as well once the network has been sound for a while.
pub fn convergence(world: &World) {
    promises(world);
    for pair in
        pairs(world).iter().filter(|pair| pair.reader.0.is_running && !pair.reader.0.endpoint.is_silent())
    {
        let last_word =
            pair.events(Delivery::Latest).filter(|event| !matches!(event, Event::Message(_))).last();
        let is_audible = pair.last_run().0.is_running && !pair.last_run().0.endpoint.is_silent();
        assert_eq!(matches!(last_word, Some(Event::Joined(_))), is_audible, "{}: presence", pair.label);
        reliable::convergence(pair);
        if is_audible {
            latest::convergence(pair);
        }
    }
}
