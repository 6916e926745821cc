//! Passes each received frame to its direct stream, and decides which new streams to accept.

use super::{Farewell, ReaderId, Streams};
use crate::context::Context;
use crate::direct::reader::StreamReader;
use crate::direct::routes::Routes;
use crate::error::Discard;
use crate::limits;
use crate::membership::Subscription;
use crate::names::{ChannelId, IncarnationId, PeerChannel, SubscriptionId};
use crate::wire::{DirectFrame, Route, StreamAck, StreamHeader};

impl Streams {
    /// Resets the limit on decoded bytes. Call it before the first frame of each datagram.
    #[inline]
    pub fn begin_datagram(&mut self) {
        self.decode_buffer.room = limits::DECODED_BYTES;
    }

    /// Handles an ACK, and returns the route of its stream if that is known.
    pub(in crate::direct) fn handle_ack(
        &mut self,
        sender: IncarnationId,
        ack: StreamAck,
        context: &mut Context,
    ) -> Option<Route> {
        let id = ack.stream;
        let Some(writer) = self.writers.get_mut(&id) else {
            self.queue_farewell(Farewell::ToReader(sender, id));
            return None;
        };
        if writer.peer.incarnation != sender {
            return None;
        }
        writer.handle_ack(ack, context);
        let route = writer.route;
        if writer.is_finished() {
            self.close(id, &mut context.stats);
        }
        Some(route)
    }

    /// Handles any frame but an ACK, and returns its reader if that may have messages to take.
    pub(in crate::direct) fn handle_writer_frame(
        &mut self,
        sender: IncarnationId,
        frame: DirectFrame<'_>,
        routes: &Routes<'_>,
        context: &mut Context,
    ) -> Option<&mut StreamReader> {
        match frame {
            DirectFrame::Data(header, content, data) => {
                let id = self.find_or_accept(sender, header, routes, context)?;
                let reader = self.readers.get_mut(&id)?;
                let outcome = reader.handle_data(content, &data, &mut self.decode_buffer, context);
                if let Err(reason) = outcome {
                    context.stats.count_drop(reason);
                }
                Some(reader)
            }
            DirectFrame::Status {
                header,
                acked,
                sent,
            } => {
                let id = self.find_or_accept(sender, header, routes, context)?;
                let reader = self.readers.get_mut(&id)?;
                reader.handle_status(acked, sent, context);
                Some(reader)
            }
            DirectFrame::Close(header) => {
                let id = ReaderId {
                    writer: sender,
                    stream: header.stream,
                };
                self.readers.get_mut(&id)?.close();
                self.remove_finished(context);
                None
            }
            DirectFrame::Ack(_) => None,
        }
    }

    /// The reader that a frame is for. One is created if the frame opens an acceptable stream.
    fn find_or_accept(
        &mut self,
        sender: IncarnationId,
        header: StreamHeader,
        routes: &Routes<'_>,
        context: &mut Context,
    ) -> Option<ReaderId> {
        let id = ReaderId {
            writer: sender,
            stream: header.stream,
        };
        if self.readers.contains_key(&id) {
            return Some(id);
        }
        let refusal = Farewell::ToWriter(sender, header.stream);
        let Some(route) = header.route else {
            self.queue_farewell(refusal);
            return None;
        };

        // The sender's roster may be on its way. It repeats itself until it gets an answer.
        let (channel, peer) = routes.shared_channel(PeerChannel::new(sender, route.channel))?;
        if !is_acceptable(route, peer, channel, context) || !self.supersede(id, route, context) {
            self.queue_farewell(refusal);
            return None;
        }
        if self.readers.len() >= limits::DIRECT_STREAMS {
            context.stats.count_drop(Discard::NoRoom);
            self.queue_farewell(refusal);
            return None;
        }
        let reader = StreamReader::new(header.stream, peer, channel, route, context);
        self.readers.insert(id, reader);
        Some(id)
    }

    /// Closes the writer's earlier streams of the same flow, whose close frames must have been lost.
    /// Returns `false` if it has a later one, so that stream `id` is itself out of date.
    fn supersede(&mut self, id: ReaderId, route: Route, context: &mut Context) -> bool {
        for (other, reader) in &mut self.readers {
            let is_same_flow = other.writer == id.writer
                && reader.route.origin == route.origin
                && reader.route.recipient == route.recipient;
            if !is_same_flow {
                continue;
            }
            if other.stream > id.stream {
                return false;
            }
            reader.close();
        }
        self.remove_finished(context);
        true
    }
}

/// Whether this member reads a stream from `peer` with this route.
fn is_acceptable(route: Route, peer: &Subscription, channel: ChannelId, context: &Context) -> bool {
    // Only a link may speak for another member.
    if !peer.member.is_link() && route.origin != peer.id() {
        return false;
    }
    if context.config.is_link() {
        // While routes are changing, they may lead round a ring.
        return usize::from(route.links) < limits::HOPS;
    }
    // A stream to an earlier subscription is not for this one.
    let own_subscription = SubscriptionId::new(context.incarnation, channel);
    context.config.direct_messages && route.recipient == own_subscription
}
