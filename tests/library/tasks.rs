//! The async calls. Each test runs on a single-threaded executor, so a call that blocked would
//! hang it.

use std::pin::pin;
use std::task::{Context, Waker};

use futures_util::StreamExt;
use tersecast::{Error, Event};

use crate::support::{TIMEOUT, in_memory, next_message, private_builder, start_members};

#[tokio::test]
async fn one_thread_can_send_into_a_full_queue_and_read_the_stream() {
    // Any one message fills this queue.
    let builder = private_builder().queue_bytes(1);
    let [(_helm, speaking), (watch, listening)] = start_members(&builder, ["helm", "watch"]);
    let texts: Vec<String> = (0..200).map(|number| number.to_string()).collect();

    let send_all = async {
        let mut last_receipt = None;
        for text in &texts {
            last_receipt = Some(speaking.send_async(text).await.unwrap());
        }
        last_receipt.unwrap().wait_async().await.unwrap()
    };
    let payloads = listening.clone().filter_map(async |event| match event {
        Event::Message(message) => Some(message.payload),
        _ => None,
    });
    let receive_all = payloads.take(texts.len()).collect::<Vec<_>>();

    let both = async { tokio::join!(send_all, receive_all) };
    let (progress, received) = tokio::time::timeout(TIMEOUT, both).await.unwrap();
    assert_eq!(progress.confirmed, [watch.member()]);
    assert_eq!(received, texts);

    // After the close, the stream ends once it has been read.
    watch.close();
    listening.clone().count().await;
    assert!(matches!(listening.recv_async().await, Err(Error::Closed)));
}

#[tokio::test]
async fn a_send_that_cannot_go_is_pending_until_the_node_closes() {
    // A silent node never empties its queue.
    let node = private_builder()
        .queue_bytes(1)
        .silent(true)
        .start()
        .unwrap();
    let room = node.join("#room").unwrap();
    room.send_async("fits").await.unwrap();

    let mut blocked = pin!(room.send_async("waits"));
    let mut context = Context::from_waker(Waker::noop());
    assert!(blocked.as_mut().poll(&mut context).is_pending());

    let closing = tokio::task::spawn_blocking(move || node.close());
    assert!(matches!(blocked.await, Err(Error::Closed)));
    closing.await.unwrap();
}

#[tokio::test]
async fn with_a_store_the_message_is_saved_when_the_send_is_ready() {
    let folder = tempfile::tempdir().unwrap();
    let stored = private_builder().store(folder.path());

    let node = stored.clone().start().unwrap();
    node.join("#room")
        .unwrap()
        .send_async("kept")
        .await
        .unwrap();
    node.close();

    let node = stored.start().unwrap();
    let room = node.join_with_history("#room").unwrap();
    assert_eq!(next_message(&room).payload, "kept");
}

#[tokio::test]
async fn with_a_store_cancelled_sends_are_never_sent_and_the_others_keep_their_order() {
    let folder = tempfile::tempdir().unwrap();
    let builder = in_memory();
    let stored = builder.clone().store(folder.path()).queue_bytes(1);
    let helm = stored.start().unwrap();
    let speaking = helm.join("#room").unwrap();
    let watch = builder.start().unwrap();
    let listening = watch.join("#room").unwrap();
    speaking.wait_for_readers_async(1).await.unwrap();

    // A silent node never empties its queue.
    helm.set_silent(true);
    speaking.send_async("fills the queue").await.unwrap();

    let mut context = Context::from_waker(Waker::noop());
    let mut kept = Vec::new();
    for number in 0..200 {
        let mut send = Box::pin(speaking.send_async(number.to_string()));
        assert!(send.as_mut().poll(&mut context).is_pending());
        if number % 10 == 0 {
            kept.push(send);
        }
    }

    // The order is that of the first polls, and not that of the waits.
    helm.set_silent(false);
    for send in kept.into_iter().rev() {
        send.await.unwrap();
    }
    speaking.send_async("end").await.unwrap();
    speaking.flush_async().await.unwrap();

    assert_eq!(next_message(&listening).payload, "fills the queue");
    for number in (0..200).step_by(10) {
        assert_eq!(next_message(&listening).payload, number.to_string());
    }
    assert_eq!(next_message(&listening).payload, "end");
}

#[tokio::test]
async fn with_a_store_a_message_that_is_too_large_fails_alone() {
    let folder = tempfile::tempdir().unwrap();
    let node = in_memory().store(folder.path()).start().unwrap();
    let room = node.join("#room").unwrap();

    let huge = vec![0; tersecast::limits::MESSAGE_BYTES + 1];
    let (first, refused, second) = tokio::join!(
        room.send_async("first"),
        room.send_async(huge),
        room.send_async("second")
    );
    assert_eq!(first.unwrap().number(), 0);
    assert!(matches!(refused, Err(Error::Invalid(_))));
    assert_eq!(second.unwrap().number(), 1);
}

#[tokio::test]
async fn ten_thousand_tasks_can_wait_at_once() {
    let [(_helm, speaking), (watch, _listening)] = start_members(&in_memory(), ["helm", "watch"]);

    let mut tasks = tokio::task::JoinSet::new();
    for number in 0..10_000 {
        let room = speaking.clone();
        tasks.spawn(async move { room.send_async(number.to_string()).await?.await });
    }

    let outcomes = tokio::time::timeout(TIMEOUT, tasks.join_all()).await;
    for outcome in outcomes.unwrap() {
        assert_eq!(outcome.unwrap().confirmed, [watch.member()]);
    }
}
