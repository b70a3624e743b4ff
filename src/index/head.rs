//! The end of an index file of format 3: its settings, and where its runs are. Each commit writes a new one.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

use super::run::details::load_whole;
use super::settings::Settings;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::keys::KeySpace;
use crate::store::file::checksums::checksum_bytes;
use crate::store::file::header::{Header, REBUILD};

pub const FORMAT: u32 = 3;
/// The length and the checksum of what comes before them.
const TRAILER_BYTES: u64 = 8;

#[derive(Clone, Default)]
pub struct Head {
    pub settings: Settings,
    /// For each field. One can still change while the field has no keys.
    pub spaces: Vec<KeySpace>,
    /// No file has an id of this or more.
    pub id_count: u32,
    /// About what the runs still have of files that have gone.
    pub dead_bytes: u64,
    /// It may have text of its files, and so must be as private as they are.
    pub holds_text: bool,
}

/// Where a run is in its file.
#[derive(Clone, Copy)]
pub struct RunPlace {
    pub offset: u64,
    pub body_words: usize,
    pub directory_bytes: usize,
    pub directory_checksum: u32,
}

impl RunPlace {
    /// With its checksums and its directory.
    pub fn bytes(&self) -> u64 {
        (8 * self.body_words + checksum_bytes(8 * self.body_words) + self.directory_bytes) as u64
    }

    /// Only the fuzzer has it pass a wrong checksum.
    pub fn read_directory(&self, file: &File, heeds_checksum: bool) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.directory_bytes];
        file.read_exact_at(&mut bytes, self.offset + self.bytes() - self.directory_bytes as u64)
            .context("cannot read it; check the disk")?;
        ensure!(
            crc32fast::hash(&bytes) == self.directory_checksum || !heeds_checksum,
            "it is damaged: the checksum of the directory of a run does not match; {REBUILD}"
        );
        Ok(bytes)
    }
}

pub fn load_space(input: &mut Loader) -> Result<KeySpace> {
    let codes = input.bytes()?;
    let key_bytes = input.at_most(u32::MAX.into())? as u32;
    KeySpace::from_codes(codes, key_bytes, input.wide()?)
}

impl Head {
    /// `runs` are from the oldest.
    pub fn to_bytes(&self, runs: &[RunPlace]) -> Vec<u8> {
        let mut out = Saver::default();
        out.bytes(&self.settings.to_stored());
        for space in &self.spaces {
            out.bytes(&space.columns.codes());
            out.number(space.key_bytes.into());
            out.wide(space.resolution.unwrap_or(0));
        }
        out.numbers([self.id_count.into(), self.dead_bytes, self.holds_text.into(), runs.len() as u64]);
        runs.iter().for_each(|run| {
            out.numbers([
                run.offset,
                run.body_words as u64,
                run.directory_bytes as u64,
                run.directory_checksum.into(),
            ])
        });
        let trailer = [out.manifest.len() as u32, crc32fast::hash(&out.manifest)];
        [&out.manifest[..], bytemuck::must_cast_slice(&trailer)].concat()
    }

    /// Reads the one that ends at the committed length. Only the fuzzer has it pass a wrong checksum.
    pub fn read(file: &File, header: &Header, heeds_checksum: bool) -> Result<(Self, Vec<RunPlace>)> {
        let damaged = || format!("it is damaged: the checksum of its list of runs does not match; {REBUILD}");
        let before = |end: u64, length: u64| {
            let start = end
                .checked_sub(length)
                .filter(|&start| start >= header.pending_start())
                .with_context(damaged)?;
            let mut bytes = vec![0; length as usize];
            file.read_exact_at(&mut bytes, start).context("cannot read it; check the disk")?;
            anyhow::Ok((start, bytes))
        };
        let (end, trailer) = before(header.commit.length, TRAILER_BYTES)?;
        let [length, checksum]: [u32; 2] = bytemuck::pod_read_unaligned(&trailer);
        let (start, bytes) = before(end, length.into())?;
        ensure!(crc32fast::hash(&bytes) == checksum || !heeds_checksum, damaged());
        load_whole(&bytes, |input| {
            let settings = Settings::of_stored(input.bytes()?, FORMAT).ok_or_else(out_of_range)?;
            let head = Self {
                spaces: (0..settings.field_count()).map(|_| load_space(input)).collect::<Result<_>>()?,
                settings,
                // Each id has cost a row.
                id_count: input.at_most(start.min(u64::from(u32::MAX) / 2))? as u32,
                dead_bytes: input.at_most(1 << 60)?,
                holds_text: input.at_most(1)? == 1,
            };
            let load_run = |input: &mut Loader| {
                let run = RunPlace {
                    offset: input.at_most(start)?,
                    body_words: input.at_most(start / 8)? as usize,
                    directory_bytes: input.at_most(start)? as usize,
                    directory_checksum: input.at_most(u32::MAX.into())? as u32,
                };
                ensure!(
                    run.offset.is_multiple_of(8) && run.body_words > 0 && run.offset + run.bytes() <= start,
                    out_of_range()
                );
                Ok(run)
            };
            let runs: Vec<RunPlace> = (0..input.count()?).map(|_| load_run(input)).collect::<Result<_>>()?;
            ensure!(!head.spaces.is_empty() && !runs.is_empty(), out_of_range());
            Ok((head, runs))
        })
    }
}
