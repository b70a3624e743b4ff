//! A storage back end for redb that bypasses the operating system's page cache.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable};
use redb::{BackendError, StorageBackend};

const PAGE: u64 = 4096;

/// Direct I/O wants addresses, offsets and lengths that are multiples of a page.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(4096))]
struct Page([u8; PAGE as usize]);

#[derive(Debug)]
pub struct DirectFile {
    file: File,
    pub pages_read: Arc<AtomicU64>,
}

/// Whether files in `folder` can be written with direct I/O.
pub fn is_supported(folder: &Path) -> bool {
    let trial = DirectFile::open(&folder.join("trial"), true);
    trial.is_ok_and(|file| file.write(0, &[0; PAGE as usize]).is_ok())
}

impl DirectFile {
    pub fn open(path: &Path, direct: bool) -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        if direct {
            #[cfg(target_os = "linux")]
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_DIRECT);
            #[cfg(not(target_os = "linux"))]
            return Err(io::ErrorKind::Unsupported.into());
        }
        Ok(Self { file: options.open(path)?, pages_read: Arc::default() })
    }
}

/// The offset and a buffer of the whole pages around a section of bytes.
fn pages_around(offset: u64, length: usize) -> (u64, Vec<Page>) {
    let pages = (offset + length as u64).div_ceil(PAGE) - offset / PAGE;
    (offset / PAGE * PAGE, vec![Page::zeroed(); pages as usize])
}

impl StorageBackend for DirectFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.file.metadata()?.len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (start, mut pages) = pages_around(offset, out.len());
        self.pages_read.fetch_add(pages.len() as u64, Ordering::Relaxed);
        let bytes = bytemuck::cast_slice_mut(&mut pages);
        self.file.read_exact_at(bytes, start)?;
        out.copy_from_slice(&bytes[(offset - start) as usize..][..out.len()]);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        Ok(self.file.set_len(length)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.file.sync_data()?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (start, mut pages) = pages_around(offset, data.len());
        let bytes = bytemuck::cast_slice_mut(&mut pages);
        if bytes.len() > data.len() {
            self.file.read_exact_at(bytes, start)?;
        }
        bytes[(offset - start) as usize..][..data.len()].copy_from_slice(data);
        Ok(self.file.write_all_at(bytes, start)?)
    }
}
