//! The parts of files that a question leaves: of one condition's ranges any, and of different conditions all.

use std::collections::HashSet;

use anyhow::Result;

use super::catalog::State;
use super::stored::Index;

/// Stands for the tail of a log that has grown, as if it were a block after all others.
pub const TAIL: u32 = u32::MAX;

/// A row group or a block of a file, or without one the whole file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: u32,
    pub part: Option<u32>,
}

impl Place {
    /// The number of its part, unless that is a tail.
    pub fn block(&self) -> Option<usize> {
        self.part.filter(|&part| part != TAIL).map(|part| part as usize)
    }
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
    pub fn unknown(index: &Index, field: usize) -> Result<Self> {
        let changed = index.changed_files().filter_map(|file| match file.state {
            State::New => Some(Place { file: file.id, part: None }),
            State::Grown => Some(Place { file: file.id, part: Some(TAIL) }),
            State::AsIndexed => None,
        });
        let unread = index
            .unread_files()?
            .into_iter()
            .filter(|file| file.unread_for(|other| other == field).is_some());
        Ok(changed
            .chain(unread.map(|file| Place { file: file.id, part: None }))
            .chain(index.unsure_zones(field)?)
            .collect())
    }

    /// Every file. One that has blocks comes as those, so that threads can share it.
    pub fn everything(index: &Index) -> Result<Self> {
        let mut places = Vec::new();
        for id in index.file_ids()? {
            let file = index.file(id)?;
            match file.blocks.as_ref().filter(|_| file.unread_for(|_| false).is_none()) {
                Some(blocks) => {
                    let parts =
                        (0..blocks.list.len() as u32).chain((file.state == State::Grown).then_some(TAIL));
                    places.extend(parts.map(|part| Place { file: id, part: Some(part) }));
                }
                None => places.push(Place { file: id, part: None }),
            }
        }
        Ok(Self(places))
    }

    pub fn with(&self, more: impl IntoIterator<Item = Place>) -> Self {
        self.0.iter().copied().chain(more).collect()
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

/// The zones that any range has hit, each once.
#[derive(Default)]
pub struct Union {
    pub places: Vec<Place>,
    /// By file, a bit for the whole of it and for each of its first parts. It is only made once there are many places.
    first_parts: Vec<u64>,
    others: HashSet<Place>,
}

impl Union {
    const MANY: usize = 1 << 10;

    /// No file has an id of `id_count` or more.
    pub fn add(&mut self, hits: &[Hit], id_count: u32) {
        for &Hit { place, .. } in hits {
            if self.places.len() == Self::MANY && self.first_parts.is_empty() {
                self.first_parts = vec![0; id_count as usize];
                self.others.clear();
                std::mem::take(&mut self.places).into_iter().for_each(|place| self.add_place(place));
            }
            self.add_place(place);
        }
    }

    #[inline(always)]
    fn add_place(&mut self, place: Place) {
        let bit = 1u64.unbounded_shl(place.part.map_or(0, |part| part.saturating_add(1)));
        let is_new = match self.first_parts.get_mut(place.file as usize).filter(|_| bit != 0) {
            Some(bits) => std::mem::replace(bits, *bits | bit) & bit == 0,
            None => self.others.insert(place),
        };
        if is_new {
            self.places.push(place);
        }
    }
}
