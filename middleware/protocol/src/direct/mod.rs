//! Direct messages: reliable messages for one recipient, which may be beyond links.
//!
//! The messages from one *origin* to one *recipient* in one channel are a *flow*. A flow travels
//! on a virtual circuit: a chain of *streams*, one for each hop. Each stream has one writer and one
//! reader, and its own repair, window and codebook. No other member takes part.
//!
//! ```text
//!  origin               link                 link               recipient
//!  Flow ─▶ writer ════▶ reader ─▶ writer ════▶ reader ─▶ writer ════▶ reader ─▶ event
//!    ▲                                                                  │
//!    └────────────── "confirmed", passed back in each hop's ACKs ───────┘
//! ```
//!
//! - **Flow control.** A reader acknowledges a message only when it has passed it on. So a paused
//!   recipient or a slow line stops the streams behind it one by one, until the origin's queue is
//!   full. Each flow has its own streams, so no other flow notices.
//! - **Confirmation** is end to end. The origin keeps each message until the recipient has it.
//! - **Failure.** A stream *ends* if either of its members loses the other, or cannot go on. The
//!   streams behind it then end too, and the origin sends all that is unconfirmed again on a new
//!   circuit, by whichever way then leads to the recipient. The recipient drops what it has had.
//! - **Missed.** The origin gives a message up when the recipient has gone, or when new circuits
//!   keep failing.
//!
//! | file | contents |
//! |---|---|
//! | `flows.rs` | The origin's end: accepts messages, opens circuits, and reports outcomes. |
//! | `deliveries.rs` | The recipient's end: turns messages into events, each once. |
//! | `routes.rs` | Who can be reached, and through which peer. |
//! | `streams/` | All of an endpoint's streams, and their frames and timers. |
//! | `writer.rs`, `framing.rs`, `reader/` | The two ends of one stream. |
//!
//! A link joins a reader on one of its sides to a writer on the other: see `link/circuits.rs`.

mod deliveries;
mod flows;
mod framing;
mod reader;
mod routes;
mod streams;
mod writer;

use std::time::Instant;

use bytes::Bytes;

use self::deliveries::Deliveries;
use self::flows::Flows;
pub(crate) use self::reader::{Completed, StreamReader};
pub(crate) use self::routes::Routes;
pub(crate) use self::streams::{ReaderId, Streams};
pub(crate) use self::writer::StreamWriter;
use crate::context::Context;
use crate::limits::BOOKKEEPING_BYTES;
use crate::message::Direct;
use crate::names::{ChannelId, IncarnationId};
use crate::receive::Unpacked;
use crate::time::{Timestamp, earliest};
use crate::wire::{Content, DirectFrame, StreamId};

/// A direct message on its way. It is the same on every hop.
#[derive(Debug, Clone)]
pub(crate) struct DirectMessage {
    /// Its number among its origin's direct messages. Within a flow, the numbers only rise.
    pub number: u64,
    pub how: Direct,
    pub payload: Bytes,
    /// When it was sent, by its origin's wall clock.
    pub timestamp: Timestamp,
}

impl DirectMessage {
    /// The bytes that the message counts for against the limits on queues.
    pub fn cost(&self) -> usize {
        self.payload.len() + BOOKKEEPING_BYTES
    }

    fn is_reply(&self) -> bool {
        matches!(self.how, Direct::Reply { .. })
    }

    fn content(&self) -> Content {
        Content::Message {
            number: self.number,
            how: self.how,
        }
    }
}

/// All of an endpoint's state for direct messages. On a side of a link, only `streams` is used.
#[derive(Debug)]
pub(crate) struct Directs {
    pub streams: Streams,
    pub flows: Flows,
    deliveries: Deliveries,
}

impl Directs {
    pub fn new(earlier_incarnations: u64) -> Self {
        Self {
            streams: Streams::default(),
            flows: Flows::new(earlier_incarnations),
            deliveries: Deliveries::default(),
        }
    }

    /// Whether there is no flow and no stream, and so nothing that a change could concern.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.flows.is_empty() && self.streams.is_empty()
    }

    /// Handles a frame from `sender` that is addressed to this member. If the frame completes a
    /// packed message, the caller must have that unpacked.
    pub fn handle_frame(
        &mut self,
        sender: IncarnationId,
        frame: DirectFrame<'_>,
        routes: &Routes<'_>,
        context: &mut Context,
    ) -> Option<Completed> {
        if let DirectFrame::Ack(ack) = frame {
            if let Some(route) = self.streams.handle_ack(sender, ack, context) {
                self.flows
                    .advance(route, &mut self.streams, routes, context);
            }
            return None;
        }

        let reader = self
            .streams
            .handle_writer_frame(sender, frame, routes, context)?;
        let completed = reader.take_completed();
        if !context.config.is_link() {
            self.deliveries.deliver(reader, routes, context);
        }
        completed
    }

    /// Handles a message that a frame had [completed](Completed), and that has been unpacked.
    pub fn handle_unpacked(
        &mut self,
        sender: IncarnationId,
        stream: StreamId,
        unpacked: Unpacked,
        routes: &Routes<'_>,
        context: &mut Context,
    ) {
        let Some(reader) = self.streams.reader_mut(sender, stream) else {
            return;
        };
        if let Err(reason) = reader.handle_unpacked(unpacked, context) {
            context.stats.count_drop(reason);
        }
        if !context.config.is_link() {
            self.deliveries.deliver(reader, routes, context);
        }
    }

    /// Follows a change to the members of any channel, or to whether it is read or paused.
    pub fn review(&mut self, routes: &Routes<'_>, context: &mut Context) {
        self.streams.end_without_peer(routes, context);
        self.flows.advance_all(&mut self.streams, routes, context);
        if !context.config.is_link() {
            for (_, reader) in self.streams.readers_mut() {
                // The origin may have left, and its messages must not follow that event.
                reader.origin = None;
                self.deliveries.deliver(reader, routes, context);
            }
        }
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Instant> {
        if self.is_idle() {
            return None;
        }
        earliest([self.streams.next_timeout(), self.flows.next_timeout()])
    }

    pub fn handle_timeout(&mut self, routes: &Routes<'_>, context: &mut Context) {
        if self.next_timeout().is_some_and(|due| due <= context.now) {
            self.streams.handle_timeout(context);
            self.flows.advance_all(&mut self.streams, routes, context);
        }
    }

    /// Drops all that concerns a channel that this member has left. What it has sent there and is
    /// not confirmed is missed.
    pub fn remove_channel(&mut self, channel: ChannelId, context: &mut Context) {
        self.flows
            .abandon(Some(channel), &mut self.streams, context);
        self.streams.remove_readers_in(channel);
        self.deliveries.remove_channel(channel);
    }

    /// Gives up every flow, because this incarnation is ending.
    pub fn abandon_flows(&mut self, context: &mut Context) {
        self.flows.abandon(None, &mut self.streams, context);
    }
}
