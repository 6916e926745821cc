//! Compresses buffered messages into frames. This is the sender's hot path.
//!
//! A message travels in one of two kinds of frame:
//!
//! - A *block* holds consecutive whole messages, compressed together with the sender's codebook.
//! - A *fragment* holds part of one message that is too large for a block. The message is first
//!   *packed*, that is, compressed on its own, and the packed form is cut into equal parts.
//!
//! A message of over [`UNSLICED_BYTES`] waits in the [`PackQueue`] until it has been packed.
//!
//! Blocks are not kept. A repair codes its messages again, and may group them differently. The
//! packed form of a large message is kept, since a reader may combine fragments of the first
//! transmission with fragments of a repair.

use std::ops::Range;

use bytes::Bytes;
use tersecast_codec::Encoder;

use super::buffer::{BufferedMessage, MessageBuffer};
use super::outbox::Outbox;
use super::pack_queue::PackQueue;
use crate::limits::{BLOCK_MESSAGE_BYTES, BLOCK_MESSAGES, UNSLICED_BYTES};
use crate::time::Timestamp;
use crate::wire::{
    Attributions, AuthorTable, Block, DatagramBuilder, Fragment, Frame, LaneFrame, Position,
    Timestamps,
};

/// The bytes of a datagram that a fragment's data leaves free. They are for the fragment's own
/// header, a parity header, and a few small frames such as ACKs.
const FRAGMENT_HEADROOM: usize = 80;
/// The bytes in a fragment on a noisy line, where a long datagram is more likely to be corrupted.
const NOISY_FRAGMENT_BYTES: usize = 128;
/// The most fragments in one message, since a fragment's index has 16 bits.
const MAX_FRAGMENTS: usize = u16::MAX as usize;
/// On a noisy line, a block's first message may take this many times the datagram's target size. A
/// longer datagram is worthwhile if it saves the message from being fragmented.
const MAX_TARGET_OVERSHOOT: usize = 4;

/// How blocks and fragments are wrapped: as frames of this member's own lane, or as relayed
/// history.
pub(crate) trait Framing {
    /// How many more bytes the wrapped frame may take than a plain lane frame.
    const EXTRA_BYTES: usize;

    /// The wall time that the frame's timestamps count from.
    fn epoch(&self) -> Timestamp;

    /// The current local time, from which the ages of messages are measured.
    fn now(&self) -> Timestamp;

    /// Whether the messages are in their final form already, as announcements are. They are then
    /// never compressed, and always go in fragments.
    fn is_prepacked(&self) -> bool;

    /// Whether the data at `start` has been coded before. The encoder must not learn from a message
    /// twice, or count it twice.
    fn is_repeat(&self, start: Position) -> bool;

    /// Whether `next` may follow `last` in one block.
    fn may_follow(&self, _last: &BufferedMessage, _next: &BufferedMessage) -> bool {
        true
    }

    /// Wraps a block or fragment whose last message is `last`.
    fn wrap<'a>(&self, frame: LaneFrame<'a>, last: &BufferedMessage) -> Frame<'a>;
}

/// Writes blocks and fragments with one channel's encoder.
#[derive(Debug)]
pub(crate) struct Packetizer {
    pub encoder: Encoder,
    /// Its owner must give it time, or large messages are never sent.
    pub queue: PackQueue,
    /// The coded bytes of the block that is being written. The allocation is reused.
    coded: Vec<u8>,
}

impl Packetizer {
    pub fn new(encoder: Encoder) -> Self {
        Self {
            encoder,
            queue: PackQueue::default(),
            coded: Vec::new(),
        }
    }

