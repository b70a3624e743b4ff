//! The narrowest type that holds all values of a column of text or of JSON.

use anyhow::Result;

use crate::keys::formats::json::name_of;
use crate::keys::types::timestamp_spelling::read_usual;
use crate::logs::json::{scan, unescaped};

/// Objects that have more names than this are maps, and stay JSON.
const MAX_MEMBERS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Null,
    Boolean,
    /// These three are each wider than the one before.
    Integer,
    HugeInteger,
    Real,
    Date,
    Timestamp,
    Text,
    List(Box<ColumnType>),
    Object(Vec<(String, ColumnType)>),
    /// Values of several kinds.
    Json,
}

/// Whether a text is like `2024-03-04T15:30:00`, perhaps with decimals, and with `+01`, `+0100` or `+01:00` after it.
fn is_usual_with_offset(text: &[u8]) -> bool {
    let sign = text.iter().rposition(|byte| matches!(byte, b'+' | b'-')).unwrap_or(0);
    let (local, offset) = text.split_at(sign);
    let digits = offset.iter().filter(|byte| byte.is_ascii_digit()).count();
    read_usual(local).is_some() && matches!((offset.len(), digits), (3, 2) | (5, 4) | (6, 4))
}

impl ColumnType {
    /// Digits with zeros in front are a code, and stay text.
    pub fn of_text(text: &[u8]) -> Self {
        let Ok(spelled) = str::from_utf8(text) else { return Self::Text };
        let digits = spelled.strip_prefix('-').unwrap_or(spelled);
        match digits.as_bytes() {
            b"true" | b"false" => Self::Boolean,
            _ if read_usual(text).is_some_and(|(_, unit)| unit >= 1000) => Self::Timestamp,
            _ if text.len() == 10 && read_usual(&[text, b"T00:00:00"].concat()).is_some() => Self::Date,
            [b'0', b'0'..=b'9', ..] => Self::Text,
            [b'0'..=b'9', ..] => Self::of_number(spelled),
            _ => Self::Text,
        }
    }

    fn of_number(spelled: &str) -> Self {
        match spelled.parse::<i128>() {
            Ok(value) if i64::try_from(value).is_ok() => Self::Integer,
            Ok(_) => Self::HugeInteger,
            Err(_) if spelled.contains(['.', 'e', 'E', 'N', 'I']) && spelled.parse::<f64>().is_ok() => {
                Self::Real
            }
            Err(_) => Self::Text,
        }
    }

    /// For a cell that is known to be a number or a time.
    pub(super) fn of_key(text: &[u8]) -> Self {
        let spelled = String::from_utf8_lossy(text.trim_ascii());
        match (Self::of_number(&spelled), Self::of_text(spelled.as_bytes())) {
            (Self::Text, Self::Text) if is_usual_with_offset(spelled.as_bytes()) => Self::Timestamp,
            (Self::Text, Self::Text) if read_usual(spelled.as_bytes()).is_some() => Self::Timestamp,
            (Self::Text, other) => other,
            (number, _) => number,
        }
    }

    /// Widens it to hold `other` too.
    pub fn add(&mut self, other: Self) {
        use ColumnType::{Date, HugeInteger, Integer, Json, List, Null, Object, Real, Text, Timestamp};
        match (&mut *self, other) {
            (_, Null) | (Real, Integer | HugeInteger) | (HugeInteger, Integer) | (Timestamp, Date) => {}
            (Null, other)
            | (Integer, other @ HugeInteger)
            | (Integer | HugeInteger, other @ Real)
            | (Date, other @ Timestamp) => *self = other,
            (List(ours), List(theirs)) => ours.add(*theirs),
            (Object(_), Object(theirs)) => {
                theirs.into_iter().for_each(|(name, shape)| self.add_member(name, shape))
            }
            (List(_) | Object(_) | Json, _) | (_, List(_) | Object(_) | Json) => *self = Json,
            (ours, theirs) if *ours == theirs => {}
            _ => *self = Text,
        }
    }

    fn add_member(&mut self, name: String, shape: Self) {
        let Self::Object(members) = self else { return };
        match members.iter().position(|(known, _)| *known == name) {
            Some(at) => members[at].1.add(shape),
            None if members.len() < MAX_MEMBERS => members.push((name, shape)),
            None => *self = Self::Json,
        }
    }

    pub(super) fn add_json(&mut self, json: &[u8]) -> Result<()> {
        let mut members = Vec::new();
        scan(json, &mut members)?;
        let shape_of = |value: &[u8]| {
            let mut shape = Self::Null;
            shape.add_json(value).map(|()| shape)
        };
        let shape = match json {
            b"null" => Self::Null,
            [b't' | b'f', ..] => Self::Boolean,
            [b'"', ..] => match Self::of_text(&unescaped(json)?) {
                time @ (Self::Date | Self::Timestamp) => time,
                _ => Self::Text,
            },
            [b'[', ..] => {
                let mut element = Self::Null;
                members.iter().try_for_each(|member| element.add_json(member.value))?;
                Self::List(Box::new(element))
            }
            [b'{', ..] => {
                let member =
                    |at: usize| Ok((name_of(&members, at).unwrap_or_default(), shape_of(members[at].value)?));
                Self::Object((0..members.len()).map(member).collect::<Result<_>>()?)
            }
            number => Self::of_number(&String::from_utf8_lossy(number)),
        };
        self.add(shape);
        Ok(())
    }
}
