//! Audits, which bring a reader up to date that may have missed a removal.
//!
//! A writer cannot hold removals for ever. When it drops one that some reader has not acknowledged,
//! it *audits* that reader: it lists the keys that it still has, and the reader removes any other.
//! A new reader is audited too, since it may have been here before, or have overheard a value.
//!
//! ```text
//! writer                                       reader
//!   │◀────────────────────────────────── ACK ──│
//!   │── key list: hashes 0 to h ──────────────▶│  removes its other keys in that range
//!   │◀────────────────────── key list ACK: h ──│
//!   │── key list: hashes h + 1 to the end ────▶│
//!   │◀──────────────── key list ACK: the end ──│
//! ```
//!
//! That is one *pass*. It vouches only for what the reader had acknowledged when it began, because
//! any later value may still be in flight. So passes are repeated until one has begun with the
//! reader beyond all that it may have missed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use crate::context::Context;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::send::ack_tracker::AckTracker;
use crate::time::earliest;
use crate::wire::{KeyHash, KeyListAck, KeyListPoll};

/// The audits of one latest lane's readers.
///
/// # Invariants
///
/// - Each reader in `open` is in `auditable`.
/// - Each open audit has `checked_before < missed_before`.
#[derive(Debug, Default)]
pub(super) struct Audits {
    /// The live readers that understand key lists.
    auditable: BTreeSet<IncarnationId>,
    open: BTreeMap<IncarnationId, Audit>,
    /// Every message of every key that the lane has forgotten is before this one.
    forgotten_before: u64,
    /// How many passes have begun. It gives each its id.
    pass_count: u64,
}

/// The audit of one reader.
#[derive(Debug, Default)]
struct Audit {
    /// The reader may have a forgotten key's value, from before this message.
    missed_before: u64,
    /// It has none from before this message.
    checked_before: u64,
    pass: Option<Pass>,
}

/// One pass through all the keys, a list at a time.
#[derive(Debug)]
struct Pass {
    id: u64,
    /// What `checked_before` becomes when the pass ends.
    checks_before: u64,
    /// Where the list starts that the reader has yet to acknowledge.
    first: KeyHash,
    /// Whether that list is waiting to be written.
    is_due: bool,
    retry_at: Instant,
    attempts: u32,
    /// When that list was first due.
    waiting_since: Instant,
    /// Whether it has gone unanswered for the stall timeout.
    is_stalled: bool,
}

impl Pass {
    /// A pass that has reached the list that starts at `first`.
    fn new(id: u64, checks_before: u64, first: KeyHash, context: &Context) -> Self {
        Self {
            id,
            checks_before,
            first,
            is_due: true,
            retry_at: context.now + context.timing.retry_interval(),
            attempts: 0,
            waiting_since: context.now,
            is_stalled: false,
        }
    }
}

impl Audits {
    /// Starts to look after a reader that has acknowledged nothing yet.
    pub fn add_reader(&mut self, reader: IncarnationId) {
        self.auditable.insert(reader);
        self.open.remove(&reader);
        if self.has_forgotten() {
            self.require(reader, self.forgotten_before);
        }
    }

    pub fn remove_reader(&mut self, reader: IncarnationId) {
        self.auditable.remove(&reader);
        self.open.remove(&reader);
    }

