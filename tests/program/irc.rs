//! `irc`, with this process in the part of the IRC clients.
//!
//! Replies are matched by their codes, as a client would see them.
//! `middleware/cli/src/command/irc/numeric.rs` has their names.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use tersecast_tests::private_group;

use crate::support::{
    Process, TIMEOUT, assert_contains, lines, path_in, run_with_input, start, wait_until,
};

/// A running `tersecast irc`.
pub struct Server {
    pub process: Process,
    address: String,
}

impl Server {
    pub fn start(group: SocketAddr, options: &str) -> Self {
        let process = start(&format!(
            "irc --listen 127.0.0.1:0 --group {group} {options}"
        ));
        let address = process.wait_for_stderr("listening on ");
        Self { process, address }
    }

    /// Connects a client, which sends these lines.
    pub fn connect(&self, first_lines: &str) -> Client {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();

        let mut client = Client {
            stream: BufReader::new(stream),
        };
        client.send(first_lines);
        client
    }

    /// Registers a client with `server-time`, and waits until it has joined `#room`.
    #[track_caller]
    fn join_as(&self, nick: &str) -> Client {
        let mut client = self.connect(&format!(
            "CAP LS 302\nNICK {nick}\nUSER u 0 * :U\nCAP REQ :server-time\nCAP END\nJOIN #room"
        ));
        // The end of the list of names is the last reply to a JOIN.
        client.read_until(" 366 ");
        client
    }
}

/// A connection to a server.
pub struct Client {
    stream: BufReader<TcpStream>,
}

impl Client {
    /// Sends lines that are separated by line feeds.
    pub fn send(&mut self, lines: &str) {
        let bytes = format!("{}\r\n", lines.replace('\n', "\r\n"));
        self.stream.get_mut().write_all(bytes.as_bytes()).unwrap();
    }

    /// Returns everything up to and including the first line that contains `part`.
    #[track_caller]
    pub fn read_until(&mut self, part: &str) -> String {
        let mut received = String::new();
        while !received.contains(part) {
            let length = self.stream.read_line(&mut received).unwrap_or(0);
            assert!(length > 0, "no {part:?} in:\n{received}");
        }
        received
    }

    /// Sends lines, and returns all the replies. The answer to a ping marks their end.
    #[track_caller]
    fn ask(&mut self, lines: &str) -> String {
        self.send(&format!("{lines}\nPING done"));
        self.read_until(":done")
    }

    /// Repeats a query until its answer contains `part`.
    #[track_caller]
    fn ask_until_present(&mut self, query: &str, part: &str) {
        wait_until(|| self.ask(query).contains(part));
    }

    /// Repeats a query until its answer does not contain `part`.
    #[track_caller]
    fn ask_until_absent(&mut self, query: &str, part: &str) {
        wait_until(|| !self.ask(query).contains(part));
    }
}

/// Runs `tersecast send` to `#room`.
#[track_caller]
fn send_to_room(group: SocketAddr, options: &str, input: &[u8]) {
    run_with_input(&format!("send #room --group {group} {options}"), input).expect_success();
}

#[test]
fn clients_of_two_servers_chat_as_on_one() {
    let group = private_group();
    let one_server = Server::start(group, "--name gateway");
    let other_server = Server::start(group, "--name gateway");

    // They find each other, and the servers' own members stay hidden.
    let mut helm = one_server.join_as("helm");
    assert_contains(&helm.ask("MONITOR + lookout"), " 731 helm :lookout");
    let mut lookout = other_server.join_as("lookout");
    helm.read_until(" 730 helm :lookout!");
    helm.ask_until_present("NAMES #room", " 353 helm = #room :helm lookout\r");
    lookout.ask_until_present("NAMES #room", "helm");

    // A message arrives with its time.
    helm.send("PRIVMSG #ROOM :Kurs 270°");
    let received = lookout.read_until(" PRIVMSG #room :Kurs 270°");
    assert!(received.lines().last().unwrap().starts_with("@time=2"));

    // Topics, away messages and direct messages cross.
    lookout.send("AWAY :asleep\nTOPIC #room :Night watch");
    helm.read_until(":lookout TOPIC #room :Night watch");
    helm.ask_until_present("WHO #room", "lookout G :0");
    let replies = helm.ask("PRIVMSG Lookout :wake up");
    assert_contains(&replies, " 301 helm Lookout :asleep");
    lookout.read_until(" PRIVMSG lookout :wake up");

    // So do invitations, and the lists cover both servers.
    let replies = helm.ask("JOIN #galley\nINVITE lookout #galley");
    assert_contains(&replies, " 341 helm lookout #galley");
    lookout.read_until(" INVITE lookout #galley");
    assert_contains(&lookout.ask("LIST"), " 322 lookout #room 2 :Night watch");
    lookout.ask_until_present("WHOIS helm", " 319 lookout helm :#galley #room");

    // A second member with the same name gets a suffix.
    let namesake = start(&format!("listen #room --group {group} --name helm"));
    lookout.ask_until_present("NAMES #room", "helm|");
    namesake.signal("TERM");
    lookout.read_until(" QUIT ");

    // An invisible member shows only in shared channels.
    helm.send("MODE helm +i");
    lookout.ask_until_absent("NAMES #galley", "helm");
    assert_contains(&lookout.ask("NAMES #room"), "helm");

    // A nick that is in use on the other server is refused, and a free one is taken.
    assert_contains(&helm.ask("NICK lookout\nNICK pilot"), " 433 helm lookout");
    lookout.ask_until_present("NAMES #room", ":lookout pilot\r");

    // The MONITOR list survives the change of nick.
    lookout.send("QUIT");
    helm.read_until(" 731 pilot :lookout");
}

