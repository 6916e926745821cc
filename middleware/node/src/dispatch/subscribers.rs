//! The queues that read one channel, and the copying of that channel's events to them.

use tersecast_protocol::{Endpoint, Purpose};

use super::queue::{EventReceiver, EventSender, Overflow, Pace};
use crate::event::Event;

/// What a handle or a subscription wants from a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JoinMode {
    Read,
    ReadWithHistory,
    SendOnly,
}

impl JoinMode {
    pub fn purpose(self) -> Purpose {
        match self {
            Self::Read | Self::ReadWithHistory => Purpose::Read,
            Self::SendOnly => Purpose::SendOnly,
        }
    }
}

/// Which of a channel's readers an event is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Recipients {
    All,
    /// Those that asked for history. Some may arrive long after they have caught up.
    WantingHistory,
    /// Those that asked for history, and have yet to be told that they have caught up.
    CatchingUp,
}

/// A queue that gets a channel's messages.
#[derive(Debug)]
struct Reader {
    queue: EventSender,
    wants_history: bool,
    is_catching_up: bool,
}

impl Reader {
    #[inline]
    fn is_among(&self, recipients: Recipients) -> bool {
        match recipients {
            Recipients::All => true,
            Recipients::WantingHistory => self.wants_history,
            Recipients::CatchingUp => self.is_catching_up,
        }
    }
}

/// The queues of the handles on one channel, and of the subscriptions that follow it.
#[derive(Debug, Default)]
pub(super) struct Subscribers {
    readers: Vec<Reader>,
    /// The handles that only send. They get no messages, but do get members and notices.
    send_only: Vec<EventSender>,
}

impl Subscribers {
    pub fn add(&mut self, queue: EventSender, mode: JoinMode) {
        if mode == JoinMode::SendOnly {
            self.send_only.push(queue);
            return;
        }

        let wants_history = mode == JoinMode::ReadWithHistory;
        self.readers.push(Reader {
            queue,
            wants_history,
            is_catching_up: wants_history,
        });
    }

    /// Removes the queues for which `is_unwanted` is true.
    pub fn remove_if(&mut self, is_unwanted: impl Fn(&EventSender) -> bool) {
        self.readers.retain(|reader| !is_unwanted(&reader.queue));
        self.send_only.retain(|queue| !is_unwanted(queue));
    }

    pub fn queues(&self) -> impl Iterator<Item = &EventSender> {
        let readers = self.readers.iter().map(|reader| &reader.queue);
        readers.chain(&self.send_only)
    }

    /// Returns the queues of the handles, as opposed to those of subscriptions.
    pub fn handles(&self) -> impl Iterator<Item = &EventSender> {
        self.queues().filter(|queue| queue.is_owner())
    }

    pub fn handles_mut(&mut self) -> impl Iterator<Item = &mut EventSender> {
        let readers = self.readers.iter_mut().map(|reader| &mut reader.queue);
        let queues = readers.chain(&mut self.send_only);
        queues.filter(|queue| queue.is_owner())
    }

    pub fn contains(&self, receiver: &EventReceiver) -> bool {
        self.queues().any(|queue| queue.is_connected_to(receiver))
    }

    pub fn is_empty(&self) -> bool {
        self.queues().next().is_none()
    }

    pub fn has_any(&self, recipients: Recipients) -> bool {
        self.readers
            .iter()
            .any(|reader| reader.is_among(recipients))
    }

    /// Moves a batch of events to the queues, and leaves `events` empty. Returns how many events
    /// the readers had no room for, summed over the readers.
    pub fn publish(&mut self, events: &mut Vec<Event>, recipients: Recipients) -> u64 {
        if recipients == Recipients::All {
            self.publish_to_send_only(events);
        }

        let overflow = self.overflow_policy(recipients);
        let mut readers = self
            .readers
            .iter_mut()
            .filter(|reader| reader.is_among(recipients));
        let Some(last) = readers.next_back() else {
            events.clear();
            return 0;
        };

        // The last reader takes the events themselves, so the usual single reader costs no clone.
        let mut missed = 0;
        for reader in readers {
            missed += reader.queue.push(events.iter().cloned(), overflow);
        }
        missed + last.queue.push(events.drain(..), overflow)
    }

    fn publish_to_send_only(&mut self, events: &[Event]) {
        let is_wanted =
            |event: &&Event| matches!(event, Event::Joined(_) | Event::Left(..) | Event::Notice(_));
        for handle in &mut self.send_only {
            let wanted: Vec<Event> = events.iter().filter(is_wanted).cloned().collect();
            if !wanted.is_empty() {
                handle.push(wanted.into_iter(), Overflow::Keep);
            }
        }
    }

    /// Records that the readers which asked for history have been told that they have it.
    pub fn finish_catching_up(&mut self) {
        for reader in &mut self.readers {
            reader.is_catching_up = false;
        }
    }

