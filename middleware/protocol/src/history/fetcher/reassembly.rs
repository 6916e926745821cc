//! Puts large relayed messages together from their fragments.
//!
//! Each holder packs and cuts a message for itself, so only fragments from the same holder fit
//! together. The fragments are kept for a while after the last one arrives, so that a transfer can
//! resume after an outage instead of starting again.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::context::Context;
use crate::error::Discard;
use crate::limits;
use crate::names::{MemberId, PeerChannel};
use crate::range_set::RangeSet;
use crate::receive::{Assembler, Reassembled, ReorderBuffer};
use crate::wire::{Fragment, Position};

/// The incomplete messages of one origin, all from one holder.
#[derive(Debug)]
struct Transfer {
    holder: PeerChannel,
    assembler: Assembler,
    /// The positions of the fragments in `assembler`, and of the message that is being unpacked.
    /// They need not be fetched again.
    arrived: RangeSet<Position>,
    /// When the fragments are dropped, unless another arrives first.
    expires: Instant,
}

impl Transfer {
    fn new(holder: PeerChannel, now: Instant) -> Self {
        Self {
            holder,
            assembler: Assembler::default(),
            arrived: RangeSet::default(),
            expires: now,
        }
    }

    /// Drops all that is kept of one message.
    fn discard(&mut self, number: u64) {
        let numbers = number..number + 1;
        self.assembler.discard(numbers.clone());
        self.arrived.remove(Position::range_of(numbers));
    }
}

/// The incomplete relayed messages of one channel, by origin.
#[derive(Debug, Default)]
pub(super) struct Reassembly {
    transfers: BTreeMap<MemberId, Transfer>,
}

impl Reassembly {
    /// The holder from which the kept fragments of an origin's messages have come.
    pub fn holder_of(&self, origin: MemberId) -> Option<PeerChannel> {
        let transfer = self.transfers.get(&origin)?;
        Some(transfer.holder)
    }

    /// Removes from `wanted` the fragments that have already come from `holder`.
    pub fn remove_arrived(
        &self,
        origin: MemberId,
        holder: PeerChannel,
        wanted: &mut RangeSet<Position>,
    ) {
        if let Some(transfer) = self.transfers.get(&origin)
            && transfer.holder == holder
        {
            for arrived in transfer.arrived.iter() {
                wanted.remove(arrived);
            }
        }
    }

    /// Adds a fragment of a message of `stream`. Returns the message if this completes it. Call
    /// [`finish`](Self::finish) once that has been unpacked.
    pub fn add(
        &mut self,
        holder: PeerChannel,
        fragment: &Fragment<'_>,
        stream: &ReorderBuffer,
        context: &Context,
    ) -> Result<Option<Reassembled>, Discard> {
        let origin = stream.member.id();

        // Start again if the holder has changed, or if the fragments are so scattered that the
        // record of them has outgrown its limit.
        if let Some(transfer) = self.transfers.get(&origin)
            && (transfer.holder != holder || transfer.arrived.len() > limits::RANGES)
        {
            self.transfers.remove(&origin);
        }
        let entry = self.transfers.entry(origin);
        let transfer = entry.or_insert_with(|| Transfer::new(holder, context.now));

        let budget = &context.receive_budget;
        let completed = transfer.assembler.add(fragment, budget, stream.rank)?;
        transfer.arrived.insert(fragment.span());
        let kept_bytes = transfer.assembler.bytes();
        transfer.expires = context.now + context.timing.resume_timeout(kept_bytes);
        Ok(completed)
    }

    /// Forgets a message that has been unpacked. If it was corrupt, it is fetched again in full.
    pub fn finish(&mut self, origin: MemberId, number: u64) {
        let Some(transfer) = self.transfers.get_mut(&origin) else {
            return;
        };
        transfer.discard(number);
        if transfer.arrived.is_empty() {
            self.transfers.remove(&origin);
        }
    }

    /// Drops the fragments of the messages that `stream` has received in some other way.
    pub fn discard_received(&mut self, stream: &ReorderBuffer) {
        let origin = stream.member.id();
        let Some(transfer) = self.transfers.get_mut(&origin) else {
            return;
        };

        let incomplete = transfer.assembler.numbers();
        let received: Vec<u64> = incomplete
            .filter(|&number| stream.received().contains(number))
            .collect();
        for number in received {
            transfer.discard(number);
        }
        if transfer.arrived.is_empty() {
            self.transfers.remove(&origin);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let transfers = self.transfers.values();
        transfers.map(|transfer| transfer.expires).min()
    }

    /// Drops the transfers that have expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.transfers.retain(|_, transfer| transfer.expires > now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::{holder, set_of};
    use crate::testing::{CHANNEL, context, member};
    use crate::time::Timestamp;
    use crate::wire::Attributions;

    const ORIGIN: MemberId = MemberId(9);

    /// The empty message, packed without compression: a tag and a CRC, all of whose bytes are 0.
    const PACKED: [u8; 5] = [0; 5];

    /// Adds fragment 0 or 1 of message 3, and returns the message if that completes it.
    fn add(reassembly: &mut Reassembly, from: u32, index: u16) -> Option<Reassembled> {
        let is_last = index == 1;
        let fragment = Fragment {
            position: Position::new(3, index),
            last: is_last.then_some(Timestamp(0)),
            attributions: Attributions::default(),
            bytes: if is_last { &PACKED[2..] } else { &PACKED[..2] },
        };
        let stream = ReorderBuffer::new(CHANNEL, member(ORIGIN.0));
        reassembly
            .add(holder(from), &fragment, &stream, &context())
            .unwrap()
    }

    #[test]
    fn fragments_from_different_holders_are_not_combined() {
        let mut reassembly = Reassembly::default();
        assert!(add(&mut reassembly, 1, 0).is_none());
        assert!(add(&mut reassembly, 2, 1).is_none());
        assert_eq!(reassembly.holder_of(ORIGIN), Some(holder(2)));

        assert_eq!(add(&mut reassembly, 2, 0).unwrap().into_bytes(), PACKED);
        reassembly.finish(ORIGIN, 3);
        assert_eq!(reassembly.holder_of(ORIGIN), None);
    }

    #[test]
    fn a_transfer_resumes_from_the_same_holder_until_it_expires() {
        let mut reassembly = Reassembly::default();
        add(&mut reassembly, 1, 0);
        let resume_from = |reassembly: &Reassembly, from| {
            let mut wanted = set_of(Position::range_of(3..4));
            reassembly.remove_arrived(ORIGIN, holder(from), &mut wanted);
            wanted.first().unwrap().start.fragment()
        };
        assert_eq!(resume_from(&reassembly, 1), 1);
        assert_eq!(resume_from(&reassembly, 2), 0);

        reassembly.handle_timeout(reassembly.next_timeout().unwrap());
        assert_eq!(resume_from(&reassembly, 1), 0);
    }
}
