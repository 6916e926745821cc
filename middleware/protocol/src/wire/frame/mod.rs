//! Frames, the units of the protocol.
//!
//! This file says what each frame means, and dispatches on its [`kind`]. The layout of each
//! body, with the code that writes and parses it, is in the submodule for its subject:
//!
//! | module | frames |
//! |---|---|
//! | [`lane`] | Status, poll, gone and removals, and the header that names a lane. |
//! | [`data`] | Block and fragment, which carry the messages. |
//! | [`feedback`] | A reader's replies: ACK, NACK, challenge, loss report and receipt. |
//! | [`keys`] | Key list and its ACK. |
//! | [`roster`] | Hello and binding. |
//! | [`membership`] | Heartbeat, discover, roster request and superseded. |
//! | [`history`] | Survey, holding, fetch, relay and not held. |
//! | [`reconciliation`] | Summary, query and answer. |
//! | [`direct`] | The frames of direct streams. |
//! | [`parity`] | Data shard, parity shard and parity request. |
//!
//! Each frame has a pair of functions there. `emit_x` appends the body and returns the kind, and
//! `parse_x` reads the body back. A part of a body that has a type of its own implements
//! [`Field`](super::Field) instead.
//!
//! Every frame goes to the whole group. One that is meant for a single member names that
//! member's incarnation, and the others may overhear it to avoid sending the same.

mod data;
mod direct;
#[cfg(test)]
pub(super) mod examples;
mod feedback;
mod history;
mod keys;
mod kind;
mod lane;
mod membership;
mod parity;
mod reconciliation;
mod roster;

use std::ops::Range;
use std::time::Duration;

pub(crate) use data::{Block, Fragment};
pub(crate) use direct::{
    Content, DirectFrame, Route, StreamAck, StreamHeader, StreamId, StreamTransit,
};
pub(crate) use feedback::{AckExtent, MessageChecksum};
pub(crate) use history::{Holding, Relay};
pub(crate) use keys::{KeyHash, KeyList, KeyListAck, KeyListPoll};
pub(crate) use lane::{LaneFrame, Poll};
pub(crate) use parity::ParityFrame;
pub(crate) use reconciliation::{
    Answer, AnswerBody, Digest, OriginEntry, Query, QueryScope, SortKey, Subrange, Summary,
};
pub(crate) use roster::{Binding, Hello};

use super::field::{Input, Parsed};
use super::lane::LaneId;
use super::position::Position;
use crate::names::{ChannelId, IncarnationId, MemberId};
use crate::range_set::RangeSet;

