//! Decides what to do next about one origin.
//!
//! A *review* looks at the origin's stream and pending fetch as they are now, and does whatever has
//! become possible. It runs after every change to either, and on a timer while the fetch is
//! pending. So the code that makes a change need not work out its consequences.

use super::HistoryFetcher;
use super::pending_fetch::PendingFetch;
use crate::context::Context;
use crate::history::archive::Archive;
use crate::history::start_policy::ProposedStart;
use crate::log::debug;
use crate::names::MemberId;
use crate::receive::{Certainty, ReorderBuffer};

impl HistoryFetcher {
    /// Reviews one origin. This may start its stream, report gaps, queue a search, schedule a
    /// fetch, and open or close its pending fetch.
    pub fn review(&mut self, id: MemberId, archive: &mut Archive, context: &mut Context) {
        let Some(origin) = archive.get(id) else {
            // The archive has forgotten the origin.
            self.close(id, archive, context);
            return;
        };
        self.reassembly.discard_received(&origin.buffer);

        // This is the usual case: the origin's own lane supplies everything.
        if !self.is_pending(id) && origin.buffer.needed_from_holders().is_empty() {
            return;
        }
        let entry = self.pending.entry(id);
        let pending = entry.or_insert_with(|| PendingFetch::new(context.now));

        // A silent member cannot fetch, so its stream must not wait for what is offered. It
        // compares histories again when it may transmit.
        if context.config.silent {
            pending.clear_offers();
        }

        decide_start(id, pending, archive, context);

        let cursor_before = archive.get(id).and_then(|origin| origin.buffer.cursor());
        let has_unsearched_holes = report_gaps(id, pending, archive, context);
        let Some(origin) = archive.get(id) else {
            return;
        };
        let stream = &origin.buffer;
        if !stream.is_reachable() && has_delivered_since(stream, cursor_before) {
            self.has_unblocked_messages = true;
        }

        let needs_search = has_unsearched_holes || pending.needs_search_for_start(stream, context);
        if needs_search && pending.may_begin_search(context.now) {
            self.search_queue.insert(id);
        }

        // An offer can be useful even if the stream waits for nothing, since the app may want
        // messages from before the stream's start.
        let is_finished = !needs_search
            && pending.proposed_start.is_none()
            && stream.needed_from_holders().is_empty()
            && !pending.has_useful_offer(stream);
        if is_finished {
            self.close(id, archive, context);
            return;
        }

        let next_review = context.now + context.timing.retry_interval();
        self.review_timer.set_no_later_than(next_review);

        // Relays are multicast. The random delay lets one member's fetch serve others that lack
        // the same messages.
        if !self.fetch_timer.is_set() && !stream.is_paused && pending.has_request(stream, context) {
            self.fetch_timer.set(context.random_reply_time());
        }
    }

    /// Closes an origin's pending fetch, if it has one.
    fn close(&mut self, id: MemberId, archive: &mut Archive, context: &Context) {
        let Some(pending) = self.pending.remove(&id) else {
            return;
        };
        self.search_queue.remove(&id);

        // With the holders' timeline, this member's fingerprint of the origin matches theirs even
        // if some messages never came. Later passes then skip the origin.
        if let Some(timeline) = pending.timeline {
            archive.adopt_timeline(id, timeline, context);
        }
        archive.remove_if_blank(id);
    }
}

/// Starts an origin's stream if the evidence is good enough, or moves an uncertain start back.
fn decide_start(
    id: MemberId,
    pending: &mut PendingFetch,
    archive: &mut Archive,
    context: &mut Context,
) {
    let Some(origin) = archive.get(id) else {
        return;
    };
    let stream = &origin.buffer;
    let has_started = stream.start().is_some();

    let Some(proposed) = pending.proposed_start else {
        // Messages have come through a link, but neither the origin nor any holder can say what
        // came before them. Start with the first of them, or they would be held for ever.
        let is_stranded = !has_started && !stream.is_reachable() && !stream.received().is_empty();
        if is_stranded
            && !pending.needs_search_for_start(stream, context)
            && let Some(origin) = archive.get_mut_out_of_band(id)
        {
            debug!(origin = %id, "guessing the start of a stream");
            origin.buffer.guess_start(origin.buffer.known_end, context);
        }
        return;
    };

    // A stream that has not started keeps the proposal for a later review. One that has started
    // uses it or rejects it at once.
    if !has_started && !pending.should_accept_start(&proposed, stream, context) {
        return;
    }
    pending.proposed_start = None;
    if has_started && !may_correct_start(&proposed, stream) {
        return;
    }

    let Some(origin) = archive.get_mut_out_of_band(id) else {
        return;
    };
    debug!(origin = %id, start = ?proposed.start, "applying a holder's start");
    let newly_wanted = origin.buffer.start_at(proposed.start, context);
    // The start has moved back, over messages that no search was looking for.
    if !newly_wanted.is_empty() {
        pending.invalidate_searches();
    }
}

/// Whether a proposal may change the start of a stream that has one. A guess does not overrule a
/// reachable origin, and nothing overrules an exact start.
fn may_correct_start(proposed: &ProposedStart, stream: &ReorderBuffer) -> bool {
    let is_guess_against_origin =
        proposed.start.certainty == Certainty::Guessed && stream.is_reachable();
    stream.certainty() != Certainty::Exact && !is_guess_against_origin
}

/// Gives up on the missing messages that a search has shown no holder to have. Returns whether
/// there are others that nobody has offered, and that need a search.
fn report_gaps(
    id: MemberId,
    pending: &mut PendingFetch,
    archive: &mut Archive,
    context: &mut Context,
) -> bool {
    let Some(origin) = archive.get(id) else {
        return false;
    };
    let unoffered = pending.unoffered(&origin.buffer);
    let Some(last_unoffered) = unoffered.last() else {
        return false;
    };

    // Without the possibility of a search, all of them are lost. A silent member cannot ask, and
    // nobody keeps the messages of a link's own lane.
    let searched_before = pending.conclude_search(context);
    let can_search = !context.config.silent && !origin.buffer.member.is_link();
    let lost_before = if can_search {
        searched_before
    } else {
        u64::MAX
    };

    for lost in unoffered.overlaps(0..lost_before) {
        if let Some(origin) = archive.get_mut_out_of_band(id) {
            debug!(origin = %id, numbers = ?lost, "giving up on messages with no holder");
            origin.buffer.abandon(lost, context);
        }
    }
    last_unoffered.end > lost_before
}

/// Whether a stream has delivered any message since its cursor was at `earlier`. Passing over a gap
/// does not count.
fn has_delivered_since(stream: &ReorderBuffer, earlier: Option<u64>) -> bool {
    match (earlier, stream.cursor()) {
        (Some(from), Some(to)) if from < to => {
            stream.received().overlaps(from..to).next().is_some()
        }
        _ => false,
    }
}
