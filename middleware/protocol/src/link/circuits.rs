//! Passes direct messages across a link, in one direction.
//!
//! Each direct stream that arrives on `from` is joined to a stream that the link opens on `to`,
//! towards the recipient. Messages go one way and the recipient's confirmations the other. See
//! [`direct`](crate::direct) for the whole circuit.
//!
//! The link takes a message only when it has room for it, and acknowledges only what it has taken.
//! So a slow line slows the origin, and nothing is dropped.

use std::collections::BTreeMap;

use crate::config::Role;
use crate::direct::{ReaderId, StreamReader, StreamWriter};
use crate::endpoint::DirectPort;
use crate::limits;
use crate::names::ChannelId;
use crate::wire::{Route, StreamId};

/// The circuits that cross a link in one direction.
///
/// # Invariants
///
/// - Each key of `onward` is a reader on `from`. Only this removes those.
#[derive(Debug, Default)]
pub(super) struct Circuits {
    /// The stream on `to` that continues each stream on `from`.
    onward: BTreeMap<ReaderId, StreamId>,
}

impl Circuits {
    /// Passes on all that can be. `channel_on_to` translates `from`'s number for a channel.
    pub fn exchange(
        &mut self,
        from: DirectPort<'_>,
        mut to: DirectPort<'_>,
        channel_on_to: impl Fn(ChannelId) -> Option<ChannelId>,
    ) {
        let mut held_bytes: usize = to.streams.writers().map(StreamWriter::held_bytes).sum();
        let mut closed = Vec::new();

        for (id, reader) in from.streams.readers_mut() {
            if !self.onward.contains_key(&id) && reader.is_open() {
                match open_onward(reader, channel_on_to(reader.channel), &mut to) {
                    Some(stream) => _ = self.onward.insert(id, stream),
                    None => reader.end("there is no way to its recipient", from.context),
                }
            }
            if reader.is_closed() {
                closed.push(id);
            }
            let Some(&stream) = self.onward.get(&id) else {
                continue;
            };
            let Some(writer) = to.streams.writer_mut(stream) else {
                continue;
            };

            reader.confirm(writer.confirmed(), from.context);
            let is_on_line = to.context.config.role == Role::Far;
            reader.report_transit(writer.transit(is_on_line), from.context);
            if writer.has_ended() {
                reader.end("the next hop has ended", from.context);
            }
            while let Some(message) = reader.peek(from.context) {
                // A small message may always enter an empty stream. So however much the link holds
                // for recipients that are slow, requests to the others get through.
                let is_exempt = writer.held_bytes() == 0
                    && message.payload.len() <= limits::BLOCK_MESSAGE_BYTES;
                let has_room = writer.held_bytes() < to.context.config.queue_bytes
                    && held_bytes < limits::DIRECT_LINK_BYTES;
                if !has_room && !is_exempt {
                    break;
                }
                held_bytes += message.cost();
                writer.push(message);
                reader.take(from.context);
            }

            // What the link has taken goes on, even if its origin has left meanwhile.
            if !reader.is_open() {
                self.onward.remove(&id);
                if writer.has_ended() || writer.held_bytes() == 0 {
                    to.streams.close(stream, &mut to.context.stats);
                } else {
                    writer.finish(to.context);
                }
            }
        }

        for id in closed {
            from.streams.remove_reader(id);
        }
    }
}

/// Opens the stream that continues `reader`'s, if the recipient can be reached in `channel`.
fn open_onward(
    reader: &StreamReader,
    channel: Option<ChannelId>,
    to: &mut DirectPort<'_>,
) -> Option<StreamId> {
    let channel = channel?;
    if to.streams.writers().len() >= limits::DIRECT_STREAMS {
        return None;
    }
    let recipient = to.routes.find(channel, reader.route.recipient)?;
    let route = Route {
        channel,
        links: reader.route.links + 1,
        ..reader.route
    };
    Some(to.streams.open(recipient.next_hop.ok()?, route, to.context))
}