    /// Writes one frame that covers the start of `wanted`, and returns the position that it
    /// reaches. Returns `None` if the datagram has no room for it, or if the message is large and
    /// is still being packed.
    ///
    /// The first message of `wanted` must be in `buffer`.
    pub fn pack<F: Framing>(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        framing: &F,
        buffer: &mut impl MessageBuffer,
        wanted: Range<Position>,
    ) -> Option<Position> {
        // On a noisy line, a datagram counts as full once it has reached its target size.
        if let Some(target_size) = builder.target_size
            && builder.frames().len() >= target_size
        {
            return None;
        }

        // A message that has been packed once stays fragmented. Any other tries a block first.
        let number = wanted.start.number();
        if !framing.is_prepacked() && buffer.packed(number).is_none() {
            if let Some(end) = self.pack_block(builder, framing, buffer, &wanted) {
                return Some(Position::start_of(end));
            }

            let payload = &buffer.get(number)?.bytes;
            if may_fit_in_later_block(payload, builder) {
                return None;
            }
            let packed = self.packed_form(payload, framing.is_repeat(wanted.start))?;
            buffer.set_packed(number, packed);
        }

        pack_fragment(builder, framing, buffer, wanted.start)
    }

    /// Like [`pack`](Self::pack), for the stream that `outbox` belongs to. This also records how
    /// many fragments a message has, so that a position within it can be turned into bytes.
    #[inline]
    pub fn pack_from_outbox<F: Framing>(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        framing: &F,
        outbox: &mut Outbox,
        wanted: Range<Position>,
    ) -> Option<Position> {
        let end = self.pack(builder, framing, outbox, wanted)?;
        if end.fragment() == 1
            && let Some(message) = outbox.get(end.number())
            && let Some(packed) = outbox.packed(end.number())
        {
            let size = fragment_size::<F>(builder, message, packed.len());
            outbox.set_fragment_count(end.number(), packed.len().div_ceil(size));
        }
        Some(end)
    }

    /// Packs a message that does not go in a block. Returns `None` until that has been done.
    fn packed_form(&mut self, payload: &Bytes, is_repeat: bool) -> Option<Vec<u8>> {
        if payload.len() <= UNSLICED_BYTES {
            if is_repeat {
                return Some(self.encoder.repeat_pack(payload));
            }
            return Some(self.encoder.pack(payload));
        }

        let packer = self.queue.request(payload, &self.encoder)?;
        if is_repeat {
            return Some(packer.finish());
        }
        Some(self.encoder.finish_packing(packer))
    }

    /// Writes a block with as many of the wanted messages as fit, and returns the number after its
    /// last message. Returns `None` if not even the first message can go in a block here.
    fn pack_block<F: Framing>(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        framing: &F,
        buffer: &impl MessageBuffer,
        wanted: &Range<Position>,
    ) -> Option<u64> {
        let first = wanted.start.number();
        let mut last = buffer.get(first)?;
        let mut budget = BlockBudget::new(builder, F::EXTRA_BYTES)?;
        let mut block = if framing.is_repeat(wanted.start) {
            self.encoder.repeat_block()
        } else {
            self.encoder.block()
        };

        // Add messages until one cannot join the block or does not fit.
        let messages = buffer.iter_from(first);
        let numbers = first..wanted.end.messages_started();
        for (message, number) in messages.clone().zip(numbers).take(BLOCK_MESSAGES) {
            let previous = if number == first { None } else { Some(last) };
            let max_coded_bytes = budget.reserve(previous, message);

            // A block names only its first number, and has attributions for all or for none.
            let continues_block = message.number == number
                && message.attribution.is_some() == last.attribution.is_some();
            // Readers limit the size of a message in a block, and what one datagram decodes to.
            let is_small = message.bytes.len() <= BLOCK_MESSAGE_BYTES.min(builder.decoded_room);
            let may_join = continues_block
                && is_small
                && buffer.packed(number).is_none()
                && framing.may_follow(last, message);
            if !may_join || !block.push_within(&message.bytes, max_coded_bytes) {
                break;
            }

            builder.decoded_room -= message.bytes.len();
            last = message;
        }

        let count = block.len();
        if count == 0 {
            return None;
        }
        self.coded.clear();
        block.finish(&mut self.coded);

        let block = block_frame(first, messages.take(count), &self.coded, framing);
        if !builder.try_push(&framing.wrap(block, last)) {
            return None;
        }
        Some(last.number + 1)
    }
}

