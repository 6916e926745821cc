//! The messages of one shape: what they cost, and when it is time to learn from them again.

use std::collections::VecDeque;

use super::samples::{Clocks, Samples};
use crate::entry::Slot;

/// The most messages that a template is expected to go on serving.
const SPLIT_TRIAL: u32 = 8192;
const MAX_HORIZON: u64 = 1 << 15;
const MISFITS_KEPT: usize = 12;
const FOLLOWERS_KEPT: usize = 6;

/// A mean that follows about the last 256 values.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Recent {
    pub mean: f32,
    count: f32,
}

impl Recent {
    #[inline]
    pub fn add(&mut self, value: f32) {
        self.count = (self.count + 1.0).min(256.0);
        self.mean += (value - self.mean) / self.count;
    }

    /// Lets the next value replace the mean.
    #[inline]
    pub fn restart(&mut self) {
        self.count = 0.0;
    }
}

#[derive(Debug, Default)]
pub(super) struct Cluster {
    pub slot: Option<Slot>,
    /// The token whose value leads to a cluster below this one.
    pub split: Option<usize>,
    /// Since the split was last judged: the messages that its own template has served, and that those below have.
    pub served: [u32; 2],
    /// Whether its template fits only messages of its shape.
    pub is_tight: bool,
    /// The same of the one before, which is in use until that one is confirmed.
    pub was_tight: bool,
    /// If its shape is that of a key's value, the shape of the whole message.
    pub root: Option<u64>,
    /// How many more uses of its template count towards the learner's [`Record`](super::record::Record).
    pub promise: u32,
    pub samples: Samples,
    pub misfits: VecDeque<Vec<u8>>,
    /// The shape that came next last time.
    pub follower: u64,
    /// The shapes that most often came next, and how often something did.
    pub followers: Vec<(u64, f32)>,
    pub followed: f32,
    /// Bits for a message's body, and for naming the message after it.
    pub cost: Recent,
    pub next_header_cost: Recent,
    pub warm_share: Recent,
    /// Raw bytes of recent messages.
    pub worth: u64,
    pub schedule: Schedule,
}

impl Cluster {
    #[inline]
    pub fn record(&mut self, message: &[u8], clocks: &Clocks, bits: f32, is_warm: bool) {
        self.samples.push(message, clocks);
        self.cost.add(bits);
        self.warm_share.add(f32::from(is_warm));
        self.worth += message.len() as u64;
        self.schedule.record(bits);
    }

    /// Whether fitting its template is proof enough that a message belongs here.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_tight && self.split.is_none()
    }

    /// Counts a message that its own template has served. A split that serves few is dropped, since chance can
    /// suggest one, and it makes every message slower to route.
    #[inline]
    pub fn record_fit(&mut self) {
        if self.split.is_some() && self.root.is_none() {
            self.served[0] += 1;
            if self.served[0] >= SPLIT_TRIAL {
                let [own, below] = std::mem::take(&mut self.served);
                self.split = self.split.filter(|_| below >= own / 8);
            }
        }
    }

    pub fn record_misfit(&mut self, message: &[u8]) {
        // Misfits come in runs, and one of a run is enough.
        if self.schedule.since_lesson() < 2 || self.schedule.misfits < 3 {
            if self.misfits.len() == MISFITS_KEPT {
                self.misfits.pop_front();
            }
            self.misfits.push_back(message.to_vec());
        }
        self.schedule.misfits += 1;
    }

    #[inline]
    pub fn record_follower(&mut self, shape: u64) {
        self.follower = shape;
        self.followed += 1.0;
        if let Some((_, count)) = self.followers.iter_mut().find(|(known, _)| *known == shape) {
            *count += 1.0;
        } else if self.followers.len() < FOLLOWERS_KEPT {
            self.followers.push((shape, 1.0));
        } else if let Some(rarest) = self.followers.iter_mut().min_by(|one, other| one.1.total_cmp(&other.1))
        {
            *rarest = (shape, 1.0);
        }
    }

    pub fn age(&mut self) {
        self.worth /= 2;
        self.followed /= 2.0;
        self.followers.iter_mut().for_each(|(_, count)| *count /= 2.0);
    }
}

/// A lesson is due when use has tripled, or when cost has drifted by more than a new template's price.
#[derive(Debug)]
pub(super) struct Schedule {
    uses: u64,
    last_lesson: u64,
    next_lesson: u64,
    expected: f32,
    excess: f32,
    tolerance: f32,
    /// The bits of the last template that was drafted.
    price: f32,
    misfits: u32,
}

impl Default for Schedule {
    /// The message that made the shape known was not recorded.
    fn default() -> Self {
        Self {
            uses: 1,
            last_lesson: 0,
            next_lesson: 3,
            expected: 0.0,
            excess: 0.0,
            tolerance: f32::MAX,
            price: 0.0,
            misfits: 0,
        }
    }
}

impl Schedule {
    #[inline]
    fn record(&mut self, bits: f32) {
        self.uses += 1;
        self.excess = (self.excess + bits - self.expected).max(0.0);
    }

    pub fn since_lesson(&self) -> u64 {
        self.uses - self.last_lesson
    }

    #[inline]
    pub fn is_due(&self) -> bool {
        self.uses >= self.next_lesson || self.has_drifted()
    }

    #[inline]
    pub fn has_drifted(&self) -> bool {
        self.excess > self.tolerance && self.since_lesson() >= 8 + self.uses.min(MAX_HORIZON) / 64
    }

    /// How many more messages a new template can expect to serve. What drifted once will drift again.
    pub fn horizon(&self) -> f32 {
        let horizon = if self.uses >= self.next_lesson { 2 * self.uses } else { 3 * self.since_lesson() };
        horizon.min(MAX_HORIZON) as f32
    }

    /// Starts waiting for the next lesson. Messages should now cost `expected`, and a template `price`.
    pub fn learnt(&mut self, expected: f32, price: f32, was_announced: bool) {
        if self.uses >= self.next_lesson {
            self.next_lesson = self.uses + (2 * self.uses).min(MAX_HORIZON);
        }
        self.price = price;
        let patience = if was_announced || self.tolerance == f32::MAX { 0.0 } else { 2.0 * self.tolerance };
        self.tolerance = (2.0 * price).max(patience.min(64.0 * price));
        (self.last_lesson, self.expected, self.excess, self.misfits) = (self.uses, expected * 1.1, 0.0, 0);
    }

    /// Skips a lesson that could not pay for a template even by halving what messages cost. Says whether it did.
    pub fn skip_if_futile(&mut self, bits: f32) -> bool {
        let is_futile = self.misfits == 0 && bits * self.horizon() < 2.0 * self.price;
        if is_futile {
            self.learnt(self.expected / 1.1, self.price, false);
        }
        is_futile
    }

    /// While a new template awaits confirmation, high costs are no news.
    #[inline]
    pub fn excuse(&mut self) {
        self.excess = 0.0;
    }
}
