//! A log subscriber may call the node that it hears from.
//!
//! This is a test program of its own, because a process can install only one global subscriber.

use std::cell::Cell;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::Duration;

use tersecast::{Channel, Event, MemoryGroup, Node};
use tracing::Level;

const TIMEOUT: Duration = Duration::from_secs(60);

static LOG_CHANNEL: OnceLock<Channel> = OnceLock::new();

/// Sends each log line to the channel.
struct ChannelWriter;

impl Write for ChannelWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // Sending a line may itself be logged, which would go on for ever.
        thread_local!(static IS_SENDING: Cell<bool> = const { Cell::new(false) });

        if let Some(channel) = LOG_CHANNEL.get()
            && !IS_SENDING.replace(true)
        {
            let _ = channel.try_send(line);
            IS_SENDING.set(false);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_node_can_carry_its_own_log() {
    tracing_subscriber::fmt()
        .with_max_level(Level::DEBUG)
        .with_writer(|| ChannelWriter)
        .init();

    let builder = Node::builder().in_memory(&MemoryGroup::new());
    let office = builder.clone().name("office").start().unwrap();
    let log = office.join("#log").unwrap();
    let helm = builder.name("helm").start().unwrap();
    LOG_CHANNEL.get_or_init(|| helm.join_to_send("#log").unwrap());

    // The protocol logs this join while the node is locked.
    let _galley = helm.join("#galley").unwrap();
    loop {
        if let Event::Message(line) = log.recv_timeout(TIMEOUT).unwrap()
            && line.text().unwrap().contains("#galley")
        {
            break;
        }
    }
}
