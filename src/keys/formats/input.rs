//! Opening a file or standard input: decompression, and telling text from binary.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use memmap2::Mmap;

const HEAD_BYTES: usize = 4096;
const GZIP: &[u8] = b"\x1f\x8b\x08";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The window that `zstd --long=31` makes, which is the largest.
const ZSTD_WINDOW_BITS: u32 = 31;

pub struct Input {
    /// The file's name, in lower case and without a compression suffix.
    pub name: String,
    /// How to name it in a message.
    pub label: String,
    /// The first bytes, which `into_reader` still yields.
    pub head: Vec<u8>,
    rest: Box<dyn Read>,
    /// An uncompressed regular file, with its length.
    pub file: Option<(File, u64)>,
}

/// How to name `path` in a message.
pub fn label(path: &Path) -> String {
    if path == "-" { "on standard input".into() } else { path.display().to_string() }
}

impl Input {
    /// With `promptly`, waits for no more than the first line before it returns.
    /// `count_fits` tells whether a file of such a start and length is binary keys.
    pub fn open(path: &Path, promptly: bool, count_fits: fn(&[u8], u64) -> bool) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let name = [".zst", ".zstd", ".gz"]
            .iter()
            .find_map(|suffix| name.strip_suffix(suffix))
            .unwrap_or(&name)
            .to_owned();
        let (rest, file): (Box<dyn Read>, _) = if path == "-" {
            // A larger pipe gives larger batches. Only a hint, and only for a pipe.
            // SAFETY: the call touches no memory of ours.
            #[cfg(target_os = "linux")]
            unsafe {
                libc::fcntl(libc::STDIN_FILENO, libc::F_SETPIPE_SZ, 1 << 20)
            };
            (Box::new(io::stdin()), None)
        } else {
            let file = File::open(path).context("cannot open it; check the path and its permissions")?;
            let metadata = file.metadata()?;
            ensure!(!metadata.is_dir(), "it is a folder; name the files in it");
            (Box::new(file.try_clone()?), metadata.is_file().then_some((file, metadata.len())))
        };
        let mut input = Self { name, label: label(path), head: Vec::new(), rest, file };
        input.fill_head(promptly)?;
        if input.is_compressed(count_fits) {
            let name = std::mem::take(&mut input.name);
            input = Self {
                name,
                label: label(path),
                head: Vec::new(),
                rest: decoder(&input.head.clone(), input.into_reader())?,
                file: None,
            };
            input.fill_head(promptly)?;
        }
        Ok(input)
    }

    fn fill_head(&mut self, promptly: bool) -> Result<()> {
        let mut piece = [0; HEAD_BYTES];
        while self.head.len() < HEAD_BYTES && !(promptly && self.head.contains(&b'\n') && self.is_text()) {
            match self.rest.read(&mut piece).context(UNREADABLE)? {
                0 => break,
                length => self.head.extend(&piece[..length]),
            }
        }
        Ok(())
    }

    /// A SOSD count can spell a magic number: 559,903 keys start like gzip. The length decides, or
    /// in a pipe, whether the first bytes decode.
    fn is_compressed(&self, count_fits: fn(&[u8], u64) -> bool) -> bool {
        // A zstd file can start with a frame that decoders skip, as pzstd writes.
        let is_skippable = matches!(self.head[..], [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]);
        if !is_skippable && !self.head.starts_with(GZIP) && !self.head.starts_with(ZSTD) {
            return false;
        }
        if let Some((_, length)) = self.file {
            return !count_fits(&self.head, length);
        }
        let trial = decoder(&self.head, Box::new(Cursor::new(self.head.clone())));
        let outcome = trial.and_then(|decoder| io::copy(&mut decoder.take(1 << 20), &mut io::sink()));
        outcome.map_or_else(|error| error.kind() == io::ErrorKind::UnexpectedEof, |_| true)
    }

    /// UTF-16 is known by its byte-order mark, or by a zero in every other of its first bytes.
    fn utf16(&self) -> Option<&'static Encoding> {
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

    /// Text may have a stray control character. In random bytes, one in ten is one.
    pub fn is_text(&self) -> bool {
        self.head.iter().filter(|&&byte| !is_text_byte(byte)).count() <= self.head.len() / 40
            || self.utf16().is_some()
    }

    /// Refuses well-known kinds of file that hold no keys that can be read as they are.
    pub fn refuse_foreign(&self) -> Result<()> {
        const FOREIGN: [(&[u8], &str); 5] = [
            (b"\x89MEMENTO", "a filter file; name the keys instead"),
            (b"PK\x03\x04", "a zip archive or a workbook; unpack it or save it as CSV"),
            (b"\xd0\xcf\x11\xe0", "a workbook; save it as CSV"),
            (b"\xfd7zXZ\0", "compressed with xz; decompress it into a pipe"),
            (b"\xff\xfe\0\0", "UTF-32 text or damaged; save it as UTF-8"),
        ];
        match FOREIGN.iter().find(|(magic, _)| self.head.starts_with(magic)) {
            Some((_, kind)) => bail!("it is {kind}"),
            None => Ok(()),
        }
    }

    pub fn into_reader(self) -> Box<dyn Read> {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }

    /// The contents as a regular file, for formats that are not read from start to end.
    pub fn into_file(mut self) -> Result<File> {
        if let Some((file, _)) = self.file.take() {
            return Ok(file);
        }
        let mut copy = tempfile::tempfile()
            .context("cannot make a temporary copy of it; check TMPDIR, or name a plain file")?;
        io::copy(&mut self.into_reader(), &mut copy).context(UNREADABLE)?;
        Ok(copy)
    }

    /// The contents as UTF-8 (or the bytes that they are), without a byte-order mark.
    pub fn into_text(mut self, encoding: Option<&'static Encoding>) -> Box<dyn Read> {
        if let Some(encoding) = self.utf16().or(encoding) {
            return Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .strip_bom(true)
                    .build(self.into_reader()),
            );
        }
        if self.head.starts_with(b"\xef\xbb\xbf") {
            self.head.drain(..3);
        }
        self.into_reader()
    }
}

pub const UNREADABLE: &str =
    "cannot read it; if it is compressed, it is cut short or damaged, so fetch it again";

fn is_text_byte(byte: u8) -> bool {
    byte >= b' ' || matches!(byte, b'\t'..=b'\r' | 0x1a)
}

fn decoder(head: &[u8], compressed: Box<dyn Read>) -> io::Result<Box<dyn Read>> {
    if head.starts_with(GZIP) {
        return Ok(Box::new(flate2::read::MultiGzDecoder::new(compressed)));
    }
    let mut decoder = zstd::Decoder::new(compressed)?;
    decoder.window_log_max(ZSTD_WINDOW_BITS)?;
    Ok(Box::new(decoder))
}

pub fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: the mapping is only read, and any bytes are valid keys. A key file must not be
    // changed while it is in use, which `docs/keys.md` states.
    unsafe { Mmap::map(file) }
}
