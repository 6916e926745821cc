//! A pattern of channel names, and the table of those that the app has added.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;
use crate::names::Name;
use crate::time::Timestamp;

/// A pattern of channel names, such as `#ship/*`.
///
/// `*` stands for any run of characters, which may be empty. Case is ignored, as it is in names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pattern(Name);

impl Pattern {
    /// Makes a pattern. It must have 1 to 64 bytes and no control characters.
    pub fn new(pattern: &str) -> Result<Self, Error> {
        match Name::new(pattern) {
            Ok(name) => Ok(Self(name)),
            Err(_) => Err(Error::InvalidPattern(pattern.into())),
        }
    }

    /// Whether the whole of a channel's name matches.
    pub fn matches(&self, channel: &Name) -> bool {
        let Some((prefix, after_prefix)) = self.0.folded().split_once('*') else {
            return self.0 == *channel;
        };
        let (middle, suffix) = after_prefix.rsplit_once('*').unwrap_or(("", after_prefix));

        let Some(rest) = channel.folded().strip_prefix(prefix) else {
            return false;
        };
        let Some(mut rest) = rest.strip_suffix(suffix) else {
            return false;
        };

        // The first place at which a piece fits leaves the most room for the later ones, so there
        // is never a reason to backtrack.
        for piece in middle.split('*') {
            let Some((_, after_piece)) = rest.split_once(piece) else {
                return false;
            };
            rest = after_piece;
        }
        true
    }

    /// The pattern with its case folded, which is the form in which patterns are compared.
    pub fn folded(&self) -> &str {
        self.0.folded()
    }

    /// The pattern as it was written.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(pattern: &str) -> Result<Self, Error> {
        Self::new(pattern)
    }
}

/// The patterns that the app has added and not removed.
#[derive(Debug, Default)]
pub(crate) struct PatternTable {
    entries: Vec<Entry>,
}

#[derive(Debug)]
struct Entry {
    pattern: Pattern,
    /// How many more times the pattern has been added than removed. It is never 0.
    count: usize,
    /// Since when it entitles this member to messages, in local time. With a store, that may be
    /// before this incarnation started.
    since: Timestamp,
    /// When this incarnation first added it.
    added_at: Timestamp,
}

impl PatternTable {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn add(&mut self, pattern: Pattern, since: Timestamp, now: Timestamp) {
        match self.position(&pattern) {
            Some(index) => self.entries[index].count += 1,
            None => self.entries.push(Entry {
                pattern,
                count: 1,
                since,
                added_at: now,
            }),
        }
    }

    /// Undoes one [`add`](Self::add), if there was one.
    pub fn remove(&mut self, pattern: &Pattern) {
        let Some(index) = self.position(pattern) else {
            return;
        };
        self.entries[index].count -= 1;
        if self.entries[index].count == 0 {
            self.entries.remove(index);
        }
    }

    /// Since when the patterns that match a channel entitle this member to its messages, or `None`
    /// if none matches.
    pub fn matched_since(&self, channel: &Name) -> Option<Timestamp> {
        self.matching(channel).map(|entry| entry.since).min()
    }

    /// Since when this incarnation has had a pattern that matches a channel.
    pub fn listening_since(&self, channel: &Name) -> Option<Timestamp> {
        self.matching(channel).map(|entry| entry.added_at).min()
    }

    fn matching(&self, channel: &Name) -> impl Iterator<Item = &Entry> {
        let entries = self.entries.iter();
        entries.filter(|entry| entry.pattern.matches(channel))
    }

    fn position(&self, pattern: &Pattern) -> Option<usize> {
        let mut entries = self.entries.iter();
        entries.position(|entry| entry.pattern == *pattern)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    fn pattern(text: &str) -> Pattern {
        Pattern::new(text).unwrap()
    }

    #[test]
    fn a_star_matches_any_run_of_characters_in_any_case() {
        for (text, channel, is_match) in [
            ("#ship/*", "#SHIP/nav/gps", true),
            ("#ship/*", "#ship/", true),
            ("#ship/*", "#ship", false),
            ("#ship", "#ship/nav", false),
            ("#Ship", "#ship", true),
            ("*", "a", true),
            ("*/gps", "#ship/gps", true),
            ("*/gps", "#ship/gps2", false),
            ("a*a", "a", false),
            ("a**b*c", "abc", true),
            ("*b*a*", "ab", false),
            ("*ab*b", "ab", false),
            ("STRAS*E", "straße", true),
            ("οδος*", "ΟΔΟΣΑ", true),
        ] {
            assert_eq!(
                pattern(text).matches(&name(channel)),
                is_match,
                "{text} {channel}"
            );
        }
    }

    #[test]
    fn many_stars_cause_no_backtracking() {
        let stars = pattern(&format!("{}b*", "*a".repeat(31)));
        assert!(!stars.matches(&name(&"a".repeat(64))));
    }

    #[test]
    fn a_bad_pattern_has_an_error_of_its_own() {
        for text in ["", "a\n*", &"*".repeat(65)] {
            assert_eq!(Pattern::new(text), Err(Error::InvalidPattern(text.into())));
        }
    }

    #[test]
    fn patterns_are_counted_and_the_oldest_match_gives_the_date() {
        let mut table = PatternTable::default();
        table.add(pattern("#a*"), Timestamp(1), Timestamp(1));
        table.add(pattern("*"), Timestamp(2), Timestamp(2));
        table.add(pattern("#A*"), Timestamp(3), Timestamp(3));

        table.remove(&pattern("#a*"));
        assert_eq!(table.matched_since(&name("#ab")), Some(Timestamp(1)));
        table.remove(&pattern("#a*"));
        assert_eq!(table.matched_since(&name("#ab")), Some(Timestamp(2)));
    }
}
