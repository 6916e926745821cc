//! What a link says of its guests. Each note is a latest value of the link's own.

use std::ops::Range;

use super::field::{Field, Input, Parsed};
use super::stamps::Stamp;
use crate::event::Departure;
use crate::names::{Member, MemberId, Stay};

/// A member beyond a link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Card {
    pub member: Member,
    pub stay: Stay,
    /// When it joined, by this member's own time. In a note, how long after the link did.
    pub joined: Stamp,
    /// Whether it is beyond a link that runs only this way, and so can confirm nothing.
    pub is_deaf: bool,
    /// The links that stand between, the farthest first.
    pub path: Vec<MemberId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Note {
    Present(Card),
    Gone(Stay, Departure),
    /// Which of this origin's reliable messages each guest has got.
    Receipts(MemberId, Vec<(Stay, Range<u64>)>),
}

impl Note {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0];
        let out = &mut bytes;
        let kind = match self {
            Self::Present(Card { member, stay, joined, is_deaf, path }) => {
                emit!(out, 0, member, stay, joined, u8::from(*is_deaf), path)
            }
            Self::Gone(stay, departure) => emit!(out, 1, stay, u8::from(*departure == Departure::Goodbye)),
            Self::Receipts(origin, receipts) => emit!(out, 2, origin, receipts),
        };
        bytes[0] = kind;
        bytes
    }

    /// Gives `None` for a kind that this version does not know.
    pub fn parse(bytes: &[u8]) -> Parsed<Option<Self>> {
        let input = &mut Input(bytes);
        Ok(Some(match input.get::<u8>()? {
            0 => Self::Present(Card {
                member: input.get()?,
                stay: input.get()?,
                joined: input.get()?,
                is_deaf: input.get::<u8>()? & 1 == 1,
                path: input.get()?,
            }),
            1 => Self::Gone(
                input.get()?,
                [Departure::Expired, Departure::Goodbye][input.get::<u8>()? as usize & 1],
            ),
            2 => Self::Receipts(input.get()?, input.get()?),
            _ => return Ok(None),
        }))
    }
}
