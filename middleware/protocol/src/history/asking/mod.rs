//! The asking side of a channel's history: finding out what this member lacks, and getting it.
//!
//! The [`Reconciler`](super::Reconciler) and the [`Survey`](super::Survey) ask holders what they
//! have, and the [`HistoryFetcher`](super::HistoryFetcher) fetches it. None of the three calls
//! another. The methods in this folder pass the work between them:
//!
//! - This file decides when to ask, and starts the searches that the fetcher needs.
//! - [`offers`] handles the holders' frames, and turns what they say into offers for the fetcher.
//! - [`catch_up`] follows the app's request for earlier messages until it is complete.

mod catch_up;
mod offers;

use std::time::Instant;

pub(super) use self::catch_up::CatchUp;
use super::ChannelHistory;
use super::reconciler::{AskerState, Interest, PassKind};
use crate::context::Context;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{MemberId, PeerChannel};
use crate::send::ChannelSender;
use crate::wire::{DatagramBuilder, Features};

impl ChannelHistory {
    /// Starts to fetch the messages from before this member joined. The app gets
    /// [`Event::CaughtUp`](crate::Event::CaughtUp) when that is done, but not before
    /// `discovering_until`, since more holders may be discovered until then.
    pub fn request_past(
        &mut self,
        discovering_until: Instant,
        sender: &ChannelSender,
        context: &mut Context,
    ) {
        if !self.is_reading {
            return;
        }
        debug!(channel = ?self.id, "catching up on earlier messages");

        // The index must show the earlier messages as lacking before it is compared.
        self.archive.want_past();
        self.archive
            .set_past_before(self.start_policy.past_before(context));
        self.reindex_touched(context);

        self.catch_up = CatchUp::Discovering(discovering_until);
        self.reconcile_from_scratch(sender, context);
    }

    /// Asks every holder what it has gained since this member last compared histories with it.
    pub fn reconcile(&mut self, sender: &ChannelSender, context: &mut Context) {
        if !self.is_reading {
            return;
        }
        for holder in self.reconciler.holders() {
            self.begin_pass(holder, context);
        }
        self.survey_if_needed(sender, context);
        self.catch_up.resume_comparing();
    }

    /// Like [`reconcile`](Self::reconcile), but compares the whole of each history. This is needed
    /// when this member may now want something that it has passed over before.
    pub fn reconcile_from_scratch(&mut self, sender: &ChannelSender, context: &mut Context) {
        for holder in self.reconciler.holders() {
            self.reconciler.rewind(holder);
        }
        self.reconcile(sender, context);
    }

    /// Forgets how far a holder has been compared, because it has begun a new history.
    pub fn reset_holder(&mut self, holder: PeerChannel) {
        self.reconciler.rewind(holder);
    }

    /// Drops all queries, surveys and fetches, because this member has become silent.
    pub fn cancel_requests(&mut self, context: &Context) {
        self.reconciler.cancel_all();
        self.survey.cancel();
        self.fetcher.cancel(context);
    }

    /// Notes that a link has forwarded one of an origin's messages out of order. The earlier ones
    /// may still be crossing the link's line, so they are not reported as a gap for a while.
    pub fn wait_for_link(&mut self, origin: MemberId, context: &Context) {
        if self.is_reading {
            self.fetcher.wait_for_link(origin, context);
        }
    }

    /// Adds a new peer as a holder, and asks it at once if it may have something for this member.
    pub(super) fn add_holder(&mut self, peer: &Subscription, context: &mut Context) {
        // Members in reach of each other meet within a discovery period of the later one's joining.
        // If both are older than that, they have been in the channel without hearing each other,
        // and each may have what the other lacks.
        let discovery_period = context.timing.discovery_period();
        let recently = context.local_time().minus(discovery_period);
        let deliver_since = self.start_policy.deliver_since(context);
        let may_have_missed = deliver_since.is_none_or(|since| since < recently);

        // Even a new peer can hold old messages, from its store or from the other side of its link.
        let may_hold_messages =
            peer.deliver_since < recently || peer.is_restarted || peer.member.is_link();
        let is_catching_up = self.catch_up.is_under_way();

        if peer.features.contains(Features::RECONCILIATION) {
            self.reconciler.add_holder(peer, context);

            let is_worth_asking =
                may_hold_messages && (may_have_missed || self.tracks_every_origin());
            let was_here_first = peer.deliver_since < self.subscribed_at;
            if is_worth_asking || (is_catching_up && was_here_first) {
                self.begin_pass(peer.peer_channel(), context);
                self.catch_up.resume_comparing();
            }
        } else {
            // A survey is expensive, so it is sent only for messages, and never just for a record.
            let is_worth_asking = may_hold_messages && (may_have_missed || self.wants_past());
            if is_worth_asking || is_catching_up {
                self.begin_survey(context);
            }
        }
    }

    /// Removes a holder that has gone, and looks elsewhere for anything that it had offered.
    pub(super) fn remove_holder(
        &mut self,
        holder: PeerChannel,
        sender: &ChannelSender,
        context: &mut Context,
    ) {
        self.reconciler.remove_holder(holder, context);

        // Other holders' offers of the same messages may have been dropped as redundant.
        let had_offers = self.fetcher.remove_holder(holder, context);
        if had_offers {
            debug!(channel = ?self.id, ?holder, "holder left with offers outstanding");
            self.reconcile_from_scratch(sender, context);
        }
    }

