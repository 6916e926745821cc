//! Spots datagrams that the network has duplicated, and measures how many it loses.
//!
//! Spotting duplicates only saves work. Every frame is harmless when it arrives twice, so a sequence number that is too
//! far from the last to judge is let through.

/// Loss is judged over at least this many datagrams. A jump beyond the most is an outage or a replay.
const SAMPLE: std::ops::Range<u16> = 40..4096;

#[derive(Debug, Default)]
pub(super) struct Window {
    newest: u16,
    /// Bit `n` is the datagram `n` before the newest.
    seen: u64,
    /// Where the present sample of loss starts, how far it reaches, and how many of it have come.
    sample: (u16, u16, u16),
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

    /// Counts a new datagram. At the end of each sample, gives the percentage that was lost.
    pub fn measure(&mut self, sequence: u16) -> Option<u32> {
        let (start, span, count) = &mut self.sample;
        (*span, *count) = (sequence.wrapping_sub(*start).max(*span), count.saturating_add(1));
        if *span < SAMPLE.start {
            return None;
        }
        let (_, span, count) = std::mem::replace(&mut self.sample, (sequence, 0, 0));
        (SAMPLE.contains(&span) && count > 1)
            .then(|| u32::from(span.saturating_sub(count)) * 100 / u32::from(span))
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
