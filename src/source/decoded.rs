//! The third stage of reading: text in UTF-8, which knows its offset and can go on from a later one.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::compression::{Checkpoint, Codec, Entrance, Trail};
use super::flaw::Flaw;
use super::input::{Input, UNREADABLE, UTF8_MARK};
use super::storage::{Extent, Stream};

/// Whole records of a file's text, and where to start decompressing for them.
#[derive(Clone, Default)]
pub struct Span {
    pub offsets: Range<u64>,
    pub checkpoint: Option<Checkpoint>,
    /// If it is known.
    pub lines_before: Option<u64>,
    /// The last `#Fields` line before it.
    pub header: Option<Vec<u8>>,
    /// The parts of it that are not to be given out unless they are as expected, in ascending order.
    pub checks: Vec<Checksummed>,
}

#[derive(Clone)]
pub struct Checksummed {
    pub offsets: Range<u64>,
    /// The CRC-32 of the text there.
    pub checksum: u32,
}

/// How a later offset is reached.
enum Access {
    /// By reading all before it.
    InOrder,
    Plain(Extent),
    Compressed(Extent, Codec),
}

pub struct Text {
    reader: Stream,
    access: Access,
    trail: Option<Trail>,
    /// Of the next byte. It counts the uncompressed file's own bytes, unless those are in another encoding.
    pub offset: u64,
    /// The text ends here, if not before.
    pub limit: u64,
    /// See [`Input::is_interactive`].
    pub is_interactive: bool,
    pub is_at_end: bool,
    /// An error that is given once the text before it has been used.
    failure: Option<anyhow::Error>,
    /// The checks that lie ahead, and the rest of the text that has passed the last one.
    checks: VecDeque<Checksummed>,
    checked: Cursor<Vec<u8>>,
}

impl Input {
    /// The encoding to convert from. A byte-order mark wins over the `stated` one.
    pub fn encoding(&self, stated: Option<&'static Encoding>) -> Option<&'static Encoding> {
        self.utf16().or(stated.filter(|_| !self.head.starts_with(UTF8_MARK)))
    }
}

impl Text {
    /// The contents as UTF-8 (or the bytes that they are), without a byte-order mark.
    pub fn of(mut input: Input, stated: Option<&'static Encoding>, trail: Option<&Trail>) -> Self {
        let encoding = input.encoding(stated);
        let access = match (input.extent.clone(), &input.codecs[..], encoding) {
            (Some(extent), [], None) => Access::Plain(extent),
            (Some(extent), &[codec], None) => Access::Compressed(extent, codec),
            _ => Access::InOrder,
        };
        let entrance = match access {
            Access::Plain(_) => Entrance::Seeking,
            Access::Compressed(..) => Entrance::Checkpoints,
            Access::InOrder => Entrance::None,
        };
        trail.inspect(|trail| trail.settle(entrance));
        let mut offset = input.hole;
        if input.head.starts_with(UTF8_MARK) {
            input.head.drain(..UTF8_MARK.len());
            offset += UTF8_MARK.len() as u64;
        }
        let is_interactive = input.is_interactive;
        let mut reader = input.into_reader();
        if encoding.is_some() {
            reader =
                Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).strip_bom(true).build(reader));
        }
        let trail = trail.cloned();
        Self {
            reader,
            access,
            trail,
            offset,
            limit: u64::MAX,
            is_interactive,
            is_at_end: false,
            failure: None,
            checks: VecDeque::new(),
            checked: Cursor::default(),
        }
    }

    /// Says that only these spans will be read, apart from what is needed of the text's start.
    pub fn keep_to(&mut self, spans: &[Span]) {
        self.limit = spans.first().map_or(u64::MAX, |first| first.offsets.end);
        self.checks = spans.iter().flat_map(|span| span.checks.clone()).collect();
    }

    /// The file, if the text is its bytes as they stand, and others may read them.
    pub fn plain(&self) -> Option<&Extent> {
        let is_unchecked = self.checks.is_empty() && self.checked.get_ref().is_empty();
        if let (Access::Plain(extent), true) = (&self.access, is_unchecked) { Some(extent) } else { None }
    }

    fn has_checked_text(&self) -> bool {
        self.checked.position() < self.checked.get_ref().len() as u64
    }

    /// Reads some bytes from `offset` on. Where a check starts, it first reads and checks all of that.
    fn read(&mut self, out: &mut [u8]) -> Result<usize> {
        if let Some(Checksummed { offsets, checksum }) =
            self.checks.pop_front_if(|next| next.offsets.start <= self.offset)
        {
            let mut text = std::mem::take(&mut self.checked).into_inner();
            let length = offsets.end.saturating_sub(self.offset);
            text.clear();
            text.reserve(length.min(1 << 26) as usize);
            self.reader.by_ref().take(length).read_to_end(&mut text).context(UNREADABLE)?;
            ensure!(
                text.len() as u64 == length && crc32fast::hash(&text) == checksum,
                Flaw::Changed.because(format!(
                    "its text from byte {} to {} is no longer what was indexed; run the command again, and if that does not help, restore the file or index it again",
                    offsets.start, offsets.end
                ))
            );
            self.checked = Cursor::new(text);
        }
        if self.has_checked_text() {
            return Ok(self.checked.read(out)?);
        }
        let unchecked = self.checks.front().map_or(u64::MAX, |next| next.offsets.start - self.offset);
        let room = unchecked.min(out.len() as u64) as usize;
        loop {
            match self.reader.read(&mut out[..room]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome.context(UNREADABLE),
            }
        }
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Fills `out` and returns its length, or less at the end, before an error, or if a writer may be waiting.
    pub fn fill(&mut self, out: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < out.len() && self.failure.is_none() && !(self.is_interactive && filled > 0) {
            let room = self.limit.saturating_sub(self.offset).min((out.len() - filled) as u64) as usize;
            match if room == 0 { Ok(0) } else { self.read(&mut out[filled..][..room]) } {
                Ok(0) => {
                    self.is_at_end = true;
                    break;
                }
                Ok(length) => {
                    filled += length;
                    self.offset += length as u64;
                }
                Err(error) => self.failure = Some(error),
            }
        }
        self.failure.take_if(|_| filled == 0).map_or(Ok(filled), Err)
    }

    /// Goes on from the start of a span, unless that has been passed, and up to its end.
    pub fn go_to(&mut self, span: &Span) -> Result<()> {
        self.limit = span.offsets.end;
        self.skip_to(span.offsets.start, span.checkpoint.as_ref())
    }

    /// Goes on from `offset`, unless that has been passed. `checkpoint` is not after it.
    pub fn skip_to(&mut self, offset: u64, checkpoint: Option<&Checkpoint>) -> Result<()> {
        self.is_at_end = false;
        match (&self.access, checkpoint.filter(|checkpoint| checkpoint.offset > self.offset)) {
            (Access::Plain(extent), _) if offset > self.offset => {
                self.reader = Box::new(extent.from(offset));
                self.offset = offset;
            }
            (Access::Compressed(extent, codec), Some(start)) => {
                let compressed = Box::new(extent.from(start.bit / 8));
                self.reader = codec.decoder(compressed, start, self.trail.clone()).context(UNREADABLE)?;
                self.offset = start.offset;
            }
            _ => {}
        }
        let mut passed = vec![0; offset.saturating_sub(self.offset).min(1 << 17) as usize];
        while self.offset < offset && !self.is_at_end {
            let length = (offset - self.offset).min(passed.len() as u64) as usize;
            self.fill(&mut passed[..length])?;
        }
        Ok(())
    }
}
