//! `tersecast send`: sends each line of its input to a channel, to several, or to one member.
//!
//! The command first finds its [`audience`]. A [`reader`] thread then reads the input in batches.
//! The main thread paces the messages with a [`Pacer`] and hands them to a [`Sender`], which waits
//! on the network through a [`Waiter`]. Meanwhile the [`meter`] shows how far they have got, and a
//! [`NoticePrinter`] what the node has to say.

mod audience;
mod meter;
mod notices;
mod pacer;
mod reader;
mod sender;
mod waiter;

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use parking_lot::Mutex;
use tersecast::{Channel, Delivery, Error, Node, Outgoing};

use self::notices::NoticePrinter;
use self::pacer::Pacer;
use self::reader::InputSize;
use self::sender::{ChannelSender, DirectSender, FanOut, Requester, Sender};
use self::waiter::{Waiter, describe_error};
use crate::Misuse;
use crate::input::{Batch, LineReader};
use crate::network::{Deadline, Network};
use crate::notation::Notation;
use crate::output::{MessageStyle, count_of, warn, warn_if_like_a_pattern};
use crate::selector::MemberSelector;

/// The values of `--per-second`: intervals from about 12 days down to a nanosecond.
const RATES: RangeInclusive<f64> = 1e-6..=1e9;

/// Send each line of a file to a channel
///
/// It exits once the input has left and the live readers have confirmed the reliable part,
/// and says whom it is waiting for if that takes long. It fails if a reader that is still
/// there has missed any. If a reader leaves first, or none is there, it warns but does not
/// fail. It reads nothing, and does not count as a reader itself. On a terminal, a long
/// transfer of reliable messages has a progress bar.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  echo 'Coming to 270' | tersecast send '#bridge' --interface eth0\n  \
                  echo 'All stop' | tersecast send --pattern '#ship/*'\n  \
                  tersecast send '#bridge' --to helm orders.txt"
)]
pub struct Args {
    /// Such as '#bridge'
    channel: String,
    /// One message to a line [default: standard input]
    file: Option<PathBuf>,
    /// Send to every channel in use that matches CHANNEL, in which * stands for any text
    #[arg(long, conflicts_with = "to")]
    pattern: bool,
    /// Send to this reader alone, once it is there, and fail unless it confirms everything
    #[arg(long, value_name = "NAME|ID")]
    to: Option<MemberSelector>,
    /// Send each line as a request, and print the reply
    #[arg(long, requires = "to")]
    request: bool,
    /// What is promised of the messages
    #[arg(
        long,
        value_name = "reliable|latest|best-effort",
        default_value = "reliable"
    )]
    delivery: Delivery,
    /// The key that each line is the latest value of [default: empty]
    #[arg(long, value_name = "KEY")]
    latest_key: Option<String>,
    /// Make an empty line remove the key, and not set an empty value
    #[arg(long)]
    empty_removes: bool,
    /// Send this many messages a second [default: as fast as the link allows]
    #[arg(long = "per-second", value_name = "N", value_parser = parse_rate_as_interval)]
    interval: Option<Duration>,
    /// Start once the channel has this many readers, or the matching channels have in all
    #[arg(long, value_name = "N", default_value_t = 0)]
    wait_for: usize,
    /// Read each line as a binary message in hex, and print replies in hex
    #[arg(long)]
    hex: bool,
    /// Fail if the messages are not sent, and confirmed by the live readers, in this time
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    /// Remain a member this long afterwards, serving latest values and repairs
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    stay: Option<Duration>,
    #[command(flatten)]
    network: Network,
}

