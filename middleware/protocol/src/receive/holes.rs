//! What a reader lacks of one lane.

use std::ops::Range;

use crate::limits;
use crate::ranges::Ranges;
use crate::wire::Position;

#[derive(Debug, Default)]
pub(super) struct Holes {
    /// Received, or said by the writer to be gone.
    settled: Ranges<Position>,
    /// The reader is owed nothing before this.
    pub start: Position,
    /// The writer is known to have sent everything before this.
    known: Position,
}

impl Holes {
    pub fn known(&self) -> Position {
        self.known
    }

    pub fn learn_of(&mut self, sent: Position) {
        self.known = self.known.max(sent);
    }

    pub fn settle(&mut self, range: Range<Position>) {
        self.learn_of(range.end);
        self.settled.insert(range);
    }

    /// Wants a range again.
    pub fn unsettle(&mut self, range: Range<Position>) {
        self.settled.remove(range);
    }

    pub fn is_settled(&self, range: &Range<Position>) -> bool {
        self.settled.covers(range)
    }

    pub fn is_crowded(&self) -> bool {
        self.settled.len() >= limits::RUNS / 2
    }

    /// Whether something that starts here can be noted without too many runs.
    pub fn has_room_for(&self, position: Position) -> bool {
        self.settled.len() < limits::RUNS || position <= self.first()
    }

    /// The first position that is missing or has not been sent.
    pub fn first(&self) -> Position {
        self.first_from(self.start)
    }

    pub fn first_from(&self, position: Position) -> Position {
        self.settled.first_absent(position.max(self.start))
    }

    pub fn is_empty(&self) -> bool {
        self.first() >= self.known
    }

    pub fn missing(&self) -> impl Iterator<Item = Range<Position>> {
        self.settled.gaps(self.start..self.known)
    }
}
