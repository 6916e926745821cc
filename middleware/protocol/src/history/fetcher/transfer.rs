//! Sends fetch frames, and handles the holders' replies: relays, and not-held frames.
//!
//! Fetches go out in batches, with one frame for each of several origins. The replies set the pace.
//! The next batch goes as soon as the last is complete or nearly so, and a batch is repeated only
//! when replies have stopped coming, with backoff.

use std::ops::Range;
use std::time::Instant;

use bytes::Bytes;

use super::HistoryFetcher;
use super::pending_fetch::{MAX_RANGES_PER_FETCH, Request};
use crate::context::Context;
use crate::error::Discard;
use crate::history::archive::Archive;
use crate::limits;
use crate::log::debug;
use crate::message::Message;
use crate::names::{MemberId, PeerChannel};
use crate::receive::{Flow, Inbox, Relayed, Unpacked};
use crate::send::BufferedMessage;
use crate::time::Timestamp;
use crate::wire::{Block, DatagramBuilder, Frame, LaneFrame, Relay};

/// A holder's offer is dropped after this many fetches in a row have brought no reply. A higher
/// limit tolerates more loss, but takes longer to turn to another holder.
const MAX_UNANSWERED: u32 = 10;

/// The origins in a batch on the slowest networks.
const MIN_BATCH: usize = 8;

/// The origins in a batch on the fastest networks. A holder of the first release keeps requests for
/// only 64 origins.
const MAX_BATCH: usize = 56;

/// The traffic that one origin is assumed to cause, for sizing a batch. It is about the size of the
/// fetch and the relay of one line of chat.
const BYTES_PER_ORIGIN: usize = 100;

/// The next batch is sent after this many relay frames. That is most of the 64 datagrams that a
/// holder sends for one fetch, so the next fetch reaches it before it runs out of work.
const FRAMES_PER_BATCH: u32 = 48;

/// An origin's place in the order of fetching. The least goes first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FetchOrder {
    /// Rises with every second unanswered fetch. An origin keeps its place after a single loss, but
    /// one whose holder has stopped replying does not block the others.
    demotion: u32,
    /// Older origins go first, so that messages arrive in roughly the order of their sending.
    last_sent: Timestamp,
    origin: MemberId,
}

/// The result of trying to write one origin's fetch frame.
#[derive(Debug)]
enum FetchOutcome {
    /// The frame was written, after this many unanswered ones for the same origin.
    Written {
        retries: u32,
    },
    /// There is nothing to ask for at present.
    Skipped,
    DatagramFull,
}

impl HistoryFetcher {
    /// When the next batch of fetches is due.
    pub fn next_transmit(&self) -> Option<Instant> {
        self.fetch_timer.deadline()
    }

