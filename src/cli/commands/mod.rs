//! A file for each command: its flags, and the steps that it wires together.

pub mod btree;
pub mod build;
pub mod compact;
pub mod compare;
pub mod delete;
pub mod expand;
pub mod generate;
pub mod index;
pub mod info;
pub mod insert;
pub mod locate;
pub mod manual;
pub mod merge;
pub mod probe;
pub mod query;
pub mod rejuvenate;
pub mod report;
pub mod run;
pub mod shrink;
