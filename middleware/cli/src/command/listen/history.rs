//! Puts each channel's history in order, for `listen --history`.
//!
//! History comes from several holders in no particular order. So a channel's events are held
//! back until it has caught up, and its reliable messages are then sorted. With a pattern, each
//! channel catches up in its own time, and holds up no other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use tersecast::{Delivery, Event, Message};

use super::source::Received;

/// The most memory that is used to sort events. It is four times the default size of a channel's
/// history, and bounds the live traffic that piles up meanwhile.
const MAX_HELD_BYTES: usize = 128 << 20;

/// How many channels have their history sorted in one run. Other members choose the channels
/// that match a pattern, so the number has to be bounded.
const MAX_CHANNELS: usize = 1 << 16;

/// See [`Received::channel`].
type ChannelName = Option<Arc<str>>;

/// Holds back the events of the channels that have not caught up.
///
/// # Invariants
///
/// - No channel is both in `held` and in `released`, and together they have at most
///   [`MAX_CHANNELS`].
/// - `held_bytes` is the sum over `held`, and is below [`MAX_HELD_BYTES`] between calls.
#[derive(Debug, Default)]
pub struct HistorySorter {
    held: BTreeMap<ChannelName, Held>,
    held_bytes: usize,
    /// The channels whose events pass straight through.
    released: BTreeSet<ChannelName>,
    /// The events to print, in order.
    ready: VecDeque<Received>,
}

/// One channel's events, in their order of arrival.
#[derive(Debug, Default)]
struct Held {
    reliable: Vec<Message>,
    others: Vec<Event>,
    bytes: usize,
}

impl HistorySorter {
    pub fn push(&mut self, received: Received) {
        if !self.should_hold(&received) {
            self.ready.push_back(received);
            return;
        }

        let Received { channel, event } = received;
        if matches!(event, Event::CaughtUp) {
            self.release(channel);
            return;
        }

        let bytes = size_in_memory(&event);
        let held = self.held.entry(channel).or_default();
        match event {
            Event::Message(message) if message.delivery == Delivery::Reliable => {
                held.reliable.push(message);
            }
            event => held.others.push(event),
        }
        held.bytes += bytes;
        self.held_bytes += bytes;

        if self.held_bytes >= MAX_HELD_BYTES {
            self.release_all();
        }
        debug_assert!(self.held.len() + self.released.len() <= MAX_CHANNELS);
    }

    /// Takes the next event to print.
    #[inline]
    pub fn pop(&mut self) -> Option<Received> {
        self.ready.pop_front()
    }

    /// Stops waiting for the channels that have not caught up, and sorts what there is of them.
    pub fn release_all(&mut self) {
        let channels: Vec<ChannelName> = self.held.keys().cloned().collect();
        for channel in channels {
            self.release(channel);
        }
        debug_assert_eq!(self.held_bytes, 0);
    }

    fn should_hold(&self, received: &Received) -> bool {
        // A notice may say why the history is not coming, so it must not wait for that.
        let is_urgent = matches!(received.event, Event::Notice(_) | Event::Lagged(_));
        if is_urgent || self.released.contains(&received.channel) {
            return false;
        }
        self.held.contains_key(&received.channel)
            || self.held.len() + self.released.len() < MAX_CHANNELS
    }

    /// Makes a channel's events ready: its reliable messages in order, and then the others.
    fn release(&mut self, channel: ChannelName) {
        let mut held = self.held.remove(&channel).unwrap_or_default();
        self.held_bytes -= held.bytes;

        Message::sort(&mut held.reliable);
        let reliable = held.reliable.into_iter().map(Event::Message);
        for event in reliable.chain(held.others) {
            let channel = channel.clone();
            self.ready.push_back(Received { channel, event });
        }
        self.released.insert(channel);
    }
}

fn size_in_memory(event: &Event) -> usize {
    let payload_bytes = match event {
        Event::Message(message) | Event::Direct(message) => message.payload.len(),
        Event::Request(request) => request.message.payload.len(),
        _ => 0,
    };
    size_of::<Event>() + payload_bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::member;

    fn push(sorter: &mut HistorySorter, channel: &str, event: Event) {
        let channel = Some(channel.into());
        sorter.push(Received { channel, event });
    }

    fn channels_ready(sorter: &mut HistorySorter) -> Vec<String> {
        let ready = std::iter::from_fn(|| sorter.pop());
        ready
            .map(|next| next.channel.unwrap().to_string())
            .collect()
    }

    #[test]
    fn each_channel_waits_only_for_its_own_history() {
        let joined = Event::Joined(member("helm"));
        let mut sorter = HistorySorter::default();
        push(&mut sorter, "#slow", joined.clone());
        push(&mut sorter, "#quick", joined.clone());
        assert!(channels_ready(&mut sorter).is_empty());

        push(&mut sorter, "#quick", Event::CaughtUp);
        push(&mut sorter, "#quick", joined);
        assert_eq!(channels_ready(&mut sorter), ["#quick", "#quick"]);

        sorter.release_all();
        assert_eq!(channels_ready(&mut sorter), ["#slow"]);
    }

    #[test]
    fn beyond_the_limit_on_channels_events_pass_straight_through() {
        let mut sorter = HistorySorter::default();
        for number in 0..MAX_CHANNELS {
            push(&mut sorter, &number.to_string(), Event::CaughtUp);
        }

        push(&mut sorter, "#late", Event::Joined(member("helm")));

        assert_eq!(channels_ready(&mut sorter), ["#late"]);
    }
}
