//! Changing filter files, also while other things happen to them.

mod interference;
mod kills;
mod updates;
