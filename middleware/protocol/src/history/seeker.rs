//! Finds and fetches the reliable messages that their senders cannot supply.

use std::collections::BTreeMap;
use std::time::Instant;

use tersecast_codec::unpack;

use crate::context::Context;
use crate::error::Discard;
use crate::event::Event;
use crate::limits;
use crate::names::{ChannelId, Member, MemberId, RunId};
use crate::ranges::Ranges;
use crate::receive::{Assembler, Inbox, Order, Whole};
use crate::send::Unit;
use crate::timing::{Timer, earliest};
use crate::wire::{Draft, Frame, Holding, LaneFrame, Position, Relay, Stamp};

/// A survey is sent this often, in case it or its answers are lost.
const ROUNDS: u32 = 4;
const OFFERS_KEPT: usize = 4;
/// After this many fetches with no answer, another holder is looked for.
const MOST_UNANSWERED: u32 = 10;
const ORIGINS_AT_ONCE: usize = 8;
const RANGES_IN_A_FETCH: usize = 12;
/// Most of what one fetch draws, so that the next is there before the holder runs out.
const FRAMES_PER_FETCH: u32 = 48;

/// A holder's run, and its number for the channel.
type Holder = (RunId, ChannelId);

/// An origin that something is wanted of.
#[derive(Debug, Default)]
struct Lead {
    offers: Vec<(Holder, Ranges<u64>)>,
    /// Whether a survey has ended since it was found wanting.
    is_surveyed: bool,
    unanswered: u32,
    /// Until then, a survey that finds nothing is only cause for another.
    patience: Option<Instant>,
    /// The pieces so far, which fit together only if they are from one holder.
    pieces: Option<(RunId, Assembler, Ranges<Position>)>,
}

impl Lead {
    /// The holder of the earliest wanted message, and what is wanted of it.
    fn choice(&self, order: &Order) -> Option<(Holder, Ranges<Position>)> {
        let wanted = |offer: &Ranges<u64>| -> Ranges<Position> {
            offer
                .iter()
                .flat_map(|numbers| order.lacking(numbers))
                .map(Position::span)
                .take(RANGES_IN_A_FETCH)
                .collect()
        };
        let choices = self.offers.iter().map(|(holder, offer)| (*holder, wanted(offer)));
        let (holder, mut wanted) = choices
            .filter(|(_, wanted)| !wanted.is_empty())
            .min_by_key(|(_, wanted)| wanted.first().map(|first| first.start))?;
        if let Some((.., pieces)) = self.pieces.as_ref().filter(|(from, ..)| *from == holder.0) {
            pieces.iter().for_each(|had| wanted.remove(had));
        }
        Some((holder, wanted.iter().take(RANGES_IN_A_FETCH).collect()))
    }
}

#[derive(Debug)]
pub(crate) struct Seeker {
    channel: ChannelId,
    /// When this member joined, by its own time. It is owed everything since.
    pub joined: Stamp,
    /// Whether the app also wants what came before, and whether it is waiting to hear that that is done.
    wants_past: bool,
    owes_caught_up: bool,
    leads: BTreeMap<MemberId, Lead>,
    /// The rounds still to send, and when the next is. The survey ends one interval after the last.
    survey: Option<(u32, Instant)>,
    fetch: Timer,
    frames_since_fetch: u32,
}

impl Seeker {
    pub fn new(channel: ChannelId, joined: Stamp) -> Self {
        let (leads, fetch) = Default::default();
        Self {
            channel,
            joined,
            wants_past: false,
            owes_caught_up: false,
            leads,
            survey: None,
            fetch,
            frames_since_fetch: 0,
        }
    }

    pub fn want_past(&mut self, inbox: &mut Inbox, context: &mut Context) {
        (self.wants_past, self.owes_caught_up) = (true, true);
        inbox.orders_in(self.channel).for_each(|order| order.wants_past = true);
        self.survey(context);
    }

    pub fn wants_past(&self) -> bool {
        self.wants_past
    }

