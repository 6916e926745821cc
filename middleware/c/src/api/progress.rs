//! A snapshot of how far a reliable message has got.

use std::ptr;

use super::lists::Members;
use crate::ffi::input::required;
use crate::ffi::output;
use crate::status::answer;

/// How far a reliable message had got at one moment. Each member that was reading the channel when
/// the message was sent is in exactly one of its three lists.
pub struct Progress {
    is_sent: bool,
    bytes: u64,
    bytes_sent: u64,
    bytes_confirmed: u64,
    confirmed: Members,
    pending: Members,
    missed: Members,
}

impl Progress {
    pub(super) fn new(progress: tersecast::Progress) -> Self {
        Self {
            is_sent: progress.is_sent,
            bytes: progress.bytes,
            bytes_sent: progress.bytes_sent,
            bytes_confirmed: progress.bytes_confirmed,
            confirmed: Members::new(progress.confirmed),
            pending: Members::new(progress.pending),
            missed: Members::new(progress.missed),
        }
    }
}

/// Returns whether the whole message has been transmitted at least once.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_is_sent(progress: Option<&Progress>) -> bool {
    answer(false, || Ok(required("progress", progress)?.is_sent))
}

/// Returns the size of the payload, before compression.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_bytes(progress: Option<&Progress>) -> u64 {
    answer(0, || Ok(required("progress", progress)?.bytes))
}

/// Returns how many of those bytes have been transmitted at least once.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_bytes_sent(progress: Option<&Progress>) -> u64 {
    answer(0, || Ok(required("progress", progress)?.bytes_sent))
}

/// Returns how many of those bytes have reached the slowest member that is pending or has
/// confirmed, or 0 if there is none.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_bytes_confirmed(progress: Option<&Progress>) -> u64 {
    answer(0, || Ok(required("progress", progress)?.bytes_confirmed))
}

/// Returns the members that have confirmed the message.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_confirmed(progress: Option<&Progress>) -> *const Members {
    answer(ptr::null(), || {
        Ok(ptr::from_ref(&required("progress", progress)?.confirmed))
    })
}

/// Returns the live members that have yet to confirm the message.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_pending(progress: Option<&Progress>) -> *const Members {
    answer(ptr::null(), || {
        Ok(ptr::from_ref(&required("progress", progress)?.pending))
    })
}

/// Returns the members that lack the message, because they left or fell too far behind.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_missed(progress: Option<&Progress>) -> *const Members {
    answer(ptr::null(), || {
        Ok(ptr::from_ref(&required("progress", progress)?.missed))
    })
}

/// Frees a snapshot of progress, with its lists.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_progress_free(progress: Option<Box<Progress>>) {
    output::free(progress);
}
