//! Splits a datagram into frames, and packs frames into a datagram.
//!
//! Frames follow one another with no padding. Each has a length, so that a parser can skip a
//! kind that it does not know:
//!
//! ```text
//! +----------+--------+------+
//! | kind (1) | length | body |
//! +----------+--------+------+
//! ```
//!
//! The last frame omits the length, and says so in the top bit of its kind:
//!
//! ```text
//! +---------------------------+---------+
//! | kind + EXTENDS_TO_END (1) | body... |
//! +---------------------------+---------+
//! ```

use tracing::{Level, enabled};

use super::envelope::Envelope;
use super::field::{Field, Input, Parsed, varint_len};
use super::frame::{Frame, RawFrame};
use crate::limits;
use crate::log::trace;

/// Set in the kind byte of a frame that has no length and takes the rest of the datagram.
const EXTENDS_TO_END: u8 = 0x80;

/// A datagram is nearly full once less than its capacity divided by this is free.
const NEARLY_FULL_DIVISOR: usize = 8;

/// An iterator over the frames of an opened datagram. It ends after the first error.
#[derive(Debug)]
pub(crate) struct Frames<'a> {
    /// All the frames, including those that have been read.
    all: &'a [u8],
    unread: Input<'a>,
    /// The encoded frames before the one that was yielded last. If that one is a data shard
    /// frame, these are the bytes that parity protects.
    pub preceding: &'a [u8],
}

impl<'a> Frames<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            all: bytes,
            unread: Input(bytes),
            preceding: &[],
        }
    }

    /// Reads the rest of the frame that starts with `kind_byte`.
    fn read_frame(&mut self, kind_byte: u8) -> Parsed<RawFrame<'a>> {
        let body = if kind_byte & EXTENDS_TO_END != 0 {
            self.unread.rest()
        } else {
            let length: u32 = self.unread.get()?;
            self.unread.bytes(length as usize)?
        };
        Ok(RawFrame {
            kind: kind_byte & !EXTENDS_TO_END,
            body,
        })
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = Parsed<RawFrame<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let offset = self.all.len() - self.unread.len();
        self.preceding = &self.all[..offset];

        // This fails only at the end of the datagram.
        let kind_byte = self.unread.get().ok()?;
        let frame = self.read_frame(kind_byte);
        if frame.is_err() {
            // After a bad length, there is no telling where the next frame starts.
            self.unread = Input(&[]);
        }
        Some(frame)
    }
}

/// A datagram that is being filled with frames.
///
/// The builder is passed to each part of the protocol in turn. Its public fields are the state
/// that those parts share about this datagram, and the builder itself does not act on them.
///
/// # Invariants
///
/// - `frames_start <= bytes.len() <= limit`, so the finished datagram is never too large.
/// - `bytes[frames_start..]` is a sequence of whole frames, each with a length.
/// - `last_frame` is `None` exactly if that sequence is empty.
#[derive(Debug)]
pub(crate) struct DatagramBuilder<'a> {
    /// The envelope's header, and the frames so far.
    bytes: &'a mut Vec<u8>,
    /// The offset of the first frame.
    frames_start: usize,
    /// The offset that frames must not pass. It leaves space for the envelope's trailer, and for
    /// whatever [`with_reserved`](Self::with_reserved) holds back.
    limit: usize,
    /// The room that the datagram had when it was empty.
    capacity: usize,
    last_frame: Option<FrameOffsets>,

    /// On a noisy line, the size of the frames at which no more messages should be added.
    pub target_size: Option<usize>,
    /// How many more bytes the datagram's blocks may decode to. See [`limits::DECODED_BYTES`].
    pub decoded_room: usize,
    /// Whether the datagram is worth protecting with parity: it has the first transmission of a
    /// reliable message or, if silent readers are expected, of an announcement.
    pub needs_protection: bool,
    /// Whether more reliable messages are waiting to be sent after this datagram.
    pub has_backlog: bool,
    /// The parity group that the datagram joins, if it is protected.
    pub parity_group: u64,
}

/// Where a frame's parts are in the datagram. Its length field lies between the two.
#[derive(Debug, Clone, Copy)]
struct FrameOffsets {
    kind: usize,
    body: usize,
}

impl<'a> DatagramBuilder<'a> {
    /// Starts a datagram of at most `max_datagram` bytes, replacing the contents of `bytes`.
    pub fn new(bytes: &'a mut Vec<u8>, envelope: &Envelope, max_datagram: usize) -> Self {
        let trailer_bytes = envelope.begin(bytes);
        let frames_start = bytes.len();
        let limit = max_datagram - trailer_bytes;

        Self {
            bytes,
            frames_start,
            limit,
            capacity: limit - frames_start,
            last_frame: None,
            target_size: None,
            decoded_room: limits::DECODED_BYTES,
            needs_protection: false,
            has_backlog: false,
            parity_group: 0,
        }
    }

    /// Whether no frame has been added.
    pub fn is_empty(&self) -> bool {
        self.last_frame.is_none()
    }

    /// How many bytes of frames fit an empty datagram.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many more bytes of frames fit.
    pub fn room(&self) -> usize {
        self.limit - self.bytes.len()
    }

    /// Whether so little room is left that another message is not worth compressing to see if it
    /// fits.
    pub fn is_nearly_full(&self) -> bool {
        self.room() < self.capacity / NEARLY_FULL_DIVISOR
    }

    /// The encoded frames so far.
    pub fn frames(&self) -> &[u8] {
        &self.bytes[self.frames_start..]
    }

