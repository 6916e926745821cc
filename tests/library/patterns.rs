//! Subscriptions, which follow every channel that matches a pattern.

use tersecast::{Error, Event, Line, Notice, Subscription, limits};

use crate::support::{TIMEOUT, in_memory, let_messages_age, next_message, skip_until};

/// Returns the next message as `channel payload`, and skips other events.
#[track_caller]
fn next_line(subscription: &Subscription) -> String {
    loop {
        if let (channel, Event::Message(message)) = subscription.recv_timeout(TIMEOUT).unwrap() {
            return format!("{channel} {}", message.text().unwrap());
        }
    }
}

#[test]
fn a_subscription_hears_the_first_message_of_each_matching_channel_and_no_other() {
    let builder = in_memory();
    let watch = builder.clone().name("watch").start().unwrap();
    let ship = watch.subscribe("#ship/*").unwrap();
    let helm = builder.name("helm").start().unwrap();
    helm.wait_for_discovery(TIMEOUT).unwrap();

    let shore = helm.join("#shore/gps").unwrap();
    shore.send("not wanted").unwrap();
    let gps = helm.join("#Ship/gps").unwrap();
    gps.cast("$GPGGA").unwrap();
    assert_eq!(next_line(&ship), "#Ship/gps $GPGGA");

    // This handle is gone before the subscriber can have heard of its channel.
    helm.join("#ship/log").unwrap().send("noon").unwrap();
    assert_eq!(next_line(&ship), "#ship/log noon");

    assert!(watch.channels().contains(&"#shore/gps".to_owned()));
    assert_eq!(
        watch.channels_matching("*/gps").unwrap(),
        ["#Ship/gps", "#shore/gps"]
    );
    assert!(helm.members_of("#shore/gps").is_empty());
}

#[test]
fn a_star_in_a_joined_name_is_an_ordinary_character() {
    let builder = in_memory();
    let watch = builder.clone().start().unwrap();
    let literal = watch.join("#ship/*").unwrap();
    let helm = builder.start().unwrap();

    let gps = helm.join("#ship/gps").unwrap();
    gps.send("elsewhere").unwrap().wait(TIMEOUT).unwrap();
    let same = helm.join("#ship/*").unwrap();
    same.send("here").unwrap();
    assert_eq!(next_message(&literal).payload, "here");
}

#[test]
fn only_a_subscription_with_history_gets_what_was_said_before() {
    let builder = in_memory();
    let helm = builder.clone().start().unwrap();
    let log = helm.join("#ship/log").unwrap();
    log.send("earlier").unwrap().wait(TIMEOUT).unwrap();
    let_messages_age();

    let watch = builder.start().unwrap();
    let live = watch.subscribe("#ship/*").unwrap();
    let all = watch.subscribe_with_history("*log").unwrap();
    assert_eq!(next_line(&all), "#ship/log earlier");

    log.send("later").unwrap();
    assert_eq!(next_line(&live), "#ship/log later");
    assert_eq!(next_line(&all), "#ship/log later");
}

#[test]
fn dropping_a_subscription_leaves_its_channels() {
    let builder = in_memory();
    let helm = builder.clone().start().unwrap();
    let log = helm.join("#ship/log").unwrap();
    let watch = builder.start().unwrap();

    let ship = watch.subscribe("#ship/*").unwrap();
    log.wait_for_readers(1, TIMEOUT).unwrap();
    drop(ship);
    skip_until(&log, |event| matches!(event, Event::Left(..)));
}