/// Tracks how many bytes are left for a block's coded data. Each message that is added also takes
/// some for its timestamp and attribution.
struct BlockBudget {
    room: usize,
    /// The authors that the block has named so far. Naming one again is cheaper.
    authors: AuthorTable,
    /// On a noisy line, a further limit on the coded data of a block of one message.
    max_for_one: usize,
    /// On a noisy line, a further limit on the coded data of a block of several messages.
    max_for_several: usize,
}

impl BlockBudget {
    /// Returns `None` if the datagram has no room even for an empty block. The datagram must be
    /// below its target size, if it has one.
    #[inline]
    fn new(builder: &DatagramBuilder<'_>, extra_bytes: usize) -> Option<Self> {
        let mut budget = Self {
            room: builder
                .room()
                .checked_sub(Block::OVERHEAD_BYTES + extra_bytes)?,
            authors: AuthorTable::default(),
            max_for_one: usize::MAX,
            max_for_several: usize::MAX,
        };
        if let Some(target_size) = builder.target_size {
            budget.max_for_one = MAX_TARGET_OVERSHOOT * target_size;
            budget.max_for_several = target_size - builder.frames().len();
        }
        Some(budget)
    }

    /// Reserves room for the timestamp and attribution of `message`, which follows `previous` in
    /// the block. Returns the most bytes that the coded data may take with `message` in it.
    #[inline]
    fn reserve(&mut self, previous: Option<&BufferedMessage>, message: &BufferedMessage) -> usize {
        if let Some(attribution) = &message.attribution {
            let before = previous.and_then(|previous| previous.attribution.as_deref());
            let cost = self.authors.cost(before, attribution);
            self.room = self.room.saturating_sub(cost);
        }

        // The first message's timestamp is part of the block's fixed overhead.
        let Some(previous) = previous else {
            return self.room.min(self.max_for_one);
        };
        let cost = Timestamps::cost(previous.timestamp, message.timestamp);
        self.room = self.room.saturating_sub(cost);
        self.room.min(self.max_for_several)
    }
}

/// The frame for `messages`, which start at number `first` and have been compressed to `coded`.
fn block_frame<'a, 'm>(
    first: u64,
    messages: impl Iterator<Item = &'m BufferedMessage> + Clone,
    coded: &'a [u8],
    framing: &impl Framing,
) -> LaneFrame<'a> {
    let attributions = messages
        .clone()
        .map_while(|message| message.attribution.as_deref());
    let timestamps = messages.map(|message| message.timestamp.relative_to(framing.epoch()));
    LaneFrame::Block(Block {
        first,
        // Only the latest lane has a floor in its blocks. Its framing fills it in.
        floor: 0,
        timestamps: Timestamps::from_messages(timestamps),
        attributions: Attributions::from_messages(attributions, framing.now()),
        coded,
    })
}

/// Whether a payload that did not fit in a block in this datagram should wait for the next one. If
/// it failed even in a datagram that is nearly empty, it has to be fragmented.
fn may_fit_in_later_block(payload: &[u8], builder: &DatagramBuilder<'_>) -> bool {
    let is_partly_filled = builder.room() < builder.capacity() - FRAGMENT_HEADROOM;
    let is_at_decoding_limit = builder.decoded_room < payload.len();
    payload.len() <= BLOCK_MESSAGE_BYTES && (is_partly_filled || is_at_decoding_limit)
}

