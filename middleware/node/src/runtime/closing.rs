//! Shuts a node down in order: flush, say goodbye, save, and stop the threads.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tersecast_protocol::log::debug;
use tersecast_protocol::{Endpoint, FlushMark, Member};

use super::notifier_thread::NotifierThread;
use super::saver::Saver;
use super::saving::save_changes;
use super::shared::Shared;
use crate::error::{Error, Result};
use crate::metrics::Metrics;

/// How long a closing link waits for the app to take its goodbye for the line.
const LINE_GOODBYE_TIMEOUT: Duration = Duration::from_millis(500);

/// The threads of a running node.
#[derive(Debug)]
pub(super) struct Threads {
    pub driver: JoinHandle<()>,
    pub saver: Option<Saver>,
    pub notifier: NotifierThread,
    pub metrics: Metrics,
}

/// Closes a node, after waiting up to `timeout` for what it has sent to be confirmed. The node is
/// closed even if this fails.
pub(super) fn close(shared: &Shared, threads: Threads, timeout: Duration) -> Result<()> {
    // Finish sending while the driver is still running.
    let flushed = flush(shared, timeout);
    close_line(shared);

    // The goodbye confirms only what has been saved. If this fails, the saver tries once more.
    let saved = match shared.lock_store() {
        Some(mut store) => save_changes(&mut store, shared),
        None => Ok(()),
    };

    // The driver sends the goodbye and exits. A panic in it has been reported already.
    shared.update(|state, now| {
        state.endpoint.close(now);
        state.is_closed = true;
    });
    shared.wake_driver();
    let _ = threads.driver.join();

    // No more events can arrive. Stop the app from reading any further reliable ones, so that the
    // last save records exactly what it has taken.
    shared.update(|state, _| state.dispatcher.withdraw_unread());
    drop(threads.saver);
    drop(threads.metrics);

    // Only now do readers see the end, so an app that exits then leaves a complete store.
    let mut state = shared.lock();
    state.dispatcher.close();
    state.has_stopped = true;
    debug!("closed node");
    shared.notify_waiters(state);

    // This goes last, because it is what tells the app's tasks of the close.
    drop(threads.notifier);
    flushed.and(saved)
}

/// Waits for what has been sent so far to be confirmed. Readers get a gap for whatever they lack
/// when this gives up.
fn flush(shared: &Shared, timeout: Duration) -> Result<()> {
    // Refuse further messages from here on, as nothing would wait for them to arrive.
    let mut group = shared.update(|state, now| {
        state.is_closing = true;
        EndpointFlush::begin(&mut state.endpoint, now)
    });
    shared.notify_waiters(shared.lock());

    let mut line = None;
    let mut is_in_vain = false;
    let waited = shared.wait_for(timeout, |state, now| {
        // The group goes first. A link's line is flushed once that has finished.
        let mut is_done = group.advance(&state.endpoint, now);
        // A silent endpoint will not send what it has queued.
        is_in_vain = !is_done && state.endpoint.is_silent();

        if is_done && let Some(endpoint) = state.line_endpoint() {
            let line = line.get_or_insert_with(|| EndpointFlush::begin(endpoint, now));
            is_done = line.advance(endpoint, now) || endpoint.is_silent();
        }
        (is_done || is_in_vain).then_some(())
    });

    let outcome = if is_in_vain {
        Err(Error::Timeout)
    } else {
        waited
    };
    outcome.map_err(|error| error.naming_unconfirmed(group.awaited(&shared.lock().endpoint)))
}

/// If the node is a link, says goodbye on the line and waits briefly for that to leave.
fn close_line(shared: &Shared) {
    shared.update(|state, now| {
        if let Some(line) = state.line_endpoint() {
            line.close(now);
        }
    });
    // It is the app's thread in `Link::transmit` that sends the goodbye.
    shared.notify_waiters(shared.lock());

    // This times out if the line is down. The far end then sees the link expire.
    let _ = shared.wait_for(LINE_GOODBYE_TIMEOUT, |state, _| {
        let is_closed = state.line_endpoint().is_none_or(|line| line.is_closed());
        is_closed.then_some(())
    });
}

/// A flush of all of an endpoint's channels.
struct EndpointFlush {
    /// A mark for each channel that has yet to be flushed.
    marks: Vec<FlushMark>,
}

impl EndpointFlush {
    fn begin(endpoint: &mut Endpoint, now: Instant) -> Self {
        let channels: Vec<_> = endpoint.channels().collect();
        let mut marks = Vec::new();
        for channel in channels {
            marks.push(endpoint.flush_mark(now, channel));
        }
        Self { marks }
    }

    /// Forgets the channels that have been flushed. Returns whether that is all of them.
    fn advance(&mut self, endpoint: &Endpoint, now: Instant) -> bool {
        self.marks.retain(|mark| !endpoint.is_flushed(now, mark));
        self.marks.is_empty()
    }

    /// Returns the names of the members that the flush is still waiting for.
    fn awaited(&self, endpoint: &Endpoint) -> Vec<String> {
        let marks = self.marks.iter();
        let mut members: Vec<Member> = marks.flat_map(|mark| endpoint.awaited_for(mark)).collect();
        members.sort();
        members.dedup();
        members.iter().map(Member::to_string).collect()
    }
}
