//! What a user asks of a filter.

/// The highest load factor allowed. Clusters grow as `1 / (1 − load)²`.
pub const HIGHEST_LOAD: f64 = 0.99;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// The lowest false positive rate within this size.
    BitsPerKey(f64),
    /// The smallest size whose bound at the longest range is at most this.
    Fpr(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Options {
    pub target: Target,
    pub max_range: u64,
    pub memento_bits: Option<u32>,
    pub max_load: f64,
    /// Room for this many keys of any shape; for an expandable filter, the expected final size.
    pub capacity: Option<u64>,
    pub expandable: bool,
    /// No rotation, no memento headroom, and a slot reserved per key.
    pub paper: bool,
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: Target::BitsPerKey(20.0),
            max_range: 32,
            memento_bits: None,
            max_load: 0.96,
            capacity: None,
            expandable: false,
            paper: false,
            seed: 1,
        }
    }
}
