//! Queries the holders of a channel, to find out what they have that this member may lack.
//!
//! # Passes
//!
//! A *pass* compares this member's history with one holder's:
//!
//! 1. This member asks what has changed since the holder's revision at the end of the last pass.
//! 2. The holder answers with an entry for each changed origin, if those fit in a datagram.
//! 3. If they do not, it splits the range of origins, in the order of their
//!    [`SortKey`](crate::wire::SortKey)s, into subranges, and sends a fingerprint of each.
//! 4. This member computes its own fingerprint of each subrange, and queries those that differ.
//!    Each of these queries goes on from step 2.
//!
//! The cost therefore follows the size of the difference, and not of the histories. Steps 2 to 4
//! are after Meyer, "Range-Based Set Reconciliation", but work in one direction: only the holder
//! splits ranges, and only the asker learns anything. The revisions are an addition.
//!
//! Most summaries need no pass at all. Digests are sums, so while two members gain the same
//! messages, the difference between their digests stays the same, even if their histories differ.
//!
//! # Searches
//!
//! A *search* asks every holder about particular origins. The fetcher requests one before it
//! reports a gap, or starts a stream on doubtful evidence.
//!
//! Answers are multicast, so both passes and searches use other members' answers where they can.
//! [`holder`] has the state of the exchange with one holder, and [`transmit`] writes the queries.

mod holder;
mod transmit;

use std::collections::{BTreeMap, BTreeSet};

use self::holder::{Checkpoint, Holder, Pass, Task};
pub(super) use self::transmit::AskerState;
use crate::context::Context;
use crate::log::debug;
use crate::membership::Subscription;
use crate::names::{IncarnationId, MemberId, PeerChannel};
use crate::time::{Timer, Timestamp};
use crate::wire::{Answer, Digest, Query, QueryScope, Summary};

/// How far back this member's queries reach, in local time. `None` means that there is no limit.
#[derive(Debug, Clone, Copy)]
pub(super) struct Interest {
    /// This member should get the messages that were sent since this time.
    pub deliver_since: Option<Timestamp>,
    /// This member has no use for origins whose last message is older than this.
    pub oldest: Option<Timestamp>,
}

/// Whether anything waits for a pass to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PassKind {
    /// Nothing does.
    Background,
    /// The app is not told that it has caught up until the pass ends.
    Awaited,
}

/// An origin that a search asks about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct SearchTarget {
    pub origin: MemberId,
    /// Whether the answer to another member's query would do. An entry says where the asker's
    /// stream should start, so it serves other members only if they already know their own start.
    pub can_share_answer: bool,
}

/// Why an answer is of use to this member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Relevance {
    /// It answers this member's own query.
    Own,
    /// It answers another member's query, for something that this member needs too.
    Shared,
}

/// The passes and searches of one channel.
///
/// # Invariants
///
/// `busy` names only known holders, and includes every holder with a task or an outstanding query.
/// It may also include some that have just become idle.
#[derive(Debug, Default)]
pub(super) struct Reconciler {
    /// Every peer in the channel that can answer queries.
    holders: BTreeMap<PeerChannel, Holder>,
    /// The holders with work to do, so that the idle majority need not be scanned.
    busy: BTreeSet<PeerChannel>,
    next_query_id: u32,
    /// When to look for queries to send or to retry. It may go off early, but never late.
    timer: Timer,
    /// Whether a pass is waiting for the fetcher to make room.
    is_blocked_by_fetcher: bool,
}

impl Reconciler {
    pub fn add_holder(&mut self, subscription: &Subscription, context: &Context) {
        let holder = Holder::new(subscription.subscribed_at, context.now);
        self.holders.insert(subscription.peer_channel(), holder);
    }

    pub fn remove_holder(&mut self, peer_channel: PeerChannel, context: &Context) {
        self.holders.remove(&peer_channel);
        // Its queries may have been keeping those for other holders out of the window.
        if self.busy.remove(&peer_channel) {
            self.timer.set_no_later_than(context.now);
        }
    }

    pub fn holders(&self) -> Vec<PeerChannel> {
        self.holders.keys().copied().collect()
    }

    /// When a holder joined the channel, as estimated when this member first heard it.
    pub fn subscribed_at(&self, peer_channel: PeerChannel) -> Option<Timestamp> {
        let holder = self.holders.get(&peer_channel)?;
        Some(holder.subscribed_at)
    }

