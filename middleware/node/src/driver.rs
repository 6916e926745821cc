//! The thread that moves datagrams between the sockets and the endpoint, and keeps its time.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use mio::{Events, Poll};

use crate::event::{Notice, Noticed};
use crate::net::Sockets;
use crate::shared::{Shared, State};

/// The most datagrams in one direction before the other has a turn.
const BATCH: usize = 32;
/// How soon a datagram that no socket had room for is tried again.
const RETRY: Duration = Duration::from_millis(1);
/// Longer than a heartbeat, so that even a silent node would have heard someone.
const ALONE_AFTER: Duration = Duration::from_secs(10);
/// The goodbyes are given this long to leave.
const FAREWELL: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(crate) struct Driver {
    shared: Arc<Shared>,
    poll: Poll,
    sockets: Sockets,
    loss: f64,
    incoming: Vec<u8>,
    /// Empty unless a datagram waits for room.
    outgoing: Vec<u8>,
    noticed: Noticed,
    alone_at: Option<Instant>,
}

impl Driver {
    /// Opens the sockets that can be opened, so that nothing sent to the group from now on is missed.
    pub fn new(shared: Arc<Shared>, poll: Poll, sockets: Sockets, loss: f64) -> Self {
        let (incoming, outgoing, noticed) = (vec![0; 1 << 16], Vec::new(), Noticed::default());
        let mut driver = Self { shared, poll, sockets, loss, incoming, outgoing, noticed, alone_at: None };
        driver.keep_time();
        driver
    }

    pub fn run(mut self) {
        let (mut events, mut give_up) = (Events::with_capacity(8), None);
        loop {
            let has_more = self.receive();
            self.keep_time();
            self.transmit();

            let (mut state, now) = (self.shared.lock(), Instant::now());
            let can_send = self.sockets.any_is_open();
            if state.is_closed
                && (state.endpoint.is_closed() || !can_send || now >= *give_up.get_or_insert(now + FAREWELL))
            {
                return;
            }
            let due = match self.outgoing.is_empty() {
                _ if has_more || can_send && self.outgoing.is_empty() && state.is_sending => Some(now),
                _ if !can_send => None,
                true => state.poll_timeout(),
                false => Some(now + RETRY),
            };
            let wake_at = due.into_iter().fold(self.sockets.next_scan(), Instant::min);
            state.asleep_until = (wake_at > now && can_send && self.outgoing.is_empty()).then_some(wake_at);
            self.shared.notify(state);
            if wake_at > now {
                let _interrupted = self.poll.poll(&mut events, Some(wake_at - now));
            }
        }
    }

    /// Says whether there may be more to read.
    fn receive(&mut self) -> bool {
        for _ in 0..BATCH {
            let Some((length, from)) = self.sockets.receive(&mut self.incoming) else { return false };
            if self.loss > 0.0 && fastrand::f64() < self.loss {
                continue;
            }
            let (mut state, now) = (self.shared.lock(), Instant::now());
            state.asleep_until = None;
            let (datagram, mark @ (offset, bytes)) = (&self.incoming[..length], state.endpoint.mark());
            if datagram.get(offset..offset + bytes.len()) == Some(&bytes) {
                self.sockets.mute_echoes(mark);
            }
            let result = state.endpoint.handle_datagram(now, datagram);
            state.dispatch(now);
            drop(state);
            match result {
                Ok(()) => self.sockets.note_member(from, now),
                Err(reason) if self.noticed.is_due(reason, now) => {
                    self.sockets.notices.push(Notice::Dropping { from: from.ip(), reason })
                }
                Err(_) => {}
            }
        }
        true
    }

    fn keep_time(&mut self) {
        let now = Instant::now();
        let scans = now >= self.sockets.next_scan();
        let has_opened = self.sockets.scan(now, self.poll.registry());
        let mut state = self.shared.lock();
        state.asleep_until = None;
        let State { endpoint, link, rooms, interfaces, express, .. } = &mut *state;
        self.sockets.transmits = !endpoint.is_silent();
        if has_opened {
            endpoint.rediscover(now);
            self.alone_at = self
                .alone_at
                .or(interfaces.iter().all(|old| old.trouble.is_some()).then_some(now + ALONE_AFTER));
        }
        if scans || !self.sockets.notices.is_empty() {
            *interfaces = self.sockets.reports().collect();
            express.shortcut = self.sockets.shortcut();
            rooms.tidy(endpoint);
        }
        if self.alone_at.is_some() && endpoint.peers().any(|peer| peer.member.is_some()) {
            self.alone_at = None;
        }
        if self.alone_at.take_if(|at| *at <= now && !endpoint.is_discovering(now)).is_some() {
            rooms.notify(Notice::Alone {
                interfaces: interfaces.iter().map(|interface| interface.name.clone()).collect(),
            });
        }
        self.sockets.notices.drain(..).for_each(|notice| rooms.notify(notice));
        endpoint.set_clock(now, SystemTime::now());
        endpoint.handle_timeout(now);
        link.iter_mut().for_each(|link| link.far.handle_timeout(now));
        state.dispatch(now);
    }

    /// With no interface up nothing is taken from the endpoint, so messages wait rather than vanish.
    fn transmit(&mut self) {
        for _ in 0..BATCH {
            if !self.sockets.any_is_open() {
                return;
            }
            if self.outgoing.is_empty() {
                let mut state = self.shared.lock();
                if !state.express.datagram.is_empty() {
                    std::mem::swap(&mut self.outgoing, &mut state.express.datagram);
                }
                state.is_sending = !self.outgoing.is_empty()
                    || state.endpoint.poll_transmit(Instant::now(), &mut self.outgoing);
                if !state.is_sending {
                    return self.outgoing.clear();
                }
            }
            if !self.sockets.send(&self.outgoing) || !self.sockets.any_is_open() {
                return;
            }
            self.outgoing.clear();
        }
    }
}
