//! The words of legends and titles, in place of the ids that records have.

use crate::record::Record;
use crate::report::columns::Setting;

const NAMES: [(&str, &str); 24] = [
    ("memento", "Memento"),
    ("memento-paper", "Memento (paper)"),
    ("memento-static", "Memento (static)"),
    ("memento-outline", "Memento (outline)"),
    ("grafite", "Grafite"),
    ("rosetta", "Rosetta"),
    ("snarf", "SNARF"),
    ("surf", "SuRF"),
    ("rencoder", "REncoder"),
    ("proteus", "Proteus"),
    ("oasis", "Oasis+"),
    ("prefix-bloom", "Prefix Bloom"),
    ("rsqf", "RSQF"),
    ("roaring", "Roaring"),
    ("diva", "Diva"),
    ("wiredtiger", "WiredTiger"),
    ("uniform", "Uniform"),
    ("normal", "Normal"),
    ("aligned", "Aligned"),
    ("books", "Books"),
    ("osm", "OSM"),
    ("correlated", "Correlated"),
    ("real", "Real"),
    ("non-empty", "Non-empty"),
];

/// The name of a filter, an engine, a data set or a workload, with any traits in brackets kept. One that users
/// have chosen stays as it is.
pub fn name_of(id: &str) -> String {
    let (own, traits) = id.split_at(id.find(" (").unwrap_or(id.len()));
    let name = NAMES.iter().find(|(known, _)| *known == own).map_or(own, |(_, name)| name);
    format!("{name}{traits}").replace(") (", ", ")
}

/// A record's value of a setting.
pub fn words(setting: &Setting, record: &Record) -> Option<String> {
    let text = (setting.text)(record)?;
    Some(match (setting.field, &*text) {
        ("range", "1") => "Point queries".into(),
        ("range", _) => format!("Ranges of {}", text.replace("..", " to ")),
        ("workload", "uniform") => "Uncorrelated".into(),
        ("workload" | "engine", _) => name_of(&text),
        ("dataset", _) => format!("{} keys", name_of(&text)),
        ("keys", _) => format!("{text} keys"),
        ("bits_per_key", _) => format!("{text} bits per key"),
        ("stage", "0") => "First size".into(),
        ("stage", "1") => "After 1 step".into(),
        ("stage", _) => format!("After {text} steps"),
        ("machine" | "flags" | "variant", _) => text,
        _ => format!("{} {text}", setting.heading),
    })
}
