//! Keys and ranges in text: one per line, in some columns of delimited rows, or wherever a pattern matches.
//!
//! [`layout`] reads past the titles and the header and finds the [`dialect`], with which
//! [`delimited`] then splits the rows. Ranges without `--column` have a freer form, in [`range_lines`].

mod delimited;
mod delimiter;
mod dialect;
mod doubts;
mod layout;
mod names;
mod pattern;
mod range_lines;
mod whole_lines;

use anyhow::{Result, ensure};

use super::input::Input;
use super::lines::Lines;
use super::request::Request;
use super::rows::Sink;

/// What `ldb scan` and `sst_dump` write between a key and its value.
const ARROWS: [&str; 2] = [" ==> ", " => "];

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let (name, source) = (input.name.clone(), request.source);
    let mut lines = Lines::new(input.into_text(source.encoding));
    if let Some(pattern) = &source.pattern {
        return pattern::read(lines, pattern, request, sink);
    } else if request.is_ranges && source.column.is_none() {
        return range_lines::read(lines, &name, request, sink);
    }
    if let Some(advice) = advice_on_arrows(&lines.sample()?).filter(|_| source.delimiter.is_none()) {
        ensure!(request.is_verbatim(0), "{advice}");
        request.warn(&advice);
    }
    if request.is_one_string() && source.column.is_none() && !delimiter::promises_cells(&name, request) {
        whole_lines::read(lines, request, sink)
    } else {
        delimited::read(lines, &name, request, sink)
    }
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
