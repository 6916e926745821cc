//! Eight bytes at a time, in a `u64` whose low byte is the first.

#[inline(always)]
pub(crate) const fn each(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

/// The bytes from `at` on, and zeros after the end.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], at: usize) -> u64 {
    let Some(last) = bytes.len().checked_sub(8) else {
        return bytes.iter().skip(at).rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    };
    let start = at.min(last);
    let word = bytes[start..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
    word.checked_shr(8 * (at - start).min(8) as u32).unwrap_or(0)
}

/// Sets the high bit of each byte that equals `byte`.
#[inline(always)]
pub(crate) fn places_of(word: u64, byte: u8) -> u64 {
    let differences = word ^ each(byte);
    !(((differences & each(0x7f)) + each(0x7f)) | differences) & each(0x80)
}
