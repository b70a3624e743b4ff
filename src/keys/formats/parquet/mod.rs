//! Parquet: the picked columns, a page at a time, with a row group to each thread.

mod arrow_schema;
mod calendar;
mod column;
mod file;
mod footer;
mod lending;
mod meaning;
mod pages;
mod picking;
pub mod records;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use self::column::Decoder;
use self::file::ParquetFile;
use self::footer::DAMAGED;
use self::picking::Picked;
use super::describe::Form;
use super::request::{ABSENT, Part, Request};
use super::rows::{Batch, Converted, Converter, Delivery, Outcome, Places, Sink};
use super::tallies::Presence;
use crate::keys::cell::Column;
use crate::source::Bytes;
use crate::source::input::Input;

/// Rows that are decoded at a time. Their strings keep their pages in memory.
const BATCH_ROWS: usize = 2048;
/// The most rows of a piece. A row group that has more is read by one thread, piece after piece.
const PIECE_ROWS: u64 = if cfg!(test) { 3 * BATCH_ROWS as u64 } else { 1 << 21 };
const SAMPLE_ROWS: u64 = 8 * BATCH_ROWS as u64;
/// Row groups are read side by side until they have so many rows for each thread.
const ROWS_PER_THREAD: u64 = 1 << 19;

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let extent = input.into_extent()?;
    sink.stored(&extent);
    let file = ParquetFile::open(extent)?;
    let Picked { places, own_types, presences } = picking::pick(&file, request)?;
    if presences.iter().any(|presence| !matches!(presence, Presence::Column(_))) {
        sink.describe(picking::short_names(&file), presences);
    } else {
        sink.describe(Vec::new(), presences);
    }
    let mut delivery = Delivery::begin(sink, &own_types, request, "row")?;

    let converter = delivery.converter.clone();
    let rows_before = file.rows_before();
    let is_wanted = |group: &usize| !matches!(request.part, Part::RowGroups(wanted) if wanted.binary_search(group).is_err());
    let groups: Vec<usize> =
        (0..rows_before.len()).filter(is_wanted).filter(|&group| file.rows_in(group) > 0).collect();
    let (most_groups, piece_rows) =
        if request.is_sample() { (1, SAMPLE_ROWS) } else { (usize::MAX, PIECE_ROWS) };
    let mut rest = &groups[..];
    while let Some(wave @ [_, ..]) = rest.split_off(..wave_length(rest, &file).min(most_groups)) {
        let begin = |&group: &usize| {
            let mut reader = GroupReader::new(&file, group, &places, !request.field_picks().is_empty())?;
            anyhow::Ok((reader.next_piece(piece_rows, &*converter)?, reader))
        };
        let begun: Vec<_> = wave.par_iter().with_max_len(1).map(begin).collect();
        for (&group, begun) in wave.iter().zip(begun) {
            let (first, mut reader) = begun?;
            let mut flow = delivery.pass(first, rows_before[group])?;
            while flow.is_continue() && reader.done < file.rows_in(group) {
                flow = delivery.pass(reader.next_piece(piece_rows, &*converter)?, rows_before[group])?;
            }
            if flow.is_break() {
                return Ok(());
            }
        }
        delivery.sink.pause()?;
    }
    Ok(())
}

pub fn describe(input: Input, request: &Request) -> Result<Form> {
    let file = ParquetFile::open(input.into_extent()?)?;
    Ok(Form::Parquet(picking::short_names(&file), picking::pick(&file, request)?.presences))
}

/// How many row groups a file has, if it is a Parquet file that can be read.
pub fn row_groups(path: &std::path::Path) -> Option<usize> {
    let input = Input::open(Bytes::open(path).ok()?, false, None)
        .ok()
        .filter(|input| input.head.starts_with(b"PAR1"))?;
    Some(ParquetFile::open(input.into_extent().ok()?).ok()?.metadata.num_row_groups())
}

/// How many of the first row groups are read side by side: one for each thread, or more if they are small.
fn wave_length(groups: &[usize], file: &ParquetFile) -> usize {
    let threads = rayon::current_num_threads();
    let mut rows = 0;
    let is_enough = |wave: &[usize]| {
        rows += wave.iter().map(|&group| file.rows_in(group).min(PIECE_ROWS)).sum::<u64>();
        rows >= threads as u64 * ROWS_PER_THREAD
    };
    groups
        .chunks(threads)
        .position(is_enough)
        .map_or(groups.len(), |last| groups.len().min((last + 1) * threads))
}

/// The picked columns of one row group.
struct GroupReader {
    group: usize,
    /// None for a column that is absent.
    decoders: Vec<Option<Decoder>>,
    /// A row may give any number of cells.
    takes_lists: bool,
    rows: u64,
    done: u64,
}

impl GroupReader {
    fn new(file: &ParquetFile, group: usize, places: &[usize], takes_lists: bool) -> Result<Self> {
        let decoder =
            |&place: &usize| (place != ABSENT).then(|| Decoder::of_keys(file, group, place)).transpose();
        let decoders = places.iter().map(decoder).collect::<Result<_>>()?;
        Ok(Self { group, decoders, takes_lists, rows: file.rows_in(group), done: 0 })
    }

    fn next_piece(&mut self, most_rows: u64, converter: &dyn Converter) -> Result<Outcome> {
        let end = self.rows.min(self.done + most_rows);
        let mut piece = Converted::expecting((end - self.done) as usize, Some(self.group));
        while self.done < end {
            // Asking for more rows than are left finds a column that is longer than its row group.
            let rows = BATCH_ROWS.min((self.rows - self.done) as usize);
            for decoder in self.decoders.iter_mut().flatten() {
                ensure!(decoder.decode(0, BATCH_ROWS)? == rows, DAMAGED);
            }
            let mut cells = vec![Vec::new(); self.decoders.len()];
            let mut columns = Vec::new();
            let mut owners = Vec::new();
            for (decoder, cells) in self.decoders.iter().zip(&mut cells) {
                let own = match decoder {
                    Some(decoder) => self.takes_lists.then(|| decoder.spread(cells)).flatten(),
                    None => Some(Vec::new()),
                };
                let column = match decoder.as_ref().filter(|_| own.is_none()) {
                    Some(decoder) => decoder.column(cells),
                    None => Column::Cells(cells),
                };
                let fits = own.as_ref().map_or(column.len() == rows, |own| own.last() < Some(&(rows as u32)));
                ensure!(fits, DAMAGED);
                columns.push(column);
                owners.push(own);
            }
            let owners: Vec<_> = owners.iter().map(Option::as_deref).collect();
            let batch = Batch::of_lists(rows, &columns, &owners, Places::From(self.done + 1), &[]);
            if let Err(refusal) = converter.convert(&batch, &mut piece) {
                return Ok((piece, Err(refusal)));
            }
            self.done += rows as u64;
        }
        Ok((piece, Ok(())))
    }
}
