//! The sender's learner. It sorts messages into clusters by shape, finds the template for each, and
//! gives a cluster a lesson when one is due. A template is announced only if it should earn its price.
//!
//! Nothing here is part of the wire format: a receiver only follows what it is told.

mod ais;
mod census;
mod cluster;
mod column;
mod estimate;
mod grid;
mod key;
mod layout;
mod lesson;
mod odds;
mod phrasebook;
mod predictor;
mod prose;
mod record;
mod samples;
mod schedule;
mod shape;
mod trials;
mod words;

use std::hash::BuildHasher;

use cluster::Cluster;
use column::Outlook;
pub(crate) use estimate::log2;
use lesson::{Lesson, Material};
use phrasebook::Drafter;
use record::Record;
use rustc_hash::{FxBuildHasher, FxHashMap};
use samples::Clocks;

use crate::codebook::{Codebook, Owner, Proposal};
use crate::entry::{Entry, Slot};
use crate::range::{BIT, Writer};
use crate::template::column::Predictor;
use crate::template::layout::Layout;
use crate::template::values::Values;
use crate::template::weights::Weights;
use crate::template::{Successors, Template};
use crate::text::Model;

const MAX_CLUSTERS: usize = 768;
const MAX_SAMPLE_BYTES: usize = 4 << 20;
/// Shapes seen once are only noted, in this many places.
const SIGHTINGS: usize = 2048;
/// A cluster may be split by a key, and those clusters once more.
const MAX_DEPTH: usize = 3;
/// Messages of fewer bits than this have too little to gain from a key.
const LEAST_FOR_KEY: f32 = 28.0;
/// A message that misses its template is slow to code, and counts as this much dearer for each byte.
const MISFIT_BITS: f32 = 1.0;
/// After this many messages, past use counts for half.
const HALF_LIFE: u64 = 4096;

/// Where a message belongs.
#[derive(Debug, Default)]
pub(crate) struct Route {
    /// The template that it fits, whose layout has scanned it.
    pub fits: Option<Slot>,
    /// The template of its shape, if it does not fit it.
    pub resembles: Option<Slot>,
    /// Its shapes, from the general to the specific. The last may have no cluster yet.
    path: [u64; MAX_DEPTH],
    depth: usize,
}

impl Route {
    #[inline]
    fn plain(shape: u64, slot: Slot) -> Self {
        Self { fits: Some(slot), resembles: None, path: [shape; MAX_DEPTH], depth: 1 }
    }
}

/// How a message was coded.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub template: Option<Slot>,
    /// Unless it is the first of its block.
    pub header_cost: Option<u64>,
    pub cost: u64,
    /// Whether its template had been used in the block before.
    pub is_warm: bool,
}

/// What it costs to deliver an announcement.
#[derive(Debug, Clone, Copy)]
struct Tariff {
    copies: u32,
    extra_bytes: u32,
}

impl Tariff {
    fn bits(self, body: &Writer) -> f32 {
        8.0 * ((body.len() + 2) as f32 * self.copies as f32 + self.extra_bytes as f32)
    }
}

#[derive(Debug)]
pub(crate) struct Learner {
    clusters: FxHashMap<u64, Box<Cluster>>,
    sightings: Vec<u64>,
    tokens: Vec<shape::Token>,
    /// The last message's cluster, and the one that followed it the time before.
    last: u64,
    guess: u64,
    clocks: Clocks,
    messages: u64,
    tariff: Tariff,
    record: Record,
    /// The text model that prose can go to.
    pub model: Option<Model>,
    lesson: Option<(u64, Box<Lesson>)>,
    drafter: Drafter,
    phrasebook: Option<Slot>,
    /// These wait for the end of the block, because making room may remove an entry that it uses.
    proposals: Vec<Proposal>,
}

impl Default for Learner {
    fn default() -> Self {
        Self {
            clusters: FxHashMap::default(),
            sightings: Vec::new(),
            tokens: Vec::new(),
            last: 0,
            guess: 0,
            clocks: Clocks::default(),
            messages: 0,
            tariff: Tariff { copies: 1, extra_bytes: 0 },
            record: Record::default(),
            model: None,
            lesson: None,
            drafter: Drafter::default(),
            phrasebook: None,
            proposals: Vec::new(),
        }
    }
}

#[inline]
fn template_in(codebook: &Codebook, slot: Option<Slot>) -> Option<(Slot, &Template)> {
    Some((slot?, codebook.active(slot?)?.1.template()?))
}

impl Learner {
    pub fn set_tariff(&mut self, copies: u32, extra_bytes: u32) {
        self.tariff = Tariff { copies: copies.max(1), extra_bytes };
    }

    pub fn phrasebook(&self, codebook: &Codebook) -> Option<Slot> {
        self.phrasebook.filter(|&slot| codebook.active(slot).is_some())
    }

