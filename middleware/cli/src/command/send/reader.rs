//! Reads the input of `send` on a thread, so that input which never comes cannot outlast the
//! timeout. It also works out how large the input is, for the progress bar.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use anyhow::Result;
use parking_lot::Mutex;

use crate::input::{Batch, LineReader, Origin};
use crate::notation::Notation;

/// How many batches may wait between the input thread and the main thread.
const READ_AHEAD_BATCHES: usize = 2;

/// What is known of the size of the input.
#[derive(Debug, Clone, Copy)]
pub struct InputSize {
    origin: Origin,
    notation: Notation,
    /// The messages that have been read, and their total size.
    messages: u64,
    payload_bytes: u64,
    has_ended: bool,
}

impl InputSize {
    pub fn new(origin: Origin, notation: Notation) -> Self {
        Self {
            origin,
            notation,
            messages: 0,
            payload_bytes: 0,
            has_ended: false,
        }
    }

    /// Whether somebody may be typing the input.
    pub fn is_being_typed(&self) -> bool {
        self.origin == Origin::Terminal && !self.has_ended
    }

    /// The payload bytes of all the messages. It is exact once the input has ended. Before that
    /// it is an estimate for a file, and unknown for anything else.
    pub fn total(&self) -> Option<u64> {
        if self.has_ended {
            return Some(self.payload_bytes);
        }
        let Origin::File { bytes: file_bytes } = self.origin else {
            return None;
        };

        // Take the rest of the file to have the same share of line feeds as what has been read.
        let characters_per_byte = match self.notation {
            Notation::Plain => 1,
            Notation::Hex => 2,
        };
        let read_bytes = self.payload_bytes * characters_per_byte + self.messages;
        let payload_share = self.payload_bytes as f64 / read_bytes.max(1) as f64;
        let estimate = (file_bytes as f64 * payload_share).round() as u64;
        // The file may have grown since it was opened.
        Some(estimate.max(self.payload_bytes))
    }

    fn add(&mut self, batch: &Batch) {
        for message in batch.iter() {
            self.messages += 1;
            self.payload_bytes += message.len() as u64;
        }
    }
}

/// Starts the thread, which keeps `size` up to date.
///
/// The queue disconnects at the end of the input, or after an error has been put in it.
pub fn spawn(mut lines: LineReader, size: Arc<Mutex<InputSize>>) -> Receiver<Result<Batch>> {
    let (queue, batches) = mpsc::sync_channel(READ_AHEAD_BATCHES);
    thread::spawn(move || {
        loop {
            let mut batch = Batch::default();
            let has_more = lines.read_batch(&mut batch);
            {
                let mut size = size.lock();
                size.add(&batch);
                size.has_ended = !matches!(has_more, Ok(true));
            }

            // Even after an error, the batch holds the good lines that came before it.
            if queue.send(Ok(batch)).is_err() {
                return;
            }
            match has_more {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => {
                    // If the main thread has stopped, it has an error of its own to report.
                    let _ = queue.send(Err(error));
                    return;
                }
            }
        }
    });
    batches
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An input from which ten messages of nine bytes have been read.
    fn partly_read(origin: Origin, notation: Notation) -> InputSize {
        InputSize {
            messages: 10,
            payload_bytes: 90,
            ..InputSize::new(origin, notation)
        }
    }

    #[test]
    fn a_files_total_leaves_out_its_line_feeds_and_allows_for_hex() {
        let total = |bytes, notation| partly_read(Origin::File { bytes }, notation).total();

        assert_eq!(total(1000, Notation::Plain), Some(900));
        assert_eq!(total(1900, Notation::Hex), Some(900));
        assert_eq!(total(50, Notation::Plain), Some(90));
    }

    #[test]
    fn a_pipes_total_is_known_only_at_its_end() {
        let mut size = partly_read(Origin::Stream, Notation::Plain);
        assert_eq!(size.total(), None);

        size.has_ended = true;
        assert_eq!(size.total(), Some(90));
    }
}
