//! Relays what others fetch from this member.

use std::collections::BTreeMap;

use crate::context::Context;
use crate::limits;
use crate::names::{ChannelId, Member, MemberId, RunId};
use crate::ranges::Ranges;
use crate::send::{Packer, Repairs, Stock, Unit, Wrapper};
use crate::wire::{Draft, Frame, LaneFrame, Position, Relay, Stamp};

const MOST_ORIGINS: usize = 64;

struct Relayed<'a> {
    channel: ChannelId,
    origin: &'a Member,
    now: Stamp,
}

impl Wrapper for Relayed<'_> {
    const EXTRA_BYTES: usize = 24 + limits::NAME_BYTES;

    fn epoch(&self) -> Stamp {
        Stamp::default()
    }

    fn now(&self) -> Stamp {
        self.now
    }

    fn is_packed(&self) -> bool {
        false
    }

    fn is_repeat(&self, _: Position) -> bool {
        true
    }

    fn wrap<'a>(&self, frame: LaneFrame<'a>, last: &Unit) -> Frame<'a> {
        Frame::Relay(
            self.channel,
            Relay { origin: self.origin.clone(), age: self.now.after(last.born), frame },
        )
    }
}

#[derive(Debug, Default)]
pub(crate) struct Courier {
    requests: BTreeMap<MemberId, Repairs>,
    /// The origin that was served last, so that each gets its turn.
    last: Option<MemberId>,
}

impl Courier {
    pub fn request(&mut self, from: RunId, origin: MemberId, wanted: Ranges<Position>, context: &Context) {
        if self.requests.len() >= MOST_ORIGINS {
            self.requests.retain(|_, repairs| !repairs.is_idle(context));
        }
        if self.requests.len() >= MOST_ORIGINS {
            self.requests.pop_first();
        }
        self.requests.entry(origin).or_default().request(from, wanted, context);
    }

    pub fn next_origin(&self) -> Option<MemberId> {
        let waiting =
            self.requests.iter().filter(|(_, repairs)| repairs.next().is_some()).map(|(origin, _)| *origin);
        waiting.min_by_key(|origin| Some(*origin) <= self.last)
    }

    pub fn cancel(&mut self, origin: MemberId) {
        self.requests.remove(&origin);
    }

    /// Relays one origin's messages. Gives `None` if the draft is full, and otherwise whether all that was
    /// asked for was there.
    pub fn serve(
        &mut self,
        draft: &mut Draft<'_>,
        (channel, origin): (ChannelId, &Member),
        stock: &mut impl Stock,
        packer: &mut Packer,
        context: &mut Context,
    ) -> Option<bool> {
        let (wrapper, room) = (Relayed { channel, origin, now: context.time() }, draft.room());
        let (repairs, mut had_all) = (self.requests.get_mut(&origin.id())?, true);
        while let Some(wanted) = repairs.next() {
            let (start, held) =
                (wanted.start, stock.from(wanted.start.number()).next().map(|unit| unit.number));
            let end = if held == Some(start.number()) {
                let Some(end) = packer.pack(draft, &wrapper, stock, wanted) else {
                    if draft.room() < room {
                        repairs.charge();
                        self.last = Some(origin.id());
                    }
                    return None;
                };
                context.stats.relays += 1;
                end
            } else {
                had_all = false;
                held.map_or(wanted.end, Position::of)
            };
            repairs.served(start..end, context);
        }
        Some(had_all)
    }
}
