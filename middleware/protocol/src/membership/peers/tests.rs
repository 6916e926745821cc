//! Follows peers through the table, from their first datagram to their expiry or end.

use std::time::Duration;

use super::*;
use crate::membership::fixtures::{INTERVAL, binding, hello, written_frames};
use crate::testing;
use crate::wire::Sequence;

const PEER: IncarnationId = IncarnationId(1);
const OTHER: IncarnationId = IncarnationId(2);

/// One member's table of peers.
struct Observer {
    peers: Peers,
    context: Context,
    next_sequence: u16,
}

impl Observer {
    fn new() -> Self {
        Self {
            peers: Peers::default(),
            context: testing::context(),
            next_sequence: 0,
        }
    }

    /// Receives a datagram with no membership frames.
    fn hear(&mut self, incarnation: IncarnationId) -> Result<(), Discard> {
        let header = Header {
            incarnation,
            sequence: Sequence::Short(self.next_sequence),
        };
        self.next_sequence += 1;
        self.peers.handle_header(header, 100, &mut self.context)
    }

    /// Receives a roster with one channel, from an incarnation of the member `m1`.
    fn hear_roster(&mut self, incarnation: IncarnationId, earlier_incarnations: u64) {
        self.hear(incarnation).unwrap();
        let mut hello = hello(1, 1);
        hello.earlier_incarnations = earlier_incarnations;

        let context = &mut self.context;
        if self.peers.handle_hello(incarnation, &hello, context) == RosterVersion::Current {
            self.peers
                .handle_binding(incarnation, binding(0, "#a"), context);
        }
    }

    /// Runs the timers for `span`, and returns the frames that were sent meanwhile.
    fn wait(&mut self, span: Duration) -> Vec<&'static str> {
        let end = self.context.now + span;
        let mut frames = Vec::new();
        loop {
            frames.extend(written_frames(&mut self.context, |builder, _| {
                self.peers.write_frames(builder);
            }));
            match self.peers.next_timeout() {
                Some(timeout) if timeout <= end => self.context.advance(timeout),
                _ => break,
            };
            self.peers.handle_timeout(&mut self.context);
        }
        self.context.advance(end);
        frames
    }

    fn take_changes(&mut self) -> Vec<String> {
        let describe = |change| match change {
            PeerChange::Subscribed(peer) => format!("{} joined", peer.incarnation.0),
            PeerChange::Unsubscribed(peer, why) => format!("{} {why:?}", peer.incarnation.0),
            PeerChange::PurposeChanged(peer) => format!("{} changed", peer.incarnation.0),
            PeerChange::UseChanged(peer) => format!("{} changed its use", peer.incarnation.0),
            PeerChange::Forgotten(incarnation) => format!("{} forgotten", incarnation.0),
        };
        std::iter::from_fn(|| self.peers.poll_change())
            .map(describe)
            .collect()
    }
}

#[test]
fn a_stranger_is_asked_once_unless_another_member_asks_first() {
    let mut observer = Observer::new();
    observer.hear(PEER).unwrap();
    assert_eq!(observer.wait(INTERVAL), ["roster request"]);

    observer.hear(PEER).unwrap();
    observer
        .peers
        .overhear_roster_request(PEER, &mut observer.context);
    assert!(observer.wait(INTERVAL).is_empty());
}

#[test]
fn a_quiet_peer_is_probed_then_expires_and_can_come_back() {
    let mut observer = Observer::new();
    observer.hear_roster(PEER, 0);
    assert_eq!(observer.take_changes(), ["1 joined"]);
    assert!(observer.wait(INTERVAL * 2).is_empty());

    assert!(observer.wait(INTERVAL).contains(&"roster request"));
    assert!(observer.take_changes().is_empty());

    observer.wait(INTERVAL / 2);
    assert_eq!(observer.take_changes(), ["1 Expired"]);
    assert_eq!(observer.context.timing.group_size, 1);

    observer.hear(PEER).unwrap();
    assert_eq!(observer.take_changes(), ["1 joined"]);
    assert_eq!(observer.context.timing.group_size, 2);
}

#[test]
fn a_later_incarnation_replaces_an_earlier_one_for_good() {
    let mut observer = Observer::new();
    observer.hear_roster(PEER, 0);
    observer.hear_roster(OTHER, 1);
    assert_eq!(
        observer.take_changes(),
        ["1 joined", "1 Goodbye", "1 forgotten", "2 joined"]
    );
    assert_eq!(observer.hear(PEER), Err(Discard::Duplicate));
}

#[test]
fn an_earlier_incarnation_is_told_that_it_is_superseded() {
    let mut observer = Observer::new();
    observer.hear_roster(PEER, 1);
    observer.hear_roster(OTHER, 0);
    assert_eq!(observer.take_changes(), ["1 joined", "2 forgotten"]);
    assert_eq!(observer.wait(INTERVAL), ["superseded"]);
}

#[test]
fn a_flood_of_strangers_does_not_evict_a_healthy_peer() {
    let mut observer = Observer::new();
    observer.hear_roster(PEER, 0);
    for id in 0..limits::MEMBERS as u32 + 10 {
        observer.hear(IncarnationId(100 + id)).unwrap();
    }
    assert_eq!(observer.peers.reports().count(), limits::MEMBERS);
    assert_eq!(observer.peers.members().count(), 1);
}
