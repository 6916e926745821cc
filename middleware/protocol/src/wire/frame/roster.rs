//! The frames of a roster, by which a member says who it is and which channels it is in.
//!
//! A roster is a [`Hello`] followed by one [`Binding`] for each channel. A long roster takes
//! several datagrams, and each of them starts with the hello.

use std::time::Duration;

use tersecast_codec::text::ModelIds;

use super::{Frame, kind};
use crate::names::{ChannelId, MemberId, Name};
use crate::time::Timestamp;
use crate::wire::features::Features;
use crate::wire::field::{Field, Input, Parsed, flag};

/// A member's description of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Hello {
    pub member: MemberId,
    /// How many incarnations the member has had before this one. Of two incarnations of one
    /// member, the one with the higher count supersedes the other.
    pub earlier_incarnations: u64,
    pub name: Name,
    /// The wall time from which the timestamps on this incarnation's lanes count, which keeps
    /// them short.
    pub epoch: Timestamp,
    /// Rises each time that the member's list of channels changes.
    pub roster_version: u32,
    /// How many bindings this version of the roster has, so that a peer knows when it has all.
    pub channel_count: u32,
    pub heartbeat_interval: Duration,
    /// The text models and the XML schema that the member has.
    pub models: ModelIds,
    pub is_link: bool,
    /// Whether the member subscribes to any pattern, and so may join the channels that others do.
    pub has_patterns: bool,
    pub features: Features,
}

impl Hello {
    // The flags.
    const IS_LINK: u8 = 1 << 0;
    const HAS_PATTERNS: u8 = 1 << 1;
}

/// Writes a hello.
///
/// ```text
/// +------------+----------------------+------+-------+----------------+
/// | member (8) | earlier incarnations | name | epoch | roster version |
/// +------------+--+-------------------++-----+--+----+--------+-------+----+
/// | channel count | heartbeat interval | models | [flags (1)] | [features] |
/// +---------------+--------------------+--------+-------------+------------+
/// ```
pub(super) fn emit_hello(hello: &Hello, out: &mut Vec<u8>) -> u8 {
    hello.member.emit(out);
    hello.earlier_incarnations.emit(out);
    hello.name.emit(out);
    hello.epoch.emit(out);
    hello.roster_version.emit(out);
    hello.channel_count.emit(out);
    hello.heartbeat_interval.emit(out);
    hello.models.emit(out);

    // Write the flags even if none is set. A parser takes whatever byte follows the models for
    // the flags, so it would otherwise misread the features.
    let flags = flag(Hello::IS_LINK, hello.is_link) | flag(Hello::HAS_PATTERNS, hello.has_patterns);
    flags.emit(out);
    hello.features.emit(out);
    kind::HELLO
}

pub(super) fn parse_hello<'a>(input: &mut Input<'_>) -> Parsed<Frame<'a>> {
    let member = input.get()?;
    let earlier_incarnations = input.get()?;
    let name = input.get()?;
    let epoch = input.get()?;
    let roster_version = input.get()?;
    let channel_count = input.get()?;
    let heartbeat_interval = input.get()?;
    let models = input.get()?;

    // A hello of the first release has no features, and may have no flags.
    let flags: u8 = input.get_or_default()?;
    let features = input.get_or_default()?;

    Ok(Frame::Hello(Hello {
        member,
        earlier_incarnations,
        name,
        epoch,
        roster_version,
        channel_count,
        heartbeat_interval,
        models,
        is_link: flags & Hello::IS_LINK != 0,
        has_patterns: flags & Hello::HAS_PATTERNS != 0,
        features,
    }))
}

/// One channel of a roster. It binds the channel's name to the number that the member's other
/// frames use for it.
///
/// Times are given as ages, so that members need not agree on the time of day.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Binding {
    pub channel: ChannelId,
    pub name: Name,
    /// The member should get the reliable messages that are younger than this. With a store, it
    /// reaches back into the member's earlier incarnations.
    pub deliver_age: Duration,
    /// How long ago this incarnation joined the channel.
    pub subscription_age: Duration,
    /// The number of the first reliable message that the member has sent, or will send, since
    /// this incarnation joined.
    pub first_reliable: u64,
    /// Whether the member has joined only to send, and reads nothing.
    pub is_send_only: bool,
    /// Whether the member is in the channel only because of a pattern. A link says this when
    /// nobody beyond it uses the channel.
    pub is_only_followed: bool,
    /// Whether the member cannot tell the age of its messages before `first_reliable`, because
    /// its machine has been switched off since.
    pub has_undated: bool,
}

