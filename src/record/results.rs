//! What commands give. Each result has just its own fields, and a [`Record`] is only the form in which
//! it is written. A result with a field that records lack does not compile.

use serde::{Deserialize, Serialize};

use super::Record;

/// Declares a result, and how it is written into the fields of the same names.
macro_rules! result {
    ($(#[$doc:meta])* $result:ident { $($(#[$own:meta])* $name:ident: $kind:ty,)* }) => {
        $(#[$doc])*
        pub struct $result {
            $($(#[$own])* pub $name: $kind,)*
        }

        impl From<$result> for Record {
            fn from(result: $result) -> Self {
                Self { $($name: result.$name.into(),)* ..Self::default() }
            }
        }
    };
}

impl Record {
    /// This record with the fields of a result.
    pub fn with(self, result: impl Into<Self>) -> Self {
        result.into().or(&self)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FieldSummary {
    pub name: String,
    pub r#type: String,
    pub source: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UnreadFile {
    pub path: String,
    /// Unless it is unread for all.
    pub field: Option<String>,
    /// What the files that are unread for such a cause have in common.
    #[serde(default)]
    pub kind: String,
    pub cause: String,
}

result! {
    /// What an index covers.
    Coverage {
        filter: String,
        range: u64,
        seed: u64,
        budget_bits_per_key: Option<f64>,
        target_fpr: Option<f64>,
        exact: bool,
        format_version: u32,
        files: u64,
        zones: u64,
        exact_zones: u64,
        stale_files: u64,
        unread_files: u64,
        unsure_zones: u64,
        false_zones: f64,
        fpr_bound: f64,
        fields: Vec<FieldSummary>,
        paths: Vec<String>,
        unread: Vec<UnreadFile>,
    }
}

result! {
    /// One run of `index`.
    Indexing {
        files_read: u64,
        bytes_read: u64,
        threads: u64,
        keys_skipped: Option<u64>,
        keys_cut: Option<u64>,
    }
}

result! {
    /// What only `info` and `verify` tell of an index: how it compares with its files now, and its times.
    Inspection {
        stale_files: Option<u64>,
        time_span: Option<[String; 2]>,
        yearless_span: Option<[String; 2]>,
    }
}

result! {
    /// One run of `build`.
    Build {
        dataset: String,
        threads: u64,
        build_ns_per_key: Option<f64>,
    }
}

result! {
    /// One run of `gen`.
    Generation {
        dataset: String,
        keys: u64,
    }
}

result! {
    /// One run of a command that changes a filter.
    #[derive(Default)]
    Changes {
        keys_changed: Option<u64>,
        keys_missing: Option<u64>,
    }
}

result! {
    /// What reading keys has left out.
    #[derive(Default)]
    LeftOut {
        keys_cut: Option<u64>,
        keys_skipped: Option<u64>,
    }
}

result! {
    /// What `--tune` has chosen.
    Tuning {
        tuned_flags: Option<String>,
    }
}

result! {
    /// The ranges of a file, as a workload.
    RangeFile {
        workload: String,
        range: Option<u64>,
        range_min: Option<u64>,
    }
}
