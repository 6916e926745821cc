//! The line at the bottom of a terminal on which `send` and `listen` show a long transfer.
//!
//! Warnings and log lines go to the same terminal, from any thread. They are written through
//! [`suspend`], so that each lands above the line and not in the middle of it.

use std::io::{self, IsTerminal};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

/// How long a transfer lasts before it is shown. A shorter one would only make the line flash.
pub const SHOW_AFTER: Duration = Duration::from_secs(1);

/// How often a transfer is measured. It is often enough for the line to look alive.
pub const SAMPLE_INTERVAL: Duration = Duration::from_millis(200);

/// The bar that is on the terminal, if there is one.
static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Whether there is a terminal on which to show progress.
pub fn is_wanted() -> bool {
    io::stderr().is_terminal()
}

/// Takes the line off the terminal while `write` writes to standard error.
pub fn suspend(write: impl FnOnce()) {
    // The lock stays held during the write, so that a bar cannot appear in mid-line.
    match &*SHOWN.lock() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// A line of progress on standard error. It appears at its first update, and goes when dropped.
///
/// # Invariants
///
/// At most one exists at a time, and [`SHOWN`] has its bar.
#[derive(Debug)]
pub struct ProgressLine {
    bar: ProgressBar,
}

impl ProgressLine {
    pub fn new() -> Self {
        let bar = ProgressBar::no_length();
        let previous = SHOWN.lock().replace(bar.clone());
        debug_assert!(previous.is_none());
        Self { bar }
    }

    /// Shows `text` after a bar that has reached `done` out of `total`.
    pub fn show_bar(&self, done: u64, total: u64, text: String) {
        // The text is cut to fit, since a line that wraps cannot always be erased.
        self.set_template("{bar:12} {percent:>3}% {wide_msg}");
        self.bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        self.bar.set_message(text);
    }

    /// Shows `text` after a spinner, for a transfer whose size is not known.
    pub fn show_spinner(&self, text: String) {
        self.set_template("{spinner} {wide_msg}");
        self.bar.set_message(text);
        self.bar.tick();
    }

    fn set_template(&self, template: &'static str) {
        let style = ProgressStyle::with_template(template).expect("both templates are valid");
        self.bar.set_style(style);
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        let mut shown = SHOWN.lock();
        self.bar.finish_and_clear();
        *shown = None;
    }
}
