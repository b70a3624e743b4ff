//! Gathering the keys of a file's pieces, and passing them on whole or in chunks.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::Result;
use rayon::prelude::*;

use super::key_rows::KeyRows;
use super::type_advice::{ROUND_KEYS, SAMPLE_KEYS, of_columns};
use super::{Reading, times};
use crate::keys::formats::{Converted, Converter, Request, Sink};
use crate::keys::set::Numbers;
use crate::keys::space::KeySpace;
use crate::keys::space::columns::Columns;
use crate::keys::space::spec::Spec;
use crate::keys::strings::{Slab, Strings};
use crate::keys::types::{End, TIMESTAMP, Type};

/// Spreadsheets keep 15 digits of a number and turn the rest into zeros.
const BEYOND_A_SPREADSHEET: u64 = 10u64.pow(15);

/// Keys as they are read: unrounded 64-bit numbers if their space has a [`KeySpace::word`], and
/// else whole bytes. Only [`Reading::unordered`] gives both: its numbers can be [`times`].
pub struct Raw {
    pub numbers: Numbers,
    pub whole: Strings,
    /// The number in the whole file, if that is known.
    pub total: Option<u64>,
}

/// Keys as a filter takes them.
pub struct Chunk {
    pub images: Numbers,
    /// Only if they were asked for, and the space is wide.
    pub bytes: Strings,
    pub total: Option<u64>,
}

/// What reading has left out.
#[derive(Clone, Copy, Default)]
pub struct Notes {
    /// Null cells.
    pub skipped: u64,
    /// Keys that are longer than their images go.
    pub cut: u64,
}

impl Default for Raw {
    fn default() -> Self {
        Self { numbers: Vec::new().into(), whole: Strings::default(), total: None }
    }
}

impl Raw {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.whole.len()
    }

    pub fn append(&mut self, more: Self) {
        self.whole.append(more.whole);
        if self.numbers.len() == 0 {
            self.numbers = more.numbers;
        } else {
            let mut numbers = std::mem::replace(&mut self.numbers, Vec::new().into()).into_vec();
            numbers.extend(more.numbers.widened().iter());
            self.numbers = numbers.into();
        }
    }

    pub fn into_chunk(self, space: &KeySpace, with_bytes: bool, notes: &mut Notes) -> Chunk {
        let total = self.total;
        let mut bytes = Strings::default();
        if space.word().is_some() {
            return Chunk { images: self.numbers.rounded(space), bytes, total };
        }
        let mut images = self.numbers.into_vec();
        let with_bytes = with_bytes && space.is_wide();
        let packed = images.len();
        times::round(&mut images, space.resolution.unwrap_or(1));
        if packed == 0 {
            images = vec![0; self.whole.len()]
        } else {
            images.resize(packed + self.whole.len(), 0)
        }
        let mut rest = &mut images[packed..];
        let share = |slab: Slab| (rest.split_off_mut(..slab.len).expect("each key has an image"), slab);
        // Each slab is given back as soon as its images are there.
        let convert = |(images, slab): (&mut [u64], Slab)| {
            let mut cut = 0;
            let mut bytes = Strings::default();
            for (image, key) in images.iter_mut().zip(slab.iter()) {
                (*image, cut) = (space.image(key), cut + u64::from(space.cuts(key)));
                if with_bytes {
                    space.push_rounded(key, &mut bytes);
                }
            }
            (cut, bytes)
        };
        let shares: Vec<_> = self.whole.into_slabs().into_iter().map(share).collect();
        for (cut, rounded) in shares.into_par_iter().map(convert).collect::<Vec<_>>() {
            notes.cut += cut;
            bytes.append(rounded);
        }
        Chunk { images: images.into(), bytes, total }
    }
}

pub type Consumer<'a> = &'a mut dyn FnMut(&Columns, Raw) -> Result<()>;

pub struct Collector<'a> {
    reading: &'a Reading,
    spec: &'a Spec,
    /// What each row is to give: a key, or one end of a range.
    end: End,
    /// Keys are passed on whenever there are more, and at a file's end.
    limit: usize,
    consumer: Consumer<'a>,
    /// Once the first file has begun.
    pub columns: Option<Columns>,
    pub skipped: u64,
    pub packs_times: bool,
    /// Keys that have not been passed on.
    numbers: Vec<u64>,
    whole: Strings,
    file: FileState,
}

/// What is known of the file that is being read.
#[derive(Default)]
struct FileState {
    has_passed_keys_on: bool,
    /// Its first keys, while its columns' types are defaults that may not fit them.
    sample: Option<Vec<Vec<u8>>>,
    /// Its integers of more than 15 digits that end in zero, and whether there is one that does not.
    long_and_round: usize,
    has_long_and_exact: bool,
}

