//! An open Parquet file, which several threads can read at once.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::SchemaDescriptor;

use super::footer::{self, DAMAGED};
use crate::allocator::capped;

/// The most memory that a page, a dictionary or a list in the footer may take.
const MAX_BLOCK_BYTES: usize = 160 << 20;
/// What is read at a time of a page's header.
const HEADER_BYTES: usize = 512;

pub struct ParquetFile {
    contents: Arc<Contents>,
    pub metadata: ParquetMetaData,
    /// What ends the process if the file asks for too large a block.
    oversized: String,
}

/// A file that is read at given offsets, so that its readers share no position.
struct Contents {
    file: Arc<File>,
    length: u64,
}

struct ReadFrom(Arc<File>, u64);

impl Read for ReadFrom {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(out, self.1).inspect(|&length| self.1 += length as u64)
    }
}

impl Length for Contents {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Contents {
    type T = BufReader<ReadFrom>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(HEADER_BYTES, ReadFrom(self.file.clone(), start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF("a page reaches past the end of the file".into()));
        }
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let offset = start + bytes.len() as u64;
            if rustix::io::pread(&*self.file, rustix::buffer::spare_capacity(&mut bytes), offset)
                .map_err(io::Error::from)?
                == 0
            {
                return Err(ParquetError::EOF("the file has been cut short".into()));
            }
        }
        bytes.truncate(length);
        Ok(bytes.into())
    }
}

/// Runs a step of the decoder, which believes the sizes in a file and can panic on a damaged one.
fn guarded<R>(oversized: &str, step: impl FnOnce() -> Result<R, ParquetError>) -> Result<R> {
    let outcome = capped(MAX_BLOCK_BYTES, oversized, step).map_err(|_| anyhow!(DAMAGED))?;
    outcome.map_err(|error| anyhow!("{error}")).context(DAMAGED)
}

impl ParquetFile {
    /// `label` names the file in a message.
    pub fn open(file: File, label: &str) -> Result<Self> {
        let oversized = format!(
            "error: file {label}: it is damaged, or has a Parquet page of more than {MAX_BLOCK_BYTES} bytes; write it again with smaller pages\n"
        );
        let length = file.metadata()?.len();
        let footer = footer::read(&file, length)?;
        let metadata = guarded(&oversized, || ParquetMetaDataReader::decode_metadata(&footer))?;
        let mut rows = metadata.row_groups().iter().map(|group| group.num_rows());
        let total = rows.try_fold(0i64, |total, rows| total.checked_add(rows).filter(|_| rows >= 0));
        anyhow::ensure!(total == Some(metadata.file_metadata().num_rows()), DAMAGED);
        Ok(Self { contents: Arc::new(Contents { file: Arc::new(file), length }), metadata, oversized })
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

    /// See [`guarded`].
    pub fn decode<R>(&self, step: impl FnOnce() -> Result<R, ParquetError>) -> Result<R> {
        guarded(&self.oversized, step)
    }

    pub fn column_reader(&self, group: usize, column: usize) -> Result<ColumnReader> {
        self.decode(|| {
            let mut chunk = self.metadata.row_group(group).column(column).clone();
            // Some writers say with an offset of zero that there is no dictionary, or that it comes first.
            if chunk.dictionary_page_offset() == Some(0) {
                chunk = chunk.into_builder().set_dictionary_page_offset(None).build()?;
            }
            let pages =
                SerializedPageReader::new(self.contents.clone(), &chunk, self.rows_in(group) as usize, None)?;
            Ok(get_column_reader(self.schema().column(column), Box::new(pages)))
        })
    }
}
