//! The reader's side of the protocol: it turns the frames of peers' lanes into events for the app,
//! and sends back acknowledgements (ACKs) and repair requests (NACKs).
//!
//! A *lane* is one numbered stream of one member in one channel. The member that sends on it is
//! its *writer*. Each writer has four: best effort, latest, reliable and codebook.
//!
//! # From a frame to an event
//!
//! ```text
//!               frame
//!                 │
//!                 ▼         too early
//!               Inbox ◀───────────────────▶ parking
//!                 │  by peer and channel
//!                 ▼
//!               Source ───────────────────▶ ACKs and NACKs
//!                 │  by lane
//!      ┌──────────┼──────────┬────────────┐
//! best effort   latest    reliable     codebook
//!      │          │          │            └──▶ the decoder of the other three
//!      │          │          ▼
//!      │          │    ReorderBuffer ◀──────── messages relayed by other members
//!      ▼          ▼          ▼
//!        events: messages and gaps
//! ```
//!
//! 1. The [`Inbox`] finds the [`Source`](source::Source) that reads the frame's writer in that
//!    channel. A frame that came before the writer's roster, or before a template that it uses, is
//!    *parked* and tried again later.
//! 2. The source decodes a block of small messages with the writer's codebook, or collects the
//!    fragments of a large message in an [`Assembler`]. One that is too large to unpack at once
//!    waits in the [`Backlog`], with the later frames of its lane behind it.
//! 3. Best-effort messages and latest values become events at once. Reliable messages go through
//!    a [`ReorderBuffer`], which delivers each of them once and in order.
//!
//! # How a loss is repaired
//!
//! Every lane but best effort is repaired. Suppose that the writer multicasts messages 0 to 3,
//! and that readers A and B both lose message 1.
//!
//! 1. **Detection.** Message 2 arrives, so each reader knows that 1 was sent, and records a *hole*
//!    in its [`Holes`]. No later message reveals the loss of the last one, so the
//!    writer also sends *statuses* that say how far it has got. Messages 2 and 3 wait in the
//!    reorder buffer.
//! 2. **Backoff.** Each reader's [`NackScheduler`](feedback::NackScheduler) waits for a random
//!    time, which grows with the size of the group. If the writer is sending parity, the reader
//!    also gives that time to fill the hole.
//! 3. **NACK.** A's timer fires first. A sends the group a NACK that lists its holes.
//! 4. **Suppression.** B overhears that NACK, and leaves those ranges out of its own. Nothing is
//!    left, so B sends no NACK. This keeps a loss that the whole group shares from drawing one
//!    NACK from every member.
//! 5. **Repair.** The writer (see [`crate::send`]) sends message 1 again, to the whole group. Both
//!    readers deliver 1, 2 and 3. If the NACK or the repair is lost, the hole stays open and the
//!    readers ask again, less and less often.
//! 6. **ACK.** Each reader's [`AckScheduler`](feedback::AckScheduler) soon acknowledges everything
//!    before message 4, if possible in a datagram that is being sent anyway.
//!
//! The writer may answer that the message is *gone*, or may not answer at all. For a reliable
//! message, [`crate::history`] then asks the other members. Only if none of them holds it does
//! the app get a *gap* in its place.
//!
//! # Relation to NORM
//!
//! Steps 1 to 5 follow RFC 5401, "Multicast Negative-Acknowledgment (NACK) Building Blocks", and
//! the protocol built from it, NORM (RFC 5740). The wire format is not NORM's, and the procedure
//! differs in these ways:
//!
//! - The backoff is uniform, where NORM's is a truncated exponential that is made for far larger
//!   groups. It is scaled by the configured round trip and the count of live members, where NORM's
//!   sender measures the round trip and advertises it.
//! - A NACK names ranges of messages and fragments, and is answered with those. Parity is a
//!   separate layer ([`crate::fec`]), which protects whole datagrams and has its own requests.
//! - Every reader that is not silent acknowledges the reliable lane unasked. The writer uses the
//!   ACKs for flow control, and to tell its app who has a message. Before the first ACK, a
//!   [`handshake`] settles where that reader's stream starts.
//!
//! # Timers
//!
//! Nothing here reads a clock or does I/O. Each source reports its deadlines, and the inbox keeps
//! them in a [`schedule`]. The endpoint calls [`Inbox::handle_timeout`] when one is due, and
//! [`Inbox::write_feedback`] while it builds a datagram.

mod assembler;
mod backlog;
mod feedback;
mod handshake;
mod holes;
mod inbox;
mod reorder;
mod schedule;
mod source;
#[cfg(test)]
mod testing;
mod unpacking;

pub(crate) use assembler::{Assembler, Reassembled};
pub(crate) use backlog::{Backlog, DeferredFrame, Entry, Flow, Relayed, Task, Verification};
pub(crate) use feedback::Feedback;
pub(crate) use handshake::FirstContact;
pub(crate) use holes::Holes;
pub(crate) use inbox::{FrameOutcome, Inbox, Streams};
pub(crate) use reorder::{Certainty, ReorderBuffer, StreamStart};
pub(crate) use unpacking::Unpacked;
