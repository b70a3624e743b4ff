//! An open Parquet file, which several threads can read at once.

use std::cell::Cell;
use std::io::{BufRead, BufReader};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::SchemaDescriptor;

use super::footer::{self, DAMAGED};
use super::lending::Lender;
use super::pages::{CheckedPages, check_size};
use crate::source::storage::ExtentReader;
use crate::source::{Extent, Flaw, Unread};

/// What is read at a time of a page's header.
const HEADER_BYTES: usize = 512;

pub struct ParquetFile {
    contents: Arc<Contents>,
    pub metadata: ParquetMetaData,
}

struct Contents(Extent);

impl Length for Contents {
    fn len(&self) -> u64 {
        self.0.length
    }
}

impl ChunkReader for Contents {
    type T = BufReader<ExtentReader>;

    /// The crate asks for this to read a page's header, so the page's size is checked here.
    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = BufReader::with_capacity(HEADER_BYTES, self.0.from(start));
        check_size(footer::page_bytes(reader.fill_buf()?))?;
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.0.length {
            return Err(ParquetError::EOF("a page reaches past the end of the file".into()));
        }
        Ok(self.0.bytes_at(start, length)?.into())
    }
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a step of the decoder, which can panic on a damaged file. That becomes an error, and prints nothing.
pub fn guarded<R>(step: impl FnOnce() -> Result<R, ParquetError>) -> Result<R> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                report(panic)
            }
        }));
    });
    let before = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(step));
    IS_GUARDED.set(before);
    match outcome {
        Ok(Ok(done)) => Ok(done),
        Ok(Err(ParquetError::External(ref error))) if let Some(limit) = error.downcast_ref::<Unread>() => {
            Err(limit.clone().into())
        }
        Ok(Err(error)) => Err(anyhow!("{error}").context(Flaw::Damaged.because(DAMAGED))),
        Err(_) => Err(Flaw::Damaged.because(DAMAGED).into()),
    }
}

impl ParquetFile {
    pub fn open(file: Extent) -> Result<Self> {
        let footer = footer::read(&file)?;
        let metadata = guarded(|| ParquetMetaDataReader::decode_metadata(&footer))?;
        let mut rows = metadata.row_groups().iter().map(|group| group.num_rows());
        let total = rows.try_fold(0i64, |total, rows| total.checked_add(rows).filter(|_| rows >= 0));
        ensure!(total == Some(metadata.file_metadata().num_rows()), DAMAGED);
        Ok(Self { contents: Arc::new(Contents(file)), metadata })
    }

    /// What its writer has noted under this key.
    pub fn annotation(&self, key: &str) -> Option<&str> {
        let pair = self.metadata.file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == key)?;
        Some(pair.value.as_deref().unwrap_or_default())
    }

    pub fn schema(&self) -> &SchemaDescriptor {
        self.metadata.file_metadata().schema_descr()
    }

    pub fn rows_in(&self, group: usize) -> u64 {
        self.metadata.row_group(group).num_rows() as u64
    }

    /// For each row group, the rows that come before it.
    pub fn rows_before(&self) -> Vec<u64> {
        let start = |before: &mut u64, group| Some(std::mem::replace(before, *before + self.rows_in(group)));
        (0..self.metadata.num_row_groups()).scan(0, start).collect()
    }

    pub fn column_reader(&self, group: usize, column: usize, lender: Option<Lender>) -> Result<ColumnReader> {
        guarded(|| {
            let mut chunk = self.metadata.row_group(group).column(column).clone();
            // Some writers say with an offset of zero that there is no dictionary, or that it comes first.
            if chunk.dictionary_page_offset() == Some(0) {
                chunk = chunk.into_builder().set_dictionary_page_offset(None).build()?;
            }
            let pages =
                SerializedPageReader::new(self.contents.clone(), &chunk, self.rows_in(group) as usize, None)?;
            let pages = CheckedPages::new(pages, &self.schema().column(column), lender);
            Ok(get_column_reader(self.schema().column(column), Box::new(pages)))
        })
    }
}
