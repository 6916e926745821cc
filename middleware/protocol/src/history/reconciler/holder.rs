//! The state of this member's queries to one holder.
//!
//! A question starts as a [`Task`] in a queue. When it is sent it becomes an [`OutstandingQuery`],
//! and if it seems to be lost it goes back to the front of the queue. Passes and searches share the
//! queue, and are told apart by their scope: a pass asks about ranges of keys, and a search about
//! single origins.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use crate::context::Context;
use crate::log::debug;
use crate::names::{IncarnationId, MemberId};
use crate::time::Timestamp;
use crate::wire::{Answer, AnswerBody, Digest, Query, QueryScope, SortKey, Subrange, Summary};

/// This member gives up on a holder after this many timeouts in a row. At 50% loss each way, three
/// tries in four fail, so a holder that is in reach is given up about once in 30 times (0.75¹²).
const MAX_TIMEOUTS: u32 = 12;

/// The limit for a holder that has been given up before, and has not answered since. It is low so
/// that a holder that cannot hear this member does not hold up every search.
const MAX_TIMEOUTS_AFTER_GIVING_UP: u32 = 3;

/// The most tasks that subranges may bring the queue to. An honest holder never needs as many: it
/// splits a range a few levels deep, into at most a few dozen subranges at each level.
const MAX_TASKS: usize = 1024;

/// A question for a holder that has not been sent yet.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Task {
    /// Send a query.
    Query(QueryScope),
    /// Query a subrange, unless this member's fingerprint of it matches the holder's by then.
    Compare {
        keys: Range<SortKey>,
        theirs: Subrange,
    },
    /// Query an origin, unless another member is overheard doing so first.
    QueryOrOverhear(MemberId),
}

impl Task {
    /// The keys that a task of a pass is about. A task of a search has none.
    fn keys(&self) -> Option<&Range<SortKey>> {
        match self {
            Self::Query(QueryScope::Keys(keys)) | Self::Compare { keys, .. } => Some(keys),
            Self::Query(QueryScope::Origin(_)) | Self::QueryOrOverhear(_) => None,
        }
    }

    pub fn is_search(&self) -> bool {
        self.keys().is_none()
    }
}

/// A query whose answer this member is waiting for. Another member may have sent it.
#[derive(Debug)]
pub(super) struct OutstandingQuery {
    asker: IncarnationId,
    id: u32,
    scope: QueryScope,
}

impl OutstandingQuery {
    fn is_search(&self) -> bool {
        matches!(self.scope, QueryScope::Origin(_))
    }
}

/// How a holder's history stood against this member's at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Checkpoint {
    /// The holder's revision.
    pub revision: u64,
    /// The holder's digest minus this member's.
    pub digest_offset: Digest,
}

impl Checkpoint {
    pub fn new(summary: &Summary, own_digest: Digest) -> Self {
        Self {
            revision: summary.revision,
            digest_offset: summary.digest.minus(own_digest),
        }
    }
}

/// A comparison with one holder that is under way.
#[derive(Debug)]
pub(super) struct Pass {
    /// Whether the app is waiting for this pass to end, to be told that it has caught up.
    pub is_awaited: bool,
    /// The pass leaves out the origins whose last message is older than this. It is fixed at the
    /// start, so that both sides compute their fingerprints over the same origins.
    pub oldest: Option<Timestamp>,
    /// The checkpoint that the pass will establish. It comes from the first answer, because later
    /// changes may fall in ranges that the pass has already dealt with.
    target: Option<Checkpoint>,
    /// Whether an answer has left something out. Such a pass establishes no checkpoint, so the
    /// holder's next summary starts the same pass again.
    is_provisional: bool,
}

impl Pass {
    pub fn new(is_awaited: bool, oldest: Option<Timestamp>) -> Self {
        Self {
            is_awaited,
            oldest,
            target: None,
            is_provisional: false,
        }
    }
}

/// This member's exchange with one holder.
///
/// # Invariants
///
/// - Every message that the holder had at `checkpoint` has been received, is not wanted, or is on
///   offer in the fetcher. Whatever breaks this must reset the checkpoint.
/// - Between calls to the reconciler, there is a `pass` exactly when some task or outstanding query
///   is about a range of keys.
/// - `timeouts` is less than [`MAX_TIMEOUTS`].
#[derive(Debug)]
pub(super) struct Holder {
    /// When the holder joined the channel, in local time, as estimated when it was first heard.
    pub subscribed_at: Timestamp,
    /// How far the holder's history has been compared.
    pub checkpoint: Checkpoint,
    pub pass: Option<Pass>,
    pub tasks: VecDeque<Task>,
    /// In the order of sending, which is also the order in which the holder answers.
    pub outstanding: Vec<OutstandingQuery>,
    /// No query is sent before this time, so that another member's may make it unnecessary.
    pub not_before: Instant,
    /// When the outstanding queries time out.
    pub retry_at: Instant,
    /// The number of timeouts since the last answer.
    pub timeouts: u32,
    /// Set when this member gives up on the holder, and cleared by its next answer. Searches leave
    /// the holder out until this time.
    skip_until: Option<Instant>,
}

