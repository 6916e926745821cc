//! Decides what `listen` shows for each event: a line on standard output, a warning on standard
//! error, or nothing.

use std::fmt::Display;
use std::io::{self, IsTerminal};

use anyhow::Result;
use tersecast::{Delivery, Event, Member, Message};

use super::gaps::OpenGaps;
use super::json::{self, Kind};
use super::source::Received;
use crate::notation::Notation;
use crate::output::{MessageStyle, count_of, describe_gap, describe_lag, escape, warn};
use crate::selector::MemberSelector;

/// How the lines are written.
#[derive(Debug, Clone, Copy)]
pub enum Format {
    Plain(MessageStyle),
    Json(Notation),
}

/// Turns events into lines and warnings.
#[derive(Debug)]
pub struct Printer<'a> {
    /// The channel of the events that name none.
    channel: &'a str,
    format: Format,
    /// If present, the other members' events are not shown.
    only_from: Option<&'a MemberSelector>,
    is_terminal: bool,
    gaps: OpenGaps,
    has_seen_request: bool,
    printed: u64,
}

impl<'a> Printer<'a> {
    pub fn new(channel: &'a str, format: Format, only_from: Option<&'a MemberSelector>) -> Self {
        Self {
            channel,
            format,
            only_from,
            is_terminal: io::stdout().is_terminal(),
            gaps: OpenGaps::default(),
            has_seen_request: false,
            printed: 0,
        }
    }

    /// How many messages have been given a line. A removal is not a message.
    #[inline]
    pub fn printed(&self) -> u64 {
        self.printed
    }

    /// Appends the event's line to `line`, if it has one, and reports any trouble.
    #[inline]
    pub fn handle(&mut self, received: &Received, line: &mut Vec<u8>) -> Result<()> {
        if let Some(selector) = self.only_from
            && sender_of(&received.event).is_some_and(|sender| !selector.matches(sender))
        {
            return Ok(());
        }

        let channel = received.channel.as_deref();
        match &received.event {
            Event::Message(message) => self.write_message(line, channel, None, message)?,
            Event::Direct(message) => {
                self.write_message(line, channel, Some(Kind::Direct), message)?;
            }
            Event::Request(request) => {
                self.write_message(line, channel, Some(Kind::Request), &request.message)?;
            }
            // Plain output has only payloads, and a removal has none.
            Event::Removed(from, key) if matches!(self.format, Format::Json(_)) => {
                json::write_removal(line, channel.unwrap_or(self.channel), from, key)?;
            }
            _ => {}
        }
        self.report_trouble(received);
        Ok(())
    }

    #[inline]
    fn write_message(
        &mut self,
        line: &mut Vec<u8>,
        channel: Option<&str>,
        kind: Option<Kind>,
        message: &Message,
    ) -> Result<()> {
        match self.format {
            Format::Plain(style) => {
                if let Some(channel) = channel {
                    self.write_channel_column(line, channel);
                }
                style.write_line(line, &message.payload)?;
            }
            Format::Json(notation) => {
                let channel = channel.unwrap_or(self.channel);
                json::write_message(line, channel, kind, message, notation)?;
            }
        }
        self.printed += 1;
        Ok(())
    }

    /// A name may have spaces but no control characters, so a tab always marks its end.
    fn write_channel_column(&self, line: &mut Vec<u8>, channel: &str) {
        if self.is_terminal {
            line.extend_from_slice(escape(channel.as_bytes()).as_bytes());
        } else {
            line.extend_from_slice(channel.as_bytes());
        }
        line.push(b'\t');
    }

    /// Reports losses, their late repair, and notices on standard error.
    #[inline]
    fn report_trouble(&mut self, received: &Received) {
        let channel = &received.channel;
        match &received.event {
            // A message that was reported missing can only come back as history.
            Event::Message(message) if message.is_history => {
                if let Some(gap) =
                    self.gaps
                        .fill(channel.as_deref(), message.from.id(), message.number)
                {
                    let messages = count_of(gap.message_count(), "message");
                    let text = format!("{messages} from {} arrived after all", gap.from);
                    warn_about(received, text);
                }
            }
            Event::Gap(gap) if gap.delivery == Delivery::Reliable => {
                warn_about(received, format_args!("gap: {}", describe_gap(gap)));
                self.gaps
                    .open(channel.clone(), gap.from.clone(), gap.numbers.clone());
            }
            Event::Request(request) if !self.has_seen_request => {
                self.has_seen_request = true;
                let from = &request.message.from;
                let text =
                    format!("{from} has sent a request; listen prints those, and never replies");
                warn_about(received, text);
            }
            // A pattern's channels share one queue, so this concerns them all.
            Event::Lagged(missed) => warn(describe_lag(*missed)),
            Event::Notice(notice) => warn_about(received, notice),
            _ => {}
        }
    }
}

/// The member whose messages an event is about, if it is about messages.
fn sender_of(event: &Event) -> Option<&Member> {
    match event {
        Event::Message(message) | Event::Direct(message) => Some(&message.from),
        Event::Request(request) => Some(&request.message.from),
        Event::Removed(from, _) => Some(from),
        Event::Gap(gap) => Some(&gap.from),
        _ => None,
    }
}

/// Prints a warning. With a pattern, it starts with the event's channel.
fn warn_about(received: &Received, text: impl Display) {
    match &received.channel {
        Some(channel) => warn(format_args!("{}: {text}", escape(channel.as_bytes()))),
        None => warn(text),
    }
}
