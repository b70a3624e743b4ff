//! Running another program, so that neither it nor its children outlast their time or this process.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail};

/// The most that is read of a program's output.
const OUTPUT_BYTES: u64 = 1 << 20;

/// The process group of the program that is running, or zero.
static GROUP: AtomicI32 = AtomicI32::new(0);

/// The absolute path of an executable file, or of a command that `PATH` has.
pub fn find(program: &Path) -> Result<PathBuf, String> {
    let search = std::env::var_os("PATH")
        .filter(|_| program.file_name() == Some(program.as_os_str()))
        .unwrap_or_default();
    let places =
        [program.into()].into_iter().chain(std::env::split_paths(&search).map(|folder| folder.join(program)));
    let is_program = |path: &PathBuf| {
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    places.filter(is_program).find_map(|path| std::path::absolute(path).ok()).ok_or_else(|| {
        format!("`{}` is not an executable file; give the path of one, without arguments", program.display())
    })
}

/// Runs a command with empty input until it ends. Running out of time is an error.
pub fn run(command: &mut Command, timeout: Duration) -> Result<ExitStatus> {
    let mut child = command.stdin(Stdio::null()).process_group(0).spawn().context("cannot start it")?;
    GROUP.store(child.id() as i32, Ordering::Relaxed);
    let (sender, ending) = mpsc::channel();
    std::thread::spawn(move || sender.send(child.wait()));
    let ended = ending.recv_timeout(timeout);
    kill();
    let Ok(status) = ended else {
        ending.recv()??;
        bail!("timed out after {} s", timeout.as_secs_f64());
    };
    Ok(status?)
}

/// Ends all processes of the program, if one is running.
pub fn kill() {
    if let group @ 1.. = GROUP.swap(0, Ordering::Relaxed) {
        // SAFETY: the call touches no memory, and the group was made for a child of this process.
        unsafe { libc::killpg(group, libc::SIGKILL) };
    }
}

pub fn read_start(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into())
}

/// The start of the last line that a program has written to a file.
pub fn last_line(path: &Path) -> String {
    read_start(path).unwrap_or_default().lines().last().unwrap_or("").chars().take(200).collect()
}
