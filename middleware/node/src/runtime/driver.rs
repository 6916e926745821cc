//! The driver: the thread that keeps a node running whatever the app does.
//!
//! Each round, it receives a batch of datagrams, follows the interfaces, runs the protocol's
//! timers, and transmits a batch. Then it sleeps until a datagram arrives, its deadline comes, or
//! another thread wakes it.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Registry};

use super::shared::{Shared, StateGuard};
use super::state::State;
use crate::notice::Notice;

/// The most datagrams that move in one direction before the other direction and the timers have
/// a turn. A larger batch has less overhead, but delays acknowledgements under load.
const BATCH_DATAGRAMS: usize = 32;

/// The driver never looks at which events woke it, so a small buffer is enough.
const EVENT_CAPACITY: usize = 8;

/// How long a node hears nobody before it raises [`Notice::Alone`]. This is longer than the
/// interval between heartbeats, so even a silent node, which cannot ask, would have heard others.
const ALONE_AFTER: Duration = Duration::from_secs(10);

/// How long a closing node keeps trying to send its goodbyes.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(3);

/// The driver thread's own state.
#[derive(Debug)]
pub(super) struct Driver {
    shared: Arc<Shared>,
    poll: Poll,
    alone_timer: AloneTimer,
}

impl Driver {
    /// Opens the sockets that can be opened, and starts the thread.
    ///
    /// The sockets are opened on the calling thread, so that the node misses nothing that is sent
    /// to the group after it has started.
    pub fn spawn(shared: Arc<Shared>, poll: Poll) -> io::Result<JoinHandle<()>> {
        let mut driver = Self {
            shared: shared.clone(),
            poll,
            alone_timer: AloneTimer::default(),
        };
        driver.run_timers();

        thread::Builder::new()
            .name("tersecast".into())
            .spawn(move || shared.fail_on_panic(|| driver.run()))
    }

    /// Runs rounds until the node has closed.
    fn run(&mut self) {
        let mut events = Events::with_capacity(EVENT_CAPACITY);
        let mut goodbye_deadline = None;

        loop {
            let has_more_to_receive = self.run_batch(State::receive);
            self.run_timers();
            // If more is waiting to be sent, the endpoint's deadline will say so.
            self.run_batch(State::transmit);

            let mut state = self.lock();
            let now = Instant::now();
            // Transmitting may have produced events.
            state.dispatch(now);

            // A closed node stays only until its goodbyes have left, or evidently cannot.
            if state.is_closed {
                let deadline = *goodbye_deadline.get_or_insert(now + GOODBYE_TIMEOUT);
                let can_send = state.pump.transport.is_open();
                if state.endpoint.is_closed() || !can_send || now >= deadline {
                    state.pump.transport.close();
                    return;
                }
            }

            // Readiness is edge-triggered, so we may sleep only once the sockets are empty.
            let wake_at = if has_more_to_receive {
                now
            } else {
                state.driver_deadline(now)
            };
            let will_sleep = wake_at > now;
            // Set this before the lock is released, so that any later change sees that the driver
            // needs waking.
            state.driver_wakes_at = will_sleep.then_some(wake_at);
            self.shared.notify_waiters(state);

            if will_sleep {
                // An error here is an interruption by a signal, which just starts the next round.
                let _ = self.poll.poll(&mut events, Some(wake_at - now));
            }
        }
    }

    /// Repeats `step` until it has no datagram to move, or has moved a whole batch. Returns `true`
    /// in the latter case.
    ///
    /// The lock is released between datagrams, so that app threads can get in.
    fn run_batch(&self, step: impl Fn(&mut State, Instant) -> bool) -> bool {
        for _ in 0..BATCH_DATAGRAMS {
            let mut state = self.lock();
            if !step(&mut state, Instant::now()) {
                return false;
            }
        }
        true
    }

