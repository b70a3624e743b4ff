//! The system allocator, with two additions: running out of memory ends with a message and exit
//! code 2, and large blocks ask for huge pages, so that baselines get what Memento's tables get.

use std::alloc::{GlobalAlloc, Layout, System};

pub struct Allocator;

fn checked(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        const MESSAGE: &[u8] = b"error: out of memory; use fewer keys or queries (--sample, --queries, --scale), or build with --streaming\n";
        // SAFETY: the message is valid for its length. Neither call allocates.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(2);
        }
    }
    if size >= 4 << 20 {
        // The whole mapping, so that it stays in one piece and can be grown in place.
        // SAFETY: the advice changes no contents, and at worst is refused.
        #[cfg(target_os = "linux")]
        unsafe {
            let skew = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::madvise(block.wrapping_sub(skew).cast(), size + skew, libc::MADV_HUGEPAGE);
        }
    }
    block
}

// SAFETY: every call goes to `System` unchanged, and so does every result.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        checked(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.dealloc(block, layout) }
    }
}
