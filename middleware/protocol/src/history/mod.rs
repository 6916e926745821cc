//! History: members keep each other's reliable messages, compare what they have, and fetch the
//! difference.
//!
//! A lost message is normally repaired by its sender, in reply to a NACK. History takes over when
//! that cannot work: the sender has left, is out of reach or has dropped the message, or the app
//! has asked for messages from before it joined.
//!
//! # Terms
//!
//! - The *origin* of a reliable message is the member that first sent it. An origin numbers its
//!   messages, so a channel's history is a set of (origin, number) pairs.
//! - A *holder* is a reachable member that keeps messages and can *relay* them. Every member both
//!   asks and serves.
//! - A *stream* is one origin's messages as this member delivers them to the app, in order,
//!   whether they come from the origin, a link or a holder. Its [`ReorderBuffer`] knows which
//!   numbers are missing.
//! - An origin's *timeline* is the numbers and send times of its first and last known messages.
//! - A *gap* tells the app that some messages are lost for good.
//! - A *silent* member listens but never transmits, so it cannot ask for anything.
//!
//! # How a missed message is recovered
//!
//! Suppose that origin O sent its messages 5 to 8 and left while this member was out of reach.
//!
//! ```text
//! this member                                                     holder
//!      | <------ summary: revision 42, digest ---------------------- |  1
//!      | ------- query: what has changed since revision 40? -------> |  2
//!      | <------ answer: O has sent 0..9, and I hold 6..9 ---------- |  3
//!      | ------- fetch: O's 6..9 ----------------------------------> |  4
//!      | <------ relay: O's 6, 7 and 8 ----------------------------- |
//!      | ------- query, to every holder: what do you have of O? ---> |  5
//! ```
//!
//! 1. The holder's heartbeat carries a *summary* of its history. The *revision* is a counter that
//!    rises whenever the history gains something, and the *digest* is a sum of hashes of all the
//!    messages gained.
//! 2. The holder's digest has changed in a way that this member's has not, so this member starts
//!    a *pass*, which is a comparison with that one holder.
//! 3. The answer has an entry for each origin that has changed. The messages that an entry says
//!    are held are an *offer*. If this member has never heard of the origin, the entry also helps
//!    to decide at which number the stream starts.
//! 4. This member fetches the offered messages that it lacks.
//! 5. Nobody has offered message 5, so this member meanwhile starts a *search*, which asks every
//!    holder about O. If that brings no offer either, the app gets a gap for 5, then 6, 7 and 8.
//!
//! Members of the first release have no summaries or queries. With them, *surveys* and *holdings*
//! take the place of steps 1 to 3 and 5. Fetches and relays are the same.
//!
//! # Parts
//!
//! [`Histories`] has one [`ChannelHistory`] for each channel, which owns the parts below.
//!
//! | side | part | job |
//! |---|---|---|
//! | keeping | [`Archive`] | Has each origin's stream and messages, and the index for comparing. |
//! | asking | [`Reconciler`] | Runs passes and searches. |
//! | | [`Survey`] | Asks members of the first release what they hold. |
//! | | [`StartPolicy`] | Decides where the stream of a newly found origin starts. |
//! | | [`HistoryFetcher`] | Fetches what is offered, and reports the rest as gaps. |
//! | | [`CatchUp`] | Tracks the app's request for earlier messages. |
//! | serving | [`HistoryAdvertiser`] | Decides when to send a summary. |
//! | | [`HistoryServer`] | Queues other members' queries and fetches, and relays messages. |
//! | | [`Holdings`] | Decides when to send a holding. |
//!
//! The methods of [`ChannelHistory`] connect these parts, and are grouped by job: [`asking`] and
//! [`serving`] are the two sides of the exchange, [`peers`] follows members as they come and go,
//! [`streams`] gives access to the streams, and [`storing`] deals with the store.
//! [`bookmarks`] stands in for a store when a subscriber leaves a channel and follows it again.
//!
//! The frames are specified under "History" in `docs/wire-format.md`.
//!
//! [`ReorderBuffer`]: crate::receive::ReorderBuffer

mod advertiser;
mod archive;
mod asking;
mod bookmarks;
mod catalogue;
mod fetcher;
mod forgotten;
mod histories;
mod inventory;
mod log;
mod origin;
mod peers;
mod reconciler;
mod record;
mod server;
mod serving;
mod staging;
mod start_policy;
mod state;
mod storing;
mod streams;
mod survey;
#[cfg(test)]
mod testing;
mod unread;

