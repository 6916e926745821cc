//! [`Endpoint`]: one member of a group.
//!
//! The endpoint owns one of each of the protocol's parts, and has none of their logic. It offers
//! the public API, and the [`Router`](router::Router) passes frames and changes between the
//! parts.
//!
//! | file | contents |
//! |---|---|
//! | `mod.rs` | The endpoint's life, and the calls that drive it: datagrams, timeouts and events. |
//! | `channels.rs` | Joining a channel, sending to it, and leaving it. |
//! | `flush.rs` | Waiting for what has been sent so far. |
//! | `direct.rs` | Sending to one member. |
//! | `patterns.rs` | Subscribing to the channels that match a pattern. |
//! | `status.rs` | Questions about members, delivery and statistics. |
//! | `storage.rs` | The calls that connect the endpoint to a store. |
//! | `leaves.rs` | The state machine of a channel that is being left. |
//! | `slices.rs` | Shares out the slices of work on large messages. |
//! | `link_port.rs` | What a [`Link`](crate::Link) may do with each of its two endpoints. |
//! | `router/` | Routing, and the step that follows up every change. |

mod channels;
mod direct;
mod flush;
mod leaves;
mod link_port;
mod patterns;
mod router;
mod slices;
mod status;
mod storage;

use std::time::{Duration, Instant, SystemTime};

use self::leaves::PendingLeaves;
pub(crate) use self::link_port::{ChannelPort, DirectPort};
use self::router::GuardedInbox;
use self::slices::Work;
use crate::config::{Config, Identity};
use crate::context::Context;
use crate::direct::Directs;
use crate::error::{Discard, Error};
use crate::event::{Event, Notice};
use crate::fec::Fec;
use crate::history::Histories;
use crate::membership::{IdentityChanges, Peers, Presence};
use crate::names::ChannelId;
use crate::patterns::Patterns;
use crate::rate::RateControl;
use crate::remote::RemoteMembers;
use crate::send::Senders;
use crate::time::{Timestamp, WallClock, earliest};
use crate::wire::{DatagramBuilder, Envelope};

/// One member of a group, as a state machine.
///
/// The caller drives it. After any call that takes `&mut self`:
///
/// 1. Call [`poll_transmit`](Self::poll_transmit) until it returns `false`, and send each datagram
///    to the group.
/// 2. Call [`poll_event`](Self::poll_event) until it returns `None`.
/// 3. Arrange to call [`handle_timeout`](Self::handle_timeout) at the time that
///    [`poll_timeout`](Self::poll_timeout) returns.
///
/// Pass each datagram from the group to [`handle_datagram`](Self::handle_datagram). The
/// [crate's documentation](crate) has an example.
///
/// A large message is packed and unpacked in slices, so that no call takes long. While there is
/// such work, `poll_timeout` returns the present, and each `handle_timeout` does one slice of it.
#[derive(Debug)]
pub struct Endpoint {
    context: Context,

    // Membership.
    presence: Presence,
    peers: Peers,
    remote: RemoteMembers,
    identity: IdentityChanges,

    // Channels.
    senders: Senders,
    inbox: GuardedInbox,
    histories: Histories,
    directs: Directs,
    leaves: PendingLeaves,
    patterns: Patterns,

    // Datagrams.
    fec: Fec,
    rate: RateControl,
    envelope: Envelope,
    /// The reusable buffer that a sealed datagram is decrypted into.
    plaintext: Vec<u8>,
    /// The kind of work that is offered the next slice first.
    next_work: Work,
}

impl Endpoint {
    /// Creates a member that is in no channel yet.
    ///
    /// All its random choices follow from `seed`, including its id, so no two endpoints may have
    /// the same seed. `wall` is what the wall clock shows at `now`.
    pub fn new(config: Config, seed: u64, now: Instant, wall: SystemTime) -> Result<Self, Error> {
        let identity = config.identity;
        Self::with_identity(config, identity, seed, now, wall)
    }

