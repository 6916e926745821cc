//! The range coder. It works a word at a time but ends on the fewest bytes that identify the
//! interval, because a reader supplies zeros after the end.

use crate::error::{Result, ensure};
use crate::word::word_at;

/// Probabilities are multiples of `1 / ONE`.
pub(crate) const ONE: u32 = 1 << PRECISION;
const PRECISION: u32 = 15;
/// The most raw bits that one step takes.
const RAW_STEP: u32 = 20;

/// Costs are counted in sixteenths of a bit.
pub(crate) const BIT: u32 = 16;

#[derive(Debug, Clone)]
pub(crate) struct Writer {
    words: Vec<u32>,
    /// The interval's start, and above its 64 bits a carry that the words have yet to take.
    low: u128,
    range: u64,
}

/// A place to which a [`Writer`] can return.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mark {
    len: usize,
    last: Option<u32>,
    low: u128,
    range: u64,
}

impl Default for Writer {
    fn default() -> Self {
        Self { words: Vec::new(), low: 0, range: u64::MAX }
    }
}

impl Writer {
    #[inline]
    fn narrow(&mut self, offset: u64, range: u64) {
        (self.low, self.range) = (self.low + u128::from(offset), range);
        if range >> 32 == 0 {
            self.shift();
        }
    }

    #[inline(never)]
    fn shift(&mut self) {
        let low = self.settle();
        self.words.push((low >> 32) as u32);
        (self.low, self.range) = ((low << 32).into(), self.range << 32);
    }

    /// Gives the words their carry, and returns the rest of `low`.
    #[inline]
    fn settle(&mut self) -> u64 {
        let mut carries = self.low >> 64 != 0;
        for word in self.words.iter_mut().rev() {
            (*word, carries) = word.overflowing_add(carries.into());
            if !carries {
                break;
            }
        }
        self.low as u64
    }

    /// Writes the symbol that owns `bounds[symbol]..bounds[symbol + 1]`.
    #[inline]
    pub fn symbol(&mut self, bounds: &[u16], symbol: usize) {
        let (start, end) = (u64::from(bounds[symbol]), u64::from(bounds[symbol + 1]));
        let unit = self.range >> PRECISION;
        self.narrow(unit * start, unit * (end - start));
    }

    /// Writes one of the symbols whose weights have these running totals, below 2²⁰.
    #[inline]
    pub fn weighted<const N: usize>(&mut self, totals: &[u32; N], symbol: usize) {
        let unit = self.range / u64::from(totals[N - 1]);
        let start = symbol.checked_sub(1).map_or(0, |before| totals[before]);
        self.narrow(unit * u64::from(start), unit * u64::from(totals[symbol] - start));
    }

    /// Writes a flag that is true with probability `chance / ONE`.
    #[inline]
    pub fn flag(&mut self, chance: u16, flag: bool) {
        let split = (self.range >> PRECISION) * u64::from(chance);
        if flag { self.narrow(0, split) } else { self.narrow(split, self.range - split) }
    }

    /// Writes the low `count` bits of `value`, highest first.
    #[inline]
    pub fn bits(&mut self, mut count: u32, value: u64) {
        while count > RAW_STEP {
            count -= RAW_STEP;
            self.few_bits(RAW_STEP, value >> count);
        }
        self.few_bits(count, value);
    }

    #[inline]
    fn few_bits(&mut self, count: u32, value: u64) {
        let unit = self.range >> count;
        self.narrow(unit * (value & ((1 << count) - 1)), unit);
    }

    /// Writes any number, small ones cheaply: its length in bits, then those bits but the first.
    pub fn number(&mut self, value: u64) {
        let length = bit_length(value);
        for step in 0..=length / 3 {
            self.bits(1, u64::from(step < length / 3));
        }
        self.symbol(&THIRDS, length as usize % 3);
        self.bits(length.saturating_sub(1), value);
    }

    /// Writes a number that is likely to be large.
    pub fn signed(&mut self, value: i64) {
        let folded = (value << 1 ^ value >> 63) as u64;
        let length = bit_length(folded);
        self.number(length.into());
        self.bits(length.saturating_sub(1), folded);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        bytes.iter().for_each(|&byte| self.bits(8, byte.into()));
    }

    /// What has been written so far, in units of [`BIT`].
    #[inline]
    pub fn cost(&self) -> u64 {
        let zeros = self.range.leading_zeros();
        let fraction = (self.range << zeros >> 59) as u32 & 15;
        self.words.len() as u64 * u64::from(32 * BIT) + u64::from((zeros + 1) * BIT - fraction)
    }

