//! What can go wrong inside the filter.

use std::fmt;

#[derive(Debug)]
pub enum Error {
    BudgetTooSmall { budget: f64, memento_bits: u32, needed: f64 },
    FprUnreachable(f64),
    MementoTooWide { bits: u32, most: u32 },
    Full { used: u64, slots: u64 },
    Static,
    OutOfMemory(u128),
    Incompatible { what: &'static str, ours: String, theirs: String },
    Corrupt(String),
    Damaged(std::ops::Range<usize>),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::BudgetTooSmall { budget, memento_bits, needed } => write!(
                f,
                "{budget} bits per key cannot hold {memento_bits}-bit mementos, a fingerprint and the \
                 table's metadata: that takes at least {needed:.1}"
            ),
            Self::FprUnreachable(rate) => {
                write!(f, "no slot width reaches a false positive rate of {rate:e} for ranges this long")
            }
            Self::MementoTooWide { bits, most } => {
                write!(f, "{bits}-bit mementos leave no room for a fingerprint: the most is {most}")
            }
            Self::Full { used, slots } => {
                write!(f, "the filter is full: {used} of its {slots} slots are in use")
            }
            Self::Static => write!(f, "the filter is static, and cannot be changed"),
            Self::OutOfMemory(bytes) => write!(f, "cannot allocate {bytes} bytes for the filter"),
            Self::Incompatible { what, ours, theirs } => {
                write!(f, "the filters differ in {what}: {ours} against {theirs}")
            }
            Self::Corrupt(cause) => write!(f, "the filter's contents are impossible: {cause}"),
            Self::Damaged(bytes) => write!(
                f,
                "it is damaged: the checksum of bytes {} to {} does not match",
                bytes.start, bytes.end
            ),
        }
    }
}

impl std::error::Error for Error {}

pub type Result<T, E = Error> = std::result::Result<T, E>;
