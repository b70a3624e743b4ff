//! Every call by which the store changes a disk, so that tests can make any of them fail.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

#[cfg(test)]
thread_local! {
    /// Runs before each of this thread's calls. It may change the folder, and says whether the call is to fail.
    pub static BEFORE_EACH_CALL: std::cell::RefCell<Box<dyn FnMut() -> bool>> = std::cell::RefCell::new(Box::new(|| false));
}

fn injected() -> io::Result<()> {
    #[cfg(test)]
    if BEFORE_EACH_CALL.with_borrow_mut(|fails| fails()) {
        return Err(io::Error::from_raw_os_error(libc::EIO));
    }
    Ok(())
}

/// From here on, only SIGKILL ends the process before it ends itself. It comes just before a commit,
/// so that an exit code other than 0 always means that the commit did not happen. Ignoring a signal
/// holds for all threads, which blocking it would not.
pub fn ignore_signals() {
    use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU};
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU]
        .into_iter()
        .filter(|_| !cfg!(test))
    {
        // SAFETY: ignoring a signal installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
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

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    injected().and_then(|()| std::fs::rename(from, to))
}

/// Makes a rename durable. A file system that has no way to sync a folder needs none.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match injected().and_then(|()| File::open(folder)?.sync_all()) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOTSUP | libc::ENOSYS)) => {
            Ok(())
        }
        outcome => outcome,
    }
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
