//! What the whiteboard program tells its page, and how.
//!
//! Each event is a JSON object in a stream of server-sent events. `page.js` has a handler for
//! each variant of [`PageEvent`].

use std::io::Write;
use std::net::TcpStream;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;
use tersecast::{Event, Member, Message, Method, Stats};

use crate::http::Result;

/// The connection on which an open page receives events.
pub struct Page {
    /// Several threads write here, and the lock keeps each event whole.
    stream: Mutex<TcpStream>,
}

impl Page {
    /// Answers a request for events. `head` is the start of the response.
    pub fn open(mut stream: &TcpStream, head: &str) -> Result<Self> {
        write!(stream, "{head}\r\nContent-Type: text/event-stream\r\n\r\n")?;
        Ok(Self {
            stream: Mutex::new(stream.try_clone()?),
        })
    }

    pub fn send(&self, event: &PageEvent) -> Result<()> {
        let text = format!("data: {}\n\n", serde_json::to_string(event)?);
        self.stream.lock().write_all(text.as_bytes())?;
        Ok(())
    }
}

/// An event for the page. The field `event` of its JSON has the name of the variant.
#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum PageEvent {
    /// The first event on a connection, which says who this participant is.
    Hello { from: Person },
    /// Another participant is here.
    Joined { from: Person },
    /// Another participant has gone.
    Left { from: Person },
    /// A participant's cursor has moved to `value`, or is off the board if that is `null`.
    Cursor { from: Person, value: Value },
    /// A reliable message: a stroke, a line of chat, or the clearing of the board.
    Change {
        from: Person,
        /// Together with the sender's id, this identifies the message.
        number: u64,
        /// When it was sent by its sender's clock, in milliseconds since 1970.
        time: u128,
        value: Value,
    },
    /// The bytes that this participant has sent: as JSON, once coded, and with every header.
    Figures { raw: u64, coded: u64, wire: u64 },
    /// Something that the user should know has gone wrong.
    Trouble { text: String },
}

impl PageEvent {
    /// Translates an event of the channel, or returns `None` if the page has no use for it.
    pub fn from_channel_event(event: Event) -> Option<Self> {
        match event {
            Event::Message(message) => Self::from_message(&message),
            Event::Removed(member, _) => Some(Self::Cursor {
                from: Person::from(&member),
                value: Value::Null,
            }),
            Event::Joined(member) => Some(Self::Joined {
                from: Person::from(&member),
            }),
            Event::Left(member, _) => Some(Self::Left {
                from: Person::from(&member),
            }),
            Event::Gap(gap) => Some(Self::Trouble {
                text: format!("{} of {}'s changes did not arrive", gap.count(), gap.from),
            }),
            Event::Notice(notice) => Some(Self::Trouble {
                text: notice.to_string(),
            }),
            _ => None,
        }
    }

    fn from_message(message: &Message) -> Option<Self> {
        // Any member can send anything to a channel, so a message that is not JSON is ignored.
        let value = serde_json::from_slice(&message.payload).ok()?;

        // Only a latest value has a key, and the cursor is the only one that this app uses.
        if message.key.is_some() {
            let from = Person::from(&message.from);
            return Some(Self::Cursor { from, value });
        }
        Some(Self::change(
            &message.from,
            message.number,
            message.sent_at,
            value,
        ))
    }

    pub fn change(from: &Member, number: u64, sent_at: Option<SystemTime>, value: Value) -> Self {
        let since_1970 = sent_at.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self::Change {
            from: Person::from(from),
            number,
            time: since_1970.unwrap_or_default().as_millis(),
            value,
        }
    }

    pub fn figures(stats: &Stats) -> Self {
        // The node counts separately for each of its ways of coding a message.
        let mut raw = 0;
        let mut coded = 0;
        for &method in Method::ALL.iter() {
            let tally = stats.coded(method);
            raw += tally.raw_bytes;
            coded += tally.coded_bytes();
        }

        let wire = stats.bytes_sent;
        Self::Figures { raw, coded, wire }
    }
}

/// A member as the page knows it. Two may have the same name, so the page goes by the id.
#[derive(Serialize)]
pub struct Person {
    id: String,
    name: String,
}

impl From<&Member> for Person {
    fn from(member: &Member) -> Self {
        Self {
            id: member.id().to_string(),
            name: member.name().to_owned(),
        }
    }
}
