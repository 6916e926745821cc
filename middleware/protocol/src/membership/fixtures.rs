//! Frames and datagrams for the unit tests of membership.

use std::time::Duration;

use tersecast_codec::text::ModelIds;

use crate::context::Context;
use crate::names::{ChannelId, MemberId};
use crate::testing::name;
use crate::time::Timestamp;
use crate::wire::{Binding, DatagramBuilder, Envelope, Features, Frame, Frames, Hello};

/// The heartbeat interval that [`hello`] states.
pub(super) const INTERVAL: Duration = Duration::from_secs(8);

/// A hello from the first incarnation of the member `m1`.
pub(super) fn hello(roster_version: u32, channel_count: u32) -> Hello {
    Hello {
        member: MemberId(1),
        earlier_incarnations: 0,
        name: name("m1"),
        epoch: Timestamp(0),
        roster_version,
        channel_count,
        heartbeat_interval: INTERVAL,
        models: ModelIds::of(&Default::default()),
        is_link: false,
        has_patterns: false,
        features: Features::OURS,
    }
}

/// The binding of a reader that has just joined.
pub(super) fn binding(channel: u32, channel_name: &str) -> Binding {
    Binding {
        channel: ChannelId(channel),
        name: name(channel_name),
        deliver_age: Duration::ZERO,
        subscription_age: Duration::ZERO,
        first_reliable: 0,
        is_send_only: false,
        is_only_followed: false,
        has_undated: false,
    }
}

/// Lets `fill` write to an empty datagram, and names the frames that it wrote.
pub(super) fn written_frames(
    context: &mut Context,
    fill: impl FnOnce(&mut DatagramBuilder<'_>, &mut Context),
) -> Vec<&'static str> {
    let envelope = Envelope::new(context.incarnation, context.config.group, None);
    let mut datagram = Vec::new();
    let mut builder = DatagramBuilder::new(&mut datagram, &envelope, context.config.max_datagram);
    fill(&mut builder, context);

    Frames::new(builder.frames())
        .map(|raw| frame_name(&raw.unwrap().parse().unwrap().unwrap()))
        .collect()
}

fn frame_name(frame: &Frame<'_>) -> &'static str {
    match frame {
        Frame::Hello(_) => "hello",
        Frame::Binding(_) => "binding",
        Frame::Heartbeat { .. } => "heartbeat",
        Frame::Discover { .. } => "discover",
        Frame::RosterRequest { .. } => "roster request",
        Frame::Goodbye => "goodbye",
        Frame::Superseded { .. } => "superseded",
        Frame::LossReport { .. } => "loss report",
        _ => "other",
    }
}
