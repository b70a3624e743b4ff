//! `locate --sql`: a DuckDB table expression over some files.

use std::collections::BTreeMap;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::keys::{Format, Kind, Source, kind_of};

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// DuckDB takes every path for a glob. It splits a glob at backslashes, so a path that has one can only
/// be given as it is, which DuckDB tries when the glob finds nothing.
fn path_literal(path: &Path) -> Result<String> {
    let text = path.to_str().with_context(|| {
        format!(
            "{}: DuckDB cannot open a path that is not UTF-8; rename the file, or use --rows or -0",
            path.display()
        )
    })?;
    let escaped =
        |c: char| if "*?[".contains(c) && !text.contains('\\') { format!("[{c}]") } else { c.into() };
    Ok(literal(&text.chars().map(escaped).collect::<String>()))
}

/// The call that reads files of one kind as the index has read them.
fn table_function(kind: Kind, paths: &[&Path], source: &Source) -> Result<String> {
    let list = paths.iter().map(|path| path_literal(path)).collect::<Result<Vec<_>>>()?.join(", ");
    let character = |byte: Option<u8>| literal(&String::from_iter(byte.map(char::from)));
    Ok(match kind {
        Kind::Parquet => format!("read_parquet([{list}], union_by_name = true)"),
        Kind::Jsonl => format!("read_json([{list}], format = 'newline_delimited', union_by_name = true)"),
        Kind::Text if source.pattern.is_some() => format!(
            "read_csv([{list}], columns = {{'line': 'VARCHAR'}}, delim = chr(1), quote = '', escape = '', header = false, auto_detect = false, strict_mode = false)"
        ),
        Kind::Text => {
            let options = [
                source
                    .delimiter
                    .as_ref()
                    .map(|text| format!(", delim = {}", literal(&String::from_utf8_lossy(text)))),
                source.quote.map(|quote| format!(", quote = {}", character(quote))),
                source.escape.map(|escape| format!(", escape = {}", character(Some(escape)))),
                source.header.map(|header| format!(", header = {header}")),
                (source.format == Some(Format::Copy)).then(|| r", nullstr = '\N'".into()),
            ];
            format!(
                "read_csv([{list}], union_by_name = true{})",
                options.into_iter().flatten().collect::<String>()
            )
        }
        Kind::Binary | Kind::Npy => bail!(
            "{}: DuckDB reads neither SOSD nor NumPy files; leave out --sql, or use --rows",
            paths[0].display()
        ),
    })
}

/// `None` if every file is empty.
fn table(paths: &[PathBuf], source: &Source) -> Result<Option<String>> {
    let mut by_kind = BTreeMap::<Kind, Vec<&Path>>::new();
    for path in paths {
        if let Some(kind) = kind_of(path, source).with_context(|| format!("key file {}", path.display()))? {
            by_kind.entry(kind).or_default().push(path);
        }
    }
    let tables: Vec<String> =
        by_kind.iter().map(|(&kind, paths)| table_function(kind, paths, source)).collect::<Result<_>>()?;
    Ok(match &tables[..] {
        [] | [_] => tables.into_iter().next(),
        _ => Some(format!("(from {})", tables.join(" union all by name from "))),
    })
}

/// The table of `paths`. DuckDB refuses an empty list, so without any it has the columns of `examples` and no rows.
pub fn expression(paths: &[PathBuf], examples: &[PathBuf], source: &Source) -> Result<String> {
    if let Some(table) = table(paths, source)? {
        return Ok(table);
    }
    let null = |name: &str| format!("null as \"{}\"", name.trim().replace('"', "\"\""));
    let named =
        || source.column.as_deref().unwrap_or("line").split(',').map(null).collect::<Vec<_>>().join(", ");
    Ok(table(examples, source)?
        .map_or_else(|| format!("(select {} limit 0)", named()), |table| format!("(from {table} limit 0)")))
}
