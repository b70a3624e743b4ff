//! Timestamps as 64-bit nanoseconds, which is half their whole bytes, for a build that needs neither
//! their order nor those bytes. The few times outside the years 1678 to 2262 take the usual way.

use rayon::prelude::*;

use crate::calendar::DAY;
use crate::keys::cell::{Cell, Column};
use crate::keys::types::timestamp_spelling::read_usual;

const SECOND: i64 = 1_000_000_000;
/// The resolutions that times get by default.
const UNITS: [i64; 6] = [DAY, 60 * SECOND, SECOND, 1_000_000, 1000, 1];
/// Keys that a thread takes at a time.
const SHARE: usize = 1 << 15;

/// Appends the times of a column's first cells, up to one that is anything but a usual time, and returns their number.
pub fn push_nanoseconds(column: Column, out: &mut Vec<u64>) -> usize {
    // The extreme counts stand for the infinities, and the last instant of a day may be a leap second.
    let usual = |nanos: i64| {
        (nanos.unsigned_abs() < i64::MAX as u64 && (nanos & 1 == 0 || (nanos + 1) % DAY != 0))
            .then_some(nanos as u64)
    };
    let of_cell = |cell: &Cell| match *cell {
        Cell::Time { nanos, .. } => usual(nanos.try_into().ok()?),
        Cell::Text(text) => usual(read_usual(text)?.0.try_into().ok()?),
        _ => None,
    };
    let before = out.len();
    out.reserve(column.len());
    match column {
        Column::Times(counts, unit) => {
            out.extend(counts.iter().map_while(|count| usual(count.checked_mul(unit)?)))
        }
        Column::Cells(cells) => out.extend(cells.iter().map_while(of_cell)),
        Column::Signed(_) | Column::Unsigned(_) => {}
    }
    out.len() - before
}

/// Evaluates `$body` with `$unit` as a constant where it is a usual one, so that dividing is multiplying.
macro_rules! with_constant {
    ($unit:ident, $body:expr) => {
        with_constant!($unit, $body, 0, 1, 2, 3, 4, 5)
    };
    ($unit:ident, $body:expr, $($at:literal),*) => {
        match $unit {
            $(_ if $unit == UNITS[$at] => {
                let $unit = UNITS[$at];
                $body
            })*
            _ => $body,
        }
    };
}

pub fn all_lie_on(times: &[u64], resolution: u128) -> bool {
    let unit = i64::try_from(resolution).unwrap_or(i64::MAX);
    with_constant!(unit, times.iter().all(|&nanos| nanos as i64 % unit == 0))
}

/// The coarsest usual resolution on which all the times lie, if there are any.
pub fn coarsest_resolution(times: &[u64]) -> Option<u128> {
    times
        .par_chunks(SHARE)
        .filter_map(|times| UNITS.into_iter().find(|&unit| all_lie_on(times, unit as u128)))
        .min()
        .map(|unit| unit as u128)
}

/// Turns the times into the images of their bins.
pub fn round(times: &mut [u64], resolution: u128) {
    let unit = i64::try_from(resolution).unwrap_or(i64::MAX);
    times.par_chunks_mut(SHARE).for_each(|times| {
        with_constant!(
            unit,
            times.iter_mut().for_each(|time| *time = (*time as i64).div_euclid(unit) as u64 ^ 1 << 63)
        )
    });
}
