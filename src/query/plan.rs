//! From the ranges of each field to the zones that are left.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;

use super::json::JsonLines;
use super::question::Asker;
use crate::index::{Index, Locator, Selection, Union};
use crate::keys::{RangeBatch, RangeFiles};
use crate::scan::Wanted;

/// The zones that the ranges of one field have hit so far.
pub struct Asked {
    locator: Locator,
    hit: Union,
    pub wanted: Wanted,
    pub ranges: u64,
}

impl Asked {
    pub fn new(index: &Index, field: usize) -> Self {
        Self {
            locator: Locator::new(index, field),
            hit: Union::new(&index.catalog),
            wanted: Wanted::default(),
            ranges: 0,
        }
    }

    pub fn add(&mut self, index: &mut Index, batch: &RangeBatch, keeps_ranges: bool) -> Result<()> {
        self.ranges += batch.len() as u64;
        index.prepare_for(self.ranges)?;
        if keeps_ranges {
            self.wanted.add(batch);
        }
        self.locator.each_hit(index, batch, false, &mut |_, hits| {
            self.hit.add(hits);
            Ok(if self.hit.count < self.locator.zones {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })
    }
}

/// The zones that none of the asked fields rules out, of those fields that `counts` accepts.
/// `None` if there is no such field.
pub fn selected(index: &Index, asked: &[Option<Asked>], counts: impl Fn(usize) -> bool) -> Option<Selection> {
    let of_field = |(field, own): (usize, &Option<Asked>)| {
        Some(
            Selection::unknown(&index.catalog, field)
                .with(own.as_ref().filter(|_| counts(field))?.hit.places()),
        )
    };
    asked.iter().enumerate().filter_map(of_field).reduce(|all, own| all.intersection(&own))
}

/// Writes the answer to each range of the file at `path`, which are of `field`, as soon as it is known.
pub fn answer_each_range(
    index: &mut Index,
    asker: &Asker,
    (path, field): (&Path, usize),
    asked: &[Option<Asked>],
    json: &mut JsonLines,
    out: &mut impl Write,
) -> Result<()> {
    let always = selected(index, asked, |own| own == field).unwrap_or_default();
    let others = selected(index, asked, |own| own != field);
    let locator = Locator::new(index, field);
    // Rows of the range file so far, also those that were skipped as nulls.
    let mut rows = 0;
    let mut answer = |batch: &mut RangeBatch| {
        index.prepare_for((rows + batch.len()) as u64)?;
        locator.each_hit(index, batch, true, &mut |ranges, mut hits| {
            for range in ranges {
                let own = hits
                    .split_off(..hits.iter().take_while(|hit| hit.range as usize == range).count())
                    .unwrap_or_default();
                let selection = always.with(own.iter().map(|hit| hit.place));
                let selection =
                    others.as_ref().map(|others| selection.intersection(others)).unwrap_or(selection);
                let number = rows + range + batch.skipped_rows.partition_point(|&before| before <= range) + 1;
                json.write(&index.catalog, number, selection.places(), out)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        rows += batch.len() + batch.skipped_rows.len();
        Ok(out.flush()?)
    };
    asker.with_ranges(field, |ranges| ranges.stream(RangeFiles::Both(path), &mut answer)).map(drop)
}
