//! One page of an outline: what a [`stem`] is, how 64-bit keys ([`narrow`]) and byte strings ([`wide`])
//! are encoded, and where [`paging`] cuts one page from the next.

pub mod narrow;
pub mod paging;
pub mod stem;
pub mod wide;
pub mod wide_frame;
