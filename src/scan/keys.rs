//! The keys of each field, piece by piece, as an index takes them.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};

use super::cells::{FieldReader, Found};
use super::verdict::{Account, Verdict};
use super::{Origin, Scan, Scanner};
use crate::keys::cell::Column;
use crate::keys::formats::{
    self, BadRow, Batch, Converted, Converter, FieldKeys, Kind, Presence, Sink, Stretch, Taken, Tally,
};
use crate::keys::read::collector::Raw;
use crate::keys::read::times;
use crate::keys::types::Type;
use crate::keys::{KeySpace, Notes, Numbers, Slice, Spec};
use crate::logs::words::WordKeys;
use crate::logs::{addresses, ids};

/// One piece of a file.
pub struct Keyed {
    pub fields: Vec<FieldKeys>,
    pub row_group: Option<usize>,
    /// If it is text.
    pub stretch: Option<Stretch>,
}

impl Scanner {
    /// Passes on the images of all fields' keys. A field that has no space yet is read only for its skips.
    pub fn keys(&self, scan: Scan, spaces: &[Option<KeySpace>], consumer: &mut dyn FnMut(Keyed)) -> Verdict {
        let Scan { bytes, label, part, trail } = scan;
        let mut sink = KeySink { scanner: self, spaces, account: Account::new(self), consumer };
        let outcome = self.with_request(
            label,
            part,
            trail,
            |_| true,
            |request| formats::read(bytes, request, &mut sink),
        );
        sink.account.verdict(self, label, |_| true, outcome)
    }

    /// The readers of the fields of which `is_needed` holds, for a file whose picked columns have these types.
    pub(super) fn readers(
        &self,
        own_types: &[Option<Type>],
        account: &Account,
        is_needed: impl Fn(usize) -> bool,
    ) -> Result<Vec<Option<FieldReader>>> {
        let picks: usize = self.fields.iter().map(|field| field.column_names().len()).sum();
        ensure!(
            account.kind != Some(Kind::Binary) || self.fields.len() == 1 && picks <= 1,
            "it is a binary file of keys, and has no columns; leave it out with --exclude"
        );
        let reader = |(number, field): (usize, &super::Field)| {
            let spec = Spec { columns: field.columns.clone(), ..Spec::default() };
            let columns = match (&field.origin, &field.columns) {
                (Origin::Key, _) => spec.columns_for(own_types, field.epoch.is_some())?,
                (_, Some(columns)) => columns.clone(),
                (_, None) => {
                    spec.columns_for(&vec![None; field.column_names().len().max(1)], field.epoch.is_some())?
                }
            };
            is_needed(number).then(|| FieldReader::new(self, number, columns, &account.presences)).transpose()
        };
        self.fields.iter().enumerate().map(reader).collect()
    }
}

struct KeySink<'a> {
    scanner: &'a Scanner,
    spaces: &'a [Option<KeySpace>],
    account: Account,
    consumer: &'a mut dyn FnMut(Keyed),
}

