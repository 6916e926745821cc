//! Notes, in which a link describes its remote members and passes on their receipts.
//!
//! A note is not a frame. It is the payload of one of the link's own latest values, so the
//! latest lane retransmits it, replaces it, and gives it to members that join later.
//!
//! ```text
//! +----------+------+
//! | kind (1) | body |
//! +----------+------+
//! ```
//!
//! | kind | body |
//! |---|---|
//! | [`PRESENT`] | A [`RemoteMember`]. |
//! | [`GONE`] | A subscription id (4), and flags (1): [`SAID_GOODBYE`]. |
//! | [`RECEIPTS`] | The origin's id (8), a count, and that many [`Receipt`]s. |
//! | [`TRANSIT`] | A [`Transit`]. |

use std::ops::Range;

use super::field::{Field, Input, Parsed, flag};
use crate::event::Departure;
use crate::names::{Member, MemberId, SubscriptionId};
use crate::time::Timestamp;

// The kinds of note.
const PRESENT: u8 = 0;
const GONE: u8 = 1;
const RECEIPTS: u8 = 2;
const TRANSIT: u8 = 3;

/// Set in a [`GONE`] note if the member said goodbye, and clear if it expired.
const SAID_GOODBYE: u8 = 1 << 0;

/// What a link says about the far side of one channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum LinkNote {
    /// A remote member is in the channel.
    Present(RemoteMember),
    /// A remote member has left the channel.
    Gone {
        subscription: SubscriptionId,
        departure: Departure,
    },
    /// Which of one origin's reliable messages each remote member has confirmed.
    Receipts {
        origin: MemberId,
        receipts: Vec<Receipt>,
    },
    /// How far a large message has got beyond the link.
    Transit(Transit),
}

impl LinkNote {
    /// Encodes the note as the payload of a latest value.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::Present(member) => {
                out.push(PRESENT);
                member.emit(&mut out);
            }
            Self::Gone {
                subscription,
                departure,
            } => {
                out.push(GONE);
                subscription.emit(&mut out);
                flag(SAID_GOODBYE, *departure == Departure::Goodbye).emit(&mut out);
            }
            Self::Receipts { origin, receipts } => {
                out.push(RECEIPTS);
                origin.emit(&mut out);
                receipts.emit(&mut out);
            }
            Self::Transit(transit) => {
                out.push(TRANSIT);
                transit.emit(&mut out);
            }
        }
        out
    }

    /// Parses the payload of a latest value. Returns `None` for a kind that this version does not
    /// know.
    pub fn parse(bytes: &[u8]) -> Parsed<Option<Self>> {
        let mut input = Input(bytes);
        let kind: u8 = input.get()?;

        let note = match kind {
            PRESENT => Self::Present(input.get()?),
            GONE => {
                let subscription = input.get()?;
                let flags: u8 = input.get()?;
                let departure = if flags & SAID_GOODBYE != 0 {
                    Departure::Goodbye
                } else {
                    Departure::Expired
                };
                Self::Gone {
                    subscription,
                    departure,
                }
            }
            RECEIPTS => Self::Receipts {
                origin: input.get()?,
                receipts: input.get()?,
            },
            TRANSIT => Self::Transit(input.get()?),
            // A link of a later version may publish further kinds.
            _ => return Ok(None),
        };
        Ok(Some(note))
    }
}

/// The description of a member beyond a link.
///
/// ```text
/// +--------+------------------+---------------+-----------+-------+-------------------+
/// | member | subscription (4) | deliver_since | flags (1) | count | link ids (8 each) |
/// +--------+------------------+---------------+-----------+-------+-------------------+
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RemoteMember {
    pub member: Member,
    pub subscription: SubscriptionId,
    /// The member should get the reliable messages that were sent since this local time.
    ///
    /// Local times mean nothing to another member, so within a note this counts from the moment
    /// at which the link started.
    pub deliver_since: Timestamp,
    /// Whether no receipt can come from the member, because it only sends or is beyond a one-way
    /// link.
    pub cannot_confirm: bool,
    /// Whether the member has joined only to send.
    pub is_send_only: bool,
    /// Whether the member is in the channel only because of a pattern.
    pub is_only_followed: bool,
    /// Whether the member takes direct messages, and every link on the way can carry them. A link
    /// of the first release clears this, as it does every flag that it does not know.
    pub takes_direct: bool,
    /// The links on the way from the member, the farthest first.
    pub path: Vec<MemberId>,
}