impl Holder {
    pub fn new(subscribed_at: Timestamp, now: Instant) -> Self {
        Self {
            subscribed_at,
            checkpoint: Checkpoint::default(),
            pass: None,
            tasks: VecDeque::new(),
            outstanding: Vec::new(),
            not_before: now,
            retry_at: now,
            timeouts: 0,
            skip_until: None,
        }
    }

    /// Whether there is any query to send or to wait for.
    pub fn is_busy(&self) -> bool {
        !self.tasks.is_empty() || !self.outstanding.is_empty()
    }

    /// Whether any of those queries belongs to a search.
    pub fn has_search_work(&self) -> bool {
        self.tasks.iter().any(Task::is_search)
            || self.outstanding.iter().any(OutstandingQuery::is_search)
    }

    /// Whether any of those queries belongs to a pass.
    fn has_pass_work(&self) -> bool {
        self.tasks.iter().any(|task| !task.is_search())
            || self.outstanding.iter().any(|query| !query.is_search())
    }

    /// Whether a pass has had its first answer and is still going, which means that it is working
    /// through subranges.
    pub fn is_comparing_subranges(&self) -> bool {
        self.pass.as_ref().is_some_and(|pass| pass.target.is_some())
    }

    /// Whether a search that begins now should leave this holder out.
    pub fn is_skipped(&self, now: Instant) -> bool {
        self.skip_until.is_some_and(|until| now < until)
    }

    pub fn add_task(&mut self, task: Task) {
        // A search must not queue behind a pass. The pass may be waiting for room in the fetcher,
        // which may have none until the search ends.
        if task.is_search() {
            self.tasks.push_front(task);
        } else {
            self.tasks.push_back(task);
        }
    }

    /// Drops the pass and its queries, without moving the checkpoint. A search goes on.
    pub fn cancel_pass(&mut self) {
        self.pass = None;
        self.tasks.retain(Task::is_search);
        self.outstanding.retain(OutstandingQuery::is_search);
    }

    /// Drops both the pass and the search.
    pub fn cancel_all(&mut self) {
        self.pass = None;
        self.tasks.clear();
        self.outstanding.clear();
    }

    /// Ends the pass if it has no queries left, and moves the checkpoint if it was complete.
    pub fn finish_pass_if_done(&mut self) {
        if self.has_pass_work() {
            return;
        }
        if let Some(pass) = self.pass.take()
            && let Some(target) = pass.target
            && !pass.is_provisional
        {
            self.checkpoint = target;
        }
    }

    /// Records that the task at the front of the queue has been sent as the query `id`.
    pub fn on_query_sent(&mut self, id: u32, scope: QueryScope, context: &Context) {
        // One timer covers all the outstanding queries, and starts with the first of them.
        if self.outstanding.is_empty() {
            let interval = context.timing.retry_interval();
            self.retry_at = context.now + context.timing.backoff(interval, self.timeouts);
        }
        self.tasks.pop_front();
        self.outstanding.push(OutstandingQuery {
            asker: context.incarnation,
            id,
            scope,
        });
    }

    /// Treats another member's query as this member's own, if a task is waiting to overhear it.
    /// Returns whether one was.
    pub fn adopt_query(&mut self, asker: IncarnationId, query: &Query, context: &Context) -> bool {
        let QueryScope::Origin(origin) = query.scope else {
            return false;
        };
        let waiting = Task::QueryOrOverhear(origin);
        let Some(index) = self.tasks.iter().position(|task| *task == waiting) else {
            return false;
        };

        self.tasks.remove(index);
        self.outstanding.push(OutstandingQuery {
            asker,
            id: query.id,
            scope: query.scope.clone(),
        });
        self.retry_at = context.now + context.timing.retry_interval();
        true
    }

    /// The index of the outstanding query that `answer` replies to.
    pub fn find_query(&self, answer: &Answer) -> Option<usize> {
        self.outstanding
            .iter()
            .position(|query| query.asker == answer.asker && query.id == answer.id)
    }

