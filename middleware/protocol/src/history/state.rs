//! The stored form of what is known of a sender beyond its messages and its position.
//!
//! These bytes are the value of a [`Change::OriginState`](super::record::Change::OriginState).
//! The store does not interpret them, but later releases must be able to read them.
//!
//! The first byte has flags, one of which selects the layout:
//!
//! ```text
//!   7    6        5              4         3       2         1         0
//! +--------+--------------+-------------+-----+---------+---------+---------+
//! | unused | has past end | has missing | own | undated |  exact  | guessed |
//! +--------+--------------+-------------+-----+---------+---------+---------+
//!
//! another member's stream
//! +-------+----------------+-----------+-----------+-----------+---------+-----------+
//! | flags | history before | last seen | timeline? | checksum? | unread? | [missing] |
//! +-------+----+-----------+-----------+-----------+-----------+---------+-----------+
//! | [past end] |
//! +------------+
//!
//! this member's own stream
//! +-------+-----------+----------------------------------+
//! | flags | confirmed | timeline? (of dropped messages)  |
//! +-------+-----------+----------------------------------+
//! ```
//!
//! `x?` is a byte that is 1 if `x` follows, and otherwise 0. A field in brackets is present only
//! if its flag is set. Numbers are varints, and times are signed varints in milliseconds.
//!
//! | field | contents |
//! |---|---|
//! | timeline | The first message, the last message, and the last dropped message`?`. |
//! | message | Its number, its timestamp, and its local send time. |
//! | checksum | A message's number, and a CRC-32C in four bytes, little-endian. |
//! | unread | Three sets of ranges: messages, those of them that are history, and gaps. |
//! | missing | One set of ranges, in the form that frames use. |

use super::origin::Origin;
use super::record::Change;
use super::unread::Unread;
use crate::range_set::RangeSet;
use crate::receive::Certainty;
use crate::send::{SenderState, Timeline};
use crate::time::Timestamp;
use crate::wire::{Field, Input, MessageChecksum, Parsed, flag};

/// The stream's start is [`Certainty::Guessed`].
const IS_GUESSED: u8 = 1;
/// The stream's start is [`Certainty::Exact`]. With neither flag, it is [`Certainty::AtMost`].
const IS_EXACT: u8 = 1 << 1;
/// See [`Origin::is_undated`].
const IS_UNDATED: u8 = 1 << 2;
/// The state is of this member's own stream. No other flag is set.
const IS_OWN: u8 = 1 << 3;
/// The state has the messages that are missing behind the cursor.
const HAS_MISSING: u8 = 1 << 4;
/// The state ends with the end of the past, which is not the stream's start.
const HAS_PAST_END: u8 = 1 << 5;

/// The saved state of one sender.
#[derive(Debug)]
pub(super) enum SavedState {
    /// The state of this member's own stream, under its present id or an earlier one.
    Own(SenderState),
    /// The state of another member's stream.
    Other(OriginState),
}

/// The fields of an [`Origin`] and its reorder buffer that cannot be rebuilt from its records.
/// Each is documented where it is copied from.
#[derive(Debug)]
pub(super) struct OriginState {
    pub certainty: Certainty,
    pub is_undated: bool,
    pub history_before: u64,
    pub last_seen: Timestamp,
    pub timeline: Option<Timeline>,
    pub known_checksum: Option<MessageChecksum>,
    pub unread: Option<Unread>,
    pub missing_behind_cursor: RangeSet<u64>,
    /// `None` if the past ends at the stream's start.
    pub past_end: Option<u64>,
}

impl SavedState {
    /// Parses a stored state. Returns `None` if it is malformed, in which case the sender is
    /// restored from its records alone.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Input(bytes).get().ok()
    }
}

impl Change {
    /// Whether this is the state of a sender that has messages or gaps which the app has not taken.
    /// They are delivered again when the channel is next joined.
    pub fn has_untaken(&self) -> bool {
        let Self::OriginState { state, .. } = self else {
            return false;
        };
        match SavedState::from_bytes(state) {
            Some(SavedState::Other(state)) => state.unread.is_some_and(|unread| !unread.is_empty()),
            _ => false,
        }
    }
}

