//! Replacing a file all at once: the new contents go to a [`Partial`] file, which is synced and then
//! renamed over the target. Readers keep the file that they opened.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::audience::Audience;
use super::disk;
use super::lock::{Lock, leads_to};
use super::partial::{Partial, remove_abandoned};

pub const MOVED: &str =
    "it was moved, removed or replaced while this command ran, so nothing was changed; run the command again";
const CANNOT_CREATE: &str = "cannot create a file beside it; check that the folder exists and is writable";

/// Where a writer's words to the user go.
#[derive(Clone, Copy)]
pub struct Voice {
    pub note: fn(&str),
    pub warn: fn(&str),
}

/// The right to replace one file. Dropping it leaves the file as it was.
pub struct Replacement {
    pub(in crate::store) lock: Lock,
    voice: Voice,
    /// The new contents are made from the old, and so must not take the place of any other file.
    is_update: bool,
    /// Once the file is committed, no signal ends the process.
    is_last_act: bool,
    audience: Audience,
}

impl Replacement {
    /// For a file that is written from scratch. It finds out now whether that will be allowed.
    pub fn begin(path: &Path, voice: Voice) -> Result<Self> {
        let output = Self { is_update: false, ..Self::begin_update(path, voice)? };
        Partial::create(&output.lock.target)
            .context(CANNOT_CREATE)
            .with_context(|| format!("output {}", path.display()))?;
        Ok(output)
    }

    /// For a file that is read through [`Replacement::locked_file`] and then changed.
    pub fn begin_update(path: &Path, voice: Voice) -> Result<Self> {
        let lock = lock(path, voice).with_context(|| format!("output {}", path.display()))?;
        remove_abandoned(&lock.target);
        Ok(Self { lock, voice, is_update: true, is_last_act: false, audience: Audience::Everyone })
    }

    /// The file as it is, if there is one. What is made from it will only ever replace that same file.
    pub fn locked_file(&mut self) -> Option<&File> {
        self.is_update = self.lock.file.is_some();
        self.lock.file.as_ref()
    }

    /// Says that the command's exit code has to tell whether this file was written.
    pub fn into_last_act(self) -> Self {
        Self { is_last_act: true, ..self }
    }

    /// Keeps the new file from all others, as well as from those whom it is kept from already.
    pub fn for_only(self, audience: Audience) -> Self {
        Self { audience: self.audience.and(audience), ..self }
    }

    /// Takes from the file that is there the permissions of all but the audience. Returns whether it is without them.
    pub fn narrow(&self) -> bool {
        let narrowed = |file: &File| {
            let mode = file.metadata()?.mode() & 0o7777;
            let allowed = mode & self.audience.mask(file)?;
            if allowed == mode { Ok(()) } else { file.set_permissions(Permissions::from_mode(allowed)) }
        };
        self.lock.file.as_ref().is_some_and(|file| narrowed(file).is_ok())
    }

    pub fn commit(mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let target = self.lock.target.clone();
        let named = || format!("output {}", target.display());
        let unchanged = || {
            format!(
                "cannot write {}, which is left as it was; free some disk space or name another place",
                target.display()
            )
        };
        let created = match self.audience {
            Audience::Everyone => Partial::create(&target).map(|partial| (partial, None)),
            _ => Partial::private(&target).map(|(partial, usual)| (partial, Some(usual))),
        };
        let (partial, usual) = created.context(CANNOT_CREATE).with_context(named)?;
        let has_access_list = partial.imitate(&target, usual, self.audience).with_context(unchanged)?;
        let mut out = BufWriter::new(disk::Sequential(&partial.file, 0));
        write(&mut out)
            .and_then(|()| out.flush())
            .and_then(|()| disk::sync(&partial.file))
            .with_context(unchanged)?;
        drop(out);

        if !self.lock.holds_name() {
            ensure!(!self.is_update, "{}: {MOVED}", named());
            // A file that has appeared there meanwhile may have a writer of its own.
            self.lock = lock(&target, self.voice).with_context(named)?;
        }
        if self.is_last_act {
            disk::ignore_signals();
        }
        // On a network file system, a rename can succeed and yet be reported as failed.
        let renamed = disk::rename(&partial.path, &target);
        renamed
            .or_else(|error| if leads_to(&target, &partial.file) { Ok(()) } else { Err(error) })
            .with_context(unchanged)?;
        if let Err(error) = disk::sync_folder_of(&target) {
            (self.voice.warn)(&format!(
                "{} is written, but its folder cannot be synced ({error}), so the change may not survive a power cut; check the disk, and run `sync`",
                target.display()
            ));
        }
        if !has_access_list {
            (self.voice.warn)(&format!(
                "{} is written, but without its access control list; set that again",
                target.display()
            ));
        }
        Ok(())
    }
}

fn lock(path: &Path, voice: Voice) -> Result<Lock> {
    ensure!(path.file_name().is_some(), "it has no file name; name a file to write");
    Lock::take(path, &|| (voice.note)(&format!("waiting for another writer of {}", path.display())))
}
