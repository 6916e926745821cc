//! Messages to one member, and requests with their replies.

use std::thread;

use tersecast::{Channel, Error, Event, MemberId, MemoryGroup, Message, Node, Request};

use crate::support::{
    Linked, SHORT, TIMEOUT, history, in_memory, next_picked, noise, start_members,
};

fn next_direct(room: &Channel) -> Message {
    next_picked(room, |event| match event {
        Event::Direct(message) => Some(message),
        _ => None,
    })
}

fn next_request(room: &Channel) -> Request {
    next_picked(room, |event| match event {
        Event::Request(request) => Some(request),
        _ => None,
    })
}

#[test]
fn only_the_recipient_gets_a_direct_message_and_it_is_in_no_history() {
    let group = MemoryGroup::new();
    let builder = Node::builder().in_memory(&group);
    let [(helm, speaking), (watch, listening), (_cook, bystander)] =
        start_members(&builder, ["helm", "watch", "cook"]);
    group.set_loss(0.2).unwrap();

    let snapshot = noise(17_000);
    let first = speaking.send_to(&watch.member(), &snapshot).unwrap();
    let second = speaking.send_to(watch.member().id(), "and then").unwrap();
    assert_eq!(second.wait(TIMEOUT).unwrap().confirmed, [watch.member()]);
    assert_eq!(first.wait(TIMEOUT).unwrap().bytes_confirmed, 17_000);

    let message = next_direct(&listening);
    assert_eq!(message.from, helm.member());
    assert_eq!(message.number, first.number());
    assert_eq!(message.payload, snapshot);
    assert_eq!(next_direct(&listening).payload, "and then");

    while let Some(event) = bystander.try_recv().unwrap() {
        assert!(matches!(event, Event::Joined(_)), "{event:?}");
    }
    group.set_loss(0.0).unwrap();
    assert!(history(&watch).is_empty());
}

#[test]
fn each_request_gets_its_own_reply_whatever_the_order() {
    let [(_helm, asking), (watch, answering)] = start_members(&in_memory(), ["helm", "watch"]);
    let watch = watch.member();

    thread::scope(|scope| {
        for number in 0..8 {
            let asking = &asking;
            let watch = &watch;
            scope.spawn(move || {
                let reply = asking.request(watch, [number], TIMEOUT).unwrap();
                assert_eq!(reply.from, *watch);
                assert_eq!(reply.payload, [number, number].as_slice());
            });
        }

        let requests: Vec<Request> = (0..8).map(|_| next_request(&answering)).collect();
        for request in requests.iter().rev() {
            let answer = request.message.payload.repeat(2);
            answering.reply(request, answer).unwrap();
        }
    });
}

#[tokio::test]
async fn a_member_that_only_sends_can_ask_a_subscription() {
    let builder = in_memory();
    let server = builder.clone().name("server").start().unwrap();
    let services = server.subscribe("#rpc/*").unwrap();
    let client = builder.name("client").start().unwrap();
    let calls = client.join_to_send("#rpc/time").unwrap();

    let serve = async {
        loop {
            if let (channel, Event::Request(request)) = services.recv_async().await.unwrap() {
                let receipt = services.reply_async(&request, &*channel).await.unwrap();
                break receipt.await.unwrap();
            }
        }
    };
    let ask = async {
        calls.wait_for_readers_async(1).await.unwrap();
        calls.request_async(&server.member(), "?").await.unwrap()
    };

    let both = async { tokio::join!(serve, ask) };
    let (progress, reply) = tokio::time::timeout(TIMEOUT, both).await.unwrap();
    assert_eq!(reply.payload, "#rpc/time");
    assert_eq!(progress.confirmed, [client.member()]);
}

#[test]
fn a_reply_reaches_an_app_that_is_behind_with_its_events() {
    let [(_helm, asking), (watch, answering)] = start_members(&in_memory(), ["helm", "watch"]);
    asking.try_recv().unwrap();

    // This is more than a queue holds before its channel is paused.
    let backlog = answering.send(vec![0; 9 << 20]).unwrap();
    backlog.wait(TIMEOUT).unwrap();

    thread::scope(|scope| {
        scope.spawn(|| answering.reply(&next_request(&answering), "aye").unwrap());
        let reply = asking.request(&watch.member(), "ready?", TIMEOUT);
        assert_eq!(reply.unwrap().payload, "aye");
    });
}

#[test]
fn a_request_ends_when_its_time_is_up_or_its_recipient_leaves() {
    let [(_helm, asking), (watch, answering)] = start_members(&in_memory(), ["helm", "watch"]);
    let watch = watch.member();

    let unanswered = asking.request(&watch, "first", SHORT);
    assert!(matches!(unanswered, Err(Error::Timeout)));
    answering.reply(&next_request(&answering), "late").unwrap();

    let error = thread::scope(|scope| {
        scope.spawn(move || {
            next_request(&answering);
            drop(answering);
        });
        asking.request(&watch, "second", TIMEOUT).unwrap_err()
    });
    assert!(matches!(&error, Error::Unreachable(cause) if cause.contains("watch")));
}

#[test]
fn a_wrong_recipient_or_channel_is_refused_with_the_cause() {
    let [(helm, asking), (watch, answering)] = start_members(&in_memory(), ["helm", "watch"]);
    for nobody in [MemberId(7), helm.member().id()] {
        let error = asking.send_to(nobody, "hello").unwrap_err();
        assert!(matches!(error, Error::Unreachable(_)), "{error}");
    }

    let _ = asking.request(&watch.member(), "?", SHORT);
    let request = next_request(&answering);
    let other = watch.join("#other").unwrap();
    let error = other.reply(&request, "!").unwrap_err();
    assert!(error.to_string().contains("another channel"), "{error}");
}

#[test]
fn requests_removals_and_patterns_all_cross_a_link() {
    let linked = Linked::start();
    let office = linked.shore.clone().name("office").start().unwrap();
    let everything = office.subscribe("#ship/*").unwrap();
    let helm = linked.ship.clone().name("helm").start().unwrap();
    let bridge = helm.join("#ship/bridge").unwrap();
    bridge.publish("course", "270").unwrap();
    bridge.wait_for_readers(1, TIMEOUT).unwrap();
    assert_eq!(office.channels(), ["#ship/bridge"]);

    let orders = noise(100_000);
    thread::scope(|scope| {
        scope.spawn(|| {
            let reply = bridge.request(&office.member(), "orders?", TIMEOUT);
            assert_eq!(reply.unwrap().payload, orders);
            bridge.unpublish("course").unwrap();
        });

        loop {
            match everything.recv_timeout(TIMEOUT).unwrap() {
                (_, Event::Request(request)) => drop(everything.reply(&request, &orders).unwrap()),
                (channel, Event::Removed(member, key)) => {
                    assert_eq!(
                        format!("{channel} {member} {key}"),
                        "#ship/bridge helm course"
                    );
                    break;
                }
                _ => {}
            }
        }
    });
}
