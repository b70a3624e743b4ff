//! All that was decided about a file in reading it, so that another program can be told to read it alike.

mod census;
mod column_type;

use anyhow::Result;
use encoding_rs::Encoding;

pub use self::census::Census;
pub use self::column_type::ColumnType;
use super::lines::{Lines, line_length};
use super::request::{Request, Survey};
use super::tallies::Presence;
use super::text::{Layout, find_layout, is_filler, is_whole_lines};
use super::{Kind, open, parquet};
use crate::keys::cell::Cell;
use crate::keys::space::columns::is_null;
use crate::source::decoded::Text;
use crate::source::input::{Input, UTF8_MARK};
use crate::source::{Bytes, Codec, Trail};

pub struct Description {
    /// From the outermost.
    pub codecs: Vec<Codec>,
    /// What its text is converted from.
    pub encoding: Option<&'static Encoding>,
    pub census: Census,
    pub form: Form,
}

pub enum Form {
    Empty,
    /// SOSD and NumPy files.
    Array,
    /// The names of its columns, and what it has for each pick.
    Parquet(Vec<String>, Vec<Presence>),
    /// Each line is a record, after so many.
    Lines {
        skipped: u64,
    },
    Delimited(Box<Delimited>),
    Json {
        shape: ColumnType,
        has_bad_lines: bool,
        /// Some line is read although a string of it has half a surrogate pair.
        has_half_characters: bool,
    },
}

pub struct Delimited {
    pub layout: Layout,
    /// The lines before its first row.
    pub skipped: u64,
    /// Of each column.
    pub shapes: Vec<ColumnType>,
    pub has_short_rows: bool,
    /// Some quote is never closed, or has text after it.
    pub has_odd_quotes: bool,
    /// The characters that follow an escape outside quotes, each once.
    pub escaped: Vec<u8>,
}

/// Looks at up to `most` rows. `bytes` opens the file, which is read twice if it is text.
pub fn describe(bytes: impl Fn() -> Result<Bytes>, request: &Request, most: u64) -> Result<Description> {
    let (input, kind) = open(bytes()?, request)?;
    let encoding = input.encoding(request.source.encoding);
    let mut own =
        Description { codecs: input.codecs.clone(), encoding, census: Census::default(), form: Form::Empty };
    if matches!(kind, Kind::Text | Kind::Jsonl | Kind::Lines) {
        // It is to keep no checkpoints.
        let trail = Trail::new(u64::MAX / 2);
        let with_trail = Request {
            survey: request.survey.map(|survey| Survey { trail: Some(&trail), ..survey }),
            ..*request
        };
        let text = Text::of(open(bytes()?, &with_trail)?.0, request.source.encoding, None);
        own.census = Census::of(text, most.saturating_mul(100))?;
        own.census.is_rarely_packed = trail.has_met_rare_feature();
        own.census.has_mark = input.head.starts_with(UTF8_MARK) || input.head.starts_with(b"\xff\xfe");
        own.census.has_hole = input.hole > 0;
    }
    own.form = match kind {
        _ if input.head.is_empty() => Form::Empty,
        Kind::Binary | Kind::Npy => Form::Array,
        Kind::Parquet => parquet::describe(input, request)?,
        Kind::Lines => Form::Lines { skipped: 0 },
        Kind::Text if is_whole_lines(&input.name, request) => {
            Form::Lines { skipped: (request.source.header == Some(true)).into() }
        }
        Kind::Text => delimited(input, request, most)?,
        Kind::Jsonl => json(Lines::new(input, request), most)?,
    };
    Ok(own)
}

fn json(mut lines: Lines, most: u64) -> Result<Form> {
    let mut shape = ColumnType::Null;
    let (mut has_bad_lines, mut has_half_characters) = (false, false);
    while lines.passed < most
        && let Some(line) = lines.peek_line()?
    {
        lines.pass(&line);
        if !line.trim_ascii().is_empty() && shape.add_json(line.trim_ascii()).is_err() {
            let is_json = crate::logs::json::scan(&line, &mut Vec::new()).is_ok();
            has_bad_lines |= !is_json;
            has_half_characters |= is_json;
        }
    }
    Ok(Form::Json { shape, has_bad_lines, has_half_characters })
}

fn delimited(input: Input, request: &Request, most: u64) -> Result<Form> {
    let name = input.name.clone();
    let mut lines = Lines::new(input, request);
    let Some(layout) = find_layout(&mut lines, &name, request)? else { return Ok(Form::Empty) };
    let shapes = vec![ColumnType::Null; layout.width];
    let mut own = Delimited {
        skipped: lines.passed,
        layout,
        shapes,
        has_short_rows: false,
        has_odd_quotes: false,
        escaped: Vec::new(),
    };
    let dialect = own.layout.dialect.clone();
    let mut fields = Vec::new();
    let length_of = |text: &[u8], is_last: bool| {
        let line = line_length(text);
        Ok(dialect.split_row(text, line, is_last, &mut Vec::new()).unwrap_or(Some(line)))
    };
    while lines.passed < most
        && let Some(row) = lines.peek_row(length_of)?
    {
        lines.pass(&row);
        if own.layout.is_comment(&row) || row.is_empty() || row == b"\\." {
            continue;
        }
        if dialect.split(&row, line_length(&row), &mut fields).is_err() {
            own.has_odd_quotes = true;
            continue;
        }
        own.has_short_rows |= fields.len() < own.layout.width;
        if let Some(escape) = dialect.escape.filter(|_| dialect.quote.is_none()) {
            let mut bytes = row.iter();
            while bytes.any(|&byte| byte == escape) {
                own.escaped.extend(bytes.next().filter(|next| !own.escaped.contains(next)));
            }
        }
        for (column, (shape, field)) in
            own.shapes.iter_mut().zip(&fields).enumerate().filter(|_| !is_filler(&row))
        {
            let Some(cell) =
                dialect.contents(&row, field).filter(|cell| !cell.is_empty() && !own.layout.is_unset(cell))
            else {
                continue;
            };
            // A cell of a key's column that is no key is passed over, here as everywhere.
            match own
                .layout
                .picks
                .iter()
                .position(|&pick| pick == column)
                .filter(|&pick| !request.is_verbatim(pick))
            {
                Some(pick)
                    if !request.could_be_key(pick, &cell)
                        || is_null(crate::keys::types::U64, Cell::Text(&cell)) => {}
                Some(_) => shape.add(ColumnType::of_key(&cell)),
                None => shape.add(ColumnType::of_text(&cell)),
            }
        }
    }
    Ok(Form::Delimited(Box::new(own)))
}
