//! Writes `tracing` events to standard error, as chosen by `-v` or `RUST_LOG`.
//!
//! With neither, no subscriber is installed, and each log call in the program and the
//! library costs one comparison. See "Logs" in `docs/networks.md` for the user's view.
//!
//! The filter is `tracing-subscriber`'s [`Targets`]. It lacks the span and field matching
//! of `EnvFilter`, but it also needs no regular expression engine, which is slow to build.

use std::collections::VecDeque;
use std::env::{self, VarError};
use std::io::{self, IsTerminal, Write};

use anyhow::{Result, anyhow, bail};
use parking_lot::Mutex;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;

use crate::output::{count_of, warn};
use crate::progress;

/// Targets match by prefix, so this covers the program, the library and
/// `tersecast_protocol`.
const OWN_TARGETS: &str = "tersecast";

/// The target under which the library logs each notice.
const NOTICE_TARGET: &str = "tersecast::notice";

/// How many of the newest lines are kept while the log is held. This bounds the memory of a
/// long chat, and how much scrolls past when it ends.
const MAX_HELD_LINES: usize = 1000;

/// The lines that wait for the terminal, while a [`HoldGuard`] is in effect.
static HELD: Mutex<Option<HeldLines>> = Mutex::new(None);

/// Starts logging if `RUST_LOG` or `verbosity`, the number of `-v` options, asks for it.
pub fn init(verbosity: u8) {
    // The variable may be meant for another program, so a bad one must not stop this one.
    let from_environment = filter_from_environment().unwrap_or_else(|error| {
        warn(format_args!("ignoring RUST_LOG: {error:#}"));
        None
    });
    let Some(filter) = with_verbosity(from_environment, verbosity) else {
        return;
    };

    let subscriber = tracing_subscriber::registry()
        .with(without_notices(filter))
        .with(tracing_subscriber::fmt::layer().with_writer(|| LogWriter));
    tracing::subscriber::set_global_default(subscriber)
        .expect("nothing else in the program installs a subscriber");
}

/// Applies `-v` to the filter from `RUST_LOG`. The option replaces the level of tersecast as a
/// whole, and leaves the variable's other targets as they are.
fn with_verbosity(filter: Option<Targets>, verbosity: u8) -> Option<Targets> {
    let level = match verbosity {
        0 => return filter,
        1 => LevelFilter::DEBUG,
        _ => LevelFilter::TRACE,
    };
    Some(filter.unwrap_or_default().with_target(OWN_TARGETS, level))
}

fn filter_from_environment() -> Result<Option<Targets>> {
    match env::var("RUST_LOG") {
        Ok(directives) => parse_filter(&directives),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!("it is not valid UTF-8"),
    }
}

/// Parses a list such as `debug,tersecast_protocol=trace`. An empty list gives `None`.
///
/// A level with no target applies to tersecast alone. Dependencies may log credentials or
/// payloads, as `async_nats` can, so their lines are shown only if they are named.
fn parse_filter(list: &str) -> Result<Option<Targets>> {
    let directives: Vec<&str> = list
        .split(',')
        .map(str::trim)
        .filter(|directive| !directive.is_empty())
        .collect();
    if directives.is_empty() {
        return Ok(None);
    }

    let parsed: Targets = directives
        .join(",")
        .parse()
        .map_err(|error| anyhow!("{list:?}: {error}"))?;

    // `parsed` would apply a bare level to every target, so give that to ours alone.
    let mut filter = Targets::new();
    if let Some(level) = parsed.default_level() {
        filter = filter.with_target(OWN_TARGETS, level);
    }
    // The named targets come last, so that `tersecast=LEVEL` replaces the bare level.
    Ok(Some(filter.with_targets(parsed)))
}

/// The commands print notices themselves, so logging them would show each one twice.
fn without_notices(filter: Targets) -> Targets {
    filter.with_target(NOTICE_TARGET, LevelFilter::OFF)
}