impl Field for SavedState {
    fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::Own(state) => {
                IS_OWN.emit(out);
                state.emit(out);
            }
            Self::Other(state) => {
                state.flags().emit(out);
                state.emit_after_flags(out);
            }
        }
    }

    fn parse(input: &mut Input<'_>) -> Parsed<Self> {
        let flags: u8 = input.get()?;
        if flags & IS_OWN != 0 {
            Ok(Self::Own(input.get()?))
        } else {
            Ok(Self::Other(OriginState::parse_after_flags(flags, input)?))
        }
    }
}

impl OriginState {
    /// A snapshot of `origin`.
    pub fn of(origin: &Origin) -> Self {
        let past_end = Some(origin.buffer.past_end());
        Self {
            past_end: past_end.filter(|_| past_end != origin.buffer.start()),
            certainty: origin.buffer.certainty(),
            is_undated: origin.is_undated,
            history_before: origin.buffer.history_before(),
            last_seen: origin.last_seen,
            timeline: origin.timeline,
            known_checksum: origin.known_checksum,
            unread: origin.unread.as_deref().cloned(),
            missing_behind_cursor: origin.buffer.missing_behind_cursor.clone(),
        }
    }

    fn flags(&self) -> u8 {
        flag(IS_GUESSED, self.certainty == Certainty::Guessed)
            | flag(IS_EXACT, self.certainty == Certainty::Exact)
            | flag(IS_UNDATED, self.is_undated)
            | flag(HAS_MISSING, !self.missing_behind_cursor.is_empty())
            | flag(HAS_PAST_END, self.past_end.is_some())
    }

    fn emit_after_flags(&self, out: &mut Vec<u8>) {
        self.history_before.emit(out);
        self.last_seen.emit(out);
        self.timeline.emit(out);
        self.known_checksum.emit(out);
        self.unread.emit(out);
        if !self.missing_behind_cursor.is_empty() {
            self.missing_behind_cursor.emit(out);
        }
        if let Some(past_end) = self.past_end {
            past_end.emit(out);
        }
    }

    fn parse_after_flags(flags: u8, input: &mut Input<'_>) -> Parsed<Self> {
        let certainty = match flags & (IS_GUESSED | IS_EXACT) {
            IS_GUESSED => Certainty::Guessed,
            IS_EXACT => Certainty::Exact,
            _ => Certainty::AtMost,
        };
        let has_missing = flags & HAS_MISSING != 0;

        // The fields are parsed in the order in which they are written here.
        Ok(Self {
            certainty,
            is_undated: flags & IS_UNDATED != 0,
            history_before: input.get()?,
            last_seen: input.get()?,
            timeline: input.get()?,
            known_checksum: input.get()?,
            unread: input.get()?,
            missing_behind_cursor: input.get_if(has_missing)?.unwrap_or_default(),
            past_end: input.get_if(flags & HAS_PAST_END != 0)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_members_state_matches_the_diagram() {
        // History before 7, last seen at 3, no optional fields, and messages 1..3 missing.
        let bytes = [IS_EXACT | HAS_MISSING, 7, 6, 0, 0, 0, 1, 2, 4];

        let Some(SavedState::Other(state)) = SavedState::from_bytes(&bytes) else {
            panic!("expected another member's state");
        };

        assert_eq!(state.certainty, Certainty::Exact);
        assert_eq!(state.history_before, 7);
        assert_eq!(state.last_seen, Timestamp(3));
        assert_eq!(state.missing_behind_cursor.first(), Some(1..3));
        assert_eq!(SavedState::Other(state).to_bytes(), bytes);
    }

    #[test]
    fn the_own_state_matches_the_diagram_and_is_refused_if_truncated() {
        let state = SenderState {
            confirmed: 9,
            dropped: None,
        };

        assert_eq!(SavedState::Own(state).to_bytes(), [IS_OWN, 9, 0]);
        assert!(SavedState::from_bytes(&[IS_OWN, 9]).is_none());
    }
}
