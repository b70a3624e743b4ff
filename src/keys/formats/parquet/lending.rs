//! Short strings without reference counts.
//!
//! The parquet crate makes each string a counted slice of its page, at four atomic operations apiece. Slices
//! of a static buffer are not counted, so the crate is lent pages as such, and they are kept alive here.

use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::column::page::Page;

/// The most that is kept of one column of a row group. Later pages are counted as usual.
const KEPT_BYTES: usize = if cfg!(test) { 1 << 12 } else { 24 << 20 };
/// Beside longer strings than this, the counting does not matter.
const SHORT_BYTES: usize = 64;

/// The pages that have been lent, and their bytes. They live until the last clone is dropped.
#[derive(Clone)]
pub struct Lender(Arc<Mutex<(Vec<Bytes>, usize)>>);

impl Lender {
    /// # Safety
    ///
    /// Nothing that is decoded from a lent page may be read once the last clone is dropped.
    pub unsafe fn new() -> Self {
        Self(Arc::default())
    }

    pub fn lend(&self, page: &mut Page) {
        let count = page.num_values() as usize;
        let (Page::DataPage { buf, .. } | Page::DataPageV2 { buf, .. } | Page::DictionaryPage { buf, .. }) =
            page;
        let (pages, kept) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if buf.len() <= SHORT_BYTES * count && *kept + buf.len() <= KEPT_BYTES {
            *kept += buf.len();
            // SAFETY: the bytes neither move nor change while `pages` has them, which is until the last
            // clone is dropped, and the caller of `new` reads none of them after that.
            let lent = Bytes::from_static(unsafe { std::slice::from_raw_parts(buf.as_ptr(), buf.len()) });
            pages.push(std::mem::replace(buf, lent));
        }
    }
}
