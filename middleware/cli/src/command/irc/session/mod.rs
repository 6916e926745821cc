//! A registered client, and the node that makes it a member of the group.
//!
//! [`Session`] runs one loop on the client's thread. Its methods are spread over this folder
//! by subject.
//!
//! From the client to the group:
//!
//! - [`dispatch`] picks the handler for each command.
//! - [`channels`] joins, leaves and sets topics, and [`messages`] sends text.
//! - [`user`] changes the client's nick, modes and away status.
//! - [`queries`] and [`monitor`] say who is there.
//!
//! From the group to the client:
//!
//! - [`relay`] passes on messages and other events.
//! - [`membership`] reports who has joined and left.
//!
//! The state that they keep is a [`joined_channel`] for each channel, and the [`nicks`] by
//! which this client knows the other members.
//!
//! # When a message counts as read
//!
//! Writing a message to the socket does not prove that the client got it, since the connection
//! may be dead. But TCP keeps order, so a `PONG` proves that everything before the `PING` has
//! arrived. The session therefore copies its bookmarks when it pings, and hands the copies to
//! the server when the answer comes. It also hands them over on `PART` and on an orderly quit.
//! Whatever a dead connection swallowed is sent again when the nick comes back.

mod channels;
mod dispatch;
mod joined_channel;
mod membership;
mod messages;
mod monitor;
mod nicks;
mod queries;
mod relay;
mod user;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::thread;
use std::time::Duration;

use tersecast::chat::Chat;
use tersecast::limits::NAME_BYTES;
use tersecast::{Error, Node};

use self::channels::MAX_JOINED_CHANNELS;
use self::joined_channel::JoinedChannel;
use self::monitor::{MAX_MONITORED_NICKS, MonitoredNick};
use self::nicks::NickTable;
use super::bookmarks::Bookmark;
use super::client::{Client, Disconnect, MAX_PARK_TIME};
use super::names::{MAX_NICK_BYTES, user_prefix};
use super::text::sanitize;
use super::{SERVER_NAME, numeric};

/// The longest that a client waits while its node looks for the other members. On a LAN that
/// takes less. On a radio it takes so long that the client is better told of them as they appear.
const MAX_DISCOVERY_TIME: Duration = Duration::from_secs(1);

/// How long a client may be silent before it is pinged, to see whether it is alive.
const KEEPALIVE_PING_AFTER: Duration = Duration::from_secs(60);

/// The same for a client that has been sent messages, to learn that it has read them.
const CONFIRMING_PING_AFTER: Duration = Duration::from_secs(10);

/// The most events to relay in one step, so that a busy group cannot starve the client's input.
const MAX_EVENTS_PER_STEP: usize = 256;

/// A registered client.
pub struct Session<'a> {
    client: &'a mut Client,
    /// The client's member. It is replaced when the nick changes.
    node: Node,
    chat: Chat,
    /// The channels that the client is in, by case-folded name.
    channels: BTreeMap<String, JoinedChannel>,
    nicks: NickTable,
    /// The list of `MONITOR`, by case-folded nick.
    monitored: BTreeMap<String, MonitoredNick>,
    /// The text of `AWAY`, which is empty unless the client is away.
    away_message: String,
    /// The user mode `i`.
    is_invisible: bool,
    /// Whether any bookmark has advanced since the last ping.
    has_read_since_ping: bool,
    /// The bookmarks as they were at the ping that is outstanding, by channel name.
    bookmarks_at_ping: BTreeMap<String, Bookmark>,
}

/// Whether a session may have more to do at once.
enum Activity {
    Busy,
    Idle,
}

impl<'a> Session<'a> {
    /// Starts the client's member, and welcomes the client.
    pub fn start(client: &'a mut Client) -> Result<Self, Disconnect> {
        let node = start_node(client)?;
        let mut chat = Chat::start(&node)?;
        unpark_on_events(&mut chat);
        wait_for_discovery(&node)?;
        send_welcome(client);

        Ok(Self {
            client,
            node,
            chat,
            channels: BTreeMap::new(),
            nicks: NickTable::default(),
            monitored: BTreeMap::new(),
            away_message: String::new(),
            is_invisible: false,
            has_read_since_ping: false,
            bookmarks_at_ping: BTreeMap::new(),
        })
    }

