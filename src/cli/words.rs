//! A filter or an index summed up for people, in at most ten lines: what was read, the size, the error
//! to expect, and what to do if that is poor.

use std::path::Path;

use crate::index::Index;
use crate::keys::KeySpace;
use crate::record::{Record, UnreadFile};
use crate::report::number::{bytes, counted, grouped, short};
use crate::report::plain;

/// A false positive rate above this is worth advice.
const POOR_RATE: f64 = 0.01;

/// What a record does not say about its file.
pub struct Subject {
    pub name: String,
    pub space: KeySpace,
    /// About what an exact set would take instead, if it would fit.
    pub exact_bits_per_key: Option<f64>,
    /// Of an index: whether its keys are rounded or cut.
    pub rounds_keys: bool,
    /// Of an index that is described in full: its other flags.
    pub flags: Option<Vec<String>>,
}

/// A chance as `1 in 8,100`, rounded to two digits on the safe side.
fn one_in(rate: f64) -> String {
    let odds = (1.0 / rate) as u64;
    let unit = 10u64.pow(odds.max(10).ilog10() - 1);
    if odds < 10 {
        format!("{:.0}% of", (100.0 * rate).ceil())
    } else {
        format!("1 in {}", grouped(odds / unit * unit))
    }
}

impl Subject {
    pub fn of(path: &Path, space: &KeySpace) -> Self {
        Self {
            name: path.display().to_string(),
            space: space.clone(),
            exact_bits_per_key: None,
            rounds_keys: false,
            flags: None,
        }
    }

    /// `in_full`, it is told what the index was made from, and the unread files are summed up by their causes.
    pub fn of_index(path: &Path, index: &Index, in_full: bool) -> anyhow::Result<Self> {
        let flags = in_full.then(|| index.roots().map(|roots| index.settings().flags(&roots))).transpose()?;
        Ok(Self { rounds_keys: index.rounds_keys(), flags, ..Self::of(path, &index.spaces()[0]) })
    }

    pub fn describe(&self, record: &Record) -> String {
        let mut lines = Vec::from_iter(action(record));
        if record.zones.is_some() {
            self.describe_index(record, &mut lines);
        } else {
            lines.push(format!(
                "{} holds {} ({}) in {}.",
                self.name,
                counted(record.keys.unwrap_or(0), "key"),
                self.space,
                size(record)
            ));
            self.describe_errors(record, &mut lines);
            lines.extend(room(record));
        }
        lines.iter().map(|line| plain(line) + "\n").collect()
    }

    /// The longest range expected, in the keys' own terms.
    fn length(&self, record: &Record) -> String {
        let steps = record.range.unwrap_or(1);
        match self.space.resolution {
            Some(_) if !self.space.counts_numbers() => self.space.show_bins(steps),
            _ if self.space.key_bytes > 0 => format!("{} neighbouring values", grouped(steps)),
            _ => grouped(steps),
        }
    }

    fn describe_errors(&self, record: &Record, lines: &mut Vec<String>) {
        let has_outline = record.outline_bits_per_key.is_some();
        let length = self.length(record);
        lines.push(match record.fpr_bound {
            _ if record.exact == Some(true) => match (self.space.show_resolution(), record.keys_cut) {
                (Some(width), _) => format!(
                    "It is exact for ranges of any length, once they are widened to whole steps of {width}."
                ),
                _ if self.space.key_bytes > 0 => format!(
                    "It is exact for ranges of any length, in the first {}.",
                    counted(self.space.key_bytes.into(), "byte")
                ),
                _ => "It is exact: it makes no error on ranges of any length.".into(),
            },
            None => "It rules out empty ranges of any length, unless they are very near a key.".into(),
            Some(0.0) => "It answers every range with 0 until it gets keys.".into(),
            Some(bound) => format!(
                "It answers at most {} empty ranges of length {length} with a false 1, and misses no key.",
                one_in(bound)
            ),
        });
        match record.fpr_bound.filter(|&bound| bound > 0.0) {
            Some(_) if has_outline => {
                lines.push("Its outline rules out longer ranges too, unless they are very near a key.".into())
            }
            Some(_) => lines.push(
                "Longer ranges err in proportion. For those, build with --outline-bits or --tune.".into(),
            ),
            None => {}
        }
        if record.fpr_bound > Some(POOR_RATE) {
            let remedy = if record.expansions > Some(0) {
                "run `memento rejuvenate` with its keys"
            } else {
                "lower --max-range"
            };
            lines.push(format!("For fewer errors, raise --bits-per-key or {remedy}."));
        }
        if let Some((bits, keys)) = self.exact_bits_per_key.zip(record.keys).filter(|&(_, keys)| keys >= 200)
        {
            let size = bytes((bits * keys as f64 / 8.0) as u64 + 300);
            lines.push(format!("With --static these keys fit exactly, with no error at any length, in about {size} ({} bits per key).", short(bits)));
        }
    }

