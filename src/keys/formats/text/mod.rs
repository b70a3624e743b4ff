//! Keys and ranges in text: one per line, or in some columns of delimited rows.
//!
//! [`header`] reads past the titles, and [`layout`] finds the columns and the [`dialect`], with which
//! [`delimited`] then splits the rows. Ranges without `--column` have a freer form, in [`range_lines`].

mod delimited;
mod delimiter;
mod dialect;
mod header;
mod layout;
mod names;
mod range_lines;
mod warnings;
mod whole_lines;

use anyhow::{Result, ensure};

pub use self::delimited::Rows;
pub use self::header::{Directive, directive_names};
pub use self::layout::{Layout, find as find_layout, is_filler, under_directive};
use super::lines::Lines;
use super::request::Request;
use super::rows::Sink;
use crate::source::input::Input;

/// What `ldb scan` and `sst_dump` write between a key and its value.
const ARROWS: [&str; 2] = [" ==> ", " => "];

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let name = input.name.clone();
    let source = request.source;
    let mut lines = Lines::new(input, request);
    if request.is_ranges && source.column.is_none() {
        return range_lines::read(lines, &name, request, sink);
    }
    if let Some(advice) = advice_on_arrows(&lines.sample()?).filter(|_| source.delimiter.is_none()) {
        ensure!(request.is_verbatim(0), "{advice}");
        request.warn(&advice);
    }
    if is_whole_lines(&name, request) {
        whole_lines::read(lines, request, sink)
    } else {
        delimited::read(lines, &name, request, sink)
    }
}

/// Whether each line of the file with this name is one string key.
pub fn is_whole_lines(name: &str, request: &Request) -> bool {
    request.is_one_string() && request.source.column.is_none() && !delimiter::promises_cells(name, request)
}

fn advice_on_arrows(sample: &[Vec<u8>]) -> Option<String> {
    let arrow = ARROWS
        .into_iter()
        .find(|arrow| sample.iter().all(|line| memchr::memmem::find(line, arrow.as_bytes()).is_some()))?;
    let key_type = if sample.first()?.starts_with(b"0x") { "hex" } else { "string" };
    Some(format!(
        "its lines hold a key,{arrow}and a value; to read the keys, pass --key-type {key_type} --delimiter '{arrow}' --column 1"
    ))
}
