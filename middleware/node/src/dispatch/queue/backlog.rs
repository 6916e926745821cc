//! The unread events of one queue, in order, with the channel that each came from.
//!
//! Most queues serve one channel, and a subscription's events come in runs from one channel. So
//! an event does not carry its channel. A marker goes before each run instead.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use tersecast_protocol::{ChannelId, MemberId};

use crate::event::Event;

/// Says which channel some events came from. The default is for those about the whole node.
#[derive(Debug, Clone, Default)]
pub(crate) struct Label {
    pub channel: Option<ChannelId>,
    pub name: Arc<str>,
}

#[derive(Debug)]
enum Entry {
    Event(Event),
    /// The events from here on have this label.
    Marker(Label),
}

/// A queue of events that counts the memory they take.
///
/// # Invariants
///
/// - `bytes` is the sum of [`Entry::size`] over `entries`, and `markers` counts their markers.
/// - `back_channel` is the channel of the last marker in `entries`, or else of `front_label`.
#[derive(Debug)]
pub(super) struct Backlog {
    entries: VecDeque<Entry>,
    bytes: usize,
    markers: usize,
    /// The label of the event that was popped last.
    front_label: Label,
    back_channel: Option<ChannelId>,
    /// The bytes of the latest values that have been pushed since the last
    /// [`drop_superseded`](Self::drop_superseded).
    unchecked_value_bytes: usize,
}

impl Backlog {
    /// Returns an empty backlog, whose events have `label` until another is set.
    pub fn new(label: Label) -> Self {
        Self {
            entries: VecDeque::new(),
            bytes: 0,
            markers: 0,
            back_channel: label.channel,
            front_label: label,
            unchecked_value_bytes: 0,
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn event_count(&self) -> usize {
        self.entries.len() - self.markers
    }

    #[inline]
    pub fn unchecked_value_bytes(&self) -> usize {
        self.unchecked_value_bytes
    }

    /// Sets the label of the events that are pushed from here on.
    #[inline]
    pub fn set_label(&mut self, label: &Label) {
        if self.back_channel != label.channel {
            self.back_channel = label.channel;
            self.markers += 1;
            self.push_entry(Entry::Marker(label.clone()));
        }
    }

    #[inline]
    pub fn push(&mut self, event: Event) {
        let is_value = matches!(&event, Event::Message(message) if message.key.is_some());
        let entry = Entry::Event(event);
        if is_value {
            self.unchecked_value_bytes += entry.size();
        }
        self.push_entry(entry);
    }

    #[inline]
    fn push_entry(&mut self, entry: Entry) {
        self.bytes += entry.size();
        self.entries.push_back(entry);
    }

    /// Takes the next event. [`front_label`](Self::front_label) then says where it came from.
    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        loop {
            let entry = self.entries.pop_front()?;
            self.bytes -= entry.size();
            debug_assert_eq!(self.bytes == 0, self.entries.is_empty());

            match entry {
                Entry::Event(event) => return Some(event),
                Entry::Marker(label) => {
                    self.markers -= 1;
                    self.front_label = label;
                }
            }
        }
    }

    #[inline]
    pub fn front_label(&self) -> &Label {
        &self.front_label
    }

    /// Returns each unread event with its channel.
    pub fn iter(&self) -> impl Iterator<Item = (Option<ChannelId>, &Event)> {
        let mut channel = self.front_label.channel;
        self.entries.iter().filter_map(move |entry| match entry {
            Entry::Event(event) => Some((channel, event)),
            Entry::Marker(label) => {
                channel = label.channel;
                None
            }
        })
    }

    /// Removes the events for which `keep` is false. It sees them in order.
    pub fn retain(&mut self, mut keep: impl FnMut(&Event) -> bool) {
        let entries = std::mem::take(&mut self.entries);
        let unchecked_value_bytes = self.unchecked_value_bytes;
        *self = Self::new(self.front_label.clone());
        self.unchecked_value_bytes = unchecked_value_bytes;

        // A marker is kept only if one of its events is.
        let mut label = self.front_label.clone();
        for entry in entries {
            match entry {
                Entry::Marker(next) => label = next,
                Entry::Event(event) if keep(&event) => {
                    self.set_label(&label);
                    self.push_entry(Entry::Event(event));
                }
                Entry::Event(_) => {}
            }
        }
    }

    /// Removes each latest value or removal that a later event for the same key has replaced.
    pub fn drop_superseded(&mut self) {
        let mut is_superseded = vec![false; self.event_count()];
        let mut newest: HashMap<(Option<ChannelId>, MemberId, &str), usize> = HashMap::new();

        for (index, (channel, event)) in self.iter().enumerate() {
            if let Some((member, key)) = key_of(event)
                && let Some(older) = newest.insert((channel, member, key), index)
            {
                is_superseded[older] = true;
            }
        }

        let mut is_superseded = is_superseded.into_iter();
        self.retain(|_| is_superseded.next() != Some(true));
        self.unchecked_value_bytes = 0;
    }
}

impl Entry {
    /// Returns how many bytes the entry counts for: itself, and its payload.
    #[inline]
    fn size(&self) -> usize {
        let payload_bytes = match self {
            Self::Event(Event::Message(message) | Event::Direct(message)) => message.payload.len(),
            Self::Event(Event::Request(request)) => request.message.payload.len(),
            _ => 0,
        };
        size_of::<Self>() + payload_bytes
    }
}

/// Returns the member and the key, if `event` sets or removes a latest value.
fn key_of(event: &Event) -> Option<(MemberId, &str)> {
    match event {
        Event::Message(message) => Some((message.from.id(), message.key.as_deref()?)),
        Event::Removed(member, key) => Some((member.id(), key)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{labels, member, value};

    /// Empties the backlog, and describes each event with its channel.
    fn drain(backlog: &mut Backlog) -> Vec<String> {
        let mut lines = Vec::new();
        while let Some(event) = backlog.pop() {
            let channel = &backlog.front_label().name;
            lines.push(match event {
                Event::Message(message) => format!("{channel} {}", message.number),
                Event::Removed(_, key) => format!("{channel} no {key}"),
                other => format!("{channel} {other:?}"),
            });
        }
        lines
    }

    #[test]
    fn each_event_comes_with_the_label_that_it_was_pushed_under() {
        let [first, second] = labels();
        let mut backlog = Backlog::new(Label::default());
        for (label, number) in [(&first, 0), (&first, 1), (&second, 2), (&first, 3)] {
            backlog.set_label(label);
            backlog.push(value("x", number));
        }

        assert_eq!(backlog.event_count(), 4);
        assert_eq!(drain(&mut backlog), ["#a 0", "#a 1", "#b 2", "#a 3"]);
        assert_eq!(backlog.bytes(), 0);
    }

    #[test]
    fn only_the_newest_event_of_a_key_in_a_channel_outlasts_the_check() {
        let [first, second] = labels();
        let mut backlog = Backlog::new(first.clone());
        backlog.push(value("x", 0));
        backlog.push(value("y", 1));
        backlog.push(Event::CaughtUp);
        backlog.set_label(&second);
        backlog.push(value("x", 2));
        backlog.set_label(&first);
        backlog.push(value("x", 3));
        backlog.push(Event::Removed(member(1), "y".into()));

        backlog.drop_superseded();
        assert_eq!(backlog.unchecked_value_bytes(), 0);
        assert_eq!(
            drain(&mut backlog),
            ["#a CaughtUp", "#b 2", "#a 3", "#a no y"]
        );
    }
}
