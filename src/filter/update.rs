//! Changing all parts of a filter alike. A static filter refuses.

use std::collections::HashMap;

use super::build::{sorted, sorted_bytes};
use super::error::{Error, Result};
use super::outline::{Narrow, Outline, Wide};
use super::quotient::Quotient;
use super::{Filter, HashedPart, Keys, OrderedPart};

/// An ordered part that can change.
enum Changing<'a> {
    Narrow(&'a mut Outline<Narrow>),
    Wide(&'a mut Outline<Wide>),
}

impl Changing<'_> {
    fn insert(&mut self, keys: Keys) {
        match self {
            Self::Narrow(outline) => outline.insert_sorted(&sorted(keys.images)),
            Self::Wide(outline) => outline.insert_sorted(&sorted_bytes(keys.bytes)),
        }
    }

    /// Deletes the keys at `indices`, and returns the indices of those that were absent.
    fn delete(&mut self, keys: Keys, mut indices: Vec<usize>) -> Vec<usize> {
        use rayon::slice::ParallelSliceMut;
        let absent = match self {
            Self::Narrow(outline) => {
                indices.par_sort_unstable_by_key(|&index| keys.images[index]);
                outline.delete_sorted(&indices.iter().map(|&index| keys.images[index]).collect::<Vec<_>>())
            }
            Self::Wide(outline) => {
                indices.par_sort_unstable_by_key(|&index| keys.bytes[index]);
                outline.delete_sorted(&indices.iter().map(|&index| keys.bytes[index]).collect::<Vec<_>>())
            }
        };
        absent.into_iter().map(|at| indices[at]).collect()
    }

    /// Whether it may hold each key.
    fn holds(&self, keys: Keys) -> Vec<bool> {
        let mut answers = vec![false; keys.images.len()];
        match self {
            Self::Narrow(outline) => outline
                .meets_batch(&keys.images.iter().map(|&key| [key; 2]).collect::<Vec<_>>(), &mut answers),
            Self::Wide(outline) => {
                let each = keys.bytes.iter().zip(&mut answers);
                each.for_each(|(&key, answer)| *answer = outline.count(key, &[key, &[0]].concat(), 1) > 0);
            }
        }
        answers
    }
}

impl Filter {
    /// The table and the outline, each if there is one, unless the filter is static.
    fn parts_to_change(&mut self) -> Result<(Option<&mut Quotient>, Option<Changing<'_>>)> {
        let table = match &mut self.hashed {
            _ if self.options.is_static => return Err(Error::Static),
            Some(HashedPart::Ribbon(_)) => return Err(Error::Static),
            Some(HashedPart::Table(table)) => Some(&mut **table),
            None => None,
        };
        let outline = match &mut self.ordered {
            Some(OrderedPart::Exact(_)) => return Err(Error::Static),
            Some(OrderedPart::Narrow(outline)) => Some(Changing::Narrow(outline)),
            Some(OrderedPart::Wide(outline)) => Some(Changing::Wide(outline)),
            None => None,
        };
        Ok((table, outline))
    }

    /// Keys that can be inserted before the filter refuses or grows.
    pub fn free_slots(&self) -> u64 {
        self.table().map_or(u64::MAX, Quotient::free_slots)
    }

