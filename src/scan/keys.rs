//! The keys of each field, piece by piece, as an index takes them.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::cells::{FieldReader, Found};
use super::verdict::{Account, Verdict};
use super::{Origin, Scan, Scanner};
use crate::keys::formats::{BadRow, Batch, Converted, Converter, FieldKeys, Kind, Presence, Sink, Taken};
use crate::keys::read::collector::Raw;
use crate::keys::read::times;
use crate::keys::types::Type;
use crate::keys::{KeySpace, Notes, Numbers, Slice, Spec};

/// One piece of a file.
pub struct Keyed {
    pub fields: Vec<FieldKeys>,
    pub row_group: Option<usize>,
    /// Of text, the offset at which it ends, and that at which its last line or entry starts.
    pub end: Option<u64>,
    pub last_entry: Option<u64>,
}

impl Scanner {
    /// Passes on the images of all fields' keys. A field that has no space yet is read only for its skips.
    pub fn keys(&self, scan: Scan, spaces: &[Option<KeySpace>], consumer: &mut dyn FnMut(Keyed)) -> Verdict {
        let label = scan.label;
        let mut sink = KeySink { scanner: self, spaces, account: Account::new(self), consumer };
        let outcome = self.read(scan, |_| true, &mut sink);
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
                (Origin::Key, _) => spec.columns_for(own_types, field.epoch)?,
                (_, Some(columns)) => columns.clone(),
                (_, None) => spec.columns_for(&vec![None; field.column_names().len().max(1)], field.epoch)?,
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
        Ok(Arc::new(Imager(readers.into_iter().flatten().zip(self.spaces.iter().cloned()).collect())))
    }

    fn take(&mut self, mut piece: Converted) -> Result<ControlFlow<()>> {
        self.account.add(&mut piece);
        let Converted { fields, row_group, end, last_entry, .. } = piece;
        (self.consumer)(Keyed { fields, row_group, end, last_entry });
        let mut accounts = self.scanner.fields.iter().zip(&self.account.fields);
        let has_bad_cell = accounts.any(|(field, own)| {
            own.others.count > 0 && own.keys > 0 && matches!(field.origin, Origin::Key | Origin::Columns(_))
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

/// Each field's reader and space.
struct Imager(Vec<(FieldReader, Option<KeySpace>)>);

impl Converter for Imager {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        out.fields.resize_with(self.0.len(), FieldKeys::default);
        for (number, (reader, space)) in self.0.iter().enumerate() {
            let Found { keys, others, .. } = reader.read(batch, false, out);
            let own = &mut out.fields[number];
            own.nulls += keys.skipped;
            own.others.add(others);
            own.add(Raw { numbers: keys.numbers.into(), whole: keys.whole, total: None }, space.as_ref());
            own.images.reserve(out.expected_rows.saturating_sub(own.images.len()));
        }
        Ok(())
    }

    fn plain_lines(&self, text: &[u8], out: &mut Converted) -> Taken {
        let [(reader, space)] = &self.0[..] else { return Taken::default() };
        let mut keys = Converted::default();
        let taken = reader.keys.plain_lines(text, &mut keys);
        out.fields.resize_with(1, FieldKeys::default);
        out.fields[0].add(Raw { numbers: keys.numbers.into(), ..Raw::default() }, space.as_ref());
        taken
    }
}
