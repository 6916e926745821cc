//! A bounded queue of one peer's frames that arrived too early to be used.
//!
//! The frames are kept as raw bytes, and are parsed again each time that they are retried.

use std::collections::VecDeque;
use std::time::Instant;

use crate::budget::{Rank, Reservation};
use crate::context::Context;
use crate::error::Discard;
use crate::wire::RawFrame;

/// The most frames that are parked for one peer. A higher limit would ride out a longer wait for a
/// roster or template, but every retry goes through the whole queue.
const MAX_FRAMES: usize = 1024;

/// A copy of a frame that is waiting to be retried.
#[derive(Debug)]
pub(super) struct ParkedFrame {
    kind: u8,
    body: Box<[u8]>,
    /// When to give the frame up.
    expires: Instant,
    _reservation: Reservation,
}

impl ParkedFrame {
    pub fn raw(&self) -> RawFrame<'_> {
        RawFrame {
            kind: self.kind,
            body: &self.body,
        }
    }
}

/// One peer's parked frames, in order of arrival.
///
/// # Invariants
///
/// - There are at most [`MAX_FRAMES`] frames.
#[derive(Debug, Default)]
pub(super) struct Parking {
    frames: VecDeque<ParkedFrame>,
}

impl Parking {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Keeps a copy of `frame`. If the queue or the receive buffer is full, it replaces the oldest.
    pub fn park(&mut self, frame: RawFrame<'_>, context: &mut Context) {
        if self.frames.len() >= MAX_FRAMES || !context.receive_budget.has_room() {
            // One frame is dropped either way: the oldest, or the new one if there is no other.
            context.stats.count_drop(Discard::NoRoom);
            if self.frames.pop_front().is_none() {
                return;
            }
        }

        // The sender may be unknown, so the frame is not charged to any peer's rank.
        let reservation = context.receive_budget.reserve(Rank::LAST, frame.body.len());
        self.frames.push_back(ParkedFrame {
            kind: frame.kind,
            body: frame.body.into(),
            expires: context.now + context.timing.give_up_timeout(),
            _reservation: reservation,
        });
        debug_assert!(self.frames.len() <= MAX_FRAMES);
    }

    /// The frames, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = RawFrame<'_>> {
        self.frames.iter().map(ParkedFrame::raw)
    }

    /// Passes each frame to `keep`, oldest first, and removes those for which it returns `false`.
    pub fn retain(&mut self, mut keep: impl FnMut(RawFrame<'_>) -> bool) {
        self.frames.retain(|frame| keep(frame.raw()));
    }

    /// Removes and returns the oldest frame, if it has waited too long.
    pub fn pop_expired(&mut self, now: Instant) -> Option<ParkedFrame> {
        self.frames.pop_front_if(|frame| frame.expires <= now)
    }

    /// When the oldest frame expires.
    pub fn next_expiry(&self) -> Option<Instant> {
        self.frames.front().map(|frame| frame.expires)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits;
    use crate::testing;

    fn frame(body: &[u8]) -> RawFrame<'_> {
        RawFrame { kind: 1, body }
    }

    #[test]
    fn a_full_queue_drops_its_oldest_frame() {
        let mut context = testing::context();
        let mut parking = Parking::default();
        parking.park(frame(b"oldest"), &mut context);
        for _ in 0..MAX_FRAMES {
            parking.park(frame(b"later"), &mut context);
        }
        assert_eq!(context.stats.drops(Discard::NoRoom), 1);

        assert!(parking.pop_expired(context.now).is_none());
        let first = parking.pop_expired(parking.next_expiry().unwrap());
        assert_eq!(first.unwrap().raw().body, b"later");
    }

    #[test]
    fn a_full_receive_buffer_keeps_the_queue_from_growing() {
        let mut context = testing::context();
        let budget = &context.receive_budget;
        let _everything = budget.reserve(Rank::LAST, limits::RECEIVE_BUFFER_BYTES);

        let mut parking = Parking::default();
        parking.park(frame(b"refused"), &mut context);
        assert!(parking.is_empty());
    }
}