    /// Whether this member keeps a record even of origins whose messages all predate its joining.
    /// One with a store does, so that after a restart it can tell by numbers alone what is new.
    fn tracks_every_origin(&self) -> bool {
        self.archive.wants_past() || self.archive.is_saved()
    }

    /// How far back this member's queries should reach.
    fn interest(&self, context: &Context) -> Interest {
        let deliver_since = self.start_policy.deliver_since(context);
        let oldest_wanted = if self.tracks_every_origin() {
            None
        } else {
            deliver_since
        };
        // Origins that are as old as the forgotten ones are never wanted. `None` means no limit,
        // and is less than any time.
        let oldest = oldest_wanted.max(self.forgotten_before(context));
        Interest {
            deliver_since,
            oldest,
        }
    }

    /// Starts a pass with one holder. If the app is catching up, it waits for the pass to end.
    fn begin_pass(&mut self, holder: PeerChannel, context: &mut Context) {
        let kind = if self.catch_up.is_under_way() {
            PassKind::Awaited
        } else {
            PassKind::Background
        };
        let interest = self.interest(context);
        self.reconciler.begin_pass(holder, interest, kind, context);
    }

    /// Begins a survey if any reader in the channel is too old to answer queries.
    pub(super) fn survey_if_needed(&mut self, sender: &ChannelSender, context: &mut Context) {
        let readers = &sender.feature_gate;
        if self.is_reading && readers.has_reader_without(Features::RECONCILIATION) {
            self.begin_survey(context);
        }
    }

    /// Begins a survey, unless this member is silent.
    fn begin_survey(&mut self, context: &mut Context) {
        if context.config.silent {
            return;
        }
        debug!(channel = ?self.id, "surveying holders");

        // If the first survey went unanswered, the app would be told too early that it is done.
        let is_discovering = matches!(self.catch_up, CatchUp::Discovering(_));
        if is_discovering && !self.survey.is_under_way() {
            self.survey.repeat_until_answered(context);
        }
        self.survey.begin(context);
        self.catch_up.resume_comparing();
    }

    /// Passes on whatever each part has produced for the others since the last call.
    pub(super) fn advance_asking(&mut self, sender: &ChannelSender, context: &mut Context) {
        // The fetcher has dropped these holders' offers. Rewinding makes their next summaries lead
        // to the same offers again, but an app that is catching up cannot wait for that.
        for holder in self.fetcher.take_unresponsive_holders() {
            self.reconciler.rewind(holder);
            if self.catch_up.is_under_way() {
                self.reconcile_from_scratch(sender, context);
            }
        }

        self.advance_searches(sender, context);

        // Messages that were held behind a gap enter the history only now. Their origin is gone,
        // and other members may be about to give up on them.
        if self.fetcher.take_has_unblocked_messages() {
            self.advertiser.schedule_with_jitter(context);
        }
        if self.fetcher.has_room() {
            self.reconciler.resume_passes(context);
        }
        self.advance_catch_up(context);
    }

    /// Ends the current search if every holder has replied, and begins the next. One search runs at
    /// a time, and covers several origins.
    fn advance_searches(&mut self, sender: &ChannelSender, context: &mut Context) {
        if self.fetcher.is_searching() && !self.awaits_search_replies() {
            self.fetcher.end_search(&mut self.archive, context);
        }

        while !self.fetcher.is_searching() {
            let targets = self.fetcher.begin_search(&self.archive);
            if targets.is_empty() {
                break;
            }
            debug!(channel = ?self.id, origins = targets.len(), "searching for holders");

            if !context.config.silent {
                self.reconciler.begin_search(&targets, context);
                self.survey_if_needed(sender, context);
            }
            // With nobody to ask, the search is over at once.
            if !self.awaits_search_replies() {
                self.fetcher.end_search(&mut self.archive, context);
            }
        }
    }

    fn awaits_search_replies(&self) -> bool {
        self.reconciler.is_searching() || self.survey.is_under_way()
    }

    /// Writes the surveys, fetches and queries that are due.
    pub(super) fn write_requests(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        context: &mut Context,
    ) {
        self.survey.write(builder, self.id, context);
        self.fetcher.write(builder, &self.archive, context);

        let state = AskerState {
            catalogue: &self.archive.catalogue,
            interest: self.interest(context),
            has_room_for_offers: self.fetcher.has_room(),
        };
        self.reconciler.write(builder, state, context);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::{history, wait};
    use crate::testing::{context, subscription};

    #[test]
    fn members_that_join_together_ask_each_other_nothing() {
        let mut context = context();
        let mut history = history(&context);

        history.add_holder(&subscription(1), &mut context);
        assert_eq!(history.next_control(), None);
    }

    #[test]
    fn a_peer_that_has_been_out_of_reach_is_queried() {
        let mut context = context();
        let mut history = history(&context);
        wait(context.timing.discovery_period() * 2, &mut context);

        history.add_holder(&subscription(1), &mut context);
        assert!(history.reconciler.next_transmit().is_some());
        assert!(!history.survey.is_under_way());
    }

    #[test]
    fn a_peer_of_the_first_release_is_surveyed_instead() {
        let mut context = context();
        let mut history = history(&context);
        wait(context.timing.discovery_period() * 2, &mut context);
        let mut peer = subscription(1);
        peer.features = Features::default();

        history.add_holder(&peer, &mut context);
        assert_eq!(history.reconciler.next_transmit(), None);
        assert!(history.survey.is_under_way());
    }
}
