//! A file for each format that a report can have.

pub mod html;
pub mod latex;
pub mod markdown;
pub mod pdf;
pub mod spreadsheet;
pub mod terminal;
pub mod trackers;
