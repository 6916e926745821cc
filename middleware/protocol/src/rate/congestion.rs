//! Lowers the sending rate while the path turns out to be slower than the configured rate.
//!
//! This is a rate-based controller that reacts only to heavy loss. It protects against a rate that
//! is set far too high. Unlike TFMCC (RFC 4654), it does not try to share a path fairly with TCP,
//! and it follows the median reader and not the worst.
//!
//! Readers send a loss report when they lose [`HEAVY_LOSS_PERCENT`] or more of a writer's
//! datagrams. The writer collects the reports in *rounds*, and decides at the end of each:
//!
//! | the round had | conclusion | action |
//! |---|---|---|
//! | heavy loss at most readers | congestion | Cut the rate to what got through. |
//! | about as much loss after a cut | noise | Undo the cut, and ignore such loss for a while. |
//! | neither | spare capacity | Raise the rate by an eighth. |
//!
//! The second rule is for radio links. They lose datagrams at any rate, so slowing down would only
//! make a transfer take longer.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::context::Context;
use crate::log::debug;
use crate::names::IncarnationId;

/// Readers report loss from this percentage up. Lighter loss is left to repair.
pub(crate) const HEAVY_LOSS_PERCENT: u32 = 35;
/// In a larger group, each reader reports only at random, so that about this many do.
pub(crate) const REPORTERS: u32 = 8;
/// The most readers whose reports are kept. It is well above the number that is expected.
const MAX_REPORTS: usize = 4 * REPORTERS as usize;
/// Reports are clamped to this, since some datagrams must have arrived to cause them.
const MAX_LOSS_PERCENT: u32 = 99;
/// Two measurements of loss that are fewer percentage points apart may differ only by chance.
const SIGNIFICANT_DIFFERENCE: u32 = 20;

/// A round has at least this many datagrams, so that every reader can measure its loss.
const MIN_ROUND_DATAGRAMS: u32 = 128;
/// A cut is taken to have helped after this many rounds without heavy loss. One is not enough,
/// because reports are lost too. In three, the rate grows too little to cause heavy loss again.
const TRIAL_ROUNDS: u32 = 3;
/// Loss that was found to be noise is ignored for this many rounds. More would waste less time on
/// useless cuts, but would be slower to notice congestion that looks the same.
const NOISE_ROUNDS: u32 = 24;

/// No cut goes below the configured rate divided by this.
const MAX_CUT_FACTOR: u64 = 256;
/// No cut goes below this many bits a second.
const MIN_RATE: u64 = 2400;
/// No cut leaves room for fewer full datagrams in a heartbeat interval. The member's peers would
/// otherwise hear so little from it that it might expire.
const MIN_DATAGRAMS_PER_HEARTBEAT: u64 = 4;
/// The rate doubles whenever this many heartbeat intervals pass with no report.
const QUIET_HEARTBEATS: u32 = 4;

/// Chooses the sending rate from the readers' loss reports.
///
/// # Invariants
///
/// - `rate` is more than 0, and at most `configured_rate`.
/// - `reports` has at most [`MAX_REPORTS`] entries, each at most [`MAX_LOSS_PERCENT`].
#[derive(Debug)]
pub(crate) struct CongestionController {
    /// The current rate, in bits a second.
    rate: u64,
    configured_rate: u64,
    round: Round,
    /// The last percentage of loss that each reader has reported.
    reports: BTreeMap<IncarnationId, u32>,
    /// When the last report arrived, or the rate last doubled for lack of one.
    quiet_since: Instant,
    trial: Option<Trial>,
    noise: Noise,
}

/// What has been sent in the current round.
#[derive(Debug)]
struct Round {
    started: Instant,
    datagrams: u32,
    bytes: u64,
}

impl Round {
    fn new(now: Instant) -> Self {
        Self {
            started: now,
            datagrams: 0,
            bytes: 0,
        }
    }

    /// Whether the round has had enough datagrams, and time for reports of them to come back.
    fn is_over(&self, context: &Context) -> bool {
        self.datagrams >= MIN_ROUND_DATAGRAMS
            && context.now >= self.started + context.timing.ack_timeout() * 2
    }

    /// The bits a second that reached the readers, if they lost `loss_percent` of the round.
    fn delivered_rate(&self, loss_percent: u32, now: Instant) -> u64 {
        let sent_rate = self.bytes as f64 * 8.0 / (now - self.started).as_secs_f64();
        (sent_rate * f64::from(100 - loss_percent) / 100.0) as u64
    }
}

