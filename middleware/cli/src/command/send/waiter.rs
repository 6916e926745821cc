//! Waits on the network for `send`: within its `--timeout`, and never for long without a word.

use std::thread;
use std::time::{Duration, Instant};

use tersecast::{Error, Member};

use crate::network::{Deadline, Session};
use crate::output::StatusReporter;

/// How long a wait lasts before the user is told what it is for.
pub const EXPLAIN_WAIT_AFTER: Duration = Duration::from_secs(3);

/// How often a condition is checked if the library has no call that waits for it.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Runs the waits of one command.
pub struct Waiter<'a> {
    session: &'a Session,
    pub deadline: Deadline,
    status: StatusReporter,
}

impl<'a> Waiter<'a> {
    pub fn new(session: &'a Session, deadline: Deadline) -> Self {
        Self {
            session,
            deadline,
            status: StatusReporter::default(),
        }
    }

    /// Repeats a blocking call, with a short timeout each time, until the deadline.
    ///
    /// Between attempts it tells the user what `describe_wait` says that it is waiting for.
    pub fn retry<T>(
        &mut self,
        mut attempt: impl FnMut(Duration) -> Result<T, Error>,
        describe_wait: impl Fn() -> Option<String>,
    ) -> Result<T, Error> {
        loop {
            let timeout = self.deadline.left().min(EXPLAIN_WAIT_AFTER);
            let result = attempt(timeout);

            let has_timed_out = result.as_ref().is_err_and(is_timeout);
            if !has_timed_out || self.deadline.left().is_zero() {
                return result;
            }
            if let Some(awaited) = describe_wait() {
                self.explain(&awaited);
            }
        }
    }

    /// Like [`retry`](Self::retry), for a `check` that does not block. It waits until that
    /// returns something.
    pub fn poll<T>(
        &mut self,
        mut check: impl FnMut() -> Result<Option<T>, Error>,
        describe_wait: impl Fn() -> Option<String>,
    ) -> Result<T, Error> {
        let session = self.session;
        let attempt = |timeout: Duration| {
            let started = Instant::now();
            loop {
                session.check_running()?;
                if let Some(found) = check()? {
                    return Ok(found);
                }

                let left = timeout.saturating_sub(started.elapsed());
                if left.is_zero() {
                    return Err(Error::Timeout);
                }
                thread::sleep(left.min(POLL_INTERVAL));
            }
        };
        self.retry(attempt, describe_wait)
    }

    /// Tells the user what the command is waiting for, unless that was the last thing it said.
    pub fn explain(&mut self, awaited: &str) {
        self.status.report(format_args!("waiting for {awaited}"));
    }
}

/// A send that times out reports a full queue, and a receipt names who has not confirmed.
fn is_timeout(error: &Error) -> bool {
    matches!(error, Error::Timeout | Error::Full | Error::Unconfirmed(_))
}

/// Says why a wait ended, in the user's terms. Only a signal closes the node during one.
pub fn describe_error(error: &Error) -> String {
    match error {
        Error::Closed => "interrupted".into(),
        error if is_timeout(error) => "timed out".into(),
        other => other.to_string(),
    }
}

pub fn list_names(members: &[Member]) -> String {
    let mut names = Vec::new();
    for member in members {
        if member.is_link() {
            names.push(format!("the link {}", member.name()));
        } else {
            names.push(member.name().to_owned());
        }
    }
    names.join(", ")
}
