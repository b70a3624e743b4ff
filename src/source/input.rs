//! A file once its compression is undone, with its first bytes, which tell what it is.

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::compression::{Checkpoint, Codec, SUFFIXES, Trail};
use super::flaw::Flaw;
use super::sosd_layout::count_fits;
use super::storage::{Bytes, Contents, Extent, Stream};

pub const HEAD_BYTES: usize = 4096;
/// A crash leaves no more NUL bytes than this in the middle of a log.
const LONGEST_HOLE: u64 = 16 << 20;
/// The most layers of compression that are undone.
const MAX_LAYERS: usize = 4;
pub const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
pub const UNREADABLE: &str =
    "cannot read it; if it is compressed, it is cut short or damaged, so fetch it again";

pub struct Input {
    /// The file's name, in lower case and without a compression suffix.
    pub name: String,
    /// Its writer may wait for the answers to what it has written, so nothing is read ahead.
    pub is_interactive: bool,
    /// The first bytes, which `into_reader` still yields.
    pub head: Vec<u8>,
    rest: Stream,
    /// The file as it is stored, unless it is a pipe.
    pub extent: Option<Extent>,
    /// From the outermost.
    pub codecs: Vec<Codec>,
    /// The NUL bytes that were passed over before the head.
    pub hole: u64,
}

/// Gives the error that has ended a file, once its sound bytes have been used.
struct Failed(Option<io::Error>);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(self.0.take().unwrap_or(io::ErrorKind::InvalidData.into()))
    }
}

impl Input {
    /// With `promptly`, waits for no more than the first line of a pipe. The checkpoints of the outermost
    /// compression go to `trail`.
    pub fn open(bytes: Bytes, promptly: bool, trail: Option<&Trail>) -> Result<Self> {
        let name = SUFFIXES.iter().find_map(|suffix| bytes.name.strip_suffix(suffix)).unwrap_or(&bytes.name);
        let (rest, extent): (Stream, _) = match bytes.contents {
            Contents::Stored(extent) => (Box::new(extent.from(0)), Some(extent)),
            Contents::Piped(stream) => (stream, None),
        };
        let is_interactive = promptly && extent.is_none();
        let mut input = Self {
            name: name.into(),
            is_interactive,
            head: Vec::new(),
            rest,
            extent,
            codecs: Vec::new(),
            hole: 0,
        };
        input.fill_head()?;
        while let Some(codec) = input.compression() {
            ensure!(
                input.codecs.len() < MAX_LAYERS,
                Flaw::UnknownCompression
                    .because(format!("it is compressed more than {MAX_LAYERS} times; unpack it"))
            );
            let rest = std::mem::replace(&mut input.rest, Box::new(io::empty()));
            let compressed = Box::new(Cursor::new(std::mem::take(&mut input.head)).chain(rest));
            let trail = trail.filter(|_| input.codecs.is_empty()).cloned();
            input.rest = codec.decoder(compressed, &Checkpoint::default(), trail)?;
            input.codecs.push(codec);
            input.fill_head()?;
        }
        Ok(input)
    }

    /// The file itself, if it is regular and not compressed.
    pub fn plain(&self) -> Option<&Extent> {
        self.extent.as_ref().filter(|_| self.codecs.is_empty())
    }

    fn fill_head(&mut self) -> Result<()> {
        let mut piece = [0; HEAD_BYTES];
        let has_line = |input: &Self| input.head.contains(&b'\n') && input.is_text();
        while self.head.len() < HEAD_BYTES && !(self.is_interactive && has_line(self)) {
            match self.rest.read(&mut piece[..HEAD_BYTES - self.head.len()]) {
                Ok(0) => break,
                Ok(length) => self.head.extend(&piece[..length]),
                Err(error) if has_line(self) => {
                    self.rest = Box::new(Failed(Some(error)));
                    break;
                }
                Err(error) => return Err(error).context(UNREADABLE),
            }
        }
        Ok(())
    }