    /// Serves the client until it disconnects. Its member then says goodbye.
    pub fn run(mut self) -> Disconnect {
        let disconnect = loop {
            match self.step() {
                Ok(Activity::Busy) => {}
                Ok(Activity::Idle) => thread::park_timeout(MAX_PARK_TIME),
                Err(disconnect) => break disconnect,
            }
        };

        // After any other ending, the bookmarks of the last answered ping stand.
        if matches!(disconnect, Disconnect::Quit) {
            for channel in self.channels.values() {
                self.store_bookmark(&channel.name, channel.bookmark.clone());
            }
        }
        disconnect
    }

    /// Relays what has happened in the group, and then handles one request at most.
    fn step(&mut self) -> Result<Activity, Disconnect> {
        // A member's JOIN must come before its messages, and its PART or QUIT after them. So
        // departures wait until no events are left.
        self.report_arrivals();
        let events = self.relay_waiting_events()?;
        if matches!(events, Activity::Idle) {
            self.report_departures();
            self.report_monitor_changes();
        }

        let request = self.client.poll_request()?;
        if let Some(request) = &request {
            self.dispatch(request)?;
        }

        self.ping_if_due();
        self.client.connection.flush();

        // More requests may be waiting behind this one, and will not unpark the thread again.
        if request.is_some() {
            return Ok(Activity::Busy);
        }
        Ok(events)
    }

    fn relay_waiting_events(&mut self) -> Result<Activity, Disconnect> {
        for _ in 0..MAX_EVENTS_PER_STEP {
            match self.chat.try_recv()? {
                Some(event) => self.relay_event(event),
                None => return Ok(Activity::Idle),
            }
        }
        Ok(Activity::Busy)
    }

    fn ping_if_due(&mut self) {
        let idle_time = if self.has_read_since_ping {
            CONFIRMING_PING_AFTER
        } else {
            KEEPALIVE_PING_AFTER
        };
        self.ping_if_idle(idle_time);
    }

    /// Pings a client that has been silent for `idle_time`, and notes what its answer will prove.
    fn ping_if_idle(&mut self, idle_time: Duration) {
        if !self.client.connection.ping_if_idle(idle_time) {
            return;
        }

        // The answer says nothing about what is written after the ping, so keep a copy.
        self.bookmarks_at_ping = self
            .channels
            .values()
            .map(|channel| (channel.name.clone(), channel.bookmark.clone()))
            .collect();
        self.has_read_since_ping = false;
    }

    /// `PONG` (RFC 2812, section 3.7.3): the client has read all that came before the ping.
    fn handle_pong(&mut self) {
        // A client may send a PONG unasked, and that proves nothing.
        if !self.client.connection.handle_pong() {
            return;
        }
        for (channel, bookmark) in std::mem::take(&mut self.bookmarks_at_ping) {
            self.store_bookmark(&channel, bookmark);
        }
    }

    /// Hands a bookmark to the server, which keeps it for the next time that this nick joins.
    fn store_bookmark(&self, channel: &str, bookmark: Bookmark) {
        let Client { server, nick, .. } = &*self.client;
        server.member.set_bookmark(nick, channel, bookmark);
    }

    /// Sends the client a line under its own prefix, which is how IRC confirms a command.
    fn echo(&mut self, command: impl Display) {
        let prefix = user_prefix(&self.client.nick, self.node.member().id());
        self.client.send(format_args!(":{prefix} {command}"));
    }

    /// Sends a `NOTICE` from the server. `target` is a channel, or the client's nick.
    fn send_notice(&mut self, target: &str, text: &str) {
        let text = sanitize(text);
        self.client
            .send(format_args!(":{SERVER_NAME} NOTICE {target} :{text}"));
    }
}

/// Starts a node whose member has the client's nick as its name.
fn start_node(client: &Client) -> Result<Node, Error> {
    let settings = client.server.client_settings.clone();
    settings.name(&client.nick).start()
}

