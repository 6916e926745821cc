//! A minimal HTTP/1.1 server for `/metrics`.
//!
//! It answers one request on each connection, and then closes it. It runs on one thread with
//! non-blocking sockets, and limits the number and age of connections. So a scraper that stalls
//! holds up neither the node nor another scraper.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token, Waker};
use prometheus::{Registry, TextEncoder};
use tersecast_protocol::log::debug;

/// The token of the waker that stops the thread.
const STOP: Token = Token(0);
/// The token of every socket. There are so few that each wake-up simply tries them all.
const SOCKET: Token = Token(1);

/// The most connections at once. A further one replaces the oldest.
const MAX_CONNECTIONS: usize = 32;
/// A connection that sends more than this without completing its request is closed.
const MAX_REQUEST_BYTES: usize = 16 << 10;
/// A connection that is older than this is closed, whatever its state.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);

/// The content type of Prometheus's text exposition format.
const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A running server. Dropping it stops its thread.
#[derive(Debug)]
pub(super) struct Server {
    address: SocketAddr,
    stop: Waker,
    /// `None` only while the server is being dropped.
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Binds `address`, and serves the metrics in `registry` there.
    pub fn start(address: SocketAddr, registry: Registry) -> io::Result<Self> {
        let poll = Poll::new()?;
        let mut listener = TcpListener::bind(address)?;
        poll.registry()
            .register(&mut listener, SOCKET, Interest::READABLE)?;
        let address = listener.local_addr()?;
        let stop = Waker::new(poll.registry(), STOP)?;

        let thread = thread::Builder::new()
            .name("tersecast-metrics".into())
            .spawn(move || serve(poll, &listener, &registry))?;
        debug!(%address, "serving metrics");

        Ok(Self {
            address,
            stop,
            thread: Some(thread),
        })
    }

    /// Returns the address that was bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // If the thread cannot be woken, joining it would hang.
        if self.stop.wake().is_ok()
            && let Some(thread) = self.thread.take()
        {
            // A panic on that thread affects only the metrics.
            let _ = thread.join();
        }
    }
}

/// The body of the server's thread.
fn serve(mut poll: Poll, listener: &TcpListener, registry: &Registry) {
    let mut events = Events::with_capacity(2 * MAX_CONNECTIONS);
    // The newest connection is at the front.
    let mut connections = VecDeque::new();

    loop {
        // Readiness is edge-triggered, so accept until none is waiting.
        while let Ok((stream, _)) = listener.accept() {
            if let Ok(connection) = Connection::register(stream, &poll) {
                // If there are too many, this closes the oldest.
                connections.truncate(MAX_CONNECTIONS - 1);
                connections.push_front(connection);
            }
        }

        // Keep only the connections that are waiting for their socket and still have time.
        connections.retain_mut(|connection| match connection.advance(registry) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => !connection.has_timed_out(),
            Ok(()) | Err(_) => false,
        });

        let timeout = time_to_next_expiry(&connections, Instant::now());
        // An error here is an interruption by a signal, after which we simply look again.
        let _ = poll.poll(&mut events, timeout);
        if events.iter().any(|event| event.token() == STOP) {
            return;
        }
    }
}

/// Returns how long it is until the oldest connection times out, or `None` if there is none.
fn time_to_next_expiry(connections: &VecDeque<Connection>, now: Instant) -> Option<Duration> {
    let oldest = connections.back()?;
    let expiry = oldest.opened + CONNECTION_TIMEOUT;
    Some(expiry.saturating_duration_since(now))
}

/// One scraper's connection.
struct Connection {
    stream: TcpStream,
    opened: Instant,
    /// The part of the request that has arrived, without its carriage returns.
    request: Vec<u8>,
    /// The part of the response that is still to be written, once the request is complete.
    response: Option<Vec<u8>>,
}

