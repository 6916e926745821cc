//! The sending side of the protocol: from an accepted message to frames, and to retransmissions.
//!
//! A member writes four *lanes* in each channel. A lane is one stream of numbered messages. There
//! is one for each delivery class (best effort, latest value and reliable), and one for the
//! announcements that change the member's codebook. The member is the lane's *writer*, and the
//! peers that receive it are its *readers*. Their side is in [`receive`](crate::receive).
//!
//! ```text
//! Senders                  shares each datagram among the channels
//! └ ChannelSender          one for each channel
//!   ├ LaneWriter           one for each of the four lanes
//!   │ ├ Outbox             the messages: queued, or sent and kept for repairs
//!   │ ├ AckTracker         how far each reader has acknowledged
//!   │ ├ RepairQueue        what the readers have asked to have again
//!   │ ├ SendWindow         limits the unacknowledged reliable frames
//!   │ ├ FlushPolls         ask for the ACKs that a flush is waiting for
//!   │ └ ProbeTimers        detect the loss of the last frames, or of their ACKs
//!   ├ Packetizer           compresses messages into frames, for all four lanes
//!   │ └ PackQueue          compresses large messages, a slice at a time
//!   ├ Retention            decides when to drop sent reliable messages
//!   ├ ByteIndex            knows the size of any range of reliable messages
//!   ├ LatestValues         keeps one value or removal for each key on the latest lane
//!   ├ Announcer            runs the codebook lane
//!   └ FeatureGate          knows which wire features all the readers understand
//! ```
//!
//! # The life of a reliable message
//!
//! 1. **It is accepted.** [`ChannelSender::enqueue`] copies the payload, gives it the lane's next
//!    number, and queues it in the lane's [`Outbox`]. Nothing is compressed yet.
//! 2. **It is sent.** When the pacer allows a datagram, the endpoint has [`Senders`] fill it. The
//!    [`Packetizer`] compresses as many consecutive messages as fit into one *block* frame, or cuts
//!    a large message into *fragment* frames. The message stays in the outbox.
//! 3. **It is acknowledged.** Each reader sends cumulative ACKs, which the lane's
//!    [`AckTracker`](ack_tracker::AckTracker) records. They open the send window, and they tell the
//!    app who has confirmed the message.
//! 4. **It is dropped.** It is kept as history for readers that come later, until
//!    [`Retention`](retention::Retention) finds the history too large or the message too old.
//!
//! # How a lost message is repaired
//!
//! Suppose that the datagram with message 5 is lost on its way to one reader.
//!
//! ```text
//! writer                             reader
//!   │── block 4 ──────────────────────>│
//!   │── block 5 ───────x               │
//!   │── block 6 (or a status) ────────>│  sees a hole, and waits for a random time
//!   │<──────────────────────── NACK 5 ─│
//!   │── block 5, coded afresh ────────>│  delivers 5 and 6
//!   │<────────────────── ACK up to 7 ──│
//! ```
//!
//! 1. **The reader finds the hole**, usually when message 6 arrives. If 5 was the last message,
//!    nothing follows to reveal its loss. So a [`LaneWriter`](writer::LaneWriter) that falls quiet
//!    with messages unacknowledged sends a *status* frame, which says how far the lane has got.
//! 2. **The reader sends a NACK** with the ranges that it lacks. The writer puts them in its
//!    [`RepairQueue`], less any that it has only just retransmitted.
//! 3. **The writer retransmits**, ahead of the lane's new messages. It keeps messages and not
//!    datagrams, so it packs the missing ones again, with the codebook then in use. The repair goes
//!    to the whole group, and so answers every reader that asked for it.
//! 4. **If the message has been dropped**, the writer sends a *gone* frame in its place. The reader
//!    then tries the other members' [`history`](crate::history), and failing that reports a gap.
//! 5. **If any of these frames is lost too**, the reader repeats its NACK. The writer, for its
//!    part, repeats its status and *polls* each reader whose ACK is overdue, until that reader has
//!    acknowledged everything or has left.
//!
//! The latest and codebook lanes are repaired in the same way, but hold only the current values
//! and codebook entries. The best-effort lane drops each message as soon as it has been sent.
//!
//! # Relation to NORM
//!
//! This is NACK-based reliable multicast, whose building blocks RFC 5401 describes and NORM
//! (RFC 5740) turns into a protocol. As there, readers detect losses and delay their NACKs at
//! random, one repair serves the whole group, and the writer ignores NACKs that have crossed a
//! repair. A status does the job of `NORM_CMD(FLUSH)`, and a gone frame that of
//! `NORM_CMD(SQUELCH)`. The wire formats are unrelated, and the designs differ in three main ways:
//!
//! - Positive ACKs are optional in NORM. Here the writer tracks every reader's, and uses them for
//!   flow control, retention and receipts. So its state grows with the size of the group.
//! - A NORM sender collects NACKs for a while before it answers. Here a NACK is served at once.
//! - NORM answers NACKs with parity where it can. Here a NACK draws the messages themselves, and
//!   parity is a separate layer that works on whole datagrams: see [`fec`](crate::fec).
//!
//! `docs/wire-format.md` ("Lanes") specifies the behaviour, and `docs/limits.md` its bounds.

mod ack_tracker;
mod announcer;
mod arena;
mod buffer;
mod byte_index;
mod channel;
mod confirmations;
mod feature_gate;
mod latest_values;
mod outbox;
mod pack_queue;
mod packetizer;
mod repair_queue;
mod retention;
mod send_time_index;
mod senders;
#[cfg(test)]
mod testing;
mod timeline;
mod writer;

pub(crate) use buffer::{BufferedMessage, MessageBuffer};
pub use channel::FlushMark;
pub(crate) use channel::{ChannelSender, LaneEnds, RelayParts, SenderState, distinct_members};
pub use confirmations::Confirmations;
pub(crate) use outbox::Outbox;
pub(crate) use packetizer::{Framing, Packetizer};
pub(crate) use repair_queue::RepairQueue;
pub(crate) use send_time_index::SendTimeIndex;
pub(crate) use senders::Senders;
pub(crate) use timeline::{MessageTime, ReaderStart, Timeline};
