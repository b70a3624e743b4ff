//! The picked columns of a log's entries: members of the JSON in them, or cells under a header.
//!
//! An entry that has neither has a null. One that may have the column, and cannot be read, is unsure.

use std::io::Cursor;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use crate::keys::formats::flags::Source;
use crate::keys::formats::json::{Content, Picker};
use crate::keys::formats::lines::{Lines, line_length};
use crate::keys::formats::request::{ABSENT, Part, Request, Survey};
use crate::keys::formats::rows::{Sink, Unsure};
use crate::keys::formats::tallies::{ColumnFacts, Presence};
use crate::keys::formats::text::{Directive, Layout, Rows, directive_names, find_layout, under_directive};
use crate::logs::{Doubt, json};
use crate::source::input::Input;
use crate::source::storage::Contents;
use crate::source::{Bytes, LineEnds};

pub struct Members<'a> {
    request: &'a Request<'a>,
    json: Picker<'a>,
    /// If the log starts with a row of names.
    table: Option<Rows<'a>>,
    /// For each pick, whether some header has had it.
    is_in_header: Vec<AtomicBool>,
}

/// What some entries have for all picks.
pub struct Picked<'t> {
    /// For each pick, its values and the number of each one's entry.
    pub columns: Vec<(Vec<Content<'t>>, Vec<u32>)>,
    pub unsure: Vec<Unsure>,
}

impl<'t> Picked<'t> {
    fn add(&mut self, row: u32, column: usize, value: Result<Content<'t>>) {
        match value {
            Ok(content) => {
                self.columns[column].0.push(content);
                self.columns[column].1.push(row);
            }
            Err(_) => self.unsure.push(Unsure { row, column, doubt: Doubt::BrokenRecord }),
        }
    }
}

/// The layout of a log that starts with a header.
fn layout_of(input: &Input, request: &Request) -> Option<Layout> {
    let head = input.head[..=input.head.iter().rposition(|&byte| byte == b'\n')?].to_vec();
    let bytes = Bytes { name: input.name.clone(), contents: Contents::Piped(Box::new(Cursor::new(head))) };
    let source = Source { notify: |_| (), warned: None, ..request.source.clone() };
    let survey = request.survey.map(|survey| Survey { trail: None, ..survey });
    let request = Request { source: &source, part: Part::Whole, survey, ..*request };
    let mut lines = Lines::new(Input::open(bytes, false, None).ok()?, &request);
    find_layout(&mut lines, &input.name, &request).ok()?
}

impl<'a> Members<'a> {
    pub fn new(input: &Input, request: &'a Request<'a>) -> Self {
        let picks = request.field_picks();
        let is_delimited = picks.iter().any(|pick| pick.is_needed)
            && !matches!(input.head[..], [b'{', ..] | [b'[', b'{', ..]);
        let layout = is_delimited.then(|| layout_of(input, request)).flatten();
        let is_in_header = picks.iter().map(|_| AtomicBool::new(false)).collect();
        let mut members = Self { request, json: Picker::new(picks), table: None, is_in_header };
        members.table = layout.map(|layout| members.rows_of(layout));
        members
    }

