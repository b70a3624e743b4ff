//! WiredTiger as an engine: a minimal safe binding over `wiredtiger.c`.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, bail};

use super::Tree;

type Row<'a> = &'a mut dyn FnMut(u64, &[u8]);
type RowCallback = unsafe extern "C" fn(*mut c_void, u64, *const u8, usize);

unsafe extern "C" {
    fn memento_wt_open(home: *const c_char, config: *const c_char, cursor: *mut *mut c_void) -> c_int;
    fn memento_wt_close(cursor: *mut c_void) -> c_int;
    fn memento_wt_write(cursor: *mut c_void, key: u64, value: *const u8, size: usize) -> c_int;
    fn memento_wt_scan(
        cursor: *mut c_void,
        low: u64,
        high: u64,
        row: RowCallback,
        context: *mut c_void,
    ) -> c_int;
    fn memento_wt_pages_read(cursor: *mut c_void, pages: *mut i64) -> c_int;
    fn wiredtiger_version(major: *mut c_int, minor: *mut c_int, patch: *mut c_int) -> *const c_char;
    fn wiredtiger_strerror(status: c_int) -> *const c_char;
}

/// A connection with one session and one cursor, open until it is dropped. The raw pointer keeps
/// it on one thread, as a session must be.
pub struct WiredTiger {
    cursor: *mut c_void,
}

fn check(status: c_int) -> Result<()> {
    if status == 0 {
        return Ok(());
    }
    // SAFETY: the function returns a C string for any status, and it is copied at once.
    let message = unsafe { CStr::from_ptr(wiredtiger_strerror(status)) }.to_string_lossy().into_owned();
    bail!("WiredTiger: {message}; check the scratch folder's free space")
}

/// Whether the library is old enough to be known to obey `direct_io`. Later ones accept it and ignore it.
pub fn has_direct_io() -> bool {
    let [mut major, mut minor, mut patch] = [0; 3];
    // SAFETY: the function only writes the three numbers.
    unsafe { wiredtiger_version(&mut major, &mut minor, &mut patch) };
    major < 11
}

impl WiredTiger {
    pub fn open(folder: &Path, cache_bytes: u64, direct_io: bool) -> Result<Self> {
        let direct = if direct_io { ",direct_io=[data]" } else { "" };
        let config =
            CString::new(format!("create,statistics=(fast),mmap=false,cache_size={cache_bytes}{direct}"))?;
        let (home, mut cursor) = (CString::new(folder.as_os_str().as_bytes())?, std::ptr::null_mut());
        // SAFETY: both strings outlive the call, which sets `cursor` if it succeeds.
        check(unsafe { memento_wt_open(home.as_ptr(), config.as_ptr(), &mut cursor) })?;
        Ok(Self { cursor })
    }
}

impl Drop for WiredTiger {
    fn drop(&mut self) {
        // SAFETY: the connection is open, and is not used again. If closing fails, rows go missing,
        // which the experiment's comparison reports.
        unsafe { memento_wt_close(self.cursor) };
    }
}

/// # Safety
///
/// `context` points to a live [`Row`], and `value` to `size` bytes.
unsafe extern "C" fn pass_row(context: *mut c_void, key: u64, value: *const u8, size: usize) {
    // SAFETY: by this function's contract. An empty value may have no address.
    unsafe {
        (*context.cast::<Row>())(key, if size == 0 { &[] } else { std::slice::from_raw_parts(value, size) })
    }
}

impl Tree for WiredTiger {
    fn write(&mut self, rows: &[(u64, Option<Vec<u8>>)]) -> Result<()> {
        rows.iter().try_for_each(|(key, value)| {
            let (bytes, size) =
                value.as_ref().map_or((std::ptr::null(), 0), |value| (value.as_ptr(), value.len()));
            // SAFETY: the cursor is open, and is reset before the call returns, so it keeps no
            // pointer to the value.
            check(unsafe { memento_wt_write(self.cursor, *key, bytes, size) })
        })
    }

    fn scan(&mut self, low: u64, high: u64, mut row: Row) -> Result<()> {
        // SAFETY: the cursor is open, and `row` outlives the call, during which alone it is used.
        check(unsafe { memento_wt_scan(self.cursor, low, high, pass_row, (&raw mut row).cast()) })
    }

    fn pages_read(&mut self) -> Result<u64> {
        let mut pages = 0;
        // SAFETY: the cursor is open, and `pages` is valid for the one write.
        check(unsafe { memento_wt_pages_read(self.cursor, &mut pages) })?;
        Ok(pages as u64)
    }
}
