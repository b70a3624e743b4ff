//! Recognising the folders of Delta, Iceberg and Hudi tables. Their logs say which files and rows are live,
//! and are not read here.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
}

impl TableFormat {
    /// In the order of the codes that index files have for them.
    pub const ALL: [Self; 3] = [Self::Delta, Self::Iceberg, Self::Hudi];
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ManagedTable {
    pub folder: PathBuf,
    pub format: TableFormat,
}

const MARKS: [(&str, TableFormat); 3] =
    [("_delta_log", TableFormat::Delta), ("metadata", TableFormat::Iceberg), (".hoodie", TableFormat::Hudi)];

impl ManagedTable {
    /// The table whose log is the entry `name` of `folder`.
    pub fn with_log(folder: &Path, name: &OsStr) -> Option<Self> {
        let (_, format) = MARKS.into_iter().find(|(mark, _)| name == *mark)?;
        let mut entries = folder.join(name).read_dir().ok()?.flatten();
        let is_log = format != TableFormat::Iceberg
            || entries.any(|entry| entry.file_name().as_bytes().ends_with(b".metadata.json"));
        is_log.then(|| Self { folder: folder.into(), format })
    }

    pub fn at(folder: &Path) -> Option<Self> {
        MARKS.iter().find_map(|(mark, _)| Self::with_log(folder, mark.as_ref()))
    }

    /// Whether an entry of its folder is the table's own bookkeeping.
    pub fn owns(&self, name: &[u8]) -> bool {
        match self.format {
            TableFormat::Delta => name.starts_with(b"deletion_vector_"),
            TableFormat::Iceberg => name == b"metadata",
            TableFormat::Hudi => false,
        }
    }
}
