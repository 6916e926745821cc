//! Sending and receiving, slow readers, and what dropping a handle does.

use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tersecast::{
    Channel, Departure, Error, Event, Json, MemoryGroup, Node, Outgoing, Receipt, limits,
};

use crate::support::{
    SHORT, TIMEOUT, history, in_memory, is_message, let_messages_age, next_message, next_picked,
    noise, private_builder, skip_until, start_members,
};

const MEBIBYTE: usize = 1 << 20;

#[test]
fn handles_can_be_cloned_and_shared_between_threads() {
    fn clone_shareable<T: Clone + Send + Sync + 'static>(value: &T) -> T {
        value.clone()
    }

    let [(helm, speaking), (_watch, listening)] =
        start_members(&private_builder(), ["helm", "watch"]);
    let _helm: Node = clone_shareable(&helm);
    let speaking: Channel = clone_shareable(&speaking);

    let sender = thread::spawn(move || speaking.send("from a thread").unwrap());
    let receipt: Receipt = clone_shareable(&sender.join().unwrap());

    assert_eq!(receipt.wait(TIMEOUT).unwrap().confirmed[0].name(), "watch");
    assert_eq!(next_message(&listening).payload, "from a thread");
}

#[test]
fn chat_arrives_whole_and_in_order_despite_loss() {
    let lossy = private_builder().simulate_loss(0.2);
    let [(_helm, speaking), (_watch, listening)] = start_members(&lossy, ["helm", "watch"]);

    // One message in the middle is large and random, so that it has to be fragmented.
    let mut messages: Vec<_> = tersecast_tests::chat(1).take(3000).collect();
    messages[1500] = tersecast_tests::random(1).take(3000).flatten().collect();
    for message in &messages {
        speaking.send(message).unwrap();
    }

    for (index, message) in messages.iter().enumerate() {
        assert!(
            next_message(&listening).payload == *message,
            "message {index}"
        );
    }
}

#[test]
fn typed_messages_come_back_as_values() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Fix(f64, String);

    let [(_helm, speaking), (_watch, listening)] =
        start_members(&private_builder(), ["helm", "watch"]);
    speaking
        .publish("fix", Json(Fix(59.5, "gps".into())))
        .unwrap();

    let message = next_message(&listening);
    assert_eq!(message.key.as_deref(), Some("fix"));
    assert_eq!(
        Json::parse(&message).unwrap(),
        Json(Fix(59.5, "gps".into()))
    );
    assert!(matches!(Json::<bool>::parse(&message), Err(Error::Json(_))));
}

#[test]
fn a_second_reader_starts_with_the_members_and_their_values_and_shares_the_bytes() {
    let [(_helm, speaking), (watch, first)] = start_members(&private_builder(), ["helm", "watch"]);
    speaking.publish("course", "270").unwrap();
    let value = next_message(&first);

    let second = watch.join("#ROOM").unwrap();
    assert!(matches!(second.recv().unwrap(), Event::Joined(member) if member.name() == "helm"));
    assert_eq!(
        next_message(&second).payload.as_ptr(),
        value.payload.as_ptr()
    );
}

#[test]
fn a_reader_that_stops_does_not_stall_another_and_is_told_what_it_missed() {
    let [(_helm, speaking), (watch, stalled)] =
        start_members(&private_builder(), ["helm", "watch"]);
    let active = watch.join("#room").unwrap();
    // One read shows that the handle is in use.
    stalled.recv().unwrap();

    // This is more than the 32 MiB that a stalled handle may have unread.
    let message = vec![7; MEBIBYTE];
    for _ in 0..40 {
        speaking.send(&message).unwrap();
        assert_eq!(next_message(&active).payload, message);
    }

    let mut received = 0;
    let missed = loop {
        match stalled.recv_timeout(TIMEOUT).unwrap() {
            Event::Message(_) => received += 1,
            Event::Lagged(missed) => break missed,
            _ => {}
        }
    };
    assert!(missed > 0);
    assert_eq!(received + missed, 40);
}

#[test]
fn a_lone_reader_that_falls_behind_loses_nothing() {
    let [(_helm, speaking), (_watch, listening)] =
        start_members(&private_builder(), ["helm", "watch"]);
    // One read shows that the handle is in use.
    listening.recv().unwrap();

    // The reader stops confirming when it has 8 MiB unread.
    let send = |index| speaking.send(vec![index; MEBIBYTE]).unwrap();
    let receipts: Vec<Receipt> = (0..20).map(send).collect();
    let last = receipts.last().unwrap();
    let outcome = last.wait(Duration::from_millis(300));
    assert!(matches!(outcome, Err(Error::Unconfirmed(names)) if names == ["watch"]));

    for index in 0..20 {
        assert_eq!(next_message(&listening).payload[0], index);
    }
    last.wait_for(&["WATCH"], TIMEOUT).unwrap();
}

