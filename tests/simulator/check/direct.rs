//! The promises of direct messages.

use std::collections::{BTreeMap, BTreeSet};

use crate::harness::{Event, Incarnation, World};

/// Checks what must hold at any time.
pub fn check_safety(world: &World) {
    for incarnation in world.incarnations() {
        check_received(world, incarnation);
        check_senders_are_present(incarnation);
    }
}

/// Checks that each message of a running member has had its outcome.
pub fn check_outcomes_are_complete(world: &World) {
    for sender in world.incarnations() {
        let log = &sender.direct;
        assert!(
            !sender.is_running || log.outcomes.len() == log.sent.len(),
            "{} has {} outcomes for {} direct messages",
            sender.handle,
            log.outcomes.len(),
            log.sent.len()
        );
    }
}

/// A member gets only what was sent to it, each once and in order, and all that it has confirmed.
fn check_received(world: &World, recipient: &Incarnation) {
    let me = recipient.handle;
    // What each origin's messages should be matched against, in order.
    let mut unmatched = BTreeMap::<_, Vec<_>>::new();
    for (kind, message) in recipient.direct.received.iter().rev() {
        let from_origin = unmatched.entry(message.from.id()).or_default();
        from_origin.push((*kind, message));
    }

    for sender in world.incarnations() {
        let outcomes: BTreeMap<_, _> = sender.direct.outcomes.iter().cloned().collect();
        assert_eq!(outcomes.len(), sender.direct.outcomes.len());
        let received = unmatched.entry(sender.id()).or_default();

        for sent in sender.direct.sent.iter().filter(|sent| sent.to == me) {
            let is_next = |(kind, message): &mut (_, &_)| sent.matches(*kind, message);
            let was_delivered = received.pop_if(is_next).is_some();
            let Some(outcome) = outcomes.get(&sent.number) else {
                continue;
            };
            assert_eq!(outcome.confirmed.len() + outcome.missed.len(), 1);
            assert!(
                was_delivered || outcome.confirmed.is_empty(),
                "{me} confirmed {}'s direct message {}, which it did not get in its turn",
                sender.handle,
                sent.number
            );
        }
    }

    if let Some((_, message)) = unmatched.values().flatten().next_back() {
        panic!(
            "{me} got direct message {} twice, out of order, or in place of another member",
            message.number
        );
    }
}

/// A direct message comes after its sender has joined, and before it has left.
fn check_senders_are_present(recipient: &Incarnation) {
    for subscription in &recipient.subscriptions {
        let mut present = BTreeSet::new();
        for event in &subscription.events {
            match event {
                Event::Joined(member) => _ = present.insert(member.id()),
                Event::Left(member, _) => _ = present.remove(&member.id()),
                Event::Direct(_, message) => assert!(
                    present.contains(&message.from.id()),
                    "{} got a direct message from a member that is not there",
                    recipient.handle
                ),
                _ => {}
            }
        }
    }
}