/// A cut that is not yet known to have helped.
#[derive(Debug)]
struct Trial {
    rate_before: u64,
    loss_percent_before: u32,
    /// Always at least 1.
    rounds_left: u32,
}

impl Trial {
    /// Whether loss that is measured after the cut shows that the cut did not help.
    fn has_failed(&self, loss_percent: u32) -> bool {
        loss_percent + SIGNIFICANT_DIFFERENCE > self.loss_percent_before
    }
}

/// Loss that a cut did not cure.
#[derive(Debug, Default)]
struct Noise {
    loss_percent: u32,
    /// For how many more rounds that much loss is ignored.
    rounds_left: u32,
}

impl Noise {
    /// Whether the noise is enough to account for `loss_percent`.
    fn explains(&self, loss_percent: u32) -> bool {
        self.rounds_left > 0 && loss_percent < self.loss_percent + SIGNIFICANT_DIFFERENCE
    }
}

impl CongestionController {
    pub fn new(configured_rate: u64, now: Instant) -> Self {
        Self {
            rate: configured_rate,
            configured_rate,
            round: Round::new(now),
            reports: BTreeMap::new(),
            quiet_since: now,
            trial: None,
            noise: Noise::default(),
        }
    }

    /// The current rate, in bits a second.
    pub fn rate(&self) -> u64 {
        self.rate
    }

    /// Goes back to the configured rate and starts a new round. Known noise is still ignored.
    pub fn restart(&mut self, now: Instant) {
        self.rate = self.configured_rate;
        self.trial = None;
        self.reports.clear();
        self.round = Round::new(now);
    }

    /// Records that `reader` is losing `percent` of this member's datagrams.
    pub fn handle_loss_report(&mut self, reader: IncarnationId, percent: u32, now: Instant) {
        self.quiet_since = now;

        // A report that arrives early in a round describes the previous round, and so perhaps a
        // rate that has already been cut.
        let is_stale = self.round.datagrams < MIN_ROUND_DATAGRAMS / 2;
        let has_room = self.reports.len() < MAX_REPORTS || self.reports.contains_key(&reader);
        if !is_stale && has_room {
            self.reports.insert(reader, percent.min(MAX_LOSS_PERCENT));
        }
    }

    /// Records a datagram of `bytes`. The rate may change as a result.
    pub fn on_sent(&mut self, bytes: usize, context: &Context) {
        if self.rate < self.configured_rate {
            self.double_rate_if_quiet(context);
        }

        self.round.datagrams += 1;
        self.round.bytes += bytes as u64;
        if self.round.is_over(context) {
            self.end_round(context);
        }
        self.check_invariants();
    }

    /// Recovers from a deep cut, after which one round can take many minutes.
    fn double_rate_if_quiet(&mut self, context: &Context) {
        let quiet_period = context.timing.heartbeat_interval() * QUIET_HEARTBEATS;
        if context.now >= self.quiet_since + quiet_period {
            self.rate = self.rate.saturating_mul(2).min(self.configured_rate);
            self.quiet_since = context.now;
            debug!(rate = self.rate, "no recent loss reports; doubled the rate");
        }
    }

    /// Adjusts the rate according to the reports, and starts the next round.
    fn end_round(&mut self, context: &Context) {
        let loss = self
            .median_loss(context)
            .filter(|&percent| !self.noise.explains(percent));
        self.noise.rounds_left = self.noise.rounds_left.saturating_sub(1);

        match loss {
            Some(percent) => self.handle_heavy_loss(percent, context),
            None => self.raise_rate(),
        }

        // While a cut is on trial, reports are kept from round to round. On a noisy path many of
        // them are lost, and one round alone may not bring enough to show that the cut has failed.
        if loss.is_some() || self.trial.is_none() {
            self.reports.clear();
        }
        self.round = Round::new(context.now);
    }

    /// The loss at the median reader, or `None` unless most readers have reported.
    ///
    /// A reader that sends no report counts as having no loss, so one reader with a bad connection
    /// cannot slow down the whole group.
    fn median_loss(&self, context: &Context) -> Option<u32> {
        let mut worst_first: Vec<u32> = self.reports.values().copied().collect();
        worst_first.sort_unstable_by(|a, b| b.cmp(a));

        let readers = context.timing.group_size - 1;
        let possible_reports = readers.min(REPORTERS) as usize;
        worst_first.get(possible_reports / 2).copied()
    }

