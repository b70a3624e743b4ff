//! String keys that are whole lines, exactly as they stand.

use anyhow::Result;

use super::warnings;
use crate::keys::cell::{Cell, quote};
use crate::keys::formats::lines::{Batcher, Cursor, Lines, RowParser};
use crate::keys::formats::request::Request;
use crate::keys::formats::rows::{BadRow, Delivery, Sink};

struct WholeLines<'a>(&'a Request<'a>);

pub fn read(mut lines: Lines, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    if let Some(line) = lines.sample()?.iter().find(|line| line.contains(&b'\t')) {
        request.warn(&format!(
            "{} is one key with a tab in it; pass --column to pick a cell, or probe such keys with --left",
            quote(line)
        ));
    }
    if request.source.header == Some(true)
        && let Some(header) = lines.peek_line()?
    {
        lines.pass(&header);
    }
    lines.convert_rest(&WholeLines(request), &mut Delivery::begin(sink, &[None], request, "line")?)
}

impl RowParser for WholeLines<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow> {
        while let Some((text, length)) = cursor.next_line()? {
            let place = cursor.place();
            let key = &text[..length];
            let whole = cursor.pass_line(length);
            if let Some(warning) =
                warnings::of_unquoted(key, self.0).or(warnings::of_line_end(whole, &text[whole.len()..]))
            {
                batcher.out.warn(place, warning);
            }
            if length > 0 {
                batcher.push(&[Cell::Text(key)], whole, place)?;
            }
        }
        Ok(())
    }
}
