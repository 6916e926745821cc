//! `tersecast spy`: prints a table of the group's members at intervals.
//!
//! It runs a silent node. The node's own counters give each member's datagrams, bytes and
//! loss. To count messages, and so the gain from compression, it has to decode them, so it
//! subscribes to every channel.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use tersecast::{Discard, Error, Event, Member, MemberId, Node, PeerReport};

use crate::network::{Deadline, Network, ok_if_closed};
use crate::output::{escape, warn};

/// The shortest time between two tables, whatever `--every` says.
const MIN_INTERVAL: Duration = Duration::from_millis(20);

/// The pattern that matches every channel.
const ALL_CHANNELS: &str = "*";

/// The ANSI sequences that clear the screen and move the cursor to the top left.
const CLEAR_SCREEN: &str = "\x1b[2J\x1b[H";

const HEADING: &str =
    "member           id        datagrams/s   kbit/s   loss  messages/s  wire/raw  channels";

const BYTES_PER_KILOBIT: f64 = 125.0;

/// Show the live members, their channels, rates, loss and compression, without transmitting
///
/// Since it cannot ask, it may take half a minute to learn the name of an idle member.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// How often to print the table
    #[arg(
        long,
        value_name = "TIME",
        default_value = "2s",
        value_parser = humantime::parse_duration
    )]
    every: Duration,
    /// Stop after this time
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    network: Network,
}

impl Args {
    pub fn run(self) -> Result<()> {
        // A spy only watches, so it transmits nothing, and keeps no store and no history.
        let session = self
            .network
            .start_with(|builder| builder.silent(true).without_store().history_messages(0))?;
        let deadline = Deadline::after(self.timeout);
        let interval = self.every.max(MIN_INTERVAL);
        let subscription = session.node.subscribe(ALL_CHANNELS)?;
        let mut observer = Observer::new(&session.node);

        while !deadline.left().is_zero() {
            let started = Instant::now();
            let table_due = Deadline::after(Some(interval.min(deadline.left())));
            while !table_due.left().is_zero() {
                match subscription.recv_timeout(table_due.left()) {
                    Ok((_, event)) => observer.handle_event(event),
                    Err(Error::Timeout) => {}
                    Err(error) => return ok_if_closed(error),
                }
            }
            observer.print_table(started.elapsed())?;
        }
        Ok(())
    }
}

/// Gathers the figures for the next table.
struct Observer<'a> {
    node: &'a Node,
    activity: BTreeMap<MemberId, Activity>,
}

/// What one member has done since the last table.
#[derive(Debug, Default)]
struct Activity {
    messages: u64,
    /// The size of those messages after decoding.
    message_bytes: u64,
    /// The node's counters for the member at the last table, if it was in that one.
    baseline: Option<PeerReport>,
}

impl<'a> Observer<'a> {
    fn new(node: &'a Node) -> Self {
        Self {
            node,
            activity: BTreeMap::new(),
        }
    }

    /// Counts a message for its sender. Direct messages are for others, and never get here.
    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Message(message) => {
                let activity = self.activity.entry(message.from.id()).or_default();
                activity.messages += 1;
                activity.message_bytes += message.payload.len() as u64;
            }
            Event::Removed(from, _) => self.activity.entry(from.id()).or_default().messages += 1,
            Event::Notice(notice) => warn(notice),
            _ => {}
        }
    }

    /// Prints the table for the `interval` that has just ended, and starts the next one.
    fn print_table(&mut self, interval: Duration) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if out.is_terminal() {
            write!(out, "{CLEAR_SCREEN}")?;
        }
        writeln!(out, "{HEADING}")?;
        self.print_members(&mut out, interval)?;

        let stats = self.node.stats();
        for &reason in Discard::ALL.iter() {
            let count = stats.drops(reason);
            if count > 0 {
                writeln!(out, "dropped {count}: {reason}")?;
            }
        }
        writeln!(out)
    }

    fn print_members(&mut self, out: &mut impl Write, interval: Duration) -> io::Result<()> {
        let mut peers = self.node.peers();
        // Names give the rows a steady order, and ids tell namesakes apart.
        peers.sort_by_key(|peer| {
            let member = peer.member.as_ref()?;
            Some((member.name().to_owned(), member.id()))
        });

        // Only the members in this table get a new entry, so departed ones are forgotten.
        let mut finished = std::mem::take(&mut self.activity);
        for peer in &peers {
            let Some(member) = &peer.member else {
                continue;
            };
            let activity = finished.remove(&member.id()).unwrap_or_default();
            print_row(out, member, peer, &activity, interval)?;

            let next = Activity {
                baseline: Some(peer.clone()),
                ..Activity::default()
            };
            self.activity.insert(member.id(), next);
        }

        // Every peer with a name has been given an entry above.
        let nameless = peers.len() - self.activity.len();
        if nameless > 0 {
            writeln!(out, "and {nameless} whose names have not been heard yet")?;
        }
        Ok(())
    }
}

fn print_row(
    out: &mut impl Write,
    member: &Member,
    peer: &PeerReport,
    activity: &Activity,
    interval: Duration,
) -> io::Result<()> {
    // The node's counters are totals, so take off what the last table covered.
    let increase = |counter: fn(&PeerReport) -> u64| {
        let before = activity.baseline.as_ref().map_or(0, counter);
        counter(peer).saturating_sub(before) as f64
    };
    let datagrams = increase(|peer| peer.datagrams);
    let lost = increase(|peer| peer.lost);
    let wire_bytes = increase(|peer| peer.bytes);

    let seconds = interval.as_secs_f64();
    let datagram_rate = datagrams / seconds;
    let kilobit_rate = wire_bytes / BYTES_PER_KILOBIT / seconds;
    let message_rate = activity.messages as f64 / seconds;
    // The divisor is at least 1, so that an idle member shows no loss rather than NaN.
    let loss_percent = 100.0 * lost / (lost + datagrams).max(1.0);
    let wire_to_raw = match activity.message_bytes {
        0 => "-".to_owned(),
        raw_bytes => format!("{:.0}%", 100.0 * wire_bytes / raw_bytes as f64),
    };

    let name = escape(member.name().as_bytes());
    let id = member.id().to_string();
    let channels = escape(peer.channels.join(" ").as_bytes());
    writeln!(
        out,
        "{name:16} {id:.8} {datagram_rate:12.1} {kilobit_rate:8.1} {loss_percent:5.0}% \
         {message_rate:11.1} {wire_to_raw:>9}  {channels}"
    )
}
