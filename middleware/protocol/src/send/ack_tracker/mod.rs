//! The readers of one lane: which messages each should get, and how many it has acknowledged.
//!
//! The rest of the sender asks the [`AckTracker`] about the readers as a group:
//!
//! | question | who asks |
//! |---|---|
//! | How far has the median reader got? | The send window. |
//! | How far has every reader got that keeps up? | The announcer, before it uses a template. |
//! | How far has every reader got that is not abandoned? | Retention, before it drops a message. |
//! | Who has confirmed these messages? | The app, through a receipt. |
//!
//! The tracker also schedules *polls*. A poll is a frame addressed to one reader, which asks for an
//! ACK and tells the reader where its stream starts. [`reader`] has the state of a single reader.

mod reader;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

pub(super) use self::reader::{AckOutcome, Admission, Reached};
use self::reader::{Reader, Standing};
use crate::event::{Departure, Progress};
use crate::limits;
use crate::names::{IncarnationId, Member, MemberId};
use crate::share::Share;
use crate::wire::{AckExtent, DatagramBuilder, Frame, LaneFrame, LaneId, Position};

/// The live and the departed readers of one lane.
///
/// # Invariants
///
/// - `members` has exactly one entry for each of `readers`.
/// - No member is in both `readers` and `departed`.
/// - `departed` has at most [`limits::REMEMBERED`] entries.
/// - `has_polls` is set if any live reader needs a poll.
/// - `has_new_readers` is set if any live reader has yet to answer.
#[derive(Debug, Clone, Default)]
pub(super) struct AckTracker {
    /// The live readers. They are keyed by member, because a record outlasts a reader's restart.
    readers: BTreeMap<MemberId, Reader>,
    /// The member of each live reader's incarnation, which is all that its frames name.
    members: BTreeMap<IncarnationId, MemberId>,
    /// The readers that have gone, in the order in which they went.
    departed: VecDeque<DepartedReader>,
    /// The furthest position that any reader has ever acknowledged.
    furthest_acked: Position,
    /// This flag and the next save a scan of the readers for each datagram.
    has_polls: bool,
    has_new_readers: bool,
}

/// A reader that has left or expired. It is remembered so that receipts can say what it missed, and
/// so that it can resume if it comes back.
#[derive(Debug, Clone)]
struct DepartedReader {
    reader: Reader,
    /// The lane's next message when the reader went. Receipts for that message and later ones do
    /// not name the reader.
    left_at: u64,
    departure: Departure,
}

impl DepartedReader {
    /// Makes the reader live again.
    fn readmit(self, admission: Admission) -> Reader {
        let mut reader = self.reader;
        // A reader that expired and returns with the same subscription was only out of reach. It
        // has kept its state, so it goes on from where it was.
        let is_new_subscription =
            self.departure == Departure::Goodbye || reader.peer_channel != admission.peer_channel;
        if is_new_subscription {
            reader.resubscribe(admission, self.left_at);
        }
        reader.reset_standing();
        reader
    }
}

/// Readers coming and going.
impl AckTracker {
    /// Adds a reader to a lane that has been sent up to `sent`.
    pub fn add_reader(&mut self, admission: Admission, sent: Position) {
        let member = admission.member.id();
        let incarnation = admission.peer_channel.incarnation;
        let mut reader = match self.take_record(member) {
            Some(departed) => departed.readmit(admission),
            None => Reader::new(admission),
        };

        // A reader with something to catch up on is polled at once. Any other is told its start
        // along with the next message.
        reader.needs_poll = reader.is_behind(sent);
        self.has_polls |= reader.needs_poll;
        self.has_new_readers |= !reader.has_answered;

        self.members.insert(incarnation, member);
        self.readers.insert(member, reader);
        debug_assert_eq!(self.members.len(), self.readers.len());
    }

    /// Moves a reader to the departed. `next` is the number that the lane's next message will get.
    pub fn remove_reader(&mut self, incarnation: IncarnationId, next: u64, departure: Departure) {
        let member = self.members.remove(&incarnation);
        let Some(reader) = member.and_then(|member| self.readers.remove(&member)) else {
            return;
        };
        if self.departed.len() >= limits::REMEMBERED {
            self.departed.pop_front();
        }
        self.departed.push_back(DepartedReader {
            reader,
            left_at: next,
            departure,
        });
        debug_assert!(self.departed.len() <= limits::REMEMBERED);
    }

    /// Drops all record of a member, live or departed. If it comes back, it is a new reader.
    pub fn forget(&mut self, member: MemberId) {
        self.take_record(member);
    }

