//! The members that an index's fields pick. A line may lack any, and a list gives each of its elements.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use super::value::{Content, Found, content, find, name_of, own_type};
use crate::keys::cell::Cell;
use crate::keys::formats::lines::{Batcher, Cursor, RowParser};
use crate::keys::formats::request::{Pick, numbered};
use crate::keys::formats::rows::{BadRow, Sink};
use crate::keys::formats::tallies::{ColumnFacts, Presence};
use crate::keys::types::Type;
use crate::logs::json::{Field, scan};
use crate::logs::records::inside_envelope;

/// What the lines have shown of one pick.
#[derive(Default)]
struct Seen {
    is_met: AtomicBool,
    own_type: OnceLock<Type>,
}

pub struct Picker<'a> {
    picks: &'a [Pick],
    seen: Vec<Seen>,
    /// The members of the first line, which a pick's number counts.
    names: OnceLock<Vec<String>>,
}

/// Shows `visit` a value, or the elements of its lists.
fn each_element<'a>(value: &'a [u8], visit: &mut dyn FnMut(&'a [u8]) -> Result<()>) -> Result<()> {
    if !value.starts_with(b"[") {
        return visit(value);
    }
    let mut elements = Vec::new();
    scan(value, &mut elements)?;
    elements.iter().try_for_each(|element| each_element(element.value, visit))
}

/// Shows `visit` the values at the end of a path, which may lead through lists.
#[inline]
fn each_value<'a>(
    members: &[Field<'a>],
    path: &str,
    visit: &mut dyn FnMut(&'a [u8]) -> Result<()>,
) -> Result<()> {
    match (find(members, path)?, path.split_once('.')) {
        (Found::Value(value), _) => each_element(value, visit),
        (Found::Blocked, Some((outer, inner))) => each_value(members, outer, &mut |element| {
            anyhow::ensure!(
                element.starts_with(b"{") || element == b"null",
                "the path `{path}` leads into a value that is not an object; export rows of one shape"
            );
            let mut members = Vec::new();
            scan(element, &mut members)?;
            each_value(&members, inner, visit)
        }),
        _ => Ok(()),
    }
}

impl<'p> Picker<'p> {
    pub fn new(picks: &'p [Pick]) -> Self {
        Self { picks, seen: picks.iter().map(|_| Seen::default()).collect(), names: OnceLock::new() }
    }

    /// Notes the names of a line's members, if it is the first that is JSON.
    pub fn learn_names(&self, line: &[u8]) {
        let mut members = Vec::new();
        if scan(line, &mut members).is_ok() {
            self.names.get_or_init(|| (0..members.len()).filter_map(|at| name_of(&members, at)).collect());
        }
    }

    /// Shows `visit` each pick's values in a line, or why it has none. `members` is scratch memory.
    #[inline]
    pub fn pick<'a>(
        &self,
        line: &'a [u8],
        members: &mut Vec<Field<'a>>,
        visit: &mut impl FnMut(usize, Result<Content<'a>>),
    ) -> Result<()> {
        scan(line, members).map(|()| self.pick_among(line, members, false, visit))
    }

    /// The same for an object whose `members` are known. In a log, a path may start at a record's envelope.
    #[inline]
    pub fn pick_among<'a>(
        &self,
        line: &'a [u8],
        members: &[Field<'a>],
        is_in_log: bool,
        visit: &mut impl FnMut(usize, Result<Content<'a>>),
    ) {
        if self.names.get().is_none() {
            self.learn_names(line);
        }
        let names = self.names.get().map_or(&[][..], Vec::as_slice);
        for (number, (pick, seen)) in
            self.picks.iter().zip(&self.seen).enumerate().filter(|(_, (pick, _))| pick.is_needed)
        {
            let by_number = numbered(&pick.name).and_then(|place| names.get(place));
            let name: &str = by_number.filter(|_| !names.contains(&pick.name)).unwrap_or(&pick.name);
            let is_absent = |_: &&str| is_in_log && matches!(find(members, name), Ok(Found::Absent));
            let name = inside_envelope(name).filter(is_absent).unwrap_or(name);
            let outcome = each_value(members, name, &mut |value| {
                if !seen.is_met.load(Relaxed) {
                    seen.is_met.store(true, Relaxed);
                }
                if seen.own_type.get().is_none()
                    && let Some(own) = own_type(value)
                {
                    seen.own_type.get_or_init(|| own);
                }
                visit(number, content(value));
                Ok(())
            });
            outcome.unwrap_or_else(|cause| visit(number, Err(cause)));
        }
    }

    pub fn describe(&self, sink: &mut dyn Sink) {
        let (names, presences) = self.description();
        sink.describe(names, presences);
    }

    /// The names of the first line's members, and what the lines have had for each pick.
    pub fn description(&self) -> (Vec<String>, Vec<Presence>) {
        let presence = |seen: &Seen| match seen.is_met.load(Relaxed) {
            true => Presence::Column(ColumnFacts {
                own_type: seen.own_type.get().copied(),
                ..ColumnFacts::default()
            }),
            false => Presence::Absent,
        };
        (self.names.get().cloned().unwrap_or_default(), self.seen.iter().map(presence).collect())
    }
}

impl RowParser for Picker<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow> {
        let mut members = Vec::new();
        let mut cells = vec![Cell::Null; self.picks.len()];
        // Values that do not fit into `cells`.
        let mut further: Vec<(usize, Content)> = Vec::new();
        while let Some((text, length)) = cursor.next_line()? {
            let place = cursor.place();
            let whole = cursor.pass_line(length);
            if text[..length].trim_ascii_start().is_empty() {
                continue;
            }
            cells.fill(Cell::Null);
            further.clear();
            let picked = self.pick(&text[..length], &mut members, &mut |pick, value| match value {
                Ok(Content::Cell(cell)) if matches!(cells[pick], Cell::Null) => cells[pick] = cell,
                Ok(content) => further.push((pick, content)),
                Err(cause) => batcher.out.skips.note_cell(pick, BadRow { place, cause }),
            });
            picked.map_err(|cause| BadRow { place, cause })?;
            if further.is_empty() {
                batcher.push(&cells, whole, place)?;
                continue;
            }
            let mut lists: Vec<Vec<Cell>> = cells.iter().map(|&cell| vec![cell]).collect();
            for (pick, content) in &further {
                lists[*pick].pop_if(|last| matches!(last, Cell::Null));
                lists[*pick].push(content.cell());
            }
            batcher.push_lists(&lists, whole, place)?;
        }
        Ok(())
    }
}
