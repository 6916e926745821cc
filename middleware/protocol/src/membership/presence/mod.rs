//! Announces this member to the group.
//!
//! [`Presence`] owns this member's roster, and combines four schedules that decide what the start
//! of each datagram says about the member:
//!
//! | module | job |
//! |---|---|
//! | [`channels`] | The channels that the roster lists. |
//! | [`roster_sender`] | Sends the roster when it has changed or a peer lacks it. |
//! | [`discovery`] | Asks the members that are not yet known for their rosters. |
//! | [`heartbeat`] | Shows at intervals that this member is alive. |
//! | [`goodbye`] | Ends the incarnation. |

mod channels;
mod discovery;
mod goodbye;
mod heartbeat;
mod roster_sender;

use std::time::Instant;

use tersecast_codec::text::ModelIds;

use channels::{LocalChannels, LocalSubscription};
use discovery::Discovery;
use goodbye::Goodbyes;
use heartbeat::{HeartbeatForm, HeartbeatSchedule};
use roster_sender::RosterSender;

use super::peers::Peers;
use crate::context::Context;
use crate::error::Error;
use crate::log::debug;
use crate::names::{ChannelId, Name};
use crate::time::earliest;
use crate::wire::{DatagramBuilder, Features, Frame, Hello};

/// An estimate of the size of a hello frame, without the member's name.
const HELLO_BYTES: usize = 30;
/// An estimate of the size of a binding frame, without the channel's name.
const BINDING_BYTES: usize = 7;

/// Whether a datagram carries this member's heartbeat. History sends its summaries with one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Heartbeat {
    Included,
    NotDue,
}

/// What this member says about itself, and when.
#[derive(Debug)]
pub(crate) struct Presence {
    /// How many incarnations this member has had before the current one.
    earlier_incarnations: u64,
    /// Rises with each change to the roster.
    roster_version: u32,
    channels: LocalChannels,
    /// Whether this member subscribes to any pattern.
    has_patterns: bool,

    roster_sender: RosterSender,
    heartbeats: HeartbeatSchedule,
    discovery: Discovery,
    /// The end of the discovery period.
    discovering_until: Instant,
    /// Set once the member is closing. It then sends nothing but goodbyes.
    goodbyes: Option<Goodbyes>,
}

impl Presence {
    /// The presence of a member that is in no channels yet. It starts to look for others at once.
    pub fn new(earlier_incarnations: u64, context: &Context) -> Self {
        let now = context.now;
        Self {
            earlier_incarnations,
            roster_version: 0,
            channels: LocalChannels::default(),
            has_patterns: false,
            roster_sender: RosterSender::new(now),
            heartbeats: HeartbeatSchedule::new(now),
            discovery: Discovery::new(now),
            discovering_until: now + context.timing.discovery_period(),
            goodbyes: None,
        }
    }

    pub fn earlier_incarnations(&self) -> u64 {
        self.earlier_incarnations
    }

    /// This member's id for a channel, if it is in that channel.
    pub fn channel_id(&self, name: &Name) -> Option<ChannelId> {
        self.channels.id(name)
    }

    /// The name and id of each channel that this member is in.
    pub fn channels(&self) -> impl Iterator<Item = (&Name, ChannelId)> {
        self.channels.iter()
    }

    pub fn channel_count(&self) -> usize {
        self.channels.count() as usize
    }

    /// Tells the peers whether this member subscribes to any pattern, if that has changed.
    pub fn set_has_patterns(&mut self, has_patterns: bool, now: Instant) {
        if self.has_patterns != has_patterns {
            self.has_patterns = has_patterns;
            self.publish_new_roster(now);
        }
    }

    /// Tells the peers whether this member only follows a channel, if that has changed.
    pub fn set_only_followed(&mut self, id: ChannelId, is_only_followed: bool, now: Instant) {
        if let Some(subscription) = self.channels.get_mut(id)
            && subscription.is_only_followed != is_only_followed
        {
            subscription.is_only_followed = is_only_followed;
            self.publish_new_roster(now);
        }
    }

