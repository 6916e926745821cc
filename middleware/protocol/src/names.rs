//! The names and identifiers of members and channels.
//!
//! | type | identifies | unique among |
//! |---|---|---|
//! | [`Name`] | a channel; for a member it is only a label | the group's channels |
//! | [`MemberId`] | a member, across its restarts | all members |
//! | [`IncarnationId`] | one lifetime of a member | the group's live incarnations |
//! | [`ChannelId`] | a channel, as one incarnation numbers it | that incarnation's channels |
//! | [`PeerChannel`] | a peer's subscription to a channel | all peers' subscriptions |
//! | [`SubscriptionId`] | the same in four bytes, for use beyond links | a channel's members |

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use crate::error::Error;
use crate::limits;

/// The name of a member or channel. Names compare without regard to case, and are cheap to clone.
#[derive(Clone)]
pub struct Name {
    written: Arc<str>,
    /// `written` with its case folded.
    folded: Arc<str>,
}

impl Name {
    /// Makes a name. It must have 1 to 64 bytes and no control characters.
    pub fn new(name: &str) -> Result<Self, Error> {
        let has_valid_length = (1..=limits::NAME_BYTES).contains(&name.len());
        if !has_valid_length || name.chars().any(char::is_control) {
            return Err(Error::InvalidName(name.into()));
        }

        // Going through upper case makes "ß" equal to "SS", and the two small sigmas equal.
        let upper = name.to_uppercase();
        let lower: String = upper.chars().flat_map(char::to_lowercase).collect();

        let written: Arc<str> = name.into();
        let folded = if lower == name {
            written.clone()
        } else {
            lower.into()
        };
        Ok(Self { written, folded })
    }

    /// The name with its case folded, which is the form in which names are compared.
    pub fn folded(&self) -> &str {
        &self.folded
    }

    /// The name as it was written.
    pub fn as_str(&self) -> &str {
        &self.written
    }
}

/// The default name is `anonymous`.
impl Default for Name {
    fn default() -> Self {
        let name: Arc<str> = "anonymous".into();
        Self {
            written: name.clone(),
            folded: name,
        }
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.folded == other.folded
    }
}

impl Eq for Name {}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.folded.cmp(&other.folded)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(formatter)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.written)
    }
}

/// A member's random identifier, which tells apart even two members with one name. It displays as
/// 16 hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId(pub u64);

impl fmt::Display for MemberId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}", self.0)
    }
}

/// Parses the 16 hexadecimal digits that an id displays as.
impl FromStr for MemberId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // `from_str_radix` alone would also take a sign, or fewer digits.
        let has_form = text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        match u64::from_str_radix(text, 16) {
            Ok(id) if has_form => Ok(Self(id)),
            _ => Err(format!(
                "{text:?} is not a member id, which has 16 hexadecimal digits"
            )),
        }
    }
}

impl From<&Member> for MemberId {
    fn from(member: &Member) -> Self {
        member.id()
    }
}

/// A member of the group: its id and its name. It is cheap to clone, and displays as its name.
///
/// Members are ordered by name, without regard to case, and then by id.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member(Arc<MemberInfo>);

/// The derived ordering compares the fields in turn.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct MemberInfo {
    name: Name,
    id: MemberId,
    is_link: bool,
}

impl Member {
    /// Makes a member from its id and name, for example as a store has saved them.
    pub fn new(id: MemberId, name: Name) -> Self {
        let is_link = false;
        Self(Arc::new(MemberInfo { id, name, is_link }))
    }

    /// Makes the member that a link appears as.
    pub(crate) fn new_link(id: MemberId, name: Name) -> Self {
        let is_link = true;
        Self(Arc::new(MemberInfo { id, name, is_link }))
    }

    /// Whether the member is a [`Link`](crate::Link). A link only represents other members, so it
    /// is left out of events and lists of members.
    #[inline]
    pub fn is_link(&self) -> bool {
        self.0.is_link
    }

    /// The member's identifier.
    pub fn id(&self) -> MemberId {
        self.0.id
    }

    /// The name that the member gave itself, which need not be unique.
    pub fn name(&self) -> &str {
        self.0.name.as_str()
    }

    /// Whether the member has this name, without regard to case.
    pub fn is_called(&self, name: &str) -> bool {
        Name::new(name).is_ok_and(|name| name == self.0.name)
    }
}

impl Hash for Member {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Equal members have equal ids, and an id is random, so it is enough.
        self.id().hash(state);
    }
}

impl fmt::Display for Member {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// The number that a member gives a channel when it joins.
///
/// Each member numbers its channels for itself. A member that leaves a channel and joins it again
/// gets a new number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(pub(crate) u32);

/// A random identifier for one lifetime of a member, from its start to its goodbye. Every datagram
/// names its sender by this.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct IncarnationId(pub u32);

/// Eight hexadecimal digits, for the log.
impl fmt::Debug for IncarnationId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:08x}", self.0)
    }
}

/// A peer and its own number for a channel. Together they name the peer's subscription.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerChannel {
    pub incarnation: IncarnationId,
    pub channel: ChannelId,
}

impl PeerChannel {
    pub fn new(incarnation: IncarnationId, channel: ChannelId) -> Self {
        Self {
            incarnation,
            channel,
        }
    }
}

/// The short identifier by which a subscription is known beyond a link.
///
/// It changes when the member restarts, and when it leaves the channel and joins again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SubscriptionId(pub u32);

impl SubscriptionId {
    /// Every link derives the id in this way, so all links agree on it.
    pub fn new(incarnation: IncarnationId, channel: ChannelId) -> Self {
        Self(incarnation.0.wrapping_add(channel.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_compare_without_case_and_keep_their_spelling() {
        for (one, other) in [
            ("#Bridge", "#bridge"),
            ("STRASSE", "straße"),
            ("ΟΔΟΣ", "οδος"),
        ] {
            assert_eq!(Name::new(one).unwrap(), Name::new(other).unwrap());
            assert_eq!(Name::new(one).unwrap().as_str(), one);
        }
    }

    #[test]
    fn empty_long_and_control_names_are_refused() {
        for name in ["", &"x".repeat(65), "two\nlines", "\u{1b}[2J"] {
            assert_eq!(Name::new(name), Err(Error::InvalidName(name.into())));
        }
    }

    #[test]
    fn a_member_id_parses_from_the_form_that_it_displays_in() {
        let id = MemberId(0x0123_4567_89ab_cdef);
        assert_eq!(id.to_string().parse(), Ok(id));
        assert_eq!("0123456789ABCDEF".parse(), Ok(id));

        for wrong in ["", "helm", "abc", "+123456789abcdef", "0123456789abcdef0"] {
            let error = wrong.parse::<MemberId>().unwrap_err();
            assert!(error.contains("16 hexadecimal digits"), "{error}");
        }
    }

    #[test]
    fn members_sort_by_name_and_can_be_keys() {
        let member = |id, name| Member::new(MemberId(id), Name::new(name).unwrap());

        let mut members = [member(1, "Watch"), member(3, "helm"), member(2, "Helm")];
        members.sort();
        assert_eq!(members.each_ref().map(|member| member.id().0), [2, 3, 1]);

        let set = std::collections::HashSet::from(members);
        assert!(set.contains(&member(3, "HELM")));
        assert!(!set.contains(&member(4, "helm")));
    }
}
