//! What can be found in the text of a log, whatever its format.
//!
//! - [`pieces`] cuts a text so that threads can share it, and [`entries`] splits a piece by its file's
//!   [`habits`] and by the JSON [`records`] on its lines.
//! - [`clock`] finds the times of a line. [`addresses`], [`ids`] and [`words`] find those in any text.
//! - [`json`] finds the members of an object. What could not be read casts a [`Doubt`].
//! - A [`Phrase`] is searched for in an entry, and a [`Sieve`] finds the few entries that are worth a look.

pub mod addresses;
pub mod clock;
mod doubt;
pub mod entries;
mod escapes;
mod habits;
pub mod ids;
pub mod json;
#[cfg(test)]
mod law;
mod phrase;
pub mod pieces;
mod places;
pub mod records;
mod sieve;
pub mod words;

pub use self::clock::{Clock, DateOrders, TimeFormats, is_yearless};
pub use self::doubt::Doubt;
pub use self::phrase::Phrase;
pub use self::sieve::Sieve;
