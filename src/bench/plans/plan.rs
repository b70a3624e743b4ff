//! Experiment plans: TOML files that list what to measure. `docs/reproducing.md` has the reference.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::experiment::{Experiment, all_within, generated};
use crate::keys::{Epoch, Format, Reading, SourceFlags, Spec};

const MAX_PLAN_BYTES: u64 = 1 << 20;
/// The most measurements that one plan may ask for.
const MAX_COMBINATIONS: f64 = 100_000.0;

macro_rules! built_in {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../workloads/", $name, ".toml")))),*] };
}

/// The plans in `workloads/`, which the binary carries so that they work anywhere.
pub const BUILT_IN: [(&str, &str); 19] = built_in!(
    "quick",
    "ci",
    "1-correlation",
    "2-memory",
    "3-non-empty",
    "4-construction",
    "5-memento-size",
    "6-expansion",
    "7-btree",
    "threads",
    "full-size",
    "long-ranges",
    "real-keys",
    "peers",
    "contest",
    "coastline",
    "speed",
    "whole-bits",
    "baselines"
);

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// Key files, by the names that experiments use.
    #[serde(default)]
    pub data: BTreeMap<String, DataFile>,
    /// How to call external programs, by the names that `--external` gives them.
    #[serde(default)]
    pub external: BTreeMap<String, Calling>,
    #[serde(rename = "experiment")]
    pub experiments: Vec<Experiment>,
    /// The folder that relative key files are looked for in, after `--data`.
    #[serde(skip)]
    pub folder: PathBuf,
    /// As it was written.
    #[serde(skip)]
    pub text: String,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct Calling {
    /// Its argument is the budget less this, for a program that takes suffix bits.
    pub budget_less: f64,
    /// Further arguments, in which `{range_bits}` stands for the bits of the longest range.
    pub arguments: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct DataFile {
    pub file: PathBuf,
    pub format: Option<Format>,
    pub column: Option<String>,
    pub key_type: Option<String>,
    pub key_bytes: Option<u32>,
    #[serde(default)]
    pub skip_nulls: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quote: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub escape: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epoch: Option<Epoch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pattern: Option<String>,
}

impl Plan {
    /// Reads and checks a plan. A built-in plan's name or usual path works where no such file is.
    pub fn load(path: &Path) -> Result<Self> {
        let load = || {
            let is_named = |name: &str| {
                [name.into(), format!("{name}.toml"), format!("workloads/{name}.toml")]
                    .iter()
                    .any(|usual| path == usual.as_str())
            };
            if let Some((_, text)) = BUILT_IN.iter().find(|(name, _)| is_named(name) && !path.is_file()) {
                return Self::parse(text);
            }
            let names = BUILT_IN.map(|(name, _)| name).join(", ");
            let file = std::fs::File::open(path).with_context(|| {
                format!("cannot open it; check the path, or name a built-in plan: {names}")
            })?;
            let mut text = String::new();
            let mut decoded = encoding_rs_io::DecodeReaderBytes::new(file).take(MAX_PLAN_BYTES + 1);
            decoded.read_to_string(&mut text).context("it is not text; name a TOML plan")?;
            ensure!(
                text.len() as u64 <= MAX_PLAN_BYTES,
                "it is larger than the limit of {MAX_PLAN_BYTES} bytes; name a TOML plan"
            );
            Ok(Self { folder: path.parent().unwrap_or(path).into(), ..Self::parse(&text)? })
        };
        load().with_context(|| format!("plan {}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let plan: Self =
            toml::from_str(text).context("it is not a valid plan; compare it with those in workloads/")?;
        for (name, data) in &plan.data {
            ensure!(
                generated(name).is_none(),
                "the data set name `{name}` is that of generated keys; choose another"
            );
            data.reading(0, |_| ()).with_context(|| format!("data set `{name}`"))?;
        }
        for (index, experiment) in plan.experiments.iter().enumerate() {
            experiment
                .check(|name| plan.data.contains_key(name))
                .with_context(|| format!("experiment {} (`{}`)", index + 1, experiment.name))?;
        }
        let combinations: f64 = plan.experiments.iter().map(Experiment::combinations).sum();
        ensure!(
            (1.0..=MAX_COMBINATIONS).contains(&combinations),
            "it has {combinations} combinations; give from 1 to {MAX_COMBINATIONS}"
        );
        Ok(Self { text: text.into(), ..plan })
    }
}

impl DataFile {
    /// Where the file is, plain or compressed, in the first of some folders that has it.
    pub fn locate<'a>(&self, folders: impl IntoIterator<Item = &'a PathBuf>) -> Option<PathBuf> {
        let with = |folder: &PathBuf, suffix| {
            let mut path = folder.join(&self.file).into_os_string();
            path.push(suffix);
            PathBuf::from(path)
        };
        folders
            .into_iter()
            .flat_map(|folder| ["", ".zst", ".gz"].map(|suffix| with(folder, suffix)))
            .find(|path| path.is_file())
    }

    /// How to read the file, and as what.
    pub fn reading(&self, seed: u64, notify: fn(&str)) -> Result<(Reading, Spec)> {
        let columns = self.key_type.as_deref().map(str::parse).transpose().map_err(anyhow::Error::msg)?;
        all_within("key_bytes", self.key_bytes, 1, crate::keys::MAX_KEY_BYTES)?;
        let Self { format, column, delimiter, quote, escape, header, encoding, epoch, pattern, .. } =
            self.clone();
        let (header, no_header) = (header == Some(true), header == Some(false));
        let flags = SourceFlags {
            key_format: format,
            column,
            delimiter,
            quote,
            escape,
            header,
            no_header,
            encoding,
            epoch,
            time_format: Vec::new(),
            pattern,
        };
        let source = flags.checked(notify)?;
        Ok((
            Reading { source, skip_nulls: self.skip_nulls, sample: None, seed },
            Spec { columns, key_bytes: self.key_bytes, ..Spec::default() },
        ))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn every_plan_in_workloads_is_built_in_and_valid() {
        assert_eq!(
            std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/workloads")).unwrap().count(),
            BUILT_IN.len()
        );
        BUILT_IN.iter().for_each(|(name, text)| _ = Plan::parse(text).expect(name));
    }

    #[test]
    fn mistakes_are_named() {
        for (line, expected) in [
            ("filter = ['memento']", "unknown field `filter`"),
            ("filters = ['cuckoo']", "no built-in filter is named `cuckoo`"),
            ("datasets = ['books']", "[data.books]"),
            ("correlations = [nan]", "`correlations` has NaN"),
            ("ranges = []", "`ranges` is empty"),
            ("task = 'expand'\nfilters = ['grafite']", "`grafite` cannot"),
        ] {
            let error =
                Plan::parse(&format!("[[experiment]]\nname = 'a'\nkeys = ['1k']\n{line}")).unwrap_err();
            assert!(format!("{error:#}").contains(expected), "{error:#}");
        }
    }

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn a_damaged_plan_is_refused_or_gives_jobs(plan in 0..BUILT_IN.len(), at: prop::sample::Index, cut in 0..6usize, text in "[0-9a-z\"=,.^\\[\\]\n-]{0,4}") {
            let mut lines = BUILT_IN[plan].1.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>().join("\n").into_bytes();
            let at = at.index(lines.len());
            lines.splice(at..(at + cut).min(lines.len()), text.bytes());
            if let Ok(plan) = Plan::parse(&String::from_utf8_lossy(&lines)) {
                let scales = crate::bench::plans::job::Scales { keys: 0.5, queries: None };
                prop_assert!(crate::bench::plans::job::jobs(&plan, scales, 1, &[]).is_ok());
            }
        }
    }
}
