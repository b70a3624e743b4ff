//! Some rows of a Parquet file as JSON, with all their columns, lists, maps and structs.
//!
//! Each column passes over the rows between them without making values. Its repetition and definition
//! levels then say where in the row's tree each value belongs (Melnik et al., "Dremel", VLDB 2010).

use std::io::Write;

use anyhow::{Context, Result, ensure};
use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

use super::column::Decoder;
use super::file::ParquetFile;
use super::footer::DAMAGED;
use crate::calendar::DAY;
use crate::keys::cell::{Cell, Precision};
use crate::keys::types::{self, End};
use crate::source::Extent;

/// The value of one field of the schema.
#[derive(Default)]
enum Node {
    #[default]
    Null,
    /// As JSON.
    Leaf(String),
    Group(Vec<Node>),
    Repeated(Vec<Node>),
}

/// The fields from the root to a column, each with its place in its group.
type Way<'a> = Vec<(usize, &'a Type)>;

fn ways_to_columns<'a>(group: &'a Type, way: &mut Way<'a>, all: &mut Vec<Way<'a>>) {
    for (place, field) in group.get_fields().iter().enumerate() {
        way.push((place, field));
        if field.is_group() {
            ways_to_columns(field, way, all)
        } else {
            all.push(way.clone())
        }
        way.pop();
    }
}

fn repetition(field: &Type) -> Repetition {
    Some(field.get_basic_info())
        .filter(|info| info.has_repetition())
        .map_or(Repetition::REQUIRED, |info| info.repetition())
}

/// Shows `visit` the `rows`, which ascend and are counted from 1 through the whole file.
pub fn records(file: Extent, mut rows: &[u64], visit: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let file = ParquetFile::open(file)?;
    let mut ways = Vec::new();
    let mut json = Vec::new();
    ways_to_columns(file.schema().root_schema(), &mut Vec::new(), &mut ways);
    for (group, before) in file.rows_before().into_iter().enumerate() {
        let Some(own @ [_, ..]) =
            rows.split_off(..rows.partition_point(|&row| row <= before + file.rows_in(group)))
        else {
            continue;
        };
        let mut decoders: Vec<_> =
            (0..ways.len()).map(|column| Decoder::new(&file, group, column)).collect::<Result<_>>()?;
        let mut passed = before;
        for &row in own {
            let mut root = Node::Group(Vec::new());
            for (decoder, way) in decoders.iter_mut().zip(&ways) {
                ensure!(decoder.decode((row - passed - 1) as usize, 1)? == 1, DAMAGED);
                add_column(&mut root, decoder, way).context(DAMAGED)?;
            }
            passed = row;
            json.clear();
            write(&root, file.schema().root_schema(), &mut json)?;
            visit(&json)?;
        }
    }
    ensure!(rows.is_empty(), "it has changed while it was read; run the command again");
    Ok(())
}

/// Puts the values that a decoder has of one row into that row's tree.
fn add_column(root: &mut Node, decoder: &Decoder, way: &Way) -> Option<()> {
    let booleans = decoder.booleans().iter().map(bool::to_string);
    let mut values = booleans.chain(decoder.cells().into_iter().map(json_of));
    // For each repeated field on the way, the element that values go into.
    let mut elements = vec![0; way.len() + 1];
    for at in 0..decoder.definitions.len().max(1) {
        let defined = decoder.definitions.get(at).copied().unwrap_or(0);
        let repeats = decoder.repetitions.get(at).copied().unwrap_or(0);
        if repeats > 0 {
            *elements.get_mut(repeats as usize)? += 1;
            elements[repeats as usize + 1..].fill(0);
        }
        let mut node = &mut *root;
        let mut level = 0;
        let mut depth = 0;
        for &(place, field) in way {
            if !matches!(node, Node::Group(_)) {
                *node = Node::Group(Vec::new());
            }
            let Node::Group(fields) = node else { return None };
            fields.resize_with(fields.len().max(place + 1), Node::default);
            node = &mut fields[place];
            level += i16::from(repetition(field) != Repetition::REQUIRED);
            if level > defined {
                break;
            }
            if repetition(field) == Repetition::REPEATED {
                depth += 1;
                if !matches!(node, Node::Repeated(_)) {
                    *node = Node::Repeated(Vec::new());
                }
                let Node::Repeated(list) = node else { return None };
                list.resize_with(list.len().max(elements[depth] + 1), Node::default);
                node = &mut list[elements[depth]];
            }
        }
        if defined == decoder.present {
            *node = Node::Leaf(values.next()?);
        }
    }
    Some(())
}

