//! The calls that subscribe by pattern. [`patterns`](crate::patterns) explains how that works.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Endpoint;
use crate::error::Error;
use crate::history::Change;
use crate::limits;
use crate::membership::Purpose;
use crate::names::{ChannelId, Name};
use crate::patterns::{Match, Pattern};
use crate::time::Timestamp;

/// A member with more channels than this gives no grace periods. It may be going through channels
/// so fast that it would run out of them if it stayed in each for longer.
const MAX_CHANNELS_FOR_GRACE: usize = limits::CHANNELS / 2;

impl Endpoint {
    /// The channels that this member or a live peer uses, in order and each once. Through the
    /// links' rosters, that includes those beyond links. A channel that is
    /// [only followed](Self::set_only_followed) is left out.
    pub fn known_channels(&self) -> Vec<Name> {
        let mut names = BTreeSet::new();
        for (name, channel) in self.presence.channels() {
            if !self.patterns.followed.contains(channel) {
                names.insert(name);
            }
        }
        for peer in self.peers.subscriptions() {
            if !peer.is_only_followed {
                names.insert(&peer.channel_name);
            }
        }
        names.into_iter().cloned().collect()
    }

    /// Subscribes to every channel that matches, as far as the caller acts on each
    /// [match](Self::poll_match).
    ///
    /// This member then gets what it would have got had it joined those channels at this moment.
    /// A pattern that is added twice must be removed twice.
    pub fn add_pattern(&mut self, now: Instant, pattern: Pattern) {
        self.resume_pattern(now, pattern, i64::MAX);
    }

    /// Like [`add_pattern`](Self::add_pattern), for a pattern that an earlier incarnation may have
    /// had. `since` is when it was first added, by the [store's clock](crate::StoreClock). This
    /// member is then entitled to what has been sent since, even in channels that it never joined.
    pub fn resume_pattern(&mut self, now: Instant, pattern: Pattern, since: i64) {
        let now = self.context.advance(now);
        let in_use = self.peers.subscriptions().map(|peer| &peer.channel_name);
        let names = in_use
            .filter(|name| pattern.matches(name))
            .cloned()
            .collect();

        let added_at = self.context.local_time();
        let since = Timestamp(since).min(added_at);
        self.patterns.table.add(pattern, since, added_at);
        // Peers know that a link joins their channels, without being told.
        if !self.context.config.is_link() {
            self.presence.set_has_patterns(true, now);
        }
        self.review_channels(names);
    }

    /// Undoes one [`add_pattern`](Self::add_pattern). The caller should leave the channels that it
    /// has followed only for this pattern.
    pub fn remove_pattern(&mut self, now: Instant, pattern: &Pattern) {
        let now = self.context.advance(now);
        self.patterns.remove(pattern);
        if self.patterns.table.is_empty() {
            self.presence.set_has_patterns(false, now);
        }
        self.review_channels(self.patterns.wanted.names().cloned().collect());
    }

    fn review_channels(&mut self, names: BTreeSet<Name>) {
        self.update(|router| {
            for name in &names {
                router.review_channel(name);
            }
        });
    }

    /// Takes the next channel that should be joined or left because of a pattern. Call it whenever
    /// [`poll_event`](Self::poll_event) is called.
    #[inline]
    pub fn poll_match(&mut self) -> Option<Match> {
        self.patterns.poll()
    }

    /// Joins a [wanted](Match::Wanted) channel, like [`join_for`](Self::join_for) with
    /// [`Purpose::Read`]. Unless this member was staying in the channel anyway, it is
    /// [only followed](Self::set_only_followed).
    ///
    /// After [`Error::TooManyChannels`], the channel is offered again once there is room.
    pub fn join_matched(
        &mut self,
        now: Instant,
        name: Name,
        saved: Vec<Change>,
    ) -> Result<ChannelId, Error> {
        let known = self.presence.channel_id(&name);
        let is_staying = known.is_some_and(|channel| !self.leaves.is_leaving(channel));

        let outcome = self.enter_channel(now, name.clone(), Purpose::Read, saved);
        if outcome == Err(Error::TooManyChannels) {
            self.patterns.wanted.note_refused(&name);
        }
        let channel = outcome?;

        let now = self.context.now;
        if known.is_none() {
            // No roster may show this member as a user, even for a moment.
            self.presence.set_only_followed(channel, true, now);
            self.patterns.followed.insert(channel, now);
        } else if !is_staying {
            let announce_at = now + self.announcement_delay();
            self.patterns.followed.insert(channel, announce_at);
        }
        self.review_channel(channel);
        Ok(channel)
    }

    /// Says whether this member is in a channel only because of a pattern, and the app has no other
    /// use for it. Such a member keeps no other subscriber or link in the channel, and is told when
    /// the channel is [unused](Match::Unused).
    #[inline]
    pub fn set_only_followed(&mut self, now: Instant, channel: ChannelId, is_only_followed: bool) {
        if self.patterns.followed.contains(channel) == is_only_followed {
            return;
        }
        let now = self.context.advance(now);
        if !is_only_followed {
            self.begin_use(channel);
        } else if self.senders.get(channel).is_some() {
            let announce_at = now + self.announcement_delay();
            self.patterns.followed.insert(channel, announce_at);
            self.review_channel(channel);
        }
    }

    /// How long the binding goes on showing a channel as used after that has ended. Subscribers
    /// that are not in the channel must notice the use within this time.
    fn announcement_delay(&self) -> Duration {
        let timing = &self.context.timing;
        if self.context.config.is_link() {
            // A link stays in its channels anyway, so it can allow for a subscriber's outage.
            timing.resume_timeout(0)
        } else {
            timing.discovery_period()
        }
    }

    /// Notes that the app has begun to use a channel, which subscribers and links may now join.
    pub(super) fn begin_use(&mut self, channel: ChannelId) {
        self.patterns.followed.remove(channel);
        self.presence
            .set_only_followed(channel, false, self.context.now);

        if !self.context.config.is_link()
            && self.presence.channel_count() <= MAX_CHANNELS_FOR_GRACE
            && self.may_be_joined(channel)
        {
            self.patterns.grace.begin(channel, &self.context);
        }
    }

    /// Whether a subscriber or a link may be about to join a channel that has just come into use.
    pub(super) fn awaits_subscribers(&self, now: Instant, channel: ChannelId) -> bool {
        self.patterns.grace.is_under_way(channel, now) && self.may_be_joined(channel)
    }

    fn may_be_joined(&self, channel: ChannelId) -> bool {
        let history = self.histories.get(channel);
        history.is_some_and(|history| {
            self.peers
                .subscribers_outside(&history.name)
                .next()
                .is_some()
        })
    }

    /// Works out afresh whether one of this member's channels is wanted, or unused.
    pub(super) fn review_channel(&mut self, channel: ChannelId) {
        if let Some(history) = self.histories.get(channel) {
            let name = history.name.clone();
            self.update(|router| router.review_channel(&name));
        }
    }
}
