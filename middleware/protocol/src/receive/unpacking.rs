//! Turns the fragments of a complete message into its payload, a slice at a time.

use std::ops::Range;

use tersecast_codec::Unpacker;

use super::assembler::{Completion, Parts, Reassembled};
use crate::context::Context;
use crate::message::Whole;
use crate::wire::Position;

/// A message that is being unpacked. Its fragments count against the budget until they are read.
#[derive(Debug)]
pub(crate) struct Unpacking {
    unpacker: Unpacker<Parts>,
    completion: Completion,
    is_corrupt: bool,
}

/// The outcome of unpacking a message.
#[derive(Debug)]
pub(crate) struct Unpacked {
    /// `None` if the message is corrupt.
    pub whole: Option<Whole>,
    pub completion: Completion,
}

impl Unpacking {
    pub fn new(message: Reassembled) -> Self {
        Self {
            unpacker: Unpacker::new(message.parts, message.length),
            completion: message.completion,
            is_corrupt: false,
        }
    }

    /// Does one slice of the work. Returns whether none is left.
    pub fn step(&mut self, context: &mut Context) -> bool {
        match self.unpacker.step() {
            Ok(bytes) => context.add_work(bytes),
            Err(_) => self.is_corrupt = true,
        }
        self.is_corrupt || self.unpacker.is_done()
    }

    /// Does whatever work is left, and returns the outcome.
    pub fn finish(mut self, context: &mut Context) -> Unpacked {
        while !self.is_corrupt && !self.step(context) {}

        let mut whole = None;
        let crc = self.unpacker.checksum();
        if !self.is_corrupt
            && let Ok(bytes) = self.unpacker.finish()
        {
            let bytes = bytes.into();
            whole = Some(Whole { bytes, crc });
        }
        Unpacked {
            whole,
            completion: self.completion,
        }
    }
}

impl Unpacked {
    /// The message's number on its lane.
    pub fn number(&self) -> u64 {
        self.completion.span.start.number()
    }

    /// The positions of the fragment that completed the message.
    pub fn span(&self) -> Range<Position> {
        self.completion.span.clone()
    }
}
