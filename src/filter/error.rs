//! What can go wrong inside the filter.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "{budget} bits per key cannot hold {memento_bits}-bit mementos, a fingerprint and the \
         table's metadata: that takes at least {needed:.1}"
    )]
    BudgetTooSmall { budget: f64, memento_bits: u32, needed: f64 },
    #[error("no slot width reaches a false positive rate of {0:e} for ranges this long")]
    FprUnreachable(f64),
    #[error("{bits}-bit mementos leave no room for a fingerprint: the most is {most}")]
    MementoTooWide { bits: u32, most: u32 },
    #[error("the filter is full: {used} of its {slots} slots are in use")]
    Full { used: u64, slots: u64 },
    #[error("the filter is static, and cannot be changed")]
    Static,
    #[error("cannot allocate {0} bytes for the filter")]
    OutOfMemory(u128),
    #[error("the filters differ in {what}: {ours} against {theirs}")]
    Incompatible { what: &'static str, ours: String, theirs: String },
    #[error("the filter's contents are impossible: {0}")]
    Corrupt(String),
    #[error("it is damaged: the checksum of bytes {} to {} does not match", .0.start, .0.end)]
    Damaged(std::ops::Range<usize>),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