    /// Starts a pass if a holder's summary shows that it may have something new.
    pub fn handle_summary(
        &mut self,
        peer_channel: PeerChannel,
        summary: &Summary,
        interest: Interest,
        own_digest: Digest,
        context: &mut Context,
    ) {
        let Some(holder) = self.holders.get_mut(&peer_channel) else {
            return;
        };
        // Whatever the current pass misses will show in a later summary.
        if holder.pass.is_some() {
            return;
        }

        let current = Checkpoint::new(summary, own_digest);
        let is_unchanged = current.revision == holder.checkpoint.revision;
        let has_gained_the_same = current.digest_offset == holder.checkpoint.digest_offset;
        let has_the_same = summary.digest == own_digest;
        let newest_sent = context.local_time().minus(summary.newest_age);
        let is_all_too_old = interest.oldest.is_some_and(|oldest| newest_sent < oldest);
        if is_unchanged || has_gained_the_same || has_the_same || is_all_too_old {
            holder.checkpoint = current;
            return;
        }

        // A lower revision means that the summary was delayed, or that the holder has begun a new
        // history. Comparing everything is safe in both cases.
        if current.revision < holder.checkpoint.revision {
            holder.checkpoint.revision = 0;
        }
        self.begin_pass(peer_channel, interest, PassKind::Background, context);
    }

    /// Cancels any pass with a holder and forgets its checkpoint, so that the next pass covers its
    /// whole history.
    pub fn rewind(&mut self, peer_channel: PeerChannel) {
        if let Some(holder) = self.holders.get_mut(&peer_channel) {
            holder.cancel_pass();
            holder.checkpoint = Checkpoint::default();
        }
    }

    /// Starts a pass with a holder, unless one is under way or this member is silent.
    pub fn begin_pass(
        &mut self,
        peer_channel: PeerChannel,
        interest: Interest,
        kind: PassKind,
        context: &mut Context,
    ) {
        if context.config.silent {
            return;
        }
        let Some(holder) = self.holders.get_mut(&peer_channel) else {
            return;
        };

        let is_awaited = kind == PassKind::Awaited;
        if let Some(pass) = &mut holder.pass {
            pass.is_awaited |= is_awaited;
            return;
        }

        debug!(
            holder = ?peer_channel,
            since_revision = holder.checkpoint.revision,
            "comparing histories"
        );
        holder.pass = Some(Pass::new(is_awaited, interest.oldest));
        self.add_tasks(peer_channel, [Task::Query(QueryScope::ALL)], context);
    }

    /// Asks every holder about each of `targets`, except holders that have just failed to answer.
    pub fn begin_search(&mut self, targets: &[SearchTarget], context: &mut Context) {
        for peer_channel in self.holders() {
            if self.holders[&peer_channel].is_skipped(context.now) {
                continue;
            }
            let tasks = targets.iter().map(|target| {
                if target.can_share_answer {
                    Task::QueryOrOverhear(target.origin)
                } else {
                    Task::Query(QueryScope::Origin(target.origin))
                }
            });
            self.add_tasks(peer_channel, tasks, context);
        }
    }

    /// Queues tasks for a holder, and schedules their queries.
    fn add_tasks(
        &mut self,
        peer_channel: PeerChannel,
        tasks: impl IntoIterator<Item = Task>,
        context: &mut Context,
    ) {
        let Some(holder) = self.holders.get_mut(&peer_channel) else {
            return;
        };

        // One summary or one loss often gives many members the same question. A random delay lets
        // the first one's query, or its answer, suppress the others.
        if !holder.is_busy() {
            let window = context.timing.round_trip / 2 + context.timing.reply_window();
            holder.not_before = context.random_instant_within(window);
        }
        for task in tasks {
            holder.add_task(task);
        }

        self.busy.insert(peer_channel);
        self.timer.set_no_later_than(holder.not_before);
    }

    /// Drops every pass and search.
    pub fn cancel_all(&mut self) {
        for peer_channel in std::mem::take(&mut self.busy) {
            if let Some(holder) = self.holders.get_mut(&peer_channel) {
                holder.cancel_all();
            }
        }
        self.timer.clear();
    }

    /// Lets passes go on, now that the fetcher has room for more offers.
    pub fn resume_passes(&mut self, context: &Context) {
        if self.is_blocked_by_fetcher {
            self.is_blocked_by_fetcher = false;
            self.timer.set_no_later_than(context.now);
        }
    }

