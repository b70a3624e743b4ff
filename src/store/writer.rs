//! Changing a filter file: a small update is appended, and any other rewrites the file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use super::append::append_to;
use super::file::container;
use super::file::header::FILTER;
use super::file::replace::{MOVED, Replacement};
use super::pending::batches::Change;
use super::reader::Reader;
use super::stored::{KeyInfo, Stored, Summary};
use crate::filter::{Filter, Keys, Ranges};

/// Pending updates take at most this share of a file, and at most so many bytes: every reader
/// loads them all.
const PENDING_SHARE: u64 = if cfg!(test) { 2 } else { 128 };
const MAX_PENDING_BYTES: u64 = 1 << 18;

/// A sum that stands for a multiset of keys.
pub type Digest = fn(&[u64]) -> u64;

/// Nothing reaches the file before [`Writer::commit`].
pub struct Writer {
    path: PathBuf,
    output: Replacement,
    /// Just one of these two is there.
    appending: Option<Reader>,
    rewriting: Option<Stored>,
    /// The pending bytes that the file already has.
    committed: usize,
    digest: Digest,
    threads: usize,
}

const ONE_OR_THE_OTHER: &str = "a writer appends or rewrites, and is dropped after an error";

impl Writer {
    /// `output` is the right to replace `path`, and keeps other writers away.
    pub fn open(path: &Path, mut output: Replacement, digest: Digest, threads: usize) -> Result<Self> {
        let reader = match output.locked_file() {
            Some(file) => Reader::of_file(file, path)?,
            None => {
                let cause = container::open(path, &FILTER).err().unwrap_or(anyhow!(MOVED));
                return Err(cause.context(format!("filter file {}", path.display())));
            }
        };
        let committed = reader.pending.bytes.len();
        Ok(Self {
            path: path.into(),
            output,
            appending: Some(reader),
            rewriting: None,
            committed,
            digest,
            threads,
        })
    }

    /// For its parameters.
    pub fn filter(&self) -> &Filter {
        let appended = self.appending.as_ref().map(Reader::filter);
        appended.or(self.rewriting.as_ref().map(|stored| &stored.filter)).expect(ONE_OR_THE_OTHER)
    }

    pub fn keys(&self) -> KeyInfo {
        let appended = self.appending.as_ref().map(Reader::keys);
        appended.or(self.rewriting.as_ref().map(|stored| stored.keys.clone())).expect(ONE_OR_THE_OTHER)
    }

    /// The filter in memory, with all that is pending folded in. The file will be rewritten from it.
    pub fn whole(&mut self) -> Result<&mut Stored> {
        if let Some(reader) = self.appending.take() {
            self.rewriting = Some(reader.into_stored(self.threads)?);
        }
        Ok(self.rewriting.as_mut().expect(ONE_OR_THE_OTHER))
    }

    /// The reader, if a batch of `keys` can be appended to its file.
    fn appendable(&mut self, keys: Keys) -> Option<&mut Reader> {
        let reader = self.appending.as_mut()?;
        let most = ((reader.commit.length - self.committed as u64) / PENDING_SHARE).min(MAX_PENDING_BYTES);
        let fits = reader.summary().version > 1 && reader.pending.length_with(keys) <= most;
        (keys.images.is_empty() || fits).then_some(reader)
    }

    pub fn insert(&mut self, keys: Keys) -> Result<()> {
        let (digest, threads) = ((self.digest)(keys.images), self.threads);
        if let Some(reader) =
            self.appendable(keys).filter(|reader| keys.images.len() as u64 <= reader.summary().free_slots)
        {
            reader.push(Change::Insert, keys, digest);
            return Ok(());
        }
        let stored = self.whole()?;
        stored.keys.digest = stored.keys.digest.wrapping_add(digest);
        stored.filter.insert(keys, threads).with_context(|| format!("filter file {}", self.path.display()))
    }

    /// Returns the images of the keys that are certainly absent, and were passed over.
    pub fn delete(&mut self, keys: Keys) -> Result<Vec<u64>> {
        let (digest, threads) = (self.digest, self.threads);
        let Some(reader) = self.appendable(keys) else {
            let stored = self.whole()?;
            let absent = stored.filter.delete(keys, threads)?;
            stored.keys.digest =
                stored.keys.digest.wrapping_sub(digest(keys.images)).wrapping_add(digest(&absent));
            return Ok(absent);
        };
        reader.prepare_for(keys.images.len() as u64)?;
        let key = |&index: &usize| (keys.images[index], keys.bytes.get(index).copied());
        let mut order: Vec<usize> = (0..keys.images.len()).collect();
        order.sort_unstable_by_key(key);
        let (mut images, mut bytes, mut absent) = (Vec::new(), Vec::new(), Vec::new());
        for copies in order.chunk_by(|a, b| key(a) == key(b)) {
            let (image, own) = key(&copies[0]);
            let high = own.map(|own| [own, &[0]].concat());
            let ends = own.zip(high.as_deref()).map(<[&[u8]; 2]>::from);
            let held = reader.count(
                Ranges { images: &[[image; 2]], bytes: ends.as_slice() },
                0,
                copies.len() as u64,
            )?;
            let held = copies.len().min(held as usize);
            images.extend(std::iter::repeat_n(image, held));
            bytes.extend(std::iter::repeat_n(own, held).flatten());
            absent.extend(std::iter::repeat_n(image, copies.len() - held));
        }
        reader.push(Change::Delete, Keys { images: &images, bytes: &bytes }, digest(&images));
        Ok(absent)
    }

    /// Makes the changes durable, or leaves the filter as it was. `describe` is shown the outcome.
    pub fn commit<R>(mut self, describe: impl FnOnce(&Filter, Summary) -> R) -> Result<R> {
        if let Some(reader) = &mut self.appending {
            let new = &reader.pending.bytes[self.committed..];
            let if_unknown = format!(
                "run `memento info` on it: the update was applied if it has {} keys, and is not to be repeated then",
                reader.summary().keys
            );
            let appended = match new {
                [] => Some(reader.commit),
                _ => append_to(&self.output, reader.commit, new, &if_unknown)?,
            };
            if let Some(commit) = appended {
                reader.commit = commit;
                return Ok(describe(reader.filter(), reader.summary()));
            }
        }
        self.whole()?;
        let mut stored = self.rewriting.expect(ONE_OR_THE_OTHER);
        let summary = stored.save(self.output)?;
        Ok(describe(&stored.filter, summary))
    }
}