    fn describe_index(&self, record: &Record, lines: &mut Vec<String>) {
        let count = |field: Option<u64>, noun: &str| counted(field.unwrap_or(0), noun);
        let fields = record.fields.as_deref().unwrap_or_default();
        let zones = record.zones.unwrap_or(0);
        let exact = record.exact_zones.unwrap_or(0);
        lines.push(format!(
            "{} covers {} in {}: {} ({}) in {}.",
            self.name,
            count(record.files, "file"),
            counted(zones, "zone"),
            count(record.keys, "key"),
            if fields.len() > 1 {
                fields.iter().map(|field| &*field.name).collect::<Vec<_>>().join(", ")
            } else {
                self.space.to_string()
            },
            size(record)
        ));
        if let Some(flags) = &self.flags {
            let paths = record.paths.as_deref().unwrap_or_default();
            let more = if paths.len() > 5 { ", …" } else { "" };
            let named = if paths.is_empty() {
                "a list of files".into()
            } else {
                paths[..paths.len().min(5)].join(", ") + more
            };
            lines.push(format!(
                "It was made from {named}{}{}.",
                if flags.is_empty() { "" } else { " with " },
                flags.join(" ")
            ));
            lines.extend(
                fields
                    .iter()
                    .map(|field| format!("Field {} ({}): {}", field.name, field.r#type, field.source)),
            );
        }
        lines.extend(
            record.time_span.as_ref().map(|[first, last]| format!("Its times go from {first} to {last}.")),
        );
        lines.extend(
            record
                .yearless_span
                .as_ref()
                .map(|[first, last]| format!("Its times without a year go from {first} to {last}.")),
        );
        match record.false_zones.filter(|_| exact < zones) {
            Some(expected) => {
                let length = if fields.len() > 1 { "the longest range expected".into() } else { format!("a range of length {}", self.length(record)) };
                lines.push(format!("For {length}, expect up to {} zones that hold no key of it; exact zones: {}.", short(expected), grouped(exact)));
                if expected > 1.0 {
                    lines.push("For fewer, raise --bits-per-key: each bit halves them.".into());
                }
            }
            None if self.rounds_keys => lines.push(
                "Keys are rounded or cut, so `locate` may also list a file whose keys are only near the range.".into(),
            ),
            None if record.unread_files > Some(0) || zones == 0 => {}
            None => lines.push(
                "All zones are exact: `locate` lists just the files that hold a key of the range.".into(),
            ),
        }
        if record.unread_files > Some(0) {
            lines.push(format!(
                "{} could not be read, and `locate` always lists those.",
                count(record.unread_files, "file")
            ));
        }
        if self.flags.is_some() {
            lines.extend(unread_by_cause(record.unread.as_deref().unwrap_or_default(), fields.len() > 1));
        }
        if record.unsure_zones > Some(0) {
            lines.push(format!(
                "Rows that were not understood are in {}, which `locate` always reads.",
                count(record.unsure_zones, "zone")
            ));
        }
        let changed = record.stale_files.unwrap_or(0);
        if changed > 0 {
            lines.push(format!(
                "{} new or changed, and `locate` always lists those; run `memento index -o {}`.",
                counted(changed, "file"),
                self.name
            ));
        }
    }
}

/// A line for each cause, which names its first file, and with `names_fields` the field that it is unread for.
fn unread_by_cause(unread: &[UnreadFile], names_fields: bool) -> Vec<String> {
    let mut sorted: Vec<&UnreadFile> = unread.iter().collect();
    sorted.sort_by_key(|file| (&file.kind, &file.field));
    let line = |same: &[&UnreadFile]| {
        let UnreadFile { path, field, kind, cause } = same[0];
        let scope =
            field.as_ref().filter(|_| names_fields).map(|name| format!(" (for {name})")).unwrap_or_default();
        match same.len() {
            1 => format!("  {path}{scope}: {cause}"),
            files => format!("  {} files{scope}: {kind}, such as {path}: {cause}", grouped(files as u64)),
        }
    };
    sorted.chunk_by(|a, b| (&a.kind, &a.field) == (&b.kind, &b.field)).map(line).collect()
}

fn size(record: &Record) -> String {
    let per_key =
        record.bits_per_key.map(|bits| format!(", {} bits per key", short(bits))).unwrap_or_default();
    bytes(record.size_bytes.unwrap_or(0)) + &per_key
}

/// What the command has done.
fn action(record: &Record) -> Option<String> {
    let keys = |count: Option<u64>| counted(count.unwrap_or(0), "key");
    let done = match record.experiment.as_deref()? {
        "build" => format!("Read {} from {}", keys(record.keys), record.dataset.as_deref()?),
        "insert" => format!("Inserted {}", keys(record.keys_changed)),
        "delete" => format!("Deleted {}", keys(record.keys_changed)),
        "rejuvenate" => format!("Rejuvenated {}", keys(record.keys_changed)),
        "index" => format!("Read {}", counted(record.files_read?, "file")),
        _ => return None,
    };
    // After a count of files, a bare number would be taken for files too.
    let [skipped, cut] = match record.files_read {
        Some(_) => ["of their values left out", "of their keys cut short"],
        None => ["left out", "cut short"],
    };
    let aside =
        [(record.keys_skipped, skipped), (record.keys_missing, "not in the filter"), (record.keys_cut, cut)];
    let aside = aside
        .into_iter()
        .filter_map(|(count, what)| Some(format!("; {} {what}", grouped(count.filter(|&count| count > 0)?))));
    Some(format!("{done}{}.", aside.collect::<String>()))
}

/// Whether the filter takes more keys.
fn room(record: &Record) -> Option<String> {
    Some(match (record.r#static?, record.expandable?, record.free_slots) {
        (true, ..) => "It is static, and takes no updates.".into(),
        (_, true, _) | (.., None) => "It grows as keys are inserted.".into(),
        (.., Some(free)) if record.capacity.is_some() => {
            format!("It has room for {}.", counted(free, "more key"))
        }
        (.., Some(free)) => format!(
            "It has room for {}; to insert many, build with --capacity or --expandable.",
            counted(free, "more key")
        ),
    })
}
