//! The bytes of a filter file. `docs/formats.md` has the layout as tables.

use std::fs::File;
use std::io::{self, Write};

use anyhow::{Context, Result, bail, ensure};
use bytemuck::{Pod, Zeroable};
use memmap2::MmapOptions;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::{KeyInfo, Stored};
use crate::filter::{
    Error, FILTER_OVERHEAD, Filter, Geometry, Options, Schedule, TABLE_OVERHEAD, Table, Tally, Target,
    table_bytes,
};

pub const VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"\x89MEMENTO";
const CHECKSUM_BYTES: usize = 8;
const MAX_TABLES: u32 = 4096;
const REBUILD: &str = "restore it from a copy or build it again";

const EXPANDABLE: u32 = 1;
const PAPER: u32 = 2;
const FPR_TARGET: u32 = 4;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    flags: u32,
    file_bytes: u64,
    seed: u64,
    scale: u64,
    max_range: u64,
    /// Zero for none.
    capacity: u64,
    target: f64,
    max_load: f64,
    key_digest: u64,
    memento_bits: u8,
    schedule_shift: u8,
    schedule_fingerprint_bits: u8,
    key_type: u8,
    key_bytes: u32,
    expansions: u32,
    tables: u32,
    reserved: [u64; 3],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct TableHeader {
    shift: u32,
    fingerprint_bits: u32,
    blocks: u64,
    used_slots: u64,
    entries: u64,
    reach: u128,
    reserved: [u64; 2],
}

const _: () = assert!(size_of::<Header>() + CHECKSUM_BYTES == FILTER_OVERHEAD);
const _: () = assert!(size_of::<TableHeader>() == TABLE_OVERHEAD);

pub fn write(Stored { filter, keys }: &Stored, out: &mut dyn Write) -> io::Result<()> {
    let (options, schedule) = (filter.options(), filter.schedule());
    let (target_flag, target) = match options.target {
        Target::BitsPerKey(budget) => (0, budget),
        Target::Fpr(fpr) => (FPR_TARGET, fpr),
    };
    let header = Header {
        magic: MAGIC,
        version: VERSION,
        flags: (u32::from(options.expandable) * EXPANDABLE)
            | (u32::from(options.paper) * PAPER)
            | target_flag,
        file_bytes: filter.size_bytes(),
        seed: options.seed,
        scale: filter.geometry().scale,
        max_range: options.max_range,
        capacity: options.capacity.unwrap_or(0),
        target,
        max_load: options.max_load,
        key_digest: keys.digest,
        memento_bits: filter.geometry().memento_bits as u8,
        schedule_shift: schedule.shift as u8,
        schedule_fingerprint_bits: schedule.fingerprint_bits as u8,
        key_type: keys.key_type.0,
        key_bytes: keys.key_type.1,
        expansions: filter.expansions(),
        tables: filter.tables().count() as u32,
        reserved: [0; 3],
    };
    if header.tables > MAX_TABLES {
        return Err(io::Error::other(
            "the chain has too many tables; rejuvenate the keys or build the filter again",
        ));
    }
    let mut checksum = Xxh3Default::new();
    let mut put = |bytes: &[u8]| {
        // In pieces that are still in cache when they are written.
        bytes.chunks(2 << 20).try_for_each(|piece| {
            checksum.update(piece);
            out.write_all(piece)
        })
    };
    put(bytemuck::bytes_of(&header))?;
    for table in filter.tables() {
        put(bytemuck::bytes_of(&TableHeader {
            shift: table.geometry.shift,
            fingerprint_bits: table.geometry.fingerprint_bits,
            blocks: table.block_count() as u64,
            used_slots: table.tally.used_slots,
            entries: table.tally.entries,
            reach: table.tally.reach,
            reserved: [0; 2],
        }))?;
        let arrays = table.arrays();
        arrays.iter().try_for_each(|array| put(array))?;
        put(&[0; 8][..arrays[2].len().wrapping_neg() % 8])?;
    }
    out.write_all(&checksum.digest().to_le_bytes())
}

