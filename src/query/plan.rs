//! From the ranges of each condition to the zones that are left.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;

use super::json::JsonLines;
use super::question::Asker;
use crate::index::{Index, Locator, Selection, Union};
use crate::keys::{RangeBatch, RangeFiles};
use crate::logs::Phrase;
use crate::scan::Wanted;

/// Some ranges of one field, of which a row must meet one, and the zones that they have hit so far.
pub struct Clause<'a> {
    index: &'a Index,
    pub field: usize,
    locator: Locator<'a>,
    hit: Union,
    pub wanted: Wanted,
    pub ranges: u64,
}

impl<'a> Clause<'a> {
    pub fn new(index: &'a Index, field: usize) -> Result<Self> {
        Ok(Self {
            index,
            field,
            locator: Locator::new(index, field)?,
            hit: Union::default(),
            wanted: Wanted::default(),
            ranges: 0,
        })
    }

    /// One for each word of the phrases that the index can speak of.
    pub fn of_words(index: &'a Index, phrases: &[Phrase]) -> Result<Vec<Self>> {
        let Some(field) = index.settings().usable_words_field() else { return Ok(Vec::new()) };
        let of_keys = |keys: Vec<u64>| {
            let mut clause = Self::new(index, field)?;
            clause.look_up(&RangeBatch {
                numbers: keys.into_iter().map(|key| [key; 2]).collect(),
                ..RangeBatch::default()
            })?;
            Ok(clause)
        };
        phrases.iter().flat_map(Phrase::keys).map(of_keys).collect()
    }

    /// Adds the zones that some ranges hit.
    pub fn look_up(&mut self, batch: &RangeBatch) -> Result<()> {
        self.ranges += batch.len() as u64;
        self.index.prepare_for(self.ranges)?;
        let zones = self.index.zone_count(self.field);
        self.locator.each_hit(batch, false, &mut |_, hits| {
            self.hit.add(hits, self.index.id_count());
            Ok(if self.hit.places.len() < zones { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })
    }

    fn selection(&self) -> Result<Selection> {
        Ok(Selection::unknown(self.index, self.field)?.with(self.hit.places.iter().copied()))
    }
}

/// The zones that none of the clauses rules out. `None` if there is no clause.
pub fn selected<'a>(clauses: impl IntoIterator<Item = &'a Clause<'a>>) -> Result<Option<Selection>> {
    let each: Vec<Selection> = clauses.into_iter().map(Clause::selection).collect::<Result<_>>()?;
    Ok(each.into_iter().reduce(|all, next| all.intersection(&next)))
}

/// Writes the answer to each range of the file at `path` as soon as it is known. Each is one more of the
/// `main` clause, and has to hold beside the `others`.
pub fn answer_each_range(
    path: &Path,
    asker: &Asker,
    main: &Clause,
    others: Option<Selection>,
    json: &mut JsonLines,
    out: &mut impl Write,
) -> Result<()> {
    let always = main.selection()?;
    // Rows of the range file so far, also those that were skipped as nulls.
    let mut rows = 0;
    let mut answer = |batch: &mut RangeBatch| {
        main.index.prepare_for((rows + batch.len()) as u64)?;
        main.locator.each_hit(batch, true, &mut |ranges, mut hits| {
            for range in ranges {
                let count = hits.iter().take_while(|hit| hit.range as usize == range).count();
                let selection =
                    always.with(hits.split_off(..count).unwrap_or_default().iter().map(|hit| hit.place));
                let selection =
                    others.as_ref().map(|others| selection.intersection(others)).unwrap_or(selection);
                let number = rows + range + batch.skipped_rows.partition_point(|&before| before <= range) + 1;
                json.write(number, &selection, out)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        rows += batch.len() + batch.skipped_rows.len();
        Ok(out.flush()?)
    };
    asker.with_ranges(main.field, |ranges| ranges.stream(RangeFiles::Both(path), &mut answer)).map(drop)
}
