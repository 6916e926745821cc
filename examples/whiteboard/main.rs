//! A shared whiteboard with live cursors and chat.
//!
//! Each participant runs this, and opens the address that it prints:
//!
//! ```sh
//! cargo run --example whiteboard helm
//! cargo run --example whiteboard lookout
//! ```
//!
//! A config file may follow the name, to name an interface.
//!
//! A browser cannot use multicast, so this program stands between its page and the group. The
//! page posts plain JSON, which goes to the channel as it is. In return it is sent the
//! channel's events (see [`page`]). The program never looks at what the JSON means.
//!
//! It shows how an app mixes the delivery classes in one channel:
//!
//! - Strokes and chat are *reliable*. They stay in the channel's history, from which a page
//!   that opens late draws the whole board.
//! - The cursor is a *latest value*. Only its newest position matters, and it is removed when it
//!   leaves the board.

#[path = "../http.rs"]
mod http;
mod page;

use std::net::TcpStream;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};
use std::{env, process};

use http::Result;
use page::{Page, PageEvent, Person};
use parking_lot::Mutex;
use serde_json::Value;
use tersecast::{Channel, Error, Event, Node, Outgoing};

const CHANNEL: &str = "#whiteboard";

/// The key of the latest value that holds a participant's cursor.
const CURSOR_KEY: &str = "cursor";

/// How long a message waits to share a datagram with others. It is about two screen frames.
const LINGER: Duration = Duration::from_millis(30);

/// How long a post waits for room in the send queue, before the page is told that it failed.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);

/// The largest post. It is ample for the longest chat line that the page allows.
const MAX_POST_BYTES: usize = 16 << 10;

/// How often a page is sent the count of bytes saved.
const FIGURES_INTERVAL: Duration = Duration::from_millis(500);

/// The head of a successful response. It lets the page load nothing from anywhere else.
const OK: &str = "HTTP/1.1 200 OK\r\n\
    Cache-Control: no-store\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Content-Security-Policy: default-src 'self'; img-src data:; frame-ancestors 'none'";

fn main() -> Result<()> {
    let mut arguments = env::args().skip(1);
    let name = arguments.next().ok_or("usage: whiteboard NAME [CONFIG]")?;

    // Later settings override earlier ones, so a file can change the linger but not the name.
    let mut builder = Node::builder().linger(LINGER);
    for path in arguments {
        builder = builder.config_file(path)?;
    }
    let node = builder.name(name).start()?;

    let board = Board {
        node: node.clone(),
        channel: node.join(CHANNEL)?,
        pages: Mutex::default(),
    };

    // Closing says goodbye, so that the others see this cursor go at once and not on a timeout.
    ctrlc::set_handler(move || {
        node.close();
        process::exit(0);
    })?;

    http::serve(0, |request, stream| board.handle_request(&request, stream))
}

/// This participant's part in the whiteboard.
struct Board {
    node: Node,
    /// The handle for sending. Each page reads from a handle of its own.
    channel: Channel,
    /// The pages that this participant has open.
    pages: Mutex<Vec<Weak<Page>>>,
}

impl Board {
    fn handle_request(&self, request: &http::Message, stream: &TcpStream) -> Result<()> {
        let serve_file = |content_type, bytes| http::write(stream, OK, content_type, bytes);

        match request.summary.as_str() {
            "GET /" => serve_file("text/html; charset=utf-8", include_bytes!("page.html")),
            "GET /page.js" => serve_file("text/javascript", include_bytes!("page.js")),
            "GET /page.css" => serve_file("text/css", include_bytes!("page.css")),
            "GET /events" => self.serve_events(stream),
            "POST /cursor" => self.post(Outgoing::Latest(CURSOR_KEY), &request.body, stream),
            "DELETE /cursor" => {
                self.channel.unpublish(CURSOR_KEY)?;
                http::write(stream, OK, "text/plain", b"")
            }
            "POST /board" => self.post(Outgoing::Reliable, &request.body, stream),
            _ => http::write_error(stream, "404 Not Found", "there is no such page"),
        }
    }

    /// Sends a page's JSON to the channel.
    fn post(&self, class: Outgoing<'_>, json: &[u8], stream: &TcpStream) -> Result<()> {
        if json.len() > MAX_POST_BYTES {
            return Err("it is too long".into());
        }
        let value: Value = serde_json::from_slice(json)?;

        // There is no need for a compact format. tersecast learns the shape of the JSON.
        let number = self.channel.offer(class, json, SEND_TIMEOUT)?;

        // A node's own messages do not come back to it, so its own pages are told here.
        if class == Outgoing::Reliable {
            let own = self.node.member();
            self.tell_own_pages(&PageEvent::change(
                &own,
                number,
                Some(SystemTime::now()),
                value,
            ));
        }
        http::write(stream, OK, "text/plain", b"")
    }

    /// Sends an event to every open page, and forgets the pages that have closed.
    fn tell_own_pages(&self, event: &PageEvent) {
        self.pages.lock().retain(|page| match page.upgrade() {
            Some(page) => page.send(event).is_ok(),
            None => false,
        });
    }

    /// Streams events to one page, until the page closes.
    fn serve_events(&self, stream: &TcpStream) -> Result<()> {
        let page = Arc::new(Page::open(stream, OK)?);
        page.send(&PageEvent::Hello {
            from: Person::from(&self.node.member()),
        })?;
        self.pages.lock().push(Arc::downgrade(&page));

        // A new handle starts with the members and their cursors, and this one with the
        // history too. So a page that is reloaded needs no state from this program.
        let reader = self.node.join_with_history(CHANNEL)?;
        let result = self.relay_events(&reader, &page);

        // The page has gone, so take its cursor off the others' boards.
        self.channel.unpublish(CURSOR_KEY)?;
        result
    }

    fn relay_events(&self, reader: &Channel, page: &Page) -> Result<()> {
        let mut figures_due = Instant::now();
        loop {
            // This regular write is also how a closed page is noticed in a quiet channel.
            if Instant::now() >= figures_due {
                page.send(&PageEvent::figures(&self.node.stats()))?;
                figures_due = Instant::now() + FIGURES_INTERVAL;
            }

            match reader.recv_timeout(FIGURES_INTERVAL) {
                // The page has missed events. It reconnects by itself, and gets the history.
                Ok(Event::Lagged(_)) => return Ok(()),
                Ok(event) => {
                    if let Some(event) = PageEvent::from_channel_event(event) {
                        page.send(&event)?;
                    }
                }
                Err(Error::Timeout) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}
