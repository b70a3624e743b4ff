//! The columns of a table, from those of the call that reads its files.

use std::collections::BTreeSet;

use super::calls::{COPY_ESCAPES, Cells, TableFunction};
use super::spelling::{identifier, literal, structure, type_name};
use crate::keys::ColumnType;
use crate::keys::types::{Type, TypeId};
use crate::scan::Scanner;

/// What is selected, and the names of the keys that have to stay text. Other files have the columns `in_utc` as TIMESTAMPTZ.
pub fn selected(
    reader: &TableFunction,
    shape: &ColumnType,
    scanner: &Scanner,
    in_utc: &BTreeSet<String>,
) -> (Vec<String>, Vec<String>) {
    let mut untyped = Vec::new();
    let cast = |text: &str, name: &str, type_name: &str| {
        key_cast(text, type_name, in_utc.contains(&name.to_lowercase()))
    };
    let members = if let ColumnType::Object(members) = shape { &members[..] } else { &[] };
    let mut typed = |name: &str, shape: &ColumnType, key_type: Option<Type>| {
        let found = key_type.map_or(Some(type_name(shape)), |key_type| key_type_name(key_type, shape));
        untyped.extend(found.is_none().then(|| name.to_owned()));
        found.unwrap_or("VARCHAR")
    };
    let selected = match &reader.cells {
        Cells::Parquet { replaced, renamed } => {
            let clause = |word: &str, items: &[String]| {
                if items.is_empty() { String::new() } else { format!(" {word} ({})", items.join(", ")) }
            };
            vec![format!("*{}{}", clause("replace", replaced), clause("rename", renamed))]
        }
        Cells::Lines | Cells::WholeText { .. } if scanner.searches_text() => vec!["line".into()],
        Cells::Lines | Cells::WholeText { .. } => vec!["line as column0".into()],
        Cells::Delimited { names, picks, has_escapes } => {
            let column = |(at, name): (usize, &String)| {
                let key_type = picks
                    .iter()
                    .position(|&pick| pick == at)
                    .and_then(|pick| scanner.picked_columns().nth(pick)?.2);
                let text = if *has_escapes { unescaped(&format!("c{at}")) } else { format!("c{at}") };
                match typed(name, members.get(at).map_or(&ColumnType::Text, |(_, shape)| shape), key_type) {
                    "VARCHAR" => format!("{text} as {}", identifier(name)),
                    // DuckDB would move the cast of a bare column into its reader, and stop there at a bad cell.
                    found if key_type.is_some() => {
                        format!("{} as {}", cast(&format!("trim({text})"), name, found), identifier(name))
                    }
                    found => format!("try_cast(trim({text}) as {found}) as {}", identifier(name)),
                }
            };
            names.iter().enumerate().map(column).collect()
        }
        Cells::Json if members.is_empty() => vec!["json".into()],
        Cells::Json => {
            // DuckDB takes names that differ only in case for one, as we do.
            let firsts = members.iter().enumerate().filter(|(at, (name, _))| {
                !name.is_empty() && !members[..*at].iter().any(|(other, _)| other.eq_ignore_ascii_case(name))
            });
            let column = |(_, (name, _)): (usize, &(String, ColumnType))| {
                let mut shape = ColumnType::Null;
                let mut values = Vec::new();
                for (spelled, found) in members.iter().filter(|(other, _)| other.eq_ignore_ascii_case(name)) {
                    shape.add(found.clone());
                    values.push(format!(
                        "json -> {}",
                        literal(&format!("/{}", spelled.replace('~', "~0").replace('/', "~1")))
                    ));
                }
                let key_type = scanner
                    .picked_columns()
                    .find(|(_, found, _)| found.eq_ignore_ascii_case(name))
                    .and_then(|(.., found)| found);
                let structure = match shape {
                    ColumnType::List(_) | ColumnType::Object(_) | ColumnType::Json => structure(&shape),
                    // Numbers may be written as strings, which DuckDB casts.
                    ColumnType::Text if key_type.is_some_and(|found| found.word().is_some()) => {
                        typed(name, &ColumnType::Integer, key_type).into()
                    }
                    _ => typed(name, &shape, key_type).into(),
                };
                let values: Vec<String> = values.iter().map(|value| format!("({value})")).collect();
                let value = format!("coalesce({})", values.join(", "));
                if let Some(found @ ("UUID" | "TIMESTAMP" | "DATE")) =
                    structure.as_str().filter(|_| key_type.is_some())
                {
                    return format!(
                        "{} as {}",
                        cast(&format!("({value} ->> '$')"), name, found),
                        identifier(name)
                    );
                }
                match structure == "JSON" {
                    // As JSON, it would make DuckDB parse the text that other files have in this column.
                    true => format!("({value} ->> '$') as {}", identifier(name)),
                    false => format!(
                        "json_transform({value}, {}) as {}",
                        literal(&structure.to_string()),
                        identifier(name)
                    ),
                }
            };
            firsts.map(column).collect()
        }
    };
    (selected, untyped)
}

