//! Opening a file or standard input: decompression, and telling text from binary.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use memmap2::Mmap;

use super::compression::{decoder, has_magic};

const HEAD_BYTES: usize = 4096;

pub type Stream = Box<dyn Read + Send>;

pub struct Text {
    pub reader: Stream,
    /// See [`Input::is_interactive`].
    pub is_interactive: bool,
    /// Where the text is a regular file's own bytes: that file, and the offset of the reader's next byte.
    pub file: Option<(File, u64)>,
}

pub struct Input {
    /// The file's name, in lower case and without a compression suffix.
    pub name: String,
    /// Its writer may wait for the answers to what it has written, so nothing is read ahead.
    pub is_interactive: bool,
    /// The first bytes, which `into_reader` still yields.
    pub head: Vec<u8>,
    rest: Stream,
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
        let (rest, file): (Stream, _) = if path == "-" {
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
        let promptly = promptly && file.is_none();
        let mut input = Self { name, is_interactive: promptly, head: Vec::new(), rest, file };
        input.fill_head(promptly)?;
        if input.is_compressed(count_fits) {
            let name = std::mem::take(&mut input.name);
            input = Self {
                name,
                is_interactive: promptly,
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
        if !has_magic(&self.head) {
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

    pub fn into_reader(self) -> Stream {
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
    pub fn into_text(mut self, encoding: Option<&'static Encoding>) -> Text {
        let is_interactive = self.is_interactive;
        if let Some(encoding) = self.utf16().or(encoding) {
            let decoder = DecodeReaderBytesBuilder::new()
                .encoding(Some(encoding))
                .strip_bom(true)
                .build(self.into_reader());
            return Text { reader: Box::new(decoder), is_interactive, file: None };
        }
        if self.head.starts_with(b"\xef\xbb\xbf") {
            self.head.drain(..3);
        }
        let placed = |(mut file, _): (File, u64)| {
            let next = file.stream_position().ok()?.checked_sub(self.head.len() as u64)?;
            Some((file, next))
        };
        Text { file: self.file.take().and_then(placed), reader: self.into_reader(), is_interactive }
    }
}

pub const UNREADABLE: &str =
    "cannot read it; if it is compressed, it is cut short or damaged, so fetch it again";

fn is_text_byte(byte: u8) -> bool {
    byte >= b' ' || matches!(byte, b'\t'..=b'\r' | 0x1a)
}

pub fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: the mapping is only read, and any bytes are valid keys. A key file must not be
    // changed while it is in use, which `docs/keys.md` states.
    unsafe { Mmap::map(file) }
}
