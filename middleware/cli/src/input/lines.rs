//! Reads an input as text with one message to a line.
//!
//! Editors save text in many ways, and all of these give the same messages: UTF-8 with or
//! without a byte-order mark, UTF-16 with one, lines ended by LF or CRLF, and a last line
//! with no ending. Bytes that are not valid UTF-8 pass through unchanged.

use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tersecast::limits::MESSAGE_BYTES;

use super::{Input, Origin};
use crate::notation::{Notation, parse_hex};

/// The longest line. Hex doubles the largest message, and the rest is room for what
/// `encode` adds to it.
const MAX_LINE_BYTES: u64 = 3 * MESSAGE_BYTES as u64;

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
const UTF16_LITTLE_ENDIAN_MARK: &[u8] = b"\xff\xfe";
const UTF16_BIG_ENDIAN_MARK: &[u8] = b"\xfe\xff";

/// Reads lines, or the messages that they hold.
pub struct LineReader {
    input: Input,
    notation: Notation,
    /// The number of the line that was read last, counting from 1.
    line_number: u64,
    /// The line or message that was read last.
    line: Vec<u8>,
}

impl LineReader {
    /// Opens a file, or standard input if `path` is `None` or `-`.
    pub fn open(path: Option<&Path>, notation: Notation) -> Result<Self> {
        Ok(Self::new(Input::open(path)?, notation))
    }

    fn new(input: Input, notation: Notation) -> Self {
        Self {
            input,
            notation,
            line_number: 0,
            line: Vec::new(),
        }
    }

    pub fn origin(&self) -> Origin {
        self.input.origin
    }

    /// Where the last line was, for error messages, such as `log.txt, line 3`.
    pub fn location(&self) -> String {
        format!("{}, line {}", self.input.name, self.line_number)
    }

    /// Whether the next line can be read without waiting for more input.
    pub fn has_buffered_line(&self) -> bool {
        self.input.reader.buffer().contains(&b'\n')
    }

    /// Returns the next line without its ending, or `None` at the end of the input.
    pub fn next_line(&mut self) -> Result<Option<&[u8]>> {
        // This waits for input, so it is done at the first read rather than on opening.
        if self.line_number == 0 {
            self.handle_byte_order_mark()
                .with_context(|| self.input.name.clone())?;
        }
        self.line.clear();
        self.line_number += 1;

        let Input { reader, name, .. } = &mut self.input;
        let length = reader
            // The limit keeps an input with no line feeds from filling memory.
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut self.line)
            .with_context(|| name.clone())?;
        if length == 0 {
            return Ok(None);
        }
        ensure!(
            (length as u64) < MAX_LINE_BYTES,
            "{}: the line is over the limit of 16 MiB for a message",
            self.location()
        );

        // A CR is part of the ending only before an LF. At the very end, it is data.
        if self.line.pop_if(|last| *last == b'\n').is_some() {
            self.line.pop_if(|last| *last == b'\r');
        }
        Ok(Some(&self.line))
    }

    /// Returns the message on the next line, or `None` at the end of the input.
    pub fn next_message(&mut self) -> Result<Option<&[u8]>> {
        if self.next_line()?.is_none() {
            return Ok(None);
        }
        if self.notation == Notation::Hex {
            self.line = parse_hex(&self.line).with_context(|| self.location())?;
        }

        ensure!(
            self.line.len() <= MESSAGE_BYTES,
            "{}: a message of {} bytes is over the limit of 16 MiB",
            self.location(),
            self.line.len()
        );
        Ok(Some(&self.line))
    }

    /// Waits for one message, and appends it to `batch` with all that are buffered after it.
    ///
    /// Returns `false` at the end of the input. After an error, `batch` has the messages
    /// that came before the bad line.
    pub fn read_batch(&mut self, batch: &mut Batch) -> Result<bool> {
        let Some(first) = self.next_message()? else {
            return Ok(false);
        };
        batch.push(first);

        match self.notation {
            Notation::Plain => self.take_buffered_lines(batch),
            // Each line has to be parsed and may be bad, so hex takes the slower path.
            Notation::Hex => {
                while self.has_buffered_line()
                    && let Some(message) = self.next_message()?
                {
                    batch.push(message);
                }
            }
        }
        Ok(true)
    }

    /// Moves every whole line in the buffer to `batch`.
    ///
    /// This is the hot path of `send`, so it scans the buffer once and copies each line
    /// once. It checks no lengths, since the buffer is far smaller than the largest message.
    fn take_buffered_lines(&mut self, batch: &mut Batch) {
        let buffered = self.input.reader.buffer();
        let mut line_start = 0;
        for line_end in memchr::memchr_iter(b'\n', buffered) {
            let line = &buffered[line_start..line_end];
            batch.push(line.strip_suffix(b"\r").unwrap_or(line));
            self.line_number += 1;
            line_start = line_end + 1;
        }
        // An unfinished last line stays in the buffer for the next read.
        self.input.reader.consume(line_start);
    }

    /// Skips a UTF-8 byte-order mark. After a UTF-16 one, converts the whole input to UTF-8.
    fn handle_byte_order_mark(&mut self) -> Result<()> {
        let reader = &mut self.input.reader;
        let start = reader.fill_buf()?;

        if start.starts_with(UTF8_MARK) {
            reader.consume(UTF8_MARK.len());
            return Ok(());
        }
        let parse_unit = if start.starts_with(UTF16_LITTLE_ENDIAN_MARK) {
            u16::from_le_bytes
        } else if start.starts_with(UTF16_BIG_ENDIAN_MARK) {
            u16::from_be_bytes
        } else {
            return Ok(());
        };

        // The mark is one code unit, and is not part of the text.
        reader.consume(size_of::<u16>());
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes)?;

        let text = decode_utf16(&bytes, parse_unit)
            .context("it starts like UTF-16 but is not; use --hex for exact bytes")?;
        *reader = BufReader::new(Box::new(Cursor::new(text)));
        Ok(())
    }
}

