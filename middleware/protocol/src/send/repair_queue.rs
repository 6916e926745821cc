//! The retransmissions that readers have requested, in the order in which to serve them.
//!
//! Each lane has a [`RepairQueue`] for its NACKs, and history has one for each origin that it
//! relays. Requests are served first come, first served. Three rules keep repairs from taking all
//! of the sender's rate:
//!
//! - A request is ignored as far as it asks for what has only just been retransmitted. This is like
//!   the sender's holdoff in NORM (RFC 5740), but it applies to each range separately.
//! - One request draws at most [`MAX_DATAGRAMS_PER_REQUEST`] datagrams.
//! - A reader that keeps asking for the same data runs out of credit: see [`Account`].

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Instant;

use crate::context::Context;
use crate::limits;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::range_set::RangeSet;
use crate::wire::Position;

/// The most datagrams that one request draws. A reader that is far behind asks again as they
/// arrive, so it sets its own pace and cannot hold up the others.
const MAX_DATAGRAMS_PER_REQUEST: u32 = 64;

/// The credit that a reader starts with. A unit of credit pays for one repeated repair frame.
const INITIAL_CREDIT: i32 = 64;
/// The credit that a reader earns for each first repair, and for each retry interval that passes.
/// More tolerates heavier loss, and gives more to a reader that never stops asking.
const CREDIT_EARNED: i32 = 4;
/// The most credit that a reader can save up, which bounds a burst of repeated repairs.
const MAX_CREDIT: i32 = 1024;
/// The most accounts. Accounts are not closed when readers leave, so there is room to spare.
const MAX_ACCOUNTS: usize = 2 * limits::MEMBERS;

/// The pending retransmissions of one stream of messages.
///
/// To serve it, [`peek`](Self::peek) at the next range, write a frame that covers the start of that
/// range, and report the frame with [`mark_served`](Self::mark_served).
///
/// # Invariants
///
/// - Every request wants something, and may draw at least one more datagram.
/// - `requests` has at most one entry for each requester.
/// - `accounts` has at most [`MAX_ACCOUNTS`] entries.
#[derive(Debug, Default)]
pub(crate) struct RepairQueue {
    /// The front request is the one that is being served.
    requests: VecDeque<Request>,
    accounts: BTreeMap<IncarnationId, Account>,
    /// The repairs that may still be on their way to the readers, oldest first.
    recent: VecDeque<RecentRepair>,
}

/// What one requester is still waiting for.
#[derive(Debug)]
struct Request {
    requester: Requester,
    wanted: RangeSet<Position>,
    datagrams_left: u32,
}

/// Who wants a retransmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Requester {
    Reader(IncarnationId),
    /// The sender itself, which repeats announcements and latest values unasked.
    Sender,
}

/// A range that has just been retransmitted.
#[derive(Debug)]
struct RecentRepair {
    range: Range<Position>,
    /// A request that arrives before this time was sent before the repair could have arrived.
    holdoff_until: Instant,
}

impl RepairQueue {
    /// Queues a reader's request. It replaces the reader's earlier request, if that is still
    /// queued, and takes over its place.
    pub fn request(
        &mut self,
        reader: IncarnationId,
        mut wanted: RangeSet<Position>,
        context: &Context,
    ) {
        let account = self.open_account(reader, context.now);
        account.refill(context);
        if !account.has_credit() {
            debug!(?reader, "ignoring a repair request: no credit");
            return;
        }

        // The request has probably crossed any repair that is still on its way. If that repair is
        // lost too, the reader will ask again.
        self.expire_recent(context.now);
        for repair in &self.recent {
            wanted.remove(repair.range.clone());
        }
        debug!(?reader, positions = ?wanted, "queueing repairs");

        let request = self.find_or_add(Requester::Reader(reader));
        request.wanted = wanted;
        request.datagrams_left = MAX_DATAGRAMS_PER_REQUEST;
        self.remove_finished();
    }

    /// Queues a message that the sender repeats without being asked. No limit applies to these.
    pub fn push_unsolicited(&mut self, number: u64) {
        let range = Position::range_of(number..number + 1);
        self.find_or_add(Requester::Sender).wanted.insert(range);
        self.remove_finished();
    }

    /// The next range to retransmit.
    pub fn peek(&self) -> Option<Range<Position>> {
        self.requests.front()?.wanted.first()
    }

    /// Records that a frame has been written which covers `range`.
    pub fn mark_served(&mut self, range: Range<Position>, context: &Context) {
        self.expire_recent(context.now);

        // Only the reader whose turn it is pays for the frame.
        if let Some(request) = self.requests.front_mut()
            && let Requester::Reader(reader) = request.requester
            && let Some(account) = self.accounts.get_mut(&reader)
        {
            account.record_repair(&range);
            if !account.has_credit() {
                debug!(?reader, "cutting a repair request short: no credit");
                request.datagrams_left = 0;
            }
        }

        // The frame goes to the whole group, so it serves everyone who asked for it.
        for request in &mut self.requests {
            request.wanted.remove(range.clone());
        }

        // A reader that misses this frame cannot ask again within a round trip. The holdoff is
        // somewhat shorter, so that it does not swallow such a request.
        let holdoff = context.timing.round_trip * 3 / 4;
        self.recent.push_back(RecentRepair {
            range,
            holdoff_until: context.now + holdoff,
        });
        self.remove_finished();
    }

    /// Counts a full datagram against the request that is being served.
    pub fn count_datagram(&mut self) {
        if let Some(request) = self.requests.front_mut() {
            request.datagrams_left -= 1;
        }
        self.remove_finished();
    }