    /// Whether an answer, whoever asked for it, has all that a pass would bring now.
    pub fn can_replace_pass(&self, answer: &Answer) -> bool {
        let compared = self.checkpoint.revision;
        let reaches_back = answer.complete_since.is_some_and(|since| since <= compared);
        let is_current = answer.summary.revision >= compared;
        reaches_back && is_current && !self.is_comparing_subranges()
    }

    /// Accepts an answer whose entries have all been handled.
    pub fn handle_answer(&mut self, answer: &Answer, own_digest: Digest, context: &Context) {
        let checkpoint = Checkpoint::new(&answer.summary, own_digest);
        let Some(index) = self.find_query(answer) else {
            if self.can_replace_pass(answer) {
                self.cancel_pass();
                self.checkpoint = checkpoint;
            }
            return;
        };

        // The holder answers in order, so any earlier queries, or their answers, have been lost.
        let query = self.outstanding.remove(index);
        self.requeue_oldest(index);

        // The holder is responsive, and gets a new interval for the queries that remain.
        self.timeouts = 0;
        self.skip_until = None;
        self.retry_at = context.now + context.timing.retry_interval();

        match query.scope {
            QueryScope::Keys(keys) => self.advance_pass(keys, answer, checkpoint),
            // A link has left something out. It may never count that as a change again, so only a
            // pass over its whole history is sure to find it.
            QueryScope::Origin(_) if answer.is_provisional => self.reset_checkpoint(),
            QueryScope::Origin(_) => {}
        }
        self.finish_pass_if_done();
    }

    /// Makes the next pass cover the holder's whole history. A pass that is under way goes on,
    /// since the app may be waiting for it, but will not move the checkpoint.
    fn reset_checkpoint(&mut self) {
        self.checkpoint = Checkpoint::default();
        if let Some(pass) = &mut self.pass {
            pass.is_provisional = true;
        }
    }

    /// Applies the answer to a query of the pass, which asked about `keys`.
    fn advance_pass(&mut self, keys: Range<SortKey>, answer: &Answer, checkpoint: Checkpoint) {
        let Some(pass) = &mut self.pass else {
            return;
        };
        pass.target.get_or_insert(checkpoint);
        pass.is_provisional |= answer.is_provisional;

        let AnswerBody::Subranges(subranges) = &answer.body else {
            return;
        };
        let has_room = self.tasks.len() + subranges.len() <= MAX_TASKS;
        match comparisons(&keys, subranges) {
            Some(tasks) if has_room => self.insert_in_key_order(keys.start, tasks),
            _ => {
                debug!(subranges = subranges.len(), "refusing a holder's subranges");
                self.cancel_pass();
            }
        }
    }

    /// Queues the comparisons for a range that begins at `start`. They go after searches and after
    /// lower keys, so that a pass works depth first and finds the oldest origins first.
    fn insert_in_key_order(&mut self, start: SortKey, tasks: Vec<Task>) {
        let goes_before = |task: &&Task| task.keys().is_none_or(|keys| keys.start < start);
        let index = self.tasks.iter().take_while(goes_before).count();
        for task in tasks.into_iter().rev() {
            self.tasks.insert(index, task);
        }
    }

    /// Handles the timeout of the outstanding queries: queues them again, or gives up.
    pub fn handle_timeout(&mut self, context: &Context) {
        self.timeouts += 1;
        let limit = if self.skip_until.is_some() {
            MAX_TIMEOUTS_AFTER_GIVING_UP
        } else {
            MAX_TIMEOUTS
        };
        if self.timeouts < limit {
            self.requeue_oldest(self.outstanding.len());
            return;
        }

        // The checkpoint has not moved, so the holder's next summary starts the pass again.
        self.cancel_all();
        self.timeouts = 0;
        self.skip_until = Some(context.now + context.timing.heartbeat_interval() / 2);
    }

    /// Puts the first `count` outstanding queries back at the front of the queue, in order.
    fn requeue_oldest(&mut self, count: usize) {
        for lost in self.outstanding.drain(..count).rev() {
            self.tasks.push_front(Task::Query(lost.scope));
        }
    }

    pub fn check_invariants(&self) {
        debug_assert_eq!(self.pass.is_some(), self.has_pass_work());
        debug_assert!(self.timeouts < MAX_TIMEOUTS);
    }
}

