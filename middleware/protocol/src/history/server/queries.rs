//! Queues the queries of other members, and limits how much each member is sent in answers.
//!
//! A query is a few bytes and its answer can fill a datagram. So each asker has a quota of
//! *items* (entries and parts) in each heartbeat interval. Queries beyond a limit are dropped,
//! and the asker repeats them as if they had been lost.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use crate::context::Context;
use crate::limits;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::wire::{Answer, AnswerBody, Query};

/// The most queries that wait, from all members together.
const MAX_QUERIES: usize = 256;

/// The most queries that wait from one member, so that it cannot fill the queue alone.
const MAX_QUERIES_PER_ASKER: usize = 24;

/// An asker's quota is this many items for each origin in the catalogue. That leaves room to
/// repeat a full comparison several times at heavy loss.
const QUOTA_PER_ORIGIN: usize = 8;

/// The items that are added to every quota, so that a small catalogue allows repeats too.
const BASE_QUOTA: usize = 256;

/// A query that waits for its answer.
#[derive(Debug)]
pub(in crate::history) struct PendingQuery {
    pub asker: IncarnationId,
    pub query: Query,
}

/// The queries that wait, in order of arrival.
///
/// # Invariants
///
/// - `pending` has at most [`MAX_QUERIES`] queries, and [`MAX_QUERIES_PER_ASKER`] from one
///   asker. No two have the same asker and scope.
/// - `items_sent` has at most [`limits::MEMBERS`] askers.
#[derive(Debug, Default)]
pub(in crate::history) struct QueryQueue {
    pending: VecDeque<PendingQuery>,
    /// An answer that did not fit the last datagram, and goes first in the next.
    pub deferred_answer: Option<Answer>,
    /// How much of its quota each asker has used in the current interval.
    items_sent: BTreeMap<IncarnationId, usize>,
    /// When the current interval ends.
    interval_end: Option<Instant>,
}

impl QueryQueue {
    /// Whether there is neither a query to answer nor an answer to send.
    pub fn is_empty(&self) -> bool {
        self.deferred_answer.is_none() && self.pending.is_empty()
    }

    /// Queues a query, unless a limit forbids it. `origins` is the size of the catalogue.
    pub fn push(&mut self, asker: IncarnationId, query: Query, origins: usize, context: &Context) {
        self.renew_quotas(context);
        let quota = BASE_QUOTA + origins * QUOTA_PER_ORIGIN;
        if self
            .items_sent
            .get(&asker)
            .is_some_and(|&sent| sent > quota)
        {
            debug!(?asker, quota, "dropped a query over the asker's quota");
            return;
        }

        let mut from_asker = 0;
        for pending in &mut self.pending {
            if pending.asker != asker {
                continue;
            }
            // A repeated query replaces the original, and keeps its place in the queue.
            if pending.query.scope == query.scope {
                pending.query = query;
                return;
            }
            from_asker += 1;
        }
        debug_assert!(from_asker <= MAX_QUERIES_PER_ASKER);

        if from_asker < MAX_QUERIES_PER_ASKER && self.pending.len() < MAX_QUERIES {
            self.pending.push_back(PendingQuery { asker, query });
        } else {
            debug!(?asker, "dropped a query because too many are waiting");
        }
    }

    /// Takes the query that has waited longest.
    pub fn pop(&mut self) -> Option<PendingQuery> {
        self.pending.pop_front()
    }

    /// Counts an answer against its asker's quota.
    pub fn charge(&mut self, answer: &Answer) {
        let items = match &answer.body {
            AnswerBody::Entries(entries) => entries.len(),
            AnswerBody::Subranges(parts) => parts.len(),
        };

        // Evicting an asker only renews its quota early, so any will do.
        if self.items_sent.len() >= limits::MEMBERS {
            self.items_sent.pop_first();
        }
        *self.items_sent.entry(answer.asker).or_default() += items;
        debug_assert!(self.items_sent.len() <= limits::MEMBERS);
    }

    /// Starts a new interval, with full quotas, if the current one has ended.
    fn renew_quotas(&mut self, context: &Context) {
        if self.interval_end.is_none_or(|end| end <= context.now) {
            self.items_sent.clear();
            self.interval_end = Some(context.now + context.timing.heartbeat_interval());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;
    use crate::names::MemberId;
    use crate::testing::{self, CHANNEL};
    use crate::wire::QueryScope;

    const ASKER: IncarnationId = IncarnationId(1);

    fn query(id: u32, origin: u64) -> Query {
        Query {
            holder: IncarnationId(0),
            channel: CHANNEL,
            id,
            scope: QueryScope::Origin(MemberId(origin)),
            since_revision: 0,
            deliver_age: None,
            max_age: None,
        }
    }

    fn pop_ids(queue: &mut QueryQueue) -> Vec<u32> {
        iter::from_fn(|| Some(queue.pop()?.query.id)).collect()
    }

    #[test]
    fn a_repeated_query_keeps_its_place() {
        let context = testing::context();
        let mut queue = QueryQueue::default();

        queue.push(ASKER, query(1, 100), 0, &context);
        queue.push(ASKER, query(2, 200), 0, &context);
        queue.push(ASKER, query(3, 100), 0, &context);

        assert_eq!(pop_ids(&mut queue), [3, 2]);
    }

    #[test]
    fn one_asker_cannot_fill_the_queue() {
        let context = testing::context();
        let mut queue = QueryQueue::default();

        for id in 0..300 {
            queue.push(ASKER, query(id, id.into()), 0, &context);
        }
        queue.push(IncarnationId(2), query(999, 0), 0, &context);

        let ids = pop_ids(&mut queue);
        assert_eq!(ids.len(), MAX_QUERIES_PER_ASKER + 1);
        assert_eq!(ids.last(), Some(&999));
    }

    #[test]
    fn an_asker_over_its_quota_is_ignored_until_the_next_interval() {
        let mut context = testing::context();
        let mut queue = QueryQueue::default();
        queue.renew_quotas(&context);
        queue.items_sent.insert(ASKER, BASE_QUOTA + 1);

        queue.push(ASKER, query(1, 100), 0, &context);
        context.advance(context.now + context.timing.heartbeat_interval());
        queue.push(ASKER, query(2, 200), 0, &context);

        assert_eq!(pop_ids(&mut queue), [2]);
    }
}
