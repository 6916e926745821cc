//! Shows that the checkers can fail. Each test lets three messages arrive correctly, and then
//! tampers with the reader's record, as if the protocol had broken a promise.

use bytes::Bytes;
use tersecast_protocol::Outgoing::{self, BestEffort, Latest, Reliable};

use super::convergence;
use crate::harness::{Event, World, seconds};

/// Runs the checkers after `tamper` has changed the list of the reader's three messages.
fn check_after_tampering(how: Outgoing, tamper: impl FnOnce(&mut Vec<Event>)) {
    let mut world = World::new(1);
    let [sender, reader] = world.start_group();
    world.send_paced(sender, how, seconds(1), ["one", "two", "three"]);

    let events = &mut world[reader].subscriptions[0].events;
    let mut messages = events.split_off(events.len() - 3);
    tamper(&mut messages);
    events.append(&mut messages);

    convergence(&world);
}

#[test]
#[should_panic(expected = "message 1 was changed")]
fn a_changed_payload_is_caught() {
    check_after_tampering(Reliable, |messages| {
        if let Event::Message(message) = &mut messages[1] {
            message.payload = Bytes::from("deux");
        }
    });
}

#[test]
#[should_panic(expected = "2 came twice")]
fn a_reliable_duplicate_is_caught() {
    check_after_tampering(Reliable, |messages| messages.push(messages[2].clone()));
}

#[test]
#[should_panic(expected = "2..3 came after 0..1")]
fn reliable_messages_out_of_order_are_caught() {
    check_after_tampering(Reliable, |messages| messages.swap(1, 2));
}

#[test]
#[should_panic(expected = "2 is held, but never arrived")]
fn a_missing_reliable_message_is_caught() {
    check_after_tampering(Reliable, |messages| messages.truncate(2));
}

#[test]
#[should_panic(expected = "best effort is out of sequence")]
fn an_unreported_best_effort_loss_is_caught() {
    check_after_tampering(BestEffort, |messages| {
        messages.remove(1);
    });
}

#[test]
#[should_panic(expected = "latest values differ")]
fn a_stale_latest_value_is_caught() {
    check_after_tampering(Latest("key"), |messages| messages.truncate(2));
}

#[test]
#[should_panic(expected = "key was removed, but not by its writer")]
fn a_false_removal_is_caught() {
    check_after_tampering(Latest("key"), |messages| {
        if let Event::Message(message) = &mut messages[2] {
            message.payload = Bytes::new();
            message.is_removal = true;
        }
    });
}
