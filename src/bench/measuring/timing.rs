//! The clock, and how long a measurement takes.

use std::hint::black_box;
use std::sync::Once;
use std::time::Instant;

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub rounds: usize,
    pub threads: usize,
    /// A filter that would take longer over all rounds answers only the first queries.
    pub max_seconds: Option<f64>,
}

/// The result of `work`, and its nanoseconds for each of `count` items.
pub fn timed<R>(count: usize, work: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    let result = black_box(work());
    (result, start.elapsed().as_nanos() as f64 / count.max(1) as f64)
}

/// Maps all pages of the executable and its libraries now, so that no timing includes the page faults of
/// code that runs for the first time. Those faults depend on how the file lies in the page cache, and so
/// differ between two executables in every round alike, which no number of rounds averages out.
pub fn map_code() {
    static MAPPED: Once = Once::new();
    MAPPED.call_once(|| {
        #[cfg(target_os = "linux")]
        for pages in code_mappings(&std::fs::read_to_string("/proc/self/maps").unwrap_or_default()) {
            // SAFETY: this advice changes no contents. Kernels before 5.14 refuse it, which does no harm.
            unsafe { libc::madvise(pages.start as *mut _, pages.len(), libc::MADV_POPULATE_READ) };
        }
    });
}

/// The addresses of the executable mappings that a `maps` file lists.
#[cfg(target_os = "linux")]
fn code_mappings(maps: &str) -> impl Iterator<Item = std::ops::Range<usize>> {
    maps.lines().filter_map(|line| {
        let (start, end) = line.split_once(" r-xp ")?.0.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    })
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_mappings_of_code_hold_functions_and_no_data() {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        let holds = |address: usize| code_mappings(&maps).any(|pages| pages.contains(&address));
        assert!(holds(map_code as fn() as usize));
        assert!(!holds(maps.as_ptr() as usize));
    }
}