    /// Writes a batch of fetch frames, if one is due.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        archive: &Archive,
        context: &mut Context,
    ) {
        if !self.fetch_timer.take_if_due(context.now) {
            return;
        }
        self.batch.clear();
        self.frames_since_batch = 0;

        let window = context.timing.request_window(BYTES_PER_ORIGIN);
        let batch_size = window.clamp(MIN_BATCH, MAX_BATCH);
        let mut fewest_retries = u32::MAX;
        for FetchOrder { origin, .. } in self.fetch_order() {
            match self.write_fetch(builder, origin, archive, context) {
                FetchOutcome::Written { retries } => {
                    fewest_retries = fewest_retries.min(retries);
                    self.batch.insert(origin);
                    if self.batch.len() == batch_size {
                        break;
                    }
                }
                FetchOutcome::Skipped => {}
                FetchOutcome::DatagramFull => {
                    // A short batch will do, but an empty one is tried again in the next datagram.
                    if self.batch.is_empty() {
                        self.fetch_timer.set(context.now);
                    }
                    break;
                }
            }
        }

        // Back off only as far as every origin in the batch warrants.
        if !self.batch.is_empty() {
            let interval = context.timing.retry_interval();
            let timeout = context.timing.backoff(interval, fewest_retries);
            self.fetch_timer.set(context.now + timeout);
        }
    }

    /// The pending origins, in the order in which they should be fetched.
    fn fetch_order(&self) -> Vec<FetchOrder> {
        let mut order: Vec<FetchOrder> = self
            .pending
            .iter()
            .map(|(&origin, pending)| FetchOrder {
                demotion: pending.unanswered / 2,
                last_sent: pending.last_sent(),
                origin,
            })
            .collect();
        order.sort_unstable();
        order
    }

    /// Writes the fetch frame for one origin, or gives up on its holder.
    fn write_fetch(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        id: MemberId,
        archive: &Archive,
        context: &Context,
    ) -> FetchOutcome {
        let Some(pending) = self.pending.get_mut(&id) else {
            return FetchOutcome::Skipped;
        };
        let stream = match archive.get(id) {
            Some(origin) if !origin.buffer.is_paused => &origin.buffer,
            _ => return FetchOutcome::Skipped,
        };

        // Changing holders would waste the fragments that have arrived.
        let preferred = self.reassembly.holder_of(id);
        let Some(Request { holder, mut wanted }) = pending.next_request(stream, preferred, context)
        else {
            return FetchOutcome::Skipped;
        };

        let retries = pending.unanswered;
        if retries >= MAX_UNANSWERED {
            debug!(origin = %id, ?holder, "giving up on unanswered fetches");
            pending.remove_offer(holder);
            pending.unanswered = 0;
            self.unresponsive_holders.push(holder);
            return FetchOutcome::Skipped;
        }

        // Removing fragments can split ranges, so their number must be limited again.
        self.reassembly.remove_arrived(id, holder, &mut wanted);
        let frame = Frame::Fetch {
            holder: holder.incarnation,
            channel: holder.channel,
            origin: id,
            missing: wanted.iter().take(MAX_RANGES_PER_FETCH).collect(),
        };
        if !builder.try_push(&frame) {
            return FetchOutcome::DatagramFull;
        }
        debug!(origin = %id, ?holder, retries, "fetching messages");
        pending.unanswered += 1;
        FetchOutcome::Written { retries }
    }

    /// Handles a relayed block or fragment. It may be the reply to another member's fetch.
    pub fn handle_relay(
        &mut self,
        holder: PeerChannel,
        relay: Relay<'_>,
        inbox: &mut Inbox,
        archive: &mut Archive,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let id = relay.origin.id();
        let Some(pending) = self.pending.get_mut(&id) else {
            return Ok(());
        };
        let Some(origin) = archive.get(id) else {
            return Ok(());
        };
        // The messages could not be delivered yet, and can be fetched again when they can.
        let stream = &origin.buffer;
        if stream.start().is_none() || stream.is_paused {
            return Ok(());
        }

        let sent_local = context.local_time().minus(relay.age);
        let messages = match relay.frame {
            LaneFrame::Block(block) => {
                stream.check_room(block.first, context)?;
                let payloads = inbox.decode_relayed(holder, &block, context)?;
                let messages = block_messages(&block, payloads, sent_local);
                let to_message = |buffered: &BufferedMessage| buffered.to_message(&relay.origin);
                messages.iter().map(to_message).collect()
            }
            LaneFrame::Fragment(fragment) => {
                // Fragments from two holders do not fit together. Accepting one from any but the
                // chosen holder would discard those that have arrived.
                let preferred = self.reassembly.holder_of(id);
                let request = pending.next_request(stream, preferred, context);
                let is_from_chosen = request.is_some_and(|request| request.holder == holder);
                let number = fragment.position.number();
                if !is_from_chosen || stream.missing(number..number + 1).next().is_none() {
                    return Ok(());
                }

                stream.check_room(number, context)?;
                if let Some(message) = self.reassembly.add(holder, &fragment, stream, context)? {
                    let relayed = Relayed {
                        origin: relay.origin,
                        sent_local,
                    };
                    let sender = holder.incarnation;
                    let flow = Flow::Relays(holder.channel);
                    let unpacked =
                        inbox.unpack(sender, flow, message, Some(relayed.clone()), context);
                    if let Some(unpacked) = unpacked {
                        return self.handle_unpacked(&relayed, unpacked, archive, context);
                    }
                }
                Vec::new()
            }
            _ => return Err(Discard::Malformed),
        };
        self.accept(id, messages, archive, context);
        Ok(())
    }

    /// Handles a message that was relayed in fragments, and has been unpacked.
    pub fn handle_unpacked(
        &mut self,
        relayed: &Relayed,
        unpacked: Unpacked,
        archive: &mut Archive,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let id = relayed.origin.id();
        let number = unpacked.number();
        self.reassembly.finish(id, number);

        let whole = unpacked.whole.ok_or(Discard::Malformed)?;
        let timestamp = unpacked.completion.timestamp;
        let buffered =
            BufferedMessage::new(number, whole.bytes.clone(), timestamp, relayed.sent_local);
        let message = buffered.to_message(&relayed.origin).with_whole(whole);
        self.accept(id, vec![message], archive, context);
        Ok(())
    }

    /// Counts a relay frame, and puts the messages that it has brought in their origin's stream.
    fn accept(
        &mut self,
        id: MemberId,
        messages: Vec<Message>,
        archive: &mut Archive,
        context: &mut Context,
    ) {
        // The fetch may have ended while a message was being unpacked.
        let Some(pending) = self.pending.get_mut(&id) else {
            return;
        };
        pending.note_relay(context);

        if let Some(origin) = archive.get_mut_out_of_band(id) {
            for message in messages {
                origin.buffer.insert(message, context);
            }
            origin.buffer.deliver_ready(context);
        }

        self.frames_since_batch += 1;
        self.note_reply(id, archive, context);
    }

    /// Handles a holder's statement that it lacks some messages, by removing them from its offer.
    pub fn handle_not_held(
        &mut self,
        holder: PeerChannel,
        id: MemberId,
        numbers: Range<u64>,
        archive: &mut Archive,
        context: &mut Context,
    ) {
        let Some(pending) = self.pending.get_mut(&id) else {
            return;
        };
        let Some(offered) = pending.offered_by_mut(holder) else {
            return;
        };

        // Each removal can split a range, so a holder could otherwise grow the set without limit.
        if offered.len() < limits::RANGES {
            offered.remove(numbers);
        }
        pending.unanswered = 0;
        self.note_reply(id, archive, context);
    }

    /// Reschedules the next batch after a reply about an origin, and reviews that origin.
    fn note_reply(&mut self, id: MemberId, archive: &mut Archive, context: &mut Context) {
        let has_more_to_fetch = match (self.pending.get(&id), archive.get(id)) {
            (Some(pending), Some(origin)) => pending.has_request(&origin.buffer, context),
            _ => false,
        };
        if !has_more_to_fetch {
            self.batch.remove(&id);
            // Every origin takes at least one frame. Not counting that one keeps a large batch of
            // short origins from being repeated before its last replies have come.
            self.frames_since_batch = self.frames_since_batch.saturating_sub(1);
        }

        if self.batch.is_empty() || self.frames_since_batch >= FRAMES_PER_BATCH {
            self.fetch_timer.set(context.now);
        } else if !self.fetch_timer.is_due(context.now) {
            // Replies are still coming, so put off the retry.
            let retry_at = context.now + context.timing.retry_interval();
            self.fetch_timer.set(retry_at);
        }
        self.review(id, archive, context);
    }
}

/// Numbers and dates the payloads of a relayed block, whose last message was sent at `last_sent`.
fn block_messages(
    block: &Block<'_>,
    payloads: Vec<Bytes>,
    last_sent: Timestamp,
) -> Vec<BufferedMessage> {
    // A relay gives only the last message's age. A holder ends a block wherever the origin's clock
    // was stepped, so the differences between the timestamps give the ages of the others.
    let timestamps = block.timestamps.iter().take(payloads.len());
    let last_timestamp = timestamps.last().unwrap_or_default();

    let mut messages = Vec::with_capacity(payloads.len());
    let numbered = (block.first..).zip(payloads);
    for ((number, payload), timestamp) in numbered.zip(block.timestamps.iter()) {
        let sent_local = last_sent.minus(last_timestamp.duration_since(timestamp));
        messages.push(BufferedMessage::new(number, payload, timestamp, sent_local));
    }
    messages
}
