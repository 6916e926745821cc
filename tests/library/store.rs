use std::path::Path;
use std::time::Duration;

use tersecast::{Builder, Error, Event, Message, Node};

use crate::{PATIENCE, members, next, next_message, settings};

const FILE: &str = "tersecast.redb";
const GOLDEN: &[u8] = include_bytes!("../golden/store-1.redb.zst");

/// What a node finds in `#room`, in order.
fn history(node: &Node) -> Vec<Message> {
    let (room, mut messages) = (node.join_with_history("#room").unwrap(), Vec::new());
    next(&room, |event| match event {
        Event::Message(message) => {
            messages.push(message);
            None
        }
        other => matches!(other, Event::CaughtUp).then_some(()),
    });
    Message::sort(&mut messages);
    messages
}

fn golden_store() -> (tempfile::TempDir, Builder) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(FILE), zstd::decode_all(GOLDEN).unwrap()).unwrap();
    let settings = settings().store(folder.path()).history_age(Duration::from_secs(3650 * 86_400));
    (folder, settings)
}

fn refusal(folder: &Path) -> String {
    let error = settings().store(folder).start().unwrap_err();
    assert!(matches!(error, Error::Store { .. }));
    error.to_string()
}

#[test]
fn a_later_run_is_the_same_member_and_gets_what_it_missed_once() {
    let (folder, settings) = (tempfile::tempdir().unwrap(), settings());
    let ([(_helm, speaking)], stored) =
        (members(&settings, ["helm"]), settings.store(folder.path().join("new")));
    let mut ids = Vec::new();
    for line in ["first", "second", "third"] {
        let node = stored.clone().start().unwrap();
        if !ids.is_empty() {
            speaking.send(line).unwrap();
        }
        let room = node.join("#room").unwrap();
        if ids.is_empty() {
            speaking.send(line).unwrap();
        }
        assert_eq!(next_message(&room).payload, line);
        ids.push(node.member().id());
    }
    assert_eq!(ids, [ids[0]; 3]);
}

#[test]
fn threads_that_send_at_once_get_a_number_each() {
    let (folder, settings) = (tempfile::tempdir().unwrap(), settings());
    let stored = settings.store(folder.path());
    let [(node, room)] = members(&stored, ["helm"]);
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let room = &room;
            scope.spawn(move || (0..10).for_each(|index| drop(room.send([thread, index]).unwrap())));
        }
    });
    room.flush(PATIENCE).unwrap();
    drop(node);
    let kept = history(&stored.start().unwrap());
    assert!(kept.iter().map(|message| message.number).eq(0..40));
    assert!((0..4).all(|thread| {
        kept.iter().filter(|kept| kept.payload[0] == thread).map(|kept| kept.payload[1]).eq(0..10)
    }));
}

#[test]
fn a_store_of_version_1_opens_whole() {
    let (_folder, settings) = golden_store();
    let node = settings.name("helm").start().unwrap();
    let found = Vec::from_iter(
        history(&node)
            .into_iter()
            .map(|kept| (kept.from.name().to_owned(), kept.number, kept.payload.to_vec())),
    );
    let expected = [
        ("helm", 0, &b"Coming to 270"[..]),
        ("helm", 1, b"\x00\xff"),
        ("watch", 0, "Göta in sight".as_bytes()),
    ];
    assert_eq!(found, expected.map(|(from, number, payload)| (from.to_owned(), number, payload.to_vec())));
    assert_eq!(node.member().id().to_string(), "06cf5a2c32e24868");
    assert_eq!(
        node.join("#room").unwrap().offer(tersecast::Outgoing::Reliable, "more", PATIENCE).unwrap(),
        2
    );
}

#[test]
fn a_store_in_use_is_refused() {
    let (folder, settings) = golden_store();
    let node = settings.start().unwrap();
    assert!(refusal(folder.path()).contains("in use"));
    assert_eq!(history(&node).len(), 3);
}

#[test]
fn a_newer_store_is_refused_by_its_version() {
    let (folder, _) = golden_store();
    let writing = redb::Database::open(folder.path().join(FILE))
        .map(|database| (database.begin_write().unwrap(), database));
    let (writing, database) = writing.unwrap();
    writing
        .open_table(redb::TableDefinition::<&str, u64>::new("meta"))
        .unwrap()
        .insert("version", 7)
        .unwrap();
    writing.commit().unwrap();
    drop(database);
    assert!((0..2).all(|_| refusal(folder.path()).contains("version 7")));
}

#[test]
fn a_damaged_store_is_refused_and_left_as_it_was() {
    let whole = zstd::decode_all(GOLDEN).unwrap();
    let mut flipped = whole.clone();
    let places = Vec::from_iter((0..whole.len()).filter(|&at| whole[at..].starts_with(b"Coming")));
    places.into_iter().for_each(|at| flipped[at] ^= 1);
    for bytes in [&b""[..], b"some other file", &whole[..whole.len() / 2], &flipped] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), bytes).unwrap();
        let refusal = refusal(folder.path());
        assert!(refusal.contains("damaged"), "{refusal}");
        assert!(std::fs::read(folder.path().join(FILE)).unwrap() == bytes, "{refusal}");
    }
}
