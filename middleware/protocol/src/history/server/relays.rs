//! Queues the fetches of other members, and relays the messages that they ask for.
//!
//! A fetch is to a holder what a NACK is to a writer. So each origin gets a [`RepairQueue`],
//! which merges and limits the requests, and the channel's [`Packetizer`] encodes the messages
//! with this member's own codebook. The origins take turns, a datagram at a time.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use crate::context::Context;
use crate::limits;
use crate::log::debug;
use crate::names::{ChannelId, IncarnationId, Member, MemberId};
use crate::range_set::RangeSet;
use crate::send::{BufferedMessage, Framing, MessageBuffer, Packetizer, RepairQueue};
use crate::time::Timestamp;
use crate::wire::{DatagramBuilder, Frame, LaneFrame, Position, Relay};

/// The most origins for which fetches are kept. It is enough for several members to fetch from
/// many origins at once.
const MAX_ORIGINS: usize = 256;

/// If two messages' timestamps are further apart than their local send times by more than
/// this, the sender's clock is assumed to have been stepped between them.
const MAX_CLOCK_DRIFT: Duration = Duration::from_secs(10);

/// The room for a relay's own fields, apart from the origin's name: chiefly the origin's id
/// and the age.
const RELAY_HEADER_BYTES: usize = 24;

/// The outcome of serving one origin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::history) enum Served {
    /// Everything that was asked for has been relayed.
    All,
    /// The requests are finished, but some of the messages are not held.
    AllThatIsHeld,
    /// There is more to relay in a later datagram.
    DatagramIsFull,
}

/// The fetches that wait, by origin.
///
/// # Invariants
///
/// - `requests` has at most [`MAX_ORIGINS`] origins.
/// - `turns` has only origins that are in `requests`, each at most once.
/// - Every origin with something left to relay is in `turns`.
#[derive(Debug, Default)]
pub(in crate::history) struct RelayQueue {
    /// An origin's queue is kept after it has been served, since it remembers what was just
    /// sent and how much each asker may still be sent.
    requests: BTreeMap<MemberId, RepairQueue>,
    /// The order in which the origins are served.
    turns: VecDeque<MemberId>,
}

impl RelayQueue {
    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    /// The origin whose turn it is.
    pub fn next_origin(&self) -> Option<MemberId> {
        self.turns.front().copied()
    }

    /// Queues a fetch. It replaces the asker's earlier fetch for the same origin.
    pub fn push(
        &mut self,
        asker: IncarnationId,
        origin: MemberId,
        wanted: RangeSet<Position>,
        context: &Context,
    ) {
        if !self.requests.contains_key(&origin) && self.requests.len() >= MAX_ORIGINS {
            self.remove_finished();
            if self.requests.len() >= MAX_ORIGINS {
                debug!(?asker, %origin, "dropped a fetch because too many are waiting");
                return;
            }
        }

        let repairs = self.requests.entry(origin).or_default();
        repairs.request(asker, wanted, context);
        if !self.turns.contains(&origin) {
            self.turns.push_back(origin);
        }

        debug_assert!(self.requests.len() <= MAX_ORIGINS);
        debug_assert!(self.turns.len() <= self.requests.len());
    }

    /// Removes the origins that have nothing left to relay.
    fn remove_finished(&mut self) {
        self.requests.retain(|_, repairs| repairs.peek().is_some());
        self.turns.retain(|id| self.requests.contains_key(id));
    }

