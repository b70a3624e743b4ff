//! What a run has in no fixed width: a file's causes of being unread and its blocks, and the roots.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::index::area::Words;
use crate::index::blocks::{Block, Blocks, Growth, Mark};
use crate::index::catalog::IndexedFile;
use crate::index::listing::Root;
use crate::logs::DateOrders;
use crate::source::paths::{bytes_of, relative, resolved};
use crate::source::{Flaw, Unread};

/// No offset and no count is greater.
const MOST: u64 = 1 << 60;

/// Calls `load` with a loader of `bytes`, all of which it has to take.
pub fn load_whole<T>(bytes: &[u8], load: impl FnOnce(&mut Loader) -> Result<T>) -> Result<T> {
    let mut input = Loader { manifest: bytes, map: &mut |_| Err(out_of_range()) };
    let loaded = load(&mut input)?;
    ensure!(input.manifest.is_empty(), out_of_range());
    Ok(loaded)
}

fn bits_of(flags: &[bool]) -> u64 {
    flags.iter().rfold(0, |bits, &flag| bits << 1 | u64::from(flag))
}

fn load_flags<const N: usize>(input: &mut Loader) -> Result<[bool; N]> {
    let bits = input.at_most((1 << N) - 1)?;
    Ok(std::array::from_fn(|bit| bits >> bit & 1 == 1))
}

/// Paths become relative to `folder`.
pub fn save_roots(roots: &[Root], folder: &Path, out: &mut Saver) {
    out.number(roots.len() as u64);
    for Root { path, is_folder, globs } in roots {
        out.bytes(bytes_of(&relative(folder, path)));
        out.numbers([(*is_folder).into(), globs.len() as u64]);
        globs.iter().for_each(|glob| out.bytes(glob.as_bytes()));
    }
}

pub fn load_roots(input: &mut Loader, folder: &Path) -> Result<Vec<Root>> {
    let load = |input: &mut Loader| {
        let path = resolved(folder, input.bytes()?);
        let is_folder = input.at_most(1)? == 1;
        let globs = (0..input.count()?).map(|_| Ok(String::from_utf8_lossy(input.bytes()?).into_owned()));
        Ok(Root { path, is_folder, globs: globs.collect::<Result<_>>()? })
    };
    (0..input.count()?).map(|_| load(input)).collect()
}

pub fn load_unread(input: &mut Loader, fields: usize) -> Result<Vec<(Option<usize>, Unread)>> {
    let load = |input: &mut Loader| {
        let field = (input.at_most(fields as u64)? as usize).checked_sub(1);
        // A later release may know more causes.
        let flaw = Flaw::ALL.get(input.number()? as usize).unwrap_or(&Flaw::Refused);
        Ok((field, flaw.because(String::from_utf8_lossy(input.bytes()?))))
    };
    (0..input.count()?).map(|_| load(input)).collect()
}

/// `place` says where some words are in the run.
pub fn save_file<'a>(file: &'a IndexedFile, out: &mut Saver, place: &mut dyn FnMut(&'a Words) -> u64) {
    out.numbers([file.keys, file.unread.len() as u64]);
    for (field, unread) in &file.unread {
        out.numbers([field.map_or(0, |field| field as u64 + 1), unread.flaw as u64]);
        out.bytes(unread.words.as_bytes());
    }
    let Some(blocks) = file.blocks.as_deref() else { return };
    let shortened = blocks.growth.and_then(|growth| growth.shortened);
    out.number(bits_of(&[
        blocks.is_plain,
        blocks.is_continued,
        blocks.growth.is_some(),
        shortened.is_some(),
    ]));
    out.numbers([blocks.earlier[0] as u64, blocks.earlier[1] as u64, blocks.start, blocks.list.len() as u64]);
    let mut before = Block::default();
    for block in &blocks.list {
        save_block(block, &std::mem::replace(&mut before, *block), out);
    }
    out.number(blocks.marks.len() as u64);
    for Mark { offset, bit, window } in &blocks.marks {
        out.numbers([*offset, *bit, window.as_ref().map_or(0, |(_, length)| *length as u64)]);
        out.numbers(window.as_ref().map(|(words, _)| place(words)));
    }
    out.number(blocks.headers.len() as u64);
    for (offset, line) in &blocks.headers {
        out.number(*offset);
        out.bytes(line);
    }
    if let Some(Growth { size, fingerprint, date_orders, .. }) = blocks.growth {
        out.numbers([size, fingerprint, date_orders.0.into()]);
        shortened.iter().for_each(|block| save_block(block, &Block::default(), out));
    }
}

