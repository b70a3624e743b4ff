//! A filter in a manifest.

use super::error::Result;
use super::manifest::{Loader, Saver, out_of_range};
use super::outline::Outline;
use super::quotient::Quotient;
use super::ribbon::Ribbon;
use super::{Filter, Hashed, Options, Ordered, either};

impl Filter {
    /// Only after [`Filter::tidy`].
    pub fn save<'a>(&'a self, out: &mut Saver<'a>) {
        self.options.save(out);
        if let Some(part) = &self.hashed {
            out.numbers([matches!(part, Hashed::Ribbon(_)).into(), self.duplicates]);
            either!(Hashed, part, part => part.save(out));
        }
        self.outline.iter().for_each(|part| either!(Ordered, part, part => part.save(out)));
    }

    /// The filter is safe to query whatever its arrays hold. All else needs [`Filter::check`] first.
    pub fn load(input: &mut Loader) -> Result<Self> {
        let mut filter = Self { options: Options::load(input)?, hashed: None, outline: None, duplicates: 0 };
        if let Some(options) = filter.options.hashed_part() {
            let is_ribbon = input.at_most(options.is_static.into())? == 1;
            filter.duplicates = input.at_most(1 << 48)?;
            filter.hashed = Some(match is_ribbon {
                true => Hashed::Ribbon(Box::new(Ribbon::load(input, options)?)),
                false => Hashed::Table(Box::new(Quotient::load(input, options)?)),
            });
        }
        filter.outline = match (filter.options.outline_bits, filter.options.wide_keys) {
            (0.0, _) => None,
            (bits, false) => Some(Ordered::Narrow(Outline::load(input, bits)?)),
            (bits, true) => Some(Ordered::Wide(Outline::load(input, bits)?)),
        };
        (filter.len() < 1 << 60).then_some(filter).ok_or_else(out_of_range)
    }
}
