//! From the flags of an index to its fields.

use std::str::FromStr;

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::keys::types::{self, IP, TIMESTAMP, UUID};
use crate::keys::{Columns, KeySpace, Pattern, Spec};
use crate::logs::Clock;
use crate::scan::{Field, Origin, Scanner};

/// `--field NAME[:TYPE][=REGEX]`.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct FieldFlag {
    pub name: String,
    pub key_type: Option<String>,
    pub pattern: Option<String>,
}

impl FromStr for FieldFlag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (head, pattern) =
            text.split_once('=').map_or((text, None), |(head, pattern)| (head, Some(pattern)));
        let (name, key_type) =
            match head.rsplit_once(':').map(|(name, last)| (name, last, last.parse::<Columns>())) {
                Some((name, last, Ok(_))) => (name, Some(last.trim().to_lowercase())),
                Some((.., Err(cause))) if pattern.is_some() => return Err(cause),
                // A column's name may have a colon.
                _ => (head, None),
            };
        if name.trim().is_empty() || pattern == Some("") {
            return Err("write NAME, NAME:TYPE, NAME=REGEX or NAME:TYPE=REGEX".into());
        }
        Ok(Self { name: name.trim().into(), key_type, pattern: pattern.map(String::from) })
    }
}

/// A field, with what the flags say of its keys.
#[derive(Clone)]
pub struct Definition {
    pub field: Field,
    pub spec: Spec,
    /// Its type was given as `time`, which is a timestamp unless the values are times of day.
    pub is_some_time: bool,
    /// Where its values are, in words.
    pub source: String,
}

impl Definition {
    fn new(name: &str, origin: Origin, source: String, columns: Option<Columns>) -> Self {
        let field = Field {
            name: name.into(),
            origin,
            columns: columns.clone(),
            epoch: None,
            skips_nulls: true,
            is_declared: true,
            learned: Default::default(),
        };
        // Files that are yet to come may have longer strings, so those are not cut to what tells some apart.
        Self { field, spec: Spec { columns, grows: true, ..Spec::default() }, is_some_time: false, source }
    }

    fn of_flag(flag: &FieldFlag) -> Result<Self> {
        let is_some_time = flag.key_type.as_deref() == Some("time");
        let columns = flag.key_type.as_deref().filter(|_| !is_some_time).map(parsed_columns).transpose()?;
        let arity = columns.as_ref().map_or(1, |columns| columns.types().len());
        let (origin, source) = match &flag.pattern {
            Some(pattern) => pattern_origin(pattern, arity)?,
            None => (
                Origin::Columns(flag.name.splitn(arity, ',').map(String::from).collect()),
                format!("column {}", flag.name),
            ),
        };
        ensure!(
            !matches!(&origin, Origin::Columns(names) if names.len() < arity),
            "its type has {arity} columns; name as many"
        );
        Ok(Self { is_some_time, ..Self::new(&flag.name, origin, source, columns) })
    }

    /// Whether both give the same keys the same images.
    pub fn is_like(&self, other: &Self) -> bool {
        let essence = |own: &Self| {
            let Spec { columns, key_bytes, resolution, .. } = own.spec.clone();
            (own.source.clone(), own.is_some_time, own.field.epoch, columns, key_bytes, resolution)
        };
        self.field.name == other.field.name && essence(self) == essence(other)
    }
}

fn parsed_columns(names: &str) -> Result<Columns> {
    names.parse().map_err(|cause: String| anyhow!(cause))
}

fn pattern_origin(text: &str, arity: usize) -> Result<(Origin, String)> {
    let pattern = Pattern::new(text)
        .map_err(|error| anyhow!("the pattern is no regular expression; correct it\n{error}"))?;
    ensure!(
        pattern.has_groups_for(arity),
        "the key has {arity} columns; give the pattern a group in parentheses for each"
    );
    Ok((Origin::Pattern(pattern), format!("pattern {text}")))
}

impl Settings {
    /// Whether the reading flags give a field of their own.
    pub fn has_key(&self) -> bool {
        let source = &self.keys.source;
        self.fields.is_empty() && !self.logs
            || self.keeps_bare_key
            || source.column.is_some()
            || source.pattern.is_some()
    }

    /// A `--field` that has the name of the recorded `--column` takes its place.
    pub fn give_way_to_field(&mut self) {
        if self.fields.iter().any(|field| Some(&field.name) == self.keys.source.column.as_ref()) {
            self.keys.source.column = None;
        }
    }

    /// The field of `--column` or `--pattern`, or of files that are just keys.
    fn key_definition(&self) -> Result<Definition> {
        let source = &self.keys.source;
        let columns = self.keys.key_type.as_deref().map(parsed_columns).transpose()?;
        let arity = columns.as_ref().map_or(1, |columns| columns.types().len());
        let is_alone = self.fields.is_empty() && !self.logs;
        let has_columns = self.fields.iter().any(|field| field.pattern.is_none());
        let (origin, words) = match (&source.pattern, &source.column) {
            (Some(pattern), _) => pattern_origin(pattern, arity)?,
            (None, Some(column)) => {
                let names: Vec<String> = column.split(',').map(|name| name.trim().into()).collect();
                // Whether a comma is part of a name shows only in each file.
                let origin = if is_alone && names.len() > 1 { Origin::Key } else { Origin::Columns(names) };
                (origin, format!("column {column}"))
            }
            (None, None) if is_alone => (Origin::Key, "the whole row".into()),
            (None, None) if has_columns => (
                Origin::Columns((1..=arity).map(|number| number.to_string()).collect()),
                "the whole row".into(),
            ),
            (None, None) => (pattern_origin(".+", 1)?.0, "the whole row".into()),
        };
        let mut own = Definition::new(source.column.as_deref().unwrap_or("key"), origin, words, columns);
        own.field.is_declared = false;
        own.field.skips_nulls = self.skip_nulls || self.skips_bad_rows() || source.pattern.is_some();
        Ok(own)
    }

