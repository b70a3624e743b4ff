//! The call with which DuckDB reads a file as we do, or why there is none.

use anyhow::{Result, bail, ensure};
use encoding_rs::{UTF_8, UTF_16LE, WINDOWS_1252};

use super::spelling::{identifier, literal};
use crate::keys::types::{F32, F64};
use crate::keys::{Census, ColumnType, Delimited, Description, Form, Presence};
use crate::scan::Scanner;
use crate::source::Codec;

/// DuckDB's own limit on a row, which is raised where that is needed.
const USUAL_ROW_BYTES: usize = 2_000_000;
/// What may follow a backslash in COPY text, and the characters that those stand for.
pub const COPY_ESCAPES: [(u8, u8); 7] =
    [(b'b', 8), (b'f', 12), (b'n', 10), (b'r', 13), (b't', 9), (b'v', 11), (b'\'', 39)];

/// What the columns of a call are.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cells {
    /// With the changes that make the key's columns those of the other files.
    Parquet {
        replaced: Vec<String>,
        renamed: Vec<String>,
    },
    Lines,
    /// One text for each file, which is split at these line ends.
    WholeText {
        line_end: &'static str,
    },
    /// The columns `c0`, `c1` and so on have these names. `picks` are the places of the fields' columns.
    Delimited {
        names: Vec<String>,
        picks: Vec<usize>,
        has_escapes: bool,
    },
    Json,
}

/// All of a call but its paths.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableFunction {
    function: &'static str,
    pub options: Vec<String>,
    pub cells: Cells,
    /// What leaves out the lines that are no rows.
    filter: Option<&'static str>,
}

pub struct Call {
    pub reader: TableFunction,
    /// The values of its columns, unless DuckDB knows their types.
    pub shape: ColumnType,
    names: Vec<String>,
    /// The fields' columns that DuckDB reads as TIMESTAMPTZ.
    pub in_utc: Vec<String>,
}

impl TableFunction {
    pub fn call(&self, paths: &[String], options: &[String], with_path: bool) -> String {
        let paths = paths.join(", ");
        if let Cells::WholeText { line_end } = self.cells {
            let path =
                if with_path { format!(", filename as {}", super::PATH_COLUMN) } else { String::new() };
            let lines =
                format!("unnest(regexp_split_to_array(ltrim(content, chr(0) || chr(65279)), '{line_end}'))");
            return format!("(select {lines} as line{path} from read_text([{paths}])) where line != ''");
        }
        let filter = self.filter.map(|filter| format!(" where {filter}")).unwrap_or_default();
        format!("{}([{paths}], {}, hive_partitioning = false){filter}", self.function, options.join(", "))
    }
}

impl Call {
    pub fn has_column(&self, name: &str) -> bool {
        self.names
            .iter()
            .any(|path| path.split('.').next().is_some_and(|first| first.eq_ignore_ascii_case(name)))
    }

    fn new(function: &'static str, options: Vec<String>, cells: Cells) -> Self {
        Self {
            reader: TableFunction { function, options, cells, filter: None },
            shape: ColumnType::Null,
            names: Vec::new(),
            in_utc: Vec::new(),
        }
    }

