//! Adding bytes to the end of a filter file or an index file, all or nothing.
//!
//! Bytes past the committed length count for nothing, so an update happens when one copy of the
//! commit is on the disk. The other copy is whole meanwhile.

use std::io;
use std::os::unix::fs::FileExt;

use anyhow::bail;

use super::file::checksums::continued;
use super::file::disk;
use super::file::header::{COMMITS, Commit};
use super::file::lock::Lock;
use super::file::replace::{MOVED, Replacement};

enum Failure {
    /// The file has another name now, or has lost its own. It is as it was.
    NotOurs,
    Unchanged(io::Error),
    /// The commit could be neither completed nor taken back.
    Unknown(io::Error),
}

/// Appends to the file that `output` has locked, and returns the new commit. `None` says that the file has
/// another name too, and has to be rewritten so that that name keeps the old contents. `if_unknown` tells
/// the user what to do if it cannot be known whether the bytes count.
pub fn append_to(
    output: &Replacement,
    old: Commit,
    bytes: &[u8],
    if_unknown: &str,
) -> anyhow::Result<Option<Commit>> {
    let path = output.lock.target.display();
    match append(&output.lock, old, bytes) {
        Ok(commit) => Ok(Some(commit)),
        Err(Failure::NotOurs) if output.lock.holds_name() => Ok(None),
        Err(Failure::NotOurs) => bail!("output {path}: {MOVED}"),
        Err(Failure::Unchanged(error)) => {
            bail!("cannot write {path}, which is left as it was; free some disk space: {error}")
        }
        Err(Failure::Unknown(error)) => bail!(
            "cannot write {path}, nor take the update back, so its state is unknown: {error}; once the disk works, {if_unknown}"
        ),
    }
}

fn append(lock: &Lock, old: Commit, bytes: &[u8]) -> Result<Commit, Failure> {
    let file = lock.file.as_ref().filter(|_| lock.allows_appending()).ok_or(Failure::NotOurs)?;
    let new = Commit::new(old.length + bytes.len() as u64, continued(old.pending_checksum, bytes));
    let write_commit =
        |commit: Commit, copy: usize| disk::write_at(file, bytemuck::bytes_of(&commit), COMMITS[copy]);
    let write_bytes = || {
        // A killed writer may have left the second copy behind, or bytes past the end.
        let mut second = [0; size_of::<Commit>()];
        file.read_exact_at(&mut second, COMMITS[1])?;
        if second != bytemuck::bytes_of(&old) {
            write_commit(old, 1)?;
        }
        disk::cut(file, old.length)?;
        disk::write_at(file, bytes, old.length)?;
        disk::sync(file)
    };
    let written = write_bytes().map_err(Failure::Unchanged);
    if let Err(failure) = written.and_then(|()| lock.allows_appending().then_some(()).ok_or(Failure::NotOurs))
    {
        let _ = disk::cut(file, old.length);
        return Err(failure);
    }

    disk::ignore_signals();
    if let Err(error) = write_commit(new, 0).and_then(|()| disk::sync(file)) {
        let is_taken_back = write_commit(old, 0).and_then(|()| disk::sync(file)).is_ok();
        return Err(if is_taken_back { Failure::Unchanged(error) } else { Failure::Unknown(error) });
    }
    let _ = write_commit(new, 1).and_then(|()| disk::sync(file));
    Ok(new)
}
