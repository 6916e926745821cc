//! Fixtures for the unit tests of every module.

use std::time::Instant;

use tersecast_codec::text::ModelIds;

use crate::budget::Rank;
use crate::config::Config;
use crate::context::Context;
use crate::event::Event;
use crate::membership::Subscription;
use crate::names::{ChannelId, IncarnationId, Member, MemberId, Name};
use crate::time::Timestamp;
use crate::wire::Features;

/// The channel that the fixtures are about.
pub(crate) const CHANNEL: ChannelId = ChannelId(0);

pub(crate) fn name(name: &str) -> Name {
    Name::new(name).unwrap()
}

/// The context of a member with the default settings, whose clocks start at 0.
pub(crate) fn context() -> Context {
    context_with(Config::new(Name::default()))
}

pub(crate) fn context_with(config: Config) -> Context {
    let identity = config.identity;
    Context::new(config, identity, 1, Instant::now(), Timestamp(0))
}

/// A member called `m1`, `m2` and so on.
pub(crate) fn member(id: u64) -> Member {
    Member::new(MemberId(id), name(&format!("m{id}")))
}

/// The subscription of [`member`]`(id)`, which joined [`CHANNEL`] as a reader at time 0.
pub(crate) fn subscription(id: u32) -> Subscription {
    Subscription {
        incarnation: IncarnationId(id),
        rank: Rank(id.into()),
        member: member(id.into()),
        epoch: Timestamp(0),
        models: ModelIds::of(&Default::default()),
        channel: CHANNEL,
        channel_name: name("#test"),
        features: Features::OURS,
        is_restarted: false,
        deliver_since: Timestamp(0),
        subscribed_at: Timestamp(0),
        first_reliable: Some(0),
        has_undated: false,
        is_send_only: false,
        is_only_followed: false,
    }
}

/// Takes the queued events and describes each in a few words, such as `m1#4` for a message.
pub(crate) fn take_events(context: &mut Context) -> Vec<String> {
    let events = context.events.drain(..);
    events.map(|(_, event)| describe(&event)).collect()
}

pub(crate) fn describe(event: &Event) -> String {
    match event {
        Event::Message(message) => format!("{}#{}", message.from, message.number),
        Event::Gap(gap) => format!("{} lost {:?}", gap.from, gap.numbers),
        Event::Joined(member) => format!("{member} joined"),
        Event::Left(member, departure) => format!("{member} left: {departure:?}"),
        other => format!("{other:?}"),
    }
}
