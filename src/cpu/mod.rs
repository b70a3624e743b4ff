//! Run-time CPU dispatch.
//!
//! Every operation is written once, generic over an [`Isa`], and inlined whole into one entry
//! point per instruction set. The CPU is detected once. All paths give the same bytes and answers.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod lanes;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "x86_64")]
mod octet;
mod shift;

use std::ops::Range;
use std::sync::OnceLock;

#[cfg(target_arch = "x86_64")]
pub use self::{
    avx2::Avx2,
    avx512::Avx512,
    lanes::{LANES, LaneReader, Lanes, Places},
    octet::{Octet, Operand},
};

/// Proof that the CPU runs an instruction set, and the primitives that differ with it.
pub trait Isa: sealed::Sealed + Copy + Send + Sync {
    /// Whether a value of this type proves that the CPU has vector lanes: AVX2 on x86-64, and NEON on aarch64.
    const LANES: bool = false;

    /// Itself, if it is the proof of AVX-512.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn avx512(self) -> Option<Avx512> {
        None
    }

    /// Runs `body`, compiling everything inlined into it for this instruction set. The three
    /// arguments travel in registers, which what a closure captures does not.
    fn enter<A, B, C, R>(self, a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R;

    /// Position of the set bit that has `rank` set bits below it; 64 or more if there is none.
    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        select_broadword(word, rank)
    }

    /// The first position from `at` on up to which `closes` has as many bits as `opens`; 64 or more
    /// if there is none. From `at` on it never has more.
    #[inline(always)]
    fn first_balance(self, opens: u64, closes: u64, mut at: u32) -> u32 {
        while at < 64 {
            let so_far = |bits: u64| (bits << (63 - at)).count_ones();
            match so_far(opens) - so_far(closes) {
                0 => break,
                // It takes at least that many more positions to close them all.
                open => at += open,
            }
        }
        at
    }

    /// Bit `i` is the parity of the bits that `picks` choose from word `i` of each of the `blocks`.
    #[inline(always)]
    fn parities(self, blocks: [&[u32; 8]; 2], picks: [u32; 2]) -> u8 {
        let parity =
            |lane: usize| (blocks[0][lane] & picks[0] ^ blocks[1][lane] & picks[1]).count_ones() as u8 & 1;
        (0..8).fold(0, |bits, lane| bits | parity(lane) << lane)
    }

    /// How many of the first `count` values are at most `limit`. Those ascend, and all are below 2^31.
    #[inline(always)]
    fn count_at_most(self, values: &[u32; 32], count: usize, limit: u32) -> usize {
        let step = |found: usize, half: usize| {
            let is_further = (found + half <= count) & (values[(found + half - 1) % 32] <= limit);
            std::hint::select_unpredictable(is_further, found + half, found)
        };
        [16, 8, 4, 2, 1, 1].into_iter().fold(0, step)
    }

    /// See [`shift::shift_up`].
    #[inline(always)]
    fn shift_up(self, words: &mut [u64], span: Range<usize>, by: u32) {
        shift::shift_up(words, span, by);
    }

    /// See [`shift::shift_down`].
    #[inline(always)]
    fn shift_down(self, words: &mut [u64], span: Range<usize>, by: u32) {
        shift::shift_down(words, span, by);
    }
}

mod sealed {
    /// Unsafe code trusts [`super::Isa::LANES`], so only this module implements the trait.
    pub trait Sealed {}
}

impl sealed::Sealed for Portable {}

/// Any machine.
#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Isa for Portable {
    /// Out of line like the others, so that a dispatching caller stays small.
    #[inline(never)]
    fn enter<A, B, C, R>(self, a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
        body(a, b, c)
    }
}

/// The instruction set chosen for a filter.
#[derive(Clone, Copy, Debug)]
pub enum Cpu {
    Portable(Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2<false>),
    #[cfg(target_arch = "x86_64")]
    Avx2Pdep(avx2::Avx2<true>),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
}

impl Cpu {
    /// Every path that this machine can run, fastest first.
    pub fn available() -> Vec<Cpu> {
        #[cfg(target_arch = "x86_64")]
        let fast = avx512::available().into_iter().chain(avx2::available());
        #[cfg(target_arch = "aarch64")]
        let fast = neon::available().into_iter();
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let fast = std::iter::empty();
        fast.chain([Cpu::Portable(Portable)]).collect()
    }

    /// The path that new filters use: the one given to [`Cpu::prefer`], or else the fastest.
    pub fn current() -> Cpu {
        *CURRENT.get_or_init(|| Cpu::available()[0])
    }

