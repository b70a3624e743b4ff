//! Names, strings, paths and types as DuckDB spells them.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::keys::ColumnType;

pub fn literal(text: &str) -> String {
    let part = |part: &str| format!("'{}'", part.replace('\'', "''"));
    match text.char_indices().find(|(_, c)| c.is_ascii_control()) {
        None => part(text),
        Some((_, only)) if text.len() == 1 => format!("chr({})", only as u8),
        Some((at, control)) => {
            format!("{} || chr({}) || {}", part(&text[..at]), control as u8, literal(&text[at + 1..]))
        }
    }
}

pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// DuckDB takes every path with a wildcard for a glob, and splits a glob at backslashes.
pub fn path_literal(path: &Path) -> Result<String> {
    let text = path.to_str().context("DuckDB cannot open a path that is not UTF-8; rename the file")?;
    ensure!(
        !text.contains('\\') || !text.contains(['*', '?', '[']),
        "DuckDB cannot open a path that has both a backslash and a wildcard; rename the file"
    );
    let escaped = |c: char| if "*?[".contains(c) { format!("[{c}]") } else { c.into() };
    Ok(literal(&text.chars().map(escaped).collect::<String>()))
}

pub fn type_name(shape: &ColumnType) -> &'static str {
    match shape {
        ColumnType::Boolean => "BOOLEAN",
        ColumnType::Integer => "BIGINT",
        ColumnType::HugeInteger => "HUGEINT",
        ColumnType::Real => "DOUBLE",
        ColumnType::Date => "DATE",
        ColumnType::Timestamp => "TIMESTAMP",
        ColumnType::Null | ColumnType::Text => "VARCHAR",
        ColumnType::List(_) | ColumnType::Object(_) | ColumnType::Json => "JSON",
    }
}

/// What `json_transform` takes. DuckDB's structs have no names that are empty or differ only in case.
pub fn structure(shape: &ColumnType) -> serde_json::Value {
    let are_apart = |members: &[(String, ColumnType)]| {
        let names: std::collections::BTreeSet<String> =
            members.iter().map(|(name, _)| name.to_lowercase()).collect();
        !names.is_empty() && names.len() == members.len() && !names.contains("")
    };
    match shape {
        ColumnType::List(element) => vec![structure(element)].into(),
        ColumnType::Object(members) if are_apart(members) => {
            members.iter().map(|(name, shape)| (name.clone(), structure(shape))).collect()
        }
        other => type_name(other).into(),
    }
}
