//! What readers have asked to have again, in the order to serve them.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use crate::context::Context;
use crate::names::RunId;
use crate::ranges::Ranges;
use crate::wire::Position;

/// One request draws at most this many datagrams. A reader that is far behind asks again as they arrive,
/// so it sets its own pace and cannot hold up the others.
const DATAGRAMS_PER_REQUEST: u32 = 64;

#[derive(Debug)]
struct Request {
    /// `None` for the sender's own repeats.
    from: Option<RunId>,
    wanted: Ranges<Position>,
    datagrams_left: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Repairs {
    /// At most one from each reader.
    requests: VecDeque<Request>,
    /// Repairs that may still be on their way, each until when.
    under_way: VecDeque<(Instant, Range<Position>)>,
}

impl Repairs {
    /// Replaces the reader's earlier request. What has just been sent again is left out, since the
    /// request probably crossed it.
    pub fn request(&mut self, from: RunId, mut wanted: Ranges<Position>, now: Instant) {
        self.expire(now);
        self.under_way.iter().for_each(|(_, sent)| wanted.remove(sent.clone()));
        *self.request_of(Some(from)) =
            Request { from: Some(from), wanted, datagrams_left: DATAGRAMS_PER_REQUEST };
        self.tidy();
    }

    pub fn repeat(&mut self, range: Range<Position>) {
        self.request_of(None).wanted.insert(range);
        self.tidy();
    }

    fn request_of(&mut self, from: Option<RunId>) -> &mut Request {
        let place = self.requests.iter().position(|request| request.from == from).unwrap_or_else(|| {
            self.requests.push_back(Request { from, wanted: Ranges::default(), datagrams_left: u32::MAX });
            self.requests.len() - 1
        });
        &mut self.requests[place]
    }

    pub fn is_idle(&self, now: Instant) -> bool {
        self.requests.is_empty() && self.under_way.back().is_none_or(|(arrives, _)| *arrives <= now)
    }

    pub fn next(&self) -> Option<Range<Position>> {
        self.requests.front()?.wanted.first()
    }

    /// Notes a repair, which serves everyone who asked for it.
    pub fn served(&mut self, range: Range<Position>, context: &Context) {
        self.expire(context.now);
        self.requests.iter_mut().for_each(|request| request.wanted.remove(range.clone()));
        self.under_way.push_back((context.now + context.timing.round_trip * 3 / 4, range));
        self.tidy();
    }

    /// Counts a full datagram against the request that is being served.
    pub fn charge(&mut self) {
        if let Some(request) = self.requests.front_mut() {
            request.datagrams_left -= 1;
        }
        self.tidy();
    }

    fn expire(&mut self, now: Instant) {
        while self.under_way.pop_front_if(|(arrives, _)| *arrives <= now).is_some() {}
    }

    fn tidy(&mut self) {
        self.requests.retain(|request| !request.wanted.is_empty() && request.datagrams_left > 0);
    }
}
