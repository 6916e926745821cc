//! How much of a message has been transferred, as a fixed-point fraction.

/// The part of a message that has got somewhere, in 65,536ths. It is always less than the whole.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share(pub u16);

impl Share {
    /// The whole of a message, in the units of a share.
    pub const WHOLE: u64 = 1 << u16::BITS;

    /// `part` out of `whole`, or the largest share if that is all of it.
    pub fn of(part: u64, whole: u64) -> Self {
        let units = part.saturating_mul(Self::WHOLE) / whole.max(1);
        Self(u16::try_from(units).unwrap_or(u16::MAX))
    }

    /// How much of a message comes before its fragment `index`. That is none if the `count` of its
    /// fragments is not known.
    pub fn of_fragments(index: u16, count: Option<usize>) -> Self {
        match count {
            Some(count) => Self::of(index.into(), count as u64),
            None => Self::default(),
        }
    }

    /// This share of a message of `bytes`, rounded down.
    pub fn of_bytes(self, bytes: u64) -> u64 {
        bytes * u64::from(self.0) / Self::WHOLE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_never_reaches_the_whole() {
        assert_eq!(Share::of(1, 4).of_bytes(1000), 250);
        assert_eq!(Share::of(4, 4).of_bytes(1000), 999);
        assert_eq!(Share::of(u64::MAX, 0).of_bytes(1000), 999);
    }
}
