//! The checkers, which hold the protocol to the promises in `docs/delivery.md`.
//!
//! A checker compares what each app received with what the other apps sent. Most of them look at
//! one [`Pair`] of a writer and a reader at a time. A checker panics if a promise is broken, and
//! names the two members and the message.
//!
//! *Safety* promises hold at every moment, whatever the network does. *Liveness* promises hold only
//! after the network has been sound for long enough.
//!
//! | module | safety | liveness |
//! |---|---|---|
//! | [`best_effort`] | At most once and in order; skipped messages are a gap. | |
//! | [`latest`] | A key's value never goes back. | Each key has its newest value. |
//! | [`reliable`] | Once and in order, or else a gap. | All has arrived, or is a gap. |
//! | [`receipts`] | No confirmation without delivery. | |
//! | [`gaps`] | No gap while a member in reach holds the message. | |
//! | [`presence`] | | Each reader knows who is there. |
//!
//! In every class, a delivered message is also checked byte for byte against what was sent.
//!
//! Most tests end with a call of [`safety`] or [`convergence`].

mod best_effort;
mod direct;
mod gaps;
mod latest;
mod pair;
mod presence;
mod receipts;
mod reliable;
#[cfg(test)]
mod tests;

use tersecast_protocol::{Discard, Purpose};

pub use self::gaps::forbid_avoidable_gaps;
use self::pair::for_each_pair;
pub use self::receipts::receipts;
use self::reliable::Holdings;
use crate::harness::{Event, Incarnation, World};

/// Checks all that must hold at every moment, whatever the network has done.
pub fn safety(world: &World) {
    direct::check_safety(world);
    for_each_pair(world, |pair| {
        best_effort::check_safety(pair);
        latest::check_safety(pair);
        reliable::check_safety(pair);
    });
    receipts(world);

    for incarnation in world.incarnations() {
        check_no_false_alarms(incarnation);
        check_send_only_gets_no_messages(incarnation);
    }
}

/// Checks that no reader lacks a reliable message that it is entitled to and that some live member
/// still holds. The network must have been sound for long enough.
pub fn caught_up(world: &World) {
    let holdings = Holdings::collect(world);
    for_each_pair(world, |pair| {
        if pair.reader.is_present() && pair.expects_every_message() {
            reliable::check_caught_up(pair, &holdings);
        }
    });
}

/// Checks every promise, of safety and of liveness. The network must have been sound for long
/// enough.
pub fn convergence(world: &World) {
    direct::check_outcomes_are_complete(world);
    safety(world);
    caught_up(world);

    for_each_pair(world, |pair| {
        if !pair.reader.is_present() {
            return;
        }
        presence::check_liveness(pair);

        // Latest values go with their writer, and so may the knowledge of what it sent.
        if !pair.writer().is_present() {
            return;
        }
        if pair.reader.subscription.purpose == Purpose::Read {
            latest::check_liveness(pair);
        }
        if pair.expects_every_message() {
            reliable::check_losses_are_reported(pair);
        }
    });
}

/// The simulated network never alters a datagram, so nothing may be dropped as malformed. Nor may a
/// member take its store for a copy: no test that runs the checkers copies one unnoticed.
fn check_no_false_alarms(incarnation: &Incarnation) {
    let member = incarnation.handle;

    let malformed = incarnation.protocol.malformed_count();
    assert_eq!(malformed, 0, "{member} got malformed data");

    if let Some(link) = &incarnation.link {
        let malformed = link.far.stats().drops(Discard::Malformed);
        assert_eq!(malformed, 0, "{member} got malformed data on its line");
    }
    if let Some(endpoint) = incarnation.protocol.current() {
        let changes = endpoint.stats().identity_changes;
        assert_eq!(changes, 0, "{member} took its store for a copy");
    }
}

/// A member that has joined a channel only to send gets neither messages nor gaps there.
fn check_send_only_gets_no_messages(incarnation: &Incarnation) {
    for subscription in &incarnation.subscriptions {
        if subscription.purpose != Purpose::SendOnly {
            continue;
        }
        for event in &subscription.events {
            assert!(
                !matches!(event, Event::Message(_) | Event::Gap(_)),
                "{} only sends, but got {event:?}",
                incarnation.handle
            );
        }
    }
}
