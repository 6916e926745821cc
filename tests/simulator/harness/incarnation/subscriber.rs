//! Acts on the endpoint's matches, as a node does for an app that subscribes by pattern.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tersecast_protocol::{Match, Name, Pattern, Purpose};

use super::Incarnation;

/// The joins that a subscriber has yet to make.
#[derive(Debug)]
pub struct Subscriber {
    /// How long a join takes. A node with a store has to read that first.
    join_delay: Duration,
    pending: VecDeque<(Instant, Name)>,
}

impl Incarnation {
    pub(in crate::harness) fn subscribe(
        &mut self,
        now: Instant,
        pattern: &str,
        join_delay: Duration,
    ) {
        let monotonic = self.clock.monotonic(now);
        let endpoint = self
            .protocol
            .current_mut()
            .expect("the first release has no patterns");
        endpoint.add_pattern(monotonic, Pattern::new(pattern).unwrap());
        self.subscriber.get_or_insert(Subscriber {
            join_delay,
            pending: VecDeque::new(),
        });
    }

    /// Leaves the unused channels and joins the wanted ones. Returns when to be polled again.
    pub(in crate::harness) fn advance_subscriber(&mut self, now: Instant) -> Option<Instant> {
        let monotonic = self.clock.monotonic(now);
        let subscriber = self.subscriber.as_mut()?;
        let endpoint = self.protocol.current_mut()?;

        let mut has_left = false;
        while let Some(found) = endpoint.poll_match() {
            match found {
                Match::Wanted(name) => subscriber
                    .pending
                    .push_back((now + subscriber.join_delay, name)),
                Match::Unused(channel) => {
                    endpoint.leave(monotonic, channel);
                    has_left = true;
                }
                _ => panic!("no test expects {found:?}"),
            }
        }

        let mut due = Vec::new();
        while let Some((_, name)) = subscriber.pending.pop_front_if(|(at, _)| *at <= now) {
            due.push(name);
        }
        if due.is_empty() && !has_left {
            return subscriber.pending.front().map(|(at, _)| *at);
        }
        for name in due {
            let channel = String::leak(name.to_string());
            let saved = self.begin_subscription(now, channel, Purpose::Read);
            self.protocol.join_matched(monotonic, channel, saved);
        }
        Some(now)
    }
}