    /// Removes and returns a member's record. A live reader is treated as having just expired.
    fn take_record(&mut self, member: MemberId) -> Option<DepartedReader> {
        if let Some(reader) = self.readers.remove(&member) {
            self.members.remove(&reader.peer_channel.incarnation);
            return Some(DepartedReader {
                reader,
                left_at: u64::MAX,
                departure: Departure::Expired,
            });
        }
        // Search from the back, since a member that returns has usually left recently.
        let mut departed = self.departed.iter();
        let index = departed.rposition(|departed| departed.reader.member.id() == member)?;
        self.departed.remove(index)
    }

    /// Starts every reader's stream again, because the writer has taken a new id whose stream
    /// begins with message `first`.
    pub fn restart_at(&mut self, first: u64) {
        for reader in self.readers.values_mut() {
            reader.restart_at(first);
        }
        for departed in &mut self.departed {
            departed.reader.restart_at(first);
        }
        self.has_polls = true;
        self.has_new_readers = true;
    }

    /// Whether there is no live reader.
    pub fn is_empty(&self) -> bool {
        self.readers.is_empty()
    }

    pub fn has_reader(&self, incarnation: IncarnationId) -> bool {
        self.members.contains_key(&incarnation)
    }

    fn reader_mut(&mut self, incarnation: IncarnationId) -> Option<&mut Reader> {
        let member = self.members.get(&incarnation)?;
        self.readers.get_mut(member)
    }
}

/// ACKs, and the readers' progress.
impl AckTracker {
    /// Applies a reader's cumulative ACK of everything before `up_to`.
    ///
    /// `floor` is the oldest message that the lane still holds. A reader that has been left behind
    /// or abandoned counts as keeping up again once it reaches `caught_up_at`.
    pub fn handle_ack(
        &mut self,
        incarnation: IncarnationId,
        up_to: Position,
        extent: AckExtent,
        floor: u64,
        caught_up_at: Position,
    ) -> AckOutcome {
        let Some(reader) = self.reader_mut(incarnation) else {
            return AckOutcome::default();
        };
        let outcome = reader.handle_ack(up_to, extent, floor, caught_up_at);
        if outcome.is_progress {
            self.furthest_acked = self.furthest_acked.max(up_to);
        }
        outcome
    }

    /// Records a link's report of how far a message has got. It matters only if the reader is
    /// waiting for that message, and confirms nothing.
    pub fn note_reported(&mut self, incarnation: IncarnationId, number: u64, share: Share) {
        if let Some(reader) = self.reader_mut(incarnation) {
            reader.note_reported(number, share);
        }
    }

    /// Stops keeping messages for the readers that have not reached `position`.
    pub fn abandon_before(&mut self, position: Position) {
        for reader in self.readers.values_mut() {
            if reader.is_behind(position) {
                reader.standing = Standing::Abandoned;
            }
        }
    }

    /// How far one live reader has acknowledged.
    pub fn acked_by(&self, incarnation: IncarnationId) -> Option<Position> {
        let member = self.members.get(&incarnation)?;
        Some(self.readers.get(member)?.acked)
    }

    /// The member of a live reader, unless that reader has been left behind.
    pub fn member_keeping_up(&self, incarnation: IncarnationId) -> Option<&Member> {
        let reader = self.readers.get(self.members.get(&incarnation)?)?;
        (reader.standing == Standing::KeepingUp).then_some(&reader.member)
    }

    /// The furthest position that any reader has ever acknowledged.
    pub fn furthest_acked(&self) -> Position {
        self.furthest_acked
    }

    /// The position that at least half of the readers that keep up have reached.
    pub fn median(&self) -> Option<Position> {
        let mut positions: Vec<Position> = self.positions(Standing::KeepingUp).collect();
        if positions.is_empty() {
            return None;
        }
        // With an even count, this picks the further of the two in the middle.
        let middle = positions.len() / 2;
        let (_, median, _) = positions.select_nth_unstable(middle);
        Some(*median)
    }

    /// The position of the slowest reader that keeps up.
    pub fn slowest_keeping_up(&self) -> Option<Position> {
        self.positions(Standing::KeepingUp).min()
    }

    /// The position of the slowest reader for which messages are retained.
    pub fn slowest_retained(&self) -> Option<Position> {
        self.positions(Standing::LeftBehind).min()
    }

    /// The acknowledged positions of the live readers whose standing is `worst` or better.
    fn positions(&self, worst: Standing) -> impl Iterator<Item = Position> {
        self.readers
            .values()
            .filter(move |reader| reader.standing <= worst)
            .map(|reader| reader.acked)
    }

