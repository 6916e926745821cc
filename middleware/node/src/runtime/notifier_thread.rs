//! The notifier: the thread on which the app's wakers and callbacks are called and dropped.
//!
//! It holds none of the node's locks and does none of its work, so the app's code may call the
//! node in any way from there.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::shared::Shared;
use crate::dispatch::{Job, Notifier};

/// How long a close waits for the app's last callbacks to return. One may be waiting for a lock
/// that the closing thread holds, so the wait has to end.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

/// The running notifier thread. Dropping this lets it finish its jobs, and stops it.
#[derive(Debug)]
pub(super) struct NotifierThread {
    notifier: Notifier,
    thread: Option<JoinHandle<()>>,
    /// Nothing is sent on this channel. It closes when the thread has done its last job.
    finished: Receiver<()>,
}

impl NotifierThread {
    pub fn spawn(shared: &Arc<Shared>, jobs: Receiver<Job>) -> io::Result<Self> {
        let notifier = shared.notifier().clone();
        let (running, finished) = crossbeam_channel::bounded(0);

        let shared = shared.clone();
        let body = move || {
            let _running = running;
            for job in jobs {
                if matches!(job, Job::Stop) {
                    return;
                }
                // After a panic the thread goes on, since the other tasks must learn of it.
                shared.fail_on_panic(|| job.run());
            }
        };
        let thread = thread::Builder::new()
            .name("tersecast-wake".into())
            .spawn(body)?;

        Ok(Self {
            notifier,
            thread: Some(thread),
            finished,
        })
    }
}

impl Drop for NotifierThread {
    fn drop(&mut self) {
        self.notifier.submit(Job::Stop);
        let Some(thread) = self.thread.take() else {
            return;
        };

        // A callback may itself be closing the node.
        if thread.thread().id() == thread::current().id() {
            return;
        }
        if self.finished.recv_timeout(STOP_TIMEOUT) == Err(RecvTimeoutError::Disconnected) {
            // The thread catches the panics of its jobs, so this cannot fail.
            let _ = thread.join();
        }
    }
}
