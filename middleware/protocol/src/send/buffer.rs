//! Numbered messages that are held so that they can be sent, and the interface to a set of them.
//!
//! A lane's outbox and the history of another member's messages are both a [`MessageBuffer`]. So
//! one [`Packetizer`](super::Packetizer) serves first transmissions, repairs and relayed history.

use bytes::Bytes;

use crate::limits::BOOKKEEPING_BYTES;
use crate::message::Attribution;
use crate::time::Timestamp;
use crate::wire::MessageChecksum;

/// A message that is queued for sending, or kept so that it can be sent again.
#[derive(Debug, Clone)]
pub(crate) struct BufferedMessage {
    /// The message's sequence number on its lane.
    pub number: u64,
    /// The uncompressed payload.
    pub bytes: Bytes,
    /// When a reliable message was sent, by its sender's wall clock. Zero on the other lanes.
    pub timestamp: Timestamp,
    /// When the message was sent, in this member's
    /// [local time](crate::context::Context::local_time). Zero on lanes where age does not matter.
    pub sent_local: Timestamp,
    /// The message's author, if this member is a link that only forwards it. It is boxed because
    /// most messages have none.
    pub attribution: Option<Box<Attribution>>,
}

impl BufferedMessage {
    /// A message without an attribution.
    #[inline]
    pub fn new(number: u64, bytes: Bytes, timestamp: Timestamp, sent_local: Timestamp) -> Self {
        Self {
            number,
            bytes,
            timestamp,
            sent_local,
            attribution: None,
        }
    }

    /// The bytes that the message counts for against the limits on queues and history.
    pub fn cost(&self) -> usize {
        self.bytes.len() + BOOKKEEPING_BYTES
    }

    /// The CRC-32C of the timestamp and the payload. It tells apart two messages that were given
    /// the same number by two copies of a store.
    pub fn checksum(&self) -> MessageChecksum {
        MessageChecksum {
            number: self.number,
            checksum: crc32c::crc32c_append(self.timestamp_crc(), &self.bytes),
        }
    }

    /// The [checksum](Self::checksum), from the CRC-32C of the payload alone.
    pub fn checksum_from(&self, payload_crc: u32) -> MessageChecksum {
        MessageChecksum {
            number: self.number,
            checksum: crc32c::crc32c_combine(self.timestamp_crc(), payload_crc, self.bytes.len()),
        }
    }

    /// The state of the [checksum](Self::checksum) before the payload.
    pub fn timestamp_crc(&self) -> u32 {
        crc32c::crc32c(&self.timestamp.0.to_le_bytes())
    }
}

/// Messages in ascending order of number. Some numbers may be missing.
pub(crate) trait MessageBuffer {
    /// The messages whose numbers are `number` or higher.
    fn iter_from(&self, number: u64) -> impl Iterator<Item = &BufferedMessage> + Clone;

    /// The message with exactly this number, if it is held.
    fn get(&self, number: u64) -> Option<&BufferedMessage> {
        let next = self.iter_from(number).next();
        next.filter(|message| message.number == number)
    }

    /// The *packed* form of a message that is sent in fragments: its payload, compressed whole.
    fn packed(&self, number: u64) -> Option<&[u8]>;

    /// Keeps the packed form of a message, so that all its fragments are cut from the same bytes.
    fn set_packed(&mut self, number: u64, packed: Vec<u8>);
}
