//! What `listen` reads: one channel, or all those that match a pattern.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tersecast::{Channel, Error, Event, Node, Subscription};

use crate::network::{Session, blame_caller};

/// A queue of events.
pub enum Source {
    Channel(Channel),
    Pattern(Subscription),
}

/// An event, and where it came from.
#[derive(Debug, Clone)]
pub struct Received {
    /// Which of a pattern's channels it is from. It is `None` without a pattern, and for a notice
    /// about the whole node.
    pub channel: Option<Arc<str>>,
    pub event: Event,
}

impl Received {
    /// Returns a value for the first event to overwrite.
    pub fn placeholder() -> Self {
        Self {
            channel: None,
            event: Event::CaughtUp,
        }
    }
}

impl Source {
    pub fn subscribe(session: &Session, pattern: &str, with_history: bool) -> Result<Self> {
        let subscription = if with_history {
            session.node.subscribe_with_history(pattern)
        } else {
            session.node.subscribe(pattern)
        };
        Ok(Self::Pattern(subscription.map_err(blame_caller)?))
    }

    /// The names of the channels that are being read.
    pub fn channels(&self, node: &Node) -> Vec<String> {
        match self {
            Self::Channel(channel) => vec![channel.name().to_owned()],
            // The pattern is valid, or there would be no subscription.
            Self::Pattern(subscription) => node
                .channels_matching(subscription.pattern())
                .unwrap_or_default(),
        }
    }

    /// Waits for the next event, and overwrites `received` with it. Passing so large a value back
    /// through each caller instead would take a tenth of a busy listener's time.
    #[inline]
    pub fn recv_into(&self, received: &mut Received, timeout: Duration) -> Result<(), Error> {
        match self {
            Self::Channel(channel) => received.event = channel.recv_timeout(timeout)?,
            Self::Pattern(subscription) => {
                let (name, event) = subscription.recv_timeout(timeout)?;
                received.channel = (!name.is_empty()).then_some(name);
                received.event = event;
            }
        }
        Ok(())
    }

    pub fn take_explicitly(&self) {
        match self {
            Self::Channel(channel) => channel.take_explicitly(),
            Self::Pattern(subscription) => subscription.take_explicitly(),
        }
    }

    pub fn mark_taken(&self, received: &Received) {
        match self {
            Self::Channel(channel) => channel.mark_taken(&received.event),
            Self::Pattern(subscription) => {
                // A notice about the whole node is nothing that a store would deliver again.
                if let Some(channel) = &received.channel {
                    subscription.mark_taken(channel, &received.event);
                }
            }
        }
    }
}