impl Binding {
    // The flags.
    const IS_SEND_ONLY: u8 = 1 << 0;
    const HAS_UNDATED: u8 = 1 << 1;
    const IS_ONLY_FOLLOWED: u8 = 1 << 2;
}

/// Writes a binding. The optional fields are either all present or all absent.
///
/// ```text
/// +---------+------+-------------+------------+----------------+-------------------+
/// | channel | name | deliver age | [flags (1) | first reliable | subscription age] |
/// +---------+------+-------------+------------+----------------+-------------------+
/// ```
pub(super) fn emit_binding(binding: &Binding, out: &mut Vec<u8>) -> u8 {
    binding.channel.emit(out);
    binding.name.emit(out);
    binding.deliver_age.emit(out);

    // Leave out the optional fields if they have the values that the parser assumes. They do for
    // an ordinary reader that has joined for the first time.
    let flags = flag(Binding::IS_SEND_ONLY, binding.is_send_only)
        | flag(Binding::HAS_UNDATED, binding.has_undated)
        | flag(Binding::IS_ONLY_FOLLOWED, binding.is_only_followed);
    let has_defaults = flags == 0
        && binding.first_reliable == 0
        && binding.subscription_age == binding.deliver_age;
    if !has_defaults {
        flags.emit(out);
        binding.first_reliable.emit(out);
        binding.subscription_age.emit(out);
    }
    kind::BINDING
}

pub(super) fn parse_binding<'a>(input: &mut Input<'_>) -> Parsed<Frame<'a>> {
    let channel = input.get()?;
    let name = input.get()?;
    let deliver_age = input.get()?;

    // Start from the defaults. The first release never writes the optional fields.
    let mut binding = Binding {
        channel,
        name,
        deliver_age,
        subscription_age: deliver_age,
        first_reliable: 0,
        is_send_only: false,
        is_only_followed: false,
        has_undated: false,
    };
    if !input.is_empty() {
        let flags: u8 = input.get()?;
        binding.is_send_only = flags & Binding::IS_SEND_ONLY != 0;
        binding.has_undated = flags & Binding::HAS_UNDATED != 0;
        binding.is_only_followed = flags & Binding::IS_ONLY_FOLLOWED != 0;
        binding.first_reliable = input.number()?;
        binding.subscription_age = input.get()?;
    }
    Ok(Frame::Binding(binding))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;
    use crate::wire::frame::examples;
    use crate::wire::testing::assert_frame;

    #[test]
    fn a_hello_of_the_first_release_has_no_features() {
        let mut body = Vec::new();
        emit_hello(&examples::hello(), &mut body);
        // Cut off the flags and the features, which take a byte each.
        body.truncate(body.len() - 2);

        let expected = Hello {
            is_link: false,
            has_patterns: false,
            features: Features::NONE,
            ..examples::hello()
        };
        assert_eq!(parse_hello(&mut Input(&body)), Ok(Frame::Hello(expected)));
    }

    #[test]
    fn a_binding_omits_the_optional_fields_if_all_have_their_defaults() {
        let age = Duration::from_millis(50);
        let mut binding = Binding {
            channel: ChannelId(3),
            name: name("a"),
            deliver_age: age,
            subscription_age: age,
            first_reliable: 0,
            is_send_only: false,
            is_only_followed: false,
            has_undated: false,
        };
        let short = [3, 1, b'a', 50];
        assert_frame(Frame::Binding(binding.clone()), kind::BINDING, &short);

        binding.first_reliable = 9;
        let long = [3, 1, b'a', 50, 0, 9, 50];
        assert_frame(Frame::Binding(binding), kind::BINDING, &long);
    }
}
