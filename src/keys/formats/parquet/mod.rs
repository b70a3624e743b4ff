//! Parquet: the picked columns, a page at a time, with a row group to each thread.

mod column;
mod file;
mod footer;
mod meaning;
pub mod records;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use self::column::Decoder;
use self::file::ParquetFile;
use self::footer::DAMAGED;
use self::meaning::Meaning;
use super::input::Input;
use super::request::Request;
use super::rows::{Batch, Converted, Converter, Delivery, Outcome, Places, Sink};

/// Rows that are decoded at a time. Their strings keep their pages in memory.
const BATCH_ROWS: usize = 2048;
/// The most rows of a piece. A row group that has more is read by one thread, piece after piece.
const PIECE_ROWS: u64 = if cfg!(test) { 3 * BATCH_ROWS as u64 } else { 1 << 21 };
/// Row groups are read side by side until they have so many rows for each thread.
const ROWS_PER_THREAD: u64 = 1 << 19;

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let file = ParquetFile::open(input.into_file()?, request.label)?;
    let names: Vec<String> = file.schema().columns().iter().map(|column| column.path().string()).collect();
    let picks = request.picks_among(&names)?;
    let own_type = |&pick: &usize| {
        let column = file.schema().column(pick);
        ensure!(
            column.max_rep_level() == 0,
            "the column `{}` holds lists; export their elements as rows",
            names[pick]
        );
        let no_key = || format!("the column `{}` is of a type that is no key; check --column", names[pick]);
        Ok(Some(Meaning::of(&column).with_context(no_key)?.key_type()))
    };
    let own_types: Vec<_> = picks.iter().map(own_type).collect::<Result<_>>()?;
    let mut delivery = Delivery::begin(sink, &own_types, request, "row")?;

    let (converter, rows_before) = (delivery.converter.clone(), file.rows_before());
    let is_wanted =
        |group: &usize| request.row_groups.is_none_or(|wanted| wanted.binary_search(group).is_ok());
    let groups: Vec<usize> =
        (0..rows_before.len()).filter(is_wanted).filter(|&group| file.rows_in(group) > 0).collect();
    let mut rest = &groups[..];
    while let Some(wave @ [_, ..]) = rest.split_off(..wave_length(rest, &file)) {
        let begin = |&group: &usize| {
            let mut reader = GroupReader::new(&file, group, &picks)?;
            anyhow::Ok((reader.next_piece(&*converter)?, reader))
        };
        let begun: Vec<_> = wave.par_iter().with_max_len(1).map(begin).collect();
        for (&group, begun) in wave.iter().zip(begun) {
            let (first, mut reader) = begun?;
            delivery.pass(first, rows_before[group])?;
            while reader.done < file.rows_in(group) {
                delivery.pass(reader.next_piece(&*converter)?, rows_before[group])?;
            }
        }
        delivery.sink.pause()?;
    }
    Ok(())
}

/// How many row groups a file has, if it is a Parquet file that can be read.
pub fn row_groups(path: &std::path::Path) -> Option<usize> {
    let input = super::open(path, false).ok().filter(|input| input.head.starts_with(b"PAR1"))?;
    Some(ParquetFile::open(input.into_file().ok()?, &super::label(path)).ok()?.metadata.num_row_groups())
}

/// How many of the first row groups are read side by side: one for each thread, or more if they are small.
fn wave_length(groups: &[usize], file: &ParquetFile) -> usize {
    let (threads, mut rows) = (rayon::current_num_threads(), 0);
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
struct GroupReader<'a> {
    group: usize,
    decoders: Vec<Decoder<'a>>,
    rows: u64,
    done: u64,
}

impl<'a> GroupReader<'a> {
    fn new(file: &'a ParquetFile, group: usize, picks: &[usize]) -> Result<Self> {
        let decoders = picks.iter().map(|&pick| Decoder::new(file, group, pick)).collect::<Result<_>>()?;
        Ok(Self { group, decoders, rows: file.rows_in(group), done: 0 })
    }

    fn next_piece(&mut self, converter: &dyn Converter) -> Result<Outcome> {
        let end = self.rows.min(self.done + PIECE_ROWS);
        let mut piece = Converted::expecting((end - self.done) as usize, Some(self.group));
        while self.done < end {
            // Asking for more rows than are left finds a column that is longer than its row group.
            let rows = BATCH_ROWS.min((self.rows - self.done) as usize);
            for decoder in &mut self.decoders {
                ensure!(decoder.decode(0, BATCH_ROWS)? == rows, DAMAGED);
            }
            let mut cells = vec![Vec::new(); self.decoders.len()];
            let columns: Vec<_> =
                self.decoders.iter().zip(&mut cells).map(|(decoder, cells)| decoder.column(cells)).collect();
            ensure!(columns.iter().all(|column| column.len() == rows), DAMAGED);
            let batch = Batch { columns: &columns, places: Places::From(self.done + 1), texts: &[] };
            if let Err(refusal) = converter.convert(&batch, &mut piece) {
                return Ok((piece, Err(refusal)));
            }
            self.done += rows as u64;
        }
        Ok((piece, Ok(())))
    }
}
