//! Waits for the events of `listen`, and hands them over in the order in which to print them.

use std::time::Duration;

use anyhow::Result;
use tersecast::{Error, Node};

use super::activity::ActivityMonitor;
use super::history::HistorySorter;
use super::source::{Received, Source};
use super::writer::OutputWriter;
use crate::network::Deadline;
use crate::progress::{self, SAMPLE_INTERVAL};

/// How often a busy listener checks its deadline. Reading the clock for every event would take a
/// twentieth of its time.
const EVENTS_PER_DEADLINE_CHECK: u64 = 16;

/// The events of a source, until the deadline or a signal.
pub struct Feed<'a> {
    node: &'a Node,
    source: &'a Source,
    /// Present if the source brings history.
    sorter: Option<HistorySorter>,
    deadline: Deadline,
    shows_activity: bool,
    /// How many events have been asked of the source.
    reads: u64,
    has_ended: bool,
    /// The event that was read or returned last.
    current: Received,
}

impl<'a> Feed<'a> {
    pub fn new(node: &'a Node, source: &'a Source, with_history: bool, deadline: Deadline) -> Self {
        Self {
            node,
            source,
            sorter: with_history.then(HistorySorter::default),
            deadline,
            shows_activity: progress::is_wanted(),
            reads: 0,
            has_ended: false,
            current: Received::placeholder(),
        }
    }

    /// Returns the next event to print, or `None` at the end. It flushes `writer` before it waits.
    #[inline]
    pub fn next(&mut self, writer: &mut OutputWriter<'_>) -> Result<Option<&Received>> {
        loop {
            if let Some(received) = self.sorter.as_mut().and_then(HistorySorter::pop) {
                self.current = received;
                return Ok(Some(&self.current));
            }
            if self.has_ended {
                return Ok(None);
            }

            let has_read = self.read(writer)?;
            let Some(sorter) = &mut self.sorter else {
                return Ok(has_read.then_some(&self.current));
            };
            if has_read {
                sorter.push(self.current.clone());
            } else {
                // The part of the history that has arrived is still printed.
                sorter.release_all();
                self.has_ended = true;
            }
        }
    }

    /// Reads the source's next event into `current`. Returns `false` at the deadline, or when a
    /// signal has closed the node.
    #[inline]
    fn read(&mut self, writer: &mut OutputWriter<'_>) -> Result<bool> {
        // A busy channel always has an event ready, so no wait would ever time out.
        let is_check_due = self.reads.is_multiple_of(EVENTS_PER_DEADLINE_CHECK);
        if is_check_due && self.deadline.left().is_zero() {
            return Ok(false);
        }
        self.reads += 1;

        let ready = self.source.recv_into(&mut self.current, Duration::ZERO);
        if ready.is_ok() {
            return Ok(true);
        }

        // Flush before waiting, so that output is batched under load and prompt otherwise.
        writer.flush()?;
        match self.wait() {
            Ok(()) => Ok(true),
            Err(Error::Timeout | Error::Closed) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn wait(&mut self) -> Result<(), Error> {
        if !self.shows_activity {
            return self
                .source
                .recv_into(&mut self.current, self.deadline.left());
        }

        // The monitor's line goes when this returns, and so before anything is printed.
        let mut monitor = ActivityMonitor::default();
        loop {
            let timeout = self.deadline.left().min(SAMPLE_INTERVAL);
            match self.source.recv_into(&mut self.current, timeout) {
                Err(Error::Timeout) if !self.deadline.left().is_zero() => {
                    monitor.update(self.node, &self.source.channels(self.node));
                }
                outcome => return outcome,
            }
        }
    }
}
