//! Keeps a forked child and its parent out of each other's way.
//!
//! A child has its parent's memory and descriptors, but none of its threads. Any lock in that
//! memory may be held for ever, and closing a node would say goodbye in the parent's name and write
//! to its store. So what a child inherits is [never used or dropped](ProcessBound), and it gets
//! [globals of its own](PerProcess).
//!
//! The library's locks also share one table of sleeping threads, which a child's own nodes have to
//! use. An entry for a thread that the child lacks would dangle. So a fork waits until our threads
//! have [left the library](between_forks).

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};
use std::{mem, process, thread};

use pyo3::prelude::*;

pyo3::import_exception!(tersecast._errors, ForkedError);

/// The longest that a fork and a call wait for each other. It is enough for an ordinary close.
const MAX_WAIT: Duration = Duration::from_secs(3);

/// How often each looks whether the other has finished. A lock could not be inherited safely.
const RECHECK_INTERVAL: Duration = Duration::from_millis(1);

/// This process's id. Asking the system each time would cost as much as receiving a message.
static PROCESS_ID: AtomicU32 = AtomicU32::new(0);

/// How many threads are inside [`between_forks`].
static THREADS_INSIDE: AtomicUsize = AtomicUsize::new(0);

/// How many threads are about to fork.
static THREADS_FORKING: AtomicUsize = AtomicUsize::new(0);

/// A value that only the process that made it may use or drop.
pub struct ProcessBound<T> {
    /// It is `None` only while being dropped.
    value: Option<T>,
    process_id: u32,
}

impl<T> ProcessBound<T> {
    pub fn new(value: T) -> Self {
        Self {
            value: Some(value),
            process_id: PROCESS_ID.load(Relaxed),
        }
    }

    /// Returns the value, unless this is a child that has inherited it.
    pub fn get(&self) -> PyResult<&T> {
        match &self.value {
            Some(value) if self.process_id == PROCESS_ID.load(Relaxed) => Ok(value),
            _ => Err(ForkedError::new_err(format!(
                "this object belongs to process {}, and cannot be used after a fork; \
                 start another node in this process",
                self.process_id
            ))),
        }
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        // A child frees the other threads' objects before it runs any hook. So ask the system,
        // unless no fork is under way and `PROCESS_ID` must be right.
        let current = match THREADS_FORKING.load(Relaxed) {
            0 => PROCESS_ID.load(Relaxed),
            _ => process::id(),
        };
        if current != self.process_id {
            mem::forget(self.value.take());
        }
    }
}

/// A global of which each process has its own, starting from the default.
///
/// It is a list with one entry for each generation of processes, since replacing a value would
/// take a lock.
pub struct PerProcess<T> {
    entry: OnceLock<Box<Entry<T>>>,
}

struct Entry<T> {
    process_id: u32,
    value: T,
    descendants: PerProcess<T>,
}

impl<T: Default> PerProcess<T> {
    pub const fn new() -> Self {
        Self {
            entry: OnceLock::new(),
        }
    }

    pub fn get(&self) -> &T {
        let process_id = PROCESS_ID.load(Relaxed);
        let entry = self.entry.get_or_init(|| {
            Box::new(Entry {
                process_id,
                value: T::default(),
                descendants: Self::new(),
            })
        });

        if entry.process_id == process_id {
            &entry.value
        } else {
            entry.descendants.get()
        }
    }
}

/// Runs `work`, which calls the library without holding the interpreter, while no thread forks.
pub fn between_forks<T>(work: impl FnOnce() -> T) -> T {
    // Each side counts itself before it looks at the other, so at least one of them waits.
    let mut inside = Inside::enter();
    let mut waiting_since = None;
    while THREADS_FORKING.load(SeqCst) > 0 {
        if waiting_since.get_or_insert_with(Instant::now).elapsed() > MAX_WAIT {
            break;
        }
        drop(inside);
        thread::sleep(RECHECK_INTERVAL);
        inside = Inside::enter();
    }
    work()
}

/// Counts a thread in [`THREADS_INSIDE`] until it is dropped.
struct Inside;

impl Inside {
    fn enter() -> Self {
        THREADS_INSIDE.fetch_add(1, SeqCst);
        Self
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        THREADS_INSIDE.fetch_sub(1, SeqCst);
    }
}

pub fn record_process() {
    PROCESS_ID.store(process::id(), Relaxed);
}

/// Waits for other threads to leave the library, and keeps them out until the fork is over.
#[pyfunction]
pub fn before_fork(py: Python<'_>) {
    THREADS_FORKING.fetch_add(1, SeqCst);
    py.detach(|| {
        let started = Instant::now();
        while THREADS_INSIDE.load(SeqCst) > 0 && started.elapsed() < MAX_WAIT {
            thread::sleep(RECHECK_INTERVAL);
        }
    });
}

/// Lets the other threads go on.
#[pyfunction]
pub fn after_fork_in_parent() {
    // The count is 0 already if this module was imported while another thread was forking.
    let _ = THREADS_FORKING.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
}

/// Disowns everything that the parent had made.
#[pyfunction]
pub fn after_fork_in_child() {
    record_process();
    THREADS_INSIDE.store(0, SeqCst);
    THREADS_FORKING.store(0, SeqCst);
}
