//! The app's wakers and callbacks may do anything, because none runs under a lock of the node's.
//!
//! Where the node gets this wrong, it deadlocks, and the test fails by its timeout.

use std::pin::pin;
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Wake, Waker};

use futures_util::StreamExt;
use tersecast::{Channel, Error, Event};

use crate::support::{TIMEOUT, in_memory, next_message, skip_until, start_members};

/// A waker that calls a function. It owns whatever that function has captured.
struct FnWaker<F>(F);

impl<F: Fn() + Send + Sync + 'static> Wake for FnWaker<F> {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

/// Empties a channel's queue, and leaves it with the only reference to a waker that calls `wake`.
fn leave_waker(channel: &Channel, wake: impl Fn() + Send + Sync + 'static) {
    let waker = Waker::from(Arc::new(FnWaker(wake)));
    let mut context = Context::from_waker(&waker);
    while channel.clone().poll_next_unpin(&mut context).is_ready() {}
}

#[test]
fn a_waker_can_send_and_wait_for_the_receipt() {
    let [(_helm, speaking), (_watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let (report, reports) = mpsc::channel();

    let answering = listening.clone();
    leave_waker(&listening, move || {
        let confirmed = answering
            .send("aye")
            .and_then(|receipt| receipt.wait(TIMEOUT));
        report.send(confirmed.is_ok()).unwrap();
    });

    speaking.send("wake up").unwrap();
    assert_eq!(reports.recv_timeout(TIMEOUT), Ok(true));
    assert_eq!(next_message(&speaking).payload, "aye");
}

#[test]
fn a_waker_can_own_the_last_handle_on_a_channel() {
    let [(helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let watching = helm.join("#other").unwrap();
    let owned = watch.join("#other").unwrap();
    watching.wait_for_members(1, TIMEOUT).unwrap();

    leave_waker(&listening, move || assert_eq!(owned.name(), "#other"));
    speaking.send("wake up").unwrap();
    skip_until(&watching, |event| matches!(event, Event::Left(..)));
}

#[test]
fn a_waker_that_is_left_behind_by_a_dropped_handle_can_own_another() {
    let [(helm, _speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let watching = helm.join("#other").unwrap();
    let owned = watch.join("#other").unwrap();
    watching.wait_for_members(1, TIMEOUT).unwrap();

    leave_waker(&listening, move || assert_eq!(owned.name(), "#other"));
    drop(listening);
    skip_until(&watching, |event| matches!(event, Event::Left(..)));
}

#[test]
fn the_waker_of_a_wait_can_own_a_handle_too() {
    let [(helm, _speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let watching = helm.join("#other").unwrap();
    let owned = watch.join("#other").unwrap();
    watching.wait_for_members(1, TIMEOUT).unwrap();

    let waker = Waker::from(Arc::new(FnWaker(move || drop(owned.members()))));
    let never = pin!(listening.wait_for_members_async(2));
    assert!(never.poll(&mut Context::from_waker(&waker)).is_pending());
    drop(waker);

    skip_until(&watching, |event| matches!(event, Event::Left(..)));
}

#[test]
fn a_callback_can_drop_the_node() {
    let [(_helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let (report, reports) = mpsc::channel();

    let node = Mutex::new(Some(watch));
    listening.on_ready(move || {
        drop(node.lock().unwrap().take());
        let _ = report.send(());
    });

    reports.recv_timeout(TIMEOUT).unwrap();
    skip_until(&speaking, |event| matches!(event, Event::Left(..)));
}

#[test]
fn a_callback_that_is_stuck_stops_neither_the_node_nor_its_close() {
    let [(_helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let (report, reports) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();

    let released = Mutex::new(released);
    listening.on_ready(move || {
        let _ = report.send(());
        let _ = released.lock().unwrap().recv();
    });
    reports.recv_timeout(TIMEOUT).unwrap();

    let receipt = speaking.send("still there?").unwrap();
    receipt.wait_for(&["watch"], TIMEOUT).unwrap();
    assert_eq!(next_message(&listening).payload, "still there?");
    watch.close();
    drop(release);
}

#[test]
fn a_callback_drives_another_event_loop_until_the_close() {
    let [(_helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let (wake_loop, woken) = mpsc::channel();
    listening.on_ready(move || {
        let _ = wake_loop.send(());
    });

    let count = 2000;
    for number in 0..count {
        speaking.send(number.to_string()).unwrap();
    }

    let mut received = 0;
    loop {
        match listening.try_recv() {
            Ok(Some(Event::Message(message))) => {
                assert_eq!(message.payload, received.to_string());
                received += 1;
                if received == count {
                    drop(watch.close_async(TIMEOUT));
                }
            }
            Ok(Some(_)) => {}
            Ok(None) => woken.recv_timeout(TIMEOUT).unwrap(),
            Err(error) => break assert!(matches!(error, Error::Closed)),
        }
    }
    assert_eq!(received, count);
}

#[test]
fn a_callback_that_comes_after_the_close_is_told_of_it() {
    let node = in_memory().start().unwrap();
    let room = node.join("#room").unwrap();
    node.close();

    let (report, reports) = mpsc::channel();
    room.on_ready(move || report.send(()).unwrap());
    assert_eq!(reports.try_recv(), Ok(()));
}
