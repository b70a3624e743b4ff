//! The first stage of reading: a source of bytes.
//!
//! No reader opens a path. Each is given [`Bytes`], which a regular file has at any offset and a pipe
//! only in their order.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};
use memmap2::{Mmap, MmapOptions};

use super::stamp::Stamp;

pub type Stream = Box<dyn Read + Send>;

/// Bytes at offsets, which several threads can read at once.
pub trait Storage: Send + Sync {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The file behind it, for formats that map theirs.
    fn file(&self) -> Option<&File> {
        None
    }
}

impl Storage for File {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize> {
        FileExt::read_at(self, out, offset)
    }

    fn file(&self) -> Option<&File> {
        Some(self)
    }
}

/// The first `length` bytes of a storage. What a writer appends later is not seen.
#[derive(Clone)]
pub struct Extent {
    storage: Arc<dyn Storage>,
    pub length: u64,
    bytes_read: Arc<AtomicU64>,
    has_failed: Arc<AtomicBool>,
}

impl Extent {
    pub fn new(storage: impl Storage + 'static, length: u64) -> Self {
        Self { storage: Arc::new(storage), length, bytes_read: Arc::default(), has_failed: Arc::default() }
    }

    /// How much has been read through this and its copies.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Relaxed)
    }

    /// Whether the system has failed one of those reads. Decoders report that as they do damage.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Relaxed)
    }

    pub fn read_exact_at(&self, out: &mut [u8], offset: u64) -> io::Result<()> {
        self.from(offset).read_exact(out)
    }

    pub fn bytes_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }

    /// A reader of the bytes from `offset` on.
    pub fn from(&self, offset: u64) -> ExtentReader {
        ExtentReader { extent: self.clone(), offset }
    }

    /// Where the first bytes from `offset` on are that the file system stores, or else the end. `None` if it does not tell.
    pub fn data_from(&self, offset: u64) -> Option<u64> {
        match rustix::fs::seek(self.storage.file()?, rustix::fs::SeekFrom::Data(offset)) {
            Err(rustix::io::Errno::NXIO) => Some(self.length),
            found => found.ok().map(|data| data.min(self.length)),
        }
    }

    /// The same for the first bytes that it does not store.
    pub fn hole_from(&self, offset: u64) -> Option<u64> {
        rustix::fs::seek(self.storage.file()?, rustix::fs::SeekFrom::Hole(offset)).ok()
    }

    /// That of the file now, under whichever name it has.
    pub fn stamp(&self) -> Option<Stamp> {
        Stamp::of_file(self.storage.file()?).ok()
    }

    pub fn map(&self) -> io::Result<Mmap> {
        let file = self.storage.file().ok_or(io::ErrorKind::Unsupported)?;
        self.bytes_read.fetch_add(self.length, Relaxed);
        // SAFETY: the mapping is only read, and any bytes are valid keys. A key file must not be
        // changed while it is in use, which `docs/keys.md` states.
        unsafe { MmapOptions::new().len(self.length as usize).map(file) }
    }
}

pub struct ExtentReader {
    extent: Extent,
    offset: u64,
}

impl Read for ExtentReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = self.extent.length.saturating_sub(self.offset).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let read = self.extent.storage.read_at(&mut out[..wanted], self.offset);
        let length = read.inspect_err(|error| {
            _ = self.extent.has_failed.fetch_or(error.kind() != io::ErrorKind::Interrupted, Relaxed)
        })?;
        self.extent.bytes_read.fetch_add(length as u64, Relaxed);
        self.offset += length as u64;
        Ok(length)
    }
}

pub enum Contents {
    Stored(Extent),
    Piped(Stream),
}

pub struct Bytes {
    /// The file's name, in lower case.
    pub name: String,
    pub contents: Contents,
}

/// How to name `path` in a message.
pub fn label(path: &Path) -> String {
    if path == "-" { "on standard input".into() } else { super::paths::printable(path) }
}

/// Says what is read, where a path that is not there looks like a URL.
pub fn refuse_url(path: &Path) -> Result<()> {
    let is_scheme = |scheme: &str| {
        scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    let is_url = path.to_string_lossy().split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme));
    ensure!(
        !is_url || path.exists(),
        "it is a URL, and only local and mounted files are read; download it, or mount its store and name that path"
    );
    Ok(())
}

pub const CANNOT_OPEN: &str = "cannot open it; check the path and its permissions";

impl Bytes {
    /// The file at `path`, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path == "-" {
            // A larger pipe gives larger batches. Only a hint, and only for a pipe.
            // SAFETY: the call touches no memory of ours.
            #[cfg(target_os = "linux")]
            unsafe {
                libc::fcntl(libc::STDIN_FILENO, libc::F_SETPIPE_SZ, 1 << 20)
            };
            return Ok(Self::named(path, Contents::Piped(Box::new(io::stdin()))));
        }
        refuse_url(path)?;
        let file = File::open(path).context(CANNOT_OPEN)?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "it is a folder; name the files in it");
        // The files under /proc claim to be empty, and are not.
        Ok(match metadata.len() {
            length @ 1.. if metadata.is_file() => Self::stored(path, Extent::new(file, length)),
            _ => Self::named(path, Contents::Piped(Box::new(file))),
        })
    }

    pub fn stored(path: &Path, extent: Extent) -> Self {
        Self::named(path, Contents::Stored(extent))
    }

    fn named(path: &Path, contents: Contents) -> Self {
        Self { name: path.file_name().unwrap_or_default().to_string_lossy().to_lowercase(), contents }
    }
}