    /// Whether any live reader has yet to acknowledge something before `sent`.
    pub fn has_unacked(&self, sent: Position) -> bool {
        self.readers.values().any(|reader| reader.is_behind(sent))
    }

    /// The live readers that have yet to acknowledge something before `sent`.
    pub fn unacked_members(&self, sent: Position) -> impl Iterator<Item = &Member> {
        self.readers
            .values()
            .filter(move |reader| reader.is_behind(sent))
            .map(|reader| &reader.member)
    }

    /// Like [`unacked_members`](Self::unacked_members), but only the readers that keep up.
    pub fn unacked_members_keeping_up(&self, sent: Position) -> impl Iterator<Item = &Member> {
        self.readers
            .values()
            .filter(move |reader| reader.standing == Standing::KeepingUp && reader.is_behind(sent))
            .map(|reader| &reader.member)
    }

    /// How far each member has got that has yet to confirm some of `numbers`.
    pub fn pending_in(&self, numbers: Range<u64>) -> impl Iterator<Item = Reached> {
        self.readers
            .values()
            .filter(move |reader| {
                !reader.member.is_link() && reader.has_unacked_in(numbers.clone())
            })
            .map(Reader::reached)
    }

    /// Adds each member that should get any of `numbers` to one of the lists in `progress`.
    pub fn add_progress(&self, numbers: Range<u64>, progress: &mut Progress) {
        // The app never hears of links. The members beyond them have a tracker of their own.
        let is_named = |reader: &Reader, numbers: &Range<u64>| {
            !reader.member.is_link() && reader.is_entitled_to_any(numbers.clone())
        };

        for reader in self.readers.values() {
            if !is_named(reader, &numbers) {
                continue;
            }
            let list = if reader.has_unacked_in(numbers.clone()) {
                &mut progress.pending
            } else if reader.has_missed_any(numbers.clone()) {
                &mut progress.missed
            } else {
                &mut progress.confirmed
            };
            list.push(reader.member.clone());
        }

        // Nothing waits for a departed reader, so what it did not acknowledge counts as missed.
        for departed in &self.departed {
            let reader = &departed.reader;
            let numbers = numbers.start..numbers.end.min(departed.left_at);
            if !is_named(reader, &numbers) {
                continue;
            }
            let list = if reader.has_unacked_in(numbers.clone()) || reader.has_missed_any(numbers) {
                &mut progress.missed
            } else {
                &mut progress.confirmed
            };
            list.push(reader.member.clone());
        }
    }
}

/// Polls.
impl AckTracker {
    /// Schedules a poll of one reader.
    pub fn poll(&mut self, incarnation: IncarnationId) {
        if let Some(reader) = self.reader_mut(incarnation) {
            reader.needs_poll = true;
            self.has_polls = true;
        }
    }

    /// Schedules a poll of each reader that has not acknowledged up to `sent`. Those that have made
    /// no progress for `stall_timeout` are left behind.
    pub fn poll_unacked(&mut self, sent: Position, now: Instant, stall_timeout: Duration) {
        for reader in self.readers.values_mut() {
            if reader.is_behind(sent) {
                reader.on_ack_overdue(now, stall_timeout);
                reader.needs_poll = true;
                self.has_polls = true;
            }
        }
    }

    /// Schedules a poll of each reader that may not know where its stream starts. Returns whether
    /// there are any.
    pub fn poll_new_readers(&mut self) -> bool {
        if !self.has_new_readers {
            return false;
        }
        self.has_new_readers = false;
        for reader in self.readers.values_mut() {
            if !reader.has_answered {
                reader.needs_poll = true;
                self.has_polls = true;
                self.has_new_readers = true;
            }
        }
        self.has_new_readers
    }

    /// Tells a reader that its challenge found nothing wrong. Every later poll says so too, in case
    /// this one is lost.
    pub fn pass_challenge(&mut self, incarnation: IncarnationId) {
        if let Some(reader) = self.reader_mut(incarnation) {
            reader.has_passed_challenge = true;
        }
        self.poll(incarnation);
    }

    /// Whether any polls may be waiting to be written.
    pub fn has_polls(&self) -> bool {
        self.has_polls
    }

    /// Writes the scheduled polls. Those that do not fit stay scheduled.
    pub fn write_polls(&mut self, builder: &mut DatagramBuilder<'_>, lane: LaneId) {
        if !self.has_polls {
            return;
        }
        self.has_polls = false;
        for reader in self.readers.values_mut() {
            if !reader.needs_poll {
                continue;
            }
            if builder.try_push(&Frame::Lane(lane, LaneFrame::Poll(reader.poll()))) {
                reader.needs_poll = false;
            } else {
                self.has_polls = true;
            }
        }
    }
}
