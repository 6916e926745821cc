//! `send --to` and `listen --from`, and how `listen` shows what is not an ordinary message.

use std::io::{self, Write};
use std::time::Duration;

use tersecast::{Channel, Event, Request};
use tersecast_tests::{chat, private_group};

use crate::support::{
    TIMEOUT, assert_contains, assert_same_bytes, count_lines, json_lines, lines, node_in, run,
    run_with_input, start, start_with_input, tersecast, wait_until,
};

#[track_caller]
fn next_request(channel: &Channel) -> Request {
    loop {
        if let Event::Request(request) = channel.recv_timeout(TIMEOUT).unwrap() {
            return request;
        }
    }
}

#[test]
fn only_the_recipient_prints_what_is_sent_to_it_and_history_has_none_of_it() {
    let room = format!("#room --group {}", private_group());
    // This is more than the queue for one recipient holds.
    let input = lines(chat(1).take(15_000).chain([vec![b'x'; 300_000]]));
    let other = start(&format!("listen {room} --name cook --count 1"));
    let sender = start_with_input(&format!("send {room} --to HELM --wait-for 1"), &input);
    sender.wait_for_stderr("waiting for HELM to read #room");

    let recipient = start(&format!("listen {room} --name helm --count 15001"));

    sender.wait().expect_success();
    assert_same_bytes(&recipient.wait().expect_success(), &input);
    let _sender = start_with_input(&format!("send {room} --wait-for 1 --stay 90s"), b"all\n");
    assert_eq!(other.wait().expect_success(), b"all\n");
    let history = run(&format!("listen {room} --history --count 1"));
    assert_eq!(history.expect_success(), b"all\n");
}

#[test]
fn an_id_tells_namesakes_apart() {
    let group = private_group();
    let nodes = [(); 2].map(|()| node_in(group).name("watch").start().unwrap());
    let rooms = [0, 1].map(|index| nodes[index].join("#room").unwrap());
    let id = nodes[1].member().id();
    let send = format!("send #room --group {group} --wait-for 2 --to");

    let exit = run_with_input(&format!("{send} watch"), b"either\n");
    assert_contains(&exit.stderr, &id.to_string());
    exit.expect_failure("2 readers of #room are called watch");
    run_with_input(&format!("{send} {id}"), b"second\n").expect_success();

    let direct = rooms[1].events().find_map(|event| match event {
        Event::Direct(message) => Some(message),
        _ => None,
    });
    assert_eq!(direct.unwrap().payload, "second");
}

#[test]
fn send_says_why_it_cannot_send_to_one_member() {
    let send = format!("send #room --group {}", private_group());

    run(&format!("{send} --to helm --timeout 1s"))
        .expect_failure("timed out waiting for helm: nobody reads #room");
    run(&format!("{send} --to helm --delivery latest")).expect_misuse("always reliable");
    run(&format!("{send} --to helm --pattern")).expect_misuse("cannot be used with");
    run(&format!("{send} --request")).expect_misuse("--to");
    run(&format!("{send} --empty-removes")).expect_misuse("needs --delivery latest");
}

#[test]
fn send_fails_if_its_recipient_leaves_without_confirming() {
    let group = private_group();
    let node = node_in(group).name("dozy").start().unwrap();
    let room = node.join("#room").unwrap();
    let (input, mut typed) = io::pipe().unwrap();
    let sender = tersecast(&format!("send #room --group {group} --to dozy --rate 9600"))
        .stdin(input)
        .start();
    typed.write_all(b"one\n").unwrap();
    assert!(room.events().any(|event| matches!(event, Event::Direct(_))));

    // Random letters do not compress, so at this rate the line would take minutes.
    let long_line: String = (0..500_000).map(|_| fastrand::alphanumeric()).collect();
    writeln!(typed, "{long_line}").unwrap();
    drop(typed);
    sender.wait_for_stderr("waiting for dozy to confirm");
    node.close();

    sender
        .wait()
        .expect_failure("dozy left or went out of reach");
}

#[test]
fn requests_print_their_replies_in_order() {
    let group = private_group();
    let node = node_in(group).name("helm").start().unwrap();
    let room = node.join("#room").unwrap();
    let send = format!("send #room --group {group} --to helm --request");
    let sender = start_with_input(&send, b"course\nspeed\nposition\n");

    for (question, answer) in [("course", "270"), ("speed", "12")] {
        let request = next_request(&room);
        assert_eq!(request.message.payload, question);
        room.reply(&request, answer).unwrap();
    }
    next_request(&room);
    sender.wait_for_stderr("waiting for helm to reply");
    node.close();

    let printed = sender
        .wait()
        .expect_failure("before it replied, after 2 messages");
    assert_eq!(printed, b"270\n12\n");
}

#[test]
fn json_marks_direct_messages_requests_and_removals_and_nothing_else() {
    let group = private_group();
    let listen = format!("listen #room --group {group} --count 4");
    let json = start(&format!("{listen} --json --name json"));
    let plain = start(&format!("{listen} --name plain"));
    let node = node_in(group).name("helm").start().unwrap();
    let room = node.join("#room").unwrap();
    room.wait_for_readers(2, TIMEOUT).unwrap();
    // The classes keep no order between them, so each step waits until it has been printed.
    let wait_for_lines = |json_lines, plain_lines| {
        wait_until(|| count_lines(&json.stdout()) == json_lines);
        wait_until(|| count_lines(&plain.stdout()) == plain_lines);
    };

    room.publish("course", "270").unwrap();
    wait_for_lines(1, 1);
    room.unpublish("course").unwrap();
    wait_for_lines(2, 1);
    for reader in room.readers() {
        room.send_to(&reader, "for you").unwrap();
        room.request(&reader, "well?", Duration::ZERO).unwrap_err();
    }
    wait_for_lines(4, 3);
    room.send("all").unwrap();

    let printed = plain.wait().expect_warning("never replies");
    assert_eq!(printed, b"270\nfor you\nwell?\nall\n");
    let records = json_lines(&json.wait().expect_success());
    let removal = serde_json::json!({
        "event": "removed",
        "channel": "#room",
        "from": "helm",
        "member": node.member().id().to_string(),
        "delivery": "latest",
        "key": "course",
    });
    assert_eq!(records[1], removal);
    assert_eq!(records[2]["event"], "direct");
    assert_eq!(records[3]["event"], "request");
    assert_eq!(records[3]["text"], "well?");
    assert!(records[0].get("event").is_none() && records[4].get("event").is_none());
}

#[test]
fn an_empty_line_can_remove_the_key() {
    let group = private_group();
    let node = node_in(group).start().unwrap();
    let room = node.join("#room").unwrap();
    let (input, mut typed) = io::pipe().unwrap();
    let options = "--delivery latest --latest-key course --empty-removes";
    let _sender = tersecast(&format!("send #room --group {group} {options}"))
        .stdin(input)
        .start();

    typed.write_all(b"260\n\n270\n").unwrap();
    wait_until(|| room.latest().iter().any(|value| value.payload == "270"));
    typed.write_all(b"\n").unwrap();

    wait_until(|| room.latest().is_empty());
    assert_eq!(room.members().len(), 1);
}

#[test]
fn listen_can_keep_to_one_sender() {
    let room = format!("#room --group {}", private_group());
    let listener = start(&format!("listen {room} --from Helm --count 1"));

    run_with_input(&format!("send {room} --wait-for 1 --name cook"), b"soup\n").expect_success();
    run_with_input(&format!("send {room} --wait-for 1 --name helm"), b"270\n").expect_success();

    assert_eq!(listener.wait().expect_success(), b"270\n");
}
