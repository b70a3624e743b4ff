//! Range filters over 64-bit keys.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("filters are mapped in place, which needs a 64-bit little-endian machine");

mod bits;
mod error;
mod memory;
mod options;
mod parallel;
pub mod quotient;
mod radix_sort;

pub use self::error::Error;
pub use self::memory::Buffer;
pub use self::options::{HIGHEST_LOAD, Options, Target};
pub use self::parallel::{fan_out, shares};
pub use self::quotient::{
    FILTER_OVERHEAD, Geometry, PASSES, Quotient as Filter, Schedule, Shared as SharedFilter, TABLE_OVERHEAD,
    Table, Tally, table_bytes,
};
