//! From the flags of an index to its fields.

use std::str::FromStr;

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::keys::types::{self, IP, TIMESTAMP, UUID};
use crate::keys::{Columns, KeySpace, Pattern, Spec};
use crate::logs::{Clock, TimeFormats};
use crate::scan::{Field, Origin, Scanner};

const WORDS: &str = "(words)";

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
        let essence = |definition: &Self| {
            let Spec { columns, key_bytes, resolution, .. } = definition.spec.clone();
            (
                definition.source.clone(),
                definition.is_some_time,
                definition.field.epoch,
                columns,
                key_bytes,
                resolution,
            )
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
        self.fields.is_empty() && !self.has_text_keys()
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
        let is_alone = self.fields.is_empty() && !self.has_text_keys();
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
        let mut definition =
            Definition::new(source.column.as_deref().unwrap_or("key"), origin, words, columns);
        definition.field.is_declared = false;
        definition.field.skips_nulls = self.skip_nulls || self.skips_bad_rows() || source.pattern.is_some();
        Ok(definition)
    }

    /// The name, the origin, the source in words and the type of each field that `--logs` gives.
    pub(super) fn log_fields(
        &self,
    ) -> impl Iterator<Item = (&'static str, Origin, &'static str, types::Type)> {
        let all = [
            ("time", Origin::Time, "each entry's time", TIMESTAMP),
            ("ip", Origin::Addresses, "every address", IP),
            ("uuid", Origin::Uuids, "every UUID", UUID),
        ];
        all.into_iter().filter(|(name, ..)| self.logs && !self.dropped.iter().any(|dropped| dropped == name))
    }

    /// Removes the field of this name, and any flag that was only for it. Returns the number that it had.
    pub(super) fn drop_field(&mut self, name: &str) -> Result<usize> {
        let mut kept = self.definitions()?;
        let names: Vec<&str> = kept.iter().map(|definition| &*definition.field.name).collect();
        let number =
            names.iter().position(|known| *known == name).or(self.words_field().filter(|_| name == "words"));
        let number = number
            .with_context(|| format!("the index has no such field; it has `{}`", names.join("`, `")))?;
        ensure!(kept.len() > 1, "it is the index's only field; remove the index instead");
        let dropped = kept.remove(number).field;
        match dropped.origin {
            Origin::Words => self.words = None,
            Origin::Time | Origin::Addresses | Origin::Uuids => self.dropped.push(dropped.name),
            _ if dropped.is_declared => self.fields.retain(|flag| flag.name != dropped.name),
            _ => {
                (self.keeps_bare_key, self.keys.source.column, self.keys.source.pattern) = (false, None, None)
            }
        }
        self.learned = kept.iter().map(|definition| definition.field.learned.clone()).collect();
        let without_flags = |flags: u32| {
            let mut settings = self.clone();
            let keys = &mut settings.keys;
            keys.key_type.take_if(|_| flags & 1 != 0);
            keys.key_bytes.take_if(|_| flags & 2 != 0);
            keys.resolution.take_if(|_| flags & 4 != 0);
            keys.source.epoch.take_if(|_| flags & 8 != 0);
            settings
        };
        let keeps_others = |settings: &Self| {
            settings.definitions().is_ok_and(|left| {
                left.len() == kept.len() && left.iter().zip(&kept).all(|(a, b)| a.is_like(b))
            })
        };
        *self = (0..16)
            .map(without_flags)
            .find(keeps_others)
            .context("the other fields rest on it; index again without it")?;
        Ok(number)
    }

    /// All fields: that of the reading flags, those of `--logs`, those of `--field`, and the words.
    pub fn definitions(&self) -> Result<Vec<Definition>> {
        let mut all = Vec::from_iter(self.has_key().then(|| self.key_definition()).transpose()?);
        for (name, origin, source, key_type) in self.log_fields() {
            let mut definition =
                Definition::new(name, origin, source.into(), Some(Columns::of_one(key_type)));
            definition.spec.resolution = (key_type == TIMESTAMP).then(|| "1s".into());
            all.push(definition);
        }
        let built_in = all.len();
        for flag in &self.fields {
            all.push(Definition::of_flag(flag).with_context(|| format!("--field {}", flag.name))?);
        }
        for (at, definition) in all.iter().enumerate() {
            ensure!(
                all[..at].iter().all(|other| other.field.name != definition.field.name),
                "two fields are named `{}`; give each its own name",
                definition.field.name
            );
        }
        self.apply_key_flags(&mut all, built_in)?;
        // No --field can have this name, so one that is named `words` is another field.
        all.extend(self.words.map(|_| {
            Definition::new(WORDS, Origin::Words, "every word".into(), Some(Columns::of_one(types::U64)))
        }));
        all.iter_mut()
            .zip(&self.learned)
            .for_each(|(definition, learned)| definition.field.learned = learned.clone());
        Ok(all)
    }

    /// `--key-type` and its like are for the field of the reading flags, or else for each `--field` that they fit.
    fn apply_key_flags(&self, all: &mut [Definition], built_in: usize) -> Result<()> {
        let flags = &self.keys;
        let is_time = |definition: &Definition| {
            definition.is_some_time
                || definition.spec.columns.as_ref().is_some_and(|columns| columns.last() == TIMESTAMP)
        };
        let has_stated_time = all[built_in..].iter().any(is_time);
        let flagged = if self.has_key() { 0..1 } else { built_in..all.len() };
        let is_only = flagged.len() == 1;
        let given = [
            ("--key-type", flags.key_type.is_some() && !self.has_key()),
            ("--key-bytes", flags.key_bytes.is_some()),
            ("--resolution", flags.resolution.is_some()),
            ("--epoch", flags.source.epoch.is_some()),
        ];
        let mut used = Vec::new();
        for (at, definition) in
            all.iter_mut().enumerate().filter(|(at, _)| flagged.contains(at) || *at >= built_in)
        {
            if flagged.contains(&at) {
                if let (Some(names), None, false) =
                    (&flags.key_type, &definition.spec.columns, definition.is_some_time)
                {
                    definition.spec.columns = Some(parsed_columns(names)?);
                    definition.field.columns = definition.spec.columns.clone();
                    used.push("--key-type");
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
                used.extend(definition.spec.key_bytes.map(|_| "--key-bytes"));
                used.extend(definition.spec.resolution.as_ref().map(|_| "--resolution"));
            }
            if is_time(definition) || flagged.contains(&at) && is_only && !has_stated_time {
                definition.field.epoch = flags.source.epoch;
                used.push("--epoch");
            }
        }
        match given.iter().find(|(flag, is_given)| *is_given && !used.contains(flag)) {
            Some((flag, _)) => Err(anyhow!(
                "{flag} fits no field; leave it out, or give its field a type, as in --field NAME:TYPE"
            )),
            None => Ok(()),
        }
    }

    /// What reads the fields. Those that have one of these `spaces` take their types from it.
    pub fn scanner(&self, spaces: &[Option<KeySpace>], notify: fn(&str)) -> Result<Scanner> {
        let mut fields: Vec<Field> =
            self.definitions()?.into_iter().map(|definition| definition.field).collect();
        for (field, space) in fields.iter_mut().zip(spaces) {
            field.columns = space.as_ref().map(|space| space.columns.clone()).or(field.columns.take());
            field.epoch = field.epoch.filter(|_| {
                !field.is_declared
                    || field.columns.as_ref().is_none_or(|columns| columns.last() == types::TIMESTAMP)
            });
        }
        let mut source = self.keys.source.checked(notify)?;
        source.warned = Some(Default::default());
        ensure!(
            self.logs || self.time_zone.is_none(),
            "--time-zone is for the times of --logs; add that, or leave it out"
        );
        let may_be_time =
            |field: &Field| field.columns.as_ref().is_none_or(|columns| columns.types().contains(&TIMESTAMP));
        ensure!(
            self.logs || self.time_formats.is_empty() || fields.iter().any(may_be_time),
            "--time-format is for --logs or a field of times; add either, as in --field NAME:time, or leave it out"
        );
        source.times.formats = TimeFormats::new(&self.time_formats)?;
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
