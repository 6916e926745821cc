//! One member of a group. The endpoint only routes: each mechanism has a module of its own.

mod incoming;
mod outgoing;

use std::collections::BTreeMap;
use std::time::{Instant, SystemTime};

use crate::config::Config;
use crate::context::Context;
use crate::error::Error;
use crate::event::{Event, Outgoing, Progress};
use crate::limits;
use crate::members::{Peers, Presence, Seat};
use crate::names::{ChannelId, Member, MemberId, Name};
use crate::pacer::Pacer;
use crate::receive::Inbox;
use crate::send::{Allowance, Channel};
use crate::stats::Stats;
use crate::timing::earliest;
use crate::wire::Stamp;

/// One member of a group.
///
/// After any call that takes `&mut self`, drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and call [`handle_timeout`](Self::handle_timeout) when
/// [`poll_timeout`](Self::poll_timeout) says.
#[derive(Debug)]
pub struct Endpoint {
    context: Context,
    presence: Presence,
    peers: Peers,
    channels: BTreeMap<ChannelId, Channel>,
    /// The channels that have been left and are still flushing, each with how long it may take.
    leaving: BTreeMap<ChannelId, Instant>,
    numbering: Numbering,
    inbox: Inbox,
    pacer: Pacer,
    homing: Allowance,
    sequence: u16,
    epoch: Stamp,
    /// A moment, and its stamp.
    clock: (Instant, Stamp),
    /// Until then, there may be members that have not been heard from yet.
    discovering_until: Instant,
}

/// Where the reliable numbers of channels that have been left got to, so that none is used twice.
#[derive(Debug, Default)]
struct Numbering {
    next: BTreeMap<Name, u64>,
    /// Beyond every number of the channels that there was no room to remember.
    unused: u64,
}

impl Numbering {
    fn resume(&mut self, channel: &Name) -> u64 {
        self.next.remove(channel).unwrap_or(self.unused)
    }

    fn suspend(&mut self, channel: Name, next: u64) {
        if self.next.len() < limits::REMEMBERED && next != self.unused {
            self.next.insert(channel, next);
        } else {
            self.unused = self.unused.max(next);
        }
    }
}

impl Endpoint {
    /// A member that is in no channel yet. No two endpoints may have the same `seed`.
    pub fn new(config: Config, seed: u64, now: Instant, wall: SystemTime) -> Result<Self, Error> {
        config.check()?;
        let (mut context, epoch) = (Context::new(config, seed, now), Stamp::of(wall));
        let member = Member::new(MemberId(context.random.u64(..)), context.config.name.clone());
        Ok(Self {
            presence: Presence::new(member, 0, epoch, &context),
            peers: Peers::default(),
            channels: BTreeMap::new(),
            leaving: BTreeMap::new(),
            numbering: Numbering::default(),
            inbox: Inbox::default(),
            pacer: Pacer::new(now),
            homing: Allowance::new(now),
            sequence: 0,
            epoch,
            clock: (now, Stamp::default()),
            discovering_until: now + context.timing.discovery(),
            context,
        })
    }

    /// This member, as the others see it.
    pub fn member(&self) -> &Member {
        &self.presence.member
    }

    /// Says what the wall clock shows. It is only used to stamp reliable messages.
    pub fn set_clock(&mut self, now: Instant, wall: SystemTime) {
        self.clock = (now, Stamp::of(wall).since(self.epoch));
    }

    /// Time never goes back, even if two threads read the clock in one order and call in the other.
    #[inline]
    fn advance(&mut self, now: Instant) -> Instant {
        self.context.now = self.context.now.max(now);
        self.context.now
    }

    /// Joins a channel, or gives its id if this member is in it already.
    pub fn join(&mut self, now: Instant, name: Name) -> Result<ChannelId, Error> {
        let now = self.advance(now);
        if self.presence.is_leaving() {
            return Err(Error::Closed);
        }
        if let Some(id) = self.presence.id_of(&name) {
            self.leaving.remove(&id);
            return Ok(id);
        }
        let id = self.presence.join(name.clone(), now)?;
        self.channels.insert(id, Channel::new(id, self.numbering.resume(&name), &self.context));
        for seat in self.peers.seats_in(&name).cloned().collect::<Vec<Seat>>() {
            self.seat(&seat);
        }
        Ok(id)
    }

    /// Leaves a channel once what was sent to it is settled, or has had a fair time to be.
    pub fn leave(&mut self, now: Instant, channel: ChannelId) {
        let now = self.advance(now);
        if self.channels.contains_key(&channel) {
            self.leaving.entry(channel).or_insert(now + self.context.timing.longest_wait());
            self.flush(now, channel);
            self.inbox.set_paused(channel, false, &mut self.context);
            self.inbox.acknowledge_now(Some(channel), now);
        }
    }

