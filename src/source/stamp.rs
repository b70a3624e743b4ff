//! Noticing that a file has changed, without reading it.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::fs::Stat;

const SECOND: i128 = 1_000_000_000;
/// Two changes within so many nanoseconds may get the same time: on a file system that keeps fractions
/// of a second, and on one that does not.
const TICKS: [i128; 2] = [SECOND / 50, 2 * SECOND];

/// How a changed file is noticed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Check {
    /// By its size, mtime, ctime and inode
    #[default]
    All,
    /// By its size and mtime, which a copied tree keeps
    Mtime,
    /// Only in folders whose own mtime has changed: it sees new, renamed and deleted files, and misses appends
    Folders,
    /// Not at all
    None,
}

/// What changes when a file's contents do. Times are in nanoseconds, and wrap around after the year 2262.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Stamp {
    pub size: u64,
    pub modified: i64,
    pub changed: i64,
    pub inode: u64,
}

impl Stamp {
    /// That of the file that a path leads to, if there is one.
    pub fn of(path: &Path) -> Option<Self> {
        rustix::fs::stat(path).ok().map(|file| Self::of_stat(&file))
    }

    pub fn of_file(file: &File) -> std::io::Result<Self> {
        Ok(Self::of_stat(&rustix::fs::fstat(file)?))
    }

    pub fn of_stat(file: &Stat) -> Self {
        Self {
            size: file.st_size as u64,
            modified: (i128::from(file.st_mtime) * SECOND + i128::from(file.st_mtime_nsec)) as i64,
            changed: (i128::from(file.st_ctime) * SECOND + i128::from(file.st_ctime_nsec)) as i64,
            inode: file.st_ino,
        }
    }

    pub fn agrees_with(&self, other: &Self, check: Check) -> bool {
        match check {
            Check::All | Check::Folders => self == other,
            Check::Mtime => (self.size, self.modified) == (other.size, other.modified),
            Check::None => true,
        }
    }

    /// Waits until any further change would give the file another stamp. Returns false if its time is so
    /// far ahead of the clock that this cannot be known.
    pub fn wait_out_tick(&self) -> bool {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as i128);
        let changed = i128::from(self.changed);
        let left = changed + TICKS[usize::from(changed % SECOND == 0)] - now;
        if (1..=2 * TICKS[1]).contains(&left) {
            std::thread::sleep(Duration::from_nanos(left as u64));
        }
        left <= 2 * TICKS[1]
    }
}
