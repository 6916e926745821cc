//! Keeps the node's threads from upsetting a C program's use of signals and of `fork`.

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{input, output};
use crate::status::{Error, Result};

/// How many forks lie between this process and the one that first started a node.
static FORKS: AtomicU64 = AtomicU64::new(0);

/// The process in which a handle was made. Unlike a process id, it takes no system call to check.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Process {
    forks: u64,
}

impl Process {
    pub fn current() -> Self {
        let forks = FORKS.load(Ordering::Relaxed);
        Self { forks }
    }
}

/// A handle that shares state with a node's threads.
///
/// The child of a `fork` has none of those threads, but has the locks that they held, and shares
/// the parent's sockets and store. So it must not touch such a handle, even to drop it.
pub(crate) trait Threaded {
    fn process(&self) -> Process;
}

/// Returns the handle that an argument points to, if this process may use it.
pub(crate) fn live<'a, T: Threaded>(name: &str, handle: Option<&'a T>) -> Result<&'a T> {
    let handle = input::required(name, handle)?;
    if handle.process() != Process::current() {
        return Err(Error::invalid(format!(
            "`{name}` was made before a fork, and only the parent process can use it"
        )));
    }
    Ok(handle)
}

/// Frees a handle, unless it is another process's.
pub(crate) fn free<T: Threaded>(handle: Option<Box<T>>) {
    match handle {
        Some(handle) if handle.process() != Process::current() => mem::forget(handle),
        handle => output::free(handle),
    }
}

/// Runs a call that starts threads.
///
/// A thread inherits its signal mask, so they start with signals blocked. A signal for the process
/// then goes to one of the app's threads, where it can interrupt a `poll` or reach a `sigwait`.
#[cfg(unix)]
pub(crate) fn starting_threads<T>(start: impl FnOnce() -> T) -> T {
    unix::count_forks();
    let _blocked = unix::BlockedSignals::new();
    start()
}

/// Runs a call that starts threads. Only Unix has signals and `fork`.
#[cfg(not(unix))]
pub(crate) fn starting_threads<T>(start: impl FnOnce() -> T) -> T {
    start()
}

#[cfg(unix)]
mod unix {
    use std::ffi::c_int;
    use std::sync::Once;
    use std::sync::atomic::Ordering;
    use std::{mem, ptr};

    use super::FORKS;

    /// The signals that report a thread's own fault. POSIX leaves it undefined what happens if one
    /// of these is blocked, and an app's crash handler should see them.
    const FAULTS: [c_int; 4] = [libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV];

    pub fn count_forks() {
        extern "C" fn in_child() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }

        static REGISTERED: Once = Once::new();
        REGISTERED.call_once(|| {
            // SAFETY: The handler only adds to an atomic, which is allowed right after a fork. The
            // call fails only for lack of memory, which Rust does not survive anyway.
            unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        });
    }

    /// Blocks signals on the calling thread, until it is dropped.
    pub struct BlockedSignals {
        previous: libc::sigset_t,
    }

    impl BlockedSignals {
        pub fn new() -> Self {
            // SAFETY: A set is plain bits, and every pointer is to a local one. The calls fail only
            // for an unknown signal or operation.
            unsafe {
                let mut blocked: libc::sigset_t = mem::zeroed();
                libc::sigfillset(&mut blocked);
                for signal in FAULTS {
                    libc::sigdelset(&mut blocked, signal);
                }

                let mut previous: libc::sigset_t = mem::zeroed();
                libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut previous);
                Self { previous }
            }
        }
    }

    impl Drop for BlockedSignals {
        fn drop(&mut self) {
            // SAFETY: The set is the one that the system filled in, and the last pointer may be NULL.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.previous, ptr::null_mut()) };
        }
    }
}