    /// All fields: that of the reading flags, those of `--logs`, and those of `--field`.
    pub fn definitions(&self) -> Result<Vec<Definition>> {
        let mut all = Vec::from_iter(self.has_key().then(|| self.key_definition()).transpose()?);
        let of_logs = [
            ("time", Origin::Time, "each entry's time", TIMESTAMP),
            ("ip", Origin::Addresses, "every address", IP),
            ("uuid", Origin::Uuids, "every UUID", UUID),
        ];
        for (name, origin, source, key_type) in of_logs.into_iter().filter(|_| self.logs) {
            let mut own = Definition::new(name, origin, source.into(), Some(Columns::of_one(key_type)));
            own.spec.resolution = (key_type == TIMESTAMP).then(|| "1s".into());
            all.push(own);
        }
        let built_in = all.len();
        for flag in &self.fields {
            all.push(Definition::of_flag(flag).with_context(|| format!("--field {}", flag.name))?);
        }
        for (at, own) in all.iter().enumerate() {
            ensure!(
                all[..at].iter().all(|other| other.field.name != own.field.name),
                "two fields are named `{}`; give each its own name",
                own.field.name
            );
        }
        self.apply_key_flags(&mut all, built_in)?;
        all.iter_mut().zip(&self.learned).for_each(|(own, learned)| own.field.learned = learned.clone());
        Ok(all)
    }

    /// `--key-type` and its like are for the field of the reading flags, or else for each `--field` that they fit.
    fn apply_key_flags(&self, all: &mut [Definition], built_in: usize) -> Result<()> {
        let flags = &self.keys;
        let is_time = |own: &Definition| {
            own.is_some_time || own.spec.columns.as_ref().is_some_and(|columns| columns.last() == TIMESTAMP)
        };
        let has_stated_time = all[built_in..].iter().any(is_time);
        let own = if self.has_key() { 0..1 } else { built_in..all.len() };
        let is_only = own.len() == 1;
        let mut unused = [
            flags.key_type.is_some(),
            flags.key_bytes.is_some(),
            flags.resolution.is_some(),
            flags.source.epoch.is_some(),
        ];
        unused[0] &= !self.has_key();
        for (at, definition) in
            all.iter_mut().enumerate().filter(|(at, _)| own.contains(at) || *at >= built_in)
        {
            if own.contains(&at) {
                if let (Some(names), None, false) =
                    (&flags.key_type, &definition.spec.columns, definition.is_some_time)
                {
                    definition.spec.columns = Some(parsed_columns(names)?);
                    definition.field.columns = definition.spec.columns.clone();
                    unused[0] = false;
                }
                let last = if definition.is_some_time {
                    Some(TIMESTAMP)
                } else {
                    definition.spec.columns.as_ref().map(Columns::last)
                };
                let takes_length = |text: &String| {
                    last.is_some_and(|last| last.width().is_some() && last.parse_length(text).is_ok())
                };
                definition.spec.key_bytes =
                    flags.key_bytes.filter(|_| is_only || last.is_some_and(|last| last.width().is_none()));
                definition.spec.resolution =
                    flags.resolution.clone().filter(|text| is_only || takes_length(text));
                unused[1] &= definition.spec.key_bytes.is_none();
                unused[2] &= definition.spec.resolution.is_none();
            }
            if is_time(definition) || own.contains(&at) && is_only && !has_stated_time {
                definition.field.epoch = flags.source.epoch;
                unused[3] = false;
            }
        }
        match ["--key-type", "--key-bytes", "--resolution", "--epoch"]
            .iter()
            .zip(unused)
            .find(|(_, is_unused)| *is_unused)
        {
            Some((flag, _)) => Err(anyhow!(
                "{flag} fits no field; leave it out, or give its field a type, as in --field NAME:TYPE"
            )),
            None => Ok(()),
        }
    }

    /// What reads the fields. Those that have one of these `spaces` take their types from it.
    pub fn scanner(&self, spaces: &[Option<KeySpace>], notify: fn(&str)) -> Result<Scanner> {
        let mut fields: Vec<Field> = self.definitions()?.into_iter().map(|own| own.field).collect();
        for (field, space) in fields.iter_mut().zip(spaces) {
            field.columns = space.as_ref().map(|space| space.columns.clone()).or(field.columns.take());
            field.epoch = field.epoch.filter(|_| {
                !field.is_declared || field.columns.as_ref().is_none_or(|own| own.last() == types::TIMESTAMP)
            });
        }
        let mut source = self.keys.source.checked(notify)?;
        source.warned = Some(Default::default());
        ensure!(
            self.logs || self.time_formats.is_empty() && self.time_zone.is_none(),
            "--time-format and --time-zone are for the times of --logs; add that, or leave them out"
        );
        Ok(Scanner {
            source,
            fields,
            clock: self
                .logs
                .then(|| Clock::new(&self.time_formats, self.time_zone.as_deref()))
                .transpose()?,
            skips_bad_rows: self.skips_bad_rows(),
            counts_leaves: self.counts_leaves || self.reader == 0,
            piece_bytes: self.block_bytes() as usize,
        })
    }
}