    /// Adds the keys with a call each, unless the outline needs bytes.
    pub fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        let (mut table, mut outline) = self.parts_to_change()?;
        if let (Some(table), None) = (&mut table, &outline) {
            return keys.iter().try_for_each(|&key| table.insert(key));
        }
        for key in keys {
            table.as_mut().map_or(Ok(()), |table| table.insert(*key))?;
            if let Some(Changing::Narrow(outline)) = &mut outline {
                outline.insert(key);
            }
        }
        Ok(())
    }

    /// Removes the keys with a call each, unless the outline needs bytes. Returns how many were absent.
    pub fn delete_each(&mut self, keys: &[u64]) -> Result<usize> {
        if let (Some(table), None) = self.parts_to_change()? {
            return Ok(keys.iter().filter(|&&key| !table.delete(key)).count());
        }
        keys.chunks(1).map(|key| Ok(self.delete(Keys::narrow(key), 1)?.len())).sum()
    }

    /// After an error the filter must be dropped.
    pub fn insert(&mut self, keys: Keys, threads: usize) -> Result<()> {
        self.insert_by(keys, threads, Quotient::insert_parallel)
    }

    /// See [`Quotient::insert_accepted`].
    pub fn insert_accepted(&mut self, keys: Keys, threads: usize) -> Result<()> {
        self.insert_by(keys, threads, Quotient::insert_accepted)
    }

    fn insert_by(
        &mut self,
        keys: Keys,
        threads: usize,
        insert: fn(&mut Quotient, &[u64], usize) -> Result<()>,
    ) -> Result<()> {
        let (table, outline) = self.parts_to_change()?;
        table.map_or(Ok(()), |table| insert(table, keys.images, threads))?;
        outline.into_iter().for_each(|mut outline| outline.insert(keys));
        Ok(())
    }

    /// Removes a copy of each key, and returns the images of those that some part certainly lacks.
    pub fn delete(&mut self, keys: Keys, threads: usize) -> Result<Vec<u64>> {
        let (mut table, outline) = self.parts_to_change()?;
        let Some(mut outline) = outline else {
            return Ok(table.map_or_else(Vec::new, |table| table.delete_parallel(keys.images, threads)));
        };
        let images = |indices: &[usize]| indices.iter().map(|&index| keys.images[index]).collect::<Vec<_>>();
        let holds = outline.holds(keys);
        let (mut known, mut absent): (Vec<usize>, Vec<usize>) =
            (0..holds.len()).partition(|&index| holds[index]);
        if let Some(table) = &mut table {
            let mut lacking = HashMap::<u64, usize>::new();
            table
                .delete_parallel(&images(&known), threads)
                .into_iter()
                .for_each(|image| *lacking.entry(image).or_default() += 1);
            let is_lacking = |index: &mut usize| {
                lacking
                    .get_mut(&keys.images[*index])
                    .filter(|left| **left > 0)
                    .map(|left| *left -= 1)
                    .is_some()
            };
            absent.extend(known.extract_if(.., is_lacking));
        }
        // Keys given more often than the outline has them.
        let surplus = outline.delete(keys, known);
        table.map_or(Ok(()), |table| table.insert_accepted(&images(&surplus), threads))?;
        Ok(images(&[absent, surplus].concat()))
    }

    /// Gives keys that the filter holds the precision of new ones. Returns how many fingerprints got
    /// longer, or without a table how many keys were written anew, and the images of absent keys.
    pub fn rejuvenate(&mut self, keys: Keys) -> Result<(u64, Vec<u64>)> {
        let (table, outline) = self.parts_to_change()?;
        let outcome = table.map(|table| table.rejuvenate(keys.images)).transpose()?;
        let Some(mut outline) = outline else {
            return Ok(outcome.map(|outcome| (outcome.lengthened, outcome.absent)).unwrap_or_default());
        };
        let mut lacking = outcome.as_ref().map(|outcome| outcome.absent.clone()).unwrap_or_default();
        lacking.sort_unstable();
        let holds = outline.holds(keys);
        let is_known = |&index: &usize| holds[index] && lacking.binary_search(&keys.images[index]).is_err();
        let (mut known, absent): (Vec<usize>, Vec<usize>) = (0..holds.len()).partition(is_known);
        let mut surplus = outline.delete(keys, known.clone());
        surplus.sort_unstable();
        known.retain(|index| surplus.binary_search(index).is_err());
        let images: Vec<u64> = known.iter().map(|&index| keys.images[index]).collect();
        let bytes: Vec<&[u8]> = known.iter().filter_map(|&index| keys.bytes.get(index).copied()).collect();
        outline.insert(Keys { images: &images, bytes: &bytes });
        let changed = outcome.map_or(known.len() as u64, |outcome| outcome.lengthened);
        Ok((changed, absent.into_iter().map(|index| keys.images[index]).collect()))
    }

    /// Names the first difference that keeps `other` from being merged into this filter.
    pub fn check_mergeable(&self, other: &Self) -> Result<()> {
        if self.options.is_static || other.options.is_static {
            return Err(Error::Static);
        }
        let parts = |filter: &Self| match (&filter.hashed, &filter.ordered) {
            (Some(_), Some(_)) => "a table and an outline",
            (Some(_), None) => "a table",
            (None, _) => "an outline",
        };
        if parts(self) != parts(other) {
            return Err(Error::Incompatible {
                what: "their parts",
                ours: parts(self).into(),
                theirs: parts(other).into(),
            });
        }
        self.table().zip(other.table()).map_or(Ok(()), |(ours, theirs)| ours.check_mergeable(theirs))
    }

    /// Adds every key of `others`.
    pub fn merge(&mut self, others: &[&Self]) -> Result<()> {
        others.iter().try_for_each(|other| self.check_mergeable(other))?;
        let tables: Vec<_> = others.iter().filter_map(|other| other.table()).collect();
        self.table_mut().map_or(Ok(()), |table| table.merge(&tables))?;
        for other in others {
            match (&mut self.ordered, &other.ordered) {
                (Some(OrderedPart::Narrow(ours)), Some(OrderedPart::Narrow(theirs))) => ours.merge(theirs),
                (Some(OrderedPart::Wide(ours)), Some(OrderedPart::Wide(theirs))) => ours.merge(theirs),
                (None, None) => {}
                _ => return Err(Error::Corrupt("the outlines are of different keys".into())),
            }
        }
        Ok(())
    }

    /// Gives up the room that updates have left unused, and brings an outline within its budget.
    pub fn tidy(&mut self) -> Result<()> {
        self.table_mut().into_iter().for_each(Quotient::tidy);
        match &mut self.ordered {
            Some(OrderedPart::Narrow(outline)) => outline.tidy(),
            Some(OrderedPart::Wide(outline)) => outline.tidy(),
            Some(OrderedPart::Exact(_)) | None => Ok(()),
        }
    }

    /// A copy in anonymous memory, to be changed. A ribbon and an exact set have none.
    pub fn try_clone(&self) -> Result<Option<Self>> {
        let hashed = match &self.hashed {
            Some(HashedPart::Ribbon(_)) => return Ok(None),
            Some(HashedPart::Table(table)) => Some(table.try_clone()?.into()),
            None => None,
        };
        let ordered = match &self.ordered {
            Some(OrderedPart::Exact(_)) => return Ok(None),
            Some(OrderedPart::Narrow(outline)) => Some(outline.try_clone()?.into()),
            Some(OrderedPart::Wide(outline)) => Some(outline.try_clone()?.into()),
            None => None,
        };
        Ok(Some(Self { hashed, ordered, ..*self }))
    }
}