    /// Decides what a reader that is far behind does with new events. It has to miss them if
    /// another of their recipients keeps up, because the channel will not be paused.
    fn overflow_policy(&self, recipients: Recipients) -> Overflow {
        let keeps_up = |reader: &Reader| {
            reader.is_among(recipients) && reader.queue.check_pace() == Pace::KeepingUp
        };
        if self.readers.len() > 1 && self.readers.iter().any(keeps_up) {
            Overflow::Discard
        } else {
            Overflow::Keep
        }
    }

    /// Returns whether the channel should be paused, because some reader is behind and none keeps
    /// up. Handles that have never been read do not count.
    pub fn should_pause(&self) -> bool {
        let mut any_behind = false;
        let mut any_keeping_up = false;

        // Do not stop early: the check also asks each slow reader to report when it catches up.
        for reader in &self.readers {
            match reader.queue.check_pace() {
                Pace::Behind => any_behind = true,
                Pace::KeepingUp => any_keeping_up = true,
                Pace::NotStarted => {}
            }
        }
        any_behind && !any_keeping_up
    }

    /// Tells each reader that has room again how many events it missed.
    pub fn report_missed(&mut self) {
        for reader in &mut self.readers {
            if reader.queue.check_pace() == Pace::KeepingUp {
                reader.queue.report_missed();
            }
        }
    }

    /// Tells the endpoint what the readers have taken since the last call.
    ///
    /// A message that every reader missed is never reported, so a store delivers it again after
    /// a restart.
    pub fn report_taken(&self, endpoint: &mut Endpoint) {
        for reader in &self.readers {
            reader.queue.report_taken(endpoint);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dispatch::queue::{self, Label};
    use crate::testing::{mebibyte_messages, member};

    fn subscribe(subscribers: &mut Subscribers, mode: JoinMode) -> EventReceiver {
        let (sender, receiver) = queue::new(Label::default(), None);
        subscribers.add(sender, mode);
        receiver
    }

    #[test]
    fn a_handle_that_only_sends_gets_members_but_no_messages() {
        let mut subscribers = Subscribers::default();
        let reader = subscribe(&mut subscribers, JoinMode::Read);
        let send_only = subscribe(&mut subscribers, JoinMode::SendOnly);

        let mut events = mebibyte_messages(1);
        events.push(Event::Joined(member(1)));
        subscribers.publish(&mut events, Recipients::All);

        assert!(events.is_empty());
        assert!(matches!(
            reader.drain()[..],
            [Event::Message(_), Event::Joined(_)]
        ));
        assert!(matches!(send_only.drain()[..], [Event::Joined(_)]));
    }

    #[test]
    fn history_goes_to_those_that_asked_and_each_catches_up_once() {
        let mut subscribers = Subscribers::default();
        let plain = subscribe(&mut subscribers, JoinMode::Read);
        let early = subscribe(&mut subscribers, JoinMode::ReadWithHistory);
        subscribers.finish_catching_up();
        let late = subscribe(&mut subscribers, JoinMode::ReadWithHistory);

        subscribers.publish(&mut mebibyte_messages(1), Recipients::WantingHistory);
        subscribers.publish(&mut vec![Event::CaughtUp], Recipients::CatchingUp);

        assert!(plain.drain().is_empty());
        assert!(matches!(early.drain()[..], [Event::Message(_)]));
        assert!(matches!(
            late.drain()[..],
            [Event::Message(_), Event::CaughtUp]
        ));
    }

    #[test]
    fn a_channel_is_paused_only_when_every_active_reader_is_behind() {
        let mut subscribers = Subscribers::default();
        let _first = subscribe(&mut subscribers, JoinMode::Read);
        let second = subscribe(&mut subscribers, JoinMode::Read);
        subscribers.publish(&mut mebibyte_messages(8), Recipients::All);
        assert!(!subscribers.should_pause(), "neither has started to read");

        subscribers.readers[0].queue.start_reading();
        assert!(subscribers.should_pause());

        second.drain();
        assert!(!subscribers.should_pause());

        subscribers.remove_if(|queue| queue.is_connected_to(&second));
        assert!(subscribers.should_pause());
    }

    #[test]
    fn a_stalled_reader_misses_events_while_another_keeps_up() {
        let mut subscribers = Subscribers::default();
        let stalled = subscribe(&mut subscribers, JoinMode::Read);
        let active = subscribe(&mut subscribers, JoinMode::Read);
        subscribers.readers[0].queue.start_reading();

        let mut missed = 0;
        for _ in 0..40 {
            missed += subscribers.publish(&mut mebibyte_messages(1), Recipients::All);
            assert_eq!(active.drain().len(), 1);
        }
        assert_eq!(missed, 8);
        assert_eq!(stalled.drain().len(), 32);

        subscribers.report_missed();
        assert!(matches!(stalled.drain()[..], [Event::Lagged(8)]));
    }
}
