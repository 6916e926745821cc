//! The *notes* that chat members exchange in their common channel.
//!
//! Their JSON is a wire format, described in `docs/delivery.md`. The names of these variants and
//! fields are part of it.

use serde::{Deserialize, Serialize};

use crate::Member;

/// One message in the common channel.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Note {
    /// The sender's presence, sent as the latest value of the key `presence`.
    Presence(Presence),
    /// A room's topic, sent as the latest value of the key `topic ROOM`.
    Topic(Topic),
    /// A text for one member. [`direct`](super::direct) says how it is sent.
    Tell(Addressed),
    /// An invitation, sent in the same way. Its text is the name of the room.
    Invite(Addressed),
}

impl Note {
    /// Marks a note for one member as the copy of the direct message with this number.
    pub fn mark_as_copy_of(&mut self, number: u64) {
        if let Self::Tell(addressed) | Self::Invite(addressed) = self {
            addressed.copy_of = Some(number);
        }
    }
}

/// What a chat member says about itself.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Presence {
    pub status: String,
    pub invisible: bool,
}

impl Presence {
    /// Returns the status, unless the member is invisible.
    pub fn visible_status(&self) -> Option<&str> {
        (!self.invisible).then_some(&self.status)
    }
}

/// Text that is meant for one member.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Addressed {
    /// The recipient's id, in hexadecimal.
    to: String,
    pub text: String,
    /// The number of the direct message that had this text and was not confirmed, if there was one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copy_of: Option<u64>,
}

impl Addressed {
    pub fn new(to: &Member, text: &str) -> Self {
        Self {
            to: to.id().to_string(),
            text: text.into(),
            copy_of: None,
        }
    }

    pub fn is_for(&self, member: &Member) -> bool {
        self.to == member.id().to_string()
    }
}

/// A room's topic.
///
/// Of two topics for one room, every member keeps the greater. A topic is greater than the one
/// that it replaced, and two that were set at the same time are ordered by their other fields.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Topic {
    /// One more than the edition of the topic that this replaced. It must be the first field,
    /// because the derived ordering compares the fields in turn.
    pub(super) edition: u64,
    /// The name of the room.
    pub room: String,
    /// The text of the topic.
    pub text: String,
    /// The name of the member that set the topic.
    pub by: String,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    fn topic(edition: u64, text: &str) -> Topic {
        Topic {
            edition,
            room: "#bridge".into(),
            text: text.into(),
            by: "helm".into(),
        }
    }

    #[test]
    fn notes_have_the_documented_json() {
        let json = |note| serde_json::to_string(&note).unwrap();
        assert_eq!(
            json(Note::Presence(Presence::default())),
            r#"{"presence":{"status":"","invisible":false}}"#
        );
        assert_eq!(
            json(Note::Topic(topic(2, "at sea"))),
            r##"{"topic":{"edition":2,"room":"#bridge","text":"at sea","by":"helm"}}"##
        );
        assert_eq!(
            json(Note::Tell(Addressed::new(&member(0xab), "hello"))),
            r#"{"tell":{"to":"00000000000000ab","text":"hello"}}"#
        );

        let mut copy = Note::Invite(Addressed::new(&member(0xab), "mess"));
        copy.mark_as_copy_of(7);
        assert_eq!(
            json(copy),
            r#"{"invite":{"to":"00000000000000ab","text":"mess","copy_of":7}}"#
        );
    }

    #[test]
    fn the_later_edition_wins_and_the_text_breaks_a_tie() {
        assert!(topic(2, "at anchor") > topic(1, "under way"));
        assert!(topic(2, "under way") > topic(2, "at anchor"));
    }
}
