//! Timing filters on a workload, alone or taking turns, and checking every answer.

pub mod contestant;
pub mod external;
pub mod interleaved;
pub mod measure;
pub mod program;
pub mod reference;
pub mod scratch;
pub mod timing;
pub mod turns;
