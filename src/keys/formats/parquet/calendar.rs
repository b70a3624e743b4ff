//! Spark's legacy calendar. Up to Spark 2.4, and later on request, dates before 15 October 1582 are stored
//! as days of the Julian calendar, and the file's metadata says so.

use super::file::ParquetFile;
use crate::calendar::DAY;

/// The first day of the Gregorian calendar, counted from 1970.
const REFORM: i128 = -141_427;

pub fn is_legacy(file: &ParquetFile, is_int96: bool) -> bool {
    let (mark, first_modern) = match is_int96 {
        true => ("org.apache.spark.legacyINT96", "3.1"),
        false => ("org.apache.spark.legacyDateTime", "3.0"),
    };
    file.annotation(mark).is_some()
        || file.annotation("org.apache.spark.version").is_some_and(|version| version < first_modern)
}

/// The time that has the same date in today's calendar as this one had in the Julian, if that is another.
pub fn as_written(nanos: i128) -> Option<i128> {
    let day = nanos.div_euclid(DAY.into());
    // Julian years from 1 March, each fourth with a leap day. That of the year 0 is 719,470 days before 1970.
    let year = (4 * (day + 719_470) + 3).div_euclid(1461);
    let shift = year.div_euclid(100) - year.div_euclid(400) - 2;
    (day < REFORM && shift != 0).then(|| nanos - shift * i128::from(DAY))
}

#[test]
fn the_last_julian_day_is_the_fourth_of_october() {
    let day = |days: i128| days * i128::from(DAY);
    assert_eq!(as_written(day(REFORM - 1)), Some(day(REFORM - 11)));
    assert_eq!(as_written(day(-719_164)), Some(day(-719_162)));
    assert_eq!(as_written(day(REFORM)), None);
}
