//! The fixed limits, which no setting changes.
//!
//! They bound the memory and work that other members can cause. `docs/limits.md` says what
//! happens when each is reached.

/// The most bytes in one message.
pub const MESSAGE_BYTES: usize = 16 << 20;
/// The most bytes in the name of a member or channel.
pub const NAME_BYTES: usize = 64;
/// The most bytes in the key of a latest value.
pub const KEY_BYTES: usize = 255;
/// The most keys that one member has in one channel.
pub const KEYS: usize = 4096;
/// The most channels that one member is in.
pub const CHANNELS: usize = 1024;
/// The most other members that one member keeps track of.
pub const MEMBERS: usize = 1024;

// Links.

/// The most remote members that one link represents in one channel.
pub(crate) const REMOTE_MEMBERS: usize = 512;
/// The most links between two members that can still see each other.
pub(crate) const HOPS: usize = 8;

// Direct messages.

/// The most direct streams that an endpoint reads, and that a side of a link writes.
pub(crate) const DIRECT_STREAMS: usize = 4096;
/// The bytes of direct messages that a link holds for one direction before it takes no more.
pub(crate) const DIRECT_LINK_BYTES: usize = 64 << 20;
/// The most bytes of received direct messages that are incomplete, or wait to be taken.
pub(crate) const DIRECT_BUFFER_BYTES: usize = 128 << 20;
/// No direct message is accepted while this many outcomes wait to be polled.
pub(crate) const DIRECT_OUTCOMES: usize = 65_536;

// One datagram.

/// The most bytes that the blocks of one datagram may decode to. It bounds the work that a small,
/// highly compressed datagram can cause.
pub(crate) const DECODED_BYTES: usize = 256 << 10;
/// The most messages in one block.
pub(crate) const BLOCK_MESSAGES: usize = 4096;
/// The largest message that goes in a block. A larger one is sent in fragments, however well it
/// would compress.
pub(crate) const BLOCK_MESSAGE_BYTES: usize = 4096;

// One call.

/// The largest message that is packed, copied or checksummed in one call. The work on a larger one
/// is done in slices.
pub(crate) const UNSLICED_BYTES: usize = 64 << 10;
/// The most messages that wait to be unpacked, and frames that wait behind them.
pub(crate) const BACKLOG: usize = 4096;

// Memory budgets, each shared by all peers.

/// The most bytes of received data that wait for a missing message, fragment or template.
pub(crate) const RECEIVE_BUFFER_BYTES: usize = 128 << 20;
/// The most bytes that the peers' codebooks take.
pub(crate) const CODEBOOKS_BYTES: usize = 256 << 20;
/// The most bytes that the peers' lists of channels take.
pub(crate) const ROSTERS_BYTES: usize = 64 << 20;
/// What a queued or retained message is assumed to cost beyond its payload.
pub(crate) const BOOKKEEPING_BYTES: usize = 64;

// Bookkeeping.

/// The most separate ranges of received messages that a reader records for one stream.
pub(crate) const RANGES: usize = 4096;
/// The most departed origins in one channel whose position is remembered although none of their
/// messages is still held.
pub(crate) const EMPTY_ORIGINS: usize = 16_384;
/// The most origins, in all the channels that a subscriber has left, whose position it remembers.
pub(crate) const BOOKMARKS: usize = 16_384;
/// How far a channel's stored history may exceed its limit, to keep messages that the app has yet
/// to take. It is more than the queues that a node keeps for an app.
pub(crate) const UNREAD_BYTES: usize = 96 << 20;
/// The most notices that wait to be polled.
pub(crate) const NOTICES: usize = 64;
/// The most entries in each table that outlives its subjects, such as those of ended incarnations
/// and of departed readers.
pub(crate) const REMEMBERED: usize = 4096;