/// Makes a comparison task for each of the subranges into which a holder has split `keys`.
///
/// Returns `None` unless there are at least two, each non-empty and inside `keys`. That makes every
/// subrange smaller than `keys`, so that a holder cannot have the same range queried for ever.
fn comparisons(keys: &Range<SortKey>, subranges: &[Subrange]) -> Option<Vec<Task>> {
    if subranges.len() < 2 {
        return None;
    }

    let mut tasks = Vec::with_capacity(subranges.len());
    let mut start = keys.start;
    for &subrange in subranges {
        if subrange.end <= start || subrange.end > keys.end {
            return None;
        }
        tasks.push(Task::Compare {
            keys: start..subrange.end,
            theirs: subrange,
        });
        start = subrange.end;
    }
    Some(tasks)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::context;

    const ASKER: IncarnationId = IncarnationId(7);

    fn key(timestamp: i64) -> SortKey {
        SortKey::new(Timestamp(timestamp), MemberId(0))
    }

    fn subranges(ends: &[i64]) -> Vec<Subrange> {
        let subrange = |&end| Subrange {
            end: key(end),
            fingerprint: Digest(1),
            holds_messages: true,
        };
        ends.iter().map(subrange).collect()
    }

    /// A holder whose pass has just sent its first query, with the id 0.
    fn holder_in_pass(context: &Context) -> Holder {
        let mut holder = Holder::new(Timestamp(0), context.now);
        holder.pass = Some(Pass::new(false, None));
        note_sent(&mut holder, 0, QueryScope::ALL);
        holder
    }

    fn note_sent(holder: &mut Holder, id: u32, scope: QueryScope) {
        holder.outstanding.push(OutstandingQuery {
            asker: ASKER,
            id,
            scope,
        });
    }

    /// An answer with no entries.
    fn answer(id: u32, revision: u64) -> Answer {
        Answer {
            asker: ASKER,
            id,
            summary: Summary {
                revision,
                digest: Digest(0),
                newest_age: Duration::ZERO,
                subscription_age: Duration::ZERO,
            },
            complete_since: None,
            is_provisional: false,
            body: AnswerBody::Entries(Vec::new()),
        }
    }

    #[test]
    fn a_pass_moves_the_checkpoint_to_the_revision_of_its_first_answer() {
        let context = context();
        let mut holder = holder_in_pass(&context);
        let mut split = answer(0, 5);
        split.body = AnswerBody::Subranges(subranges(&[10, 20]));
        holder.handle_answer(&split, Digest(0), &context);
        assert_eq!(holder.tasks.len(), 2);
        assert_eq!(holder.checkpoint.revision, 0);

        // The first subrange matches, and the second is queried.
        holder.tasks.clear();
        note_sent(&mut holder, 1, QueryScope::Keys(key(10)..key(20)));
        holder.handle_answer(&answer(1, 8), Digest(0), &context);
        assert!(holder.pass.is_none());
        assert_eq!(holder.checkpoint.revision, 5);
    }

    #[test]
    fn a_provisional_answer_ends_the_pass_without_moving_the_checkpoint() {
        let context = context();
        let mut holder = holder_in_pass(&context);
        let mut provisional = answer(0, 5);
        provisional.is_provisional = true;

        holder.handle_answer(&provisional, Digest(0), &context);
        assert!(holder.pass.is_none());
        assert_eq!(holder.checkpoint.revision, 0);
    }

    #[test]
    fn a_complete_answer_to_another_member_replaces_a_pass() {
        let context = context();
        let mut holder = holder_in_pass(&context);
        let mut overheard = answer(0, 5);
        overheard.asker = IncarnationId(8);
        overheard.complete_since = Some(0);

        holder.handle_answer(&overheard, Digest(0), &context);
        assert!(!holder.is_busy());
        assert_eq!(holder.checkpoint.revision, 5);
    }

    #[test]
    fn an_answer_out_of_order_requeues_the_earlier_queries() {
        let context = context();
        let mut holder = holder_in_pass(&context);
        note_sent(&mut holder, 1, QueryScope::Origin(MemberId(1)));

        holder.handle_answer(&answer(1, 5), Digest(0), &context);
        assert!(holder.outstanding.is_empty());
        assert_eq!(holder.tasks, [Task::Query(QueryScope::ALL)]);
    }

    #[test]
    fn subranges_must_narrow_the_range() {
        let keys = key(10)..key(30);
        assert!(comparisons(&keys, &subranges(&[20, 30])).is_some());

        for ends in [&[30][..], &[10, 30], &[25, 20], &[20, 40]] {
            assert_eq!(comparisons(&keys, &subranges(ends)), None);
        }
    }
}
