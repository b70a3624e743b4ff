//! Counts and fractions as people write them, on the command line and in plans.

pub const MAX_THREADS: u64 = 1024;
pub const MAX_BITS_PER_KEY: f64 = 1024.0;

/// Reads `200M`, `10k`, `1.5G`, `1_000`, `1e6` or `2^10`, exactly.
pub fn count(text: &str) -> Result<u64, String> {
    wide_count(text).and_then(|count| count.try_into().ok()).ok_or_else(|| {
        format!("`{text}` is not a whole number below 2^64; write it like 1000, 10k, 200M, 1e6 or 2^10")
    })
}

/// A [`count`] below 2^128.
pub fn wide_count(text: &str) -> Option<u128> {
    let plain = text.trim().replace('_', "");
    if let Some((base, exponent)) = plain.split_once('^') {
        return base.parse::<u128>().ok()?.checked_pow(exponent.parse().ok()?);
    }
    let suffix = [("k", 3), ("K", 3), ("M", 6), ("m", 6), ("G", 9), ("g", 9), ("B", 9), ("T", 12)]
        .into_iter()
        .find_map(|(suffix, zeros)| Some((plain.strip_suffix(suffix)?, zeros)));
    let (mantissa, zeros) = match (suffix, plain.split_once(['e', 'E'])) {
        (Some(scaled), _) => scaled,
        (None, Some((mantissa, exponent))) => (mantissa, exponent.parse::<u32>().ok()?),
        (None, None) => (plain.as_str(), 0),
    };
    let (whole, decimals) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let decimals = decimals.trim_end_matches('0');
    let digits: u128 = format!("{whole}{decimals}").parse().ok()?;
    digits.checked_mul(10u128.checked_pow(zeros.checked_sub(decimals.len() as u32)?)?)
}

/// A [`count`] from 1 to `most`.
pub fn count_up_to(text: &str, most: u64) -> Result<u64, String> {
    Some(count(text)?)
        .filter(|count| (1..=most).contains(count))
        .ok_or_else(|| format!("give a number from 1 to {most}"))
}

/// Reads `0.25` or `1/64`.
pub fn fraction(text: &str) -> Result<f64, String> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let value = above.trim().parse::<f64>().and_then(|above| Ok(above / below.trim().parse::<f64>()?));
    value
        .ok()
        .filter(|value| value.is_finite())
        .ok_or_else(|| format!("`{text}` is not a number; write it like 0.25 or 1/64"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_read_exactly_or_refused() {
        for (text, value) in [
            ("200M", 200_000_000),
            ("10k", 10_000),
            ("1_000", 1000),
            ("1e6", 1_000_000),
            ("2^10", 1024),
            ("1.5G", 1_500_000_000),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(count(text), Ok(value));
        }
        assert!(
            ["", "1.5", "-1", "2^64", "1e20", "k", "1,000", "1.2345k"]
                .iter()
                .all(|text| count(text).is_err())
        );
    }
}
