//! `tersecast irc`: an IRC server whose channels are the group's.
//!
//! It speaks the client protocol of RFC 2812 (C. Kalt, "Internet Relay Chat: Client
//! Protocol"), which updates RFC 1459, and three IRCv3 specifications: "Client Capability
//! Negotiation", "`server-time` Extension" and "Monitor". It has no operators and no channel
//! modes. It does not connect to other IRC servers, since the group takes their place.
//!
//! Each client gets a thread and a node of its own, so it is a full member of the group under
//! its nick. Two clients of one server hear each other through the group, like any members.
//!
//! # The life of a client
//!
//! 1. [`listener`] accepts its socket, and [`connection`] turns that into lines.
//! 2. [`client`] answers the commands that are valid at any time, while [`registration`]
//!    takes its nick and password.
//! 3. [`session`] starts its node, and translates between IRC and [`tersecast::chat`].
//!
//! # What the clients share
//!
//! [`server`] holds the shared state. Its [`server_member`] stays in the channels that clients
//! have left, to keep their history, and [`bookmarks`] says how far each nick has read.
//! Together they let a client that comes back be sent what it missed.
//!
//! # Syntax
//!
//! [`request`] parses a client's lines, and [`numeric`] names the replies. [`names`] has the
//! rules for nicks and channel names, and [`text`] makes other text safe to put in a line.

mod bookmarks;
mod client;
mod connection;
mod listener;
mod names;
mod numeric;
mod registration;
mod request;
mod server;
mod server_member;
mod session;
mod text;

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::server::{ClientMetrics, Server};
use self::server_member::ServerMember;
use crate::Misuse;
use crate::input::LineReader;
use crate::metrics::GatewayMetrics;
use crate::network::{Network, blame_caller};
use crate::notation::Notation;
use crate::output::warn;

/// The name by which the server appears in its lines. It is also the host of every user.
const SERVER_NAME: &str = "tersecast";

/// At shutdown, the clients are checked for this many times, at this interval. The total has
/// to stay below the half second after which a signal ends the process by force.
const SHUTDOWN_POLLS: usize = 8;
const SHUTDOWN_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Serve the group's channels to IRC clients
///
/// Each client is a member under its nick. A client that comes back is sent what it missed.
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  tersecast irc --interface eth0 &\n  irssi -c localhost")]
pub struct Args {
    /// Where clients connect
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:6667")]
    listen: SocketAddr,
    /// Demand the password on this file's first line
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    network: Network,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let password = match &self.password_file {
            Some(path) => Some(read_password(path)?),
            None => None,
        };
        // Bind first, so that a port that is in use fails before the group is joined.
        let listener = TcpListener::bind(self.listen)
            .with_context(|| format!("cannot listen on {}", self.listen))?;

        let metrics = GatewayMetrics::default();
        let session = self
            .network
            .start_with(|builder| builder.registry(metrics.registry()))?;
        ensure!(
            !session.node.is_silent(),
            Misuse("a silent member cannot serve clients".into())
        );

        // The store and the metrics port belong to the server's own node.
        let settings = self.network.builder().map_err(blame_caller)?;
        let client_settings = settings.without_store().without_metrics();
        let (member, mut history_holder) = ServerMember::start(&session.node)?;
        let server = Arc::new(Server {
            client_settings,
            password,
            member,
            metrics: ClientMetrics::register(&metrics)?,
        });

        warn(format_args!("listening on {}", listener.local_addr()?));
        if !self.listen.ip().is_loopback() && server.password.is_none() {
            warn("anyone who can reach that address can read and write; see --password-file");
        }
        listener::spawn(listener, Arc::clone(&server));

        // The main thread stays here until a signal closes the node, or the node fails.
        let run_result = history_holder.run_until_closed(&server.member);
        let save_result = server.member.save_bookmarks();
        wait_for_clients_to_leave(&server);
        run_result.and(save_result)
    }
}

/// Reads the password from a file's first line, without the white space around it.
fn read_password(path: &Path) -> Result<Vec<u8>> {
    let mut lines = LineReader::open(Some(path), Notation::Plain)?;
    let password = lines.next_line()?.unwrap_or_default().trim_ascii();
    ensure!(
        !password.is_empty(),
        "{}: there is no password on its first line",
        path.display()
    );
    Ok(password.to_vec())
}

/// Gives the clients' members a moment to say goodbye to the group.
fn wait_for_clients_to_leave(server: &Server) {
    for _ in 0..SHUTDOWN_POLLS {
        if server.metrics.connected.get() == 0 {
            return;
        }
        thread::sleep(SHUTDOWN_POLL_INTERVAL);
    }
}
