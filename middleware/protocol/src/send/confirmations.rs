//! A copy of what a channel's readers have confirmed, for receipts that outlive the channel.

use std::ops::Range;

use super::ack_tracker::AckTracker;
use crate::event::Progress;

/// Who had confirmed which of this member's reliable messages in one channel, at one moment. See
/// [`confirmations`](crate::Endpoint::confirmations).
#[derive(Debug, Clone)]
pub struct Confirmations {
    pub(super) first_unsent: u64,
    pub(super) readers: AckTracker,
    pub(super) remote_readers: AckTracker,
}

impl Confirmations {
    /// What [`Endpoint::progress_of`](crate::Endpoint::progress_of) gave at that moment.
    pub fn progress_of(&self, numbers: Range<u64>) -> Progress {
        progress(
            numbers,
            self.first_unsent,
            &self.readers,
            &self.remote_readers,
        )
    }
}

/// The progress of the messages `numbers`, on a lane that has sent those before `first_unsent`.
pub(super) fn progress(
    numbers: Range<u64>,
    first_unsent: u64,
    readers: &AckTracker,
    remote_readers: &AckTracker,
) -> Progress {
    let mut progress = Progress {
        is_sent: numbers.end <= first_unsent,
        ..Progress::default()
    };
    remote_readers.add_progress(numbers.clone(), &mut progress);
    readers.add_progress(numbers, &mut progress);
    progress
}
