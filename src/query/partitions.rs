//! The columns that Hive-style writers put into the names of folders, as in `day=2024-03-01/`.

use std::path::Path;

use serde_json::Value;

use crate::keys::ColumnType;

pub const NULLS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

#[derive(Clone)]
pub struct Partition {
    pub name: String,
    pub value: Option<String>,
}

fn percent_decoded(text: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some(&byte) = rest.split_off_first() {
        let code = rest
            .get(..2)
            .filter(|_| byte == b'%')
            .and_then(|hex| u8::from_str_radix(str::from_utf8(hex).ok()?, 16).ok());
        bytes.push(code.unwrap_or(byte));
        rest = &rest[if code.is_some() { 2 } else { 0 }..];
    }
    String::from_utf8_lossy(&bytes).into()
}

/// Those of the folders of `file` that the `index` is not in. Both paths are absolute.
pub fn of(file: &Path, index: &Path) -> Vec<Partition> {
    let mut all: Vec<Partition> = Vec::new();
    for folder in file.ancestors().skip(1).take_while(|folder| !index.starts_with(folder)) {
        let Some((name, value)) = folder.file_name().and_then(|name| name.to_str()?.split_once('=')) else {
            continue;
        };
        if !name.is_empty() && !all.iter().any(|inner| inner.name.eq_ignore_ascii_case(name)) {
            let value = (!NULLS.contains(&value)).then(|| percent_decoded(value));
            all.insert(0, Partition { name: name.into(), value });
        }
    }
    all
}

impl Partition {
    pub fn shape(&self) -> ColumnType {
        match self.value.as_ref().map(|value| ColumnType::of_text(value.as_bytes())) {
            None => ColumnType::Null,
            Some(typed @ (ColumnType::Integer | ColumnType::Date | ColumnType::Timestamp)) => typed,
            Some(_) => ColumnType::Text,
        }
    }

    /// As a member of a JSON object.
    pub fn member(&self) -> String {
        let value = match (&self.value, self.shape()) {
            (Some(digits), ColumnType::Integer) => digits.clone(),
            (value, _) => Value::from(value.as_deref()).to_string(),
        };
        format!("{}:{value}", Value::from(&*self.name))
    }
}