/// A key's text as a value of a type. Times become UTC, as they are to the index, whatever zone the session has.
fn key_cast(text: &str, type_name: &str, is_beside_instants: bool) -> String {
    let time = match type_name {
        "UUID" => return format!("try_cast(regexp_replace({text}, '^urn:uuid:', '', 'i') as UUID)"),
        // A cast to TIMESTAMP would drop an offset.
        "TIMESTAMP" => format!(
            r"case when regexp_matches({text}, ':\d\d(\.\d+)?[+-]\d\d') then make_timestamp(epoch_us(try_cast({text} as TIMESTAMPTZ))) else try_cast({text} as TIMESTAMP) end"
        ),
        "DATE" if is_beside_instants => format!("try_cast({text} as TIMESTAMP)"),
        _ => return format!("try_cast({text} as {type_name})"),
    };
    if is_beside_instants { format!("(({time})::VARCHAR || '+00')::TIMESTAMPTZ") } else { time }
}

/// The type of a key's column whose values have this shape, unless DuckDB would read some otherwise than we do.
fn key_type_name(key_type: Type, shape: &ColumnType) -> Option<&'static str> {
    let is_number =
        matches!(shape, ColumnType::Null | ColumnType::Integer | ColumnType::HugeInteger | ColumnType::Real);
    match key_type.id() {
        TypeId::U64 => is_number.then_some("UBIGINT"),
        TypeId::I64 => is_number.then_some("BIGINT"),
        TypeId::U128 => is_number.then_some("UHUGEINT"),
        TypeId::F64 | TypeId::MixedFloat => is_number.then_some("DOUBLE"),
        TypeId::F32 | TypeId::F16 => is_number.then_some("FLOAT"),
        TypeId::Timestamp if *shape == ColumnType::Null => Some("TIMESTAMP"),
        TypeId::Timestamp => (*shape != ColumnType::Text).then(|| type_name(shape)),
        TypeId::TimeMs | TypeId::TimeUs | TypeId::TimeNs => Some(if is_number { "BIGINT" } else { "TIME" }),
        TypeId::Uuid => Some("UUID"),
        TypeId::String | TypeId::Hex | TypeId::Ip => Some("VARCHAR"),
    }
}

/// A cell of COPY text without its escapes. NUL, which such text never has, stands for a backslash meanwhile.
fn unescaped(column: &str) -> String {
    let replaced = |text: String, (letter, code): (u8, u8)| {
        format!("replace({text}, {}, chr({code}))", literal(&format!("\\{}", char::from(letter))))
    };
    let without = [(b'\\', 0)].into_iter().chain(COPY_ESCAPES).fold(column.to_owned(), replaced);
    format!(r"replace({without}, chr(0), '\')")
}
