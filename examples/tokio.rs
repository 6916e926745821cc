//! A node in an async app. Run this in two terminals, and each sends five ticks:
//!
//! ```sh
//! cargo run --example tokio helm
//! cargo run --example tokio lookout
//! ```
//!
//! A channel is a `Stream` of events, each call that waits has an `_async` form, and a receipt can
//! be awaited. The node does its networking on a thread of its own, so this works under any
//! runtime, and not only under Tokio.

use std::env;
use std::error::Error;
use std::time::Duration;

use futures_util::StreamExt;
use tersecast::{Event, Node, Receipt};

const TICKS: u32 = 5;

/// How long the last tick may take to be confirmed.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let name = env::args().nth(1).ok_or("usage: tokio NAME")?;
    let node = Node::builder().name(name).start()?;
    let mut channel = node.join("#ticks")?;

    let mut timer = tokio::time::interval(Duration::from_secs(1));
    let mut ticks_sent = 0;
    while ticks_sent < TICKS {
        tokio::select! {
            _ = timer.tick() => {
                ticks_sent += 1;
                // If the send queue is full, this waits without blocking the thread.
                let receipt = channel.send_async(format!("tick {ticks_sent}")).await?;
                tokio::spawn(print_confirmations(ticks_sent, receipt));
            }
            Some(event) = channel.next() => print_event(event),
        }
    }

    // Closing takes a moment, to collect confirmations and say goodbye. Dropping the node would
    // do the same, but would block the runtime's thread, and not say whether everything arrived.
    node.close_async(CLOSE_TIMEOUT).await?;
    Ok(())
}

async fn print_confirmations(tick: u32, receipt: Receipt) {
    match receipt.await {
        Ok(progress) => println!("tick {tick} reached {} others", progress.confirmed.len()),
        Err(error) => eprintln!("tick {tick}: {error}"),
    }
}

fn print_event(event: Event) {
    if let Event::Message(message) = event {
        // A payload is any bytes, from anyone. Escape it before it reaches a terminal.
        let text = String::from_utf8_lossy(&message.payload);
        println!("{}: {}", message.from, text.escape_debug());
    }
}
