//! Handles the frames that holders send to the asking side.
//!
//! Summaries go to the reconciler, and relays to the fetcher. Most of the work here is with the
//! entries of answers, and with holdings, each of which describes one origin. If the origin is of
//! interest to this member, the description becomes an [`Offer`] for the fetcher.

use std::ops::Range;

use crate::context::Context;
use crate::error::Discard;
use crate::history::ChannelHistory;
use crate::history::fetcher::Offer;
use crate::history::reconciler::Relevance;
use crate::history::start_policy::ProposedStart;
use crate::names::{IncarnationId, MemberId, PeerChannel};
use crate::receive::{Certainty, Inbox, Relayed, Unpacked};
use crate::send::{MessageTime, Timeline};
use crate::time::Timestamp;
use crate::wire::{Answer, AnswerBody, Holding, OriginEntry, Query, Relay, Summary};

impl ChannelHistory {
    /// Handles a holder's summary, which starts a pass if it shows anything new.
    pub fn handle_summary(
        &mut self,
        holder: PeerChannel,
        summary: &Summary,
        context: &mut Context,
    ) {
        self.calibrate_clock(holder, summary, context);

        let interest = self.interest(context);
        let own_digest = self.archive.catalogue.digest();
        self.reconciler
            .handle_summary(holder, summary, interest, own_digest, context);
    }

    /// Uses the holder's clock to detect whether this member's has stood still, as it does in a
    /// paused virtual machine. That would make messages seem to predate this member's joining.
    fn calibrate_clock(&mut self, holder: PeerChannel, summary: &Summary, context: &Context) {
        if let Some(subscribed_at) = self.reconciler.subscribed_at(holder) {
            self.start_policy
                .calibrate(subscribed_at, summary.subscription_age, context);
            self.archive
                .set_past_before(self.start_policy.past_before(context));
        }
    }

    /// Notes a query from one peer to another, whose answer may save this member from asking.
    pub fn overhear_query(&mut self, asker: IncarnationId, query: &Query, context: &Context) {
        self.reconciler.overhear_query(asker, query, context);
    }

    /// Handles a holder's answer to a query, which may have been another member's.
    pub fn handle_answer(&mut self, holder: PeerChannel, answer: &Answer, context: &mut Context) {
        let Some(relevance) = self.reconciler.relevance(holder, answer, context) else {
            return;
        };
        self.calibrate_clock(holder, &answer.summary, context);
        let own_digest = self.archive.catalogue.digest();

        let mut has_handled_all = true;
        if let AnswerBody::Entries(entries) = &answer.body {
            for entry in entries {
                // A holder also lists this member, which has no need of its own messages.
                if entry.origin.id() != context.member.id() {
                    has_handled_all &= self.handle_entry(holder, entry, relevance, context);
                }
            }
        }

        // Once the reconciler accepts an answer, it does not ask for those entries again. So the
        // answer is treated as lost if an entry was refused, or if this member is silent and cannot
        // fetch what was offered.
        if has_handled_all && !context.config.silent {
            self.reconciler
                .handle_answer(holder, answer, own_digest, context);
        }
    }

    /// Passes one entry of an answer to the fetcher, or decides that it is not needed. Returns
    /// false if it can do neither, so that the holder must be asked again.
    fn handle_entry(
        &mut self,
        holder: PeerChannel,
        entry: &OriginEntry,
        relevance: Relevance,
        context: &mut Context,
    ) -> bool {
        let id = entry.origin.id();
        let now = context.local_time();
        let timeline = timeline_of(entry, now);
        if self.is_entry_forgotten(entry, now) {
            return true;
        }

        // Unless the stream's start is known exactly, the entry is evidence of where it should be.
        let has_exact_start = self
            .stream(id)
            .is_some_and(|stream| stream.certainty() == Certainty::Exact);
        let mut proposed_start = None;
        if !has_exact_start {
            let is_for_us = relevance == Relevance::Own;
            let forgotten = &self.archive.forgotten;
            proposed_start = self
                .start_policy
                .start_from_entry(entry, is_for_us, forgotten, context);
            // This member joined partway through the origin's messages, and the holder worked out
            // the start for another asker.
            if proposed_start.is_none() {
                return false;
            }
        }
        if !self.is_of_interest(id, proposed_start, entry.numbers.end) {
            return true;
        }

        // If this member already has a timeline, its own record of the ages stands.
        let origin = self.archive.get_or_insert(&entry.origin, context);
        if entry.is_undated && origin.timeline.is_none() {
            origin.is_undated = true;
        }

        let offer = Offer {
            holder,
            origin: &entry.origin,
            held: &entry.held,
            end: entry.numbers.end,
            uncrossable_before: entry.uncrossable_before(),
            proposed_start,
            timeline: Some(timeline),
        };
        let is_accepted = self.fetcher.add_offer(offer, &mut self.archive, context);
        if !is_accepted {
            // The fetcher is full, so the record that may just have been created is not needed.
            self.archive.remove_if_blank(id);
        }
        is_accepted
    }

