//! Helpers that start members and read their events.

use std::thread;
use std::time::Duration;

use tersecast::{Builder, Channel, Event, Line, Link, MemoryGroup, Message, Node, Notice};

/// The timeout of every wait that should succeed. Only a failing test reaches it.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// The timeout of a wait that cannot succeed.
pub const SHORT: Duration = Duration::from_millis(50);

/// The name of the database in a store's folder.
pub const DATABASE_FILE: &str = "tersecast.redb";

/// Returns a builder for a group that no other test uses.
pub fn private_builder() -> Builder {
    Node::builder().group(tersecast_tests::private_group())
}

/// Returns a builder for a new group in memory.
pub fn in_memory() -> Builder {
    Node::builder().in_memory(&MemoryGroup::new())
}

/// Two groups in memory, with a link between them.
pub struct Linked {
    pub ship: Builder,
    pub shore: Builder,
    links: [Link; 2],
}

impl Linked {
    pub fn start() -> Self {
        let [ship, shore] = [in_memory(), in_memory()];
        let links = [&ship, &shore].map(|group| group.clone().link(Line::default()).unwrap());

        let [near, far] = &links;
        for (from, to) in [(near.clone(), far.clone()), (far.clone(), near.clone())] {
            thread::spawn(move || {
                while let Ok(datagram) = from.transmit(Duration::MAX) {
                    to.receive(&datagram);
                }
            });
        }
        Self { ship, shore, links }
    }
}

impl Drop for Linked {
    fn drop(&mut self) {
        for link in &self.links {
            link.close();
        }
    }
}

/// Waits until what has been sent is clearly from before any member that joins next. A member also
/// gets the messages that may have been on their way when it joined.
pub fn let_messages_age() {
    thread::sleep(Duration::from_secs(2));
}

/// Returns bytes that do not compress.
pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

/// Starts a member with each name, and waits until they have all found each other in `#room`.
pub fn start_members<const N: usize>(builder: &Builder, names: [&str; N]) -> [(Node, Channel); N] {
    let members = names.map(|name| {
        let node = builder.clone().name(name).start().unwrap();
        let room = node.join("#room").unwrap();
        (node, room)
    });

    for (_, room) in &members {
        room.wait_for_members(N - 1, TIMEOUT).unwrap();
    }
    members
}

/// Reads events until `pick` returns something for one, and returns that.
#[track_caller]
pub fn next_picked<T>(channel: &Channel, mut pick: impl FnMut(Event) -> Option<T>) -> T {
    loop {
        let event = channel.recv_timeout(TIMEOUT).unwrap();
        if let Some(picked) = pick(event) {
            return picked;
        }
    }
}

/// Reads events up to and including the first for which `is_awaited` is true.
#[track_caller]
pub fn skip_until(channel: &Channel, is_awaited: impl Fn(&Event) -> bool) {
    while !is_awaited(&channel.recv_timeout(TIMEOUT).unwrap()) {}
}

/// Returns the next message, and skips other events.
#[track_caller]
pub fn next_message(channel: &Channel) -> Message {
    next_picked(channel, |event| match event {
        Event::Message(message) => Some(message),
        _ => None,
    })
}

/// Returns the next notice, and skips other events.
#[track_caller]
pub fn next_notice(channel: &Channel) -> Notice {
    next_picked(channel, |event| match event {
        Event::Notice(notice) => Some(notice),
        _ => None,
    })
}

pub fn is_message(event: &Event) -> bool {
    matches!(event, Event::Message(_))
}

/// Returns the whole history of `#room`, in the order in which it was said.
pub fn history(node: &Node) -> Vec<Message> {
    let room = node.join_with_history("#room").unwrap();
    let mut messages = Vec::new();
    loop {
        match room.recv_timeout(TIMEOUT).unwrap() {
            Event::Message(message) => messages.push(message),
            Event::CaughtUp => break,
            _ => {}
        }
    }

    Message::sort(&mut messages);
    messages
}
