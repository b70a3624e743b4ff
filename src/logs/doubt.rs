//! Why a row may have a key that was not read.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    UnknownTime,
    NoTime,
    /// It names the field's column, or stands under a header that does, and cannot be split into values.
    BrokenRecord,
    /// The field's value is no key of its type.
    OddValue,
    /// Its file may have the field's column under another name.
    NoColumn,
}

impl Doubt {
    /// What such a row has, and what would settle it.
    pub fn words(self, field: &str) -> [String; 2] {
        let give_format = "index with --time-format, or leave such files out with --exclude";
        match self {
            Self::UnknownTime => ["a time of an unknown form".into(), give_format.into()],
            Self::NoTime => ["no time, and no entry with one above".into(), give_format.into()],
            Self::BrokenRecord => [
                format!("a record in which `{field}` cannot be read"),
                format!("index it by a pattern, as in --field '{field}=REGEX'"),
            ],
            Self::OddValue => [
                format!("a value of `{field}` that is no key of its type"),
                format!("index it as another type, as in --field {field}:string"),
            ],
            Self::NoColumn => [
                format!("no column `{field}`, which may have another name there"),
                "`memento info` has each file's cause, and --exclude leaves files out".into(),
            ],
        }
    }
}
