use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use tersecast::{Channel, Delivery, Error, Event, Member, Outgoing};

use crate::Misuse;
use crate::input::{Batch, Lines};
use crate::network::{Deadline, Network};
use crate::output::{count_of, warn};

/// Send each line of a file to a channel
///
/// It exits once the input has left and the live members have confirmed the reliable part. If a member leaves
/// first, or none is there, it warns but does not fail.
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  echo 'Coming to 270' | tersecast send '#bridge' --interface eth0")]
pub struct Send {
    /// Such as '#bridge'
    channel: String,
    /// One message to a line [default: standard input]
    file: Option<PathBuf>,
    /// What is promised of the messages
    #[arg(long, value_name = "reliable|latest|best-effort", default_value = "reliable")]
    delivery: Delivery,
    /// The key that each line is the latest value of [default: empty]
    #[arg(long, value_name = "KEY")]
    latest_key: Option<String>,
    /// Send this many messages a second [default: as fast as the link allows]
    #[arg(long, value_name = "N", value_parser = parse_interval)]
    per_second: Option<Duration>,
    /// Start once the channel has this many other members
    #[arg(long, value_name = "N", default_value_t = 0)]
    wait_for: usize,
    /// Read each line as a binary message in hex
    #[arg(long)]
    hex: bool,
    /// Fail if the messages are not sent, and confirmed by the live members, in this time
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    /// Remain a member this long afterwards, serving latest values and repairs
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    stay: Option<Duration>,
    #[command(flatten)]
    network: Network,
}

fn parse_interval(rate: &str) -> Result<Duration, &'static str> {
    let rate = rate.parse::<f64>().ok().filter(|rate| (1e-6..=1e9).contains(rate));
    rate.map(|rate| Duration::from_secs_f64(1.0 / rate)).ok_or("it must be a number above 0")
}

/// Reads on a thread of its own, so that input that never comes cannot outlast the timeout.
fn read_ahead(mut lines: Lines) -> Receiver<Result<Batch>> {
    let (sender, receiver) = mpsc::sync_channel(2);
    thread::spawn(move || {
        loop {
            let mut batch = Batch::default();
            let outcome = lines.next_batch(&mut batch);
            if sender.send(Ok(batch)).is_err() || !matches!(outcome, Ok(true)) {
                return outcome.err().map(|failure| sender.send(Err(failure)).is_ok());
            }
        }
    });
    receiver
}

impl Send {
    pub fn run(self) -> Result<()> {
        let how = match (self.delivery, self.latest_key.as_deref()) {
            (Delivery::Latest, key) => Outgoing::Latest(key.unwrap_or_default()),
            (_, Some(_)) => bail!(Misuse("--latest-key needs --delivery latest".into())),
            (Delivery::Reliable, None) => Outgoing::Reliable,
            (Delivery::BestEffort, None) => Outgoing::BestEffort,
        };
        let (lines, deadline) = (Lines::open(self.file.as_deref(), self.hex)?, Deadline::after(self.timeout));
        let session = self.network.start()?;
        ensure!(!session.node.is_silent(), Misuse("a silent member cannot send".into()));
        let channel = session.join(&self.channel, false)?;
        // A warning about the settings must not be lost if the command ends at once.
        std::iter::from_fn(|| channel.try_recv().ok()?).for_each(report);
        let events = channel.events();
        let watcher = thread::spawn(|| events.for_each(report));

        channel.wait_for_members(self.wait_for, deadline.left()).map_err(|error| {
            let (found, wanted) = (channel.members().len(), count_of(self.wait_for as u64, "member"));
            anyhow!("{} with {found} of {wanted} in {}", cause_of(&error), self.channel)
        })?;
        let mut last = None;
        // What came before a bad line is still seen through.
        let fed = self.feed(read_ahead(lines), &channel, how, deadline, &mut last);
        let confirmed = confirm(&channel, last.filter(|_| how == Outgoing::Reliable), deadline);
        match (fed, confirmed) {
            (Err(first), Err(second)) => {
                warn(format_args!("{first:#}"));
                return Err(second);
            }
            (fed, confirmed) => fed.and(confirmed)?,
        }
        let stay = Deadline::after(self.stay.or(Some(Duration::ZERO)));
        while !stay.left().is_zero() && !watcher.is_finished() {
            thread::sleep(stay.left().min(Duration::from_millis(200)));
        }
        Ok(())
    }

    fn feed(
        &self,
        input: Receiver<Result<Batch>>,
        channel: &Channel,
        how: Outgoing<'_>,
        deadline: Deadline,
        last: &mut Option<u64>,
    ) -> Result<()> {
        let (mut count, mut next) = (0, Instant::now());
        let stopped =
            |error: &Error, count| anyhow!("{}, after {}", cause_of(error), count_of(count, "message"));
        loop {
            let batch = match input.recv_timeout(deadline.left()) {
                Ok(batch) => batch?,
                Err(RecvTimeoutError::Timeout) => return Err(stopped(&Error::Timeout, count)),
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            let messages: Vec<&[u8]> = batch.iter().collect();
            let mut rest = &messages[..];
            while !rest.is_empty() {
                let due = self
                    .per_second
                    .map_or(rest.len(), |interval| pace(&mut next, interval, rest.len(), deadline));
                let numbers = match deadline.left() {
                    Duration::ZERO => Err(Error::Timeout),
                    left => channel.offer_all(how, &rest[..due], left),
                };
                let numbers = numbers.map_err(|error| match error {
                    Error::Invalid(why) => Misuse(why).into(),
                    other => stopped(&other, count),
                })?;
                (count, *last) = (count + numbers.end - numbers.start, Some(numbers.end - 1));
                rest = &rest[numbers.count()..];
            }
        }
    }
}

fn report(event: Event) {
    if let Event::Notice(notice) = event {
        warn(notice);
    }
}

/// Waits for the next message's turn, and gives how many of `waiting` are due by then.
fn pace(next: &mut Instant, interval: Duration, waiting: usize, deadline: Deadline) -> usize {
    thread::sleep(next.saturating_duration_since(Instant::now()).min(deadline.left()));
    // A late start is made up for, but a long pause in the input is not.
    let (now, late) = (Instant::now(), next.elapsed().min(Duration::from_millis(20)));
    let due = (1 + late.div_duration_f64(interval) as usize).min(waiting);
    *next = now - late + interval * due as u32;
    due
}

/// Waits for what was sent to settle, and says who lacks the last reliable message.
fn confirm(channel: &Channel, last: Option<u64>, deadline: Deadline) -> Result<()> {
    let flushed = channel.flush(deadline.left());
    let progress = last.map(|number| channel.receipt(number).progress()).unwrap_or_default();
    let names = |members: &[Member]| members.iter().map(Member::name).collect::<Vec<_>>().join(", ");
    match flushed {
        Err(error) if !progress.pending.is_empty() => {
            bail!("{}: not confirmed by {}", cause_of(&error), names(&progress.pending))
        }
        Err(error) => bail!("{} before everything had left", cause_of(&error)),
        Ok(()) if !progress.missed.is_empty() => {
            warn(format_args!("{} left before confirming everything", names(&progress.missed)))
        }
        Ok(()) if last.is_some() && progress.confirmed.is_empty() => {
            warn(format_args!(
                "no member of {} was there to confirm the messages; see --wait-for",
                channel.name()
            ));
        }
        Ok(()) => {}
    }
    Ok(())
}

fn cause_of(error: &Error) -> String {
    match error {
        Error::Closed => "interrupted".into(),
        Error::Timeout | Error::Full => "timed out".into(),
        other => other.to_string(),
    }
}
