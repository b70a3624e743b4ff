//! The system allocator, with two additions: running out of memory ends with a message and exit
//! code 2, and large blocks ask for huge pages, so that baselines get what Memento's tables get.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::NonNull;

pub struct Allocator;

thread_local! {
    /// The largest block that this thread may have, and the message for one that is larger.
    static CAP: Cell<Option<(usize, NonNull<str>)>> = const { Cell::new(None) };
}

/// Runs a decoder that believes the sizes in its input. If it asks for a block of more than
/// `bytes`, the process ends with `message`: an allocator has no other way to say no.
pub fn capped<R>(bytes: usize, message: &str, decode: impl FnOnce() -> R) -> std::thread::Result<R> {
    let before = CAP.replace(Some((bytes, message.into())));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode));
    CAP.set(before);
    outcome
}

/// Whether this thread is inside [`capped`], whose caller reports a panic in its own words.
pub fn is_capped() -> bool {
    CAP.get().is_some()
}

fn exit_with(message: &str) -> ! {
    // SAFETY: the message is valid for its length. Neither call allocates.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(2);
    }
}

fn checked(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        exit_with(
            "error: out of memory; use fewer keys or queries (--sample, --queries, --scale), or build with --streaming\n",
        );
    }
    if size >= 4 << 20 {
        if let Some((most, message)) = CAP.get()
            && size > most
        {
            // SAFETY: `capped` borrows the message for as long as it is set.
            exit_with(unsafe { message.as_ref() });
        }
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
