//! The variable-length counter that gives a memento list's length, in chunks of `r` bits.
//!
//! A length is written in base `2^r − 1`, after one all-ones chunk for each digit beyond the first.
//! There is no such base below `r = 2`.

use std::hint::select_unpredictable;

#[cfg(target_arch = "x86_64")]
use crate::cpu::Octet;
use crate::filter::support::bits::mask;

pub const MIN_CHUNK_BITS: u32 = 2;

/// Chunks that `length` takes.
#[inline(always)]
pub fn chunks(length: usize, chunk_bits: u32) -> usize {
    let base = mask(chunk_bits) as usize;
    let (mut limit, mut chunks) = (base, 1);
    while length >= limit && limit < usize::MAX {
        limit = limit.saturating_mul(base);
        chunks += 2;
    }
    chunks
}

pub fn encode(length: usize, chunk_bits: u32) -> impl Iterator<Item = u64> {
    let base = mask(chunk_bits);
    let extra_digits = chunks(length, chunk_bits) / 2;
    let digits = (0..=extra_digits as u32).rev().map(move |place| length as u64 / base.pow(place) % base);
    std::iter::repeat_n(base, extra_digits).chain(digits)
}

/// Reads a length from successive chunks, or `None` if it could not be any list's.
#[inline(always)]
pub fn decode(chunk_bits: u32, mut next_chunk: impl FnMut() -> u64) -> Option<usize> {
    let base = mask(chunk_bits);
    let (mut length, mut extra_digits) = (next_chunk(), 0);
    while length == base {
        extra_digits += 1;
        if extra_digits > 64 {
            return None;
        }
        length = next_chunk();
    }
    for _ in 0..extra_digits {
        length = length.checked_mul(base)?.checked_add(next_chunk())?;
    }
    (length < 1 << 56).then_some(length as usize)
}

/// [`decode`] without a branch, for the usual counters: one digit, or an escape and two. `chunks` starts
/// with the counter. Gives the length and the chunks that it takes, unless the counter is longer.
#[inline(always)]
pub fn decode_short(chunks: u64, chunk_bits: u32) -> Option<(usize, usize)> {
    let base = mask(chunk_bits);
    let [lead, high, low] = [0, 1, 2].map(|chunk| chunks >> (chunk * chunk_bits) & base);
    let length = select_unpredictable(lead == base, high * base + low, lead) as usize;
    ((lead != base) | (high != base)).then_some((length, select_unpredictable(lead == base, 3, 1)))
}

/// [`decode_short`] in eight lanes: the lengths, the lanes that take three chunks, and those that take more.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn decode_short_each(chunks: Octet, chunk_bits: u32) -> (Octet, u8, u8) {
    let base = mask(chunk_bits);
    let (lead, high, low) =
        (chunks & base, (chunks >> chunk_bits) & base, (chunks >> (2 * chunk_bits)) & base);
    let escaped = lead.equals(base);
    (lead.replaced(escaped, high.narrow_mul(base) + low), escaped, escaped & high.equals(base))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_examples() {
        let code = |length| encode(length, 5).collect::<Vec<_>>();
        assert_eq!(code(30), [30]);
        assert_eq!(code(31), [31, 1, 0]);
        assert_eq!(code(32), [31, 1, 1]);
    }

    #[test]
    fn every_length_reads_back_from_the_stated_number_of_chunks() {
        for chunk_bits in [2, 3, 5, 10, 33, 55] {
            for length in (0..1100).chain([1_000_000, 1 << 40]) {
                let mut code = encode(length, chunk_bits);
                assert_eq!(decode(chunk_bits, || code.next().unwrap()), Some(length));
                assert_eq!(code.next(), None);
                assert_eq!(encode(length, chunk_bits).count(), chunks(length, chunk_bits));
            }
        }
    }

    #[test]
    fn short_counters_read_alike_without_branches() {
        for (length, chunk_bits) in (0..1100).flat_map(|length| [2, 5, 7].map(|bits| (length, bits))) {
            let code = encode(length, chunk_bits)
                .take(3)
                .zip(0..)
                .fold(0, |code, (chunk, at)| code | chunk << (at * chunk_bits));
            let taken = chunks(length, chunk_bits);
            assert_eq!(decode_short(code, chunk_bits), (taken <= 3).then_some((length, taken)));
        }
    }

    #[test]
    fn an_endless_escape_is_refused() {
        assert_eq!(decode(5, || 31), None);
    }
}
