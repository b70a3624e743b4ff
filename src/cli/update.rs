//! What the commands that change a filter file share.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::Common;
use super::console::Console;
use super::files::{checked_space, update_of};
use super::key_options::KeyOptions;
use super::words::Subject;
use crate::filter::{Filter, Keys};
use crate::keys::{KeySpace, Notes, Pace, digest};
use crate::record::{Changes, LeftOut};
use crate::store::Writer;
use crate::summary;
use crate::terminal::{progress, warn};

/// Nothing reaches the file before [`Update::commit`].
pub struct Update {
    pub writer: Writer,
    pub space: KeySpace,
    pub notes: Notes,
    console: Console,
    /// What reading the keys adds to the record.
    read: LeftOut,
}

pub fn refuse_static(filter: &Filter, path: &Path) -> Result<()> {
    ensure!(
        !filter.options().is_static,
        "filter file {}: it is static, and cannot be changed or merged; build it again from all its keys, without --static if it is to take updates",
        path.display()
    );
    Ok(())
}

/// Says so if an expandable filter has passed the rate that it was built for.
pub fn warn_past_target(filter: &Filter) {
    let promise = filter.table().and_then(|table| table.promise());
    if let Some((target, bound)) =
        promise.zip(filter.fpr_bound(filter.options().max_range)).filter(|(target, bound)| bound > target)
    {
        warn(&format!(
            "the filter's bound is {bound:.1e}, past its target of {target:.1e}; `memento rejuvenate` with its keys brings it back"
        ));
    }
}

impl Update {
    pub fn begin(name: &str, path: &Path, inputs: &[PathBuf], common: &Common) -> Result<Self> {
        let update = Self::of_any_filter(name, path, inputs, common)?;
        refuse_static(update.writer.filter(), path).map(|()| update)
    }

    /// The same for a command that changes no key, and so takes a static filter too.
    pub fn of_any_filter(name: &str, path: &Path, inputs: &[PathBuf], common: &Common) -> Result<Self> {
        let mut console = Console::new(common, name)?;
        let output = update_of(path, inputs, common)?;
        console.bar = progress(name, None);
        let writer = Writer::open(path, output, digest, common.update_threads())?;
        let space = checked_space(writer.filter(), &writer.keys(), path)?;
        console.subject = Some(Subject::of(path, &space));
        Ok(Self { writer, space, notes: Notes::default(), console, read: LeftOut::default() })
    }

    /// Passes the keys of `paths` to `change` at the given pace, and returns how many there were.
    pub fn each_chunk(
        &mut self,
        paths: &[PathBuf],
        (options, common): (&KeyOptions, &Common),
        pace: Pace,
        mut change: impl FnMut(&mut Writer, Keys) -> Result<()>,
    ) -> Result<u64> {
        let spec = options.spec(false).agreeing_with(self.space.clone())?.into();
        let reading = options.reading(common)?;
        let with_bytes = self.writer.filter().options().needs_bytes();
        let mut count = 0;
        let mut pass = |_: &KeySpace, chunk: crate::keys::Chunk| {
            let images = chunk.images.widened();
            count += images.len() as u64;
            self.console.bar.set_message(format!("{count} keys"));
            change(&mut self.writer, Keys { images: &images, bytes: &chunk.bytes.to_vec() })
        };
        self.notes = if pace == Pace::Whole {
            let (space, chunk, notes) = reading.load(paths, &spec, with_bytes)?;
            pass(&space, chunk).map(|()| notes)?
        } else {
            reading.stream(paths, &spec, (pace, with_bytes), &mut pass)?.1
        };
        self.read = summary::of_notes(self.notes, &self.space, options.skips_rows());
        Ok(count)
    }

    pub fn commit(self, changes: Changes) -> Result<()> {
        self.console.bar.set_message("writing");
        let keys = self.writer.keys();
        let described = self.writer.commit(|filter, file| {
            warn_past_target(filter);
            summary::of_file(filter, &keys, &self.space, file)
        })?;
        self.console.finish_committed(described.with(self.read).with(changes));
        Ok(())
    }
}

/// Keys of a batch that are certainly not in the filter.
#[derive(Default)]
pub struct AbsentKeys {
    pub count: u64,
    first: Option<u64>,
}

impl AbsentKeys {
    pub fn add(&mut self, images: &[u64]) {
        self.count += images.len() as u64;
        self.first = self.first.or(images.first().copied());
    }

    /// Where some keys are certainly absent, others may be false positives, and changing those would lose held keys.
    pub fn refuse(&self, filter: &Path, space: &KeySpace) -> Result<()> {
        let example = self
            .first
            .and_then(|image| space.show_image(image))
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
