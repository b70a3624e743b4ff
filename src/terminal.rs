//! Writing to standard output and standard error, clear of the progress bar.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle, WeakProgressBar};

use crate::report::plain;

static QUIET: AtomicBool = AtomicBool::new(false);
/// The bar that is showing, which other lines must not be written across.
static BAR: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

pub fn set_quiet(quiet: bool) {
    QUIET.store(quiet, Ordering::Relaxed);
}

fn clear_of_the_bar<R>(write: impl FnOnce() -> R) -> R {
    let bar = BAR.lock().unwrap_or_else(PoisonError::into_inner).as_ref().and_then(WeakProgressBar::upgrade);
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// Writes to standard error, even under `--quiet`.
pub fn say(message: &str) {
    let _ =
        clear_of_the_bar(|| message.lines().try_for_each(|line| writeln!(io::stderr(), "{}", plain(line))));
}

pub fn note(message: &str) {
    if !QUIET.load(Ordering::Relaxed) {
        say(message);
    }
}

pub fn warn(message: &str) {
    note(&format!("warning: {message}"));
}

/// Warnings about many files. Each kind is shown for its first few, so that no kind hides another.
pub struct Warnings<K>(BTreeMap<K, u64>);

impl<K> Default for Warnings<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord> Warnings<K> {
    const SHOWN: u64 = 10;

    pub fn add(&mut self, kind: K, message: impl FnOnce() -> String) {
        let count = self.0.entry(kind).or_default();
        *count += 1;
        if *count <= Self::SHOWN {
            warn(&message());
        }
    }

    pub fn finish(self) {
        let hidden: u64 = self.0.values().map(|count| count.saturating_sub(Self::SHOWN)).sum();
        if hidden > 0 {
            warn(&format!(
                "{hidden} more of the same kinds are not shown; `memento info --json` names every unread file"
            ));
        }
    }
}

/// Standard output without the search for line ends that `Stdout` makes in all that is written.
pub fn raw_stdout() -> Box<dyn Write + Send> {
    use std::os::fd::AsFd;
    // A larger pipe lets the reader work while we do. Anything else refuses this, and stays as it is.
    // SAFETY: the call touches no memory.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::fcntl(libc::STDOUT_FILENO, libc::F_SETPIPE_SZ, 1 << 20);
    }
    match io::stdout().as_fd().try_clone_to_owned() {
        Ok(copy) => Box::new(std::fs::File::from(copy)),
        Err(_) => Box::new(io::stdout()),
    }
}

/// Writes to standard output. A closed pipe is no error, so that the exit code still tells.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout();
    match clear_of_the_bar(|| out.write_all(text.as_ref()).and_then(|()| out.flush())) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output; check where it leads"),
    }
}

/// A bar of `steps`, or a spinner. It shows only on a terminal, and goes when it is dropped.
pub fn progress(message: &str, steps: Option<u64>) -> ProgressBar {
    let bar = steps.map_or_else(ProgressBar::new_spinner, ProgressBar::new);
    if QUIET.load(Ordering::Relaxed) || bar.is_hidden() {
        return ProgressBar::hidden();
    }
    let template = if steps.is_some() {
        "[{bar:30}] {percent:>3}% {elapsed} {wide_msg}"
    } else {
        "{spinner} {elapsed} {wide_msg}"
    };
    bar.set_style(
        ProgressStyle::with_template(template).expect("the template is fixed").progress_chars("=> "),
    );
    bar.set_message(plain(message));
    bar.enable_steady_tick(Duration::from_millis(250));
    *BAR.lock().unwrap_or_else(PoisonError::into_inner) = Some(bar.downgrade());
    bar
}
