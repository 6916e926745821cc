//! Turns the holders' tasks into query frames, and retries those that go unanswered.
//!
//! Each query can bring a full datagram in reply, so the number outstanding is limited by a
//! *window*, which all of a channel's responsive holders share. A holder that has timed out gets a
//! small window of its own instead, so that it cannot keep the others waiting.

use std::time::{Duration, Instant};

use super::holder::Task;
use super::{Interest, Reconciler};
use crate::context::Context;
use crate::history::catalogue::{Catalogue, Tally};
use crate::log::debug;
use crate::names::PeerChannel;
use crate::time::Timestamp;
use crate::wire::{DatagramBuilder, Frame, Query, QueryScope, Subrange};

/// The window on the slowest networks, and for a holder that has timed out.
const MIN_WINDOW: usize = 2;

/// The window on the fastest networks. A larger one would save round trips in a long pass, at the
/// cost of longer bursts of answers.
const MAX_WINDOW: usize = 16;

/// Query ids wrap here, so that they fit in a varint of two bytes.
const QUERY_ID_LIMIT: u32 = 1 << 14;

/// What the reconciler needs to know about the rest of the history in order to write queries.
#[derive(Debug, Clone, Copy)]
pub(in crate::history) struct AskerState<'a> {
    /// This member's index of origins, for computing fingerprints.
    pub catalogue: &'a Catalogue,
    pub interest: Interest,
    /// Whether the fetcher can take more offers. Passes wait while it cannot.
    pub has_room_for_offers: bool,
}

/// What is left for the next holder, during one call to [`Reconciler::write`].
#[derive(Debug)]
struct Quota {
    /// The free places in the shared window.
    window: usize,
    /// Whether the holder may work through subranges. Only one does at a time, because the next
    /// one's subranges will mostly match once this member has fetched from the first.
    may_compare: bool,
}

impl Reconciler {
    /// When [`write`](Self::write) may next have a query to send.
    pub fn next_transmit(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// Writes the queries that are due, including retries.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        asker: AskerState<'_>,
        context: &mut Context,
    ) {
        if !self.timer.take_if_due(context.now) {
            return;
        }
        self.time_out_queries(context);

        let mut quota = Quota {
            window: self.free_window(context),
            may_compare: true,
        };
        let busy: Vec<PeerChannel> = self.busy.iter().copied().collect();
        for peer_channel in busy {
            self.write_queries(builder, peer_channel, asker, &mut quota, context);

            let Some(holder) = self.holders.get_mut(&peer_channel) else {
                continue;
            };
            // A pass ends here, with no answer, if all of its remaining subranges matched.
            holder.finish_pass_if_done();
            if holder.is_comparing_subranges() {
                quota.may_compare = false;
            }

            // A holder that fits none of these cases is waiting for the window, the fetcher or
            // another holder's pass. Whatever ends that wait also sets the timer.
            if !holder.outstanding.is_empty() {
                self.timer.set_no_later_than(holder.retry_at);
            } else if holder.tasks.is_empty() {
                self.busy.remove(&peer_channel);
            } else if holder.not_before > context.now {
                self.timer.set_no_later_than(holder.not_before);
            }
        }
        self.check_invariants();
    }

    /// Requeues or drops the queries whose answers are overdue.
    fn time_out_queries(&mut self, context: &Context) {
        for peer_channel in &self.busy {
            if let Some(holder) = self.holders.get_mut(peer_channel)
                && !holder.outstanding.is_empty()
                && holder.retry_at <= context.now
            {
                holder.handle_timeout(context);
                if !holder.is_busy() {
                    debug!(holder = ?peer_channel, "giving up on unanswered queries");
                }
            }
        }
    }

    /// How many more queries may be sent to responsive holders.
    fn free_window(&self, context: &Context) -> usize {
        let answer_size = context.config.max_datagram;
        let window = context.timing.request_window(answer_size);
        let in_use: usize = self
            .busy_holders()
            .filter(|holder| holder.timeouts == 0)
            .map(|holder| holder.outstanding.len())
            .sum();
        window.clamp(MIN_WINDOW, MAX_WINDOW).saturating_sub(in_use)
    }

