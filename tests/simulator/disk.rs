//! A member's store, in memory.

use std::collections::BTreeMap;

use tersecast_protocol::{Identity, MemberId, Record};

pub struct Disk {
    next_run: Identity,
    channels: BTreeMap<String, Vec<Record>>,
}

impl Disk {
    pub fn new(member: MemberId) -> Self {
        Self { next_run: Identity { member, earlier_runs: 0 }, channels: BTreeMap::new() }
    }

    pub fn begin_run(&mut self) -> Identity {
        let identity = self.next_run;
        self.next_run.earlier_runs += 1;
        identity
    }

    pub fn read(&self, channel: &str) -> Vec<Record> {
        self.channels.get(channel).cloned().unwrap_or_default()
    }

    pub fn write(&mut self, channel: &str, records: Vec<Record>) {
        let kept = self.channels.entry(channel.into()).or_default();
        for record in records {
            kept.retain(|old| match (&record, old) {
                (Record::Joined(_), Record::Joined(_)) => false,
                (Record::Stream { origin, .. }, Record::Stream { origin: old, .. }) => {
                    origin.id() != old.id()
                }
                (Record::Dropped { origin, numbers }, Record::Message { origin: old, number, .. }) => {
                    origin != old || !numbers.contains(number)
                }
                _ => true,
            });
            kept.extend(Some(record).filter(|record| !matches!(record, Record::Dropped { .. })));
        }
    }
}