/// Writes one value of `field`. A list becomes an array of its elements, and a map an array of keys and values.
fn write(node: &Node, field: &Type, out: &mut Vec<u8>) -> Result<()> {
    match node {
        Node::Null => out.extend(b"null"),
        Node::Leaf(json) => out.extend(json.as_bytes()),
        Node::Repeated(_) => write_list(node, field, false, out)?,
        Node::Group(values) => {
            match (field.get_basic_info().converted_type(), field.get_fields(), &values[..]) {
                (kind @ (ConvertedType::LIST | ConvertedType::MAP), [inner], [list]) => {
                    let is_wrapper = inner.is_group()
                        && inner.get_fields().len() == 1
                        && inner.name() != "array"
                        && !inner.name().ends_with("_tuple");
                    write_list(list, inner, kind == ConvertedType::LIST && is_wrapper, out)?;
                }
                (_, fields, _) => {
                    out.push(b'{');
                    for (place, (field, value)) in fields.iter().zip(values).enumerate() {
                        write!(
                            out,
                            "{}{}:",
                            if place > 0 { "," } else { "" },
                            serde_json::Value::from(field.name())
                        )?;
                        if repetition(field) == Repetition::REPEATED {
                            write_list(value, field, false, out)
                        } else {
                            write(value, field, out)
                        }?;
                    }
                    out.push(b'}');
                }
            }
        }
    }
    Ok(())
}

/// With `unwraps`, each element is a group around the one value that is meant.
fn write_list(list: &Node, field: &Type, unwraps: bool, out: &mut Vec<u8>) -> Result<()> {
    out.push(b'[');
    for (place, element) in
        if let Node::Repeated(elements) = list { &elements[..] } else { &[] }.iter().enumerate()
    {
        out.extend(&b","[..place.min(1)]);
        match element {
            Node::Group(only) if unwraps && only.len() == 1 => write(&only[0], &field.get_fields()[0], out),
            _ => write(element, field, out),
        }?;
    }
    out.push(b']');
    Ok(())
}

/// Numbers keep all their digits. Times are as RFC 3339 has them, and bytes that are no text are hex.
fn json_of(cell: Cell) -> String {
    let as_key = |key_type: types::Type| Some(key_type.show(&key_type.parse(cell, End::Key).ok()?));
    let text = match cell {
        Cell::Null => None,
        Cell::Integer(value) => return value.to_string(),
        Cell::Decimal(spelled) => return positional(spelled),
        Cell::Float(value, Precision::Double) if value.is_finite() => return format!("{value:?}"),
        Cell::Float(value, _) if value.is_finite() => return format!("{:?}", value as f32),
        Cell::Float(value, _) => Some(value.to_string().replace("inf", "Infinity")),
        Cell::Text(text) | Cell::Numeral(text) => Some(String::from_utf8_lossy(text).into_owned()),
        Cell::Bytes(bytes) => Some(bytes.iter().map(|byte| format!("{byte:02x}")).collect()),
        Cell::Uuid(_) => as_key(types::UUID),
        Cell::Time { unit: DAY, .. } => as_key(types::TIMESTAMP).map(|time| time.replace("T00:00:00Z", "")),
        Cell::Time { nanos, .. } => as_key(types::TIMESTAMP).or(Some(format!("{nanos} ns"))),
        Cell::TimeOfDay { .. } => as_key(types::TIME_NS),
    };
    serde_json::Value::from(text).to_string()
}

/// `225e-2` as `2.25`.
fn positional(spelled: &str) -> String {
    let Some((digits, Ok(scale @ ..1000))) =
        spelled.split_once("e-").map(|(digits, scale)| (digits, scale.parse::<usize>()))
    else {
        return spelled.into();
    };
    let (sign, digits) = digits.split_at(usize::from(digits.starts_with('-')));
    let padded = format!("{digits:0>width$}", width = scale + 1);
    format!("{sign}{}.{}", &padded[..padded.len() - scale], &padded[padded.len() - scale..])
}
