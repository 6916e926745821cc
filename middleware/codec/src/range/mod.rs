//! The range coder. It works a word at a time but ends on the fewest bytes that identify the
//! interval, because a reader supplies zeros after the end.

mod adaptive;
mod reader;
mod writer;

pub(crate) use adaptive::{Adaptive, Bias, RATES};
pub(crate) use reader::Reader;
pub(crate) use writer::{Mark, Writer};

/// Probabilities are multiples of `1 / ONE`.
pub(crate) const ONE: u32 = 1 << PRECISION;
const PRECISION: u32 = 15;
/// The most raw bits that one step takes.
const RAW_STEP: u32 = 20;

/// Costs are counted in sixteenths of a bit.
pub(crate) const BIT: u32 = 16;

const THIRDS: [u16; 4] = [0, 10_923, 21_845, 32_768];

#[inline]
pub(crate) fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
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
}
