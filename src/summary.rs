//! Filters, their keys and their files as the fields of a record.

use std::path::Path;

use serde_json::Value;

use crate::filter::quotient::Quotient;
use crate::filter::{Filter, Options, Part, Target};
use crate::index::Index;
use crate::keys::{KeySpace, Notes};
use crate::record::{Coverage, FieldSummary, LeftOut, Record, Size, UnreadFile};
use crate::source::paths::shown;
use crate::store::{KeyInfo, Summary};

pub fn name(options: &Options) -> &'static str {
    match options.hashed_part() {
        None if options.is_exact => "memento-static",
        None => "memento-outline",
        Some(_) if options.is_static => "memento-static",
        Some(_) if options.paper => "memento-paper",
        Some(_) => "memento",
    }
}

/// What was asked for.
pub fn of_options(options: &Options) -> Record {
    let (budget_bits_per_key, target_fpr) = match options.target {
        Target::BitsPerKey(budget) => (Some(budget), None),
        Target::Fpr(fpr) => (None, Some(fpr)),
    };
    Record {
        filter: Some(name(options).into()),
        budget_bits_per_key,
        target_fpr,
        outline_bits_per_key: Some(options.outline_bits).filter(|&bits| bits > 0.0),
        r#static: options.is_static.then_some(true),
        exact: options.is_exact.then_some(true),
        growth: options.expandable.then_some(options.growth),
        capacity: options.capacity,
        ..Record::default()
    }
}

pub fn of_table(table: &Quotient) -> Record {
    let own = Record {
        fingerprint_bits: Some(table.geometry().fingerprint_bits),
        memento_bits: Some(table.geometry().memento_bits),
        slots: Some(table.geometry().slots() as u64),
        load_factor: Some(table.load_factor()),
        expansions: table.options().expandable.then(|| table.expansions()),
        ..Size { bytes: table.size_bytes(), keys: table.len() }.into()
    };
    own.or(&of_options(table.options()))
}

pub fn of_filter(filter: &Filter) -> Record {
    let widths = filter.widths();
    let own = Record {
        fingerprint_bits: widths.map(|[fingerprint_bits, _]| fingerprint_bits),
        memento_bits: widths.map(|[_, memento_bits]| memento_bits),
        ..Size { bytes: filter.size_bytes(), keys: filter.len() }.into()
    };
    own.or(&of_options(filter.options())).or(&filter.table().map(of_table).unwrap_or_default())
}

pub fn of_space(space: &KeySpace) -> Record {
    let number = |text: String| match space.resolution.and_then(|width| u64::try_from(width).ok()) {
        Some(width)
            if space
                .columns
                .last()
                .show_length(width.into())
                .bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'^') =>
        {
            width.into()
        }
        _ => text.parse::<f64>().map_or(Value::String(text), Value::from),
    };
    Record {
        key_type: Some(space.columns.to_string()),
        key_bytes: Some(space.key_bytes).filter(|&bytes| bytes > 0),
        resolution: space.show_resolution().map(number),
        ..Record::default()
    }
}

pub fn of_notes(notes: Notes, space: &KeySpace, skips_nulls: bool) -> LeftOut {
    LeftOut {
        keys_cut: (space.key_bytes > 0).then_some(notes.cut),
        keys_skipped: skips_nulls.then_some(notes.skipped),
    }
}

/// A stored filter's parameters, and the false positive rate to expect of it.
pub fn of_file(filter: &Filter, keys: &KeyInfo, space: &KeySpace, file: Summary) -> Record {
    let options = filter.options();
    let table = filter.table();
    let own = Record {
        range: Some(keys.range),
        seed: Some(options.seed),
        fpr_bound: filter.fpr_bound(options.max_range),
        free_slots: table.filter(|_| !options.is_static).map(|_| file.free_slots),
        expandable: Some(options.expandable),
        r#static: Some(options.is_static),
        tables: table.filter(|_| options.expandable).map(|table| table.tables().count() as u64),
        format_version: Some(file.version),
        pending_keys: Some(file.pending_keys),
        ..Size { bytes: file.size_bytes, keys: file.keys }.into()
    };
    let usual = Record { bits_per_key: None, ..of_filter(filter) };
    own.or(&usual).or(&of_space(space))
}

/// What an index covers, what it was made from, and the error to expect of it.
pub fn of_index(index: &Index) -> anyhow::Result<Record> {
    let settings = index.settings();
    // Before there are keys, a length may be in units that the space does not have yet.
    let range_in = |space: &KeySpace| settings.range(space).unwrap_or([1; 2]);
    let totals = index.totals(|space| range_in(space)[1])?;
    let first = &index.spaces()[0];
    let here = std::env::current_dir().unwrap_or("/".into());
    let path_of = |path: &Path| shown(&here, path).to_string_lossy().into_owned();
    let definitions = settings.definitions().unwrap_or_default();
    let fields = definitions.iter().zip(index.spaces()).map(|(own, space)| FieldSummary {
        name: own.field.name.clone(),
        r#type: space.columns.to_string(),
        source: own.source.clone(),
    });
    let mut unread = Vec::new();
    let unread_files = index.unread_files()?;
    let mut unsure = (0..definitions.len())
        .map(|field| index.unsure_zones(field))
        .collect::<anyhow::Result<Vec<_>>>()?
        .concat();
    unsure.sort_unstable();
    unsure.dedup();
    let roots = if settings.is_listed { Vec::new() } else { index.roots()? };
    for file in &unread_files {
        unread.extend(file.unread.iter().map(|(field, own)| UnreadFile {
            path: path_of(&file.path),
            field: field.and_then(|field| Some(definitions.get(field)?.field.name.clone())),
            kind: own.flaw.in_words().into(),
            cause: own.words.clone(),
        }));
    }
    let own = Coverage {
        filter: "memento-index".into(),
        range: range_in(first)[0],
        seed: settings.seed,
        budget_bits_per_key: settings.bits(first).ok().filter(|_| settings.fpr.is_none()),
        target_fpr: settings.fpr,
        exact: totals.exact_zones == totals.zones
            && unread.is_empty()
            && unsure.is_empty()
            && !index.rounds_keys(),
        format_version: index.version,
        files: index.file_ids()?.len() as u64,
        zones: totals.zones,
        exact_zones: totals.exact_zones,
        stale_files: 0,
        unread_files: unread_files.len() as u64,
        unsure_zones: unsure.len() as u64,
        false_zones: totals.false_zones,
        fpr_bound: totals.fpr_bound,
        fields: fields.collect(),
        paths: roots.iter().map(|root| path_of(&root.path)).collect(),
        unread,
    };
    Ok(Record::from(Size { bytes: index.size_bytes(), keys: totals.keys }).with(own).or(&of_space(first)))
}
