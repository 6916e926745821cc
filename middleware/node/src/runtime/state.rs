//! Everything that a node's state lock protects, and the steps that any thread may take on it.
//!
//! Nothing here blocks or takes that lock. [`Shared`](super::Shared) does the locking and waiting.

use std::collections::BTreeSet;
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use crossbeam_channel::Sender;
use tersecast_protocol::log::debug;
use tersecast_protocol::{Change, ChannelId, Endpoint, Link, Match, Name, Purpose, Record};

use super::async_sends::AsyncSends;
use super::pump::Pump;
use super::waiting_tasks::WaitingTasks;
use crate::clock::SuspendDetector;
use crate::dispatch::{Dispatcher, HandleParts, JoinMode};
use crate::error::{Error, Result};
use crate::metrics::Snapshot;
use crate::net::InterfaceReport;
use crate::notice::{DiscardLimiter, Notice};
use crate::store::ChannelChanges;

/// A message of this size or more is *large*: copying or compressing it would hold the state lock
/// for a noticeable time. A small one takes some tens of microseconds at most.
const LARGE_MESSAGE_BYTES: usize = 16 << 10;

#[inline]
pub(crate) fn is_large(message_bytes: usize) -> bool {
    message_bytes >= LARGE_MESSAGE_BYTES
}

/// The mutable state of a node.
///
/// # Invariants
///
/// - A node that has failed is also closed. Its endpoint may have been left half updated, so it
///   is given no more datagrams, and its events and changes are not taken.
/// - `has_stopped` implies `is_closed`, which implies `is_closing`.
/// - `async_sends` and `wanted_channels` are empty unless the node has a store.
/// - While `driver_wakes_at` is `None`, the driver will look at the state again before it sleeps.
#[derive(Debug)]
pub(crate) struct State {
    /// The protocol's state machine for the node's multicast group.
    pub endpoint: Endpoint,
    /// Present if the node is a link. It holds a second endpoint, `far`, for the line.
    pub link: Option<Box<Link>>,
    pub dispatcher: Dispatcher,
    pub pump: Pump,
    /// The state of each interface, as the driver last saw it.
    pub interfaces: Vec<InterfaceReport>,

    /// The messages that the saver is to write for async tasks.
    pub async_sends: AsyncSends,
    /// The channels that the saver is to join for subscriptions.
    pub(super) wanted_channels: BTreeSet<Name>,
    /// The async tasks that are waiting for the state to change.
    pub(super) waiting_tasks: WaitingTasks,
    /// When the driver will wake by itself, or `None` if it is awake or has been woken.
    pub(super) driver_wakes_at: Option<Instant>,
    /// Wakes the saver, if there is a store.
    pub(super) save_requests: Option<Sender<()>>,
    /// Whether the last attempt to save failed.
    pub(super) is_store_failing: bool,
    /// Whether a close has begun. The node then accepts no more messages from the app.
    pub(super) is_closing: bool,
    /// Whether the node has stopped waiting for confirmations, and is saying goodbye or has.
    pub(super) is_closed: bool,
    /// Whether the close has finished.
    pub(super) has_stopped: bool,
    /// The panic's message, if one of the node's threads has panicked.
    pub(super) failure: Option<String>,
    suspends: SuspendDetector,
    line_discard_limiter: DiscardLimiter,
}

impl State {
    pub(super) fn new(
        endpoint: Endpoint,
        link: Option<Box<Link>>,
        dispatcher: Dispatcher,
        pump: Pump,
    ) -> Self {
        Self {
            endpoint,
            link,
            dispatcher,
            pump,
            interfaces: Vec::new(),
            async_sends: AsyncSends::default(),
            wanted_channels: BTreeSet::new(),
            waiting_tasks: WaitingTasks::default(),
            driver_wakes_at: None,
            save_requests: None,
            is_store_failing: false,
            is_closing: false,
            is_closed: false,
            has_stopped: false,
            failure: None,
            suspends: SuspendDetector::new(),
            line_discard_limiter: DiscardLimiter::default(),
        }
    }

    /// Returns the state of a node whose sockets have not been opened.
    #[cfg(test)]
    pub(super) fn offline(endpoint: Endpoint, now: Instant) -> Self {
        use crate::net::{Group, Sockets, Transport};

        let dispatcher = Dispatcher::new(Name::default(), false);
        let sockets = Sockets::new(Group::default(), now);
        let pump = Pump::new(Transport::Multicast(sockets), 0.0);
        Self::new(endpoint, None, dispatcher, pump)
    }

    /// Fails with [`Error::Failed`] if one of the node's threads has panicked.
    #[inline]
    pub fn check_health(&self) -> Result<()> {
        match &self.failure {
            Some(cause) => {
                debug_assert!(self.is_closed);
                Err(Error::Failed(cause.clone()))
            }
            None => Ok(()),
        }
    }

