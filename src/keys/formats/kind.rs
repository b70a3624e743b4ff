//! The kinds of file that have a reader.

/// What a file turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// For [`sosd`](super::sosd), which gives integers and no rows.
    Binary,
    /// Rows of one cell or several.
    Text,
    Jsonl,
    /// Text that is searched for its keys.
    Lines,
    Parquet,
    Npy,
}
