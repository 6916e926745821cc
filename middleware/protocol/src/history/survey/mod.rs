//! Surveys and holdings: how history is found when members of the first release are in the channel.
//!
//! Those members do not understand summaries or queries. Instead, a member that may lack something
//! multicasts a *survey*. Every other member replies with one *holding* for each origin, which
//! lists the numbers that it holds. The cost therefore grows with the number of origins, and not
//! with the difference between two histories.
//!
//! [`Survey`] is the asking side and [`Holdings`] is the answering side.

mod holdings;

use std::time::Instant;

pub(super) use self::holdings::{Holdings, MAX_ORIGINS};
use crate::context::Context;
use crate::log::debug;
use crate::names::ChannelId;
use crate::time::{Timer, earliest};
use crate::wire::{DatagramBuilder, Frame};

/// How many times a survey is sent. Nothing acknowledges a survey or marks the last reply to it, so
/// repetition is the only defence against loss.
const ROUNDS: u32 = 4;

/// A holder expires an origin that it has not heard for 3.5 heartbeat intervals. This rounds up.
const HEARTBEATS_TO_EXPIRE: u32 = 4;

/// Schedules this member's surveys of one channel.
#[derive(Debug, Default)]
pub(super) struct Survey {
    state: State,
    /// Until this time, a survey that ends without any reply starts over.
    repeat_unanswered_until: Option<Instant>,
    /// When to begin a follow-up survey.
    follow_up: Timer,
}

#[derive(Debug, Clone, Copy, Default)]
enum State {
    #[default]
    Idle,
    /// At least one round is left, and the next is to be sent at `due`.
    Sending { rounds_left: u32, due: Instant },
    /// The last round has been sent, and its replies may still arrive.
    Waiting { until: Instant },
}

impl Survey {
    /// Begins a survey. One that is under way gets its full number of rounds again.
    pub fn begin(&mut self, context: &mut Context) {
        let deadline = match self.state {
            State::Idle => None,
            State::Sending { due, .. } => Some(due),
            State::Waiting { until } => Some(until),
        };

        // Keeping a deadline that is near means that repeated calls neither speed the rounds up nor
        // put them off. Otherwise a random delay lets one member's survey stand for many.
        let soon = context.now + context.timing.retry_interval() * 2;
        let due = match deadline {
            Some(deadline) if deadline <= soon => deadline,
            _ => context.random_reply_time(),
        };
        self.state = State::Sending {
            rounds_left: ROUNDS,
            due,
        };
    }

    /// Keeps surveying until some holder replies, for a limited time. A holder limits the rate of
    /// its replies, so one that has just answered another member can outlast the usual rounds.
    pub fn repeat_until_answered(&mut self, context: &Context) {
        let limit = context.timing.give_up_timeout() / 2;
        self.repeat_unanswered_until = Some(context.now + limit);
    }

    /// Schedules a follow-up survey for when a holder will have expired an origin, if it hears no
    /// more from that origin after now.
    pub fn repeat_after_expiry(&mut self, context: &Context) {
        let expiry = context.timing.heartbeat_interval() * HEARTBEATS_TO_EXPIRE;
        self.follow_up.set_no_later_than(context.now + expiry);
    }

    /// Drops the current survey and any follow-up.
    pub fn cancel(&mut self) {
        *self = Self::default();
    }

    /// Whether there are rounds to send or replies to wait for.
    pub fn is_under_way(&self) -> bool {
        !matches!(self.state, State::Idle)
    }

    /// Counts one round as sent. Another member's survey counts too, because the replies are
    /// multicast.
    pub fn note_round(&mut self, context: &mut Context) {
        let State::Sending { rounds_left, .. } = self.state else {
            return;
        };

        // Rounds are 1.25 to 1.75 retry intervals apart. The jitter keeps members that survey
        // together from all sending at once, so that they overhear each other.
        let interval = context.timing.retry_interval();
        let due = context.random_instant_within(interval / 2) + interval * 5 / 4;

        self.state = if rounds_left > 1 {
            State::Sending {
                rounds_left: rounds_left - 1,
                due,
            }
        } else {
            State::Waiting { until: due }
        };
    }

    /// Notes that a holding has arrived.
    pub fn note_answer(&mut self) {
        self.repeat_unanswered_until = None;
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let end = match self.state {
            State::Waiting { until } => Some(until),
            State::Idle | State::Sending { .. } => None,
        };
        earliest([end, self.follow_up.deadline()])
    }

    /// Begins the follow-up survey or ends the current one, if either is due.
    pub fn handle_timeout(&mut self, context: &mut Context) {
        let now = context.now;
        if self.follow_up.take_if_due(now) {
            self.begin(context);
        }

        let has_ended = matches!(self.state, State::Waiting { until } if until <= now);
        if !has_ended {
            return;
        }
        let should_repeat = self.repeat_unanswered_until.is_some_and(|end| now < end);
        if should_repeat {
            debug!("repeating unanswered survey");
            self.state = State::Sending {
                rounds_left: ROUNDS,
                due: now + context.timing.ack_timeout(),
            };
        } else {
            self.state = State::Idle;
        }
    }

    /// When the next round is due.
    pub fn next_transmit(&self) -> Option<Instant> {
        match self.state {
            State::Sending { due, .. } => Some(due),
            State::Idle | State::Waiting { .. } => None,
        }
    }

    /// Writes a survey frame if a round is due and there is room.
    pub fn write(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        channel: ChannelId,
        context: &mut Context,
    ) {
        let is_due = self.next_transmit().is_some_and(|due| due <= context.now);
        if is_due && builder.try_push(&Frame::Survey(channel)) {
            self.note_round(context);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::testing::{wait_until, write_datagram};
    use crate::testing::{CHANNEL, context};

    /// Sends the remaining rounds and waits for their replies. Returns how many were sent.
    fn finish_rounds(survey: &mut Survey, context: &mut Context) -> u32 {
        let mut sent = 0;
        while survey.next_transmit().is_some() {
            wait_until(survey.next_transmit(), context);
            let was_sent = write_datagram(|builder| survey.write(builder, CHANNEL, context));
            assert!(was_sent);
            sent += 1;
        }
        assert!(survey.is_under_way());

        wait_until(survey.next_timeout(), context);
        survey.handle_timeout(context);
        sent
    }

    #[test]
    fn an_overheard_survey_saves_a_round() {
        let mut context = context();
        let mut survey = Survey::default();
        survey.begin(&mut context);
        survey.note_round(&mut context);

        assert_eq!(finish_rounds(&mut survey, &mut context), ROUNDS - 1);
        assert!(!survey.is_under_way());
    }

    #[test]
    fn a_survey_can_be_repeated_until_it_is_answered() {
        let mut context = context();
        let mut survey = Survey::default();
        survey.repeat_until_answered(&context);
        survey.begin(&mut context);

        finish_rounds(&mut survey, &mut context);
        assert!(survey.is_under_way());

        survey.note_answer();
        assert_eq!(finish_rounds(&mut survey, &mut context), ROUNDS);
        assert!(!survey.is_under_way());
    }
}
