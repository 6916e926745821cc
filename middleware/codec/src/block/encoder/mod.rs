//! The sending end: a codebook, the learner that fills it, and the blocks that are coded
//! with it.
//!
//! For each message that is pushed into a [`Block`]:
//!
//! 1. The learner finds the template that the message fits, if there is one.
//! 2. [`message`] writes it with that template. Unless the result is clearly good, it
//!    also tries the [`alternatives`], and keeps the smallest.
//! 3. [`builder`] checks that the block is still within its size limit, and tells the
//!    learner what the message cost.
//! 4. The learner does a small step of its work.
//!
//! When the block is finished, any template that has been learnt goes into the codebook.

mod alternatives;
mod builder;
mod message;
mod tally;

use alternatives::Alternatives;
pub use builder::Block;
use builder::Transmission;
pub use tally::Tally;

use super::method::Method;
use super::packed;
use super::packer::Packer;
use crate::codebook::{Announcement, Codebook, EntryReport};
use crate::entropy::{COST_PER_BYTE, RangeWriter};
use crate::learn::Learner;
use crate::model_id::ModelId;
use crate::model_set::ModelSet;
use crate::options::{Codec, Options};
use crate::phrase::MAX_TEXT;
use crate::slot::Slot;
use crate::template::BlockState;

/// Codes one stream of messages, and learns from it. The [crate's documentation](crate)
/// has an example.
#[derive(Debug)]
pub struct Encoder {
    codec: Codec,
    codebook: Codebook,
    learner: Learner,
    alternatives: Alternatives,
    /// Indexed by method.
    tallies: [Tally; Method::ALL.len()],

    // These belong to the open block. They are kept here so that their buffers are reused.
    writer: RangeWriter,
    state: BlockState,
}

impl Encoder {
    /// An encoder with an empty codebook.
    pub fn new(options: Options) -> Self {
        let mut encoder = Self {
            codec: options.codec,
            codebook: Codebook::new(&options),
            learner: Learner::default(),
            alternatives: Alternatives::default(),
            tallies: Default::default(),
            writer: RangeWriter::default(),
            state: BlockState::new(ModelSet::new(&options)),
        };
        encoder.choose_model(|_| true);
        encoder
    }

    /// Chooses the text model and the schema to code with. `is_shared` says whether every
    /// receiver has the one with a given id. Until this is called, they are assumed to
    /// have them all.
    ///
    /// The model in the options is preferred to the built-in one. If neither is shared,
    /// text is coded by other methods.
    pub fn choose_model(&mut self, is_shared: impl Fn(ModelId) -> bool) {
        self.state.models.choose(is_shared);
        self.learner
            .set_text_model(self.state.models.shared_model().cloned());
    }

    /// Says that delivering an announcement costs `copies` times its size, plus
    /// `extra_bytes`. The encoder announces only what it expects to save more than that.
    pub fn set_announcement_cost(&mut self, copies: u32, extra_bytes: u32) {
        self.learner.set_announcement_cost(copies, extra_bytes);
    }

    /// Starts a block of new messages.
    #[inline]
    pub fn block(&mut self) -> Block<'_> {
        Block::new(self, Transmission::First)
    }

    /// Starts a block of messages that have been coded before, as for a retransmission.
    /// They are neither learnt from nor tallied again.
    pub fn repeat_block(&mut self) -> Block<'_> {
        Block::new(self, Transmission::Repeat)
    }

    /// Codes a message that does not fit in a block, for [`unpack`](crate::unpack).
    pub fn pack(&mut self, message: &[u8]) -> Vec<u8> {
        if message.len() <= MAX_TEXT {
            self.learn_without_sending(message);
        }
        let (method, packed) = packed::pack(self.codec, message);
        self.tallies[method as usize].record(message, packed.len() as u64 * COST_PER_BYTE);
        packed
    }

    /// Like [`pack`](Self::pack), for a message that has been coded before.
    pub fn repeat_pack(&self, message: &[u8]) -> Vec<u8> {
        let (_, packed) = packed::pack(self.codec, message);
        packed
    }

    /// Starts to [pack](Self::pack) a message a slice at a time. This is for a message so large
    /// that packing it at once would take too long, and nothing is learnt from it.
    pub fn packer<M: AsRef<[u8]>>(&self, message: M) -> Packer<M> {
        Packer::new(self.codec, message)
    }

    /// Like [`Packer::finish`], and tallies the message, which must not have been coded before.
    pub fn finish_packing<M: AsRef<[u8]> + Clone>(&mut self, mut packer: Packer<M>) -> Vec<u8> {
        while !packer.is_done() {
            packer.step();
        }
        let message = packer.message().clone();
        let tally = &mut self.tallies[packer.method() as usize];
        let packed = packer.finish();
        tally.record(message.as_ref(), packed.len() as u64 * COST_PER_BYTE);
        packed
    }

    /// Takes the next change to the codebook, which the caller must deliver to every
    /// receiver. The encoder does not use it until it is [confirmed](Self::confirm).
    pub fn poll_announcement(&mut self) -> Option<Announcement> {
        self.codebook.poll_announcement()
    }

    /// Starts using the oldest announcement that has been polled and not yet confirmed.
    pub fn confirm(&mut self) {
        self.codebook.confirm();
    }

    /// What `method` has coded so far.
    pub fn tally(&self, method: Method) -> Tally {
        self.tallies[method as usize]
    }

    /// The number of messages that have been coded with this [slot](Announcement::slot).
    pub fn uses(&self, slot: u8) -> u64 {
        self.codebook.message_count(Slot(slot))
    }

    /// The bytes of announced text and statistics in the codebook.
    pub fn codebook_bytes(&self) -> usize {
        self.codebook.size()
    }

    /// Describes the entries that are in use.
    pub fn report(&self) -> Vec<EntryReport> {
        self.codebook.report()
    }

    /// Whether `message` can have a template, and so goes to the learner.
    #[inline]
    fn learns_from(&self, message: &[u8]) -> bool {
        self.codec.learns() && message.len() <= MAX_TEXT
    }

    /// Shows `message` to the learner by coding a block that is thrown away. With a
    /// template, the next message of its kind may be small enough for a block.
    fn learn_without_sending(&mut self, message: &[u8]) {
        let tallies = self.tallies;
        let mut block = self.block();
        block.push_within(message, usize::MAX);
        block.finish(&mut Vec::new());
        self.tallies = tallies;
    }
}
