//! Opening and replacing the files that commands share.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, ensure};

use super::Common;
use super::key_options::space_of;
use crate::filter::Filter;
use crate::keys::{KeySpace, Notes};
use crate::store::{KeyInfo, Reader, Replacement, Voice};
use crate::terminal::{note, warn};

/// What all names of a regular file share. `-` is standard input.
pub fn identity(path: &Path) -> Option<(u64, u64)> {
    let own = if path == "-" { Path::new("/dev/stdin") } else { path }.metadata().ok()?;
    own.is_file().then(|| (own.dev(), own.ino()))
}

/// Refuses an output that is one of the inputs under any name, or the results file.
pub fn ensure_apart(output: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<()> {
    let target = identity(output).filter(|_| output.is_file());
    for other in inputs.iter().map(AsRef::as_ref).chain(common.results.as_deref()) {
        let is_same = other == output || target.is_some() && identity(other) == target;
        ensure!(
            !is_same,
            "output {}: it is also an input or the results file, and would be overwritten; name another",
            output.display()
        );
    }
    Ok(())
}

const VOICE: Voice = Voice { note, warn };

fn check_output(output: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<()> {
    ensure!(output != "-", "this output cannot go to standard output; name a file");
    ensure_apart(output, inputs, common)
}

/// The right to replace `output`, which is none of `inputs`.
pub fn replacement(output: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<Replacement> {
    check_output(output, inputs, common).and_then(|()| Replacement::begin(output, VOICE))
}

/// The same for a file that is read and then changed.
pub fn update_of(path: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<Replacement> {
    check_output(path, inputs, common).and_then(|()| Replacement::begin_update(path, VOICE))
}

/// What records call a set of key files.
pub fn dataset_name(paths: &[impl AsRef<Path>]) -> String {
    let name = |path: &Path| {
        if path == "-" {
            "stdin".into()
        } else {
            path.file_name().unwrap_or_default().to_string_lossy().into_owned()
        }
    };
    paths.iter().map(|path| name(path.as_ref())).collect::<Vec<_>>().join("+")
}

/// Opens a filter file, and finds what its keys are.
pub fn open(path: &Path) -> Result<(Reader, KeySpace)> {
    let reader = Reader::open(path)?;
    let space = checked_space(reader.filter(), &reader.keys(), path)?;
    Ok((reader, space))
}

pub fn checked_space(filter: &Filter, keys: &KeyInfo, path: &Path) -> Result<KeySpace> {
    let space = space_of(keys, path)?;
    let options = filter.options();
    ensure!(
        options.outline_bits == 0.0 || options.wide_keys == space.is_wide(),
        "filter file {}: its outline does not fit its key type; build it again",
        path.display()
    );
    Ok(space)
}

/// Says that strings were cut to a length that may not tell them apart.
pub fn warn_of_cuts(notes: Notes, space: &KeySpace) {
    if notes.cut > 0 {
        warn(&format!(
            "{} key(s) were cut to {} bytes, and strings that agree that far are one key; build the filter with a larger --key-bytes",
            notes.cut, space.key_bytes
        ));
    }
}
