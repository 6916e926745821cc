//! Connects each channel's history to its lanes and to the inbox.

use std::time::Instant;

use super::Endpoint;
use crate::error::Discard;
use crate::event::{Departure, Message};
use crate::history::History;
use crate::members::Seat;
use crate::names::{ChannelId, MemberId, RunId};
use crate::ranges::Ranges;
use crate::send::{Channel, Stock};
use crate::timing::earliest;
use crate::wire::{Draft, Frame, Holding, Position};

impl Endpoint {
    /// Asks for the channel's reliable messages from before this member joined. They come as
    /// [history](Message::is_history), followed by [`CaughtUp`](crate::Event::CaughtUp).
    pub fn fetch_history(&mut self, now: Instant, channel: ChannelId) {
        self.advance(now);
        if let Some(history) = self.histories.get_mut(&channel) {
            history.seeker.want_past(&mut self.inbox, &mut self.context);
        }
    }

    /// The reliable messages that this member holds for a channel, its own included, oldest first.
    pub fn history(&self, channel: ChannelId) -> Vec<Message> {
        let Some((history, own)) = self.histories.get(&channel).zip(self.channels.get(&channel)) else {
            return Vec::new();
        };
        let others = history
            .archive
            .logs
            .values()
            .flat_map(|log| log.from(0).map(|unit| unit.to_message(&log.origin)));
        let mut messages: Vec<Message> = others
            .chain(
                own.reliable()
                    .from(0)
                    .take_while(|unit| unit.credit.is_none())
                    .map(|unit| unit.to_message(self.member())),
            )
            .collect();
        messages.iter_mut().for_each(|message| message.is_history = true);
        Message::sort(&mut messages);
        messages
    }

    /// Members that were both there without hearing each other may each have what the other lacks.
    pub(super) fn meet(&mut self, id: ChannelId, seat: &Seat) {
        let Some(History { seeker, .. }) = self.histories.get_mut(&id) else { return };
        let lately = self.context.time().before(self.context.timing.discovery());
        if seat.joined < lately && (seeker.joined < lately || seeker.wants_past()) {
            seeker.survey(&mut self.context);
        }
    }

    pub(super) fn part(&mut self, id: ChannelId, seat: &Seat, departure: Departure) {
        let Self { context, histories, inbox, peers, .. } = self;
        let Some(History { seeker, .. }) = histories.get_mut(&id) else { return };
        let has_company = peers.seats_in(&seat.name).next().is_some() && !context.config.silent;
        match inbox.order_of(id, seat.member.id()).filter(|order| order.awaited().next().is_some()) {
            Some(_) if has_company && !seat.member.is_link() => seeker.look_for(seat.member.id(), context),
            Some(order) => order.abandon(0..order.known, context),
            None if has_company && departure == Departure::Expired => seeker.survey(context),
            None => {}
        }
        seeker.forget_holder(seat.run, inbox, context);
    }

    pub(super) fn handle_fetch(
        &mut self,
        run: RunId,
        channel: ChannelId,
        origin: MemberId,
        missing: Ranges<Position>,
    ) {
        let is_reader = self.channels.get(&channel).is_some_and(|channel| channel.has_reader(run));
        if let Some(history) = self.histories.get_mut(&channel).filter(|_| is_reader) {
            history.courier.request(run, origin, missing, &self.context);
        }
    }

    /// Takes a survey, holding or relay, which names the channel by its sender's number.
    pub(super) fn handle_history(&mut self, run: RunId, theirs: ChannelId, frame: Frame<'_>) {
        let Some(id) = self.inbox.channel_of((run, theirs)) else { return };
        let is_from_link = self.inbox.seat((run, theirs)).is_some_and(|seat| seat.member.is_link());
        let own_holding = match &frame {
            Frame::Holding(_, holding) => {
                let is_owed = self.histories.get(&id).is_some_and(|history| {
                    self.context.time().before(holding.newest) > history.seeker.joined
                });
                if let Some(last) = holding.numbers.iter().next_back().filter(|_| is_from_link) {
                    self.owe_receipt(id, &holding.origin, if is_owed { 0 } else { last.end });
                }
                self.holding(id, holding.origin.id())
            }
            Frame::Relay(_, relay) => {
                self.owe_receipt(id, &relay.origin, 0);
                None
            }
            _ => None,
        };
        let Self { context, histories, inbox, presence, peers, .. } = self;
        let Some(History { archive, herald, seeker, .. }) = histories.get_mut(&id) else { return };
        match frame {
            Frame::Holding(_, holding) => {
                let is_covered = |own: Holding| {
                    (holding.is_absent || !own.is_absent)
                        && own.numbers.iter().all(|numbers| holding.numbers.covers(&numbers))
                };
                // A link's holding also asks for receipts, so no other stands for it.
                if own_holding.is_some_and(is_covered) && (is_from_link || !context.config.is_link()) {
                    herald.note_mention(holding.origin.id(), holding.is_absent, context.now);
                }
                if holding.origin.id() != presence.member.id() {
                    seeker.handle_holding((run, theirs), holding, inbox, context);
                }
            }
            Frame::Relay(_, relay) => match seeker.handle_relay((run, theirs), relay, inbox, context) {
                Err(reason @ Discard::Undecodable) => {
                    context.stats.discard(reason);
                    peers.ask(run, context);
                }
                other => other.unwrap_or_else(|reason| context.stats.discard(reason)),
            },
            _ => {
                seeker.note_survey(context);
                let own =
                    self.channels.get(&id).and_then(Channel::sent_reliable).map(|_| presence.member.id());
                herald.answer(archive.logs.keys().copied().chain(own), context);
            }
        }
    }

