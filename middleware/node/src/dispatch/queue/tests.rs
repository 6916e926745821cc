//! Tests of the two ends of a queue together.

use std::task::Poll;

use tersecast_protocol::Delivery;

use super::*;
use crate::dispatch::notifier::{Notifier, ReadyCallback};
use crate::error::Error;
use crate::event::Event;
use crate::notice::Notice;
use crate::testing::{WakeCounter, labels, mebibyte_messages, message, run_jobs, value};

fn queue(taken: Option<TakenTracker>) -> (EventSender, EventReceiver) {
    let [label, _] = labels();
    new(label, taken)
}

#[test]
fn a_batch_wakes_the_reader_once() {
    let (mut sender, receiver) = queue(None);
    let (wakes, waiter) = WakeCounter::with_waiter();
    assert!(receiver.poll::<Event>(Some(&waiter), || {}).is_pending());

    sender.push(mebibyte_messages(3).into_iter(), Overflow::Keep);
    assert_eq!(wakes.count(), 1);
    assert_eq!(receiver.drain().len(), 3);
}

#[test]
fn a_reader_that_was_behind_reports_when_it_has_read_half() {
    let (mut sender, receiver) = queue(None);
    sender.start_reading();
    sender.push(mebibyte_messages(8).into_iter(), Overflow::Keep);
    assert_eq!(sender.check_pace(), Pace::Behind);

    let mut caught_up_after = Vec::new();
    for read in 1..=8 {
        assert!(
            receiver
                .poll::<Event>(None, || caught_up_after.push(read))
                .is_ready()
        );
    }
    // Four messages are just over half, because each event adds its own size.
    assert_eq!(caught_up_after, [5]);
    assert_eq!(sender.check_pace(), Pace::KeepingUp);
}

#[test]
fn a_handle_that_has_never_read_misses_events_and_is_told_how_many() {
    let (mut sender, receiver) = queue(None);
    assert_eq!(
        sender.push(mebibyte_messages(8).into_iter(), Overflow::Keep),
        0
    );
    assert_eq!(
        sender.push(mebibyte_messages(2).into_iter(), Overflow::Keep),
        2
    );
    assert_eq!(sender.check_pace(), Pace::NotStarted);
    assert_eq!(receiver.drain().len(), 8);

    sender.report_missed();
    assert!(matches!(receiver.drain()[..], [Event::Lagged(2)]));
}

#[test]
fn a_reader_that_has_started_misses_events_only_if_overflow_is_discarded() {
    let (mut sender, _receiver) = queue(None);
    sender.start_reading();
    let mut push = |count, overflow| sender.push(mebibyte_messages(count).into_iter(), overflow);

    assert_eq!(push(31, Overflow::Discard), 0);
    assert_eq!(push(1, Overflow::Discard), 0);
    assert_eq!(push(1, Overflow::Discard), 1);
    assert_eq!(push(1, Overflow::Keep), 0);
}

#[test]
fn a_closed_queue_gives_its_events_before_the_error() {
    let (mut sender, receiver) = queue(None);
    sender.push([Event::CaughtUp].into_iter(), Overflow::Keep);
    drop(sender);

    assert!(matches!(receiver.drain()[..], [Event::CaughtUp]));
    assert!(matches!(
        receiver.poll::<Event>(None, || {}),
        Poll::Ready(Err(Error::Closed))
    ));
}

#[test]
fn a_failure_is_a_notice_and_then_an_error() {
    let (sender, receiver) = queue(None);
    sender.set_failure("out of cheese");

    assert!(matches!(
        receiver.drain()[..],
        [Event::Notice(Notice::Failed { .. })]
    ));
    assert!(matches!(
        receiver.poll::<Event>(None, || {}),
        Poll::Ready(Err(Error::Failed(_)))
    ));
}

#[test]
fn withdrawing_leaves_the_events_that_a_restart_would_not_bring_back() {
    let (mut sender, receiver) = queue(Some(TakenTracker::default()));
    let reliable = Event::Message(message(Delivery::Reliable, 0));
    sender.push([reliable, Event::CaughtUp].into_iter(), Overflow::Keep);

    sender.withdraw_unread();
    assert!(matches!(receiver.drain()[..], [Event::CaughtUp]));
}

#[test]
fn a_reader_that_is_behind_only_on_stale_values_loses_them_and_keeps_up() {
    let (mut sender, receiver) = queue(None);
    sender.start_reading();

    let count = 200_000;
    for number in 0..count {
        sender.push([value("cursor", number)].into_iter(), Overflow::Keep);
        assert_eq!(sender.check_pace(), Pace::KeepingUp);
    }

    let events = receiver.drain();
    assert!(matches!(events.last(), Some(Event::Message(last)) if last.number == count - 1));
}

#[test]
fn only_the_owner_closes_a_queue() {
    let [first, second] = labels();
    let (owner, receiver) = new(Label::default(), None);
    for label in [first, second] {
        let mut sender = owner.for_channel(label);
        sender.push([Event::CaughtUp].into_iter(), Overflow::Keep);
    }

    let events = receiver.drain_as::<(Arc<str>, Event)>();
    let channels: Vec<&str> = events.iter().map(|(channel, _)| &**channel).collect();
    assert_eq!(channels, ["#a", "#b"]);
    assert!(receiver.poll::<Event>(None, || {}).is_pending());

    drop(owner);
    assert!(receiver.poll::<Event>(None, || {}).is_ready());
}

#[test]
fn a_callback_hears_of_waiting_events_of_new_ones_and_of_the_close() {
    let (notifier, jobs) = Notifier::new();
    let (mut sender, receiver) = queue(None);
    let (calls, waker) = WakeCounter::with_waker();
    let calls_so_far = || {
        run_jobs(&jobs);
        calls.count()
    };

    sender.push([Event::CaughtUp].into_iter(), Overflow::Keep);
    receiver.set_callback(ReadyCallback::new(move || waker.wake_by_ref(), notifier));
    assert_eq!(calls_so_far(), 1);

    sender.push([Event::CaughtUp].into_iter(), Overflow::Keep);
    assert_eq!(calls_so_far(), 2);

    drop(sender);
    assert_eq!(calls_so_far(), 3);
    assert_eq!(Arc::strong_count(&calls), 1, "the callback is dropped");
}
