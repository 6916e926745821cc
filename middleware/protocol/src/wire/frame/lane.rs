//! The frames that a writer sends about one of its lanes.
//!
//! Each has a header that names the lane, and then the body of a [`LaneFrame`]. The header has
//! three forms:
//!
//! | form | used for | header |
//! |---|---|---|
//! | forwarded | A block or last fragment that a link forwards. | The lane, and attributions. |
//! | short | Any other block on a lane whose number is below 64. | None: the kind has the lane. |
//! | plain | All other frames. | The lane. |
//!
//! Blocks are by far the commonest frames, and the short form saves a byte on each in a member's
//! first 16 channels.

use std::ops::Range;

use super::data::{Block, Fragment};
use super::keys::KeyList;
use super::{Frame, kind};
use crate::error::Discard;
use crate::names::IncarnationId;
use crate::wire::attribution::Attributions;
use crate::wire::field::{Field, Input, Parsed, flag};
use crate::wire::lane::{Lane, LaneId};
use crate::wire::position::Position;

/// The highest lane number that fits the kind of a short block.
const MAX_SHORT_LANE: u64 = (kind::LAST_SHORT_BLOCK - kind::FIRST_SHORT_BLOCK) as u64;

/// What a writer sends on a lane: its messages, or the lane's state.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum LaneFrame<'a> {
    /// Whole messages.
    Block(Block<'a>),
    /// Part of a large message.
    Fragment(Fragment<'a>),
    /// Says how far the writer has sent, so that a reader notices the loss of the last frames.
    Status {
        /// The oldest message that the writer still holds.
        floor: u64,
        /// The position after the last that it has sent.
        sent: Position,
    },
    /// Asks one reader for an ACK, and tells it where its stream starts.
    Poll(Poll),
    /// Replies to a NACK of messages that the writer no longer holds. The body is their range.
    Gone(Range<u64>),
    /// Says that these messages of the latest lane are removals. The body is their range.
    Removals(Range<u64>),
    /// Lists some of the latest lane's keys, for a reader that may have missed a removal.
    KeyList(KeyList),
}

impl LaneFrame<'_> {
    /// Where the data in a block or fragment starts. The other frames have none.
    pub fn data_start(&self) -> Option<Position> {
        match self {
            Self::Block(block) => Some(Position::start_of(block.first)),
            Self::Fragment(fragment) => Some(fragment.position),
            Self::Status { .. }
            | Self::Poll(_)
            | Self::Gone(_)
            | Self::Removals(_)
            | Self::KeyList(_) => None,
        }
    }

    /// The attributions of a block or fragment that a link forwards.
    fn attributions(&self) -> Option<&Attributions> {
        let attributions = match self {
            Self::Block(block) => &block.attributions,
            Self::Fragment(fragment) => &fragment.attributions,
            Self::Status { .. }
            | Self::Poll(_)
            | Self::Gone(_)
            | Self::Removals(_)
            | Self::KeyList(_) => return None,
        };
        (!attributions.is_empty()).then_some(attributions)
    }

    /// Appends what follows the header, and returns the kind of the plain form.
    pub(super) fn emit_body(&self, lane: Lane, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Block(block) => block.emit(lane, out),
            Self::Fragment(fragment) => fragment.emit(out),
            Self::Status { floor, sent } => emit_status(*floor, *sent, out),
            Self::Poll(poll) => {
                poll.emit(out);
                kind::POLL
            }
            Self::Gone(numbers) => {
                numbers.emit(out);
                kind::GONE
            }
            Self::Removals(numbers) => {
                numbers.emit(out);
                kind::REMOVALS
            }
            Self::KeyList(list) => {
                list.emit(out);
                kind::KEY_LIST
            }
        }
    }
}

/// Writes a lane's frame with the form of header that suits it.
pub(super) fn emit_lane_frame(id: LaneId, frame: &LaneFrame<'_>, out: &mut Vec<u8>) -> u8 {
    let is_block = matches!(frame, LaneFrame::Block(_));

    if let Some(attributions) = frame.attributions() {
        // There is no short form of a forwarded block, whatever its lane.
        id.emit(out);
        attributions.emit(out);
        frame.emit_body(id.lane, out);
        if is_block {
            kind::FORWARDED_BLOCK
        } else {
            // Of a message's fragments, only the last has attributions.
            kind::FORWARDED_LAST_FRAGMENT
        }
    } else if is_block && id.number() <= MAX_SHORT_LANE {
        frame.emit_body(id.lane, out);
        kind::FIRST_SHORT_BLOCK + id.number() as u8
    } else {
        id.emit(out);
        frame.emit_body(id.lane, out)
    }
}

