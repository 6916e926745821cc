//! The chat layer: direct messages, invitations, topics and presence.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use tersecast::chat::{Chat, ChatEvent};
use tersecast::{Builder, Event, MemoryGroup, Node};

use crate::support::{TIMEOUT, next_message, private_builder, skip_until};

/// Starts a member that is chatting in `room`.
fn start_chat(builder: &Builder, name: &str, room: &str) -> (Node, Chat) {
    let node = builder.clone().name(name).start().unwrap();
    let mut chat = Chat::start(&node).unwrap();
    chat.join(room).unwrap();
    (node, chat)
}

/// Reads events, which keeps the chat up to date, until `condition` holds.
#[track_caller]
fn run_until(chat: &mut Chat, condition: impl Fn(&Chat) -> bool) {
    let started = Instant::now();
    while !condition(chat) {
        assert!(started.elapsed() < TIMEOUT);
        // The condition may come true with no event, so a timeout is not an error.
        let _ = chat.recv_timeout(Duration::from_millis(10));
    }
}

/// Returns the next event for which `is_awaited` is true.
#[track_caller]
fn next_event(chat: &mut Chat, is_awaited: impl Fn(&ChatEvent) -> bool) -> ChatEvent {
    loop {
        let event = chat.recv_timeout(TIMEOUT).unwrap();
        if is_awaited(&event) {
            return event;
        }
    }
}

/// Returns the next direct message or invitation.
#[track_caller]
fn next_personal(chat: &mut Chat) -> ChatEvent {
    next_event(chat, |event| {
        matches!(event, ChatEvent::Direct { .. } | ChatEvent::Invited { .. })
    })
}

#[test]
fn a_direct_message_and_an_invitation_reach_one_of_two_namesakes() {
    let builder = private_builder();
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let (first_node, mut first) = start_chat(&builder, "watch", "#room");
    let (second_node, mut second) = start_chat(&builder, "watch", "#room");
    run_until(&mut helm, |chat| {
        chat.who("#room").len() == 2 && chat.everyone().len() == 2
    });

    helm.tell(&first_node.member(), "for you").unwrap();
    helm.invite(&first_node.member(), "#wardroom").unwrap();
    helm.tell(&second_node.member(), "and this for you")
        .unwrap();

    let event = next_personal(&mut first);
    assert!(matches!(event, ChatEvent::Direct { text, .. } if text == "for you"));
    let event = next_personal(&mut first);
    assert!(matches!(event, ChatEvent::Invited { room, .. } if room == "#wardroom"));

    // It gets nothing that was meant for its namesake.
    let event = next_personal(&mut second);
    assert!(matches!(event, ChatEvent::Direct { text, .. } if text == "and this for you"));
}

#[test]
fn a_direct_message_is_confirmed_by_its_recipient_alone_and_stays_out_of_history() {
    let builder = Node::builder().in_memory(&MemoryGroup::new());
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let (watch_node, _watch) = start_chat(&builder, "watch", "#room");
    let (_cook_node, _cook) = start_chat(&builder, "cook", "#room");
    run_until(&mut helm, |chat| chat.everyone().len() == 2);

    let watch = watch_node.member();
    for receipt in [helm.tell(&watch, "for you"), helm.invite(&watch, "#mess")] {
        let progress = receipt.unwrap().wait(TIMEOUT).unwrap();
        assert_eq!(progress.confirmed, std::slice::from_ref(&watch));
    }

    let late_node = builder.name("late").start().unwrap();
    let common = late_node.join_with_history("&chat").unwrap();
    skip_until(&common, |event| {
        assert!(!matches!(event, Event::Message(message) if message.key.is_none()));
        matches!(event, Event::CaughtUp)
    });
}

#[test]
fn a_recipient_with_a_store_gets_what_it_missed_and_what_was_sent_while_it_was_away() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let folder = tempfile::tempdir().unwrap();
    let with_store = builder.clone().store(folder.path());
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let (watch_node, watch) = start_chat(&with_store, "watch", "#room");
    run_until(&mut helm, |chat| chat.everyone().len() == 1);
    let recipient = watch_node.member();

    // The helm takes it to be there, but it hears nothing more before it restarts.
    group.partition(["watch"]).unwrap();
    let receipt = helm.tell(&recipient, "missed").unwrap();
    watch_node.close();
    drop(watch);
    group.heal();
    let (watch_node, mut watch) = start_chat(&with_store, "watch", "#room");
    run_until(&mut helm, |_| !receipt.progress().missed.is_empty());
    // The copy is sent when the chat is next read.
    helm.try_recv().unwrap();
    let event = next_personal(&mut watch);
    assert!(matches!(event, ChatEvent::Direct { text, .. } if text == "missed"));

    watch_node.close();
    drop(watch);
    run_until(&mut helm, |chat| chat.reachable().is_empty());
    helm.tell(&recipient, "while away").unwrap();
    let (_watch_node, mut watch) = start_chat(&with_store, "watch", "#room");
    let event = next_personal(&mut watch);
    assert!(matches!(event, ChatEvent::Direct { text, .. } if text == "while away"));
}

