//! The adapter for the protocol of the first release.
//!
//! An `import_` function converts a value from the released types to the current ones, and an
//! `export_` function converts the other way.

use std::time::{Instant, SystemTime};

use tersecast_protocol::{
    Change, Config, Delivery, Departure, Error, Member, MemberId, Name, Outgoing, Purpose, Record,
};
use tersecast_released as old;

use super::shared::{Channels, define_imports, shared_methods};
use super::{GROUP_KEY, Protocol};
use crate::harness::event::{Event, Gap, Message};

/// An endpoint of the first release.
pub struct Released {
    endpoint: old::Endpoint,
    channels: Channels<old::ChannelId>,
}

impl Released {
    /// Creates an endpoint that is in no channel yet.
    pub fn start(config: &Config, seed: u64, now: Instant, wall: SystemTime) -> Self {
        Self {
            endpoint: old::Endpoint::new(export_config(config), seed, now, wall).unwrap(),
            channels: Channels::new(),
        }
    }
}

impl Protocol for Released {
    shared_methods!(old);

    fn join(&mut self, now: Instant, channel: &'static str, purpose: Purpose, saved: Vec<Change>) {
        assert_eq!(purpose, Purpose::Read, "the first release always reads");
        let name = old::Name::new(channel).unwrap();
        let records = saved.into_iter().map(export_change).collect();
        let id = self.endpoint.rejoin(now, name, records).unwrap();
        self.channels.add(channel, id);
    }

    fn take_changes(&mut self) -> Vec<(String, Vec<Change>)> {
        // Records are the only kind of change that the first release has.
        let mut by_channel = Vec::new();
        for (channel, records) in self.endpoint.take_records() {
            let changes = records.into_iter().map(import_record).map(Change::Record);
            by_channel.push((channel.to_string(), changes.collect()));
        }
        by_channel
    }
}

define_imports!(old);

/// The first release cannot tell.
fn is_earlier_history(_: &old::Event) -> bool {
    false
}

/// The first release has no direct messages.
fn direct_kind(_message: &old::Message) -> Option<tersecast_protocol::MessageKind> {
    None
}

fn import_member(member: &old::Member) -> Member {
    let name = Name::new(member.name()).unwrap_or_default();
    Member::new(MemberId(member.id().0), name)
}

/// The first release has no removals.
fn is_removal(_: &old::Message) -> bool {
    false
}

fn import_record(record: old::Record) -> Record {
    match record {
        old::Record::Joined(time) => Record::Joined(time),
        old::Record::Message {
            origin,
            number,
            sent,
            born,
            payload,
        } => Record::Message {
            origin: MemberId(origin.0),
            number,
            sent,
            born,
            payload,
        },
        old::Record::Dropped { origin, numbers } => Record::Dropped {
            origin: MemberId(origin.0),
            numbers,
        },
        old::Record::Stream {
            origin,
            passed,
            received,
        } => Record::Stream {
            origin: import_member(&origin),
            passed,
            received,
        },
    }
}

/// Converts the settings that tests vary for the first release. The others, such as the limits on
/// history, keep their defaults.
fn export_config(config: &Config) -> old::Config {
    let mut exported = old::Config::new(old::Name::new(config.name.as_str()).unwrap());
    exported.profile = config.profile.name().parse().unwrap();
    exported.rate = config.rate;
    exported.round_trip = config.round_trip;
    exported.linger = config.linger;
    exported.max_datagram = config.max_datagram;
    exported.codec = config.codec.clone();
    exported.silent = config.silent;
    exported.expect_silent = config.expect_silent;
    exported.identity = config.identity.map(|identity| old::Identity {
        member: old::MemberId(identity.member.0),
        earlier_runs: identity.earlier_runs,
    });
    // A key cannot be read back from a config, but every sealed world uses the same one.
    exported.sealing = config.sealing.as_ref().map(|sealing| old::Sealing {
        key: old::Key::new(GROUP_KEY),
        others: Vec::new(),
        first_nonce: sealing.first_nonce,
    });
    exported
}

fn export_member(member: &Member) -> old::Member {
    let name = old::Name::new(member.name()).unwrap_or_default();
    old::Member::new(old::MemberId(member.id().0), name)
}

/// Converts what a store gives back. No test downgrades a store, so it holds only what the first
/// release wrote.
fn export_change(change: Change) -> old::Record {
    match change {
        Change::Record(Record::Joined(time)) => old::Record::Joined(time),
        Change::Record(Record::Message {
            origin,
            number,
            sent,
            born,
            payload,
        }) => old::Record::Message {
            origin: old::MemberId(origin.0),
            number,
            sent,
            born,
            payload,
        },
        Change::Record(Record::Stream {
            origin,
            passed,
            received,
        }) => old::Record::Stream {
            origin: export_member(&origin),
            passed,
            received,
        },
        other => panic!("a store of the first release has {other:?}"),
    }
}
