//! Filters, their keys and their files as the fields of a record.

use serde_json::Value;

use crate::filter::quotient::Quotient;
use crate::filter::{Filter, Options, Part, Target};
use crate::index::Catalog;
use crate::keys::{KeySpace, Notes};
use crate::record::{Record, Size};
use crate::store::file::header::INDEX;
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

pub fn of_notes(notes: Notes, space: &KeySpace, skips_nulls: bool) -> Record {
    Record {
        keys_cut: (space.key_bytes > 0).then_some(notes.cut),
        keys_skipped: skips_nulls.then_some(notes.skipped),
        ..Record::default()
    }
}

/// A stored filter's parameters, and the false positive rate to expect of it.
pub fn of_file(filter: &Filter, keys: &KeyInfo, space: &KeySpace, file: Summary) -> Record {
    let (options, table) = (filter.options(), filter.table());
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

/// What an index covers, and the error to expect of it.
pub fn of_index(catalog: &Catalog, size_bytes: u64) -> Record {
    let settings = &catalog.settings;
    // Before there are keys, a length may be in units that the space does not have yet.
    let [range, bins] = settings.range(&catalog.space).unwrap_or([1; 2]);
    let totals = catalog.totals(bins);
    let unread = catalog.files.iter().filter(|file| file.stamp.is_none()).count() as u64;
    let own = Record {
        filter: Some("memento-index".into()),
        range: Some(range),
        seed: Some(settings.seed),
        budget_bits_per_key: settings.bits(&catalog.space).ok().filter(|_| settings.fpr.is_none()),
        target_fpr: settings.fpr,
        exact: Some(totals.exact_zones == totals.zones),
        format_version: Some(INDEX.newest_version),
        files: Some(catalog.files.len() as u64),
        zones: Some(totals.zones),
        exact_zones: Some(totals.exact_zones),
        stale_files: Some(unread),
        unread_files: Some(unread),
        false_zones: Some(totals.false_zones),
        fpr_bound: Some(totals.fpr_bound),
        ..Size { bytes: size_bytes, keys: totals.keys }.into()
    };
    own.or(&of_space(&catalog.space))
}