#[test]
fn what_a_program_sends_to_a_nick_in_a_channel_arrives_as_a_private_message() {
    let group = private_group();
    let server = Server::start(group, "--name gateway");
    let mut helm = server.join_as("helm");

    send_to_room(group, "--to helm", b"for you\n");
    send_to_room(group, "--to gateway --name cook", b"for nobody\n");

    helm.read_until(" PRIVMSG helm :for you");
    server.process.wait_for_stderr("dropping what cook sent");
}

#[test]
fn mistakes_get_their_numerics_and_a_password_is_demanded() {
    let folder = tempfile::tempdir().unwrap();
    let password_file = path_in(&folder, "password");
    fs::write(&password_file, "\u{feff}ahoy\r\n").unwrap();
    let server = Server::start(private_group(), &format!("--password-file {password_file}"));

    let mut stranger = server.connect("PASS aho\nNICK a\nUSER u 0 * :U");
    assert_contains(&stranger.read_until("ERROR"), " 464 ");

    // This client joins too early and tries a bad nick, before it is welcomed.
    let mut client = server.connect("JOIN #room\nNICK 1st\nPASS ahoy\nNICK helm\nUSER u 0 * :U");
    let replies = client.read_until(" 422 ");
    for numeric in [" 451 ", " 432 ", " 001 ", " 005 "] {
        assert_contains(&replies, numeric);
    }

    let overlong = "x".repeat(10_000);
    let mistakes = [
        ("JOIN", 461),
        ("JOIN &chat", 403),
        ("PART #room", 442),
        ("PRIVMSG", 411),
        ("PRIVMSG #room", 412),
        ("PRIVMSG #room :hello", 404),
        ("PRIVMSG nobody :hello", 401),
        ("TOPIC #room", 331),
        ("MODE other +i", 502),
        ("MODE helm +z", 501),
        ("USER u 0 * :U", 462),
        ("SAIL", 421),
        (&overlong, 417),
    ];
    for (line, numeric) in mistakes {
        let reply = client.ask(line);
        let expected = format!(":tersecast {numeric} helm ");
        assert!(reply.starts_with(&expected), "{line:.20}: {reply}");
    }
}

#[test]
fn what_was_missed_comes_once_with_its_time_and_only_ever_as_text() {
    let group = private_group();
    let server = Server::start(group, "");

    // The client reads one message and says another. Neither may be sent to it again.
    let mut helm = server.join_as("helm");
    send_to_room(group, "--wait-for 2", b"seen\n");
    helm.read_until(":seen");
    helm.send("PRIVMSG #room :mine\nQUIT");
    helm.read_until("ERROR");

    // It misses a message with line breaks, a CTCP request and too much text for one line,
    // from a member whose name looks like a prefix.
    let awkward = format!("one\r\nQUIT :two\n\x01VERSION\x01{}end", "å".repeat(600));
    let options = "--wait-for 1 --hex --name a!b@c";
    send_to_room(group, options, hex::encode(awkward).as_bytes());

    let received = server.join_as("HELM").read_until("end\r\n");

    // The sender's JOIN and QUIT, if they are seen, are the only lines with no tag.
    let missed: Vec<&str> = received
        .lines()
        .filter(|line| !line.starts_with(":a_b_c!"))
        .collect();
    assert_eq!(missed.len(), 5, "{missed:?}");
    for tagged_line in missed {
        let (tags, line) = tagged_line.split_once(' ').unwrap();
        assert!(tags.starts_with("@time="));
        assert!(line.starts_with(":a_b_c!"));
        assert_contains(line, " PRIVMSG #room :");
        assert!(line.len() <= 510);
        assert!(!line.contains('\x01'));
    }
}

#[test]
fn a_server_with_a_store_keeps_its_channels_and_each_nicks_place_across_a_restart() {
    let group = private_group();
    let folder = tempfile::tempdir().unwrap();
    let store = format!("--store {}", folder.path().display());

    let server = Server::start(group, &store);
    let mut helm = server.join_as("helm");
    send_to_room(group, "--wait-for 2", b"seen\n");
    helm.read_until(":seen");
    helm.send("QUIT");
    helm.read_until("ERROR");
    server.process.signal("TERM");
    server.process.wait();

    // The one reader that the sender waits for is the server, which has no client yet.
    let server = Server::start(group, &store);
    let input = lines((0..150).map(|number| format!("line {number}.")));
    send_to_room(group, "--wait-for 1", &input);

    let missed = server.join_as("helm").read_until("line 149.");
    assert_eq!(missed.matches("PRIVMSG").count(), 150);

    // A newcomer gets the last 100 of all 151 messages.
    let mut lookout = server.join_as("lookout");
    lookout.read_until("a first visit leaves out 51 earlier messages");
}

#[test]
fn a_client_that_does_not_read_is_dropped() {
    let group = private_group();
    let server = Server::start(group, "");
    let _stuck = server.join_as("stuck");
    let mut observer = server.connect("NICK other\nUSER u 0 * :U");
    observer.ask_until_present("ISON stuck", ":stuck");

    // This is more than the socket's buffers hold.
    send_to_room(group, "--wait-for 2", &vec![b'x'; 12_000_000]);

    observer.ask_until_absent("ISON stuck", ":stuck");
}
