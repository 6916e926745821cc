//! Formats messages for standard output, and diagnostics for standard error.
//!
//! Messages and names come from the network, so anything that may reach a terminal goes
//! through [`escape`] first.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use tersecast::Gap;

use crate::notation::Notation;
use crate::progress;

/// Prints a line on standard error, after the program's name.
pub fn warn(text: impl Display) {
    progress::suspend(|| {
        // If standard error is closed or full, there is nowhere left to report that.
        let _ = writeln!(io::stderr(), "tersecast: {text}");
    });
}

/// Points out `--pattern` to a user who has written one where a channel's name belongs.
pub fn warn_if_like_a_pattern(channel: &str) {
    if channel.contains('*') {
        warn(format_args!(
            "{channel} is taken as one channel's name; with --pattern, * matches any text"
        ));
    }
}

/// Prints a status on standard error whenever it differs from the previous one.
///
/// A retry loop reports through this, so that it does not repeat itself on every attempt.
#[derive(Debug, Default)]
pub struct StatusReporter {
    previous: String,
}

impl StatusReporter {
    pub fn report(&mut self, status: impl Display) {
        let status = status.to_string();
        if status != self.previous {
            warn(&status);
            self.previous = status;
        }
    }
}

/// How messages are printed on standard output, one to a line.
#[derive(Debug, Clone, Copy)]
pub enum MessageStyle {
    /// Byte for byte, for a file or a pipe.
    Verbatim,
    /// Made safe for a terminal by [`escape`].
    Escaped,
    Hex,
}

impl MessageStyle {
    /// The style for this notation, given where standard output leads.
    pub fn for_stdout(notation: Notation) -> Self {
        match notation {
            Notation::Hex => Self::Hex,
            Notation::Plain if io::stdout().is_terminal() => Self::Escaped,
            Notation::Plain => Self::Verbatim,
        }
    }

    /// Writes a message and a line feed.
    #[inline]
    pub fn write_line(self, out: &mut impl Write, message: &[u8]) -> io::Result<()> {
        match self {
            Self::Verbatim => out.write_all(message)?,
            Self::Escaped => out.write_all(escape(message).as_bytes())?,
            Self::Hex => out.write_all(hex::encode(message).as_bytes())?,
        }
        out.write_all(b"\n")
    }
}

/// Writes compact JSON and a line feed, in a form that is safe for a terminal.
///
/// JSON has to escape only the control characters below U+0020 (RFC 8259, section 7), so
/// this escapes the other unsafe characters. They can occur only inside strings.
pub fn write_json_line(out: &mut impl Write, json: &str) -> io::Result<()> {
    let mut rest = json;
    while let Some((index, character)) = rest.char_indices().find(|&(_, c)| is_unsafe(c)) {
        write!(out, "{}\\u{:04x}", &rest[..index], u32::from(character))?;
        rest = &rest[index + character.len_utf8()..];
    }
    out.write_all(rest.as_bytes())?;
    out.write_all(b"\n")
}

/// Turns bytes into text that is safe to show on a terminal.
///
/// Unsafe characters and invalid UTF-8 become escapes such as `\x1b`, so the text cannot
/// move the cursor, change the terminal's state or reorder what follows it.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            // ASCII has short escapes such as `\r`. Other characters become `\u{...}`.
            if character.is_ascii_control() {
                text.extend((character as u8).escape_ascii().map(char::from));
            } else if is_unsafe(character) {
                text.extend(character.escape_unicode());
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// Whether a terminal would act on this character instead of showing it.
fn is_unsafe(character: char) -> bool {
    // These are Unicode's bidirectional embeddings, overrides and isolates.
    let changes_direction = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    character.is_control() || changes_direction
}

/// A count with its noun, such as `1 packet` or `2 packets`.
pub fn count_of(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{plural}")
}

/// Describes a gap, such as `2 messages from helm did not arrive`.
pub fn describe_gap(gap: &Gap) -> String {
    let messages = count_of(gap.count(), "message");
    format!("{messages} from {} did not arrive", gap.from)
}

/// Describes an [`Event::Lagged`](tersecast::Event::Lagged).
pub fn describe_lag(missed_events: u64) -> String {
    format!(
        "fell behind and missed {}",
        count_of(missed_events, "event")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_and_broken_utf8_are_escaped_and_other_text_is_not() {
        let mut bytes = "Göta 🚢\x1b[2J\r\u{9b}\u{202e}".as_bytes().to_vec();
        bytes.push(0xff);

        assert_eq!(escape(&bytes), r"Göta 🚢\x1b[2J\r\u{9b}\u{202e}\xff");
    }

    #[test]
    fn json_is_made_safe_with_json_escapes() {
        let mut out = Vec::new();
        write_json_line(&mut out, "\"å\x7f\x7f\u{202e}b\"").unwrap();

        assert_eq!(out, "\"å\\u007f\\u007f\\u202eb\"\n".as_bytes());
    }

    #[test]
    fn each_style_ends_its_message_with_a_line_feed() {
        let printed = |style: MessageStyle| {
            let mut out = Vec::new();
            style.write_line(&mut out, b"a\r").unwrap();
            out
        };

        assert_eq!(printed(MessageStyle::Verbatim), b"a\r\n");
        assert_eq!(printed(MessageStyle::Escaped), b"a\\r\n");
        assert_eq!(printed(MessageStyle::Hex), b"610d\n");
    }
}
