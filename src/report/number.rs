//! Numbers for reading.

/// `1234567` as `1,234,567`.
pub fn grouped(value: u64) -> String {
    let digits = value.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Such as `1 key` and `2,000 keys`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// `200000000` as `200M`, where that loses nothing.
pub fn count(value: u64) -> String {
    let exact = [(1_000_000_000, "G"), (1_000_000, "M"), (1000, "k")]
        .into_iter()
        .find(|&(unit, _)| value >= unit && value.is_multiple_of(unit));
    exact
        .filter(|(unit, _)| value / unit < 1000)
        .map_or_else(|| grouped(value), |(unit, suffix)| format!("{}{suffix}", value / unit))
}

/// Three significant digits, or the whole number.
pub fn short(value: f64) -> String {
    match value.abs() {
        ..0.00995 if value != 0.0 => format!("{value:.1e}"),
        ..0.0995 => format!("{value:.3}"),
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}

pub fn rate(value: f64) -> String {
    if value >= 0.1 || value == 0.0 { format!("{value:.2}") } else { format!("{value:.2e}") }
}

/// `24900000` as `24.9 MB`.
pub fn bytes(count: u64) -> String {
    let units = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")].into_iter().find(|&(unit, _)| count as f64 >= unit);
    units.map_or(format!("{count} bytes"), |(unit, name)| format!("{} {name}", short(count as f64 / unit)))
}