/// Parses a number of messages a second, and returns the time between two of them.
fn parse_rate_as_interval(text: &str) -> Result<Duration, &'static str> {
    match text.parse::<f64>() {
        Ok(rate) if RATES.contains(&rate) => Ok(Duration::from_secs_f64(1.0 / rate)),
        _ => Err("it must be a number above 0"),
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let class = self.outgoing_class()?;
        let notation = Notation::from_hex_flag(self.hex);
        let lines = LineReader::open(self.file.as_deref(), notation)?;
        let deadline = Deadline::after(self.timeout);

        let session = self.network.start()?;
        ensure!(
            !session.node.is_silent(),
            Misuse("a silent member cannot send".into())
        );
        let node = &session.node;
        let mut waiter = Waiter::new(&session, deadline);

        let channels = if self.pattern {
            audience::join_matching(node, &self.channel, self.wait_for, &mut waiter)?
        } else {
            let channel = session.join_to_send(&self.channel)?;
            warn_if_like_a_pattern(&self.channel);
            vec![channel]
        };
        let notices = NoticePrinter::start(&channels);
        let sender = self.wait_for_audience(node, &channels, class, &mut waiter)?;

        let input_size = Arc::new(Mutex::new(InputSize::new(lines.origin(), notation)));
        let batches = reader::spawn(lines, input_size.clone());
        meter::show_during(&*sender, &input_size, || {
            self.send_and_flush(&batches, &*sender, &mut waiter)
        })?;
        sender.warn_of_absent_readers();

        self.stay(&*sender, &notices);
        // A signal may end the stay, but a node that has failed is a failure of the command.
        if let Err(failure @ Error::Failed(_)) = node.wait_for_discovery(Duration::ZERO) {
            return Err(failure.into());
        }
        sender.check_present_readers()
    }

    /// Combines `--delivery` with the options that suit only one class.
    fn outgoing_class(&self) -> Result<Outgoing<'_>> {
        if self.to.is_some() && self.delivery != Delivery::Reliable {
            bail!(Misuse(format!(
                "a message to one member is always reliable, so --to cannot go with --delivery {}",
                self.delivery.name()
            )));
        }
        if self.empty_removes && self.delivery != Delivery::Latest {
            bail!(Misuse("--empty-removes needs --delivery latest".into()));
        }

        Ok(match (self.delivery, self.latest_key.as_deref()) {
            (Delivery::Latest, key) => Outgoing::Latest(key.unwrap_or_default()),
            (_, Some(_)) => bail!(Misuse("--latest-key needs --delivery latest".into())),
            (Delivery::Reliable, None) => Outgoing::Reliable,
            (Delivery::BestEffort, None) => Outgoing::BestEffort,
        })
    }

    /// Waits for the readers that the options ask for, and returns the sender that reaches them.
    fn wait_for_audience<'a>(
        &self,
        node: &Node,
        channels: &'a [Channel],
        class: Outgoing<'a>,
        waiter: &mut Waiter<'_>,
    ) -> Result<Box<dyn Sender + 'a>> {
        let to_all_readers = |channel| ChannelSender::new(channel, class, self.empty_removes);
        // A pattern's readers have been waited for already, since they decide its channels.
        if self.pattern {
            let senders = channels.iter().map(to_all_readers).collect();
            return Ok(Box::new(FanOut::new(senders)));
        }

        let channel = &channels[0];
        audience::wait_for_readers(channel, self.wait_for, waiter)?;
        let Some(selector) = &self.to else {
            return Ok(Box::new(to_all_readers(channel)));
        };

        let recipient = audience::find_recipient(node, channel, selector, waiter)?;
        if self.request {
            let style = MessageStyle::for_stdout(Notation::from_hex_flag(self.hex));
            return Ok(Box::new(Requester::new(channel, recipient, style)));
        }
        Ok(Box::new(DirectSender::new(channel, recipient)))
    }

    fn send_and_flush(
        &self,
        batches: &Receiver<Result<Batch>>,
        sender: &dyn Sender,
        waiter: &mut Waiter<'_>,
    ) -> Result<()> {
        // The messages before a bad line are still flushed and confirmed.
        let send_result = self.send_all(batches, sender, waiter);
        let flush_result = sender.flush(waiter);
        match (send_result, flush_result) {
            (Ok(()), Ok(())) => Ok(()),
            (Err(error), Ok(())) | (Ok(()), Err(error)) => Err(error),
            // Only one error can be returned, so print the other.
            (Err(send_error), Err(flush_error)) => {
                warn(format_args!("{send_error:#}"));
                Err(flush_error)
            }
        }
    }

    /// Queues every message of the input for sending, at the pace that was asked for.
    fn send_all(
        &self,
        batches: &Receiver<Result<Batch>>,
        sender: &dyn Sender,
        waiter: &mut Waiter<'_>,
    ) -> Result<()> {
        let deadline = waiter.deadline;
        let mut pacer = self
            .interval
            .map(|interval| Pacer::new(interval, Instant::now()));
        let mut sent: u64 = 0;

        loop {
            let batch = match batches.recv_timeout(deadline.left()) {
                Ok(batch) => batch?,
                Err(RecvTimeoutError::Timeout) => {
                    return Err(stopped_after(Error::Timeout.into(), sent));
                }
                // The input thread has reached the end of the input.
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };

            // Offering many messages in one call saves locking and, with a store, disk syncs.
            // The channel takes as many as it has room for, and the rest are offered again.
            let messages: Vec<&[u8]> = batch.iter().collect();
            let mut unsent = messages.as_slice();
            while !unsent.is_empty() {
                // Without --per-second, every message is due at once.
                let due = match &mut pacer {
                    Some(pacer) => pacer.wait(unsent.len(), deadline.left()),
                    None => unsent.len(),
                };
                // While the queue has room an offer never waits, and so would never time out.
                if deadline.left().is_zero() {
                    return Err(stopped_after(Error::Timeout.into(), sent));
                }

                let accepted = sender
                    .offer(&unsent[..due], waiter)
                    .map_err(|error| stopped_after(error, sent))?;
                sent += accepted as u64;
                unsent = &unsent[accepted..];
            }
        }
    }

    /// Remains a member for the time of `--stay`, or until a signal closes the node.
    fn stay(&self, sender: &dyn Sender, notices: &NoticePrinter) {
        let Some(time) = self.stay.filter(|time| !time.is_zero()) else {
            return;
        };

        // A reader that has missed messages may still fetch them from another member during
        // the stay, so for the moment that is only a warning.
        if let Err(missed) = sender.check_present_readers() {
            warn(format_args!("{missed:#}"));
        }
        notices.wait_while_running(time);
    }
}

/// The command's error when a message cannot be sent after `sent` others.
fn stopped_after(error: anyhow::Error, sent: u64) -> anyhow::Error {
    match error.downcast::<Error>() {
        Ok(Error::Invalid(reason)) => Misuse(reason).into(),
        Ok(error @ (Error::Unreachable(_) | Error::Unsupported(_))) if sent == 0 => {
            anyhow!("{}", describe_error(&error))
        }
        Ok(error) => {
            let messages = count_of(sent, "message");
            anyhow!("{}, after {messages}", describe_error(&error))
        }
        // It is not the library's, and is in the user's terms already.
        Err(other) => other,
    }
}
