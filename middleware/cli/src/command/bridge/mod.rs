//! `tersecast bridge`: carries the datagrams of a plain UDP program in a channel.
//!
//! ```text
//!             --from                      Inbound
//!            ------->  ProgramSocket  --------------->
//!   program                                             channel
//!            <-------  ProgramSocket  <---------------
//!              --to                       Outbound
//! ```
//!
//! Each direction is optional, and has its own thread. If both use one multicast group, the
//! bridge hears its own datagrams, and an [`EchoFilter`] keeps them out of the channel.

mod echo;
mod socket;

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use tersecast::prometheus::IntCounter;
use tersecast::{Channel, Delivery, Error, Event, Outgoing};
use tracing::debug;

use self::echo::EchoFilter;
use self::socket::ProgramSocket;
use crate::Misuse;
use crate::metrics::GatewayMetrics;
use crate::network::{Network, blame_caller, ok_if_closed};
use crate::output::{StatusReporter, describe_gap, warn};

/// The largest UDP payload over IPv4: 65,535 bytes less the IP and UDP headers.
const MAX_DATAGRAM_BYTES: usize = 65_507;

/// Room for any UDP payload, over IPv4 or IPv6.
const READ_BUFFER_BYTES: usize = 1 << 16;

/// Carry an unchanged UDP program's datagrams in a channel, byte for byte
///
/// One datagram is one message. For both directions give both options to one bridge, which
/// then does not echo.
#[derive(Debug, clap::Args)]
#[command(
    group(clap::ArgGroup::new("direction").required(true).multiple(true)),
    after_help = "Example:\n  tersecast bridge '#atak' --from udp://239.2.3.1:6969 \
        --to udp://239.2.3.1:6969 --interface eth0"
)]
pub struct Args {
    /// Such as '#atak'
    channel: String,
    /// Send to the channel what arrives at this address, unicast or multicast
    #[arg(long, value_name = "udp://ADDR:PORT", value_parser = parse_url, group = "direction")]
    from: Option<SocketAddr>,
    /// Send the channel's messages to this address
    #[arg(long, value_name = "udp://ADDR:PORT", value_parser = parse_url, group = "direction")]
    to: Option<SocketAddr>,
    /// What is promised of the messages; latest keeps one for each sender's address
    #[arg(
        long,
        value_name = "reliable|latest|best-effort",
        default_value = "best-effort"
    )]
    delivery: Delivery,
    /// Where the program's multicast is; may be repeated [default: as --interface]
    #[arg(long, value_name = "NAME|ADDRESS")]
    udp_interface: Vec<String>,
    #[command(flatten)]
    network: Network,
}

/// Parses `udp://HOST:PORT`, and resolves the host to its first address.
fn parse_url(url: &str) -> Result<SocketAddr, String> {
    let host_and_port = url
        .strip_prefix("udp://")
        .ok_or("it must start with udp://")?
        .trim_end_matches('/');

    let mut addresses = host_and_port
        .to_socket_addrs()
        .map_err(|error| error.to_string())?;
    match addresses.next() {
        Some(address) if address.port() != 0 => Ok(address),
        _ => Err("it needs an address and a port".into()),
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let echoes = self.echo_filter()?;
        let metrics = GatewayMetrics::default();
        let counters = Counters::register(&metrics)?;

        // The sockets are opened first, so that a bad address fails before the group is joined.
        let source = self.open_source()?;
        let outbound = self.open_outbound(source.as_ref(), &echoes, &counters)?;

        let session = self
            .network
            .start_with(|builder| builder.registry(metrics.registry()))?;
        ensure!(
            source.is_none() || !session.node.is_silent(),
            Misuse("a silent member cannot send, so it cannot take --from".into())
        );
        // Without --to, nothing reads the messages, so the bridge must not confirm them.
        let channel = if outbound.is_some() {
            let with_history = false;
            session.join(&self.channel, with_history)?
        } else {
            session.join_to_send(&self.channel)?
        };
        debug!(
            channel = ?self.channel,
            from = ?self.from,
            to = ?self.to,
            filters_echoes = echoes.is_some(),
            "bridge started"
        );

        // This thread is never joined. It may be blocked in a read when the process ends.
        if let Some(socket) = source {
            let inbound = Inbound {
                socket,
                channel: channel.clone(),
                delivery: self.delivery,
                echoes,
                counters,
            };
            thread::spawn(move || inbound.run());
        }
        handle_events(&channel, outbound)
    }

    /// A filter for echoes, if the bridge sends to the address that it reads.
    fn echo_filter(&self) -> Result<Option<SharedEchoFilter>> {
        // clap requires at least one of the two, so if they are equal, both were given.
        if self.from != self.to {
            return Ok(None);
        }
        ensure!(
            self.from.is_some_and(|address| address.ip().is_multicast()),
            Misuse(
                "--from and --to are the same unicast address, so the bridge would talk to itself"
                    .into()
            )
        );
        Ok(Some(SharedEchoFilter::default()))
    }

    /// Opens the socket for `--from`.
    fn open_source(&self) -> Result<Option<ProgramSocket>> {
        let Some(address) = self.from else {
            return Ok(None);
        };
        let socket = if address.ip().is_multicast() {
            self.open_multicast(address)?
        } else {
            ProgramSocket::bind(address)?
        };
        Ok(Some(socket))
    }

    /// Opens the socket for `--to`.
    fn open_outbound(
        &self,
        source: Option<&ProgramSocket>,
        echoes: &Option<SharedEchoFilter>,
        counters: &Counters,
    ) -> Result<Option<Outbound>> {
        let Some(destination) = self.to else {
            return Ok(None);
        };
        let socket = if destination.ip().is_multicast() {
            self.open_multicast(destination)?
        } else {
            ProgramSocket::for_unicast_to(destination, source)?
        };
        Ok(Some(Outbound {
            socket,
            destination,
            echoes: echoes.clone(),
            counters: counters.clone(),
            status: StatusReporter::default(),
        }))
    }

    /// Joins the program's multicast group, on `--udp-interface` or else on `--interface`.
    fn open_multicast(&self, group: SocketAddr) -> Result<ProgramSocket> {
        let mut builder = self.network.builder().map_err(blame_caller)?.group(group);
        if !self.udp_interface.is_empty() {
            builder = builder.interfaces(&self.udp_interface);
        }
        let tap = builder.tap().map_err(blame_caller)?.verbatim();
        Ok(ProgramSocket::Multicast(Box::new(tap)))
    }
}

