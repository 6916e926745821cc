//! Subscribing by pattern: finding the channels that match, and letting go of those that are over.
//!
//! A *subscriber* is a member with a [`Pattern`]. It gets what it would have got had it joined
//! every matching channel when the pattern was added. The caller does the joining and the leaving,
//! since it may have to read a store first, and each [`Match`] tells it when.
//!
//! A channel is *only followed* by a member that is in it for a pattern alone. Its binding says so.
//! Any other member *uses* the channel, and only that makes a subscriber join or stay.
//!
//! ```text
//!             a peer uses it           the caller joins            no peer has used it for a while
//! unknown ------------------> wanted -------------------> followed -------------------> unused
//!    ^                  (frames are parked)                                               |
//!    +---------------------------- the caller leaves (a bookmark is kept) ----------------+
//! ```
//!
//! | part | job |
//! |---|---|
//! | [`PatternTable`] | The patterns, and since when each has been there. |
//! | [`WantedChannels`] | The channels to join, and the peers whose frames are parked until then. |
//! | [`FollowedChannels`] | When to say that a channel is only followed, and when to leave it. |
//! | [`Bookmarks`] | How far each channel had been read when it was left. |
//! | [`GracePeriods`] | On a sender: the time that subscribers get to join a new channel. |
//!
//! A link is much like a subscriber to everything. It uses the same parts to park frames, and to
//! say that nobody beyond it uses a channel.

mod followed;
mod grace;
mod pattern;
mod wanted;

use std::time::Instant;

pub(crate) use self::followed::FollowStep;
use self::followed::FollowedChannels;
use self::grace::GracePeriods;
pub use self::pattern::Pattern;
use self::pattern::PatternTable;
pub(crate) use self::wanted::ParkedPeer;
use self::wanted::WantedChannels;
use crate::context::Context;
use crate::history::{Bookmarks, ChannelHistory, SavedChannel};
use crate::names::{ChannelId, Name};
use crate::time::earliest;

/// What the caller should do about a channel that matches a pattern. See
/// [`poll_match`](crate::Endpoint::poll_match).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Match {
    /// Another member uses this channel, and this member does not read it. The caller should call
    /// [`join_matched`](crate::Endpoint::join_matched).
    Wanted(Name),
    /// This channel is only followed, nobody has used it for a while, and nothing is left to fetch.
    /// The caller should [leave](crate::Endpoint::leave) it.
    Unused(ChannelId),
}

/// All that an endpoint keeps because of its own patterns, or those of its peers.
#[derive(Debug, Default)]
pub(crate) struct Patterns {
    pub table: PatternTable,
    pub wanted: WantedChannels,
    pub followed: FollowedChannels,
    pub grace: GracePeriods,
    bookmarks: Bookmarks,
}

impl Patterns {
    /// Whether there is no pattern, and nothing left over from one.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.table.is_empty() && self.wanted.is_empty() && self.followed.is_empty()
    }

    /// Takes the next match. Leaving comes first, because it makes room for joining.
    #[inline]
    pub fn poll(&mut self) -> Option<Match> {
        if let Some(channel) = self.followed.poll_unused() {
            return Some(Match::Unused(channel));
        }
        self.wanted.poll().map(Match::Wanted)
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([
            self.wanted.next_timeout(),
            self.followed.next_timeout(),
            self.grace.next_timeout(),
        ])
    }

    /// Removes a pattern once, with the bookmarks that no remaining pattern needs.
    pub fn remove(&mut self, pattern: &Pattern) {
        self.table.remove(pattern);

        // A pattern that is younger than a bookmark is not entitled to all that follows it.
        let table = &self.table;
        self.bookmarks.retain(|name, left_at| {
            let since = table.matched_since(name);
            since.is_some_and(|since| since <= left_at)
        });
    }

    /// Remembers how far a history has got, if it is about to end and may be followed again.
    pub fn add_bookmark(&mut self, history: &ChannelHistory, context: &Context) {
        if history.is_reading() && self.table.matched_since(&history.name).is_some() {
            self.bookmarks.add(history, context);
        }
    }

    /// If a new history's channel matches a pattern, dates the history from that pattern. Fills
    /// `saved` from the channel's bookmark, if it has one.
    pub fn backdate(
        &mut self,
        history: &mut ChannelHistory,
        saved: &mut SavedChannel,
        context: &Context,
    ) {
        // A link dates every channel from its own start anyway.
        if history.is_reading()
            && !context.config.is_link()
            && let Some(since) = self.table.matched_since(&history.name)
            && let Some(listening_since) = self.table.listening_since(&history.name)
        {
            self.bookmarks.resume(history, since, saved);
            history.note_deaf_until(listening_since);
        }
    }
}