    /// Borrows a subscription to change it. Peers that already have its binding learn of the change
    /// only after [`publish_new_roster`](Self::publish_new_roster).
    pub fn subscription_mut(&mut self, id: ChannelId) -> Option<&mut LocalSubscription> {
        self.channels.get_mut(id)
    }

    /// Adds a channel to the roster. This member must not be in the channel already.
    pub fn join(&mut self, name: Name, context: &Context) -> Result<ChannelId, Error> {
        let id = self.channels.add(name, context.local_time())?;
        self.publish_new_roster(context.now);
        Ok(id)
    }

    /// Removes a channel from the roster, and returns its name.
    pub fn leave(&mut self, id: ChannelId, now: Instant) -> Option<Name> {
        let name = self.channels.remove(id)?;
        self.publish_new_roster(now);
        Some(name)
    }

    /// Announces the member afresh after it has taken a new id, which no peer has heard of.
    pub fn change_identity(&mut self, context: &Context) {
        self.earlier_incarnations = 0;
        self.publish_new_roster(context.now);
        self.rediscover(context);
    }

    /// Gives the roster a new version, and sends it.
    pub fn publish_new_roster(&mut self, now: Instant) {
        self.roster_version = self.roster_version.saturating_add(1);
        debug!(
            version = self.roster_version,
            channels = self.channels.count(),
            "publishing roster"
        );

        // Peers cannot read a new channel's data without its binding, so the roster must not be
        // overtaken by any datagram.
        self.roster_sender.queue_new_version();
        // Each discover repeats the roster, in case the first copy is lost.
        self.discovery.restart(self.after_holdoff(now));
    }

    /// Sends the roster soon, because a peer lacks it. The rate is bounded however many peers ask.
    pub fn schedule_roster(&mut self, context: &mut Context) {
        self.roster_sender.schedule(context);
    }

    /// If a peer is waiting for the roster, puts it in the next datagram.
    pub fn hasten_roster(&mut self) {
        self.roster_sender.hasten();
    }

    /// Puts the roster in the next datagram, for a homing point. Returns about how many bytes it
    /// will take.
    pub fn queue_roster(&mut self, context: &Context) -> usize {
        self.roster_sender.queue();

        let hello_bytes = HELLO_BYTES + context.member.name().len();
        let names = self.channels.names();
        let binding_bytes: usize = names.map(|name| BINDING_BYTES + name.as_str().len()).sum();
        hello_bytes + binding_bytes
    }

    /// Looks for members again, and begins a new discovery period.
    pub fn rediscover(&mut self, context: &Context) {
        self.discovery.restart(self.after_holdoff(context.now));
        self.discovering_until = context.now + context.timing.discovery_period();
    }

    /// Looks for members again, with twice as many discover frames. This is for an app that waits
    /// to hear that it has all the history, which would be untrue if a holder were missed.
    pub fn rediscover_thoroughly(&mut self, now: Instant) {
        self.discovery.restart_thoroughly(self.after_holdoff(now));
    }

    /// The end of the discovery period. Until then, there may be members that have not been heard.
    pub fn discovering_until(&self) -> Instant {
        self.discovering_until
    }

    /// The earliest start for a series of discovers. They carry the roster, so they respect its
    /// holdoff, and many joins in quick succession share one series.
    fn after_holdoff(&self, now: Instant) -> Instant {
        now.max(self.roster_sender.holdoff_until())
    }

    /// Adapts the timers to a group that has grown since they were set. Call it before sending.
    pub fn reconsider_timers(&mut self, context: &mut Context) {
        self.roster_sender.reconsider(context);
        self.discovery.stop_if_crowded(context);
    }

