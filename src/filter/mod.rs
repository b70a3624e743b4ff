//! Range filters.
//!
//! A [`Filter`] has a hashed part, an ordered part or both, and says "maybe" only if all its
//! [parts](Part) do.
//!
//! - A hashed part bounds the false positive rate on short ranges, whatever the keys and queries. It
//!   is the paper's [`quotient`] filter, or a [`ribbon`] if it never has to change.
//! - An ordered part filters ranges of any length. An [`outline`] errs on those very near a key. An
//!   [`exact`] set never errs, and stands alone.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("filters are mapped in place, which needs a 64-bit little-endian machine");

mod build;
mod error;
pub mod exact;
pub mod manifest;
mod options;
mod outline;
mod part;
mod query;
pub mod quotient;
mod ribbon;
mod stored;
pub mod support;
mod update;

pub use self::error::Error;
use self::error::Result;
use self::exact::Exact;
pub use self::options::{HIGHEST_LOAD, LEAST_GROWTH, LEAST_OUTLINE_BITS, Options, Target};
use self::outline::{Narrow, Outline, Wide};
pub use self::part::Part;
use self::part::one_part_of;
use self::quotient::Quotient;
use self::ribbon::Ribbon;
pub use self::support::memory::{Buffer, HUGE_PAGE};
pub use self::support::parallel::{fan_out, shares};

/// Keys as the parts need them.
#[derive(Clone, Copy, Default)]
pub struct Keys<'a, K = u64> {
    /// What is hashed. Keys that are near each other have images that are as near.
    pub images: &'a [K],
    /// The same keys as order-preserving bytes, where [`Options::needs_bytes`].
    pub bytes: &'a [&'a [u8]],
}

impl<'a, K> Keys<'a, K> {
    pub fn narrow(images: &'a [K]) -> Self {
        Self { images, bytes: &[] }
    }
}

/// Ranges as the parts need them. Both ends are inside.
#[derive(Clone, Copy)]
pub struct Ranges<'a> {
    pub images: &'a [[u64; 2]],
    /// As for [`Keys`]. A high end has one more byte, with which it counts as padded for ever.
    pub bytes: &'a [[&'a [u8]; 2]],
}

/// One of some [`Ranges`]. Its bytes are empty unless the filter needs them.
#[derive(Clone, Copy)]
pub struct Range<'a> {
    pub images: [u64; 2],
    pub bytes: [&'a [u8]; 2],
}

impl<'a> Ranges<'a> {
    #[inline(always)]
    pub fn get(self, index: usize) -> Range<'a> {
        Range { images: self.images[index], bytes: self.bytes.get(index).copied().unwrap_or_default() }
    }

    pub fn slice(self, span: std::ops::Range<usize>) -> Self {
        Self { images: &self.images[span.clone()], bytes: self.bytes.get(span).unwrap_or_default() }
    }
}

pub struct Filter {
    options: Options,
    hashed: Option<HashedPart>,
    ordered: Option<OrderedPart>,
    /// Copies of keys that a static table does not store.
    duplicates: u64,
}

one_part_of! {
    enum HashedPart {
        Table(Quotient),
        Ribbon(Ribbon),
    }
}

one_part_of! {
    enum OrderedPart {
        Narrow(Outline<Narrow>),
        Wide(Outline<Wide>),
        Exact(Exact),
    }
}

impl From<Quotient> for Filter {
    fn from(table: Quotient) -> Self {
        Self { options: *table.options(), hashed: Some(table.into()), ordered: None, duplicates: 0 }
    }
}

impl Filter {
    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn is_exact(&self) -> bool {
        self.options.is_exact
    }

    /// The hashed part, if it is a quotient filter.
    pub fn table(&self) -> Option<&Quotient> {
        match &self.hashed {
            Some(HashedPart::Table(table)) => Some(table),
            _ => None,
        }
    }

    pub fn table_mut(&mut self) -> Option<&mut Quotient> {
        match &mut self.hashed {
            Some(HashedPart::Table(table)) => Some(table),
            _ => None,
        }
    }

    /// The fingerprint and memento bits of the hashed part.
    pub fn widths(&self) -> Option<[u32; 2]> {
        Some(match self.hashed.as_ref()? {
            HashedPart::Table(table) => [table.geometry().fingerprint_bits, table.geometry().memento_bits],
            HashedPart::Ribbon(ribbon) => {
                [ribbon.value_bits() - ribbon.memento_bits(), ribbon.memento_bits()]
            }
        })
    }

    /// Keys held, duplicates included.
    pub fn len(&self) -> u64 {
        let hashed = self.hashed.as_ref().map(|part| part.len() + self.duplicates);
        hashed.or(self.ordered.as_ref().map(Part::len)).unwrap_or(0)
    }

    /// See [`Part::size_bytes`].
    pub fn size_bytes(&self) -> u64 {
        self.hashed.as_ref().map_or(0, Part::size_bytes) + self.ordered.as_ref().map_or(0, Part::size_bytes)
    }

    /// See [`Part::fpr_bound`]. An outline alone has no bound.
    pub fn fpr_bound(&self, length: u64) -> Option<f64> {
        match (&self.hashed, &self.ordered) {
            (Some(_), _) if length.saturating_sub(1) > self.hashed_span() => Some(1.0),
            (Some(hashed), _) => Some(hashed.fpr_bound(length)),
            (None, ordered) => {
                ordered.as_ref().map(|part| part.fpr_bound(length)).filter(|&bound| bound < 1.0)
            }
        }
    }

    /// See [`Part::check`].
    pub fn check(&self) -> Result<()> {
        self.hashed.iter().try_for_each(Part::check)?;
        self.ordered.iter().try_for_each(Part::check)
    }

    /// See [`Part::copy_to_huge_pages`].
    pub fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.hashed.iter_mut().try_for_each(Part::copy_to_huge_pages)?;
        self.ordered.iter_mut().try_for_each(Part::copy_to_huge_pages)
    }
}
