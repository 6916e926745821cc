//! Records that the interpreter is exiting, and which thread is seeing to that.

use std::sync::OnceLock;
use std::thread::{self, ThreadId};

use crate::fork::PerProcess;

static EXITING_THREAD: PerProcess<OnceLock<ThreadId>> = PerProcess::new();

pub fn begin() {
    EXITING_THREAD.get().get_or_init(|| thread::current().id());
}

pub fn has_begun() -> bool {
    EXITING_THREAD.get().get().is_some()
}

/// Returns whether the interpreter is exiting without waiting for this thread, which is a daemon.
pub fn is_abandoning_this_thread() -> bool {
    let exiting = EXITING_THREAD.get().get();
    exiting.is_some_and(|&exiting| exiting != thread::current().id())
}
