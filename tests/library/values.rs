//! Latest values: reading the current ones, and removing keys.

use tersecast::{Channel, Error, Event, MemoryGroup, Node};

use crate::support::{TIMEOUT, in_memory, next_picked, skip_until, start_members};

/// Describes each current value as `member key=payload`.
fn current(room: &Channel) -> Vec<String> {
    let describe = |value: tersecast::Message| {
        let key = value.key.as_deref().unwrap();
        format!("{} {key}={}", value.from, value.text().unwrap())
    };
    room.latest().into_iter().map(describe).collect()
}

#[test]
fn the_current_values_are_there_without_reading_an_event() {
    let [(helm, speaking), (_cook, cooking), (watch, listening)] =
        start_members(&in_memory(), ["helm", "cook", "watch"]);
    for x in 0..600 {
        speaking.publish("cursor", x.to_string()).unwrap();
    }
    speaking.publish("course", "270").unwrap();
    cooking.publish("menu", "").unwrap();
    speaking.flush(TIMEOUT).unwrap();
    cooking.flush(TIMEOUT).unwrap();

    assert_eq!(
        current(&listening),
        ["cook menu=", "helm course=270", "helm cursor=599"]
    );
    assert!(watch.join_to_send("#room").unwrap().latest().is_empty());

    helm.close();
    skip_until(&listening, |event| matches!(event, Event::Left(..)));
    assert_eq!(current(&listening), ["cook menu="]);
}

#[test]
fn joining_again_before_a_leave_is_over_keeps_the_values_that_were_not_removed() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(helm, speaking), (_watch, listening)] = start_members(&builder, ["helm", "watch"]);
    speaking.publish("course", "270").unwrap();
    speaking.publish("cursor", "1").unwrap();
    speaking.flush(TIMEOUT).unwrap();

    // The leave cannot end while this message is unconfirmed.
    group.partition(["watch"]).unwrap();
    drop(speaking.send("Back soon").unwrap());
    speaking.unpublish("cursor").unwrap();
    drop(speaking);
    let speaking = helm.join("#room").unwrap();
    group.heal();
    speaking.flush(TIMEOUT).unwrap();

    assert_eq!(current(&listening), ["helm course=270"]);
    while let Some(event) = listening.try_recv().unwrap() {
        assert!(!matches!(event, Event::Left(..)), "{event:?}");
    }
}

#[test]
fn the_current_values_stay_current_for_a_reader_that_has_stopped() {
    let [(_helm, speaking), (_watch, listening)] = start_members(&in_memory(), ["helm", "watch"]);
    listening.try_recv().unwrap();

    // Together these are three times what a queue holds before its channel is paused.
    for number in 0..24 {
        speaking.publish("picture", vec![number; 1 << 20]).unwrap();
        speaking.flush(TIMEOUT).unwrap();
        assert_eq!(listening.latest()[0].payload[0], number);
    }
}

#[test]
fn a_removed_key_goes_from_readers_and_never_reaches_a_late_joiner() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(_helm, speaking), (_watch, listening)] = start_members(&builder, ["helm", "watch"]);
    speaking.publish("course", "270").unwrap();
    speaking.publish("cursor", "1").unwrap();
    speaking.flush(TIMEOUT).unwrap();

    group.set_loss(0.1).unwrap();
    speaking.unpublish("cursor").unwrap();
    let removed = next_picked(&listening, |event| match event {
        Event::Removed(member, key) => Some(format!("{member} {key}")),
        _ => None,
    });
    assert_eq!(removed, "helm cursor");

    // More keys than a member may have at once.
    for number in 0..5000 {
        let key = format!("stroke {number}");
        speaking.publish(&key, "…").unwrap();
        speaking.unpublish(&key).unwrap();
    }
    group.set_loss(0.0).unwrap();
    speaking.flush(TIMEOUT).unwrap();
    assert_eq!(current(&listening), ["helm course=270"]);

    let late = builder.name("late").start().unwrap();
    let room = late.join("#room").unwrap();
    speaking.wait_for_readers(2, TIMEOUT).unwrap();
    speaking.flush(TIMEOUT).unwrap();
    assert_eq!(current(&room), ["helm course=270"]);
    while let Some(event) = room.try_recv().unwrap() {
        assert!(!matches!(event, Event::Removed(..)), "{event:?}");
    }
}

#[test]
fn the_calls_that_never_block_report_a_full_queue_and_a_bad_key() {
    let node = in_memory().queue_bytes(1).silent(true).start().unwrap();
    let room = node.join("#room").unwrap();

    room.try_publish("first", "1").unwrap();
    room.try_publish("first", "2").unwrap();
    assert!(matches!(room.try_publish("second", "1"), Err(Error::Full)));
    room.try_cast("1").unwrap();
    assert!(matches!(room.try_cast("2"), Err(Error::Full)));

    room.unpublish("first").unwrap();
    room.unpublish("never set").unwrap();
    let error = room.unpublish("two\nlines").unwrap_err();
    assert!(error.to_string().contains("no line feed"), "{error}");
}