/// Writes the fragment at `position`, and returns the position after it. Returns `None` if the
/// datagram has no room for it.
fn pack_fragment<F: Framing>(
    builder: &mut DatagramBuilder<'_>,
    framing: &F,
    buffer: &impl MessageBuffer,
    position: Position,
) -> Option<Position> {
    let number = position.number();
    let message = buffer.get(number)?;
    // An announcement has no separate packed form. It is cut up as it is.
    let packed = buffer.packed(number).unwrap_or(&message.bytes);

    let mut fragments = packed.chunks(fragment_size::<F>(builder, message, packed.len()));
    let Some(bytes) = fragments.nth(position.fragment().into()) else {
        // A reader has asked for fragments beyond the last. There is nothing to write.
        return Some(Position::start_of(number + 1));
    };

    // Only the last fragment carries the message's timestamp and attribution.
    let mut timestamp = None;
    let mut attribution = None;
    let is_last = fragments.next().is_none();
    if is_last {
        timestamp = Some(message.timestamp.relative_to(framing.epoch()));
        attribution = message.attribution.as_deref();
    }
    let fragment = Fragment {
        position,
        last: timestamp,
        attributions: Attributions::from_messages(attribution, framing.now()),
        bytes,
    };

    let end = fragment.span().end;
    if !builder.try_push(&framing.wrap(LaneFrame::Fragment(fragment), message)) {
        return None;
    }
    Some(end)
}

/// The size of all but the last fragment of a message whose packed form has `packed_bytes`.
///
/// It must not depend on how full the datagram is, because a repair has to cut the message at the
/// same offsets.
fn fragment_size<F: Framing>(
    builder: &DatagramBuilder<'_>,
    message: &BufferedMessage,
    packed_bytes: usize,
) -> usize {
    let extra_bytes = if message.attribution.is_some() {
        Attributions::MAX_BYTES_FOR_ONE
    } else {
        F::EXTRA_BYTES
    };
    let mut size = builder.capacity() - FRAGMENT_HEADROOM - extra_bytes;
    let is_noisy = builder.target_size.is_some();
    if is_noisy {
        size = size.min(NOISY_FRAGMENT_BYTES);
    }
    // A very large message needs larger fragments, or it would have too many.
    size.max(packed_bytes.div_ceil(MAX_FRAGMENTS))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::{self, queued_outbox};
    use crate::testing::CHANNEL;
    use crate::wire::{Lane, LaneId};

    /// The framing of first transmissions on a reliable lane.
    struct Plain;

    impl Framing for Plain {
        const EXTRA_BYTES: usize = 0;

        fn epoch(&self) -> Timestamp {
            Timestamp(0)
        }

        fn now(&self) -> Timestamp {
            Timestamp(0)
        }

        fn is_prepacked(&self) -> bool {
            false
        }

        fn is_repeat(&self, _: Position) -> bool {
            false
        }

        fn wrap<'a>(&self, frame: LaneFrame<'a>, _: &BufferedMessage) -> Frame<'a> {
            let id = LaneId {
                channel: CHANNEL,
                lane: Lane::Reliable,
            };
            Frame::Lane(id, frame)
        }
    }

    /// Packs one frame from `start` into an empty datagram, and returns the position reached.
    fn pack_from(outbox: &mut Outbox, start: Position) -> Position {
        let wanted = start..Position::start_of(outbox.next_number());
        let mut datagram = Vec::new();
        let mut builder = testing::builder(&mut datagram);
        let end = testing::packetizer().pack(&mut builder, &Plain, outbox, wanted);
        end.unwrap()
    }

    #[test]
    fn a_block_ends_at_a_missing_number() {
        let mut outbox = queued_outbox(10);
        assert_eq!(pack_from(&mut outbox, Position::START).number(), 10);

        outbox.remove(6);
        assert_eq!(pack_from(&mut outbox, Position::START).number(), 6);
    }

    #[test]
    fn a_large_message_goes_in_fragments() {
        let mut incompressible = vec![0; 2000];
        fastrand::Rng::with_seed(1).fill(&mut incompressible);
        let mut outbox = Outbox::default();
        outbox.push(incompressible.into(), Timestamp(0), Timestamp(0));

        let second = pack_from(&mut outbox, Position::START);
        assert_eq!(second, Position::new(0, 1));
        assert_eq!(pack_from(&mut outbox, second), Position::start_of(1));
        assert!(outbox.packed(0).is_some());
    }
}
