//! The adapter for the protocol in this checkout.

use std::time::{Instant, SystemTime};

use tersecast_protocol::{
    Change, ChannelId, Config, Delivery, Departure, Endpoint, Error, Member, MemberId, MessageKind,
    Name, Outgoing, Purpose, Record,
};

use super::Protocol;
use super::shared::{Channels, define_imports, shared_methods};
use crate::harness::event::{Event, Gap, Message};

/// An endpoint of the current version.
pub struct Current {
    endpoint: Endpoint,
    channels: Channels<ChannelId>,
}

impl Current {
    /// Creates an endpoint that is in no channel yet.
    pub fn start(config: &Config, seed: u64, now: Instant, wall: SystemTime) -> Self {
        Self::new(Endpoint::new(config.clone(), seed, now, wall).unwrap())
    }

    /// Wraps an endpoint that exists already, such as the near endpoint of a link.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            channels: Channels::new(),
        }
    }
}

impl Protocol for Current {
    shared_methods!(tersecast_protocol);

    fn current(&self) -> Option<&Endpoint> {
        Some(&self.endpoint)
    }

    fn current_mut(&mut self) -> Option<&mut Endpoint> {
        Some(&mut self.endpoint)
    }

    fn current_channel_id(&self, channel: &str) -> Option<ChannelId> {
        Some(self.channels.id(channel))
    }

    fn join(&mut self, now: Instant, channel: &'static str, purpose: Purpose, saved: Vec<Change>) {
        let name = Name::new(channel).unwrap();
        let id = self.endpoint.join_for(now, name, purpose, saved).unwrap();
        self.channels.add(channel, id);
    }

    fn join_matched(&mut self, now: Instant, channel: &'static str, saved: Vec<Change>) {
        let name = Name::new(channel).unwrap();
        let id = self.endpoint.join_matched(now, name, saved).unwrap();
        self.channels.add(channel, id);
    }

    fn take_changes(&mut self) -> Vec<(String, Vec<Change>)> {
        self.endpoint
            .take_changes()
            .into_iter()
            .map(|(channel, changes)| (channel.to_string(), changes))
            .collect()
    }
}

define_imports!(tersecast_protocol);

fn is_earlier_history(event: &tersecast_protocol::Event) -> bool {
    event.is_earlier_history()
}

/// The kind of a message, if it is for one recipient.
fn direct_kind(message: &tersecast_protocol::Message) -> Option<MessageKind> {
    use MessageKind::{Direct, Reply, Request};
    let kind = MessageKind::of(message);
    matches!(kind, Direct | Request | Reply).then_some(kind)
}

// The shared code converts members and records. Here they have the right types already.

fn import_member(member: &Member) -> Member {
    member.clone()
}

fn is_removal(message: &tersecast_protocol::Message) -> bool {
    MessageKind::of(message) == MessageKind::Removal
}

fn import_record(record: Record) -> Record {
    record
}
