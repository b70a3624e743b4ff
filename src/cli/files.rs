//! Opening and replacing the files that commands share.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use same_file::Handle;

use super::Common;
use super::console::{Console, note, progress};
use super::options::KeyOptions;
use crate::bench::contestant;
use crate::keys::KeyType;
use crate::record::Record;
use crate::store::{Replacement, Stored, VERSION};

/// A batch with a key for every so many bytes of the filter touches most of its pages.
const BYTES_PER_KEY_TO_COPY: u64 = 4096;

/// Refuses an output that is one of the inputs under any name, or the results file.
pub fn ensure_apart(output: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<()> {
    let handle = |path: &Path| match path {
        _ if path == "-" => Handle::stdin().ok(),
        _ => path.is_file().then(|| Handle::from_path(path).ok()).flatten(),
    };
    let target = handle(output).filter(|_| output.is_file());
    for other in inputs.iter().map(AsRef::as_ref).chain(common.results.as_deref()) {
        let is_same = other == output || target.is_some() && handle(other) == target;
        ensure!(
            !is_same,
            "output {}: it is also an input or the results file, and would be overwritten; name another",
            output.display()
        );
    }
    Ok(())
}

/// The right to replace `output`, which is none of `inputs`.
pub fn replacement(output: &Path, inputs: &[impl AsRef<Path>], common: &Common) -> Result<Replacement> {
    ensure!(output != "-", "this output cannot go to standard output; name a file");
    ensure_apart(output, inputs, common)?;
    Replacement::begin(output, || note(&format!("waiting for another writer of {}", output.display())))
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

pub fn key_type_of(stored: &Stored, path: &Path) -> Result<KeyType> {
    KeyType::from_code(stored.keys.key_type).with_context(|| format!("filter file {}", path.display()))
}

/// A stored filter's parameters, and the false positive rate to expect of it.
pub fn describe(stored: &Stored, key_type: KeyType) -> Record {
    let (filter, options) = (&stored.filter, stored.filter.options());
    Record {
        key_type: Some(key_type.name().into()),
        key_bytes: Some(key_type.code().1).filter(|&bytes| bytes > 0),
        range: Some(options.max_range),
        seed: Some(options.seed),
        fpr_bound: Some(filter.fpr_bound(options.max_range)),
        free_slots: Some(filter.free_slots()),
        expandable: Some(options.expandable),
        tables: options.expandable.then(|| filter.tables().count() as u64),
        format_version: Some(VERSION),
        ..contestant::describe(filter)
    }
}

/// A change to a filter file. Nothing reaches the file before [`Update::commit`].
pub struct Update {
    pub stored: Stored,
    pub key_type: KeyType,
    pub console: Console,
    output: Replacement,
    is_copied: bool,
}

impl Update {
    pub fn begin(name: &str, path: &Path, inputs: &[PathBuf], common: &Common) -> Result<Self> {
        let mut console = Console::new(common, name)?;
        let output = replacement(path, inputs, common)?;
        console.bar = progress(name, None);
        let stored = Stored::open_checked(path)?;
        Ok(Self { key_type: key_type_of(&stored, path)?, stored, console, output, is_copied: false })
    }

    /// Passes the keys of `paths` to `change` in chunks, and returns how many there were.
    pub fn each_chunk(
        &mut self,
        paths: &[PathBuf],
        options: &KeyOptions,
        common: &Common,
        mut change: impl FnMut(&mut Stored, &[u64]) -> Result<()>,
    ) -> Result<u64> {
        let (key_type, mut count) = (options.agreeing_with(self.key_type)?, 0);
        options.reading(common).stream_batches(paths, key_type, &mut |keys, _| {
            count += keys.len() as u64;
            // One copy onto huge pages is cheaper than a fault for each page of the mapping.
            if !self.is_copied && count * BYTES_PER_KEY_TO_COPY > self.stored.filter.size_bytes() {
                (self.stored.filter, self.is_copied) = (self.stored.filter.try_clone()?, true);
            }
            self.console.bar.set_message(format!("{count} keys"));
            change(&mut self.stored, keys)
        })?;
        Ok(count)
    }

    pub fn commit(mut self, changes: Record) -> Result<()> {
        self.console.bar.set_message("writing");
        self.stored.save(self.output)?;
        self.console.finish_with(changes.or(&describe(&self.stored, self.key_type)))
    }
}

/// Keys of a batch that are certainly not in the filter.
#[derive(Default)]
pub struct Strangers {
    pub count: u64,
    first: Option<u64>,
}

impl Strangers {
    pub fn add(&mut self, keys: &[u64]) {
        self.count += keys.len() as u64;
        self.first = self.first.or(keys.first().copied());
    }

    /// Some strangers pass for members, and changing those would lose the members' keys.
    pub fn refuse(&self, filter: &Path, key_type: KeyType) -> Result<()> {
        let example = self
            .first
            .and_then(|key| key_type.show(key))
            .map(|key| format!(", such as {key}"))
            .unwrap_or_default();
        ensure!(
            self.count == 0,
            "filter file {}: {} of the keys are not in it{example}, so nothing was changed; give only keys that it holds, or pass \
             --ignore-missing at the risk of erasing other keys",
            filter.display(),
            self.count
        );
        Ok(())
    }
}
