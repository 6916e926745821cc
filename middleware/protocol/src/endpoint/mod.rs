//! One member of a group. The endpoint only routes: each mechanism has a module of its own.

mod guests;
mod history;
mod incoming;
mod outgoing;
mod relaying;
mod storage;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Instant, SystemTime};

use self::guests::Beyond;
use crate::agenda::Agenda;
use crate::config::{Config, Identity};
use crate::context::Context;
use crate::error::Error;
use crate::event::{Event, Message, Outgoing, Progress};
use crate::fitter::Fitter;
use crate::history::{History, Record};
use crate::limits;
use crate::members::{Peers, Presence, Seat};
use crate::names::{ChannelId, Member, MemberId, Name};
use crate::pacer::Pacer;
use crate::parity::{Guard, Mender};
use crate::receive::Inbox;
use crate::send::{Allowance, Channel, Unit};
use crate::stats::{PeerReport, Stats};
use crate::throttle::Throttle;
use crate::timing::earliest;
use crate::wire::{Envelope, Stamp};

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
    channels: Agenda<Channel>,
    /// The channels that have been left and are still flushing, each with how long it may take.
    leaving: BTreeMap<ChannelId, Instant>,
    numbering: Numbering,
    histories: Agenda<History>,
    /// For the store, from channels that have been joined or left since it last asked.
    records: Vec<(Name, Vec<Record>)>,
    beyond: BTreeMap<ChannelId, Beyond>,
    /// For a link: the channels that it has heard of and is not in, and those with news. That is true if it is of
    /// their members, and false if only of receipts.
    discovered: BTreeSet<Name>,
    changed: BTreeMap<ChannelId, bool>,
    inbox: Inbox,
    guard: Guard,
    mender: Mender,
    pacer: Pacer,
    throttle: Throttle,
    fitter: Option<Fitter>,
    history_pacer: Pacer,
    homing: Allowance,
    envelope: Envelope,
    /// Where a sealed datagram is decrypted.
    plain: Vec<u8>,
    /// A moment and its stamp, and the same for the last that was asked about.
    clock: [(Instant, Stamp); 2],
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
        let identity = config.identity;
        Self::with_identity(config, identity, seed, now, wall)
    }

    pub(crate) fn with_identity(
        config: Config,
        identity: Option<Identity>,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Result<Self, Error> {
        config.check()?;
        let mut context = Context::new(config, seed, now, Stamp::of(wall));
        let Identity { member, earlier_runs } =
            identity.unwrap_or(Identity { member: MemberId(context.random.u64(..)), earlier_runs: 0 });
        let member = Member::with_role(member, context.config.name.clone(), context.config.is_link());
        Ok(Self {
            presence: Presence::new(member, earlier_runs, &context),
            beyond: BTreeMap::new(),
            discovered: BTreeSet::new(),
            changed: BTreeMap::new(),
            fitter: context.config.is_noisy.then(Fitter::default),
            peers: Peers::default(),
            channels: Agenda::default(),
            leaving: BTreeMap::new(),
            numbering: Numbering::default(),
            histories: Agenda::default(),
            records: Vec::new(),
            history_pacer: Pacer::new(now),
            inbox: Inbox::default(),
            guard: Guard::default(),
            mender: Mender::default(),
            throttle: Throttle::new(context.config.link().0, now),
            pacer: Pacer::new(now),
            homing: Allowance::new(now),
            envelope: Envelope::new(context.run, context.config.group, context.config.sealing.take()),
            plain: Vec::new(),
            clock: [(now, context.epoch); 2],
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
        self.clock = [(now, Stamp::of(wall)); 2];
    }

    #[inline]
    fn stamp(&mut self, now: Instant) -> Stamp {
        let (now, [(then, stamp), last]) = (self.context.advance(now), &mut self.clock);
        if last.0 != now {
            *last = (now, stamp.later(now - *then));
        }
        last.1
    }

    #[inline]
    pub(crate) fn advance(&mut self, now: Instant) -> Instant {
        self.context.advance(now)
    }

    /// Joins a channel, or gives its id if this member is in it already.
    pub fn join(&mut self, now: Instant, name: Name) -> Result<ChannelId, Error> {
        self.rejoin(now, name, Vec::new())
    }

    /// Like [`join`](Self::join), with what the store has for the channel.
    pub fn rejoin(&mut self, now: Instant, name: Name, saved: Vec<Record>) -> Result<ChannelId, Error> {
        let now = self.advance(now);
        if self.presence.is_leaving() {
            return Err(Error::Closed);
        }
        if let Some(id) = self.presence.id_of(&name) {
            self.leaving.remove(&id);
            return Ok(id);
        }
        let first_joined = saved
            .iter()
            .find_map(|record| if let Record::Joined(at) = record { Some(Stamp(*at)) } else { None });
        let joined = match self.context.config.is_link() {
            true => self.context.epoch,
            false => first_joined.into_iter().fold(self.context.time(), Stamp::min),
        };
        let id = self.presence.join(name.clone(), joined, now)?;
        self.channels.insert(id, Channel::new(id, self.numbering.resume(&name), &self.context));
        self.histories.insert(id, History::new(id, name.clone(), joined));
        self.records.extend(self.context.is_stored.then(|| (name.clone(), vec![Record::Joined(joined.0)])));
        self.restore(id, saved);
        for seat in self.peers.seats_in(&name).cloned().collect::<Vec<Seat>>() {
            self.seat(&seat);
        }
        self.rest();
        Ok(id)
    }

    /// Leaves a channel once what was sent to it is settled, or has had a fair time to be.
    pub fn leave(&mut self, now: Instant, channel: ChannelId) {
        let now = self.advance(now);
        if self.channels.get(&channel).is_some() {
            self.leaving.entry(channel).or_insert(now + self.context.timing.longest_wait());
            self.flush(now, channel);
            self.inbox.set_paused(channel, false, &mut self.context);
            self.inbox.acknowledge_now(Some(channel), &mut self.context);
            self.credit_guests();
            self.confirm_guests(Some(channel));
        }
    }

    fn finish_leaving(&mut self) {
        let now = self.context.now;
        let is_done = |(&id, &deadline): (&ChannelId, &Instant)| {
            let has_acknowledged = earliest([self.inbox.transmit_due(), self.receipts_due()])
                .is_none_or(|due| due > now)
                || self.context.config.silent;
            (deadline <= now || has_acknowledged && self.is_settled(now, id)).then_some(id)
        };
        for id in self.leaving.iter().filter_map(is_done).collect::<Vec<_>>() {
            self.leaving.remove(&id);
            self.collect_records(id);
            self.histories.remove(&id);
            self.beyond.remove(&id);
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
        let stamp = self.stamp(now);
        let channel = Self::open_channel(&mut self.channels, &self.leaving, &self.presence, channel)?;
        channel.accept(how, payload, stamp, &mut self.context)
    }

    #[inline]
    fn open_channel<'a>(
        channels: &'a mut Agenda<Channel>,
        leaving: &BTreeMap<ChannelId, Instant>,
        presence: &Presence,
        id: ChannelId,
    ) -> Result<&'a mut Channel, Error> {
        channels
            .get_mut(&id)
            .filter(|_| !presence.is_leaving() && !leaving.contains_key(&id))
            .ok_or(Error::Closed)
    }

    /// Stops or resumes transmitting. While it is silent, what it sends waits in its queues. Afterwards it
    /// confirms what it has heard, and asks for what it has missed.
    pub fn set_silent(&mut self, now: Instant, silent: bool) {
        self.advance(now);
        if std::mem::replace(&mut self.context.config.silent, silent) != silent {
            self.inbox.plan_all(&mut self.context);
            self.rediscover(now);
            self.histories.values_mut().for_each(|history| history.seeker.survey(&mut self.context));
        }
    }

    /// Whether it is [silent](Self::set_silent).
    pub fn is_silent(&self) -> bool {
        self.context.config.silent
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
            && (self.guard.is_idle() || !self.context.config.expect_silent)
    }

    /// Whether members that were there first may not have been heard from yet.
    pub fn is_discovering(&self, now: Instant) -> bool {
        now < self.discovering_until
    }

    /// The channels that this member is in, or is still leaving.
    pub fn channels(&self) -> impl Iterator<Item = ChannelId> {
        self.channels.iter().map(|(id, _)| *id)
    }

    pub(crate) fn channel_id(&self, name: &Name) -> Option<ChannelId> {
        self.presence.id_of(name)
    }

    /// How far a reliable message has got, as long as the channel has not been left.
    pub fn progress(&self, channel: ChannelId, number: u64) -> Option<Progress> {
        self.channels.get(&channel).map(|channel| channel.progress(number))
    }

    /// The other live members of the group, and those beyond links that share a channel with this one.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.peers.members().filter(|member| !member.is_link()).chain(self.guests().into_values())
    }

    fn guests(&self) -> BTreeMap<MemberId, &Member> {
        self.beyond
            .values()
            .flat_map(|beyond| beyond.guests.shown())
            .map(|card| (card.member.id(), &card.member))
            .collect()
    }

    /// What has been heard from each live member.
    pub fn peers(&self) -> impl Iterator<Item = PeerReport> {
        self.peers.reports()
    }

    /// The other live members of a channel. Those beyond links are known only if this member is in it.
    pub fn members_of(&self, channel: &Name) -> impl Iterator<Item = &Member> {
        let guests =
            self.channel_id(channel).into_iter().flat_map(|id| self.guests_of(id)).map(|card| &card.member);
        self.peers.seats_in(channel).map(|seat| &seat.member).filter(|member| !member.is_link()).chain(guests)
    }

    /// Says that the app has fallen behind with a channel's events, or caught up. Meanwhile reliable
    /// messages wait unacknowledged, latest values are fetched afterwards, and best-effort ones are lost.
    pub fn set_paused(&mut self, now: Instant, channel: ChannelId, is_paused: bool) {
        self.advance(now);
        self.inbox.set_paused(channel, is_paused, &mut self.context);
        self.credit_guests();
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
        let (channel, event) = self.context.events.pop_front()?;
        // It is kept only now, so that what a store holds agrees with what the app has been handed.
        if let Event::Message(Message { from, number, payload, sent_at: Some(_), stamp, born, .. }) = &event
            && let Some(history) = self.histories.get_mut(&channel)
        {
            let unit = Unit::new(*number, payload.clone(), *stamp, *born);
            history.archive.keep(from, unit, false, &self.context);
        }
        Some((channel, event))
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) and [`poll_transmit`](Self::poll_transmit).
    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.presence.is_leaving() {
            return self.transmit_due();
        }
        let discovered = Some(self.discovering_until).filter(|until| *until > self.context.now);
        let channels = self
            .channels
            .awake()
            .map(|(_, channel)| channel.timer_due())
            .chain(self.leaving.values().copied().map(Some));
        earliest(channels.chain([
            self.transmit_due(),
            self.peers.timer_due(),
            self.inbox.timer_due(),
            self.history_timer_due(),
            self.guard.timer_due(),
            self.mender.timer_due(),
            self.channels.next_alarm(),
            discovered,
        ]))
    }

    /// Acts on the timers that are due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        self.peers.handle_timeout(&mut self.context);
        self.apply_changes();
        self.inbox.handle_timeout(&mut self.context);
        self.credit_guests();
        self.handle_history_timeout();
        self.guard.handle_timeout(&self.context);
        self.mender.handle_timeout(self.context.now);
        self.channels.ring(self.context.now);
        self.channels.awake_mut().for_each(|channel| channel.handle_timeout(&mut self.context));
        self.finish_leaving();
        self.rest();
    }

    fn rest(&mut self) {
        let context = &self.context;
        self.channels.rest(|channel| channel.is_idle(context.now), Channel::timer_due);
        self.histories.rest(|history| history.is_idle(context), |history| history.timer_due(context));
    }

    /// How many valid datagrams have come from other members.
    pub fn datagrams_received(&self) -> u64 {
        self.context.stats.datagrams_received
    }

    /// An offset and four bytes, by which the system can tell this member's own datagrams.
    pub fn mark(&self) -> (usize, [u8; 4]) {
        self.envelope.mark()
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        let mut stats = self.context.stats.clone();
        for channel in self.channels.values() {
            channel.add_totals(&mut stats);
            channel.add_levels(&mut stats);
        }
        for History { archive, .. } in self.histories.values() {
            stats.history_messages += archive.count as u64;
            stats.history_bytes += archive.bytes as u64;
        }
        stats.rate = self.throttle.rate;
        stats.members = u64::from(self.context.timing.members - 1);
        stats.guests = self.guests().len() as u64;
        stats.waiting_bytes = self.context.waiting.used() as u64;
        stats
    }
}