#[test]
fn with_a_store_a_subscription_goes_on_in_each_channel_where_it_stopped() {
    let folder = tempfile::tempdir().unwrap();
    let builder = in_memory();
    let stored = builder.clone().name("watch").store(folder.path());
    let helm = builder.start().unwrap();
    let channels = ["#ship/a", "#ship/b"].map(|name| helm.join(name).unwrap());

    let watch = stored.clone().start().unwrap();
    let ship = watch.subscribe("#ship/*").unwrap();
    ship.take_explicitly();
    for channel in &channels {
        let receipt = channel.send("first").unwrap();
        receipt.wait_for(&["watch"], TIMEOUT).unwrap();
    }
    loop {
        let (channel, event) = ship.recv_timeout(TIMEOUT).unwrap();
        if matches!(event, Event::Message(_)) && &*channel == "#ship/b" {
            ship.mark_taken(&channel, &event);
            break;
        }
    }
    watch.close();

    channels[1].send("second").unwrap();
    let watch = stored.start().unwrap();
    let ship = watch.subscribe("#ship/*").unwrap();
    let mut lines = [next_line(&ship), next_line(&ship)];
    lines.sort();
    assert_eq!(lines, ["#ship/a first", "#ship/b second"]);
}

#[test]
fn with_a_store_a_subscription_gets_what_was_sent_to_a_new_channel_while_it_was_away() {
    let folder = tempfile::tempdir().unwrap();
    let builder = in_memory();
    let stored = builder.clone().store(folder.path());
    let helm = builder.start().unwrap();
    let log = helm.join("#ship/log").unwrap();
    log.send("before it ever subscribed").unwrap();
    log.flush(TIMEOUT).unwrap();
    helm.set_silent(true);
    let_messages_age();

    // The sender is silent, so the subscriber never hears of the channel in this incarnation.
    let watch = stored.clone().start().unwrap();
    watch.subscribe("#ship/*").unwrap();
    watch.close();

    helm.set_silent(false);
    log.send("while it was away").unwrap();
    log.flush(TIMEOUT).unwrap();
    let_messages_age();

    let watch = stored.start().unwrap();
    let ship = watch.subscribe("#SHIP/*").unwrap();
    log.send("after").unwrap();
    assert_eq!(next_line(&ship), "#ship/log while it was away");
    assert_eq!(next_line(&ship), "#ship/log after");
}

#[test]
fn with_a_store_a_subscription_gets_what_it_had_not_taken_although_the_sender_has_gone() {
    let folder = tempfile::tempdir().unwrap();
    let builder = in_memory();
    let stored = builder.clone().name("watch").store(folder.path());

    let watch = stored.clone().start().unwrap();
    let _unread = watch.subscribe("*").unwrap();
    let helm = builder.start().unwrap();
    for channel in ["#shore/log", "#ship/log"] {
        let receipt = helm.join(channel).unwrap().send("noon").unwrap();
        receipt.wait_for(&["watch"], TIMEOUT).unwrap();
    }
    helm.close();
    watch.close();

    let watch = stored.start().unwrap();
    let shore = watch.subscribe("#shore/*").unwrap();
    assert_eq!(next_line(&shore), "#shore/log noon");
}

#[test]
fn a_link_says_when_it_has_no_room_for_a_channel() {
    let builder = in_memory();
    let link = builder.clone().link(Line::default()).unwrap();
    let members = [builder.clone(), builder].map(|builder| builder.start().unwrap());

    let mut channels = Vec::new();
    for number in 0..=limits::CHANNELS {
        channels.push(members[number % 2].join(&format!("#{number}")).unwrap());
    }
    while !matches!(
        link.recv_notice(TIMEOUT).unwrap(),
        Notice::NotCarrying { .. }
    ) {}
}

#[test]
fn a_bad_pattern_and_a_closed_node_are_refused() {
    let node = in_memory().start().unwrap();
    for pattern in ["", "two\nlines"] {
        let error = node.subscribe(pattern).unwrap_err();
        assert!(error.to_string().contains("pattern"), "{error}");
    }

    let open = node.subscribe("*").unwrap();
    node.close();
    assert!(matches!(open.recv(), Err(Error::Closed)));
    assert!(matches!(node.subscribe("*"), Err(Error::Closed)));
}