    /// Tries the templates that have come next before, and only then works out the message's shape.
    #[inline]
    pub fn route(&mut self, message: &[u8], codebook: &Codebook, values: &mut Values) -> Route {
        match self.attempt(self.guess, message, codebook, values) {
            Some(slot) => Route::plain(self.guess, slot),
            None => self.route_by_followers(message, codebook, values),
        }
    }

    /// The slot of this shape's template, if the message fits it and that proves its shape.
    #[inline(always)]
    fn attempt(&self, shape: u64, message: &[u8], codebook: &Codebook, values: &mut Values) -> Option<Slot> {
        let cluster = (self.clusters.get(&shape))
            .filter(|cluster| cluster.is_plain() && (cluster.root.is_none() || shape == self.guess))?;
        let (slot, template) = template_in(codebook, cluster.slot)
            .filter(|(slot, _)| cluster.was_tight || codebook.is_settled(*slot))?;
        template.layout.scan(message, values).then_some(slot)
    }

    #[inline(never)]
    fn route_by_followers(&mut self, message: &[u8], codebook: &Codebook, values: &mut Values) -> Route {
        let followers = self.clusters.get(&self.last).into_iter().flat_map(|last| &last.followers);
        let mut others = followers.map(|&(shape, _)| shape).filter(|&shape| shape != self.guess);
        let found = others
            .find_map(|shape| Some(Route::plain(shape, self.attempt(shape, message, codebook, values)?)));
        found.unwrap_or_else(|| self.route_by_shape(message, codebook, values))
    }

    /// Whether the last message's template is proof of a message's shape, so that more like it can go unseen.
    #[inline]
    pub fn is_steady(&self, slot: Slot) -> bool {
        self.clusters.get(&self.last).is_some_and(|cluster| cluster.slot == Some(slot) && cluster.is_plain())
    }

    #[inline(never)]
    fn route_by_shape(&mut self, message: &[u8], codebook: &Codebook, values: &mut Values) -> Route {
        let (mut route, mut slots) = (Route::default(), [None; MAX_DEPTH]);
        let mut next = Some(shape::scan(message, &mut self.tokens));
        while let Some(shape) = next.filter(|_| route.depth < MAX_DEPTH) {
            let cluster = self.clusters.get(&shape);
            (route.path[route.depth], slots[route.depth]) = (shape, cluster.and_then(|cluster| cluster.slot));
            route.depth += 1;
            let key = cluster.and_then(|cluster| shape::token_value(message, &self.tokens, cluster.split?));
            next = key.map(|key| FxBuildHasher.hash_one((shape, key)));
        }
        for (slot, template) in slots.into_iter().rev().filter_map(|slot| template_in(codebook, slot)) {
            if template.layout.scan(message, values) {
                route.fits = Some(slot);
                return route;
            }
            route.resembles.get_or_insert(slot);
        }
        route
    }

    /// Takes note of a message that has been coded, whose columns are `numbers` if it fitted a template.
    #[inline]
    pub fn observe(
        &mut self,
        message: &[u8],
        route: &Route,
        outcome: &Outcome,
        numbers: &[i64],
        codebook: &Codebook,
    ) {
        let is_misfit = outcome.template.is_none() && route.resembles.is_some();
        let bits = outcome.cost as u32 as f32 / BIT as f32
            + if is_misfit { MISFIT_BITS * message.len() as f32 } else { 0.0 };
        let (mut home, mut due) = (None, None);
        // It counts for its own cluster, and for those above it up to the one whose template served it.
        for &shape in route.path[..route.depth].iter().rev() {
            let cluster = if let Some(cluster) = self.clusters.get_mut(&shape) {
                cluster
            } else {
                self.admit(shape, Some(route.path[0]).filter(|root| *root != shape));
                let Some(cluster) = self.clusters.get_mut(&shape) else { continue };
                cluster
            };
            // Without a template, being later in the block is the best sign of what would have been.
            let is_warm =
                if outcome.template.is_some() { outcome.is_warm } else { outcome.header_cost.is_some() };
            cluster.record(message, &self.clocks, bits, is_warm);
            let fitted = cluster.slot.is_some() && cluster.slot == route.fits;
            if cluster.slot.is_some_and(|slot| !codebook.is_settled(slot)) {
                cluster.schedule.excuse();
                cluster.cost.restart();
            } else if cluster.schedule.is_due() {
                due.get_or_insert(shape);
            }
            if fitted {
                self.record.note_use(&mut cluster.promise);
                home = Some((shape, cluster.follower));
                cluster.record_fit();
                if let Some(root) = cluster.root.and_then(|root| self.clusters.get_mut(&root)) {
                    root.served[1] = root.served[1].saturating_add(1);
                }
                break;
            }
            if cluster.slot.is_some() {
                cluster.record_misfit(message);
            }
            home.get_or_insert((shape, cluster.follower));
        }
        let (shape, follower) = home.unwrap_or_default();
        if let Some(before) = self.clusters.get_mut(&self.last) {
            before.record_follower(shape);
            before.next_header_cost.add(outcome.header_cost.unwrap_or(0) as u32 as f32 / BIT as f32);
        }
        (self.last, self.guess) = (shape, follower);

        match template_in(codebook, outcome.template) {
            Some((_, template)) => {
                for (column, &value) in template.columns.iter().zip(numbers) {
                    if let Predictor::Clock(clock) = column.predictor {
                        self.clocks[usize::from(clock)] = value;
                    }
                }
            }
            None if self.expects_template(shape, codebook) => {}
            None => self.proposals.extend(self.drafter.observe(message, outcome.cost, self.tariff)),
        }
        if let Some(shape) = due.filter(|_| self.lesson.is_none()) {
            self.begin_lesson(shape, codebook);
        }
    }