#[test]
fn a_full_queue_fails_try_send_and_a_huge_message_is_refused() {
    let node = private_builder()
        .rate(300)
        .queue_bytes(1000)
        .start()
        .unwrap();
    let room = node.join("#room").unwrap();

    let mut messages = tersecast_tests::random(1).take(1000);
    let first_error = messages.find_map(|message| room.try_send(message).err());
    assert!(matches!(first_error, Some(Error::Full)));

    let too_large = vec![0; limits::MESSAGE_BYTES + 1];
    let error = room.send(too_large).unwrap_err().to_string();
    assert!(error.contains("16777217 bytes"), "{error}");
    assert!(error.contains("16 MiB"), "{error}");
}

#[test]
fn dropping_a_node_flushes_says_goodbye_and_ends_its_events() {
    // With so long a linger, only the flush can send the messages in time.
    let lingering = private_builder().linger(Duration::from_secs(30));
    let [(helm, speaking), (_watch, listening)] = start_members(&lingering, ["helm", "watch"]);
    speaking.send("one").unwrap();
    speaking.send("two").unwrap();
    drop(helm);

    assert_eq!(next_message(&listening).payload, "one");
    assert_eq!(next_message(&listening).payload, "two");
    let departure = next_picked(&listening, |event| match event {
        Event::Left(_, departure) => Some(departure),
        _ => None,
    });
    assert_eq!(departure, Departure::Goodbye);

    assert!(!speaking.events().any(|event| is_message(&event)));
    assert!(matches!(speaking.send("three"), Err(Error::Closed)));
    assert!(matches!(speaking.recv(), Err(Error::Closed)));
}

#[test]
fn dropping_the_last_handle_leaves_the_channel() {
    let [(helm, speaking), (_watch, listening)] =
        start_members(&private_builder(), ["helm", "watch"]);
    drop(speaking);

    skip_until(&listening, |event| matches!(event, Event::Left(..)));
    assert_eq!(listening.members().len(), 0);
    // The node is still in the group.
    assert_eq!(helm.members().len(), 1);
}

#[test]
fn history_goes_only_to_the_handle_that_asked_for_it() {
    let builder = in_memory();
    let helm = builder.clone().start().unwrap();
    let speaking = helm.join("#room").unwrap();
    speaking.send("earlier").unwrap().wait(TIMEOUT).unwrap();
    let_messages_age();

    let watch = builder.start().unwrap();
    let before = watch.join("#room").unwrap();
    let asking = watch.join_with_history("#room").unwrap();
    let after = watch.join("#room").unwrap();
    assert_eq!(next_message(&asking).payload, "earlier");
    skip_until(&asking, |event| matches!(event, Event::CaughtUp));

    // A second request is no news to the first handle that asked.
    assert_eq!(history(&watch).len(), 1);
    speaking.send("later").unwrap();
    for room in [before, asking, after] {
        let first = next_picked(&room, |event| match event {
            Event::Joined(_) => None,
            event => Some(event),
        });
        assert!(
            matches!(&first, Event::Message(message) if message.payload == "later"),
            "{first:?}"
        );
    }
}

#[test]
fn a_receipt_counts_the_bytes_of_a_large_message_as_they_go() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(_helm, speaking), (_watch, listening)] = start_members(&builder, ["helm", "watch"]);
    let payload = noise(2 << 20);

    // With nothing confirmed, the sender stops at the end of its window.
    group.partition(["watch"]).unwrap();
    let receipt = speaking.send(&payload).unwrap();
    while receipt.progress().bytes_sent == 0 {
        thread::sleep(SHORT);
    }
    assert_eq!(receipt.progress().bytes, 2 << 20);
    assert_eq!(receipt.progress().bytes_confirmed, 0);

    group.heal();
    let progress = receipt.wait(TIMEOUT).unwrap();
    assert_eq!(progress.bytes_sent, progress.bytes);
    assert_eq!(progress.bytes_confirmed, progress.bytes);
    assert_eq!(next_message(&listening).payload, payload);
}

#[test]
fn a_burst_with_large_messages_is_taken_in_order_as_far_as_it_is_valid() {
    let [(_helm, speaking), (_watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    let large = noise(100_000);
    let huge = vec![0; tersecast::limits::MESSAGE_BYTES + 1];
    let payloads: [&[u8]; 5] = [b"before", &large, b"after", &huge, b"never"];

    let offer = |payloads| speaking.offer_all(Outgoing::Reliable, payloads, TIMEOUT);
    assert_eq!(offer(&payloads).unwrap(), 0..3);
    assert!(matches!(offer(&payloads[3..]), Err(Error::Invalid(_))));
    for payload in &payloads[..3] {
        assert_eq!(next_message(&listening).payload, payload);
    }
}
