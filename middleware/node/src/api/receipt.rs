//! Receipts, which tell a sender who has its reliable messages.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tersecast_protocol::{ChannelId, Member, Name, Progress};

use crate::dispatch::{DirectId, DirectOutcome, FinalConfirmations};
use crate::error::{Error, Result};
use crate::runtime::{Shared, State};

/// Tells how much of a reliable message has left, and which members have confirmed it.
///
/// A member confirms a message when it has decoded it, has a reader or a store for it, and has
/// saved it if it has a store. One receipt can also [cover a range](crate::Channel::receipt_for)
/// of messages.
///
/// ```no_run
/// # let node = tersecast::Node::builder().start()?;
/// # let room = node.join("#bridge")?;
/// let receipt = room.send("Man overboard")?;
/// if let Err(error) = receipt.wait_for(&["captain"], std::time::Duration::from_secs(5)) {
///     eprintln!("{error}"); // not confirmed by captain
/// }
/// # Ok::<(), tersecast::Error>(())
/// ```
///
/// An async task can await a receipt itself, which is the same as
/// [`wait_async`](Self::wait_async).
///
/// Dropping a receipt does not affect the message. A receipt may outlive the channel's handles.
/// The node then reads nothing more there, and leaves once its messages have been confirmed. The
/// receipt goes on saying who had confirmed by then.
#[derive(Debug, Clone)]
pub struct Receipt {
    shared: Arc<Shared>,
    channel: ChannelId,
    numbers: Range<u64>,
    /// Holding this is also what keeps the node in the channel while messages are unconfirmed.
    confirmations: FinalConfirmations,
    /// Present if the message is for one member. Such messages are numbered separately.
    direct: Option<DirectOutcome>,
}

impl Receipt {
    pub(super) fn new(
        shared: Arc<Shared>,
        channel: ChannelId,
        numbers: Range<u64>,
        confirmations: FinalConfirmations,
    ) -> Self {
        Self {
            shared,
            channel,
            numbers,
            confirmations,
            direct: None,
        }
    }

    pub(super) fn direct(
        shared: Arc<Shared>,
        id: DirectId,
        outcome: DirectOutcome,
        confirmations: FinalConfirmations,
    ) -> Self {
        Self {
            direct: Some(outcome),
            ..Self::new(shared, id.channel, id.number..id.number + 1, confirmations)
        }
    }

    /// Returns the [number](crate::Message::number) of the message, or of the first in a range.
    pub fn number(&self) -> u64 {
        self.numbers.start
    }

    /// Returns how far the message has got, without waiting.
    pub fn progress(&self) -> Progress {
        self.progress_in(&self.shared.lock())
    }

    /// Waits until the message has left, and no live reader of the channel is still pending.
    ///
    /// Success does not mean that anyone has a message to the whole channel. The channel may have
    /// no readers, and some may have missed it. The returned [`Progress`] lists who confirmed and
    /// who missed it.
    ///
    /// # Errors
    ///
    /// - [`Error::Unconfirmed`], with their names, if readers are still pending after `timeout`.
    /// - [`Error::Timeout`] if none is, but the message has not left or the node is still
    ///   discovering the other members.
    /// - [`Error::Unreachable`] if the message was [for one member](crate::Channel::send_to), and
    ///   that has gone without confirming it.
    /// - [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub fn wait(&self, timeout: Duration) -> Result<Progress> {
        let waited = self
            .shared
            .wait_for(timeout, |state, now| self.outcome(state, now));