/// Has a chat's events unpark the calling thread, as the client's input does.
fn unpark_on_events(chat: &mut Chat) {
    let thread = thread::current();
    chat.on_ready(move || thread.unpark());
}

/// Gives a node that has just started time to find the others, so that its first lists are whole.
fn wait_for_discovery(node: &Node) -> Result<(), Error> {
    match node.wait_for_discovery(MAX_DISCOVERY_TIME) {
        Err(Error::Timeout) => Ok(()),
        outcome => outcome,
    }
}

/// Sends the replies that follow a successful registration (RFC 2812, section 5.1).
fn send_welcome(client: &mut Client) {
    const VERSION: &str = concat!("tersecast-", env!("CARGO_PKG_VERSION"));
    const USER_MODES: &str = "i";
    const CHANNEL_MODES: &str = "n";

    let welcome = format!(":Welcome to the group, {}", client.nick);
    client.reply(numeric::RPL_WELCOME, welcome);
    client.reply(
        numeric::RPL_YOURHOST,
        format_args!(":Your host is {SERVER_NAME}, running {VERSION}"),
    );
    client.reply(
        numeric::RPL_CREATED,
        ":This server is one member of a group with no server",
    );
    client.reply(
        numeric::RPL_MYINFO,
        format_args!("{SERVER_NAME} {VERSION} {USER_MODES} {CHANNEL_MODES}"),
    );
    client.reply(
        numeric::RPL_ISUPPORT,
        format_args!(
            "CHANTYPES=# PREFIX= CHANMODES=,,,{CHANNEL_MODES} CASEMAPPING=ascii \
             NICKLEN={MAX_NICK_BYTES} CHANNELLEN={NAME_BYTES} CHANLIMIT=#:{MAX_JOINED_CHANNELS} \
             MONITOR={MAX_MONITORED_NICKS} NETWORK={SERVER_NAME} :are supported by this server"
        ),
    );
    // Many clients wait for the end of the message of the day before they join channels.
    send_motd(client);
}

/// `MOTD` (RFC 2812, section 3.4.1). The server has no message of the day.
fn send_motd(client: &mut Client) {
    client.reply(numeric::ERR_NOMOTD, ":MOTD File is missing");
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};
    use std::sync::Arc;

    use tersecast::MemberId;

    use super::*;
    use crate::command::irc::connection::Connection;
    use crate::command::irc::server::{ClientMetrics, Server};
    use crate::command::irc::server_member::ServerMember;
    use crate::metrics::GatewayMetrics;

    const LOOKOUT: MemberId = MemberId(7);

    /// Returns a client of a new server. Its socket leads to `listener`, where nobody reads it.
    fn client_at(listener: &TcpListener) -> Client {
        let settings = Node::builder().group(tersecast_tests::private_group());
        let (member, _holder) = ServerMember::start(&settings.clone().start().unwrap()).unwrap();
        let server = Server {
            client_settings: settings,
            password: None,
            member,
            metrics: ClientMetrics::register(&GatewayMetrics::default()).unwrap(),
        };

        let stream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut client = Client::new(Arc::new(server), Connection::open(stream).unwrap());
        client.nick = "helm".to_owned();
        client
    }

    fn read_up_to(session: &mut Session<'_>, first_unread: u64) {
        for channel in session.channels.values_mut() {
            channel.bookmark.advance(LOOKOUT, first_unread);
        }
    }

    #[test]
    fn a_pong_confirms_what_came_before_its_ping_and_does_not_undo_a_part() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = client_at(&listener);
        let mut session = Session::start(&mut client).unwrap();
        session.handle_join("#Bridge,#Galley");

        read_up_to(&mut session, 1);
        session.ping_if_idle(Duration::ZERO);
        read_up_to(&mut session, 2);
        session.handle_part("#GALLEY");
        session.handle_pong();

        let stored = |channel| session.client.server.member.bookmark("helm", channel);
        assert!(stored("#bridge").unwrap().has_read(LOOKOUT, 0));
        assert!(!stored("#bridge").unwrap().has_read(LOOKOUT, 1));
        assert!(stored("#galley").unwrap().has_read(LOOKOUT, 1));
    }
}