    /// The most bytes that [`finish`](Self::finish) would give now.
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len() * 4 + self.range.leading_zeros() as usize / 8 + 1
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark { len: self.words.len(), last: self.words.last().copied(), low: self.low, range: self.range }
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.words.truncate(mark.len);
        // Intervals nest, so at most one carry has reached the words before the mark.
        if self.words.last().copied() != mark.last {
            for word in self.words.iter_mut().rev() {
                *word = word.wrapping_sub(1);
                if *word != u32::MAX {
                    break;
                }
            }
        }
        (self.low, self.range) = (mark.low, mark.range);
    }

    /// Appends the coded bytes to `out` and starts afresh.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        // The range has more bits than `spare`, so the interval holds a number that ends in that many zeros.
        // It may hold one that ends in a byte more, and then no other such.
        let spare = self.range.ilog2() / 8 * 8;
        let rounder = (self.low as u64).wrapping_neg() & u64::MAX >> (56 - spare);
        let offset = if rounder < self.range { rounder } else { rounder & !(u64::MAX << spare) };
        self.low += u128::from(offset);
        let (last, start) = (self.settle(), out.len());
        self.words.iter().for_each(|word| out.extend_from_slice(&word.to_be_bytes()));
        out.extend_from_slice(&last.to_be_bytes());
        out.truncate(out.len() - last.trailing_zeros() as usize / 8);
        while out.len() > start && out.last() == Some(&0) {
            out.pop();
        }
        self.clear();
    }

    #[inline]
    pub fn clear(&mut self) {
        self.words.clear();
        (self.low, self.range) = (0, u64::MAX);
    }
}

const THIRDS: [u16; 4] = [0, 10_923, 21_845, 32_768];

#[inline]
pub(crate) fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Reads what a [`Writer`] wrote. Any bytes read as something, so callers bound their own loops.
#[derive(Debug)]
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    code: u64,
    range: u64,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes.get(8..).unwrap_or_default(),
            code: word_at(bytes, 0).swap_bytes(),
            range: u64::MAX,
        }
    }

    #[inline(never)]
    fn word(&mut self) -> u64 {
        let word = word_at(self.rest, 0).swap_bytes() >> 32;
        self.rest = self.rest.get(4..).unwrap_or_default();
        word
    }

    #[inline]
    fn narrow(&mut self, offset: u64, range: u64) {
        (self.code, self.range) = (self.code - offset, range);
        if range >> 32 == 0 {
            (self.code, self.range) = (self.code << 32 | self.word(), range << 32);
        }
    }

    #[inline(always)]
    pub fn symbol(&mut self, bounds: &[u16]) -> usize {
        let unit = self.range >> PRECISION;
        let target = (self.code / unit).min(u64::from(ONE) - 1) as u16;
        self.take(bounds, bounds[1..].partition_point(|&bound| bound <= target))
    }

    /// Like [`symbol`](Self::symbol), and faster for a few dozen symbols because it compares them all at once.
    #[inline(always)]
    pub fn one_of_many<const N: usize>(&mut self, bounds: &[u16; N]) -> usize {
        let unit = self.range >> PRECISION;
        let target = (self.code / unit).min(u64::from(ONE) - 1) as i16;
        let above: u16 = bounds[1..N - 1].iter().map(|&bound| u16::from(bound as i16 > target)).sum();
        self.take(bounds, (N - 2).saturating_sub(above.into()))
    }

    #[inline(always)]
    fn take(&mut self, bounds: &[u16], symbol: usize) -> usize {
        let (start, end) = (u64::from(bounds[symbol]), u64::from(bounds[symbol + 1]));
        let unit = self.range >> PRECISION;
        self.narrow(unit * start, unit * (end - start));
        symbol
    }

    #[inline]
    pub fn weighted<const N: usize>(&mut self, totals: &[u32; N]) -> usize {
        let unit = self.range / u64::from(totals[N - 1]);
        let symbol = totals[..N - 1].iter().filter(|&&total| unit * u64::from(total) <= self.code).count();
        let start = symbol.checked_sub(1).map_or(0, |before| totals[before]);
        self.narrow(unit * u64::from(start), unit * u64::from(totals[symbol] - start));
        symbol
    }

    /// Like [`symbol`](Self::symbol), and faster for a few symbols because it does not divide.
    #[inline(always)]
    pub fn one_of_few<const N: usize>(&mut self, bounds: &[u16; N]) -> usize {
        let unit = self.range >> PRECISION;
        self.take(
            bounds,
            bounds[1..N - 1].iter().take_while(|&&bound| unit * u64::from(bound) <= self.code).count(),
        )
    }

    #[inline]
    pub fn flag(&mut self, chance: u16) -> bool {
        let split = (self.range >> PRECISION) * u64::from(chance);
        let flag = self.code < split;
        if flag {
            self.narrow(0, split);
        } else {
            self.narrow(split, self.range - split);
        }
        flag
    }

    pub fn bits(&mut self, mut count: u32) -> u64 {
        let mut value = 0;
        while count > RAW_STEP {
            count -= RAW_STEP;
            value = value << RAW_STEP | self.few_bits(RAW_STEP);
        }
        value << count | self.few_bits(count)
    }

    #[inline]
    fn few_bits(&mut self, count: u32) -> u64 {
        let unit = self.range >> count;
        let value = (self.code / unit).min((1 << count) - 1);
        self.narrow(unit * value, unit);
        value
    }

    /// Reads the rest of a number whose length in bits is known.
    #[inline(always)]
    pub fn of_length(&mut self, length: u32) -> u64 {
        match length {
            0 | 1 => length.into(),
            2..=RAW_STEP => 1 << (length - 1) | self.few_bits(length - 1),
            _ => 1 << (length - 1) | self.bits(length - 1),
        }
    }

    /// Reads a number, which must not exceed `most`.
    pub fn number(&mut self, most: usize) -> Result<usize> {
        let mut length = 0;
        while length <= 64 && self.bits(1) == 1 {
            length += 3;
        }
        length += self.symbol(&THIRDS) as u32;
        ensure(length <= 64, "a number is too long")?;
        let value = self.of_length(length);
        ensure(value <= most as u64, "a number is out of range")?;
        Ok(value as usize)
    }

    pub fn signed(&mut self) -> Result<i64> {
        let length = self.number(64)?;
        let folded = self.of_length(length as u32);
        Ok((folded >> 1) as i64 ^ -((folded & 1) as i64))
    }

    pub fn bytes(&mut self, most: usize, out: &mut Vec<u8>) -> Result<()> {
        let count = self.number(most)?;
        out.extend((0..count).map(|_| self.bits(8) as u8));
        Ok(())
    }
}

