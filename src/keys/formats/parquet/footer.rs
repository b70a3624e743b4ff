//! A look at a Parquet footer and at page headers before the parquet crate, which believes their sizes and
//! builds the schema by recursion.

use anyhow::{Context, Result, ensure};

use crate::leb128;
use crate::source::Extent;

const MAX_FOOTER_BYTES: usize = 64 << 20;
const MAX_DEPTH: usize = 64;
const MAX_FIELDS: u64 = 200_000;
pub const DAMAGED: &str = "it is not a whole Parquet file; fetch or write it again";

/// Thrift's compact protocol, as far as it takes to pass over values.
struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        leb128::read(&mut self.0)
    }

    /// The length of a list and the type of its elements.
    fn list(&mut self) -> Option<(u64, u8)> {
        let head = self.byte()?;
        Some((if head >> 4 == 15 { self.varint()? } else { (head >> 4).into() }, head & 15))
    }

    /// The number and the type of the field after `last`. Type zero ends a struct.
    fn field(&mut self, last: u64) -> Option<(u64, u8)> {
        let head = self.byte()?;
        Some((
            if head >> 4 == 0 && head != 0 { self.varint()? / 2 } else { last + u64::from(head >> 4) },
            head & 15,
        ))
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        match kind {
            1 | 2 => Some(()),
            3 | 7 => self.0.split_off(..if kind == 3 { 1 } else { 8 }).map(drop),
            4..=6 => self.varint().map(drop),
            8 => self.varint().and_then(|length| self.0.split_off(..length as usize)).map(drop),
            9 | 10 => self
                .list()
                .and_then(|(length, kind)| (0..length).try_for_each(|_| self.skip(kind.max(3), depth))),
            11 => match self.varint()? {
                0 => Some(()),
                pairs => {
                    let kinds = self.byte()?;
                    (0..pairs).try_for_each(|_| {
                        [kinds >> 4, kinds & 15]
                            .into_iter()
                            .try_for_each(|kind| self.skip(kind.max(3), depth))
                    })
                }
            },
            13 => self.0.split_off(..16).map(drop),
            12 => self.children(depth).map(drop),
            _ => None,
        }
    }

    /// Passes over a struct. If it is an element of a schema, this is the number of its children.
    fn children(&mut self, depth: usize) -> Option<u64> {
        let mut number = 0;
        let mut children = 0;
        loop {
            let kind;
            (number, kind) = self.field(number)?;
            match (number, kind) {
                (_, 0) => return Some(children),
                (5, 5) => children = self.varint()? / 2,
                _ => self.skip(kind, depth)?,
            }
        }
    }

    /// Whether the schema of a file's metadata is within the limits.
    fn has_modest_schema(&mut self) -> Option<bool> {
        let mut field = self.field(0)?;
        while field != (2, 9) {
            self.skip(field.1, MAX_DEPTH)?;
            field = self.field(field.0)?;
        }
        let elements = self.list()?.0;
        let mut open = Vec::<u64>::new();
        for _ in 0..elements.min(MAX_FIELDS) {
            while open.pop_if(|left| *left == 0).is_some() {}
            open.last_mut().into_iter().for_each(|left| *left -= 1);
            open.push(self.children(MAX_DEPTH)?);
            if open.len() > MAX_DEPTH {
                return Some(false);
            }
        }
        Some(elements <= MAX_FIELDS)
    }
}

/// The greater of the two sizes at the start of a page's header.
pub fn page_bytes(header: &[u8]) -> u64 {
    let mut thrift = Thrift(header);
    let mut number = 0;
    let mut most = 0;
    while let Some((next @ 1..=3, 5)) = thrift.field(number)
        && let Some(value) = thrift.varint()
    {
        number = next;
        most = most.max(value / 2);
    }
    most
}

/// A file's footer, if it is within the limits.
pub fn read(file: &Extent) -> Result<Vec<u8>> {
    let mut tail = [0; 8];
    let end = file.length.checked_sub(8).context(DAMAGED)?;
    file.read_exact_at(&mut tail, end).context(DAMAGED)?;
    ensure!(!tail.ends_with(b"PARE"), "it is encrypted; write it again without encryption");
    let length =
        u32::from_le_bytes(*tail.strip_suffix(b"PAR1").and_then(<[u8]>::first_chunk).context(DAMAGED)?)
            as usize;
    let start = end.checked_sub(length as u64).context(DAMAGED)?;
    ensure!(
        length <= MAX_FOOTER_BYTES,
        "its footer is larger than the limit of {MAX_FOOTER_BYTES} bytes; write fewer row groups or columns"
    );
    let mut footer = vec![0; length];
    file.read_exact_at(&mut footer, start).context(DAMAGED)?;
    let is_modest = Thrift(&footer).has_modest_schema().context(DAMAGED)?;
    ensure!(
        is_modest,
        "its schema is nested more than {MAX_DEPTH} deep or has more than {MAX_FIELDS} fields; export just the keys"
    );
    // The crate sets memory aside for as many elements as a list claims, so all must be there.
    Thrift(&footer).skip(12, MAX_DEPTH).context(DAMAGED)?;
    Ok(footer)
}
