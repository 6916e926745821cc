//! Schedules roster requests, and expires the peers that have fallen quiet.
//!
//! A roster request both fetches a roster and probes whether its target is alive. Many members may
//! want to make the same request, and the answer goes to all of them. So each waits for a random
//! time, and takes an overheard request for its own.
//!
//! A peer's deadlines move with each of its datagrams, so they are not kept in a queue. Instead a
//! *sweep* visits all peers at the earliest time that one of them could need attention.

use std::time::Instant;

use super::{Peers, unsubscribe_all};
use crate::context::Context;
use crate::event::Departure;
use crate::log::debug;
use crate::names::IncarnationId;

impl Peers {
    /// Schedules a request for a peer's roster and its lanes' statuses, unless one is scheduled.
    pub fn request_roster(&mut self, incarnation: IncarnationId, context: &mut Context) {
        if let Some(peer) = self.peers.get_mut(&incarnation)
            && !peer.request_timer.is_set()
        {
            // The fixed part of the delay lets a roster that is already on its way arrive first.
            let request_at = context.random_reply_time() + context.timing.round_trip / 4;
            peer.request_timer.set(request_at);
            self.sweep_timer.set_no_later_than(request_at);
        }
    }

    /// Handles another member's roster request to `target`. It replaces this member's own.
    pub fn overhear_roster_request(&mut self, target: IncarnationId, context: &mut Context) {
        if let Some(peer) = self.peers.get_mut(&target)
            && peer.request_timer.is_set()
        {
            peer.on_roster_requested(context);
            if let Some(retry_at) = peer.request_timer.deadline() {
                self.sweep_timer.set_no_later_than(retry_at);
            }
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.sweep_timer.deadline()
    }

    /// If the sweep is due, expires quiet peers, queues requests, and schedules the next sweep.
    pub fn handle_timeout(&mut self, context: &mut Context) {
        let now = context.now;
        if !self.sweep_timer.take_if_due(now) {
            return;
        }

        for (&incarnation, peer) in self.peers.iter_mut().filter(|(_, peer)| peer.is_live) {
            // An expired peer keeps its roster, but has no deadlines until it is heard again.
            if now >= peer.expires_at() {
                debug!(?incarnation, silence = ?(now - peer.last_heard), "peer has expired");
                if peer.counts_as_member() {
                    context.timing.group_size -= 1;
                }
                peer.is_live = false;
                peer.request_timer.clear();
                self.changes
                    .extend(unsubscribe_all(peer, Departure::Expired));
                continue;
            }

            peer.probe_if_suspect(context);
            if peer.request_timer.is_due(now) {
                peer.on_roster_requested(context);
                // A silent member keeps the schedule going, but queues nothing.
                if !context.config.silent {
                    debug!(?incarnation, attempt = peer.requests, "requesting roster");
                    self.pending_requests.insert(incarnation);
                }
            }

            // Sweep again when the peer would next change state, or its next request is due.
            let next_transition = if now < peer.suspect_at() {
                peer.suspect_at()
            } else {
                peer.expires_at()
            };
            self.sweep_timer.set_no_later_than(next_transition);
            if let Some(request_at) = peer.request_timer.deadline() {
                self.sweep_timer.set_no_later_than(request_at);
            }
        }
        self.check_invariants(context);
    }
}
