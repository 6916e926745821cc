//! Passes the received frames that concern history to the history of their channel.

use std::ops::Range;

use super::Router;
use crate::error::Discard;
use crate::history::HistoryPeer;
use crate::names::{ChannelId, IncarnationId, MemberId, PeerChannel};
use crate::range_set::RangeSet;
use crate::wire::{Frame, Holding, Position, Query, Relay};

impl Router<'_> {
    pub(super) fn route_query(&mut self, asker: IncarnationId, query: Query) {
        if query.holder == self.context.incarnation {
            // An answer uses no codebook, so it can be given even if the asker is not known yet.
            if let Some(history) = self.histories.get_mut(query.channel) {
                history.handle_query(asker, query, self.context);
            }
            return;
        }
        let holder = PeerChannel::new(query.holder, query.channel);
        if let Some(channel) = self.inbox.channel_of(holder)
            && let Some(history) = self.histories.get_mut(channel)
        {
            history.overhear_query(asker, &query, self.context);
        }
    }

    pub(super) fn route_fetch(
        &mut self,
        asker: IncarnationId,
        channel: ChannelId,
        origin: MemberId,
        missing: RangeSet<Position>,
    ) {
        // Relays are coded with this member's codebook, which only its known readers follow.
        let sender = self.senders.get(channel);
        if !sender.is_some_and(|sender| sender.feature_gate.has_reader(asker)) {
            self.peers.request_roster(asker, self.context);
        } else if let Some(history) = self.histories.get_mut(channel) {
            history.handle_fetch(asker, origin, missing, self.context);
        }
    }

    /// Routes a history frame that names its channel by its sender's number.
    pub(super) fn route_history_frame(&mut self, peer: PeerChannel, frame: Frame<'_>) {
        let Some(channel) = self.inbox.channel_of(peer) else {
            return;
        };
        let Some(subscription) = self.inbox.subscription(peer) else {
            return;
        };
        let from = HistoryPeer::new(channel, subscription);

        let histories = &mut *self.histories;
        match frame {
            Frame::Summary(_, summary) => {
                histories.handle_summary(from, &summary, self.senders, self.context);
            }
            Frame::Answer(_, answer) => {
                histories.handle_answer(from, &answer, self.senders, self.context);
            }
            Frame::Survey(_) => histories.handle_survey(from, self.senders, self.context),
            Frame::NotHeld {
                origin, numbers, ..
            } => self.route_not_held(from, origin, numbers),
            Frame::Holding(_, holding) => self.route_holding(from, &holding),
            Frame::Relay(_, relay) => self.route_relay(from, relay),
            _ => {}
        }
    }

    /// From a link, a not-held frame is also a request for a receipt.
    fn route_not_held(&mut self, from: HistoryPeer, origin: MemberId, numbers: Range<u64>) {
        if from.is_link {
            self.schedule_receipt(from.channel, origin, Some(numbers.end));
        }
        self.histories
            .handle_not_held(from, origin, numbers, self.context);
    }

    /// From a link, a holding is also a request for a receipt.
    fn route_holding(&mut self, from: HistoryPeer, holding: &Holding) {
        let histories = &mut *self.histories;
        if from.is_link {
            let remote = &mut *self.remote;
            remote.answer_holding(from.channel, holding, histories, self.senders, self.context);
        }
        histories.handle_holding(from, holding, self.senders, self.remote, self.context);
    }

    fn route_relay(&mut self, from: HistoryPeer, relay: Relay<'_>) {
        self.schedule_receipt(from.channel, relay.origin.id(), None);
        self.with_inbox(|parts| {
            let context = &mut *parts.context;
            let outcome = parts
                .histories
                .handle_relay(from, relay, parts.inbox, context);
            if let Err(reason) = outcome {
                context.stats.count_drop(reason);
                // The answer to a roster request shows which of the peer's templates are missing.
                if reason == Discard::Undecodable {
                    parts.peers.request_roster(from.id.incarnation, context);
                }
            }
        });
    }
}
