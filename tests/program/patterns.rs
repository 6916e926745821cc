//! `send --pattern` and `listen --pattern`.

use tersecast::{Channel, Event};
use tersecast_tests::private_group;

use crate::support::{
    TIMEOUT, assert_lacks, json_lines, lines, node_in, run, run_with_input, start,
    start_with_input, text,
};

/// Returns the lines that `listen --pattern` printed for one channel, without their first column.
fn lines_of<'a>(channel: &str, output: &'a str) -> Vec<&'a str> {
    let prefix = format!("{channel}\t");
    let lines = output.lines();
    lines
        .filter_map(|line| line.strip_prefix(&prefix))
        .collect()
}

#[track_caller]
fn next_payload(channel: &Channel) -> Vec<u8> {
    loop {
        if let Event::Message(message) = channel.recv_timeout(TIMEOUT).unwrap() {
            return message.payload.to_vec();
        }
    }
}

#[test]
fn listen_prints_each_matching_channels_messages_with_its_name() {
    let group = private_group();
    let listen = format!("listen --pattern #ship/* --group {group} --count 2");
    let plain = start(&listen);
    let json = start(&format!("{listen} --json"));

    let send = |channel: &str, options: &str, line: &[u8]| {
        run_with_input(&format!("send {channel} --group {group} {options}"), line).expect_success();
    };
    send("#shore", "", b"ashore\n");
    send("#ship/gps", "--wait-for 2", b"57 N\n");
    send("#ship/log", "--wait-for 2", b"12 kn\n");

    let printed = plain.wait().expect_success();
    assert_eq!(printed, b"#ship/gps\t57 N\n#ship/log\t12 kn\n");
    let records = json_lines(&json.wait().expect_success());
    assert_eq!(records[0]["channel"], "#ship/gps");
    assert_eq!(records[1]["channel"], "#ship/log");
    assert_eq!(records[1]["text"], "12 kn");
}

#[test]
fn without_the_option_a_star_is_part_of_a_name() {
    let room = format!("#ship/* --group {}", private_group());
    let listener = start(&format!("listen {room} --count 1"));

    run_with_input(&format!("send {room} --wait-for 1"), b"plain\n").expect_warning("--pattern");

    assert_eq!(listener.wait().expect_warning("--pattern"), b"plain\n");
}

#[test]
fn each_channels_history_comes_in_order_and_a_store_goes_on_where_it_stopped() {
    let group = private_group();
    let folder = tempfile::tempdir().unwrap();
    let node = node_in(group).start().unwrap();
    let channels = ["#ship/a", "#ship/b"].map(|name| node.join(name).unwrap());
    let send_to_both = |numbers: std::ops::Range<u32>| {
        let texts: Vec<String> = numbers.map(|number| number.to_string()).collect();
        for channel in &channels {
            for text in &texts {
                channel.send(text.as_str()).unwrap();
            }
        }
        texts
    };
    let listen = |options: &str| {
        let store = folder.path().display();
        let command = format!("listen --pattern #ship/* --group {group} --store {store} {options}");
        text(run(&command).expect_success())
    };

    let earlier = send_to_both(0..50);
    let printed = listen("--history --count 100");
    assert_eq!(lines_of("#ship/a", &printed), earlier);
    assert_eq!(lines_of("#ship/b", &printed), earlier);

    // These are sent while the listener is away, and it stops part of the way through them.
    let later = send_to_both(50..55);
    let printed = listen("--count 3") + &listen("--count 7");
    assert_eq!(lines_of("#ship/a", &printed), later);
    assert_eq!(lines_of("#ship/b", &printed), later);
}

#[test]
fn send_reaches_every_matching_channel_and_no_other() {
    let group = private_group();
    // This is more than a send queue holds, so the channels have to be kept in step.
    let input = lines((0..30_000).map(|number| format!("order {number}")));
    let sender = start_with_input(
        &format!("send --pattern #ship/* --group {group} --wait-for 2"),
        &input,
    );
    let shore_node = node_in(group).start().unwrap();
    let shore = shore_node.join("#shore").unwrap();
    let listeners = ["#ship/a", "#Ship/b"]
        .map(|channel| start(&format!("listen {channel} --group {group} --count 30000")));

    sender.wait().expect_success();

    for listener in listeners {
        assert!(listener.wait().expect_success() == input);
    }
    run_with_input(
        &format!("send #shore --group {group} --wait-for 1"),
        b"first\n",
    )
    .expect_success();
    assert_eq!(next_payload(&shore), b"first");
}

#[test]
fn send_fails_if_no_channel_matches() {
    let send = format!("send --pattern #ship/* --group {}", private_group());

    let exit = run_with_input(&send, b"hello\n");
    assert_lacks(&exit.stderr, "cannot use");
    exit.expect_failure("no channel that a member has joined matches #ship/*");
    run(&format!("{send} --wait-for 1 --timeout 2s")).expect_failure("timed out");
    run(&format!("{send} --interface no-such0")).expect_failure("cannot use no-such0");
}

#[test]
fn a_signal_ends_the_wait_for_a_matching_channel() {
    let group = private_group();
    let sender = start(&format!("send --pattern * --group {group} --wait-for 1"));
    sender.wait_for_stderr("waiting for a member to join a channel that matches *");

    sender.signal("TERM");

    sender.wait().expect_failure("interrupted with 0 of 1");
}

#[test]
fn a_pattern_that_is_too_long_is_misuse() {
    let arguments = format!("--pattern {}* --group {}", "x".repeat(64), private_group());

    run(&format!("send {arguments}")).expect_misuse("64 bytes");
    run(&format!("listen {arguments}")).expect_misuse("64 bytes");
}
