//! What the app's threads and the driver share. App threads call the endpoint themselves, under one lock,
//! and wake the driver only if that gives it something to do sooner.

use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tersecast_protocol::{Endpoint, Link};

use crate::error::{Error, Result};
use crate::event::{Event, Noticed};
use crate::express::Express;
use crate::net::InterfaceReport;
use crate::rooms::Rooms;
use crate::store::Store;
use crate::waiting::Waiters;

/// Waiters look again this often unprompted, since some of what they wait for is only time passing.
const RECHECK: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct State {
    pub endpoint: Endpoint,
    /// The rest of the node, if it is a link.
    pub link: Option<Box<Link>>,
    pub rooms: Rooms,
    pub line_noticed: Noticed,
    /// The tasks that wait for a change.
    tasks: Waiters,
    /// When the driver will wake by itself, or `None` if it is awake or being woken.
    pub asleep_until: Option<Instant>,
    /// Whether the driver holds a datagram that has not left yet.
    pub is_sending: bool,
    pub express: Express,
    pub interfaces: Vec<InterfaceReport>,
    pub store_is_failing: bool,
    pub is_closed: bool,
}

impl State {
    /// Hands on the endpoint's events: to the app, or across the link.
    #[inline]
    pub fn dispatch(&mut self, now: Instant) {
        let Self { endpoint, link, rooms, .. } = self;
        let Some(link) = link else { return rooms.dispatch(endpoint, now) };
        link.exchange(endpoint, now, |trouble| {
            if let Event::Notice(notice) = Event::from_protocol(trouble) {
                rooms.notify(notice);
            }
        });
    }

    /// When the driver next has something to do. A link's line is left to whoever serves it.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.endpoint
            .poll_timeout()
            .into_iter()
            .chain(self.link.as_ref().and_then(|link| link.poll_timeout()))
            .min()
    }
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
    pub fn new(endpoint: Endpoint, link: Option<Link>, store: Option<Store>, waker: mio::Waker) -> Self {
        let (rooms, tasks, interfaces) = Default::default();
        let state = State {
            endpoint,
            link: link.map(Box::new),
            rooms,
            tasks,
            line_noticed: Noticed::default(),
            asleep_until: None,
            is_sending: false,
            express: Express::default(),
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
    pub fn notify(&self, mut state: MutexGuard<'_, State>) {
        let tasks = std::mem::take(&mut state.tasks);
        drop(state);
        self.changed.notify_all();
        tasks.wake();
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

    /// Like [`wait`](Self::wait), for a task.
    pub fn poll<T>(
        &self,
        waker: &Waker,
        attempt: impl FnOnce(&mut State, Instant) -> Option<T>,
    ) -> Poll<Result<T>> {
        self.update(|state, now| match attempt(state, now) {
            Some(result) => Poll::Ready(Ok(result)),
            None if state.is_closed => Poll::Ready(Err(Error::Closed)),
            None => {
                state.tasks.add(waker);
                Poll::Pending
            }
        })
    }

    /// Waits for a change, no longer than until `deadline`.
    pub fn sleep(&self, state: &mut MutexGuard<'_, State>, deadline: Instant) {
        self.changed.wait_until(state, deadline);
    }

    #[inline]
    pub fn follow_up(&self, state: &mut State, now: Instant) {
        state.dispatch(now);
        state.express.is_wanted &= !state.is_sending;
        if !state.express.send(&mut state.endpoint, now) {
            (state.is_sending, state.asleep_until) = (true, None);
            self.wake();
        }
        if state.asleep_until.is_some_and(|until| state.poll_timeout().is_some_and(|due| due < until)) {
            state.asleep_until = None;
            self.wake();
        }
    }

    pub fn wake(&self) {
        let _driver_wakes_by_itself_soon = self.waker.wake();
    }
}
