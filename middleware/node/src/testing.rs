//! Helpers for this crate's unit tests. None of them opens a socket.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant, SystemTime};

use tersecast_protocol::{
    ChannelId, Config, Delivery, Endpoint, Event as ProtocolEvent, Member, MemberId, Message, Name,
    Outgoing,
};

use crate::dispatch::{Job, Label, Waiter};
use crate::event::Event;

pub fn name(name: &str) -> Name {
    Name::new(name).unwrap()
}

pub fn member(id: u64) -> Member {
    Member::new(MemberId(id), name("helm"))
}

/// Two endpoints in one channel, which exchange datagrams in memory and in virtual time.
pub struct Pair {
    pub now: Instant,
    sender: Endpoint,
    sender_channel: ChannelId,
    pub receiver: Endpoint,
    /// The receiver's id for the channel.
    pub channel: ChannelId,
}

impl Pair {
    pub fn new() -> Self {
        let now = Instant::now();
        let start = |member, seed| {
            Endpoint::new(Config::new(name(member)), seed, now, SystemTime::now()).unwrap()
        };
        let mut sender = start("helm", 1);
        let mut receiver = start("watch", 2);

        Self {
            now,
            sender_channel: sender.join(now, name("#room")).unwrap(),
            channel: receiver.join(now, name("#room")).unwrap(),
            sender,
            receiver,
        }
    }

    /// Sends a message, and runs both endpoints until the receiver has confirmed it.
    pub fn deliver(&mut self, how: Outgoing<'_>, payload: &str) {
        self.sender
            .send(self.now, self.sender_channel, how, payload.as_bytes())
            .unwrap();

        let mut datagram = Vec::new();
        while !self.sender.is_settled(self.now, self.sender_channel) {
            self.now += Duration::from_millis(1);
            self.sender.handle_timeout(self.now);
            self.receiver.handle_timeout(self.now);
            while self.sender.poll_transmit(self.now, &mut datagram) {
                self.receiver.handle_datagram(self.now, &datagram).unwrap();
            }
            while self.receiver.poll_transmit(self.now, &mut datagram) {
                self.sender.handle_datagram(self.now, &datagram).unwrap();
            }
        }
    }
}

/// Returns an empty message from [`member`] 1.
pub fn message(delivery: Delivery, number: u64) -> Message {
    // Only an endpoint can construct a message, so we edit a copy of a real one.
    static RECEIVED: LazyLock<Message> = LazyLock::new(|| {
        let mut pair = Pair::new();
        pair.deliver(Outgoing::Reliable, "");
        loop {
            if let (_, ProtocolEvent::Message(message)) = pair.receiver.poll_event().unwrap() {
                return message;
            }
        }
    });

    let mut message = RECEIVED.clone();
    message.from = member(1);
    message.delivery = delivery;
    message.number = number;
    message
}

/// Returns a latest value from [`member`] 1.
pub fn value(key: &str, number: u64) -> Event {
    let mut message = message(Delivery::Latest, number);
    message.key = Some(key.into());
    Event::Message(message)
}

/// Returns the labels of two channels, `#a` and `#b`.
pub fn labels() -> [Label; 2] {
    let mut pair = Pair::new();
    ["#a", "#b"].map(|channel| Label {
        channel: pair.receiver.join(pair.now, name(channel)).ok(),
        name: channel.into(),
    })
}

/// Does what the notifier thread would do with the jobs that are waiting.
pub fn run_jobs(jobs: &crossbeam_channel::Receiver<Job>) {
    for job in jobs.try_iter() {
        job.run();
    }
}

/// Returns `count` events, each a message of 1 MiB. They share one payload.
pub fn mebibyte_messages(count: usize) -> Vec<Event> {
    let mut message = message(Delivery::Reliable, 0);
    message.payload = vec![0; 1 << 20].into();
    vec![Event::Message(message); count]
}

pub fn database_in_memory() -> redb::Database {
    let backend = redb::backends::InMemoryBackend::new();
    redb::Builder::new().create_with_backend(backend).unwrap()
}

/// Counts how often its waker is woken.
#[derive(Default)]
pub struct WakeCounter(AtomicUsize);

impl WakeCounter {
    pub fn with_waker() -> (Arc<Self>, Waker) {
        let counter = Arc::new(Self::default());
        (counter.clone(), Waker::from(counter))
    }

    pub fn with_waiter() -> (Arc<Self>, Waiter) {
        let (counter, waker) = Self::with_waker();
        (counter, Waiter::Thread(waker))
    }

    pub fn count(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

impl Wake for WakeCounter {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}