#[test]
fn the_copy_of_a_direct_message_that_did_arrive_is_not_shown() {
    let builder = Node::builder().in_memory(&MemoryGroup::new());
    let (helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let other_node = builder.name("other").start().unwrap();
    let common = other_node.join("&chat").unwrap();
    common.wait_for_readers(1, TIMEOUT).unwrap();
    let id = helm_node.member().id();
    let tell = |fields: &str| format!(r#"{{"tell":{{"to":"{id}",{fields}}}}}"#);

    let receipt = common.send_to(id, tell(r#""text":"once""#)).unwrap();
    next_personal(&mut helm);
    let copy = format!(r#""text":"once","copy_of":{}"#, receipt.number());
    common.send(tell(&copy)).unwrap();
    // This is how the first release sends every note.
    common.send(tell(r#""text":"next""#)).unwrap();

    let event = next_personal(&mut helm);
    assert!(matches!(event, ChatEvent::Direct { text, .. } if text == "next"));
}

#[test]
fn leaving_a_room_removes_its_topic_however_the_name_was_spelt() {
    let builder = Node::builder().in_memory(&MemoryGroup::new());
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let other_node = builder.name("other").start().unwrap();
    let common = other_node.join("&chat").unwrap();
    helm.set_topic("#Room", "at sea").unwrap();
    helm.set_topic("#ROOM", "in port").unwrap();
    while !next_message(&common).text().unwrap().contains("in port") {}

    helm.leave("#rOOm");

    skip_until(&common, |event| matches!(event, Event::Removed(..)));
    let values = common.latest();
    assert!(
        values
            .iter()
            .all(|value| value.key.as_deref() == Some("presence"))
    );
}

#[test]
fn the_callback_covers_rooms_that_are_joined_later_and_the_chats_own_events() {
    let builder = Node::builder().in_memory(&MemoryGroup::new());
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let (wake, woken) = mpsc::channel();
    helm.on_ready(move || {
        let _ = wake.send(());
    });
    let read_until = |chat: &mut Chat, is_awaited: fn(&ChatEvent) -> bool| {
        let mut has_come = false;
        while !has_come {
            woken.recv_timeout(TIMEOUT).unwrap();
            while let Some(event) = chat.try_recv().unwrap() {
                has_come |= is_awaited(&event);
            }
        }
    };

    helm.join("#later").unwrap();
    let other_node = builder.name("other").start().unwrap();
    let later = other_node.join("#later").unwrap();
    later.send("ahoy").unwrap();
    read_until(&mut helm, |event| {
        matches!(
            event,
            ChatEvent::Room {
                event: Event::Message(_),
                ..
            }
        )
    });

    helm.set_topic("#later", "at sea").unwrap();
    read_until(&mut helm, |event| matches!(event, ChatEvent::Topic(_)));
}

#[test]
fn a_topic_and_what_was_said_outlive_their_author() {
    fn has_latest_topic(chat: &Chat) -> bool {
        chat.topic("#ROOM")
            .is_some_and(|topic| topic.text == "entering harbour" && topic.by == "helm")
    }

    let builder = private_builder();
    let (helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let (_watch_node, mut watch) = start_chat(&builder, "watch", "#room");
    run_until(&mut helm, |chat| chat.who("#room").len() == 1);

    helm.set_topic("#room", "at sea").unwrap();
    helm.set_topic("#room", "entering harbour").unwrap();
    let receipt = helm.say("#room", "Slow ahead").unwrap();
    receipt.wait_for(&["watch"], TIMEOUT).unwrap();
    run_until(&mut watch, has_latest_topic);
    helm_node.close();

    let (_relief_node, mut relief) = start_chat(&builder, "relief", "#room");
    next_event(&mut relief, |event| match event {
        ChatEvent::Room {
            event: Event::Message(message),
            ..
        } => message.payload == "Slow ahead",
        _ => false,
    });
    run_until(&mut relief, has_latest_topic);
}

#[test]
fn a_watched_member_is_followed_without_a_shared_room_until_it_turns_invisible() {
    fn has_status(event: &ChatEvent, expected: Option<&str>) -> bool {
        matches!(event, ChatEvent::Presence { status, .. } if status.as_deref() == expected)
    }

    let builder = private_builder();
    let (_helm_node, mut helm) = start_chat(&builder, "helm", "#bridge");
    let (_cook_node, mut cook) = start_chat(&builder, "cook", "#galley");

    helm.watch("Cook").unwrap();
    cook.set_status("baking").unwrap();
    next_event(&mut helm, |event| has_status(event, Some("baking")));
    assert_eq!(helm.who("#galley")[0].name(), "cook");

    cook.set_invisible(true).unwrap();
    next_event(&mut helm, |event| has_status(event, None));
    assert!(helm.who("#galley").is_empty());
    assert!(helm.everyone().is_empty());
}

#[test]
fn a_full_table_of_topics_takes_updates_but_no_further_rooms() {
    const MAX_TOPICS: usize = 4096;

    let builder = private_builder();
    let (helm_node, mut helm) = start_chat(&builder, "helm", "#room");
    let other_node = builder.name("other").start().unwrap();
    let common = other_node.join("&chat").unwrap();
    common.wait_for_members(1, TIMEOUT).unwrap();

    // The notes are written by hand and sent reliably, so that they arrive in this order.
    let send_topic = |room: usize, edition: u64, text: &str| {
        let topic = format!(r##""edition":{edition},"room":"#{room}","text":"{text}","by":"""##);
        common.send(format!(r#"{{"topic":{{{topic}}}}}"#)).unwrap();
    };
    for room in 0..=MAX_TOPICS {
        send_topic(room, 1, "old");
    }
    send_topic(0, 2, "new");

    // A direct message marks the end.
    let helm_id = helm_node.member().id();
    let last_note = format!(r#"{{"tell":{{"to":"{helm_id}","text":"done"}}}}"#);
    common.send(last_note).unwrap();
    next_personal(&mut helm);

    assert_eq!(helm.topic("#0").unwrap().text, "new");
    assert!(helm.topic(&format!("#{}", MAX_TOPICS - 1)).is_some());
    assert!(helm.topic(&format!("#{MAX_TOPICS}")).is_none());
}
