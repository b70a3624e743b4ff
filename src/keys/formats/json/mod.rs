//! JSON Lines: an object, an array or a lone value on each line.

mod fields;
mod value;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result, bail, ensure};

pub use self::fields::Picker;
pub use self::value::{Content, name_of};
use self::value::{Found, content, find, own_type};
use super::lines::{Batcher, Cursor, Lines, RowParser, convert_held};
use super::request::{MAX_PICKS, Part, Request, numbered};
use super::rows::{BadRow, Delivery, Sink};
use crate::keys::cell::Cell;
use crate::keys::types::Type;
use crate::logs::json::{Field, scan};
use crate::source::input::Input;

const BLOCKED: &str = "the path in --column leads into a value that is not an object, so the row counts as null; if it holds keys, export them as rows of one shape";

/// Whether text that has no stated format is to be read as JSON. A string key can be any line.
pub fn is_meant(input: &Input, request: &Request) -> bool {
    let start = input.head.iter().copied().filter(|byte| byte.is_ascii_graphic()).take(2);
    let is_object = start.eq(*b"{\"");
    let is_named = [".jsonl", ".ndjson"].iter().any(|suffix| input.name.ends_with(suffix));
    if !request.is_one_string() || request.source.column.is_some() {
        return is_named || is_object;
    }
    let first = input.head.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let mut fields = Vec::new();
    let first = first.strip_prefix("\u{feff}".as_bytes()).unwrap_or(first).trim_ascii();
    let is_a_key =
        scan(first, &mut fields).is_ok() && (1..=1 + usize::from(request.is_ranges)).contains(&fields.len());
    if (is_object || is_named) && !(is_named && is_a_key) && !input.head.is_empty() {
        request.warn("its lines look like JSON, and each is read as one key; to read a field, pass --column");
    }
    is_named && is_a_key
}

struct JsonLines<'a> {
    request: &'a Request<'a>,
    /// The names or paths of the picked fields, which the first line has settled.
    names: Vec<String>,
    /// Whether some line has had all of them, if only as nulls.
    has_met_fields: AtomicBool,
}

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let mut lines = Lines::new(input, request);
    if let picks @ [_, ..] = request.field_picks() {
        let picker = Picker::new(picks);
        lines.sample()?.iter().take(20).for_each(|line| picker.learn_names(line));
        lines
            .convert_rest(&picker, &mut Delivery::begin(sink, &vec![None; picks.len()], request, "line")?)?;
        picker.describe(sink);
        return Ok(());
    }
    let Some(first) = peek_value(&mut lines)? else { return Ok(()) };
    let names = names_in(&first, request).with_context(|| format!("line {}", lines.passed + 1))?;
    let parser = JsonLines { request, names, has_met_fields: AtomicBool::new(false) };
    let no_value = format!("no line has a value for `{}`; check --column", parser.names.join(","));

    // A null says nothing of its column's type, so such lines wait for one that does.
    let mut waiting = Vec::new();
    let own_types = loop {
        let Some(line) = peek_value(&mut lines)? else { bail!(no_value) };
        let own_types = parser.own_types(&line).with_context(|| format!("line {}", lines.passed + 1))?;
        if !request.types.is_empty() || !own_types.contains(&None) {
            break own_types;
        }
        waiting.push((lines.passed + 1, lines.pass(&line)));
    };
    let mut delivery = Delivery::begin(sink, &own_types, request, "line")?;
    for (place, line) in waiting.iter().filter(|_| request.part.has_start()) {
        _ = convert_held(line, *place, &parser, &mut delivery)?;
    }
    lines.convert_rest(&parser, &mut delivery)?;
    if !parser.has_met_fields.into_inner() {
        ensure!(request.survey.is_none() || matches!(request.part, Part::Spans(_)), no_value);
        request.warn(&no_value);
    }
    Ok(())
}

/// The next line that is not blank.
fn peek_value(lines: &mut Lines) -> Result<Option<Vec<u8>>> {
    while let Some(line) = lines.peek_line()? {
        if !line.trim_ascii().is_empty() {
            return Ok(Some(line));
        }
        lines.pass(&line);
    }
    Ok(None)
}

