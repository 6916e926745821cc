//! Queues the library's log lines for Python's `logging`.
//!
//! Most lines come from a node's own threads, which must not take the interpreter. So they wait
//! here, until the thread in `_logging.py` takes them.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem};

use pyo3::prelude::*;
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::fork::PerProcess;

/// The most lines that wait. It is a few megabytes, and a second of the busiest debug log.
const MAX_LINES: usize = 16_384;

// The numbers of the levels in Python's `logging`. It has none for trace.
const TRACE: u32 = 5;
const DEBUG: u32 = 10;
const INFO: u32 = 20;
const WARNING: u32 = 30;
const ERROR: u32 = 40;

/// The lowest level that Python wants.
static WANTED_LEVEL: AtomicU32 = AtomicU32::new(WARNING);

static LOG: PerProcess<Log> = PerProcess::new();

/// A line's level, as Python numbers them, and its text.
type Line = (u32, String);

#[derive(Default)]
struct Log {
    queue: Mutex<Queue>,
    has_news: Condvar,
}

#[derive(Default)]
struct Queue {
    lines: Vec<Line>,
    dropped: u64,
    is_interrupted: bool,
}

impl Log {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, line: Line) {
        let mut queue = self.lock();
        if queue.lines.len() < MAX_LINES {
            queue.lines.push(line);
        } else {
            queue.dropped += 1;
        }
        self.has_news.notify_one();
    }

    fn take(&self, timeout: Duration) -> Vec<Line> {
        let is_idle = |queue: &mut Queue| queue.lines.is_empty() && !queue.is_interrupted;
        let waited = self
            .has_news
            .wait_timeout_while(self.lock(), timeout, is_idle);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);

        let mut taken = mem::take(&mut *queue);
        if taken.dropped > 0 {
            let text = format!("dropped {} log lines that came too fast", taken.dropped);
            taken.lines.push((WARNING, text));
        }
        taken.lines
    }
}

/// Makes the queue the destination of the library's log.
pub fn install() {
    let formatter = tracing_subscriber::fmt::layer()
        .without_time()
        .with_level(false)
        .with_target(false)
        .with_writer(LineWriters);
    let subscriber = tracing_subscriber::registry()
        .with(formatter)
        .with(WantedLevel);

    // This module has its own copy of `tracing`, so only an earlier import can have set one.
    let _ = tracing::subscriber::set_global_default(subscriber);
}

/// Sets the lowest level of the lines that are queued. Those below it cost nothing.
#[pyfunction]
pub fn set_log_level(level: u32) {
    if WANTED_LEVEL.swap(level, Ordering::Relaxed) != level {
        tracing::callsite::rebuild_interest_cache();
    }
}

/// Takes the waiting lines, each after its level. Waits up to `milliseconds` if there are none.
#[pyfunction]
pub fn take_log_lines(py: Python<'_>, milliseconds: u64) -> Vec<Line> {
    py.detach(|| LOG.get().take(Duration::from_millis(milliseconds)))
}

/// Makes the current or next call of `take_log_lines` return at once.
#[pyfunction]
pub fn interrupt_log_reader() {
    let log = LOG.get();
    log.lock().is_interrupted = true;
    log.has_news.notify_one();
}

fn python_level(level: Level) -> u32 {
    match level {
        Level::TRACE => TRACE,
        Level::DEBUG => DEBUG,
        Level::INFO => INFO,
        Level::WARN => WARNING,
        Level::ERROR => ERROR,
    }
}

/// Filters out what is below [`WANTED_LEVEL`].
struct WantedLevel;

impl<S: Subscriber> Layer<S> for WantedLevel {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        python_level(*metadata.level()) >= WANTED_LEVEL.load(Ordering::Relaxed)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(match WANTED_LEVEL.load(Ordering::Relaxed) {
            ..=TRACE => LevelFilter::TRACE,
            level if level <= DEBUG => LevelFilter::DEBUG,
            _ => LevelFilter::INFO,
        })
    }
}

/// Gives the formatter a [`LineWriter`] for each line.
struct LineWriters;

impl MakeWriter<'_> for LineWriters {
    type Writer = LineWriter;

    fn make_writer(&self) -> LineWriter {
        LineWriter { level: WARNING }
    }

    fn make_writer_for(&self, metadata: &Metadata<'_>) -> LineWriter {
        let level = python_level(*metadata.level());
        LineWriter { level }
    }
}

/// Queues one line, which the formatter writes in a single call.
struct LineWriter {
    level: u32,
}

impl io::Write for LineWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(line).trim().to_owned();
        LOG.get().push((self.level, text));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
