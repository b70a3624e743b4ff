//! The system allocator, with two additions: running out of memory ends with a message and exit
//! code 2, and large blocks ask for huge pages, so that baselines get what Memento's tables get.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

pub struct Allocator;

thread_local! {
    static IS_ON_HUGE_PAGES: Cell<bool> = const { Cell::new(false) };
}

const HUGE_PAGE: usize = 2 << 20;

/// Runs `build` so that its blocks of a huge page or more lie in whole huge pages, as Memento's arrays do.
pub fn on_huge_pages<R>(build: impl FnOnce() -> R) -> R {
    let before = IS_ON_HUGE_PAGES.replace(true);
    let built = build();
    IS_ON_HUGE_PAGES.set(before);
    built
}

/// A block inside [`on_huge_pages`], if it is large enough. `System` frees it like its own, with `free`.
#[inline]
fn in_huge_pages(layout: Layout) -> Option<*mut u8> {
    if layout.size() < HUGE_PAGE || layout.align() > HUGE_PAGE || !IS_ON_HUGE_PAGES.get() {
        return None;
    }
    let mut block = std::ptr::null_mut();
    let size = layout.size().next_multiple_of(HUGE_PAGE);
    // SAFETY: the alignment is a power of two. After a failure the pointer is still null.
    unsafe { libc::posix_memalign(&mut block, HUGE_PAGE, size) };
    Some(checked(block.cast(), size))
}

/// For a command that frees and takes some megabytes again and again, so that they are not given back
/// each time. Blocks of `large_mib` mebibytes or more still are.
pub fn keep_freed_memory(large_mib: u8) {
    // SAFETY: these only set thresholds of the C allocator.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
        libc::mallopt(libc::M_MMAP_THRESHOLD, i32::from(large_mib) << 20);
    }
    #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
    let _ = large_mib;
}

/// Gives back the pages of small blocks that have been freed, which no large block could use.
pub fn release_freed_memory() {
    // SAFETY: it touches no block that is in use.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// After [`keep_freed_memory`], puts this thread's next megabytes of small blocks on huge pages. In a command of a few
/// milliseconds, the faults of small pages otherwise take a third of the time.
pub fn start_huge_heap() {
    const BYTES: usize = 15 << 20;
    thread_local!(static IS_STARTED: Cell<bool> = const { Cell::new(false) });
    if cfg!(all(target_os = "linux", target_env = "gnu")) && !IS_STARTED.replace(true) {
        // A block of this size gets the advice, which outlasts it. Its start is never touched nor
        // freed, so that the next block begins at a huge page.
        let mut block = std::hint::black_box(Vec::<u8>::with_capacity(BYTES));
        block.shrink_to(HUGE_PAGE - block.as_ptr().addr() % HUGE_PAGE);
        std::mem::forget(std::hint::black_box(block));
    }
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
    if size >= HUGE_PAGE {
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

// SAFETY: every call goes to `System` unchanged, or to the C allocator that `System` is on Unix.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        in_huge_pages(layout).unwrap_or_else(|| checked(unsafe { System.alloc(layout) }, layout.size()))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if let Some(block) = in_huge_pages(layout) {
            // SAFETY: the block is new, and has at least that many bytes.
            unsafe { block.write_bytes(0, layout.size()) };
            return block;
        }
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
