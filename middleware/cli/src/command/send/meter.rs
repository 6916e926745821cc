//! The progress bar of `send`.
//!
//! The main thread spends a transfer blocked in one call or another, so a thread of its own
//! measures the [`Sender`] and draws the bar. Without a terminal there is no such thread.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanDuration};
use parking_lot::Mutex;

use super::reader::InputSize;
use super::sender::{Sender, Transfer};
use crate::progress::{self, ProgressLine, SAMPLE_INTERVAL, SHOW_AFTER};

/// Runs `work`, and meanwhile shows how far the sender has got with the input.
pub fn show_during<T>(
    sender: &dyn Sender,
    input: &Mutex<InputSize>,
    work: impl FnOnce() -> T,
) -> T {
    if !progress::is_wanted() {
        return work();
    }

    thread::scope(|scope| {
        // The thread ends when `_in_progress` is dropped, even by a panic.
        let (_in_progress, ended) = mpsc::channel();
        scope.spawn(move || draw_until_ended(sender, input, &ended));
        work()
    })
}

/// A time during which there has always been something left to send or to confirm.
struct BusyPeriod {
    started: Instant,
    /// What was done already at its start.
    done_before: u64,
    line: Option<ProgressLine>,
}

fn draw_until_ended(sender: &dyn Sender, input: &Mutex<InputSize>, ended: &Receiver<()>) {
    let mut busy = None;
    while ended.recv_timeout(SAMPLE_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let Some(transfer) = sender.transfer() else {
            return;
        };
        let input = *input.lock();
        let total = input.total();

        // A feed that the network keeps up with is no long transfer, however long it runs. And a
        // bar would overwrite the line that a user is typing.
        let is_idle = transfer.done() >= total.unwrap_or(transfer.queued);
        if is_idle || input.is_being_typed() {
            busy = None;
            continue;
        }

        let period = busy.get_or_insert_with(|| BusyPeriod {
            started: Instant::now(),
            done_before: transfer.done(),
            line: None,
        });
        period.draw(transfer, total);
    }
}

impl BusyPeriod {
    fn draw(&mut self, transfer: Transfer, total: Option<u64>) {
        let elapsed = self.started.elapsed();
        if elapsed < SHOW_AFTER {
            return;
        }

        let line = self.line.get_or_insert_with(ProgressLine::new);
        let mut text = describe(transfer, total);
        let Some(total) = total else {
            line.show_spinner(text);
            return;
        };

        let done = transfer.done();
        let gained = done.saturating_sub(self.done_before);
        if let Some(left) = time_left(gained, elapsed, total.saturating_sub(done)) {
            text += &format!(", {:#} left", HumanDuration(left));
        }
        line.show_bar(done, total, text);
    }
}

/// Says how much has been sent and confirmed.
fn describe(transfer: Transfer, total: Option<u64>) -> String {
    let sent = HumanBytes(transfer.sent);
    let sent = match total {
        Some(total) => format!("{sent} of {} sent", HumanBytes(total)),
        None => format!("{sent} sent"),
    };
    match transfer.confirmed {
        Some(confirmed) => format!("{sent}, {} confirmed", HumanBytes(confirmed)),
        None => format!("{sent}, no reader"),
    }
}

/// The time that `remaining` bytes will take at the mean rate so far, if there is a rate yet.
fn time_left(gained: u64, elapsed: Duration, remaining: u64) -> Option<Duration> {
    if gained == 0 {
        return None;
    }
    let seconds = elapsed.as_secs_f64() * remaining as f64 / gained as f64;
    Duration::try_from_secs_f64(seconds).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_has_what_is_known() {
        let mut transfer = Transfer {
            queued: 900,
            sent: 500,
            confirmed: Some(400),
        };
        assert_eq!(
            describe(transfer, Some(2048)),
            "500 B of 2.00 KiB sent, 400 B confirmed"
        );

        transfer.confirmed = None;
        assert_eq!(describe(transfer, None), "500 B sent, no reader");
    }

    #[test]
    fn the_time_left_follows_from_the_rate_so_far() {
        let elapsed = Duration::from_secs(2);

        assert_eq!(time_left(100, elapsed, 300), Some(Duration::from_secs(6)));
        assert_eq!(time_left(0, elapsed, 300), None);
    }
}