    /// Ends a round with heavy loss, by undoing a cut that has failed or else by making a new one.
    fn handle_heavy_loss(&mut self, loss_percent: u32, context: &Context) {
        match self.trial.take() {
            Some(trial) if trial.has_failed(loss_percent) => {
                self.rate = trial.rate_before;
                self.noise = Noise {
                    loss_percent,
                    rounds_left: NOISE_ROUNDS,
                };
                debug!(
                    rate = self.rate,
                    loss_percent, "loss is noise; undid the cut"
                );
            }
            // There was no recent cut, or it helped but was not deep enough.
            _ => self.cut_rate(loss_percent, context),
        }
    }

    /// Cuts the rate to what reached the readers, and puts the cut on trial.
    fn cut_rate(&mut self, loss_percent: u32, context: &Context) {
        // Stop ignoring noise, or the loss that decides the trial might be ignored too.
        self.noise.rounds_left = 0;
        self.trial = Some(Trial {
            rate_before: self.rate,
            loss_percent_before: loss_percent,
            rounds_left: TRIAL_ROUNDS,
        });

        // The floor may be above the current rate, which a cut must not raise.
        let delivered_rate = self.round.delivered_rate(loss_percent, context.now);
        self.rate = delivered_rate.max(self.floor(context)).min(self.rate);
        debug!(rate = self.rate, loss_percent, "heavy loss; cut the rate");
    }

    /// The lowest rate that a cut may go to.
    fn floor(&self, context: &Context) -> u64 {
        let datagram_bits = context.config.max_datagram as u64 * 8;
        let heartbeat_seconds = context.timing.heartbeat_interval().as_secs();
        let keepalive_rate = datagram_bits * MIN_DATAGRAMS_PER_HEARTBEAT / heartbeat_seconds;
        (self.configured_rate / MAX_CUT_FACTOR)
            .max(MIN_RATE)
            .max(keepalive_rate)
    }

    /// Ends a round without heavy loss, by probing for more capacity.
    fn raise_rate(&mut self) {
        let an_eighth_more = self.rate.saturating_add(self.rate / 8);
        self.rate = an_eighth_more.min(self.configured_rate);

        if let Some(trial) = &mut self.trial {
            trial.rounds_left -= 1;
            if trial.rounds_left == 0 {
                // The cut has helped. Any later loss is new congestion.
                self.trial = None;
            }
        }
    }

    fn check_invariants(&self) {
        debug_assert!((1..=self.configured_rate).contains(&self.rate));
        debug_assert!(self.reports.len() <= MAX_REPORTS);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing;

    const RATE: u64 = 1_024_000;

    /// A writer whose rounds are one second of datagrams at [`RATE`].
    struct Writer {
        controller: CongestionController,
        context: Context,
    }

    impl Writer {
        fn with_readers(readers: u32) -> Self {
            let mut context = testing::context();
            context.timing.group_size = readers + 1;
            Self {
                controller: CongestionController::new(RATE, context.now),
                context,
            }
        }

        /// Runs a round with a report from one reader for each of `losses`. Returns the new rate.
        fn round(&mut self, losses: &[u32]) -> u64 {
            for _ in 1..MIN_ROUND_DATAGRAMS {
                self.controller.on_sent(1000, &self.context);
            }
            let now = self
                .context
                .advance(self.context.now + Duration::from_secs(1));
            for (reader, &percent) in (0..).zip(losses) {
                self.controller
                    .handle_loss_report(IncarnationId(reader), percent, now);
            }
            self.controller.on_sent(1000, &self.context);
            self.controller.rate()
        }
    }

    #[test]
    fn congestion_cuts_the_rate_which_then_grows_again() {
        let mut writer = Writer::with_readers(1);
        assert_eq!(writer.round(&[50]), RATE / 2);
        assert_eq!(writer.round(&[]), RATE / 2 * 9 / 8);
    }

    #[test]
    fn loss_that_survives_a_cut_is_ignored_as_noise() {
        let mut writer = Writer::with_readers(1);
        assert_eq!(writer.round(&[50]), RATE / 2);
        assert_eq!(writer.round(&[45]), RATE);
        assert_eq!(writer.round(&[50]), RATE);

        // Much heavier loss than the noise is congestion again.
        assert_eq!(writer.round(&[75]), RATE / 4);
    }

    #[test]
    fn the_median_reader_sets_the_rate() {
        let mut writer = Writer::with_readers(3);
        assert_eq!(writer.round(&[90]), RATE);
        assert_eq!(writer.round(&[90, 50]), RATE / 2);
    }
}