    /// Makes this the path of all filters. Only a call before the first filter has an effect.
    pub fn prefer(self) {
        CURRENT.get_or_init(|| self);
    }

    /// The proof of AVX2, on any path that has it.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn avx2(self) -> Option<avx2::Avx2<false>> {
        match self {
            Cpu::Portable(_) => None,
            Cpu::Avx2(isa) => Some(isa),
            Cpu::Avx2Pdep(isa) | Cpu::Avx512(Avx512 { narrow: isa, .. }) => Some(isa.without_pdep()),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Cpu::Portable(_) => "portable",
            #[cfg(target_arch = "x86_64")]
            Cpu::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Cpu::Avx2Pdep(_) => "avx2-pdep",
            #[cfg(target_arch = "x86_64")]
            Cpu::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Cpu::Neon(_) => "neon",
        }
    }
}

static CURRENT: OnceLock<Cpu> = OnceLock::new();

/// Evaluates `$body` compiled for the [`Isa`] value `$isa`. Variables that are listed are passed
/// in registers.
macro_rules! compiled_for {
    ($isa:expr, ($a:ident, $b:ident, $c:ident), $body:expr) => {
        $crate::cpu::Isa::enter(
            $isa,
            $a,
            $b,
            $c,
            #[inline(always)]
            move |$a, $b, $c| $body,
        )
    };
    ($isa:expr, $body:expr) => {
        $crate::cpu::Isa::enter(
            $isa,
            (),
            (),
            (),
            #[inline(always)]
            move |(), (), ()| $body,
        )
    };
}

/// [`compiled_for`] the instruction set of `$cpu`, which is bound to `$isa`. It stops at AVX2.
macro_rules! dispatch {
    ($cpu:expr, $(($($argument:ident),*),)? |$isa:ident| $body:expr) => {
        match $cpu {
            $crate::cpu::Cpu::Portable($isa) => $crate::cpu::compiled_for!($isa, $(($($argument),*),)? $body),
            #[cfg(target_arch = "aarch64")]
            $crate::cpu::Cpu::Neon($isa) => $crate::cpu::compiled_for!($isa, $(($($argument),*),)? $body),
            #[cfg(target_arch = "x86_64")]
            $crate::cpu::Cpu::Avx2($isa) => $crate::cpu::compiled_for!($isa, $(($($argument),*),)? $body),
            #[cfg(target_arch = "x86_64")]
            $crate::cpu::Cpu::Avx2Pdep($isa) | $crate::cpu::Cpu::Avx512($crate::cpu::Avx512 { narrow: $isa, .. }) => {
                $crate::cpu::compiled_for!($isa, $(($($argument),*),)? $body)
            }
        }
    };
}

/// [`dispatch`] up to AVX-512, for the operations that measure faster with it.
macro_rules! dispatch_wide {
    ($cpu:expr, |$isa:ident| $body:expr) => {
        match $cpu {
            #[cfg(target_arch = "x86_64")]
            $crate::cpu::Cpu::Avx512($isa) => $crate::cpu::compiled_for!($isa, $body),
            narrower => $crate::cpu::dispatch!(narrower, |$isa| $body),
        }
    };
}

/// For plain code that uses no primitive, and that the compiler vectorises by itself. It makes fewer
/// copies than [`dispatch`]: one for AVX2, and one for all other processors.
macro_rules! vectorized {
    ($cpu:expr, $body:expr) => {
        match $cpu {
            #[cfg(target_arch = "x86_64")]
            cpu if let Some(isa) = cpu.avx2() => $crate::cpu::compiled_for!(isa, $body),
            _ => $crate::cpu::compiled_for!($crate::cpu::Portable, $body),
        }
    };
}
pub(crate) use {compiled_for, dispatch, dispatch_wide, vectorized};

/// The numbers of the lanes whose bits are set.
#[inline(always)]
pub fn each_lane(mut lanes: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then_some(lanes.trailing_zeros() as usize % 8);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}

/// For each set of lanes, their numbers in ascending order, and then zeros.
pub static CHOSEN_LANES: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut chosen = 0;
    while chosen < 256 {
        let (mut rest, mut place) = (chosen, 0);
        while rest != 0 {
            table[chosen][place] = rest.trailing_zeros() as u8;
            (rest, place) = (rest & (rest - 1), place + 1);
        }
        chosen += 1;
    }
    table
};