    /// Whether an entry seems to describe an origin that this member once knew and has forgotten.
    /// Fetching its messages would deliver them twice.
    fn is_entry_forgotten(&self, entry: &OriginEntry, now: Timestamp) -> bool {
        let is_known = self
            .stream(entry.origin.id())
            .is_some_and(|stream| stream.start().is_some() || stream.is_reachable());
        if is_known {
            return false;
        }

        // A matching timestamp is not enough, since a new origin's clock may be wrong. The last
        // message must also be old, or of unknown age.
        let forgotten = &self.archive.forgotten;
        let last_sent = now.minus(entry.newest_age);
        forgotten.has_timestamp(entry.timestamp)
            && (entry.is_undated || forgotten.is_old_enough(last_sent, now))
    }

    /// Whether the fetcher should hear of an origin that has sent the messages before `end`.
    fn is_of_interest(
        &self,
        origin: MemberId,
        proposed_start: Option<ProposedStart>,
        end: u64,
    ) -> bool {
        let has_begun = self
            .stream(origin)
            .is_some_and(|stream| stream.start().is_some() || !stream.received().is_empty());
        // While a fetch is pending, even a proposal that nothing is wanted matters, because it may
        // overrule another holder's.
        if has_begun || self.fetcher.is_pending(origin) {
            return true;
        }

        let Some(proposed) = proposed_start else {
            return false;
        };
        let wants_some_message = proposed.start.number < end;
        wants_some_message || self.tracks_every_origin()
    }

    /// Handles a holding. These are used if they come from a member of the first release, or if
    /// this member is silent and so cannot query.
    pub fn handle_holding(
        &mut self,
        holder: PeerChannel,
        holding: &Holding,
        context: &mut Context,
    ) {
        self.survey.note_answer();
        if !self.is_reading {
            return;
        }

        let id = holding.origin.id();
        let is_unknown = self.stream(id).is_none();
        let proposed_start =
            self.start_policy
                .start_from_holding(holding, self.wants_past(), context);

        // A holding proposes no start while the holder still hears the origin, because the origin's
        // own poll will give the exact start. But the origin may die before this member hears it.
        // So survey again after the expiry time, when the holder would report it as unreachable.
        if is_unknown && proposed_start.is_none() && !context.config.silent {
            self.survey.repeat_after_expiry(context);
        }

        // A holding has no timestamp, so only its age can show that the origin was forgotten.
        let last_sent = context.local_time().minus(holding.newest_age);
        let forgotten_before = self.forgotten_before(context);
        if is_unknown && forgotten_before.is_some_and(|before| last_sent <= before) {
            return;
        }

        let end = holding.numbers.last().map_or(0, |last| last.end);
        if !self.is_of_interest(id, proposed_start, end) {
            return;
        }

        let origin = match self.stream(id) {
            Some(stream) => stream.member.clone(),
            None => holding.origin.clone(),
        };
        let offer = Offer {
            holder,
            origin: &origin,
            held: &holding.numbers,
            end,
            uncrossable_before: 0,
            proposed_start,
            // A timeline needs a timestamp. So the origin enters the catalogue only if one of its
            // messages is fetched.
            timeline: None,
        };
        let was_pending = self.fetcher.is_pending(id);
        self.fetcher.add_offer(offer, &mut self.archive, context);

        // A holding outside a survey came with a heartbeat, which names only one absent origin. If
        // this member lacks that one's messages, it may lack those of many more.
        let is_news = !was_pending && self.fetcher.is_pending(id);
        if is_news && holding.is_absent && !self.survey.is_under_way() {
            self.begin_survey(context);
        }
    }