/// Either end of the coder, for models that do the same work to write and to read.
pub(crate) trait Coder {
    /// Writes `flag` and returns it, or ignores it and returns the flag that was read.
    fn code(&mut self, chance: u16, flag: bool) -> bool;
}

impl Coder for Writer {
    #[inline]
    fn code(&mut self, chance: u16, flag: bool) -> bool {
        self.flag(chance, flag);
        flag
    }
}

impl Coder for Reader<'_> {
    #[inline]
    fn code(&mut self, chance: u16, _: bool) -> bool {
        self.flag(chance)
    }
}

/// A probability that follows the flags coded with it, quickly at first.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Adaptive {
    chance: u16,
    seen: u8,
}

impl Adaptive {
    /// `65536 / (seen + 1.5)`: the share of the error by which one flag moves the probability.
    const RATES: [i32; 64] = {
        let (mut rates, mut seen) = ([0; 64], 0);
        while seen < 64 {
            rates[seen] = 131_072 / (2 * seen as i32 + 3);
            seen += 1;
        }
        rates
    };

    /// Starts at `percent`, trusting it as much as `seen` flags.
    pub const fn new(percent: u32, seen: u8) -> Self {
        Self { chance: (ONE * percent / 100) as u16, seen }
    }

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, flag: bool) -> bool {
        let flag = coder.code(self.chance, flag);
        self.update(flag);
        flag
    }

    /// Codes a flag whose odds a second context shifts.
    #[inline(always)]
    pub fn code_with(&mut self, bias: &mut Bias, coder: &mut impl Coder, flag: bool) -> bool {
        let (chance, one) = (i32::from(self.chance), ONE as i32);
        let shifted = (chance + ((((chance * (one - chance)) >> PRECISION) * i32::from(bias.0)) >> 12))
            .clamp(32, one - 32);
        let flag = coder.code(shifted as u16, flag);
        bias.0 = (i32::from(bias.0) + ((i32::from(flag) * one - shifted) >> 8)).clamp(-4096, 4096) as i16;
        self.update(flag);
        flag
    }

    #[inline(always)]
    fn update(&mut self, flag: bool) {
        let goal = if flag { ONE as i32 - 32 } else { 32 };
        let step = (goal - i32::from(self.chance)) * Self::RATES[usize::from(self.seen & 63)] / 65_536;
        self.chance = (i32::from(self.chance) + step) as u16;
        self.seen += u8::from(self.seen < 63);
    }
}

/// A learnt shift of the odds: a probability `p` moves by `p × (1 − p) × bias / 4096`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bias(i16);

impl Bias {
    pub const NONE: Self = Self(0);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn what_is_written_after_a_rewind_reads_back(
            steps in prop::collection::vec((any::<i64>(), 0..64u32, 1..32_767u16, any::<bool>()), 0..60),
        ) {
            let mut writer = Writer::default();
            for &(value, shift, chance, flag) in &steps {
                let mark = writer.mark();
                writer.bits(shift, u64::MAX);
                writer.rewind(mark);
                writer.signed(value >> shift);
                writer.flag(chance, flag);
            }
            let (most, mut bytes) = (writer.len(), Vec::new());
            writer.finish(&mut bytes);
            prop_assert!(bytes.len() <= most);
            let mut reader = Reader::new(&bytes);
            for &(value, shift, chance, flag) in &steps {
                prop_assert_eq!(reader.signed(), Ok(value >> shift));
                prop_assert_eq!(reader.flag(chance), flag);
            }
        }
    }

    #[test]
    fn a_rewind_undoes_a_carry_through_several_words() {
        let mut writer =
            Writer { words: vec![7, u32::MAX, u32::MAX], low: (u64::MAX - 9).into(), range: 1 << 33 };
        let mark = writer.mark();
        writer.bits(4, 15);
        assert_eq!(writer.words[..3], [8, 0, 0]);
        writer.rewind(mark);
        assert_eq!(writer.words, [7, u32::MAX, u32::MAX]);
    }
}