    /// Whether the lane has ever forgotten a key that a reader may have.
    pub fn has_forgotten(&self) -> bool {
        self.forgotten_before > 0
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Notes that the lane has dropped removals from before message `end`, and audits the readers
    /// that had not acknowledged them.
    pub fn on_removals_dropped(&mut self, end: u64, readers: &AckTracker) {
        self.forgotten_before = self.forgotten_before.max(end);
        for reader in self.auditable.clone() {
            if acked_by(reader, readers) < end {
                self.require(reader, end);
            }
        }
    }

    /// Notes that the lane has dropped values from before message `end` with no removal, and audits
    /// every reader.
    pub fn on_values_dropped(&mut self, end: u64, readers: &AckTracker, context: &Context) {
        if end == 0 {
            return;
        }
        self.forgotten_before = self.forgotten_before.max(end);
        for reader in self.auditable.clone() {
            self.require(reader, end);
            // A reader that is up to date is not polled, so no ACK would come to begin the pass.
            if acked_by(reader, readers) >= end {
                self.begin_pass(reader, readers, context);
            }
        }
    }

    /// Opens or extends the audit of a reader that may have a stale value from before `end`.
    fn require(&mut self, reader: IncarnationId, end: u64) {
        debug_assert!(end > 0 && self.auditable.contains(&reader));
        let audit = self.open.entry(reader).or_default();
        audit.missed_before = audit.missed_before.max(end);

        // Earlier lists may have had the key, so they no longer vouch for all before `end`.
        audit.checked_before = audit.checked_before.min(end - 1);
        if let Some(pass) = &mut audit.pass {
            pass.checks_before = pass.checks_before.min(end - 1);
        }
    }

    /// Begins a pass if the reader is being audited and has none. Call it when an ACK shows that
    /// the reader is in reach.
    pub fn begin_pass(&mut self, reader: IncarnationId, readers: &AckTracker, context: &Context) {
        let Some(audit) = self.open.get_mut(&reader) else {
            return;
        };
        let checks_before = acked_by(reader, readers).min(audit.missed_before);
        if audit.pass.is_some() || checks_before == 0 {
            return;
        }
        debug!(?reader, checks_before, "listing the keys for a reader");
        self.pass_count += 1;
        let id = self.pass_count;
        audit.pass = Some(Pass::new(id, checks_before, KeyHash::MIN, context));
    }

    /// Moves a reader's pass on to its next list, or ends it.
    pub fn handle_ack(
        &mut self,
        reader: IncarnationId,
        ack: KeyListAck,
        readers: &AckTracker,
        context: &Context,
    ) {
        let Some(audit) = self.open.get_mut(&reader) else {
            return;
        };
        let is_answered = |pass: &mut Pass| pass.id == ack.pass && pass.first <= ack.last;
        let Some(pass) = audit.pass.take_if(is_answered) else {
            return;
        };
        if let Some(first) = ack.last.next() {
            audit.pass = Some(Pass::new(pass.id, pass.checks_before, first, context));
            return;
        }

        audit.checked_before = audit.checked_before.max(pass.checks_before);
        if audit.checked_before >= audit.missed_before {
            self.open.remove(&reader);
        } else if acked_by(reader, readers) >= audit.missed_before {
            self.begin_pass(reader, readers, context);
        }
    }

    /// The readers that may have a stale value from before message `end`, unless they have stopped
    /// answering.
    pub fn unchecked_before(&self, end: u64) -> impl Iterator<Item = IncarnationId> {
        self.open.iter().filter_map(move |(&reader, audit)| {
            let is_stalled = audit.pass.as_ref().is_some_and(|pass| pass.is_stalled);
            (audit.checked_before < end && !is_stalled).then_some(reader)
        })
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest(self.passes().map(|pass| Some(pass.retry_at)))
    }

    /// Repeats the lists whose ACKs are overdue.
    pub fn handle_timeout(&mut self, context: &Context) {
        let timing = &context.timing;
        for audit in self.open.values_mut() {
            if let Some(pass) = &mut audit.pass
                && pass.retry_at <= context.now
            {
                pass.is_due = true;
                pass.is_stalled = context.now >= pass.waiting_since + timing.stall_timeout();
                pass.attempts = pass.attempts.saturating_add(1);
                pass.retry_at =
                    context.now + timing.backoff(timing.retry_interval(), pass.attempts);
            }
        }
    }

    /// Whether any list is waiting to be written.
    #[inline]
    pub fn has_due_list(&self) -> bool {
        self.passes().any(|pass| pass.is_due)
    }

    /// Calls `write` with the start and the poll of each list that is due, until it returns `false`
    /// because the datagram has no room.
    pub fn write_lists(&mut self, mut write: impl FnMut(KeyHash, KeyListPoll) -> bool) {
        for (&reader, audit) in &mut self.open {
            let Some(pass) = audit.pass.as_mut().filter(|pass| pass.is_due) else {
                continue;
            };
            let poll = KeyListPoll {
                reader,
                pass: pass.id,
            };
            if !write(pass.first, poll) {
                return;
            }
            pass.is_due = false;
        }
    }

    fn passes(&self) -> impl Iterator<Item = &Pass> {
        self.open.values().filter_map(|audit| audit.pass.as_ref())
    }
}

/// The first message that a reader has not acknowledged.
fn acked_by(reader: IncarnationId, readers: &AckTracker) -> u64 {
    readers.acked_by(reader).unwrap_or_default().number()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::admission;
    use crate::testing::{self, CHANNEL};
    use crate::wire::Position;

    const READER: IncarnationId = IncarnationId(1);

    fn reader_at(number: u64) -> AckTracker {
        let mut readers = AckTracker::default();
        readers.add_reader(admission(READER.0, number), Position::START);
        readers
    }

    fn whole_pass(pass: u64) -> KeyListAck {
        KeyListAck {
            writer: IncarnationId(0),
            channel: CHANNEL,
            pass,
            last: KeyHash::MAX,
        }
    }

    #[test]
    fn only_a_reader_that_lacks_a_dropped_removal_is_audited() {
        let mut audits = Audits::default();
        audits.add_reader(READER);
        audits.on_removals_dropped(5, &reader_at(5));
        assert!(audits.is_empty());

        audits.on_removals_dropped(8, &reader_at(5));
        assert!(audits.unchecked_before(8).eq([READER]));
    }

    #[test]
    fn a_pass_vouches_only_for_what_was_acknowledged_when_it_began() {
        let context = testing::context();
        let mut audits = Audits::default();
        audits.add_reader(READER);
        audits.on_removals_dropped(8, &reader_at(5));
        audits.begin_pass(READER, &reader_at(5), &context);

        audits.handle_ack(READER, whole_pass(1), &reader_at(9), &context);
        assert_eq!(audits.unchecked_before(5).count(), 0);
        assert!(audits.has_due_list());

        // A duplicate does not end the second pass.
        audits.handle_ack(READER, whole_pass(1), &reader_at(9), &context);
        assert!(!audits.is_empty());
        audits.handle_ack(READER, whole_pass(2), &reader_at(9), &context);
        assert!(audits.is_empty());
    }
}
