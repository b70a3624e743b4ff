//! All that an index knows: its settings, its files, and the segments of each field.

use std::path::PathBuf;

use super::blocks::Blocks;
use super::code::Class;
use super::listing::Root;
use super::segment::{Segment, Zone};
use super::selection::Place;
use super::settings::Settings;
use crate::keys::KeySpace;
use crate::source::paths::bytes_of;
use crate::source::{Stamp, Unread};

/// How a file on the disk compares with what the index has of it. It is not stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    AsIndexed,
    /// A log that has a tail after its blocks.
    Grown,
    /// The index has nothing of it, or of what it holds now.
    New,
    Gone,
}

#[derive(Clone, Default)]
pub struct IndexedFile {
    pub path: PathBuf,
    /// As it was when it was read. Index format 1 has none for a file that could not be read.
    pub stamp: Option<Stamp>,
    /// Why it may have keys that its zones lack, of all fields or of the one with this number.
    pub unread: Vec<(Option<usize>, Unread)>,
    /// Unless it is one zone, or its zones are row groups.
    pub blocks: Option<Box<Blocks>>,
    pub state: State,
}

#[derive(Clone, Default)]
pub struct FieldIndex {
    /// It can still change while there are no segments.
    pub space: KeySpace,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub settings: Settings,
    /// In the order of [`Settings::definitions`].
    pub fields: Vec<FieldIndex>,
    pub roots: Vec<Root>,
    /// Sorted by their paths when they are stored.
    pub files: Vec<IndexedFile>,
}

/// What the live zones come to.
#[derive(Default)]
pub struct Totals {
    pub zones: u64,
    /// Those that are exact in every field.
    pub exact_zones: u64,
    pub keys: u64,
    /// For an empty range of the given length, in the field that errs most: the greatest chance that a zone
    /// is listed, and the sum of all.
    pub fpr_bound: f64,
    pub false_zones: f64,
}

impl IndexedFile {
    /// Why it may have keys of some field of which `is_asked` holds, beyond those in its zones.
    pub fn unread_for(&self, is_asked: impl Fn(usize) -> bool) -> Option<&Unread> {
        self.unread.iter().find(|(field, _)| field.is_none_or(&is_asked)).map(|(_, unread)| unread)
    }
}

impl FieldIndex {
    /// Its space, if it has keys that rest on that.
    pub fn settled_space(&self) -> Option<KeySpace> {
        (!self.segments.is_empty()).then(|| self.space.clone())
    }
}

impl Catalog {
    pub fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.fields.iter().flat_map(|field| &field.segments)
    }

    pub fn zones_mut(&mut self) -> impl Iterator<Item = &mut Zone> {
        self.fields.iter_mut().flat_map(|field| &mut field.segments).flat_map(|segment| &mut segment.zones)
    }

    /// The live zones of a field, with their least and greatest images.
    pub fn zone_bounds(&self, field: usize) -> impl Iterator<Item = (Place, [u64; 2])> {
        let zones = self.fields[field].segments.iter().flat_map(|segment| &segment.zones);
        zones.filter_map(|zone| Some((Place { file: zone.file?, part: zone.part }, zone.images)))
    }

    /// Whether keys that differ may have the same image, so that even an exact zone can be listed in vain.
    pub fn rounds_keys(&self) -> bool {
        let definitions = self.settings.definitions().unwrap_or_default();
        let is_rounded = |(own, field): (&super::fields::Definition, &FieldIndex)| {
            let space = &field.space;
            own.spec.resolution.is_some() || space.key_bytes > 8 || space.columns.types().len() > 1
        };
        self.settings.has_rounded_keys || definitions.iter().zip(&self.fields).any(is_rounded)
    }

    pub fn settled_spaces(&self) -> Vec<Option<KeySpace>> {
        self.fields.iter().map(FieldIndex::settled_space).collect()
    }

    /// For ranges of as many bins as `length` gives for a field's space.
    pub fn totals(&self, length: impl Fn(&KeySpace) -> u64) -> Totals {
        let mut totals = Totals::default();
        // Each zone of each field, and whether it is exact.
        let mut zones = Vec::new();
        for field in &self.fields {
            let length = length(&field.space) as f64;
            // A very large zone is kept in several parts.
            let mut parts = Vec::new();
            for segment in &field.segments {
                let rate = |zone: &Zone| match segment.class {
                    Class::Hashed { width } => zone.keys as f64 * length / f64::from(width).exp2(),
                    Class::Exact { .. } => 0.0,
                };
                parts.extend(segment.live_zones().map(|zone| ((zone.file, zone.part), rate(zone))));
                totals.keys += segment.keys()[1];
            }
            parts.sort_by_key(|part| part.0);
            let mut false_zones = 0.0;
            for zone in parts.chunk_by(|a, b| a.0 == b.0) {
                let rate = zone.iter().map(|part| part.1).sum::<f64>().min(1.0);
                zones.push((zone[0].0, rate == 0.0));
                totals.fpr_bound = totals.fpr_bound.max(rate);
                false_zones += rate;
            }
            totals.false_zones = totals.false_zones.max(false_zones);
        }
        zones.sort_unstable();
        zones.dedup_by_key(|zone| zone.0);
        totals.zones = zones.len() as u64;
        totals.exact_zones = zones.iter().filter(|zone| zone.1).count() as u64;
        totals
    }

    /// Files that are outside the index's folder can come in another order once that has moved.
    pub fn sort_files(&mut self) {
        if !self.files.is_sorted_by_key(|file| bytes_of(&file.path)) {
            let mut numbered: Vec<(usize, IndexedFile)> = self.files.drain(..).enumerate().collect();
            numbered.sort_by(|a, b| bytes_of(&a.1.path).cmp(bytes_of(&b.1.path)));
            let mut numbers = vec![None; numbered.len()];
            (0..).zip(&numbered).for_each(|(new, (old, _))| numbers[*old] = Some(new));
            self.files = numbered.into_iter().map(|(_, file)| file).collect();
            self.renumber(&numbers);
        }
    }

    /// Gives the zones of file `i` the file `numbers[i]`, or none.
    pub fn renumber(&mut self, numbers: &[Option<u32>]) {
        for zone in self.zones_mut() {
            zone.file = zone.file.and_then(|file| numbers[file as usize]);
        }
    }
}
