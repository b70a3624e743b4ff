//! Well-known formats that are not read, each with a way to convert it.

use anyhow::{Result, bail};

use super::flaw::Flaw;
use super::input::Input;

/// These are refused whatever `--key-format` says.
const NEVER_KEYS: [(&[u8], &str); 4] = [
    (b"\x89MEMENTO", "a filter file; name the keys instead"),
    (
        b"PK\x03\x04",
        "a zip archive, a workbook or an .npz file; unpack it (`unzip -p FILE | memento ... -`), or save it as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "a workbook; save it as CSV"),
    (b"\xff\xfe\0\0", "UTF-32 text or damaged; save it as UTF-8"),
];

const ARROW: &str =
    "an Arrow IPC or Feather file; write it as Parquet, as with `polars.read_ipc(FILE).write_parquet(OUT)`";

/// The offset and the bytes of each format's mark. An array of keys could start with one of these.
const OTHERS: [(usize, &[u8], &str); 12] = [
    (0, b"\x89MEMINDX", "an index; ask it with `memento locate`"),
    (0, b"ARROW1\0\0", ARROW),
    (0, b"FEA1\0", ARROW),
    (0, b"ORC", "an ORC file; write it as Parquet, as with `pandas.read_orc(FILE).to_parquet(OUT)`"),
    (0, b"Obj\x01", "an Avro file; write it as Parquet, as with `polars.read_avro(FILE).write_parquet(OUT)`"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it"),
    (257, b"ustar", "a tar archive; unpack it, and name the files in it"),
    (
        0,
        b"SQLite format 3\0",
        "an SQLite database; export the keys: `sqlite3 -csv -header FILE 'select ...'`",
    ),
    (8, b"DUCK", "a DuckDB database; export the keys with `copy (select ...) to 'keys.parquet'`"),
    (0, b"\x89HDF\r\n", "an HDF5 file; save the keys with numpy.save"),
    (0, b"PGCOPY\n\xff", "PostgreSQL's binary COPY; export it as text, and pass --key-format copy"),
    (
        0,
        b"\xff\xff\xff\xff",
        "an Arrow IPC stream, or an array without a count; write it as Parquet, or pass --key-format",
    ),
];

/// Each has a mark at its start, or else is known by the end of its name.
const COMPRESSIONS: [(&[u8], &str, &str); 6] = [
    (b"\x04\x22\x4d\x18", "", "LZ4; decompress it into a pipe: `lz4 -dc FILE | memento ... -`"),
    (b"", ".br", "Brotli; decompress it into a pipe: `brotli -dc FILE | memento ... -`"),
    (b"\x5d\0\0", ".lzma", "LZMA; decompress it into a pipe: `xz -dc FILE | memento ... -`"),
    (b"x", ".zz", "zlib; decompress it into a pipe: `pigz -dc FILE | memento ... -`"),
    (b"\x1f\x9d", ".z", "compress; decompress it into a pipe: `gzip -dc FILE | memento ... -`"),
    (b"\xff\x06\0\0sNaPpY", "", "Snappy; decompress it"),
];

/// `is_detected` says that no format was stated.
pub fn refuse(input: &Input, is_detected: bool) -> Result<()> {
    let has_mark = |at: usize, mark: &[u8]| input.head.get(at..).is_some_and(|bytes| bytes.starts_with(mark));
    // A mark of plain letters can also be the start of a text.
    let is_other = |&&(at, mark, _): &&(usize, &[u8], &str)| {
        is_detected && has_mark(at, mark) && !(mark.iter().all(u8::is_ascii_graphic) && input.is_text())
    };
    let is_compressed = |&&(mark, suffix, _): &&(&[u8], &str, &str)| {
        is_detected
            && has_mark(0, mark)
            && (suffix.is_empty() || input.name.ends_with(suffix) && !input.is_utf8())
    };
    if let Some((.., codec)) = COMPRESSIONS.iter().find(is_compressed) {
        bail!(Flaw::UnknownCompression.because(format!("it is compressed with {codec}")));
    }
    let never_keys = NEVER_KEYS.iter().find(|(mark, _)| has_mark(0, mark)).map(|(_, kind)| kind);
    match never_keys.or(OTHERS.iter().find(is_other).map(|(.., kind)| kind)) {
        Some(kind) => bail!(Flaw::OtherFormat.because(format!("it is {kind}"))),
        None => Ok(()),
    }
}
