//! The start of a filter file or an index file. `docs/formats.md` has the layout.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail, ensure};
use bytemuck::{Pod, Zeroable, bytes_of};

use super::checksums::checksum_bytes;

pub const REBUILD: &str = "restore it from a copy or build it again";

/// What a file is, and how messages speak of it.
pub struct FileKind {
    pub magic: [u8; 8],
    pub noun: &'static str,
    /// The command that writes one.
    pub maker: &'static str,
    pub newest_version: u32,
}

pub const FILTER: FileKind =
    FileKind { magic: *b"\x89MEMENTO", noun: "filter", maker: "build", newest_version: 3 };
pub const INDEX: FileKind =
    FileKind { magic: *b"\x89MEMINDX", noun: "index", maker: "index", newest_version: 3 };

/// Where the two copies of the [`Commit`] are.
pub const COMMITS: [u64; 2] = [16, 32];
/// The length of a [`bare`] header.
pub const BARE_BYTES: u64 = 64;
/// A reader can catch a writer at both commits, but not again and again.
const TRIES: usize = 3;

/// How much of the file counts. Both copies are equal except while an update commits, so damage to
/// one never brings an older state back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Commit {
    pub length: u64,
    pub pending_checksum: u32,
    own_checksum: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Fixed {
    magic: [u8; 8],
    version: u32,
    manifest_bytes: u32,
    commits: [Commit; 2],
    body_bytes: u64,
}

pub struct Header {
    pub manifest: Vec<u8>,
    /// The arrays. Their checksums follow, and then the pending updates.
    pub body: Range<usize>,
    pub commit: Commit,
}

impl Commit {
    pub fn new(length: u64, pending_checksum: u32) -> Self {
        let commit = Self { length, pending_checksum, own_checksum: 0 };
        Self { own_checksum: crc32fast::hash(&bytes_of(&commit)[..12]), ..commit }
    }

    fn is_sound(&self) -> bool {
        *self == Self::new(self.length, self.pending_checksum)
    }
}

impl Fixed {
    /// The header's length, which ends in its checksum.
    fn header_bytes(&self) -> usize {
        (size_of::<Self>() + self.manifest_bytes as usize + 4).next_multiple_of(8)
    }

    /// Of all the header that never changes.
    fn checksum(self, rest: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(bytes_of(&Self { commits: Zeroable::zeroed(), ..self }));
        hasher.update(rest);
        hasher.finalize().to_le_bytes()
    }
}

/// The header of a file without pending updates, and that file's length.
pub fn encode(
    kind: &FileKind,
    version: u32,
    manifest: &[u8],
    body_bytes: usize,
) -> io::Result<(Vec<u8>, u64)> {
    let manifest_bytes = manifest.len().try_into().map_err(io::Error::other)?;
    let fixed = Fixed {
        magic: kind.magic,
        version,
        manifest_bytes,
        body_bytes: body_bytes as u64,
        ..Zeroable::zeroed()
    };
    let length = (fixed.header_bytes() + body_bytes + checksum_bytes(body_bytes)) as u64;
    Ok((sealed(fixed, manifest, length), length))
}

/// The header of a file of this length that has neither a manifest nor a body, and all its contents after it.
pub fn bare(kind: &FileKind, version: u32, length: u64) -> Vec<u8> {
    sealed(Fixed { magic: kind.magic, version, ..Zeroable::zeroed() }, &[], length)
}

fn sealed(mut fixed: Fixed, manifest: &[u8], length: u64) -> Vec<u8> {
    fixed.commits = [Commit::new(length, 0); 2];
    let mut header = [bytes_of(&fixed), manifest].concat();
    header.resize(fixed.header_bytes() - 4, 0);
    header.extend(fixed.checksum(&header[size_of::<Fixed>()..]));
    header
}

impl FileKind {
    /// Whether a file starts as one of this kind does.
    pub fn is_of(&self, file: &File) -> bool {
        let mut magic = [0; 8];
        file.read_exact_at(&mut magic, 0).is_ok() && magic == self.magic
    }
}

/// The format of a file of this kind, if this release reads it.
pub fn version(file: &File, kind: &FileKind) -> Result<u32> {
    let FileKind { magic, noun, maker, newest_version } = kind;
    let length = file.metadata()?.len() as usize;
    let mut start = [0; 12];
    let start = &mut start[..length.min(12)];
    file.read_exact_at(start, 0).context("cannot read it; check the disk")?;
    ensure!(length > 0, "it is empty; write the {noun} with `memento {maker}`");
    ensure!(
        *magic == INDEX.magic || !INDEX.is_of(file),
        "it is an index, not a filter; ask it with `memento locate`, and refresh it with `memento index`"
    );
    ensure!(
        *magic == FILTER.magic || !FILTER.is_of(file),
        "it is a filter, not an index; ask it with `memento probe`"
    );
    ensure!(
        start.starts_with(&magic[..length.min(magic.len())]),
        "it is not a Memento {noun} file; if it holds keys, give it to `memento {maker}`"
    );
    ensure!(
        length >= size_of::<Fixed>(),
        "it is truncated: {length} bytes are less than a header; {REBUILD}"
    );
    let version = bytemuck::pod_read_unaligned(&start[8..]);
    ensure!(
        (1..=*newest_version).contains(&version),
        "its format version is {version}, and this release reads 1 to {newest_version}; upgrade memento, or if the file is damaged, {REBUILD}"
    );
    Ok(version)
}

impl Header {
    pub fn read(file: &File) -> Result<Self> {
        let (fixed, commit) = latest(file)?;
        let length = file.metadata()?.len();
        ensure!(
            commit.length <= length,
            "it is truncated or damaged: its header says {} bytes and it has {length}; {REBUILD}",
            commit.length
        );
        let damaged = || format!("it is damaged: the header's checksum does not match; {REBUILD}");
        ensure!(fixed.header_bytes() as u64 <= commit.length && fixed.body_bytes <= commit.length, damaged());
        let mut manifest = vec![0; fixed.header_bytes() - size_of::<Fixed>()];
        file.read_exact_at(&mut manifest, size_of::<Fixed>() as u64)
            .context("cannot read it; check the disk")?;
        let (rest, checksum) = manifest.split_at(manifest.len() - 4);
        ensure!(fixed.checksum(rest) == checksum, damaged());
        manifest.truncate(fixed.manifest_bytes as usize);
        let header = Self {
            manifest,
            body: fixed.header_bytes()..fixed.header_bytes() + fixed.body_bytes as usize,
            commit,
        };
        ensure!(header.pending_start() <= commit.length, damaged());
        Ok(header)
    }

    pub fn pending_start(&self) -> u64 {
        (self.body.end + checksum_bytes(self.body.len())) as u64
    }
}

fn latest(file: &File) -> Result<(Fixed, Commit)> {
    for _ in 0..TRIES {
        let mut fixed = Fixed::zeroed();
        file.read_exact_at(bytemuck::bytes_of_mut(&mut fixed), 0)
            .context("cannot read it; check the disk")?;
        if let Some(commit) =
            fixed.commits.into_iter().filter(Commit::is_sound).max_by_key(|commit| commit.length)
        {
            return Ok((fixed, commit));
        }
    }
    bail!("it is damaged: the checksum of its length does not match; {REBUILD}")
}
