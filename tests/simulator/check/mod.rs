//! Holds each delivery class to its promise, for every reader and writer in a world.

mod best_effort;
mod latest;
mod reliable;

use std::collections::BTreeMap;

use tersecast_protocol::{Delivery, Discard, Event, Message};

use crate::world::{Run, Sent, Stay, World};

/// What one member wrote in one channel, and what another was told of it.
pub struct Pair<'a> {
    world: &'a World,
    label: String,
    writer: (&'a Run, &'a Stay),
    reader: (&'a Run, &'a Stay),
}

impl Pair<'_> {
    fn sent(&self, delivery: Delivery) -> &BTreeMap<u64, Sent> {
        &self.writer.1.sent[delivery as usize]
    }

    /// The writer's messages and gaps of one class, and its comings and goings.
    fn events(&self, delivery: Delivery) -> impl Iterator<Item = &Event> {
        let writer = self.writer.0.id();
        self.reader.1.events.iter().filter(move |event| match event {
            Event::Message(message) => message.from.id() == writer && message.delivery == delivery,
            Event::Gap(gap) => gap.from.id() == writer && gap.delivery == delivery,
            Event::Joined(member) | Event::Left(member, _) => member.id() == writer,
            _ => false,
        })
    }

    fn original(&self, message: &Message) -> &Sent {
        let sent = &self.sent(message.delivery)[&message.number];
        assert!(sent.payload == message.payload, "{}: message {} was changed", self.label, message.number);
        assert_eq!(sent.key.as_deref(), message.key.as_deref(), "{}", self.label);
        sent
    }

    fn are_running(&self) -> bool {
        self.writer.0.is_running && self.reader.0.is_running
    }
}

fn pairs(world: &World) -> impl Iterator<Item = Pair<'_>> {
    let stays =
        || world.runs.iter().flat_map(|run| run.stays.iter().map(move |(name, stay)| (name, run, stay)));
    stays().flat_map(move |(channel, writer, written)| {
        stays().filter(move |(name, reader, _)| *name == channel && reader.id() != writer.id()).map(
            move |(_, reader, read)| Pair {
                world,
                label: format!("{} to {} in {channel}", writer.config.name, reader.config.name),
                writer: (writer, written),
                reader: (reader, read),
            },
        )
    })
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
        assert_eq!(run.endpoint.stats().discards(Discard::Malformed), 0);
    }
}

/// What must hold as well once the network has been sound for a while.
pub fn convergence(world: &World) {
    promises(world);
    for pair in pairs(world).filter(|pair| pair.reader.0.is_running && !pair.reader.0.config.silent) {
        let last_word =
            pair.events(Delivery::Latest).filter(|event| !matches!(event, Event::Message(_))).last();
        let is_audible = pair.are_running() && !pair.writer.0.config.silent;
        assert_eq!(matches!(last_word, Some(Event::Joined(_))), is_audible, "{}: presence", pair.label);
        if pair.are_running() {
            latest::convergence(&pair);
            reliable::convergence(&pair);
        }
    }
}
