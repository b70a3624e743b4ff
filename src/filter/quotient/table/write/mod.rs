//! Passes over a whole table: [`reader`] gives its entries in order, and [`writer`] fills an empty
//! table from entries in order. Bulk loading, growth and merging are made of these two.

pub mod reader;
pub mod stage;
pub mod writer;