    /// Whether the newest message of a holding is one that this member should get.
    pub fn should_deliver(&self, holding: &Holding, context: &Context) -> bool {
        let last_sent = context.local_time().minus(holding.newest_age);
        last_sent > self.deliver_since(context)
    }

    /// Handles a holder's statement that it does not have these messages of `origin`.
    pub fn handle_not_held(
        &mut self,
        holder: PeerChannel,
        origin: MemberId,
        numbers: Range<u64>,
        context: &mut Context,
    ) {
        self.fetcher
            .handle_not_held(holder, origin, numbers, &mut self.archive, context);
    }

    /// Handles relayed messages. `inbox` has the holder's codebook, with which they are coded.
    pub fn handle_relay(
        &mut self,
        holder: PeerChannel,
        relay: Relay<'_>,
        inbox: &mut Inbox,
        context: &mut Context,
    ) -> Result<(), Discard> {
        self.fetcher
            .handle_relay(holder, relay, inbox, &mut self.archive, context)
    }

    /// Handles a relayed message that has been unpacked in slices.
    pub fn handle_unpacked(
        &mut self,
        relayed: &Relayed,
        unpacked: Unpacked,
        context: &mut Context,
    ) -> Result<(), Discard> {
        self.fetcher
            .handle_unpacked(relayed, unpacked, &mut self.archive, context)
    }
}

/// The timeline that an entry describes, with its ages converted to local time.
fn timeline_of(entry: &OriginEntry, now: Timestamp) -> Timeline {
    // An entry has only the last message's timestamp, which has to serve for the first too.
    let first = MessageTime {
        number: entry.numbers.start,
        timestamp: entry.timestamp,
        sent_local: now.minus(entry.oldest_age),
    };
    // The parser refuses an entry with no numbers, so the subtraction cannot underflow.
    let last = MessageTime {
        number: entry.numbers.end - 1,
        timestamp: entry.timestamp,
        sent_local: now.minus(entry.newest_age),
    };
    Timeline {
        first,
        last,
        dropped: None,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::history::testing::{history, holder, set_of, wait};
    use crate::testing::{context, member};

    const ORIGIN: MemberId = MemberId(9);

    /// The history of a member that joined a minute ago.
    fn history_after_a_minute(context: &mut Context) -> ChannelHistory {
        let history = history(context);
        wait(Duration::from_secs(60), context);
        history
    }

    /// An entry for ten messages with these ages, in seconds. It says that the asker starts at 4.
    fn entry(oldest_age: u64, newest_age: u64) -> OriginEntry {
        OriginEntry {
            origin: member(ORIGIN.0),
            numbers: 0..10,
            timestamp: Timestamp(0),
            newest_age: Duration::from_secs(newest_age),
            oldest_age: Duration::from_secs(oldest_age),
            reader_start: 4,
            is_exact: true,
            is_undated: false,
            is_reachable: false,
            is_trimmed_by_link: false,
            held: set_of(0..10),
        }
    }

    #[test]
    fn an_origin_that_stopped_before_this_member_joined_is_ignored() {
        let mut context = context();
        let mut history = history_after_a_minute(&mut context);

        assert!(history.handle_entry(holder(1), &entry(90, 70), Relevance::Own, &mut context));
        assert!(history.stream(ORIGIN).is_none());
    }

    #[test]
    fn a_start_that_was_worked_out_for_another_member_is_not_used() {
        let mut context = context();
        let mut history = history_after_a_minute(&mut context);
        let entry = entry(90, 30);

        assert!(!history.handle_entry(holder(1), &entry, Relevance::Shared, &mut context));
        assert!(history.stream(ORIGIN).is_none());

        assert!(history.handle_entry(holder(1), &entry, Relevance::Own, &mut context));
        assert_eq!(history.stream(ORIGIN).unwrap().start(), Some(4));
        assert!(history.fetcher.is_pending(ORIGIN));
    }
}
