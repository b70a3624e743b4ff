//! The second stage of reading: undoing gzip, zstd, xz and bzip2, from the start or from a [`Checkpoint`].

mod gzip;
mod inflate;
mod zstd_frames;

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use self::gzip::GzipMembers;
pub use self::inflate::WINDOW_BYTES;
use self::zstd_frames::ZstdFrames;
use super::storage::{Extent, Stream};

/// What a decoder reads of its file at a time.
const INPUT_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

pub const SUFFIXES: [&str; 5] = [".zst", ".zstd", ".gz", ".xz", ".bz2"];

/// A place from which a compressed file can be decoded.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Checkpoint {
    /// In the uncompressed text.
    pub offset: u64,
    /// In the file.
    pub bit: u64,
    /// Inside a gzip member, the text before it that the rest may copy from. A member or a frame starts without.
    pub window: Option<Vec<u8>>,
}

/// How a file's text can be entered midway.
#[derive(Clone, Copy, PartialEq)]
pub enum Entrance {
    Seeking,
    Checkpoints,
    None,
}

/// The checkpoints that a decoder has passed, for whoever cuts its text into blocks.
#[derive(Clone)]
pub struct Trail {
    passed: Arc<Mutex<VecDeque<Checkpoint>>>,
    entrance: Arc<OnceLock<Entrance>>,
    /// The least text between two of them.
    spacing: u64,
    has_met_rare_feature: Arc<AtomicBool>,
}

impl Trail {
    pub fn new(spacing: u64) -> Self {
        Self {
            passed: Arc::default(),
            entrance: Arc::default(),
            spacing,
            has_met_rare_feature: Arc::default(),
        }
    }

    /// Whether the decoder has passed something that others refuse: a comment or padding in gzip, or a long window in zstd.
    pub fn has_met_rare_feature(&self) -> bool {
        self.has_met_rare_feature.load(Relaxed)
    }

    fn note_rare_feature(&self, is_there: bool) {
        self.has_met_rare_feature.fetch_or(is_there, Relaxed);
    }

    fn locked(&self) -> MutexGuard<'_, VecDeque<Checkpoint>> {
        self.passed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, offset: u64, bit: u64, window: impl FnOnce() -> Option<Vec<u8>>) {
        let mut passed = self.locked();
        let is_of_use = self.entrance.get().is_none_or(|entrance| *entrance == Entrance::Checkpoints);
        if is_of_use && offset >= passed.back().map_or(1, |last| last.offset + self.spacing) {
            passed.push_back(Checkpoint { offset, bit, window: window() });
        }
    }

    pub fn settle(&self, entrance: Entrance) {
        if *self.entrance.get_or_init(|| entrance) != Entrance::Checkpoints {
            self.locked().clear();
        }
    }

    pub fn is_plain(&self) -> bool {
        self.entrance.get() == Some(&Entrance::Seeking)
    }

    /// Forgets all checkpoints up to `offset`, and returns the last of them.
    pub fn take_up_to(&self, offset: u64) -> Option<Checkpoint> {
        let mut passed = self.locked();
        let count = passed.partition_point(|checkpoint| checkpoint.offset <= offset);
        passed.drain(..count).next_back()
    }
}

impl Checkpoint {
    /// Zeroes the bytes of the window that the rest of `file` never copies, so that it compresses well.
    pub fn thin_out(&mut self, file: &Extent) -> io::Result<()> {
        let Some(window) = &mut self.window else { return Ok(()) };
        let used = gzip::used_of_window(file, self.bit, window.len())?;
        window.iter_mut().zip(used).filter(|(_, is_used)| !is_used).for_each(|(byte, _)| *byte = 0);
        Ok(())
    }
}

impl Codec {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 0x08, ..] => Some(Self::Gzip),
            // A zstd file can start with a frame that decoders skip, as pzstd writes.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
                if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P\x90") =>
            {
                Some(Self::Bzip2)
            }
            _ => None,
        }
    }

    /// Decodes from `start`, where `compressed` is. The checkpoints on the way go to `trail`.
    pub fn decoder(self, compressed: Stream, start: &Checkpoint, trail: Option<Trail>) -> io::Result<Stream> {
        let input =
            Counted { reader: BufReader::with_capacity(INPUT_BYTES, compressed), offset: start.bit / 8 };
        Ok(match self {
            Self::Gzip => Box::new(GzipMembers::new(input, start, trail)?),
            Self::Zstd => Box::new(ZstdFrames::new(input, start.offset, trail)?),
            Self::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input.reader)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input.reader)),
        })
    }
}

/// Compressed bytes, and the offset of the next one in their file.
struct Counted {
    reader: BufReader<Stream>,
    offset: u64,
}

impl Counted {
    fn peek(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, bytes: usize) {
        self.reader.consume(bytes);
        self.offset += bytes as u64;
    }

    fn next<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes)?;
        self.offset += N as u64;
        Ok(bytes)
    }
}