    /// Like [`new`](Self::new), with an identity that need not be the store's. The two sides of a
    /// link share one in this way.
    pub(crate) fn with_identity(
        config: Config,
        identity: Option<Identity>,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Result<Self, Error> {
        config.check()?;
        let epoch = Timestamp::from_system_time(wall);
        let mut context = Context::new(config, identity, seed, now, epoch);
        let earlier_incarnations = identity.map_or(0, |identity| identity.earlier_runs);
        // Only the envelope needs the keys.
        let sealing = context.config.sealing.take();

        Ok(Self {
            presence: Presence::new(earlier_incarnations, &context),
            peers: Peers::default(),
            remote: RemoteMembers::default(),
            identity: IdentityChanges::default(),
            senders: Senders::default(),
            inbox: GuardedInbox::default(),
            histories: Histories::new(now),
            directs: Directs::new(earlier_incarnations),
            leaves: PendingLeaves::default(),
            patterns: Patterns::default(),
            fec: Fec::default(),
            rate: RateControl::new(&context),
            envelope: Envelope::new(context.incarnation, context.config.group, sealing),
            plaintext: Vec::new(),
            next_work: Work::default(),
            context,
        })
    }

    /// Handles a datagram from the group.
    ///
    /// An error says why the datagram, or the rest of it, was dropped. It has been counted, and
    /// needs no action. This member's own datagrams, which multicast loops back, are ignored.
    pub fn handle_datagram(&mut self, now: Instant, datagram: &[u8]) -> Result<(), Discard> {
        self.context.advance(now);
        if self.presence.is_closing() {
            return Ok(());
        }

        // The router borrows the whole endpoint, so the buffer is moved out meanwhile.
        let mut plaintext = std::mem::take(&mut self.plaintext);
        let outcome = self.update(|router| router.handle_datagram(datagram, &mut plaintext));
        self.plaintext = plaintext;

        self.advance_leaves();
        outcome
    }

    /// Writes the next datagram for the group into `datagram`, replacing its contents. Returns
    /// `false` if there is nothing to send yet.
    pub fn poll_transmit(&mut self, now: Instant, datagram: &mut Vec<u8>) -> bool {
        let now = self.context.advance(now);
        // This update also picks up what earlier calls have left in the histories.
        self.update(|router| router.presence.reconsider_timers(router.context));
        if self.next_transmit().is_none_or(|due| due > now) {
            return false;
        }
        // After a change of identity, the old incarnation's goodbyes go before anything of the new.
        if let Some(goodbye) = self.identity.pop_goodbye() {
            *datagram = goodbye;
            return true;
        }

        let max_datagram = self.context.config.max_datagram;
        let mut builder = DatagramBuilder::new(datagram, &self.envelope, max_datagram);
        builder.target_size = self.rate.target_size();
        self.update(|router| router.fill_datagram(&mut builder));
        self.advance_leaves();
        self.deactivate_idle_channels();
        // A part that was due may have had nothing to write, as when it overheard the same NACK.
        if builder.is_empty() {
            return false;
        }

        let bytes = builder.finish(&mut self.envelope) + self.context.config.header_bytes;
        self.rate.on_sent(bytes, &self.context);
        self.context.stats.datagrams_sent += 1;
        self.context.stats.bytes_sent += bytes as u64;
        true
    }

    /// When the next datagram is due and the pacer allows it.
    fn next_transmit(&self) -> Option<Instant> {
        let now = self.context.now;
        let due = if self.context.config.silent {
            None
        } else if self.identity.has_goodbyes() {
            Some(now)
        } else if self.presence.is_closing() {
            self.presence.next_transmit()
        } else {
            earliest([
                self.presence.next_transmit(),
                self.peers.has_pending_frames().then_some(now),
                self.remote.next_transmit(),
                self.senders.next_transmit(now),
                self.inbox.next_transmit(),
                self.histories.next_transmit(now),
                self.directs.streams.next_transmit(now),
                self.fec.next_transmit(now),
            ])
        };
        due.map(|due| self.rate.earliest_send(due))
    }

    /// Takes the next event, with the channel that it happened in.
    #[inline]
    pub fn poll_event(&mut self) -> Option<(ChannelId, Event)> {
        self.histories.poll_event(&mut self.context)
    }

    /// Takes the next notice. A notice about a channel's history is available before that channel's
    /// [`CaughtUp`](Event::CaughtUp) event is.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.context.notices.pop_front()
    }

