//! A channel's part in links: carrying others' messages, and counting the readers beyond.

use std::ops::Range;
use std::time::Duration;

use super::{Channel, LATEST, RELIABLE};
use crate::context::Context;
use crate::error::{Discard, Error};
use crate::event::Message;
use crate::names::{ChannelId, MemberId, RunId, Stay};
use crate::send::Stock;
use crate::wire::{Author, Card, Credit, Lane, Position, Stamp};

const BEST_EFFORT: usize = Lane::BestEffort as usize;
/// A best-effort message that has waited this long beyond its linger and one datagram makes way for newer ones.
const STALE: Duration = Duration::from_secs(1);

impl Channel {
    pub fn carry_reliable(
        &mut self,
        message: &Message,
        follows_hole: bool,
        context: &mut Context,
    ) -> Result<(), Error> {
        let Message { from, number, payload, stamp, born, .. } = message;
        self.check_reliable(payload, context)?;
        let place = self.push_reliable(payload.clone(), *stamp, context.time(), context);
        let credit =
            Credit { author: Author::Member(from.clone()), number: *number, born: *born, follows_hole };
        self.lanes[RELIABLE].outbox.credit(place, credit);
        Ok(())
    }

    pub fn carry_awareness(&mut self, guest: Stay, message: &Message, context: &mut Context) {
        let outbox = &mut self.lanes[Lane::from(message.delivery) as usize].outbox;
        let place = match &message.key {
            Some(key) => self.keys.publish(outbox, Some(guest), key, &message.payload, context),
            None => Ok(outbox.push(message.payload.clone(), Stamp::default(), context.time())),
        };
        let Ok(place) = place else { return context.stats.discard(Discard::TooManyKeys) };
        outbox.credit(place, Credit::of_awareness(guest, message.number));
        context.stats.traffic[message.delivery as usize].sent += 1;
        self.shed(context);
    }

    /// Drops the oldest best-effort messages while they are stale or too many, but never the newest.
    pub(super) fn shed(&mut self, context: &mut Context) {
        let (outbox, stale) = (
            &mut self.lanes[BEST_EFFORT].outbox,
            context
                .time()
                .before(STALE + context.timing.linger + context.timing.airtime(context.config.max_datagram)),
        );
        loop {
            let is_over = outbox.unsent_bytes() > context.config.queue_bytes;
            let oldest = outbox.from(outbox.sent().messages_begun()).next();
            let Some(oldest) = oldest
                .filter(|unit| (is_over || unit.born < stale) && unit.number + 1 < outbox.next_number())
            else {
                return;
            };
            outbox.remove(oldest.number);
            context.stats.discard(Discard::LinkFull);
        }
    }

    pub fn retract(&mut self, guest: Stay) {
        self.keys.retract(&mut self.lanes[LATEST].outbox, guest);
    }

    /// The numbers of an origin's messages that are still on their way to some reader.
    pub fn under_way(&self, origin: MemberId) -> impl Iterator<Item = u64> {
        let lane = &self.lanes[RELIABLE];
        let units = lane.outbox.from(lane.audience.slowest_awaited().unwrap_or(lane.outbox.sent()).number());
        units.map_while(|unit| unit.credit.as_deref()).filter_map(move |Credit { author, number, .. }| {
            matches!(author, Author::Member(member) if member.id() == origin).then_some(*number)
        })
    }

    pub fn admit_guest(&mut self, card: &Card, context: &Context) {
        let lane = &mut self.lanes[RELIABLE];
        lane.audience.forget(card.member.id());
        let start = lane.outbox.first_since(card.joined);
        if !card.is_deaf && !context.config.is_link() {
            self.guests.admit(&card.member, (RunId(card.stay.0), ChannelId(0)), start, Position::START);
        }
    }

    pub fn dismiss_guest(&mut self, Stay(tag): Stay) {
        self.guests.dismiss(RunId(tag));
    }

    pub fn handle_receipt(&mut self, Stay(tag): Stay, numbers: &Range<u64>) {
        let upto = Position::of(numbers.end).min(self.reliable().sent());
        self.guests.acknowledge(RunId(tag), upto, numbers.start, Position::START);
    }
}
