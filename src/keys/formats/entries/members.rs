//! The picked columns of a log's entries: members of a JSON line, or cells under a header.

use std::borrow::Cow;
use std::io::Cursor;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::keys::cell::Cell;
use crate::keys::formats::flags::Source;
use crate::keys::formats::json::{Content, Picker};
use crate::keys::formats::lines::{Lines, line_length};
use crate::keys::formats::request::{ABSENT, Part, Request, Survey};
use crate::keys::formats::rows::{BadRow, Sink};
use crate::keys::formats::tallies::{Presence, Skips};
use crate::keys::formats::text::{Layout, find_layout};
use crate::source::Bytes;
use crate::source::input::Input;
use crate::source::storage::Contents;

pub struct Members<'a> {
    request: &'a Request<'a>,
    json: Picker<'a>,
    layout: Option<Layout>,
    has_json: AtomicBool,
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
        let is_delimited = !picks.is_empty() && !input.head.starts_with(b"{");
        let layout = is_delimited.then(|| layout_of(input, request)).flatten();
        Self { request, json: Picker::new(picks), layout, has_json: AtomicBool::new(false) }
    }

    /// For each pick, its values and the number of each one's entry.
    pub fn of<'t>(
        &self,
        entries: &[&'t [u8]],
        places: &[u64],
        skips: &mut Skips,
    ) -> Vec<(Vec<Content<'t>>, Vec<u32>)> {
        let picks = self.request.field_picks();
        let mut picked: Vec<(Vec<Content>, Vec<u32>)> = picks.iter().map(|_| Default::default()).collect();
        if !picks.iter().any(|pick| pick.is_needed) {
            return picked;
        }
        let mut scratch = Vec::new();
        for ((owner, entry), &place) in (0..).zip(entries).zip(places) {
            let mut add = |pick: usize, value: anyhow::Result<Content<'t>>| match value {
                Ok(content) => {
                    picked[pick].0.push(content);
                    picked[pick].1.push(owner);
                }
                Err(cause) => skips.note_cell(pick, BadRow { place, cause }),
            };
            let mut rest = *entry;
            while !rest.is_empty() {
                let line = &rest[..line_length(rest)];
                rest = rest.get(line.len() + 1..).unwrap_or_default();
                if let Some(layout) = &self.layout {
                    cells_of(line, layout, &mut add);
                } else if line.starts_with(b"{") && self.json.pick(line, &mut scratch, &mut add).is_ok() {
                    self.has_json.store(true, Relaxed);
                }
            }
        }
        picked
    }

    pub fn describe(&self, sink: &mut dyn Sink) {
        match &self.layout {
            Some(layout) => layout.describe(sink),
            None if self.has_json.load(Relaxed) => self.json.describe(sink),
            None => {
                let unusable = |name: &str| {
                    format!(
                        "it has neither JSON lines nor a header, so no column is named `{name}`; give the field a pattern"
                    )
                };
                let picks = self.request.field_picks().iter();
                sink.describe(
                    Vec::new(),
                    picks.map(|pick| Presence::Unusable(unusable(&pick.name))).collect(),
                );
            }
        }
    }
}

fn cells_of<'t>(line: &'t [u8], layout: &Layout, add: &mut impl FnMut(usize, anyhow::Result<Content<'t>>)) {
    let is_header = |cells: &[Cow<[u8]>]| {
        cells.iter().map(|cell| &**cell).eq(layout.names.iter().map(|name| name.as_bytes()))
    };
    let cells = layout.dialect.cells(line).unwrap_or_default();
    if line.is_empty() || layout.is_comment(line) || is_header(&cells) {
        return;
    }
    for (pick, &place) in layout.picks.iter().enumerate().filter(|(_, place)| **place != ABSENT) {
        let content = match cells.get(place).filter(|_| cells.len() == layout.width) {
            Some(cell) if layout.is_unset(cell) => Ok(Content::Cell(Cell::Null)),
            Some(Cow::Borrowed(text)) => Ok(Content::Cell(Cell::of_text(text))),
            Some(Cow::Owned(text)) => Ok(Content::Unescaped(text.clone())),
            None => {
                Err(anyhow::anyhow!("the line has not the {} cells of its header; correct it", layout.width))
            }
        };
        add(pick, content);
    }
}
