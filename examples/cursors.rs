//! Shares a moving cursor for ten seconds. Run this in two terminals:
//!
//! ```sh
//! cargo run --example cursors helm
//! cargo run --example cursors lookout
//! ```
//!
//! It shows *latest values*, which suit state that is replaced and not added to. Only the
//! newest value under each key matters, and a member that joins late gets it too. It also
//! shows how to send Rust values as JSON, and how to draw from the current values with no events.

use std::error::Error;
use std::time::Duration;
use std::{env, thread};

use serde::{Deserialize, Serialize};
use tersecast::{Json, Node};

/// Twenty frames a second, for ten seconds.
const FRAME_TIME: Duration = Duration::from_millis(50);
const FRAMES: u32 = 200;

/// The message. tersecast learns the shape of its JSON, and soon sends only the two numbers.
#[derive(Serialize, Deserialize)]
struct Cursor {
    x: i32,
    y: i32,
}

impl Cursor {
    /// Stands in for a mouse, by going round a circle.
    fn at_frame(frame: u32) -> Self {
        const RADIUS: f64 = 300.0;
        const FRAMES_PER_RADIAN: f64 = 20.0;

        let angle = f64::from(frame) / FRAMES_PER_RADIAN;
        Self {
            x: (RADIUS * angle.cos()) as i32,
            y: (RADIUS * angle.sin()) as i32,
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let name = env::args().nth(1).ok_or("usage: cursors NAME")?;
    let node = Node::builder().name(name).start()?;
    let channel = node.join("#board")?;

    for frame in 0..FRAMES {
        // Each member has keys of its own, so all of them can publish under "cursor".
        channel.try_publish("cursor", Json(Cursor::at_frame(frame)))?;

        // Neither that call nor `latest` ever waits, so they fit in a loop that has frames to draw.
        // A cursor is no longer among the values once its member has removed it or left.
        for value in channel.latest() {
            let Json(Cursor { x, y }) = Json::parse(&value)?;
            println!("{} points at {x}, {y}", value.from);
        }
        thread::sleep(FRAME_TIME);
    }
    Ok(())
}