    /// The reader's account, which is created if it has none.
    fn open_account(&mut self, reader: IncarnationId, now: Instant) -> &mut Account {
        if self.accounts.len() >= MAX_ACCOUNTS {
            // Incarnation ids are random, so this evicts an arbitrary account. Its reader only goes
            // back to the initial credit.
            self.accounts.pop_first();
        }
        self.accounts.entry(reader).or_insert(Account::new(now))
    }

    /// The requester's entry. If it has none, an empty one is added at the back of the queue.
    fn find_or_add(&mut self, requester: Requester) -> &mut Request {
        let mut requests = self.requests.iter();
        let found = requests.position(|request| request.requester == requester);
        let index = found.unwrap_or(self.requests.len());
        if found.is_none() {
            self.requests.push_back(Request {
                requester,
                wanted: RangeSet::default(),
                datagrams_left: u32::MAX,
            });
        }
        &mut self.requests[index]
    }

    /// Forgets the repairs whose holdoff has ended.
    fn expire_recent(&mut self, now: Instant) {
        while let Some(oldest) = self.recent.front()
            && oldest.holdoff_until <= now
        {
            self.recent.pop_front();
        }
    }

    /// Drops the requests that have been satisfied or have used up their datagrams. Every mutator
    /// ends with this, which restores the invariants.
    fn remove_finished(&mut self) {
        self.requests
            .retain(|request| !request.wanted.is_empty() && request.datagrams_left > 0);
        debug_assert!(self.accounts.len() <= MAX_ACCOUNTS);
    }
}

/// A token bucket that limits one reader's repeated repairs.
///
/// A repair is a *first* repair if it lies beyond all that the reader has had repaired, and is
/// otherwise *repeated*. First repairs and the passing of time earn credit, and repeated repairs
/// spend it. So a reader with ordinary loss never runs out, and one that asks for the same message
/// without end gets only a trickle.
#[derive(Debug)]
struct Account {
    /// The end of the furthest repair that the reader has been sent.
    repaired_up_to: Position,
    /// Never more than [`MAX_CREDIT`].
    credit: i32,
    refilled_at: Instant,
}

impl Account {
    fn new(now: Instant) -> Self {
        Self {
            repaired_up_to: Position::START,
            credit: INITIAL_CREDIT,
            refilled_at: now,
        }
    }

    fn has_credit(&self) -> bool {
        self.credit > 0
    }

    /// Adds the credit for the whole retry intervals that have passed since the last refill.
    fn refill(&mut self, context: &Context) {
        let elapsed = context.now - self.refilled_at;
        let intervals = elapsed.div_duration_f32(context.timing.retry_interval()) as i32;
        if intervals > 0 {
            self.earn(intervals.saturating_mul(CREDIT_EARNED));
            self.refilled_at = context.now;
        }
    }

    /// Accounts for one frame that was sent at this reader's request.
    fn record_repair(&mut self, range: &Range<Position>) {
        let is_first_repair = range.start >= self.repaired_up_to;
        if is_first_repair {
            self.earn(CREDIT_EARNED);
        } else {
            self.credit -= 1;
        }
        self.repaired_up_to = self.repaired_up_to.max(range.end);
    }

    fn earn(&mut self, credit: i32) {
        self.credit = self.credit.saturating_add(credit).min(MAX_CREDIT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::send::testing::positions;
    use crate::testing;

    const ALICE: IncarnationId = IncarnationId(1);
    const BOB: IncarnationId = IncarnationId(2);

    #[test]
    fn one_repair_serves_every_reader_that_asked() {
        let context = testing::context();
        let mut queue = RepairQueue::default();
        queue.request(ALICE, positions(5..6), &context);
        queue.request(BOB, positions(5..8), &context);

        queue.mark_served(Position::range_of(5..6), &context);
        assert_eq!(queue.peek(), Some(Position::range_of(6..8)));
    }

    #[test]
    fn a_request_that_crosses_a_repair_is_ignored() {
        let mut context = testing::context();
        let mut queue = RepairQueue::default();
        queue.request(ALICE, positions(5..6), &context);
        queue.mark_served(Position::range_of(5..6), &context);

        queue.request(BOB, positions(5..6), &context);
        assert_eq!(queue.peek(), None);

        context.advance(context.now + context.timing.round_trip);
        queue.request(BOB, positions(5..6), &context);
        assert_eq!(queue.peek(), Some(Position::range_of(5..6)));
    }

    #[test]
    fn a_long_request_gives_way_to_the_next() {
        let context = testing::context();
        let mut queue = RepairQueue::default();
        queue.request(ALICE, positions(0..1_000_000), &context);
        queue.request(BOB, positions(7..8), &context);

        for _ in 0..MAX_DATAGRAMS_PER_REQUEST {
            assert_eq!(queue.peek(), Some(Position::range_of(0..1_000_000)));
            queue.count_datagram();
        }
        assert_eq!(queue.peek(), Some(Position::range_of(7..8)));
    }

    #[test]
    fn repeated_repairs_use_up_credit_and_time_restores_it() {
        let mut context = testing::context();
        let mut account = Account::new(context.now);
        let range = Position::range_of(5..6);
        account.record_repair(&range);

        for _ in 0..INITIAL_CREDIT + CREDIT_EARNED {
            assert!(account.has_credit());
            account.record_repair(&range);
        }
        assert!(!account.has_credit());

        context.advance(context.now + context.timing.retry_interval() * 3 / 2);
        account.refill(&context);
        assert_eq!(account.credit, CREDIT_EARNED);
    }
}