/// Parses a lane's frame with any form of header.
pub(super) fn parse_lane_frame<'a>(frame_kind: u8, input: &mut Input<'a>) -> Parsed<Frame<'a>> {
    // The header.
    let id = match frame_kind.checked_sub(kind::FIRST_SHORT_BLOCK) {
        Some(lane_number) => LaneId::from_number(lane_number.into())?,
        None => input.get()?,
    };
    let attributions = match frame_kind {
        kind::FORWARDED_BLOCK | kind::FORWARDED_LAST_FRAGMENT => {
            Attributions::parse(id.lane, input)?
        }
        _ => Attributions::default(),
    };

    // The body.
    let frame = match frame_kind {
        kind::BLOCK | kind::FORWARDED_BLOCK | kind::FIRST_SHORT_BLOCK.. => {
            LaneFrame::Block(Block::parse(id.lane, attributions, input)?)
        }
        kind::FRAGMENT => LaneFrame::Fragment(Fragment::parse(input)?),
        kind::LAST_FRAGMENT | kind::FORWARDED_LAST_FRAGMENT => {
            LaneFrame::Fragment(Fragment::parse_last(attributions, input)?)
        }
        kind::STATUS => parse_status(input)?,
        kind::POLL => LaneFrame::Poll(input.get()?),
        kind::GONE => LaneFrame::Gone(input.get()?),
        kind::REMOVALS => LaneFrame::Removals(input.get()?),
        kind::KEY_LIST => LaneFrame::KeyList(input.get()?),
        // `RawFrame::parse` passes no other kind.
        _ => return Err(Discard::Malformed),
    };
    Ok(Frame::Lane(id, frame))
}

/// Writes the body of a status.
///
/// ```text
/// +------+-----------------------+
/// | sent | sent's number - floor |
/// +------+-----------------------+
/// ```
fn emit_status(floor: u64, sent: Position, out: &mut Vec<u8>) -> u8 {
    // The floor is seldom far behind, so its distance is shorter than its number.
    sent.emit(out);
    (sent.number() - floor).emit(out);
    kind::STATUS
}

fn parse_status<'a>(input: &mut Input<'_>) -> Parsed<LaneFrame<'a>> {
    let sent: Position = input.get()?;
    let floor = input.number_before(sent.number())?;
    Ok(LaneFrame::Status { floor, sent })
}

/// A writer's request for an ACK, which also tells the reader where its stream starts.
///
/// ```text
/// +------------+-------+-------------+
/// | reader (4) | start | [flags (1)] |
/// +------------+-------+-------------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Poll {
    pub reader: IncarnationId,
    /// The number of the first message that the reader should get.
    pub start: u64,
    /// Whether the reader may also be entitled to earlier messages, which the writer no longer
    /// holds.
    pub is_inexact: bool,
    /// Whether the writer has checked the reader's challenge, and found nothing wrong.
    pub challenge_passed: bool,
}

impl Poll {
    // The flags.
    const IS_INEXACT: u8 = 1 << 0;
    const CHALLENGE_PASSED: u8 = 1 << 1;
}

impl Field for Poll {
    fn emit(&self, out: &mut Vec<u8>) {
        self.reader.emit(out);
        self.start.emit(out);

        // With no flag set, the poll is just as the first release writes it.
        let flags = flag(Self::IS_INEXACT, self.is_inexact)
            | flag(Self::CHALLENGE_PASSED, self.challenge_passed);
        if flags != 0 {
            flags.emit(out);
        }
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let reader = input.get()?;
        let start = input.number()?;
        let flags: u8 = input.get_or_default()?;

        Ok(Self {
            reader,
            start,
            is_inexact: flags & Self::IS_INEXACT != 0,
            challenge_passed: flags & Self::CHALLENGE_PASSED != 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::names::ChannelId;
    use crate::wire::testing::{assert_field, assert_frame};
    use crate::wire::timestamps::Timestamps;

    fn best_effort_block(channel: u32) -> Frame<'static> {
        let id = LaneId {
            channel: ChannelId(channel),
            lane: Lane::BestEffort,
        };
        let block = Block {
            first: 5,
            floor: 0,
            timestamps: Timestamps::default(),
            attributions: Attributions::default(),
            coded: &[0xaa],
        };
        Frame::Lane(id, LaneFrame::Block(block))
    }

    #[test]
    fn blocks_are_short_in_the_first_16_channels() {
        let short_kind = kind::FIRST_SHORT_BLOCK + 60;
        assert_frame(best_effort_block(15), short_kind, &[5, 0xaa]);
        assert_frame(best_effort_block(16), kind::BLOCK, &[64, 5, 0xaa]);
    }

    #[test]
    fn a_poll_has_flags_only_if_one_is_set() {
        let mut poll = Poll {
            reader: IncarnationId(7),
            start: 4,
            is_inexact: false,
            challenge_passed: false,
        };
        assert_field(poll, &[7, 0, 0, 0, 4]);

        poll.challenge_passed = true;
        assert_field(poll, &[7, 0, 0, 0, 4, 0b10]);
    }
}