    /// Starts to say goodbye, unless that has already started.
    pub fn close(&mut self, now: Instant) {
        self.goodbyes.get_or_insert(Goodbyes::new(now));
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closing(&self) -> bool {
        self.goodbyes.is_some()
    }

    /// Whether the last goodbye has been written.
    pub fn is_closed(&self) -> bool {
        self.goodbyes.as_ref().is_some_and(Goodbyes::is_finished)
    }

    /// When there is next a frame that needs a datagram.
    pub fn next_transmit(&self) -> Option<Instant> {
        match &self.goodbyes {
            Some(goodbyes) => goodbyes.next_transmit(),
            None => earliest([
                Some(self.heartbeats.next_transmit()),
                self.roster_sender.next_transmit(),
                self.discovery.next_transmit(),
            ]),
        }
    }

    /// Writes the roster, heartbeat and discover, as far as they are due. The datagram must be
    /// empty.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        peers: &Peers,
        context: &mut Context,
    ) -> Heartbeat {
        let heartbeat = self.heartbeats.poll(context);
        let is_discover_due = self.discovery.is_due(context.now);
        // A discover follows the roster, so that those who answer it know who has asked.
        let is_roster_due = self.roster_sender.is_due(context.now)
            || is_discover_due
            || heartbeat == Some(HeartbeatForm::Roster);

        if is_roster_due {
            // The hello has all that a heartbeat frame has, so none is needed beside it.
            let hello = self.hello(context);
            self.roster_sender
                .write(builder, hello, &self.channels, context);
        } else if heartbeat.is_some() {
            // The datagram is empty, so this fits.
            let _ = builder.try_push(&Frame::Heartbeat {
                roster_version: self.roster_version,
                interval: context.timing.heartbeat_interval(),
            });
        }

        // With a long roster, the discover stays due until the datagram with the last bindings.
        if is_discover_due && !self.roster_sender.is_partly_sent() {
            self.discovery
                .write(builder, peers.with_complete_rosters(), context);
        }

        match heartbeat {
            Some(_) => Heartbeat::Included,
            None => Heartbeat::NotDue,
        }
    }

    /// Writes a goodbye, if this member is closing, to a datagram that has `ack_count` ACKs.
    pub fn write_goodbye(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        ack_count: u64,
        context: &Context,
    ) {
        if let Some(goodbyes) = &mut self.goodbyes {
            goodbyes.write(builder, ack_count, context);
        }
    }

    fn hello(&self, context: &Context) -> Hello {
        let mut features = Features::OURS;
        if context.config.direct_messages || context.config.is_link() {
            features = features.union(Features::DIRECT);
        }
        Hello {
            member: context.member.id(),
            earlier_incarnations: self.earlier_incarnations,
            name: context.config.name.clone(),
            epoch: context.epoch,
            roster_version: self.roster_version,
            channel_count: self.channels.count(),
            heartbeat_interval: context.timing.heartbeat_interval(),
            models: ModelIds::of(&context.config.codec),
            is_link: context.member.is_link(),
            has_patterns: self.has_patterns,
            features,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::membership::fixtures::written_frames;
    use crate::testing::{self, name};

    /// Waits until a datagram is due, and returns its frames.
    fn next_datagram(presence: &mut Presence, context: &mut Context) -> Vec<&'static str> {
        context.advance(presence.next_transmit().unwrap());
        written_frames(context, |builder, context| {
            presence.write(builder, &Peers::default(), context);
        })
    }

    #[test]
    fn a_new_member_repeats_its_roster_and_then_sends_heartbeats() {
        let mut context = testing::context();
        let mut presence = Presence::new(0, &context);
        presence.join(name("#a"), &context).unwrap();

        let mut next = || next_datagram(&mut presence, &mut context);
        for _ in 0..5 {
            assert_eq!(next(), ["hello", "binding", "discover"]);
        }
        assert_eq!(next(), ["heartbeat"]);
        assert_eq!(next(), ["hello", "binding"]);
    }

    #[test]
    fn each_part_of_a_long_roster_has_a_hello_and_the_last_has_the_discover() {
        let mut context = testing::context();
        let mut presence = Presence::new(0, &context);
        for number in 0..100 {
            let channel = name(&format!("#channel-{number}"));
            presence.join(channel, &context).unwrap();
        }

        let first = next_datagram(&mut presence, &mut context);
        let second = next_datagram(&mut presence, &mut context);
        assert_eq!([first[0], second[0]], ["hello", "hello"]);
        assert_eq!(first.last(), Some(&"binding"));
        assert_eq!(second.last(), Some(&"discover"));

        let frames = first.iter().chain(&second);
        assert_eq!(frames.filter(|&&frame| frame == "binding").count(), 100);
    }
}