    /// Writes queries for one holder's tasks, in order, until one of them has to wait.
    fn write_queries(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        peer_channel: PeerChannel,
        asker: AskerState<'_>,
        quota: &mut Quota,
        context: &mut Context,
    ) {
        let Some(holder) = self.holders.get_mut(&peer_channel) else {
            return;
        };
        if holder.not_before > context.now {
            return;
        }
        let is_responsive = holder.timeouts == 0;
        let oldest = holder.pass.as_ref().and_then(|pass| pass.oldest);

        while let Some(task) = holder.tasks.front() {
            let is_window_full = if is_responsive {
                quota.window == 0
            } else {
                holder.outstanding.len() >= MIN_WINDOW
            };
            if is_window_full {
                return;
            }
            // A search is never blocked, since it is about origins that the fetcher already has.
            if !task.is_search() && !asker.has_room_for_offers {
                self.is_blocked_by_fetcher = true;
                return;
            }

            let scope = match task {
                Task::Query(scope) => scope.clone(),
                Task::QueryOrOverhear(origin) => QueryScope::Origin(*origin),
                Task::Compare { .. } if !quota.may_compare => return,
                Task::Compare { keys, theirs } => {
                    let ours = asker.catalogue.tally(keys.clone(), oldest);
                    if !is_worth_querying(ours, theirs) {
                        holder.tasks.pop_front();
                        continue;
                    }
                    QueryScope::Keys(keys.clone())
                }
            };

            let id = self.next_query_id;
            let mut query = Query {
                holder: peer_channel.incarnation,
                channel: peer_channel.channel,
                id,
                scope: scope.clone(),
                since_revision: 0,
                deliver_age: age_limit(asker.interest.deliver_since, context),
                max_age: None,
            };
            // A pass wants only what is new to this member. A search wants its origin regardless.
            if !task.is_search() {
                query.since_revision = holder.checkpoint.revision;
                query.max_age = age_limit(oldest, context);
            }
            if !builder.try_push(&Frame::Query(query)) {
                // The datagram is full, so go on in the next one.
                self.timer.set_no_later_than(context.now);
                return;
            }

            holder.on_query_sent(id, scope, context);
            self.next_query_id = (id + 1) % QUERY_ID_LIMIT;
            if is_responsive {
                quota.window -= 1;
            }
            context.stats.history_queries += 1;
        }
    }
}

/// Whether a subrange may have something for this member, given its own tally of the same keys.
fn is_worth_querying(ours: Tally, theirs: &Subrange) -> bool {
    // A fingerprint covers the numbers that are known to have been sent, and not those that are
    // held. So even where the two match, the holder may have a message that this member lacks.
    let may_fill_a_hole = ours.is_lacking && theirs.holds_messages;
    ours.fingerprint != theirs.fingerprint || may_fill_a_hole
}

/// Converts a local time to an age for a query, since members share no clock. The age allows for
/// the query's delay on the way, so that the holder errs towards including too much.
fn age_limit(since: Option<Timestamp>, context: &Context) -> Option<Duration> {
    let age = context.local_time().duration_since(since?);
    Some(age + context.timing.max_delay())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::reconciler::SearchTarget;
    use crate::history::testing::{holder, wait_until, write_datagram};
    use crate::names::{IncarnationId, MemberId};
    use crate::testing::{CHANNEL, context, subscription};
    use crate::wire::{Digest, SortKey};

    /// A reconciler that has begun to ask one holder about the origins 0 to `count - 1`.
    fn searching(count: u64, context: &mut Context) -> Reconciler {
        let target = |id| SearchTarget {
            origin: MemberId(id),
            can_share_answer: true,
        };
        let targets: Vec<SearchTarget> = (0..count).map(target).collect();

        let mut reconciler = Reconciler::default();
        reconciler.add_holder(&subscription(1), context);
        reconciler.begin_search(&targets, context);
        reconciler
    }

    /// Waits for the reconciler's timer, and returns how many queries it then sends.
    fn transmit(reconciler: &mut Reconciler, context: &mut Context) -> u64 {
        let asker = AskerState {
            catalogue: &Catalogue::default(),
            interest: Interest {
                deliver_since: None,
                oldest: None,
            },
            has_room_for_offers: true,
        };
        let before = context.stats.history_queries;
        wait_until(reconciler.next_transmit(), context);
        write_datagram(|builder| reconciler.write(builder, asker, context));
        context.stats.history_queries - before
    }

    #[test]
    fn the_window_shrinks_after_a_timeout() {
        let mut context = context();
        let mut reconciler = searching(30, &mut context);

        assert_eq!(transmit(&mut reconciler, &mut context), MAX_WINDOW as u64);
        assert_eq!(transmit(&mut reconciler, &mut context), MIN_WINDOW as u64);
    }

    #[test]
    fn a_search_gives_up_on_a_holder_that_never_answers() {
        let mut context = context();
        let mut reconciler = searching(1, &mut context);

        let mut sent = 0;
        while reconciler.is_searching() {
            sent += transmit(&mut reconciler, &mut context);
        }
        assert_eq!(sent, 12);
        assert!(reconciler.holders[&holder(1)].is_skipped(context.now));
    }

    #[test]
    fn an_overheard_query_is_not_sent_again() {
        let mut context = context();
        let mut reconciler = searching(1, &mut context);
        let query = Query {
            holder: holder(1).incarnation,
            channel: CHANNEL,
            id: 0,
            scope: QueryScope::Origin(MemberId(0)),
            since_revision: 0,
            deliver_age: None,
            max_age: None,
        };
        reconciler.overhear_query(IncarnationId(2), &query, &context);

        assert_eq!(transmit(&mut reconciler, &mut context), 0);
        assert!(reconciler.is_searching());
    }

    #[test]
    fn a_matching_subrange_is_queried_only_to_fill_a_hole() {
        let mut ours = Tally::default();
        let theirs = Subrange {
            end: SortKey::MAX,
            fingerprint: Digest::default(),
            holds_messages: true,
        };
        assert!(!is_worth_querying(ours, &theirs));

        ours.is_lacking = true;
        assert!(is_worth_querying(ours, &theirs));
    }
}
