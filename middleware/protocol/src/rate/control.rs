//! Combines the pacer, the congestion controller, the datagram sizer and the homing budget, so that
//! each datagram that is sent and each report of loss is recorded in one call.

use std::time::{Duration, Instant};

use super::congestion::CongestionController;
use super::datagram_size::DatagramSizer;
use super::homing::HomingBudget;
use super::pacer::Pacer;
use crate::context::Context;
use crate::log::debug;
use crate::names::IncarnationId;
use crate::time::airtime;

/// A wait for the pacer is logged if it is this long, which is about when a person would notice.
const NOTICEABLE_WAIT: Duration = Duration::from_millis(50);

/// Says when the next datagram may be sent, and how large it should be.
#[derive(Debug)]
pub(crate) struct RateControl {
    pacer: Pacer,
    congestion: CongestionController,
    /// Only on a noisy line. It then gets the loss reports in place of the congestion controller.
    sizer: Option<DatagramSizer>,
    pub homing: HomingBudget,
}

impl RateControl {
    pub fn new(context: &Context) -> Self {
        Self {
            pacer: Pacer::new(context.now),
            congestion: CongestionController::new(context.config.path().rate, context.now),
            sizer: context.config.is_noisy.then(DatagramSizer::default),
            homing: HomingBudget::new(context.now),
        }
    }

    /// The current rate, in bits a second.
    pub fn rate(&self) -> u64 {
        self.congestion.rate()
    }

    /// When a datagram that is ready at `ready` may be sent.
    pub fn earliest_send(&self, ready: Instant) -> Instant {
        self.pacer.earliest_send(ready)
    }

    /// The size in bytes beyond which a datagram should take no more messages, on a noisy line.
    pub fn target_size(&self) -> Option<usize> {
        self.sizer.as_ref().map(DatagramSizer::target_size)
    }

    /// Records a datagram of `bytes`, IP and UDP headers included.
    pub fn on_sent(&mut self, bytes: usize, context: &Context) {
        let now = context.now;

        // After a pause, what was learnt about the path's capacity is out of date.
        let stall_timeout = context.timing.stall_timeout();
        if self.pacer.has_been_idle(now, stall_timeout) {
            self.congestion.restart(now);
        }
        self.congestion.on_sent(bytes, context);
        self.pacer.on_sent(now, airtime(bytes, self.rate()));
        let next_send = self.pacer.earliest_send(now);
        if next_send >= now + NOTICEABLE_WAIT {
            let wait = next_send - now;
            debug!(
                ?wait,
                rate = self.rate(),
                "the rate delays the next datagram"
            );
        }

        // With nobody to report loss, the lack of reports says nothing about the line.
        if let Some(sizer) = &mut self.sizer
            && context.timing.group_size > 1
        {
            sizer.on_sent(bytes);
        }
        self.homing.on_sent(bytes, context);
    }

    /// Records that `reader` is losing `percent` of this member's datagrams.
    pub fn handle_loss_report(&mut self, reader: IncarnationId, percent: u32, now: Instant) {
        match &mut self.sizer {
            Some(sizer) => sizer.handle_loss_report(percent),
            None => self.congestion.handle_loss_report(reader, percent, now),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::names::Name;
    use crate::testing;

    #[test]
    fn a_datagram_delays_the_next_by_about_its_airtime() {
        let mut config = Config::new(Name::default());
        config.rate = Some(8000);
        let context = testing::context_with(config);
        let mut control = RateControl::new(&context);
        assert_eq!(control.earliest_send(context.now), context.now);

        control.on_sent(1000, &context);
        let delay = control.earliest_send(context.now) - context.now;
        assert!((Duration::from_millis(990)..=Duration::from_secs(1)).contains(&delay));
    }

    #[test]
    fn loss_on_a_noisy_line_shrinks_datagrams() {
        let mut config = Config::new(Name::default());
        config.is_noisy = true;
        let context = testing::context_with(config);
        let mut control = RateControl::new(&context);
        let size_before = control.target_size();

        control.handle_loss_report(IncarnationId(1), 50, context.now);
        assert!(control.target_size() < size_before);
    }
}