/// Stores a value from a scalar register. The compiler would else join neighbouring stores, and the scalar work
/// before them, into vector code that spends most of its time moving values between the two kinds of register.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn store_scalar<T: Copy>(place: &mut T, value: T) {
    // SAFETY: a mutable reference is valid to write to.
    unsafe { std::ptr::write_volatile(place, value) }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    // SAFETY: a prefetch never faults and changes no memory; SSE is part of x86-64.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: PRFM never faults and changes neither memory nor registers.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// `SELECT_IN_BYTE[rank << 8 | byte]` is the position of that set bit, or 64 if there is none.
static SELECT_IN_BYTE: [u8; 9 << 8] = {
    let mut table = [64; 9 << 8];
    let mut byte = 0;
    while byte < 256 {
        let (mut rest, mut rank) = (byte, 0);
        while rest != 0 {
            table[rank << 8 | byte] = rest.trailing_zeros() as u8;
            rest &= rest - 1;
            rank += 1;
        }
        byte += 1;
    }
    table
};

/// Finds the byte by prefix sums of the bytes' bit counts, then the bit by a table.
#[inline(always)]
fn select_broadword(word: u64, rank: u32) -> u32 {
    const LOWS: u64 = 0x0101_0101_0101_0101;
    const HIGHS: u64 = LOWS << 7;
    let pairs = word - (word >> 1 & (0x55 * LOWS));
    let nibbles = (pairs & (0x33 * LOWS)) + (pairs >> 2 & (0x33 * LOWS));
    let sums = ((nibbles + (nibbles >> 4)) & (0x0f * LOWS)).wrapping_mul(LOWS);
    let beyond = sums.wrapping_add(u64::from(127u32.wrapping_sub(rank)).wrapping_mul(LOWS)) & HIGHS;
    let place = beyond.trailing_zeros() & !7;
    let rank_in_byte = rank.wrapping_sub((sums << 8).wrapping_shr(place) as u32) & 7;
    let byte = word.wrapping_shr(place) as u8;
    place + u32::from(SELECT_IN_BYTE[(rank_in_byte as usize) << 8 | usize::from(byte)])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{seeded, skip};

    /// The tests that compare code paths take all that the processor has. This one names the others.
    #[test]
    fn every_path_of_this_architecture_is_tested() {
        let all: &[&str] =
            if cfg!(target_arch = "x86_64") { &["avx512", "avx2-pdep", "avx2"] } else { &["neon"] };
        let available: Vec<_> = Cpu::available().into_iter().map(Cpu::name).collect();
        assert_eq!(available.last(), Some(&"portable"));
        for path in all.iter().filter(|path| !available.contains(path)) {
            skip(&format!(
                "this processor cannot run the {path} path, so no test compares it with the others"
            ));
        }
    }

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn select_agrees_with_counting_bits(a: u64, b: u64, shape in 0..4) {
            let word = [a, a & b, a | b, u64::MAX << (a % 64)][shape as usize];
            let positions: Vec<u32> = (0..64).filter(|bit| word >> bit & 1 == 1).collect();
            for cpu in Cpu::available() {
                for rank in 0..=64 {
                    let found = dispatch!(cpu, |isa| isa.select(word, rank));
                    prop_assert_eq!(Some(found).filter(|&bit| bit < 64), positions.get(rank as usize).copied());
                }
            }
        }

        #[test]
        fn every_path_counts_ascending_values_up_to_a_limit(mut values: [u32; 32], count in 0..=32usize, limit in 0..1u32 << 31) {
            values[..count].iter_mut().for_each(|value| *value /= 2);
            values[..count].sort_unstable();
            let expected = values[..count].partition_point(|&value| value <= limit);
            for cpu in Cpu::available() {
                prop_assert_eq!(dispatch!(cpu, |isa| isa.count_at_most(&values, count, limit)), expected);
            }
        }

        #[test]
        fn every_path_balances_and_takes_parities_as_the_portable_one(a: u64, b: u64, at in 0..64u32, blocks: [[u32; 8]; 2], picks: [u32; 2]) {
            let mut depth = 0;
            let closes = (0..64).fold(0, |closes, bit| {
                depth += a >> bit & 1;
                let close = (b >> bit & 1).min(depth);
                depth -= close;
                closes | close << bit
            });
            let expected = (Portable.first_balance(a, closes, at).min(64), Portable.parities(blocks.each_ref(), picks));
            for cpu in Cpu::available() {
                let found = dispatch_wide!(cpu, |isa| (isa.first_balance(a, closes, at).min(64), isa.parities(blocks.each_ref(), picks)));
                prop_assert_eq!(found, expected);
            }
        }
    }
}
