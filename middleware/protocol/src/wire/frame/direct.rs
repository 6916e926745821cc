//! The frames of direct streams, which carry messages for one recipient over one hop.
//!
//! The writer's frames start with a [`StreamHeader`], which names the one member that is to read
//! them. A block or a fragment then has a [`Content`], and the same body as on the reliable lane.
//! What the content says is outside the coded bytes, so the codec sees only the app's payloads.

use super::data::{Block, Fragment};
use super::{Frame, LaneFrame, kind};
use crate::error::Discard;
use crate::message::Direct;
use crate::names::{ChannelId, IncarnationId, SubscriptionId};
use crate::range_set::RangeSet;
use crate::wire::attribution::Attributions;
use crate::wire::field::{Field, Input, Parsed, flag};
use crate::wire::lane::Lane;
use crate::wire::position::Position;

/// A writer's number for one of its direct streams. An incarnation uses none twice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId(pub u64);

/// A frame about a direct stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum DirectFrame<'a> {
    /// A block or a fragment, with what its first message is.
    Data(StreamHeader, Content, LaneFrame<'a>),
    /// Asks the reader for an ACK, and says how far the writer has got.
    Status {
        header: StreamHeader,
        /// The writer cannot repair anything before this, because it has been acknowledged.
        acked: Position,
        sent: Position,
    },
    /// The reader's reply.
    Ack(StreamAck),
    /// Says that the writer has forgotten the stream.
    Close(StreamHeader),
}

impl<'a> DirectFrame<'a> {
    /// The most bytes that a header and a content take: the reader (4), the stream (7), the route
    /// (14), the content's kind (1), its number (7) and a request's number (10).
    pub const MAX_HEADER_BYTES: usize = 43;

    /// The one member that the frame is for.
    pub fn addressee(&self) -> IncarnationId {
        match self {
            Self::Data(header, ..) | Self::Status { header, .. } | Self::Close(header) => {
                header.reader
            }
            Self::Ack(ack) => ack.writer,
        }
    }

    /// Appends the frame's body, and returns its kind.
    ///
    /// ```text
    ///           +--------+---------+-------------------+
    /// data      | header | content | block or fragment |
    ///           +--------+-------+-+----+--------------+
    /// status    | header | acked | sent |
    ///           +--------+-------+------+
    /// close     | header |
    ///           +--------+
    /// ```
    pub(super) fn emit(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Data(header, content, data) => {
                header.emit(out);
                content.emit(out);
                match data.emit_body(Lane::Reliable, out) {
                    kind::BLOCK => kind::DIRECT_BLOCK,
                    kind::FRAGMENT => kind::DIRECT_FRAGMENT,
                    other => {
                        debug_assert_eq!(other, kind::LAST_FRAGMENT);
                        kind::DIRECT_LAST_FRAGMENT
                    }
                }
            }
            Self::Status {
                header,
                acked,
                sent,
            } => {
                header.emit(out);
                acked.emit(out);
                sent.emit(out);
                kind::DIRECT_STATUS
            }
            Self::Ack(ack) => {
                ack.emit(out);
                kind::DIRECT_ACK
            }
            Self::Close(header) => {
                header.emit(out);
                kind::DIRECT_CLOSE
            }
        }
    }

    pub(super) fn parse(frame_kind: u8, input: &mut Input<'a>) -> Parsed<Frame<'a>> {
        let frame = match frame_kind {
            kind::DIRECT_STATUS => Self::Status {
                header: input.get()?,
                acked: input.get()?,
                sent: input.get()?,
            },
            kind::DIRECT_ACK => Self::Ack(input.get()?),
            kind::DIRECT_CLOSE => Self::Close(input.get()?),
            _ => Self::Data(input.get()?, input.get()?, parse_data(frame_kind, input)?),
        };
        Ok(Frame::Direct(frame))
    }
}

fn parse_data<'a>(frame_kind: u8, input: &mut Input<'a>) -> Parsed<LaneFrame<'a>> {
    let none = Attributions::default();
    Ok(match frame_kind {
        kind::DIRECT_BLOCK => LaneFrame::Block(Block::parse(Lane::Reliable, none, input)?),
        kind::DIRECT_FRAGMENT => LaneFrame::Fragment(Fragment::parse(input)?),
        _ => LaneFrame::Fragment(Fragment::parse_last(none, input)?),
    })
}

/// Names a stream and its reader.
///
/// ```text
/// +------------+------------------------+---------+
/// | reader (4) | 2 * stream + HAS_ROUTE | [route] |
/// +------------+------------------------+---------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StreamHeader {
    pub reader: IncarnationId,
    pub stream: StreamId,
    /// Present until the reader has answered, so that any frame can be the one that opens the
    /// stream.
    pub route: Option<Route>,
}

impl StreamHeader {
    const HAS_ROUTE: u64 = 1 << 0;
}

