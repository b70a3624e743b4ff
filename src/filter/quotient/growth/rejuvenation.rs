//! Rejuvenation: giving a key that is at hand again its full-length fingerprint back.

use rayon::slice::ParallelSliceMut;

use crate::cpu::{Isa, dispatch};
use crate::filter::error::Result;
use crate::filter::quotient::Quotient;
use crate::filter::quotient::hash::Hashed;
use crate::filter::quotient::update::{WHOLE_TABLE, delete_longest, longest_match};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Rejuvenated {
    /// Keys whose fingerprint got longer.
    pub lengthened: u64,
    /// Keys that are certainly not in the filter.
    pub absent: Vec<u64>,
}

impl Quotient {
    /// Gives full length to as many matches of each key as it is given, the longest first. The keys
    /// must be in the filter that often: as with a delete, an absent key can take another key's place.
    pub fn rejuvenate(&mut self, keys: &[u64]) -> Result<Rejuvenated> {
        let mut keys = keys.to_vec();
        keys.par_sort_unstable();
        dispatch!(self.cpu, |isa| {
            let (mut outcome, mut index) = (Rejuvenated::default(), 0);
            for copies in keys.chunk_by(u64::eq) {
                let key = self.hash_ahead(&keys, index);
                index += copies.len();
                match self.has_aged(isa, key) {
                    None => outcome.absent.extend(copies),
                    Some(false) if copies.len() == 1 || !self.options.expandable => {}
                    Some(_) => {
                        // All come out before any goes back, or a fresh one would be found again.
                        let mut taken = 0;
                        while taken < copies.len()
                            && let Some(has_aged) = self.has_aged(isa, key)
                        {
                            delete_longest(isa, &mut self.main.window(), &mut self.chain, key)
                                .expect(WHOLE_TABLE);
                            (taken, outcome.lengthened) =
                                (taken + 1, outcome.lengthened + u64::from(has_aged));
                        }
                        for _ in 0..taken {
                            self.insert_hashed(isa, key)?;
                        }
                    }
                }
            }
            Ok(outcome)
        })
    }

    /// Whether the key's longest match is shorter than a new key's; `None` without a match.
    #[inline(always)]
    fn has_aged(&mut self, isa: impl Isa, key: Hashed) -> Option<bool> {
        let geometry = self.main.geometry;
        let (found, _) = longest_match(isa, &self.main.window(), &mut self.chain, key).expect(WHOLE_TABLE)?;
        Some(found.reach > geometry.reach(1) << geometry.signature_shift())
    }
}