    pub fn survey(&mut self, context: &mut Context) {
        let soon = context.now + context.timing.request_spacing() * 2;
        let due =
            self.survey.map(|(_, due)| due).filter(|due| *due <= soon).unwrap_or_else(|| context.in_turn());
        self.survey = Some((ROUNDS, due));
    }

    /// Someone's survey draws the answers that this member's would.
    pub fn note_survey(&mut self, context: &mut Context) {
        if let Some((rounds @ 1.., due)) = &mut self.survey {
            let spacing = context.timing.request_spacing();
            (*rounds, *due) = (*rounds - 1, context.within(spacing / 2) + spacing * 5 / 4);
        }
    }

    /// An origin that is out of reach has holes that another member may be able to fill.
    pub fn look_for(&mut self, origin: MemberId, context: &mut Context) {
        self.leads.entry(origin).or_default().is_surveyed = false;
        self.survey(context);
    }

    /// A link has brought a message out of turn. What is missing may yet have to cross a slow line.
    pub fn look_patiently_for(&mut self, origin: MemberId, context: &mut Context) {
        self.look_for(origin, context);
        let until = (!context.config.silent).then(|| context.now + context.timing.beat() * 4);
        self.leads.entry(origin).and_modify(|lead| lead.patience = lead.patience.or(until));
    }

    pub fn forget_holder(&mut self, run: RunId, inbox: &mut Inbox, context: &mut Context) {
        let mut had_offers = false;
        for lead in
            self.leads.values_mut().filter(|lead| lead.offers.iter().any(|(holder, _)| holder.0 == run))
        {
            lead.offers.retain(|(holder, _)| holder.0 != run);
            (lead.is_surveyed, had_offers) = (false, true);
        }
        if had_offers {
            self.survey(context);
            self.review(inbox, context);
        }
    }

    pub fn handle_holding(
        &mut self,
        holder: Holder,
        holding: Holding,
        inbox: &mut Inbox,
        context: &mut Context,
    ) {
        let Some(order) = self.stream_of(&holding, inbox, context) else { return };
        let (id, end) = (holding.origin.id(), holding.numbers.iter().next_back().map_or(0, |last| last.end));
        if !order.is_attended {
            order.known = order.known.max(end);
        }
        // A hole that nobody offers needs a lead too, or the stream would wait for it for ever.
        let is_useful = order.start().is_none()
            || !order.is_attended && order.awaited().next().is_some()
            || holding.numbers.iter().any(|numbers| order.lacking(numbers).next().is_some());
        if !self.leads.contains_key(&id) && (!is_useful || self.leads.len() >= limits::REMEMBERED) {
            return;
        }
        let lead = self.leads.entry(id).or_default();
        let place = lead
            .offers
            .iter()
            .position(|(known, _)| *known == holder)
            .unwrap_or(lead.offers.len().min(OFFERS_KEPT - 1));
        lead.offers.splice(place..lead.offers.len().min(place + 1), [(holder, holding.numbers)]);
        if self.survey.is_none() && !lead.is_surveyed && !unoffered(lead, order).is_empty() {
            self.survey(context);
        }
        if !self.fetch.is_set() {
            self.fetch.set(context.in_turn());
        }
    }