impl<'a> Collector<'a> {
    pub fn new(reading: &'a Reading, spec: &'a Spec, end: End, limit: usize, consumer: Consumer<'a>) -> Self {
        let (numbers, whole, file) = Default::default();
        Self {
            reading,
            spec,
            end,
            limit,
            consumer,
            columns: None,
            skipped: 0,
            packs_times: false,
            numbers,
            whole,
            file,
        }
    }

    fn pass_on(&mut self, raw: Raw) -> Result<()> {
        self.file.has_passed_keys_on = true;
        self.columns.as_ref().map_or(Ok(()), |columns| (self.consumer)(columns, raw))
    }

    /// Passes on chunks of exactly `limit` keys while there are more, so that the chunks do not depend on the pieces.
    fn pass_chunks(&mut self, limit: usize) -> Result<()> {
        if self.numbers.len() + self.whole.len() <= limit {
            return Ok(());
        }
        let numbers = std::mem::take(&mut self.numbers);
        let whole = std::mem::take(&mut self.whole);
        let mut rest = &numbers[..];
        let mut whole_left = whole.len();
        let mut keys = whole.iter();
        while rest.len() + whole_left > limit {
            let numbers = rest.split_off(..limit).unwrap_or_default().to_vec().into();
            self.pass_on(Raw { numbers, whole: keys.by_ref().take(limit).collect(), total: None })?;
            whole_left = whole_left.saturating_sub(limit);
        }
        (self.numbers, self.whole) = (rest.to_vec(), keys.collect());
        Ok(())
    }

    fn count_round_numbers(&mut self, numbers: &[u64]) {
        let is_signed = self.columns.as_ref().and_then(|columns| columns.last().word()?.is_signed);
        let Some(is_signed) = is_signed.filter(|_| !self.file.has_long_and_exact) else { return };
        let magnitudes = numbers.iter().map(|&number| number.abs_diff(u64::from(is_signed) << 63));
        for magnitude in magnitudes.filter(|&magnitude| magnitude >= BEYOND_A_SPREADSHEET) {
            self.file.long_and_round += 1;
            self.file.has_long_and_exact = !magnitude.is_multiple_of(10);
            if self.file.has_long_and_exact {
                break;
            }
        }
    }

    /// Passes on the rest of a file, which `is_text` or not.
    pub fn end_file(&mut self, request: &Request, is_text: bool) -> Result<()> {
        let numbers = std::mem::take(&mut self.numbers);
        let whole = std::mem::take(&mut self.whole);
        let count = (numbers.len() + whole.len()) as u64;
        if count > 0 {
            let total = (!self.file.has_passed_keys_on).then_some(count);
            self.pass_on(Raw { numbers: numbers.into(), whole, total })?;
        }
        let FileState { sample, long_and_round, has_long_and_exact, .. } = std::mem::take(&mut self.file);
        if is_text && long_and_round >= 8 && !has_long_and_exact {
            request.warn(ROUND_KEYS);
        }
        let (Some(sample), Some(columns)) = (sample, &self.columns) else { return Ok(()) };
        of_columns(columns, sample.iter().map(Vec::as_slice)).iter().for_each(|advice| request.warn(advice));
        Ok(())
    }
}

impl Sink for Collector<'_> {
    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        let spec = Spec { columns: self.columns.clone().or(self.spec.columns.clone()), ..self.spec.clone() };
        let columns = spec.columns_for(own_types, self.reading.source.times.is_stated())?;
        spec.without_keys(&columns)?;
        self.file.sample = spec.columns.is_none().then(Vec::new);
        let conversion = self.reading.conversion(self.columns.insert(columns))?;
        let packs_times = self.packs_times && conversion.columns == Columns::of_one(TIMESTAMP);
        Ok(Arc::new(KeyRows { conversion, end: self.end, packs_times }))
    }

    fn take(
        &mut self,
        Converted { numbers, whole, skipped, row_group, .. }: Converted,
    ) -> Result<ControlFlow<()>> {
        self.skipped += skipped;
        if row_group.is_none() {
            self.count_round_numbers(&numbers);
        }
        if let Some(sample) = &mut self.file.sample {
            sample.extend(whole.iter().take(SAMPLE_KEYS - sample.len()).map(Vec::from));
        }
        if self.numbers.is_empty() {
            self.numbers = numbers;
        } else {
            self.numbers.extend(numbers);
        }
        self.whole.append(whole);
        self.pass_chunks(self.limit).map(ControlFlow::Continue)
    }

    fn take_numbers(&mut self, numbers: Numbers, total: Option<u64>) -> Result<()> {
        self.pass_on(Raw { numbers, whole: Strings::default(), total })
    }
}
