//! A command's node, which says goodbye however the command ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use parking_lot::{Mutex, MutexGuard};
use tersecast::{Channel, Error, Node};

use super::error::blame_caller;
use super::signal::close_on_signal;

/// How long a signal waits for a command that is [holding its node open](Session::hold_open). A
/// command that holds on for longer is taken to be blocked on its output.
const MAX_HOLD: Duration = Duration::from_millis(300);

/// A running node, which is closed on Ctrl-C or SIGTERM, or when the session is dropped.
pub struct Session {
    pub node: Node,
    gate: Arc<CloseGate>,
}

/// Lets a command finish one step before a signal closes its node.
#[derive(Debug, Default)]
struct CloseGate {
    /// Set when a signal has arrived, after which no new step may start.
    is_closing: AtomicBool,
    /// Held by the command during a step.
    step: Mutex<()>,
}

impl Session {
    /// Takes charge of `node`, and installs the signal handler.
    pub(super) fn new(node: Node) -> Result<Self> {
        let gate = Arc::new(CloseGate::default());
        let session = Self {
            node: node.clone(),
            gate: gate.clone(),
        };

        close_on_signal(move || {
            // Set the flag first, so that no new step starts once the current one has ended.
            gate.is_closing.store(true, Ordering::SeqCst);
            // Wait for a step that is under way. We want only the wait, not the lock.
            drop(gate.step.try_lock_for(MAX_HOLD));
            node.close();
        })?;
        Ok(session)
    }

    /// Keeps a signal from closing the node while the guard lives, for up to [`MAX_HOLD`]. Returns
    /// `None` if a signal has arrived already.
    pub fn hold_open(&self) -> Option<MutexGuard<'_, ()>> {
        // Lock before looking at the flag. A signal that comes after the look then waits for us.
        let guard = self.gate.step.lock();
        if self.gate.is_closing.load(Ordering::SeqCst) {
            return None;
        }
        Some(guard)
    }

    /// Fails if a signal has arrived or the node has failed. It is for a command that polls, and
    /// so makes no call that would tell it.
    pub fn check_running(&self) -> Result<(), Error> {
        if self.gate.is_closing.load(Ordering::SeqCst) {
            return Err(Error::Closed);
        }
        // Any wait reports a failure, and this one needs no channel.
        match self.node.wait_for_discovery(Duration::ZERO) {
            Ok(()) | Err(Error::Timeout) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Joins a channel that the user has named, so that a bad name is reported as misuse.
    pub fn join(&self, channel: &str, with_history: bool) -> Result<Channel> {
        let joined = if with_history {
            self.node.join_with_history(channel)
        } else {
            self.node.join(channel)
        };
        joined.map_err(blame_caller)
    }

    /// Like [`join`](Self::join), but only to send.
    pub fn join_to_send(&self, channel: &str) -> Result<Channel> {
        self.node.join_to_send(channel).map_err(blame_caller)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Dropping our clone would not close the node, because the signal handler has another.
        self.node.close();
    }
}