    /// The origin's stream, started if the holding shows where it should start. `None` if it is of no interest.
    fn stream_of<'a>(
        &self,
        holding: &Holding,
        inbox: &'a mut Inbox,
        context: &mut Context,
    ) -> Option<&'a mut Order> {
        let born = context.time().before(holding.newest);
        // A link is owed everything, so that it can pass on each stream in order.
        let is_link = context.config.is_link();
        let is_missed = is_link || holding.is_absent && born > self.joined;
        let order = inbox.order(self.channel, &holding.origin, is_missed || self.wants_past)?;
        order.wants_past |= self.wants_past;
        let (Some(first), Some(last)) = (holding.numbers.first(), holding.numbers.iter().next_back()) else {
            return Some(order);
        };
        if !order.is_attended && is_missed && (order.start().is_none() || order.is_guessed) {
            // Nobody can say any more which of its messages came after this member joined. Too many is safer.
            order.wants_past = true;
            order.guess_start(first.start, context);
        } else if match order.is_attended {
            true if is_link => born < self.joined,
            true => self.wants_past && born < self.joined.before(context.timing.transit()),
            false => self.wants_past || holding.is_absent && !order.received.is_empty(),
        } {
            order.guess_start(last.end, context);
        }
        (order.start().is_some() || self.wants_past).then_some(order)
    }

    pub fn handle_relay(
        &mut self,
        holder: Holder,
        relay: Relay<'_>,
        inbox: &mut Inbox,
        context: &mut Context,
    ) -> Result<(), Discard> {
        let Relay { origin, age, frame } = relay;
        let born = context.time().before(age);
        let order = inbox
            .order(self.channel, &origin, false)
            .filter(|order| order.start().is_some() && !order.is_paused);
        let Some((order, lead)) = order.zip(self.leads.get_mut(&origin.id())) else { return Ok(()) };
        let units = match frame {
            LaneFrame::Block(block) => {
                order.check_room(block.first, context)?;
                let payloads = inbox.decode_relayed(holder, &block, context)?;
                let newest = block.stamps.iter().take(payloads.len()).last().unwrap_or_default();
                let units = (block.first..).zip(payloads).zip(block.stamps.iter());
                let unit = |((number, bytes), stamp)| {
                    Unit::new(number, bytes, stamp, born.before(newest.after(stamp)))
                };
                Vec::from_iter(units.map(unit))
            }
            LaneFrame::Piece(piece) => {
                let number = piece.position.number();
                if lead.choice(order).is_none_or(|(chosen, _)| chosen != holder)
                    || order.lacking(number..number + 1).next().is_none()
                {
                    return Ok(());
                }
                order.check_room(number, context)?;
                lead.pieces.take_if(|(from, _, had)| *from != holder.0 || had.len() > limits::RUNS);
                let (_, assembler, had) =
                    lead.pieces.get_or_insert_with(|| (holder.0, Assembler::default(), Ranges::default()));
                let whole = assembler.add(&piece, &context.waiting, order.rank)?;
                had.insert(piece.span());
                let unit = whole.map(|Whole { bytes, stamp, .. }| {
                    had.remove(Position::span(number..number + 1));
                    Ok(Unit::new(number, unpack(&bytes).map_err(|_| Discard::Malformed)?.into(), stamp, born))
                });
                Vec::from_iter(unit.transpose()?)
            }
            _ => return Err(Discard::Malformed),
        };
        (lead.unanswered, self.frames_since_fetch) = (0, self.frames_since_fetch + 1);
        lead.patience = lead.patience.map(|_| context.now + context.timing.beat() * 4);
        self.deliver(&origin, units, inbox, context);
        Ok(())
    }

    fn deliver(&mut self, origin: &Member, units: Vec<Unit>, inbox: &mut Inbox, context: &mut Context) {
        let Some(order) = inbox.order(self.channel, origin, false) else { return };
        units.iter().for_each(|unit| order.accept(unit.to_message(origin), context));
        order.release(context);
        let is_done = self.leads.get(&origin.id()).is_some_and(|lead| lead.choice(order).is_none());
        if is_done || self.frames_since_fetch >= FRAMES_PER_FETCH {
            self.fetch.no_later_than(context.now);
        }
    }

    /// Reports as gaps what nobody offers, and forgets the origins that nothing more can be had of.
    fn review(&mut self, inbox: &mut Inbox, context: &mut Context) {
        let mut tries_again = false;
        self.leads.retain(|&id, lead| {
            let Some(order) = inbox.order_of(self.channel, id) else { return false };
            if lead.is_surveyed
                && lead.patience.is_some_and(|until| context.now < until)
                && !unoffered(lead, order).is_empty()
            {
                (lead.is_surveyed, tries_again) = (false, true);
            }
            if lead.is_surveyed {
                if !order.is_attended && !order.received.is_empty() {
                    order.guess_start(order.known, context);
                }
                unoffered(lead, order).iter().for_each(|numbers| order.abandon(numbers, context));
            }
            let awaits_start =
                order.start().is_none() && order.is_attended && lead.unanswered < MOST_UNANSWERED;
            awaits_start || lead.choice(order).is_some() || !unoffered(lead, order).is_empty()
        });
        if tries_again {
            self.survey.get_or_insert((1, context.now + context.timing.beat() / 4));
        }
        if self.survey.is_none() && self.leads.is_empty() && std::mem::take(&mut self.owes_caught_up) {
            context.emit(self.channel, Event::CaughtUp);
        }
    }

    fn is_sending_survey(&self, context: &Context) -> bool {
        !context.config.silent && self.survey.is_some_and(|(rounds, _)| rounds > 0)
    }

    pub fn timer_due(&self, context: &Context) -> Option<Instant> {
        let survey = self.survey.filter(|_| !self.is_sending_survey(context)).map(|(_, due)| due);
        earliest([survey, self.fetch.due().filter(|_| context.config.silent)])
    }

    pub fn handle_timeout(&mut self, inbox: &mut Inbox, context: &mut Context) {
        if self.timer_due(context).is_none_or(|due| due > context.now) {
            return;
        }
        if context.config.silent {
            // It can fetch nothing, so nothing waits. It surveys again when it may speak.
            self.fetch.clear();
            self.leads
                .values_mut()
                .for_each(|lead| (lead.offers, lead.unanswered) = (Vec::new(), MOST_UNANSWERED));
        }
        self.survey = None;
        self.leads.values_mut().for_each(|lead| lead.is_surveyed = true);
        self.review(inbox, context);
    }

    pub fn transmit_due(&self, context: &Context) -> Option<Instant> {
        earliest([
            self.survey.filter(|_| self.is_sending_survey(context)).map(|(_, due)| due),
            self.fetch.due(),
        ])
    }

    pub fn write(&mut self, draft: &mut Draft<'_>, inbox: &mut Inbox, context: &mut Context) {
        if self.survey.is_some_and(|(rounds, due)| rounds > 0 && due <= context.now)
            && draft.push(&Frame::Survey(self.channel))
        {
            self.note_survey(context);
        }
        if !self.fetch.fire(context.now) {
            return;
        }
        let (mut asked, mut least_unanswered, mut has_given_up) = (0, u32::MAX, false);
        for (&origin, lead) in &mut self.leads {
            let Some(order) = inbox.order_of(self.channel, origin).filter(|order| !order.is_paused) else {
                continue;
            };
            let Some(((holder, channel), missing)) = lead.choice(order) else {
                lead.unanswered += u32::from(order.start().is_none());
                continue;
            };
            if lead.unanswered >= MOST_UNANSWERED {
                lead.offers.retain(|(offerer, _)| offerer.0 != holder);
                (lead.unanswered, lead.is_surveyed, has_given_up) = (0, false, true);
            } else if asked < ORIGINS_AT_ONCE
                && draft.push(&Frame::Fetch { holder, channel, origin, missing })
            {
                (asked, least_unanswered) = (asked + 1, least_unanswered.min(lead.unanswered));
                lead.unanswered += 1;
            }
        }
        if has_given_up {
            self.survey(context);
        }
        self.review(inbox, context);
        self.frames_since_fetch = 0;
        if !self.leads.is_empty() {
            let attempts = if asked == 0 { 0 } else { least_unanswered };
            self.fetch
                .set(context.now + context.timing.backed_off(context.timing.request_spacing(), attempts));
        }
    }
}

/// What an absent origin's stream is waiting for and no holder has.
fn unoffered(lead: &Lead, order: &Order) -> Ranges<u64> {
    let mut missing: Ranges<u64> = order.awaited().filter(|_| !order.is_attended).collect();
    lead.offers.iter().flat_map(|(_, offer)| offer.iter()).for_each(|offered| missing.remove(offered));
    missing
}