/// The names of the fields that `--column` picks in the first line.
fn names_in(line: &[u8], request: &Request) -> Result<Vec<String>> {
    let mut fields = Vec::new();
    scan(line, &mut fields)?;
    let own = |place: usize| name_of(&fields, place);
    let is_there = |name: &str| Ok::<_, anyhow::Error>(matches!(find(&fields, name)?, Found::Value(_)));
    match &request.source.column {
        None => {
            let all: Vec<String> = (0..fields.len()).filter_map(own).collect();
            Ok(request.picks_among(&all)?.into_iter().filter_map(own).collect())
        }
        Some(column) if is_there(column)? => Ok(vec![column.clone()]),
        Some(column) => {
            let name = |part: &str| match numbered(part).and_then(own) {
                Some(name) if !is_there(part.trim())? => Ok(name),
                _ => Ok(part.trim().to_owned()),
            };
            column.split(',').take(MAX_PICKS).map(name).collect()
        }
    }
}

impl JsonLines<'_> {
    fn own_types(&self, line: &[u8]) -> Result<Vec<Option<Type>>> {
        let mut found = [Found::Absent; MAX_PICKS];
        self.pick(line, &mut Vec::new(), &mut found)?;
        let own = |found: &Found| if let Found::Value(value) = found { own_type(value) } else { None };
        Ok(found[..self.names.len()].iter().map(own).collect())
    }

    /// Sets `found` to the picked values of a line. `fields` is scratch memory.
    #[inline(always)]
    fn pick<'a>(&self, line: &'a [u8], fields: &mut Vec<Field<'a>>, found: &mut [Found<'a>]) -> Result<()> {
        scan(line, fields)?;
        let is_whole = self.request.source.column.is_some() || fields.len() <= self.names.len();
        ensure!(is_whole, "it has more fields than the first line; pick with --column");
        for (found, name) in found.iter_mut().zip(&self.names) {
            *found = find(fields, name)?;
        }
        // Where no column is named, a field under another name must not pass for a null, nor a
        // misspelt name for an open end.
        let is_needed = self.request.is_ranges || self.request.source.column.is_none() && !fields.is_empty();
        let is_value = |found: &Found| matches!(found, Found::Value(_));
        ensure!(
            !is_needed || found[..self.names.len()].iter().any(is_value),
            "it has no field `{}`; check --column",
            self.names.join(",")
        );
        Ok(())
    }
}

impl RowParser for JsonLines<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow> {
        let mut fields = Vec::new();
        let mut found = [Found::Absent; MAX_PICKS];
        let mut cells = [Cell::Null; MAX_PICKS];
        let found = &mut found[..self.names.len()];
        let cells = &mut cells[..self.names.len()];
        while let Some((text, length)) = cursor.next_line()? {
            let place = cursor.place();
            let line = &text[..length];
            let whole = cursor.pass_line(length);
            if line.trim_ascii_start().is_empty() {
                continue;
            }
            let refusal = |cause| BadRow { place, cause };
            self.pick(line, &mut fields, found).map_err(refusal)?;
            let mut has_all = true;
            let mut unescaped = Vec::new();
            for (pick, (cell, found)) in cells.iter_mut().zip(&*found).enumerate() {
                *cell = Cell::Null;
                match *found {
                    Found::Value(value) => match content(value).map_err(refusal)? {
                        Content::Cell(borrowed) => *cell = borrowed,
                        owned => unescaped.push((pick, owned)),
                    },
                    Found::Blocked => batcher.out.warn(place, BLOCKED),
                    Found::Absent => has_all = false,
                }
            }
            if has_all && !self.has_met_fields.load(Relaxed) {
                self.has_met_fields.store(true, Relaxed);
            }
            if unescaped.is_empty() {
                batcher.push(cells, whole, place)?;
            } else {
                let mut cells = cells.to_vec();
                unescaped.iter().for_each(|(pick, content)| cells[*pick] = content.cell());
                batcher.push_now(&cells, whole, place)?;
            }
        }
        Ok(())
    }
}