    /// A SOSD count can spell a magic number: 559,903 keys start like gzip. A compressed file can have the
    /// length of such a SOSD file too, so what decides is whether the first bytes decode.
    fn compression(&self) -> Option<Codec> {
        let codec = Codec::of(&self.head)?;
        let is_counted = self.plain().map(|file| count_fits(&self.head, file.length));
        if is_counted == Some(false) || matches!(codec, Codec::Xz | Codec::Bzip2) {
            return Some(codec).filter(|_| is_counted != Some(true));
        }
        let trial = codec.decoder(Box::new(Cursor::new(self.head.clone())), &Checkpoint::default(), None);
        let outcome = trial.and_then(|decoder| io::copy(&mut decoder.take(1 << 20), &mut io::sink()));
        outcome.map_or_else(|error| error.kind() == io::ErrorKind::UnexpectedEof, |_| true).then_some(codec)
    }

    /// Passes over the NUL bytes that a writer leaves when its log is truncated under it. One alone may start UTF-16.
    pub fn pass_hole(&mut self) -> Result<()> {
        if !self.head.starts_with(&[0; 2]) {
            return Ok(());
        }
        if let Some((file, data)) = self.plain().and_then(|file| Some((file.clone(), file.data_from(0)?)))
            && data >= self.head.len() as u64
        {
            self.hole = data;
            self.rest = Box::new(file.from(data));
            self.head.clear();
            self.fill_head()?;
        }
        while let zeros @ 1.. = self.head.iter().take_while(|&&byte| byte == 0).count() {
            self.hole += zeros as u64;
            self.head.drain(..zeros);
            if self.head.is_empty() {
                self.rest
                    .by_ref()
                    .take(16 * HEAD_BYTES as u64)
                    .read_to_end(&mut self.head)
                    .context(UNREADABLE)?;
            }
        }
        self.fill_head()
    }

    /// Whether the file goes on after so long a hole that it can be no log, as lastlog does.
    pub fn is_sparse(&self) -> bool {
        let Some(file) = self.plain().filter(|file| file.length - self.hole > LONGEST_HOLE) else {
            return false;
        };
        let next_hole =
            |from: &u64| file.hole_from(file.data_from(*from)?).filter(|&hole| hole < file.length);
        let mut holes = std::iter::successors(next_hole(&self.hole), next_hole);
        holes.any(|hole| file.data_from(hole).is_some_and(|data| data - hole > LONGEST_HOLE))
    }

    /// UTF-16 is known by its byte-order mark, or by a zero in every other of its first bytes.
    pub fn utf16(&self) -> Option<&'static Encoding> {
        let units = self.head.as_chunks::<2>().0;
        let is_text = |unit: u16| unit >= 0x80 || is_text_byte(unit as u8);
        [(UTF_16LE, u16::from_le_bytes as fn([u8; 2]) -> u16), (UTF_16BE, u16::from_be_bytes)]
            .into_iter()
            .find(|(_, unit)| {
                let marked = units.first().is_some_and(|&first| unit(first) == 0xfeff);
                let ascii = units.len() >= 2 && units.iter().take(8).all(|&pair| unit(pair) < 0x80);
                (marked || ascii) && units.iter().all(|&pair| is_text(unit(pair)))
            })
            .map(|(encoding, _)| encoding)
    }

    /// Text may have a stray control character, and UTF-8 many. In random bytes, one in ten is one.
    pub fn is_text(&self) -> bool {
        let controls = self.head.iter().filter(|&&byte| !is_text_byte(byte)).count();
        controls <= self.head.len() / 40
            || self.is_utf8() && !self.head.contains(&0) && 3 * controls <= self.head.len()
            || self.utf16().is_some()
    }

    /// The head may end inside a character.
    pub fn is_utf8(&self) -> bool {
        str::from_utf8(&self.head).err().is_none_or(|error| error.error_len().is_none())
    }

    pub fn into_reader(self) -> Stream {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }

    /// The contents at offsets, for formats that are not read from start to end.
    pub fn into_extent(self) -> Result<Extent> {
        if let Some(extent) = self.plain() {
            return Ok(extent.clone());
        }
        let mut copy = tempfile::tempfile()
            .context("cannot make a temporary copy of it; check TMPDIR, or name a plain file")?;
        let length = io::copy(&mut self.into_reader(), &mut copy).context(UNREADABLE)?;
        Ok(Extent::new(copy, length))
    }
}

/// ESC is one, because logs are coloured with it.
pub fn is_text_byte(byte: u8) -> bool {
    byte >= b' ' || matches!(byte, b'\t'..=b'\r' | 0x1a | 0x1b)
}