    /// The time at which to call [`handle_timeout`](Self::handle_timeout), and then
    /// [`poll_transmit`](Self::poll_transmit).
    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.presence.is_closing() {
            return self.next_transmit();
        }
        if self.has_sliced_work() {
            return Some(self.context.now);
        }
        // No part acts when the discovery period ends, but `is_settled` may change then.
        let discovery_end = self.presence.discovering_until();
        earliest([
            self.next_transmit(),
            self.peers.next_timeout(),
            self.senders.next_timeout(),
            self.inbox.next_timeout(),
            self.histories.next_timeout(),
            self.directs.next_timeout(),
            self.leaves.next_timeout(),
            self.patterns.next_timeout(),
            self.fec.next_timeout(),
            (discovery_end > self.context.now).then_some(discovery_end),
        ])
    }

    /// Acts on the timers that are due, and does one slice of the work on large messages. Calling
    /// it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.context.advance(now);
        self.work_one_slice();
        self.update(|router| router.handle_timeout());
        self.fec.handle_timeout(&self.context);
        self.senders.handle_timeout(&mut self.context);
        self.advance_leaves();
        self.deactivate_idle_channels();
    }

    /// Sets aside the channels that have nothing to do, so that they cost nothing for each
    /// datagram.
    fn deactivate_idle_channels(&mut self) {
        self.senders.deactivate_idle(self.context.now);
        self.histories.deactivate_idle(self.context.now);
    }

    /// Tells the endpoint what the wall clock shows at `now`. The wall clock is used only for the
    /// [timestamps](crate::Message::sent_at) of reliable messages.
    pub fn set_clock(&mut self, now: Instant, wall: SystemTime) {
        self.context.wall_clock = WallClock::new(now, Timestamp::from_system_time(wall));
    }

    /// Tells the endpoint that the machine was suspended for `span`, and that `now` leaves that
    /// time out. Call it before any other method after waking.
    pub fn note_sleep(&mut self, now: Instant, span: Duration) {
        self.context.advance(now);
        self.context.add_sleep(span);
        // After a shorter sleep, what was missed looks like ordinary delay or loss.
        if span > self.context.timing.max_delay() {
            self.presence.rediscover(&self.context);
            self.histories
                .reconcile_all(&mut self.senders, &mut self.context);
        }
    }

    /// Looks for other members again, as at the start. Call it when a network has come up.
    pub fn rediscover(&mut self, now: Instant) {
        self.context.advance(now);
        self.presence.rediscover(&self.context);
    }

    /// Stops or resumes transmitting.
    ///
    /// While the member is silent, the messages that it sends wait in their queues. When it
    /// resumes, it confirms what it has received and requests what it has missed.
    pub fn set_silent(&mut self, now: Instant, silent: bool) {
        self.context.advance(now);
        if self.context.config.silent == silent {
            return;
        }
        self.context.config.silent = silent;
        self.update(|router| {
            router.reschedule_feedback(None);
            router.presence.rediscover(router.context);
            let histories = &mut *router.histories;
            histories.handle_silence_change(router.senders, router.context);
        });
    }

    /// Starts saying goodbye to the group. Keep driving the endpoint until it
    /// [is closed](Self::is_closed).
    ///
    /// Messages that are still queued are never sent, and their readers get a gap. Direct messages
    /// that have not been confirmed are missed.
    pub fn close(&mut self, now: Instant) {
        let now = self.context.advance(now);
        self.presence.close(now);
        self.directs.abandon_flows(&mut self.context);
    }

    /// Whether the last goodbye has been sent. A silent member sends none, and so closes at once.
    pub fn is_closed(&self) -> bool {
        self.presence.is_closed() || (self.presence.is_closing() && self.is_silent())
    }
}

#[cfg(test)]
mod tests;