/// `words_at` gives so many words at a place.
pub fn load_file(
    file: &mut IndexedFile,
    input: &mut Loader,
    fields: usize,
    words_at: &dyn Fn(u64, usize) -> Result<Words>,
) -> Result<()> {
    file.keys = input.at_most(1 << 56)?;
    file.unread = load_unread(input, fields)?;
    if input.manifest.is_empty() {
        return Ok(());
    }
    let [is_plain, is_continued, has_growth, has_shortened] = load_flags(input)?;
    let earlier = [input.at_most(1 << 32)? as usize, input.at_most(1 << 32)? as usize];
    let mut blocks =
        Blocks { is_plain, is_continued, earlier, start: input.at_most(MOST)?, ..Blocks::default() };
    let count = input.count()?;
    blocks.list.reserve_exact(count);
    for _ in 0..count {
        blocks.list.push(load_block(input, blocks.list.last().copied().unwrap_or_default())?);
    }
    for _ in 0..input.count()? {
        let (offset, bit, length) = (input.number()?, input.number()?, input.at_most(1 << 20)? as usize);
        let window =
            (length > 0).then(|| anyhow::Ok((words_at(input.number()?, length.div_ceil(8))?, length)));
        blocks.marks.push(Mark { offset, bit, window: window.transpose()? });
    }
    for _ in 0..input.count()? {
        blocks.headers.push((input.number()?, input.bytes()?.into()));
    }
    if has_growth {
        blocks.growth = Some(Growth {
            size: input.number()?,
            fingerprint: input.number()?,
            date_orders: DateOrders(input.at_most(7)? as u8),
            shortened: has_shortened.then(|| load_block(input, Block::default())).transpose()?,
        });
    }
    file.blocks = Some(Box::new(blocks));
    Ok(())
}

/// Times are kept to the second, and rounded outwards when they are loaded.
const SECOND: i64 = 1_000_000_000;

fn save_block(block: &Block, before: &Block, out: &mut Saver) {
    let [likeliest, further] = block.times.map(|span| span.is_some());
    out.number(bits_of(&[
        block.checksum.is_some(),
        likeliest,
        further,
        block.has_rare_spelling,
        block.has_unsure_rows,
    ]));
    out.numbers([block.end - before.end, block.lines - before.lines, block.entries]);
    out.numbers(block.checksum.map(u64::from));
    for [first, last] in
        block.times.into_iter().flatten().map(|span| span.map(|nanos| nanos.div_euclid(SECOND)))
    {
        out.numbers([(first << 1 ^ first >> 63) as u64, (last - first) as u64]);
    }
}

fn load_block(input: &mut Loader, before: Block) -> Result<Block> {
    let [has_checksum, likeliest, further, has_rare_spelling, has_unsure_rows] = load_flags(input)?;
    let end = before.end + input.at_most(MOST - before.end)?;
    let lines = before.lines + input.at_most(MOST - before.lines)?;
    let entries = input.at_most(1 << 32)?;
    let checksum =
        has_checksum.then(|| input.at_most(u32::MAX.into())).transpose()?.map(|checksum| checksum as u32);
    let mut span = || {
        let folded = input.at_most(1 << 36)? as i64;
        let first = folded >> 1 ^ -(folded & 1);
        let last = first + input.at_most(1 << 36)? as i64;
        anyhow::Ok([first.saturating_mul(SECOND), last.saturating_mul(SECOND).saturating_add(SECOND - 1)])
    };
    let times = [likeliest.then(&mut span).transpose()?, further.then(&mut span).transpose()?];
    Ok(Block { end, checksum, lines, entries, times, has_rare_spelling, has_unsure_rows })
}
