//! Picks out members by the name or id that the user gave to `send --to` or `listen --from`.

use std::fmt;
use std::str::FromStr;

use tersecast::limits::NAME_BYTES;
use tersecast::{Member, MemberId};

/// A member's name in any case, or its id.
///
/// Any text can be a name, so one that has the form of an id matches in both ways.
#[derive(Debug, Clone)]
pub struct MemberSelector {
    text: String,
    id: Option<MemberId>,
}

impl MemberSelector {
    pub fn matches(&self, member: &Member) -> bool {
        self.is_id_of(member) || member.is_called(&self.text)
    }

    /// Whether this is the member's id, which unlike a name can belong to no other.
    pub fn is_id_of(&self, member: &Member) -> bool {
        self.id == Some(member.id())
    }
}

impl FromStr for MemberSelector {
    type Err = String;

    /// Refuses a text that no member could have as its name, since a wait for it would never end.
    fn from_str(text: &str) -> Result<Self, String> {
        if text.is_empty() || text.len() > NAME_BYTES || text.contains(char::is_control) {
            return Err(format!(
                "a member's name has 1 to {NAME_BYTES} bytes and no control characters"
            ));
        }
        Ok(Self {
            text: text.to_owned(),
            id: text.parse().ok(),
        })
    }
}

impl fmt::Display for MemberSelector {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    #[test]
    fn a_name_matches_all_namesakes_and_an_id_only_one() {
        let first = member("helm");
        let second = member("helm");
        let by_name: MemberSelector = "HELM".parse().unwrap();
        let by_id: MemberSelector = first.id().to_string().parse().unwrap();

        assert!(by_name.matches(&first) && by_name.matches(&second));
        assert!(!by_name.matches(&member("cook")));
        assert!(by_id.matches(&first) && !by_id.matches(&second));
    }

    #[test]
    fn what_could_not_be_a_name_is_refused() {
        for text in ["", "a\nb", &"x".repeat(NAME_BYTES + 1)] {
            assert!(text.parse::<MemberSelector>().is_err());
        }
    }
}
