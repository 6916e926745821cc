//! What the app's threads and the driver share. App threads call the endpoint themselves, under one lock,
//! and wake the driver only if that gives it something to do sooner.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tersecast_protocol::Endpoint;

use crate::error::{Error, Result};
use crate::net::InterfaceReport;
use crate::rooms::Rooms;
use crate::store::Store;

/// Waiters look again this often unprompted, since some of what they wait for is only time passing.
const RECHECK: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct State {
    pub endpoint: Endpoint,
    pub rooms: Rooms,
    /// When the driver will wake by itself, or `None` if it is awake or being woken.
    pub asleep_until: Option<Instant>,
    /// Whether the driver holds a datagram that has not left yet.
    pub is_sending: bool,
    pub interfaces: Vec<InterfaceReport>,
    pub store_is_failing: bool,
    pub is_closed: bool,
}

#[derive(Debug)]
pub(crate) struct Shared {
    /// Whoever needs both locks takes this one first.
    pub store: Option<Mutex<Store>>,
    state: Mutex<State>,
    changed: Condvar,
    waker: mio::Waker,
}

impl Shared {
    pub fn new(endpoint: Endpoint, store: Option<Store>, waker: mio::Waker) -> Self {
        let (rooms, interfaces) = Default::default();
        let state = State {
            endpoint,
            rooms,
            asleep_until: None,
            is_sending: false,
            interfaces,
            store_is_failing: false,
            is_closed: false,
        };
        Self { store: store.map(Mutex::new), state: Mutex::new(state), changed: Condvar::new(), waker }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Has every waiter look again.
    pub fn notify(&self) {
        self.changed.notify_all();
    }

    /// Makes a change, and sets off whatever follows from it.
    #[inline]
    pub fn update<T>(&self, change: impl FnOnce(&mut State, Instant) -> T) -> T {
        let (mut state, now) = (self.lock(), Instant::now());
        let result = change(&mut state, now);
        self.follow_up(&mut state, now);
        result
    }

    /// Calls `attempt` until it gives something, each time that the state may have changed.
    #[inline]
    pub fn wait<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut State, Instant) -> Option<T>,
    ) -> Result<T> {
        let (mut state, began) = (self.lock(), Instant::now());
        let mut now = began;
        loop {
            let result = attempt(&mut state, now);
            self.follow_up(&mut state, now);
            match (result, timeout.saturating_sub(now - began)) {
                (Some(result), _) => return Ok(result),
                _ if state.is_closed => return Err(Error::Closed),
                (_, Duration::ZERO) => return Err(Error::Timeout),
                (_, left) => drop(self.changed.wait_for(&mut state, left.min(RECHECK))),
            }
            now = Instant::now();
        }
    }

    #[inline]
    fn follow_up(&self, state: &mut State, now: Instant) {
        let State { endpoint, rooms, asleep_until, .. } = state;
        rooms.dispatch(endpoint, now);
        if asleep_until.take_if(|until| endpoint.poll_timeout().is_some_and(|due| due < *until)).is_some() {
            self.wake();
        }
    }

    pub fn wake(&self) {
        let _driver_wakes_by_itself_soon = self.waker.wake();
    }
}
