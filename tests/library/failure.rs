//! What happens after a panic on one of the node's own threads.

use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::thread;

use futures_util::StreamExt;
use tersecast::{Error, Event, Notice};

use crate::support::{TIMEOUT, next_picked, private_builder, start_members};

const PANIC_MESSAGE: &str = "the waker panicked";

/// A waker that panics when the notifier thread calls it. This is how an app can cause a panic there.
struct PanickingWaker;

impl Wake for PanickingWaker {
    fn wake(self: Arc<Self>) {
        if thread::current().name() == Some("tersecast-wake") {
            panic!("{PANIC_MESSAGE}");
        }
    }
}

#[test]
fn every_call_fails_with_the_cause() {
    let [(_helm, speaking), (watch, mut room)] =
        start_members(&private_builder(), ["helm", "watch"]);
    let other = watch.join("#other").unwrap();
    let receipt = room.send("before").unwrap();
    receipt.wait(TIMEOUT).unwrap();

    // Empty the queue, which leaves the waker registered. The next message then sets it off.
    let waker = Waker::from(Arc::new(PanickingWaker));
    let mut context = Context::from_waker(&waker);
    while room.poll_next_unpin(&mut context).is_ready() {}
    speaking.send("wake up").unwrap();

    // Nobody else joins this channel, so only the failure can end this wait.
    let interrupted_wait = other.wait_for_members(1, TIMEOUT);

    let cause = next_picked(&other, |event| match event {
        Event::Notice(Notice::Failed { cause }) => Some(cause),
        _ => None,
    });
    assert_eq!(cause, PANIC_MESSAGE);

    for outcome in [
        interrupted_wait,
        other.recv().map(drop),
        other.send("after").map(drop),
        other.cast("after"),
        other.flush(TIMEOUT),
        receipt.wait(TIMEOUT).map(drop),
        watch.join("#third").map(drop),
    ] {
        let has_cause = matches!(&outcome, Err(Error::Failed(cause)) if cause == PANIC_MESSAGE);
        assert!(has_cause, "{outcome:?}");
    }
    watch.close();
}
