//! Direct messages in [`ROOM`](super::ROOM).

use bytes::Bytes;
use tersecast_protocol::{Direct, Error};

use super::World;
use crate::harness::handle::Handle;
use crate::harness::incarnation::SentDirect;
use crate::harness::units::{millis, minutes};

impl World {
    /// A world whose members take direct messages.
    pub fn with_direct_messages(seed: u64) -> Self {
        let mut world = Self::new(seed);
        world.config.direct_messages = true;
        world
    }

    /// Queues a direct message, and returns its number. No time passes.
    pub fn try_send_to(
        &mut self,
        from: Handle,
        to: Handle,
        how: Direct,
        payload: &[u8],
    ) -> Result<u64, Error> {
        let now = self[from].clock.monotonic(self.now);
        let room = self.room_id(from);
        let recipient = self[to].id();
        let payload = Bytes::copy_from_slice(payload);

        let endpoint = self.endpoint_mut(from);
        let number = endpoint.send_to(now, room, recipient, how, &payload)?;
        self[from].direct.sent.push(SentDirect {
            to,
            how,
            number,
            payload,
        });
        Ok(number)
    }

    /// Like [`try_send_to`](Self::try_send_to), but lets time pass while the queue is full.
    #[track_caller]
    pub fn send_to(&mut self, from: Handle, to: Handle, how: Direct, payload: &[u8]) -> u64 {
        let deadline = self.now + minutes(10);
        loop {
            match self.try_send_to(from, to, how, payload) {
                Err(Error::Full) if self.now < deadline => self.run_for(millis(1)),
                outcome => return outcome.unwrap(),
            }
        }
    }

    /// How many direct messages a member's endpoint has delivered.
    pub fn direct_count(&self, member: Handle) -> usize {
        self[member].direct.received.len()
    }

    /// The numbers of a member's direct messages that have been confirmed.
    pub fn confirmed_direct(&self, sender: Handle) -> Vec<u64> {
        let outcomes = self[sender].direct.outcomes.iter();
        let confirmed = outcomes.filter(|(_, progress)| !progress.confirmed.is_empty());
        confirmed.map(|(number, _)| *number).collect()
    }

    /// The numbers of a member's direct messages that have been missed.
    pub fn missed_direct(&self, sender: Handle) -> Vec<u64> {
        let outcomes = self[sender].direct.outcomes.iter();
        let missed = outcomes.filter(|(_, progress)| !progress.missed.is_empty());
        missed.map(|(number, _)| *number).collect()
    }
}