    /// `None` for a file without rows.
    pub fn of(description: Description, scanner: &Scanner) -> Result<Option<Self>> {
        let Description { codecs, encoding, census, form } = description;
        let compression = match (&codecs[..], &form) {
            (_, Form::Empty) => return Ok(None),
            ([], _) => "uncompressed",
            (_, Form::Parquet(..)) => bail!("DuckDB does not read a Parquet file inside a compressed one"),
            ([Codec::Gzip], _) => "gzip",
            ([Codec::Zstd], _) => "zstd",
            _ => bail!("DuckDB undoes only gzip and zstd, and only once"),
        };
        ensure!(
            !census.is_rarely_packed,
            "it has a comment or padding in gzip, or a long window in zstd, at which DuckDB stops"
        );
        let is_ascii = !(census.has_latin
            || census.has_beyond_latin
            || census.has_latin_bytes
            || census.has_other_bytes);
        let encoding = match encoding {
            Some(known) if known == UTF_16LE && census.has_mark => "utf-16",
            Some(known)
                if known.is_ascii_compatible() && is_ascii || known == UTF_8 && !census.has_beyond_latin =>
            {
                "utf-8"
            }
            Some(known) if known == WINDOWS_1252 && !census.has_beyond_latin => "latin-1",
            Some(known) if known == UTF_8 => "utf-8",
            Some(other) => bail!("DuckDB does not read this text in {} by itself", other.name()),
            None if !census.has_latin_bytes && !census.has_other_bytes => "utf-8",
            None if !census.has_other_bytes && !census.has_latin && !census.has_beyond_latin => "latin-1",
            None => bail!("it has bytes that are not UTF-8, at which DuckDB stops"),
        };
        let mut options = vec![format!("compression = '{compression}'")];
        let is_plain = codecs.is_empty() && encoding == "utf-8";
        ensure!(
            !census.has_hole || is_plain && matches!(form, Form::Lines { skipped: 0 }),
            "it starts with NUL bytes, which DuckDB does not pass over"
        );
        if matches!(form, Form::Lines { .. } | Form::Delimited(_)) {
            options
                .extend(["auto_detect = false", "header = false", "strict_mode = false"].map(String::from));
            options.push(format!("encoding = '{encoding}'"));
            options.push(format!(
                "max_line_size = {}",
                USUAL_ROW_BYTES.max((2 * census.longest_line).next_power_of_two() / 2 * 2)
            ));
        }
        Ok(Some(match form {
            Form::Empty => return Ok(None),
            Form::Array => bail!("DuckDB reads neither SOSD nor NumPy files"),
            Form::Parquet(names, presences) => Self::of_parquet(names, &presences, scanner)?,
            Form::Lines { skipped } => Self::of_lines(options, skipped, &census, is_plain, scanner)?,
            Form::Delimited(text) => Self::of_delimited(options, *text, &census)?,
            Form::Json { shape, has_bad_lines, has_half_characters } => {
                ensure!(
                    !has_half_characters,
                    "a string in it has half a character, for which DuckDB would drop its line"
                );
                ensure!(
                    encoding == "utf-8" && !census.has_mark,
                    "DuckDB reads JSON only in UTF-8, without a byte-order mark"
                );
                ensure!(
                    !census.has_lone_return,
                    "a carriage return alone ends a line of it, which DuckDB's JSON reader does not know"
                );
                options.extend([
                    "format = 'newline_delimited'".into(),
                    format!("ignore_errors = {has_bad_lines}"),
                ]);
                let names = if let ColumnType::Object(members) = &shape {
                    members.iter().map(|(name, _)| name.clone()).collect()
                } else {
                    Vec::new()
                };
                let mut call = Self { shape, names, ..Self::new("read_json_objects", options, Cells::Json) };
                call.reader.filter = has_bad_lines.then_some("json is not null");
                call
            }
        }))
    }

    fn of_parquet(names: Vec<String>, presences: &[Presence], scanner: &Scanner) -> Result<Self> {
        let mut replaced = Vec::new();
        let mut renamed = Vec::new();
        let mut in_utc = Vec::new();
        for ((field, name, key_type), presence) in scanner.picked_columns().zip(presences) {
            let Presence::Column(facts) = presence else { continue };
            let path = &names[facts.place];
            in_utc.extend(facts.is_in_utc.then(|| name.to_lowercase()));
            let column = identifier(path);
            let change = match facts.unit.zip(field.learned.unit).filter(|(unit, usual)| unit != usual) {
                Some((unit, usual)) if unit > usual => Some(format!("{column} * {}", unit / usual)),
                Some((unit, usual)) => Some(format!("{column} / {}", usual / unit)),
                // By way of its digits, a narrow float becomes the number that it prints as.
                None => (facts.own_type == Some(F32) && key_type == Some(F64))
                    .then(|| format!("{column}::VARCHAR::DOUBLE")),
            };
            let is_renamed = !path.eq_ignore_ascii_case(name)
                && facts.field_id.is_some()
                && facts.field_id == field.learned.field_id
                && name.parse::<u32>().is_err();
            ensure!(
                !facts.is_nested || change.is_none() && !is_renamed,
                "its nested column `{path}` differs from the other files' in name, width or unit"
            );
            replaced.extend(change.map(|change| format!("{change} as {column}")));
            renamed.extend(is_renamed.then(|| format!("{column} as {}", identifier(name))));
        }
        Ok(Self {
            names,
            in_utc,
            ..Self::new(
                "read_parquet",
                vec!["union_by_name = true".into()],
                Cells::Parquet { replaced, renamed },
            )
        })
    }