impl Connection {
    fn register(mut stream: TcpStream, poll: &Poll) -> io::Result<Self> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        poll.registry().register(&mut stream, SOCKET, interest)?;
        Ok(Self {
            stream,
            opened: Instant::now(),
            request: Vec::new(),
            response: None,
        })
    }

    fn has_timed_out(&self) -> bool {
        self.opened.elapsed() >= CONNECTION_TIMEOUT
    }

    /// Reads and writes as far as the socket allows. `WouldBlock` means that there is more to do;
    /// any other result means that the connection is finished.
    fn advance(&mut self, registry: &Registry) -> io::Result<()> {
        if self.response.is_none() {
            self.read_request()?;
            self.response = Some(respond(&self.request, registry).into_bytes());
        }

        while let Some(response) = &mut self.response
            && !response.is_empty()
        {
            let written = self.stream.write(response)?;
            response.drain(..written);
        }
        Ok(())
    }

    /// Reads up to the empty line that ends the request's headers.
    fn read_request(&mut self) -> io::Result<()> {
        let mut chunk = [0; 1024];
        loop {
            // Dropping carriage returns lets a bare LF end a line too (RFC 9112, section 2.2).
            let length = self.stream.read(&mut chunk)?;
            let bytes = chunk[..length].iter().filter(|&&byte| byte != b'\r');
            self.request.extend(bytes);

            if self.request.windows(2).any(|pair| pair == b"\n\n") {
                return Ok(());
            }
            // A client that keeps sending never blocks the read, so check its age here too.
            if length == 0 || self.request.len() > MAX_REQUEST_BYTES || self.has_timed_out() {
                return Err(ErrorKind::InvalidData.into());
            }
        }
    }
}

/// Returns the response to a request. Only the method and the path matter.
fn respond(request: &[u8], registry: &Registry) -> String {
    // Splitting at `?` as well cuts off any query.
    let mut words = request.split(|byte| b" ?\n".contains(byte));
    let method = words.next().unwrap_or_default();
    let path = words.next().unwrap_or_default();

    let (status, body) = if method != b"GET" && method != b"HEAD" {
        (
            "405 Method Not Allowed",
            "Only GET and HEAD are served.\n".into(),
        )
    } else if path != b"/metrics" {
        ("404 Not Found", "The metrics are at /metrics.\n".into())
    } else {
        match TextEncoder::new().encode_to_string(&registry.gather()) {
            Ok(page) => ("200 OK", page),
            Err(error) => ("500 Internal Server Error", format!("{error}\n")),
        }
    };

    let mut response = format!(
        "HTTP/1.1 {status}\r\n\
         Content-Type: {CONTENT_TYPE}\r\n\
         Content-Length: {}\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    // The answer to HEAD has the headers of GET, but no body (RFC 9110, section 9.3.2).
    if method != b"HEAD" {
        response += &body;
    }
    response
}

#[cfg(test)]
mod tests {
    use prometheus::IntGauge;

    use super::*;

    fn response_to(request_line: &str) -> String {
        let registry = Registry::new();
        let gauge = IntGauge::new("depth", "Metres.").unwrap();
        registry.register(Box::new(gauge)).unwrap();
        respond(format!("{request_line}\n\n").as_bytes(), &registry)
    }

    #[test]
    fn the_status_follows_from_the_method_and_path() {
        for (request_line, status) in [
            ("GET /metrics HTTP/1.1", "HTTP/1.1 200"),
            ("GET /metrics?format=text HTTP/1.1", "HTTP/1.1 200"),
            ("GET / HTTP/1.1", "HTTP/1.1 404"),
            ("POST /metrics HTTP/1.1", "HTTP/1.1 405"),
            ("", "HTTP/1.1 405"),
        ] {
            assert!(
                response_to(request_line).starts_with(status),
                "{request_line}"
            );
        }
    }

    #[test]
    fn head_gives_the_headers_of_get_and_no_body() {
        let get = response_to("GET /metrics HTTP/1.1");
        let head = response_to("HEAD /metrics HTTP/1.1");

        let body = get.strip_prefix(&head).unwrap();
        assert!(body.starts_with("# HELP depth"));
        assert!(head.contains(&format!("Content-Length: {}\r\n", body.len())));
    }

    #[test]
    fn the_thread_wakes_when_the_oldest_connection_times_out() {
        let listener = TcpListener::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let opened_at = |seconds| Connection {
            stream: TcpStream::connect(listener.local_addr().unwrap()).unwrap(),
            opened: at(seconds),
            request: Vec::new(),
            response: None,
        };
        let connections = VecDeque::from([opened_at(9), opened_at(0)]);
        let timeout_at = |seconds| time_to_next_expiry(&connections, at(seconds));

        assert_eq!(timeout_at(9), Some(Duration::from_secs(1)));
        assert_eq!(timeout_at(11), Some(Duration::ZERO));
        assert_eq!(time_to_next_expiry(&VecDeque::new(), start), None);
    }
}
