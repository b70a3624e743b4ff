//! A filter in a manifest: its options, and then its parts.

use super::error::Result;
use super::exact::Exact;
use super::manifest::{Loader, Saver, out_of_range};
use super::outline::{Narrow, Outline, Wide};
use super::part::Load;
use super::quotient::Quotient;
use super::ribbon::Ribbon;
use super::{Filter, HashedPart, Options, Part};

impl Filter {
    /// Only after [`Filter::tidy`].
    pub fn save<'a>(&'a self, out: &mut Saver<'a>) {
        self.options.save(out);
        if let Some(part) = &self.hashed {
            out.numbers([matches!(part, HashedPart::Ribbon(_)).into(), self.duplicates]);
            part.save(out);
        }
        self.ordered.iter().for_each(|part| part.save(out));
    }

    /// The filter is safe to query whatever its arrays hold. All else needs [`Filter::check`] first.
    pub fn load(input: &mut Loader) -> Result<Self> {
        let options = Options::load(input)?;
        let mut filter = Self { options, hashed: None, ordered: None, duplicates: 0 };
        if let Some(options) = options.hashed_part() {
            let is_ribbon = input.at_most(options.is_static.into())? == 1;
            filter.duplicates = input.at_most(1 << 48)?;
            filter.hashed = Some(match is_ribbon {
                true => Ribbon::load(input, options)?.into(),
                false => Quotient::load(input, options)?.into(),
            });
        }
        filter.ordered = match options {
            Options { is_exact: true, .. } => Some(Exact::load(input, options)?.into()),
            Options { outline_bits: 0.0, .. } => None,
            Options { wide_keys: true, .. } => Some(Outline::<Wide>::load(input, options)?.into()),
            _ => Some(Outline::<Narrow>::load(input, options)?.into()),
        };
        (filter.len() < 1 << 60).then_some(filter).ok_or_else(out_of_range)
    }
}
