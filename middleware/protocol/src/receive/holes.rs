//! Loss detection: which positions of one lane were sent and have not arrived.
//!
//! A [`Position`] is a message number and a fragment index. A reader learns that a position was
//! sent when a later one arrives, or from the writer's status. If the position itself has not
//! arrived by then, it is a *hole*.
//!
//! ```text
//!          start      first_missing                 known_end
//! ── ignored ─┼── done ──┼── hole ──┼── done ──┼── hole ──┼── not known to be sent ──
//! ```

use std::ops::Range;

use crate::limits;
use crate::range_set::RangeSet;
use crate::wire::Position;

/// The holes of one lane, kept as the complement of the positions that are *done*.
///
/// A position is done when there is no more reason to request it: it has arrived, or the writer
/// has said that it is gone.
///
/// # Invariants
///
/// - `known_end` never decreases.
/// - Every position in `done` is before `known_end`.
#[derive(Debug, Default)]
pub(crate) struct Holes {
    done: RangeSet<Position>,
    /// Where this reader's stream starts. Nothing before it counts as a hole.
    pub start: Position,
    /// The writer is known to have sent every position before this.
    known_end: Position,
}

impl Holes {
    /// The end of what the writer is known to have sent.
    pub fn known_end(&self) -> Position {
        self.known_end
    }

    /// Records that the writer has sent every position before `end`.
    pub fn note_sent(&mut self, end: Position) {
        self.known_end = self.known_end.max(end);
    }

    /// Records that `range` needs no repair. Earlier positions that are not done become holes.
    pub fn mark_done(&mut self, range: Range<Position>) {
        self.note_sent(range.end);
        self.done.insert(range);
        debug_assert!(
            self.done
                .last()
                .is_none_or(|last| last.end <= self.known_end)
        );
    }

    /// Makes `range` a hole again, because what had arrived of it has been thrown away.
    pub fn mark_missing(&mut self, range: Range<Position>) {
        self.done.remove(range);
    }

    /// Whether all of `range` is done, so that a frame that covers it is a duplicate.
    pub fn is_done(&self, range: &Range<Position>) -> bool {
        self.done.covers(range)
    }

    /// Whether the record has used up half of the ranges that it may have.
    pub fn has_many_ranges(&self) -> bool {
        self.done.len() >= limits::RANGES / 2
    }

    /// Whether a frame that starts at `position` may be recorded.
    pub fn has_room_for(&self, position: Position) -> bool {
        // A frame for the first hole is always accepted. Otherwise a full record would refuse the
        // very repairs that shrink it.
        self.done.len() < limits::RANGES || position <= self.first_missing()
    }

    /// The first position from `start` on that is not done. It may not have been sent yet.
    pub fn first_missing(&self) -> Position {
        self.first_missing_from(self.start)
    }

    /// Like [`first_missing`](Self::first_missing), but ignores the holes before `position`.
    pub fn first_missing_from(&self, position: Position) -> Position {
        self.done.first_absent(position.max(self.start))
    }

    /// Whether there are no holes.
    pub fn is_empty(&self) -> bool {
        self.first_missing() >= self.known_end
    }

    /// The holes, in ascending order.
    pub fn missing(&self) -> impl Iterator<Item = Range<Position>> {
        self.done.gaps(self.start..self.known_end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missing(holes: &Holes) -> Vec<u64> {
        let ranges = holes.missing();
        ranges
            .flat_map(|hole| hole.start.number()..hole.end.number())
            .collect()
    }

    #[test]
    fn a_later_message_or_a_status_reveals_a_hole() {
        let mut holes = Holes::default();
        holes.mark_done(Position::range_of(0..1));
        assert!(holes.is_empty());

        holes.mark_done(Position::range_of(2..3));
        assert_eq!(missing(&holes), [1]);

        holes.note_sent(Position::start_of(5));
        assert_eq!(missing(&holes), [1, 3, 4]);
    }

    #[test]
    fn nothing_before_the_start_is_a_hole() {
        let mut holes = Holes::default();
        holes.mark_done(Position::range_of(9..10));
        holes.start = Position::start_of(7);
        assert_eq!(missing(&holes), [7, 8]);
    }

    #[test]
    fn a_full_record_accepts_only_the_first_hole() {
        let mut holes = Holes::default();
        for odd in (1..).step_by(2).take(limits::RANGES) {
            holes.mark_done(Position::range_of(odd..odd + 1));
        }
        assert!(holes.has_room_for(Position::start_of(0)));
        assert!(!holes.has_room_for(Position::start_of(2)));
    }
}
