//! JSON Lines: an object, an array or a lone value on each line. Numbers are passed on as they are
//! written, so that none goes through a float.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::input::Input;
use super::lines::Lines;
use super::request::{MAX_PICKS, Request, Row, RowSink, numbered};
use crate::keys::cell::Cell;

/// The deepest nesting that the JSON parser takes.
const MAX_DEPTH: usize = 127;

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields in their order, repeated names included.
struct Fields<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Each;
        impl<'de> Visitor<'de> for Each {
            type Value = Fields<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let fields = std::iter::from_fn(|| map.next_entry().transpose());
                fields
                    .map(|field| field.map(|(Text(name), value)| (name, value)))
                    .collect::<Result<_, _>>()
                    .map(Fields)
            }
        }
        deserializer.deserialize_map(Each)
    }
}

/// The elements of an array are named by their numbers, and so is a lone value.
fn fields(json: &[u8]) -> serde_json::Result<Vec<(Cow<'_, str>, &RawValue)>> {
    let values = match json.trim_ascii_start().first() {
        Some(b'{') => return serde_json::from_slice(json).map(|Fields(fields)| fields),
        Some(b'[') => serde_json::from_slice(json)?,
        _ => vec![serde_json::from_slice(json)?],
    };
    Ok((1..).map(|number: usize| number.to_string().into()).zip(values).collect())
}

/// The field of that name, or that at the end of a path such as `user.id`.
fn find<'a>(among: &[(Cow<str>, &'a RawValue)], name: &str) -> Result<Option<&'a RawValue>> {
    for same in [str::eq, str::eq_ignore_ascii_case] {
        let mut named = among.iter().filter(|(own, _)| same(own, name));
        if let Some((_, value)) = named.next() {
            ensure!(named.next().is_none(), "several fields are named `{name}`; remove all but one");
            return Ok(Some(value));
        }
    }
    let Some((outer, inner)) = name.split_once('.') else { return Ok(None) };
    match find(among, outer)?.filter(|value| value.get().starts_with(['{', '['])) {
        Some(value) => find(&fields(value.get().as_bytes())?, inner),
        None => Ok(None),
    }
}

/// Whether text that has no stated format is to be read as JSON. A string key can be any line.
pub fn is_meant(input: &Input, request: &Request) -> bool {
    let start = input.head.iter().copied().filter(|byte| byte.is_ascii_graphic()).take(2);
    let is_object = start.eq(*b"{\"");
    let is_named = [".jsonl", ".ndjson"].iter().any(|suffix| input.name.ends_with(suffix));
    if request.verbatim != [true] || request.source.column.is_some() {
        return is_named || is_object;
    }
    let first = input.head.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_a_key =
        fields(first).is_ok_and(|fields| (1..=1 + usize::from(request.is_ranges)).contains(&fields.len()));
    if is_object && !(is_named && is_a_key) {
        (request.source.notify)(
            "its lines look like JSON, and each is read as one key; to read a field, pass --column",
        );
    }
    is_named && is_a_key
}

pub fn read(input: Input, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    let mut lines = Lines::new(input.into_text(request.source.encoding));
    let (mut names, mut has_begun) = (None, false);
    // Rows with a null say nothing of their column's type, so they wait for one that does.
    let mut waiting = Vec::new();
    loop {
        let number = lines.number + 1;
        let line = match lines.buffered() {
            Some(line) if line.trim_ascii().is_empty() => continue,
            Some(line) => line,
            None => match sink.pause().and_then(|()| lines.refill())? {
                true => continue,
                false => break,
            },
        };
        let values = values_of(line, &mut names, request).with_context(|| format!("line {number}"))?;
        let own: Vec<_> = values.iter().filter(|_| !has_begun).map(|value| own_type(*value)).collect();
        if !has_begun && request.verbatim.is_empty() && own.contains(&None) {
            waiting.push(number);
            continue;
        } else if !has_begun {
            has_begun = true;
            sink.begin(&own)?;
            waiting.drain(..).try_for_each(|number| {
                sink.row(Row {
                    cells: &[Cell::Null; MAX_PICKS][..own.len()],
                    text: b"",
                    place: ("line", number),
                })
            })?;
        }
        let texts: Vec<_> = values
            .into_iter()
            .map(text_of)
            .collect::<Result<_>>()
            .with_context(|| format!("line {number}"))?;
        let cells: Vec<_> = texts
            .iter()
            .map(|text| text.as_ref().map_or(Cell::Null, |text| Cell::of_text(text.as_bytes())))
            .collect();
        sink.row(Row { cells: &cells, text: line, place: ("line", number) })?;
    }
    ensure!(
        waiting.is_empty(),
        "no line has a value for `{}`; check --column",
        names.unwrap_or_default().join(",")
    );
    Ok(())
}

/// The picked values of a line. The first line settles their `names`.
fn values_of<'a>(
    line: &'a [u8],
    names: &mut Option<Vec<String>>,
    request: &Request,
) -> Result<Vec<Option<&'a RawValue>>> {
    const NO_JSON: &str =
        "it is not JSON that can be read; write one value on each line, nested less deeply than 128 levels";
    if line.iter().filter(|byte| matches!(byte, b'[' | b'{')).count() > MAX_DEPTH {
        serde_json::from_slice::<serde_json::Value>(line).context(NO_JSON)?;
    }
    let fields = fields(line).context(NO_JSON)?;
    let own = |place: usize| fields.get(place).map(|(name, _)| name.to_string());
    let names = match (names, &request.source.column) {
        (Some(names), _) => names,
        (none, None) => none.insert(
            request
                .picks_among(&(0..fields.len()).filter_map(own).collect::<Vec<_>>())?
                .into_iter()
                .filter_map(own)
                .collect(),
        ),
        (none, Some(column)) if find(&fields, column)?.is_some() => none.insert(vec![column.clone()]),
        (none, Some(column)) => none.insert(
            column
                .split(',')
                .take(MAX_PICKS)
                .map(|part| numbered(part).and_then(own).unwrap_or(part.trim().into()))
                .collect(),
        ),
    };
    let is_whole = request.source.column.is_some() || fields.len() <= names.len();
    ensure!(is_whole, "it has more fields than the first line; pick with --column");
    let values: Vec<_> = names.iter().map(|name| find(&fields, name)).collect::<Result<_>>()?;
    // A misspelt name must not pass for an open end.
    ensure!(
        !request.is_ranges || values.iter().any(Option::is_some),
        "it has no field `{}`; check --column",
        names.join(",")
    );
    Ok(values)
}

fn own_type(value: Option<&RawValue>) -> Option<&'static str> {
    match value?.get() {
        "null" => None,
        text if text.starts_with('"') => Some("string"),
        number if number.contains(['.', 'e', 'E']) => Some("f64"),
        number => Some(if number.starts_with('-') { "i64" } else { "u64" }),
    }
}

fn text_of(value: Option<&RawValue>) -> Result<Option<Cow<'_, str>>> {
    Ok(match value.map(RawValue::get) {
        None | Some("null") => None,
        Some(text) if text.starts_with('"') => {
            Some(serde_json::from_str::<Text>(text).context("a string has half a character; correct it")?.0)
        }
        Some(text) if text.starts_with(['{', '[']) => {
            bail!("the field holds an object or an array; name a value inside it, as in --column user.id")
        }
        Some(text) => Some(text.into()),
    })
}
