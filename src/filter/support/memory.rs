//! Arrays in private memory mappings: zeroed on first touch, on huge pages, released in pieces.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;
use rayon::prelude::*;

use crate::filter::error::{Error, Result};

pub const HUGE_PAGE: usize = 2 << 20;
/// A multiple of every usual page size.
const PAGE: usize = 64 << 10;

/// An array that owns its mapping, anonymous or a private view of a file.
pub struct Buffer<T> {
    map: MmapMut,
    /// `map` is aligned for `T` and holds at least this many.
    len: usize,
    element: PhantomData<T>,
}

impl<T: Pod + Send + Sync> Buffer<T> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let bytes = len as u128 * size_of::<T>() as u128;
        let rounded = usize::try_from(bytes).ok().and_then(|bytes| {
            // The kernel aligns a mapping for huge pages when its length is a multiple of one.
            bytes.checked_next_multiple_of(if bytes < HUGE_PAGE { 1 } else { HUGE_PAGE })
        });
        let map = rounded.and_then(|bytes| MmapMut::map_anon(bytes.max(1)).ok());
        let map = map.ok_or(Error::OutOfMemory(bytes))?;
        // Only a hint: small pages work too.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Self::from_map(map, len)
    }

    /// The first `len` elements of a private mapping.
    pub fn from_map(map: MmapMut, len: usize) -> Result<Self> {
        if len > map.len() / size_of::<T>() || !map.as_ptr().cast::<T>().is_aligned() {
            return Err(Error::Corrupt("an array is cut short or misaligned".into()));
        }
        Ok(Self { map, len, element: PhantomData })
    }

    /// An anonymous copy, padded with zeros or cut to `len`.
    pub fn resized(&self, len: usize) -> Result<Self> {
        let mut copy = Self::zeroed(len)?;
        let kept = len.min(self.len);
        copy[..kept].copy_from_slice(&self[..kept]);
        Ok(copy)
    }

    /// Moves the contents to anonymous memory on huge pages, giving up the old pages as it goes.
    pub fn copy_to_huge_pages(&mut self) -> Result<()> {
        let mut copy = Self::zeroed(self.len)?;
        let piece = 4 * HUGE_PAGE / size_of::<T>();
        copy.par_chunks_mut(piece).zip(self.par_chunks_mut(piece)).for_each(|(new, old)| {
            new.copy_from_slice(old);
            release(old, PAGE, 0);
        });
        *self = copy;
        Ok(())
    }

    /// Pads with zeros or cuts to `len`.
    pub fn resize(&mut self, len: usize) -> Result<()> {
        if len > self.len {
            *self = self.resized(len)?;
        }
        self.truncate(len);
        Ok(())
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: no mapping is at address zero; saying so spares each `get` a test. `from_map`
        // checked length and alignment, and any bytes are a valid `T`.
        unsafe {
            std::hint::assert_unchecked(self.map.as_ptr().addr() != 0);
            std::slice::from_raw_parts(self.map.as_ptr().cast(), self.len)
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`; the mapping is private and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.map.as_mut_ptr().cast(), self.len) }
    }
}

/// Gives the pages of an array back to the system as a pass moves over it.
#[derive(Default)]
pub struct Releaser {
    /// Address up to which pages are released.
    done: usize,
}

impl Releaser {
    /// Releases the whole huge pages in `finished`, whose contents become unspecified.
    pub fn release<T: Pod>(&mut self, finished: &mut [T]) {
        self.done = release(finished, HUGE_PAGE, self.done);
    }
}

/// Releases the whole pages of `page` bytes in `finished` from the address `from` on. Returns the
/// address after the last, or `from` if there is none.
fn release<T: Pod>(finished: &mut [T], page: usize, from: usize) -> usize {
    let base = finished.as_mut_ptr().cast::<u8>();
    let start = base.addr().next_multiple_of(page).max(from);
    let end = (base.addr() + size_of_val(finished)) / page * page;
    if start >= end {
        return from;
    }
    // SAFETY: the pages lie inside `finished`, which is borrowed exclusively. They stay mapped, and
    // whatever they read as afterwards is a valid `T`.
    unsafe { libc::madvise(base.with_addr(start).cast(), end - start, libc::MADV_DONTNEED) };
    end
}
