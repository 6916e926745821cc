//! When each source next needs attention, so that a datagram costs no more in a large group than in a small one.

use std::time::Instant;

use super::SeatId;
use crate::alarms::Alarms;

/// One source's.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Deadlines {
    pub timer: Option<Instant>,
    /// When its feedback must leave, alone if need be.
    pub transmit: Option<Instant>,
    /// From when its feedback may ride on a datagram that is leaving anyway.
    pub ride: Option<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Schedule {
    pub timers: Alarms<SeatId>,
    pub transmits: Alarms<SeatId>,
    pub rides: Alarms<SeatId>,
}

impl Schedule {
    pub fn shift(&mut self, id: SeatId, from: Deadlines, to: Deadlines) {
        self.timers.shift(id, from.timer, to.timer);
        self.transmits.shift(id, from.transmit, to.transmit);
        self.rides.shift(id, from.ride, to.ride);
    }

    pub fn cancel(&mut self, id: SeatId, booked: Deadlines) {
        self.shift(id, booked, Deadlines::default());
    }
}
