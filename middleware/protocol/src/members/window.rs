//! Spots datagrams that the network has duplicated.
//!
//! This only saves work. Every frame is harmless when it arrives twice, so a sequence number that is too
//! far from the last to judge is let through.

#[derive(Debug, Default)]
pub(super) struct Window {
    newest: u16,
    /// Bit `n` is the datagram `n` before the newest.
    seen: u64,
}

impl Window {
    /// Notes a sequence number, and says whether it is new.
    pub fn insert(&mut self, sequence: u16) -> bool {
        let bit = 1u64.checked_shl(self.newest.wrapping_sub(sequence).into());
        if let Some(bit) = bit.filter(|_| self.seen != 0) {
            let is_new = self.seen & bit == 0;
            self.seen |= bit;
            return is_new;
        }
        self.seen = self.seen.checked_shl(sequence.wrapping_sub(self.newest).into()).unwrap_or(0) | 1;
        self.newest = sequence;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duplicates_are_spotted_across_the_wrap_and_out_of_order() {
        let mut window = Window::default();
        let verdicts =
            [65_534, 1, 65_535, 65_534, 0, 1, 65_535, 500, 1].map(|sequence| window.insert(sequence));
        assert_eq!(verdicts, [true, true, true, false, true, false, false, true, true]);
    }
}
