//! Days and dates as numbers, and the names of months and weekdays.

use jiff::civil::Date;

/// Nanoseconds in a day.
pub const DAY: i64 = 86_400_000_000_000;
pub const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// For the years from 0 on. It counts years from March, so that a leap day comes last, and from 400 years
/// earlier, so that nothing is negative.
#[inline]
pub fn days_since_1970(date: Date) -> i64 {
    let year = date.year() as u32 + 400 - u32::from(date.month() < 3);
    let month = (date.month() as u32 + 9) % 12;
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + date.day() as u32;
    i64::from(days) - 865_566
}
