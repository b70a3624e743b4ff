//! Comparing the files that an index has with those that are there now.
//!
//! Only logs are known again under another name, or after they have grown. Both rest on their inode and on
//! a [`fingerprint`] of the bytes that were indexed.

use std::collections::HashMap;
use std::fs::File;

use super::blocks::fingerprint;
use super::catalog::{Catalog, IndexedFile, State};
use crate::source::paths::bytes_of;
use crate::source::{Check, Extent, Listed};

/// For a listed file, the number of the same file in the catalog, if its zones still hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Match {
    Same(u32),
    Grown(u32),
    None,
}

impl Catalog {
    /// Also returns how many bytes of the files it has read.
    pub(super) fn matches(&self, listed: &[Listed], check: Check) -> (Vec<Match>, u64) {
        let mut known = (0..).zip(&self.files).peekable();
        let same_path = |file: &Listed| {
            while known.next_if(|(_, own)| bytes_of(&own.path) < bytes_of(&file.path)).is_some() {}
            known.next_if(|(_, own)| bytes_of(&own.path) == bytes_of(&file.path)).map(|(number, _)| number)
        };
        let by_path: Vec<Option<u32>> = listed.iter().map(same_path).collect();
        let mut is_taken = vec![false; self.files.len()];
        let mut matches = vec![Match::None; listed.len()];
        for ((file, number), found) in listed.iter().zip(&by_path).zip(&mut matches) {
            let agrees = |&number: &u32| {
                self.files[number as usize].stamp.is_none_or(|own| own.agrees_with(&file.stamp, check))
            };
            if let Some(number) = number.filter(agrees) {
                is_taken[number as usize] = true;
                *found = Match::Same(number);
            }
        }
        if !self.settings.logs {
            return (matches, 0);
        }
        let left = (0..).zip(&self.files).filter(|(number, _)| !is_taken[*number as usize]);
        let by_inode: HashMap<u64, u32> =
            left.filter_map(|(number, own)| Some((own.stamp?.inode, number))).collect();
        let mut bytes_read = 0;
        for ((file, number), found) in
            listed.iter().zip(by_path).zip(&mut matches).filter(|(_, found)| **found == Match::None)
        {
            let earlier =
                by_inode.get(&file.stamp.inode).copied().or(number.filter(|_| check == Check::Mtime));
            if let Some(number) = earlier.filter(|&number| !is_taken[number as usize]) {
                *found = self.match_log(number, file, &mut bytes_read).unwrap_or(Match::None);
                is_taken[number as usize] = *found != Match::None;
            }
        }
        (matches, bytes_read)
    }

    fn match_log(&self, number: u32, now: &Listed, bytes_read: &mut u64) -> Option<Match> {
        let own = &self.files[number as usize];
        let stamp = own.stamp?;
        let growth = own.blocks.as_ref()?.growth?;
        let is_renamed =
            own.path != now.path && (stamp.size, stamp.modified) == (now.stamp.size, now.stamp.modified);
        if !is_renamed && now.stamp.size <= stamp.size {
            return None;
        }
        let file = Extent::new(File::open(&now.path).ok()?, stamp.size);
        let found = fingerprint(&file, stamp.size).ok();
        *bytes_read += file.bytes_read();
        (found == Some(growth.fingerprint)).then_some(if is_renamed {
            Match::Same(number)
        } else {
            Match::Grown(number)
        })
    }

    /// Gives each file its [`State`] and its present name, adds those that are new, and drops the zones of
    /// those that have changed or gone.
    pub(super) fn compare_with(&mut self, mut listed: Vec<Listed>, check: Check) {
        listed.retain(|file| file.is_in(self.settings.shard, &self.roots));
        let matches = self.matches(&listed, check).0;
        let mut numbers = vec![None; self.files.len()];
        self.files.iter_mut().for_each(|file| file.state = State::Gone);
        for (Listed { path, stamp, .. }, found) in listed.into_iter().zip(matches) {
            let (number, state) = match found {
                Match::Same(number) => (number, State::AsIndexed),
                Match::Grown(number) => (number, State::Grown),
                Match::None => {
                    self.files.push(IndexedFile {
                        path,
                        stamp: Some(stamp),
                        state: State::New,
                        ..IndexedFile::default()
                    });
                    continue;
                }
            };
            numbers[number as usize] = Some(number);
            let own = &mut self.files[number as usize];
            own.path = path;
            own.stamp = Some(stamp);
            own.state = state;
        }
        self.renumber(&numbers);
        self.cut_tails();
    }

    /// Leaves out of each log that has grown the blocks that its tail covers, and their zones.
    pub(super) fn cut_tails(&mut self) {
        let mut kept = HashMap::new();
        for (number, file) in (0..).zip(&mut self.files).filter(|(_, file)| file.state == State::Grown) {
            let blocks = file.blocks.get_or_insert_default();
            blocks.cut_tail();
            kept.insert(number, blocks.ends.len() as u32);
        }
        for zone in self.zones_mut().filter(|_| !kept.is_empty()) {
            zone.file.take_if(|file| kept.get(file).is_some_and(|&count| zone.part >= Some(count)));
        }
    }
}
