//! `--pattern`: every match in a line is a key, or its first groups are the key's columns.

use anyhow::{Result, ensure};
use regex::bytes::Regex;

use crate::keys::cell::Cell;
use crate::keys::formats::lines::{Cursor, Lines, RowParser};
use crate::keys::formats::request::{MAX_PICKS, Request};
use crate::keys::formats::rows::{Batcher, Delivery, Refusal, Sink};

struct Matches<'a> {
    pattern: &'a Regex,
    columns: usize,
}

pub fn read(lines: Lines, pattern: &Regex, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let columns = request.arity();
    ensure!(
        columns == 1 || pattern.captures_len() > columns,
        "the key has {columns} columns; give --pattern a group in parentheses for each"
    );
    let mut delivery = Delivery::begin(sink, &vec![None; columns], request, "line")?;
    lines.convert_rest(&Matches { pattern, columns }, &mut delivery)
}

impl RowParser for Matches<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), Refusal> {
        while let Some((text, length)) = cursor.next_line()? {
            let (place, line, whole) = (cursor.place(), &text[..length], cursor.pass_line(length));
            if self.pattern.captures_len() == 1 {
                for found in self.pattern.find_iter(line).filter(|found| !found.is_empty()) {
                    batcher.push(&[Cell::Text(found.as_bytes())], whole, place)?;
                }
                continue;
            }
            for groups in self.pattern.captures_iter(line) {
                let cells: [Cell; MAX_PICKS] = std::array::from_fn(|column| {
                    groups.get(column + 1).map_or(Cell::Null, |group| Cell::of_text(group.as_bytes()))
                });
                batcher.push(&cells[..self.columns], whole, place)?;
            }
        }
        Ok(())
    }
}