    fn holding(&self, channel: ChannelId, origin: MemberId) -> Option<Holding> {
        let now = self.context.time();
        if origin == self.member().id() {
            let (numbers, newest) = self.channels.get(&channel)?.sent_reliable()?;
            return Some(Holding::new(
                self.member().clone(),
                &Ranges::from_iter([numbers]),
                now.after(newest),
                false,
            ));
        }
        let log = self.histories.get(&channel)?.archive.logs.get(&origin)?;
        // What is on its way need not be fetched as well.
        let carrier = self.channels.get(&channel).filter(|_| self.context.config.is_link());
        Some(log.holding(
            carrier.into_iter().flat_map(|carrier| carrier.under_way(origin)),
            !self.is_served(channel, origin),
            now,
        ))
    }

    /// Whether someone else answers for an origin's messages here: the origin itself, or its link.
    fn is_served(&self, channel: ChannelId, origin: MemberId) -> bool {
        self.inbox.is_attended(channel, origin)
            || !self.context.config.is_link() && self.guest(channel, origin).is_some()
    }

    pub(super) fn history_timer_due(&self) -> Option<Instant> {
        earliest(
            self.histories
                .awake()
                .map(|(_, history)| history.timer_due(&self.context))
                .chain([self.histories.next_alarm()]),
        )
    }

    pub(super) fn handle_history_timeout(&mut self) {
        self.histories.ring(self.context.now);
        for History { archive, seeker, .. } in self.histories.awake_mut() {
            archive.handle_timeout(&self.context);
            seeker.handle_timeout(&mut self.inbox, &mut self.context);
        }
    }

    pub(super) fn history_transmit_due(&self) -> Option<Instant> {
        earliest(self.histories.awake().flat_map(|(_, History { herald, courier, seeker, .. })| {
            let offers = earliest([herald.transmit_due(), courier.next_origin().map(|_| self.context.now)]);
            [seeker.transmit_due(&self.context), offers.map(|due| self.history_pacer.allows(due))]
        }))
    }

    /// Writes surveys and fetches, and with a heartbeat one holding for each channel.
    pub(super) fn write_history_control(&mut self, draft: &mut Draft<'_>, has_beat: bool) {
        self.histories
            .awake_mut()
            .for_each(|history| history.seeker.write(draft, &mut self.inbox, &mut self.context));
        if !has_beat {
            return;
        }
        let turns = self.histories.iter().filter_map(|(&id, History { archive, herald, .. })| {
            let absent = archive.logs.keys().copied().filter(|&origin| !self.is_served(id, origin));
            Some((id, herald.next_in_turn(absent, &self.context)?))
        });
        for (id, origin) in turns.collect::<Vec<_>>() {
            self.write_holding(draft, id, origin);
        }
    }

    /// Says whether there was room.
    fn write_holding(&mut self, draft: &mut Draft<'_>, id: ChannelId, origin: MemberId) -> bool {
        let holding = self.holding(id, origin).unwrap_or_else(|| Holding::nothing_of(origin));
        let is_absent = holding.is_absent;
        let fits = draft.push(&Frame::Holding(id, holding));
        if let Some(history) = self.histories.get_mut(&id).filter(|_| fits) {
            history.herald.note_mention(origin, is_absent, self.context.now);
        }
        fits
    }

    /// Writes holdings and relays. They take at most half the link, which other members' live traffic shares.
    pub(super) fn write_history(&mut self, draft: &mut Draft<'_>) {
        let (now, room) = (self.context.now, draft.room());
        let is_due = |history: &History| {
            history.courier.next_origin().is_some()
                || history.herald.transmit_due().is_some_and(|due| due <= now)
        };
        let due = self
            .histories
            .awake()
            .filter(|(_, history)| self.history_pacer.allows(now) <= now && is_due(history));
        for id in due.map(|(id, _)| *id).collect::<Vec<_>>() {
            while let Some(origin) =
                self.histories.get_mut(&id).and_then(|history| history.herald.next_owed(&self.context))
                && self.write_holding(draft, id, origin)
            {}
            self.write_relays(draft, id);
        }
        let spent = self.context.timing.airtime(2 * (room - draft.room()));
        self.history_pacer.record(now, spent);
    }

    fn write_relays(&mut self, draft: &mut Draft<'_>, id: ChannelId) {
        let Self { context, histories, channels, presence, .. } = self;
        let Some((History { archive, herald, courier, .. }, channel)) =
            histories.get_mut(&id).zip(channels.get_mut(&id))
        else {
            return;
        };
        let (own, packer) = channel.reliable_and_packer();
        while let Some(origin) = courier.next_origin() {
            let had_all = match archive.logs.get_mut(&origin) {
                Some(log) => courier.serve(draft, (id, &log.origin.clone()), log, packer, context),
                None if origin == presence.member.id() && !context.config.is_link() => {
                    courier.serve(draft, (id, &presence.member), own, packer, context)
                }
                None => {
                    courier.cancel(origin);
                    Some(false)
                }
            };
            match had_all {
                None => return,
                Some(false) => herald.owe(origin, context.now),
                Some(true) => {}
            }
        }
    }
}
