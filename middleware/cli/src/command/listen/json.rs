//! The output of `listen --json`: one object on a line for each message or removed key.

use anyhow::Result;
use serde::Serialize;
use tersecast::{Delivery, Member, Message};

use crate::notation::Notation;
use crate::output::write_json_line;

/// The field `event`, which marks a line that is not an ordinary message.
#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Direct,
    Request,
    Removed,
}

/// A message as it is printed. Scripts depend on the names of these fields.
#[derive(Debug, Serialize)]
struct Record<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<Kind>,
    channel: &'a str,
    /// The sender's name.
    from: &'a str,
    /// The sender's id.
    member: String,
    delivery: &'static str,
    number: u64,
    /// The key of a latest value.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a str>,
    /// When a reliable message was sent by its sender's clock, in the form of RFC 3339.
    #[serde(skip_serializing_if = "Option::is_none")]
    sent_at: Option<String>,
    history: bool,
    #[serde(flatten)]
    payload: Payload<'a>,
}

/// A removed key as it is printed. Its fields mean what they do in a [`Record`].
#[derive(Debug, Serialize)]
struct Removal<'a> {
    event: Kind,
    channel: &'a str,
    from: &'a str,
    member: String,
    delivery: &'static str,
    key: &'a str,
}

/// The payload, which becomes a field called either `text` or `hex`.
#[derive(Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Payload<'a> {
    Text(&'a str),
    Hex(String),
}

impl<'a> Payload<'a> {
    /// A JSON string can hold only Unicode, so other bytes are in hex in either notation.
    fn new(bytes: &'a [u8], notation: Notation) -> Self {
        match str::from_utf8(bytes) {
            Ok(text) if notation == Notation::Plain => Self::Text(text),
            _ => Self::Hex(hex::encode(bytes)),
        }
    }
}

/// Appends a message of `channel` to `out`, as a line of JSON.
pub fn write_message(
    out: &mut Vec<u8>,
    channel: &str,
    event: Option<Kind>,
    message: &Message,
    notation: Notation,
) -> Result<()> {
    let sent_at = message
        .sent_at
        .map(|time| humantime::format_rfc3339_millis(time).to_string());
    let record = Record {
        event,
        channel,
        from: message.from.name(),
        member: message.from.id().to_string(),
        delivery: message.delivery.name(),
        number: message.number,
        key: message.key.as_deref(),
        sent_at,
        history: message.is_history,
        payload: Payload::new(&message.payload, notation),
    };

    write_json_line(out, &serde_json::to_string(&record)?)?;
    Ok(())
}

/// Appends the removal of a member's key in `channel` to `out`, as a line of JSON.
pub fn write_removal(out: &mut Vec<u8>, channel: &str, from: &Member, key: &str) -> Result<()> {
    let removal = Removal {
        event: Kind::Removed,
        channel,
        from: from.name(),
        member: from.id().to_string(),
        delivery: Delivery::Latest.name(),
        key,
    };

    write_json_line(out, &serde_json::to_string(&removal)?)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_is_text_unless_hex_is_asked_for_or_needed() {
        let hex = |digits: &str| Payload::Hex(digits.into());

        assert_eq!(Payload::new(b"hi", Notation::Plain), Payload::Text("hi"));
        assert_eq!(Payload::new(b"hi", Notation::Hex), hex("6869"));
        assert_eq!(Payload::new(b"\xff", Notation::Plain), hex("ff"));
    }
}