    /// Fails unless the node still accepts messages and subscriptions.
    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.is_closing {
            self.check_health()?;
            return Err(Error::Closed);
        }
        Ok(())
    }

    /// Returns the endpoint on the line, if the node is a link.
    pub fn line_endpoint(&mut self) -> Option<&mut Endpoint> {
        self.link.as_mut().map(|link| &mut link.far)
    }

    /// Tells the endpoints if the machine has been suspended. Call it before anything that may
    /// date a message.
    #[inline]
    pub fn account_for_suspend(&mut self, now: Instant) {
        if let Some(duration) = self.suspends.poll(now) {
            self.endpoint.note_sleep(now, duration);
            if let Some(line) = self.line_endpoint() {
                line.note_sleep(now, duration);
            }
        }
    }

    /// Passes on whatever the endpoint has produced. Events go to the app, or across the line if
    /// the node is a link, and the saver is woken if there is work for it.
    #[inline]
    pub(super) fn dispatch(&mut self, now: Instant) {
        if self.failure.is_some() {
            return;
        }

        // These go first, because joining a channel produces events.
        while let Some(change) = self.endpoint.poll_match() {
            self.handle_match(now, change);
        }

        // Notices go next, so that `HistoryTrimmed` comes before `CaughtUp`.
        self.dispatcher.dispatch_notices(&mut self.endpoint, now);
        match &mut self.link {
            None => self.dispatcher.dispatch_events(&mut self.endpoint, now),
            // A link has no channel handles, so only its notices are for the app.
            Some(link) => link.exchange(&mut self.endpoint, now, |event| {
                if let Some(notice) = Notice::from_protocol_event(event) {
                    self.dispatcher.raise(notice);
                }
            }),
        }

        if self.save_requests.is_some()
            && self.has_work_for_saver(now)
            && let Some(save_requests) = &self.save_requests
        {
            // If the channel is full, a request is pending already.
            let _ = save_requests.try_send(());
        }
    }

    fn has_work_for_saver(&mut self, now: Instant) -> bool {
        if self.endpoint.has_unsaved() || !self.wanted_channels.is_empty() {
            return true;
        }
        if !self.async_sends.has_waiting() {
            return false;
        }

        let channels = self.async_sends.channels();
        channels
            .into_iter()
            .any(|channel| self.has_room_to_stage(now, channel))
    }

    /// Transmits the message of `bytes` that the app has just queued, unless it is part of a burst
    /// or is so large that the app's thread should not be the one to compress it.
    #[inline]
    pub fn transmit_lone_message(&mut self, now: Instant, bytes: usize) {
        if !is_large(bytes) {
            self.pump.transmit_unless_burst(&mut self.endpoint, now);
        }
    }

    /// Receives one datagram from the group and dispatches its events. Returns whether there was
    /// a datagram.
    pub(super) fn receive(&mut self, now: Instant) -> bool {
        self.account_for_suspend(now);
        if self.failure.is_some() || !self.pump.receive(&mut self.endpoint, now) {
            return false;
        }
        self.dispatch(now);
        true
    }

    /// Transmits one datagram to the group. Returns whether one was sent.
    pub(super) fn transmit(&mut self, now: Instant) -> bool {
        self.account_for_suspend(now);
        self.pump.transmit(&mut self.endpoint, now)
    }

    /// Runs the protocol's timers that are due, and dispatches the resulting events.
    pub(super) fn handle_timeout(&mut self, now: Instant) {
        // The wall clock may be set at any time, so the endpoint gets a fresh reading each round.
        self.endpoint.set_clock(now, SystemTime::now());
        self.endpoint.handle_timeout(now);
        if let Some(line) = self.line_endpoint() {
            line.handle_timeout(now);
        }

        self.dispatch(now);
        self.dispatcher
            .leave_settled_channels(&mut self.endpoint, now);
    }

    /// Returns when the driver next has work.
    ///
    /// The deadline of a line's endpoint is left out. The app's thread in
    /// [`Link::transmit`](crate::Link::transmit) waits for that.
    pub(super) fn driver_deadline(&self, now: Instant) -> Instant {
        let link_deadline = self.link.as_ref().and_then(|link| link.poll_timeout());
        // `None` means no deadline, but `Option::min` would take it for the earliest.
        let protocol_deadline = match (self.endpoint.poll_timeout(), link_deadline) {
            (Some(endpoint), Some(link)) => Some(endpoint.min(link)),
            (endpoint, link) => endpoint.or(link),
        };
        self.pump.deadline(protocol_deadline, now)
    }

    /// Takes a datagram from a link's line. Returns whether it was a valid one from another link,
    /// and had not been received before.
    pub fn receive_from_line(&mut self, now: Instant, datagram: &[u8]) -> bool {
        if self.failure.is_some() {
            return false;
        }
        let Some(link) = &mut self.link else {
            return false;
        };

        // The endpoint ignores its own datagrams without an error, so go by its count.
        let received_before = link.far.datagrams_received();
        if let Err(reason) = link.far.handle_datagram(now, datagram)
            && self.line_discard_limiter.should_report(reason, now)
        {
            self.dispatcher.raise(Notice::DroppingFromLine { reason });
        }
        link.far.datagrams_received() > received_before
    }

    /// Runs the timers of a link's line, and writes its next datagram to `datagram`. Returns
    /// whether there was one.
    pub fn transmit_to_line(&mut self, now: Instant, datagram: &mut Vec<u8>) -> Result<bool> {
        if self.is_closed {
            return Err(Error::Closed);
        }
        let line = self.line_endpoint().ok_or(Error::Closed)?;
        line.handle_timeout(now);
        Ok(line.poll_transmit(now, datagram))
    }

    /// Takes the changes that the store has yet to be given.
    pub(super) fn take_changes(&mut self) -> ChannelChanges {
        if self.failure.is_some() {
            return Vec::new();
        }
        // How far the app has read is one of those changes.
        self.dispatcher.report_taken(&mut self.endpoint);
        self.endpoint.take_changes()
    }

    pub(super) fn metrics_snapshot(&self) -> Snapshot {
        Snapshot {
            member_name: self.endpoint.member().name().into(),
            stats: self.endpoint.stats(),
            line_stats: self.link.as_ref().map(|link| link.far.stats()),
            interfaces: self.interfaces.clone(),
            unread_events: self.dispatcher.unread_events() as u64,
            missed_events: self.dispatcher.missed_events(),
            is_store_failing: self.is_store_failing,
            has_failed: self.failure.is_some(),
        }
    }
}

