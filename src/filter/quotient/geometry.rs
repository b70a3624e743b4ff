//! How a table cuts a position into canonical slot and fingerprint: order-preserving addresses.
//!
//! ```text
//! position = hash × scale / 2^64      | slot | fingerprint | unused |
//!                                            |<------- shift ------>|
//! ```
//!
//! `scale` is the first table's slot count with its top bit moved to bit 63, so any size works.
//! Doubling lowers `shift` by one: a fingerprint's top bit joins the address, and run `s` splits
//! into runs `2s` and `2s + 1`. Address and fingerprint together are called a *signature*.
//!
//! Between doublings a table can be *stretched* by a factor from 1 to 2 (as in the Zeno filter,
//! SIGMOD 2026): address `a` then has its canonical slot at `⌊a × stretch⌋`, and no bit is spent.

use super::fluid_fingerprint;
use crate::filter::support::bits::mask;

/// The widest slot that one unaligned 8-byte load always covers.
pub const MAX_SLOT_BITS: u32 = 56;
/// Low position bits that no fingerprint uses, because scaling makes them uneven.
const UNEVEN_BITS: u32 = 8;
/// The shift of the smallest table, which has 64 to 128 slots.
pub const MAX_SHIFT: u32 = 57;
/// The shift of the largest table, which has up to 2^46 slots.
pub const MIN_SHIFT: u32 = 18;

/// A stretch of 1. Stretches count in 64ths, so 4096 addresses always make whole blocks.
pub const UNSTRETCHED: u32 = 64;
pub const ALIGNED_ADDRESSES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub scale: u64,
    pub shift: u32,
    /// Width of the fingerprint field, a fluid fingerprint's end marker included.
    pub fingerprint_bits: u32,
    pub memento_bits: u32,
    pub fluid: bool,
    pub stretch: u32,
    /// Whether long boxes may count their mementos, which the paper's do not.
    pub dense_boxes: bool,
}

/// Finds the address of a canonical slot without dividing.
#[derive(Clone, Copy)]
pub struct Addresses {
    stretch: u64,
    reciprocal: u64,
}

impl Addresses {
    /// The first address whose canonical slot is `slot` or a later one.
    #[inline(always)]
    pub fn of(self, slot: usize) -> u64 {
        let scaled = slot as u64 * u64::from(UNSTRETCHED) + self.stretch - 1;
        ((u128::from(scaled) * u128::from(self.reciprocal)) >> 64) as u64
    }
}

impl Geometry {
    /// The geometry of a table with `slots` canonical slots, or 64 if that is more.
    pub fn new(slots: u64, fingerprint_bits: u32, memento_bits: u32, fluid: bool) -> Self {
        let slots = slots.max(64);
        let shift = slots.leading_zeros();
        Self {
            scale: slots << shift,
            shift,
            fingerprint_bits,
            memento_bits,
            fluid,
            stretch: UNSTRETCHED,
            dense_boxes: false,
        }
    }

    /// The same hash space at another size, unstretched, with a fingerprint as near `fingerprint_bits` as fits.
    pub fn resized(self, shift: u32, fingerprint_bits: u32) -> Self {
        let fingerprint_bits =
            fingerprint_bits.min(MAX_SLOT_BITS - self.memento_bits).min(shift.saturating_sub(UNEVEN_BITS));
        Self { shift, fingerprint_bits, stretch: UNSTRETCHED, ..self }
    }

    pub fn is_valid(&self) -> bool {
        self.scale >> 63 == 1
            && (MIN_SHIFT..=MAX_SHIFT).contains(&self.shift)
            && self.memento_bits < MAX_SLOT_BITS
            && self.fingerprint_bits > u32::from(self.fluid)
            && self.resized(self.shift, self.fingerprint_bits).fingerprint_bits == self.fingerprint_bits
            && (UNSTRETCHED..2 * UNSTRETCHED).contains(&self.stretch)
    }

    /// Canonical slots. The table has a tail of further slots for runs pushed off the end.
    pub fn slots(&self) -> usize {
        (self.address_count() * self.stretch as usize).div_ceil(UNSTRETCHED as usize)
    }

    pub fn address_count(&self) -> usize {
        ((self.scale - 1) >> self.shift) as usize + 1
    }

    /// The canonical slot of an address.
    #[inline(always)]
    pub fn home(&self, address: usize) -> usize {
        address * self.stretch as usize / UNSTRETCHED as usize
    }

    #[inline(always)]
    pub fn addresses(&self) -> Addresses {
        Addresses { stretch: self.stretch.into(), reciprocal: u64::MAX / u64::from(self.stretch) + 1 }
    }

    /// A bit for each of the 64 slots from `first` on that is some address's canonical slot.
    #[inline(always)]
    pub fn homes_from(&self, first: usize) -> u64 {
        let count = self.address_count();
        if self.stretch == UNSTRETCHED {
            return !u64::MAX.unbounded_shl(count.saturating_sub(first).min(64) as u32);
        }
        let addresses =
            self.addresses().of(first) as usize..count.min(self.addresses().of(first + 64) as usize);
        addresses.fold(0, |homes, address| homes | 1 << (self.home(address) - first))
    }

    /// Slots that may be in use at the load factor `max_load`.
    pub fn room(&self, max_load: f64) -> u64 {
        (self.slots() as f64 * max_load) as u64
    }

    #[inline(always)]
    pub fn slot_bits(&self) -> u32 {
        self.fingerprint_bits + self.memento_bits
    }

    /// Position bits below the fingerprint field.
    #[inline(always)]
    pub fn signature_shift(&self) -> u32 {
        self.shift - self.fingerprint_bits
    }

    #[inline(always)]
    pub fn slot_at(&self, position: u64) -> usize {
        self.home((position >> self.shift) as usize)
    }

    /// The signature of a new key: its fingerprint has full length.
    #[inline(always)]
    pub fn signature_at(&self, position: u64) -> u64 {
        position >> self.signature_shift() | u64::from(self.fluid)
    }

    #[inline(always)]
    pub fn slot_of(&self, signature: u64) -> usize {
        self.home((signature >> self.fingerprint_bits) as usize)
    }

    #[inline(always)]
    pub fn fingerprint_of(&self, signature: u64) -> u64 {
        signature & mask(self.fingerprint_bits)
    }

    /// Whether a `stored` fingerprint answers for the full-length fingerprint `sought`.
    #[inline(always)]
    pub fn matches(&self, stored: u64, sought: u64) -> bool {
        stored == sought || self.fluid && fluid_fingerprint::matches(stored, sought)
    }

    /// How many signatures a stored fingerprint answers for.
    #[inline(always)]
    pub fn reach(&self, stored: u64) -> u64 {
        if self.fluid { fluid_fingerprint::reach(stored) } else { 1 }
    }

    /// The share of all hashes that `signatures` signatures make up.
    pub fn share(&self, signatures: f64) -> f64 {
        signatures * f64::from(self.signature_shift()).exp2() / self.scale as f64
    }
}