use std::time::Instant;

pub(crate) use bookmarks::Bookmarks;
pub(crate) use histories::{Histories, HistoryAndSender, HistoryPeer};
pub(crate) use inventory::RemoteLookup;
pub(crate) use record::SavedChannel;
pub use record::{Change, Record};
pub(crate) use staging::{send_staged, stage};

use self::advertiser::HistoryAdvertiser;
use self::archive::Archive;
use self::asking::CatchUp;
use self::fetcher::HistoryFetcher;
use self::reconciler::Reconciler;
use self::server::HistoryServer;
use self::start_policy::StartPolicy;
use self::storing::OwnStreamState;
use self::survey::{Holdings, Survey};
use crate::context::Context;
use crate::membership::Purpose;
use crate::names::{ChannelId, MemberId, Name, PeerChannel};
use crate::send::ChannelSender;
use crate::stats::Stats;
use crate::time::{Timestamp, earliest};

/// One channel's history: the messages that this member keeps, and its exchanges about them.
///
/// This member's own messages are not copied here. They stay in the channel's [`ChannelSender`],
/// which is passed to the methods that need it.
///
/// # Invariants
///
/// - The archive is paused exactly when this member reads the channel and the app is behind or
///   draining.
/// - A member that only sends never starts to catch up.
#[derive(Debug)]
pub(crate) struct ChannelHistory {
    id: ChannelId,
    pub name: Name,
    /// Whether this member reads the channel. One that only sends still serves what its store
    /// has, but fetches nothing.
    is_reading: bool,
    /// When this incarnation joined the channel, in local time.
    subscribed_at: Timestamp,
    /// Since when this member has been listening for the channel, in local time. With a pattern,
    /// that is before it joined.
    listening_since: Timestamp,

    archive: Archive,
    /// What the archive's index and the store have been told of this member's own messages.
    own_state: OwnStreamState,

    reconciler: Reconciler,
    survey: Survey,
    start_policy: StartPolicy,
    fetcher: HistoryFetcher,
    catch_up: CatchUp,

    advertiser: HistoryAdvertiser,
    server: HistoryServer,
    holdings: Holdings,

    /// Whether the app has too many messages waiting to be given more.
    is_app_behind: bool,
    /// Whether the app has stopped reading the channel.
    is_draining: bool,
}

impl ChannelHistory {
    /// Creates an empty history for a channel that this member joined at `subscribed_at`.
    pub fn new(
        id: ChannelId,
        name: Name,
        purpose: Purpose,
        subscribed_at: Timestamp,
        context: &Context,
    ) -> Self {
        let is_reading = purpose == Purpose::Read;
        let is_saved = is_reading && context.has_store;

        // A link joins a channel only once it hears of it, but must forward all that has been
        // sent since it started. So it counts as having joined at its start.
        let joined = if context.config.is_link() {
            context.local_clock.start_time()
        } else {
            context.local_time()
        };

        Self {
            id,
            name,
            is_reading,
            subscribed_at,
            listening_since: subscribed_at,
            archive: Archive::new(id, is_saved),
            own_state: OwnStreamState::default(),
            reconciler: Reconciler::default(),
            survey: Survey::default(),
            start_policy: StartPolicy::new(joined),
            fetcher: HistoryFetcher::default(),
            catch_up: CatchUp::NotAsked,
            advertiser: HistoryAdvertiser::default(),
            server: HistoryServer::default(),
            holdings: Holdings::default(),
            is_app_behind: false,
            is_draining: false,
        }
    }

    pub fn is_reading(&self) -> bool {
        self.is_reading
    }

    pub fn id(&self) -> ChannelId {
        self.id
    }

    /// Whether this member reads the channel, and is not about to stop.
    pub fn has_reader(&self) -> bool {
        self.is_reading && !self.is_draining
    }

    /// Whether this member has delivered all that it knows of, and is not looking for more.
    pub fn is_complete(&self) -> bool {
        let is_asking = self.fetcher.pending_origins().next().is_some()
            || self.reconciler.next_transmit().is_some()
            || self.survey.is_under_way()
            || self.catch_up.is_under_way();
        !is_asking && !self.is_app_behind
    }

    pub fn subscribed_at(&self) -> Timestamp {
        self.subscribed_at
    }

    /// Whether the app has asked for the messages from before this member joined.
    pub fn wants_past(&self) -> bool {
        self.archive.wants_past()
    }

