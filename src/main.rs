//! `memento`: a command-line tool and benchmark harness around the Memento range filter.

// libFuzzer brings its own `main`, and calls little of the rest.
#![cfg_attr(all(feature = "fuzzing", not(test)), no_main, allow(dead_code, unused_imports))]

#[cfg(not(unix))]
compile_error!("memento needs a Unix system; on Windows, build it in WSL");

mod allocator;
mod baseline;
mod bench;
mod calendar;
mod cli;
mod cpu;
mod digits;
mod filter;
#[cfg(any(test, feature = "fuzzing"))]
mod fuzz;
mod index;
mod keys;
mod leb128;
mod logs;
mod machine;
mod query;
mod record;
mod report;
mod scan;
mod source;
mod store;
mod summary;
mod terminal;
#[cfg(test)]
mod testing;
mod tune;
mod units;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

fn main() -> std::process::ExitCode {
    // Past a file size limit, a write should fail like any other instead of killing the process.
    // SAFETY: ignoring a signal installs no handler, and no other thread exists yet.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    cli::run()
}
