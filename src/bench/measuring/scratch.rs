//! A scratch folder that is removed when it is dropped, and on Ctrl-C or a polite kill too.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, Once, PoisonError};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    /// A new folder inside `parent`, whose file system must have `bytes` free.
    pub fn new(parent: &Path, bytes: u64) -> Result<Self> {
        let remedy = "name another folder with --scratch, or use fewer keys";
        let folder = tempfile::Builder::new().prefix("memento-scratch-").tempdir_in(parent);
        let folder = folder
            .with_context(|| format!("cannot make a scratch folder in {}; {remedy}", parent.display()))?;
        let space = rustix::fs::statvfs(folder.path())?;
        let free = space.f_bavail * space.f_frsize;
        ensure!(
            bytes <= free,
            "{} has {:.1} GB free, and about {:.1} GB are needed; {remedy}",
            parent.display(),
            free as f64 / 1e9,
            bytes as f64 / 1e9
        );
        FOLDERS.lock().unwrap_or_else(PoisonError::into_inner).push(folder.path().into());
        static WATCH: Once = Once::new();
        WATCH.call_once(remove_on_signal);
        Ok(Self(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Only Linux tells.
    #[cfg(not(target_os = "linux"))]
    pub fn is_in_memory(&self) -> bool {
        false
    }

    /// Whether the folder is in memory, where nothing reaches a disk.
    #[cfg(target_os = "linux")]
    pub fn is_in_memory(&self) -> bool {
        const TMPFS: u32 = 0x0102_1994;
        const RAMFS: u32 = 0x8584_58f6;
        rustix::fs::statfs(self.path()).is_ok_and(|stats| matches!(stats.f_type as u32, TMPFS | RAMFS))
    }
}

fn remove_on_signal() {
    // One that is ignored, as under `nohup`, has to stay so.
    let is_heeded = |&signal: &i32| {
        // SAFETY: all zeros are a valid `sigaction`, and without a new action the call only reads the old one.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) != 0
                || action.sa_sigaction != libc::SIG_IGN
        }
    };
    let Ok(mut signals) =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP].into_iter().filter(is_heeded))
    else {
        return;
    };
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            super::program::kill();
            for folder in FOLDERS.lock().unwrap_or_else(PoisonError::into_inner).iter() {
                // Other threads may still be making files in it.
                let _ = std::fs::remove_dir_all(folder).or_else(|_| std::fs::remove_dir_all(folder));
            }
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    });
}
