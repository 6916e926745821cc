//! Between probabilities, in 65,536ths, and logits, in 256ths of a nat. The tables are made with integers alone.

const MOST: i32 = 2815;

static SQUASH: [u16; 2 * MOST as usize + 1] = {
    /// `exp(-1 / 256)`, in units of 2⁻³².
    const STEP: u64 = 4_278_222_805;
    let (mut table, mut power, mut logit) = ([0; 2 * MOST as usize + 1], 1u64 << 32, 0);
    while logit <= MOST as usize {
        let chance = (1 << 48) / ((1 << 32) + power);
        (table[MOST as usize + logit], table[MOST as usize - logit]) =
            (chance as u16, (65_536 - chance) as u16);
        (power, logit) = ((power * STEP) >> 32, logit + 1);
    }
    table
};

static STRETCH: [i16; 4096] = {
    let (mut table, mut place, mut index) = ([0; 4096], 0, 0);
    while index < 4096 {
        while (SQUASH[place] as usize) < 16 * index + 8 {
            place += 1;
        }
        table[index] = (place as i32 - MOST) as i16;
        index += 1;
    }
    table
};

#[inline]
pub(super) fn squash(logit: i32) -> u16 {
    SQUASH[(logit.clamp(-MOST, MOST) + MOST) as usize]
}

#[inline]
pub(super) fn stretch(chance: u16) -> i32 {
    STRETCH[usize::from(chance >> 4)].into()
}
