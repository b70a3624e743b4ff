//! What can be found in the text of a log, whatever its format.
//!
//! - [`clock`] finds the time of a line, and [`tokens`] the addresses and ids in a text.
//! - [`json`] finds the members of a line of JSON.
//! - [`pieces`] cuts a text at its entries, so that threads can share it.

pub mod clock;
pub mod json;
pub mod pieces;
mod tokens;

pub use self::clock::{Clock, DateOrders, YEARLESS};
pub use self::tokens::{addresses, uuids};
