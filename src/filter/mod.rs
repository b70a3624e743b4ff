//! Range filters.
//!
//! A [`Filter`] has a hashed part, which bounds the false positive rate on short ranges whatever
//! the keys and queries, or an [`outline`], which filters ranges of any length unless they are very
//! near keys, or both. It says "maybe" only if all its parts do. The hashed part is the paper's
//! [`quotient`] filter, or a [`ribbon`] if it never has to change.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("filters are mapped in place, which needs a 64-bit little-endian machine");

mod build;
mod error;
pub mod manifest;
mod options;
mod outline;
mod query;
pub mod quotient;
mod ribbon;
mod stored;
pub mod support;
mod update;

pub use self::error::Error;
use self::error::Result;
pub use self::options::{HIGHEST_LOAD, LEAST_GROWTH, LEAST_OUTLINE_BITS, Options, Target};
use self::outline::{Narrow, Outline, Wide};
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

impl<'a> Ranges<'a> {
    pub fn slice(self, span: std::ops::Range<usize>) -> Self {
        Self { images: &self.images[span.clone()], bytes: self.bytes.get(span).unwrap_or_default() }
    }
}

pub struct Filter {
    options: Options,
    hashed: Option<Hashed>,
    outline: Option<Ordered>,
    /// Copies of keys that a static table does not store.
    duplicates: u64,
}

enum Hashed {
    Table(Box<Quotient>),
    Ribbon(Box<Ribbon>),
}

enum Ordered {
    Narrow(Outline<Narrow>),
    Wide(Outline<Wide>),
}

/// Evaluates `$body` for whichever kind a part is.
macro_rules! either {
    (Hashed, $part:expr, $name:ident => $body:expr) => {
        match $part {
            $crate::filter::Hashed::Table($name) => $body,
            $crate::filter::Hashed::Ribbon($name) => $body,
        }
    };
    (Ordered, $part:expr, $name:ident => $body:expr) => {
        match $part {
            $crate::filter::Ordered::Narrow($name) => $body,
            $crate::filter::Ordered::Wide($name) => $body,
        }
    };
}
use either;

impl From<Quotient> for Filter {
    fn from(table: Quotient) -> Self {
        Self {
            options: *table.options(),
            hashed: Some(Hashed::Table(Box::new(table))),
            outline: None,
            duplicates: 0,
        }
    }
}

impl Filter {
    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn is_exact(&self) -> bool {
        false
    }

    /// The hashed part, if it is a quotient filter.
    pub fn table(&self) -> Option<&Quotient> {
        match &self.hashed {
            Some(Hashed::Table(table)) => Some(table),
            _ => None,
        }
    }

    pub fn table_mut(&mut self) -> Option<&mut Quotient> {
        match &mut self.hashed {
            Some(Hashed::Table(table)) => Some(table),
            _ => None,
        }
    }

    /// The fingerprint and memento bits of the hashed part.
    pub fn widths(&self) -> Option<[u32; 2]> {
        Some(match self.hashed.as_ref()? {
            Hashed::Table(table) => [table.geometry().fingerprint_bits, table.geometry().memento_bits],
            Hashed::Ribbon(ribbon) => [ribbon.value_bits() - ribbon.memento_bits(), ribbon.memento_bits()],
        })
    }

    /// Keys held, duplicates included.
    pub fn len(&self) -> u64 {
        let hashed =
            self.hashed.as_ref().map(|part| either!(Hashed, part, part => part.len()) + self.duplicates);
        hashed.or(self.outline.as_ref().map(|part| either!(Ordered, part, part => part.len()))).unwrap_or(0)
    }

    /// The size in memory once it is tidy. A file is no larger.
    pub fn size_bytes(&self) -> u64 {
        self.hashed.as_ref().map_or(0, |part| either!(Hashed, part, part => part.size_bytes()))
            + self.outline.as_ref().map_or(0, |part| either!(Ordered, part, part => part.size_bytes()))
    }

    /// See [`Quotient::fpr_bound`]. An outline alone has no bound.
    pub fn fpr_bound(&self, length: u64) -> Option<f64> {
        let bound = either!(Hashed, self.hashed.as_ref()?, part => part.fpr_bound(length));
        Some(if length.saturating_sub(1) > self.hashed_span() { 1.0 } else { bound })
    }

    /// Checks every invariant of every part. Queries do not rely on them, and all else does.
    pub fn check(&self) -> Result<()> {
        self.hashed.iter().try_for_each(|part| either!(Hashed, part, part => part.check()))?;
        self.outline.iter().try_for_each(|part| either!(Ordered, part, part => part.check()))
    }

    /// Moves a mapped filter to anonymous memory on huge pages, where it is fastest.
    pub fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.hashed
            .iter_mut()
            .try_for_each(|part| either!(Hashed, part, part => part.copy_to_huge_pages()))?;
        self.outline.iter_mut().try_for_each(|part| either!(Ordered, part, part => part.copy_to_huge_pages()))
    }
}
