//! What an endpoint has its store keep, and how it goes on from that in a later run.

use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;

use super::Endpoint;
use crate::error::Error;
use crate::history::{History, Record};
use crate::names::{ChannelId, Member, MemberId, Name};
use crate::send::Unit;
use crate::wire::Stamp;

impl Endpoint {
    /// Numbers reliable messages without sending them, and gives the records that must be stored first: a
    /// message that had left and was then lost in a crash would have its number used again.
    ///
    /// Pass the records to [`send_staged`](Self::send_staged) before staging more for this channel, or drop them.
    pub fn stage(
        &mut self,
        now: Instant,
        channel: ChannelId,
        payloads: &[&[u8]],
    ) -> Result<Vec<Record>, Error> {
        let (stamp, origin) = (self.stamp(now), self.member().clone());
        let open = Self::open_channel(&mut self.channels, &self.leaving, &self.presence, channel)?;
        payloads.iter().try_for_each(|payload| open.check_reliable(payload, &self.context))?;
        let (numbers, born) =
            (open.next_reliable()..open.next_reliable() + payloads.len() as u64, self.context.time());
        let unit = |(number, payload)| {
            Unit::new(number, Bytes::copy_from_slice(payload), stamp, born).to_record(origin.id())
        };
        let mut records: Vec<Record> = numbers.clone().zip(payloads.iter().copied()).map(unit).collect();
        records.push(Record::Stream { origin, passed: 0..numbers.end, received: Vec::new() });
        Ok(records)
    }

    /// Sends what was [staged](Self::stage), and gives the first number.
    pub fn send_staged(
        &mut self,
        now: Instant,
        channel: ChannelId,
        records: Vec<Record>,
    ) -> Result<u64, Error> {
        self.advance(now);
        let open = self.channels.get_mut(&channel).ok_or(Error::Closed)?;
        let first = open.next_reliable();
        for record in records {
            if let Record::Message { sent, born, payload, .. } = record {
                open.push_reliable(payload, Stamp(sent), Stamp(born), &mut self.context);
            }
        }
        Ok(first)
    }

    /// What has changed in each channel since the last call. Call it with no events waiting.
    pub fn take_records(&mut self) -> Vec<(Name, Vec<Record>)> {
        self.channels().collect::<Vec<_>>().into_iter().for_each(|id| self.collect_records(id));
        self.rest();
        std::mem::take(&mut self.records)
    }

    pub(super) fn collect_records(&mut self, id: ChannelId) {
        let stored =
            self.histories.get_mut(&id).zip(self.channels.get(&id)).filter(|_| self.context.is_stored);
        let Some((History { name, archive, saved_floor, .. }, channel)) = stored else { return };
        let (mut records, floor) = (Vec::new(), channel.reliable().floor());
        if floor > std::mem::replace(saved_floor, floor) {
            records.push(Record::Dropped { origin: self.presence.member.id(), numbers: 0..floor });
        }
        archive.take_records(&mut records);
        records.extend(
            self.inbox
                .orders_in(id)
                .filter(|order| !order.member.is_link())
                .filter_map(|order| order.take_record()),
        );
        self.records.extend((!records.is_empty()).then(|| (name.clone(), records)));
    }

    /// Fills a channel that has just been made with what the store has.
    pub(super) fn restore(&mut self, id: ChannelId, saved: Vec<Record>) {
        let Self { context, histories, channels, inbox, presence, .. } = self;
        let Some((history, channel)) = histories.get_mut(&id).zip(channels.get_mut(&id)) else { return };
        let (mut origins, mut own, mut next) = (BTreeMap::<MemberId, Member>::new(), Vec::new(), 0);
        for record in &saved {
            match record {
                Record::Stream { origin, passed, .. } if origin.id() == presence.member.id() => {
                    next = passed.end
                }
                Record::Stream { origin, passed, received } => {
                    origins.insert(origin.id(), origin.clone());
                    inbox
                        .order(id, origin, true)
                        .into_iter()
                        .for_each(|order| order.restore(passed.clone(), received));
                }
                _ => {}
            }
        }
        for record in saved {
            let Record::Message { origin, number, sent, born, payload } = record else { continue };
            // The wall clock may have been set back since.
            let unit = Unit::new(number, payload, Stamp(sent), Stamp(born).min(context.time()));
            match origins.get(&origin) {
                Some(origin) => history.archive.keep(origin, unit, true, context),
                None => own.extend((origin == presence.member.id()).then_some(unit)),
            }
        }
        channel.restore(own, next, context);
    }
}