    fn rows_of(&self, layout: Layout) -> Rows<'a> {
        for (is_met, _) in self.is_in_header.iter().zip(&layout.picks).filter(|(_, place)| **place != ABSENT)
        {
            is_met.store(true, Relaxed);
        }
        Rows::new(layout, self.request)
    }

    pub fn are_needed(&self) -> bool {
        self.request.field_picks().iter().any(|pick| pick.is_needed)
    }

    /// The `#Fields` lines of a text, after their places. Each holds from its line on.
    pub fn headers_in<'t>(&self, text: &'t [u8]) -> Vec<(usize, &'t [u8])> {
        let marks = memchr::memchr_iter(b'#', if self.are_needed() { text } else { &[] });
        let lines = marks.filter(|&at| matches!(text[..at], [] | [.., b'\n' | b'\r' | 0]));
        lines
            .map(|at| (at, &text[at..at + line_length(&text[at..])]))
            .filter(|(_, line)| directive_names(line).is_some())
            .collect()
    }

    /// `header_at` gives the last `#Fields` line before a byte of the entries.
    pub fn of<'t, 'h>(
        &self,
        entries: &[&'t [u8]],
        header_at: impl Fn(&[u8]) -> Option<&'h [u8]>,
    ) -> Picked<'t> {
        let columns = self.request.field_picks().iter().map(|_| Default::default()).collect();
        let mut picked = Picked { columns, unsure: Vec::new() };
        let (mut members, mut fields) = (Vec::new(), Vec::new());
        // The header that was used last, and the reader of the rows under it.
        let mut current: Option<(&[u8], Option<Rows>)> = None;
        for (row, &entry) in (0..).zip(entries).filter(|_| self.are_needed()) {
            let mut rest = entry;
            while !rest.is_empty() {
                let header = header_at(rest);
                let is_comment = rest.starts_with(b"#") && header.is_some();
                if let Some(header) = header
                    .filter(|header| !is_comment && current.as_ref().is_none_or(|(last, _)| last != header))
                {
                    let directive = Directive::of(header, &rest[..line_length(rest)]);
                    let layout =
                        directive.and_then(|directive| under_directive(directive, self.request).ok());
                    current = Some((header, layout.map(|layout| self.rows_of(layout))));
                }
                let table = if header.is_some() {
                    current.as_ref().and_then(|(_, rows)| rows.as_ref())
                } else {
                    self.table.as_ref()
                };
                let length = match table.filter(|_| !rest.starts_with(b"{\"")) {
                    _ if is_comment || table.is_some_and(|rows| rows.layout.is_comment(rest)) => 0,
                    Some(rows) => {
                        // The further lines of an entry, such as a stack trace, need not be rows.
                        let is_first = rest.len() == entry.len();
                        rows.pick(rest, &mut fields, &mut |pick, value| {
                            if is_first || value.is_ok() {
                                picked.add(row, pick, value);
                            }
                        })
                    }
                    None if header.is_some() && !rest.starts_with(b"{\"") => {
                        self.doubt_where(row, &mut picked, |_| true);
                        0
                    }
                    None => {
                        self.pick_json(rest, row, &mut members, &mut picked);
                        rest.len()
                    }
                };
                rest = &rest[LineEnds::Either.after_line(rest, length)..];
            }
        }
        picked
    }

    /// Picks from each object in a text, whatever comes before it.
    fn pick_json<'t>(
        &self,
        mut text: &'t [u8],
        row: u32,
        members: &mut Vec<json::Field<'t>>,
        picked: &mut Picked<'t>,
    ) {
        while !text.is_empty() {
            let object = json::after_prefix(text, members).unwrap_or(text.len()..text.len());
            let unread = &text[..object.start];
            if memchr::memchr(b'"', unread).is_some() {
                self.doubt_where(row, picked, |name| names_member(unread, name));
            }
            if !object.is_empty() {
                self.json.pick_among(&text[object.clone()], members, true, &mut |pick, value| {
                    picked.add(row, pick, value)
                });
            }
            text = &text[object.end..];
        }
    }

    fn doubt_where(&self, row: u32, picked: &mut Picked, is_doubted: impl Fn(&str) -> bool) {
        let picks = self.request.field_picks().iter().enumerate();
        let doubted = picks.filter(|(_, pick)| pick.is_needed && is_doubted(&pick.name));
        picked.unsure.extend(doubted.map(|(column, _)| Unsure { row, column, doubt: Doubt::BrokenRecord }));
    }

    pub fn describe(&self, sink: &mut dyn Sink) {
        let (mut names, mut presences) = self.json.description();
        names.extend(self.table.iter().flat_map(|rows| rows.layout.names.clone()));
        for (presence, _) in
            presences.iter_mut().zip(&self.is_in_header).filter(|(_, is_met)| is_met.load(Relaxed))
        {
            *presence = Presence::Column(ColumnFacts::default());
        }
        sink.describe(names, presences);
    }
}

/// Whether a text has `"name":` for the end of a path, as JSON that has been cut off does.
fn names_member(text: &[u8], path: &str) -> bool {
    let names = [path, path.rsplit('.').next().unwrap_or(path)];
    memchr::memchr_iter(b':', text).any(|colon| {
        let Some(before) = text[..colon].trim_ascii_end().strip_suffix(b"\"") else { return false };
        let name = &before[memchr::memrchr(b'"', before).map_or(0, |quote| quote + 1)..];
        names.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(name))
    })
}
