//! Config files, group keys, interfaces and groups.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;
use tersecast::{Discard, Error, Event, Node, Notice, generate_key};

use crate::support::{
    TIMEOUT, in_memory, next_message, next_notice, private_builder, skip_until, start_members,
};

const MANUAL: &str = include_str!("../../docs/configuration.md");

fn file_with(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, contents).unwrap();
    file
}

fn start_with_config(config: impl AsRef<[u8]>) -> Result<Node, Error> {
    private_builder().config_file(file_with(config))?.start()
}

/// Returns whether `event` is a notice that datagrams are being dropped for this reason.
fn is_dropping(event: &Event, expected: Discard) -> bool {
    matches!(event, Event::Notice(Notice::Dropping { reason, .. }) if *reason == expected)
}

/// Returns each part of `text` that is between backticks.
fn in_backticks(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The program's tests compare the same rows with its command-line options.
#[test]
fn the_manual_lists_exactly_the_keys_that_a_config_file_accepts() {
    // The error for an unknown key lists all the known ones.
    let error = start_with_config("unknown = 1").unwrap_err().to_string();
    let (_, known_keys) = error.split_once("expected one of").unwrap();
    let accepted: BTreeSet<&str> = in_backticks(known_keys).collect();

    let mut sections = MANUAL.split("\n## ");
    let settings = sections.find(|text| text.starts_with("Settings")).unwrap();
    let mut documented = BTreeSet::new();
    for row in settings.lines().filter(|line| line.starts_with("| `")) {
        let first_cell = row.split('|').nth(1).unwrap();
        documented.extend(in_backticks(first_cell));
    }

    assert_eq!(accepted, documented);
}

#[test]
fn a_config_file_is_read_however_it_was_saved() {
    let text = "\u{feff}name = \"Göta\"\r\n\
                linger = \"333ms\"\r\n\
                profile = \"satellite\"  \r\n\
                interface = \"127.0.0.1\"";
    let utf8 = text.as_bytes().to_vec();
    let little_endian: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big_endian: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let without_byte_order_mark = little_endian[2..].to_vec();

    for bytes in [utf8, little_endian, big_endian, without_byte_order_mark] {
        let node = start_with_config(bytes).unwrap();
        assert_eq!(node.member().name(), "Göta");
    }
}

#[test]
fn bad_settings_are_named() {
    for (config, expected_parts) in [
        ("ttl = 1\nnmae = 'helm'", ["line 2", "unknown field `nmae`"]),
        ("linger = 'soon'", ["line 1", "soon"]),
        ("codec = 'zip'", ["no codec \"zip\"", "auto"]),
        (
            "group = '10.0.0.1:8467'",
            ["10.0.0.1:8467", "not a multicast address"],
        ),
        ("rate = 0", ["rate", "at least 300"]),
        ("name = ''", ["name", "1 to 64 bytes"]),
    ] {
        let error = start_with_config(config).unwrap_err().to_string();
        for part in expected_parts {
            assert!(error.contains(part), "{error}");
        }
    }
}

#[test]
fn a_fleet_changes_its_key_without_a_break() {
    let builder = private_builder();
    let start = |name: &str, keys: &str| {
        let key_file = file_with(keys);
        builder.clone().name(name).key_file(key_file.path()).start()
    };
    let old = generate_key().unwrap();
    let new = generate_key().unwrap();

    // One member still sends with the old key, from a file as a Windows editor might save it. The
    // other sends with the new key.
    let untidy_file = format!("\u{feff}{old} \r\n# next\r\n{}", new.to_uppercase());
    let behind = start("behind", &untidy_file).unwrap();
    let listening = behind.join("#room").unwrap();
    let ahead = start("ahead", &format!("{new}\n{old}\n")).unwrap();
    let speaking = ahead.join("#room").unwrap();

    speaking.send("changed over").unwrap();
    assert_eq!(next_message(&listening).payload, "changed over");

    // A member with neither key is told why it hears nothing.
    let stranger = start("stranger", &generate_key().unwrap()).unwrap();
    let excluded = stranger.join("#room").unwrap();
    skip_until(&excluded, |event| is_dropping(event, Discard::WrongKey));

    // A key that has lost a digit is refused, and the rest of it is not revealed.
    let error = start("truncated", &old[1..]).unwrap_err().to_string();
    assert!(error.contains("line 1 is not a key"), "{error}");
    assert!(!error.contains(&old[10..20]), "{error}");
}

#[test]
fn a_key_given_in_place_of_its_file_is_not_repeated() {
    let key = generate_key().unwrap();
    let error = private_builder()
        .key_file(&key)
        .start()
        .unwrap_err()
        .to_string();

    assert!(error.contains("in place of its file"), "{error}");
    assert!(!error.contains(&key[10..20]), "{error}");
}

#[test]
fn a_wrong_key_that_is_noticed_before_the_first_join_is_still_reported() {
    let builder = private_builder();
    let late = builder.clone().start().unwrap();

    // The witness shows when an encrypted datagram has been sent to the group.
    let [(_witness, witnessing)] = start_members(&builder, ["witness"]);
    let key_file = file_with(generate_key().unwrap());
    let _keyed = start_members(&builder.clone().key_file(key_file.path()), ["keyed"]);
    skip_until(&witnessing, |event| is_dropping(event, Discard::Sealed));

    // The marker's datagrams come after that one. Once `late` has heard them, it has had both.
    let _marker = start_members(&builder, ["marker"]);
    let started = Instant::now();
    while !late
        .members()
        .iter()
        .any(|member| member.name() == "marker")
    {
        assert!(started.elapsed() < TIMEOUT);
        thread::sleep(Duration::from_millis(10));
    }

    let room = late.join("#room").unwrap();
    let mut waiting_events = std::iter::from_fn(|| room.try_recv().unwrap());
    assert!(waiting_events.any(|event| is_dropping(&event, Discard::Sealed)));
}

#[test]
fn an_absent_interface_is_reported_and_the_others_are_used() {
    let builder = private_builder()
        .interface("no-such0")
        .interface("127.0.0.1");
    let [(_helm, speaking), (_watch, listening)] = start_members(&builder, ["helm", "watch"]);

    let Notice::InterfaceDown { interface, cause } = next_notice(&speaking) else {
        panic!("the first notice is not about an interface");
    };
    assert_eq!(interface, "no-such0");
    assert!(cause.contains("lo"), "loopback is not suggested: {cause}");

    speaking.send("still here").unwrap();
    assert_eq!(next_message(&listening).payload, "still here");
}

#[test]
fn groups_on_one_port_do_not_hear_each_other() {
    let ours = tersecast_tests::private_group();
    let theirs = SocketAddr::from(([239, 255, 86, 1], ours.port()));
    let [(watch, listening), (_helm, speaking)] =
        start_members(&Node::builder().group(ours), ["watch", "helm"]);
    let _strangers = start_members(&Node::builder().group(theirs), ["cook", "mate"]);

    speaking.send("ours").unwrap();
    assert_eq!(next_message(&listening).payload, "ours");
    assert_eq!(watch.members().len(), 1);
}

#[test]
fn a_key_can_be_given_as_bytes_as_digits_or_in_a_file() {
    let digits = tersecast::generate_key().unwrap();
    let file = file_with(&digits);
    let builder = in_memory();

    let nodes = [
        builder.clone().key(hex::decode(&digits).unwrap()),
        builder.clone().key(&digits),
        builder.clone().key_file(file.path()),
    ];
    assert!(!format!("{:?}", nodes[1]).contains(&digits));
    let nodes = nodes.map(|builder| builder.start().unwrap());
    let rooms = nodes.each_ref().map(|node| node.join("#room").unwrap());
    rooms[0].wait_for_members(2, TIMEOUT).unwrap();

    let error = builder.key("hunter2").start().unwrap_err().to_string();
    assert!(error.contains("32 bytes") && !error.contains("hunter2"));
}

#[test]
fn settings_can_be_given_as_text() {
    let builder = in_memory().config_text("name = 'helm'\nsilent = true");
    let node = builder.unwrap().start().unwrap();
    assert_eq!(node.member().name(), "helm");
    assert!(node.is_silent());

    let error = |text: &str| in_memory().config_text(text).unwrap_err().to_string();
    assert!(error("nmae = 'helm'").contains("unknown field `nmae`"));
    assert!(error("\nttl = 'far'").contains("line 2"));

    let key = tersecast::generate_key().unwrap();
    assert!(!error(&key).contains(&key));
    assert!(!error(&format!("name = 'helm'\nkey = '{key}'")).contains(&key));
}