    fn finish_leaving(&mut self) {
        let now = self.context.now;
        let is_done = |(&id, &deadline): (&ChannelId, &Instant)| {
            let has_acknowledged =
                self.inbox.transmit_due().is_none_or(|due| due > now) || self.context.config.silent;
            (deadline <= now || has_acknowledged && self.is_settled(now, id)).then_some(id)
        };
        for id in self.leaving.iter().filter_map(is_done).collect::<Vec<_>>() {
            self.leaving.remove(&id);
            self.inbox.forget_channel(id);
            if let Some((channel, name)) = self.channels.remove(&id).zip(self.presence.leave(id, now)) {
                channel.add_totals(&mut self.context.stats);
                self.numbering.suspend(name, channel.next_reliable());
            }
        }
    }

    /// Queues a message, and gives its [number](crate::Message::number).
    #[inline]
    pub fn send(
        &mut self,
        now: Instant,
        channel: ChannelId,
        how: Outgoing<'_>,
        payload: &[u8],
    ) -> Result<u64, Error> {
        let now = self.advance(now);
        if self.context.config.silent {
            return Err(Error::Silent);
        }
        let is_open = !self.presence.is_leaving() && !self.leaving.contains_key(&channel);
        let channel = self.channels.get_mut(&channel).filter(|_| is_open).ok_or(Error::Closed)?;
        let stamp = self.clock.1.plus(Stamp((now - self.clock.0).as_millis() as i64));
        let number = channel.accept(how, payload, stamp, &mut self.context)?;
        self.context.stats.traffic[how.delivery() as usize].accepted += 1;
        Ok(number)
    }

    /// Sends what is queued in a channel without lingering.
    pub fn flush(&mut self, now: Instant, channel: ChannelId) {
        self.channels.get_mut(&channel).into_iter().for_each(|channel| channel.hurry(now));
    }

    /// Whether everything sent to a channel has left, and the live members have confirmed the reliable and
    /// latest part. A new member also gives the others time to be heard.
    pub fn is_settled(&self, now: Instant, channel: ChannelId) -> bool {
        let is_settled = |channel: &Channel| {
            channel.is_settled() && !(channel.holds_messages() && self.is_discovering(now))
        };
        self.channels.get(&channel).is_none_or(is_settled)
    }

    /// Whether members that were there first may not have been heard from yet.
    pub fn is_discovering(&self, now: Instant) -> bool {
        now < self.discovering_until
    }

    /// The channels that this member is in, or is still leaving.
    pub fn channels(&self) -> impl Iterator<Item = ChannelId> {
        self.channels.keys().copied()
    }

    /// How far a reliable message has got, as long as the channel has not been left.
    pub fn progress(&self, channel: ChannelId, number: u64) -> Option<Progress> {
        self.channels.get(&channel).map(|channel| channel.progress(number))
    }

    /// The other live members of the group.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.peers.members()
    }

    /// The other live members of a channel.
    pub fn members_of(&self, channel: &Name) -> impl Iterator<Item = &Member> {
        self.peers.seats_in(channel).map(|seat| &seat.member)
    }

    /// Says that the app has fallen behind with a channel's events, or caught up. Meanwhile reliable
    /// messages wait unacknowledged, latest values are fetched afterwards, and best-effort ones are lost.
    pub fn set_paused(&mut self, now: Instant, channel: ChannelId, is_paused: bool) {
        self.advance(now);
        self.inbox.set_paused(channel, is_paused, &mut self.context);
    }

    /// Looks for members again, as after the start. For when a link has come up.
    pub fn rediscover(&mut self, now: Instant) {
        let now = self.advance(now);
        self.presence.rediscover(now);
        self.discovering_until = now + self.context.timing.discovery();
    }

    /// Starts saying goodbye. What has not left by now never will.
    pub fn close(&mut self, now: Instant) {
        let now = self.advance(now);
        self.presence.close(now);
    }

    /// Whether the last goodbye has left.
    pub fn is_closed(&self) -> bool {
        self.presence.has_left() || self.presence.is_leaving() && self.context.config.silent
    }

    /// The next event, and its channel.
    #[inline]
    pub fn poll_event(&mut self) -> Option<(ChannelId, Event)> {
        self.context.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) and [`poll_transmit`](Self::poll_transmit).
    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.presence.is_leaving() {
            return self.transmit_due();
        }
        let discovered = Some(self.discovering_until).filter(|until| *until > self.context.now);
        let channels =
            self.channels.values().map(Channel::timer_due).chain(self.leaving.values().copied().map(Some));
        earliest(channels.chain([
            self.transmit_due(),
            self.peers.timer_due(),
            self.inbox.timer_due(),
            discovered,
        ]))
    }

    /// Acts on the timers that are due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        self.peers.handle_timeout(&mut self.context);
        self.apply_changes();
        self.inbox.handle_timeout(&mut self.context);
        self.channels.values_mut().for_each(|channel| channel.handle_timeout(&mut self.context));
        self.finish_leaving();
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        let mut stats = self.context.stats.clone();
        for channel in self.channels.values() {
            channel.add_totals(&mut stats);
            channel.add_levels(&mut stats);
        }
        stats.members = u64::from(self.context.timing.members - 1);
        stats.waiting_bytes = self.context.waiting.used() as u64;
        stats
    }
}
