//! Reading format 1, which has one checksum for the whole file. `docs/formats.md` has the layout.

use std::fs::File;

use anyhow::{Context, Result, bail, ensure};
use bytemuck::{Pod, Zeroable};
use memmap2::MmapOptions;
use xxhash_rust::xxh3::xxh3_64;

use super::file::header::REBUILD;
use super::stored::{KeyInfo, Stored};
use crate::filter::quotient::{
    FILTER_OVERHEAD, Geometry, Quotient, Schedule, TABLE_OVERHEAD, Table, Tally, UNSTRETCHED, table_bytes,
};
use crate::filter::{Error, Options, Target};

const CHECKSUM_BYTES: usize = 8;
const MAX_TABLES: u32 = 4096;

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

pub fn read(file: &File) -> Result<Stored> {
    // SAFETY: this program never writes into a file of this format. Other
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
        ..Options::default()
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
        filter: Quotient::from_parts(options, schedule, header.expansions, tables)?.into(),
        keys: KeyInfo {
            greatest: None,
            types: vec![header.key_type],
            key_bytes: header.key_bytes,
            resolution: 0,
            range: header.max_range,
            digest: header.key_digest,
        },
    })
}

fn checked_header(bytes: &[u8]) -> Result<Header> {
    let length = bytes.len();
    ensure!(length >= FILTER_OVERHEAD, "it is truncated: {length} bytes are less than a header; {REBUILD}");
    let header: Header = bytemuck::pod_read_unaligned(&bytes[..size_of::<Header>()]);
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
        stretch: UNSTRETCHED,
        dense_boxes: header.flags & PAPER == 0,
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
