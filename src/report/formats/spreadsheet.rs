//! CSV, with a column for every field that some record has.

use anyhow::Result;
use serde_json::Value;

use crate::record::{Record, field_names};

/// An apostrophe keeps a spreadsheet from running text as a formula.
fn inert(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    if is_formula { format!("'{text}") } else { text.into() }
}

pub fn render(records: &[Record]) -> Result<String> {
    let rows: Vec<_> = records.iter().map(Record::fields).collect();
    let known = field_names().filter(|&name| rows.iter().any(|row| row.contains_key(name)));
    let later: std::collections::BTreeSet<&str> =
        records.iter().flat_map(|record| record.other.keys()).map(String::as_str).collect();
    let mut names: Vec<&str> = known.collect();
    names.extend(later);

    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(names.iter().map(|name| inert(name)))?;
    for row in &rows {
        writer.write_record(names.iter().map(|&name| match row.get(name) {
            None => String::new(),
            Some(Value::String(text)) => inert(text),
            Some(value) => value.to_string(),
        }))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