    /// The local time since which this member should get every reliable message. Its binding
    /// tells writers of this.
    ///
    /// It is normally when the member joined. It moves forward when origins are forgotten, so that
    /// their messages are not delivered a second time.
    pub fn deliver_since(&self, context: &Context) -> Timestamp {
        let joined = self.start_policy.deliver_since(context);
        let forgotten_before = self.forgotten_before(context);
        // Either can be unknown. `None` is less than any time, so `max` prefers a known one.
        joined.max(forgotten_before).unwrap_or(Timestamp::LONG_AGO)
    }

    /// When the newest forgotten message was sent. Returns `None` if nothing has been forgotten,
    /// or if this machine has since been switched off for an unknown time.
    fn forgotten_before(&self, context: &Context) -> Option<Timestamp> {
        let before = self.archive.forgotten.newest_sent;
        before.filter(|before| *before >= context.unbroken_since)
    }

    /// Acts on all that has changed since the last call: indexes new messages, schedules a
    /// summary, and starts or finishes fetches and searches.
    ///
    /// Returns the peers whose streams have changed other than through their own lanes. The inbox
    /// must bring its sources for those peers up to date.
    pub fn process_changes(
        &mut self,
        sender: &ChannelSender,
        context: &mut Context,
    ) -> Vec<PeerChannel> {
        self.reindex_touched(context);

        let revision = self.archive.catalogue.revision();
        self.advertiser.note_revision(revision, context);

        if self.is_reading {
            self.advance_asking(sender, context);
        }

        self.check_invariants();
        self.archive.take_moved()
    }

    /// Updates the archive's indexes for the origins that have changed, and deals with any holes
    /// in their streams.
    fn reindex_touched(&mut self, context: &mut Context) {
        for id in self.archive.reindex_touched(context) {
            if self.is_reading {
                self.fetcher.review(id, &mut self.archive, context);
            } else {
                self.skip_missing(id, context);
            }
        }
    }

    /// Gives up at once on the messages of an origin that only a holder could supply.
    ///
    /// This is for a member that only sends. It follows a stream only to acknowledge it, because a
    /// writer of the first release would otherwise wait for it, so it has no use for the messages.
    fn skip_missing(&mut self, id: MemberId, context: &mut Context) {
        if let Some(stream) = self.stream(id)
            && let Some(last_missing) = stream.needed_from_holders().last()
            && let Some(stream) = self.stream_mut(id)
        {
            stream.abandon(0..last_missing.end, context);
        }
    }

    /// Whether [`process_changes`](Self::process_changes) has more to do.
    pub fn has_unprocessed_changes(&self) -> bool {
        self.archive.has_touched()
    }

    /// When [`handle_timeout`](Self::handle_timeout) should next be called.
    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([
            self.archive.next_timeout(),
            self.fetcher.next_timeout(),
            self.survey.next_timeout(),
            self.catch_up.next_timeout(),
        ])
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.archive.handle_timeout(context);
        self.survey.handle_timeout(context);
        self.fetcher.handle_timeout(&mut self.archive, context);
        self.catch_up.handle_timeout(context.now);
    }

    /// When the next control frame is due: a summary, a query, a fetch or a survey.
    pub fn next_control(&self) -> Option<Instant> {
        earliest([
            self.advertiser.next_transmit(),
            self.reconciler.next_transmit(),
            self.fetcher.next_transmit(),
            self.survey.next_transmit(),
        ])
    }

    /// When the next response is due: an answer, a holding or a relay.
    pub fn next_response(&self, now: Instant) -> Option<Instant> {
        let server_due = self.server.has_work().then_some(now);
        earliest([self.holdings.next_transmit(), server_due])
    }

    /// Whether there is nothing to process, save or send until the next timeout or input.
    pub fn is_idle(&self, now: Instant) -> bool {
        !self.has_unprocessed_changes()
            && !self.has_unsaved()
            && self.next_control().is_none()
            && self.next_response(now).is_none()
    }

    /// Adds the size of this history to the gauges in `stats`.
    pub fn add_gauges(&self, stats: &mut Stats) {
        stats.history_messages += self.archive.count as u64;
        stats.history_bytes += self.archive.bytes as u64;
        stats.origins += self.archive.len() as u64;
    }

    fn check_invariants(&self) {
        debug_assert_eq!(self.archive.is_paused(), self.should_pause());
        debug_assert!(self.is_reading || matches!(self.catch_up, CatchUp::NotAsked));
    }
}
