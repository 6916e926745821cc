//! Tests of the dispatcher, with a pair of endpoints that run in virtual time.

use std::sync::Arc;

use tersecast_protocol::{Outgoing, Pattern};

use super::*;
use crate::testing::{Pair, name};

fn dispatcher() -> Dispatcher {
    Dispatcher::new(name("watch"), false)
}

/// Adds a handle on the channel of the pair's receiver.
fn add_handle(dispatcher: &mut Dispatcher, pair: &mut Pair, mode: JoinMode) -> HandleParts {
    let endpoint = &mut pair.receiver;
    dispatcher.add_handle(pair.channel, &name("#room"), mode, endpoint, pair.now)
}

fn add_subscription(dispatcher: &mut Dispatcher, pair: &mut Pair, pattern: &str) -> EventReceiver {
    let pattern = Pattern::new(pattern).unwrap();
    dispatcher.add_subscription(pattern, JoinMode::Read, &mut pair.receiver, pair.now)
}

/// Reads a queue, and returns the channel and the payload of each message.
fn messages(receiver: &EventReceiver) -> Vec<String> {
    let mut messages = Vec::new();
    for (channel, event) in receiver.drain_as::<(Arc<str>, Event)>() {
        if let Event::Message(message) = event {
            messages.push(format!("{channel} {}", message.text().unwrap()));
        }
    }
    messages
}

#[test]
fn a_later_handle_gets_the_latest_values_but_not_earlier_messages() {
    let mut pair = Pair::new();
    let mut dispatcher = dispatcher();
    let early = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);

    pair.deliver(Outgoing::Reliable, "Coming to 270");
    pair.deliver(Outgoing::Latest("course"), "270");
    dispatcher.dispatch_events(&mut pair.receiver, pair.now);
    let late = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);

    assert_eq!(
        messages(&early.events),
        ["#room Coming to 270", "#room 270"]
    );
    assert_eq!(messages(&late.events), ["#room 270"]);
}

#[test]
fn a_subscription_follows_a_channel_that_a_handle_reads_whichever_came_first() {
    let mut pair = Pair::new();
    let mut dispatcher = dispatcher();
    let early = add_subscription(&mut dispatcher, &mut pair, "#r*");
    let _handle = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);
    let late = add_subscription(&mut dispatcher, &mut pair, "*");
    let other = add_subscription(&mut dispatcher, &mut pair, "#ship/*");

    pair.deliver(Outgoing::Reliable, "once");
    dispatcher.dispatch_events(&mut pair.receiver, pair.now);

    assert_eq!(messages(&early), ["#room once"]);
    assert_eq!(messages(&late), ["#room once"]);
    assert!(other.drain().is_empty());
}

#[test]
fn a_subscription_that_follows_a_channel_again_does_not_get_its_history_again() {
    let mut pair = Pair::new();
    let mut dispatcher = dispatcher();
    let handle = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);
    pair.deliver(Outgoing::Reliable, "earlier");
    dispatcher.dispatch_events(&mut pair.receiver, pair.now);

    let endpoint = &mut pair.receiver;
    let pattern = Pattern::new("*").unwrap();
    let all = dispatcher.add_subscription(pattern, JoinMode::ReadWithHistory, endpoint, pair.now);
    assert_eq!(messages(&all), ["#room earlier"]);

    dispatcher.mark_unused(handle.channel, endpoint, pair.now);
    dispatcher.follow(handle.channel, &name("#room"), endpoint, pair.now);
    assert!(messages(&all).is_empty());
}

#[test]
fn a_notice_goes_to_every_queue_once() {
    let mut pair = Pair::new();
    let mut dispatcher = dispatcher();
    let queues = [
        add_handle(&mut dispatcher, &mut pair, JoinMode::Read).events,
        add_handle(&mut dispatcher, &mut pair, JoinMode::SendOnly).events,
        add_subscription(&mut dispatcher, &mut pair, "*"),
        dispatcher.subscribe_to_notices(),
    ];

    dispatcher.raise(Notice::CopiedStore);
    for queue in &queues {
        assert!(matches!(
            queue.drain()[..],
            [Event::Notice(Notice::CopiedStore)]
        ));
    }
    assert!(dispatcher.subscribe_to_notices().drain().is_empty());
}

#[test]
fn a_notice_that_no_handle_received_waits_for_the_first() {
    let mut dispatcher = dispatcher();
    dispatcher.raise(Notice::CopiedStore);

    let events = dispatcher.subscribe_to_notices().drain();
    assert!(matches!(events[..], [Event::Notice(Notice::CopiedStore)]));
}

#[test]
fn the_node_leaves_with_its_last_handle_unless_a_receipt_is_waiting() {
    for has_receipt in [false, true] {
        let mut pair = Pair::new();
        let id = pair.channel;
        let mut dispatcher = dispatcher();
        let first = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);
        let second = add_handle(&mut dispatcher, &mut pair, JoinMode::Read);
        let _receipt = has_receipt.then(|| first.confirmations.clone());

        // Nothing drives the endpoint, so its messages stay unconfirmed.
        let endpoint = &mut pair.receiver;
        let now = pair.now;
        dispatcher.remove_handle(id, &first.events, endpoint, now);
        drop(first);
        assert!(endpoint.send(now, id, Outgoing::Reliable, b"").is_ok());

        dispatcher.remove_handle(id, &second.events, endpoint, now);
        let has_stayed = endpoint.send(now, id, Outgoing::Reliable, b"").is_ok();
        assert_eq!(has_stayed, has_receipt);
    }
}