/// Decodes UTF-16 in the byte order of `parse_unit`, or returns `None` if it is invalid.
fn decode_utf16(bytes: &[u8], parse_unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, odd_byte) = bytes.as_chunks();
    if !odd_byte.is_empty() {
        return None;
    }
    let units: Vec<u16> = pairs.iter().copied().map(parse_unit).collect();
    String::from_utf16(&units).ok()
}

/// Messages stored end to end, so that a batch needs no allocation for each of them.
#[derive(Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// The offset in `bytes` at which each message ends.
    ends: Vec<usize>,
}

impl Batch {
    fn push(&mut self, message: &[u8]) {
        self.bytes.extend_from_slice(message);
        self.ends.push(self.bytes.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        // Each message starts where the one before it ends.
        let starts = std::iter::once(&0).chain(&self.ends);
        starts
            .zip(&self.ends)
            .map(|(&start, &end)| &self.bytes[start..end])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reader(bytes: &'static [u8], notation: Notation) -> LineReader {
        LineReader::new(Input::new(bytes, "test".into()), notation)
    }

    fn text_of(batch: &Batch) -> Vec<&str> {
        batch
            .iter()
            .map(|message| str::from_utf8(message).unwrap())
            .collect()
    }

    #[test]
    fn a_batch_has_every_whole_line_that_is_buffered() {
        let mut lines = reader(b"one\r\n\ntwo\r\nlast", Notation::Plain);
        let mut batch = Batch::default();

        assert!(lines.read_batch(&mut batch).unwrap());
        assert_eq!(text_of(&batch), ["one", "", "two"]);
        assert_eq!(lines.location(), "test, line 3");

        assert!(lines.read_batch(&mut batch).unwrap());
        assert_eq!(text_of(&batch), ["one", "", "two", "last"]);
        assert!(!lines.read_batch(&mut batch).unwrap());
    }

    #[test]
    fn a_batch_keeps_the_messages_before_a_bad_line() {
        let mut lines = reader(b"61\n62\nxx\n63\n", Notation::Hex);
        let mut batch = Batch::default();

        let error = lines.read_batch(&mut batch).unwrap_err();

        assert_eq!(error.to_string(), "test, line 3");
        assert_eq!(text_of(&batch), ["a", "b"]);
    }

    #[test]
    fn each_byte_order_mark_is_understood() {
        for saved in [&b"\xef\xbb\xbfhi"[..], b"\xff\xfeh\0i\0", b"\xfe\xff\0h\0i"] {
            let mut lines = reader(saved, Notation::Plain);
            assert_eq!(lines.next_line().unwrap().unwrap(), b"hi");
        }
    }

    #[test]
    fn binary_input_that_starts_like_utf16_is_refused() {
        let mut lines = reader(b"\xff\xfeodd", Notation::Plain);

        let error = lines.next_line().unwrap_err();

        assert!(format!("{error:#}").contains("use --hex"));
    }
}
