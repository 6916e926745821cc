//! The large messages of one channel that are being packed, a slice at a time.
//!
//! The [`Packetizer`](super::Packetizer) asks for a message's packed form whenever it could send a
//! fragment. The first request starts the work, and the first after the work is done gets the
//! result. Meanwhile that lane writes nothing new, and the others carry on.
//!
//! A request names its message by the address of the payload, so that lanes and relays of any
//! origin can share the queue. The queue keeps each payload alive, so no other can have that
//! address.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use tersecast_codec::{Encoder, Packer};

use crate::context::Context;

/// The most messages in the queue. Each lane and the relays wait for one at a time, so this leaves
/// room for a few results that are no longer wanted.
const MAX_JOBS: usize = 8;

/// Packs messages in the order in which they were first requested.
///
/// # Invariants
///
/// - `waiting` and `finished` have at most [`MAX_JOBS`] entries together.
/// - Only the first of `waiting` has been started, and it is not done.
#[derive(Debug, Default)]
pub(crate) struct PackQueue {
    waiting: VecDeque<Packer<Bytes>>,
    finished: VecDeque<Finished>,
}

#[derive(Debug)]
struct Finished {
    packer: Packer<Bytes>,
    /// When the result is dropped if nobody has come for it, as when its request was withdrawn.
    expires: Instant,
}

impl PackQueue {
    /// Takes the finished packer of `payload`. If there is none, this queues the work, unless that
    /// has been done already or the queue is full.
    pub fn request(&mut self, payload: &Bytes, encoder: &Encoder) -> Option<Packer<Bytes>> {
        let is_wanted = |packer: &Packer<Bytes>| std::ptr::eq(&packer.message()[..], &payload[..]);
        if let Some(index) = self.finished.iter().position(|job| is_wanted(&job.packer)) {
            return Some(self.finished.remove(index)?.packer);
        }
        if self.waiting.iter().any(is_wanted) {
            return None;
        }

        let is_full = self.waiting.len() + self.finished.len() >= MAX_JOBS;
        if is_full {
            // With no result to drop, the caller asks again after some of the work.
            self.finished.pop_front()?;
        }
        self.waiting.push_back(encoder.packer(payload.clone()));
        debug_assert!(self.waiting.len() + self.finished.len() <= MAX_JOBS);
        None
    }

    pub fn has_work(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Does one slice of the work. Returns whether that finished a message.
    pub fn step(&mut self, context: &mut Context) -> bool {
        if let Some(packer) = self.waiting.front_mut() {
            context.add_work(packer.step());
        }
        let Some(packer) = self.waiting.pop_front_if(|packer| packer.is_done()) else {
            return false;
        };
        let expires = context.now + context.timing.give_up_timeout();
        self.finished.push_back(Finished { packer, expires });
        true
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        Some(self.finished.front()?.expires)
    }

    /// Drops the oldest result, if it has expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.finished.pop_front_if(|job| job.expires <= now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn a_result_waits_for_its_own_request_until_it_expires() {
        let mut context = testing::context();
        let encoder = Encoder::new(context.config.codec.clone());
        let payloads = [vec![1; 100], vec![1; 100]].map(Bytes::from);
        let mut queue = PackQueue::default();
        for payload in payloads.iter().chain(&payloads) {
            assert!(queue.request(payload, &encoder).is_none());
        }
        assert_eq!(queue.waiting.len(), 2);

        while !queue.step(&mut context) {}
        assert!(queue.request(&payloads[1], &encoder).is_none());
        assert!(queue.request(&payloads[0], &encoder).is_some());

        while !queue.step(&mut context) {}
        queue.handle_timeout(queue.next_timeout().unwrap());
        assert!(queue.finished.is_empty());
    }

    #[test]
    fn a_full_queue_drops_results_and_never_work() {
        let mut context = testing::context();
        let encoder = Encoder::new(context.config.codec.clone());
        let mut queue = PackQueue::default();
        for _ in 0..2 * MAX_JOBS {
            queue.request(&vec![1; 100].into(), &encoder);
        }
        assert_eq!(queue.waiting.len(), MAX_JOBS);

        while !queue.step(&mut context) {}
        queue.request(&vec![1; 100].into(), &encoder);
        assert_eq!(queue.waiting.len(), MAX_JOBS);
        assert!(queue.finished.is_empty());
    }
}