/// The subscriber's output. The subscriber writes each log line in a single call.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // The lock stays held during the write, so that a hold cannot begin in mid-line.
        match &mut *HELD.lock() {
            Some(held) => held.push(line),
            None => write_to_stderr(line),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_to_stderr(line: &[u8]) {
    progress::suspend(|| {
        // If standard error is closed or full, there is nowhere left to report that.
        let _ = io::stderr().write_all(line);
    });
}

/// Keeps log lines off the terminal until the guard is dropped, and then prints them.
///
/// A full-screen command calls this so that the log cannot overwrite its display. If
/// standard error is a file or a pipe, lines are still written at once.
pub fn hold_while_full_screen() -> HoldGuard {
    if io::stderr().is_terminal() {
        *HELD.lock() = Some(HeldLines::default());
    }
    HoldGuard
}

/// Ends the hold that [`hold_while_full_screen`] began, when it is dropped.
#[must_use]
pub struct HoldGuard;

impl Drop for HoldGuard {
    fn drop(&mut self) {
        // The lock stays held to the end, so that new lines come after the held ones.
        let mut hold = HELD.lock();
        let Some(held) = hold.take() else {
            return;
        };

        if held.discarded > 0 {
            warn(format_args!(
                "left out {}; redirect standard error to a file to keep them all",
                count_of(held.discarded, "earlier log line")
            ));
        }
        for line in &held.lines {
            write_to_stderr(line);
        }
    }
}

/// The newest [`MAX_HELD_LINES`] log lines, oldest first.
#[derive(Debug, Default)]
struct HeldLines {
    lines: VecDeque<Vec<u8>>,
    /// How many older lines have made way for newer ones.
    discarded: u64,
}

impl HeldLines {
    fn push(&mut self, line: &[u8]) {
        if self.lines.len() == MAX_HELD_LINES {
            self.lines.pop_front();
            self.discarded += 1;
        }
        self.lines.push_back(line.to_vec());
    }
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    fn parsed(list: &str) -> Targets {
        parse_filter(list).unwrap().unwrap()
    }

    #[test]
    fn each_v_adds_a_level_for_tersecast_alone() {
        assert!(with_verbosity(None, 0).is_none());

        let once = with_verbosity(None, 1).unwrap();
        assert!(once.would_enable("tersecast::command::link", &Level::DEBUG));
        assert!(once.would_enable("tersecast_protocol::send", &Level::DEBUG));
        assert!(!once.would_enable("tersecast_protocol::send", &Level::TRACE));

        let twice = with_verbosity(None, 2).unwrap();
        assert!(twice.would_enable("tersecast_protocol::send", &Level::TRACE));
        assert!(!twice.would_enable("async_nats", &Level::ERROR));
    }

    #[test]
    fn a_dependency_is_shown_only_if_it_is_named() {
        assert!(parsed("trace").would_enable("tersecast_protocol", &Level::TRACE));
        assert!(!parsed("trace").would_enable("async_nats", &Level::ERROR));
        assert!(parsed("async_nats=debug").would_enable("async_nats", &Level::DEBUG));
    }

    #[test]
    fn a_named_target_overrides_the_bare_level_in_either_order() {
        for list in ["warn, tersecast=debug", "tersecast=debug,warn,"] {
            assert!(parsed(list).would_enable("tersecast", &Level::DEBUG));
        }
    }

    #[test]
    fn an_empty_list_counts_as_unset() {
        assert!(parse_filter("").unwrap().is_none());
        assert!(parse_filter(" , ").unwrap().is_none());
    }

    #[test]
    fn notices_are_not_logged_even_if_they_are_named() {
        let filter = without_notices(parsed("trace,tersecast::notice=trace"));

        assert!(!filter.would_enable(NOTICE_TARGET, &Level::WARN));
        assert!(filter.would_enable("tersecast::net", &Level::WARN));
    }

    #[test]
    fn a_hold_keeps_the_newest_lines_and_counts_the_rest() {
        let mut held = HeldLines::default();
        for number in 0..MAX_HELD_LINES + 2 {
            held.push(number.to_string().as_bytes());
        }

        assert_eq!(held.discarded, 2);
        assert_eq!(held.lines.len(), MAX_HELD_LINES);
        assert_eq!(held.lines[0], b"2");
    }
}
