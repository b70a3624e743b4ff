//! The parts of files that a question leaves: of one field's ranges any, and of different fields all.

use super::catalog::{Catalog, IndexedFile, State};

/// Stands for the tail of a log that has grown, as if it were a block after all others.
pub const TAIL: u32 = u32::MAX;

/// A row group or a block of a file, or without one the whole file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: u32,
    pub part: Option<u32>,
}

/// A zone that may hold a key of a range. Ranges are counted from the start of their batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hit {
    pub range: u32,
    pub place: Place,
}

/// Sorted. A whole file comes without any of its parts.
#[derive(Clone, Default)]
pub struct Selection(Vec<Place>);

impl FromIterator<Place> for Selection {
    fn from_iter<I: IntoIterator<Item = Place>>(places: I) -> Self {
        let mut places: Vec<Place> = places.into_iter().collect();
        places.sort();
        places.dedup_by(|later, kept| {
            later.file == kept.file && (kept.part.is_none() || kept.part == later.part)
        });
        Self(places)
    }
}

impl Selection {
    /// What has to be listed for any range of a field, because the index cannot speak for it.
    pub fn unknown(catalog: &Catalog, field: usize) -> Self {
        let place = |(number, file): (u32, &IndexedFile)| match file.state {
            State::Gone => None,
            State::New => Some(Place { file: number, part: None }),
            _ if file.unread_for(|other| other == field).is_some() => {
                Some(Place { file: number, part: None })
            }
            State::Grown => Some(Place { file: number, part: Some(TAIL) }),
            State::AsIndexed => None,
        };
        Self((0..).zip(&catalog.files).filter_map(place).collect())
    }

    pub fn with(&self, more: impl IntoIterator<Item = Place>) -> Self {
        self.0.iter().copied().chain(more).collect()
    }

    pub fn places(&self) -> &[Place] {
        &self.0
    }

    /// The places of each file.
    pub fn files(&self) -> impl Iterator<Item = &[Place]> {
        self.0.chunk_by(|a, b| a.file == b.file)
    }

    fn of_file(&self, file: u32) -> &[Place] {
        let from = &self.0[self.0.partition_point(|place| place.file < file)..];
        &from[..from.partition_point(|place| place.file == file)]
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let mut both = Vec::new();
        for ours in self.files() {
            match (ours, other.of_file(ours[0].file)) {
                ([Place { part: None, .. }], parts) | (parts, [Place { part: None, .. }]) => {
                    both.extend(parts)
                }
                (_, theirs) => both.extend(ours.iter().filter(|place| theirs.binary_search(place).is_ok())),
            }
        }
        Self(both)
    }
}

/// The zones that any range has hit, in a byte for each.
pub struct Union {
    /// For each file, whether it was hit as a whole, and then whether each of its parts was.
    files: Vec<Vec<bool>>,
    pub count: usize,
}

impl Union {
    pub fn new(catalog: &Catalog) -> Self {
        Self { files: vec![Vec::new(); catalog.files.len()], count: 0 }
    }

    pub fn add(&mut self, hits: &[Hit]) {
        for Hit { place, .. } in hits {
            let marks = &mut self.files[place.file as usize];
            let at = place.part.map_or(0, |part| part as usize + 1);
            marks.resize(marks.len().max(at + 1), false);
            self.count += usize::from(!std::mem::replace(&mut marks[at], true));
        }
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        (0..).zip(&self.files).flat_map(|(file, marks)| {
            (0u32..)
                .zip(marks)
                .filter(|(_, is_hit)| **is_hit)
                .map(move |(at, _)| Place { file, part: at.checked_sub(1) })
        })
    }
}