pub fn read(file: &File) -> Result<Stored> {
    // SAFETY: this program replaces filter files by renaming and never writes into one. Other
    // programs must not either while it is open, which `docs/formats.md` states.
    let bytes = unsafe { MmapOptions::new().populate().map(file) }.context("cannot map it into memory")?;
    let header = checked_header(&bytes)?;
    let options = Options {
        target: if header.flags & FPR_TARGET != 0 {
            Target::Fpr(header.target)
        } else {
            Target::BitsPerKey(header.target)
        },
        max_range: header.max_range,
        memento_bits: Some(header.memento_bits.into()),
        max_load: header.max_load,
        capacity: Some(header.capacity).filter(|&capacity| capacity > 0),
        expandable: header.flags & EXPANDABLE != 0,
        paper: header.flags & PAPER != 0,
        seed: header.seed,
    };
    let schedule = Schedule {
        shift: header.schedule_shift.into(),
        fingerprint_bits: header.schedule_fingerprint_bits.into(),
    };

    let body = &bytes[..bytes.len() - CHECKSUM_BYTES];
    let mut at = size_of::<Header>();
    let tables =
        (0..header.tables).map(|_| map_table(file, &header, body, &mut at)).collect::<Result<_>>()?;
    ensure!(at == body.len(), Error::Corrupt("the tables do not fill the file".into()));
    Ok(Stored {
        filter: Filter::from_parts(options, schedule, header.expansions, tables)?,
        keys: KeyInfo { key_type: (header.key_type, header.key_bytes), digest: header.key_digest },
    })
}

fn checked_header(bytes: &[u8]) -> Result<Header> {
    let length = bytes.len();
    ensure!(length > 0, "it is empty; write a filter there with `memento build`");
    ensure!(
        bytes.starts_with(&MAGIC[..length.min(MAGIC.len())]),
        "it is not a Memento filter file; if it holds keys, make a filter from it with `memento build`"
    );
    ensure!(length >= FILTER_OVERHEAD, "it is truncated: {length} bytes are less than a header; {REBUILD}");
    let header: Header = bytemuck::pod_read_unaligned(&bytes[..size_of::<Header>()]);
    ensure!(
        header.version == VERSION,
        "its format version is {}, and this release reads version {VERSION}; upgrade memento, or if the file is damaged, {REBUILD}",
        header.version
    );
    ensure!(
        header.file_bytes == length as u64,
        "it is truncated or damaged: its header says {} bytes and it has {length}; {REBUILD}",
        header.file_bytes
    );
    let (body, checksum) = bytes.split_at(length - CHECKSUM_BYTES);
    ensure!(xxh3_64(body).to_le_bytes() == checksum, "it is damaged: the checksum does not match; {REBUILD}");
    let possible = header.flags <= EXPANDABLE | PAPER | FPR_TARGET
        && header.reserved == [0; 3]
        && header.tables <= MAX_TABLES
        && header.max_range > 0
        && header.target.is_finite()
        && header.target > 0.0;
    ensure!(possible, Error::Corrupt("the header has a value out of range".into()));
    Ok(header)
}

/// Maps the table at `at`, and moves `at` past it.
fn map_table(file: &File, header: &Header, body: &[u8], at: &mut usize) -> Result<Table> {
    let too_long = || Error::Corrupt("a table is longer than the file".into());
    let table: TableHeader =
        bytemuck::pod_read_unaligned(body.get(*at..*at + TABLE_OVERHEAD).ok_or_else(too_long)?);
    let geometry = Geometry {
        scale: header.scale,
        shift: table.shift,
        fingerprint_bits: table.fingerprint_bits,
        memento_bits: header.memento_bits.into(),
        fluid: header.flags & EXPANDABLE != 0,
    };
    ensure!(geometry.is_valid(), Error::Corrupt("a table's dimensions are out of range".into()));
    let blocks = table.blocks as usize;
    if blocks > body.len() || table_bytes(geometry.slot_bits(), blocks) > body.len() - *at {
        bail!(too_long());
    }
    let mut offset = *at + TABLE_OVERHEAD;
    *at += table_bytes(geometry.slot_bits(), blocks);
    let [words, anchors, metadata] = Table::array_bytes(geometry.slot_bits(), blocks).map(|length| {
        offset += length;
        // SAFETY: as in `read`. The mapping is private, so writes to it never reach the file.
        unsafe {
            MmapOptions::new().offset((offset - length) as u64).len(length).no_reserve_swap().map_copy(file)
        }
        .map_err(|_| Error::OutOfMemory(length as u128))
    });
    let tally = Tally { used_slots: table.used_slots, entries: table.entries, reach: table.reach };
    Ok(Table::from_maps(geometry, tally, blocks, [words?, anchors?, metadata?])?)
}
