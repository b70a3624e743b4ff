//! String keys that are whole lines, exactly as they stand.

use anyhow::Result;

use super::doubts;
use crate::keys::cell::{Cell, quote};
use crate::keys::formats::lines::{Batcher, Cursor, Lines, RowParser};
use crate::keys::formats::request::Request;
use crate::keys::formats::rows::{Delivery, Refusal, Sink};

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
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), Refusal> {
        while let Some((text, length)) = cursor.next_line()? {
            let place = cursor.place();
            let key = &text[..length];
            let whole = cursor.pass_line(length);
            if let Some(doubt) =
                doubts::of_unquoted(key, self.0).or(doubts::of_line_end(whole, &text[whole.len()..]))
            {
                batcher.out.doubt(place, doubt);
            }
            if length > 0 {
                batcher.push(&[Cell::Text(key)], whole, place)?;
            }
        }
        Ok(())
    }
}
