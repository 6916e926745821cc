//! Ranks the bytes that may come next, by what followed the same context in earlier text.

use super::window::{ORDERS, Window};

/// How many positions of each chain are looked at, in each window.
const DEPTHS: [usize; 2] = [12, 12];
/// Contexts are compared this far back.
pub(super) const LONGEST: usize = 32;
const MOST: usize = 12;

/// A position in the block's own window (0) or in the primer's (1).
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Place {
    pub window: u8,
    pub at: u16,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Guess {
    pub byte: u8,
    /// The longest context that this byte has followed, and where.
    pub length: u8,
    pub place: Place,
    pub weight: u32,
}

#[derive(Debug, Default)]
pub(super) struct Guesses {
    list: [Guess; MOST],
    count: usize,
    /// The weight of the guesses that have not been taken.
    pub weight: u32,
}

impl Guesses {
    /// Gathers guesses for the byte after the end of `own`, which is known not to be `excluded`.
    #[inline]
    pub fn gather(own: &Window, primer: Option<&Window>, excluded: Option<u8>) -> Self {
        let mut guesses = Self::default();
        let context = own.context(own.len());
        for (index, window) in [Some(own), primer].into_iter().flatten().enumerate() {
            for chain in 0..2 {
                for at in window.chain(context, chain).take(DEPTHS[chain]) {
                    let byte = window.text()[at];
                    let near = (window.context(at) ^ context).trailing_zeros() as usize / 8;
                    let in_longer_chain = chain == 1 && near >= ORDERS[0];
                    if near >= ORDERS[chain] && !in_longer_chain && Some(byte) != excluded {
                        let length = if near < 8 { near } else { shared_suffix(own, window, at) };
                        guesses.add(byte, length, Place { window: index as u8, at: at as u16 });
                    }
                }
            }
        }
        guesses
    }

    #[inline]
    fn add(&mut self, byte: u8, length: usize, place: Place) {
        // Text from the same block is a better guide than announced text.
        let weight = (length * length * length) as u32 * if place.window == 0 { 3 } else { 1 };
        let length = length as u8;
        if let Some(known) = self.list[..self.count].iter_mut().find(|guess| guess.byte == byte) {
            known.weight += weight;
            if length > known.length {
                (known.length, known.place) = (length, place);
            }
        } else if self.count < MOST {
            self.list[self.count] = Guess { byte, length, place, weight };
            self.count += 1;
        } else {
            return;
        }
        self.weight += weight;
    }

    /// Removes the heaviest guess; among equals, the one found first.
    #[inline]
    pub fn take_best(&mut self) -> Option<Guess> {
        let best = self.list[..self.count].iter_mut().rev().max_by_key(|guess| guess.weight)?;
        let guess = *best;
        best.weight = 0;
        self.weight -= guess.weight;
        (guess.weight > 0).then_some(guess)
    }
}

fn shared_suffix(own: &Window, other: &Window, at: usize) -> usize {
    let mut length = 8;
    while length < LONGEST && at.min(own.len()) >= length + 8 {
        let difference = own.context(own.len() - length) ^ other.context(at - length);
        length += difference.trailing_zeros() as usize / 8;
        if difference != 0 {
            break;
        }
    }
    length
}