/// Sending reliable messages on a node with a store. See [`saving`](super::saving).
impl State {
    /// Numbers reliable messages, and returns the records to save before they are sent.
    pub(super) fn stage(
        &mut self,
        now: Instant,
        channel: ChannelId,
        payloads: &[Bytes],
    ) -> Result<Vec<Record>> {
        self.check_open()?;
        let records = self.endpoint.stage_shared(now, channel, payloads);
        records.map_err(Error::from_protocol)
    }

    /// Fails as [`stage`](Self::stage) would, but changes nothing.
    pub fn check_room_to_stage(&mut self, now: Instant, channel: ChannelId) -> Result<()> {
        // Records that are dropped have used no number.
        self.stage(now, channel, &[Bytes::new()]).map(drop)
    }

    /// Returns `false` if the send queue is full. Any other failure is for the saver to report.
    pub(super) fn has_room_to_stage(&mut self, now: Instant, channel: ChannelId) -> bool {
        !matches!(self.check_room_to_stage(now, channel), Err(Error::Full))
    }
}

/// Joining channels. `saved` is what the store has for one. See [`joining`](super::joining).
impl State {
    /// Joins a channel for a new handle.
    pub(super) fn join(
        &mut self,
        now: Instant,
        name: &Name,
        mode: JoinMode,
        saved: Vec<Change>,
    ) -> Result<HandleParts> {
        self.check_open()?;
        let purpose = mode.purpose();
        let starts_afresh = self.endpoint.needs_saved(name, purpose);
        let joined = self.endpoint.join_for(now, name.clone(), purpose, saved);
        let channel = joined.map_err(Error::from_protocol)?;
        debug!(?name, ?channel, ?mode, "opened a handle");

        // The endpoint needs saved state exactly when it takes up the channel afresh, with or
        // without a store. Any latest values that we have cached from before are then out of date.
        if starts_afresh {
            self.dispatcher.clear_latest_values(channel);
        }
        let endpoint = &mut self.endpoint;
        Ok(self
            .dispatcher
            .add_handle(channel, name, mode, endpoint, now))
    }

    #[cold]
    fn handle_match(&mut self, now: Instant, change: Match) {
        match change {
            Match::Wanted(name) if self.save_requests.is_some() => {
                self.wanted_channels.insert(name);
            }
            Match::Wanted(name) => self.follow(now, &name, Ok(Vec::new())),
            Match::Unused(channel) => {
                let endpoint = &mut self.endpoint;
                self.dispatcher.mark_unused(channel, endpoint, now);
            }
            _ => {}
        }
    }

    /// Joins a channel for the subscriptions that match it, or tells them why it cannot.
    pub(super) fn follow(&mut self, now: Instant, name: &Name, saved: Result<Vec<Change>>) {
        // The subscription may have been dropped while the store was being read.
        if self.is_closing || !self.dispatcher.is_wanted(name) {
            return;
        }

        let starts_afresh = self.endpoint.needs_saved(name, Purpose::Read);
        let joined = saved.and_then(|saved| {
            let joined = self.endpoint.join_matched(now, name.clone(), saved);
            joined.map_err(Error::from_protocol)
        });
        let channel = match joined {
            Ok(channel) => channel,
            Err(error) => {
                return self
                    .dispatcher
                    .report_not_following(name, error.to_string());
            }
        };
        debug!(?name, ?channel, "following channel");

        if starts_afresh {
            self.dispatcher.clear_latest_values(channel);
        }
        self.dispatcher
            .follow(channel, name, &mut self.endpoint, now);
    }
}