/// A parsed frame. Message bytes and parity are borrowed from the datagram.
///
/// Each member has its own numbers for its channels. A frame that names a `writer` or a `holder`
/// uses that member's number, and any other frame uses its sender's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Frame<'a> {
    /// Carries messages on one of the sender's lanes, or reports that lane's state.
    Lane(LaneId, LaneFrame<'a>),
    /// Tells a writer that the sender needs nothing on a lane before a position.
    Ack {
        writer: IncarnationId,
        lane: LaneId,
        up_to: Position,
        /// Which of those messages the sender really has. Used only on the reliable lane.
        extent: AckExtent,
    },
    /// Asks a writer to retransmit. With nothing missing, it asks for a poll.
    Nack {
        writer: IncarnationId,
        lane: LaneId,
        missing: RangeSet<Position>,
    },
    /// Tells a writer that the sender has applied one of its key lists.
    KeyListAck(KeyListAck),
    /// Asks a restarted writer whether it sent a message that the sender has from one of its
    /// earlier incarnations. If it did not, its store is a copy.
    Challenge {
        writer: IncarnationId,
        channel: ChannelId,
        last_message: MessageChecksum,
    },
    /// Tells a writer what share of its datagrams the sender is losing.
    LossReport { writer: IncarnationId, percent: u32 },
    /// Confirms reliable messages of a remote origin, for links to pass back to it.
    Receipt {
        channel: ChannelId,
        origin: MemberId,
        /// The sender has these messages, and needs none before them.
        numbers: Range<u64>,
    },

    /// Introduces the sender. The bindings after it in the datagram belong to its roster version.
    Hello(Hello),
    /// Names one channel that the sender is in.
    Binding(Binding),
    /// Shows that the sender is alive.
    Heartbeat {
        /// Lets a peer notice that it has missed a change to the sender's roster.
        roster_version: u32,
        /// The time between the sender's heartbeats, by which peers decide when it has expired.
        interval: Duration,
    },
    /// Asks every member that is not listed to send its roster.
    Discover { known: Vec<IncarnationId> },
    /// Asks one member for its roster and the statuses of its lanes.
    RosterRequest { target: IncarnationId },
    /// Ends the sender's incarnation.
    Goodbye,
    /// Tells an incarnation that the sender knows a later one of the same member.
    Superseded { target: IncarnationId },

    /// Describes the sender's history of a channel in a few bytes.
    Summary(ChannelId, Summary),
    /// Asks a holder what it knows of some origins.
    Query(Query),
    /// Replies to a query.
    Answer(ChannelId, Answer),
    /// Asks every member for its holdings in a channel. The first release has this in place of
    /// summaries and queries.
    Survey(ChannelId),
    /// Says which of one origin's messages the sender holds. From a link, it also asks for a
    /// receipt.
    Holding(ChannelId, Holding),
    /// Asks a holder to relay some of an origin's messages.
    Fetch {
        holder: IncarnationId,
        channel: ChannelId,
        origin: MemberId,
        missing: RangeSet<Position>,
    },
    /// Replies to a fetch with messages from the sender's history.
    Relay(ChannelId, Relay<'a>),
    /// Replies to a fetch of messages that the sender does not hold. From a link, it also asks
    /// for a receipt.
    NotHeld {
        channel: ChannelId,
        origin: MemberId,
        numbers: Range<u64>,
    },

    /// Carries messages for one recipient over one hop, or answers them.
    Direct(DirectFrame<'a>),

    /// Makes its datagram a shard of the sender's parity group with this number.
    Parity(u64, ParityFrame<'a>),
    /// Asks a writer for more parity shards of one group.
    ParityRequest {
        writer: IncarnationId,
        group: u64,
        /// How many more shards the sender needs to rebuild the group.
        need: u32,
    },
}

impl Frame<'_> {
    /// Appends the frame's body to `out`, and returns its kind.
    pub(super) fn emit(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            // Lanes, and their readers' replies.
            Self::Lane(id, frame) => lane::emit_lane_frame(*id, frame, out),
            Self::Ack {
                writer,
                lane,
                up_to,
                extent,
            } => feedback::emit_ack(*writer, *lane, *up_to, extent, out),
            Self::Nack {
                writer,
                lane,
                missing,
            } => feedback::emit_nack(*writer, *lane, missing, out),
            Self::KeyListAck(ack) => keys::emit_key_list_ack(ack, out),
            Self::Challenge {
                writer,
                channel,
                last_message,
            } => feedback::emit_challenge(*writer, *channel, last_message, out),
            Self::LossReport { writer, percent } => {
                feedback::emit_loss_report(*writer, *percent, out)
            }
            Self::Receipt {
                channel,
                origin,
                numbers,
            } => feedback::emit_receipt(*channel, *origin, numbers, out),

            // Membership.
            Self::Hello(hello) => roster::emit_hello(hello, out),
            Self::Binding(binding) => roster::emit_binding(binding, out),
            Self::Heartbeat {
                roster_version,
                interval,
            } => membership::emit_heartbeat(*roster_version, *interval, out),
            Self::Discover { known } => membership::emit_discover(known, out),
            Self::RosterRequest { target } => membership::emit_roster_request(*target, out),
            Self::Goodbye => kind::GOODBYE,
            Self::Superseded { target } => membership::emit_superseded(*target, out),

            // History.
            Self::Summary(channel, summary) => reconciliation::emit_summary(*channel, summary, out),
            Self::Query(query) => reconciliation::emit_query(query, out),
            Self::Answer(channel, answer) => reconciliation::emit_answer(*channel, answer, out),
            Self::Survey(channel) => history::emit_survey(*channel, out),
            Self::Holding(channel, holding) => history::emit_holding(*channel, holding, out),
            Self::Fetch {
                holder,
                channel,
                origin,
                missing,
            } => history::emit_fetch(*holder, *channel, *origin, missing, out),
            Self::Relay(channel, relay) => history::emit_relay(*channel, relay, out),
            Self::NotHeld {
                channel,
                origin,
                numbers,
            } => history::emit_not_held(*channel, *origin, numbers, out),

            Self::Direct(frame) => frame.emit(out),

            // Forward error correction.
            Self::Parity(group, ParityFrame::DataShard { index, previous }) => {
                parity::emit_data_shard(*group, *index, *previous, out)
            }
            Self::Parity(
                group,
                ParityFrame::ParityShard {
                    count,
                    index,
                    bytes,
                },
            ) => parity::emit_parity_shard(*group, *count, *index, bytes, out),
            Self::ParityRequest {
                writer,
                group,
                need,
            } => parity::emit_parity_request(*writer, *group, *need, out),
        }
    }
}

/// A frame whose body has not been parsed.
///
/// A frame that arrives before the roster or template that it needs is parked in this form.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RawFrame<'a> {
    pub kind: u8,
    pub body: &'a [u8],
}

