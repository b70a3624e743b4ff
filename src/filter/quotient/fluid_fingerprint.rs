//! Fluid fingerprints: fingerprints that get shorter as the table doubles.
//!
//! The field holds the fingerprint's remaining bits, a one as end marker, and a zero per expansion
//! lived through: `1011 1` becomes `011 10`, then `11 100`. The paper puts this age counter in
//! front. Behind, it leaves boxes in hash order at every size, so a doubling is a shift by one.
//! A fluid fingerprint is never zero, so every box can use the escape of the packed encoding.

/// Whether the remaining bits of `stored` start the full-length fingerprint `sought`.
#[inline(always)]
pub fn matches(stored: u64, sought: u64) -> bool {
    let marker_and_age = stored ^ stored.wrapping_sub(1);
    (stored ^ sought) & !marker_and_age == 0
}

/// The number of field values that `stored` matches: 2 at full length, doubling with each bit lost.
#[inline(always)]
pub fn reach(stored: u64) -> u64 {
    (stored & stored.wrapping_neg()) << 1
}

/// Drops the low `bits` of a marked value. A marker among them moves up to the last place kept.
#[inline(always)]
pub fn shorten(marked: u64, bits: u32) -> u64 {
    let kept = marked >> bits;
    kept | u64::from(kept << bits != marked)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_fingerprint_matches_exactly_its_extensions() {
        let matching: Vec<u64> = (1..16).step_by(2).filter(|&full| matches(0b0110, full)).collect();
        assert_eq!(matching, [0b0101, 0b0111]);
        assert!((1..16).step_by(2).all(|full| matches(0b1000, full)));
        assert_eq!((reach(0b0111), reach(0b0110), reach(0b1000)), (2, 4, 16));
    }

    #[test]
    fn shortening_loses_bits_only_when_it_must() {
        assert_eq!(shorten(0b10100, 2), 0b101);
        assert_eq!(shorten(0b10001, 2), 0b101);
        assert_eq!(shorten(0b11000, 2), 0b110);
    }
}
