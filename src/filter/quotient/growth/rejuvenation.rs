//! Rejuvenation: giving a key that is at hand again its full-length fingerprint back.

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
    /// Lengthens the longest match of each key, unless it has full length already. The keys must
    /// be in the filter: as with a delete, a stranger can take the place of another key.
    pub fn rejuvenate(&mut self, keys: &[u64]) -> Result<Rejuvenated> {
        dispatch!(self.cpu, |isa| {
            let mut outcome = Rejuvenated::default();
            for index in 0..keys.len() {
                let key = self.hash_ahead(keys, index);
                match self.has_aged(isa, key) {
                    None => outcome.absent.push(keys[index]),
                    Some(false) => {}
                    Some(true) => {
                        delete_longest(isa, &mut self.main.window(), &mut self.chain, key)
                            .expect(WHOLE_TABLE);
                        self.insert_hashed(isa, key)?;
                        outcome.lengthened += 1;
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
        Some(found.reach > geometry.reach(1) << geometry.cell_shift())
    }
}