/// The filter as the two directions share it.
type SharedEchoFilter = Arc<Mutex<EchoFilter>>;

/// The bridge's metrics, which count datagrams.
#[derive(Clone)]
struct Counters {
    received: IntCounter,
    sent: IntCounter,
    dropped: IntCounter,
}

impl Counters {
    fn register(metrics: &GatewayMetrics) -> Result<Self> {
        Ok(Self {
            received: metrics.counter(
                "bridge_received_datagrams",
                "Datagrams taken from the program.",
            )?,
            sent: metrics.counter("bridge_sent_datagrams", "Datagrams sent to the program.")?,
            dropped: metrics.counter(
                "bridge_dropped_datagrams",
                "Datagrams that could not be passed on.",
            )?,
        })
    }
}

/// The direction from the program to the channel.
struct Inbound {
    socket: ProgramSocket,
    channel: Channel,
    delivery: Delivery,
    echoes: Option<SharedEchoFilter>,
    counters: Counters,
}

impl Inbound {
    /// Forwards datagrams until the node closes or fails.
    fn run(mut self) {
        let mut buffer = vec![0; READ_BUFFER_BYTES];
        let mut status = StatusReporter::default();
        loop {
            let Some((datagram, sender)) = self.socket.receive(&mut buffer) else {
                continue;
            };
            if let Some(echoes) = &self.echoes
                && echoes.lock().take_echo(Instant::now(), datagram)
            {
                continue;
            }
            self.counters.received.inc();

            match offer(&self.channel, self.delivery, datagram, sender) {
                Ok(_) => {}
                // The main thread finds this out too, and sets the exit status.
                Err(Error::Closed | Error::Failed(_)) => return,
                Err(error) => {
                    self.counters.dropped.inc();
                    status.report(format_args!("dropping datagrams: {error}"));
                }
            }
        }
    }
}

/// Queues a datagram as a message. Only a reliable one waits for room in the queue.
fn offer(
    channel: &Channel,
    delivery: Delivery,
    datagram: &[u8],
    sender: SocketAddr,
) -> Result<u64, Error> {
    match delivery {
        Delivery::Reliable => channel.offer(Outgoing::Reliable, datagram, Duration::MAX),
        Delivery::Latest => {
            // Each source has a key of its own, so one cannot replace the value of another.
            let key = sender.to_string();
            channel.offer(Outgoing::Latest(&key), datagram, Duration::ZERO)
        }
        Delivery::BestEffort => channel.offer(Outgoing::BestEffort, datagram, Duration::ZERO),
    }
}

/// Reads the channel until a signal closes the node, forwarding messages if there is a `--to`.
fn handle_events(channel: &Channel, mut outbound: Option<Outbound>) -> Result<()> {
    loop {
        let event = match channel.recv() {
            Ok(event) => event,
            Err(error) => return ok_if_closed(error),
        };

        match (event, &mut outbound) {
            (Event::Message(message) | Event::Direct(message), Some(outbound)) => {
                outbound.forward(&message.payload);
            }
            // A datagram does not say what it answers, so a request is passed on but gets no reply.
            (Event::Request(request), Some(outbound)) => outbound.forward(&request.message.payload),
            (Event::Gap(gap), Some(_)) if gap.delivery == Delivery::Reliable => {
                warn(format_args!("gap: {}", describe_gap(&gap)));
            }
            (Event::Notice(notice), _) => warn(notice),
            // No datagram stands for a removed key, or for a member that comes or goes.
            _ => {}
        }
    }
}

/// The direction from the channel to the program.
struct Outbound {
    socket: ProgramSocket,
    destination: SocketAddr,
    echoes: Option<SharedEchoFilter>,
    counters: Counters,
    status: StatusReporter,
}

impl Outbound {
    /// Sends a message as a datagram. If that fails, it is dropped, counted and reported.
    fn forward(&mut self, message: &[u8]) {
        match self.send(message) {
            Ok(()) => self.counters.sent.inc(),
            Err(error) => {
                self.counters.dropped.inc();
                let destination = self.destination;
                self.status
                    .report(format_args!("cannot send to {destination}: {error}"));
            }
        }
    }

    fn send(&mut self, message: &[u8]) -> Result<()> {
        ensure!(
            message.len() <= MAX_DATAGRAM_BYTES,
            "a message is too large for a datagram"
        );

        // The filter must know of the datagram first, since its echo may arrive at once.
        if let Some(echoes) = &self.echoes {
            for _ in 0..self.socket.echoes_per_datagram() {
                echoes.lock().expect_echo(Instant::now(), message);
            }
        }
        self.socket.send(message, self.destination)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_needs_the_scheme_and_a_port() {
        let address = parse_url("udp://239.2.3.1:6969/").unwrap();
        assert_eq!(address.to_string(), "239.2.3.1:6969");

        assert!(parse_url("239.2.3.1:6969").is_err());
        assert!(parse_url("udp://239.2.3.1:0").is_err());
    }
}