    fn expects_template(&self, shape: u64, codebook: &Codebook) -> bool {
        self.is_proposed(shape)
            || self
                .clusters
                .get(&shape)
                .and_then(|cluster| cluster.slot)
                .is_some_and(|slot| !codebook.is_settled(slot))
    }

    fn is_proposed(&self, shape: u64) -> bool {
        self.proposals.iter().any(|proposal| proposal.owner == Owner::Shape(shape))
    }

    /// Gives a shape a cluster if this is its second sighting.
    #[inline(never)]
    fn admit(&mut self, shape: u64, root: Option<u64>) {
        self.sightings.resize(SIGHTINGS, 0);
        if std::mem::replace(&mut self.sightings[shape as usize % SIGHTINGS], shape) != shape {
            return;
        }
        if self.clusters.len() >= MAX_CLUSTERS {
            let idle = self.clusters.iter().filter(|(_, cluster)| cluster.slot.is_none());
            let mut idle: Vec<(u64, u64)> = idle.map(|(&shape, cluster)| (cluster.worth, shape)).collect();
            idle.sort_unstable();
            for (_, shape) in idle.iter().take(MAX_CLUSTERS / 4) {
                self.clusters.remove(shape);
            }
        }
        let schedule = root.and_then(|root| self.clusters.get(&root)).map(|root| root.schedule.inherit());
        self.clusters.insert(
            shape,
            Box::new(Cluster { root, schedule: schedule.unwrap_or_default(), ..Cluster::default() }),
        );
    }

    #[inline(never)]
    fn begin_lesson(&mut self, shape: u64, codebook: &Codebook) {
        let is_futile = |cluster: &mut Box<Cluster>| {
            let bits = cluster.cost.mean + cluster.next_header_cost.mean;
            cluster.schedule.skip_if_futile(bits, cluster.slot.is_some() || cluster.root.is_some())
        };
        if self.is_proposed(shape) || self.clusters.get_mut(&shape).is_some_and(is_futile) {
            return;
        }
        let Some(cluster) = self.clusters.get(&shape) else { return };
        let schedule = &cluster.schedule;
        // Only large tables need many samples, and only dear messages can gain from those.
        let wanted = if cluster.cost.mean > 44.0 { 2048 } else { 256 };
        let fresh = if schedule.has_drifted() { schedule.since_lesson() as usize * 3 / 2 } else { wanted };
        let outlook = Outlook {
            horizon: self.record.temper(schedule.horizon()),
            warm_share: cluster.warm_share.mean,
            copies: self.tariff.copies as f32,
        };
        let (successors, header_bits) = self.successors(cluster);
        let spent = cluster.cost.mean + cluster.next_header_cost.mean - header_bits;
        let layout = template_in(codebook, cluster.slot).map(|(_, template)| &template.layout);
        let material = Material {
            layout: layout.filter(|layout| schedule.has_proved_layout(layout.is_numeric())).cloned(),
            split: cluster.split,
            most_bits: schedule.least_saving(outlook.horizon).map_or(f32::MAX, |saving| spent - saving),
            samples: cluster.samples.latest(fresh.clamp(64, wanted)),
            misfits: cluster.misfits.iter().cloned().collect(),
            successors,
            outlook,
            clocks_in_use: codebook.clocks_in_use(),
            model: self.model.clone(),
            seeks_key: cluster.cost.mean > LEAST_FOR_KEY,
        };
        self.lesson = Some((shape, Box::new(Lesson::new(material))));
    }

