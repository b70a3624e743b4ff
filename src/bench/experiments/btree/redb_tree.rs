//! redb, a copy-on-write B-tree, as an engine.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::Tree;
use super::direct_file::DirectFile;

const ROWS: TableDefinition<u64, &[u8]> = TableDefinition::new("rows");

pub struct RedbTree {
    database: Database,
    pages_read: Arc<AtomicU64>,
}

impl RedbTree {
    pub fn open(folder: &Path, cache_bytes: u64, direct_io: bool) -> Result<Self> {
        let file = DirectFile::open(&folder.join("rows.redb"), direct_io)?;
        let pages_read = file.pages_read.clone();
        Ok(Self {
            database: Database::builder().set_cache_size(cache_bytes as usize).create_with_backend(file)?,
            pages_read,
        })
    }
}

impl Tree for RedbTree {
    fn write(&mut self, rows: &[(u64, Option<Vec<u8>>)]) -> Result<()> {
        let transaction = self.database.begin_write()?;
        let mut table = transaction.open_table(ROWS)?;
        for (key, value) in rows {
            match value {
                Some(value) => table.insert(key, value.as_slice())?,
                None => table.remove(key)?,
            };
        }
        drop(table);
        Ok(transaction.commit()?)
    }

    fn scan(&mut self, low: u64, high: u64, row: &mut dyn FnMut(u64, &[u8])) -> Result<()> {
        let table = self.database.begin_read()?.open_table(ROWS)?;
        for found in table.range(low..=high)? {
            let (key, value) = found?;
            row(key.value(), value.value());
        }
        Ok(())
    }

    fn pages_read(&mut self) -> Result<u64> {
        Ok(self.pages_read.load(Ordering::Relaxed))
    }
}