    /// Writes relays of the requested messages that are in `buffer`, and "not held" frames for
    /// the others. `origin` must be the [next origin](Self::next_origin).
    pub fn serve(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        channel: ChannelId,
        origin: &Member,
        buffer: &mut impl MessageBuffer,
        packetizer: &mut Packetizer,
        context: &mut Context,
    ) -> Served {
        debug_assert_eq!(self.next_origin(), Some(origin.id()));
        let framing = RelayFraming {
            channel,
            origin,
            now: context.local_time(),
        };
        let room_before = builder.room();
        let mut served = Served::All;

        while let Some(repairs) = self.requests.get_mut(&origin.id())
            && let Some(wanted) = repairs.peek()
        {
            let start = wanted.start;
            let next_held = buffer.iter_from(start.number()).next();
            let next_held = next_held.map(|message| message.number);

            let reached = if next_held == Some(start.number()) {
                let reached = packetizer.pack(builder, &framing, buffer, wanted);
                if reached.is_some() {
                    context.stats.relays += 1;
                }
                reached
            } else {
                // Report the whole hole, so that the asker turns to another holder for it.
                served = Served::AllThatIsHeld;
                let end = next_held.unwrap_or(wanted.end.messages_started());
                write_not_held(builder, channel, origin.id(), start.number()..end)
            };

            let Some(reached) = reached else {
                // The origin keeps its turn unless it got some of this datagram.
                if builder.room() < room_before {
                    repairs.count_datagram();
                    self.turns.rotate_left(1);
                }
                return Served::DatagramIsFull;
            };
            repairs.mark_served(start..reached, context);
        }

        self.turns.pop_front();
        served
    }
}

/// Writes a frame that says that `numbers` are not held. Returns the position after them, or
/// `None` if the datagram has no room.
fn write_not_held(
    builder: &mut DatagramBuilder<'_>,
    channel: ChannelId,
    origin: MemberId,
    numbers: Range<u64>,
) -> Option<Position> {
    let end = Position::start_of(numbers.end);
    let fits = builder.try_push(&Frame::NotHeld {
        channel,
        origin,
        numbers,
    });
    fits.then_some(end)
}

/// Wraps blocks and fragments in relay frames, which name the origin.
struct RelayFraming<'a> {
    channel: ChannelId,
    origin: &'a Member,
    now: Timestamp,
}

impl Framing for RelayFraming<'_> {
    const EXTRA_BYTES: usize = RELAY_HEADER_BYTES + limits::NAME_BYTES;

    /// The reader may never have heard the origin's epoch, so timestamps count from 1970.
    fn epoch(&self) -> Timestamp {
        Timestamp::default()
    }

    fn now(&self) -> Timestamp {
        self.now
    }

    fn is_prepacked(&self) -> bool {
        false
    }

    /// Every relayed message has been sent before, by its origin.
    fn is_repeat(&self, _: Position) -> bool {
        true
    }

    /// A relay gives the age of its last message only, and the reader dates the others by their
    /// timestamps. A forward step of the sender's clock would make the earlier messages seem
    /// older than they are, so a block ends at such a step.
    fn may_follow(&self, last: &BufferedMessage, next: &BufferedMessage) -> bool {
        let by_sender = next.timestamp.duration_since(last.timestamp);
        let by_local_time = next.sent_local.duration_since(last.sent_local);
        by_sender <= by_local_time + MAX_CLOCK_DRIFT
    }

    fn wrap<'a>(&self, frame: LaneFrame<'a>, last: &BufferedMessage) -> Frame<'a> {
        let relay = Relay {
            origin: self.origin.clone(),
            age: self.now.duration_since(last.sent_local),
            frame,
        };
        Frame::Relay(self.channel, relay)
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn fetches_beyond_the_limit_are_dropped_and_the_rest_keep_their_order() {
        let context = testing::context();
        let mut wanted = RangeSet::default();
        wanted.insert(Position::range_of(0..1));
        let mut queue = RelayQueue::default();

        for id in (0..300).rev() {
            queue.push(IncarnationId(1), MemberId(id), wanted.clone(), &context);
        }

        assert_eq!(queue.turns.len(), MAX_ORIGINS);
        assert_eq!(queue.next_origin(), Some(MemberId(299)));
    }

    #[test]
    fn a_block_ends_where_the_senders_clock_was_stepped_forward() {
        let framing = RelayFraming {
            channel: CHANNEL,
            origin: &testing::member(1),
            now: Timestamp(0),
        };
        let message = |timestamp, sent_local| {
            BufferedMessage::new(0, Bytes::new(), Timestamp(timestamp), Timestamp(sent_local))
        };

        assert!(framing.may_follow(&message(0, 0), &message(60_000, 60_000)));
        assert!(!framing.may_follow(&message(0, 0), &message(60_000, 1_000)));
    }
}
