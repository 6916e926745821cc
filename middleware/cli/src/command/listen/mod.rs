//! `tersecast listen`: prints the messages of a channel, or of several, one to a line.
//!
//! The [`Feed`] waits for the events of a [`Source`], and has their [`history`] sorted. During a
//! long wait, [`activity`] shows whether a large message is on its way. The [`Printer`] formats
//! each event as a line, plain or as [`json`], and reports [`gaps`] and other trouble on standard
//! error. Then the [`OutputWriter`] gathers the lines into large writes, and tells the store which
//! messages have been written.

mod activity;
mod feed;
mod gaps;
mod history;
mod json;
mod printer;
mod source;
mod writer;

use std::time::Duration;

use anyhow::{Result, bail};
use tersecast::Delivery;

use self::feed::Feed;
use self::printer::{Format, Printer};
use self::source::Source;
use self::writer::OutputWriter;
use crate::network::{Deadline, Network};
use crate::notation::Notation;
use crate::output::{MessageStyle, count_of, warn, warn_if_like_a_pattern};
use crate::selector::MemberSelector;

/// Print a channel's messages as they arrive
///
/// It prints those from the moment it joined, the current latest values, and what is sent to it
/// alone. With --store it goes on after the last message that it printed. Losses are reported on
/// standard error.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  tersecast listen '#bridge' --interface eth0 --json\n  \
                  tersecast listen --pattern '#ship/*' --from helm"
)]
pub struct Args {
    /// Such as '#bridge'
    channel: String,
    /// Read every channel that matches CHANNEL, in which * stands for any text, and start each
    /// line with its channel and a tab
    #[arg(long)]
    pattern: bool,
    /// Print only what members with this name, or the one with this id, have sent
    #[arg(long, value_name = "NAME|ID")]
    from: Option<MemberSelector>,
    /// Start with all the reliable messages that members still hold, even those that --store
    /// has had printed
    #[arg(long)]
    history: bool,
    /// Exit after this many messages
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Exit after this time; that is a failure if --count has not been reached
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    /// Print each message in hex
    #[arg(long)]
    hex: bool,
    /// Print each message as a JSON object, with its sender, class and time, and removed keys too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    network: Network,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let deadline = Deadline::after(self.timeout);
        let session = self.network.start()?;
        let source = if self.pattern {
            Source::subscribe(&session, &self.channel, self.history)?
        } else {
            let channel = session.join(&self.channel, self.history)?;
            warn_if_like_a_pattern(&self.channel);
            Source::Channel(channel)
        };

        let mut writer = OutputWriter::new(&session, &source);
        let feed = Feed::new(&session.node, &source, self.history, deadline);
        let printed = self.print_messages(feed, &mut writer)?;
        writer.flush()?;

        // Best-effort losses are expected, so they are reported once and not gap by gap.
        let lost = session.node.stats().traffic(Delivery::BestEffort).lost;
        if lost > 0 {
            warn(format_args!(
                "lost {}",
                count_of(lost, "best-effort message")
            ));
        }

        // Stopping early is a failure only if a number of messages was asked for.
        if let Some(count) = self.count
            && printed < count
        {
            let cause = if deadline.left().is_zero() {
                "timed out"
            } else {
                "interrupted"
            };
            bail!("{cause} with {printed} of {}", count_of(count, "message"));
        }
        Ok(())
    }

    /// Prints until `--count`, the deadline or a signal, and returns the number of messages.
    fn print_messages(&self, mut feed: Feed<'_>, writer: &mut OutputWriter<'_>) -> Result<u64> {
        let notation = Notation::from_hex_flag(self.hex);
        let format = if self.json {
            Format::Json(notation)
        } else {
            Format::Plain(MessageStyle::for_stdout(notation))
        };
        let mut printer = Printer::new(&self.channel, format, self.from.as_ref());

        // One buffer serves for every line, so that plain output allocates nothing.
        let mut line = Vec::new();
        while self.count != Some(printer.printed()) {
            let Some(received) = feed.next(writer)? else {
                break;
            };
            line.clear();
            printer.handle(received, &mut line)?;
            // The writer gets every event, printed or not, since it marks them all as taken.
            writer.push(received, &line)?;
        }
        Ok(printer.printed())
    }
}