        waited.unwrap_or_else(|error| {
            let pending = self.progress().pending;
            Err(error.naming_unconfirmed(pending.iter().map(Member::to_string).collect()))
        })
    }

    /// The async form of [`wait`](Self::wait), with no timeout.
    ///
    /// # Errors
    ///
    /// The same as for `wait`, except for those that come from its timeout.
    pub async fn wait_async(&self) -> Result<Progress> {
        let attempt = |state: &mut State, now| self.outcome(state, now);
        self.shared.wait_for_async(attempt).await?
    }

    /// Waits until the message has left, and a member with each of these names has confirmed it.
    /// Case does not matter in a name.
    ///
    /// # Errors
    ///
    /// - [`Error::Unconfirmed`], with the names that are still missing after `timeout`, or as soon
    ///   as the node has left the channel.
    /// - [`Error::Timeout`] if none is missing, but the message has not left.
    /// - [`Error::Invalid`] if one of `names` could not be a member's name.
    /// - [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub fn wait_for(&self, names: &[&str], timeout: Duration) -> Result<Progress> {
        check_names(names)?;
        let waited = self
            .shared
            .wait_for(timeout, |state, _| self.outcome_for(names, state));

        waited.unwrap_or_else(|error| {
            Err(error.naming_unconfirmed(unconfirmed(names, &self.progress())))
        })
    }

    /// The async form of [`wait_for`](Self::wait_for), with no timeout.
    ///
    /// # Errors
    ///
    /// The same as for `wait_for`, except for those that come from its timeout.
    pub async fn wait_for_async(&self, names: &[&str]) -> Result<Progress> {
        check_names(names)?;
        let attempt = |state: &mut State, _| self.outcome_for(names, state);
        self.shared.wait_for_async(attempt).await?
    }

    fn progress_in(&self, state: &State) -> Progress {
        if let Some(progress) = self.final_progress() {
            return progress;
        }

        let endpoint = &state.endpoint;
        let progress = match self.direct {
            Some(_) => endpoint.direct_progress(self.channel, self.number()),
            None => endpoint.progress_of(self.channel, self.numbers.clone()),
        };
        progress.unwrap_or_default()
    }

    /// Returns the progress if it can no longer change.
    fn final_progress(&self) -> Option<Progress> {
        match &self.direct {
            Some(outcome) => outcome.get().cloned(),
            None => Some(self.confirmations.get()?.progress_of(self.numbers.clone())),
        }
    }

    /// Returns the result of a wait for all readers, if there is nobody left to wait for.
    fn outcome(&self, state: &State, now: Instant) -> Option<Result<Progress>> {
        if let Some(outcome) = &self.direct {
            let progress = outcome.get()?;
            return Some(match progress.missed.first() {
                None => Ok(progress.clone()),
                Some(member) => Err(Error::Unreachable(format!(
                    "{member} left or went out of reach before it confirmed the message"
                ))),
            });
        }
        if let Some(progress) = self.final_progress() {
            return Some(Ok(progress));
        }

        // A node that has just started has no pending readers only because it has not heard them.
        let progress = self.progress_in(state);
        let is_done =
            progress.is_sent && progress.pending.is_empty() && !state.endpoint.is_discovering(now);
        is_done.then_some(Ok(progress))
    }

    /// Returns the result of a wait for these names, if they have all confirmed or never will.
    fn outcome_for(&self, names: &[&str], state: &State) -> Option<Result<Progress>> {
        let progress = self.progress_in(state);
        let missing = unconfirmed(names, &progress);
        if missing.is_empty() {
            return progress.is_sent.then_some(Ok(progress));
        }
        self.final_progress()
            .map(|_| Err(Error::Unconfirmed(missing)))
    }
}

/// Awaiting a receipt is the same as [`Receipt::wait_async`].
impl IntoFuture for Receipt {
    type Output = Result<Progress>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.wait_async().await })
    }
}

/// Refuses a name that no member could have, since a wait for it would only time out.
fn check_names(names: &[&str]) -> Result<()> {
    for name in names {
        Name::new(name).map_err(Error::from_protocol)?;
    }
    Ok(())
}

/// Returns those of `names` that no member with that name has confirmed.
fn unconfirmed(names: &[&str], progress: &Progress) -> Vec<String> {
    let has_confirmed = |name: &str| {
        progress
            .confirmed
            .iter()
            .any(|member| member.is_called(name))
    };
    names
        .iter()
        .filter(|name| !has_confirmed(name))
        .map(|&name| name.to_owned())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    #[test]
    fn names_are_matched_in_any_case_and_reported_as_given() {
        let mut progress = Progress::default();
        progress.confirmed.push(member(1));
        assert_eq!(member(1).name(), "helm");

        assert_eq!(unconfirmed(&["HELM", "Cook"], &progress), ["Cook"]);
    }

    #[test]
    fn only_a_timeout_is_put_down_to_the_members() {
        let explain = |error: Error, names: &[&str]| {
            let names = names.iter().map(|&name| name.into()).collect();
            error.naming_unconfirmed(names).to_string()
        };
        assert_eq!(
            explain(Error::Timeout, &["a", "b"]),
            "not confirmed by a, b"
        );
        assert_eq!(explain(Error::Timeout, &[]), "timed out");
        assert_eq!(explain(Error::Closed, &["a"]), "the node has been closed");
    }
}
