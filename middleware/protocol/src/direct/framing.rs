//! The framing of the blocks and fragments of a direct stream.

use std::collections::VecDeque;

use crate::send::{BufferedMessage, Framing};
use crate::time::Timestamp;
use crate::wire::{Content, DirectFrame, Frame, LaneFrame, Position, StreamHeader};

/// What the packetizer needs to know about a stream in order to write one frame.
pub(super) struct StreamFraming<'a> {
    pub header: StreamHeader,
    pub epoch: Timestamp,
    pub sent: Position,
    /// What each message of the outbox is, from the one at `floor` on.
    pub contents: &'a VecDeque<Content>,
    pub floor: u64,
    /// The place in the stream of the frame's first message, which must be in the outbox.
    pub first: u64,
}

impl StreamFraming<'_> {
    fn content(&self, place: u64) -> Content {
        self.contents[(place - self.floor) as usize]
    }
}

impl Framing for StreamFraming<'_> {
    const EXTRA_BYTES: usize = DirectFrame::MAX_HEADER_BYTES;

    fn epoch(&self) -> Timestamp {
        self.epoch
    }

    fn now(&self) -> Timestamp {
        // Only attributions have ages, and a stream has none.
        Timestamp::default()
    }

    fn is_prepacked(&self) -> bool {
        self.content(self.first) == Content::Announcement
    }

    fn is_repeat(&self, start: Position) -> bool {
        start < self.sent
    }

    /// A block describes only its first message, and the others must follow from that.
    fn may_follow(&self, last: &BufferedMessage, next: &BufferedMessage) -> bool {
        next.number == self.first
            || self.content(next.number) == self.content(last.number).successor()
    }

    fn wrap<'a>(&self, frame: LaneFrame<'a>, _last: &BufferedMessage) -> Frame<'a> {
        let content = self.content(self.first);
        Frame::Direct(DirectFrame::Data(self.header, content, frame))
    }
}
