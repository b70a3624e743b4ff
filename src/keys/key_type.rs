//! Key types, and their order-preserving images among the 64-bit integers that filters hold.

use std::fmt;

use anyhow::{Result, bail};

const SIGN: u64 = 1 << 63;
pub const MAX_KEY_BYTES: u32 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    U64,
    I64,
    F64,
    /// Byte strings, padded with zeros or cut to this length. Zero stands for "not chosen yet".
    String(u32),
}

impl KeyType {
    /// The type as a filter file records it.
    pub fn code(self) -> (u8, u32) {
        match self {
            Self::U64 => (0, 0),
            Self::I64 => (1, 0),
            Self::F64 => (2, 0),
            Self::String(bytes) => (3, bytes),
        }
    }

    pub fn from_code(code: (u8, u32)) -> Result<Self> {
        Ok(match code {
            (0, 0) => Self::U64,
            (1, 0) => Self::I64,
            (2, 0) => Self::F64,
            (3, bytes @ 1..=MAX_KEY_BYTES) => Self::String(bytes),
            _ => bail!("its key type {code:?} is unknown; upgrade memento or build the filter again"),
        })
    }

    pub fn name(self) -> &'static str {
        ["u64", "i64", "f64", "string"][usize::from(self.code().0)]
    }

    /// The image of the number with these bits, or `None` for a NaN, which has no place in an order.
    #[inline]
    pub fn image_of_bits(self, bits: u64) -> Option<u64> {
        match self {
            Self::I64 => Some(bits ^ SIGN),
            Self::F64 if f64::from_bits(bits).is_nan() => None,
            // Sign and magnitude to an offset from zero, on which the two zeros agree.
            Self::F64 if bits & SIGN != 0 => Some(SIGN - (bits & !SIGN)),
            Self::F64 => Some(SIGN + bits),
            Self::U64 | Self::String(_) => Some(bits),
        }
    }

    /// The key behind an image, for messages. A long string cannot be recovered.
    pub fn show(self, image: u64) -> Option<String> {
        match self {
            Self::U64 => Some(image.to_string()),
            Self::I64 => Some(((image ^ SIGN) as i64).to_string()),
            Self::F64 => Some(format!("{:?}", f64::from_bits(image.abs_diff(SIGN) | !image & SIGN))),
            Self::String(bytes @ ..=8) => Some(format!(
                "{:?}",
                String::from_utf8_lossy(cut(&image.to_be_bytes()[8 - bytes as usize..], bytes))
            )),
            Self::String(_) => None,
        }
    }
}

impl std::str::FromStr for KeyType {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let all = [Self::U64, Self::I64, Self::F64, Self::String(0)];
        all.into_iter().find(|key_type| key_type.name() == name).ok_or("choose from u64, i64, f64 and string")
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::String(bytes @ 1..) => write!(f, "string of {bytes} bytes"),
            _ => f.write_str(self.name()),
        }
    }
}

/// `key` cut to `key_bytes`, less trailing zeros. These compare as the padded strings do.
pub fn cut(key: &[u8], key_bytes: u32) -> &[u8] {
    let kept = &key[..key.len().min(key_bytes as usize)];
    &kept[..kept.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// The bytes before the last eight of the padded key.
fn head(key: &[u8], key_bytes: u32) -> &[u8] {
    cut(key, key_bytes.saturating_sub(8))
}

/// The padded key's last eight bytes as a big-endian number, moved by a hash of the bytes before.
/// Keys that share those keep their order and distance, so short ranges stay short.
pub fn string_image(key: &[u8], key_bytes: u32) -> u64 {
    let last = key_bytes.saturating_sub(8) as usize..key_bytes as usize;
    let tail = last.fold(0, |tail, at| tail << 8 | u64::from(key.get(at).copied().unwrap_or(0)));
    if key_bytes <= 8 { tail } else { tail.wrapping_add(xxhash_rust::xxh3::xxh3_64(head(key, key_bytes))) }
}

/// A range that holds the image of every string from `low` to `high`. It is the whole key space,
/// which filters answer with "maybe", if the two differ before their last eight bytes.
pub fn string_range(low: &[u8], high: &[u8], key_bytes: u32) -> [u64; 2] {
    let images = [string_image(low, key_bytes), string_image(high, key_bytes)];
    if head(low, key_bytes) == head(high, key_bytes) && images[0] <= images[1] {
        images
    } else {
        [0, u64::MAX]
    }
}

/// The images of `strings` at `key_bytes`, which if zero is chosen here, and that length.
pub fn string_keys(strings: &[Box<[u8]>], key_bytes: u32) -> (super::Keys, u32) {
    let key_bytes = if key_bytes == 0 { telling_length(strings) } else { key_bytes };
    (strings.iter().map(|key| string_image(key, key_bytes)).collect::<Vec<_>>().into(), key_bytes)
}

/// The shortest length at which distinct keys stay distinct.
fn telling_length(keys: &[Box<[u8]>]) -> u32 {
    let mut sorted: Vec<&[u8]> = keys.iter().map(|key| cut(key, MAX_KEY_BYTES)).collect();
    rayon::slice::ParallelSliceMut::par_sort_unstable(sorted.as_mut_slice());
    let first_difference =
        |pair: &[&[u8]]| (0..pair[1].len()).find(|&at| pair[0].get(at).unwrap_or(&0) != &pair[1][at]);
    sorted.windows(2).filter_map(first_difference).max().map_or(1, |at| at as u32 + 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn the_two_zeros_are_one_key_and_nan_is_none() {
        let image = |value: f64| KeyType::F64.image_of_bits(value.to_bits());
        assert_eq!(image(-0.0), image(0.0));
        assert_eq!(image(5e-324).unwrap() - image(-5e-324).unwrap(), 2);
        assert_eq!(image(f64::NAN), None);
        assert_eq!(KeyType::F64.show(image(-2.5).unwrap()).unwrap(), "-2.5");
    }

    #[test]
    fn the_default_length_just_tells_keys_apart() {
        let length =
            |keys: &[&str]| telling_length(&keys.iter().map(|key| key.as_bytes().into()).collect::<Vec<_>>());
        assert_eq!(length(&["apple", "banana", "apple"]), 1);
        assert_eq!(length(&["apple", "apply pressure", "b"]), 5);
        assert_eq!(length(&["app", "apple"]), 4);
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn numbers_keep_their_order(a: i64, b: i64, x: f64, y: f64) {
            let (signed, float) = (|n: i64| KeyType::I64.image_of_bits(n as u64), |n: f64| KeyType::F64.image_of_bits(n.to_bits()));
            prop_assert_eq!(signed(a).cmp(&signed(b)), a.cmp(&b));
            prop_assert_eq!(Some(float(x).cmp(&float(y))), x.partial_cmp(&y));
        }

        #[test]
        fn a_string_range_holds_every_string_inside_it(
            shared in 0..45usize,
            tails in prop::array::uniform3(prop::collection::vec(prop_oneof![Just(0u8), Just(255), 97..99u8], 0..12)),
            key_bytes in 1..60u32,
        ) {
            let mut keys = tails.map(|tail| [vec![b'p'; shared], tail].concat());
            keys.sort();
            let [low, high] = string_range(&keys[0], &keys[2], key_bytes);
            prop_assert!((low..=high).contains(&string_image(&keys[1], key_bytes)));
        }
    }
}
