//! The readers of one lane, and how far each has got.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::event::Progress;
use crate::limits;
use crate::names::{ChannelId, Member, MemberId, RunId};
use crate::wire::{Draft, Frame, LaneFrame, LaneId, Position};

/// How much the sender will wait for a reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    /// It has a say in the pace, and in when a template comes into use.
    Keeping,
    /// It has stopped making progress, but what it lacks is kept for it.
    LeftBehind,
    /// It gets what happens to be still held.
    Abandoned,
    /// It has left or expired.
    Absent,
}

#[derive(Debug)]
struct Reader {
    member: Member,
    seat: (RunId, ChannelId),
    standing: Standing,
    /// The first message that it is owed.
    start: u64,
    acked: Position,
    /// Messages before `acked` that it may not have. Covering too many only withholds a confirmation.
    skipped: Range<u64>,
    /// Whether it is known to have heard where its stream starts.
    has_answered: bool,
    needs_poll: bool,
    stuck_since: Option<Instant>,
}

impl Reader {
    fn owes(&self, sent: Position) -> bool {
        self.standing != Standing::Absent && self.acked < sent
    }

    fn skip_to(&mut self, number: u64) {
        if number > self.acked.number() {
            self.skipped =
                if self.skipped.is_empty() { self.acked.number() } else { self.skipped.start }..number;
            self.acked = Position::of(number);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Audience {
    readers: BTreeMap<MemberId, Reader>,
    present: BTreeMap<RunId, MemberId>,
    has_polls: bool,
    /// Set from when a reader is admitted until a poll finds that all have answered.
    has_newcomers: bool,
}

impl Audience {
    /// A reader that comes back from expiry keeps its place; any other starts at `start`.
    pub fn admit(&mut self, member: &Member, seat: (RunId, ChannelId), start: u64, sent: Position) {
        if self.readers.len() >= limits::REMEMBERED {
            self.readers.retain(|_, reader| reader.standing != Standing::Absent);
        }
        let reader = self.readers.entry(member.id()).or_insert_with(|| Reader {
            member: member.clone(),
            seat,
            standing: Standing::Keeping,
            start,
            acked: Position::of(start),
            skipped: 0..0,
            has_answered: false,
            needs_poll: false,
            stuck_since: None,
        });
        if std::mem::replace(&mut reader.seat, seat) != reader.seat {
            reader.skip_to(start);
            (reader.member, reader.acked, reader.has_answered) = (member.clone(), Position::of(start), false);
        }
        (reader.standing, reader.stuck_since) = (Standing::Keeping, None);
        reader.needs_poll = reader.owes(sent);
        self.has_polls |= reader.needs_poll;
        self.has_newcomers |= !reader.has_answered;
        self.present.insert(seat.0, member.id());
    }

    pub fn dismiss(&mut self, run: RunId) {
        if let Some(reader) = self.present.remove(&run).and_then(|id| self.readers.get_mut(&id)) {
            (reader.standing, reader.needs_poll) = (Standing::Absent, false);
        }
    }

    /// Forgets what an absent reader had, since it has forgotten too.
    pub fn forget(&mut self, member: MemberId) {
        self.readers.remove(&member);
    }

    pub fn has(&self, run: RunId) -> bool {
        self.present.contains_key(&run)
    }

    /// Takes an acknowledgement, and says whether it is progress. Messages before `floor` may have been
    /// passed over rather than received. A reader that reaches `pace` has caught up.
    pub fn acknowledge(&mut self, run: RunId, upto: Position, floor: u64, pace: Position) -> bool {
        let Some(reader) = self.present.get(&run).and_then(|id| self.readers.get_mut(id)) else {
            return false;
        };
        reader.has_answered = true;
        if upto <= reader.acked {
            return false;
        }
        reader.skip_to(floor.min(upto.number()));
        (reader.acked, reader.stuck_since) = (upto, None);
        if upto >= pace {
            reader.standing = Standing::Keeping;
        }
        true
    }

    fn positions(&self, worst: Standing) -> impl Iterator<Item = Position> {
        self.readers.values().filter(move |reader| reader.standing <= worst).map(|reader| reader.acked)
    }

    /// How far half the readers that keep up have got, so that no one reader sets the pace of a group.
    pub fn median(&self) -> Option<Position> {
        let mut positions: Vec<Position> = self.positions(Standing::Keeping).collect();
        let middle = positions.len() / 2;
        (!positions.is_empty()).then(|| *positions.select_nth_unstable(middle).1)
    }

    /// How far every reader that keeps up has got.
    pub fn slowest_keeping(&self) -> Option<Position> {
        self.positions(Standing::Keeping).min()
    }

    /// How far every reader that messages are kept for has got.
    pub fn slowest_awaited(&self) -> Option<Position> {
        self.positions(Standing::LeftBehind).min()
    }

    pub fn any_owes(&self, sent: Position) -> bool {
        self.readers.values().any(|reader| reader.owes(sent))
    }

    /// Stops keeping messages for the readers that have not reached `position`.
    pub fn abandon_before(&mut self, position: Position) {
        let late = self.readers.values_mut().filter(|reader| reader.owes(position));
        late.for_each(|reader| reader.standing = Standing::Abandoned);
    }

    /// Polls the readers that owe an acknowledgement, and leaves behind those that have for too long.
    pub fn chase(&mut self, sent: Position, now: Instant, patience: Duration) {
        for reader in self.readers.values_mut().filter(|reader| reader.owes(sent)) {
            (reader.needs_poll, self.has_polls) = (true, true);
            if now >= *reader.stuck_since.get_or_insert(now) + patience {
                reader.standing = reader.standing.max(Standing::LeftBehind);
            }
        }
    }

    /// Polls the readers that may not know where their streams start, and says whether there are any.
    pub fn greet_newcomers(&mut self) -> bool {
        if std::mem::take(&mut self.has_newcomers) {
            let present = self.readers.values_mut().filter(|reader| reader.standing != Standing::Absent);
            for reader in present.filter(|reader| !reader.has_answered) {
                (reader.needs_poll, self.has_polls, self.has_newcomers) = (true, true, true);
            }
        }
        self.has_newcomers
    }

    pub fn poll(&mut self, run: RunId) {
        if let Some(reader) = self.present.get(&run).and_then(|id| self.readers.get_mut(id)) {
            (reader.needs_poll, self.has_polls) = (true, true);
        }
    }

    pub fn has_polls(&self) -> bool {
        self.has_polls
    }

    pub fn write_polls(&mut self, draft: &mut Draft<'_>, lane: LaneId) {
        if !std::mem::take(&mut self.has_polls) {
            return;
        }
        for reader in self.readers.values_mut().filter(|reader| reader.needs_poll) {
            let poll = LaneFrame::Poll { reader: reader.seat.0, start: reader.acked.number() };
            reader.needs_poll = !draft.push(&Frame::Lane(lane, poll));
            self.has_polls |= reader.needs_poll;
        }
    }

    /// Adds who has message `number`, and who does not.
    pub fn add_progress(&self, number: u64, progress: &mut Progress) {
        for reader in
            self.readers.values().filter(|reader| reader.start <= number && !reader.member.is_link())
        {
            let list = match (number < reader.acked.number(), reader.standing) {
                (true, _) if !reader.skipped.contains(&number) => &mut progress.confirmed,
                (true, _) | (false, Standing::Absent) => &mut progress.missed,
                (false, _) => &mut progress.pending,
            };
            list.push(reader.member.clone());
        }
    }
}
