//! Every call by which the store changes a disk, so that tests can make any of them fail.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

#[cfg(test)]
thread_local! {
    /// The numbers of this thread's calls that are to fail, counted from the next one.
    pub static FAILING: std::cell::Cell<(i64, i64)> = const { std::cell::Cell::new((0, 0)) };
}

fn injected() -> io::Result<()> {
    #[cfg(test)]
    {
        let (first, end) = FAILING.get();
        FAILING.set((first - 1, end - 1));
        if (first..end).contains(&0) {
            return Err(io::ErrorKind::StorageFull.into());
        }
    }
    Ok(())
}

/// A write that fails may have written some of its bytes.
pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    injected().inspect_err(|_| _ = file.write_all_at(&bytes[..bytes.len() / 2], offset))?;
    file.write_all_at(bytes, offset)
}

pub fn sync(file: &File) -> io::Result<()> {
    injected().and_then(|()| file.sync_data())
}

pub fn cut(file: &File, length: u64) -> io::Result<()> {
    injected().and_then(|()| file.set_len(length))
}

/// Writes a file from its start.
pub struct Sequential<'a>(pub &'a File, pub u64);

impl Write for Sequential<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write_at(self.0, bytes, self.1)?;
        // The disk starts on a long write now, so that the sync at the end has little left to do.
        #[cfg(target_os = "linux")]
        if bytes.len() >= 1 << 20 {
            use std::os::fd::AsRawFd;
            // SAFETY: the descriptor is open, and the call touches no memory of ours.
            unsafe {
                libc::sync_file_range(
                    self.0.as_raw_fd(),
                    self.1 as i64,
                    bytes.len() as i64,
                    libc::SYNC_FILE_RANGE_WRITE,
                )
            };
        }
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
