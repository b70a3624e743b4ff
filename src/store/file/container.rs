//! A header with a manifest, a body of arrays, and a checksum for each chunk of the body.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use memmap2::{Advice, MmapOptions};

use super::checksums::{Checker, ChunkWriter, checksum_bytes};
use super::header::{self, FileKind, Header};
use crate::filter::Error;
use crate::filter::manifest::{Loader, Saver, out_of_range};

/// Opens a file for reading. `kind` says what it should be.
pub fn open(path: &Path, kind: &FileKind) -> Result<File> {
    // Opening a named pipe would wait for a writer.
    let metadata = std::fs::metadata(path).with_context(|| {
        format!("cannot open it; check the path, or make it with `memento {}`", kind.maker)
    })?;
    ensure!(metadata.is_file(), "it is not a regular file; name a file written by `memento {}`", kind.maker);
    File::open(path).context("cannot open it; check its permissions")
}

/// Writes all that `saver` has been given, and returns the file's length.
pub fn write(out: &mut dyn Write, kind: &FileKind, version: u32, saver: &Saver) -> io::Result<u64> {
    let body_bytes = saver.arrays.iter().map(|array| array.len().next_multiple_of(8)).sum();
    let (head, length) = header::encode(kind, version, &saver.manifest, body_bytes)?;
    out.write_all(&head)?;
    let mut body = ChunkWriter::new(out, head.len());
    for array in &saver.arrays {
        body.write(array)?;
        body.write(&[0; 8][..array.len().wrapping_neg() % 8])?;
    }
    body.finish().map(|()| length)
}

/// Checks the header, and lets `load` read the manifest and map the arrays. Nothing may rest on their
/// bytes before the checker has been shown those.
pub fn map<T>(file: &File, load: impl FnOnce(&mut Loader) -> Result<T>) -> Result<(T, Header, Checker)> {
    let header = Header::read(file)?;
    let (mut arrays, mut offset) = (Vec::new(), 0usize);
    let mut map = |length: usize| {
        let start = offset;
        let end =
            start.checked_add(length).filter(|&end| end <= header.body.len()).ok_or_else(out_of_range)?;
        offset = end.next_multiple_of(8);
        // SAFETY: this program never writes into a file's arrays, and other programs must not while it
        // is open, which `docs/formats.md` states. The mapping is private, so writes never reach the file.
        let array = unsafe {
            MmapOptions::new()
                .offset((header.body.start + start) as u64)
                .len(length)
                .no_reserve_swap()
                .map_copy(file)
        };
        let array = array.map_err(|_| Error::OutOfMemory(length as u128))?;
        // Checking a chunk brings it in, and reading ahead of that would bring megabytes.
        let _ = array.advise(Advice::Random);
        arrays.push((array.as_ptr().addr()..array.as_ptr().addr() + length, start));
        Ok(array)
    };
    let mut loader = Loader { manifest: &header.manifest, map: &mut map };
    let loaded = load(&mut loader)?;
    ensure!(loader.manifest.is_empty() && offset == header.body.len(), out_of_range());

    // SAFETY: as above; neither are the checksums ever written.
    let whole = unsafe { MmapOptions::new().len(header.pending_start() as usize).map(file) }
        .context("cannot map it into memory")?;
    let _ = whole.advise(Advice::Random);
    let checker = Checker::new(whole, header.body.clone(), arrays);
    Ok((loaded, header, checker))
}

/// Maps a body of so many bytes, which starts at `offset` and is followed by its checksums.
pub fn map_part(file: &File, offset: u64, bytes: usize) -> Result<Checker> {
    // SAFETY: this program never writes into the committed part of a file, and other programs must not while
    // it is open, which `docs/formats.md` states.
    let part = unsafe { MmapOptions::new().offset(offset).len(bytes + checksum_bytes(bytes)).map(file) }
        .context("cannot map it into memory")?;
    let _ = part.advise(Advice::Random);
    let addresses = part.as_ptr().addr()..part.as_ptr().addr() + bytes;
    Ok(Checker::new(part, 0..bytes, vec![(addresses, 0)]).at_offset(offset as usize))
}