    /// Calls `fill` with `bytes` of the room held back, for a frame that must be added afterwards.
    pub fn with_reserved(&mut self, bytes: usize, fill: impl FnOnce(&mut Self)) {
        // The limit must not fall below the frames that are already there.
        let reserved = bytes.min(self.room());
        self.limit -= reserved;
        fill(self);
        self.limit += reserved;
        self.check_invariants();
    }

    /// Adds a frame and returns `true` if it fits. Otherwise leaves the datagram as it was.
    #[must_use]
    pub fn try_push(&mut self, frame: &Frame<'_>) -> bool {
        // The kind and the length come first, but are known only once the body is encoded. To
        // need no second buffer, encode in place in the order kind, body, length.
        let kind_offset = self.bytes.len();
        let length_offset = kind_offset + 1;
        self.bytes.push(0);
        self.bytes[kind_offset] = frame.emit(self.bytes);
        let length = (self.bytes.len() - length_offset) as u64;
        length.emit(self.bytes);

        // The length counts even though `finish` may remove it, since another frame may follow.
        if self.bytes.len() > self.limit {
            self.bytes.truncate(kind_offset);
            return false;
        }

        // Move the length from behind the body to before it.
        let length_bytes = varint_len(length);
        self.bytes[length_offset..].rotate_right(length_bytes);
        self.last_frame = Some(FrameOffsets {
            kind: kind_offset,
            body: length_offset + length_bytes,
        });
        self.check_invariants();
        true
    }

    /// Completes the datagram, and returns its size.
    pub fn finish(self, envelope: &mut Envelope) -> usize {
        if enabled!(Level::TRACE) {
            for raw in Frames::new(self.frames()).flatten() {
                trace!(kind = raw.name(), bytes = raw.body.len(), "sending frame");
            }
        }

        // Only at this point is it known which frame is the last, and can do without its length.
        if let Some(last) = self.last_frame {
            self.bytes[last.kind] |= EXTENDS_TO_END;
            self.bytes.drain(last.kind + 1..last.body);
        }

        envelope.close(self.bytes);
        self.bytes.len()
    }

    fn check_invariants(&self) {
        debug_assert!((self.frames_start..=self.limit).contains(&self.bytes.len()));
        debug_assert_eq!(self.last_frame.is_none(), self.frames().is_empty());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Discard;
    use crate::names::IncarnationId;
    use crate::wire::GroupTag;
    use crate::wire::frame::examples::every_frame;

    const GOODBYE: u8 = 14;
    const ROSTER_REQUEST: u8 = 13;
    const UNKNOWN_KIND: u8 = 59;

    fn envelope() -> Envelope {
        Envelope::new(IncarnationId(1), GroupTag::default(), None)
    }

    /// Builds a datagram of those frames that fit, and returns it without its envelope.
    fn write(frames: &[Frame<'_>], max_datagram: usize) -> Vec<u8> {
        let mut envelope = envelope();
        let mut datagram = Vec::new();
        let mut builder = DatagramBuilder::new(&mut datagram, &envelope, max_datagram);
        for frame in frames {
            let _ = builder.try_push(frame);
        }
        assert!(builder.finish(&mut envelope) <= max_datagram);

        let mut plaintext = Vec::new();
        let opened = envelope.open(&datagram, &mut plaintext).unwrap();
        opened.frames.to_vec()
    }

    fn read(bytes: &[u8]) -> Vec<Option<Frame<'_>>> {
        Frames::new(bytes)
            .map(|raw| raw.unwrap().parse().unwrap())
            .collect()
    }

    #[test]
    fn every_frame_round_trips() {
        let frames = every_frame();
        let bytes = write(&frames, 9000);

        let expected: Vec<_> = frames.into_iter().map(Some).collect();
        assert_eq!(read(&bytes), expected);
    }

    #[test]
    fn only_the_last_frame_omits_its_length() {
        let bytes = write(&[Frame::Goodbye, Frame::Goodbye], 100);
        assert_eq!(bytes, [GOODBYE, 0, EXTENDS_TO_END | GOODBYE]);
    }

    #[test]
    fn a_frame_that_does_not_fit_leaves_the_datagram_as_it_was() {
        let too_large = Frame::Discover {
            known: vec![IncarnationId(1); 30],
        };
        let bytes = write(&[Frame::Goodbye, too_large], 100);
        assert_eq!(bytes, [EXTENDS_TO_END | GOODBYE]);
    }

    #[test]
    fn reserved_room_is_available_only_afterwards() {
        let mut datagram = Vec::new();
        let mut builder = DatagramBuilder::new(&mut datagram, &envelope(), 100);

        builder.with_reserved(100, |builder| assert!(!builder.try_push(&Frame::Goodbye)));
        assert!(builder.try_push(&Frame::Goodbye));
    }

    #[test]
    fn unknown_kinds_and_fields_are_skipped() {
        let unknown_frame = [UNKNOWN_KIND, 2, 1, 1];
        let with_extra_byte = [EXTENDS_TO_END | ROSTER_REQUEST, 7, 0, 0, 0, 42];
        let bytes = [&unknown_frame[..], &with_extra_byte].concat();

        let target = IncarnationId(7);
        assert_eq!(read(&bytes), [None, Some(Frame::RosterRequest { target })]);
    }

    #[test]
    fn a_length_beyond_the_datagram_ends_the_iteration() {
        let mut frames = Frames::new(&[GOODBYE, 9, GOODBYE, 0]);
        assert!(matches!(frames.next(), Some(Err(Discard::Malformed))));
        assert!(frames.next().is_none());
    }
}