    fn of_lines(
        mut options: Vec<String>,
        skipped: u64,
        census: &Census,
        is_plain: bool,
        scanner: &Scanner,
    ) -> Result<Self> {
        let has_feeds = census.has_lone_feed || census.has_crlf;
        let has_inner_returns = census.has_lone_return && has_feeds && scanner.searches_text();
        let delimiter = (1..9).chain(14..32).find(|control| census.controls >> control & 1 == 0);
        let is_mixed = census.has_crlf && census.has_lone_feed || census.has_lone_return && has_feeds;
        let Some(delimiter) = delimiter
            .filter(|_| !has_inner_returns && !census.has_hole && (!is_mixed || !is_plain || skipped > 0))
        else {
            ensure!(
                is_plain && skipped == 0,
                "its lines hold carriage returns or control characters, at which DuckDB would cut them"
            );
            let line_end = if has_inner_returns { r"\r?\n" } else { r"\r\n?|\n" };
            return Ok(Self::new("read_text", Vec::new(), Cells::WholeText { line_end }));
        };
        options.push(format!("delim = chr({delimiter}), quote = '', escape = '', skip = {skipped}, columns = {{'line': 'VARCHAR'}}"));
        let mut call = Self::new("read_csv", options, Cells::Lines);
        call.reader.filter = Some("line is not null");
        Ok(call)
    }

    fn of_delimited(mut options: Vec<String>, text: Delimited, census: &Census) -> Result<Self> {
        let Delimited { layout, skipped, shapes, has_short_rows, has_odd_quotes, escaped } = text;
        let dialect = &layout.dialect;
        ensure!(layout.above_header.is_empty(), "it has rows above its header, which DuckDB would skip");
        ensure!(
            !layout.names.iter().any(|name| name.contains(['\n', '\r'])),
            "its header has a line break, and DuckDB would skip rows with it"
        );
        ensure!(
            !has_odd_quotes,
            "a quote in it is not closed as it should be, so DuckDB could join its rows"
        );
        ensure!(dialect.delimiter.len() <= 4, "DuckDB takes no delimiter of more than four bytes");
        let is_known = |next: &u8| {
            dialect.is_copy
                && (b"N\\.".contains(next) || COPY_ESCAPES.iter().any(|(letter, _)| letter == next))
        };
        ensure!(escaped.iter().all(is_known), "it has escapes that DuckDB does not know");
        let delimiter = match &dialect.delimiter[..] {
            b"\n" => {
                format!("chr({})", (1..9).find(|control| census.controls >> control & 1 == 0).unwrap_or(31))
            }
            mark => literal(&String::from_utf8_lossy(mark)),
        };
        let character = |byte: Option<u8>| literal(&String::from_iter(byte.map(char::from)));
        let null = if dialect.is_copy {
            r"\N"
        } else if layout.has_directives {
            "-"
        } else {
            ""
        };
        let columns: Vec<String> =
            (0..shapes.len()).map(|column| format!("'c{column}': 'VARCHAR'")).collect();
        options.push(format!(
            "delim = {delimiter}, quote = {}, escape = {}, nullstr = '{null}', skip = {skipped}, columns = {{{}}}",
            character(dialect.quote),
            character(dialect.quote.and(dialect.escape.or(dialect.quote))),
            columns.join(", ")
        ));
        if has_short_rows || layout.has_directives || escaped.contains(&b'.') || dialect.is_copy {
            options.push("null_padding = true, parallel = false".into());
        }
        let mut names: Vec<String> = Vec::new();
        for column in 0..shapes.len() {
            let is_free = |name: &&String| {
                !name.is_empty() && !names.iter().any(|other| other.eq_ignore_ascii_case(name))
            };
            names.push(
                layout
                    .names
                    .get(column)
                    .filter(is_free)
                    .cloned()
                    .unwrap_or_else(|| format!("column{column}")),
            );
        }
        let cells = Cells::Delimited {
            names: names.clone(),
            picks: layout.picks.clone(),
            has_escapes: escaped.iter().any(|&next| next != b'N'),
        };
        let shape = ColumnType::Object(names.iter().cloned().zip(shapes).collect());
        let mut call = Self { shape, names, ..Self::new("read_csv", options, cells) };
        call.reader.filter = match (layout.has_directives, dialect.is_copy) {
            (true, _) => Some("c0 is null or not starts_with(c0, '#')"),
            (_, true) => Some(r"c0 is distinct from '\.'"),
            _ => None,
        };
        Ok(call)
    }
}
