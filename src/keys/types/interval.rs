//! What a cell stands for under a key type, and the single values that keys and ranges take from it.

use std::borrow::Cow;

use super::Cause;

/// A key, or an end of a range.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value<'a> {
    Number(u128),
    Bytes(Cow<'a, [u8]>),
}

/// All the values that a cell stands for: a date is a day, and `10.0.0.0/24` is 256 addresses.
pub enum Interval<'a> {
    Numbers {
        first: u128,
        last: u128,
        /// The one of them that is stored if the cell is a key. A block of addresses has none.
        key: Option<u128>,
    },
    Bytes(Cow<'a, [u8]>),
    /// An odd number of hexadecimal digits, with a zero added. That can only be a prefix.
    HalfByte(Vec<u8>),
}

/// What a cell is used as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Key,
    Low,
    High,
    PrefixLow,
    PrefixHigh,
}

impl End {
    pub fn is_high(self) -> bool {
        matches!(self, Self::High | Self::PrefixHigh)
    }

    /// The low and the high end of a range, or of all that starts with a prefix.
    pub fn of_range(is_prefix: bool) -> &'static [Self; 2] {
        if is_prefix { &[Self::PrefixLow, Self::PrefixHigh] } else { &[Self::Low, Self::High] }
    }
}

impl<'a> Interval<'a> {
    #[inline(always)]
    pub fn point(number: u128) -> Self {
        Self::Numbers { first: number, last: number, key: Some(number) }
    }

    #[inline(always)]
    pub fn at(self, end: End) -> Result<Value<'a>, Cause> {
        match (self, end) {
            (Self::Numbers { key, .. }, End::Key) => key.map(Value::Number).ok_or(Cause::Malformed(
                "is a block of addresses, which is a range and not a key; give each address",
            )),
            (Self::Numbers { first, .. }, End::Low | End::PrefixLow) => Ok(Value::Number(first)),
            (Self::Numbers { last, .. }, End::High | End::PrefixHigh) => Ok(Value::Number(last)),
            (Self::Bytes(bytes), _) => Ok(Value::Bytes(bytes)),
            (Self::HalfByte(bytes), End::PrefixLow) => Ok(Value::Bytes(bytes.into())),
            (Self::HalfByte(mut bytes), End::PrefixHigh) => {
                bytes.last_mut().into_iter().for_each(|last| *last |= 0xf);
                Ok(Value::Bytes(bytes.into()))
            }
            (Self::HalfByte(_), _) => {
                Err(Cause::Malformed("has an odd number of digits; write two for each byte"))
            }
        }
    }
}