    /// The templates that tend to follow, and what naming the next message would then cost.
    fn successors(&self, cluster: &Cluster) -> (Successors, f32) {
        const UNEXPECTED_BITS: f32 = 6.0;
        let slot_of = |shape: &u64| self.clusters.get(shape)?.slot;
        let common =
            cluster.followers.iter().filter(|&&(_, count)| count >= (cluster.followed / 16.0).max(3.0));
        let (slots, mut counts): (Vec<Slot>, Vec<f32>) =
            common.filter_map(|(shape, count)| Some((slot_of(shape)?, *count))).unzip();
        let others = (cluster.followed - counts.iter().sum::<f32>()).max(0.0) + 1.0;
        if slots.is_empty() || cluster.next_header_cost.mean == 0.0 {
            return (Successors::default(), cluster.next_header_cost.mean);
        }
        counts.push(others);
        let weights = Weights::from_counts(&counts);
        let bits =
            (0..).zip(&counts).map(|(index, count)| count * estimate::symbol_bits(weights.bounds(), index));
        let bits = (bits.sum::<f32>() + others * UNEXPECTED_BITS) / counts.iter().sum::<f32>();
        (Successors { slots, weights }, bits.min(cluster.next_header_cost.mean))
    }

    /// Does a bounded piece of learning.
    #[inline]
    pub fn work(&mut self, codebook: &mut Codebook) {
        self.messages += 1;
        if self.lesson.is_some() || self.messages.is_multiple_of(HALF_LIFE / 4) {
            self.work_now(codebook);
        }
    }

    #[inline(never)]
    fn work_now(&mut self, codebook: &mut Codebook) {
        if self.messages.is_multiple_of(HALF_LIFE) {
            codebook.age();
            self.record.age();
            self.drafter.worth /= 2;
            self.clusters.values_mut().for_each(|cluster| cluster.age());
        }
        if self.messages.is_multiple_of(HALF_LIFE / 4) {
            self.trim_samples();
        }
        if let Some((shape, mut lesson)) = self.lesson.take() {
            lesson.advance();
            if lesson.is_done() {
                self.conclude(shape, &mut lesson)
            } else {
                self.lesson = Some((shape, lesson))
            }
        }
    }

    fn trim_samples(&mut self) {
        let total: usize = self.clusters.values().map(|cluster| cluster.samples.footprint()).sum();
        if total > MAX_SAMPLE_BYTES {
            let mean = total / self.clusters.len();
            let large = self.clusters.values_mut().filter(|cluster| cluster.samples.footprint() >= mean);
            large.for_each(|cluster| cluster.samples.halve());
        }
    }

    fn conclude(&mut self, shape: u64, lesson: &mut Lesson) {
        let Some(header_bits) = self.clusters.get(&shape).map(|cluster| self.successors(cluster).1) else {
            return;
        };
        let Some(cluster) = self.clusters.get_mut(&shape) else { return };
        cluster.split = cluster.split.or(lesson.split);
        let Some(learnt) = lesson.take_result() else {
            return cluster.schedule.fruitless(cluster.cost.mean, lesson.is_hopeless);
        };
        let saving = cluster.cost.mean - learnt.bits + cluster.next_header_cost.mean - header_bits;
        let price = self.tariff.bits(&learnt.body);
        let pays = saving * lesson.outlook().horizon > price;
        if pays {
            cluster.promise = self.record.note_promise(cluster.schedule.horizon());
        }
        cluster.schedule.learnt(if pays { learnt.bits } else { cluster.cost.mean }, price, pays);
        if pays {
            let (entry, body) = (Entry::Template(Box::new(learnt.template)), learnt.body);
            self.proposals.push(Proposal { owner: Owner::Shape(shape), entry, body, worth: cluster.worth });
        }
    }

    /// Puts what has been learnt into the codebook. No block may be open.
    #[inline]
    pub fn propose(&mut self, codebook: &mut Codebook) {
        while let Some(proposal) = self.proposals.pop() {
            let (owner, layout) =
                (proposal.owner, proposal.entry.template().map(|template| &template.layout));
            let (is_tight, has_text) =
                (layout.is_some_and(Layout::is_tight), layout.is_some_and(Layout::has_text));
            let Some(slot) = codebook.propose(proposal) else { continue };
            self.phrasebook = self.phrasebook.filter(|&slot| codebook.is_owned_by(slot, Owner::Strays));
            for (&shape, cluster) in &mut self.clusters {
                cluster.slot = cluster.slot.filter(|&slot| codebook.is_owned_by(slot, Owner::Shape(shape)));
                if owner == Owner::Shape(shape) {
                    cluster.was_tight = cluster.slot.replace(slot) == Some(slot) && cluster.is_tight;
                    cluster.is_tight = !has_text || is_tight && cluster.root.is_none();
                    cluster.cost.restart();
                    cluster.next_header_cost.restart();
                }
            }
            if owner == Owner::Strays {
                self.phrasebook = Some(slot);
            }
        }
    }
}
