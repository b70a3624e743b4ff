//! Parsers of the numbers that flags take.

use crate::bench::{MAX_QUERIES, MAX_ROUNDS};
use crate::source::sosd_layout::MAX_KEYS;
use crate::units::{count_up_to, fraction};

/// A parser of numbers from `low` to `high`.
pub fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        Some(fraction(text)?)
            .filter(|value| (low..=high).contains(value))
            .ok_or_else(|| format!("give a number from {low:?} to {high:?}"))
    }
}

pub fn key_count(text: &str) -> Result<u64, String> {
    count_up_to(text, MAX_KEYS)
}

pub fn query_count(text: &str) -> Result<usize, String> {
    Ok(count_up_to(text, MAX_QUERIES)? as usize)
}

pub fn round_count(text: &str) -> Result<usize, String> {
    Ok(count_up_to(text, MAX_ROUNDS)? as usize)
}

/// Share I of N.
pub fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers =
        text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    numbers.filter(|&(index, count)| index <= count && count > 0).ok_or("write it as I/N, with I at most N")
}