    /// Locks the state, and records that the driver is awake and need not be woken.
    fn lock(&self) -> StateGuard<'_> {
        let mut state = self.shared.lock();
        state.driver_wakes_at = None;
        state
    }

    /// Does everything that depends on the time rather than on a datagram.
    fn run_timers(&mut self) {
        let mut state = self.shared.lock();
        let now = Instant::now();
        state.account_for_suspend(now);

        // Before the first scan there are no reports, which also counts as offline.
        let was_offline = state
            .interfaces
            .iter()
            .all(|report| report.trouble.is_some());
        let has_opened_socket = follow_interfaces(&mut state, self.poll.registry(), now);
        // Silence means nothing while offline, so the timer starts when an interface comes up.
        if was_offline && has_opened_socket {
            self.alone_timer.start(now);
        }
        self.alone_timer.check(&mut state, now);

        // Any thread that sends or receives may have left notices with the sockets.
        for notice in state.pump.take_notices() {
            state.dispatcher.raise(notice);
        }
        state.handle_timeout(now);
    }
}

/// Scans the interfaces if that is due, and refreshes their reports. Returns whether a socket
/// was opened.
fn follow_interfaces(state: &mut State, poller: &Registry, now: Instant) -> bool {
    let transport = &mut state.pump.transport;
    let is_scan_due = now >= transport.next_scan();
    let has_opened_socket = transport.scan(now, poller);
    transport.set_transmitting(!state.endpoint.is_silent());

    if has_opened_socket {
        // The new interface may lead to members that have never heard of this one.
        state.endpoint.rediscover(now);
    }

    // A failed send changes an interface between scans, and leaves a notice.
    if is_scan_due || transport.has_notices() {
        state.interfaces = transport.reports();
        // These have nothing to do with interfaces, but need doing about as often.
        let dispatcher = &mut state.dispatcher;
        dispatcher.remove_left_channels(&state.endpoint);
        dispatcher.unfollow_unused_channels(&mut state.endpoint, now);
    }
    has_opened_socket
}

/// Raises [`Notice::Alone`] if a node hears nobody after its first interface comes up.
#[derive(Debug, Default)]
struct AloneTimer {
    /// `None` unless the timer is running.
    deadline: Option<Instant>,
}

impl AloneTimer {
    /// Starts the timer, unless it is running already.
    fn start(&mut self, now: Instant) {
        self.deadline.get_or_insert(now + ALONE_AFTER);
    }

    /// Stops the timer if a member has been heard, and raises the notice if it has run out.
    fn check(&mut self, state: &mut State, now: Instant) {
        let Some(deadline) = self.deadline else {
            return;
        };
        if state.endpoint.peers().any(|peer| peer.member.is_some()) {
            self.deadline = None;
            return;
        }

        // On a slow network, discovery itself can outlast the timer.
        if now >= deadline && !state.endpoint.is_discovering(now) {
            self.deadline = None;
            let names = state.interfaces.iter().map(|report| report.name.clone());
            let interfaces = names.collect();
            state.dispatcher.raise(Notice::Alone { interfaces });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use tersecast_protocol::Outgoing;

    use super::*;
    use crate::event::Event;
    use crate::testing::Pair;

    /// Checks the timer at these times after its start, and returns those that raised the notice.
    fn times_alone(pair: Pair, seconds: [u64; 3]) -> Vec<u64> {
        let start = pair.now;
        let mut state = State::offline(pair.receiver, start);
        let notices = state.dispatcher.subscribe_to_notices();
        let mut timer = AloneTimer::default();
        timer.start(start);

        let mut raised_at = Vec::new();
        for second in seconds {
            timer.check(&mut state, start + Duration::from_secs(second));
            if let Poll::Ready(Ok(Event::Notice(Notice::Alone { .. }))) =
                notices.poll::<Event>(None, || {})
            {
                raised_at.push(second);
            }
        }
        raised_at
    }

    #[test]
    fn a_node_that_hears_nobody_says_so_once() {
        assert_eq!(times_alone(Pair::new(), [9, 10, 60]), [10]);
    }

    #[test]
    fn a_node_that_has_heard_a_member_is_not_alone() {
        let mut pair = Pair::new();
        pair.deliver(Outgoing::Reliable, "hello");
        assert!(times_alone(pair, [9, 10, 60]).is_empty());
    }
}
