//! Flushing, closing and leaving: what each waits for, and what it reports.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use tersecast::{Channel, Error, Event, MemoryGroup, Node};

use crate::support::{SHORT, TIMEOUT, in_memory, next_message, skip_until, start_members};

/// Runs `work` while another thread sends to `room` in every class.
fn while_sending<T>(room: &Channel, work: impl FnOnce() -> T) -> T {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for step in 0u64.. {
                let text = step.to_string();
                let sent = room
                    .publish("cursor", &text)
                    .and(room.cast(&text))
                    .and(room.send(&text));
                if sent.is_err() || is_done.load(Ordering::Relaxed) {
                    return;
                }
                thread::sleep(Duration::from_micros(200));
            }
        });

        let result = work();
        is_done.store(true, Ordering::Relaxed);
        result
    })
}

#[test]
fn a_flush_waits_only_for_what_was_sent_before_it() {
    let [(_helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);

    while_sending(&speaking, || {
        for round in 0..20 {
            let receipt = speaking.send("before").unwrap();
            speaking.publish("round", round.to_string()).unwrap();
            speaking.flush(TIMEOUT).unwrap();

            assert_eq!(receipt.progress().confirmed, [watch.member()]);
            let values = listening.latest();
            let value = values.iter().find(|v| v.key.as_deref() == Some("round"));
            assert_eq!(value.unwrap().payload, round.to_string());
        }
    });
}

#[test]
fn a_close_loses_nothing_that_another_thread_was_allowed_to_send() {
    let [(helm, speaking), (_watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);

    let accepted = thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let mut accepted = 0;
            while speaking.send("line").is_ok() && speaking.publish("cursor", "1").is_ok() {
                accepted += 1;
                thread::sleep(Duration::from_micros(200));
            }
            accepted
        });
        next_message(&listening);
        helm.close_timeout(TIMEOUT).unwrap();
        sending.join().unwrap()
    });

    let mut last_number = 0;
    loop {
        match listening.recv_timeout(TIMEOUT).unwrap() {
            Event::Message(message) if message.key.is_none() => last_number = message.number,
            Event::Gap(gap) => panic!("{gap:?}"),
            Event::Left(..) => break,
            _ => {}
        }
    }
    assert!(last_number + 1 >= accepted);
}

#[test]
fn a_close_names_the_members_that_did_not_confirm() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(helm, speaking), _watch, _cook] = start_members(&builder, ["helm", "watch", "cook"]);

    group.partition(["cook"]).unwrap();
    let receipt = speaking.send("Coming to 270").unwrap();
    receipt.wait_for(&["watch"], TIMEOUT).unwrap();

    let error = helm.close_timeout(SHORT).unwrap_err();
    assert_eq!(error.to_string(), "not confirmed by cook");
    assert!(matches!(helm.close_timeout(SHORT), Err(Error::Closed)));
}

#[test]
fn a_silent_node_does_not_wait_to_close_and_says_that_its_messages_did_not_leave() {
    let node = in_memory().silent(true).start().unwrap();
    let room = node.join("#room").unwrap();
    room.send("unsent").unwrap();
    assert!(matches!(
        node.close_timeout(Duration::MAX),
        Err(Error::Timeout)
    ));
}

#[tokio::test]
async fn an_async_close_blocks_neither_its_caller_nor_the_drop() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(helm, speaking), (_watch, listening)] = start_members(&builder, ["helm", "watch"]);

    // The close cannot finish until this thread has healed the network.
    group.partition(["watch"]).unwrap();
    speaking.send("last words").unwrap();
    let closing = helm.close_async(TIMEOUT);
    drop(helm);
    assert!(matches!(speaking.try_cast("too late"), Err(Error::Closed)));

    group.heal();
    closing.await.unwrap();
    assert_eq!(next_message(&listening).payload, "last words");
}

#[test]
fn a_kept_receipt_does_not_keep_the_node_in_the_channel_and_still_tells_who_confirmed() {
    let [(_helm, speaking), (watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let receipt = speaking.send("Coming to 270").unwrap();
    drop(speaking);

    skip_until(&listening, |event| matches!(event, Event::Left(..)));
    let unread = listening.send("anyone?").unwrap().wait(TIMEOUT).unwrap();
    assert_eq!(unread.confirmed, []);

    assert_eq!(receipt.wait(TIMEOUT).unwrap().confirmed, [watch.member()]);
    assert!(matches!(
        receipt.wait_for(&["cook"], Duration::MAX),
        Err(Error::Unconfirmed(_))
    ));
}

#[test]
fn a_kept_receipt_keeps_its_message_going_after_the_handle_has_gone() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(_helm, speaking), (watch, listening)] = start_members(&builder, ["helm", "watch"]);

    group.partition(["watch"]).unwrap();
    let receipt = speaking.send("Coming to 270").unwrap();
    drop(speaking);
    assert!(matches!(receipt.wait(SHORT), Err(Error::Unconfirmed(_))));

    group.heal();
    assert_eq!(receipt.wait(TIMEOUT).unwrap().confirmed, [watch.member()]);
    assert_eq!(next_message(&listening).payload, "Coming to 270");
    skip_until(&listening, |event| matches!(event, Event::Left(..)));
}