impl Field for StreamHeader {
    fn emit(&self, out: &mut Vec<u8>) {
        self.reader.emit(out);
        match &self.route {
            Some(route) => {
                (self.stream.0 << 1 | Self::HAS_ROUTE).emit(out);
                route.emit(out);
            }
            None => (self.stream.0 << 1).emit(out),
        }
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let reader = input.get()?;
        let head: u64 = input.get()?;
        Ok(Self {
            reader,
            stream: StreamId(head >> 1),
            route: input.get_if(head & Self::HAS_ROUTE != 0)?,
        })
    }
}

/// Whose messages a stream carries, and to whom.
///
/// ```text
/// +---------+------------+---------------+-----------+
/// | channel | origin (4) | recipient (4) | links (1) |
/// +---------+------------+---------------+-----------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Route {
    /// The writer's number for the channel.
    pub channel: ChannelId,
    pub origin: SubscriptionId,
    pub recipient: SubscriptionId,
    /// How many links the messages have crossed. It is 0 if the writer is their origin.
    pub links: u8,
}

impl Field for Route {
    fn emit(&self, out: &mut Vec<u8>) {
        self.channel.emit(out);
        self.origin.emit(out);
        self.recipient.emit(out);
        self.links.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            channel: input.get()?,
            origin: input.get()?,
            recipient: input.get()?,
            links: input.get()?,
        })
    }
}

/// What one message of a stream is.
///
/// ```text
/// +----------+----------+--------------------+
/// | kind (1) | [number] | [request's number] |
/// +----------+----------+--------------------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    /// An entry for the stream's own codebook. It goes no further than this hop.
    Announcement,
    /// A direct message, with the number that its origin gave it.
    Message { number: u64, how: Direct },
}

impl Content {
    // The kinds.
    const ANNOUNCEMENT: u8 = 0;
    const MESSAGE: u8 = 1;
    const REQUEST: u8 = 2;
    const REPLY: u8 = 3;

    /// What the next message of a block is: the same kind, with each number one higher.
    pub fn successor(self) -> Self {
        let Self::Message { number, mut how } = self else {
            return self;
        };
        if let Direct::Reply { request } = &mut how {
            *request = request.wrapping_add(1);
        }
        let number = number + 1;
        Self::Message { number, how }
    }
}

impl Field for Content {
    fn emit(&self, out: &mut Vec<u8>) {
        let Self::Message { number, how } = *self else {
            out.push(Self::ANNOUNCEMENT);
            return;
        };
        out.push(match how {
            Direct::Message => Self::MESSAGE,
            Direct::Request => Self::REQUEST,
            Direct::Reply { .. } => Self::REPLY,
        });
        number.emit(out);
        if let Direct::Reply { request } = how {
            request.emit(out);
        }
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let content_kind: u8 = input.get()?;
        if content_kind == Self::ANNOUNCEMENT {
            return Ok(Self::Announcement);
        }
        let number = input.number()?;
        let how = match content_kind {
            Self::MESSAGE => Direct::Message,
            Self::REQUEST => Direct::Request,
            Self::REPLY => Direct::Reply {
                request: input.get()?,
            },
            _ => return Err(Discard::Malformed),
        };
        Ok(Self::Message { number, how })
    }
}

/// All that a reader has to tell a stream's writer.
///
/// ```text
/// +------------+--------+-----------+-------+-----------+----------------+-----------+
/// | writer (4) | stream | flags (1) | up to | confirmed | missing ranges | [transit] |
/// +------------+--------+-----------+-------+-----------+----------------+-----------+
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StreamAck {
    pub writer: IncarnationId,
    pub stream: StreamId,
    /// Whether the reader takes nothing more on this stream.
    pub has_ended: bool,
    /// The reader has everything before this position. That concerns only this hop.
    pub up_to: Position,
    /// The recipient itself has the stream's direct messages whose numbers are below this.
    pub confirmed: u64,
    /// What the writer should send again.
    pub missing: RangeSet<Position>,
    /// From a link: how far an unconfirmed message has got beyond it.
    pub transit: Option<StreamTransit>,
}

/// How far one direct message has got. Later reports compare as greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamTransit {
    pub number: u64,
    /// How many lines the message has crossed, in 65,536ths.
    pub distance: u32,
}

impl StreamAck {
    const HAS_ENDED: u8 = 1 << 0;
}

impl Field for StreamAck {
    fn emit(&self, out: &mut Vec<u8>) {
        self.writer.emit(out);
        self.stream.0.emit(out);
        flag(Self::HAS_ENDED, self.has_ended).emit(out);
        self.up_to.emit(out);
        self.confirmed.emit(out);
        self.missing.emit(out);
        if let Some(transit) = self.transit {
            transit.number.emit(out);
            transit.distance.emit(out);
        }
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let writer = input.get()?;
        let stream = StreamId(input.get()?);
        let flags: u8 = input.get()?;
        Ok(Self {
            writer,
            stream,
            has_ended: flags & Self::HAS_ENDED != 0,
            up_to: input.get()?,
            confirmed: input.get()?,
            missing: input.get()?,
            transit: parse_transit(input)?,
        })
    }
}

fn parse_transit(input: &mut Input<'_>) -> Parsed<Option<StreamTransit>> {
    if input.is_empty() {
        return Ok(None);
    }
    Ok(Some(StreamTransit {
        number: input.number()?,
        distance: input.get()?,
    }))
}