impl RemoteMember {
    // The flags.
    const CANNOT_CONFIRM: u8 = 1 << 0;
    const IS_SEND_ONLY: u8 = 1 << 1;
    const IS_ONLY_FOLLOWED: u8 = 1 << 3;
    const TAKES_DIRECT: u8 = 1 << 2;
}

impl Field for RemoteMember {
    fn emit(&self, out: &mut Vec<u8>) {
        let flags = flag(Self::CANNOT_CONFIRM, self.cannot_confirm)
            | flag(Self::IS_SEND_ONLY, self.is_send_only)
            | flag(Self::IS_ONLY_FOLLOWED, self.is_only_followed)
            | flag(Self::TAKES_DIRECT, self.takes_direct);

        self.member.emit(out);
        self.subscription.emit(out);
        self.deliver_since.emit(out);
        flags.emit(out);
        self.path.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let member = input.get()?;
        let subscription = input.get()?;
        let deliver_since = input.get()?;
        let flags: u8 = input.get()?;
        let path = input.get()?;

        Ok(Self {
            member,
            subscription,
            deliver_since,
            cannot_confirm: flags & Self::CANNOT_CONFIRM != 0,
            is_send_only: flags & Self::IS_SEND_ONLY != 0,
            is_only_followed: flags & Self::IS_ONLY_FOLLOWED != 0,
            takes_direct: flags & Self::TAKES_DIRECT != 0,
            path,
        })
    }
}

/// One reader's confirmation of one origin's reliable messages.
///
/// ```text
/// +------------+--------------+-------+
/// | reader (4) | first number | count |
/// +------------+--------------+-------+
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Receipt {
    pub reader: SubscriptionId,
    /// The reader has these messages, and needs none before them.
    pub numbers: Range<u64>,
}

impl Field for Receipt {
    fn emit(&self, out: &mut Vec<u8>) {
        self.reader.emit(out);
        self.numbers.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            reader: input.get()?,
            numbers: input.get()?,
        })
    }
}

/// How far one reliable message has got beyond a link.
///
/// ```text
/// +------------+--------+----------+
/// | origin (8) | number | distance |
/// +------------+--------+----------+
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Transit {
    pub origin: MemberId,
    /// The origin's number for the message.
    pub number: u64,
    /// The lines that it has crossed, in 65,536ths. Half of it across a line is half a line.
    pub distance: u64,
}

impl Field for Transit {
    fn emit(&self, out: &mut Vec<u8>) {
        self.origin.emit(out);
        self.number.emit(out);
        self.distance.emit(out);
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        Ok(Self {
            origin: input.get()?,
            number: input.get()?,
            distance: input.get()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    #[test]
    fn every_note_round_trips() {
        let subscription = SubscriptionId(7);
        let gone = |departure| LinkNote::Gone {
            subscription,
            departure,
        };
        let present = LinkNote::Present(RemoteMember {
            member: member(1),
            subscription,
            deliver_since: Timestamp(-20),
            cannot_confirm: true,
            is_send_only: false,
            is_only_followed: false,
            takes_direct: false,
            path: vec![MemberId(2), MemberId(3)],
        });
        let receipts = LinkNote::Receipts {
            origin: MemberId(4),
            receipts: vec![Receipt {
                reader: subscription,
                numbers: 3..8,
            }],
        };

        let transit = LinkNote::Transit(Transit {
            origin: MemberId(4),
            number: 8,
            distance: 70_000,
        });

        let goodbye = gone(Departure::Goodbye);
        for note in [
            present,
            goodbye,
            gone(Departure::Expired),
            receipts,
            transit,
        ] {
            assert_eq!(LinkNote::parse(&note.to_bytes()), Ok(Some(note)));
        }
    }

    #[test]
    fn a_note_of_an_unknown_kind_is_skipped() {
        assert_eq!(LinkNote::parse(&[99, 1, 2]), Ok(None));
    }
}
