//! From a line's fields to the cell that a name or a path picks.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};

use crate::keys::cell::{Cell, Precision, tidy};
use crate::keys::types::{self, Type};
use crate::logs::json::{Field, scan, unescaped};

/// The objects in which MongoDB's Extended JSON wraps a value, with the key type that each implies.
const WRAPPERS: [(&str, Type); 7] = [
    ("$numberLong", types::I64),
    ("$numberInt", types::I64),
    ("$numberDouble", types::F64),
    ("$numberDecimal", types::F64),
    ("$date", types::TIMESTAMP),
    ("$oid", types::HEX),
    ("$uuid", types::UUID),
];

/// Where a path ends.
#[derive(Clone, Copy)]
pub enum Found<'a> {
    Value(&'a [u8]),
    Absent,
    /// It leads into a value that is not an object, and so has no field of that name.
    Blocked,
}

/// The name of the field at `place`. Those that have none go by their numbers.
pub fn name_of(fields: &[Field], place: usize) -> Option<String> {
    Some(match fields.get(place)?.name {
        [] => (place + 1).to_string(),
        name => String::from_utf8_lossy(&unescaped(name).ok()?).into(),
    })
}

/// The field of that name, or that at the end of a path such as `user.id`.
#[inline(always)]
pub fn find<'a>(fields: &[Field<'a>], name: &str) -> Result<Found<'a>> {
    let mut found = Found::Absent;
    let mut count = 0;
    for field in fields {
        // A name with escapes is longer than what it stands for.
        let is_it = match field.name.len().checked_sub(name.len() + 2) {
            Some(0) => field.name[1..].iter().zip(name.as_bytes()).all(|(a, b)| a == b),
            Some(_) => field.has_escaped_name && *unescaped(field.name)? == *name.as_bytes(),
            None => false,
        };
        if is_it {
            (found, count) = (Found::Value(field.value), count + 1);
        }
    }
    ensure!(count <= 1, "several fields are named `{name}`; remove all but one");
    if count == 1 { Ok(found) } else { find_loosely(fields, name) }
}

/// By number, by a name in another case, or by a path.
fn find_loosely<'a>(fields: &[Field<'a>], name: &str) -> Result<Found<'a>> {
    if fields.first().is_some_and(|first| first.name.is_empty())
        && let Some(element) =
            name.parse::<usize>().ok().and_then(|number| fields.get(number.checked_sub(1)?))
    {
        return Ok(Found::Value(element.value));
    }
    let is_named = |field: &&Field| {
        !field.name.is_empty()
            && unescaped(field.name).is_ok_and(|own| own.eq_ignore_ascii_case(name.as_bytes()))
    };
    let mut named = fields.iter().filter(is_named);
    if let Some(field) = named.next() {
        ensure!(named.next().is_none(), "several fields are named `{name}`; remove all but one");
        return Ok(Found::Value(field.value));
    }
    let Some((outer, inner)) = name.split_once('.') else { return Ok(Found::Absent) };
    match find(fields, outer)? {
        Found::Value(b"null") => Ok(Found::Value(b"null")),
        Found::Value(value @ [opening @ (b'{' | b'['), ..]) => {
            let mut members = Vec::new();
            scan(value, &mut members)?;
            let is_list =
                *opening == b'[' && !members.is_empty() && !inner.starts_with(|c: char| c.is_ascii_digit());
            if is_list { Ok(Found::Blocked) } else { find(&members, inner) }
        }
        // MongoDB wraps only the values that need it.
        Found::Value(bare) if WRAPPERS.iter().any(|(wrapper, _)| *wrapper == inner) => Ok(Found::Value(bare)),
        Found::Value(_) => Ok(Found::Blocked),
        other => Ok(other),
    }
}

/// A cell whose text may have had to be unescaped.
pub enum Content<'a> {
    Cell(Cell<'a>),
    Unescaped(Vec<u8>),
}

impl Content<'_> {
    pub fn cell(&self) -> Cell<'_> {
        match self {
            Self::Cell(cell) => *cell,
            Self::Unescaped(text) => Cell::Text(text),
        }
    }
}

/// The value inside one of MongoDB's wrappers, and the key type that it implies.
fn unwrapped(object: &[u8]) -> Option<(&[u8], Type)> {
    let mut fields = Vec::new();
    scan(object, &mut fields).ok()?;
    let [Field { name, value, .. }] = fields[..] else { return None };
    let is_named =
        |(wrapper, _): &&(&str, Type)| name.get(1..name.len().saturating_sub(1)) == Some(wrapper.as_bytes());
    WRAPPERS.iter().find(is_named).map(|&(_, key_type)| (value, key_type))
}

#[inline]
pub fn content(value: &[u8]) -> Result<Content<'_>> {
    Ok(Content::Cell(match value {
        [b'"', ..] => match unescaped(value)? {
            Cow::Borrowed(text) => Cell::Text(text),
            Cow::Owned(text) => return Ok(Content::Unescaped(text)),
        },
        b"null" => Cell::Null,
        b"NaN" => Cell::Float(f64::NAN, Precision::Double),
        [b't' | b'f', ..] => Cell::Text(value),
        [b'[', ..] => bail!("the field holds an array; export its elements as rows"),
        [b'{', ..] => return wrapped_content(value),
        _ => Cell::Numeral(value),
    }))
}

fn wrapped_content(object: &[u8]) -> Result<Content<'_>> {
    let Some((inner, key_type)) = unwrapped(object) else {
        bail!("the field holds an object; name a value inside it, as in --column user.id")
    };
    let cell = match content(inner)? {
        Content::Cell(Cell::Text(digits)) if [types::I64, types::F64].contains(&key_type) => {
            Cell::Numeral(digits)
        }
        Content::Cell(Cell::Numeral(digits)) if key_type == types::TIMESTAMP => match tidy(digits).parse() {
            Ok(milliseconds) => Cell::time(milliseconds, 1_000_000),
            Err(_) => bail!("its $date is no whole number of milliseconds; correct it"),
        },
        other => return Ok(other),
    };
    Ok(Content::Cell(cell))
}

/// The key type that a value suggests for its column. A null suggests none.
pub fn own_type(value: &[u8]) -> Option<Type> {
    match value {
        b"null" | b"NaN" => None,
        [b'"', ..] => Some(types::STRING),
        [b'{', ..] => Some(unwrapped(value).map_or(types::U64, |(_, key_type)| key_type)),
        [b't' | b'f' | b'[', ..] => Some(types::U64),
        number if number.iter().any(|byte| b".eEI".contains(byte)) => Some(types::F64),
        number => Some(if number.starts_with(b"-") { types::I64 } else { types::U64 }),
    }
}
