//! The saver: the thread that writes received messages, and how far the app has read, to the store.
//!
//! A member with a store confirms a message only once it is on disk, so the saver starts a write
//! as soon as a confirmation is waiting. Whatever arrives during one write goes into the next, as
//! in a database's group commit. A lone message is thus confirmed after one sync, while the
//! messages of a stream share each sync.
//!
//! The saver also does the disk I/O for which no thread of the app's can wait: it writes the
//! messages of async tasks, and reads the channels that subscriptions are to follow.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, select};

use super::joining::follow_wanted_channels;
use super::saving::{save_async_sends, save_changes};
use super::shared::Shared;
use crate::notice::Notice;

/// How often changes that no confirmation waits for are saved, and how often a failed write is
/// retried. After a crash, the app may get again what it took during this long.
const SAVE_INTERVAL: Duration = Duration::from_millis(200);

/// The running saver thread. Dropping this saves once more, and closes the store.
#[derive(Debug)]
pub(super) struct Saver {
    /// Nothing is sent on this channel; closing it is the signal to stop.
    stop: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Saver {
    /// Starts the thread, if the node has a store.
    pub fn spawn(shared: &Arc<Shared>) -> io::Result<Option<Self>> {
        if !shared.has_store() {
            return Ok(None);
        }

        let (stop, stopped) = crossbeam_channel::bounded(0);
        // One pending request stands for any number of them.
        let (request_sender, requests) = crossbeam_channel::bounded(1);
        shared.lock().save_requests = Some(request_sender);

        let shared = shared.clone();
        let body = move || {
            shared.fail_on_panic(|| run(&shared, &requests, &stopped));
            if let Some(mut store) = shared.lock_store() {
                store.close();
            }
        };
        let thread = thread::Builder::new()
            .name("tersecast-store".into())
            .spawn(body)?;

        Ok(Some(Self {
            stop: Some(stop),
            thread: Some(thread),
        }))
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(thread) = self.thread.take() {
            // A panic on that thread has already been reported as the node's failure.
            let _ = thread.join();
        }
    }
}

/// Saves on each request and at each interval, and one last time when told to stop.
fn run(shared: &Shared, requests: &Receiver<()>, stopped: &Receiver<()>) {
    let no_requests = crossbeam_channel::never();
    let mut is_failing = false;

    loop {
        // While writes fail, every datagram brings another request. Retry only by the timer.
        let requests = if is_failing { &no_requests } else { requests };
        let is_stopping = select! {
            recv(stopped) -> _ => true,
            recv(requests) -> _ => false,
            default(SAVE_INTERVAL) => false,
        };

        // This runs after the signal to stop as well, so that the last changes are saved.
        let Some(mut store) = shared.lock_store() else {
            return;
        };
        follow_wanted_channels(&mut store, shared);
        save_async_sends(&mut store, shared);
        let outcome = save_changes(&mut store, shared);
        drop(store);

        let mut state = shared.lock();
        // Only the start and the end of a series of failures concern the app.
        match &outcome {
            Err(error) if !is_failing => {
                let cause = error.to_string();
                state.dispatcher.raise(Notice::NotSaving { cause });
            }
            Ok(()) if is_failing => state.dispatcher.clear_not_saving(),
            _ => {}
        }
        is_failing = outcome.is_err();
        state.is_store_failing = is_failing;

        if is_stopping {
            return;
        }
    }
}