    /// Whether any holder has yet to answer a search.
    pub fn is_searching(&self) -> bool {
        self.busy_holders().any(Holder::has_search_work)
    }

    /// Whether any pass of the kind [`PassKind::Awaited`] is under way.
    pub fn has_awaited_pass(&self) -> bool {
        self.busy_holders()
            .filter_map(|holder| holder.pass.as_ref())
            .any(|pass| pass.is_awaited)
    }

    fn busy_holders(&self) -> impl Iterator<Item = &Holder> {
        self.busy
            .iter()
            .filter_map(|peer_channel| self.holders.get(peer_channel))
    }

    /// Notes another member's query. If this member was about to send the same, it waits for that
    /// query's answer instead.
    pub fn overhear_query(&mut self, asker: IncarnationId, query: &Query, context: &Context) {
        let addressee = PeerChannel::new(query.holder, query.channel);
        if let Some(holder) = self.holders.get_mut(&addressee)
            && holder.adopt_query(asker, query, context)
        {
            self.timer.set_no_later_than(holder.retry_at);
        }
    }

    /// Says why an answer is of use to this member, or returns `None` if it is not.
    pub fn relevance(
        &self,
        peer_channel: PeerChannel,
        answer: &Answer,
        context: &Context,
    ) -> Option<Relevance> {
        let holder = self.holders.get(&peer_channel)?;
        let is_expected = holder.find_query(answer).is_some();

        if is_expected && answer.asker == context.incarnation {
            Some(Relevance::Own)
        } else if is_expected || holder.can_replace_pass(answer) {
            Some(Relevance::Shared)
        } else {
            None
        }
    }

    /// Accepts an answer that is [relevant](Self::relevance). The caller must have handled all of
    /// its entries, because they will not be asked for again.
    pub fn handle_answer(
        &mut self,
        peer_channel: PeerChannel,
        answer: &Answer,
        own_digest: Digest,
        context: &Context,
    ) {
        let Some(holder) = self.holders.get_mut(&peer_channel) else {
            return;
        };
        holder.handle_answer(answer, own_digest, context);
        if !holder.is_busy() {
            self.busy.remove(&peer_channel);
        }

        // The answer may have freed a place in the window, or led to more queries.
        if !self.busy.is_empty() {
            self.timer.set_no_later_than(context.now);
        }
    }

    fn check_invariants(&self) {
        if !cfg!(debug_assertions) {
            return;
        }
        for peer_channel in &self.busy {
            debug_assert!(self.holders.contains_key(peer_channel));
        }
        for (peer_channel, holder) in &self.holders {
            debug_assert!(!holder.is_busy() || self.busy.contains(peer_channel));
            holder.check_invariants();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::history::testing::holder;
    use crate::testing::{context, subscription};

    const EVERYTHING: Interest = Interest {
        deliver_since: None,
        oldest: None,
    };

    /// Whether a summary starts a pass with a holder whose digest was 100 more than this member's
    /// at its revision 5.
    fn starts_pass(revision: u64, digest: u32, own_digest: u32) -> bool {
        let mut context = context();
        let mut reconciler = Reconciler::default();
        reconciler.add_holder(&subscription(1), &context);
        reconciler.holders.get_mut(&holder(1)).unwrap().checkpoint = Checkpoint {
            revision: 5,
            digest_offset: Digest(100),
        };

        let summary = Summary {
            revision,
            digest: Digest(digest),
            newest_age: Duration::ZERO,
            subscription_age: Duration::ZERO,
        };
        let own_digest = Digest(own_digest);
        reconciler.handle_summary(holder(1), &summary, EVERYTHING, own_digest, &mut context);
        reconciler.next_transmit().is_some()
    }

    #[test]
    fn a_holder_that_has_gained_nothing_is_not_asked() {
        assert!(!starts_pass(5, 100, 7));
    }

    #[test]
    fn a_holder_that_has_gained_the_same_messages_is_not_asked() {
        assert!(!starts_pass(6, 107, 7));
    }

    #[test]
    fn a_holder_with_an_equal_digest_is_not_asked() {
        assert!(!starts_pass(6, 107, 107));
    }

    #[test]
    fn a_holder_that_has_gained_other_messages_is_asked() {
        assert!(starts_pass(6, 107, 0));
    }
}
