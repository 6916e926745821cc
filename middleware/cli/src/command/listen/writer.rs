//! Writes the lines of `listen` to standard output, in step with the store.
//!
//! With `--store`, a listener that is started again continues after the last message that
//! it *took*. To neither lose nor repeat a line, it must mark a message as taken exactly when
//! the line has been written, even if a signal stops it while its reader is behind.

use std::io::{self, Write};

use super::source::{Received, Source};
use crate::network::Session;

/// The size of a write with a store. A write to a pipe of up to `PIPE_BUF` bytes, which is
/// this on Linux, is all or nothing, so stopping the listener cannot tear a line.
const ATOMIC_WRITE_BYTES: usize = 4096;

/// The size of a write without a store, where only speed matters.
const LARGE_WRITE_BYTES: usize = 64 << 10;

/// A buffer in front of standard output.
///
/// # Invariants
///
/// - With a store, `buffer` holds the lines of exactly the events in `unwritten`.
/// - Without one, `unwritten` is empty.
pub struct OutputWriter<'a> {
    session: &'a Session,
    source: &'a Source,
    has_store: bool,
    buffer: Vec<u8>,
    /// The events to mark as taken once `buffer` has been written.
    unwritten: Vec<Received>,
}

impl<'a> OutputWriter<'a> {
    /// Creates the writer, and makes it responsible for marking the source's events taken.
    pub fn new(session: &'a Session, source: &'a Source) -> Self {
        source.take_explicitly();
        Self {
            session,
            source,
            has_store: session.node.store_folder().is_some(),
            buffer: Vec::new(),
            unwritten: Vec::new(),
        }
    }

    /// Queues the `line` for an event. The line is empty if the event is not printed.
    #[inline]
    pub fn push(&mut self, event: &Received, line: &[u8]) -> io::Result<()> {
        let limit = if self.has_store {
            ATOMIC_WRITE_BYTES
        } else {
            LARGE_WRITE_BYTES
        };
        // Events with no line add no bytes, so their number is limited as well.
        if self.buffer.len() + line.len() > limit || self.unwritten.len() >= limit {
            self.flush()?;
        }

        self.buffer.extend_from_slice(line);
        if self.has_store {
            self.unwritten.push(event.clone());
        }
        Ok(())
    }

    /// Writes the queued lines, and marks their events as taken.
    pub fn flush(&mut self) -> io::Result<()> {
        if !self.has_store {
            debug_assert!(self.unwritten.is_empty());
            return self.write_buffer();
        }

        // Keep a signal from closing the node between the write and the marks.
        let Some(_open_guard) = self.session.hold_open() else {
            // The node is closing, so the store cannot be told. Print nothing, and leave
            // these messages for the next start.
            self.buffer.clear();
            self.unwritten.clear();
            return Ok(());
        };

        self.write_buffer()?;
        for event in self.unwritten.drain(..) {
            self.source.mark_taken(&event);
        }
        Ok(())
    }

    fn write_buffer(&mut self) -> io::Result<()> {
        // The error keeps its kind, so that `main` can recognise a broken pipe.
        let describe = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot write the output: {error}"))
        };

        let mut stdout = io::stdout().lock();
        stdout.write_all(&self.buffer).map_err(describe)?;
        stdout.flush().map_err(describe)?;
        self.buffer.clear();
        Ok(())
    }
}