impl Sink for KeySink<'_> {
    fn opened(&mut self, kind: Kind) {
        self.account.kind = Some(kind);
    }

    fn describe(&mut self, names: Vec<String>, presences: Vec<Presence>) {
        self.account.names = names;
        self.account.presences = presences;
    }

    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        let readers = self.scanner.readers(own_types, &self.account, |_| true)?;
        let each = readers.into_iter().flatten().zip(self.spaces).zip(&self.scanner.fields);
        let imaged = each.map(|((reader, space), field)| ImagedField {
            name: field.name.clone(),
            reader,
            space: space.clone(),
        });
        Ok(Arc::new(Imager(imaged.collect())))
    }

    fn take(&mut self, mut piece: Converted) -> Result<ControlFlow<()>> {
        self.account.add(&mut piece);
        let Converted { fields, row_group, stretch, .. } = piece;
        (self.consumer)(Keyed { fields, row_group, stretch });
        let mut accounts = self.scanner.fields.iter().zip(&self.account.fields);
        let has_bad_cell = accounts.any(|(field, account)| {
            account.others.count > 0
                && account.keys > 0
                && matches!(field.origin, Origin::Key | Origin::Columns(_))
        });
        let is_refused = !self.scanner.skips_bad_rows && (has_bad_cell || self.account.skips.rows.count > 0);
        Ok(if is_refused { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }

    fn take_numbers(&mut self, numbers: Numbers, _: Option<u64>) -> Result<()> {
        let mut keys = FieldKeys::default();
        keys.add(Raw { numbers, ..Raw::default() }, self.spaces[0].as_ref());
        let mut piece = Converted::default();
        piece.fields.push(keys);
        self.take(piece).map(drop)
    }
}

impl FieldKeys {
    /// Adds addresses or ids, which are keys of 128 bits.
    fn add_tokens(&mut self, space: Option<&KeySpace>, find: TokenFinder) {
        let Some(space) = space else { return };
        let [mut least, mut greatest] = [u128::MAX, 0];
        let mut last = None;
        find(&mut |_, bits| {
            if last.replace(bits) != Some(bits) {
                [least, greatest] = [least.min(bits), greatest.max(bits)];
                self.images.push(space.image(&bits.to_be_bytes()));
            }
        });
        self.count = self.images.len() as u64;
        // Each piece of such text is one batch.
        self.bounds = last.map(|_| [least, greatest].map(|bits| bits.to_be_bytes().into()));
    }

    /// Adds the times of entries, which are in this column.
    fn add_readings(&mut self, batch: &Batch, column: usize, space: Option<&KeySpace>) {
        let (Column::Times(times, _), Some(owners)) = (batch.columns[column], batch.owners[column]) else {
            return;
        };
        let mut readings = [Vec::with_capacity(batch.rows()), Vec::new()];
        for (at, &time) in times.iter().enumerate() {
            readings[usize::from(at > 0 && owners[at - 1] == owners[at])].push(time as u64);
        }
        let [likeliest, further] = readings.map(|numbers| Raw { numbers: numbers.into(), ..Raw::default() });
        self.add(further, space);
        self.further = std::mem::take(&mut self.images);
        self.add(likeliest, space);
    }

    fn add(&mut self, raw: Raw, space: Option<&KeySpace>) {
        self.count += raw.len() as u64;
        let Some(space) = space.filter(|_| raw.len() > 0) else { return };
        if space.is_wide() {
            let known = self.bounds.iter().flatten().map(Vec::as_slice);
            let all = raw.whole.iter().chain(known).map(|key| [key; 2]);
            self.bounds = all.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).map(|keys| keys.map(Vec::from));
        }
        if let (Some(unit @ 2..), Slice::Wide(times), None) =
            (space.resolution, raw.numbers.slice(), space.word())
        {
            self.has_finer_times = self.has_finer_times || !times::all_lie_on(times, unit);
        }
        let mut notes = Notes::default();
        let images = raw.into_chunk(space, false, &mut notes).images.into_vec();
        self.cut += notes.cut;
        if self.images.is_empty() { self.images = images } else { self.images.extend(images) }
    }
}

/// Turns a batch into the images of each field.
struct Imager(Vec<ImagedField>);

struct ImagedField {
    name: String,
    reader: FieldReader,
    space: Option<KeySpace>,
}

/// Shows its visitor the tokens of a text.
type TokenFinder<'a> = &'a mut dyn FnMut(&mut dyn FnMut(usize, u128));

impl ImagedField {
    fn add(&self, batch: &Batch, keys: &mut FieldKeys, out: &mut Converted) {
        let space = self.space.as_ref();
        let unsure = match self.reader.origin {
            Origin::Addresses => {
                let mut is_rare = false;
                keys.add_tokens(space, &mut |visit| is_rare = addresses::each(batch.joined, visit));
                keys.has_rare_spelling |= is_rare;
                return;
            }
            Origin::Uuids => return keys.add_tokens(space, &mut |visit| ids::each(batch.joined, visit)),
            Origin::Words => {
                let mut words = WordKeys::new(&mut keys.images);
                let texts = if batch.joined.is_empty() { batch.texts } else { &[batch.joined] };
                return texts.iter().for_each(|text| words.add_text(text));
            }
            Origin::Time => {
                keys.add_readings(batch, self.reader.first, space);
                self.reader.unsure_rows(batch).collect()
            }
            Origin::Key | Origin::Columns(_) | Origin::Pattern(_) => {
                let Found { keys: found, others, unsure, .. } = self.reader.read(batch, false, out);
                keys.nulls += found.skipped;
                keys.others.add(others);
                keys.add(Raw { numbers: found.numbers.into(), whole: found.whole, total: None }, space);
                keys.images.reserve(out.expected_rows.saturating_sub(keys.images.len()));
                unsure
            }
        };
        if let Some(&(row, doubt)) = unsure.iter().min() {
            let [what, remedy] = doubt.words(&self.name);
            let first =
                BadRow { place: batch.place(row as usize), cause: anyhow!("it has {what}; {remedy}") };
            keys.unsure.add(Tally { count: unsure.len() as u64, first: Some(first) });
        }
    }
}

impl Converter for Imager {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        let mut fields = std::mem::take(&mut out.fields);
        fields.resize_with(self.0.len(), FieldKeys::default);
        self.0.iter().zip(&mut fields).for_each(|(field, keys)| field.add(batch, keys, out));
        out.fields = fields;
        Ok(())
    }

    fn plain_lines(&self, text: &[u8], out: &mut Converted) -> Taken {
        let [ImagedField { reader, space, .. }] = &self.0[..] else { return Taken::default() };
        let mut keys = Converted::default();
        let taken = reader.keys.plain_lines(text, &mut keys);
        out.fields.resize_with(1, FieldKeys::default);
        out.fields[0].add(Raw { numbers: keys.numbers.into(), ..Raw::default() }, space.as_ref());
        taken
    }
}