impl<'a> RawFrame<'a> {
    /// The name of the frame's kind, for the log.
    pub fn name(&self) -> &'static str {
        kind::name(self.kind)
    }

    /// Parses the body. Returns `None` for a kind that this version does not know.
    pub fn parse(self) -> Parsed<Option<Frame<'a>>> {
        let input = &mut Input(self.body);
        let frame = match self.kind {
            // Lanes, and their readers' replies.
            kind::BLOCK
            | kind::FIRST_SHORT_BLOCK..=kind::LAST_SHORT_BLOCK
            | kind::FRAGMENT
            | kind::LAST_FRAGMENT
            | kind::FORWARDED_BLOCK
            | kind::FORWARDED_LAST_FRAGMENT
            | kind::STATUS
            | kind::POLL
            | kind::REMOVALS
            | kind::KEY_LIST
            | kind::GONE => lane::parse_lane_frame(self.kind, input)?,
            kind::ACK => feedback::parse_ack(input)?,
            kind::NACK => feedback::parse_nack(input)?,
            kind::KEY_LIST_ACK => keys::parse_key_list_ack(input)?,
            kind::CHALLENGE => feedback::parse_challenge(input)?,
            kind::LOSS_REPORT => feedback::parse_loss_report(input)?,
            kind::RECEIPT => feedback::parse_receipt(input)?,

            // Membership.
            kind::HELLO => roster::parse_hello(input)?,
            kind::BINDING => roster::parse_binding(input)?,
            kind::HEARTBEAT => membership::parse_heartbeat(input)?,
            kind::DISCOVER => membership::parse_discover(input)?,
            kind::ROSTER_REQUEST => membership::parse_roster_request(input)?,
            kind::GOODBYE => Frame::Goodbye,
            kind::SUPERSEDED => membership::parse_superseded(input)?,

            // History.
            kind::SUMMARY => reconciliation::parse_summary(input)?,
            kind::QUERY => reconciliation::parse_query(input)?,
            kind::ANSWER => reconciliation::parse_answer(input)?,
            kind::SURVEY => history::parse_survey(input)?,
            kind::HOLDING => history::parse_holding(input)?,
            kind::FETCH => history::parse_fetch(input)?,
            kind::RELAYED_BLOCK | kind::RELAYED_FRAGMENT | kind::RELAYED_LAST_FRAGMENT => {
                history::parse_relay(self.kind, input)?
            }
            kind::NOT_HELD => history::parse_not_held(input)?,

            kind::DIRECT_BLOCK..=kind::DIRECT_CLOSE => DirectFrame::parse(self.kind, input)?,

            // Forward error correction.
            kind::DATA_SHARD => parity::parse_data_shard(input)?,
            kind::PARITY_SHARD => parity::parse_parity_shard(input)?,
            kind::PARITY_REQUEST => parity::parse_parity_request(input)?,

            _ => return Ok(None),
        };
        // Any bytes that are left are fields of a later version, and are ignored.
        Ok(Some(frame))
    }
}
