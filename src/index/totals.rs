//! What an index comes to, for people and for records.

use std::collections::HashMap;

use anyhow::Result;

use super::code::Class;
use super::selection::Place;
use super::stored::Index;
use crate::keys::{KeySpace, TimeSpan, joined_span};
use crate::logs::is_yearless;
use crate::scan::Origin;

/// Of the live zones.
#[derive(Default)]
pub struct Totals {
    pub zones: u64,
    /// Those that are exact in every field.
    pub exact_zones: u64,
    pub keys: u64,
    /// For an empty range of the given length, in the field that errs most: the greatest chance that a zone
    /// is listed, and the sum of all. Words do not count, as no range is asked of them.
    pub fpr_bound: f64,
    pub false_zones: f64,
}

/// A value for each zone. Most files have just one.
struct ByZone<T> {
    first: Vec<T>,
    others: HashMap<Place, T>,
}

impl<T: Clone + Default> ByZone<T> {
    fn new(id_count: u32) -> Self {
        Self { first: vec![T::default(); id_count as usize], others: HashMap::new() }
    }

    fn of(&mut self, place: Place) -> &mut T {
        match self.first.get_mut(place.file as usize).filter(|_| place.part.unwrap_or(0) == 0) {
            Some(first) => first,
            None => self.others.entry(place).or_default(),
        }
    }

    fn values(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(self.others.values())
    }
}

impl Index {
    /// For ranges of as many bins as `length` gives for a field's space.
    pub fn totals(&self, length: impl Fn(&KeySpace) -> u64) -> Result<Totals> {
        let mut totals = Totals::default();
        // Whether each zone is exact, if it has keys.
        let mut zones = ByZone::<Option<bool>>::new(self.id_count());
        for (field, space) in self.spaces().iter().enumerate() {
            let length =
                if Some(field) == self.settings().words_field() { 0.0 } else { length(space) as f64 };
            // A zone can be in several segments.
            let mut rates = ByZone::<f64>::new(self.id_count());
            for (segment, later) in self
                .runs
                .iter()
                .flat_map(|(run, later)| run.segments(field).map(move |segment| (segment, later)))
            {
                let segment = self.named(segment)?;
                for zone in self.named(segment.zones(0..segment.zone_count()))? {
                    let place = Place::from(zone.place);
                    if place.file == u32::MAX || !later.spare_zone(place) {
                        continue;
                    }
                    // The bounds of a zone of one key are that key.
                    let is_exact = matches!(segment.class, Class::Exact { .. }) || zone.keys == 1;
                    *zones.of(place).get_or_insert(true) &= is_exact;
                    if !is_exact {
                        *rates.of(place) +=
                            f64::from(zone.keys) * length / f64::from(segment.class.code_bits()).exp2();
                    }
                    totals.keys += u64::from(zone.keys);
                }
            }
            let mut rates: Vec<f64> =
                rates.values().filter(|rate| **rate > 0.0).map(|rate| rate.min(1.0)).collect();
            // Their sum is then the same whatever order they were met in.
            rates.sort_unstable_by(f64::total_cmp);
            totals.fpr_bound = totals.fpr_bound.max(rates.last().copied().unwrap_or(0.0));
            totals.false_zones = totals.false_zones.max(rates.iter().sum());
        }
        totals.zones = zones.values().flatten().count() as u64;
        totals.exact_zones = zones.values().filter(|zone| **zone == Some(true)).count() as u64;
        Ok(totals)
    }

    /// Whether keys that differ may have the same image, so that even an exact zone can be listed in vain.
    pub fn rounds_keys(&self) -> bool {
        let definitions = self.settings().definitions().unwrap_or_default();
        let mut each = definitions.iter().zip(self.spaces());
        self.settings().has_rounded_keys
            || each.any(|(definition, space)| {
                definition.spec.resolution.is_some() || space.key_bytes > 8 || space.columns.types().len() > 1
            })
    }

    /// The earliest and the latest time of the logs' entries, by their likeliest readings: of those that have a
    /// year, and of those that have none.
    pub fn time_spans(&self) -> Result<[TimeSpan; 2]> {
        let mut spans = [None; 2];
        let mut add = |time: i64| {
            let span = &mut spans[usize::from(is_yearless(time))];
            *span = joined_span(*span, Some([time; 2]));
        };
        let definitions = self.settings().definitions()?;
        if definitions.iter().any(|definition| matches!(definition.field.origin, Origin::Time)) {
            for id in self.file_ids()? {
                let blocks = self.file(id)?.blocks.map(|blocks| blocks.list).unwrap_or_default();
                blocks.iter().filter_map(|block| block.times[0]).flatten().for_each(&mut add);
            }
        }
        Ok(spans)
    }
}
